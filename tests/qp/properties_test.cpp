#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <cstdint>

#include "../../benchmarks/qp/paper_problems.hpp"
#include "conditions.hpp"
#include "kmpc/qp/active_set.hpp"
#include "planted.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::qp_properties_test {

using namespace testing;

/// The least cost over every choice of held limits, or infinity if none is feasible. With finite
/// bounds, some minimiser is the only stationary point of its face.
double minimum_by_enumeration(const QPProblem& problem) {
  const StackedQP qp(problem);
  const Index n = qp.gradient.size();
  const Index count = qp.normals.rows();
  double best = infinity;
  for (Index choice = 0; choice < static_cast<Index>(std::pow(3, count)); ++choice) {
    Matrix system = Matrix::Identity(n + count, n + count);
    Vector right = Vector::Zero(n + count);
    system.topLeftCorner(n, n) = qp.hessian;
    right.head(n) = -qp.gradient;
    Index held = 0;
    for (Index k = 0, digits = choice; k < count; ++k, digits /= 3) {
      if (digits % 3 != 0) {
        ++held;
        system(n + k, n + k) = 0;
        system.row(n + k).head(n) = qp.normals.row(k);
        system.col(n + k).head(n) = qp.normals.row(k);
        right[n + k] = digits % 3 == 1 ? qp.lower[k] : qp.upper[k];
      }
    }
    if (held > n || !right.allFinite()) {
      continue;
    }
    if (const Eigen::FullPivLU<Matrix> lu(system); lu.isInvertible()) {
      const Vector x = Vector(lu.solve(right)).head(n);
      best = qp.violation(x) < 1e-9 ? std::min(best, qp.objective(x)) : best;
    }
  }
  return best;
}

/// Feasible, infeasible and feasible again, on the same matrices.
PlantedQP plant_step(const QPProblem& matrices, int step, RandomStream& random) {
  return step == 2 && matrices.rows.rows() > 0 ? plant_infeasible(matrices, 0.01, random)
                                               : plant_optimum(matrices, random);
}

TEST_CASE("The QP solver agrees with enumeration of active sets") {
  int infeasible = 0;
  for (std::uint64_t seed = 0; seed < 400; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed);
    const Index n = 1 + random.below(3);
    const Index m = random.below(4);
    QPProblem problem = random_matrices(n, m, random);
    problem.gradient = integer_matrix(n, 1, 0.9, random);
    problem.lower = -integer_matrix(n, 1, 0.7, random).cwiseAbs();
    problem.upper = integer_matrix(n, 1, 0.9, random).cwiseAbs();
    plant_limits(integer_matrix(m, 1, 0.6, random), problem.row_lower, problem.row_upper, random);
    const double best = minimum_by_enumeration(problem);
    const QPResult result = solve_qp(problem);
    if (best == infinity) {
      check_infeasible(problem, result);
      ++infeasible;
    } else {
      check_optimal(problem, result);
      REQUIRE(result.objective == Approx(best).epsilon(1e-9).margin(1e-9));
    }
  }
  CHECK(infeasible > 20);
  CHECK(infeasible < 200);
}

TEST_CASE("Warm QP solves meet the KKT conditions or prove infeasibility") {
  for (std::uint64_t seed = 0; seed < 1500; ++seed) {
    RandomStream random(seed);
    const Index most = seed % 10 == 0 ? 45 : 8;
    const Index n = 1 + random.below(most);
    const QPProblem matrices = random_matrices(n, random.below(most + n), random);
    ActiveSetQP<> solver;
    for (int step = 0; step < 4; ++step) {
      CAPTURE(seed, step);
      const PlantedQP planted = plant_step(matrices, step, random);
      step == 0 ? solver.setup(planted.problem) : solver.update(planted.problem);
      check_verdict(planted.problem, solver.solve(), planted.status);
    }
  }
}

TEST_CASE("An unbounded QP comes with a feasible point and a ray") {
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed);
    const Index n = 1 + random.below(seed % 4 == 0 ? 45 : 8);
    const QPProblem problem =
        plant_unbounded(random_matrices(n, random.below(n + 3), random), random).problem;
    check_unbounded(problem, solve_qp(problem));
  }
}

TEST_CASE("QP verdicts do not depend on the units of variables or rows or cost") {
  for (std::uint64_t seed = 0; seed < 1500; ++seed) {
    RandomStream random(seed, 1);
    const Index n = 1 + random.below(12);
    const Index m = random.below(16);
    const QPProblem matrices = random_matrices(n, m, random);
    const Units units = random_units(n, m, 3, random);
    ActiveSetQP<> solver;
    for (int step = 0; step < 4; ++step) {
      CAPTURE(seed, step);
      const PlantedQP planted = units(plant_step(matrices, step, random));
      step == 0 ? solver.setup(planted.problem) : solver.update(planted.problem);
      const QPResult& result = solver.solve();
      REQUIRE(to_string(result.status) == to_string(planted.status));
      if (planted.status == QPStatus::optimal) {
        const StackedQP qp(planted.problem);
        REQUIRE(qp.violation(result.x) <= 1e-7);
        REQUIRE(qp.objective(result.x) ==
                Approx(qp.objective(planted.x)).epsilon(1e-7).margin(1e-7 * planted.cost_unit));
      }
    }
  }
}

