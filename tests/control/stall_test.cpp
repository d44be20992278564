#include <array>
#include <cmath>
#include <functional>

#include "control/fixtures.hpp"
#include "support/catch.hpp"

namespace kmpc::stall_test {

using namespace control_fixtures;

constexpr std::array methods{MPCMethod::gauss_newton, MPCMethod::projected_gradient};

/// One period of x_next = state_unit f(u / input_unit), with the slopes that are claimed for f.
Smooth static_map(const std::function<double(double, double)>& f,
                  const std::function<Vector(double, double)>& slopes, double state_unit = 1,
                  double input_unit = 1) {
  Smooth model{{1, 2, 1}};
  model.advance = [=](const VectorView&, const VectorView& u, VectorRef z, VectorRef x) {
    x[0] = z[0] = state_unit * f(u[0] / input_unit, u[1] / input_unit);
  };
  model.pull_back = [=](const VectorView&, const VectorView& u, const VectorView& by_z,
                        const VectorView& by_x, VectorRef by_start, VectorRef by_u) {
    by_start[0] = 0;
    by_u = slopes(u[0] / input_unit, u[1] / input_unit) *
           ((by_z[0] + by_x[0]) * state_unit / input_unit);
  };
  return model;
}

/// The least state within a box.
ControlProblem least_state(double input_unit = 1) {
  return {.horizon = 1,
          .cost = {.state = {.linear = 1.0}},
          .input_lower = -2 * input_unit,
          .input_upper = 3 * input_unit};
}

/// Its least value is 1, at (1, -0.5).
double bowl(double a, double b) { return 1 + (a - 1) * (a - 1) + 2 * (b + 0.5) * (b + 0.5); }
Vector bowl_slopes(double a, double b) { return vector_of({2 * (a - 1), 4 * (b + 0.5)}); }
Vector wrong_slopes(double a, double b) { return -bowl_slopes(a, b); }

TEST_CASE("A wrong derivative is a stall in any units, and a right one is not") {
  for (const MPCMethod method : methods) {
    for (const double state_unit : {1e-9, 1.0, 1e9}) {
      for (const double input_unit : {1e-3, 1.0, 1e3}) {
        CAPTURE(method, state_unit, input_unit);
        const auto step_with = [&](const auto& slopes) -> MPCStep {
          return KoopmanMPC(static_map(bowl, slopes, state_unit, input_unit),
                            least_state(input_unit), {.method = method})
              .step(Vector::Zero(1));
        };
        const MPCStep right = step_with(bowl_slopes);
        CHECK(to_string(right.status) == "optimal");
        CHECK(right.cost / state_unit == Approx(1).epsilon(1e-3));
        const MPCStep wrong = step_with(wrong_slopes);
        CHECK(to_string(wrong.status) == "numerical_failure");
        CHECK(wrong.feasible);
        CHECK(wrong.cost / state_unit == Approx(bowl(0, 0)));
      }
    }
  }
}

TEST_CASE("A wrong derivative is a stall without bounds too") {
  for (const double input_unit : {1.0, 1e6}) {
    for (const MPCMethod method : methods) {
      CAPTURE(method, input_unit);
      KoopmanMPC mpc(static_map(bowl, wrong_slopes, 1, input_unit), least_state(infinity),
                     {.method = method});
      CHECK(to_string(mpc.step(Vector::Zero(1)).status) == "numerical_failure");
      mpc.set_model(static_map(bowl, bowl_slopes, 1, input_unit));
      const MPCStep& step = mpc.step(Vector::Zero(1));
      CHECK(to_string(step.status) == "optimal");
      CHECK(step.cost == Approx(1).epsilon(1e-3));
    }
  }
}

TEST_CASE("A wrong derivative is a stall where the cost is exactly zero") {
  const auto lowered = [](double a, double b) { return bowl(a, b) - bowl(0, 0); };
  for (const MPCMethod method : methods) {
    KoopmanMPC mpc(static_map(lowered, wrong_slopes), least_state(), {.method = method});
    CHECK(to_string(mpc.step(Vector::Zero(1)).status) == "numerical_failure");
  }
}

TEST_CASE("A search that jams at a kink does not call its plan optimal") {
  // The floor of the valley a = 2b falls to 1 at (2, 1), but the slope never points along it.
  for (const double steepness : {3.0, 30.0, 1000.0}) {
    for (const double near_side : {1.0, 0.0}) {
      const auto wall = [=](double a, double b) {
        return a > 2 * b ? steepness : -near_side * steepness;
      };
      const auto valley = [=](double a, double b) {
        return 1 + wall(a, b) * (a - 2 * b) + (a - 2) * (a - 2) + 0.1 * (1 - near_side) * (b + 2);
      };
      const auto slopes = [=](double a, double b) {
        return vector_of({wall(a, b) + 2 * (a - 2), 0.1 * (1 - near_side) - 2 * wall(a, b)});
      };
      double least = infinity;
      for (int i = 0; i <= 1000; ++i) {
        least = std::min(least, valley(0.003 * i, 0.0015 * i));
      }
      for (const MPCMethod method : methods) {
        CAPTURE(steepness, near_side, method);
        const MPCStep step =
            KoopmanMPC(static_map(valley, slopes), least_state(), {.method = method})
                .step(Vector::Zero(1));
        CAPTURE(step.cost, least);
        CHECK(step.feasible);
        CHECK(step.cost <= valley(0, 0));
        CHECK((step.status != MPCStatus::optimal || step.cost < 1.01 * least));
      }
    }
  }
}

TEST_CASE("A stall in the search for a feasible plan is not infeasibility") {
  for (const MPCMethod method : methods) {
    const auto status = [&](const auto& slopes, double most) {
      ControlProblem problem = least_state();
      problem.state_upper = most;
      return to_string(KoopmanMPC(static_map(bowl, slopes), problem, {.method = method})
                           .step(Vector::Zero(1))
                           .status);
    };
    CAPTURE(method);
    CHECK(status(bowl_slopes, 1.2) == "optimal");
    CHECK(status(bowl_slopes, 0.5) == "infeasible");
    CHECK(status(wrong_slopes, 1.2) == "numerical_failure");
  }
}

TEST_CASE("Bounds that stand for none do not stall a search") {
  for (const MPCMethod method : methods) {
    const MPCStep step =
        KoopmanMPC(static_map(bowl, bowl_slopes), least_state(1e20), {.method = method})
            .step(Vector::Zero(1));
    CHECK(to_string(step.status) == "optimal");
    CHECK(step.cost == Approx(1).epsilon(1e-3));
  }
}

TEST_CASE("A cost that has fallen to its rounding error is no stall") {
  // A pressure settles at its reference, which it holds without input.
  constexpr double ambient = 101'325;
  Opaque plant{1, 1, 1};
  plant.advance = [](const VectorView& x, const VectorView& u, VectorRef z, VectorRef next) {
    next[0] = z[0] = ambient + 0.5 * (x[0] - ambient) + std::sin(u[0]);
  };
  for (const MPCMethod method : methods) {
    KoopmanMPC mpc(plant, {.cost = {.state = {1.0}}, .reference = vector_of({ambient})},
                   {.method = method});
    Vector state = vector_of({ambient + 1});
    for (int period = 0; period < 8; ++period) {
      CAPTURE(method, period);
      const MPCStep& step = mpc.step(state);
      CHECK(to_string(step.status) == "optimal");
      state = step.states.col(1);
    }
    CHECK(state[0] == Approx(ambient).margin(1e-6).epsilon(0));
  }
}

TEST_CASE("An optimal nonlinear plan meets the KKT conditions") {
  constexpr Index n = 6;
  constexpr double budget = 2;
  const Smooth model = ring_epidemic(n);
  ControlProblem problem = minimum_cost_problem();
  problem.budget = budget;
  for (std::uint64_t seed = 0; seed < 6; ++seed) {
    RandomStream random(seed);
    const Vector state = Vector::NullaryExpr(n, [&] { return random.uniform(); });
    const auto cost = [&](const Matrix& plan) {
      const Matrix states = roll_out(model, state, plan);
      return states.squaredNorm() + 0.5 * states.sum() + 0.3 * plan.squaredNorm() +
             0.1 * plan.sum();
    };
    const MPCStep step =
        KoopmanMPC(model, problem, {.tolerance = 1e-10, .method = methods[seed % 2]}).step(state);
    CAPTURE(seed);
    REQUIRE(to_string(step.status) == "optimal");
    // The budget's multiplier lies between the benefits of inputs that can rise and that can fall.
    for (Index k = 0; k < step.inputs.cols(); ++k) {
      double least = 0;
      double most = step.inputs.col(k).sum() < budget - 1e-9 ? 0 : infinity;
      for (Index i = 0; i < n; ++i) {
        Matrix nudge = Matrix::Zero(n, step.inputs.cols());
        nudge(i, k) = 1e-6;
        const double benefit = (cost(step.inputs - nudge) - cost(step.inputs + nudge)) / 2e-6;
        least = step.inputs(i, k) < 1 - 1e-9 ? std::max(least, benefit) : least;
        most = step.inputs(i, k) > 1e-9 ? std::min(most, benefit) : most;
      }
      CHECK(least <= most + 1e-3);
    }
  }
}

/// Plans within no time limit of its own.
struct Patient : ActiveSetQP<> {};

TEST_CASE("Whole doses that ran out of time are not called infeasible") {
  // Half a dose meets the limits, and neither none nor a whole one does.
  const ControlProblem problem{.horizon = 1,
                               .input_lower = 0.0,
                               .input_upper = 1.0,
                               .state_lower = 0.4,
                               .state_upper = 0.6,
                               .whole = true};
  for (const double seconds : {infinity, 1e-12}) {
    KoopmanMPC mpc(diagonal_model(0, Vector::Ones(1)), problem, {.time_limit = seconds}, Patient{});
    CHECK(to_string(mpc.step(Vector::Zero(1)).status) ==
          (seconds < infinity ? "time_limit" : "infeasible"));
  }
}

TEST_CASE("A user's solver does not cost a rationed plan its starts") {
  const Smooth model = ring_epidemic(10);
  const ControlProblem problem = budget_problem({.budget = 4});
  double own = 0;
  double built_in = 0;
  for (std::uint64_t seed = 0; seed < 10; ++seed) {
    RandomStream random(seed);
    const Vector state = Vector::NullaryExpr(10, [&] { return random.uniform(); });
    own += KoopmanMPC(model, problem, {}, Patient{}).step(state).cost;
    built_in += KoopmanMPC(model, problem).step(state).cost;
  }
  CHECK(own == Approx(built_in).epsilon(1e-4));
}

}  // namespace kmpc::stall_test
