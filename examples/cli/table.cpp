#include "commands.hpp"

namespace kmpc::cli {

void add_table_command(CLI::App& /*app*/) {}

}  // namespace kmpc::cli
