#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/dual_method.hpp"
#include "kmpc/qp/detail/ray_search.hpp"
#include "kmpc/qp/detail/scaling.hpp"

namespace kmpc::detail::qp {

/// Solves any convex problem. A definite one goes straight to the dual method. Any other becomes a
/// sequence of definite ones, each with a small proximal term centred on the last solution, which
/// converges to a solution of the problem itself.
template <class Real>
class GeneralMethod {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    dual_.lay_out(arena, state);
    equilibration_.lay_out(arena, state);
    ray_search_.lay_out(arena, state);
    arena.place(state.n, term_.weights, term_.centre, direction_, work_);
    arena.place(state.constraints, activity_, rates_, lower_, upper_);
  }

  /// Whether it has replaced the state's units since `forget`.
  bool has_rescaled() const { return term_.enabled || equilibration_.is_under_way(); }

  /// Drops the factors and the units of earlier solves.
  void forget() {
    dual_.invalidate();
    equilibration_.forget();
    term_.enabled = is_retrying_ = false;
    size_ = curvature_ = 0;
  }

  /// Starts from the state's iterate, and afresh with other proximal weights if that fails.
  /// If it `resumes` a solve that was cut off, it keeps that one's proximal term and factors.
  QPStatus solve(State<Real>& state, Verifier<Real>& verifier, bool resumes) {
    QPStatus status = QPStatus::numerical_failure;
    if (state.hessian.is_definite() && !has_rescaled()) {
      measure_extent(state);
      state.x.set_zero();
      status = dual_.solve(state, term_, verifier);
      if (status == QPStatus::optimal && !accept(state, verifier)) {
        status = QPStatus::numerical_failure;
      }
    } else {
      status = iterate(state, verifier, first_weight, resumes);
    }
    for (const double weight : {1e-4, 1e-9, 1.0}) {
      if (status == QPStatus::numerical_failure) {
        status = retry(state, verifier, weight);
      }
    }
    if (state.conditioning.is_buried() &&
        (status == QPStatus::optimal ? !dual_.determines_x(state)
                                     : status == QPStatus::unbounded)) {
      return state.effort.exhausted() ? state.effort.limit() : QPStatus::numerical_failure;
    }
    return status;
  }

  /// The proof of `unbounded`.
  const Column<Real>& ray() const { return ray_search_.ray(); }

 private:
  /// Proximal weights, relative to the problem's typical curvature.
  static constexpr double first_weight = 1e-6;
  static constexpr double least_weight = 1e-13;
  static constexpr double widening = 0.01;
  static constexpr int rounds_per_weight = 8;
  static constexpr int most_rounds = 80;

  /// Starts afresh, with the rows widened by part of their tolerance. That gives room to a feasible
  /// set that rounding has made empty or too thin to find.
  QPStatus retry(State<Real>& state, Verifier<Real>& verifier, Real weight) {
    forget();
    is_retrying_ = true;
    state.restart();
    lower_.copy_from(state.lower);
    upper_.copy_from(state.upper);
    for (Index k = state.n; k < state.constraints; ++k) {
      state.lower[k] -= widening * state.tolerance(k);
      state.upper[k] += widening * state.tolerance(k);
    }
    const QPStatus status = iterate(state, verifier, weight, false);
    state.lower.exchange_with(lower_);
    state.upper.exchange_with(upper_);
    return status == QPStatus::optimal && !verifier.is_optimal(state) ? QPStatus::numerical_failure
                                                                      : status;
  }

