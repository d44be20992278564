#pragma once

#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstdint>
#include <limits>
#include <utility>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/qp/active_set_options.hpp"
#include "kmpc/qp/detail/block_pivoting.hpp"
#include "kmpc/qp/detail/general_method.hpp"
#include "kmpc/qp/detail/range_method.hpp"
#include "kmpc/qp/solver.hpp"

namespace kmpc {

/// A dense active-set solver for any convex QP; a QPSolver. Only `setup` allocates. Optimal,
/// infeasible and unbounded are each verified before they are reported.
///
/// `Real` is the precision of the factorisations and iterates. `long double` is several times
/// slower, and helps with badly conditioned problems. Problems and results are always double.
template <std::floating_point Real = double>
class ActiveSetQP {
  static_assert(sizeof(Real) >= sizeof(double), "ActiveSetQP needs double or long double");

 public:
  ActiveSetQP() = default;

  explicit ActiveSetQP(const ActiveSetOptions& options) {
    detail::require_positive("feasibility_tolerance", options.feasibility_tolerance);
    detail::require_positive("optimality_tolerance", options.optimality_tolerance);
    detail::require_fraction("convexity_tolerance", options.convexity_tolerance);
    detail::require_at_least("max_iterations", options.max_iterations.value_or(1), 1);
    detail::require(options.time_limit > 0, detail::field("time_limit"), " is ", options.time_limit,
                    ", but must be positive");
    state_.options = options;
  }

  const ActiveSetOptions& options() const { return state_.options; }

  /// Copies a new problem, in the memory of the last if the sizes agree. The next solve is cold.
  /// Throws InvalidArgument for wrong sizes, NaN, infinite coefficients or an asymmetric H, and the
  /// solver then has no problem.
  void setup(const QPProblem& problem);

  /// Takes the gradient and the limits of `problem`. If it throws, the solver keeps the old ones.
  void update(const QPProblem& problem);

  /// Takes all of `problem`, which has the sizes of the last, and keeps the active set as a warm
  /// start. It factors H, as `setup` does. If the sizes are wrong, the solver keeps the old
  /// problem. If it throws for another reason, the solver may have none.
  void update_matrices(const QPProblem& problem);

  /// Holds the next solve alone to these limits, where they are below those of the options. With
  /// none left of either, that solve returns at once and keeps the warm start.
  void limit_next(Index iterations, double seconds) { next_ = {iterations, seconds}; }

  /// The result lasts until the next `setup` or `solve`. Its x is finite whatever the status.
  const QPResult& solve();

 private:
  using Curvature = detail::qp::Curvature;

  enum class Method : std::uint8_t { pivoting, range, general };

  struct Allowance {
    Index iterations = std::numeric_limits<Index>::max();
    double seconds = infinity;
  };

  [[gnu::noinline]] void lay_out() {
    state_.lay_out(arena_);
    verifier_.lay_out(arena_, state_);
    inverse_.lay_out(arena_, state_);
    block_pivoting_.lay_out(arena_, state_);
    range_method_.lay_out(arena_, state_, inverse_);
    general_method_.lay_out(arena_, state_);
    arena_.place(state_.n, loose_variables_);
  }

  void resume(const char* call) {
    detail::require(ready_ && arena_.is_allocated(), call, " needs a problem: call setup first");
    arena_.claim([this] { lay_out(); });
  }

  /// Needs the vectors of the arena to be zero, apart from the iterate.
  [[gnu::noinline]] void take(const QPProblem& problem) {
    ready_ = false;
    state_.assign(problem);
    detail::qp::scale_by_curvature(state_);
    general_method_.forget();
    range_method_.forget();
    block_pivoting_.reset(state_);
    inverse_.reset(state_);
    state_.conditioning.measure(state_.hessian, inverse_.scratch());
    state_.effort = {};
    method_ = Method::pivoting;
    if (inverse_.is_small(state_) &&
        (!state_.hessian.is_diagonal() || block_pivoting_.has_other_rows())) {
      inverse_.prepare(state_);
    }
    ready_ = true;
  }

