#pragma once

#include <algorithm>
#include <cstdint>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/vectors.hpp"

// Every dense product of the library. Unlike Eigen's, these kernels are compiled once, and use the
// widest vectors of the processor whatever the flags.
namespace kmpc::detail {

/// The sum of the products of the entries of two columns.
template <class = void>
double dot(const double* a, const double* b, Index count) {
  return with_widest_vectors([=](auto width) {
    using V = Lanes<double, decltype(width)>;
    constexpr Index lanes = lane_count<double, decltype(width)>;
    V even{}, odd{}, x, y;
    Index at = 0;
    for (; at + 2 * lanes <= count; at += 2 * lanes) {
      load_lanes(x, a + at), load_lanes(y, b + at), even += x * y;
      load_lanes(x, a + at + lanes), load_lanes(y, b + at + lanes), odd += x * y;
    }
    if (at + lanes <= count) {
      load_lanes(x, a + at), load_lanes(y, b + at), even += x * y;
      at += lanes;
    }
    double parts[lanes];
    even += odd;
    store_lanes(parts, even);
#pragma GCC unroll 3
    for (Index half = lanes / 2; half > 0; half /= 2) {
#pragma GCC unroll 4
      for (Index lane = 0; lane < half; ++lane) {
        parts[lane] += parts[lane + half];
      }
    }
    for (; at < count; ++at) {
      parts[0] += a[at] * b[at];
    }
    return parts[0];
  });
}
KMPC_PRECOMPILED(double dot(const double*, const double*, Index));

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

/// A tile of a product, which fills most of the vector registers.
struct TileShape {
  static constexpr Index vectors = 3;
  static constexpr Index most_entries = 192;

  Index height;
  /// It divides the height, so that both factors can be packed alike.
  Index width;
  /// How many terms are summed at a time: a panel of each factor then fits in the first cache.
  Index depth;

  static constexpr TileShape of(Index lanes) {
    return {vectors * lanes, lanes >= 8 ? 8 : lanes == 4 ? 4 : 3, lanes >= 8 ? 84 : 128};
  }
};

/// Adds `factor` times the product of a panel and a strip of another to a whole tile at `to`.
template <class = void>
void add_tile(double* to, Index stride, double factor, const double* panel, const double* strip,
              Index terms) {
  with_widest_vectors([=](auto width) {
    using V = Lanes<double, decltype(width)>;
    constexpr Index lanes = lane_count<double, decltype(width)>;
    constexpr TileShape shape = TileShape::of(lanes);
    constexpr Index count = TileShape::vectors * shape.width;
    V sums[count], column[TileShape::vectors];
#pragma GCC unroll 24
    for (Index i = 0; i < count; ++i) {
      sums[i] = V{};
    }
    for (Index at = 0; at < terms * shape.height; at += shape.height) {
#pragma GCC unroll 24
      for (Index i = 0; i < count; ++i) {
        if (i < TileShape::vectors) {
          load_lanes(column[i], panel + at + i * lanes);
        }
        sums[i] += column[i % TileShape::vectors] * strip[at + i / TileShape::vectors];
      }
    }
#pragma GCC unroll 24
    for (Index i = 0; i < count; ++i) {
      double* target = to + i / TileShape::vectors * stride + i % TileShape::vectors * lanes;
      V total;
      load_lanes(total, target);
      total += factor * sums[i];
      store_lanes(target, total);
    }
  });
}

/// A factor in panels of a tile's height, each with those rows of one term after another.
class Panels {
 public:
  Panels(Index rows, Index terms, Index height)
      : height_(height), memory_((rows + height - 1) / height * height * terms + line) {}

  [[gnu::noinline]] void pack(const ConstBlock& factor) {
    terms_ = factor.cols;
    for (Index first = 0; first < factor.rows; first += height_) {
      const Index rows = std::min(height_, factor.rows - first);
      double* to = start() + first * terms_;
      for (Index term = 0; term < terms_; ++term, to += height_) {
        const double* from = &factor(first, term);
        if (factor.row_step == 1) {
          std::copy_n(from, rows, to);
        } else {
          for (Index row = 0; row < rows; ++row) {
            to[row] = from[row * factor.row_step];
          }
        }
        std::fill(to + rows, to + height_, 0.0);
      }
    }
  }

