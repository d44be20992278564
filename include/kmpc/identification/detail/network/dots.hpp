#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>

#include "kmpc/core/detail/columns.hpp"
#include "kmpc/model/detail/cells.hpp"

// Sums over samples, in single precision or on bits. Lengths are those of padded rows.
namespace kmpc::detail::netfit {

template <class Width>
[[gnu::always_inline]] inline float sum_of_lanes(const Lanes<float, Width>& lanes) {
  if constexpr (Width::bytes > 16) {
    using Half = VectorWidth<Width::bytes / 2>;
    Lanes<float, Half> halves[2];
    std::memcpy(halves, &lanes, sizeof lanes);
    halves[0] += halves[1];
    return sum_of_lanes<Half>(halves[0]);
  } else {
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
  }
}

/// Rows of floats, `stride` apart.
struct FloatRows {
  const float* first;
  Index count;
  Index stride;
};

/// Adds `factor` times the product of row i of `a` and row j of `b` to sums(i, j). Those with
/// j - i > `band` may be left out.
template <class = void>
void add_dots(const Block& sums, double factor, const FloatRows& a, const FloatRows& b,
              Index length, Index band) {
  with_widest_vectors([&](auto width) {
    using Width = decltype(width);
    using V = Lanes<float, Width>;
    // As many sums as leave registers for the terms.
    constexpr Index tall = 4;
    constexpr Index wide = Width::bytes == 64 ? 4 : 2;
    for (Index i = 0; i < a.count; i += tall) {
      for (Index j = 0; j < b.count && j < i + tall + band; j += wide) {
        const float* rows[tall + wide];
        V parts[tall * wide], terms[tall + wide];
#pragma GCC unroll 8
        for (Index k = 0; k < tall + wide; ++k) {
          rows[k] = k < tall ? a.first + std::min(i + k, a.count - 1) * a.stride
                             : b.first + std::min(j + k - tall, b.count - 1) * b.stride;
        }
#pragma GCC unroll 16
        for (Index k = 0; k < tall * wide; ++k) {
          parts[k] = V{};
        }
        for (Index at = 0; at < length; at += lane_count<float, Width>) {
#pragma GCC unroll 8
          for (Index k = 0; k < tall + wide; ++k) {
            load_lanes(terms[k], rows[k] + at);
          }
#pragma GCC unroll 16
          for (Index k = 0; k < tall * wide; ++k) {
            parts[k] += terms[k % tall] * terms[tall + k / tall];
          }
        }
        float totals[tall * wide];
#pragma GCC unroll 16
        for (Index k = 0; k < tall * wide; ++k) {
          totals[k] = sum_of_lanes<Width>(parts[k]);
        }
        for (Index col = 0; col < std::min(wide, b.count - j); ++col) {
          for (Index row = 0; row < std::min(tall, a.count - i); ++row) {
            sums(i + row, j + col) += factor * totals[col * tall + row];
          }
        }
      }
    }
  });
}

template <class = void>
double sum_of_products(const float* a, const float* b, Index length) {
  // Single precision keeps five digits of a sum of this many.
  constexpr Index stretch = 2048;
  double total = 0;
  for (Index first = 0; first < length; first += stretch) {
    total += sum_over_pairs(a + first, b + first, std::min(stretch, length - first),
                            [](auto& sum, const auto& x, const auto& y) { sum += x * y; });
  }
  return total;
}

/// A row of bits has a multiple of this many words: eight of the widest vectors.
inline constexpr Index word_tile = 64;

/// How many bits are set in both rows. Eight vectors pass through carry-save adders, so that only
/// one has its bits counted (Harley and Seal's method).
template <class = void>
Index common_bits(const std::uint64_t* a, const std::uint64_t* b, Index words) {
  return with_widest_vectors([=](auto width) {
    using V = Lanes<std::uint64_t, decltype(width)>;
    constexpr Index lanes = lane_count<std::uint64_t, decltype(width)>;
    const auto count = [](const V& bits) {
      std::uint64_t parts[lanes];
      store_lanes(parts, bits);
      Index sum = 0;
#pragma GCC unroll 8
      for (const std::uint64_t part : parts) {
        sum += std::popcount(part);
      }
      return sum;
    };
    // Adds x and y to `sum`, and leaves the carry in x.
    const auto add = [](V& sum, V& x, const V& y) {
      const V odd = sum ^ x;
      x = (sum & x) | (odd & y);
      sum = odd ^ y;
    };
    V ones{}, twos{}, fours{};
    Index eights = 0;
    for (Index at = 0; at < words; at += 8 * lanes) {
      V both[8], other;
#pragma GCC unroll 8
      for (Index k = 0; k < 8; ++k) {
        load_lanes(both[k], a + at + k * lanes), load_lanes(other, b + at + k * lanes);
        both[k] &= other;
      }
      add(ones, both[0], both[1]), add(ones, both[2], both[3]), add(twos, both[0], both[2]);
      add(ones, both[4], both[5]), add(ones, both[6], both[7]), add(twos, both[4], both[6]);
      add(fours, both[0], both[4]);
      eights += count(both[0]);
    }
    return 8 * eights + 4 * count(fours) + 2 * count(twos) + count(ones);
  });
}

/// A long row of floats for each node, cut into pieces. The same piece of all nodes lies together.
class NodeRows {
 public:
  /// Short enough for the first cache, and no power of two, whose rows would evict each other.
  static constexpr Index piece = 31 * cell_tile;

  NodeRows() = default;
  NodeRows(Index nodes, Index length)
      : nodes_(nodes), pieces_((length + piece - 1) / piece), cells_(nodes_ * pieces_ * piece) {}

  [[nodiscard]] Index pieces() const { return pieces_; }
  [[nodiscard]] float* at(Index node, Index position) {
    return cells_.data() + (position / piece * nodes_ + node) * piece + position % piece;
  }
  [[nodiscard]] const float* row(Index node, Index index) const {
    return cells_.data() + (index * nodes_ + node) * piece;
  }
  [[nodiscard]] FloatRows rows(Index first, Index count, Index index) const {
    return {row(first, index), count, piece};
  }

 private:
  Index nodes_ = 0;
  Index pieces_ = 0;
  Cells<float> cells_;
};

}  // namespace kmpc::detail::netfit
