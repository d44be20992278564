#pragma once

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <type_traits>

#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// A view of a matrix or of a part of one. Eigen has a type for each way of taking a part, and
/// compiles its kernels anew for each, which takes seconds; our dense kernels take this one type.
template <class Scalar>
struct BasicBlock {
  Scalar* data = nullptr;
  Index rows = 0;
  Index cols = 0;
  /// The distance in memory from one row, or column, to the next.
  Index row_step = 1;
  Index col_step = 0;

  BasicBlock(Scalar* first, Index height, Index width, Index down, Index across)
      : data(first), rows(height), cols(width), row_step(down), col_step(across) {}

  /// Any matrix, vector, map, block or Ref of Eigen's that lies in memory.
  template <class Dense>
    requires requires(Dense& dense, Scalar* pointer) {
      dense.rowStride();
      pointer = dense.data();
    }
  BasicBlock(Dense&& dense)  // NOLINT(bugprone-forwarding-reference-overload)
      : BasicBlock(dense.data(), dense.rows(), dense.cols(), dense.rowStride(), dense.colStride()) {
  }

  template <class Other>
    requires std::is_same_v<const Other, Scalar>
  BasicBlock(const BasicBlock<Other>& other)
      : BasicBlock(other.data, other.rows, other.cols, other.row_step, other.col_step) {}

  Scalar& operator()(Index i, Index j) const { return data[i * row_step + j * col_step]; }

  [[nodiscard]] BasicBlock t() const { return {data, cols, rows, col_step, row_step}; }

  [[nodiscard]] BasicBlock block(Index top, Index left, Index height, Index width) const {
    // An empty matrix has no address to count from.
    return {height > 0 && width > 0 ? &(*this)(top, left) : data, height, width, row_step,
            col_step};
  }
  [[nodiscard]] BasicBlock middle_rows(Index top, Index height) const {
    return block(top, 0, height, cols);
  }
  [[nodiscard]] BasicBlock middle_cols(Index left, Index width) const {
    return block(0, left, rows, width);
  }
  [[nodiscard]] BasicBlock diagonal() const {
    return {data, std::min(rows, cols), 1, row_step + col_step, 0};
  }
  [[nodiscard]] BasicBlock row(Index index) const { return middle_rows(index, 1); }
  [[nodiscard]] BasicBlock col(Index index) const { return middle_cols(index, 1); }
};

using Block = BasicBlock<double>;
using ConstBlock = BasicBlock<const double>;

/// to = factor from.
[[gnu::noinline]] inline void assign(const Block& to, const ConstBlock& from, double factor = 1) {
  const bool is_copy = factor == 1 && to.row_step == 1 && from.row_step == 1 && to.rows > 0;
  for (Index col = 0; col < to.cols; ++col) {
    if (is_copy) {
      std::memmove(&to(0, col), &from(0, col), static_cast<std::size_t>(to.rows) * sizeof(double));
      continue;
    }
    for (Index row = 0; row < to.rows; ++row) {
      to(row, col) = factor * from(row, col);
    }
  }
}

[[gnu::noinline]] inline void fill(const Block& to, double value) {
  for (Index col = 0; col < to.cols; ++col) {
    for (Index row = 0; row < to.rows; ++row) {
      to(row, col) = value;
    }
  }
}

[[gnu::noinline]] inline Matrix copy_of(const ConstBlock& from, double factor = 1) {
  Matrix copy(from.rows, from.cols);
  assign(copy, from, factor);
  return copy;
}

/// A copy of one column. Empty for a matrix without rows, whatever its number of columns.
inline Vector column_of(const ConstBlock& from, Index col) {
  Vector column(from.rows);
  assign(column, from.col(col));
  return column;
}

/// Makes `to` a copy of some columns, reusing its memory.
inline void copy_columns(const Matrix& from, Index first, Index count, Matrix& to) {
  to.resize(from.rows(), count);
  if (to.size() > 0) {
    std::copy_n(from.data() + first * from.rows(), to.size(), to.data());
  }
}

[[gnu::noinline]] inline Matrix zeros(Index rows, Index cols) {
  Matrix matrix(rows, cols);
  std::fill_n(matrix.data(), matrix.size(), 0.0);
  return matrix;
}

[[gnu::noinline]] inline Vector filled(Index size, double value) {
  Vector vector(size);
  std::fill_n(vector.data(), size, value);
  return vector;
}

inline Matrix identity(Index size) {
  Matrix matrix = zeros(size, size);
  fill(Block(matrix).diagonal(), 1);
  return matrix;
}

inline Matrix transposed(const ConstBlock& a) { return copy_of(a.t()); }

/// Multiplies each row by its factor. For the columns, pass `a.t()`.
[[gnu::noinline]] inline void scale_each_row(const Block& a, const Vector& factors) {
  for (Index col = 0; col < a.cols; ++col) {
    for (Index row = 0; row < a.rows; ++row) {
      a(row, col) *= factors.data()[row];
    }
  }
}

/// diag(factors) A.
inline Matrix scale_rows(const Vector& factors, Matrix a) {
  scale_each_row(a, factors);
  return a;
}

}  // namespace kmpc::detail
