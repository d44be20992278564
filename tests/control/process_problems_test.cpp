#include "kmpc/control/process_problems.hpp"

#include "kmpc/evaluation/informed_planner.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::process_problems_test {

using testing::mentions;

TEST_CASE("The count of infections matches the flow into a node under a steady hazard") {
  const Process vaccinated = Process::sir(0.5).with({.from = "S", .to = "R", .rate = 0.3});
  for (const auto& [process, tolerance] : {std::pair(Process::sir(0.5), 1e-9),
                                           {Process::seir(0.5), 1e-9},
                                           {Process::sis(0.5), 0.02},
                                           {Process::sirs(0.5), 0.02},
                                           {vaccinated, 0.02}}) {
    CAPTURE(process.name(), process.rules().size());
    const InfectionCount count = infection_count(process.with_period(0.5), 1);
    const Matrix rates = process.rates(1);
    const Index entries = process.size() - 1;
    Vector chances = Vector::Constant(process.size(), 0.1);
    chances[0] = 1 - 0.1 * static_cast<double>(entries);
    double counted = count.start.dot(chances.tail(entries));
    double infections = 0;
    for (int period = 1; period <= 3; ++period) {
      for (int step = 0; step < 1000; ++step) {
        for (Index r = 0; const Rule& rule : process.rules()) {
          const double flow = 0.5e-3 * rates(0, r++) * chances[rule.from];
          chances[rule.from] -= flow;
          chances[rule.to] += flow;
          infections += rule.infects ? flow : 0;
        }
      }
      counted += (period < 3 ? count.between : count.end).dot(chances.tail(entries));
    }
    CHECK(counted == Approx(infections).epsilon(tolerance));
  }
}

TEST_CASE("Compartments are weighed and capped by name") {
  const Process seir = Process::seir();
  CHECK(compartment_weights(seir, 2, {{"I", 3}, {"S", 1}}) == Vector{{-1, -1, 2, 2, -1, -1}});
  const Constraint beds = compartment_cap(seir, 2, "I", 0.5);
  CHECK(beds.state == Matrix{{0, 0, 1, 1, 0, 0}});
  CHECK(compartment_cap(seir, 2, "S", 0.5).upper.expand(1, "")[0] == -1.5);
  const ControlProblem ill = outbreak_problem(seir, 1, {.aim = Aim::prevalence});
  CHECK(ill.cost.state.linear.expand(3, "") == Vector{{1, 1, 0}});
  const ControlProblem fewest = outbreak_problem(seir, 1, {.aftermath = 0.5});
  CHECK(fewest.cost.state.linear.expand(3, "").isZero(0));
  CHECK(fewest.terminal_cost->state.linear.expand(3, "") == Vector{{1.5, 1.5, 1}});
  CHECK(default_aim(Process::sis()) == Aim::prevalence);
  CHECK_THROWS_WITH(compartment_cap(seir, 2, "H", 1), mentions("no compartment 'H'"));
}

TEST_CASE("Reactive rules rank the nodes that the input can help") {
  // 0 and 1 are infectious and 7 has recovered. 2 has both as neighbours; 3 has one, and three
  // susceptible ones; 4 has the highest degree among the others, and none.
  const Network graph(
      9, {{0, 1}, {0, 2}, {1, 2}, {0, 3}, {3, 4}, {3, 5}, {3, 6}, {4, 5}, {4, 6}, {4, 7}, {4, 8}});
  Vector state = Vector::Zero(18);
  state[0] = state[1] = state[9 + 7] = 1;
  const auto choice = [&](const Process& process, Reaction reaction, double budget = 1) {
    return ReactivePolicy(graph, process, {budget}, reaction)(state);
  };
  CHECK(choice(Process::sir(), Reaction::exposure) == Vector::Unit(9, 2));
  CHECK(choice(Process::sir(), Reaction::frontier) == Vector::Unit(9, 3));
  CHECK(choice(Process::sir(), Reaction::degree) == Vector::Unit(9, 4));
  CHECK(choice(Process::sir(), Reaction::frontier, 9) == Vector{{0, 0, 1, 1, 1, 1, 1, 0, 1}});
  const Process treated = Process::sir().with_treatment();
  CHECK(choice(treated, Reaction::lrie) == Vector::Unit(9, 0));
  CHECK(choice(treated, Reaction::even_split) == Vector{{0.5, 0.5, 0, 0, 0, 0, 0, 0, 0}});
  CHECK(baseline_rules(graph, treated, {1}).back().name == "lrie");
  CHECK(baseline_rules(graph, Process::sir(), {1}).back().name == "frontier");
}

TEST_CASE("The informed planner releases whole groups") {
  const Network pairs(6, {{0, 2}, {1, 4}}, {.directed = true});
  const InformedPlanner planner(pairs, {}, {2}, {0, 0, 1, 1, 2, 2});
  CHECK(planner(Vector::Unit(6, 0)) == Vector{{0, 0, 1, 1, 0, 0}});
  CHECK(planner(Vector::Unit(6, 1)) == Vector{{0, 0, 0, 0, 1, 1}});
}

}  // namespace kmpc::process_problems_test
