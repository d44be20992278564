#pragma once

#include <optional>

#include "kmpc/workflow/sources.hpp"

namespace kmpc::workflow {

/// How rows of data were measured. A model for counts knows this itself.
struct MeasurementOptions {
  /// The chances that a test finds an infection, and that it clears a healthy node. Default: the
  /// model's, or 1.
  std::optional<double> sensitivity{};
  std::optional<double> specificity{};
  /// The chance of infection, or the state, before the first row. Default: from that row.
  PerLabel prior{};
  /// The standard deviation of a measured number. Default: 0.
  std::optional<double> noise{};
  /// That of a linear model's error in a period. Default: `noise`.
  PerLabel process_noise{};
  /// In place of `noise`: a table with the standard deviation of each state's sensor.
  TableSource sensor_noise{};

  /// Whether any of these is given.
  [[nodiscard]] bool any() const {
    return sensitivity || specificity || noise || prior || process_noise || sensor_noise;
  }
};

}  // namespace kmpc::workflow
