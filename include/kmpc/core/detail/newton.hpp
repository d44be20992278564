#pragma once

// Newton's method in a trust region, as Levenberg and Marquardt gave it (Moré, 1978). A step s
// minimises
//
//     g's + s'(H + λ diag H)s / 2   within the bounds,
//
// where g is the gradient, and H stands for the Hessian: J'J for least squares, or the information
// for a likelihood. The damping λ is the least that keeps s in the region, which follows how well
// the last step's gain was predicted.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/core/detail/function_ref.hpp"

namespace kmpc::detail {

/// A function near a point, to second order. The curvature is symmetric and not negative.
struct Quadratic {
  double value = 0;
  Vector gradient{};
  Matrix curvature{};

  /// By how much a step is predicted to lower the value.
  [[nodiscard]] double gain(const Vector& step) const {
    double sum = 0;
    for (Index j = 0; j < step.size(); ++j) {
      sum -= step[j] * (gradient[j] + slope_after(step, j)) / 2;
    }
    return sum;
  }

  [[nodiscard]] double slope_after(const Vector& step, Index entry) const {
    double slope = gradient[entry];
    for (Index i = 0; i < step.size(); ++i) {
      slope += curvature(i, entry) * step[i];
    }
    return slope;
  }
};

/// A value is compared only with that of the last expansion, so `expand` may renew any weights. It
/// is called once in each iteration. A value that is not finite turns a step down.
struct NewtonObjective {
  FunctionRef<double(const Vector&)> value;
  FunctionRef<Quadratic(const Vector&)> expand;
};

struct NewtonOptions {
  int most_iterations = 100;
  /// A gain does not matter if it is below `tolerance`, or below this share of the value.
  double tolerance = 1e-10;
  double relative_tolerance = 0;
  /// The least damping, which has to outweigh the relative rounding of the curvature.
  double least_damping = 1e-10;
  /// No entry moves farther in one iteration.
  double longest_step = infinity;
  /// Empty for none.
  Vector lower{};
  Vector upper{};
};

enum class NewtonStatus : std::uint8_t {
  /// The Newton step promised no gain that matters: the test of the Newton decrement.
  converged,
  /// It did, but no step gained, or two in a row gained too little to matter.
  stalled,
  out_of_iterations,
  /// The value, the gradient or the curvature at the point is not.
  not_finite
};

struct Minimum {
  /// The best that was found, whatever the status.
  Vector point{};
  double value = 0;
  /// Before the last step.
  Matrix curvature{};
  NewtonStatus status = NewtonStatus::out_of_iterations;
  int iterations = 0;
};

/// The standard error of `direction`'x, if `information` is the curvature of minus a
/// log-likelihood of x. Infinite unless that is positive definite.
template <class = void>
double standard_error(Matrix information, Vector direction) {
  if (!factor_cholesky(information)) {
    return infinity;
  }
  divide_by_triangle(Block(direction).t(), ConstBlock(information).t(), Triangle::upper);
  return std::sqrt(dot(direction.data(), direction.data(), direction.size()));
}

/// From `step` to the model's minimum over the entries that are not held.
template <class = void>
std::optional<Vector> free_newton_step(const Quadratic& model, const Vector& step,
                                       const std::vector<char>& is_held) {
  Matrix factor = model.curvature;
  Vector change(step.size());
  for (Index j = 0; j < step.size(); ++j) {
    change[j] = -model.slope_after(step, j);
    if (is_held.begin()[j] != 0) {
      fill(Block(factor).row(j), 0);
      fill(Block(factor).col(j), 0);
      factor(j, j) = 1;
      change[j] = 0;
    }
  }
  if (!factor_cholesky(factor)) {
    return std::nullopt;
  }
  divide_by_cholesky(Block(change).t(), factor);
  return change;
}

/// The step that minimises the model, for lower <= step <= upper, by the primal active-set method.
/// The limits enclose 0. Empty if the curvature is not positive definite.
template <class = void>
std::optional<Vector> newton_step(const Quadratic& model, const Vector& lower,
                                  const Vector& upper) {
  // An entry is rarely held and freed more than once; only rounding could make it go on.
  constexpr Index changes_an_entry = 4;
  const Index size = model.gradient.size();
  Vector step = filled(size, 0);
  std::vector<char> is_held(static_cast<std::size_t>(size));
  for (Index round = 0; round <= changes_an_entry * size; ++round) {
    const std::optional<Vector> change = free_newton_step(model, step, is_held);
    if (!change) {
      return std::nullopt;
    }
    const auto limit = [&](Index j) { return (*change)[j] < 0 ? lower[j] : upper[j]; };
    Index blocking = -1;
    double length = 1;
    for (Index j = 0; j < size; ++j) {
      if (const double room = std::abs(limit(j) - step[j]);
          room < length * std::abs((*change)[j])) {
        length = room / std::abs((*change)[j]);
        blocking = j;
      }
    }
    for (Index j = 0; j < size; ++j) {
      step[j] = j == blocking ? limit(j) : step[j] + length * (*change)[j];
    }
    const auto pulls_inwards = [&](Index j) {
      return is_held.begin()[j] != 0 &&
             (model.slope_after(step, j) > 0 ? step[j] > lower[j] : step[j] < upper[j]);
    };
    Index changed = blocking;
    for (Index j = 0; j < size && changed < 0; ++j) {
      changed = pulls_inwards(j) ? j : -1;
    }
    if (changed < 0) {
      break;
    }
    is_held.begin()[changed] = static_cast<char>(changed == blocking);
  }
  return step;
}
KMPC_PRECOMPILED(std::optional<Vector> newton_step(const Quadratic&, const Vector&, const Vector&));

/// The state of `minimise`.
template <class = void>
class TrustRegion {
 public:
  TrustRegion(const NewtonObjective& objective, Vector start, const NewtonOptions& options)
      : objective_(objective), options_(options), lower_(start.size()), upper_(start.size()) {
    best_.point = bounded(std::move(start));
  }

