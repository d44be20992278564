#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/detail/vectors.hpp"

// Every dense product of the library. Unlike Eigen's, these kernels are compiled once, and use the
// widest vectors of the processor whatever the flags.
namespace kmpc::detail {

/// A tile of a product, which fills most of the vector registers.
struct TileShape {
  static constexpr Index vectors = 3;
  static constexpr Index most_bytes = vectors * 64 * 8;

  Index height;
  /// It divides the height, so that both factors can be packed alike.
  Index width;
  /// How many terms are summed at a time: a panel of each factor then fits in the first cache.
  Index depth;

  template <class Scalar, class Width>
  static constexpr TileShape of() {
    constexpr bool widest = Width::bytes == 64;
    return {vectors * lane_count<Scalar, Width>,
            widest               ? 8
            : Width::bytes == 32 ? 4
                                 : 3,
            widest ? 84 : 128};
  }
};

/// Adds `factor` times the product of a panel and a strip of another to a whole tile at `to`.
template <class Scalar>
void add_tile(Scalar* to, Index stride, Scalar factor, const Scalar* panel, const Scalar* strip,
              Index terms) {
  with_widest_vectors([=](auto width) {
    using V = Lanes<Scalar, decltype(width)>;
    constexpr Index lanes = lane_count<Scalar, decltype(width)>;
    constexpr TileShape shape = TileShape::of<Scalar, decltype(width)>();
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
      Scalar* target = to + i / TileShape::vectors * stride + i % TileShape::vectors * lanes;
      V total;
      load_lanes(total, target);
      total += factor * sums[i];
      store_lanes(target, total);
    }
  });
}

/// A factor in panels of a tile's height, each with those rows of one term after another.
template <class Scalar>
class Panels {
 public:
  /// In memory of its own, unless it is lent some.
  Panels(Index rows, Index terms, Index height, Scalar* lent) : height_(height), memory_(lent) {
    if (lent == nullptr) {
      memory_ = own_.emplace((rows + height - 1) / height * height * terms).data();
    }
  }

  [[gnu::noinline]] void pack(const BasicBlock<const Scalar>& factor) {
    terms_ = factor.cols;
    for (Index first = 0; first < factor.rows; first += height_) {
      const Index rows = std::min(height_, factor.rows - first);
      Scalar* to = memory_ + first * terms_;
      for (Index term = 0; term < terms_; ++term, to += height_) {
        const Scalar* from = &factor(first, term);
        if (factor.row_step == 1) {
          std::copy_n(from, rows, to);
        } else {
          for (Index row = 0; row < rows; ++row) {
            to[row] = from[row * factor.row_step];
          }
        }
        std::fill(to + rows, to + height_, Scalar{0});
      }
    }
  }

  const Scalar* at_row(Index row) {
    return memory_ + (row - row % height_) * terms_ + row % height_;
  }

 private:
  Index height_;
  Index terms_ = 0;
  std::optional<AlignedArray<Scalar>> own_;
  Scalar* memory_;
};

/// Which entries of a product are wanted.
enum class Entries : std::uint8_t { all, lower_triangle };

