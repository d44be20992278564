#pragma once

#include <CLI/CLI.hpp>
#include <string>

#include "common.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::cli {

struct FitArguments;
struct FitResult;

/// The options of `kmpc fit` that belong to --method network alone.
struct NetworkFitArguments {
  std::string identifier = "auto";
  /// A number or "auto"; empty if not given.
  std::string sensitivity{};
  std::string specificity{};
  std::string groups{};
  std::string prior_graph{};
  std::string timing = "auto";
  Index sweeps = 0;
  std::string report{};
};

inline constexpr const char* network_group = "Network model (--method network)";

void add_network_fit_options(CLI::App& command, NetworkFitArguments& arguments);
FitResult fit_network(const FitArguments& arguments);

/// Writes the report of a model that has a posterior. The series is empty for snapshots.
void report_record(const std::string& folder, const io::SavedModel& saved, const io::Series& series,
                   std::uint64_t seed);

}  // namespace kmpc::cli
