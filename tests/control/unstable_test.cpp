#include <array>
#include <cmath>

#include "control/optimality.hpp"
#include "support/catch.hpp"

namespace kmpc::unstable_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::mentions;
using testing::normal_matrix;

double relative_difference(const Matrix& found, const Matrix& expected) {
  return max_difference(found, expected) / expected.cwiseAbs().maxCoeff();
}

/// Spectral radii from 0.5 to 3, and horizons up to 500.
Regulator drawn(std::uint64_t seed, RandomStream& random) {
  constexpr std::array<Index, 6> horizons{2, 12, 30, 70, 200, 500};
  return random_regulator(0.5 + 2.5 * random.uniform(), horizons[seed % horizons.size()], random);
}

/// With limits that cut into the plan without them.
Regulator limited(Regulator given, const MPCStep& free, RandomStream& random) {
  const Index kind = random.below(3);
  if (kind != 0) {
    given.most_input = (0.8 + 0.2 * random.uniform()) * free.inputs.cwiseAbs().rowwise().maxCoeff();
  }
  if (kind != 1) {
    const Matrix sizes = free.states.rightCols(given.horizon).cwiseAbs();
    given.most_state = 2 * sizes.rowwise().maxCoeff();
    given.most_state[0] *= 0.4 + 0.1 * random.uniform();
  }
  return given;
}

MPCStep first_step(const Regulator& given, const MPCOptions& options = {}) {
  return KoopmanMPC(given.model(), given.problem(), options).step(given.start);
}

void check_random_plants(std::uint64_t first_seed, std::uint64_t seeds) {
  std::uint64_t checked = 0;
  for (std::uint64_t seed = first_seed; seed < first_seed + seeds; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed);
    const Regulator given = drawn(seed, random);
    const MPCStep free = first_step(given);
    CHECK(to_string(free.status) == "optimal");
    CHECK(relative_difference(free.inputs, riccati_plan(given)) < 1e-6);

    const Regulator tight = limited(given, free, random);
    const MPCStep step = first_step(tight);
    // The limits may leave no way to hold the plant, and the reference then has no digits left.
    if (step.feasible && step.cost < 1e6 * free.cost) {
      CHECK(to_string(step.status) == "optimal");
      CHECK(optimality_error(tight, step) < 1e-6);
      CHECK(step.cost >= free.cost * (1 - 1e-9));
      ++checked;
    }
  }
  CHECK(checked > seeds / 2);
}

TEST_CASE("Plans for random plants meet the uncondensed optimality conditions") {
  check_random_plants(0, 12);
}

TEST_CASE("Plans for many more random plants meet them too", "[slow]") {
  check_random_plants(12, 120);
}

TEST_CASE("A change of units changes no plan") {
  for (std::uint64_t seed = 0; seed < 24; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 1);
    Regulator given = random_regulator(0.5 + 2.5 * random.uniform(), 3 + random.below(30), random);
    given = limited(given, first_step(given), random);
    const auto units = [&](Index size) -> Vector {
      return Vector::NullaryExpr(size, [&] { return std::pow(10, 18 * random.uniform() - 9); });
    };
    const Matrix x = units(given.b.rows()).asDiagonal();
    const Matrix u = units(given.b.cols()).asDiagonal();
    const Matrix per_x = x.diagonal().cwiseInverse().asDiagonal();
    const Matrix per_u = u.diagonal().cwiseInverse().asDiagonal();
    const double money = units(1)[0];
    const MPCStep scaled = first_step(
        {x * given.a * per_x, x * given.b * per_u, money * per_x * given.q * per_x,
         money * per_u * given.r * per_u, x * given.start, given.horizon,
         u.diagonal().cwiseProduct(given.most_input), x.diagonal().cwiseProduct(given.most_state)});
    const MPCStep step = first_step(given);
    CHECK(to_string(scaled.status) == to_string(step.status));
    if (step.feasible) {
      CHECK(relative_difference(per_u * scaled.inputs, step.inputs) < 1e-6);
      CHECK(scaled.cost / money == Approx(step.cost).epsilon(1e-6));
    }
  }
}

TEST_CASE("A looser limit never raises the cost of a linear model") {
  for (std::uint64_t seed = 0; seed < 16; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 2);
    Regulator given = random_regulator(0.5 + 2.5 * random.uniform(), 3 + random.below(30), random);
    given = limited(given, first_step(given), random);
    double last = infinity;
    for (const double factor : {1.0, 1.01, 1.2, 1e3, 1e17}) {
      (random.below(2) == 0 ? given.most_input : given.most_state) *= factor;
      const MPCStep step = first_step(given);
      const double cost = step.feasible ? step.cost : infinity;
      CHECK(cost <= last * (1 + 1e-9));
      last = cost;
    }
  }
}

TEST_CASE("An unstable scalar plant gets the gain of the Riccati equation") {
  for (const Index horizon : {33, 40, 2000}) {
    Regulator given = scalar(1.5, horizon);
    CHECK(first_step(given).input[0] == Approx(-scalar_gain(1.5)).epsilon(1e-9));
    given.most_input[0] = 2;
    given.most_state[0] = 5;
    CHECK(first_step(given).input[0] == Approx(-scalar_gain(1.5)).epsilon(1e-9));
  }
}