  void start_cold() {
    if (general_method_.has_rescaled()) {
      detail::qp::scale_by_curvature(state_);
    }
    state_.restart();
    block_pivoting_.forget();
    range_method_.forget();
    general_method_.forget();
  }

  QPStatus find_status() {
    const Curvature curvature = state_.hessian.curvature();
    if (curvature == Curvature::indefinite) {
      return QPStatus::not_convex;
    }
    if (state_.has_closed_limits && has_crossed_limits()) {
      state_.restart();
      return QPStatus::infeasible;
    }
    if (state_.effort.is_spent()) {
      return state_.effort.limit();
    }
    const QPStatus status = run_methods();
    if (curvature == Curvature::nearly_convex &&
        (status == QPStatus::optimal ? !is_local_minimum()
                                     : status == QPStatus::numerical_failure)) {
      return state_.effort.exhausted() ? state_.effort.limit() : QPStatus::not_convex;
    }
    return status;
  }

  /// The fast methods may give up, and each leaves its active set to the next. A solve that was cut
  /// off is resumed by the method that it had reached, since an earlier one would undo that work.
  QPStatus run_methods() {
    const bool resumes_general = method_ == Method::general;
    if (state_.conditioning.is_buried()) {
      method_ = Method::general;
    }
    while (method_ != Method::general) {
      if (method_ == Method::pivoting ? pivot_blocks() : solve_in_range()) {
        return QPStatus::optimal;
      }
      if (state_.effort.exhausted()) {
        return state_.effort.limit();
      }
    }
    return general_method_.solve(state_, verifier_, resumes_general);
  }

  /// This and the next return whether they solved the problem, and otherwise name the next method.
  bool pivot_blocks() {
    if (warm_ && block_pivoting_.has_other_rows() &&
        detail::qp::magnitude(state_.side.data() + state_.first_row, state_.rows()) > 0) {
      inverse_.include_rows();
    }
    // The rows of a small problem enter faster one at a time.
    const bool with_rows = !(inverse_.is_small(state_) && inverse_.is_ready());
    if (!block_pivoting_.solve(state_, &inverse_, warm_, with_rows)) {
      return hand_over(Method::range);
    }
    if (accept_candidate()) {
      return true;
    }
    if (block_pivoting_.used_inverse()) {
      inverse_.doubt();
      if (block_pivoting_.solve(state_, nullptr, true, with_rows) && accept_candidate()) {
        return true;
      }
    }
    return hand_over(Method::general);
  }

  bool solve_in_range() {
    if (inverse_.has_rows(state_) && inverse_.is_usable(state_) &&
        range_method_.solve(state_, inverse_, warm_ || state_.effort.iterations() > 0)) {
      if (accept_candidate()) {
        return true;
      }
      inverse_.doubt();
    }
    return hand_over(Method::general);
  }

  bool hand_over(Method next) {
    method_ = state_.effort.exhausted() ? method_ : next;
    return false;
  }

  bool accept_candidate() { return verifier_.is_optimal(state_) && verifier_.is_tight(state_); }

  /// Limits that cross by no more than rounding become an equality.
  bool has_crossed_limits() {
    for (Index k = 0; k < state_.constraints; ++k) {
      const Real overlap = state_.lower[k] - state_.upper[k];
      if (!(overlap <= 0)) {
        // Limits that should both be zero are rounded differences of numbers that we cannot see.
        const Real size = std::abs(state_.upper[k]);
        const Real rounding = 4 * detail::qp::epsilon * std::max<Real>(size, 1);
        if (!(overlap < 0.01 * state_.tolerance_at(size) + rounding)) {
          return true;
        }
        state_.lower[k] = state_.upper[k];
      }
    }
    return false;
  }

  /// Sufficient at a KKT point: H is convex on the variables that no multiplier holds on a bound.
  bool is_local_minimum() {
    loose_variables_.clear();
    for (Index j = 0; j < state_.n; ++j) {
      if (state_.y[j] == 0 && !state_.is_equality(j)) {
        loose_variables_.push_back(j);
      }
    }
    return state_.hessian.is_convex_on(loose_variables_, state_.hessian.rounding_shift,
                                       state_.effort);
  }

