// Prints the closed-loop figures of docs/baselines.md. Every controller has a learned model.
#include <cmath>
#include <cstdio>
#include <iostream>
#include <string>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/control/process_problems.hpp"
#include "kmpc/evaluation/closed_loop.hpp"
#include "kmpc/evaluation/informed_planner.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/io/read_network.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/gillespie.hpp"

namespace kmpc::control_study {
namespace {

constexpr const char* usage = R"(usage: control_study CASE [SEEDS [RUNS]]
  er, geo, ws, directed or a network file   budgets of 30%, 50% and 70%, and whole doses at 50%
  groups                                    ten communities, with one input each
  treatment                                 ten whole doses, against LRIE
  sir                                       twenty nodes protected, against the best rule
SEEDS graphs (default 5) get RUNS outbreaks each (default 200), and a quarter as many at 30%.
)";

/// The outbreaks of a controller and of its rival, over all graphs.
class Contest {
 public:
  explicit Contest(std::string name) : name_(std::move(name)) {}

  /// Outbreaks of the same number start from the same state.
  void add(const Vector& own, const Vector& rival) {
    own_.insert(own_.end(), own.begin(), own.end());
    rival_.insert(rival_.end(), rival.begin(), rival.end());
    std::cerr << name_ << ": " << own.mean() << " against " << rival.mean() << '\n';
  }

  void print() const {
    const auto own = Vector::Map(own_.data(), std::ssize(own_));
    const auto rival = Vector::Map(rival_.data(), own.size());
    const double ratio = own.sum() / rival.sum();
    std::printf("| %s | %.1f | %.1f | %.3f | %.3f |\n", name_.c_str(), own.mean(), rival.mean(),
                ratio, (own - ratio * rival).norm() / rival.sum());
  }

 private:
  std::string name_;
  std::vector<double> own_;
  std::vector<double> rival_;
};

using LearnedModel = Fit<NetworkKoopman<>, NetworkStatistics>;

/// A plant with the model that its snapshots give.
struct Trial {
  Trial(const Network& graph, const Process& process, double dose, ClosedLoopOptions loop)
      : plant(process, graph), options(std::move(loop)), fit(learn(process, dose)) {}

  [[nodiscard]] ClosedLoopResult control(const OutbreakOptions& problem) const {
    const Process known =
        with_learned_rates(fit.statistics.process.value_or(Process::sis()), fit.model);
    return run(KoopmanMPC(fit.model, outbreak_problem(known, plant.nodes(), problem)));
  }

  [[nodiscard]] ClosedLoopResult run(const auto& policy) const {
    return run_closed_loop(plant, policy, options);
  }

  Gillespie plant;
  ClosedLoopOptions options;
  LearnedModel fit;

