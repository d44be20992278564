#pragma once

#include <optional>
#include <string>

#include "common.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::cli {

/// The options of `control` that state the problem. A value is a number or a file (see per_label),
/// or empty for the default of the problem.
struct ProblemArguments {
  std::string problem{};
  std::string minimise{};
  std::optional<double> budget{};
  Index horizon = 3;
  std::string groups{};
  bool whole = false;
  std::string prices = "1";
  std::string input_min{};
  std::string input_max{};
  std::string max_change = "inf";
  std::string state_min = "-inf";
  std::string state_max = "inf";
  double max_prevalence = infinity;
  /// Each is COMPARTMENT=NUMBER.
  Labels caps{};
  Labels weights{};
  double penalty = infinity;
  std::string state_weight{};
  std::string state_price{};
  std::string input_weight{};
  std::string input_price{};
  std::string change_weight = "0";
  std::string reference{};
};

void add_problem_options(CLI::App& command, ProblemArguments& arguments);

struct StatedProblem {
  /// With the reference of the first period.
  ControlProblem problem{};
  /// A column for each period from the first on. The last holds for all later ones.
  Matrix reference{};

  /// The reference over the horizon from that period.
  [[nodiscard]] Matrix reference_from(Index period) const;
};

/// Also notes the defaults that may not suit the model, and the options that have no effect.
StatedProblem state_problem(const ProblemArguments& arguments, const io::SavedModel& saved);

/// The labels of the model's nodes, or else of its states.
Labels nodes_of(const io::ModelInfo& info);

}  // namespace kmpc::cli
