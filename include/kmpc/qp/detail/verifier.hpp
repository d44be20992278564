#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail::qp {

/// Checks each verdict against the problem's own data, without any factorisation.
/// Every comparison is written so that NaN fails it.
template <class Real>
class Verifier {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    arena.place(state.n, curvature_, force_, excess_, magnitude_);
    arena.place(state.constraints, activity_, errors_);
  }

  /// Whether x and y meet the KKT conditions.
  [[gnu::noinline]] bool is_optimal(const State<Real>& state) {
    const bool feasible = is_feasible(state);
    return is_stationary(state) && feasible && std::isfinite(objective_);
  }

  /// Whether x is within the limits, and at the limit wherever it has a multiplier.
  [[gnu::noinline]] bool is_feasible(const State<Real>& state) {
    state.normals.multiply(state.x, activity_);
    const Real largest = measure_errors(state);
    if (largest <= state.options.feasibility_tolerance && looseness_ <= 0) {
      return true;
    }
    const Real least_size = zero_share * state.scaled_size(state.x);
    for (Index k = 0; k < state.constraints; ++k) {
      if (errors_[k] <= 0) {
        continue;
      }
      const Normal<Real> normal = state.normals[k];
      const Real terms = normal.magnitude_times(state.x.data());
      const Real size = normal.size > 0 ? std::max(terms, least_size * state.scale[k]) : 0;
      const Real error = errors_[k] - 4 * epsilon * terms;
      if (!(error <= state.tolerance_at(size) || error <= state.tolerance(k))) {
        return false;
      }
    }
    return !std::isnan(largest);
  }

  /// After `is_optimal`: whether the rows hold as tightly as the general method would hold them.
  bool is_tight(const State<Real>& state) const {
    for (Index k = state.first_row; looseness_ > 0 && k < state.constraints; ++k) {
      if (errors_[k] > cancelled * std::abs(activity_[k]) && state.normals[k].size > 0 &&
          errors_[k] > cancelled * state.normals[k].magnitude_times(state.x.data())) {
        return false;
      }
    }
    return primal_residual_ <= state.options.feasibility_tolerance;
  }

  /// Whether the multipliers of the rows combine them into one that no point within the bounds
  /// meets (Farkas). If so, completes `proof` with the multipliers of the bounds.
  bool proves_infeasible(const State<Real>& state, Column<Real>& proof) {
    combine_rows(state, proof);
    measure_rows(state, proof);
    for (Index j = 0; j < state.n; ++j) {
      proof[j] = std::abs(force_[j]) <= cancelled * magnitude_[j] ? 0 : -force_[j];
    }
    Real sum = 0;
    for (Index k = 0; k < state.constraints; ++k) {
      if (proof[k] != 0) {
        const Real limit = state.limit(k, proof[k] > 0 ? 1 : -1);
        // The proof must survive a small move of every limit.
        sum += proof[k] * limit +
               std::abs(proof[k]) * (0.01 * state.tolerance(k) + cancelled * std::abs(limit));
      }
    }
    return sum < 0;
  }

  /// Whether the cost falls along `ray` without curving up or meeting a limit.
  bool is_descent_ray(const State<Real>& state, const Column<Real>& ray) {
    state.normals.multiply(ray, activity_);
    for (Index k = 0; k < state.constraints; ++k) {
      if (std::isfinite(state.limit(k, activity_[k] > 0 ? 1 : -1)) &&
          !(std::abs(activity_[k]) <= cancelled * state.normals[k].magnitude_times(ray.data()))) {
        return false;
      }
    }
    state.hessian.multiply(ray, curvature_);
    const Real reach = state.hessian.reach(ray);
    Real slope = 0;
    for (Index j = 0; j < state.n; ++j) {
      if (!(std::abs(curvature_[j]) <= cancelled * state.hessian.root()[j] * reach)) {
        return false;
      }
      const Real term = state.gradient[j] * ray[j];
      // The test above leaves a curved entry this uncertain, so the descent must not rest on it.
      const Real root = state.hessian.root()[j];
      const Real doubt = root > 0 && term != 0 ? reach / root : std::abs(ray[j]);
      slope += term + 100 * cancelled * std::abs(state.gradient[j]) * doubt;
    }
    return slope < 0;
  }

  /// Measured by the last call of is_optimal.
  Real objective() const { return objective_; }
  Real primal_residual() const { return primal_residual_; }
  Real dual_residual() const { return dual_residual_; }

 private:
  /// A sum this far below its terms is zero.
  static constexpr double cancelled = 1e-12;

  /// Notes each constraint's violation or, if it has a multiplier, its distance from that limit.
  /// Returns the largest, or NaN if a value is not finite.
  Real measure_errors(const State<Real>& state) {
    return with_packs<Real>(
        [values = activity_.data(), errors = errors_.data(), y = state.y.data(),
         lower = state.lower.data(), upper = state.upper.data(), this,
         count = padded(state.constraints)]<class P>(const P& zero) KMPC_QP_KERNEL {
          P violation = zero;
          P largest = zero;
          P loose = zero;
          P poison = zero;
          for (Index k = 0; k < count; k += P::size) {
            const P value = P::load(values + k);
            const P multiplier = P::load(y + k);
            const P under = P::load(lower + k) - value;
            const P over = value - P::load(upper + k);
            const P error =
                multiplier.if_equal(0, under.max(over), multiplier.if_above(0, over, under).abs());
            error.store(errors + k);
            violation = violation.max(under.max(over));
            largest = largest.max(error);
            loose = loose.max(error - value.abs() * cancelled);
            poison = poison + value * 0;
          }
          primal_residual_ = violation.largest();
          looseness_ = loose.largest();
          return largest.largest() + poison.sum();
        });
  }

  /// force = A'y.
  void combine_rows(const State<Real>& state, const Column<Real>& y) {
    force_.set_zero();
    for (Index k = state.first_row; k < state.constraints; ++k) {
      if (y[k] != 0) {
        state.normals[k].add_to(y[k], force_.data());
      }
    }
  }

  /// magnitude = |A|'|y|.
  void measure_rows(const State<Real>& state, const Column<Real>& y) {
    magnitude_.set_zero();
    for (Index k = state.first_row; k < state.constraints; ++k) {
      if (y[k] != 0) {
        state.normals[k].add_magnitude_to(y[k], magnitude_.data());
      }
    }
  }

  /// Like Hessian::reach, but counting x only up to a size that the limits account for.
  static Real forced_reach(const State<Real>& state) {
    Real forced = 0;
    for (Index k = 0; k < state.constraints; ++k) {
      const Real nearest = state.y[k] != 0 ? state.limit(k, state.y[k] > 0 ? 1 : -1)
                                           : clip(Real{0}, state.lower[k], state.upper[k]);
      forced = std::max(forced, std::abs(nearest) / state.scale[k]);
    }
    Real reach = 0;
    for (Index j = 0; j < state.n; ++j) {
      reach +=
          state.hessian.root()[j] * std::min(std::abs(state.x[j]), 100 * forced * state.scale[j]);
    }
    return reach;
  }

  /// Each entry is held to its own terms, so that one large cost cannot hide the others.
  bool is_stationary(const State<Real>& state) {
    state.hessian.multiply(state.x, curvature_);
    combine_rows(state, state.y);
    const Real failures = with_packs<Real>(
        [this, curvature = curvature_.data(), forces = force_.data(), excesses = excess_.data(),
         gradient = state.gradient.data(), x = state.x.data(), y = state.y.data(),
         tolerance = Real{state.options.optimality_tolerance},
         count = state.first_row]<class P>(const P& zero) KMPC_QP_KERNEL {
          P objective = zero;
          P largest = zero;
          P failed = zero;
          for (Index j = 0; j < count; j += P::size) {
            const P linear = P::load(gradient + j);
            const P curved = P::load(curvature + j);
            const P force = P::load(forces + j);
            const P residual = (linear + curved + force + P::load(y + j)).abs();
            const P excess = residual - (linear.abs() + curved.abs() + force.abs()) * tolerance;
            excess.store(excesses + j);
            objective.add(P::load(x + j), linear + curved * 0.5);
            largest = largest.max(residual);
            failed = failed + excess.max(zero);
          }
          objective_ = objective.sum();
          dual_residual_ = largest.largest();
          return failed.sum();
        });
    return failures == 0 || excess_is_rounding(state);
  }

  /// Zero unless both of the variable's bounds are finite.
  static Real box_width(const State<Real>& state, Index j) {
    const Real width = state.upper[j] - state.lower[j];
    return width < infinity ? width : 0;
  }

  /// Rounding grows with x and y. It excuses only so much, or a point far along a ray, or huge
  /// multipliers that cancel each other, would hide a real slope.
  [[gnu::noinline]] bool excess_is_rounding(const State<Real>& state) {
    measure_rows(state, state.y);
    const Column<Real>& root = state.hessian.root();
    const Real reach = 16 * epsilon * state.hessian.reach(state.x);
    bool homogeneous = true;
    Real steepest = 0;
    Real shared = 0;
    Real curved = 0;
    Real at_stake = 0;
    for (Index j = 0; j < state.n; ++j) {
      const Real slope = std::abs(state.gradient[j]) + std::abs(curvature_[j]);
      steepest = std::max(steepest, slope * state.scale[j]);
      curved = root[j] > 0 ? std::max(curved, (slope + magnitude_[j]) / root[j]) : curved;
      at_stake += (slope + magnitude_[j]) * std::max(box_width(state, j), std::abs(state.x[j]));
      homogeneous = homogeneous && state.gradient[j] == 0;
      // Errors spread among the variables that no bound holds.
      if (state.y[j] == 0) {
        const Real error = cancelled * slope + root[j] * reach + 64 * epsilon * magnitude_[j];
        shared = std::max(shared, error * state.scale[j]);
      }
    }
    const bool definite = state.hessian.is_definite();
    const Real most = steepest * (definite ? 1e-5 : 1e-8);
    const Real sure_reach = homogeneous ? reach : 16 * epsilon * forced_reach(state);
    for (Index j = 0; j < state.n; ++j) {
      const Real sure = root[j] * sure_reach + (state.y[j] != 0 ? 16 * epsilon * magnitude_[j] : 0);
      const Real rounding = std::max(shared, root[j] * reach * state.scale[j]);
      // The units may be far from those of H, in which a curved variable must be right as well.
      const bool is_off =
          root[j] > 0 && state.y[j] == 0 &&
          excess_[j] - sure > root[j] * (reach + state.options.optimality_tolerance * curved);
      // Poor units could excuse any slope. What it would gain within its bounds has no units.
      constexpr double most_gain = 1e-6;
      const Real real = std::max<Real>(excess_[j] - sure, 0);
      const Real way = root[j] > 0 ? real / (root[j] * root[j]) : infinity;
      const bool would_gain = real * std::min(way, box_width(state, j)) > most_gain * at_stake;
      if (is_off || would_gain ||
          !((excess_[j] - sure) * state.scale[j] <= std::min(rounding, most))) {
        return false;
      }
    }
    return true;
  }

  Column<Real> curvature_;
  Column<Real> force_;
  Column<Real> excess_;
  Column<Real> magnitude_;
  Column<Real> activity_;
  Column<Real> errors_;
  Real objective_ = 0;
  Real primal_residual_ = 0;
  Real dual_residual_ = 0;
  /// Positive if an error exceeds the rounding of its constraint's value.
  Real looseness_ = 0;
};

}  // namespace kmpc::detail::qp
