#pragma once

#include <algorithm>
#include <vector>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/process/input_map.hpp"

namespace kmpc::detail {

/// Which inputs are tied together, as an InputMap whose nodes are the inputs. Without groups, each
/// input is a group of its own.
template <class = void>
class Groups : public InputMap {
 public:
  Groups(const std::vector<Index>& labels, Index inputs) {
    if (!labels.empty()) {
      require_size("groups", std::ssize(labels), inputs);
    }
    // A label need not be used, so groups are numbered anew in the order of their first inputs.
    std::vector<Index> numbers(static_cast<std::size_t>(inputs), none);
    std::vector<Index> group = numbers;
    for (Index i = 0; i < inputs; ++i) {
      const Index label = labels.empty() ? i : labels[i];
      require(label >= 0 && label < inputs, field("groups"), '[', i, "] is ", label,
              ", but must be between 0 and ", inputs - 1);
      if (numbers[label] == none) {
        numbers[label] = count();
        first_.push_back(i);
      }
      group[i] = numbers[label];
    }
    InputMap::operator=(InputMap(inputs, count(), group));
    sizes_ = means_ = filled(count(), 0);
    gather(filled(inputs, 1).data(), sizes_.data());
  }

  [[nodiscard]] Index count() const { return std::ssize(first_); }
  [[nodiscard]] Index first_input(Index group) const { return first_[group]; }
  [[nodiscard]] bool ties_any() const { return count() < nodes(); }

  /// Gives each input its group's mean, which is the nearest point with equal inputs.
  [[gnu::noinline]] void average(double* values) {
    if (!ties_any()) {
      return;
    }
    // Summing the differences from one member leaves equal values exactly as they are.
    fill(means_, 0);
    for (Index i = 0; i < nodes(); ++i) {
      means_[of(i)] += values[i] - values[first_[of(i)]];
    }
    for (Index group = 0; group < count(); ++group) {
      means_[group] = values[first_[group]] + means_[group] / sizes_[group];
    }
    spread(means_.data(), values);
  }

  /// Gives each input the tightest limits in its group. They may cross.
  [[gnu::noinline]] void intersect(double* lower, double* upper) const {
    for (Index i = 0; ties_any() && i < nodes(); ++i) {
      const Index first = first_[of(i)];
      lower[first] = std::max(lower[first], lower[i]);
      upper[first] = std::min(upper[first], upper[i]);
    }
    for (Index i = 0; ties_any() && i < nodes(); ++i) {
      lower[i] = lower[first_[of(i)]];
      upper[i] = upper[first_[of(i)]];
    }
  }

 private:
  std::vector<Index> first_;
  Vector sizes_;
  Vector means_;
};

}  // namespace kmpc::detail
