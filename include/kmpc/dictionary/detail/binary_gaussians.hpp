#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/vectors.hpp"

namespace kmpc::detail {

/// Gaussians of binary states, without a distance or an exponential.
///
/// A Gaussian is a product over the state's entries. Four binary entries take 16 values, so their
/// factor is looked up, and a state costs one multiplication for every four entries and centre.
class BinaryGaussians {
 public:
  /// Beyond this size the tables outgrow the cache, and a matrix product is as fast.
  static constexpr Index largest_state = 2048;

  BinaryGaussians(const Matrix& centres, double width)
      : centres_(centres.cols()),
        groups_((centres.rows() + bits - 1) / bits),
        factors_(tile * values * groups_ * ((centres_ + tile - 1) / tile)) {
    double* const table = factors_.data();
    std::fill_n(table, factors_.size(), 0.0);
    for (Index centre = 0; centre < centres_; ++centre) {
      for (Index entry = 0; entry < centres.rows(); ++entry) {
        const Index first = (centre / tile * groups_ + entry / bits) * values;
        for (Index value = 0; value < values; ++value) {
          const auto bit = static_cast<double>((value >> (entry % bits)) & 1);
          const double distance = (bit - centres(entry, centre)) / width;
          table[centre % tile + (first + value) * tile] -= distance * distance / 2;
        }
      }
    }
    for (Index at = 0; at < factors_.size(); ++at) {
      table[at] = std::exp(table[at]);
    }
  }

  static bool suits(const Matrix& centres) {
    return centres.rows() <= largest_state &&
           std::all_of(centres.data(), centres.data() + centres.size(),
                       [](double entry) { return entry >= 0 && entry <= 1; });
  }

  /// Returns false, with `lifted` in any state, if an entry is neither 0 nor 1.
  template <class = void>
  [[nodiscard]] bool lift(const ConstBlock& states, const Block& lifted) const {
    return with_widest_vectors([&](auto width) {
      // Each tile of the table stays in the cache while a batch of states passes by.
      std::array<std::uint16_t, 16384> codes;
      const Index batch = std::ssize(codes) / groups_;
      for (Index first = 0; first < states.cols; first += batch) {
        const Index count = std::min(batch, states.cols - first);
        for (Index i = 0; i < count; ++i) {
          if (!encode(width, &states(0, first + i), states.rows, codes.data() + i * groups_)) {
            return false;
          }
        }
        // As many states as keep eight vectors of products under way.
        constexpr Index together = lane_count<double, decltype(width)>;
        for (Index centre = 0; centre < centres_; centre += tile) {
          Index i = 0;
          for (; i + together <= count; i += together) {
            multiply<together>(width, centre, codes.data() + i * groups_, lifted, first + i);
          }
          for (; i < count; ++i) {
            multiply<1>(width, centre, codes.data() + i * groups_, lifted, first + i);
          }
        }
      }
      return true;
    });
  }

 private:
  static constexpr Index bits = 4;
  static constexpr Index values = 1 << bits;
  static constexpr Index tile = 8;
  static_assert(largest_state / bits * values * tile <= 1 << 16, "an offset must fit a code");

  /// Writes each group's offset within a tile of the table.
  template <class Width>
  [[gnu::always_inline]] bool encode(Width /*width*/, const double* x, Index size,
                                     std::uint16_t* codes) const {
    constexpr Index lanes = lane_count<double, Width>;
    Lanes<double, Width> entries, squares{};
    Index at = 0;
    for (; at + lanes <= size; at += lanes) {
      load_lanes(entries, x + at);
      // Scaled, so that the square of a tiny entry does not vanish.
      entries = 0x1p600 * entries * (1 - entries);
      squares += entries * entries;
    }
    double parts[lanes];
    store_lanes(parts, squares);
    if (std::any_of(parts, parts + lanes, [](double part) { return part != 0; }) ||
        std::any_of(x + at, x + size, [](double entry) { return entry != 0 && entry != 1; })) {
      return false;
    }
    const Index whole = size / bits;
    for (Index group = 0; group < whole; ++group, x += bits) {
      const auto value = static_cast<Index>((x[0] + 2 * x[1]) + (4 * x[2] + 8 * x[3]));
      codes[group] = static_cast<std::uint16_t>((group * values + value) * tile);
    }
    if (whole < groups_) {
      Index value = 0;
      for (Index bit = 0; bit < size % bits; ++bit) {
        value += static_cast<Index>(x[bit]) << bit;
      }
      codes[whole] = static_cast<std::uint16_t>((whole * values + value) * tile);
    }
    return true;
  }

  /// One tile of centres for a few states side by side, whose multiplications then overlap.
  template <Index states, class Width>
  [[gnu::always_inline]] void multiply(Width /*width*/, Index centre, const std::uint16_t* codes,
                                       const Block& lifted, Index first) const {
    constexpr Index lanes = lane_count<double, Width>;
    constexpr Index vectors = tile / lanes;
    const double* table = factors_.data() + centre * groups_ * values;
    Lanes<double, Width> products[states * vectors], factor;
#pragma GCC unroll 8
    for (Index k = 0; k < states * vectors; ++k) {
      load_lanes(products[k], table + codes[k / vectors * groups_] + k % vectors * lanes);
    }
    for (Index group = 1; group < groups_; ++group) {
#pragma GCC unroll 8
      for (Index k = 0; k < states * vectors; ++k) {
        load_lanes(factor, table + codes[k / vectors * groups_ + group] + k % vectors * lanes);
        products[k] *= factor;
      }
    }
    double last[states * tile];
    const bool is_whole = centre + tile <= centres_;
    double* to = is_whole ? &lifted(centre, first) : last;
    const Index stride = is_whole ? lifted.col_step : tile;
#pragma GCC unroll 8
    for (Index k = 0; k < states * vectors; ++k) {
      store_lanes(to + k / vectors * stride + k % vectors * lanes, products[k]);
    }
    if (!is_whole) {
      assign(lifted.block(centre, first, centres_ - centre, states), {last, tile, states, 1, tile});
    }
  }

  Index centres_;
  Index groups_;
  /// The factors of a tile of centres, for each tile, group and value.
  AlignedArray<double> factors_;
};

}  // namespace kmpc::detail
