#include <algorithm>
#include <vector>

#include "control/fixtures.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace kmpc::doses_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::mentions;

Vector uniform_vector(Index size, RandomStream& random, double low = 0, double high = 1) {
  Vector values(size);
  for (double& value : values) {
    value = random.uniform(low, high);
  }
  return values;
}

/// The least cost of one period over all whole doses of 0 or 1 within the budget.
template <Model M>
double best_whole_cost(const M& model, const Vector& state, const Vector& prices, double budget) {
  double best = infinity;
  Vector input(prices.size());
  for (unsigned given = 0; given < 1U << prices.size(); ++given) {
    for (Index i = 0; i < input.size(); ++i) {
      input[i] = given >> i & 1U;
    }
    if (prices.dot(input) <= budget) {
      best = std::min(best, roll_out(model, state, input).sum());
    }
  }
  return best;
}

bool is_whole(const Matrix& inputs, double lower, double upper) {
  return std::all_of(inputs.data(), inputs.data() + inputs.size(),
                     [&](double input) { return input == lower || input == upper; });
}

TEST_CASE("Groups give the plan of a model with one input for each") {
  RandomStream random(1);
  const Matrix members{{0, 1}, {1, 0}, {0, 1}, {0, 1}, {1, 0}};
  const Matrix a = 0.4 * testing::normal_matrix(3, 3, random);
  const Matrix b = testing::normal_matrix(3, 5, random);
  const Matrix c = Matrix::Identity(3, 3);
  const Vector prices = uniform_vector(5, random);
  const Vector weights = uniform_vector(5, random);
  const Vector state = vector_of({3, -2, 4});
  const ControlProblem tied{.cost = {.state = {1.0}, .input = {weights, 0.1}},
                            .input_lower = -1.0,
                            .input_upper = vector_of({2, 0.4, 0.9, 3, 5}),
                            .input_change_lower = -0.7,
                            .budget = 0.3,
                            .prices = prices,
                            .groups = {4, 2, 4, 4, 2}};
  const ControlProblem merged{
      .cost = {.state = {1.0},
               .input = {Vector(members.transpose() * weights), vector_of({0.2, 0.3})}},
      .input_lower = -1.0,
      .input_upper = vector_of({0.4, 0.9}),
      .input_change_lower = -0.7,
      .budget = 0.3,
      .prices = Vector(members.transpose() * prices)};
  const MPCStep expected =
      KoopmanMPC(Linear({}, {.a = a, .b = b * members, .c = c}), merged).step(state);
  const auto check = [&](const MPCStep& step, double tolerance) {
    CHECK(step.status == MPCStatus::optimal);
    CHECK(step.cost == Approx(expected.cost).epsilon(tolerance));
    CHECK(max_difference(step.inputs, members * expected.inputs) < std::sqrt(tolerance));
    CHECK(step.inputs.row(0) == step.inputs.row(3));
    CHECK(step.inputs.row(1) == step.inputs.row(4));
  };
  const Linear model({}, {.a = a, .b = b, .c = c});
  check(KoopmanMPC(model, tied).step(state), 1e-12);
  for (const MPCMethod method : {MPCMethod::gauss_newton, MPCMethod::projected_gradient}) {
    CAPTURE(method);
    check(KoopmanMPC(disguised(model), tied, {.tolerance = 1e-9, .method = method}).step(state),
          1e-5);
  }
}

TEST_CASE("Whole doses at unequal prices come close to the best of all") {
  constexpr Index n = 10;
  constexpr int trials = 12;
  double linear_excess = 0;
  double nonlinear_excess = 0;
  for (std::uint64_t seed = 0; seed < trials; ++seed) {
    RandomStream random(seed);
    const Vector prices = uniform_vector(n, random, 0.5, 3);
    const Vector state = uniform_vector(n, random);
    const double budget = random.uniform(3, 9);
    const ControlProblem problem =
        budget_problem({.budget = budget, .prices = prices, .horizon = 1, .whole = true});
    // The share of the best possible gain that the plan misses.
    const auto excess = [&](const auto& model) {
      const MPCStep step = KoopmanMPC(model, problem).step(state);
      const double best = best_whole_cost(model, state, prices, budget);
      CHECK(step.status == MPCStatus::optimal);
      CHECK(is_whole(step.inputs, 0, 1));
      CHECK(prices.dot(step.input) <= budget);
      CHECK(step.cost == Approx(roll_out(model, state, step.inputs).sum()));
      CHECK(step.relaxed_cost < best);
      return (step.cost - best) / (best_whole_cost(model, state, prices, 0) - best);
    };
    linear_excess += excess(diagonal_model(1, uniform_vector(n, random, -1, -0.2))) / trials;
    nonlinear_excess += excess(ring_epidemic(n)) / trials;
  }
  CHECK(linear_excess < 0.005);
  CHECK(nonlinear_excess < 0.005);
}

