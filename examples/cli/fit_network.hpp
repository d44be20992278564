#pragma once

#include <CLI/CLI.hpp>

namespace kmpc::cli {

struct FitArguments;
struct FitResult;

/// The options of `kmpc fit` that belong to --method network alone.
struct NetworkFitArguments {};

inline constexpr const char* network_group = "Network model (--method network)";

void add_network_fit_options(CLI::App& command, NetworkFitArguments& arguments);
FitResult fit_network(const FitArguments& arguments);

}  // namespace kmpc::cli
