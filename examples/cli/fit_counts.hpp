#pragma once

#include <CLI/CLI.hpp>
#include <optional>
#include <string>
#include <vector>

namespace kmpc {
class CountKoopman;
}

namespace kmpc::cli {

struct FitArguments;
struct FitResult;
struct ModelSummary;

/// The options of `kmpc fit` that belong to --method counts alone.
struct CountsFitArguments {
  std::string population{};
  std::vector<double> seasons{};
  std::string coupling = "auto";
  /// Empty, if given, for all regions.
  std::optional<std::vector<std::string>> running_totals{};
};

inline constexpr const char* counts_group = "Counts by region (--method counts)";

void add_counts_fit_options(CLI::App& command, CountsFitArguments& arguments);
FitResult fit_counts(const FitArguments& arguments);
/// Adds what is particular to a model for counts.
void summarise_counts(const CountKoopman& model, ModelSummary& summary);

}  // namespace kmpc::cli
