#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <type_traits>
#include <vector>

#include "kmpc/model/detail/cells.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

/// A huge sparse matrix laid out for products with a vector that no cache holds.
///
/// It is cut into square tiles, whose entries go column by column. So the vector is read in order,
/// and the sums that are added to at random stay in the second cache.
template <class = void>
class TiledMatrix {
 public:
  /// The sums of a tile take 128 kB in single precision.
  static constexpr Index side = Index{1} << 15;

  /// Whether a product row by row would mostly wait for memory.
  static bool suits(const InfluenceMatrix& matrix) {
    // Up to here the vector fits a last cache, and rows are at least as fast.
    constexpr Index least_rows = 10 * side;
    Index far = 0;
    for (Index row = 0; matrix.rows() >= least_rows && row < matrix.rows(); ++row) {
      for (Index at = matrix.outerIndexPtr()[row]; at < matrix.outerIndexPtr()[row + 1]; ++at) {
        far += std::abs(matrix.innerIndexPtr()[at] - row) > side ? 1 : 0;
      }
    }
    return 2 * far > matrix.outerIndexPtr()[matrix.rows()];
  }

  TiledMatrix() = default;

  /// Takes the transpose of the matrix, which is square and compressed.
  explicit TiledMatrix(const InfluenceMatrix& transpose)
      : size_(transpose.rows()),
        bands_((size_ + side - 1) / side),
        tiles_(static_cast<std::size_t>(bands_ * bands_)) {
    const double* values = transpose.valuePtr();
    const auto* starts = transpose.outerIndexPtr();
    const Index arcs = starts[size_];
    equal_ = std::all_of(values, values + arcs, [&](double value) { return value == values[0]; });
    factor_ = equal_ && arcs > 0 ? values[0] : 1;
    for (Index column = 0; column < size_; ++column) {
      for (Index at = starts[column]; at < starts[column + 1]; ++at) {
        const Index row = transpose.innerIndexPtr()[at];
        Tile& tile = tiles_.begin()[row / side * bands_ + column / side];
        tile.places.push_back(static_cast<std::uint32_t>(column % side * side + row % side));
        if (!equal_) {
          tile.weights.push_back(values[at]);
          tile.rough_weights.push_back(static_cast<float>(values[at]));
        }
      }
    }
  }

  [[nodiscard]] bool empty() const { return tiles_.empty(); }

  template <class Real>
  void multiply(const Real* x, Real* product) const {
    parallel_for(bands_, [&](Index band) {
      const FlushToZero flush;
      Real* const sums = product + band * side;
      const Index rows = std::min(side, size_ - band * side);
      std::fill_n(sums, rows, Real(0));
      for (Index across = 0; across < bands_; ++across) {
        const Tile& tile = tiles_.begin()[band * bands_ + across];
        equal_ ? add_tile<true>(tile, x + across * side, sums)
               : add_tile<false>(tile, x + across * side, sums);
      }
      for (Index row = 0; factor_ != 1 && row < rows; ++row) {
        sums[row] *= static_cast<Real>(factor_);
      }
    });
  }

 private:
  struct Tile {
    /// column * side + row, within the tile.
    std::vector<std::uint32_t> places;
    /// Empty if all weights are equal.
    std::vector<double> weights;
    std::vector<float> rough_weights;
  };

  template <bool equal, class Real>
  static void add_tile(const Tile& tile, const Real* x, Real* sums) {
    constexpr auto width = static_cast<std::uint32_t>(side);
    // Terms are read in batches, since a load may have to wait for the stores before it.
    constexpr std::size_t batch = 8;
    const std::uint32_t* const places = tile.places.data();
    const Real* weights = nullptr;
    if constexpr (std::is_same_v<Real, float>) {
      weights = tile.rough_weights.data();
    } else {
      weights = tile.weights.data();
    }
    const auto term = [=](std::size_t at) {
      return (equal ? 1 : weights[at]) * x[places[at] / width];
    };
    const std::size_t count = tile.places.size();
    std::size_t at = 0;
    for (; at + batch <= count; at += batch) {
      std::array<std::uint32_t, batch> rows{};
      std::array<Real, batch> terms{};
      unrolled<batch>([&](std::size_t k) KMPC_INLINE {
        rows[k] = places[at + k] % width;
        terms[k] = term(at + k);
      });
      unrolled<batch>([&](std::size_t k) KMPC_INLINE { sums[rows[k]] += terms[k]; });
    }
    for (; at < count; ++at) {
      sums[places[at] % width] += term(at);
    }
  }

  Index size_ = 0;
  Index bands_ = 0;
  bool equal_ = true;
  double factor_ = 1;
  std::vector<Tile> tiles_;
};

}  // namespace kmpc::detail
