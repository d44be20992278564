#pragma once

#include <algorithm>
#include <mutex>
#include <vector>

#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/network/local_trace.hpp"
#include "kmpc/identification/detail/network/normal_equations.hpp"

namespace kmpc::detail::netfit {

/// Where a node's own unknowns lie: its coefficients, its background, then its incoming weights.
class LocalUnknowns {
 public:
  explicit LocalUnknowns(const Fitting& fitting)
      : shape_(fitting.shape), iterate_(fitting.iterate) {}

  [[nodiscard]] Index coefficients() const { return iterate_.size(); }
  [[nodiscard]] bool background() const { return !iterate_.background.empty(); }
  [[nodiscard]] Index first_weight() const { return coefficients() + (background() ? 1 : 0); }
  /// A hub keeps its weights: their cost grows with the square, and each matters little.
  [[nodiscard]] Index weights(Index node) const {
    constexpr Index most = 128;
    Index degree = 0;
    for (Index row = node; row < shape_.plan.layers * shape_.nodes; row += shape_.nodes) {
      degree += iterate_.arcs.first(row + 1) - iterate_.arcs.first(row);
    }
    return degree <= most && !shape_.keep_weights ? degree : 0;
  }
  [[nodiscard]] Index size(Index node) const { return first_weight() + weights(node); }
  /// Unknowns of one kind share a prior.
  [[nodiscard]] Index kinds() const { return first_weight() + 1; }
  [[nodiscard]] Index kind(Index unknown) const { return std::min(unknown, first_weight()); }

  /// Calls `visit(unknown, layer, arc)` for each of a node's weights.
  template <class Visit>
  [[gnu::always_inline]] void for_each_weight(Index node, const Visit& visit) const {
    const Index end = size(node);
    for (Index layer = 0, unknown = first_weight(); unknown < end; ++layer) {
      const Index row = layer * shape_.nodes + node;
      for (Index arc = iterate_.arcs.first(row); arc < iterate_.arcs.first(row + 1); ++arc) {
        visit(unknown++, layer, arc);
      }
    }
  }

  /// What the equations of all nodes take.
  [[nodiscard]] double bytes() const {
    return sum_of(shape_.nodes, [&](Index node) { return dense_bytes(size(node), size(node)); });
  }

 private:
  const FitShape& shape_;
  const Iterate& iterate_;
};

/// Each node's normal equations in its own unknowns, with the paths of the others held fixed.
template <class = void>
class LocalEquations {
 public:
  LocalEquations(const Fitting& fitting, TileSpan span, const ProgressCallback& progress)
      : unknowns_(fitting), first_column_(fitting.shape.nodes + 1), first_sum_(first_column_) {
    const Index n = fitting.shape.nodes;
    const NetworkSamples& samples = fitting.samples;
    for (Index node = 0; node < n; ++node) {
      const Index columns = unknowns_.size(node) + 1;
      first_column_[node + 1] = first_column_[node] + columns;
      first_sum_[node + 1] = first_sum_[node] + columns * columns;
    }
    sums_ = Cells<double>(first_sum_[n]);
    const Index tile_rows = samples.entries * sample_lanes;
    const Index rows = std::min(most_rows, most_cells / first_column_[n]);
    const Blocks chunks{0, samples.own_count(span), std::max<Index>(1, rows / tile_rows)};
    height_ = padded_cells(chunks.size * tile_rows);
    std::vector<std::mutex> locks(static_cast<std::size_t>(n));
    parallel_for_with(
        chunks.count(),
        [&] { return Scratch{{fitting, true}, Cells<float>(first_column_[n] * height_)}; },
        [&](Scratch& scratch, Index chunk) {
          const FlushToZero flush;
          const Index length = chunks.length(chunk) * tile_rows;
          if (chunks.length(chunk) < chunks.size) {
            std::fill_n(scratch.columns.data(), scratch.columns.size(), 0.0F);
          }
          for (Index index = 0; index < chunks.length(chunk); ++index) {
            write_tile(scratch, samples.own_tile(span, chunks.first(chunk) + index),
                       index * tile_rows);
          }
          for (Index node = 0; node < n; ++node) {
            const std::scoped_lock lock(locks.begin()[node]);
            of(node).add(&scratch.columns[first_column_[node] * height_], height_,
                         padded_cells(length));
          }
        },
        progress, "fitting each node");
    samples.ranks.sum(sums_.data(), sums_.size());
    parallel_for(n, [&](Index node) { of(node).restrict(fitting.iterate.allowed); });
  }

