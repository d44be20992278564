#pragma once

#include <cstdlib>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace kmpc::testing {

/// What the tests did not find. Unless one has failed, `main` prints it, and CTest reports a skip.
inline std::string missing_data;

/// A file or folder under $KMPC_DATA_DIR, if it is there. Tests that use it carry the tag [data].
inline std::optional<std::filesystem::path> public_data(std::string_view relative) {
  if (const char* root = std::getenv("KMPC_DATA_DIR")) {
    if (auto path = std::filesystem::path(root) / relative; std::filesystem::exists(path)) {
      return path;
    }
  }
  missing_data.append(relative).append(" ");
  return std::nullopt;
}

}  // namespace kmpc::testing
