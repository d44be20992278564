#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/network/normal_equations.hpp"
#include "kmpc/identification/detail/network/tile_flow.hpp"

namespace kmpc::detail::netfit {

/// The derivatives of a tile's predictions by the shared coefficients, carried forward through the
/// integration. For a compartment of a node, those by all unknowns lie side by side.
template <class = void>
class Tangents {
 public:
  /// If `well_mixed`, every neighbour is treated as the average node. That is good enough to come
  /// close, and saves a walk over the arcs.
  Tangents(const Fitting& fitting, bool well_mixed)
      : flow_(fitting, Slopes::with_rates),
        plan_(fitting.shape.plan),
        well_mixed_(well_mixed),
        unknowns_(fitting.iterate.size()),
        width_(Blocks{0, unknowns_ * sample_lanes, 2 * cell_tile}.count() * 2 * cell_tile),
        exposes_first_(plan_.exposes(0)),
        start_((plan_.states() + (exposes_first_ ? 1 : 0)) * flow_.nodes() * width_),
        middle_(start_),
        next_(start_),
        means_(plan_.exposures() * width_),
        exposures_(means_),
        terms_(plan_.exposures() * fitting.shape.dictionary.terms * block_cells),
        columns_((unknowns_ + 1) * NodeRows::piece) {
    for (const Unknown& unknown : fitting.iterate.unknowns) {
      const Index channel = plan_.route(unknown.transition).channel;
      directs_.push_back({unknown.transition * flow_.stride(),
                          (channel * fitting.shape.dictionary.terms + unknown.term) * block_cells,
                          unknown.by_input ? 1.0F : 0.0F, unknown.by_input ? 0.0F : 1.0F});
    }
  }

  void add_tile(Index tile, const NormalEquations& normal) {
    const FlushToZero flush;
    flow_.run(tile, flow_.samples().emphasis);
    std::fill_n(start_.data(), start_.size(), 0.0F);
    for (Index stage = 0; stage < flow_.stages(); stage += 2) {
      carry(stage, start_.data(), middle_.data());
      carry(stage + 1, middle_.data(), next_.data());
      std::swap(start_, next_);
    }
    const Blocks groups{0, flow_.nodes(), NodeRows::piece / sample_lanes};
    for (Index entry = 0; entry < plan_.states(); ++entry) {
      for (Index group = 0; group < groups.count(); ++group) {
        add_rows(entry, groups.first(group), groups.length(group), normal);
      }
    }
  }

 private:
  /// The dictionary is evaluated for this many cells at a time.
  static constexpr Index block_cells = 128;

  /// How an unknown acts on its own rate: where that rate's slope and its term lie, and whether the
  /// input multiplies them.
  struct Direct {
    Index slope;
    Index term;
    float with_input;
    float without_input;
  };

  /// The first compartment comes last, since it is seldom needed.
  [[nodiscard]] Index offset(Index compartment, Index node) const {
    return ((compartment == 0 ? plan_.states() : compartment - 1) * flow_.nodes() + node) * width_;
  }

  void carry(Index stage, const float* at, float* to) {
    const Index n = flow_.nodes();
    const Index terms = flow_.shape().dictionary.terms;
    std::fill_n(means_.data(), means_.size(), 0.0F);
    for (Index c = 0; c < plan_.exposures(); ++c) {
      with_widest_vectors([&](auto /*width*/) {
        for (Index node = 0; node < n && (well_mixed_ || !flow_.iterate().background.empty());
             ++node) {
          add_cells(means_.data() + c * width_, 1 / static_cast<float>(n),
                    at + offset(plan_.channel(c).by, node), width_);
        }
      });
    }
    for (Index first = 0; first < flow_.stride(); first += block_cells) {
      const Index count = std::min(block_cells, flow_.stride() - first);
      for (Index c = 0; c < plan_.exposures(); ++c) {
        flow_.write_terms(stage, c, first, count, &terms_[c * terms * block_cells], block_cells);
      }
      with_widest_vectors([&](auto width) {
        const Index last = std::min(n, (first + count) / sample_lanes);
        for (Index node = first / sample_lanes; node < last; ++node) {
          for (Index c = 0; c < plan_.exposures(); ++c) {
            expose<decltype(width)>(c, node, at);
          }
          for (Index result = 0; result < plan_.states(); ++result) {
            move<SampleWidth<decltype(width)>>(stage, result, node, at,
                                               to + offset(result + 1, node));
          }
        }
      });
    }
    if (exposes_first_) {
      std::fill_n(to + offset(0, 0), n * width_, 0.0F);
      for (Index compartment = 1; compartment < plan_.compartments; ++compartment) {
        add_cells(to + offset(0, 0), -1.0F, to + offset(compartment, 0), n * width_);
      }
    }
  }

