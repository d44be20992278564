#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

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

/// y += diag(a) x.
template <class Real>
void add_diagonal_product(const Real* a, Index rows, const Real* x, Real* y) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index i = 0; i < rows; i += P::size) {
      P sum = P::load(y + i);
      sum.add(P::load(a + i), P::load(x + i));
      sum.store(y + i);
    }
  });
}

/// The products below take this many columns in a pass, which divides the traffic on the vector.
inline constexpr int columns_a_pass = 4;

/// y += Ax. If `which` is given, x[c] multiplies column which[c]. Zeros of x cost nothing.
template <class Real>
void add_product(const Real* a, Index stride, Index rows, Index cols, const Real* x, Real* y,
                 const Index* which = nullptr) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index col = 0; col < cols;) {
      const Real* columns[columns_a_pass];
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

/// y += Ax for a symmetric A of `size` columns, padded with zeros in both directions.
template <class Real>
void add_symmetric_product(const Real* a, Index stride, Index size, const Real* x, Real* y) {
  // Reading one triangle halves the traffic, which pays once A outgrows the nearest cache.
  constexpr Index least_size = 64;
  Index zeros = 0;
  for (Index j = 0; size >= least_size && j < size; ++j) {
    zeros += x[j] == 0 ? 1 : 0;
  }
  if (size < least_size || 2 * zeros >= size) {
    add_product(a, stride, padded(size), size, x, y);
    return;
  }
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index col = 0; col < size; col += columns_a_pass) {
      const Index corner = col & -tile;
      const Real factors[columns_a_pass] = {x[col], x[col + 1], x[col + 2], x[col + 3]};
      P sums[columns_a_pass];
      for (Index i = 0; i < corner + tile; i += P::size) {
        // The tile on the diagonal is read whole, so it is not mirrored.
        const P above = i < corner ? P::load(x + i) : P{};
        P sum = P::load(y + i);
#pragma GCC unroll 4
        for (int c = 0; c < columns_a_pass; ++c) {
          const P entries = P::load(a + (col + c) * stride + i);
          sum.add(entries, factors[c]);
          sums[c].add(entries, above);
        }
        sum.store(y + i);
      }
#pragma GCC unroll 4
      for (int c = 0; c < columns_a_pass; ++c) {
        y[col + c] += sums[c].sum();
      }
    }
  });
}

/// A += factor x y'. Zeros of y cost nothing.
template <class Real>
void add_outer_product(Real* a, Index stride, Index rows, Index cols, Real factor, const Real* x,
                       const Real* y) {
  with_packs<Real>([=]<class P>(const P&) KMPC_QP_KERNEL {
    for (Index col = 0; col < cols; ++col) {
      const Real multiple = factor * y[col];
      for (Index i = multiple == 0 ? rows : 0; i < rows; i += P::size) {
        P sum = P::load(a + col * stride + i);
        sum.add(P::load(x + i), multiple);
        sum.store(a + col * stride + i);
      }
    }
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
