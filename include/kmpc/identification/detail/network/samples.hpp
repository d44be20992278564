#pragma once

#include <algorithm>

#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// Samples are fitted in tiles of this many, side by side, so that the arithmetic vectorises.
inline constexpr Index sample_lanes = 8;
/// A row for each sample of a tile, and a column for each node.
using TileArray = Eigen::Array<float, sample_lanes, Eigen::Dynamic>;
using LaneArray = Eigen::Array<float, sample_lanes, 1>;

/// The least and the greatest of some values.
struct ValueRange {
  double lower = infinity;
  double upper = -infinity;

  void include(double least, double greatest) {
    lower = std::min(lower, least);
    upper = std::max(upper, greatest);
  }
  /// The width, or 1 if there is none.
  [[nodiscard]] double unit() const { return upper > lower ? upper - lower : 1; }
};

/// Consecutive tiles.
struct TileSpan {
  Index first = 0;
  Index count = 0;

  [[nodiscard]] TileSpan head(Index tiles) const { return {first, std::min(count, tiles)}; }
};

/// What the network identifier keeps of a source: scaled, in single precision, and shuffled, so
/// that any span of tiles is a random subset. Unused lanes have no weight.
struct NetworkSamples {
  Index nodes = 0;
  Index inputs = 0;
  /// How many samples were read.
  Index count = 0;
  TileSpan training{};
  TileSpan held_out{};
  /// `nodes` columns for each tile. States are (state - origin) / scale, inputs lie in [-1, 1].
  TileArray states{};
  TileArray node_inputs{};
  TileArray mean_next{};
  /// A column for each tile.
  TileArray weights{};
  /// The weights in the fit, which are lower for samples that may die out.
  TileArray emphasis{};

  double origin = 0;
  double scale = 1;
  /// The range in which predictions are kept.
  ValueRange bounds{};
  double input_centre = 0;
  double input_radius = 1;
  /// Whether every state took one of two values.
  bool binary = true;
  /// How many samples started with all nodes at the origin, and how many of them moved away.
  Index quiet_starts = 0;
  Index quiet_departures = 0;
  /// 1 for each node, but 0 for those that never changed although they had the chance.
  Eigen::ArrayXf moving{};
  /// The lower triangle of the scatter of end states about their sample's mean, if asked for, and
  /// the number of independent terms in it.
  Matrix scatter{};
  double scatter_terms = 0;

  [[nodiscard]] auto tile(const TileArray& values, Index index) const {
    return values.middleCols(index * nodes, nodes);
  }
  [[nodiscard]] double scaled(double state) const { return (state - origin) / scale; }
  /// Whether nothing in the data says that the process can leave the origin.
  [[nodiscard]] bool may_absorb() const { return bounds.lower == origin && quiet_departures == 0; }
  /// The number of samples with a weight.
  [[nodiscard]] double size(TileSpan span) const {
    return static_cast<double>((weights.middleCols(span.first, span.count) > 0).count());
  }
};

}  // namespace kmpc::detail
