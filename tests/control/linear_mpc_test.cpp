#include <limits>

#include "control/fixtures.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace kmpc::linear_mpc_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::mentions;

constexpr double not_a_number = std::numeric_limits<double>::quiet_NaN();

TEST_CASE("The budget problem is a fractional knapsack") {
  const Linear model = diagonal_model(0.5, vector_of({-1, -4, -3, -2}));
  const Vector state = Vector::Ones(4);
  KoopmanMPC mpc(model, budget_problem({.budget = 2.5}));
  CHECK(max_difference(mpc.step(state).input, vector_of({0, 1, 1, 0.5})) < 1e-12);
  CHECK(mpc.qp().hessian.size() == 0);
  mpc.set_budget(0);
  CHECK(mpc.step(state).input.isZero(0));
  for (const double ample : {7.0, infinity}) {
    mpc.set_budget(ample);
    CHECK(mpc.step(state).input.isOnes(0));
  }
  KoopmanMPC priced(model, budget_problem({.budget = 3, .prices = vector_of({0, 8, 1, 1})}));
  CHECK(max_difference(priced.step(state).input, vector_of({1, 0.125, 1, 1})) < 1e-12);
}

TEST_CASE("The minimum-cost problem has the weights of the paper") {
  // x_1 = 0.8 - u, so the cost's slope is -2 (0.8 - u) - 0.5 + 0.6 u + 0.1.
  KoopmanMPC mpc(diagonal_model(0.8, vector_of({-1})), minimum_cost_problem({.horizon = 1}));
  const MPCStep& step = mpc.step(vector_of({1}));
  const double u = 2 / 2.6;
  const double first_stage = 1.5 + 0.3 * u * u + 0.1 * u;
  CHECK(step.input[0] == Approx(u));
  CHECK(step.cost == Approx(first_stage + (0.8 - u) * (0.8 - u + 0.5)));
  CHECK(mpc.stage_cost(vector_of({1}), step.input) == Approx(first_stage));
}

TEST_CASE("The stage cost has lifted and input-change terms") {
  RandomStream random(1);
  const KoopmanMPC mpc(random_model(random),
                       {.cost = {.state = {1.0}, .lifted = {.linear = 1.0}, .input_change = {2.0}},
                        .reference = Vector::Ones(3)});
  const Vector state = vector_of({1, 2, 3});
  CHECK(mpc.stage_cost(state, vector_of({1, 1})) == Approx(5 + 11));
  CHECK(mpc.stage_cost(state, vector_of({1, 1}), vector_of({1, -2})) == Approx(5 + 11 + 18));
}

TEST_CASE("A function in the dictionary is a nonlinear constraint") {
  // z = (x, x^2). The model's second row is not a true square, which the rows need not know.
  const Linear model(
      {1},
      {.a = Matrix::Identity(2, 2), .b = vector_of({1, 2}), .c = vector_of({1, 0}).transpose()});
  KoopmanMPC mpc(model,
                 {.horizon = 1,
                  .cost = {.state = {.linear = -1.0}},
                  .constraints = {{.lifted = vector_of({0, 1}).transpose(), .upper = 10.0}}});
  CHECK(mpc.step(vector_of({3})).input[0] == Approx(0.5));
  CHECK(mpc.qp().gradient.size() == 1);
}

TEST_CASE("Rate limits start from the previous input") {
  KoopmanMPC mpc(diagonal_model(0, vector_of({1})), {.cost = {.state = {1.0}},
                                                     .reference = vector_of({10}),
                                                     .input_lower = 1.0,
                                                     .input_change_upper = 0.5});
  const Vector state = Vector::Zero(1);
  CHECK(max_difference(mpc.step(state).inputs.transpose(), vector_of({1.5, 2, 2.5})) < 1e-12);
  CHECK(mpc.step(state).input[0] == Approx(2));
  auto copy = mpc;
  mpc.set_previous_input(vector_of({7}));
  CHECK(mpc.step(state).input[0] == Approx(7.5));
  mpc.reset();
  CHECK(mpc.step(state).input[0] == Approx(1.5));
  CHECK(copy.step(state).input[0] == Approx(2.5));
}

