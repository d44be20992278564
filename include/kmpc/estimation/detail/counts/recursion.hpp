#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/estimation/detail/counts/common_factor.hpp"
#include "kmpc/estimation/detail/counts/report_law.hpp"

namespace kmpc::detail {

/// Moves the belief of a CountSystem from row to row, and gives each row's likelihood. Fitting,
/// filtering and forecasting all use it. It checks nothing.
template <class = void>
class CountRecursion {
 public:
  explicit CountRecursion(CountSystem system)
      : system_(std::move(system)),
        work_(static_cast<std::size_t>(system_.regions())),
        levels_(system_.regions()),
        cycle_(cycle_rows(system_)) {}

  [[nodiscard]] const CountSystem& system() const { return system_; }
  [[nodiscard]] bool has_levels() const { return has_levels_; }

  /// Begins another episode, whose first counts will set the levels. The seasons, the shares and
  /// the habits of the regions are kept.
  void restart(Index row) {
    CountBelief& belief = system_.present;
    belief.row = row;
    belief.noise_scale = belief.common[growth_entry] = 0;
    const Block covariance(belief.common_covariance);
    fill(covariance.middle_rows(0, first_season_entry), 0);
    fill(covariance.middle_cols(0, first_season_entry), 0);
    covariance(growth_entry, growth_entry) = first_growth_spread * first_growth_spread;
    for (RegionBelief& region : belief.regions) {
      region.silent = region.silent_rows = region.backlog = 0;
    }
    has_levels_ = false;
  }

  void predict(const double* input) {
    CountBelief& belief = system_.present;
    if (!has_levels_) {
      ++belief.row;
      return;
    }
    const CountParameters& p = system_.parameters;
    const CommonStep step(system_, belief, 1);
    const InputFactors factors(system_, input);
    mixing_.update(system_, belief);
    for (Index i = 0; i < size(); ++i) {
      levels_[i] = region(i).level;
    }
    const double noise = bounded_exp(belief.noise_scale);
    double total = 0;
    mixing_.multiply(system_, levels_.data(), [&](Index i, double mixed) {
      RegionBelief& now = region(i);
      const double endemic = step.endemic * mixing_.share(i);
      const double effect = factors.log_factor(i);
      const double growth = step.growth * (effect == 0 ? 1 : bounded_exp(p.input_lasting * effect));
      total += now.level = std::clamp(endemic + growth * mixed, least_level, largest_count);
      work(i).input_gain =
          effect == 0 ? 1 : (endemic + step.growth * mixed * bounded_exp(effect)) / now.level;
      const double kept = growth * mixing_.own();
      now.variance =
          std::min(kept * kept * now.variance +
                       noise * now.level * (p.spread_linear + p.spread_square * now.level),
                   largest_count * largest_count);
      predict_silence(now, work(i));
    });
    predict_common(system_, std::max(1 - step.endemic / total, 0.0), slopes_);
  }

  /// The law of each region's report in the present row, but for the factor that all share.
  template <class Take>
  void for_each_law(const Take& take) const {
    const CountParameters& p = system_.parameters;
    const double noise = bounded_exp(system_.present.noise_scale);
    for (Index i = 0; i < size(); ++i) {
      const RegionBelief& now = region(i);
      const Work& extra = work_[static_cast<std::size_t>(i)];
      const double level = std::max(now.level, least_level);
      const double mean = std::max((level * extra.input_gain + extra.due) * habit(i), least_level);
      const double late = extra.due > 0 ? extra.due / (level * extra.input_gain + extra.due) : 0;
      const double dispersion = ReportLaw::least_dispersion + now.variance / (level * level) +
                                noise * (p.report_linear / mean + p.report_square) +
                                backlog_dispersion * late * late;
      take(i, ReportLaw{mean, dispersion, dispersion * (1 + p.erratic_width), p.erratic_chance,
                        now.silent});
    }
  }

