#include <array>

#include "control/fixtures.hpp"
#include "support/catch.hpp"

namespace kmpc::degradation_test {

using namespace control_fixtures;
using testing::max_difference;

constexpr std::array forms{QPForm::condensed, QPForm::stagewise};

/// A room that 2 units of heat hold at 20 degrees, which is also the cheapest way to.
ControlProblem heating() {
  return {.horizon = 48,
          .cost = {.input = {.linear = 0.25}, .input_change = {0.01}},
          .input_lower = 0.0,
          .input_upper = 4.0,
          .input_change_lower = -0.5,
          .input_change_upper = 0.5,
          .state_lower = 20.0,
          .state_penalty = 100};
}

TEST_CASE("A step that is cut short costs no more than holding the input") {
  const Linear room = diagonal_model(0.95, vector_of({0.5}));
  for (const QPForm form : forms) {
    for (const MPCOptions& limits : {MPCOptions{.max_iterations = 1, .form = form},
                                     MPCOptions{.max_iterations = 7, .form = form},
                                     MPCOptions{.max_iterations = 40, .form = form},
                                     MPCOptions{.time_limit = 1e-9, .form = form}}) {
      CAPTURE(form, limits.max_iterations.value_or(0));
      KoopmanMPC mpc(room, heating(), limits);
      mpc.set_previous_input(vector_of({2}));
      Vector state = vector_of({20});
      for (int period = 0; period < 10; ++period) {
        const MPCStep& step = mpc.step(state);
        CHECK(step.feasible);
        CHECK(step.cost <= 24 + 1e-9);
        CHECK(step.iterations <= limits.max_iterations.value_or(0));
        state = step.states.col(1);
      }
      CHECK(state[0] > 19.99);
    }
  }
}

TEST_CASE("A step that is cut short goes on with the last plan") {
  // It finishes its first solve, and no other.
  struct Tiring {
    ActiveSetQP<> solver{};
    QPResult cut{};
    int solves = 0;

    void setup(const QPProblem& problem) { solver.setup(problem); }
    void update(const QPProblem& problem) { solver.update(problem); }
    const QPResult& solve() {
      cut = solver.solve();
      if (solves++ > 0) {
        cut.status = QPStatus::time_limit;
        cut.x.setConstant(-1);
      }
      return cut;
    }
  };
  KoopmanMPC mpc(diagonal_model(0.9, vector_of({1})),
                 {.horizon = 30, .cost = {.state = {1.0}, .input = {5.0}}}, {}, Tiring{});
  const MPCStep first = mpc.step(vector_of({10}));
  const MPCStep& second = mpc.step(first.states.col(1));
  CHECK(second.status == MPCStatus::time_limit);
  CHECK(max_difference(second.inputs.leftCols(29), first.inputs.rightCols(29)) == 0);
}

TEST_CASE("An unstable plant stays steady although no step finishes") {
  KoopmanMPC mpc(diagonal_model(1.5, vector_of({1})),
                 {.horizon = 200,
                  .cost = {.state = {1.0}, .input = {1.0}},
                  .input_lower = -1.0,
                  .input_upper = 1.0},
                 {.time_limit = 1e-9});
  Vector state = vector_of({1.5});
  for (int period = 0; period < 20; ++period) {
    const MPCStep& step = mpc.step(state);
    CHECK(step.status == MPCStatus::time_limit);
    CHECK(step.feasible);
    state = step.states.col(1);
  }
  CHECK(std::abs(state[0]) < 0.01);
}

/// Runs `check` on a controller of each kind.
template <class Check>
void for_each_controller(const Linear& model, const ControlProblem& problem, const Check& check) {
  for (const QPForm form : forms) {
    CAPTURE(form);
    check(KoopmanMPC(model, problem, {.form = form}));
    check(KoopmanMPC(disguised(model), problem, {.tolerance = 1e-9, .form = form}));
  }
}

/// Two separate loops, each at its reference of 5 with an input of 5.
ControlProblem two_loops() {
  return {.horizon = 6,
          .cost = {.state = {1.0}},
          .reference = vector_of({5, 5}),
          .input_lower = 0.0,
          .input_upper = 10.0,
          .input_change_lower = -1.0,
          .input_change_upper = 1.0};
}

const Linear& loops() {
  static const Linear model = diagonal_model(0.9, vector_of({0.1, 0.1}));
  return model;
}

TEST_CASE("A stuck actuator leaves the other loop running") {
  for_each_controller(loops(), two_loops(), [](auto mpc) {
    mpc.set_input_bounds(0.0, vector_of({3.99, 10}));
    for (int period = 0; period < 5; ++period) {
      mpc.set_previous_input(vector_of({5, 5}));
      const MPCStep& step = mpc.step(vector_of({5, 5}));
      CHECK(step.status == MPCStatus::infeasible);
      CHECK_FALSE(step.feasible);
      CHECK(step.violation == Approx(0.01));
      CHECK(step.input[0] == 3.99);
      CHECK(step.input[1] == Approx(5));
    }
  });
}

TEST_CASE("Only the limits that conflict give way") {
  ControlProblem problem = two_loops();
  double stuck = 0;
  SECTION("a state that is out of reach") {
    problem.state_upper = vector_of({1, 5.5});
    stuck = 4;
  }
  SECTION("a budget that the rates cannot meet") {
    problem.prices = vector_of({1, 0});
    problem.budget = 2;
    stuck = 4;
  }
  SECTION("a row on an input that its rate cannot meet") {
    problem.constraints = {{.input = Matrix{{1, 0}}, .lower = 8.0}};
    stuck = 6;
  }
  for_each_controller(loops(), problem, [&](auto mpc) {
    mpc.set_previous_input(vector_of({5, 5}));
    const MPCStep& step = mpc.step(vector_of({5, 5}));
    CHECK(step.status == MPCStatus::infeasible);
    CHECK(step.input[0] == Approx(stuck));
    CHECK(max_difference(step.inputs.row(1), Matrix::Constant(1, 6, 5)) < 1e-4);
  });
}

TEST_CASE("A plan starts in time for a bound that falls later") {
  for_each_controller(loops(), two_loops(), [](auto mpc) {
    Matrix upper = Matrix::Constant(2, 6, 10);
    upper(0, 3) = 1;
    mpc.set_input_bounds(0.0, upper);
    mpc.set_previous_input(vector_of({5, 5}));
    const MPCStep& step = mpc.step(vector_of({5, 5}));
    CHECK(step.status == MPCStatus::optimal);
    CHECK(max_difference(step.inputs.row(0), Matrix{{4, 3, 2, 1, 2, 3}}) < 1e-8);
  });
}

TEST_CASE("A limit in small units is a limit") {
  for (const double unit : {1.0, 1e-9, 1e9}) {
    CAPTURE(unit);
    ControlProblem problem{.cost = {.state = {1 / (unit * unit)}},
                           .input_lower = -0.1 * unit,
                           .input_upper = 0.1 * unit};
    ControlProblem budgeted = problem;
    problem.state_upper = 0.5 * unit;
    budgeted.budget = -0.3 * unit;
    for (const ControlProblem& given : {problem, budgeted}) {
      for_each_controller(diagonal_model(1, vector_of({1})), given, [&](auto mpc) {
        const MPCStep& step = mpc.step(vector_of({unit}));
        CHECK(step.status == MPCStatus::infeasible);
        CHECK(step.input[0] / unit == Approx(-0.1));
      });
    }
  }
}

TEST_CASE("A plant that has settled on a limit of zero stays feasible as its state underflows") {
  KoopmanMPC mpc(diagonal_model(1.1, vector_of({1, 1})), {.horizon = 20,
                                                          .cost = {.state = {1.0}, .input = {0.1}},
                                                          .input_lower = -1.0,
                                                          .input_upper = vector_of({1, 0}),
                                                          .state_lower = 0.0});
  Vector state = vector_of({2, 3});
  for (int period = 0; period < 330; ++period) {
    const MPCStep& step = mpc.step(state);
    REQUIRE(step.feasible);
    state = step.states.col(1);
  }
}

}  // namespace kmpc::degradation_test
