#pragma once

#include <algorithm>
#include <type_traits>
#include <utility>

#include "kmpc/control/detail/cloned.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/qp/active_set.hpp"
#include "kmpc/qp/solver.hpp"

namespace kmpc::detail {

/// A QPSolver with its type erased, so that the planners are compiled once for all solvers.
class SolverInterface {
 public:
  virtual ~SolverInterface() = default;
  [[nodiscard]] virtual SolverInterface* clone() const = 0;
  /// The built-in solver takes on the controller's limits. The concept cannot tell another.
  virtual void limit(const MPCOptions& limits) = 0;
  virtual void setup(const QPProblem& problem) = 0;
  virtual void update(const QPProblem& problem) = 0;
  virtual const QPResult& solve() = 0;
};

using AnySolver = Cloned<SolverInterface>;

template <class Solver>
void impose_limits(Solver& /*solver*/, const MPCOptions& /*limits*/) {}

template <class Real>
void impose_limits(ActiveSetQP<Real>& solver, const MPCOptions& limits) {
  ActiveSetOptions options = solver.options();
  if (limits.max_iterations) {
    options.max_iterations = limits.max_iterations;
  }
  options.time_limit = std::min(options.time_limit, limits.time_limit);
  solver = ActiveSetQP<Real>(options);
}

template <QPSolver Solver>
class ErasedSolver final : public SolverInterface {
 public:
  explicit ErasedSolver(Solver&& solver) : solver_(std::move(solver)) {}

  [[nodiscard]] SolverInterface* clone() const override { return new ErasedSolver(*this); }
  void limit(const MPCOptions& limits) override { impose_limits(solver_, limits); }
  void setup(const QPProblem& problem) override { solver_.setup(problem); }
  void update(const QPProblem& problem) override { solver_.update(problem); }
  const QPResult& solve() override {
    if constexpr (std::is_same_v<decltype(solver_.solve()), const QPResult&>) {
      return solver_.solve();
    } else {
      return result_ = solver_.solve();
    }
  }

 private:
  Solver solver_;
  /// For a solver that returns its result by value.
  QPResult result_;
};

template <class Solver>
AnySolver erase_solver(Solver solver) {
  return AnySolver(new ErasedSolver<Solver>(std::move(solver)));
}
KMPC_PRECOMPILED(AnySolver erase_solver(ActiveSetQP<>));

template <class Solver>
AnySolver default_solver() {
  return erase_solver(Solver());
}
KMPC_PRECOMPILED(AnySolver default_solver<ActiveSetQP<>>());

}  // namespace kmpc::detail
