#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <vector>

#include "kmpc/simulation/posterior.hpp"

// From the draws of a chain to an interval. On large data the chain is short, and its variance s^2,
// with v degrees of freedom, is a poor estimate. But there the posterior is nearly normal, with the
// variance s0^2 that Fisher's information gives. The moderated variance pools the two, and the
// interval is Student's prediction interval for a chain that is worth n independent draws:
//
//     S^2 = (v0 s0^2 + v s^2) / (v0 + v),     mean -+ t(v0 + v) S sqrt(1 + 1 / n).
//
// A chain can look settled while it creeps. But at a given length of its steps, its memory is in
// proportion to the variance that it has to cross. So if s < s0, v counts only s^2 / s0^2 times,
// and n only s^2 / S^2 times.
//
// The two sides keep the proportion of the draws' quantiles, so a long chain gives just those.
namespace kmpc::detail::record {

using std::size_t;

/// The sweep, of so many, that a kept draw comes from.
inline size_t sweep_of(size_t draw, size_t sweeps) {
  return (2 * draw + 1) * sweeps / (2 * Posterior::draws);
}

inline double mean_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

/// Of each of `a` with the one of `b` that comes `lag` earlier.
inline double covariance(const std::vector<double>& a, const std::vector<double>& b,
                         size_t lag = 0) {
  const double mean_a = mean_of(a);
  const double mean_b = mean_of(b);
  double sum = 0;
  for (size_t i = lag; i < a.size(); ++i) {
    sum += (a[i] - mean_a) * (b[i - lag] - mean_b);
  }
  return sum / static_cast<double>(a.size());
}

/// The effective sample size: how many independent draws a chain's values are worth, and at most
/// their number. The autocorrelations are summed over Geyer's initial positive sequence.
inline double effective_draws(const std::vector<double>& values) {
  const double variance = covariance(values, values);
  double time = -1;
  for (size_t lag = 0; lag < values.size() && variance > 0; lag += 2) {
    const double pair = covariance(values, values, lag) + covariance(values, values, lag + 1);
    if (pair <= 0) {
      break;
    }
    time += 2 * pair / variance;
  }
  return static_cast<double>(values.size()) / std::max(time, 1.0);
}

/// A factor on rates, which is independent of them.
struct RateFactor {
  Estimate estimate{1, 1, 1};
  std::vector<double> draws{1};
};

struct ChainEstimate {
  Estimate estimate{};
  double effective_draws = infinity;
};

/// `error` is s0, or infinite if there is none. The interval stays between the two limits.
template <class = void>
ChainEstimate estimate_from(std::vector<double> values, double error, double lowest = 0,
                            double highest = infinity) {
  // v0. Fisher's s0 is mostly within a sixth of the truth, as is a deviation from so many draws.
  const double prior_freedom = std::isfinite(error) ? 20 : 0;
  constexpr double tail = 0.05;
  // The variance of fewer draws is undefined; and a chain starts no farther off than their mean.
  constexpr double fewest_draws = 2;
  if (std::equal(values.begin() + 1, values.end(), values.begin())) {
    return {{values[0], values[0], values[0]}};
  }
  const double mean = mean_of(values);
  std::vector<double> squares = values;
  for (double& square : squares) {
    square = (square - mean) * (square - mean);
  }
  const double draws = std::max(effective_draws(values), fewest_draws);
  const double own = mean_of(squares) * draws / (draws - 1);
  const double covered = prior_freedom > 0 ? std::min(1.0, own / (error * error)) : 1;
  const double freedom =
      prior_freedom + covered * (std::max(effective_draws(squares), fewest_draws) - 1);
  const double variance =
      prior_freedom > 0 ? std::lerp(own, error * error, prior_freedom / freedom) : own;
  const double worth = draws * std::min(1.0, own / variance);
  // Student's 95% point is about 1 + 1 / freedom times the normal one.
  const double widening = (1 + 1 / freedom) * std::sqrt(variance / mean_of(squares)) *
                          std::sqrt(1 + 1 / std::max(worth, fewest_draws));
  std::sort(values.begin(), values.end());
  const auto cut = static_cast<size_t>(tail * static_cast<double>(values.size()));
  const double below = std::max(0.0, mean - values[cut]);
  const double above = std::max(0.0, values[values.size() - 1 - cut] - mean);
  return {
      {mean, std::max(lowest, mean - widening * below), std::min(highest, mean + widening * above)},
      worth};
}

/// Of two independent unknowns, of which `factor` is positive. Their errors add in squares on
/// either side (the method of variance estimates recovery).
inline Estimate product(const Estimate& value, const Estimate& factor) {
  const double mean = value.mean * factor.mean;
  const double low = value.mean * (mean < 0 ? factor.upper : factor.lower);
  const double high = value.mean * (mean < 0 ? factor.lower : factor.upper);
  return {mean, mean - std::hypot(mean - low, mean - value.lower * factor.mean),
          mean + std::hypot(high - mean, value.upper * factor.mean - mean)};
}

}  // namespace kmpc::detail::record
