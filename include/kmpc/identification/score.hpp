#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <optional>
#include <vector>

#include "kmpc/identification/fit_checks.hpp"

namespace kmpc {

/// One predicted value beside what came true, and what the naive forecasts said.
struct ScoredValue {
  static constexpr double unknown = std::numeric_limits<double>::quiet_NaN();

  double predicted = 0;
  /// If it is missing (NaN), the value is left out.
  double actual = unknown;
  /// The last value that the prediction knew. If it is missing, `typical` stands in.
  double start = unknown;
  /// The mean of the training data.
  double typical = 0;
  double weight = 1;
  /// The variance of `actual` through chance alone.
  double noise = unknown;
  /// The ends of the predicted interval, which belong to it.
  double lower = unknown;
  double upper = unknown;
};

/// How good some predictions were. It holds weighted sums only, so the scores of blocks, threads or
/// ranks merge into that of all their values. Keep one for each horizon.
///
/// Errors are root mean squares, in percent of the actual values. If those are all zero, as after
/// an outbreak, they are in percent of the typical values, or else of the starts.
struct Score {
  double weight = 0;
  double actual_squares = 0;
  /// The squared errors of the predictions, of the starts and of the typical values.
  double model_squares = 0;
  double persistence_squares = 0;
  double mean_squares = 0;
  /// NaN unless the noise of every value is known.
  double noise_squares = 0;
  /// The weight of the values that have an interval, and of those that lie in it.
  double interval_weight = 0;
  double covered_weight = 0;

  void add(const ScoredValue& value) {
    if (std::isnan(value.actual) || value.weight == 0) {
      return;
    }
    const auto miss = [&](double forecast) {
      return value.weight * (forecast - value.actual) * (forecast - value.actual);
    };
    weight += value.weight;
    actual_squares += miss(0);
    model_squares += miss(value.predicted);
    persistence_squares += miss(std::isnan(value.start) ? value.typical : value.start);
    mean_squares += miss(value.typical);
    noise_squares += value.weight * value.noise;
    if (!std::isnan(value.lower) && !std::isnan(value.upper)) {
      interval_weight += value.weight;
      covered_weight +=
          value.lower <= value.actual && value.actual <= value.upper ? value.weight : 0;
    }
  }

  /// Adds the values of another score, with their weights times `factor`. A running score forgets
  /// by merging the old one into the new with a factor below 1.
  void merge(const Score& other, double factor = 1) {
    for (const auto sum : sums()) {
      this->*sum += factor * other.*sum;
    }
  }

  /// Merges the scores of all ranks. `add_up(values, count)` replaces values by their sums.
  template <class AddUp>
  void merge_ranks(const AddUp& add_up) {
    for (const auto sum : sums()) {
      add_up(&(this->*sum), Index{1});
    }
  }

  /// Infinite if a prediction was not a number.
  [[nodiscard]] double error() const { return percent(model_squares); }

  [[nodiscard]] NaiveErrors naive_errors() const {
    NaiveErrors errors{percent(persistence_squares), percent(mean_squares)};
    if (weight > 0 && !std::isnan(noise_squares)) {
      errors.noise = percent(noise_squares);
    }
    return errors;
  }

  /// The share of the intervals that held the actual value. Empty if there was none.
  [[nodiscard]] std::optional<double> coverage() const {
    return interval_weight > 0 ? std::optional(covered_weight / interval_weight) : std::nullopt;
  }

  /// Whether there was nothing but zeros to predict from and to predict.
  [[nodiscard]] bool is_blank() const { return scale() == 0; }

  /// Fills in the naive errors and the skill, and returns the error for Fit::held_out_error. A
  /// blank score does neither.
  std::optional<double> report(FitChecks& checks) const {
    if (is_blank()) {
      return std::nullopt;
    }
    checks.compare(error(), naive_errors());
    return error();
  }

 private:
  static constexpr std::array<double Score::*, 8> sums() {
    return {&Score::weight,          &Score::actual_squares,
            &Score::model_squares,   &Score::persistence_squares,
            &Score::mean_squares,    &Score::noise_squares,
            &Score::interval_weight, &Score::covered_weight};
  }

  [[nodiscard]] double scale() const {
    return actual_squares > 0 ? actual_squares
           : mean_squares > 0 ? mean_squares
                              : persistence_squares;
  }

  [[nodiscard]] double percent(double squares) const {
    return std::isnan(squares)
               ? infinity
               : 100 * std::sqrt(std::max(squares, 0.0) / (scale() > 0 ? scale() : 1));
  }
};

/// The periods after which free runs have exploded, from the score of each period in turn. Their
/// error is then not finite, or it is both larger than the data and ten times any error of a naive
/// forecast and their own first error.
inline std::optional<Index> explosion_in(const std::vector<Score>& scores) {
  constexpr double tenfold_squared = 100;
  double bound = 0;
  for (const Score& score : scores) {
    if (score.weight > 0) {
      const double usual = std::max(
          {score.persistence_squares, score.mean_squares, bound == 0 ? score.model_squares : 0});
      bound =
          std::max(bound, std::max(score.actual_squares, tenfold_squared * usual) / score.weight);
    }
  }
  for (Index periods = 1; const Score& score : scores) {
    if (!std::isfinite(score.model_squares) || score.model_squares > bound * score.weight) {
      return periods;
    }
    ++periods;
  }
  return std::nullopt;
}

}  // namespace kmpc
