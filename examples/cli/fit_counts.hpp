#pragma once

#include <CLI/CLI.hpp>

namespace kmpc::cli {

struct FitArguments;
struct FitResult;

/// The options of `kmpc fit` that belong to --method counts alone.
struct CountsFitArguments {};

inline constexpr const char* counts_group = "Counts by region (--method counts)";

void add_counts_fit_options(CLI::App& command, CountsFitArguments& arguments);
FitResult fit_counts(const FitArguments& arguments);

}  // namespace kmpc::cli
