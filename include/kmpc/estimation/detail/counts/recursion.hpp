#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>

#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/estimation/detail/counts/region_update.hpp"

namespace kmpc::detail {

/// Moves the belief of a CountSystem from row to row, and gives each row's likelihood. Fitting,
/// filtering and forecasting all use it. It checks nothing.
template <class = void>
class CountRecursion {
 public:
  explicit CountRecursion(CountSystem system)
      : system_(std::move(system)),
        work_(system_.regions()),
        levels_(system_.regions()),
        cycle_(cycle_rows(system_)) {}

  [[nodiscard]] const CountSystem& system() const { return system_; }
  [[nodiscard]] bool has_levels() const { return has_levels_; }

  /// Begins another episode, whose first counts will set the levels. The seasons, the shares and
  /// the regions' patterns of reporting are kept.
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
      total += now.level = std::clamp(endemic + growth * mixed, least_count_level, largest_count);
      work_[i].input_gain =
          effect == 0 ? 1 : (endemic + step.growth * mixed * bounded_exp(effect)) / now.level;
      const double kept = growth * mixing_.own();
      now.variance =
          std::min(kept * kept * now.variance +
                       noise * now.level * (p.spread_linear + p.spread_square * now.level),
                   largest_count * largest_count);
      predict_silence(p, now, work_[i]);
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
      const RegionWork& extra = work_[i];
      const double level = std::max(now.level, least_count_level);
      const double mean =
          std::max((level * extra.input_gain + extra.due) * cycle_effect(i), least_count_level);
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
    for_each_law([&](Index i, const ReportLaw& law) { work_[i].law = law; });
    RowEvidence evidence{.at = rough_row_factor(counts)};
    const double factor = std::exp(evidence.at);
    for (Index i = 0; i < size(); ++i) {
      if (counts[i] >= 0) {
        take(weigh_count(work_[i], counts[i], factor, evidence));
      }
    }
    const CommonCorrection common = correct_common(system_, evidence);
    take(common.log_likelihood);

    CountBelief& belief = system_.present;
    CountRowUpdate update{bounded_exp(common.row), bounded_exp(common.level)};
    for (Index i = 0; i < size(); ++i) {
      RegionBelief& now = region(i);
      now.level = std::max(now.level * update.level_factor, least_count_level);
      now.variance *= update.level_factor * update.level_factor;
      now.cases *= 1 - system_.parameters.share_forgetting;
      if (counts[i] >= 0) {
        correct_reporting(i, update);
        correct_level(system_.parameters, now, work_[i], update);
      } else {
        now.cases += now.level;
      }
    }
    belief.noise_scale = std::clamp(forgetting_factor * belief.noise_scale +
                                        system_.parameters.noise_adaptation * update.noise_slope /
                                            (update.noise_information + noise_prior),
                                    -largest_noise_scale, largest_noise_scale);
  }

 private:
  /// What each turn of a cycle leaves of a region's pattern over it.
  static constexpr double cycle_memory = 0.95;
  /// A backlog is known to within about a half.
  static constexpr double backlog_dispersion = 0.25;
  /// A row with less information than this many large cells moves the noise scale little.
  static constexpr double noise_prior = 5;
  static constexpr double largest_noise_scale = 3;
  /// The squared error, in variances, at which a cell counts for half in the rough factor of a row.
  static constexpr double wild_error = 25;
  [[nodiscard]] Index size() const { return levels_.size(); }
  [[nodiscard]] Index phase() const { return (system_.present.row % cycle_ + cycle_) % cycle_; }

  RegionBelief& region(Index i) { return system_.present.regions[static_cast<std::size_t>(i)]; }
  [[nodiscard]] const RegionBelief& region(Index i) const {
    return system_.present.regions[static_cast<std::size_t>(i)];
  }

  /// A region's own factor for this row of the cycle, such as its weekday effect. Their mean is 1.
  [[nodiscard]] double cycle_effect(Index i) const {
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
      work_[i] = {};
    }
    system_.present.common_covariance(level_entry, level_entry) = p.row_noise * p.row_noise;
  }

  /// The log of the row's factor, by a few rounds of weighted ratios that pass over wild cells.
  [[nodiscard]] double rough_row_factor(const double* counts) const {
    constexpr int rounds = 3;
    const double prior = 1 / row_variance(system_);
    double factor = 1;
    for (int round = 0; round < rounds; ++round) {
      double reported = prior;
      double expected = prior;
      for (const double* cell = counts; const RegionWork& extra : work_) {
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

  void correct_reporting(Index i, const CountRowUpdate& update) {
    RegionBelief& now = region(i);
    const RegionWork& extra = work_[i];
    const double on_time = now.level * extra.input_gain + extra.due;
    now.cases +=
        extra.count * now.level / std::max(on_time, least_count_level) + extra.silent * now.level;
    now.silences = forgetting_factor * now.silences + extra.silent * extra.new_silence;
    now.occasions = forgetting_factor * now.occasions + 1 - now.silent * (1 - extra.new_silence);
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

  CountSystem system_;
  CountMixing mixing_;
  SignedVector<RegionWork> work_;
  Vector levels_;
  Vector slopes_;
  Index cycle_;
  bool has_levels_ = true;
};

}  // namespace kmpc::detail
