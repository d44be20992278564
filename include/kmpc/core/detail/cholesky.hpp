#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// Columns that are eliminated one by one, before a product updates the rest. It is a multiple of
/// every tile's height.
inline constexpr Index elimination_block = 24;

/// Replaces the lower triangle of A by L, where L L' = A. Returns whether A is positive definite.
template <class = void>
bool factor_cholesky(const Block& a) {
  const Index size = a.rows;
  for (Index first = 0; first < size; first += elimination_block) {
    const Index last = std::min(size, first + elimination_block);
    const Block done = a.block(first, 0, size - first, first);
    add_product(a.block(first, first, size - first, last - first), -1, done,
                done.middle_rows(0, last - first).t(), Entries::lower_triangle);
    for (Index j = first; j < last; ++j) {
      const Block column = a.block(j, j, size - j, 1);
      const Block recent = a.block(j, first, size - j, j - first);
      add_product(column, -1, recent, recent.middle_rows(0, 1).t());
      if (!(a(j, j) > 0)) {
        return false;
      }
      assign(column, column, 1 / std::sqrt(a(j, j)));
    }
  }
  return true;
}
KMPC_PRECOMPILED(bool factor_cholesky(const Block&));

enum class Triangle : std::uint8_t { lower, upper };

/// Replaces B by B T^-1, for one triangle of T. For T^-1 B, pass both transposed.
template <class = void>
void divide_by_triangle(const Block& b, const ConstBlock& t, Triangle triangle) {
  const Index size = t.rows;
  // An upper triangle is worked through from its first column, and a lower one from its last.
  const auto eliminate = [&](Index from, Index known, Index count) {
    const Index source = triangle == Triangle::upper ? from : size - known;
    const Index target = triangle == Triangle::upper ? known : size - known - count;
    add_product(b.middle_cols(target, count), -1, b.middle_cols(source, known - from),
                t.block(source, target, known - from, count));
    return target;
  };
  for (Index first = 0; first < size; first += elimination_block) {
    const Index last = std::min(size, first + elimination_block);
    eliminate(0, first, last - first);
    for (Index known = first; known < last; ++known) {
      const Index j = eliminate(first, known, 1);
      assign(b.col(j), b.col(j), 1 / t(j, j));
    }
  }
}
KMPC_PRECOMPILED(void divide_by_triangle(const Block&, const ConstBlock&, Triangle));

/// Replaces B by B A^-1, given the factor of A. For A^-1 B, pass `b.t()`.
template <class = void>
void divide_by_cholesky(const Block& b, const ConstBlock& factor) {
  divide_by_triangle(b, factor.t(), Triangle::upper);
  divide_by_triangle(b, factor, Triangle::lower);
}

}  // namespace kmpc::detail
