#pragma once

#include <CLI/CLI.hpp>

namespace kmpc::cli {

// Each adds a subcommand, whose callback does the work and throws if it cannot.
void add_run_command(CLI::App& app);
void add_graph_command(CLI::App& app);
void add_table_command(CLI::App& app);
void add_simulate_command(CLI::App& app);
void add_fit_command(CLI::App& app);
void add_predict_command(CLI::App& app);
void add_forecast_command(CLI::App& app);
void add_estimate_command(CLI::App& app);
void add_control_command(CLI::App& app);
void add_inspect_command(CLI::App& app);
void add_reproduce_command(CLI::App& app);

}  // namespace kmpc::cli
