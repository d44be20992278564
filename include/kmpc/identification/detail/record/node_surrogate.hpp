#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/record/sufficient_statistics.hpp"
#include "kmpc/model/detail/cells.hpp"

namespace kmpc::detail::record {

/// Calls `body(tile, lane)` for the cells `tile + lane` from `first` to `last`, in vector lanes.
template <class Body>
[[gnu::always_inline]] inline void for_tiled_cells(Index first, Index last, const Body& body) {
  for (Index tile = first; tile < last; tile += cell_tile) {
    for_cells(cell_tile, [&](Index lane) { body(tile, lane); });
  }
}

/// What one node's cells say about the arcs into it, with all paths integrated out. With the
/// factors s on the layer's rates and r on the other causes, and the weights w, the log-likelihood
/// is about
///
///     sum over cases of log(fixed + r other + s unit sum_j w_j score_j)
///       - r other_time - s sum_j w_j contact_j.
///
/// A case is a cell that exposure makes likelier. In a short period that is an infection, and this
/// has the form of the likelihood of a path. A source's score is the slope of the case by its arc.
template <class = void>
struct NodeSurrogate {
  /// For each case, padded to whole tiles with cases that say nothing.
  std::vector<float> fixed{};
  std::vector<float> other{};
  std::vector<float> unit{};
  /// A byte for each case and source, case by case. `finish` packs them into words, by source.
  std::vector<std::uint8_t> bytes{};
  std::vector<std::uint32_t, LineAllocator<std::uint32_t>> words{};
  std::vector<double> contacts{};
  double other_time = 0;
  /// The sum of the cases' elasticities: what they are worth in jumps.
  double jumps = 0;
  /// The sum of their squares: the information on the log of a factor on all causes.
  double information = 0;

  [[nodiscard]] Index size() const { return std::ssize(fixed); }

  /// The source's score for the case `tile + lane`, as a function of the two. Four tiles share a
  /// tile of words, so that vectors of one width do all the work.
  [[nodiscard]] auto scores_of(size_t source) const {
    return [own = words.data() + source * words_of_source()](Index tile, Index lane) {
      const auto number = static_cast<size_t>(tile) / cell_tile;
      const std::uint32_t word = own[number / 4 * cell_tile + static_cast<size_t>(lane)];
      return static_cast<float>(
          static_cast<int>((word >> static_cast<unsigned>(number % 4 * 8)) & 255U));
    };
  }
  [[nodiscard]] size_t words_of_source() const {
    return static_cast<size_t>(padded_cells(size() / 4));
  }

  /// `slopes` holds the derivative of a cell's log-likelihood by each source's weight, and
  /// `other_slope` that by the other causes. The first term is made to carry `elasticity` / `slope`
  /// of them, where `slope` is that by the log of all causes. Its rest is left in `slopes`.
  void add_case(float* slopes, Index stride, double other_slope, double slope, double elasticity) {
    // A case without a source keeps a chance, so that products of floats stay in range.
    constexpr double least_share = 1e-4;
    constexpr float levels = 255;
    const auto share = static_cast<float>(elasticity / slope);
    const float largest = std::max(1e-20F, *std::max_element(slopes, slopes + stride));
    fixed.push_back(static_cast<float>(1 - elasticity + least_share * share * largest + 1e-12));
    other.push_back(share * static_cast<float>(std::max(other_slope, 0.0)));
    unit.push_back(share * largest / levels);
    other_time += other.back();
    jumps += elasticity;
    information += elasticity * elasticity;
    bytes.resize(bytes.size() + static_cast<size_t>(stride));
    std::uint8_t* own = &bytes.back() + 1 - stride;
    with_widest_vectors([=](auto /*width*/) {
      for_cells(stride, [=](Index j) {
        const float positive = slopes[j] > 0 ? slopes[j] : 0;
        own[j] = static_cast<std::uint8_t>(static_cast<int>(positive * (levels / largest) + 0.49F));
        slopes[j] -= share * positive;
      });
    });
  }

  void finish(size_t nodes, size_t stride) {
    const size_t cases = fixed.size();
    const auto padded = static_cast<size_t>(padded_cells(size()));
    fixed.resize(padded, 1);
    other.resize(padded);
    unit.resize(padded);
    const size_t each = words_of_source();
    words.assign(nodes * each, 0);
    for (size_t c = 0; c < cases; ++c) {
      const size_t number = c / cell_tile;
      std::uint32_t* word = &words[number / 4 * cell_tile + c % cell_tile];
      for (size_t source = 0; source < nodes; ++source) {
        word[source * each] |= std::uint32_t{bytes[c * stride + source]} << (number % 4 * 8);
      }
    }
    bytes = std::vector<std::uint8_t>();
  }
};

template <class = void>
float dot_cells(const float* a, const float* b, Index count) {
  return with_widest_vectors([=](auto /*width*/) {
    std::array<float, cell_tile> lanes{};
    float* sum = lanes.data();
    for_tiled_cells(0, count,
                    [=](Index tile, Index lane) { sum[lane] += a[tile + lane] * b[tile + lane]; });
    const auto four = [=](Index i) { return (sum[i] + sum[i + 4]) + (sum[i + 8] + sum[i + 12]); };
    return (four(0) + four(1)) + (four(2) + four(3));
  });
}

/// Takes `share` times the `source`, which may be `from`, out of `from` and into `to`.
template <class = void>
void move_cells(float* from, float* to, float share, const float* source, Index count) {
  with_widest_vectors([=](auto /*width*/) {
    for_cells(count, [=](Index i) {
      const float moved = share * source[i];
      from[i] -= moved;
      to[i] += moved;
    });
  });
}

/// Multiplies `product` by `factor(tile, lane)` for `count` cells, which are whole tiles.
template <class Factor>
void multiply_cells(LogProduct& product, Index count, const Factor& factor) {
  // Eight factors between 1e-4 and 1e4 fit in a float, and eight such products in a double.
  constexpr Index block = 8 * cell_tile;
  constexpr float least = 1e-4F;
  for (Index start = 0; start < count; start += 8 * block) {
    std::array<double, cell_tile> products{};
    const double all = with_widest_vectors([=, wide = products.data()](auto /*width*/) {
      for_cells(cell_tile, [=](Index lane) { wide[lane] = 1; });
      for (Index first = start; first < std::min(count, start + 8 * block); first += block) {
        std::array<float, cell_tile> lanes{1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
        float* own = lanes.data();
        for_tiled_cells(first, std::min(count, first + block), [&](Index tile, Index lane) {
          const float value = factor(tile, lane);
          own[lane] *= value > least ? value : least;
        });
        for_cells(cell_tile, [=](Index lane) { wide[lane] *= own[lane]; });
      }
      const auto four = [=](Index i) {
        return (wide[i] * wide[i + 4]) * (wide[i + 8] * wide[i + 12]);
      };
      return (four(0) * four(1)) * (four(2) * four(3));
    });
    if (all > 1 / LogProduct::largest && all < LogProduct::largest) {
      product.times(all);
    } else {
      for (const double part : products) {
        product.times(part);
      }
    }
  }
}

}  // namespace kmpc::detail::record
