#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/core/progress.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/identification/validation.hpp"
#include "kmpc/model/count_koopman.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

/// Whose cases a region's next cases depend on, beside its own.
enum class Coupling : std::uint8_t {
  none,
  /// Those of all regions together.
  mean,
  /// Those, and its neighbours'.
  graph,
};

constexpr const char* to_string(Coupling coupling) {
  return coupling == Coupling::graph ? "graph" : coupling == Coupling::mean ? "mean" : "none";
}

/// The seasons of a record with dates: the week, for steps of a day or less, and the year. A year
/// in steps of less than a week is left to the rate of growth until the record spans two.
inline std::vector<double> calendar_seasons(double days_a_step, Index rows) {
  constexpr double week = 7;
  detail::require_positive("days_a_step", days_a_step);
  std::vector<double> seasons;
  if (days_a_step <= 1) {
    seasons.push_back(week / days_a_step);
  }
  // Months and quarters are whole parts of a year, though their days are not equal.
  const double steps = days_a_year / days_a_step;
  if (steps >= 2 && (days_a_step >= week || static_cast<double>(rows) >= 2 * steps)) {
    seasons.push_back(steps <= detail::longest_cycle ? std::round(steps) : steps);
  }
  return seasons;
}

struct CountIdentifierOptions {
  /// Who borders on whom, or who travels where. Default: not known.
  std::optional<Network> known_graph{};
  /// Each region's size, in any unit. Default: equal sizes, until the cases show the shares.
  Vector population{};
  /// The length of each season in rows, such as {7} for days or {52.18} for weeks; {} for none.
  /// Default: whichever of 7, 12 and 52.18 the rows support, if any.
  std::optional<std::vector<double>> seasons{};
  /// Default: the one that forecasts the last rows best, from a fit to the rows before them.
  std::optional<Coupling> coupling{};
  /// Whether input i acts on region i alone. Default: yes, if there is one for each region.
  std::optional<bool> regional_inputs{};
  /// The regions whose data are running totals, in rising order. Default: none.
  std::vector<Index> running_totals{};
  /// The time from one row to the next, in the unit of Episode::times. A Record has its own.
  /// Default: 1.
  double time_step = 1;
  /// Whether those times are dates, in days since 1970. The model only keeps this. Default: no.
  bool dated = false;
  ProgressCallback progress{};
  /// The forecasts of the held-out rows. Its `propagation` is not read.
  ValidationOptions validation{};
  /// As in EDMDOptions. With any, every input acts on all regions. Default: 0.
  Index disturbances = 0;
};

/// How one kind of coupling did on the held-out rows.
struct CouplingTrial {
  Coupling coupling = Coupling::none;
  /// The log of the chance of those rows, each forecast from the rows before it.
  double log_score = 0;
};

struct CountStatistics {
  /// The rows of all episodes, and the last of them that the trials held out.
  Index rows = 0;
  Index held_out_rows = 0;
  double log_likelihood = 0;
  Coupling coupling = Coupling::none;
  /// From the most coupling to the least. Empty if the rows were too few.
  std::vector<CouplingTrial> trials{};
  /// The standard deviation of each entry of CountSystem::input_effect.
  Vector input_effect_spread{};
  /// What a user of the model should know.
  std::vector<std::string> warnings{};
};

/// Its held-out error is that of the expected counts one row ahead.
using CountFit = Fit<CountKoopman, CountStatistics>;

}  // namespace kmpc
