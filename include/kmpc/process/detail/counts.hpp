#pragma once

#include <cmath>
#include <numbers>

#include "kmpc/core/random.hpp"

// The Poisson and negative binomial laws. <random> is dear to compile, and its draws differ
// between standard libraries.
namespace kmpc::detail {

/// Below this dispersion a count is Poisson to within rounding, and 1 / dispersion loses digits.
inline constexpr double least_dispersion = 1e-9;

/// For x > 0, to about 1e-13. Unlike std::lgamma, it writes to no global variable.
inline double log_gamma(double x) {
  constexpr double stirling_holds_from = 12;
  double product = 1;
  while (x < stirling_holds_from) {
    product *= x++;
  }
  const double r = 1 / (x * x);
  const double series = (1.0 / 12 - r * (1.0 / 360 - r * (1.0 / 1260 - r / 1680))) / x;
  return (x - 0.5) * std::log(x) - x + series + std::log(std::sqrt(2 * std::numbers::pi) / product);
}

/// The log of the chance of `count`, with the variance mean + dispersion * mean^2.
inline double log_count_chance(double count, double mean, double dispersion) {
  if (mean <= 0) {
    return count == 0 ? 0 : -infinity;
  }
  if (dispersion < least_dispersion) {
    return count * std::log(mean) - mean - log_gamma(count + 1);
  }
  const double size = 1 / dispersion;
  return log_gamma(count + size) - log_gamma(size) - log_gamma(count + 1) +
         count * std::log(dispersion * mean) - (count + size) * std::log1p(dispersion * mean);
}

/// With scale 1. The method and its constants are Marsaglia and Tsang's.
inline double draw_gamma(double shape, RandomStream& random) {
  const double shrink = shape < 1 ? std::exp(-random.exponential() / shape) : 1;
  const double d = (shape < 1 ? shape + 1 : shape) - 1.0 / 3;
  while (true) {
    const double z = random.normal();
    const double root = 1 + z / std::sqrt(9 * d);
    const double v = root * root * root;
    if (v > 0 && -random.exponential() < z * z / 2 + d * (1 - v + std::log(v))) {
      return d * v * shrink;
    }
  }
}

/// A large mean uses transformed rejection; the method and its constants are Hoermann's.
inline double draw_poisson(double mean, RandomStream& random) {
  constexpr double rejection_holds_from = 10;
  if (mean < rejection_holds_from) {
    double count = 0;
    while ((mean -= random.exponential()) > 0) {
      ++count;
    }
    return count;
  }
  const double b = 0.931 + 2.53 * std::sqrt(mean);
  const double a = -0.059 + 0.02483 * b;
  while (true) {
    const double u = random.uniform() - 0.5;
    const double v = random.uniform();
    const double edge = 0.5 - std::abs(u);
    const double count = std::floor((2 * a / edge + b) * u + mean + 0.43);
    const double height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b);
    if ((edge >= 0.07 && v <= 0.9277 - 3.6224 / (b - 2)) ||
        (count >= 0 && std::log(height) <= log_count_chance(count, mean, 0))) {
      return count;
    }
  }
}

inline double draw_count(double mean, double dispersion, RandomStream& random) {
  if (dispersion >= least_dispersion) {
    mean *= dispersion * draw_gamma(1 / dispersion, random);
  }
  return draw_poisson(mean, random);
}

}  // namespace kmpc::detail
