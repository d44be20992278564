#pragma once

#include <algorithm>
#include <concepts>
#include <memory>
#include <type_traits>
#include <utility>

#include "kmpc/control/detail/answer_check.hpp"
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
  /// What is left of a step's limits, for the built-in solver's next solve alone.
  virtual void limit_next(Index iterations, double seconds) = 0;
  [[nodiscard]] virtual bool is_built_in() const = 0;
  virtual void setup(const QPProblem& problem) = 0;
  virtual void update(const QPProblem& problem) = 0;
  /// Takes new matrices and vectors of the same sizes, and keeps the warm start if the solver can.
  virtual void update_matrices(const QPProblem& problem) = 0;
  virtual const QPResult& solve() = 0;
};

using AnySolver = Cloned<SolverInterface>;

template <class Solver>
inline constexpr bool is_active_set = false;
template <class Real>
inline constexpr bool is_active_set<ActiveSetQP<Real>> = true;

template <class Real>
void as_active_set(const ActiveSetQP<Real>& solver);

/// A class that inherits the member from the built-in solver may do more in its own `setup`.
template <class Solver>
concept UpdatesMatrices =
    is_active_set<Solver> ||
    (requires(Solver& solver, const QPProblem& problem) { solver.update_matrices(problem); } &&
     !requires(Solver& solver) { as_active_set(solver); });

/// A planner wants a solver for each of its QPs. If the solver cannot be copied, the clones share
/// it and take turns: an update after another's turn sets up anew, so it needs the whole problem.
template <QPSolver Solver>
class ErasedSolver final : public SolverInterface {
 public:
  explicit ErasedSolver(Solver&& solver) : held_(std::make_shared<Held>(std::move(solver))) {}

  [[nodiscard]] SolverInterface* clone() const override {
    ErasedSolver copy = *this;
    if constexpr (std::copy_constructible<Solver>) {
      copy.held_ = std::make_shared<Held>(*held_);
    }
    return new ErasedSolver(std::move(copy));
  }
  void limit([[maybe_unused]] const MPCOptions& limits) override {
    if constexpr (is_active_set<Solver>) {
      ActiveSetOptions options = held_->solver.options();
      if (limits.max_iterations) {
        options.max_iterations = limits.max_iterations;
      }
      options.time_limit = std::min(options.time_limit, limits.time_limit);
      held_->solver = Solver(options);
    }
  }
  void limit_next([[maybe_unused]] Index iterations, [[maybe_unused]] double seconds) override {
    if constexpr (is_active_set<Solver>) {
      held_->solver.limit_next(iterations, seconds);
    }
  }
  [[nodiscard]] bool is_built_in() const override { return is_active_set<Solver>; }
  void setup(const QPProblem& problem) override {
    ++held_->turn;
    held_->solver.setup(problem);
    turn_ = held_->turn;
    note_matrices(problem);
  }
  void update(const QPProblem& problem) override {
    if (turn_ == held_->turn) {
      held_->solver.update(problem);
      if constexpr (!is_active_set<Solver>) {
        check_.set_vectors(problem);
      }
    } else {
      setup(problem);
    }
  }
  void update_matrices(const QPProblem& problem) override {
    if constexpr (UpdatesMatrices<Solver>) {
      if (turn_ == held_->turn) {
        held_->solver.update_matrices(problem);
        note_matrices(problem);
        return;
      }
    }
    setup(problem);
  }
  const QPResult& solve() override {
    if constexpr (is_active_set<Solver>) {
      return held_->solver.solve();
    } else if constexpr (std::is_same_v<decltype(held_->solver.solve()), const QPResult&>) {
      const QPResult& answer = held_->solver.solve();
      return refuses(answer) ? result_ : answer;
    } else {
      refuses(result_ = held_->solver.solve());
      return result_;
    }
  }

 private:
  void note_matrices([[maybe_unused]] const QPProblem& problem) {
    if constexpr (!is_active_set<Solver>) {
      check_.set_matrices(problem);
      result_.x.resize(problem.gradient.size());
    }
  }

  /// Puts a failure in `result_` if the answer is called optimal and is not.
  bool refuses(const QPResult& answer) {
    if (answer.status != QPStatus::optimal || check_.accepts(answer)) {
      return false;
    }
    result_.status = QPStatus::numerical_failure;
    result_.x = answer.x;
    result_.iterations = answer.iterations;
    return true;
  }

  struct Held {
    explicit Held(Solver&& given) : solver(std::move(given)) {}
    Solver solver;
    Index turn = 0;
  };

  std::shared_ptr<Held> held_;
  Index turn_ = -1;
  /// The built-in solver checks its own answers.
  std::conditional_t<is_active_set<Solver>, std::false_type, AnswerCheck<>> check_;
  /// For a result that was returned by value, or refused.
  QPResult result_;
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
  return AnySolver(new ErasedSolver<Solver>(std::move(solver)));
}
KMPC_PRECOMPILED(AnySolver erase_solver(ActiveSetQP<>));

template <class Solver>
AnySolver default_solver() {
  return erase_solver(Solver());
}
KMPC_PRECOMPILED(AnySolver default_solver<ActiveSetQP<>>());

}  // namespace kmpc::detail
