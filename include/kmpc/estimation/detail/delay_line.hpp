#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/dictionary/delays.hpp"
#include "kmpc/process/measurement.hpp"

namespace kmpc::detail {

/// What has been seen of a delayed state (see Delays).
class DelayLine {
 public:
  DelayLine(const Delays& delays, Index state_size, Index input_size)
      : states_end_(state_size - delays.inputs * input_size),
        present_(states_end_ / (std::max<Index>(delays.states, 0) + 1)),
        seen_(state_size) {
    require(present_ > 0 && delays.size(present_, input_size) == state_size, field("delays"),
            " do not fit a state of ", state_size, " entries");
    std::fill_n(seen_.data(), state_size, not_observed);
  }

  [[nodiscard]] Index present_size() const { return present_; }

  /// The delayed state of a plant that has rested at `present`, without input.
  [[nodiscard]] Vector held(const Vector& present) const {
    Vector state(seen_.size());
    for (Index i = 0; i < state.size(); ++i) {
      state[i] = i < states_end_ ? present[i % present_] : 0;
    }
    return state;
  }

  /// The row, followed by the earlier rows and inputs; without `with_past`, by NaN.
  Vector extend(const VectorView& row, bool with_past) {
    Vector cells(seen_.size());
    for (Index i = 0; i < cells.size(); ++i) {
      seen_[i] = i < present_ && !std::isnan(row[i]) ? row[i] : seen_[i];
      cells[i] = i < present_ ? row[i] : with_past ? seen_[i] : not_observed;
    }
    return cells;
  }

  void shift(const VectorView& input) {
    for (Index i = seen_.size() - 1; i >= states_end_; --i) {
      seen_[i] = i - states_end_ < input.size() ? input[i - states_end_] : seen_[i - input.size()];
    }
    for (Index i = states_end_ - 1; i >= 0; --i) {
      seen_[i] = i < present_ ? not_observed : seen_[i - present_];
    }
  }

 private:
  Index states_end_;
  Index present_;
  Vector seen_;
};

}  // namespace kmpc::detail
