#include <Eigen/Cholesky>
#include <algorithm>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/dictionary/identity.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::own_solver_test {

using testing::max_difference;

/// Like a wrapper of a C library, it owns a handle and cannot be copied.
struct Handle {
  int* solves = nullptr;
  std::unique_ptr<ActiveSetQP<>> solver = std::make_unique<ActiveSetQP<>>();

  void setup(const QPProblem& problem) const { solver->setup(problem); }
  void update(const QPProblem& problem) const { solver->update(problem); }
  [[nodiscard]] QPResult solve() const {
    ++*solves;
    return solver->solve();
  }
};

using Linear = LinearKoopman<Identity>;
static_assert(std::copyable<KoopmanMPC<Linear>>);
static_assert(std::movable<KoopmanMPC<Linear, Handle>> &&
              !std::copy_constructible<KoopmanMPC<Linear, Handle>>);

TEST_CASE("a solver that cannot be copied plans as one that can") {
  const Linear model({}, {Matrix{{0.9}}, Matrix{{1}}, Matrix{{1}}});
  ControlProblem problem;
  problem.horizon = 4;
  problem.cost.state.quadratic = 1;
  problem.cost.input.quadratic = 0.1;
  problem.input_lower = -1;
  problem.input_upper = 1;
  problem.state_upper = 2;
  int solves = 0;
  KoopmanMPC first(model, problem, {}, Handle{&solves});
  KoopmanMPC ours = std::move(first);
  KoopmanMPC built_in(model, problem);
  // From 9 the limit cannot be met, so a second QP takes its turn with the solver.
  for (const double start : {1.0, 9.0, 0.5, -3.0, 9.0}) {
    const MPCStep& step = ours.step(Vector{{start}});
    CHECK(step.status == (start > 5 ? MPCStatus::infeasible : MPCStatus::optimal));
    CHECK(max_difference(step.inputs, built_in.step(Vector{{start}}).inputs) < 1e-7);
  }
  CHECK(solves == 7);
}

TEST_CASE("a user's solver is called for a bilinear model with a linear cost") {
  const BilinearKoopman model(Identity{},
                              {Matrix{{1.1}}, Matrix{{0}}, Matrix{{-0.8}}, Matrix{{1}}});
  ControlProblem problem;
  problem.horizon = 4;
  problem.cost.state.linear = 1;
  problem.cost.input.linear = 0.3;
  problem.input_lower = 0;
  problem.input_upper = 1;
  int solves = 0;
  KoopmanMPC ours(model, problem, {}, Handle{&solves});
  const MPCStep& step = ours.step(Vector{{1}});
  CHECK(solves > 0);
  CHECK(step.status == MPCStatus::optimal);
  CHECK(max_difference(step.inputs, KoopmanMPC(model, problem).step(Vector{{1}}).inputs) < 1e-4);
}

/// ADMM with the stopping rule and the default tolerances of OSQP.
struct Loose {
  bool gives_multipliers = true;
  QPProblem qp{};
  Matrix normals{};
  Eigen::LLT<Matrix> factor{Matrix::Identity(1, 1)};  // an empty one has unset members
  Vector levels{}, duals{};

  void setup(const QPProblem& problem) {
    const Index n = problem.gradient.size();
    qp = problem;
    qp.hessian = problem.hessian.size() > 0 ? problem.hessian : Matrix::Zero(n, n);
    normals.resize(n + qp.rows.rows(), n);
    normals << Matrix::Identity(n, n), qp.rows;
    factor.compute(qp.hessian + normals.transpose() * normals);
    levels = duals = Vector::Zero(normals.rows());
  }
  void update(const QPProblem& problem) {
    Matrix hessian = std::move(qp.hessian);
    qp = problem;
    qp.hessian = std::move(hessian);
  }
  QPResult solve() {
    const auto norm = [](const Vector& v) { return v.cwiseAbs().maxCoeff(); };
    Vector lower(levels.size());
    Vector upper(levels.size());
    lower << qp.lower, qp.row_lower;
    upper << qp.upper, qp.row_upper;
    for (int round = 0; round < 100'000; ++round) {
      const Vector x = factor.solve(normals.transpose() * (levels - duals) - qp.gradient);
      const Vector values = normals * x;
      levels = (values + duals).cwiseMax(lower).cwiseMin(upper);
      duals += values - levels;
      const Vector curve = qp.hessian * x;
      const Vector force = normals.transpose() * duals;
      if (norm(values - levels) < 1e-3 * (1 + norm(values)) &&
          norm(curve + qp.gradient + force) <
              1e-3 * (1 + std::max(norm(curve), norm(qp.gradient)))) {
        return {.status = QPStatus::optimal,
                .x = x,
                .row_multipliers = duals.tail(gives_multipliers ? qp.rows.rows() : 0)};
      }
    }
    return {.status = QPStatus::iteration_limit};
  }
};