  const double* at_row(Index row) {
    return start() + (row - row % height_) * terms_ + row % height_;
  }

 private:
  /// The entries in a cache line. A vector that spans two lines loads at half the speed.
  static constexpr Index line = 8;

  double* start() {
    const auto entry = reinterpret_cast<std::uintptr_t>(memory_.data()) / sizeof(double);
    return memory_.data() + (line - static_cast<Index>(entry % line)) % line;
  }

  Index height_;
  Index terms_ = 0;
  Vector memory_;
};

/// Which entries of a product are wanted.
enum class Entries : std::uint8_t { all, lower_triangle };

/// C += factor A B. C must not overlap A or B. If B is one column, nothing is allocated. If B is
/// leading columns of A', as in a Gram matrix, the two are packed as one.
template <class = void>
void add_product(const Block& c, double factor, const ConstBlock& a, const ConstBlock& b,
                 Entries wanted = Entries::all) {
  if (c.rows == 0 || c.cols == 0 || a.cols == 0) {
    return;
  }
  const bool lower = wanted == Entries::lower_triangle;
  if (c.cols == 1 || (c.rows == 1 && !lower)) {
    c.cols == 1 ? add_column_product(c, factor, a, b)
                : add_column_product(c.t(), factor, b.t(), a.t());
    return;
  }
  const TileShape shape = TileShape::of(
      with_widest_vectors([](auto width) { return lane_count<double, decltype(width)>; }));
  const bool is_gram =
      a.data == b.data && a.row_step == b.col_step && a.col_step == b.row_step && b.cols <= a.rows;
  const Index depth = std::min(shape.depth, a.cols);
  Panels left(a.rows, depth, shape.height);
  Panels own_right(is_gram ? 0 : b.cols, depth, shape.height);
  Panels& right = is_gram ? left : own_right;
  for (Index first = 0; first < a.cols; first += depth) {
    const Index terms = std::min(depth, a.cols - first);
    left.pack(a.middle_cols(first, terms));
    if (!is_gram) {
      right.pack(b.t().middle_cols(first, terms));
    }
    for (Index row = 0; row < c.rows; row += shape.height) {
      const Index rows = std::min(shape.height, c.rows - row);
      const double* panel = left.at_row(row);
      for (Index col = 0; col < (lower ? std::min(row + rows, c.cols) : c.cols);
           col += shape.width) {
        const Index cols = std::min(shape.width, c.cols - col);
        if (rows == shape.height && cols == shape.width && c.row_step == 1 &&
            (!lower || row + 1 >= col + cols)) {
          add_tile(&c(row, col), c.col_step, factor, panel, right.at_row(col), terms);
          continue;
        }
        double tile[TileShape::most_entries]{};
        add_tile(tile, shape.height, factor, panel, right.at_row(col), terms);
        for (Index j = 0; j < cols; ++j) {
          for (Index i = lower ? std::max<Index>(0, col + j - row) : 0; i < rows; ++i) {
            c(row + i, col + j) += tile[j * shape.height + i];
          }
        }
      }
    }
  }
}
KMPC_PRECOMPILED(void add_product(const Block&, double, const ConstBlock&, const ConstBlock&,
                                  Entries));

/// C = A B.
template <class = void>
void set_product(const Block& c, const ConstBlock& a, const ConstBlock& b) {
  fill(c, 0);
  add_product(c, 1, a, b);
}

template <class = void>
Matrix times(const ConstBlock& a, const ConstBlock& b) {
  Matrix product = zeros(a.rows, b.cols);
  add_product(product, 1, a, b);
  return product;
}

/// A M A'.
template <class = void>
Matrix congruent(const ConstBlock& a, const ConstBlock& middle) {
  return times(times(a, middle), a.t());
}

}  // namespace kmpc::detail
