#pragma once

#include <string>
#include <string_view>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/per_entry.hpp"

namespace kmpc::detail {

inline void require_upper_limit(std::string_view name, double value) {
  require(value > -infinity, field(name), " is ", value, ", but must be a number or +infinity");
}

inline void require_penalty(std::string_view name, double value) {
  require(value > 0, field(name), " is ", value,
          ", but must be positive (infinite for a hard limit)");
}

/// Checked lower and upper limits. The options are named `prefix` + "lower" and + "upper".
struct Limits {
  template <class = void>
  [[gnu::noinline]] Limits(const PerEntry& lowest, const PerEntry& highest, Index size,
                           std::string_view prefix) {
    const std::string low = join(prefix, "lower");
    const std::string high = join(prefix, "upper");
    lower = lowest.expand(size, low);
    upper = highest.expand(size, high);
    for (Index i = 0; i < size; ++i) {
      require(lower[i] < infinity, field(low), '[', i, "] is ", lower[i],
              ", but must be a number or -infinity");
      require(upper[i] > -infinity, field(high), '[', i, "] is ", upper[i],
              ", but must be a number or +infinity");
      require(lower[i] <= upper[i], field(low), '[', i, "] is ", lower[i],
              ", but must not be above ", field(high), '[', i, "], which is ", upper[i]);
    }
  }

  /// The widest gap between a lower and an upper limit.
  [[nodiscard]] double widest() const {
    double widest = 0;
    for (Index i = 0; i < lower.size(); ++i) {
      widest = std::max(widest, upper[i] - lower[i]);
    }
    return widest;
  }

  Vector lower;
  Vector upper;
};

}  // namespace kmpc::detail
