#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "kmpc/estimation/count_filter.hpp"
#include "kmpc/identification/detail/counts/scoring.hpp"

namespace kmpc::detail {

/// Filters the first `rows` rows of a record of new cases, on the system's axis, from the prior.
/// Rows are numbered through, from one episode to the next. Before a row, which is the column t of
/// an episode, is weighed it calls `look(row, episode, t, recursion)`, and then `take(term)` with
/// each term of its log-likelihood.
template <class Look, class Take>
CountSystem filter_record(CountSystem system, const Record& record, Index rows, const Look& look,
                          const Take& take) {
  system.present = prior_belief(system);
  CountRecursion<Late<void, Look>> recursion(std::move(system));
  Index row = 0;
  for (Index e = 0; const Episode& episode : record.episodes()) {
    recursion.restart(record.first_period(e++));
    for (Index t = 0; t < episode.states.cols() && row < rows; ++t, ++row) {
      if (t > 0) {
        recursion.predict(inputs_after(recursion.system(), episode, t - 1));
      }
      look(row, episode, t, recursion);
      recursion.correct(episode.states.data() + t * episode.states.rows(), take);
    }
  }
  return recursion.system();
}

inline constexpr auto look_at_nothing = [](Index, const Episode&, Index, const auto&) {};

/// The log-likelihood of the first `rows` rows. Adds its terms in turn to the entries of `terms`,
/// round and round, if there are any.
template <class = void>
double count_log_likelihood(const CountSystem& system, const Record& record, Index rows,
                            double* terms = nullptr, Index entries = 0) {
  double sum = 0;
  Index entry = 0;
  filter_record(system, record, rows, look_at_nothing, [&](double term) {
    sum += term;
    if (entries > 0) {
      terms[entry] += term;
      entry = entry + 1 < entries ? entry + 1 : 0;
    }
  });
  return sum;
}

/// Which parameters a search moves.
enum class CountSearch : std::uint8_t {
  all,
  /// Without coupling, a large endemic part would stand in for it, and then keep a wave that passes
  /// from ever falling. So a model whose coupling was dropped keeps the endemic part that it had.
  all_but_endemic,
  /// Only those that say how far regions go their own ways.
  regional,
};

/// The parameters that matter to a system, as a point whose entries may take any value: logs, log
/// odds, and then the inputs' effects. Regional inputs share one effect.
template <class = void>
class CountCoordinates {
 public:
  CountCoordinates(const CountSystem& system, CountSearch search) : system_(system) {
    for (const CountParameterField& parameter : count_parameter_fields) {
      if (matters(parameter.value) && moves(search, parameter.value)) {
        free_.push_back(parameter);
      }
    }
  }

  [[nodiscard]] Index size() const { return std::ssize(free_) + effects(); }
  [[nodiscard]] Index effect_entry(Index input) const {
    return std::ssize(free_) + (system_.regional_inputs ? 0 : input);
  }

  [[nodiscard]] Vector start() const {
    Vector point = point_of(system_.parameters);
    for (Index j = 0; j < effects(); ++j) {
      point[effect_entry(j)] = system_.input_effect[j];
    }
    return point;
  }

  [[nodiscard]] Vector prior_mean() const { return point_of({}); }

  [[nodiscard]] Vector prior_spread() const {
    // Over its range, an input may well change transmission twentyfold, either way.
    constexpr double effect_spread = 1.5;
    Vector spread = filled(size(), effect_spread);
    for (Index k = 0; const CountParameterField& parameter : free_) {
      spread[k++] = parameter.prior_spread;
    }
    return spread;
  }

  [[nodiscard]] CountSystem system_at(const Vector& point) const {
    CountSystem system = system_;
    for (Index k = 0; const CountParameterField& parameter : free_) {
      const double odds = bounded_exp(point[k++]);
      system.parameters.*parameter.value = parameter.is_share ? odds / (1 + odds) : odds;
    }
    for (Index j = 0; j < system.inputs(); ++j) {
      system.input_effect[j] = point[effect_entry(j)];
    }
    return system;
  }

 private:
  [[nodiscard]] Index effects() const { return system_.regional_inputs ? 1 : system_.inputs(); }

  static bool moves(CountSearch search, double CountParameters::* value) {
    using P = CountParameters;
    constexpr std::array regional{&P::mean_weight,     &P::spread_linear, &P::spread_square,
                                  &P::report_linear,   &P::report_square, &P::erratic_lasting,
                                  &P::share_forgetting};
    return search == CountSearch::regional ? std::count(regional.begin(), regional.end(), value) > 0
                                           : search == CountSearch::all || value != &P::endemic;
  }

  /// A weight of coupling that is 0 stays so.
  [[nodiscard]] bool matters(double CountParameters::* value) const {
    using P = CountParameters;
    if (value == &P::cycle_size || value == &P::cycle_habit) {
      return cycle_rows(system_) > 0;
    }
    if (value == &P::season_size) {
      return !std::all_of(system_.seasons.begin(), system_.seasons.end(), is_cycle);
    }
    if (value == &P::input_lasting || value == &P::input_bend) {
      return system_.inputs() > 0;
    }
    return system_.parameters.*value > 0;
  }

  [[nodiscard]] Vector point_of(const CountParameters& parameters) const {
    Vector point = filled(size(), 0);
    for (Index k = 0; const CountParameterField& parameter : free_) {
      const double value = parameters.*parameter.value;
      point[k++] = std::log(parameter.is_share ? value / (1 - value) : value);
    }
    return point;
  }

  CountSystem system_;
  std::vector<CountParameterField> free_;
};

struct CountEstimate {
  CountSystem system;
  /// The standard deviation of each input's effect.
  Vector effect_spread{};
  NewtonStatus status = NewtonStatus::converged;
};

/// The most probable parameters, given the first `rows` rows. The search starts at the system's.
template <class = void>
CountEstimate estimate_counts(const CountSystem& start, const Record& record, Index rows,
                              CountSearch search, const ProgressCallback& progress) {
  // Terms are summed into at most this many, which bounds the memory and still shows the curvature.
  constexpr Index most_entries = Index{1} << 16;
  // A gain that is in proportion to the cells keeps the steps as few for any size of record.
  constexpr double least_gain = 0.05;
  constexpr double gain_per_cell = 4e-5;
  const Index cells = rows * (start.regions() + 1);
  const Index entries = std::min(cells, most_entries);
  const CountCoordinates<> coordinates(start, search);
  const auto add_terms = [&](const Vector& point, double* terms) {
    count_log_likelihood(coordinates.system_at(point), record, rows, terms, entries);
  };
  const Minimum mode =
      posterior_mode({add_terms, entries, coordinates.prior_mean(), coordinates.prior_spread(),
                      std::max(least_gain, gain_per_cell * static_cast<double>(cells))},
                     coordinates.start(), progress);
  require(mode.status != NewtonStatus::not_finite, "the likelihood of the counts is not finite");
  CountEstimate estimate{coordinates.system_at(mode.point), Vector(start.inputs()), mode.status};
  for (Index j = 0; j < start.inputs(); ++j) {
    estimate.effect_spread[j] = standard_error(
        mode.curvature, column_of(identity(coordinates.size()), coordinates.effect_entry(j)));
  }
  return estimate;
}

}  // namespace kmpc::detail
