#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kmpc/qp/detail/effort.hpp"
#include "kmpc/qp/detail/kernels.hpp"

// A strip is one tile of rows of a matrix, stored column by column: entry (i, j) is at 8j + i.
// A product of two strips reads each of them from end to end, with its sums in registers.
namespace kmpc::detail::qp {

inline constexpr Index tile_area = tile * tile;

/// out -= ab' or, if `replace` is set, out = ab', for a tile and two strips of `depth` columns.
template <class Real>
void multiply_strips(Real* out, Index stride, const Real* a, const Real* b, Index depth,
                     bool replace) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    // Eight sums at any width: `height` packs in each of P::size columns.
    constexpr Index height = tile / P::size;
    for (Index first = 0; first < tile; first += P::size) {
      P sums[tile];
      for (Index k = 0; k < depth * tile; k += tile) {
        // Eight loads that wait for one line of b would stall the loop.
        __builtin_prefetch(b + k + tile_area);
#pragma GCC unroll 8
        for (Index s = 0; s < tile; ++s) {
          sums[s].add(P::load(a + k + s % height * P::size), b[k + first + s / height]);
        }
      }
#pragma GCC unroll 8
      for (Index s = 0; s < tile; ++s) {
        Real* entries = out + (first + s / height) * stride + s % height * P::size;
        (replace ? sums[s] : P::load(entries) - sums[s]).store(entries);
      }
    }
  });
}

/// out = ax, for a strip of `depth` columns, a multiple of a tile.
template <class Real>
void multiply_strip(Real* out, const Real* a, const Real* x, Index depth) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index i = 0; i < tile; i += P::size) {
      P sums[columns_a_pass];
      for (Index k = 0; k < depth; k += columns_a_pass) {
#pragma GCC unroll 4
        for (int c = 0; c < columns_a_pass; ++c) {
          sums[c].add(P::load(a + (k + c) * tile + i), x[k + c]);
        }
      }
      ((sums[0] + sums[1]) + (sums[2] + sums[3])).store(out + i);
    }
  });
}

/// M = LL' for any size up to a reserved one. L is kept as strips that end at the diagonal.
template <class Real>
class Cholesky {
 public:
  /// The entries of a triangle of strips.
  static Index triangle_size(Index size) { return padded(size) * (padded(size) + tile) / 2; }

  void lay_out(Arena& arena, Index capacity) {
    arena.place_matrix(triangle_size(capacity), strips_);
    arena.place(capacity, reciprocal_);
  }

  /// Factors the rows and columns `which` of a symmetric matrix, with the `diagonal` that is given
  /// for it, if any. Fails if a pivot is not above `least_pivot` times its diagonal entry,
  /// or if the time is up. The first `kept` of them must be those of the last call.
  [[gnu::noinline]] bool factor(const Real* matrix, Index stride, const IndexList& which,
                                const Real* diagonal, Real least_pivot, Index kept,
                                Effort& effort) {
    for (Index top = start(which.size(), kept); top < size_; top += tile) {
      const Index end = std::min(top + tile, size_);
      Index rows[tile];
      for (Index i = 0; i < tile; ++i) {
        rows[i] = which[std::min(top + i, end - 1)];
      }
      Real* entries = strip(top);
      for (Index j = 0; j < end; ++j) {
        const Real* column = matrix + which[j] * stride;
#pragma GCC unroll 8
        for (Index i = 0; i < tile; ++i) {
          entries[j * tile + i] = column[rows[i]];
        }
      }
      for (Index j = top; diagonal && j < end; ++j) {
        entries[j * tile + j - top] = diagonal[which[j]];
      }
      if (!advance(top, least_pivot, effort)) {
        return false;
      }
    }
    return true;
  }

  /// The same for WW', with `size` rows in consecutive strips of `depth` columns.
  [[gnu::noinline]] bool factor_product(const Real* w, Index size, Index depth, Real least_pivot,
                                        Index kept, Effort& effort) {
    for (Index top = start(size, kept); top < size_; top += tile) {
      for (Index left = 0; left <= top; left += tile) {
        multiply_strips(strip(top) + left * tile, tile, w + top * depth, w + left * depth, depth,
                        true);
      }
      if (!advance(top, least_pivot, effort)) {
        return false;
      }
    }
    return true;
  }

  /// The square of a diagonal entry of L.
  Real pivot(Index i) const { return 1 / (reciprocal_[i] * reciprocal_[i]); }

  /// b = inverse(L) b. This and `backward` overwrite the rest of b's last tile.
  [[gnu::noinline]] void forward(Real* b) const {
    std::fill(b + size_, b + padded(size_), Real{0});
    for (Index top = 0; top < size_; top += tile) {
      Real known[tile];
      multiply_strip(known, strip(top), b, top);
      const Real* corner = strip(top) + top * tile;
#pragma GCC unroll 8
      for (Index j = 0; j < tile; ++j) {
        const Real entry = b[top + j] = (b[top + j] - known[j]) * reciprocal_[top + j];
#pragma GCC unroll 8
        for (Index i = j + 1; i < tile; ++i) {
          known[i] += corner[j * tile + i] * entry;
        }
      }
    }
  }