  /// The proximal-point method. A search for a ray follows if x runs away or is slow to settle.
  QPStatus iterate(State<Real>& state, Verifier<Real>& verifier, Real weight, bool resumes) {
    if (!prepare(state, weight, resumes)) {
      return state.effort.limit();
    }
    const Real distant = 1000 * size_;
    // A search replaces the factors, so one in each of a series of short solves would stall them.
    searched_ = searched_ && resumes;
    last_move_ = infinity;
    for (int round = resumes && is_centred_ ? 2 : 1; round <= most_rounds; ++round) {
      const QPStatus status = round > 1 && state.effort.is_overdue()
                                  ? state.effort.limit()
                                  : dual_.solve(state, term_, verifier);
      if (status != QPStatus::optimal) {
        return status;
      }
      const Real size = state.scaled_size(state.x);
      if (!searched_ && (size > distant || round == rounds_per_weight)) {
        searched_ = true;
        if (ray_search_.run(state, term_, dual_, verifier)) {
          return confirm_unbounded(state, verifier);
        }
        if (state.effort.exhausted()) {
          return state.effort.limit();
        }
      }
      for (Index j = 0; j < state.n; ++j) {
        direction_[j] = state.x[j] - term_.centre[j];
      }
      if (has_settled(state) && accept(state, verifier)) {
        return status;
      }
      term_.centre.copy_from(state.x);
      is_centred_ = true;
      if (round == 1) {
        continue;  // The first centre need not be feasible, so its step says nothing.
      }
      const Real step = state.scaled_size(direction_);
      if ((round > 2 * rounds_per_weight && step <= 4 * epsilon * size) || size > 1e30 * distant) {
        break;
      }
      add_scaled(extrapolation(state), direction_.data(), term_.centre.data(), state.n);
      if (size > 100 * size_) {
        set_size(state, size);  // The guess was too small, which made the weights too large.
        set_weights(state, weight_);
      } else if (round % rounds_per_weight == 0 && weight_ > least_weight) {
        set_weights(state, weight_ / 30);
      }
    }
    return QPStatus::numerical_failure;
  }

  /// Chooses units and weights, unless the last ones still fit, and the first centre. Fails if the
  /// time is up.
  bool prepare(State<Real>& state, Real weight, bool resumes) {
    const auto similar = [](Real a, Real b) { return a < 100 * b && b < 100 * a; };
    bool fits = size_ > 0 && equilibration_.still_fits(state);
    if (fits && !resumes) {
      const Real size = equilibration_.typical_size(state);
      fits = similar(size, size_) &&
             similar(equilibration_.typical_curvature(state, size), curvature_);
    }
    if (!fits) {
      size_ = 0;
      if (!equilibration_.apply(state)) {
        return false;
      }
      set_size(state, equilibration_.typical_size(state));
      set_weights(state, weight);
    } else if (weight_ != weight && !resumes) {
      set_weights(state, weight);
    }
    measure_extent(state);
    if (fits && resumes) {
      return true;
    }
    is_centred_ = false;
    // Starting on a huge limit that stands for none could lead to a solution out there.
    const Real distant = 1e4 * size_;
    for (Index k = 0; k < state.constraints; ++k) {
      if (state.side[k] != 0 &&
          std::abs(state.limit(k, state.side[k])) > distant * state.scale[k]) {
        state.side[k] = 0;
      }
    }
    if (!(state.scaled_size(state.x) <= distant) || !is_finite(state.x)) {
      state.x.set_zero();
      state.y.set_zero();
    }
    term_.centre.copy_from(state.x);
    return true;
  }

  /// A high guess, since a low one could make a rounding error in a limit pass for a conflict.
  void measure_extent(State<Real>& state) {
    state.extent = equilibration_.typical_size(state, 0.75);
  }

  /// With a graded H the residual is small long before x is right. So the steps must become small
  /// too, or stop shrinking at a size that rounding explains.
  bool has_settled(const State<Real>& state) {
    if (!state.conditioning.is_graded()) {
      return true;
    }
    const Real move = state.hessian.reach(direction_);
    const bool shrinks = move < last_move_;
    last_move_ = move;
    return move <= (shrinks ? 1e-7 : 1e-5) * state.hessian.reach(state.x) ||
           state.scaled_size(direction_) <= 1e-12 * size_;
  }

  void set_size(const State<Real>& state, Real size) {
    size_ = size;
    curvature_ = equilibration_.typical_curvature(state, size);
  }

  void set_weights(const State<Real>& state, Real weight) {
    weight_ = weight;
    // A weight that outweighs the curvature makes the steps short long before x is right. Only a
    // fresh attempt may need one, and never with a graded H.
    const Conditioning<Real>& conditioning = state.conditioning;
    const bool capped = conditioning.is_graded() || (conditioning.is_regular() && !is_retrying_);
    for (Index j = 0; j < state.n; ++j) {
      const Real own = state.hessian.diagonal()[j];
      const Real most = capped && own > 0 ? 1e-3 * conditioning.least_curvature() * own : infinity;
      term_.weights[j] = std::min(weight * curvature_ / state.scale[j] / state.scale[j], most) +
                         2 * state.hessian.convexifying_shift() * own;
    }
    term_.enabled = true;
    dual_.invalidate();
  }

