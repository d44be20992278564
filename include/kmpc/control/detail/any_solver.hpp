#pragma once

#include <algorithm>
#include <concepts>
#include <memory>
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
  [[nodiscard]] virtual bool is_built_in() const = 0;
  virtual void setup(const QPProblem& problem) = 0;
  virtual void update(const QPProblem& problem) = 0;
  virtual const QPResult& solve() = 0;
};

using AnySolver = Cloned<SolverInterface>;

template <class Solver>
inline constexpr bool is_active_set = false;
template <class Real>
inline constexpr bool is_active_set<ActiveSetQP<Real>> = true;

template <QPSolver Solver>
class ErasedSolver final : public SolverInterface {
 public:
  explicit ErasedSolver(Solver&& solver) : solver_(std::move(solver)) {}

  [[nodiscard]] SolverInterface* clone() const override { return new ErasedSolver(*this); }
  void limit([[maybe_unused]] const MPCOptions& limits) override {
    if constexpr (is_active_set<Solver>) {
      ActiveSetOptions options = solver_.options();
      if (limits.max_iterations) {
        options.max_iterations = limits.max_iterations;
      }
      options.time_limit = std::min(options.time_limit, limits.time_limit);
      solver_ = Solver(options);
    }
  }
  [[nodiscard]] bool is_built_in() const override { return is_active_set<Solver>; }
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

/// Stands in for a solver that cannot be copied, where a planner wants one for each of its QPs.
/// They take turns: an update after another's turn sets up anew, so it needs the whole problem.
template <QPSolver Solver>
class SharedSolver {
 public:
  explicit SharedSolver(Solver&& solver) : shared_(std::make_shared<Shared>(std::move(solver))) {}

  void setup(const QPProblem& problem) {
    ++shared_->turn;
    shared_->solver.setup(problem);
    turn_ = shared_->turn;
  }
  void update(const QPProblem& problem) {
    if (turn_ == shared_->turn) {
      shared_->solver.update(problem);
    } else {
      setup(problem);
    }
  }
  decltype(auto) solve() { return shared_->solver.solve(); }

 private:
  struct Shared {
    explicit Shared(Solver&& only) : solver(std::move(only)) {}
    Solver solver;
    Index turn = 0;
  };

  std::shared_ptr<Shared> shared_;
  Index turn_ = -1;
};

/// A member that keeps two controllers from sharing a solver. The compiler's refusal has its name.
struct TheQPSolverCannotBeCopied {
  std::unique_ptr<char> only_moves{};
};
template <class Solver>
using SolverOwnership =
    std::conditional_t<std::copy_constructible<Solver>, std::true_type, TheQPSolverCannotBeCopied>;

template <class Solver>
AnySolver erase_solver(Solver solver) {
  using Held = std::conditional_t<std::copy_constructible<Solver>, Solver, SharedSolver<Solver>>;
  return AnySolver(new ErasedSolver<Held>(Held(std::move(solver))));
}
KMPC_PRECOMPILED(AnySolver erase_solver(ActiveSetQP<>));

template <class Solver>
AnySolver default_solver() {
  return erase_solver(Solver());
}
KMPC_PRECOMPILED(AnySolver default_solver<ActiveSetQP<>>());

}  // namespace kmpc::detail