  /// b = inverse(L') b.
  [[gnu::noinline]] void backward(Real* b) const {
    std::fill(b + size_, b + padded(size_), Real{0});
    for (Index top = padded(size_) - tile; top >= 0; top -= tile) {
      Real known[tile];
      multiply_below(top, b, known);
      const Real* corner = strip(top) + top * tile;
#pragma GCC unroll 8
      for (Index i = tile - 1; i >= 0; --i) {
        const Real entry = b[top + i] = (b[top + i] - known[i]) * reciprocal_[top + i];
#pragma GCC unroll 8
        for (Index j = 0; j < i; ++j) {
          known[j] += corner[j * tile + i] * entry;
        }
      }
    }
  }

  /// X = X inverse(L') for a strip that is zero before the column `first`, a multiple of a tile.
  void divide(Real* x, Index first) const { divide(x, first, padded(size_)); }

 private:
  Real* strip(Index top) { return strips_.data() + triangle_size(top); }
  const Real* strip(Index top) const { return strips_.data() + triangle_size(top); }

  /// Returns the first row that is not factored already.
  Index start(Index size, Index kept) {
    if (size != size_ || kept < size || done_ < size) {
      done_ = std::min(kept, done_) & -tile;
    }
    size_ = size;
    return done_;
  }

  /// Returns whether to go on.
  bool advance(Index top, Real least_pivot, Effort& effort) {
    if (!factor_strip(top, least_pivot)) {
      return false;
    }
    done_ = std::min(top + tile, size_);
    return done_ == size_ || !effort.is_overdue();
  }

  [[gnu::noinline]] void divide(Real* x, Index first, Index end) const {
    for (Index left = first; left < end; left += tile) {
      Real* out = x + left * tile;
      if (left > first) {
        multiply_strips(out, tile, x + first * tile, strip(left) + first * tile, left - first,
                        false);
      }
      const Real* corner = strip(left) + left * tile;
      const Real* reciprocal = &reciprocal_[left];
      with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
        for (Index i = 0; i < tile; i += P::size) {
          P columns[tile];
#pragma GCC unroll 8
          for (Index j = 0; j < tile; ++j) {
            P column = P::load(out + j * tile + i);
#pragma GCC unroll 8
            for (Index k = 0; k < j; ++k) {
              column.subtract(columns[k], corner[k * tile + j]);
            }
            columns[j] = column * reciprocal[j];
            columns[j].store(out + j * tile + i);
          }
        }
      });
    }
  }

  /// Turns a strip of M into one of L. Rows beyond the size become those of the identity.
  [[gnu::noinline]] bool factor_strip(Index top, Real least_pivot) {
    Real* entries = strip(top);
    Real* corner = entries + top * tile;
    const Index rows = std::min(tile, size_ - top);
    for (Index i = rows; i < tile; ++i) {
      std::fill_n(corner + i * tile, tile, Real{0});
      for (Index j = 0; j < top + rows; ++j) {
        entries[j * tile + i] = 0;
      }
      corner[i * tile + i] = 1;
    }
    Real least[tile];
    for (Index j = 0; j < tile; ++j) {
      // A pivot must also have a finite inverse.
      least[j] =
          std::max(least_pivot * std::abs(corner[j * tile + j]), std::numeric_limits<Real>::min());
    }
    divide(entries, 0, top);
    multiply_strips(corner, tile, entries, entries, top, false);
    return factor_corner(corner, least, &reciprocal_[top]);
  }

  /// Works on whole columns. What lands above the diagonal is never read.
  static bool factor_corner(Real* corner, const Real* least, Real* reciprocal) {
    return with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
      for (Index j = 0; j < tile; ++j) {
        Real* column = corner + j * tile;
        const Real pivot = column[j];
        if (!(pivot > least[j])) {
          return false;
        }
        // The next pivot waits for this quotient only, and not for the root.
        const Real inverse = 1 / pivot;
        for (Index k = j + 1; k < tile; ++k) {
          const Real multiple = column[k] * inverse;
          for (Index i = k & -P::size; i < tile; i += P::size) {
            P entries = P::load(corner + k * tile + i);
            entries.subtract(P::load(column + i), multiple);
            entries.store(corner + k * tile + i);
          }
        }
        const Real scale = reciprocal[j] = std::sqrt(pivot) * inverse;
        for (Index i = j & -P::size; i < tile; i += P::size) {
          (P::load(column + i) * scale).store(column + i);
        }
      }
      return true;
    });
  }

  /// sums = B'b, for the part B of the tile of columns at `left` that lies below its corner.
  void multiply_below(Index left, const Real* b, Real* sums) const {
    const Real* strips = strips_.data();
    const Index size = size_;
    with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
      P totals[tile];
      for (Index top = left + tile; top < size; top += tile) {
        const Real* entries = strips + top * (top + tile) / 2 + left * tile;
        for (Index i = 0; i < tile; i += P::size) {
#pragma GCC unroll 8
          for (Index j = 0; j < tile; ++j) {
            totals[j].add(P::load(entries + j * tile + i), P::load(b + top + i));
          }
        }
      }
#pragma GCC unroll 8
      for (Index j = 0; j < tile; ++j) {
        sums[j] = totals[j].sum();
      }
    });
  }

  Column<Real> strips_;
  Column<Real> reciprocal_;
  Index size_ = 0;
  /// The rows of L that are complete.
  Index done_ = 0;
};

}  // namespace kmpc::detail::qp