TEST_CASE("Setters give what a new controller gives") {
  const Linear model = diagonal_model(0.1, vector_of({1, 1}));
  const Vector state = vector_of({0.3, -0.2});
  ControlProblem problem{.cost = {.state = {1.0}, .input = {0.1}}, .state_penalty = 3};
  KoopmanMPC mpc(model, problem);
  Matrix last = mpc.step(state).inputs;
  const auto check = [&](const char* setter) {
    CAPTURE(setter);
    const Matrix expected = KoopmanMPC(model, problem).step(state).inputs;
    CHECK(max_difference(mpc.step(state).inputs, expected) < 1e-8);
    CHECK(max_difference(expected, last) > 1e-2);
    last = expected;
  };
  // The first round adds rows, and the second changes their limits. Each limit is tighter than
  // those before it.
  for (const double scale : {1.0, 2.0}) {
    CAPTURE(scale);
    mpc.set_reference(problem.reference = scale * Matrix{{0, 4, 5, 4}, {0, 2, 2, 3}});
    check("reference");
    mpc.set_budget(problem.budget = 4 * scale);
    check("budget");
    mpc.set_prevalence_cap(problem.prevalence_cap = 1.5 * scale);
    check("cap");
    mpc.set_state_bounds(problem.state_lower = 0.0, problem.state_upper = 2 * scale);
    check("state bounds");
    mpc.set_input_bounds(problem.input_lower = 0.0, problem.input_upper = scale);
    check("input bounds");
    mpc.set_budget(problem.budget = infinity);
    mpc.set_prevalence_cap(problem.prevalence_cap = infinity);
    mpc.set_state_bounds(problem.state_lower = -infinity, problem.state_upper = infinity);
    mpc.set_input_bounds(problem.input_lower = -infinity, problem.input_upper = infinity);
    check("all lifted");
  }
}

TEST_CASE("An infeasible step says so and the next one works") {
  ControlProblem problem = minimum_cost_problem({.input_quadratic = 100.0});
  problem.budget = 1.5;
  problem.prevalence_cap = 0.3;
  KoopmanMPC mpc(diagonal_model(0.9, vector_of({-0.2, -0.1})), problem);
  const MPCStep& step = mpc.step(vector_of({1, 1}));
  CHECK(step.status == MPCStatus::infeasible);
  CHECK_FALSE(step.feasible);
  // However dear the input, it does all that the limits allow.
  CHECK(max_difference(step.input, vector_of({1, 0.5})) < 1e-9);
  CHECK(step.violation == Approx(0.9 - 0.125 - 0.3));

  mpc.step(vector_of({0.4, 0.4}));
  CHECK(step.status == MPCStatus::optimal);
  CHECK(step.states.col(1).mean() == Approx(0.3));

  mpc.set_input_bounds(0.8, 1.0);
  mpc.step(vector_of({0.1, 0.1}));
  CHECK(step.status == MPCStatus::infeasible);
  CHECK(max_difference(step.input, vector_of({0.8, 0.8})) == 0);
}

TEST_CASE("A soft cap is exact when it can be met and priced when not") {
  ControlProblem problem = minimum_cost_problem({.horizon = 1, .input_quadratic = 10.0});
  problem.prevalence_cap = 0.5;
  problem.prevalence_penalty = 1000;
  KoopmanMPC mpc(diagonal_model(1, vector_of({-0.25})), problem);
  CHECK(mpc.step(vector_of({0.6})).input[0] == Approx(0.4));
  const MPCStep& step = mpc.step(vector_of({1}));
  CHECK(step.status == MPCStatus::optimal);
  CHECK(step.feasible);
  CHECK(step.violation == Approx(0.25));
  CHECK(step.cost == Approx(1.5 + 10.1 + 0.75 * 1.25 + 250));
}

