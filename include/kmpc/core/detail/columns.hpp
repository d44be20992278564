#pragma once

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/vectors.hpp"

// Kernels on columns whose entries are consecutive in memory. None of them allocates.
namespace kmpc::detail {

/// Calls `add(sum, x, y)` for the entries of two columns, or for vectors of them.
template <class Scalar, class Add>
Scalar sum_over_pairs(const Scalar* a, const Scalar* b, Index count, const Add& add) {
  return with_widest_vectors([=](auto width) {
    using V = Lanes<Scalar, decltype(width)>;
    constexpr Index lanes = lane_count<Scalar, decltype(width)>;
    V even{}, odd{}, x, y;
    Index at = 0;
    for (; at + 2 * lanes <= count; at += 2 * lanes) {
      load_lanes(x, a + at), load_lanes(y, b + at), add(even, x, y);
      load_lanes(x, a + at + lanes), load_lanes(y, b + at + lanes), add(odd, x, y);
    }
    if (at + lanes <= count) {
      load_lanes(x, a + at), load_lanes(y, b + at), add(even, x, y);
      at += lanes;
    }
    Scalar parts[lanes];
    even += odd;
    store_lanes(parts, even);
#pragma GCC unroll 4
    for (Index half = lanes / 2; half > 0; half /= 2) {
#pragma GCC unroll 8
      for (Index lane = 0; lane < half; ++lane) {
        parts[lane] += parts[lane + half];
      }
    }
    for (; at < count; ++at) {
      add(parts[0], a[at], b[at]);
    }
    return parts[0];
  });
}

template <class = void>
double dot(const double* a, const double* b, Index count) {
  return sum_over_pairs(a, b, count, [](auto& sum, const auto& x, const auto& y) { sum += x * y; });
}
KMPC_PRECOMPILED(double dot(const double*, const double*, Index));

/// The sum of the squared differences of two columns.
template <class = void>
double squared_distance(const double* a, const double* b, Index count) {
  return sum_over_pairs(a, b, count,
                        [](auto& sum, const auto& x, const auto& y) { sum += (x - y) * (x - y); });
}
KMPC_PRECOMPILED(double squared_distance(const double*, const double*, Index));

/// y += factor x.
template <class = void>
void add_multiple(double* y, double factor, const double* x, Index count) {
  with_widest_vectors([=](auto width) {
    constexpr Index lanes = lane_count<double, decltype(width)>;
    Lanes<double, decltype(width)> sum, term;
    Index at = 0;
    for (; at + lanes <= count; at += lanes) {
      load_lanes(sum, y + at), load_lanes(term, x + at);
      sum += factor * term;
      store_lanes(y + at, sum);
    }
    for (; at < count; ++at) {
      y[at] += factor * x[at];
    }
  });
}
KMPC_PRECOMPILED(void add_multiple(double*, double, const double*, Index));

/// to += factor from.
template <class = void>
void add_multiple(const Block& to, double factor, const ConstBlock& from) {
  for (Index col = 0; col < to.cols && to.rows > 0; ++col) {
    if (to.row_step == 1 && from.row_step == 1) {
      add_multiple(&to(0, col), factor, &from(0, col), to.rows);
      continue;
    }
    for (Index row = 0; row < to.rows; ++row) {
      to(row, col) += factor * from(row, col);
    }
  }
}
KMPC_PRECOMPILED(void add_multiple(const Block&, double, const ConstBlock&));

/// y += factor A x for a column x, where the columns of A and y are consecutive in memory.
template <class = void>
void add_columns(double* y, double factor, const ConstBlock& a, const ConstBlock& x) {
  // Four columns at a time, so that y is read and written a quarter as often.
  const Index whole = a.cols - a.cols % 4;
  with_widest_vectors([=](auto width) {
    constexpr Index lanes = lane_count<double, decltype(width)>;
    for (Index col = 0; col < whole; col += 4) {
      const double* first = a.data + col * a.col_step;
      const double* weight = x.data + col * x.row_step;
      const double weights[]{factor * weight[0], factor * weight[x.row_step],
                             factor * weight[2 * x.row_step], factor * weight[3 * x.row_step]};
      Index row = 0;
      for (Lanes<double, decltype(width)> sum, term; row + lanes <= a.rows; row += lanes) {
        load_lanes(sum, y + row);
#pragma GCC unroll 4
        for (Index k = 0; k < 4; ++k) {
          load_lanes(term, first + k * a.col_step + row);
          sum += weights[k] * term;
        }
        store_lanes(y + row, sum);
      }
      for (; row < a.rows; ++row) {
        y[row] += weights[0] * first[row] + weights[1] * first[a.col_step + row] +
                  weights[2] * first[2 * a.col_step + row] +
                  weights[3] * first[3 * a.col_step + row];
      }
    }
  });
  for (Index col = whole; col < a.cols; ++col) {
    add_multiple(y, factor * x(col, 0), &a(0, col), a.rows);
  }
}

/// y += factor A x for a column x. It allocates nothing.
template <class = void>
void add_column_product(const Block& y, double factor, const ConstBlock& a, const ConstBlock& x) {
  if (a.row_step == 1 && y.row_step == 1 && a.rows > 1) {
    add_columns(y.data, factor, a, x);
    return;
  }
  for (Index row = 0; row < a.rows; ++row) {
    double sum = 0;
    if (a.col_step == 1 && x.row_step == 1) {
      sum = dot(&a(row, 0), x.data, a.cols);
    } else {
      for (Index col = 0; col < a.cols; ++col) {
        sum += a(row, col) * x(col, 0);
      }
    }
    y(row, 0) += factor * sum;
  }
}

}  // namespace kmpc::detail
