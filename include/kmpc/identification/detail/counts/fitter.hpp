#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/identification/count_fit.hpp"
#include "kmpc/identification/detail/counts/likelihood.hpp"
#include "kmpc/identification/score.hpp"
#include "kmpc/identification/split.hpp"
#include "kmpc/identification/unidentified_inputs.hpp"

namespace kmpc::detail {

/// Chooses the settings on held-out rows, and then fits all rows.
template <class = void>
class CountFitter {
 public:
  CountFitter(const Record& counts, const CountIdentifierOptions& options)
      : options_(options), system_(blank_system(counts, options)), record_(cases_of(counts)) {
    statistics_.rows = record_.rows();
    read_inputs();
    split_rows();
  }

  CountFit fit() {
    statistics_.coupling = options_.coupling.value_or(options_.known_graph    ? Coupling::graph
                                                      : system_.regions() > 1 ? Coupling::mean
                                                                              : Coupling::none);
    couple(system_, statistics_.coupling);
    std::optional<double> error;
    if (statistics_.held_out_rows > 0) {
      system_ = estimate(system_, trial_rows()).system;
      if (!options_.seasons) {
        choose_season();
      }
      choose_coupling();
      error = check_held_out();
    }
    const bool dropped = statistics_.coupling == Coupling::none && statistics_.trials.size() > 1;
    CountEstimate whole = estimate(system_, record_.rows(),
                                   dropped ? CountSearch::all_but_endemic : CountSearch::all);
    statistics_.input_effect_spread = std::move(whole.effect_spread);
    if (whole.status != NewtonStatus::converged) {
      statistics_.warnings.push_back(
          join("the search for the parameters did not converge",
               whole.status == NewtonStatus::stalled ? ": it stalled short of the best fit" : ""));
    }
    CountKoopman model(filter_record(std::move(whole.system), record_, record_.rows(),
                                     look_at_nothing,
                                     [&](double term) { statistics_.log_likelihood += term; }));
    return {std::move(model), std::move(statistics_), error, std::move(checks_)};
  }

 private:
  static CountSystem blank_system(const Record& counts, const CountIdentifierOptions& options) {
    const Index regions = counts.state_size();
    const Index inputs = counts.input_size();
    CountSystem system;
    if (options.known_graph) {
      require(options.known_graph->nodes() == regions, field("known_graph"), " has ",
              options.known_graph->nodes(), " nodes, but there are ", regions, " regions");
      system.influence = options.known_graph->influence();
    } else {
      require(options.coupling != Coupling::graph, field("coupling"), " is graph, but ",
              field("known_graph"), " is not given");
      system.influence.resize(regions, regions);
    }
    system.population = options.population;
    system.seasons = options.seasons.value_or(std::vector<double>{});
    system.input_effect = system.input_lower = system.input_upper = system.input_usual =
        filled(inputs, 0);
    system.regional_inputs = options.regional_inputs.value_or(inputs == regions);
    system.first_time = counts[0].times.size() > 0 ? counts[0].times[0] : counts.axis().origin;
    system.time_step = counts.axis().step;
    system.dated = options.dated || counts.axis().has_dates();
    system.running_totals = options.running_totals;
    validate_count_system(system);
    return system;
  }

  /// The new cases, on the system's axis.
  [[nodiscard]] Record cases_of(const Record& counts) const {
    std::vector<Episode> episodes = counts.episodes();
    for (Episode& episode : episodes) {
      require_counts(episode.states);
      episode.states = new_cases(std::move(episode.states), system_.running_totals);
    }
    Record cases(std::move(episodes), {.axis = system_.time_axis(), .has_plan = true});
    require_counts(system_, cases);
    return cases;
  }

  /// Finds the range and the mean of each input, and those whose effect cannot be told.
  void read_inputs() {
    const Index pairs = record_.pairs();
    require(pairs > 0, "no episode has two rows, so there is nothing to learn from");
    const Index size = system_.inputs();
    if (size == 0) {
      return;
    }
    Matrix states(system_.regions(), pairs);
    Matrix inputs(size, pairs);
    for (Index at = 0; const Episode& episode : record_.episodes()) {
      const Index count = episode.states.cols() - 1;
      assign(Block(states).middle_cols(at, count),
             ConstBlock(episode.states).middle_cols(0, count));
      assign(Block(inputs).middle_cols(at, count),
             ConstBlock(episode.inputs).block(0, 0, size, count));
      at += count;
    }
    checks_.unidentified_inputs = find_unidentified_inputs(states, inputs);
    // Regional inputs share their effect, and so their range.
    const Index group = system_.regional_inputs ? size : 1;
    for (Index first = 0; first < size; first += group) {
      double lower = infinity;
      double upper = -infinity;
      double sum = 0;
      for (Index k = 0; k < group * pairs; ++k) {
        const double value = inputs(first + k % group, k / group);
        lower = std::min(lower, value);
        upper = std::max(upper, value);
        sum += value;
      }
      std::fill_n(system_.input_lower.data() + first, group, lower);
      std::fill_n(system_.input_upper.data() + first, group, upper);
      std::fill_n(system_.input_usual.data() + first, group,
                  sum / static_cast<double>(group * pairs));
    }
    statistics_.warnings.emplace_back(
        "an input's effect is learned only where it varied, and over the range that it had; if "
        "policies followed the cases or anything else that drives them, the effect is confounded");
  }