TEST_CASE("A plant that settles fast is planned alike in both forms") {
  // Its condensed rows hold powers of a small number, which can mislead the solver's scaling.
  for (std::uint64_t seed = 0; seed < 24; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 5);
    const Linear model = diagonal_model(0.02 + 0.3 * random.uniform(), vector_of({1, -0.5}));
    const ControlProblem problem{
        .horizon = 30,
        .cost = {.state = {.linear = testing::normal_matrix(2, 1, random)},
                 .input = {seed % 2 == 0 ? 0.0 : 0.1, testing::normal_matrix(2, 1, random)}},
        .input_lower = -2.0,
        .input_upper = 2.0,
        .input_change_lower = -1.0,
        .input_change_upper = 1.0,
        .state_lower = -0.7,
        .state_upper = 0.7,
        .state_penalty = seed % 3 == 0 ? infinity : 5};
    const Vector state = testing::normal_matrix(2, 1, random);
    const MPCStep step = KoopmanMPC(model, problem).step(state);
    CHECK(to_string(step.status) == "optimal");
    CHECK(step.cost ==
          Approx(KoopmanMPC(model, problem, {.form = QPForm::stagewise}).step(state).cost));
  }
}

TEST_CASE("An unbounded problem gives a finite input") {
  for (const QPForm form : {QPForm::condensed, QPForm::stagewise}) {
    for (const double most : {infinity, 1.0}) {
      KoopmanMPC mpc(diagonal_model(1, vector_of({1})),
                     {.cost = {.state = {.linear = 1.0}}, .input_upper = most}, {.form = form});
      const MPCStep& step = mpc.step(vector_of({1}));
      CHECK(step.status == MPCStatus::unbounded);
      CHECK(std::abs(step.input[0]) < 1);
    }
  }
}

TEST_CASE("The limits of a linear step reach its solver") {
  RandomStream random(4);
  ControlProblem problem = minimum_cost_problem({.horizon = 10, .input_quadratic = 1e-3});
  problem.budget = 0.7;
  problem.input_change_upper = 0.2;
  const Linear model = random_model(random);
  const Vector state = vector_of({3, -2, 1});
  const Index needed = KoopmanMPC(model, problem).step(state).iterations;
  REQUIRE(needed > 1);
  for (const MPCStep& step :
       {MPCStep(KoopmanMPC(model, problem, {.max_iterations = 1}).step(state)),
        MPCStep(KoopmanMPC(model, problem, {}, ActiveSetQP({.max_iterations = 1})).step(state))}) {
    CHECK(step.status == MPCStatus::iteration_limit);
    CHECK(step.feasible);
    CHECK(step.input.minCoeff() >= 0);
    CHECK(step.input.maxCoeff() <= 0.2);
  }
}

TEST_CASE("A linear step allocates nothing") {
  if (!testing::can_count_allocations()) {
    WARN("allocations cannot be counted on this platform");
    return;
  }
  RandomStream random(3);
  const Index n = 20;
  const Matrix states = testing::binary_matrix(n, 6, random);
  const Linear model({n}, {.a = 0.1 * testing::normal_matrix(8, 8, random),
                           .b = 0.1 * testing::normal_matrix(8, n, random),
                           .c = 0.1 * testing::normal_matrix(n, 8, random),
                           .projection = 0.1 * testing::normal_matrix(8, 2 * n, random)});
  ControlProblem general = minimum_cost_problem({.state_quadratic = random_weight(n, random)});
  general.cost.lifted.quadratic = 1.0;
  general.cost.input_change.quadratic = 0.1;
  general.input_change_upper = 0.5;
  general.budget = 8;
  general.prevalence_cap = 1;
  general.constraints = {{.lifted = Matrix::Identity(8, 8), .upper = 0.0, .penalty = 5}};
  ControlProblem capped = budget_problem({.budget = 8});
  capped.prevalence_cap = 1;
  for (const ControlProblem& problem : {general, capped}) {
    KoopmanMPC mpc(model, problem);
    CHECK(testing::count_allocations([&] { return Vector(mpc.step(states.col(0)).input); }) == 1);
    auto copy = mpc;
    Index optimal = 0;
    Index infeasible = 0;
    const std::size_t allocations = testing::count_allocations([&] {
      for (Index i = 0; i < states.cols(); ++i) {
        copy.set_budget(3.5 + static_cast<double>(i));
        copy.set_prevalence_cap(i == 2 ? -100 : 1);
        copy.set_reference(states.col(i));
        const MPCStatus status = copy.step(states.col(i)).status;
        optimal += status == MPCStatus::optimal ? 1 : 0;
        infeasible += status == MPCStatus::infeasible ? 1 : 0;
      }
    });
    CHECK(allocations == 0);
    CHECK(optimal == 5);
    CHECK(infeasible == 1);
  }
}

