#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>

#include "kmpc/identification/detail/network/dots.hpp"
#include "kmpc/identification/detail/network/ranks.hpp"

namespace kmpc::detail::netfit {

/// Samples are fitted in tiles of this many, side by side, so that the arithmetic vectorises. In a
/// row of a tile, node i has the cells from `i * sample_lanes` on.
inline constexpr Index sample_lanes = 8;

/// A width whose vectors hold at most the cells of one node.
template <class Width>
using SampleWidth = VectorWidth<std::min<int>(Width::bytes, sample_lanes * sizeof(float))>;

template <class Kernel>
void with_sample_vectors(const Kernel& kernel) {
  with_widest_vectors([&](auto width) KMPC_INLINE { kernel(SampleWidth<decltype(width)>{}); });
}

/// Calls `body(lane)` for the samples of a tile, in vector lanes.
template <class Body>
[[gnu::always_inline]] inline void for_lanes(const Body& body) {
  KMPC_INDEPENDENT_TURNS
  for (Index lane = 0; lane < sample_lanes; ++lane) {
    body(lane);
  }
}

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

  [[nodiscard]] TileSpan head(Index samples) const {
    return {first, std::min(count, samples / sample_lanes)};
  }
};

/// How the runs of each sample differ. A bit tells whether a node ended a run above its mean.
struct RunNoise {
  Index words = 0;
  /// `words` for each node.
  Cells<std::uint64_t> bits{};
  /// For each node and sample, how many of its bits are set.
  NodeRows counts{};
  /// The runs of a sample that are kept, and the number of independent terms on all ranks.
  Index runs = 0;
  double terms = 0;
};

/// What the network identifier keeps of a source: scaled, in single precision, and shuffled, so
/// that any span of tiles is a random subset. Unused lanes have no weight. The ranks hold the tiles
/// in turn.
struct NetworkSamples {
  Ranks ranks{};
  Index nodes = 0;
  /// Of a node's state.
  Index entries = 1;
  /// The length of a row.
  Index stride = 0;
  /// How many samples were read.
  Index count = 0;
  TileSpan training{};
  TileSpan held_out{};
  /// For each tile of this rank, the rows of its states, its mean end states and its inputs. States
  /// are (state - origin) / scale, and inputs lie in [-1, 1].
  Cells<float> cells{};
  /// For each lane of every tile.
  Cells<float> weights{};
  /// The weights in the fit, which are lower for samples that may die out. Only for own tiles.
  Cells<float> emphasis{};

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
  Cells<float> moving{};
  Index moving_nodes = 0;
  /// The weighted squared error that chance alone leaves in the held-out means, given several runs.
  std::optional<double> held_out_noise{};
  /// Empty unless it was asked for.
  RunNoise noise{};

  [[nodiscard]] bool holds(Index tile) const { return tile % ranks.count == ranks.own; }
  /// How many tiles of a span this rank holds, and which is number `index` of them.
  [[nodiscard]] Index own_count(TileSpan span) const {
    return own_before(span.first + span.count) - own_before(span.first);
  }
  [[nodiscard]] Index own_tile(TileSpan span, Index index) const {
    return (own_before(span.first) + index) * ranks.count + ranks.own;
  }

  [[nodiscard]] Index start_row(Index tile, Index entry) const {
    return (tile / ranks.count * (2 * entries + 1) + entry) * stride;
  }
  [[nodiscard]] const float* start(Index tile, Index entry) const {
    return cells.data() + start_row(tile, entry);
  }
  [[nodiscard]] const float* mean_next(Index tile, Index entry) const {
    return start(tile, entries + entry);
  }
  [[nodiscard]] const float* input(Index tile) const { return start(tile, 2 * entries); }

  [[nodiscard]] double scaled(double state) const { return (state - origin) / scale; }
  /// Whether nothing in the data says that the process can leave the origin.
  [[nodiscard]] bool may_absorb() const { return bounds.lower == origin && quiet_departures == 0; }
  /// The number of samples with a weight, on all ranks.
  [[nodiscard]] double size(TileSpan span) const {
    const float* own = weights.data() + span.first * sample_lanes;
    return sum_of(span.count * sample_lanes, [own](Index lane) { return own[lane] > 0 ? 1 : 0; });
  }

  [[nodiscard]] double residuals(TileSpan span) const {
    return std::max(1.0, size(span) * static_cast<double>(moving_nodes * entries));
  }

 private:
  [[nodiscard]] Index own_before(Index tile) const {
    return (tile + ranks.count - 1 - ranks.own) / ranks.count;
  }
};

}  // namespace kmpc::detail::netfit