  /// Verifies the iterate, first with x exactly within its bounds, which might break a row.
  bool accept(State<Real>& state, Verifier<Real>& verifier) {
    work_.copy_from(state.x);
    for (Index j = 0; j < state.n; ++j) {
      state.x[j] = clip(state.x[j], state.lower[j], state.upper[j]);
    }
    if (verifier.is_optimal(state)) {
      return true;
    }
    // Where the cost has no slope at all, only exact zeros pass a relative test.
    const Real size = std::max(size_, state.scaled_size(state.x));
    rates_.copy_from(state.y);
    for (Index k = 0; k < state.constraints; ++k) {
      if (std::abs(state.y[k]) * state.scale[k] < 1e-14 * curvature_ * size) {
        state.y[k] = 0;
      }
      if (k < state.n && std::abs(state.x[k]) < 1e-14 * size * state.scale[k]) {
        state.x[k] = clip(Real{0}, state.lower[k], state.upper[k]);
      }
    }
    if (verifier.is_optimal(state)) {
      return true;
    }
    state.x.copy_from(work_);
    state.y.copy_from(rates_);
    return verifier.is_optimal(state);
  }

  /// Far along a ray, rounding could hide a violation. So look for a feasible point of ordinary
  /// size, by solving without the gradient.
  QPStatus confirm_unbounded(State<Real>& state, Verifier<Real>& verifier) {
    state.restart();
    set_weights(state, 1);
    term_.centre.copy_from(state.x);
    work_.set_zero();
    state.gradient.exchange_with(work_);
    const QPStatus status = dual_.solve(state, term_, verifier);
    state.gradient.exchange_with(work_);
    if (status != QPStatus::optimal) {
      return status;
    }
    state.y.set_zero();
    return verifier.is_feasible(state) ? QPStatus::unbounded : QPStatus::numerical_failure;
  }

  /// How many more of the last step lower the cost and stay feasible. Where the cost is nearly
  /// flat, this saves a long series of equal steps.
  Real extrapolation(const State<Real>& state) {
    state.hessian.multiply(direction_, work_);
    // The last solve left the slope -direction' weights direction, which has no cancellation.
    Real descent = 0;
    for (Index j = 0; j < state.n; ++j) {
      descent += term_.weights[j] * direction_[j] * direction_[j];
    }
    const Real curvature = dot(direction_.data(), work_.data(), state.n);
    Real steps = curvature > 0 ? descent / curvature : infinity;
    const Real noise =
        1e-9 * state.scaled_size(direction_) + 16 * epsilon * state.scaled_size(state.x);
    state.normals.multiply(state.x, activity_);
    state.normals.multiply(direction_, rates_);
    bool limited = false;
    for (Index k = 0; k < state.constraints; ++k) {
      if (std::abs(rates_[k]) > noise * state.scale[k]) {
        const Real room = (state.limit(k, rates_[k] > 0 ? 1 : -1) - activity_[k]) / rates_[k];
        steps = std::min(steps, state.side[k] == 0 ? room : 0);
        limited = limited || std::isfinite(room);
      }
    }
    // With no limit ahead and no curvature beyond rounding, there is nowhere to stop.
    const Real reach = state.hessian.reach(direction_);
    const bool curved = curvature > 1e-12 * (descent / weight_ + reach * reach);
    return steps > 1 && (limited || curved) ? steps : 0;
  }

  DualMethod<Real> dual_;
  Equilibration<Real> equilibration_;
  RaySearch<Real> ray_search_;
  ProximalTerm<Real> term_;
  Column<Real> direction_;
  Column<Real> work_;
  Column<Real> activity_;
  Column<Real> rates_;
  Column<Real> lower_;
  Column<Real> upper_;
  /// The problem's typical scaled size and curvature; zero until it is equilibrated.
  Real size_ = 0;
  Real curvature_ = 0;
  Real weight_ = 0;
  Real last_move_ = 0;
  bool searched_ = false;
  bool is_retrying_ = false;
  /// Whether the centre is the solution of a round.
  bool is_centred_ = false;
};

}  // namespace kmpc::detail::qp