TEST_CASE("A bad control problem is refused by name") {
  const Linear model = diagonal_model(0.5, vector_of({1, 1}));
  const auto refuses = [&](const ControlProblem& problem, const char* message) {
    CHECK_THROWS_WITH(KoopmanMPC(model, problem), mentions(message));
  };
  const Matrix row = Matrix::Ones(1, 2);
  refuses({.horizon = 0}, "horizon is 0");
  refuses({.horizon = 1'000'000'000'000}, "GB of memory");
  refuses({.cost = {.state = {-1.0}}}, "cost.state.quadratic[0] is -1");
  refuses({.cost = {.input = {Matrix{{1, 2}, {2, 1}}}}}, "must be positive semidefinite");
  refuses({.cost = {.input = {Matrix::Identity(3, 3)}}}, "cost.input.quadratic is 3 x 3");
  refuses({.cost = {.lifted = {.linear = not_a_number}}}, "cost.lifted.linear[0] is NaN");
  refuses({.stage_costs = {StageCost{}}}, "stage_costs has 1 entries, but must have 3");
  refuses({.reference = Matrix::Zero(2, 3)}, "reference is 2 x 3");
  refuses({.input_lower = 2.0, .input_upper = 1.0}, "input_lower[0] is 2");
  refuses({.input_upper = Vector::Ones(3)}, "input_upper has 3 entries");
  refuses({.budget = not_a_number}, "budget is nan");
  refuses({.prices = -1.0}, "prices[0] is -1");
  refuses({.state_upper = not_a_number}, "state_upper[0] is nan");
  refuses({.prevalence_penalty = 0}, "prevalence_penalty is 0");
  refuses({.constraints = {Constraint{}}}, "constraints[0].state, .lifted and .input are all");
  refuses({.constraints = {{.state = Matrix::Ones(1, 3)}}}, "constraints[0].state is 1 x 3");
  refuses({.constraints = {{.input = row, .stages = {3}}}}, "stages has 3");
  refuses({.terminal_constraints = {{.input = row}}}, "terminal_constraints[0].input");
  CHECK_THROWS_WITH(budget_problem({}), mentions("budget is not set"));
  CHECK_THROWS_WITH(KoopmanMPC(diagonal_model(1e200, vector_of({1})), {}), mentions("overflow"));
  CHECK_THROWS_WITH(KoopmanMPC(Linear({}, {.a = model.a(), .c = model.c()}), {}),
                    mentions("no inputs"));
  CHECK_THROWS_WITH(KoopmanMPC(model, {}, {.time_limit = -1}), mentions("time_limit is -1"));

  KoopmanMPC mpc(model, minimum_cost_problem());
  CHECK_THROWS_WITH(mpc.step(Vector::Zero(3)), mentions("state has 3 entries"));
  CHECK_THROWS_WITH(mpc.step(vector_of({0, not_a_number})), mentions("state[1] is NaN"));
  CHECK_THROWS_WITH(mpc.set_input_bounds(1.0, 0.0), mentions("input_lower[0] is 1"));
  CHECK_THROWS_WITH(mpc.set_previous_input(Vector::Zero(1)), mentions("the previous input has 1"));
  CHECK(mpc.step(Vector::Ones(2)).status == MPCStatus::optimal);
}

}  // namespace kmpc::linear_mpc_test
