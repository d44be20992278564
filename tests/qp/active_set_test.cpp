#include "kmpc/qp/active_set.hpp"

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "../../benchmarks/qp/paper_problems.hpp"
#include "conditions.hpp"
#include "planted.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::active_set_test {

using namespace testing;

static_assert(QPSolver<ActiveSetQP<>>);

QPProblem small_problem() {
  return {.hessian = Matrix{{2, 1}, {1, 2}},
          .gradient = Vector{{-8, 1}},
          .lower = Vector::Zero(2),
          .rows = Matrix{{1, 1}},
          .row_upper = Vector::Ones(1)};
}

QPProblem coupled_problem(Index n, RandomStream& random) {
  return qp_suite::with_state_rows(qp_suite::minimum_cost_qp(n, random), 10, random);
}

TEST_CASE("QP multipliers are positive on upper limits and negative on lower ones") {
  const QPResult result = solve_qp(small_problem());
  CHECK(max_difference(result.x, Vector{{1, 0}}) < 1e-14);
  CHECK(max_difference(result.row_multipliers, Vector::Constant(1, 6)) < 1e-13);
  CHECK(max_difference(result.bound_multipliers, Vector{{0, -8}}) < 1e-13);
  CHECK(result.objective == Approx(-7));
  CHECK(result.ray.isZero(0));
}

TEST_CASE("Empty QP fields mean no curvature and no limits") {
  CHECK(solve_qp({.gradient = Vector::Zero(2)}).status == QPStatus::optimal);
  CHECK(solve_qp({.gradient = Vector::Ones(2)}).status == QPStatus::unbounded);
  CHECK(solve_qp({.gradient = Vector::Ones(2), .lower = Vector::Ones(2)}).objective == 2);
  CHECK(solve_qp({.gradient = Vector::Ones(2), .lower = Vector::Constant(2, -1e20)}).status ==
        QPStatus::unbounded);
}

TEST_CASE("Crossed QP limits are infeasible unless only rounding crossed them") {
  QPProblem problem = small_problem();
  for (const double lower : {0.31, infinity}) {
    problem.lower[0] = lower;
    problem.upper = Vector{{lower < infinity ? 0.3 : infinity, 1}};
    const QPResult result = solve_qp(problem);
    CHECK(result.status == QPStatus::infeasible);
    CHECK(result.x.allFinite());
  }
  problem.lower[0] = std::nextafter(0.3, 1);
  problem.upper[0] = 0.3;
  check_optimal(problem, solve_qp(problem));
}

TEST_CASE("A Hessian with negative curvature is not convex") {
  const auto status = [](const Matrix& hessian, const Vector& gradient) {
    const Vector ones = Vector::Ones(gradient.size());
    return solve_qp({.hessian = hessian, .gradient = gradient, .lower = -ones, .upper = ones})
        .status;
  };
  const Matrix nearly{{1, 1 + 1e-7}, {1 + 1e-7, 1}};
  for (const Matrix& hessian : {Matrix{{1, 0}, {0, -1e-9}}, Matrix{{1, 2}, {2, 1}},
                                Matrix{{0, 1}, {1, 0}}, Matrix{{1e9, 1}, {1, 1e-10}}, nearly}) {
    CHECK(status(hessian, Vector::Zero(2)) == QPStatus::not_convex);
  }
  // Rounded data is accepted at a local minimum, and rounding errors anywhere.
  CHECK(status(nearly, Vector{{5, 0}}) == QPStatus::optimal);
  CHECK(status(Matrix{{1, 0, 1e-17}, {0, 1e-17, 3e-17}, {1e-17, 3e-17, 1e-17}}, Vector::Ones(3)) ==
        QPStatus::optimal);
  CHECK(solve_qp({.hessian = nearly, .gradient = Vector::Ones(2)}, {.convexity_tolerance = 0})
            .status == QPStatus::not_convex);
}