enum class Fault : std::uint8_t { none, zeros, stale, ignores_rows };

/// Gives no multipliers, and calls every answer optimal.
struct Faulty {
  Fault fault = Fault::none;
  ActiveSetQP<> inner{};
  QPResult result{};
  bool has_answered = false;

  void setup(QPProblem problem) {
    if (fault == Fault::ignores_rows) {
      problem.rows.setZero();
      problem.row_lower = problem.row_upper = {};
    }
    inner.setup(problem);
    result = {.status = QPStatus::optimal, .x = Vector::Zero(problem.gradient.size())};
  }
  void update(const QPProblem& problem) {
    fault == Fault::ignores_rows ? setup(problem) : inner.update(problem);
  }
  const QPResult& solve() {
    if (fault != Fault::zeros && !(std::exchange(has_answered, true) && fault == Fault::stale)) {
      result.x = inner.solve().x;
    }
    return result;
  }
};

/// Position and speed, in multiples of `unit`.
Linear cart(double unit = 1, double force_unit = 1) {
  return {{},
          {Matrix{{1, 0.25}, {0, 1}}, Matrix{{0.03125}, {0.25}} * unit / force_unit,
           Matrix::Identity(2, 2)}};
}

ControlProblem parking(double unit = 1, double force_unit = 1) {
  return {.horizon = 12,
          .cost = {.state = {.quadratic = Vector(Vector{{1, 0.1}} / (unit * unit))},
                   .input = {.quadratic = 0.05 / (force_unit * force_unit)}},
          .reference = Vector{{unit, 0}},
          .input_lower = -force_unit,
          .input_upper = force_unit,
          .state_upper = Vector{{infinity, 0.5 * unit}}};
}

TEST_CASE("A wrong answer from a user's solver is not optimal in any units") {
  for (const double unit : {1e-9, 1.0, 1e9}) {
    for (const double force : {1e-9, 1.0, 1e9}) {
      for (const Fault fault : {Fault::none, Fault::zeros, Fault::stale, Fault::ignores_rows}) {
        CAPTURE(unit, force, fault);
        KoopmanMPC mpc(cart(unit, force), parking(unit, force), {}, Faulty{fault});
        const Vector state = mpc.step(Vector::Zero(2)).states.col(1);
        CHECK(to_string(mpc.step(state).status) ==
              (fault == Fault::none ? "optimal" : "numerical_failure"));
      }
    }
  }
}

TEST_CASE("Checking a user's solver allocates nothing") {
  for (const Fault fault : {Fault::none, Fault::zeros}) {
    KoopmanMPC mpc(cart(), parking(), {}, Faulty{fault});
    const Vector state = Vector::Zero(2);
    const std::size_t allocations = testing::count_allocations([&] { mpc.step(state); });
    CHECK((allocations == 0 || !testing::can_count_allocations()));
  }
}

TEST_CASE("A first-order solver with loose tolerances stays optimal all the way to rest") {
  for (int variant = 0; variant < 8; ++variant) {
    ControlProblem problem = parking();
    problem.state_penalty = 10.0;
    if ((variant & 2) != 0) {
      problem.input_lower = -infinity;
      problem.input_upper = infinity;
    }
    if ((variant & 4) != 0) {
      problem.state_upper = infinity;
    }
    KoopmanMPC mpc(cart(), problem, {}, Loose{(variant & 1) != 0});
    Vector state = Vector::Zero(2);
    for (int period = 0; period < 50; ++period) {
      CAPTURE(variant, period);
      const MPCStep& step = mpc.step(state);
      CHECK(to_string(step.status) == "optimal");
      state = step.states.col(1);
    }
  }
}

}  // namespace kmpc::own_solver_test
