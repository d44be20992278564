#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/dual_method.hpp"

namespace kmpc::detail::qp {

/// Looks for a direction in which the cost falls without end. With every finite limit moved to
/// zero, the feasible points are the directions that never meet a limit. One proximal step from the
/// origin finds the steepest, and steps without the gradient then remove its curved part.
template <class Real>
class RaySearch {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    arena.place(state.n, x_, centre_, weights_, gradient_, ray_);
    arena.place(state.constraints, y_, lower_, upper_, side_);
  }

  /// Leaves the state and the term as it found them.
  bool run(State<Real>& state, ProximalTerm<Real>& term, DualMethod<Real>& dual,
           Verifier<Real>& verifier) {
    bool can_fall = false;
    for (Index j = 0; j < state.n; ++j) {
      const Real slope = state.gradient[j];
      can_fall = can_fall || (slope != 0 && !std::isfinite(state.limit(j, slope > 0 ? -1 : 1)));
    }
    if (!can_fall) {
      return false;
    }
    side_.copy_from(state.side);
    for (Index k = 0; k < state.constraints; ++k) {
      lower_[k] = std::isfinite(state.lower[k]) ? 0 : state.lower[k];
      upper_[k] = std::isfinite(state.upper[k]) ? 0 : state.upper[k];
    }
    for (Column<Real>* vector : {&x_, &y_, &centre_, &gradient_}) {
      vector->set_zero();
    }
    // The curved part dies fast only where the weights are far below H.
    for (Index j = 0; j < state.n; ++j) {
      const Real low = 4 * state.hessian.convexifying_shift() * state.hessian.diagonal()[j];
      weights_[j] = low > 0 ? clip<Real>(100 * low, 1e-6 * term.weights[j] + low, term.weights[j])
                            : term.weights[j];
    }
    exchange(state, term, dual);
    const bool found = search(state, term, dual, verifier);
    exchange(state, term, dual);
    return found;
  }

  const Column<Real>& ray() const { return ray_; }

 private:
  static constexpr int most_rounds = 20;

  void exchange(State<Real>& state, ProximalTerm<Real>& term, DualMethod<Real>& dual) {
    dual.invalidate();
    term.weights.exchange_with(weights_);
    state.lower.exchange_with(lower_);
    state.upper.exchange_with(upper_);
    state.x.exchange_with(x_);
    state.y.exchange_with(y_);
    term.centre.exchange_with(centre_);
    state.side.exchange_with(side_);
  }

  bool search(State<Real>& state, ProximalTerm<Real>& term, DualMethod<Real>& dual,
              Verifier<Real>& verifier) {
    QPStatus status = dual.solve(state, term, verifier);
    const Real first_size = state.scaled_size(state.x);
    for (int round = 0; round < most_rounds && status == QPStatus::optimal; ++round) {
      const Real size = state.scaled_size(state.x);
      if (size <= 1e-10 * first_size) {
        break;
      }
      // Entries that should be zero hold rounding errors, or a curved part that is dying away.
      for (const double cut : {0.0, 1e-14, 1e-10}) {
        for (Index j = 0; j < state.n; ++j) {
          ray_[j] = std::abs(state.x[j]) > cut * size * state.scale[j] ? state.x[j] / size : 0;
        }
        if (verifier.is_descent_ray(state, ray_)) {
          return true;
        }
      }
      term.centre.copy_from(state.x);
      state.gradient.exchange_with(gradient_);
      status = dual.solve(state, term, verifier);
      state.gradient.exchange_with(gradient_);
    }
    return false;
  }

  Column<Real> x_;
  Column<Real> y_;
  Column<Real> lower_;
  Column<Real> upper_;
  Column<Real> centre_;
  Column<Real> weights_;
  Column<Real> gradient_;
  Column<Real> ray_;
  Column<Real> side_;
};

}  // namespace kmpc::detail::qp
