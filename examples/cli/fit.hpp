#pragma once

#include <memory>
#include <optional>
#include <string>

#include "common.hpp"
#include "fit_counts.hpp"
#include "fit_network.hpp"
#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/io/model_info.hpp"
#include "process_options.hpp"

namespace kmpc::cli {

inline constexpr const char* dictionary_names =
    "rbf, identity, affine, constant, monomials, hermite, thin-plate, cubic, multiquadric, "
    "inverse-multiquadric, inverse-quadratic and fourier";

/// The options of `kmpc fit`. Those of type string that take a LIST are empty if not given.
struct FitArguments {
  std::string states{};
  std::string inputs{};
  std::string next{};
  std::string weights{};
  /// Its `inputs` are those above.
  SeriesArguments series{};
  Index delays = 0;
  std::optional<Index> input_delays{};
  bool simulate = false;
  GraphArguments graph{};
  ProcessChoice process{};

  std::string method = "edmd";
  /// Empty, if given, for the graph of --graph.
  std::optional<std::string> known_graph{};
  std::string dictionary{};
  std::string rbfs{};
  std::string degrees{};
  std::string widths{};
  std::string centres = "kmeans";
  bool standardise = false;
  std::string ridges{};
  std::string solver = "auto";
  double forgetting = 1;
  std::optional<double> max_radius{};
  std::string reducer = "svd";
  std::string ranks{};
  std::optional<double> energy{};
  bool select = false;
  NetworkFitArguments network{};
  CountsFitArguments counts{};

  std::string out{};
  bool json = false;
  std::uint64_t seed = 1;
};

/// Snapshots from any of the command's sources.
struct FitData {
  /// Owns what `view` refers to.
  std::shared_ptr<const void> source;
  SnapshotView view;
  /// The labels and the delays.
  io::ModelInfo info{};
  /// The graph that was simulated.
  std::optional<Network> graph{};
  /// All its layers.
  std::vector<Layer> layers{};
};

struct FitResult {
  io::SavedModel saved;
  /// The settings that were chosen by held-out error, as options.
  std::string selected{};
};

/// Empty for a series without inputs.
std::optional<double> highest_input(const io::Series& series);

/// With `inputs_by_group`, the columns of U keep their labels and their order.
FitData load_fit_data(const FitArguments& arguments, bool inputs_by_group = false);
/// The graph of --known-graph, with its nodes in the order of the states.
Network load_known_graph(const FitArguments& arguments, const FitData& data);

/// For --method edmd, reduced and bilinear.
FitResult fit_on_dictionary(const FitArguments& arguments);

}  // namespace kmpc::cli