  void report(QPStatus status) {
    const Index n = state_.n;
    if (status != QPStatus::optimal) {
      if (!is_finite(state_.x) || !is_finite(state_.y)) {
        state_.restart();
      }
      for (Index j = 0; j < n && status != QPStatus::unbounded; ++j) {
        const Real inside = detail::qp::clip(state_.x[j], state_.lower[j], state_.upper[j]);
        state_.x[j] = std::isfinite(inside) ? inside : state_.x[j];
      }
      verifier_.is_optimal(state_);
    }
    result_.status = status;
    std::copy_n(state_.x.data(), n, result_.x.data());
    std::copy_n(state_.y.data(), n, result_.bound_multipliers.data());
    std::copy_n(state_.y.data() + state_.first_row, state_.rows(), result_.row_multipliers.data());
    if (status == QPStatus::unbounded) {
      std::copy_n(general_method_.ray().data(), n, result_.ray.data());
    } else {
      std::fill_n(result_.ray.data(), n, 0.0);
    }
    result_.objective = static_cast<double>(verifier_.objective());
    result_.primal_residual = static_cast<double>(verifier_.primal_residual());
    result_.dual_residual = static_cast<double>(verifier_.dual_residual());
    result_.iterations = state_.effort.iterations();
  }

  detail::qp::Arena arena_;
  detail::qp::State<Real> state_;
  detail::qp::Verifier<Real> verifier_;
  detail::qp::InverseHessian<Real> inverse_;
  detail::qp::BlockPivoting<Real> block_pivoting_;
  detail::qp::RangeMethod<Real> range_method_;
  detail::qp::GeneralMethod<Real> general_method_;
  detail::qp::IndexList loose_variables_;
  QPResult result_;
  Allowance next_;
  Method method_ = Method::pivoting;
  bool ready_ = false;
  bool warm_ = false;
};

template <std::floating_point Real>
void ActiveSetQP<Real>::setup(const QPProblem& problem) {
  ready_ = warm_ = false;
  state_.measure(problem);
  arena_.arrange([this] { lay_out(); });
  result_.x.resize(state_.n);
  result_.ray.resize(state_.n);
  result_.bound_multipliers.resize(state_.n);
  result_.row_multipliers.resize(state_.rows());
  take(problem);
}

template <std::floating_point Real>
void ActiveSetQP<Real>::update_matrices(const QPProblem& problem) {
  resume("update_matrices");
  state_.require_shapes(problem);
  arena_.clear_from(state_.gradient);
  take(problem);
}

template <std::floating_point Real>
void ActiveSetQP<Real>::update(const QPProblem& problem) {
  resume("update");
  state_.assign_vectors(problem);
  block_pivoting_.sort_rows(state_);
}

template <std::floating_point Real>
const QPResult& ActiveSetQP<Real>::solve() {
  resume("solve");
  const Allowance next = std::exchange(next_, {});
  const Index iterations =
      options().max_iterations.value_or(1000 + 100 * (state_.n + state_.rows()));
  state_.effort = {std::min(iterations, next.iterations),
                   next.seconds > 0 ? std::min(options().time_limit, next.seconds) : 0};
  state_.extent = 0;
  if (!warm_) {
    start_cold();
  }
  const QPStatus status = find_status();
  report(status);
  warm_ = options().warm_start && (status == QPStatus::optimal || state_.effort.exhausted());
  if (!warm_ || !state_.effort.exhausted()) {
    method_ = Method::pivoting;
  }
  return result_;
}

KMPC_PRECOMPILED(void ActiveSetQP<double>::setup(const QPProblem&));
KMPC_PRECOMPILED(void ActiveSetQP<double>::update(const QPProblem&));
KMPC_PRECOMPILED(void ActiveSetQP<double>::update_matrices(const QPProblem&));
KMPC_PRECOMPILED(const QPResult& ActiveSetQP<double>::solve());

/// Solves one problem. For a series of related ones, keep an ActiveSetQP.
template <std::floating_point Real = double>
QPResult solve_qp(const QPProblem& problem, const ActiveSetOptions& options = {}) {
  ActiveSetQP<Real> solver(options);
  solver.setup(problem);
  return solver.solve();
}

}  // namespace kmpc
