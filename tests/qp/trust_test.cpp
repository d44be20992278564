// A status must be true however the problem is conditioned or scaled, or its solve is cut up.

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "../../benchmarks/qp/paper_problems.hpp"
#include "condensed.hpp"
#include "conditions.hpp"
#include "kmpc/qp/active_set.hpp"
#include "planted.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::qp_trust_test {

using namespace testing;

enum class Limits : std::uint8_t { none, bounds, hard_rows, soft_rows };

/// Holds a few inputs at bounds, whose multipliers act as prices in the recursion. The rows keep
/// each state below a little more than it reaches.
PlantedQP plant_regulator(const Regulator& regulator, Limits limits, RandomStream& random) {
  PlantedQP planted{.problem = regulator.condensed()};
  QPProblem& problem = planted.problem;
  const Index n = problem.gradient.size();
  Vector prices = Vector::Zero(n);
  for (Index j = 0; limits != Limits::none && j < n; ++j) {
    prices[j] = random.below(4) == 0 ? random.uniform(-1, 1) : 0;
  }
  planted.x = regulator.best_inputs(prices);
  if (limits != Limits::none) {
    problem.lower = (prices.array() < 0).select(planted.x, planted.x.array() - 1);
    problem.upper = (prices.array() > 0).select(planted.x, planted.x.array() + 1);
  }
  if (limits >= Limits::hard_rows) {
    problem.rows = regulator.response().forced;
    problem.row_upper = (problem.rows * planted.x).array() + 0.5;
  }
  if (limits == Limits::soft_rows) {
    problem = softened(problem, 100);
  }
  return planted;
}

TEST_CASE("A doubling plant's QP is solved at short horizons and refused at long ones") {
  for (Index horizon = 2; horizon <= 70; ++horizon) {
    CAPTURE(horizon);
    const Regulator regulator{Matrix{{2}}, Matrix{{1}}, Vector{{1}}, horizon};
    QPProblem problem = regulator.condensed();
    const QPResult result = solve_qp(problem);
    if (horizon <= 14 || result.status != QPStatus::numerical_failure) {
      REQUIRE(to_string(result.status) == "optimal");
      CHECK(max_difference(result.x, regulator.best_inputs(Vector::Zero(horizon))) < 1e-6);
    }
    // Inputs that are too weak to hold the plant all saturate, which no rounding can hide.
    problem.lower = Vector::Constant(horizon, -0.25);
    const QPResult saturated = solve_qp(problem);
    CHECK(saturated.status == QPStatus::optimal);
    CHECK(saturated.x == problem.lower);
  }
}

TEST_CASE("A condensed plant gets Riccati's inputs or no claim to an optimum") {
  int solved = 0;
  for (std::uint64_t seed = 0; seed < 120; ++seed) {
    RandomStream random(seed, 7);
    const double radius = random.uniform(0.5, seed % 3 == 0 ? 1.5 : 3);
    const Regulator regulator =
        random_regulator(radius, 2 + random.below(seed % 5 == 0 ? 80 : 25), random);
    const double growth = std::pow(radius, static_cast<double>(regulator.horizon));
    for (const Limits limits :
         {Limits::none, Limits::bounds, Limits::hard_rows, Limits::soft_rows}) {
      CAPTURE(seed, limits, growth);
      const PlantedQP planted = plant_regulator(regulator, limits, random);
      const QPResult result = solve_qp(planted.problem);
      if (growth < 1e3 || result.status == QPStatus::optimal) {
        CHECK(to_string(result.status) == "optimal");
        CHECK(max_difference(result.x.head(planted.x.size()), planted.x) <=
              1e-5 * planted.x.norm());
        ++solved;
      } else {
        CHECK((result.status == QPStatus::numerical_failure ||
               result.status == QPStatus::iteration_limit));
      }
    }
  }
  CHECK(solved > 240);
}

TEST_CASE("Soft rows do not cost a stable plant its accuracy") {
  // The rows' coefficients decay along the horizon, which gives the variables very unequal units.
  for (std::uint64_t seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 10);
    const PlantedQP planted =
        plant_regulator(random_regulator(0.5, 35, random), Limits::soft_rows, random);
    const QPResult result = solve_qp(planted.problem);
    CHECK(result.status == QPStatus::optimal);
    CHECK(max_difference(result.x.head(planted.x.size()), planted.x) < 1e-7);
  }
}

