// Two strains compete for the same nodes. The severe one spreads a little faster, and drives the
// mild one out. A controller that weighs a severe case as five mild ones, on a model that it has
// learned from snapshots alone, spends a small budget of protection against it.
#include <iostream>
#include <kmpc/kmpc.hpp>

int main() {
  const kmpc::Process strains(
      {"S", "mild", "severe"},
      {{.from = "S", .to = "mild", .rate = 0.4, .by = "mild", .input = -0.4},
       {.from = "S", .to = "severe", .rate = 0.5, .by = "severe", .input = -0.5},
       {.from = "mild", .to = "S", .rate = 1.0},
       {.from = "severe", .to = "S", .rate = 1.0}},
      {.period = 0.5});
  constexpr kmpc::Index nodes = 50;
  const kmpc::Gillespie plant(strains, kmpc::erdos_renyi({.nodes = nodes, .edges = 150}));
  const auto fit = kmpc::NetworkIdentifier({.period = strains.period(), .process = strains})
                       .identify(kmpc::collect_snapshots(plant, {.samples = 6000}));

  const double budget = 10;
  const kmpc::ControlProblem problem = kmpc::outbreak_problem(
      strains, nodes,
      {.aim = kmpc::Aim::prevalence, .budget = budget, .weights = {{"severe", 4.0}}});

  // The strains take the first cases in turn.
  const kmpc::ClosedLoopOptions outbreaks{
      .periods = 20, .runs = 50, .start = kmpc::outbreak_of(strains, 0.2)};
  const auto severe_share = [&](const char* name, const auto& policy) {
    const kmpc::ClosedLoopResult result = kmpc::run_closed_loop(plant, policy, outbreaks);
    const double mild = 100 * result.shares[1].row(20).mean();
    const double severe = 100 * result.shares[2].row(20).mean();
    std::cout << name << ": " << mild << "% mild and " << severe << "% severe after 20 periods\n";
    return severe;
  };
  const double none = severe_share("no control", kmpc::ConstantPolicy{kmpc::Vector::Zero(nodes)});
  const double uniform = severe_share("equal shares", kmpc::uniform_policy(nodes, {budget}));
  const double planned = severe_share("MPC", kmpc::KoopmanMPC(fit.model, problem));
  return planned < uniform / 2 && planned < none / 2 ? 0 : 1;
}