TEST_CASE("QP limits on effort are reported and the next solve carries on") {
  RandomStream random(1);
  const QPProblem problem = coupled_problem(40, random);
  CHECK(solve_qp(problem, {.time_limit = 1e-300}).status == QPStatus::time_limit);
  ActiveSetQP<> solver({.max_iterations = 8});
  solver.setup(problem);
  QPResult result = solver.solve();
  CHECK(result.status == QPStatus::iteration_limit);
  CHECK(result.iterations == 8);
  CHECK(result.primal_residual == Approx(StackedQP(problem).violation(result.x)));
  for (int call = 0; call < 50 && result.status != QPStatus::optimal; ++call) {
    result = solver.solve();
  }
  check_optimal(problem, result);
}

TEST_CASE("A warm start saves iterations and can be turned off") {
  RandomStream random(2);
  const QPProblem problem = coupled_problem(40, random);
  ActiveSetQP<> warm;
  ActiveSetQP<> cold({.warm_start = false});
  warm.setup(problem);
  cold.setup(problem);
  const QPResult first = warm.solve();
  CHECK(first.iterations > 10);
  CHECK(warm.solve().iterations <= 2);
  for (int call = 0; call < 2; ++call) {
    const QPResult& again = cold.solve();
    CHECK(again.iterations == first.iterations);
    CHECK(again.x == first.x);
  }
}

TEST_CASE("New matrices of any structure are taken without allocating") {
  for (std::uint64_t seed = 0; seed < 150; ++seed) {
    RandomStream random(seed, 6);
    const Index n = 1 + random.below(seed % 10 == 0 ? 80 : 10);
    const Index m = random.below(n + 4);
    ActiveSetQP<> solver;
    solver.setup({.gradient = Vector::Zero(n), .rows = Matrix::Zero(m, n)});
    for (int step = 0; step < 4; ++step) {
      CAPTURE(seed, step);
      const QPProblem problem = plant_optimum(random_matrices(n, m, random), random).problem;
      const QPResult* result = nullptr;
      const std::size_t allocations = count_allocations([&] {
        solver.update_matrices(problem);
        result = &solver.solve();
      });
      REQUIRE((allocations == 0 || !can_count_allocations()));
      check_optimal(problem, *result);
    }
  }
}

TEST_CASE("New matrices and a spent allowance keep the warm start") {
  RandomStream random(2);
  QPProblem problem = coupled_problem(40, random);
  ActiveSetQP<> solver({.max_iterations = 500});
  CHECK_THROWS_WITH(solver.update_matrices(problem), mentions("call setup first"));
  solver.setup(problem);
  solver.limit_next(3, infinity);
  CHECK(solver.solve().iterations == 3);
  REQUIRE(solver.solve().iterations > 10);
  CHECK_THROWS_WITH(solver.update_matrices(small_problem()), mentions("gradient"));
  problem.hessian *= 1.0001;
  problem.rows *= 1.0001;
  solver.update_matrices(problem);
  solver.limit_next(0, 1);
  CHECK(solver.solve().status == QPStatus::iteration_limit);
  solver.limit_next(10, -1);
  CHECK(solver.solve().status == QPStatus::time_limit);
  const QPResult& result = solver.solve();
  check_optimal(problem, result);
  CHECK(result.iterations <= 2);

  ActiveSetQP<> strict({.max_iterations = 2});
  strict.setup(problem);
  strict.limit_next(100, infinity);
  CHECK(strict.solve().iterations == 2);
}

TEST_CASE("One QP solver takes problems of any size in turn") {
  ActiveSetQP<> solver;
  RandomStream random(3);
  for (int round = 0; round < 200; ++round) {
    const Index n = 1 + random.below(14);
    const QPProblem problem =
        plant_optimum(random_matrices(n, random.below(9), random), random).problem;
    solver.setup(problem);
    const QPResult& result = solver.solve();
    check_optimal(problem, result);
    REQUIRE(result.x == solve_qp(problem).x);
  }
}

