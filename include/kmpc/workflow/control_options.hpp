#pragma once

#include <string>
#include <vector>

#include "kmpc/control/step.hpp"
#include "kmpc/workflow/measurement.hpp"
#include "kmpc/workflow/problem.hpp"

namespace kmpc::workflow {

/// `control` takes `states` or `series`. An OnlineController takes neither.
struct ControlOptions {
  /// Exact states. Each is planned from on its own.
  TableSource states{};
  /// Measurements. Each episode is planned from its last row.
  SeriesSource series{};
  /// The inputs after each row of the series, or of a delay model's past.
  TableSource inputs{};
  io::SeriesOptions reader{};
  MeasurementOptions measurement{};
  /// The inputs that were applied last, which changes are measured from.
  TableSource previous_input{};
  ProblemOptions problem{};
  /// Such as `max_iterations` and `time_limit`, for each plan.
  MPCOptions solver{};
  /// Whether to plan even with an input whose effect the data could not show.
  bool force = false;
  /// A forecast. Its first sample acts over the coming period, each later one a period further on,
  /// and the last holds. A value that the present row carries wins for its period.
  TableSource disturbances{};
};

struct Plans {
  /// Those of the rows of each step's states, and of its inputs, which are the chosen ones.
  Labels state_labels{};
  Labels input_labels{};
  /// One for each state or episode. Read each one's status: a plan may be infeasible.
  std::vector<MPCStep> steps{};
};

/// A row of measurements.
struct Row {
  /// One for each of the controller's `cell_labels()`. NaN was not observed.
  Vector cells{};
  /// Default: a period after the row before.
  Time time{};
  /// Another name than that of the row before starts a new episode.
  std::string episode{};
  /// Their present values: none, or one for each of the controller's `disturbance_labels`. NaN was
  /// not measured.
  Vector disturbances{};
};

}  // namespace kmpc::workflow
