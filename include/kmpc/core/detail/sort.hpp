#pragma once

#include <algorithm>
#include <cstddef>
#include <numeric>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// Indices by rising value; ties keep their order. No value may be NaN.
template <class = void>
std::vector<Index> rising_order(const VectorView& values) {
  std::vector<Index> order(static_cast<std::size_t>(values.size()));
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [value = values.data()](Index i, Index j) {
    return value[i] < value[j] || (value[i] == value[j] && i < j);
  });
  return order;
}
KMPC_PRECOMPILED(std::vector<Index> rising_order(const VectorView&));

}  // namespace kmpc::detail