TEST_CASE("An exchange mends what rounding a knapsack gets wrong") {
  // The relaxed plan takes the small dose and most of the large, which alone is worth more.
  ControlProblem problem =
      budget_problem({.budget = 10, .prices = vector_of({1, 10}), .horizon = 1, .whole = true});
  KoopmanMPC mpc(diagonal_model(0, vector_of({-2, -10})), problem);
  const Vector state = Vector::Zero(2);
  const MPCStep& step = mpc.step(state);
  CHECK(step.input == vector_of({0, 1}));
  CHECK(step.cost == Approx(-10));
  CHECK(step.relaxed_cost == Approx(-11));
  if (testing::can_count_allocations()) {
    CHECK(testing::count_allocations([&] { mpc.step(state); }) == 0);
  }
}

TEST_CASE("Whole doses respect groups, raised lower bounds and a cap") {
  const Vector state = Vector::Constant(8, 0.4);
  ControlProblem problem = budget_problem({.budget = 8 * 0.1 + 4 * 0.3,
                                           .input_lower = 0.1,
                                           .input_upper = 0.4,
                                           .groups = {0, 0, 1, 1, 2, 2, 3, 3},
                                           .whole = true});
  const MPCStep grouped = KoopmanMPC(ring_epidemic(8), problem).step(state);
  CHECK(is_whole(grouped.inputs, 0.1, 0.4));
  CHECK(grouped.inputs.sum() == Approx(3 * problem.budget));
  for (Index group = 0; group < 4; ++group) {
    CHECK(grouped.inputs.row(2 * group) == grouped.inputs.row(2 * group + 1));
  }

  // Each dose takes 0.0225 from the mean of 0.38, so the cap needs 2.2 of them.
  problem = {.horizon = 1,
             .cost = {.input = {.linear = 1.0}},
             .input_lower = 0.0,
             .input_upper = 1.0,
             .prevalence_cap = 0.33,
             .whole = true};
  KoopmanMPC capped(ring_epidemic(8), problem);
  CHECK(capped.step(state).input.sum() == 3);
  capped.set_budget(2.5);
  const MPCStep& step = capped.step(state);
  CHECK(step.status == MPCStatus::infeasible);
  CHECK(step.input.sum() == 2);
}

TEST_CASE("Under rationing a warm step is never worse than a cold one") {
  RandomStream random(2);
  const Index n = 30;
  const KoopmanMPC cold(ring_epidemic(n), budget_problem({.budget = 9}));
  auto warm = cold;
  for (int period = 0; period < 10; ++period) {
    const Vector state = uniform_vector(n, random).array().round();
    CHECK(warm.step(state).cost <= KoopmanMPC(cold).step(state).cost);
  }
}

TEST_CASE("Groups and whole doses that make no sense are refused") {
  const Linear model = diagonal_model(0.5, vector_of({1, 1}));
  const auto refuses = [&](const ControlProblem& problem, const char* message) {
    CHECK_THROWS_WITH(KoopmanMPC(model, problem), mentions(message));
  };
  refuses({.groups = {0}}, "groups has 1 entries");
  refuses({.groups = {0, 2}}, "groups[1] is 2");
  refuses({.input_lower = vector_of({0, 2}), .input_upper = vector_of({1, 3}), .groups = {0, 0}},
          "no value in common");
  refuses({.input_lower = 0.0, .whole = true}, "must be finite");
  refuses({.input_lower = 0.0, .input_upper = 1.0, .input_change_upper = 0.5, .whole = true},
          "at once");
  try {
    const KoopmanMPC refused(model, {.cost = {.state = {-1.0}}});
    FAIL("a negative weight was accepted");
  } catch (const InvalidArgument& error) {
    CHECK(error.field() == "cost.state.quadratic");
  }
}

}  // namespace kmpc::doses_test
