#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// What Gauss-Newton and projected gradient share. Each aims at a plan within the limits on inputs,
/// and knows what gain in its merit function the derivatives promise there. A line search follows.
/// When that brings no more, a test tells a stationary plan from a stall.
template <class = void>
class Descent {
 protected:
  /// Starts from the best plan so far. A step must gain the share `sufficient` of its promise
  /// (Armijo's rule). One that fails is cut to between `deepest_cut` and a half of its length.
  Descent(Search<>& search, double sufficient, double deepest_cut)
      : search_(search), sufficient_(sufficient), deepest_cut_(deepest_cut) {}
  ~Descent() = default;

  /// Infinite if the prediction is not finite.
  [[nodiscard]] virtual double merit(const Iterate& iterate) const = 0;

  /// The gain too small to pursue, if the merit began at `first` and is now `latest`.
  [[nodiscard]] double negligible(double first, double latest) const {
    constexpr double rounding = 1e-12;
    return search_.tolerance * std::max(std::abs(latest), rounding * std::abs(first));
  }

  [[nodiscard]] double largest_input() const {
    return largest_magnitude(layout_.plan(current_.trajectory), move_.size());
  }

  /// Whether the plan has grown so far that its cost can have no minimum.
  [[nodiscard]] bool has_diverged() const { return largest_input() > 1e30; }

  void set_move(const Iterate& target) {
    std::copy_n(layout_.plan(target.trajectory), move_.size(), move_.data());
    add_multiple(move_.data(), -1, layout_.plan(current_.trajectory), move_.size());
  }

  /// Makes that share of the move the trial, and predicts it.
  void try_step(double length) {
    std::copy_n(layout_.plan(current_.trajectory), move_.size(), layout_.plan(trial_.trajectory));
    add_multiple(layout_.plan(trial_.trajectory), length, move_.data(), move_.size());
    search_.predict(trial_);
  }

  /// Backtracks from the trial until the merit is enough below `ceiling`. Then moves there, and
  /// updates `value`. Returns the length of the step, or zero if there is none.
  double search_line(double& value, double ceiling, double promised, double negligible) {
    search_.predict(trial_);
    for (double length = 1; length > 1e-20;) {
      const double reached = merit(trial_);
      if (reached < ceiling && reached <= ceiling - sufficient_ * length * promised) {
        value = reached;
        std::swap(current_, trial_);
        return length;
      }
      if (length * promised <= 1e-6 * negligible || search_.effort.is_late()) {
        break;
      }
      // The minimum of the parabola through both values and the first slope.
      const double lowest = length * promised / (2 * (reached - value + length * promised));
      length *= lowest > deepest_cut_ ? std::min(lowest, 0.5) : deepest_cut_;
      try_step(length);
    }
    return 0;
  }

  /// Tests a plan at which the descent has come to rest. Neither a short step nor damping may hold
  /// the move back, and `slopes_` must be those of the merit. Returns `optimal` if the plan is
  /// stationary, `numerical_failure` for a stall, and nothing if it has moved to a better one.
  ///
  /// A smooth merit fails a promise by its curvature, so its excess over the tangent falls with the
  /// square of the step. At a kink, or with a wrong derivative, that falls only as the step does.
  std::optional<MPCStatus> judge(double promised, double negligible) {
    const double value = merit(current_);
    const double slight =
        std::max({negligible, finest * std::abs(value), shortest * promised}) + noise(promised);
    if (promised <= 0 || promised <= long_promise() * slight) {
      return MPCStatus::optimal;
    }
    // Rows bend the merit sharply by design, so with them it may be smooth only over short steps.
    const int probes = search_.formulation.has_unprojected_rows() ? 10 : 3;
    // A probe counts against the plan only if it is too short to meet saturation.
    const double own = std::max(std::abs(value), promised * largest_input() / largest_move());
    const double local = short_share * (own > 0 ? std::min(promised, own) : promised);
    double promise = long_promise() * slight;
    double longer = infinity;
    for (int probe = 0; probe < probes; promise /= shrink) {
      if (search_.effort.is_late()) {
        return MPCStatus::time_limit;
      }
      try_step(promise / promised);
      const double gain = value - merit(trial_);
      if (gain > least_gain * slight) {
        std::swap(current_, trial_);
        search_.offer(current_);
        return std::nullopt;
      }
      const double excess = promise - gain;
      if (longer < infinity && least_fall * excess <= longer) {
        return MPCStatus::optimal;
      }
      longer = excess;
      probe += promise > local ? 0 : 1;
    }
    return MPCStatus::numerical_failure;
  }

  /// In negligible gains: a promise below this needs no probe. Near a smooth minimum the slope goes
  /// as the root of the gain that is left, so a long move promises far more than there is.
  /// Sketches have a wider tolerance, and so fewer of those gains make up 1% of the cost.
  [[nodiscard]] double long_promise() const { return search_.sketches() ? 30 : 300; }
  /// In long moves. A far longer step reaches the same vertex, and in the end would overflow.
  static constexpr double farthest = 1e8;

  Search<>& search_;
  const Layout& layout_ = search_.layout;
  Iterate current_ = search_.best;
  Iterate trial_ = current_;
  /// From the current plan to the one that is aimed at.
  Vector move_ = filled(layout_.plan_size(), 0);
  /// A gradient in the trajectory.
  Vector slopes_ = filled(layout_.size(), 0);

 private:
  /// The share of the merit below which no gain is looked for, whatever the tolerance.
  static constexpr double finest = 1e-10;
  /// The same for the promise, so that a merit of exactly zero is probed too.
  static constexpr double shortest = 1e-13;
  /// In negligible gains: a method stops on an estimate of the gain, which can be this far off.
  static constexpr double least_gain = 10;
  /// Of the move; or if that is less, of the plan or of a step that promises the whole merit.
  static constexpr double short_share = 0.05;
  /// From one probe to the next the step falls by `shrink`. `least_fall` is short of its square.
  static constexpr double shrink = 6;
  static constexpr double least_fall = 15;

  [[nodiscard]] double largest_move() const {
    return largest_magnitude(move_.data(), move_.size());
  }

  /// The gain that rounding in the states and the inputs can fake.
  [[nodiscard]] double noise(double promised) const {
    // Below this the products of a sketch underflow.
    constexpr double least_sketched_state = 1e-25;
    const Index first = layout_.state_at(0);
    const Index count = layout_.size() - first;
    const double states = largest_magnitude(&current_.trajectory[first], count) +
                          (search_.sketches() ? least_sketched_state : 0);
    const double by_states = std::sqrt(dot(&slopes_[first], &slopes_[first], count)) * states;
    const double by_inputs = promised * largest_input() / largest_move();
    return (by_states + by_inputs) * (search_.sketches() ? std::numeric_limits<float>::epsilon()
                                                         : std::numeric_limits<double>::epsilon());
  }

  double sufficient_;
  double deepest_cut_;
};

}  // namespace kmpc::detail
