#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::cli {

/// What was seen, and how.
struct SeeingArguments {
  SeriesArguments series{};
  std::optional<double> sensitivity{};
  std::optional<double> specificity{};
  std::optional<double> noise{};
  // Each is a number or a file (see per_label), or empty for the default.
  std::string prior{};
  std::string process_noise{};
  /// See NetworkFilterOptions. No option sets it: it follows from the control problem.
  double negligible = 0;

  /// Whether any option but the series is given.
  [[nodiscard]] bool any() const {
    return sensitivity || specificity || noise || !prior.empty() || !process_noise.empty();
  }
};

/// Adds --series, which it returns, and the options of the measurement. The caller adds --inputs.
CLI::Option* add_seeing_options(CLI::App& command, SeeingArguments& seeing);

/// What is believed after a row of measurements.
struct Belief {
  /// As the model's `lift` takes it, with any delays.
  Vector state{};
  /// The input that led to the row. Empty at the first row of an episode.
  Vector previous_input{};
  /// Set if the model to plan with has moved on with the rows, as a model of counts does.
  std::optional<io::AnyModel> model{};
};

struct LastBeliefs {
  /// The labels of the nodes or states, in the file's order.
  Labels file_labels{};
  /// One for each episode, in order of first appearance.
  std::vector<Belief> beliefs{};
};

/// Reads the series, and follows each episode to its last row.
LastBeliefs last_beliefs(const io::SavedModel& saved, const SeeingArguments& seeing);

/// Reads standard input to its end. `start` gets the header's labels of nodes or states. `decide`
/// prints one line for a row, and returns the input that is applied; both outputs are flushed.
///
/// A row that cannot be used, or for which `decide` throws an Error before it prints, is answered
/// by a line "error: ...", and does not count as a period.
void follow_rows(const io::SavedModel& saved, const SeeingArguments& seeing,
                 const std::function<void(const Labels&)>& start,
                 const std::function<Vector(const Belief&)>& decide);

}  // namespace kmpc::cli