TEST_CASE("Badly conditioned Hessians are solved") {
  for (std::uint64_t seed = 0; seed < 200; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 2);
    const Index n = 2 + random.below(20);
    QPProblem matrices = random_matrices(n, random.below(n), random);
    Matrix factor = normal_matrix(n, n, random);
    for (Index i = 0; i < n; ++i) {
      factor.row(i) *= std::pow(10.0, -random.uniform(0, 8));
    }
    matrices.hessian = factor.transpose() * factor;
    const QPProblem problem = plant_optimum(matrices, random).problem;
    check_optimal(problem, solve_qp(problem));
  }
}

TEST_CASE("Block pivoting alone solves box QPs with few or many held bounds") {
  RandomStream random(4);
  for (const Index n : {32, 37, 70, 99}) {
    QPProblem problem = qp_suite::minimum_cost_qp(n, random);
    ActiveSetQP<> solver;
    solver.setup(problem);
    for (const double spread : {0.3, 0.4, 5.0, 0.5, 0.01}) {
      CAPTURE(n, spread);
      const Vector unconstrained = 0.5 + spread * normal_matrix(n, 1, random).array();
      problem.gradient = -problem.hessian * unconstrained;
      solver.update(problem);
      const QPResult& result = solver.solve();
      check_optimal(problem, result);
      CHECK(result.iterations <= 8);
    }
  }
}

TEST_CASE("A face's minimum meets its KKT system with or without the inverse") {
  RandomStream random(5);
  for (const Index n : {32, 45, 70}) {
    const QPProblem problem =
        qp_suite::with_state_rows(qp_suite::minimum_cost_qp(n, random), 11, random);
    detail::qp::Arena arena;
    detail::qp::State<double> state;
    detail::qp::InverseHessian<double> inverse;
    detail::qp::FaceSolver<double> face;
    detail::qp::Column<double> slope;
    state.measure(problem);
    arena.arrange([&] {
      state.lay_out(arena);
      inverse.lay_out(arena, state);
      face.lay_out(arena, state);
      arena.place(n, slope);
    });
    state.assign(problem);
    inverse.reset(state);
    state.side[3] = state.side[state.first_row + 9] = 1;
    state.side[n - 1] = -1;
    for (const bool with_inverse : {true, false}) {
      CAPTURE(n, with_inverse);
      REQUIRE(face.solve(state, with_inverse ? &inverse : nullptr, slope));
      CHECK(face.used_inverse() == with_inverse);
      face.find_slope(state, slope);
      const Vector x = Eigen::Map<Vector>(state.x.data(), n);
      CHECK(x[3] == 1);
      CHECK(x[n - 1] == 0);
      CHECK(problem.rows.row(9).dot(x) == Approx(problem.row_upper[9]).epsilon(1e-12));
      Vector force = problem.hessian * x + problem.gradient;
      CHECK(max_difference(force, Eigen::Map<Vector>(slope.data(), n)) < 1e-12);
      force += state.y[state.first_row + 9] * problem.rows.row(9).transpose();
      force[3] = force[n - 1] = 0;
      CHECK(force.isZero(1e-12));
    }
  }
}

TEST_CASE("Block pivoting agrees with the general method in far fewer iterations") {
  RandomStream random(3);
  const QPProblem cost = qp_suite::minimum_cost_qp(120, random);
  QPProblem priced = qp_suite::budget_lp(3, 40, random);
  priced.rows = priced.rows.cwiseProduct(normal_matrix(3, 120, random).cwiseAbs());
  priced.row_upper /= 2;
  QPProblem diagonal = priced;
  diagonal.hessian = Matrix(Vector::LinSpaced(120, 0, 1).asDiagonal());
  for (const QPProblem& problem : {cost, qp_suite::with_budgets(cost, 3, 0.3), priced, diagonal}) {
    const QPResult fast = solve_qp(problem);
    check_optimal(problem, fast);
    CHECK(fast.iterations <= 8);

    // A variable fixed by two rows changes nothing, but rules out block pivoting.
    const StackedQP qp(problem);
    const Index m = problem.rows.rows();
    QPProblem plain{.hessian = Matrix::Zero(121, 121),
                    .gradient = Vector::Zero(121),
                    .rows = Matrix::Zero(122 + m, 121),
                    .row_lower = Vector::Zero(122 + m),
                    .row_upper = Vector::Zero(122 + m)};
    plain.hessian.topLeftCorner(120, 120) = qp.hessian;
    plain.gradient.head(120) = qp.gradient;
    plain.rows.topLeftCorner(120 + m, 120) = qp.normals;
    plain.rows.bottomRightCorner(2, 1).setOnes();
    plain.row_lower.head(120 + m) = qp.lower;
    plain.row_upper.head(120 + m) = qp.upper;
    const QPResult slow = solve_qp(plain);
    CHECK(slow.iterations > 40);
    CHECK(max_difference(slow.x.head(120), fast.x) < 1e-8);
  }
}

}  // namespace kmpc::qp_properties_test