TEST_CASE("A limit in small units is not ignored") {
  for (const double unit : {1e-9, 1.0, 1e9}) {
    for (const double curvature : {0.0, 1.0}) {
      CAPTURE(unit, curvature);
      QPProblem problem{.hessian = curvature * Matrix::Identity(2, 2) / (unit * unit),
                        .gradient = Vector{{-3, -2}} / unit,
                        .lower = Vector::Constant(2, 0.3 * unit),
                        .rows = Matrix{{1, 1}},
                        .row_upper = Vector{{unit}}};
      CHECK(max_difference(solve_qp(problem).x / unit, Vector{{0.7, 0.3}}) < 1e-9);
      for (const double limit : {0.5999, 0.0}) {
        problem.row_upper[0] = limit * unit;
        CHECK(solve_qp(problem).status == QPStatus::infeasible);
      }
      problem.rows.resize(0, 0);
      problem.row_upper.resize(0);
      problem.upper = 0.9999 * problem.lower;
      CHECK(solve_qp(problem).status == QPStatus::infeasible);
    }
  }
}

/// Powers of ten up to nine either way: a different one for each, or one for all of a kind.
Units extreme_units(Index n, Index m, RandomStream& random) {
  const auto unit = [&] { return std::pow(10.0, small_integer(random, 9)); };
  const auto units = [&](Index size) -> Vector {
    return random.below(2) == 0 ? Vector(Vector::NullaryExpr(size, unit))
                                : Vector(Vector::Constant(size, unit()));
  };
  return {units(n), units(m), unit()};
}

TEST_CASE("Units from 1e-9 to 1e9 change neither the status nor the solution") {
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 8);
    const Index n = 1 + random.below(seed % 20 == 0 ? 40 : 10);
    const Index m = random.below(14);
    const QPProblem matrices = random_matrices(n, m, random);
    const PlantedQP plain = seed % 3 == 0 && m > 0 ? plant_infeasible(matrices, 0.01, random)
                            : seed % 7 == 0        ? plant_unbounded(matrices, random)
                                                   : plant_optimum(matrices, random);
    const Units units = extreme_units(n, m, random);
    const QPResult result = solve_qp(units(plain).problem);
    CHECK(to_string(result.status) == to_string(plain.status));
    if (result.status == QPStatus::optimal && plain.status == QPStatus::optimal) {
      // The minimiser need not be unique, so it is judged in the plain units.
      const StackedQP qp(plain.problem);
      const Vector x = result.x.cwiseProduct(units.variables);
      CHECK(qp.violation(x) <= 1e-7);
      CHECK(qp.objective(x) == Approx(qp.objective(plain.x)).epsilon(1e-7).margin(1e-7));
    }
  }
}

TEST_CASE("A solve that is cut off anywhere reaches the same optimum") {
  RandomStream random(9);
  const QPProblem cost = qp_suite::minimum_cost_qp(70, random);
  const QPProblem rows = qp_suite::with_state_rows(cost, 30, random);
  QPProblem many_rows = qp_suite::with_state_rows(cost, 220, random);
  many_rows.row_upper.array() += 1;
  for (QPProblem problem : {cost, rows, many_rows, softened(rows, 1)}) {
    ActiveSetQP<> solver;
    solver.setup(problem);
    for (int step = 0; step < 6; ++step) {
      CAPTURE(problem.rows.rows(), step);
      // The allowance grows, so the outcome does not depend on the speed of the machine.
      QPResult result{.status = QPStatus::time_limit};
      for (double seconds = 1e-6; result.status == QPStatus::time_limit; seconds *= 1.02) {
        solver.limit_next(1000, seconds);
        result = solver.solve();
      }
      check_optimal(problem, result);
      problem.gradient.head(70) += 0.3 * qp_suite::normal_vector(70, random);
      problem.hessian *= step % 2 == 0 ? 1 : 1.1;
      step % 2 == 0 ? solver.update(problem) : solver.update_matrices(problem);
    }
  }
}

}  // namespace kmpc::qp_trust_test