  /// Weighs a row, in which a cell that is NaN or negative is missing. Calls `take(term)` with the
  /// terms of its log-likelihood: one for each cell that is seen, and one for the row.
  template <class Take>
  void correct(const double* counts, const Take& take) {
    if (!has_levels_) {
      start(counts);
      return;
    }
    for_each_law([&](Index i, const ReportLaw& law) { work(i).law = law; });
    RowEvidence evidence{.at = rough_row_factor(counts)};
    const double factor = std::exp(evidence.at);
    for (Index i = 0; i < size(); ++i) {
      if (counts[i] >= 0) {
        take(weigh(work(i), counts[i], factor, evidence));
      }
    }
    const CommonCorrection common = correct_common(system_, evidence);
    take(common.log_likelihood);

    CountBelief& belief = system_.present;
    RowUpdate update{bounded_exp(common.row), bounded_exp(common.level)};
    for (Index i = 0; i < size(); ++i) {
      RegionBelief& now = region(i);
      now.level = std::max(now.level * update.level_factor, least_level);
      now.variance *= update.level_factor * update.level_factor;
      now.cases *= 1 - system_.parameters.share_forgetting;
      if (counts[i] >= 0) {
        correct_habits(i, update);
        correct_level(now, work(i), update);
      } else {
        now.cases += now.level;
      }
    }
    belief.noise_scale = std::clamp(
        memory * belief.noise_scale + system_.parameters.noise_adaptation * update.noise_slope /
                                          (update.noise_information + noise_prior),
        -largest_noise_scale, largest_noise_scale);
  }

 private:
  static constexpr double least_level = 1e-12;
  /// What a row leaves of the noise scale and of the habits: they last about 30 rows.
  static constexpr double memory = 0.97;
  /// The same for each turn of a cycle.
  static constexpr double cycle_memory = 0.95;
  /// A backlog is known to within about a half.
  static constexpr double backlog_dispersion = 0.25;
  /// A row with less information than this many large cells moves the noise scale little.
  static constexpr double noise_prior = 5;
  static constexpr double largest_noise_scale = 3;
  /// Squared errors, in variances, beyond which a cell counts for less: in the rough factor of a
  /// row, and in the noise scale.
  static constexpr double wild_error = 25;
  static constexpr double large_error = 9;
  /// A count is believed up to this many standard deviations of an erratic report. So the cases of
  /// months that are reported in one row do not pass for an outbreak.
  static constexpr double furthest_error = 8;

  /// What one region's steps in a row hand on to each other.
  struct Work {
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

  struct RowUpdate {
    double row_factor;
    double level_factor;
    double noise_slope = 0;
    double noise_information = 0;
  };

  [[nodiscard]] Index size() const { return levels_.size(); }
  [[nodiscard]] Index phase() const { return (system_.present.row % cycle_ + cycle_) % cycle_; }
  Work& work(Index i) { return work_[static_cast<std::size_t>(i)]; }
  RegionBelief& region(Index i) { return system_.present.regions[static_cast<std::size_t>(i)]; }
  [[nodiscard]] const RegionBelief& region(Index i) const {
    return system_.present.regions[static_cast<std::size_t>(i)];
  }

  /// A region's own factor for this row of the cycle. Those of a cycle have the mean 1.
  [[nodiscard]] double habit(Index i) const {
    if (cycle_ == 0) {
      return 1;
    }
    const auto factor = [&, variance = system_.parameters.cycle_habit](Index k) {
      return (1 + variance * system_.present.cycle_reported(k, i)) /
             (1 + variance * system_.present.cycle_expected(k, i));
    };
    double sum = 0;
    for (Index k = 0; k < cycle_; ++k) {
      sum += factor(k);
    }
    return factor(phase()) * static_cast<double>(cycle_) / sum;
  }

  /// A region that is not seen starts with its share of the others' cases, and a wide variance.
  void start(const double* counts) {
    const CountParameters& p = system_.parameters;
    mixing_.update(system_, system_.present);
    double cases = 0;
    double share = 0;
    for (Index i = 0; i < size(); ++i) {
      cases += counts[i] >= 0 ? counts[i] : 0;
      share += counts[i] >= 0 ? mixing_.share(i) : 0;
    }
    has_levels_ = share > 0;
    for (Index i = 0; i < size() && has_levels_; ++i) {
      const bool seen = counts[i] >= 0;
      RegionBelief& now = region(i);
      now.cases += now.level = seen ? counts[i] : cases * mixing_.share(i) / share;
      now.variance =
          (now.level + 1) * (1 + p.report_linear + (seen ? p.report_square : 1) * now.level);
      work(i) = {};
    }
    system_.present.common_covariance(level_entry, level_entry) = p.row_noise * p.row_noise;
  }

