#include <array>
#include <bit>
#include <cmath>
#include <numbers>

#include "control/fixtures.hpp"
#include "support/catch.hpp"

namespace kmpc::nonlinear_mpc_test {

using namespace control_fixtures;
using testing::max_difference;

constexpr std::array methods{MPCMethod::gauss_newton, MPCMethod::projected_gradient};

Vector random_state(Index size, std::uint64_t seed) {
  RandomStream random(seed);
  return Vector::NullaryExpr(size, [&] { return random.uniform(); });
}

TEST_CASE("The projection on a budget is that of bisection") {
  RandomStream random(1);
  for (int trial = 0; trial < 300; ++trial) {
    const Index size = 1 + random.below(9);
    // Whole numbers make ties between breakpoints.
    const auto whole = [&](Index count) -> Vector {
      return Vector::NullaryExpr(size, [&] { return static_cast<double>(random.below(count)); });
    };
    Vector lower = -whole(2);
    Vector upper = whole(3);
    lower[0] = trial % 3 == 0 ? -infinity : lower[0];
    upper[size - 1] = trial % 4 == 0 ? infinity : upper[size - 1];
    const Vector prices = whole(3);
    const Vector point = (whole(7).array() - 2) * (trial % 2 == 0 ? 1 : 1e3 * random.uniform());
    const double budget = 0.5 * static_cast<double>(random.below(12) - 3);
    const auto at = [&](double t) -> Vector {
      return (point - t * prices).cwiseMax(lower).cwiseMin(upper);
    };
    double low = 0;
    double high = 1e5;
    for (int halving = 0; halving < 80; ++halving) {
      const double middle = (low + high) / 2;
      (prices.dot(at(middle)) > budget ? low : high) = middle;
    }
    Vector projected = point;
    detail::InputSet<>(
        {.input_lower = lower, .input_upper = upper, .budget = budget, .prices = prices}, {1, size})
        .project(0, projected.data());
    CHECK(max_difference(projected, at(high)) < 1e-9);
  }
}

TEST_CASE("A point far outside is projected exactly on the budget") {
  constexpr Index size = 50;
  for (const double budget : {20.0, 20.25}) {
    detail::InputSet<> inputs(budget_problem({.budget = budget}), {1, size});
    for (std::uint64_t seed = 0; seed < 20; ++seed) {
      Vector point = 1e8 * random_state(size, seed);
      inputs.project(0, point.data());
      CHECK(std::abs(point.sum() - budget) < 1e-13);
      CHECK((point.array() == 1).count() == 20);
      CHECK((point.array() == 0).count() == (budget == 20 ? 30 : 29));
    }
  }
}

TEST_CASE("Both ways to the sensitivity agree") {
  const Smooth model = ring_epidemic(5);
  detail::Formulation<> formulation({.horizon = 4, .cost = {.lifted = {1.0}}}, {4, 5, 5, 5}, {});
  const detail::Layout& layout = formulation.layout;
  const detail::DynamicsOf<Smooth> dynamics(model, 0);
  detail::Search<> search(dynamics, formulation);
  detail::Iterate iterate{random_state(layout.size(), 1), random_state(5, 2).replicate(1, 5)};
  search.predict(iterate);
  Matrix by_sweeps = detail::empty_sensitivity(layout);
  Matrix by_jacobians = by_sweeps;
  CHECK(detail::sensitivity_by_sweeps(search, iterate, by_sweeps));
  CHECK(detail::sensitivity_by_jacobians(search, iterate, by_jacobians));
  CHECK(by_sweeps.norm() > 0.1);
  CHECK(max_difference(by_sweeps, by_jacobians) < 1e-14);
}

TEST_CASE("No transfer of budget improves a nonlinear plan") {
  const Index n = 10;
  const Smooth model = ring_epidemic(n);
  // Near extinction the gradients are tiny, and the plan must be as good.
  for (const double scale : {1.0, 1e-12}) {
    for (const MPCMethod method : methods) {
      CAPTURE(scale, method);
      const Vector state = scale * random_state(n, 3);
      KoopmanMPC mpc(model, budget_problem({.budget = 4.5}), {.tolerance = 1e-7, .method = method});
      const MPCStep& step = mpc.step(state);
      CHECK(step.status == MPCStatus::optimal);
      CHECK(max_difference(step.inputs.colwise().sum(), Matrix::Constant(1, 3, 4.5)) < 1e-12);
      CHECK(step.cost == Approx(roll_out(model, state, step.inputs).sum()));
      double best = infinity;
      for (Index entry = 0; entry < 3 * n * n; ++entry) {
        Matrix plan = step.inputs;
        double& from = plan(entry % n, entry / (n * n));
        double& to = plan(entry / n % n, entry / (n * n));
        const double amount = std::min({0.05, from, 1 - to});
        from -= amount;
        to += amount;
        best = std::min(best, roll_out(model, state, plan).sum());
      }
      CHECK(best >= step.cost * (1 - 1e-5));
    }
  }
}

TEST_CASE("Rationing comes close to the best of all allocations") {
  // Over one period, node i costs (1 - u_i) (w_i + sum of (1 - u_j) over its neighbours). The best
  // nodes to leave out are cheap and not adjacent, which descent alone often misses.
  constexpr Index n = 14;
  double excess = 0;
  constexpr int graphs = 20;
  for (std::uint64_t seed = 0; seed < graphs; ++seed) {
    RandomStream random(seed);
    Matrix links = Matrix::NullaryExpr(n, n, [&] { return random.uniform() < 0.2 ? 1.0 : 0.0; });
    links = (links + links.transpose()).eval();
    links.diagonal().setZero();
    Smooth model{{n, n, n}};
    model.advance = [=](const VectorView& x, const VectorView& u, VectorRef z, VectorRef next) {
      const Vector open = 1 - u.array();
      next = z = open.cwiseProduct(x + links * open);
    };
    model.pull_back = [=](const VectorView& x, const VectorView& u, const VectorView& by_z,
                          const VectorView& by_next, VectorRef by_x, VectorRef by_u) {
      const Vector open = 1 - u.array();
      by_x = open.cwiseProduct(by_z + by_next);
      by_u = -(by_z + by_next).cwiseProduct(x + links * open) - links * by_x;
    };
    const Vector state = 1 + random_state(n, seed).array();
    double best = infinity;
    for (unsigned left_out = 0; left_out < 1U << n; ++left_out) {
      if (std::popcount(left_out) == 4) {
        const Vector input = Vector::NullaryExpr(n, [&](Index i) { return ~left_out >> i & 1U; });
        best = std::min(best, roll_out(model, state, input).col(1).sum());
      }
    }
    KoopmanMPC mpc(model, budget_problem({.budget = n - 4, .horizon = 1}));
    excess += mpc.step(state).states.col(1).sum() / best - 1;
  }
  CHECK(excess / graphs < 0.05);
}

TEST_CASE("The methods agree under a prevalence cap with or without derivatives") {
  const Smooth model = ring_epidemic(8);
  const Vector state = random_state(8, 4);
  ControlProblem problem = minimum_cost_problem({.input_quadratic = 5.0});
  problem.prevalence_cap = 0.6 * state.mean();
  for (const double penalty : {infinity, 300.0}) {
    CAPTURE(penalty);
    problem.prevalence_penalty = penalty;
    const MPCStep dense = KoopmanMPC(model, problem, {.method = methods[0]}).step(state);
    const MPCStep free = KoopmanMPC(model, problem, {.method = methods[1]}).step(state);
    const MPCStep differences = KoopmanMPC(Opaque(model), problem).step(state);
    for (const MPCStep* step : {&dense, &free, &differences}) {
      CHECK(to_string(step->status) == "optimal");
      CHECK(step->cost == Approx(dense.cost).epsilon(1e-4));
      CHECK(max_difference(step->input, dense.input) < 1e-2);
    }
    CHECK(dense.violation == Approx(free.violation).margin(1e-3));
    CHECK(dense.states.col(1).mean() >= problem.prevalence_cap - 1e-6);
  }
}

TEST_CASE("An infeasible nonlinear step does its best and the next one works") {
  ControlProblem problem = minimum_cost_problem();
  problem.prevalence_cap = 0.1;
  for (const MPCMethod method : methods) {
    CAPTURE(method);
    KoopmanMPC mpc(ring_epidemic(6), problem, {.method = method});
    const MPCStep& step = mpc.step(Vector::Constant(6, 0.5));
    CHECK(step.status == MPCStatus::infeasible);
    CHECK_FALSE(step.feasible);
    CHECK(max_difference(step.input, Vector::Ones(6)) < 1e-9);
    CHECK(mpc.step(Vector::Constant(6, 0.15)).status == MPCStatus::optimal);
    mpc.set_budget(-1);
    CHECK(mpc.step(Vector::Constant(6, 0.01)).status == MPCStatus::infeasible);
    CHECK(step.input.isZero(0));
  }
}

TEST_CASE("The input is exactly zero once the outbreak has ended") {
  for (const MPCMethod method : methods) {
    for (const ControlProblem& problem : {minimum_cost_problem(), budget_problem({.budget = 3})}) {
      KoopmanMPC mpc(ring_epidemic(6), problem, {.method = method});
      CHECK(mpc.step(Vector::Constant(6, 0.5)).input.sum() > 1);
      const MPCStep& step = mpc.step(Vector::Zero(6));
      CHECK(step.status == MPCStatus::optimal);
      CHECK(step.inputs.isZero(0));
    }
  }
}

TEST_CASE("A step that is cut short returns a feasible input") {
  const Index n = 8;
  const Vector state = random_state(n, 5);
  ControlProblem problem = minimum_cost_problem({.state_linear = 20.0});
  problem.budget = 2.5;
  problem.input_change_upper = 0.6;
  problem.constraints = {{.input = Matrix::Identity(2, n).colwise().sum(), .lower = 1.1}};
  for (const MPCMethod method : methods) {
    for (const MPCOptions& options : {MPCOptions{.max_iterations = 1, .method = method},
                                      MPCOptions{.time_limit = 1e-12, .method = method}}) {
      const MPCStep step = KoopmanMPC(ring_epidemic(n), problem, options).step(state);
      CHECK(to_string(step.status) == (options.max_iterations ? "iteration_limit" : "time_limit"));
      CHECK(step.iterations == options.max_iterations.value_or(0));
      CHECK(step.feasible);
      CHECK(step.input.minCoeff() >= 0);
      CHECK(step.input.maxCoeff() <= 0.6);
      CHECK(step.input.sum() <= 2.5 + 1e-12);
      CHECK(step.input.head(2).sum() >= 1.1 - 1e-6);
    }
  }
}

TEST_CASE("A model that predicts NaN never gives a NaN input") {
  // x_next = sqrt(x - u), so an input above x is beyond the model.
  Smooth model{{1, 1, 1}};
  model.advance = [](const VectorView& x, const VectorView& u, VectorRef z_next, VectorRef x_next) {
    x_next[0] = z_next[0] = std::sqrt(x[0] - u[0]);
  };
  model.pull_back = [](const VectorView& x, const VectorView& u, const VectorView& by_z_next,
                       const VectorView& by_x_next, VectorRef by_x, VectorRef by_u) {
    by_x[0] = (by_z_next[0] + by_x_next[0]) / (2 * std::sqrt(x[0] - u[0]));
    by_u[0] = -by_x[0];
  };
  const ControlProblem problem{.horizon = 1,
                               .cost = {.state = {1.0}},
                               .reference = vector_of({0.1}),
                               .input_lower = 0.0,
                               .input_upper = 5.0};
  for (const MPCMethod method : methods) {
    KoopmanMPC mpc(model, problem, {.method = method});
    const MPCStep& step = mpc.step(vector_of({-1}));
    CHECK(step.status == MPCStatus::numerical_failure);
    CHECK_FALSE(step.feasible);
    CHECK((step.input[0] >= 0 && step.input[0] <= 5));
    CHECK_FALSE(step.states.hasNaN());
    CHECK(mpc.step(vector_of({1})).input[0] == Approx(0.99));
  }
}

TEST_CASE("A bilinear motor tracks its reference within the output limits") {
  // Korda and Mezic's motor, by Euler steps of 0.01 s.
  Opaque motor{2, 1, 2};
  motor.advance = [](const VectorView& x, const VectorView& u, VectorRef z_next, VectorRef x_next) {
    z_next[0] = x[0] + 0.01 * (19.10828025 - 39.3153 * x[0] - 32.2293 * x[1] * u[0]);
    z_next[1] = x[1] + 0.01 * (-3.333333333 - 1.6599 * x[1] + 22.9478 * x[0] * u[0]);
    x_next = z_next;
  };
  const Index horizon = 20;
  KoopmanMPC mpc(motor, {.horizon = horizon,
                         .cost = {.state = {vector_of({0, 1})}, .input = {0.01}},
                         .input_lower = -1.0,
                         .input_upper = 1.0,
                         .state_lower = vector_of({-infinity, -0.4}),
                         .state_upper = vector_of({infinity, 0.4})});
  Vector state = vector_of({-0.1, 0.1});
  Matrix reference = Matrix::Zero(2, horizon + 1);
  for (Index period = 0; period < 160; ++period) {
    CAPTURE(period);
    for (Index k = 0; k <= horizon; ++k) {
      reference(1, k) = 0.5 * std::cos(std::numbers::pi * static_cast<double>(period + k) / 150);
    }
    mpc.set_reference(reference);
    const MPCStep& step = mpc.step(state);
    REQUIRE(to_string(step.status) == "optimal");
    state = roll_out(motor, state, step.input).col(1);
    REQUIRE(std::abs(state[1]) <= 0.4 + 1e-6);
    if (period > 20) {
      REQUIRE(state[1] == Approx(std::clamp(reference(1, 1), -0.4, 0.4)).margin(0.02));
    }
  }
}

TEST_CASE("A large network is controlled without a dense matrix", "[slow]") {
  // One matrix of inputs by inputs would take 720 GB.
  const Index n = 100'000;
  ControlProblem problem = budget_problem({.budget = 0.5 * n});
  problem.cost.state.quadratic = 1.0;
  problem.prevalence_cap = 0.35;
  const Vector state = random_state(n, 6);
  const MPCStep step = KoopmanMPC(ring_epidemic(n), problem, {.max_iterations = 2}).step(state);
  CHECK(step.feasible);
  CHECK(step.input.sum() <= 0.5 * n * (1 + 1e-12));
  const Matrix uniform = roll_out(ring_epidemic(n), state, Matrix::Constant(n, 3, 0.5));
  CHECK(step.states.col(3).sum() < 0.9 * uniform.col(3).sum());
  CHECK_THROWS_AS(KoopmanMPC(ring_epidemic(n), problem, {.method = MPCMethod::gauss_newton}),
                  TooLarge);
}

}  // namespace kmpc::nonlinear_mpc_test