/// `add_product` by tiles, also in single precision. No matrix is empty. The panels of each
/// factor may be lent their memory.
template <class Scalar>
void add_blocked_product(const BasicBlock<Scalar>& c, Scalar factor,
                         const BasicBlock<const Scalar>& a, const BasicBlock<const Scalar>& b,
                         Entries wanted = Entries::all, Scalar* for_a = nullptr,
                         Scalar* for_b = nullptr) {
  const bool lower = wanted == Entries::lower_triangle;
  const TileShape shape =
      with_widest_vectors([](auto width) { return TileShape::of<Scalar, decltype(width)>(); });
  const bool is_gram =
      a.data == b.data && a.row_step == b.col_step && a.col_step == b.row_step && b.cols <= a.rows;
  const Index depth = std::min(shape.depth, a.cols);
  Panels<Scalar> left(a.rows, depth, shape.height, for_a);
  Panels<Scalar> own_right(is_gram ? 0 : b.cols, depth, shape.height, for_b);
  Panels<Scalar>& right = is_gram ? left : own_right;
  for (Index first = 0; first < a.cols; first += depth) {
    const Index terms = std::min(depth, a.cols - first);
    left.pack(a.middle_cols(first, terms));
    if (!is_gram) {
      right.pack(b.t().middle_cols(first, terms));
    }
    for (Index row = 0; row < c.rows; row += shape.height) {
      const Index rows = std::min(shape.height, c.rows - row);
      const Scalar* panel = left.at_row(row);
      for (Index col = 0; col < (lower ? std::min(row + rows, c.cols) : c.cols);
           col += shape.width) {
        const Index cols = std::min(shape.width, c.cols - col);
        if (rows == shape.height && cols == shape.width && c.row_step == 1 &&
            (!lower || row + 1 >= col + cols)) {
          add_tile(&c(row, col), c.col_step, factor, panel, right.at_row(col), terms);
          continue;
        }
        Scalar tile[TileShape::most_bytes / sizeof(Scalar)]{};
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
KMPC_PRECOMPILED(void add_blocked_product(const BasicBlock<float>&, float,
                                          const BasicBlock<const float>&,
                                          const BasicBlock<const float>&, Entries, float*, float*));

/// C += factor A B. C must not overlap A or B. If B is one column, nothing is allocated. If B is
/// leading columns of A', as in a Gram matrix, the two are packed as one.
template <class = void>
void add_product(const Block& c, double factor, const ConstBlock& a, const ConstBlock& b,
                 Entries wanted = Entries::all) {
  if (c.rows == 0 || c.cols == 0 || a.cols == 0) {
    return;
  }
  if (c.cols == 1) {
    add_column_product(c, factor, a, b);
  } else if (c.rows == 1 && wanted == Entries::all) {
    add_column_product(c.t(), factor, b.t(), a.t());
  } else {
    add_blocked_product<double>(c, factor, a, b, wanted);
  }
}
KMPC_PRECOMPILED(void add_product(const Block&, double, const ConstBlock&, const ConstBlock&,
                                  Entries));

/// The same column by column, which never allocates. It is faster for a few rows and columns, and
/// slower for many.
template <class = void>
void add_product_in_place(const Block& c, double factor, const ConstBlock& a, const ConstBlock& b,
                          Entries wanted = Entries::all) {
  for (Index col = 0; col < c.cols && a.cols > 0; ++col) {
    const Index top = wanted == Entries::lower_triangle ? std::min(col, c.rows) : 0;
    add_column_product(c.block(top, col, c.rows - top, 1), factor, a.middle_rows(top, c.rows - top),
                       b.col(col));
  }
}
KMPC_PRECOMPILED(void add_product_in_place(const Block&, double, const ConstBlock&,
                                           const ConstBlock&, Entries));

/// Products that allocate nothing and are fast at any size, in memory that is claimed beforehand.
template <class = void>
class ProductMemory {
 public:
  /// No matrix will have more rows or columns than `size`.
  explicit ProductMemory(Index size)
      : half_(size < least_tiled ? 0 : (size / highest + 1) * highest * std::min(size, deepest)),
        memory_(half_ > 0 ? 2 * half_ + line : 0) {}

  /// As the function of this name.
  void add_product(const Block& c, double factor, const ConstBlock& a, const ConstBlock& b,
                   Entries wanted = Entries::all) {
    if (c.rows < least_tiled || c.cols < least_terms || a.cols < least_terms) {
      add_product_in_place(c, factor, a, b, wanted);
      return;
    }
    const auto entry = reinterpret_cast<std::uintptr_t>(memory_.data()) / sizeof(double);
    double* const first = memory_.data() + (line - static_cast<Index>(entry % line));
    add_blocked_product<double>(c, factor, a, b, wanted, first, first + half_);
  }

 private:
  /// The most of any TileShape. Every other height divides this one.
  static constexpr Index highest = 24;
  static constexpr Index deepest = 128;
  /// For less, packing costs more than it saves.
  static constexpr Index least_tiled = 16;
  static constexpr Index least_terms = 8;
  static constexpr Index line = 64 / sizeof(double);

  Index half_;
  Vector memory_;
};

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
