#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <vector>

#include "kmpc/estimation/count_forecast.hpp"

namespace kmpc {

/// How the forecasts of one horizon did. Without cells, the figures are 0.
struct ForecastScore {
  Index horizon = 1;
  /// The pairs of a region and an origin whose count is known.
  Index cells = 0;
  /// The weighted interval score: twice the mean pinball loss over forecast_levels.
  double interval_score = 0;
  /// The mean absolute error of the median.
  double absolute_error = 0;
  /// The share of the cells from the 0.05 to the 0.95 quantile, ends included.
  double coverage = 0;
};

/// A score for each horizon from 1 to the longest. `counts` has a row for each region; its cells
/// that are NaN or negative, and rows beyond its end, are left out.
template <class = void>
std::vector<ForecastScore> score_forecasts(const std::vector<CountForecast>& forecasts,
                                           const MatrixView& counts) {
  constexpr Index levels = std::ssize(forecast_levels);
  std::vector<ForecastScore> scores;
  for (const CountForecast& forecast : forecasts) {
    detail::require_shape("quantiles", forecast.quantiles, levels, counts.rows());
    detail::require_at_least("origin", forecast.origin, 0);
    detail::require_at_least("horizon", forecast.horizon, 1);
    while (std::ssize(scores) < forecast.horizon) {
      scores.push_back({.horizon = std::ssize(scores) + 1});
    }
    ForecastScore& score = scores[static_cast<std::size_t>(forecast.horizon - 1)];
    const Index target = forecast.origin + forecast.horizon;
    for (Index i = 0; i < counts.rows() && target < counts.cols(); ++i) {
      if (const double count = counts(i, target); count >= 0) {
        const double* quantiles = forecast.quantiles.data() + i * levels;
        for (const double* quantile = quantiles; const double level : forecast_levels) {
          const double error = count - *quantile++;
          score.interval_score += 2 * error * (error < 0 ? level - 1 : level) / levels;
        }
        ++score.cells;
        score.absolute_error += std::abs(count - quantiles[forecast_level_index(0.5)]);
        const bool covered = count >= quantiles[forecast_level_index(0.05)] &&
                             count <= quantiles[forecast_level_index(0.95)];
        score.coverage += covered ? 1 : 0;
      }
    }
  }
  for (ForecastScore& score : scores) {
    for (double* sum : {&score.interval_score, &score.absolute_error, &score.coverage}) {
      *sum /= static_cast<double>(std::max<Index>(score.cells, 1));
    }
  }
  return scores;
}
KMPC_PRECOMPILED(std::vector<ForecastScore> score_forecasts(const std::vector<CountForecast>&,
                                                            const MatrixView&));

namespace detail {

/// For each cell, 0.1 plus the mean of the counts that were seen in the window that ends with it.
/// Where none was, the last such mean is held.
template <class = void>
Matrix naive_means(const MatrixView& counts, Index window) {
  // Keeps a case possible after a window of zeros.
  constexpr double floor = 0.1;
  Matrix means(counts.rows(), counts.cols());
  for (Index t = 0; t < counts.cols(); ++t) {
    for (Index i = 0; i < counts.rows(); ++i) {
      double sum = 0;
      double seen = 0;
      for (Index k = std::max<Index>(t - window + 1, 0); k <= t; ++k) {
        sum += counts(i, k) >= 0 ? counts(i, k) : 0;
        seen += counts(i, k) >= 0 ? 1 : 0;
      }
      means(i, t) = seen > 0 ? floor + sum / seen : t > 0 ? means(i, t - 1) : floor;
    }
  }
  return means;
}

/// The most likely dispersion of the counts up to the column `last` about the means `horizon`
/// columns before them, by bisection on the slope. Without any such pair, it is 1.
template <class = void>
double naive_dispersion(const MatrixView& counts, const Matrix& means, Index first, Index last,
                        Index horizon) {
  const auto log_likelihood = [&](double log_dispersion) {
    double sum = 0;
    for (Index t = first; t + horizon <= last; ++t) {
      for (Index i = 0; i < counts.rows(); ++i) {
        if (const double count = counts(i, t + horizon); count >= 0) {
          sum += log_count_chance(count, means(i, t), std::exp(log_dispersion));
        }
      }
    }
    return sum;
  };
  constexpr double precision = 0.002;
  constexpr double widest = 12;
  double middle = 0;
  double step = widest;
  while (step > 2 * precision) {
    step /= 2;
    const double rise = log_likelihood(middle + precision) - log_likelihood(middle - precision);
    middle += rise > 0 ? step : rise < 0 ? -step : 0;
  }
  return std::exp(middle);
}

}  // namespace detail

/// The naive baseline: negative binomial around 0.1 plus the mean of the last `window` rows, with a
/// dispersion for each horizon that is fitted to the columns up to the first origin. The usual
/// window is 7 for days and 1 for weeks.
template <class = void>
std::vector<CountForecast> naive_forecasts(const MatrixView& counts, Index window,
                                           const ForecastOptions& options = {}) {
  detail::require_at_least("window", window, 1);
  detail::require_counts(counts);
  const Index from = detail::first_origin(options, counts.rows(), counts.cols());
  const Matrix means = detail::naive_means(counts, window);
  Vector dispersions(options.steps);
  for (Index horizon = 1; horizon <= options.steps; ++horizon) {
    const Index first = window - 1 + horizon <= from ? window - 1 : 0;
    dispersions[horizon - 1] = detail::naive_dispersion(counts, means, first, from, horizon);
  }
  std::vector<CountForecast> forecasts;
  for (Index origin = from; origin < counts.cols(); ++origin) {
    for (Index horizon = 1; horizon <= options.steps; ++horizon) {
      forecasts.push_back(
          detail::make_forecast(origin, horizon, counts.rows(), 0, [&](const auto& take) {
            for (Index i = 0; i < counts.rows(); ++i) {
              take(i, detail::ReportLaw{means(i, origin), dispersions[horizon - 1]});
            }
          }));
    }
  }
  return forecasts;
}
KMPC_PRECOMPILED(std::vector<CountForecast> naive_forecasts(const MatrixView&, Index,
                                                            const ForecastOptions&));

/// The window of the naive baseline for a model's data: 7 rows if they have a cycle of 7, else 1.
inline Index naive_window(const CountKoopman& model) {
  constexpr Index week = 7;
  return detail::cycle_rows(model.system()) == week ? week : 1;
}

}  // namespace kmpc