 private:
  [[nodiscard]] LearnedModel learn(const Process& process, double dose) const {
    SamplingOptions sampling{.inputs = uniform_between(0.0, dose), .seed = options.seed};
    NetworkIdentifierOptions settings{.period = process.period()};
    if (!process.is_sis()) {
      sampling.states = random_compartments(process);
      settings.process = Process::named(process.name());
    }
    return NetworkIdentifier(settings).identify(collect_snapshots(plant, sampling));
  }
};

using Contests = std::vector<Contest>;

void vary_budget(const std::string& name, const ClosedLoopOptions& loop, Contests& contests) {
  RandomStream random(loop.seed);
  SISOptions sis;
  const Network graph = [&] {
    if (name == "directed") {
      std::vector<Edge> arcs(1000);
      for (Edge& arc : arcs) {
        arc = {random.below(100), random.below(100), random.uniform(0.5, 1.5)};
      }
      sis.delta = Vector(Vector::NullaryExpr(100, [&] { return random.uniform(1, 3); }));
      return Network(100, arcs, {.directed = true});
    }
    return name == "er"    ? erdos_renyi({.seed = loop.seed})
           : name == "geo" ? random_geometric({.seed = loop.seed})
           : name == "ws"  ? watts_strogatz({.seed = loop.seed})
                           : io::read_network(name).network;
  }();
  Trial trial(graph, to_process(sis, graph.nodes()), 1, loop);
  if (contests.empty()) {
    for (const char* row : {"budget 30, informed", "budget 50, informed", "budget 70, informed",
                            "whole doses at 50, fractions"}) {
      contests.emplace_back(row);
    }
  }
  // Where nodes recover at unequal rates, the least prevalence is not the fewest infections.
  const Aim aim = name == "directed" ? Aim::infections : Aim::prevalence;
  for (std::size_t row = 0; const int percent : {30, 50, 70}) {
    // At 30% an outbreak lasts, so its count varies less and takes longer.
    trial.options.runs = percent == 30 ? (loop.runs + 3) / 4 : loop.runs;
    const double budget = std::round(percent * static_cast<double>(graph.nodes()) / 100);
    const Vector own = trial.control({.aim = aim, .budget = budget}).infections;
    const Vector informed = trial.run(InformedPlanner(graph, sis, {budget})).infections;
    contests[row++].add(own, informed);
    if (percent == 50) {
      contests[3].add(trial.control({.aim = aim, .budget = budget, .whole = true}).infections, own);
    }
    if (percent == 70 && aim == Aim::infections) {
      contests.resize(5, Contest("least prevalence at 70, informed"));
      contests[4].add(trial.control({.budget = budget}).infections, informed);
    }
  }
}

/// Ten communities of ten nodes, with 350 edges within them and 150 between them on average.
void control_groups(const ClosedLoopOptions& loop, Contests& contests) {
  RandomStream random(loop.seed);
  std::vector<Edge> edges;
  std::vector<Index> groups;
  for (Index i = 0; i < 100; ++i) {
    groups.push_back(i / 10);
    for (Index j = 0; j < i; ++j) {
      if (random.uniform() < (i / 10 == j / 10 ? 350.0 / 450 : 150.0 / 4500)) {
        edges.push_back({i, j});
      }
    }
  }
  const Network graph(100, edges);
  const Trial trial(graph, Process::sis(), 1, loop);
  if (contests.empty()) {
    contests = {Contest("ten groups, budget 50, informed"),
                Contest("ten groups, budget 70, informed")};
  }
  for (std::size_t row = 0; const double budget : {50.0, 70.0}) {
    contests[row++].add(trial.control({.budget = budget, .groups = groups}).infections,
                        trial.run(InformedPlanner(graph, {}, {budget}, groups)).infections);
  }
}

/// Sets the controller against each of the reactive rules.
void face_rules(const Process& process, double dose, double doses, const ClosedLoopOptions& loop,
                Contests& contests) {
  const Network graph = erdos_renyi({.seed = loop.seed});
  const Trial trial(graph, process, dose, loop);
  const bool treats = is_treatment(process);
  const auto score = treats ? &ClosedLoopResult::infected_periods : &ClosedLoopResult::infections;
  const Vector own =
      trial.control({.budget = doses * dose, .input_upper = dose, .whole = treats}).*score;
  std::size_t row = 0;
  for (const auto& [name, rule] : baseline_rules(graph, process, {doses * dose, dose})) {
    if (row == contests.size()) {
      contests.emplace_back(name);
    }
    contests[row++].add(own, trial.run(rule).*score);
  }
}

int run(const std::vector<std::string>& words) try {
  if (words.empty() || words.size() > 3) {
    std::cerr << usage;
    return 2;
  }
  const std::uint64_t seeds = words.size() > 1 ? std::stoul(words[1]) : 5;
  Contests contests;
  for (std::uint64_t seed = 1; seed <= seeds; ++seed) {
    ClosedLoopOptions loop{.runs = words.size() > 2 ? std::stol(words[2]) : 200, .seed = seed};
    if (words[0] == "groups") {
      control_groups(loop, contests);
    } else if (words[0] == "treatment") {
      loop.periods = 50;
      loop.start = outbreak_of(0.5);
      face_rules(Process::sis(0.5, 2).with_period(0.1).with_treatment(), 20, 10, loop, contests);
    } else if (words[0] == "sir") {
      const Process sir = Process::sir(0.4, 1).with_period(0.5);
      loop.periods = 30;
      loop.start = outbreak_of(sir, 0.05);
      face_rules(sir, 0.4, 20, loop, contests);
    } else {
      vary_budget(words[0], loop, contests);
    }
  }
  std::printf(
      "| case, rival | MPC | rival | ratio | its standard error |\n|---|---|---|---|---|\n");
  for (const Contest& contest : contests) {
    contest.print();
  }
  return 0;
} catch (const std::exception& error) {
  std::cerr << "control_study: " << error.what() << '\n' << usage;
  return 2;
}

}  // namespace
}  // namespace kmpc::control_study

int main(int argc, char** argv) { return kmpc::control_study::run({argv + 1, argv + argc}); }
