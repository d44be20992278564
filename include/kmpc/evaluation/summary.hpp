#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kmpc/core/checks.hpp"

namespace kmpc {

/// The mean and spread of repeated measurements. Both spreads are zero for a single one.
struct Summary {
  double mean = 0;
  /// The sample standard deviation.
  double deviation = 0;
  /// The standard error of the mean.
  double standard_error = 0;
};

inline Summary summarise(const VectorView& values) {
  detail::require(values.size() > 0, "values is empty, but must hold a measurement");
  const auto count = static_cast<double>(values.size());
  const double* first = values.data();
  const double mean = std::accumulate(first, first + values.size(), 0.0) / count;
  double squares = 0;
  for (Index i = 0; i < values.size(); ++i) {
    squares += (first[i] - mean) * (first[i] - mean);
  }
  const double deviation = std::sqrt(squares / std::max(count - 1, 1.0));
  return {mean, deviation, deviation / std::sqrt(count)};
}

/// The value below which this share of the values lies, by linear interpolation.
inline double quantile(Vector values, double share) {
  detail::require(values.size() > 0, "values is empty, but must hold a measurement");
  detail::require_finite("values", values);
  detail::require_fraction("share", share);
  std::sort(values.data(), values.data() + values.size());
  const double position = share * static_cast<double>(values.size() - 1);
  const auto below = static_cast<Index>(position);
  return std::lerp(values[below], values[std::min(below + 1, values.size() - 1)],
                   position - static_cast<double>(below));
}

}  // namespace kmpc
