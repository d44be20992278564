#pragma once

#include <array>

#include "kmpc/core/checks.hpp"

namespace kmpc {

/// The numbers that all regions of a model for counts share. docs/counts.md has the equations.
/// The defaults are the medians of the priors, which a fit starts from.
struct CountParameters {
  /// The weights of the neighbours' cases and of all regions' cases, where a region's own have 1.
  double neighbour_weight = 0.08;
  double mean_weight = 0.08;
  /// Cases in a row that no earlier case explains, in a region of average share.
  double endemic = 0.02;
  /// The rate of growth returns to minus this, since no outbreak grows for ever.
  double decline = 0.01;
  /// The share of the rate of growth that lasts from one row to the next.
  double growth_persistence = 0.85;

  /// Standard deviations, in logs, of what befalls all regions in a row: a change of the rate of
  /// growth, a lasting change of the cases, and a passing change of the reports.
  double growth_noise = 0.03;
  double level_noise = 0.05;
  double row_noise = 0.05;
  /// The prior standard deviation of the first harmonic of a cycle (a whole number of rows up to
  /// 14, such as a week of days), and of any other season.
  double cycle_size = 0.2;
  double season_size = 0.2;

  /// A region's level m gains the variance spread_linear m + spread_square m^2 in a row.
  double spread_linear = 0.2;
  double spread_square = 0.01;
  /// A report with the mean m has the variance m + report_linear m + report_square m^2.
  double report_linear = 0.3;
  double report_square = 0.03;
  /// How fast those four follow the size of the recent errors.
  double noise_adaptation = 0.1;
  /// The chance of an erratic report, the multiple of the dispersion that it adds, and the share of
  /// that which is a real change of the level.
  double erratic_chance = 0.05;
  double erratic_width = 8;
  double erratic_lasting = 0.2;

  /// The chance that a region falls silent, and writes 0 whatever its cases.
  double silence_chance = 0.003;
  /// After r silent rows, it stays silent with the chance r / (r + silence_ending).
  double silence_ending = 1;
  /// The weight of each row of a region's own habit of silence, where silence_chance has 1.
  double silence_habit = 0.02;
  /// The share of the cases of a silence that is reported when it ends.
  double catch_up = 0.3;
  /// The variance between regions of their own factors for each row of a cycle.
  double cycle_habit = 0.01;

  /// The share of a region's past cases that its share of the total forgets in a row.
  double share_forgetting = 0.03;
  /// The cases, for a region of average size, that the population counts as in that share.
  double share_prior = 5;

  /// The share of an input's effect, in logs, that passes to the level, and so to later rows.
  double input_lasting = 0.5;
  /// At 0.5, the log of transmission is linear in an input. Above, large inputs do more.
  double input_bend = 0.5;

  bool operator==(const CountParameters&) const = default;
};

/// One field of CountParameters, for code that treats them all alike.
struct CountParameterField {
  const char* name;
  double CountParameters::* value;
  /// Whether it lies between 0 and 1. The others are not negative.
  bool is_share;
  /// The standard deviation of the prior of its log, or of a share's log odds. At 1.5, the prior's
  /// middle 95% spans a factor of 400; it is less for what a short record says little about.
  double prior_spread;
};

inline constexpr std::array<CountParameterField, 27> count_parameter_fields{{
    {"neighbour_weight", &CountParameters::neighbour_weight, false, 1.5},
    {"mean_weight", &CountParameters::mean_weight, false, 1.5},
    {"endemic", &CountParameters::endemic, false, 1.5},
    {"decline", &CountParameters::decline, false, 2},
    {"growth_persistence", &CountParameters::growth_persistence, true, 0.7},
    {"growth_noise", &CountParameters::growth_noise, false, 1},
    {"level_noise", &CountParameters::level_noise, false, 1},
    {"row_noise", &CountParameters::row_noise, false, 1},
    {"cycle_size", &CountParameters::cycle_size, false, 1.2},
    {"season_size", &CountParameters::season_size, false, 1.2},
    {"spread_linear", &CountParameters::spread_linear, false, 1.5},
    {"spread_square", &CountParameters::spread_square, false, 1.5},
    {"report_linear", &CountParameters::report_linear, false, 1.5},
    {"report_square", &CountParameters::report_square, false, 1.5},
    {"noise_adaptation", &CountParameters::noise_adaptation, true, 1},
    {"erratic_chance", &CountParameters::erratic_chance, true, 1},
    {"erratic_width", &CountParameters::erratic_width, false, 0.7},
    {"erratic_lasting", &CountParameters::erratic_lasting, true, 1.5},
    {"silence_chance", &CountParameters::silence_chance, true, 2},
    {"silence_ending", &CountParameters::silence_ending, false, 0.7},
    {"silence_habit", &CountParameters::silence_habit, false, 1.5},
    {"catch_up", &CountParameters::catch_up, true, 2},
    {"cycle_habit", &CountParameters::cycle_habit, false, 2},
    {"share_forgetting", &CountParameters::share_forgetting, true, 1.5},
    {"share_prior", &CountParameters::share_prior, false, 1.5},
    {"input_lasting", &CountParameters::input_lasting, true, 1.5},
    {"input_bend", &CountParameters::input_bend, true, 1.5},
}};

}  // namespace kmpc
