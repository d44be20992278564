#include "commands.hpp"

namespace kmpc::cli {

void add_forecast_command(CLI::App& /*app*/) {}

}  // namespace kmpc::cli