TEST_CASE("QP updates and solves allocate nothing even in a copy", "[slow]") {
  RandomStream random(4);
  const QPProblem budget = qp_suite::budget_lp(3, 100, random);
  const QPProblem cost = qp_suite::minimum_cost_qp(300, random);
  for (const QPProblem& problem :
       {budget, qp_suite::with_budgets(cost, 3, 0.3), qp_suite::with_state_rows(cost, 3, random),
        qp_suite::with_state_rows(budget, 3, random)}) {
    std::vector<QPProblem> steps(4, problem);
    steps[1].gradient += 0.1 * qp_suite::normal_vector(300, random);
    steps[2].row_upper[0] = -1e4;
    steps[3].lower.resize(0);
    steps[3].row_upper.resize(0);
    steps[3].gradient[0] = 1;
    ActiveSetQP<> original;
    original.setup(problem);
    ActiveSetQP<> solver = original;
    std::vector<QPStatus> statuses(steps.size());
    const std::size_t allocations = count_allocations([&] {
      for (std::size_t i = 0; i < steps.size(); ++i) {
        solver.update(steps[i]);
        statuses[i] = solver.solve().status;
      }
      solver.setup(problem);
    });
    if (testing::can_count_allocations()) {
      CHECK(allocations == 0);
    }
    const QPStatus last = problem.hessian.size() > 0 ? QPStatus::optimal : QPStatus::unbounded;
    CHECK(statuses ==
          std::vector{QPStatus::optimal, QPStatus::optimal, QPStatus::infeasible, last});
  }
}

// A second instantiation of the solver is slow to compile with sanitizers, and shows them nothing
// new.
#ifndef __SANITIZE_ADDRESS__
TEST_CASE("The QP solver works in extended precision") {
  RandomStream random(5);
  for (int round = 0; round < 50; ++round) {
    const QPProblem problem =
        plant_optimum(random_matrices(9, random.below(9), random), random).problem;
    check_optimal(problem, solve_qp<long double>(problem));
  }
}
#endif

TEST_CASE("Bad QP input names the field and the rule") {
  const auto rejects = [](void (*spoil)(QPProblem&), const char* text) {
    QPProblem problem = small_problem();
    spoil(problem);
    CHECK_THROWS_WITH(solve_qp(problem), mentions(text));
  };
  rejects([](QPProblem& p) { p.gradient.resize(0); }, "gradient is empty");
  rejects([](QPProblem& p) { p.gradient[1] = infinity; }, "gradient[1] is infinite");
  rejects([](QPProblem& p) { p.hessian = Matrix::Zero(2, 3); }, "hessian is 2 x 3");
  rejects([](QPProblem& p) { p.hessian(1, 0) = std::nan(""); }, "hessian(1, 0) is NaN");
  rejects([](QPProblem& p) { p.hessian(1, 0) = 0; }, "must be symmetric");
  rejects([](QPProblem& p) { p.rows = Matrix::Ones(1, 3); }, "rows is 1 x 3");
  rejects([](QPProblem& p) { p.rows(0, 1) = infinity; }, "rows(0, 1) is infinite");
  rejects([](QPProblem& p) { p.lower[0] = std::nan(""); }, "lower[0] is NaN");
  rejects([](QPProblem& p) { p.row_lower = Vector::Zero(2); }, "row_lower has 2 entries");
  CHECK_THROWS_WITH(ActiveSetQP<>({.feasibility_tolerance = 0}), mentions("feasibility_tolerance"));
  CHECK_THROWS_WITH(ActiveSetQP<>({.max_iterations = 0}), mentions("max_iterations is 0"));
  CHECK_THROWS_WITH(ActiveSetQP<>({.time_limit = -1}), mentions("time_limit is -1"));
  CHECK_THROWS_AS(solve_qp({.gradient = Vector::Zero(3'000'000)}), TooLarge);
}

TEST_CASE("A rejected QP leaves the solver in a known state") {
  ActiveSetQP<> solver;
  CHECK_THROWS_WITH(solver.solve(), mentions("call setup first"));
  CHECK_THROWS_WITH(solver.update(small_problem()), mentions("call setup first"));
  solver.setup(small_problem());
  QPProblem bad = small_problem();
  bad.gradient.setZero();
  bad.row_upper[0] = std::nan("");
  CHECK_THROWS_AS(solver.update(bad), InvalidArgument);
  check_optimal(small_problem(), solver.solve());
  CHECK_THROWS_AS(solver.setup(bad), InvalidArgument);
  CHECK_THROWS_WITH(solver.solve(), mentions("call setup first"));
}

}  // namespace kmpc::active_set_test
