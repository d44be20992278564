#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/core/detail/product.hpp"

// QR by Householder reflections. Q is never formed: columns after those that are triangularised
// are reflected along with them.
namespace kmpc::detail {

/// Finds I - tau v v' that takes x to a multiple of the first unit vector. Leaves that multiple in
/// x[0] and the rest of v, whose first entry is 1, after it. Returns tau.
template <class = void>
double make_reflection(double* x, Index count) {
  const double rest = dot(x + 1, x + 1, count - 1);
  if (rest <= std::numeric_limits<double>::min()) {
    std::fill(x + 1, x + count, 0.0);
    return 0;
  }
  const double first = x[0];
  x[0] = -std::copysign(std::sqrt(first * first + rest), first);
  const Block tail(x + 1, count - 1, 1, 1, 0);
  assign(tail, tail, 1 / (first - x[0]));
  return (x[0] - first) / x[0];
}

/// Applies the reflection in `v`, as `make_reflection` left it, to consecutive columns.
template <class = void>
void reflect(const Block& columns, const double* v, double tau) {
  for (Index col = 0; col < columns.cols && tau != 0; ++col) {
    double* y = &columns(0, col);
    const double amount = tau * (y[0] + dot(v + 1, y + 1, columns.rows - 1));
    y[0] -= amount;
    add_multiple(y + 1, -amount, v + 1, columns.rows - 1);
  }
}

/// Replaces A by Q'A, in which the `leading` columns are upper triangular.
template <class = void>
void triangularise(Matrix& matrix, Index leading) {
  const Block a = matrix;
  const Index steps = std::min(leading, a.rows);
  for (Index first = 0; first < steps; first += elimination_block) {
    const Index count = std::min(elimination_block, steps - first);
    const Index height = a.rows - first;
    // The block's reflections together are I - V T V', where T^-1 is the upper triangle of V'V with
    // 1 / tau on its diagonal. A reflection that does nothing gets a zero vector.
    Matrix v = zeros(height, count);
    Vector diagonal(count);
    for (Index j = 0; j < count; ++j) {
      double* x = &a(first + j, first + j);
      const double tau = make_reflection(x, height - j);
      reflect(a.block(first + j, first + j + 1, height - j, count - j - 1), x, tau);
      std::copy_n(x, height - j, &v(j, j));
      std::fill(x + 1, x + height - j, 0.0);
      v(j, j) = tau == 0 ? 0 : 1;
      diagonal[j] = tau == 0 ? 1 : 1 / tau;
    }
    const Block rest = a.block(first, first + count, height, a.cols - first - count);
    Matrix inverse = times(ConstBlock(v).t(), v);
    assign(Block(inverse).diagonal(), diagonal);
    Matrix amounts = times(rest.t(), v);
    divide_by_triangle(amounts, inverse, Triangle::upper);
    add_product(rest, -1, v, ConstBlock(amounts).t());
  }
}
KMPC_PRECOMPILED(void triangularise(Matrix&, Index));

struct Pivots {
  /// The column that each of the leading ones was.
  std::vector<Index> order;
  Index rank;
};

/// As `triangularise`, with the longest remaining column first. It stops at the numerical rank:
/// where that column is no longer than `threshold` times the first.
template <class = void>
Pivots triangularise_with_pivots(Matrix& matrix, Index leading, double threshold) {
  const Block a = matrix;
  Pivots pivots{std::vector<Index>(static_cast<std::size_t>(leading)), 0};
  Index* order = pivots.order.data();
  std::iota(order, order + leading, 0);
  for (Index& k = pivots.rank; k < std::min(leading, a.rows); ++k) {
    const Index height = a.rows - k;
    Index longest = k;
    double most = 0;
    for (Index col = k; col < leading; ++col) {
      if (const double square = dot(&a(k, col), &a(k, col), height); square > most) {
        longest = col;
        most = square;
      }
    }
    if (std::sqrt(most) <= (k == 0 ? 0 : threshold * std::abs(a(0, 0)))) {
      break;
    }
    if (longest != k) {
      std::swap_ranges(&a(0, k), &a(0, k) + a.rows, &a(0, longest));
      std::swap(order[k], order[longest]);
    }
    double* x = &a(k, k);
    reflect(a.block(k, k + 1, height, a.cols - k - 1), x, make_reflection(x, height));
    std::fill(x + 1, x + height, 0.0);
  }
  return pivots;
}
KMPC_PRECOMPILED(Pivots triangularise_with_pivots(Matrix&, Index, double));

/// X that minimises |A X - B|. Where A is numerically singular, the rows of X that belong to its
/// dependent columns are zero.
template <class = void>
Matrix solve_least_squares(const ConstBlock& a, const ConstBlock& b) {
  Matrix stacked(a.rows, a.cols + b.cols);
  const Block both = stacked;
  assign(both.middle_cols(0, a.cols), a);
  assign(both.middle_cols(a.cols, b.cols), b);
  const double rounding =
      std::numeric_limits<double>::epsilon() * static_cast<double>(std::min(a.rows, a.cols));
  const Pivots pivots = triangularise_with_pivots(stacked, a.cols, rounding);
  Matrix found = transposed(both.block(0, a.cols, pivots.rank, b.cols));
  divide_by_triangle(found, both.block(0, 0, pivots.rank, pivots.rank).t(), Triangle::lower);
  Matrix solution = zeros(a.cols, b.cols);
  for (Index k = 0; k < pivots.rank; ++k) {
    assign(Block(solution).t().col(pivots.order.data()[k]), ConstBlock(found).col(k));
  }
  return solution;
}
KMPC_PRECOMPILED(Matrix solve_least_squares(const ConstBlock&, const ConstBlock&));

}  // namespace kmpc::detail
