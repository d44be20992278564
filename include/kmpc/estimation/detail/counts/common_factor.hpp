#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "kmpc/model/detail/count_dynamics.hpp"

// The Kalman filter for what all regions share: CountBelief::common. A row's counts measure one
// number of it, the log of the factor by which they all differ from what was expected.
namespace kmpc::detail {

/// A harmonic drifts by this share of its prior standard deviation in one turn of its season.
inline constexpr double season_drift = 0.08;
/// Now and then a whole row is an outlier, as on a holiday. Such a row has this multiple of the
/// variance, so it moves the rate of growth little.
inline constexpr double outlier_probability = 0.05;
inline constexpr double outlier_inflation = 30;

/// The variance of the log of the factor on the present row.
inline double row_variance(const CountSystem& system) {
  constexpr double least = 1e-12;
  return std::max(system.present.common_covariance(level_entry, level_entry), least) +
         system.parameters.row_noise * system.parameters.row_noise;
}

/// Moves the common state on to the next row, of whose cases the share `passed_on` comes from
/// earlier ones. `slopes` is scratch memory.
template <class = void>
void predict_common(CountSystem& system, double passed_on, Vector& slopes) {
  const CountParameters& p = system.parameters;
  CountBelief& belief = system.present;
  Matrix& covariance = belief.common_covariance;
  const Index size = belief.common.size();
  const auto row = static_cast<double>(++belief.row);
  belief.common[growth_entry] *= p.growth_persistence;
  for (Index k = 0; k < size; ++k) {
    covariance(growth_entry, k) *= p.growth_persistence;
    covariance(k, growth_entry) *= p.growth_persistence;
  }
  covariance(growth_entry, growth_entry) += p.growth_noise * p.growth_noise;

  // The new error of the levels is linear in the common state, with these slopes.
  slopes.resize(size);
  slopes[level_entry] = slopes[growth_entry] = passed_on;
  for_each_harmonic(system, [&](Index entry, double season, double harmonic) {
    const double now = season_angle(season, harmonic, row);
    const double before = season_angle(season, harmonic, row - 1);
    slopes[entry] = std::cos(now) - passed_on * std::cos(before);
    slopes[entry + 1] = std::sin(now) - passed_on * std::sin(before);
    const double drift =
        harmonic_variance(p, season, harmonic) * season_drift * season_drift / season;
    covariance(entry, entry) += drift;
    covariance(entry + 1, entry + 1) += drift;
  });
  double variance = p.level_noise * p.level_noise;
  for (Index k = 0; k < size; ++k) {
    double with_level = 0;
    for (Index l = 0; l < size; ++l) {
      with_level += slopes[l] * covariance(l, k);
    }
    variance += slopes[k] * with_level;
    covariance(level_entry, k) = with_level;
  }
  for (Index k = 0; k < size; ++k) {
    covariance(k, level_entry) = covariance(level_entry, k);
  }
  covariance(level_entry, level_entry) = variance;
}

/// The log-likelihood of a row as a parabola in the log of its factor, about the point `at`.
struct RowEvidence {
  double at = 0;
  double slope = 0;
  double information = 0;
};

struct CommonCorrection {
  /// The logs of the factor on the row, and of the part of it that lasts.
  double row = 0;
  double level = 0;
  /// What integrating over the factor adds to the log-likelihood at RowEvidence::at.
  double log_likelihood = 0;
};

template <class = void>
CommonCorrection correct_common(CountSystem& system, const RowEvidence& evidence) {
  struct Case {
    double chance;
    double variance;
    double mode = 0;
    double log_weight = 0;
  };
  const double usual = row_variance(system);
  std::array cases{Case{1 - outlier_probability, usual},
                   Case{outlier_probability, usual * outlier_inflation}};
  for (Case& one : cases) {
    const double slope = evidence.slope - evidence.at / one.variance;
    const double step = slope / (evidence.information + 1 / one.variance);
    // The parabola holds only nearby: cases are exponential in the step, and a long one must not
    // promise a gain that the counts do not give.
    one.mode = evidence.at + (step > 0 ? std::log1p(step) : step);
    one.log_weight = std::log(one.chance * (1 + slope * step / 2) /
                              std::sqrt(1 + one.variance * evidence.information)) -
                     evidence.at * evidence.at / one.variance / 2;
  }
  const double most = std::max(cases[0].log_weight, cases[1].log_weight);
  CommonCorrection correction{.log_likelihood =
                                  most + std::log(std::exp(cases[0].log_weight - most) +
                                                  std::exp(cases[1].log_weight - most))};
  double pull = 0;
  double shrink = 0;
  for (const Case& one : cases) {
    const double weight = std::exp(one.log_weight - correction.log_likelihood);
    correction.row += weight * one.mode;
    pull += weight * one.mode / one.variance;
    shrink += weight * evidence.information / (1 + one.variance * evidence.information);
  }

  CountBelief& belief = system.present;
  Matrix& covariance = belief.common_covariance;
  correction.level = covariance(level_entry, level_entry) * pull;
  // Backwards, so that the level's column is the last to change.
  for (Index k = belief.common.size() - 1; k >= 0; --k) {
    const double with_level = covariance(k, level_entry);
    belief.common[k] += k == level_entry ? 0 : with_level * pull;
    for (Index l = 0; l < belief.common.size(); ++l) {
      covariance(l, k) -= covariance(l, level_entry) * with_level * shrink;
    }
  }
  return correction;
}

}  // namespace kmpc::detail
