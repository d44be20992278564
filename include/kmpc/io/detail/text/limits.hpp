#pragma once

#include <cstddef>

// docs/files.md lists these limits.
namespace kmpc::io::detail {

inline constexpr double max_file_bytes = 8e9;
inline constexpr std::size_t max_columns = 10'000'000;
inline constexpr std::size_t max_nesting = 1'000;
/// A header may declare this many nodes, and one more for each byte of the file.
inline constexpr std::size_t max_unlisted_nodes = 100'000;

}  // namespace kmpc::io::detail
