#pragma once

#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/identification/detail/network/dots.hpp"

namespace kmpc::detail::netfit {

/// The share by which a diagonal is raised, to cover the rounding of sums in single precision.
inline constexpr double single_rounding = 1e-6;

/// A view of [J r]'[J r], for a weighted least-squares problem.
struct NormalEquations {
  Block sums;

  [[nodiscard]] Index size() const { return sums.rows - 1; }
  [[nodiscard]] Block curvature() const { return sums.block(0, 0, size(), size()); }
  [[nodiscard]] Block slope() const { return sums.block(0, size(), size(), 1); }
  [[nodiscard]] double loss() const { return sums(size(), size()); }

  /// Adds to the lower triangle. `columns` are those of J, and then r.
  template <class = void>
  void add(const float* columns, Index stride, Index length) const {
    const FloatRows all{columns, sums.rows, stride};
    add_dots(sums, 1, all, all, length, 0);
  }

  /// Fills in the upper triangle, and keeps the first unknowns within the range of `projection`.
  template <class = void>
  void restrict(const Matrix& projection) const {
    for (Index col = 1; col < sums.cols; ++col) {
      for (Index row = 0; row < col; ++row) {
        sums(row, col) = sums(col, row);
      }
    }
    for (const Block& side : {sums, sums.t()}) {
      const Block rows = side.middle_rows(0, projection.rows());
      assign(rows, times(projection, rows));
    }
  }
};

/// A^-1 b, or zero if A is not positive definite. A is overwritten by its factor.
template <class = void>
Vector solve_positive(Matrix& a, Vector b) {
  if (factor_cholesky(a)) {
    divide_by_cholesky(Block(b).t(), a);
  } else {
    fill(b, 0);
  }
  return b;
}

/// A x.
template <class = void>
Vector applied(const ConstBlock& a, const ConstBlock& x) {
  Vector product(a.rows);
  set_product(product, a, x);
  return product;
}

}  // namespace kmpc::detail::netfit
