#pragma once

#include <bit>
#include <cstdint>
#include <filesystem>
#include <ostream>
#include <string>
#include <system_error>
#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/model_counts.hpp"
#include "kmpc/io/detail/models/model_systems.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::io {

namespace detail {

using NamedMatrices = std::vector<std::pair<std::string, Matrix>>;

template <class System>
NamedMatrices exported_matrices(const System& system) {
  if constexpr (std::is_same_v<System, NetworkSystem>) {
    return network_matrices(system);
  } else if constexpr (std::is_same_v<System, CountSystem>) {
    return count_matrices(system);
  } else {
    NamedMatrices matrices;
    for (const auto& [name, matrix] : named_matrices(system)) {
      matrices.emplace_back(name, *matrix);
    }
    return matrices;
  }
}

/// A variable of a level 4 MAT-file: five 32-bit words, the name, and the entries by column.
inline void append_mat_variable(std::string& bytes, const std::string& name, const Matrix& matrix) {
  const auto append = [&](std::uint64_t bits, unsigned width) {
    for (unsigned shift = 0; shift < width; shift += 8) {
      bytes += static_cast<char>(bits >> shift);
    }
  };
  // The zeros say: a full, real matrix of little-endian doubles.
  for (const Index word :
       {Index{0}, matrix.rows(), matrix.cols(), Index{0}, std::ssize(name) + 1}) {
    append(static_cast<std::uint64_t>(word), 32);
  }
  bytes.append(name).push_back('\0');
  for (Index at = 0; at < matrix.size(); ++at) {
    append(std::bit_cast<std::uint64_t>(matrix(at)), 64);
  }
}

template <class = void>
std::string headerless_csv(const Matrix& matrix) {
  std::string text;
  for (Index row = 0; row < matrix.rows(); ++row) {
    for (Index col = 0; col < matrix.cols(); ++col) {
      append_number(text, matrix(row, col));
      text += ',';
    }
    text.back() = '\n';
  }
  return text;
}

template <class = void>
std::vector<std::string> write_matrices(const std::filesystem::path& folder,
                                        const NamedMatrices& matrices) {
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) {
    throw FileError(folder.string(), "cannot make the folder: " + error.message());
  }
  std::vector<std::string> names;
  std::vector<OutputFile> files;
  std::string mat;
  for (const auto& [name, matrix] : matrices) {
    if (matrix.size() > 0) {
      const Matrix* values = &matrix;
      files.emplace_back(folder / (name + ".npy"), FileWriter([values](std::ostream& out) {
                           write_npy(out, transposed(*values));
                         }));
      files.emplace_back(folder / (name + ".csv"), FileWriter([values](std::ostream& out) {
                           out << headerless_csv(*values);
                         }));
      append_mat_variable(mat, name, matrix);
      names.push_back(name);
    }
  }
  files.emplace_back(folder / "model.mat", std::move(mat));
  write_files(files);
  return names;
}
KMPC_PRECOMPILED(std::vector<std::string> write_matrices(const std::filesystem::path&,
                                                         const NamedMatrices&));

}  // namespace detail

/// Writes each matrix that the model has (A, B, C, D, N, P; W and the rates of a network model) as
/// NAME.npy and NAME.csv, and all of them as model.mat: all, or none. Returns their names. Throws
/// FileError.
template <Model M>
std::vector<std::string> export_matrices(const std::filesystem::path& folder, const M& model) {
  return detail::write_matrices(folder, detail::exported_matrices(model.system()));
}

}  // namespace kmpc::io
