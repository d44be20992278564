#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>

#include "kmpc/qp/detail/arena.hpp"
#include "kmpc/qp/detail/pack.hpp"

// The solver's dense arithmetic, which allocates nothing. A matrix has its columns `stride` apart,
// and its `rows` are whole tiles.
namespace kmpc::detail::qp {

/// Problems and results are in double precision, whatever the solver computes in.
inline constexpr double epsilon = std::numeric_limits<double>::epsilon();

/// Like std::clamp, but defined for crossed limits.
template <class Real>
Real clip(Real value, Real lower, Real upper) {
  const Real raised = value < lower ? lower : value;
  return raised > upper ? upper : raised;
}

/// The sum of `size` terms. `add(sum, i)` adds to a Pack the terms from i on.
template <class Real, class Add>
[[gnu::always_inline]] inline Real sum_terms(Index size, const Add& add) {
  Pack<Real, 1> rest;
  for (Index i = size & -tile; i < size; ++i) {
    add(rest, i);
  }
  if (size < tile) {
    return rest.sum();
  }
  return rest.sum() + with_packs<Real>([size, add]<class P>(const P& zero) KMPC_QP_KERNEL {
           // Two sums in flight hide half the latency.
           P even = zero;
           P odd = zero;
           const Index end = size & -tile;
           Index i = 0;
           for (; i + 2 * P::size <= end; i += 2 * P::size) {
             add(even, i);
             add(odd, i + P::size);
           }
           if (i < end) {
             add(even, i);
           }
           return (even + odd).sum();
         });
}

template <class Real>
[[gnu::noinline]] Real dot(const Real* a, const Real* b, Index size) {
  return sum_terms<Real>(size, [a, b]<class P>(P& sum, Index i)
                                   KMPC_QP_KERNEL { sum.add(P::load(a + i), P::load(b + i)); });
}

/// |a|'|b|.
template <class Real>
[[gnu::noinline]] Real magnitude_dot(const Real* a, const Real* b, Index size) {
  return sum_terms<Real>(size, [a, b]<class P>(P& sum, Index i) KMPC_QP_KERNEL {
    sum = sum + (P::load(a + i) * P::load(b + i)).abs();
  });
}

/// The sum of |a|. It is NaN only if an entry is, and finite only if all are.
template <class Real>
[[gnu::noinline]] Real magnitude(const Real* a, Index size) {
  return sum_terms<Real>(
      size, [a]<class P>(P& sum, Index i) KMPC_QP_KERNEL { sum = sum + P::load(a + i).abs(); });
}

template <class Real>
[[gnu::noinline]] Index count_nonzeros(const Real* a, Index size) {
  return static_cast<Index>(sum_terms<Real>(size, [a]<class P>(P& sum, Index i) KMPC_QP_KERNEL {
    sum = P::load(a + i).if_equal(0, sum, sum + 1);
  }));
}

template <class Real>
bool is_finite(const Column<Real>& a) {
  return std::isfinite(static_cast<double>(magnitude(a.data(), padded(a.size()))));
}

/// y += factor x.
template <class Real>
[[gnu::noinline]] void add_scaled(Real factor, const Real* x, Real* y, Index size) {
  for (Index i = size & -tile; i < size; ++i) {
    y[i] += factor * x[i];
  }
  if (size < tile) {
    return;
  }
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index i = 0; i < (size & -tile); i += P::size) {
      P sum = P::load(y + i);
      sum.add(P::load(x + i), factor);
      sum.store(y + i);
    }
  });
}

/// y = y0 + diag(a) x. Here and further on, y0 may be y, or null for zero.
template <class Real>
void add_diagonal_product(const Real* a, Index rows, const Real* x, const Real* y0, Real* y) {
  with_packs<Real>([=]<class P>(const P& zero) KMPC_QP_KERNEL {
    for (Index i = 0; i < rows; i += P::size) {
      P sum = y0 ? P::load(y0 + i) : zero;
      sum.add(P::load(a + i), P::load(x + i));
      sum.store(y + i);
    }
  });
}

/// The products below take this many columns in a pass, which divides the traffic on the vector.
inline constexpr int columns_a_pass = 4;

/// y = y0 + Ax with y in registers, for columns so short that a pass over y would mostly wait.
template <class Real>
void add_short_product(const Real* a, Index stride, Index rows, Index cols, const Real* x,
                       const Real* y0, Real* y, const Index* which) {
  with_packs<Real>([=]<class P>(const P& zero) KMPC_QP_KERNEL {
    const auto take = [&]<int count>(Index top, std::integral_constant<int, count>) KMPC_QP_KERNEL {
      P sums[count];
#pragma GCC unroll 8
      for (int s = 0; s < count; ++s) {
        sums[s] = y0 ? P::load(y0 + top + s * P::size) : zero;
      }
      for (Index col = 0; col < cols; ++col) {
        const Real* column = a + (which ? which[col] : col) * stride + top;
#pragma GCC unroll 8
        for (int s = 0; s < count; ++s) {
          sums[s].add(P::load(column + s * P::size), x[col]);
        }
      }
#pragma GCC unroll 8
      for (int s = 0; s < count; ++s) {
        sums[s].store(y + top + s * P::size);
      }
      return top + count * P::size;
    };
    for (Index top = 0; top < rows;) {
      const Index packs = (rows - top) / P::size;
      top = packs >= 4   ? take(top, std::integral_constant<int, 4>{})
            : packs >= 2 ? take(top, std::integral_constant<int, 2>{})
                         : take(top, std::integral_constant<int, 1>{});
    }
  });
}

template <class Real>
[[gnu::noinline]] void start_sum(const Real* y0, Real* y, Index rows) {
  if (!y0) {
    std::fill_n(y, rows, Real{0});
  } else if (y0 != y) {
    std::copy_n(y0, rows, y);
  }
}

