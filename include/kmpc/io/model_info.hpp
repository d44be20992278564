#pragma once

#include <complex>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "kmpc/core/time_axis.hpp"
#include "kmpc/dictionary/delays.hpp"
#include "kmpc/dictionary/runtime_dictionary.hpp"
#include "kmpc/identification/fit_checks.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/count_koopman.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/process/measurement.hpp"
#include "kmpc/process/process.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc::io {

/// The newest format that can be read, and the one that is written. docs/model-files.md defines it.
inline constexpr Index model_format_version = 1;

/// An eigenvalue with its result from eigenpair_residuals, which needs the data.
struct EigenpairResidual {
  std::complex<double> value{};
  double residual = 0;

  bool operator==(const EigenpairResidual&) const = default;
};

/// What a model file holds beside the model.
struct ModelInfo {
  /// A distinct label for each entry of the present state, without delays. Default: "0", "1", ...
  std::vector<std::string> state_labels{};
  /// A distinct label for each input. Default: "0", "1", ...
  std::vector<std::string> input_labels{};
  /// The past that the model's state holds. Default: none.
  Delays delays{};
  /// How the model was fitted, such as "edmd". Default: not known.
  std::string method{};
  /// The number of samples that it was fitted to. Default (0): not known.
  Index samples = 0;
  /// In percent. Default: not known.
  std::optional<double> held_out_error{};
  /// Default: not known.
  std::vector<EigenpairResidual> residuals{};
  /// What a user of the model should know, such as that the data were too few. Default: nothing.
  std::vector<std::string> warnings{};
  /// The name by which messages call a dictionary of your own. Default: none.
  std::string dictionary_name{};
  /// Whether the model can be trusted: `Fit::checks`. Default: nothing is known against it.
  FitChecks checks{};
  /// The compartments that the state holds, and the transitions between them. Default: not known.
  std::optional<Process> process{};
  /// How the training data were observed. Default: exactly.
  std::optional<Measurement> measurement{};
  /// What a fit by likelihood found plausible. Default: none.
  std::optional<Posterior> posterior{};
  /// Without a posterior: the arcs of each layer with their probabilities. Default: not known.
  std::vector<std::vector<LikelyArc>> arcs{};
  /// The input that acts on each node, if inputs go by group. Default: they do not.
  std::vector<Index> group_of_node{};
  /// The highest value of any input in the training data. Default: not known.
  std::optional<double> highest_input{};
  /// The times of the record that it was fitted to, whose step is its period. Default: not known.
  std::optional<TimeAxis> axis{};

  bool operator==(const ModelInfo&) const = default;
};

template <class M>
struct Saved : ModelInfo {
  M model;
};

/// Every model that a file can hold whole. Use std::visit to predict or control with it.
using AnyModel = std::variant<LinearKoopman<RuntimeDictionary>, BilinearKoopman<RuntimeDictionary>,
                              NetworkKoopman<>, CountKoopman>;
using SavedModel = Saved<AnyModel>;

}  // namespace kmpc::io
