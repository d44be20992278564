#pragma once

#include <algorithm>
#include <vector>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/limits.hpp"

namespace kmpc::detail {

/// Which inputs are tied together. Without groups, each input is a group of its own.
template <class = void>
class Groups {
 public:
  Groups(const std::vector<Index>& labels, Index inputs)
      : group_(static_cast<std::size_t>(inputs)), first_(group_.size(), -1) {
    if (!labels.empty()) {
      require_size("groups", std::ssize(labels), inputs);
    }
    // A label need not be used, so groups are numbered anew in the order of their first inputs.
    std::vector<Index> numbers(group_.size(), -1);
    for (Index i = 0; i < inputs; ++i) {
      const Index label = labels.empty() ? i : labels[i];
      require(label >= 0 && label < inputs, field("groups"), '[', i, "] is ", label,
              ", but must be between 0 and ", inputs - 1);
      if (numbers[label] < 0) {
        first_[count_] = i;
        numbers[label] = count_++;
      }
      group_[i] = numbers[label];
    }
    sizes_ = sums_ = filled_vector(count_);
    for (const Index group : group_) {
      ++sizes_[group];
    }
  }

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index of(Index input) const { return group_[input]; }
  [[nodiscard]] Index first_input(Index group) const { return first_[group]; }
  [[nodiscard]] bool ties_any() const { return count_ < inputs(); }

  /// Gives each input its group's mean, which is the nearest point with equal inputs.
  [[gnu::noinline]] void average(double* values) {
    if (!ties_any()) {
      return;
    }
    // Summing the differences from one member leaves equal values exactly as they are.
    std::fill_n(sums_.data(), count_, 0.0);
    for (Index i = 0; i < inputs(); ++i) {
      sums_[of(i)] += values[i] - values[first_[of(i)]];
    }
    for (Index group = 0; group < count_; ++group) {
      sums_[group] = values[first_[group]] + sums_[group] / sizes_[group];
    }
    for (Index i = 0; i < inputs(); ++i) {
      values[i] = sums_[of(i)];
    }
  }

  /// Gives each input the tightest limits in its group. They may cross.
  [[gnu::noinline]] void intersect(Limits& limits) const {
    for (Index i = 0; ties_any() && i < inputs(); ++i) {
      const Index first = first_[of(i)];
      limits.lower[first] = std::max(limits.lower[first], limits.lower[i]);
      limits.upper[first] = std::min(limits.upper[first], limits.upper[i]);
    }
    for (Index i = 0; ties_any() && i < inputs(); ++i) {
      limits.lower[i] = limits.lower[first_[of(i)]];
      limits.upper[i] = limits.upper[first_[of(i)]];
    }
  }

 private:
  [[nodiscard]] Index inputs() const { return std::ssize(group_); }

  std::vector<Index> group_;
  std::vector<Index> first_;
  Index count_ = 0;
  Vector sizes_;
  Vector sums_;
};

}  // namespace kmpc::detail