  Minimum run() && {
    for (int small_gains = 0; best_.status == NewtonStatus::out_of_iterations &&
                              best_.iterations < options_.most_iterations;
         ++best_.iterations) {
      if (!expand()) {
        best_.status = NewtonStatus::not_finite;
        continue;
      }
      const double tolerance =
          std::max(options_.tolerance, options_.relative_tolerance * std::abs(model_.value));
      const Vector full = step_within(infinity, options_.least_damping);
      if (model_.gain(full) <= tolerance) {
        try_step(full);
        best_.status = NewtonStatus::converged;
        continue;
      }
      const double gain = search(full, tolerance);
      small_gains = gain > tolerance ? 0 : small_gains + 1;
      if (!(gain > 0) || small_gains > 1) {
        best_.status = NewtonStatus::stalled;
      }
    }
    best_.curvature = std::move(model_.curvature);
    return std::move(best_);
  }

 private:
  /// The usual limits on the ratio of a gain to its prediction, at which the region shrinks and
  /// grows. From the third on, a parabola along the step is lower at twice its length.
  static constexpr double poor_ratio = 0.25;
  static constexpr double good_ratio = 0.75;
  static constexpr double doubling_ratio = 4.0 / 3;
  /// A step that has been halved or doubled this often has changed by a factor of a billion.
  static constexpr int most_attempts = 30;

  /// Returns whether all is finite.
  bool expand() {
    origin_ = best_.point;
    model_ = objective_.expand(origin_);
    best_.value = model_.value;
    const Vector least = bounded(filled(origin_.size(), -infinity));
    const Vector most = bounded(filled(origin_.size(), infinity));
    bool is_finite = std::isfinite(model_.value);
    for (Index j = 0; j < origin_.size(); ++j) {
      lower_[j] = std::max(least[j] - origin_[j], -options_.longest_step);
      upper_[j] = std::min(most[j] - origin_[j], options_.longest_step);
      is_finite = is_finite && std::isfinite(model_.slope_after(origin_, j));
    }
    return is_finite;
  }

  [[nodiscard]] Vector bounded(Vector point) const {
    for (Index j = 0; j < options_.lower.size(); ++j) {
      point[j] = std::max(point[j], options_.lower[j]);
    }
    for (Index j = 0; j < options_.upper.size(); ++j) {
      point[j] = std::min(point[j], options_.upper[j]);
    }
    return point;
  }

