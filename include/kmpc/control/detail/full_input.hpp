#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/search.hpp"
#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail {

/// Finds how much input counts as full, for a model that does not say.
///
/// The upper bound is a good start only if it has the right size. Far beyond that it costs too
/// much, or lies on a plateau where no gradient leads back. So this holds all inputs at one level
/// above rest, and looks for the lowest level that does nearly as well as any.
template <class = void>
class FullInput {
 public:
  /// `rest` is the plan nearest to no input, and has been predicted.
  FullInput(Search<>& search, const Iterate& rest) : search_(search), rest_(rest) {}

  /// The bounds, with the upper ones lowered to a level.
  Limits bounds_at(double level) {
    Limits bounds = search_.formulation.inputs.bounds();
    hold(level);
    bounds.upper.set(
        {layout_.plan(held_.trajectory), layout_.inputs, layout_.horizon, 1, layout_.inputs});
    bounds.separate();
    return bounds;
  }

  /// Infinite if nothing shows one.
  double find_level() {
    const double at_rest = rest_.cost();
    double level = affordable_level();
    if (!rest_.is_finite() || level == infinity || level == 0 || is_late()) {
      return level;
    }
    double least = cost_at(level);
    const auto slight = [&] {
      return slight_share * std::min(std::abs(least), std::abs(at_rest - least));
    };
    // An input that may be negative is no dose, and holding it high is seldom of use.
    if (!(least < at_rest) && !is_dose()) {
      return level;
    }
    const double finest = std::ldexp(1, -bisections);
    if (least < at_rest && cost_at(level * (1 - finest)) > least + finest * slight()) {
      return level;
    }
    const double highest = level;
    while (level > 0 && !is_late()) {
      const double cost = cost_at(level / 2);
      if (least < at_rest && !(cost <= least + slight())) {
        return lowest_within(level, least + slight());
      }
      if (cost >= at_rest && cost - at_rest <= slight_share * std::abs(at_rest)) {
        break;
      }
      least = std::min(least, cost);
      level /= 2;
    }
    return least < at_rest ? level : highest;
  }

 private:
  /// The share of a cost, or of a gain, that counts as nearly nothing.
  static constexpr double slight_share = 0.01;
  /// The level is found to one part in 128.
  static constexpr int bisections = 7;

  /// Between half the level and the level, where the cost falls to `most`. It errs low, since the
  /// model may have no slope beyond.
  double lowest_within(double level, double most) {
    double low = level / 2;
    for (int count = 0; count < bisections && !is_late(); ++count) {
      const double middle = (low + level) / 2;
      (cost_at(middle) <= most ? level : low) = middle;
    }
    return low;
  }

  /// The highest level within the bounds whose own cost is no more than all that rest costs. It
  /// takes no prediction. Infinite if nothing limits it.
  double affordable_level() {
    const double widest = search_.formulation.inputs.bounds().widest();
    if (widest >= qp::no_limit && !is_dose()) {
      return infinity;
    }
    const double all = std::abs(rest_.cost());
    double level = std::min(widest, qp::no_limit);
    while (level > 0 && rest_.is_finite()) {
      hold(level);
      const double own =
          search_.formulation.objective.value(layout_, held_.trajectory) - rest_.objective;
      if (!(own > (1 + slight_share) * all)) {
        break;
      }
      // That cost grows no faster than the square of the level.
      level *= std::sqrt(all / own);
    }
    return level < qp::no_limit || widest < infinity ? level : infinity;
  }

  [[nodiscard]] bool is_dose() const {
    const Schedule& lower = search_.formulation.inputs.bounds().lower;
    return std::all_of(lower.at(0), lower.at(0) + layout_.inputs,
                       [](double bound) { return bound >= 0; });
  }

  /// Leaves most of the time to the search itself.
  [[nodiscard]] bool is_late() const { return search_.effort.is_late(0.25); }

  void hold(double level) {
    for (Index k = 0; k < layout_.horizon; ++k) {
      const auto [lower, upper] = search_.formulation.inputs.bounds().at(k);
      for (Index i = 0; i < layout_.inputs; ++i) {
        layout_.input(held_.trajectory, k)[i] =
            std::min(qp::clip(0.0, lower[i], upper[i]) + level, upper[i]);
      }
    }
  }

  double cost_at(double level) {
    hold(level);
    search_.predict(held_);
    return held_.cost();
  }

  Search<>& search_;
  const Iterate& rest_;
  const Layout& layout_ = search_.layout;
  Iterate held_ = rest_;
};

}  // namespace kmpc::detail