  /// Holds out the last rows, with a fixed share of the cells that have a case. A share of the rows
  /// could fall between two outbreaks, and show nothing.
  void split_rows() {
    constexpr double held_out_share = 0.3;
    constexpr Index least_rows_each = 3;
    SplitRule rule{.by = SplitBy::time,
                   .share = held_out_share,
                   .least = least_rows_each,
                   .worth = filled(record_.rows(), 0)};
    bool has_counts = false;
    bool has_cases = false;
    for (Index row = 0; const Episode& episode : record_.episodes()) {
      for (Index t = 0; t < episode.states.cols(); ++t, ++row) {
        for (Index i = 0; i < episode.states.rows(); ++i) {
          rule.worth[row] += episode.states(i, t) > 0 ? 1 : 0;
          has_counts = has_counts || episode.states(i, t) >= 0;
        }
        has_cases = has_cases || rule.worth[row] > 0;
      }
    }
    require(has_counts, "every count is missing or negative, so there is nothing to learn from");
    if (!has_cases) {
      statistics_.warnings.emplace_back("the record has no case, so the model rests on its priors");
    } else if (record_.rows() < 3 * least_rows_each) {
      statistics_.warnings.push_back(join("with only ", record_.rows(),
                                          " rows, none was held out, ",
                                          "and the model rests mostly on its priors"));
    } else {
      statistics_.held_out_rows = split(record_.rows(), rule).held_out_rows;
    }
  }

  [[nodiscard]] Index trial_rows() const { return record_.rows() - statistics_.held_out_rows; }

  [[nodiscard]] CountEstimate estimate(const CountSystem& start, Index rows,
                                       CountSearch search = CountSearch::all) const {
    return estimate_counts(start, record_, rows, search, options_.progress);
  }

  /// Less coupling starts its search with the neighbours' weight on the mean.
  static void couple(CountSystem& system, Coupling coupling) {
    CountParameters& p = system.parameters;
    if (coupling != Coupling::graph) {
      p.mean_weight = coupling == Coupling::mean ? p.mean_weight + p.neighbour_weight : 0;
      p.neighbour_weight = 0;
      system.influence.setZero();
    }
  }

  /// The filter learns a season as it goes, so its forecasts of all rows are a fair trial of one.
  void choose_season() {
    // A season must make the rows twenty times as likely.
    constexpr double least_gain = 3;
    constexpr double weeks_in_a_year = 365.25 / 7;
    const CountSystem plain = system_;
    double best = count_log_likelihood(plain, record_, record_.rows()) + least_gain;
    for (const double season : {7.0, 12.0, weeks_in_a_year}) {
      for (const double size : {0.1, 0.5}) {
        CountSystem trial = plain;
        trial.seasons = {season};
        (is_cycle(season) ? trial.parameters.cycle_size : trial.parameters.season_size) = size;
        const double score = static_cast<double>(record_.rows()) > season
                                 ? count_log_likelihood(trial, record_, record_.rows())
                                 : -infinity;
        if (score > best) {
          best = score;
          system_ = std::move(trial);
        }
      }
    }
    if (!system_.seasons.empty()) {
      system_ = estimate(system_, trial_rows()).system;
    }
  }

  void choose_coupling() {
    CountSystem trial = system_;
    double best = -infinity;
    for (Coupling coupling = statistics_.coupling;;) {
      const double score = count_log_likelihood(trial, record_, record_.rows()) -
                           count_log_likelihood(trial, record_, trial_rows());
      statistics_.trials.push_back({coupling, score});
      if (score >= best) {
        best = score;
        system_ = trial;
        statistics_.coupling = coupling;
      }
      if (coupling == Coupling::none || options_.coupling) {
        return;
      }
      coupling = coupling == Coupling::graph ? Coupling::mean : Coupling::none;
      couple(trial, coupling);
      trial = estimate(trial, trial_rows(), CountSearch::regional).system;
    }
  }

  /// The held-out error, which is compared with repeating each region's last count and its mean.
  std::optional<double> check_held_out() {
    const Index regions = system_.regions();
    Vector last = filled(regions, 0);
    Vector mean = last;
    Vector seen = last;
    Score score;
    const auto look = [&](Index row, const Episode& episode, Index t, const auto& recursion) {
      recursion.for_each_law([&](Index i, const ReportLaw& law) {
        if (const double count = episode.states(i, t); count >= 0) {
          if (row < trial_rows()) {
            mean[i] += (count - mean[i]) / ++seen[i];
          } else if (recursion.has_levels()) {
            score.add({.predicted = law.expected(),
                       .actual = count,
                       .start = last[i],
                       .typical = mean[i]});
          }
          last[i] = count;
        }
      });
    };
    filter_record(system_, record_, record_.rows(), look, [](double /*term*/) {});
    return score.report(checks_);
  }

  const CountIdentifierOptions& options_;
  CountSystem system_;
  Record record_;
  CountStatistics statistics_;
  FitChecks checks_;
};

template <class = void>
CountFit fit_counts(const Record& counts, const CountIdentifierOptions& options) {
  return CountFitter<>(counts, options).fit();
}
KMPC_PRECOMPILED(CountFit fit_counts(const Record&, const CountIdentifierOptions&));

}  // namespace kmpc::detail
