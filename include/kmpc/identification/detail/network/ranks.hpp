#pragma once

#include <functional>

#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// The processes that share a fit: by default, this one alone. Each holds some of the samples, and
/// all take the same decisions from sums over them.
struct Ranks {
  Index own = 0;
  Index count = 1;
  /// Replaces values by their sums over the ranks. It is called outside parallel loops only.
  std::function<void(double* values, Index size)> add_up{};

  void sum(double* values, Index size) const {
    if (count > 1) {
      add_up(values, size);
    }
  }
  [[nodiscard]] double sum(double value) const {
    sum(&value, 1);
    return value;
  }
};

}  // namespace kmpc::detail
