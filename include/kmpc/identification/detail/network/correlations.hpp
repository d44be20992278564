#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/cholesky.hpp"
#include "kmpc/identification/detail/network/samples.hpp"

namespace kmpc::detail::netfit {

/// All pairs of nodes are gone through in bands, so that no n x n matrix is needed. A band's sums
/// have a column for each of its nodes, and a row for every node up to its last.
inline constexpr Index band_nodes = 256;

/// Calls `visit(tile, first)` on all threads, for tiles of a band that start at the row `first`.
/// A piece of the rows of that many nodes fits in the second cache.
template <class Visit>
void for_band_tiles(const Block& band, const Visit& visit) {
  constexpr Index tile_nodes = 64;
  const Blocks tiles{0, band.rows, tile_nodes};
  parallel_for(tiles.count(), [&](Index index) {
    const FlushToZero flush;
    visit(band.middle_rows(tiles.first(index), tiles.length(index)), tiles.first(index));
  });
}

/// Adds `factor` times the products of the band's own rows in `own` with all rows in `other`.
template <class = void>
void add_band_products(const Block& band, double factor, const NodeRows& own,
                       const NodeRows& other) {
  const Index first_own = band.rows - band.cols;
  for_band_tiles(band, [&](const Block& tile, Index first) {
    for (Index piece = 0; piece < own.pieces(); ++piece) {
      add_dots(tile.t(), factor, own.rows(first_own, tile.cols, piece),
               other.rows(first, tile.rows, piece), NodeRows::piece, first_own - first);
    }
  });
}

/// The sum of squares of each node's row on this rank.
template <class = void>
Vector row_squares(const NodeRows& rows, Index nodes) {
  Vector squares = filled(nodes, 0);
  for (Index piece = 0; piece < rows.pieces(); ++piece) {
    for (Index node = 0; node < nodes; ++node) {
      squares[node] +=
          sum_of_products(rows.row(node, piece), rows.row(node, piece), NodeRows::piece);
    }
  }
  return squares;
}

/// Replaces each square by one over its root, or by 0 if it is 0.
inline void invert_roots(Vector& squares) {
  for (double& square : squares) {
    square = square > 0 ? 1 / std::sqrt(square) : 0;
  }
}

/// The correlations of the nodes' noise, in standard errors: of the differences between the runs of
/// a sample, or without those, of the residuals.
///
/// Where an n x n matrix is affordable they are partial, so that a common neighbour makes no link.
template <class = void>
class NoiseCorrelations {
 public:
  /// Inverting the matrix then takes a few seconds, and 150 MB.
  static constexpr Index most_partial_nodes = 3000;

  NoiseCorrelations(const NetworkSamples& samples, const NodeRows& residuals)
      : samples_(samples),
        noise_(samples.noise),
        rows_(noise_.runs > 0 ? noise_.counts : residuals),
        factor_(noise_.runs > 0 ? -1 / static_cast<double>(noise_.runs) : 1),
        freedom_(noise_.runs > 0 ? noise_.terms : samples.size(samples.training)),
        units_(row_squares(rows_, samples.nodes)) {
    const Index n = samples.nodes;
    for (Index node = 0; node < n; ++node) {
      units_[node] = factor_ * units_[node] + common(node, node);
    }
    samples.ranks.sum(units_.data(), n);
    // Where no run differs from another, the two sums cancel but for rounding.
    const double rounding = noise_.runs > 0 ? 0.25 : 0;
    for (Index node = 0; node < n; ++node) {
      units_[node] = units_[node] > rounding ? units_[node] : 0;
      known_ = known_ || units_[node] > 0;
    }
    known_ = known_ && all_finite(units_.data(), n);
    invert_roots(units_);
    if (n <= most_partial_nodes) {
      // With fewer terms than twice the nodes, the inverse is mostly noise.
      known_ = known_ && freedom_ >= 2 * static_cast<double>(n) && make_partial();
    }
  }

  /// If not, all correlations are given as 0.
  [[nodiscard]] bool known() const { return known_; }

  /// `band` is whole in memory. Only the entries above its diagonal count.
  void write(const Block& band) const {
    if (!known_) {
      fill(band, 0);
    } else if (partial_.size() > 0) {
      assign(band, ConstBlock(partial_).block(0, band.rows - band.cols, band.rows, band.cols));
    } else {
      correlate(band);
      assign(band, band, std::sqrt(freedom_));
    }
  }

 private:
  [[nodiscard]] double common(Index one, Index other) const {
    const std::uint64_t* bits = noise_.bits.data();
    return static_cast<double>(
        common_bits(bits + one * noise_.words, bits + other * noise_.words, noise_.words));
  }

  void correlate(const Block& band) const {
    const Index first_own = band.rows - band.cols;
    fill(band, 0);
    add_band_products(band, factor_, rows_, rows_);
    if (noise_.runs > 0) {
      for_band_tiles(band, [&](const Block& tile, Index first) {
        for (Index col = 0; col < tile.cols; ++col) {
          for (Index row = 0; row < std::min(tile.rows, first_own + col - first); ++row) {
            tile(row, col) += common(first_own + col, first + row);
          }
        }
      });
    }
    samples_.ranks.sum(band.data, band.rows * band.cols);
    for (Index col = 0; col < band.cols; ++col) {
      for (Index row = 0; row < band.rows; ++row) {
        band(row, col) *= units_[row] * units_[first_own + col];
      }
    }
  }

  bool make_partial() {
    // Keeps the matrix regular if two nodes always move as one.
    constexpr double diagonal = 1.001;
    const Index n = samples_.nodes;
    Matrix factor = zeros(n, n);
    const Blocks bands{0, n, band_nodes};
    for (Index index = 0; index < bands.count(); ++index) {
      Matrix band(bands.first(index) + bands.length(index), bands.length(index));
      correlate(band);
      assign(Block(factor).block(bands.first(index), 0, band.cols(), band.rows()), Block(band).t());
    }
    fill(Block(factor).diagonal(), diagonal);
    if (!factor_cholesky(factor)) {
      return false;
    }
    partial_ = identity(n);
    divide_by_cholesky(partial_, factor);
    Vector units = column_of(Block(partial_).diagonal(), 0);
    invert_roots(units);
    scale_each_row(partial_, units);
    assign(units, units, -std::sqrt(freedom_ - static_cast<double>(n)));
    scale_each_row(Block(partial_).t(), units);
    return true;
  }

  const NetworkSamples& samples_;
  const RunNoise& noise_;
  /// The scatter is the common bits, plus `factor_` times the products of these rows.
  const NodeRows& rows_;
  double factor_;
  double freedom_;
  Vector units_;
  bool known_ = false;
  Matrix partial_;
};

}  // namespace kmpc::detail::netfit
