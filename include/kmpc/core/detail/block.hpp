#pragma once

#include <cmath>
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

  Scalar& operator()(Index row, Index col) const { return data[row * row_step + col * col_step]; }

  [[nodiscard]] BasicBlock t() const { return {data, cols, rows, col_step, row_step}; }

  [[nodiscard]] BasicBlock block(Index row, Index col, Index height, Index width) const {
    // An empty matrix has no address to count from.
    return {height > 0 && width > 0 ? &(*this)(row, col) : data, height, width, row_step, col_step};
  }
  [[nodiscard]] BasicBlock middle_rows(Index row, Index height) const {
    return block(row, 0, height, cols);
  }
  [[nodiscard]] BasicBlock middle_cols(Index col, Index width) const {
    return block(0, col, rows, width);
  }
  [[nodiscard]] BasicBlock col(Index index) const { return middle_cols(index, 1); }
};

using Block = BasicBlock<double>;
using ConstBlock = BasicBlock<const double>;

/// to = factor from.
[[gnu::noinline]] inline void assign(const Block& to, const ConstBlock& from, double factor = 1) {
  for (Index col = 0; col < to.cols; ++col) {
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

[[gnu::noinline]] inline Matrix zeros(Index rows, Index cols) {
  Matrix matrix(rows, cols);
  fill(matrix, 0);
  return matrix;
}

inline Matrix identity(Index size) {
  Matrix matrix = zeros(size, size);
  fill({matrix.data(), size, 1, size + 1, 0}, 1);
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
