#pragma once

#include <bit>
#include <cstdint>
#include <filesystem>
#include <sstream>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

#include "kmpc/io/detail/models/model_systems.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::io {

namespace detail {

using NamedMatrices = std::vector<std::pair<std::string, Matrix>>;

template <class System>
NamedMatrices exported_matrices(const System& system) {
  NamedMatrices matrices;
  for (const auto& [name, matrix] : named_matrices(system)) {
    matrices.emplace_back(name, *matrix);
  }
  return matrices;
}

inline NamedMatrices exported_matrices(const NetworkSystem& system) {
  require_memory(6 * dense_bytes(system.influence.rows(), system.influence.cols()),
                 "exporting W as a dense matrix", "list the edges instead");
  NamedMatrices matrices{{"W", Matrix(system.influence)}, {"background", system.background}};
  for (const auto& [name, matrix] : named_rates(system)) {
    matrices.emplace_back(name, *matrix);
  }
  return matrices;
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
  for (const double value : matrix.reshaped()) {
    append(std::bit_cast<std::uint64_t>(value), 64);
  }
}

inline std::string headerless_csv(const Matrix& matrix) {
  std::string text;
  for (const auto& row : matrix.rowwise()) {
    for (const double value : row) {
      append_number(text, value);
      text += ',';
    }
    text.back() = '\n';
  }
  return text;
}

}  // namespace detail

/// Writes each matrix that the model has (A, B, C, D, N, P; W and the rates of a network model) as
/// NAME.npy and NAME.csv, and all of them as model.mat. Returns their names. Throws FileError.
template <Model M>
std::vector<std::string> export_matrices(const std::filesystem::path& folder, const M& model) {
  const detail::NamedMatrices matrices = detail::exported_matrices(model.system());
  std::error_code error;
  std::filesystem::create_directories(folder, error);
  if (error) {
    throw FileError(folder.string(), "cannot make the folder: " + error.message());
  }
  std::vector<std::string> names;
  std::string mat;
  for (const auto& [name, matrix] : matrices) {
    if (matrix.size() > 0) {
      std::ostringstream npy;
      write_npy(npy, matrix.transpose());
      write_file(folder / (name + ".npy"), npy.str());
      write_file(folder / (name + ".csv"), detail::headerless_csv(matrix));
      detail::append_mat_variable(mat, name, matrix);
      names.push_back(name);
    }
  }
  write_file(folder / "model.mat", mat);
  return names;
}

}  // namespace kmpc::io