  template <class Width>
  [[gnu::always_inline]] void expose(Index channel, Index node, const float* at) {
    const Iterate& iterate = flow_.iterate();
    const Index row = plan_.channel(channel).layer * flow_.nodes() + node;
    const Index first = iterate.arcs.first(row);
    const Index last = well_mixed_ ? first : iterate.arcs.first(row + 1);
    const auto common =
        static_cast<float>((iterate.background.empty() ? 0 : iterate.background[node]) +
                           (well_mixed_ ? iterate.arcs.strength(row) : 0));
    const Index width = width_;
    const float* x = at + offset(plan_.channel(channel).by, 0);
    const float* mean = means_.data() + channel * width;
    const float* weights = flow_.weights();
    const std::int32_t* sources = iterate.arcs.ends.data();
    float* exposure = exposures_.data() + channel * width;
    constexpr Index lanes = lane_count<float, Width>;
    for (Index cell = 0; cell < width; cell += 2 * lanes) {
      Lanes<float, Width> low, high, term;
      load_lanes(low, mean + cell), load_lanes(high, mean + cell + lanes);
      low *= common, high *= common;
      for (Index arc = first; arc < last; ++arc) {
        const float* from = x + sources[arc] * width + cell;
        load_lanes(term, from), low += weights[arc] * term;
        load_lanes(term, from + lanes), high += weights[arc] * term;
      }
      store_lanes(exposure + cell, low), store_lanes(exposure + cell + lanes, high);
    }
  }

  template <class Width>
  [[gnu::always_inline]] void move(Index stage, Index result, Index node, const float* at,
                                   float* to) const {
    const Index stride = flow_.stride();
    const Index end = unknowns_ * sample_lanes;
    const float moving = flow_.samples().moving[node];
    for (Index part = 0; part < sample_lanes; part += lane_count<float, Width>) {
      const Index cell = node * sample_lanes + part;
      const float* slopes = flow_.slope(stage, 0) + cell;
      const float* by_rates = slopes + plan_.by_rate(result, 0) * stride;
      const float* terms = terms_.data() + cell % block_cells;
      Lanes<float, Width> input, slope, other_slope, term, sum;
      load_lanes(input, flow_.input() + cell);
      for (float* own = to + part; const Direct& direct : directs_) {
        load_lanes(slope, by_rates + direct.slope), load_lanes(term, terms + direct.term);
        sum = moving * slope * term * (direct.with_input * input + direct.without_input);
        store_lanes(own, sum);
        own += sample_lanes;
      }
      const auto add = [&](Index row, const float* cause, Index other_row, const float* other)
                           KMPC_INLINE {
                             load_lanes(slope, slopes + row * stride);
                             load_lanes(other_slope, slopes + other_row * stride);
                             for (Index first = part; first < end; first += sample_lanes) {
                               load_lanes(sum, to + first), load_lanes(term, cause + first);
                               sum += slope * term;
                               if (other != nullptr) {
                                 load_lanes(term, other + first), sum += other_slope * term;
                               }
                               store_lanes(to + first, sum);
                             }
                           };
      for (Index entry = 0; entry < plan_.states(); ++entry) {
        add(plan_.by_start(result, entry), start_.data() + offset(entry + 1, node), 0, nullptr);
      }
      for (Index c = 0; c < plan_.exposures(); ++c) {
        add(plan_.by_state(result, c), at + offset(plan_.channel(c).by, node),
            plan_.by_exposure(result, c), exposures_.data() + c * width_);
      }
    }
  }

  void add_rows(Index entry, Index first, Index count, const NormalEquations& normal) {
    if (count % 2 != 0) {
      std::fill_n(columns_.data(), columns_.size(), 0.0F);
    }
    for (Index node = first; node < first + count; ++node) {
      const float* root = flow_.root_weight() + node * sample_lanes;
      const float* tangent = start_.data() + offset(entry + 1, node);
      float* column = &columns_[(node - first) * sample_lanes];
      for (Index u = 0; u < unknowns_; ++u, column += NodeRows::piece, tangent += sample_lanes) {
        for_lanes([=](Index lane) { column[lane] = root[lane] * tangent[lane]; });
      }
      std::copy_n(flow_.residual(entry) + node * sample_lanes, sample_lanes, column);
    }
    normal.add(columns_.data(), NodeRows::piece, padded_cells(count * sample_lanes));
  }

  TileFlow<> flow_;
  const FlowPlan& plan_;
  bool well_mixed_;
  Index unknowns_;
  /// The cells of a compartment of a node.
  Index width_;
  bool exposes_first_;
  /// At the start of the step, its middle and its end.
  Cells<float> start_;
  Cells<float> middle_;
  Cells<float> next_;
  /// For each channel: the mean over the nodes, and the exposure of the node in hand.
  Cells<float> means_;
  Cells<float> exposures_;
  Cells<float> terms_;
  Cells<float> columns_;
  std::vector<Direct> directs_;
};

}  // namespace kmpc::detail::netfit
