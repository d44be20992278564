#include "control/fixtures.hpp"
#include "kmpc/control/plan_each.hpp"
#include "kmpc/control/process_problems.hpp"
#include "kmpc/evaluation/informed_planner.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/generators.hpp"
#include "support/catch.hpp"

namespace kmpc::network_mpc_test {

using control_fixtures::roll_out;

NetworkKoopman<> epidemic(Index nodes) {
  const Network graph = erdos_renyi({.nodes = nodes, .edges = 3 * nodes});
  return NetworkKoopman<>(mean_field_system(Process::sis(), {graph.influence()}));
}

TEST_CASE("A plan that is searched on sketches is as good as one on the model") {
  const NetworkKoopman<> model = epidemic(24);
  RandomStream random(1);
  const Matrix states = testing::binary_matrix(24, 3, random);
  for (const ControlProblem& problem : {budget_problem({.budget = 10}), minimum_cost_problem()}) {
    const KoopmanMPC sketching(model, problem);
    const std::vector<MPCStep> steps = plan_each(sketching, states);
    for (Index col = 0; const MPCStep& step : steps) {
      const Vector state = states.col(col++);
      const double finest = KoopmanMPC(model, problem, {.tolerance = 1e-7}).step(state).cost;
      CHECK(step.status == MPCStatus::optimal);
      CHECK(step.cost == Approx(finest).epsilon(2e-3));
      CHECK(step.states == roll_out(model, state, step.inputs));
      CHECK(step.inputs == KoopmanMPC(sketching).step(state).inputs);
    }
  }
}

TEST_CASE("A rationed plan is no worse than the informed planner's, on average", "[slow]") {
  constexpr Index nodes = 40;
  double own = 0;
  double informed = 0;
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    const Network graph = erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .seed = seed});
    const NetworkKoopman<> model(mean_field_system(Process::sis(), {graph.influence()}));
    const InformedPlanner planner(graph, SISOptions{}, {.budget = 22});
    Vector state = Vector::Constant(nodes, 0.9);
    own += KoopmanMPC(model, budget_problem({.budget = 22})).step(state).cost - state.sum();
    for (int period = 0; period < 3; ++period) {
      state = roll_out(model, state, planner(state)).col(1);
      informed += state.sum();
    }
  }
  CHECK(own < informed);
}

TEST_CASE("A faint belief is acted on, and no outbreak at all is not") {
  const NetworkKoopman<> model = epidemic(24);
  KoopmanMPC rationed(model, budget_problem({.budget = 10}));
  const Vector faint = Vector::Constant(24, 1e-6);
  const double planned = rationed.step(faint).cost;
  CHECK(planned < 0.1 * roll_out(model, faint, Matrix::Constant(24, 3, 10.0 / 24)).sum());
  for (KoopmanMPC<NetworkKoopman<>> mpc : {rationed, KoopmanMPC(model, minimum_cost_problem())}) {
    mpc.step(Vector::Ones(24));
    CHECK(mpc.step(Vector::Zero(24)).inputs.isZero(0));
  }
}

TEST_CASE("The rounding errors of a sketch are no stall, however faint the belief") {
  const NetworkKoopman<> model = epidemic(12);
  RandomStream random(2);
  for (const double scale : {1.0, 1e-3, 1e-9, 1e-30, 1e-36, 1e-38, 1e-44}) {
    const Vector state = scale * Vector::NullaryExpr(12, [&] { return random.uniform(); });
    for (const ControlProblem& problem : {budget_problem({.budget = 5}), minimum_cost_problem()}) {
      CAPTURE(scale, problem.budget);
      CHECK(to_string(KoopmanMPC(model, problem).step(state).status) == "optimal");
    }
  }
}

TEST_CASE("A network model gives each node's rate of recovery") {
  const Process process = Process::sis().with_rate("I:S", Vector{{1, 3}}).with_period(0.5);
  const NetworkKoopman<> model(mean_field_system(process, {Network(2, {{0, 1}}).influence()}));
  CHECK(with_learned_rates(Process::sis(), model) == process);
}

}  // namespace kmpc::network_mpc_test
