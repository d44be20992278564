#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/identification/count_fit.hpp"
#include "kmpc/identification/detail/counts/likelihood.hpp"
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
    choose_held_out_rows();
  }

  CountFit fit() {
    statistics_.coupling = options_.coupling.value_or(options_.known_graph    ? Coupling::graph
                                                      : system_.regions() > 1 ? Coupling::mean
                                                                              : Coupling::none);
    couple(system_, statistics_.coupling);
    if (statistics_.held_out_rows > 0) {
      system_ = estimate(system_, trial_rows()).system;
      if (!options_.seasons) {
        choose_season();
      }
      choose_coupling();
    }
    const Validation held = validation();
    const auto error = held.report(forecast(system_, held, RunLength::horizon), checks_);
    const bool dropped = statistics_.coupling == Coupling::none && statistics_.trials.size() > 1;
    CountEstimate whole = estimate(system_, record_.rows(),
                                   dropped ? CountSearch::all_but_endemic : CountSearch::all);
    statistics_.input_effect_spread = std::move(whole.effect_spread);
    if (whole.status != NewtonStatus::converged) {
      statistics_.warnings.push_back(
          join("the search for the parameters did not converge",
               whole.status == NewtonStatus::stalled ? ": it stalled short of the best fit" : ""));
    }
    checks_.explodes_after = explosion_in(forecast(whole.system, held, RunLength::extended));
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
    require_disturbances(options.disturbances, inputs);
    system.regional_inputs =
        options.regional_inputs.value_or(inputs == regions && options.disturbances == 0);
    require(!system.regional_inputs || options.disturbances == 0, field("disturbances"),
            " act on all regions, so they do not go with ", field("regional_inputs"));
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
      // A negative count corrects earlier ones, and is missing itself.
      double* cells = episode.states.data();
      std::replace_if(
          cells, cells + episode.states.size(), [](double x) { return x < 0; }, missing_count);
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
    checks_.unidentified_inputs = find_unidentified_inputs(record_, options_.disturbances);
    const Matrix inputs = pairs_of(record_).inputs;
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
  void choose_held_out_rows() {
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

  /// On the pairs of rows that end in a held-out row.
  [[nodiscard]] Validation validation() const {
    // The forecast hubs ask for four weeks.
    constexpr Index usual_horizon = 4;
    Index pairs = 0;
    for (Index end = 0; const Episode& episode : record_.episodes()) {
      end += episode.states.cols();
      pairs += std::clamp<Index>(end - trial_rows(), 0, episode.states.cols() - 1);
    }
    const ValidationOptions& own = options_.validation;
    return {record_,
            {record_.pairs() - pairs, pairs},
            {own.horizon.value_or(std::max(usual_horizon, cycle_rows(system_))),
             own.runs.value_or(ValidationOptions::ample_runs)}};
  }

  /// The model's state is no row of counts, but what its filter holds after the row. So a run goes
  /// on from a copy of the filter, which can start from any row however many cells are missing.
  [[nodiscard]] Validation::Scores forecast(const CountSystem& system, const Validation& held,
                                            RunLength length) const {
    const std::vector<Index> plan = held.plan(length);
    Validation::Scores scores;
    Vector expected(system.regions());
    Index start = std::ssize(plan) - record_.pairs() - 1;
    const auto look = [&](Index /*row*/, const Episode& episode, Index t, const auto& recursion) {
      if (t == 0 || ++start < 0 || !recursion.has_levels()) {
        return;
      }
      auto future = recursion;
      for (Index k = 0; k < std::max<Index>(plan.begin()[start], 1); ++k) {
        if (k > 0) {
          future.predict(inputs_after(system, episode, t - 1 + k));
        }
        future.for_each_law([&](Index i, const ReportLaw& law) { expected[i] = law.expected(); });
        held.add(start, k, expected, scores);
      }
    };
    filter_record(system, record_, record_.rows(), look, [](double /*term*/) {});
    return scores;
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
