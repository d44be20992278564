#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/process/layers.hpp"
#include "kmpc/simulation/collect.hpp"

namespace kmpc::cli {

/// A process on its graphs, ready to simulate.
struct Scenario {
  Labels nodes;
  std::vector<Layer> layers;
  /// On those layers, with the rates of the command line.
  Process process;

  /// Where each layer came from.
  Labels sources{};

  [[nodiscard]] bool is_layered() const { return layers.size() > 1; }
  [[nodiscard]] Labels state_labels() const;
  /// The nodes, or none if the process takes no input.
  [[nodiscard]] Labels input_labels() const;
};

/// The process, and how to sample it. Rates and limits are numbers or files: see per_label.
struct ProcessChoice {
  /// Empty if --process was not given.
  std::string name{};
  /// Each `A:B=VALUE`.
  Labels rates{};
  /// Each `NAME=G`.
  Labels layer_graphs{};
  std::string beta0{};
  std::string delta{};
  /// Prefer structure().period(), which knows a process file's own.
  double period = 1;
  bool has_period = false;
  bool treatment = false;
  Index samples = 20'000;
  Index runs = 10;
  std::string input_min = "0";
  /// Empty for the most that the process allows, or for 1 if it sets no limit.
  std::string input_max{};

  /// The process of --process, --period and --treatment, on no layers yet.
  [[nodiscard]] Process structure() const;
  /// The graphs of --layer, with their nodes in this order. They are read as `graph` would be.
  [[nodiscard]] std::vector<Layer> layers(const GraphArguments& graph, const Labels& nodes,
                                          std::uint64_t seed) const;
  /// An unnamed `graph` is `er` if the process needs a plain network, and otherwise left out.
  [[nodiscard]] Scenario scenario(GraphArguments graph, std::uint64_t seed) const;

  [[nodiscard]] Vector highest_input(const Scenario& scenario) const;
  [[nodiscard]] SamplingOptions sampling(const Scenario& scenario, std::uint64_t seed) const;
};

/// Adds --process, --layer, --rate, --beta0, --delta, --period, --treatment, --samples, --runs,
/// --input-min and --input-max, in a group whose name starts with "Process".
void add_process_options(CLI::App& command, ProcessChoice& process);

}  // namespace kmpc::cli