/// y = y0 + Ax. If `which` is given, x[c] multiplies column which[c]. In a large product, zeros of
/// x cost nothing.
template <class Real>
[[gnu::noinline]] void add_product(const Real* a, Index stride, Index rows, Index cols,
                                   const Real* x, const Real* y0, Real* y,
                                   const Index* which = nullptr) {
  constexpr Index most_short_rows = 64;
  if (rows <= most_short_rows) {
    add_short_product(a, stride, rows, cols, x, y0, y, which);
    return;
  }
  start_sum(y0, y, rows);
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index col = 0; col < cols;) {
      const Real* columns[columns_a_pass]{};
      Real factors[columns_a_pass];
#pragma GCC unroll 4
      for (int c = 0; c < columns_a_pass; ++c, ++col) {
        while (col < cols && x[col] == 0) {
          ++col;
        }
        if (c == 0 && col == cols) {
          return;
        }
        columns[c] = col < cols ? a + (which ? which[col] : col) * stride : columns[0];
        factors[c] = col < cols ? x[col] : 0;
      }
      for (Index i = 0; i < rows; i += P::size) {
        P sum = P::load(columns[0] + i) * factors[0];
#pragma GCC unroll 4
        for (int c = 1; c < columns_a_pass; ++c) {
          sum.add(P::load(columns[c] + i), factors[c]);
        }
        (sum + P::load(y + i)).store(y + i);
      }
    }
  });
}

/// y = A'x.
template <class Real>
void multiply_transposed(const Real* a, Index stride, Index rows, Index cols, const Real* x,
                         Real* y) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index col = 0; col < cols; col += columns_a_pass) {
      P sums[columns_a_pass];
      for (Index i = 0; i < rows; i += P::size) {
        const P entries = P::load(x + i);
#pragma GCC unroll 4
        for (int c = 0; c < columns_a_pass; ++c) {
          sums[c].add(P::load(a + (col + c < cols ? col + c : col) * stride + i), entries);
        }
      }
#pragma GCC unroll 4
      for (int c = 0; c < columns_a_pass; ++c) {
        y[col + c < cols ? col + c : col] = sums[c].sum();
      }
    }
  });
}

/// y = y0 + Ax for a symmetric A of `size` columns, padded with zeros in both directions.
template <class Real>
[[gnu::noinline]] void add_symmetric_product(const Real* a, Index stride, Index size, const Real* x,
                                             const Real* y0, Real* y) {
  // Reading one triangle halves the traffic, at the price of sums across lanes. The lower one holds
  // most of the first columns, which stay in the cache for a controller: its first inputs saturate.
  constexpr Index least_size = 40;
  constexpr Index least_large_size = 65;
  if (size < least_size ||
      (size >= least_large_size && 2 * count_nonzeros(x, padded(size)) <= size)) {
    add_product(a, stride, padded(size), size, x, y0, y);
    return;
  }
  with_packs<Real>([=]<class P>(const P& zero) KMPC_QP_KERNEL {
    for (Index col = padded(size) - P::size; col >= 0; col -= P::size) {
      const Real* columns = a + col * stride;
      Real factors[P::size];
      P sums[P::size];
#pragma GCC unroll 8
      for (Index c = 0; c < P::size; ++c) {
        factors[c] = x[col + c];
        sums[c] = P::load(columns + c * stride + col) * P::load(x + col);
      }
      for (Index i = col + P::size; i < padded(size); i += P::size) {
        const P below = P::load(x + i);
        P sum = zero;
#pragma GCC unroll 8
        for (Index c = 0; c < P::size; ++c) {
          const P entries = P::load(columns + c * stride + i);
          sum.add(entries, factors[c]);
          sums[c].add(entries, below);
        }
        (sum + P::load(y + i)).store(y + i);
      }
      (P::sum_each(sums) + (y0 ? P::load(y0 + col) : zero)).store(y + col);
    }
  });
}

/// Writes the tile on the other side of the diagonal from that at (top, left).
template <class Real>
void mirror_tile(Real* a, Index stride, Index top, Index left) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index j = left; j < left + tile; j += P::size) {
      for (Index i = top; i < top + tile; i += P::size) {
        P rows[P::size];
        P::load_transposed(a + j * stride + i, stride, rows);
#pragma GCC unroll 8
        for (Index r = 0; r < P::size; ++r) {
          rows[r].store(a + (i + r) * stride + j);
        }
      }
    }
  });
}

/// The sum of |a(i, j) - a(j, i)| over the tile of columns at `left`, down to its corner.
template <class Real>
Real asymmetry(const Real* a, Index stride, Index left) {
  return with_packs<Real>([=]<class P>(const P& zero) KMPC_QP_KERNEL {
    P sum = zero;
    for (Index i = 0; i < left + tile; i += P::size) {
      for (Index j = left; j < left + tile; j += P::size) {
        P rows[P::size];
        P::load_transposed(a + j * stride + i, stride, rows);
#pragma GCC unroll 8
        for (Index r = 0; r < P::size; ++r) {
          sum = sum + (rows[r] - P::load(a + (i + r) * stride + j)).abs();
        }
      }
    }
    return sum.sum();
  });
}

/// (x, y) = (cosine x + sine y, cosine y - sine x).
template <class Real>
void rotate(Real cosine, Real sine, Real* x, Real* y, Index rows) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index i = 0; i < rows; i += P::size) {
      const P first = P::load(x + i);
      const P second = P::load(y + i);
      (first * cosine + second * sine).store(x + i);
      (second * cosine - first * sine).store(y + i);
    }
  });
}

}  // namespace kmpc::detail::qp