TEST_CASE("The condensed QP of an unstable plant is there, and is never falsely optimal") {
  for (const Index horizon : {8, 15, 21, 30}) {
    CAPTURE(horizon);
    const Regulator given = scalar(2, horizon);
    KoopmanMPC mpc(given.model(), given.problem());
    mpc.step(Vector{{3}});
    const QPProblem& qp = mpc.qp();
    const double input = mpc.step(given.start).input[0];
    CHECK(input == Approx(-scalar_gain(2)).epsilon(1e-5));
    const QPResult result = solve_qp(qp);
    CHECK(result.x.size() == horizon);
    CHECK((result.status == QPStatus::optimal || horizon > 8));
    CHECK((result.status != QPStatus::optimal || std::abs(result.x[0] - input) < 1e-3));
  }
  const Regulator far = scalar(3, 1000);
  CHECK_THROWS_WITH(KoopmanMPC(far.model(), far.problem()).qp(), mentions("overflow"));
}

TEST_CASE("A plant that is beyond saving gets the full input, and leaves the other loop alone") {
  const Matrix identity = Matrix::Identity(2, 2);
  const Regulator both{Vector{{1.5, 0.9}}.asDiagonal(),
                       identity,
                       identity,
                       identity,
                       Vector{{4, 1}},
                       30,
                       Vector{{1, 1}},
                       Vector::Constant(2, infinity)};
  const MPCStep step = first_step(both);
  CHECK(to_string(step.status) == "optimal");
  CHECK(step.inputs.row(0).maxCoeff() == -1);
  CHECK(step.input[1] == Approx(-scalar_gain(0.9)).epsilon(1e-6));
}

TEST_CASE("A chain of integrators is planned exactly over a long horizon") {
  const Matrix identity = Matrix::Identity(3, 3);
  const Regulator chain{Matrix{{1, 1, 0}, {0, 1, 1}, {0, 0, 1}},
                        identity.col(2),
                        identity,
                        Matrix{{1}},
                        Vector{{1, 0, 0}},
                        150,
                        Vector{{infinity}},
                        Vector::Constant(3, infinity)};
  CHECK(relative_difference(first_step(chain).inputs, riccati_plan(chain)) < 1e-8);
}

TEST_CASE("A condensed form that is demanded is right, or does not claim to be") {
  for (const double a : {1.2, 1.5, 3.0}) {
    for (const Index horizon : {5, 20, 40, 80}) {
      CAPTURE(a, horizon);
      ControlProblem problem = scalar(1, horizon).problem();
      problem.input_lower = -5.0;
      problem.input_upper = 5.0;
      const auto step = [&](QPForm form) {
        return MPCStep(
            KoopmanMPC(diagonal_model(a, Vector{{1}}), problem, {.form = form}).step(Vector{{1}}));
      };
      const MPCStep condensed = step(QPForm::condensed);
      CHECK((condensed.status == MPCStatus::optimal
                 ? condensed.cost == Approx(step(QPForm::stagewise).cost)
                 : std::pow(a, horizon) > 1e3));
    }
  }
}

TEST_CASE("A nonlinear search is exact on an unstable linear plant in disguise") {
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 4);
    Regulator given = random_regulator(1.2 + random.uniform(), 50 + random.below(60), random);
    given = limited(given, first_step(given), random);
    const MPCStep exact = first_step(given);
    const MPCStep step = KoopmanMPC(disguised(given.model()), given.problem()).step(given.start);
    if (exact.feasible && exact.states.norm() < 1e3) {
      CHECK(to_string(step.status) == "optimal");
      CHECK(relative_difference(step.inputs, exact.inputs) < 1e-6);
    }
    CHECK((exact.feasible || !step.feasible));
  }
}

/// The angle from upright and its rate, under a torque, in periods of 0.05 s.
Opaque pendulum() {
  Opaque model{2, 1, 2};
  model.advance = [](const VectorView& x, const VectorView& u, VectorRef z, VectorRef next) {
    next[1] = z[1] = x[1] + 0.05 * (9.81 * std::sin(x[0]) + u[0]);
    next[0] = z[0] = x[0] + 0.05 * z[1];
  };
  return model;
}

TEST_CASE("A pendulum stays up at any horizon") {
  const Opaque model = pendulum();
  double first_cost = 0;
  for (const Index horizon : {40, 70, 300}) {
    CAPTURE(horizon);
    KoopmanMPC mpc(model, {.horizon = horizon,
                           .cost = {.state = {Vector{{10, 1}}}, .input = {0.1}},
                           .input_lower = -6.0,
                           .input_upper = 6.0});
    Vector state{{0.5, 0}};
    for (Index period = 0; period < (horizon > 100 ? 3 : 50); ++period) {
      const MPCStep& step = mpc.step(state);
      REQUIRE(to_string(step.status) == "optimal");
      CHECK(step.states.col(horizon).norm() < 0.05);
      if (period == 0) {
        first_cost = first_cost > 0 ? first_cost : step.cost;
        CHECK(step.cost == Approx(first_cost).epsilon(1e-3));
      }
      state = step.states.col(1);
    }
  }
}

TEST_CASE("A pendulum stays up although no step finishes") {
  for (const Index horizon : {40, 70}) {
    CAPTURE(horizon);
    KoopmanMPC mpc(pendulum(),
                   {.horizon = horizon,
                    .cost = {.state = {Vector{{10, 1}}}, .input = {0.1}},
                    .input_lower = -6.0,
                    .input_upper = 6.0},
                   {.time_limit = 1e-9});
    RandomStream random(1);
    Vector state{{0.4, 0}};
    for (Index period = 0; period < 60; ++period) {
      const MPCStep& step = mpc.step(state);
      REQUIRE(to_string(step.status) == "time_limit");
      REQUIRE(step.states.row(0).cwiseAbs().maxCoeff() < 0.5);
      state = step.states.col(1) + 0.003 * normal_matrix(2, 1, random);
    }
    CHECK(state.norm() < 0.1);
  }
}

}  // namespace kmpc::unstable_test