  /// Marquardt's scaling, which makes the search the same in any units.
  [[nodiscard]] double scale(Index j) const {
    return model_.curvature(j, j) > 0 ? model_.curvature(j, j) : 1;
  }

  [[nodiscard]] double length_of(const Vector& step) const {
    double squares = 0;
    for (Index j = 0; j < step.size(); ++j) {
      squares += scale(j) * step[j] * step[j];
    }
    return std::sqrt(squares);
  }

  /// Doubles the damping until the step exists and fits. That costs no value of the objective.
  Vector step_within(double radius, double damping) {
    Quadratic damped = model_;
    damping = std::max(damping, std::numeric_limits<double>::epsilon());
    while (damping < infinity) {
      for (Index j = 0; j < origin_.size(); ++j) {
        damped.curvature(j, j) = model_.curvature(j, j) + damping * scale(j);
      }
      if (std::optional<Vector> step = newton_step(damped, lower_, upper_);
          step && length_of(*step) <= radius) {
        damping_ = radius < infinity ? damping : damping_;
        return std::move(*step);
      }
      damping *= 2;
    }
    return filled(origin_.size(), 0);
  }

  /// Keeps the point if it is the best, and returns its gain on the origin.
  double try_step(const Vector& step) {
    Vector point = origin_;
    for (Index j = 0; j < point.size(); ++j) {
      point[j] += step[j];
    }
    point = bounded(std::move(point));
    const double value = objective_.value(point);
    if (!std::isfinite(value)) {
      return -infinity;
    }
    if (value < best_.value) {
      best_.point = std::move(point);
      best_.value = value;
    }
    return model_.value - value;
  }

  /// Shrinks the region until a step gains, or promises too little. Returns the gain.
  double search(const Vector& full, double tolerance) {
    // As in MINPACK, one bad value may not shrink the region by more than this.
    constexpr double deepest_cut = 0.1;
    // The damping seldom falls by more between two steps, so the look for it starts there.
    constexpr double relief = 64;
    for (int attempt = 0; attempt < most_attempts; ++attempt) {
      const Vector step =
          length_of(full) <= radius_
              ? full
              : step_within(radius_, std::max(options_.least_damping, damping_ / relief));
      const double promised = model_.gain(step);
      const double ratio = try_step(step) / promised;
      if (!(ratio >= poor_ratio)) {
        // The minimum of the parabola along the step.
        radius_ = length_of(step) * std::min(0.5, std::max(deepest_cut, 1 / (2 - ratio)));
      } else if (ratio > good_ratio) {
        radius_ = std::max(radius_, 3 * length_of(step));
      }
      if (ratio > doubling_ratio) {
        extend(step);
      }
      if (ratio > 0 || promised <= tolerance) {
        break;
      }
    }
    return model_.value - best_.value;
  }

  /// Doubles a step while that gains. Outer products of scores overstate the curvature far from
  /// the minimum, and a value costs far less than an expansion.
  void extend(Vector step) {
    for (int attempt = 0; attempt < most_attempts; ++attempt) {
      const double before = best_.value;
      assign(step, step, 2);
      const bool fits = std::all_of(step.data(), step.data() + step.size(), [&](double entry) {
        return std::abs(entry) <= options_.longest_step;
      });
      if (!fits || !(try_step(step) > model_.value - before)) {
        break;
      }
    }
  }

  const NewtonObjective& objective_;
  const NewtonOptions& options_;
  Minimum best_;
  /// The point of this iteration, the expansion there, and the limits of a step from it.
  Vector origin_;
  Quadratic model_;
  Vector lower_;
  Vector upper_;
  double radius_ = infinity;
  /// Of the last step that the region held back.
  double damping_ = 0;
};

/// A start outside the bounds is moved on to them.
template <class = void>
Minimum minimise(const NewtonObjective& objective, Vector start,
                 const NewtonOptions& options = {}) {
  return TrustRegion<>(objective, std::move(start), options).run();
}
KMPC_PRECOMPILED(Minimum minimise(const NewtonObjective&, Vector, const NewtonOptions&));

}  // namespace kmpc::detail
