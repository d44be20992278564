#pragma once

#include <algorithm>

#include "kmpc/control/detail/dynamics.hpp"
#include "kmpc/control/detail/input_set.hpp"

namespace kmpc::detail {

/// The model's `usable_range` of every input.
struct UsableRanges {
  template <class = void>
  UsableRanges(const Dynamics& model, Index inputs) : lower(inputs), upper(inputs) {
    for (Index i = 0; i < inputs; ++i) {
      const InputRange range = model.usable_range(i);
      if (!(range.lower <= range.upper && range.lower < infinity && range.upper > -infinity)) {
        fail("the model's usable_range(", i, ") is from ", range.lower, " to ", range.upper,
             ", but must hold a number");
      }
      lower[i] = range.lower;
      upper[i] = range.upper;
    }
  }

  [[nodiscard]] bool contain(const Limits& bounds) const {
    bool is_within = true;
    for (Index k = 0; k < bounds.distinct(); ++k) {
      const Range range = bounds.at(k);
      for (Index i = 0; i < lower.size(); ++i) {
        is_within &= range.lower[i] >= lower[i] && range.upper[i] <= upper[i];
      }
    }
    return is_within;
  }

  Vector lower;
  Vector upper;
};

/// A model that takes an input beyond its usable range as the nearer end. A part of a whole dose
/// counts as that part of what the model can use of it, which spares the search the kink.
template <class = void>
class Saturation final : public Dynamics {
 public:
  Saturation(const Dynamics& model, const UsableRanges& usable, const InputSet<>& inputs)
      : model_(model), usable_(usable), inputs_(inputs) {}

  [[nodiscard]] bool can_sketch() const override { return model_.can_sketch(); }
  [[nodiscard]] InputRange usable_range(Index input) const override {
    return model_.usable_range(input);
  }

  void advance(const Period& period) const override { model_.advance(saturated(period)); }

  bool pull_back(const Period& period, const PeriodGradients& gradients) const override {
    if (!model_.pull_back(saturated(period), gradients)) {
      return false;
    }
    for (Index i = 0; i < slopes_.size(); ++i) {
      gradients.by_input[i] *= slopes_[i];
    }
    return true;
  }

 private:
  Period saturated(Period period) const {
    const auto [lower, upper] = inputs_.bounds().at(period.stage);
    used_.resize(usable_.lower.size());
    slopes_.resize(used_.size());
    for (Index i = 0; i < used_.size(); ++i) {
      const auto usable = [&](double value) {
        return qp::clip(value, usable_.lower[i], usable_.upper[i]);
      };
      const double input = period.input[i];
      used_[i] = usable(input);
      slopes_[i] = used_[i] == input ? 1 : 0;
      if (inputs_.whole && upper[i] > lower[i]) {
        const double share = (input - lower[i]) / (upper[i] - lower[i]);
        used_[i] = (1 - share) * usable(lower[i]) + share * usable(upper[i]);
        slopes_[i] = (usable(upper[i]) - usable(lower[i])) / (upper[i] - lower[i]);
      }
    }
    period.input = used_.data();
    return period;
  }

  const Dynamics& model_;
  const UsableRanges& usable_;
  const InputSet<>& inputs_;
  /// The last input as the model got it, and its derivatives.
  mutable Vector used_;
  mutable Vector slopes_;
};

}  // namespace kmpc::detail