  [[nodiscard]] NormalEquations of(Index node) {
    const Index size = first_column_[node + 1] - first_column_[node];
    return {{&sums_[first_sum_[node]], size, size, 1, size}};
  }

 private:
  /// Rows of J are gathered until their products outweigh the cost of adding them to the sums, but
  /// in at most 128 MB a thread.
  static constexpr Index most_rows = 240;
  static constexpr Index most_cells = Index{1} << 25;

  struct Scratch {
    LocalTrace<> trace;
    /// For each node, the columns of [J r].
    Cells<float> columns;
  };

  void write_tile(Scratch& scratch, Index tile, Index row) const {
    scratch.trace.for_each_node(tile, [&](auto width, Index node) KMPC_INLINE {
      float* own = &scratch.columns[first_column_[node] * height_ + row];
      for (Index result = 0; result < scratch.trace.flow().plan().states(); ++result) {
        write_node<decltype(width)>(scratch.trace, node, result, own + result * sample_lanes);
      }
    });
  }

  template <class Width>
  [[gnu::always_inline]] void write_node(const LocalTrace<>& trace, Index node, Index result,
                                         float* rows) const {
    const TileFlow<>& flow = trace.flow();
    const FlowPlan& plan = flow.plan();
    const Index height = height_;
    const Index stages = flow.stages();
    const Index pull_step = trace.stage_step();
    for (Index part = 0; part < sample_lanes; part += lane_count<float, Width>) {
      const Index cell = node * sample_lanes + part;
      Lanes<float, Width> input, term, pull;
      load_lanes(input, flow.input() + cell);
      float* column = rows + part;
      for (const Unknown& unknown : flow.iterate().unknowns) {
        load_lanes(term, trace.by_term(result, unknown, node) + part);
        if (unknown.by_input) {
          term *= input;
        }
        store_lanes(column, term);
        column += height;
      }
      // The derivative by a weight, whose source is `source(channel)` in the first stage.
      const auto write = [&](Index unknown, Index layer, Index step,
                             const auto& source) KMPC_INLINE {
        Lanes<float, Width> sum{};
        for (Index channel = 0; channel < plan.exposures(); ++channel) {
          const float* pulls = trace.by_exposure(0, result, channel, node) + part;
          const float* x = source(channel) + part;
          for (Index stage = plan.channel(channel).layer == layer ? 0 : stages; stage < stages;
               ++stage) {
            load_lanes(pull, pulls + stage * pull_step), load_lanes(term, x + stage * step);
            sum += pull * term;
          }
        }
        store_lanes(rows + unknown * height + part, sum);
      };
      if (unknowns_.background()) {
        write(unknowns_.coefficients(), 0, plan.exposures() * sample_lanes,
              [&](Index channel) { return flow.mean_source(0, channel); });
      }
      unknowns_.for_each_weight(node, [&](Index unknown, Index layer, Index arc) KMPC_INLINE {
        write(unknown, layer, plan.compartments * flow.stride(), [&](Index channel) {
          return flow.source(0, channel) + flow.iterate().arcs.far_end(arc) * sample_lanes;
        });
      });
      load_lanes(term, flow.residual(result) + cell);
      store_lanes(rows + (first_column_[node + 1] - first_column_[node] - 1) * height + part, term);
    }
  }

  LocalUnknowns unknowns_;
  Cells<Index> first_column_;
  Cells<Index> first_sum_;
  Index height_ = 0;
  Cells<double> sums_;
};

}  // namespace kmpc::detail::netfit
