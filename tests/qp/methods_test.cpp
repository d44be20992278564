// The fast methods, each on problems that it must finish alone, at every width of vector.

#include <cstdint>
#include <memory>
#include <utility>

#include "../../benchmarks/qp/paper_problems.hpp"
#include "conditions.hpp"
#include "kmpc/core/detail/vectors.hpp"
#include "kmpc/qp/active_set.hpp"
#include "planted.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"
#include "support/vector_widths.hpp"

namespace kmpc::qp_methods_test {

using namespace testing;
using namespace qp_suite;

TEST_CASE("Planted QPs are solved at each width and around each multiple of a tile") {
  at_each_width([] {
    RandomStream random(1);
    for (const Index n : {1, 7, 8, 9, 16, 17, 31, 33, 64, 65}) {
      for (const Index m : {0, 3, 8, 9, 34}) {
        CAPTURE(n, m);
        const QPProblem problem = plant_optimum(random_matrices(n, m, random), random).problem;
        check_optimal(problem, solve_qp(problem));
      }
    }
  });
}

TEST_CASE("Dense rows enter in blocks whether cold or warm") {
  at_each_width([] {
    RandomStream random(2);
    for (const bool diagonal : {false, true}) {
      QPProblem problem = with_state_rows(minimum_cost_qp(150, random), 12, random);
      if (diagonal) {
        problem.hessian = Matrix(problem.hessian.diagonal().asDiagonal());
      }
      problem.row_lower = Vector::Constant(12, -infinity);
      ActiveSetQP<> solver;
      solver.setup(problem);
      for (int step = 0; step < 3; ++step) {
        CAPTURE(diagonal, step);
        const QPResult& result = solver.solve();
        check_optimal(problem, result);
        CHECK(result.row_multipliers.cwiseSign().cwiseAbs().sum() > 5);
        CHECK(result.iterations <= 15);
        problem.gradient += 0.1 * normal_vector(150, random);
        problem.row_lower[5] = problem.row_upper[5];
        solver.update(problem);
      }
    }
  });
}

TEST_CASE("A small QP takes one iteration for each limit that enters and one to finish") {
  // The rows are orthogonal in the metric of H, so none leaves again.
  const Matrix factor{{2, 1, 0, 1}, {0, 3, 1, 1}, {1, 1, 4, 1}, {1, 0, 1, 5}};
  const QPProblem problem{.hessian = factor.transpose() * factor,
                          .gradient = -factor.transpose() * Vector{{3, -2, 0.5, 4}},
                          .rows = factor,
                          .row_lower = -Vector::Ones(4),
                          .row_upper = Vector::Ones(4)};
  at_each_width([&] {
    const QPResult result = solve_qp(problem);
    CHECK(result.iterations == 4);
    CHECK(max_difference(factor * result.x, Vector{{1, -1, 0.5, 1}}) < 1e-13);
    CHECK(max_difference(result.row_multipliers, Vector{{2, -1, 0, 3}}) < 1e-13);
  });
}

TEST_CASE("A long series of warm solves of a small QP agrees with cold ones") {
  RandomStream random(3);
  QPProblem problem = with_state_rows(minimum_cost_qp(12, random), 14, random);
  problem.row_upper.array() += 0.2;
  ActiveSetQP<> solver;
  solver.setup(problem);
  for (int step = 0; step < 300; ++step) {
    CAPTURE(step);
    problem.gradient = 0.5 * problem.gradient + 2 * normal_vector(12, random);
    problem.upper[step % 12] = step % 5 == 0 ? infinity : 1;
    solver.update(problem);
    const QPResult& result = solver.solve();
    check_optimal(problem, result);
    REQUIRE(max_difference(result.x, solve_qp(problem).x) < 1e-10);
  }
}

TEST_CASE("Warm solves with more rows than variables agree with cold ones") {
  RandomStream random(6);
  QPProblem problem = with_state_rows(minimum_cost_qp(70, random), 90, random);
  problem.row_upper.array() += 1;
  ActiveSetQP<> solver;
  solver.setup(problem);
  for (int step = 0; step < 6; ++step) {
    CAPTURE(step);
    const QPResult& result = solver.solve();
    check_optimal(problem, result);
    CHECK(result.row_multipliers.maxCoeff() > 0);
    CHECK(max_difference(result.x, solve_qp(problem).x) < 1e-10);
    problem.gradient += 0.2 * normal_vector(70, random);
    solver.update(problem);
  }
}

TEST_CASE("Budgets are met in one iteration whatever the last multiplier was") {
  at_each_width([] {
    for (std::uint64_t seed = 0; seed < 12; ++seed) {
      RandomStream random(seed, 5);
      // Runs and interleaved budgets, with prices of either sign or none, and many ties.
      QPProblem problem = budget_lp(3, 21, random);
      for (Index j = 0; j < 63; ++j) {
        problem.rows.col(j).setZero();
        problem.rows(seed % 2 == 0 ? j / 21 : j % 3, j) = small_integer(random, 2);
      }
      if (seed % 3 == 0) {
        problem.hessian = Matrix(integer_matrix(63, 1, 0.7, random).cwiseAbs().col(0).asDiagonal());
      }
      ActiveSetQP<> solver;
      solver.setup(problem);
      for (int step = 0; step < 6; ++step) {
        CAPTURE(seed, step);
        if (step % 2 == 0) {
          problem.gradient = integer_matrix(63, 1, 0.9, random);
        }
        problem.row_upper = problem.rows * Vector::Constant(63, random.uniform(0.1, 0.9));
        problem.row_lower = problem.row_upper.array() - 0.5;
        solver.update(problem);
        const QPResult& result = solver.solve();
        check_optimal(problem, result);
        CHECK(result.iterations == 1);
      }
    }
  });
}

TEST_CASE("Copies of a QP solver keep the warm start and share nothing") {
  RandomStream random(4);
  const QPProblem problem = with_state_rows(minimum_cost_qp(20, random), 6, random);
  auto original = std::make_unique<ActiveSetQP<>>();
  original->setup(problem);
  REQUIRE(original->solve().iterations > 5);
  ActiveSetQP<> copy = *original;
  ActiveSetQP<> assigned;
  assigned.setup(budget_lp(2, 30, random));
  assigned = copy;
  original->setup(minimum_cost_qp(20, random));
  original.reset();
  ActiveSetQP<> moved = std::move(copy);
  for (ActiveSetQP<>* solver : {&assigned, &moved}) {
    const QPResult& result = solver->solve();
    check_optimal(problem, result);
    CHECK(result.iterations == 1);
    solver->setup(minimum_cost_qp(20, random));
  }
}

}  // namespace kmpc::qp_methods_test
