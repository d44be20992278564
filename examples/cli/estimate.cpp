#include "commands.hpp"

namespace kmpc::cli {

void add_estimate_command(CLI::App& /*app*/) {}

}  // namespace kmpc::cli