  /// A region that has never had a case is not silent: its zeros are taken as true.
  void predict_silence(RegionBelief& now, Work& extra) const {
    const CountParameters& p = system_.parameters;
    const double onset = now.cases > 0 ? (p.silence_chance + p.silence_habit * now.silences) /
                                             (1 + p.silence_habit * now.occasions)
                                       : 0;
    const double stays = now.silent_rows / (now.silent_rows + p.silence_ending);
    const double begun = (1 - now.silent) * std::min(onset, 1.0);
    now.silent = now.silent * stays + begun;
    extra.new_silence = now.silent > 0 ? begun / now.silent : 1;
    extra.due = p.catch_up * now.backlog * (1 - stays) / std::max(1 - now.silent, least_level);
    now.silent_rows = 1 + now.silent_rows * (1 - extra.new_silence);
    now.backlog = now.backlog * stays + now.silent * now.level;
  }

  /// The log of the row's factor, by a few rounds of weighted ratios that pass over wild cells.
  [[nodiscard]] double rough_row_factor(const double* counts) const {
    constexpr int rounds = 3;
    const double prior = 1 / row_variance(system_);
    double factor = 1;
    for (int round = 0; round < rounds; ++round) {
      double reported = prior;
      double expected = prior;
      for (const double* cell = counts; const Work& extra : work_) {
        if (const double count = *cell++; count >= 0) {
          const double mean = extra.law.mean * factor;
          const double excess = 1 + extra.law.dispersion * mean;
          const double bound = wild_error * (mean * excess + 1);
          const double weight = (count == 0 ? 1 - extra.law.silent : 1) * bound /
                                (excess * (bound + (count - mean) * (count - mean)));
          reported += weight * count;
          expected += weight * extra.law.mean;
        }
      }
      factor = reported / expected;
    }
    return std::log(factor);
  }

  /// Returns the log of the chance of a count, and adds what it says about the row's factor.
  static double weigh(Work& extra, double count, double factor, RowEvidence& evidence) {
    // A count that no kind of report can explain is taken as erratic.
    constexpr double unexplained = 1e-200;
    const ReportLaw& law = extra.law;
    const double mean = law.mean * factor;
    const double reporting = 1 - law.silent;
    extra.regular =
        reporting * (1 - law.erratic_chance) * count_chance(count, mean, law.dispersion);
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
            : std::min(count, mean + furthest_error *
                                         std::sqrt(1 + mean * (1 + law.erratic_dispersion * mean)));
    evidence.slope += weight * (extra.count - mean);
    evidence.information += weight * mean;
    return std::log(chance);
  }

  void correct_habits(Index i, const RowUpdate& update) {
    RegionBelief& now = region(i);
    const Work& extra = work(i);
    const double on_time = now.level * extra.input_gain + extra.due;
    now.cases +=
        extra.count * now.level / std::max(on_time, least_level) + extra.silent * now.level;
    now.silences = memory * now.silences + extra.silent * extra.new_silence;
    now.occasions = memory * now.occasions + 1 - now.silent * (1 - extra.new_silence);
    now.backlog *= now.silent > 0 ? extra.silent / now.silent : 0;
    now.silent = extra.silent;
    if (cycle_ > 0) {
      const double mean = on_time * update.row_factor / update.level_factor;
      const double weight = 1 / (1 + extra.law.dispersion * mean);
      double& reported = system_.present.cycle_reported(phase(), i);
      double& expected = system_.present.cycle_expected(phase(), i);
      reported = cycle_memory * reported + weight * extra.count;
      expected = cycle_memory * expected + weight * mean;
    }
  }

  /// The linear Bayes update for each kind of report, mixed by its chance. Variances are relative
  /// to the square of their mean.
  void correct_level(RegionBelief& now, const Work& extra, RowUpdate& update) const {
    const CountParameters& p = system_.parameters;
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

    // Small cells say little about the noise, since the Poisson part is most of theirs.
    const double squared =
        error * error * (extra.regular * regular_precision + extra.erratic * erratic_precision);
    const double sensitivity = law.dispersion * regular_precision;
    const double weight = sensitivity * mean / (mean + 1);
    update.noise_slope += weight * (std::min(squared, large_error) - (1 - extra.silent));
    update.noise_information += weight * sensitivity * (1 - extra.silent);
  }

  CountSystem system_;
  CountMixing mixing_;
  std::vector<Work> work_;
  Vector levels_;
  Vector slopes_;
  Index cycle_;
  bool has_levels_ = true;
};

}  // namespace kmpc::detail
