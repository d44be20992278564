#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/estimation/detail/counts/common_factor.hpp"
#include "kmpc/estimation/detail/counts/report_law.hpp"

// What one row does to the belief about one region.
namespace kmpc::detail {

inline constexpr double least_count_level = 1e-12;
/// What a row leaves of the noise scale and of the rates of silence: they last about 30 rows.
inline constexpr double forgetting_factor = 0.97;
/// A count is believed up to this many standard deviations of an erratic report. So the cases of
/// months that are reported in one row do not pass for an outbreak.
inline constexpr double furthest_count_error = 8;

/// What one region's steps in a row hand on to each other.
struct RegionWork {
  /// The expected cases over the level, which differ under an input.
  double input_gain = 1;
  /// The backlog that comes with the report, and the share of the silence that is new.
  double due = 0;
  double new_silence = 0;
  ReportLaw law{};
  /// The count as far as it is believed.
  double count = 0;
  /// The chances of each kind of report, given the count.
  double regular = 0;
  double erratic = 0;
  double silent = 0;
};

struct CountRowUpdate {
  double row_factor;
  double level_factor;
  double noise_slope = 0;
  double noise_information = 0;
};

/// A region that has never had a case is not silent: its zeros are taken as true.
inline void predict_silence(const CountParameters& p, RegionBelief& now, RegionWork& extra) {
  const double onset = now.cases > 0 ? (p.silence_chance + p.silence_habit * now.silences) /
                                           (1 + p.silence_habit * now.occasions)
                                     : 0;
  const double stays = now.silent_rows / (now.silent_rows + p.silence_ending);
  const double begun = (1 - now.silent) * std::min(onset, 1.0);
  now.silent = now.silent * stays + begun;
  extra.new_silence = now.silent > 0 ? begun / now.silent : 1;
  extra.due = p.catch_up * now.backlog * (1 - stays) / std::max(1 - now.silent, least_count_level);
  now.silent_rows = 1 + now.silent_rows * (1 - extra.new_silence);
  now.backlog = now.backlog * stays + now.silent * now.level;
}

/// Returns the log of the chance of a count, and adds what it says about the row's factor.
inline double weigh_count(RegionWork& extra, double count, double factor, RowEvidence& evidence) {
  // A count that no kind of report can explain is taken as erratic.
  constexpr double unexplained = 1e-200;
  const ReportLaw& law = extra.law;
  const double mean = law.mean * factor;
  const double reporting = 1 - law.silent;
  extra.regular = reporting * (1 - law.erratic_chance) * count_chance(count, mean, law.dispersion);
  extra.erratic = unexplained + reporting * law.erratic_chance *
                                    count_chance(count, mean, law.erratic_dispersion);
  extra.silent = count == 0 ? law.silent : 0;
  const double chance = extra.regular + extra.erratic + extra.silent;
  extra.regular /= chance;
  extra.erratic /= chance;
  extra.silent /= chance;
  const double weight = extra.regular / (1 + law.dispersion * mean) +
                        extra.erratic / (1 + law.erratic_dispersion * mean);
  extra.count =
      count <= mean
          ? count
          : std::min(count, mean + furthest_count_error *
                                       std::sqrt(1 + mean * (1 + law.erratic_dispersion * mean)));
  evidence.slope += weight * (extra.count - mean);
  evidence.information += weight * mean;
  return std::log(chance);
}

/// The linear Bayes update for each kind of report, mixed by its chance. Variances are relative
/// to the square of their mean.
inline void correct_level(const CountParameters& p, RegionBelief& now, const RegionWork& extra,
                          CountRowUpdate& update) {
  const ReportLaw& law = extra.law;
  const double before = now.level;
  const double mean = law.mean * update.row_factor;
  const double error = extra.count / mean - 1;
  const double doubt = now.variance / (before * before);
  const double erratic_doubt =
      doubt + p.erratic_lasting * (law.erratic_dispersion - law.dispersion);
  const double regular_precision = mean / (1 + law.dispersion * mean);
  const double erratic_precision = mean / (1 + law.erratic_dispersion * mean);
  const double regular_gain = std::min(doubt * regular_precision, 1.0);
  const double erratic_gain = std::min(erratic_doubt * erratic_precision, 1.0);
  now.level *=
      1 + std::max((extra.regular * regular_gain + extra.erratic * erratic_gain) * error, -1.0);
  // As for a gamma law, the variance that is left grows with the new level.
  const double disagreement = (regular_gain - erratic_gain) * error * before;
  now.variance = extra.silent * now.variance +
                 (extra.regular * (1 - regular_gain) * doubt +
                  extra.erratic * (1 - erratic_gain) * erratic_doubt) *
                     before * now.level +
                 extra.regular * extra.erratic * disagreement * disagreement;

  // Small cells say little about the noise, since the Poisson part is most of theirs. No error
  // counts for more than three standard deviations.
  constexpr double large_error = 9;
  const double squared =
      error * error * (extra.regular * regular_precision + extra.erratic * erratic_precision);
  const double sensitivity = law.dispersion * regular_precision;
  const double weight = sensitivity * mean / (mean + 1);
  update.noise_slope += weight * (std::min(squared, large_error) - (1 - extra.silent));
  update.noise_information += weight * sensitivity * (1 - extra.silent);
}

}  // namespace kmpc::detail
