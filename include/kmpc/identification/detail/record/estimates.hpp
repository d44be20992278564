#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

#include "kmpc/simulation/posterior.hpp"

namespace kmpc::detail::record {

using std::size_t;

/// The sweep, of so many, that a kept draw comes from.
inline size_t sweep_of(size_t draw, size_t sweeps) {
  return (2 * draw + 1) * sweeps / (2 * Posterior::draws);
}

inline double mean_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

/// How many independent draws a chain's values are worth, from their positive autocorrelations.
template <class = void>
double effective_draws(const std::vector<double>& values) {
  const double mean = mean_of(values);
  const auto covariance = [&](size_t lag) {
    double sum = 0;
    for (size_t i = lag; i < values.size(); ++i) {
      sum += (values[i] - mean) * (values[i - lag] - mean);
    }
    return sum;
  };
  const double variance = covariance(0);
  double time = 1;
  for (size_t lag = 1; lag < values.size() && variance > 0; ++lag) {
    const double correlation = covariance(lag) / variance;
    if (correlation <= 0) {
      break;
    }
    time += 2 * correlation;
  }
  return static_cast<double>(values.size()) / time;
}

/// The interval is widened for the error of a short chain, as Student's prediction interval is.
template <class = void>
Estimate estimate_from(std::vector<double> values, double lowest, double highest) {
  constexpr double tail = 0.05;
  const double mean = mean_of(values);
  const double freedom = std::max(effective_draws(values) - 1, 1.5);
  const double widening = std::sqrt(1 + 2 / freedom) * (1 + 1 / freedom);
  std::sort(values.begin(), values.end());
  const auto cut = static_cast<size_t>(tail * static_cast<double>(values.size()));
  const double lower = std::min(mean, values[cut]);
  const double upper = std::max(mean, values[values.size() - 1 - cut]);
  return {mean, std::max(lowest, mean + widening * (lower - mean)),
          std::min(highest, mean + widening * (upper - mean))};
}

/// Makes the interval at least that of a normal law with this deviation, as a share of the mean.
inline void widen(Estimate& estimate, double deviation) {
  constexpr double deviations_in_interval = 1.645;
  const double half = deviations_in_interval * deviation * std::abs(estimate.mean);
  estimate.lower = std::min(estimate.lower, estimate.mean - half);
  estimate.upper = std::max(estimate.upper, estimate.mean + half);
}

/// Of two independent unknowns, of which `factor` is positive.
inline Estimate product(const Estimate& value, const Estimate& factor) {
  const double mean = value.mean * factor.mean;
  const double low = value.mean * (mean < 0 ? factor.upper : factor.lower);
  const double high = value.mean * (mean < 0 ? factor.lower : factor.upper);
  return {mean, mean - std::hypot(mean - low, mean - value.lower * factor.mean),
          mean + std::hypot(high - mean, value.upper * factor.mean - mean)};
}

}  // namespace kmpc::detail::record
