#pragma once

#include <algorithm>

#include "kmpc/identification/detail/network/tile_flow.hpp"

namespace kmpc::detail::netfit {

/// The derivatives of each node's weighted prediction by what it has of its own, with the paths of
/// all other nodes held fixed. A result is an entry of the node's state.
template <class = void>
class LocalTrace {
 public:
  /// Without `with_terms`, it finds only those by the exposures.
  LocalTrace(const Fitting& fitting, bool with_terms)
      : flow_(fitting, Slopes::with_rates),
        plan_(fitting.shape.plan),
        terms_(fitting.shape.dictionary.terms),
        used_(plan_.transitions() * terms_),
        by_exposure_(flow_.stages() * stage_step()),
        by_term_(with_terms ? plan_.states() * used_.size() * cells : 0),
        pulls_(2 * plan_.states() * plan_.states() * cells),
        values_(plan_.exposures() * terms_ * cells),
        spare_((plan_.exposures() + 1) * cells) {
    for (const Unknown& unknown : fitting.iterate.unknowns) {
      used_[unknown.transition * terms_ + unknown.term] = 1;
    }
  }

  /// Runs a tile, and calls `visit(width, node)` for each node while its derivatives can be read.
  template <class Visit>
  void for_each_node(Index tile, const Visit& visit) {
    flow_.run(tile, flow_.samples().emphasis);
    for (Index first = 0; first < flow_.nodes(); first += block_nodes) {
      trace(first);
      with_sample_vectors([&](auto width) KMPC_INLINE {
        for (Index node = first; node < std::min(flow_.nodes(), first + block_nodes); ++node) {
          visit(width, node);
        }
      });
    }
  }

  [[nodiscard]] const TileFlow<>& flow() const { return flow_; }

  [[nodiscard]] const float* by_exposure(Index stage, Index result, Index channel,
                                         Index node) const {
    return &by_exposure_[exposure_row(stage, result, channel) + node * sample_lanes - first_];
  }

  /// From those of one stage to those of the next.
  [[nodiscard]] Index stage_step() const { return exposure_row(1, 0, 0); }

  /// By the coefficient of a term without input.
  [[nodiscard]] const float* by_term(Index result, const Unknown& unknown, Index node) const {
    return &by_term_[term_row(result, unknown.transition, unknown.term) + node * sample_lanes -
                     first_];
  }

 private:
  /// Few enough that the rows stay in the first cache.
  static constexpr Index block_nodes = 16;
  static constexpr Index cells = block_nodes * sample_lanes;

  [[nodiscard]] Index exposure_row(Index stage, Index result, Index channel) const {
    return ((stage * plan_.states() + result) * plan_.exposures() + channel) * cells;
  }

  [[nodiscard]] Index term_row(Index result, Index transition, Index term) const {
    return result * used_.size() * cells + (transition * terms_ + term) * cells;
  }

  /// The rows of StageAdjoint::result, for the gradient of one result.
  float* pulls(Index result) { return &pulls_[2 * result * plan_.states() * cells]; }

  void trace(Index first_node) {
    first_ = first_node * sample_lanes;
    const Index count = std::min(cells, flow_.stride() - first_);
    std::fill_n(pulls_.data(), pulls_.size(), 0.0F);
    std::fill_n(by_term_.data(), by_term_.size(), 0.0F);
    for (Index result = 0; result < plan_.states(); ++result) {
      std::copy_n(flow_.root_weight() + first_, count, pulls(result) + result * cells);
    }
    for (Index stage = flow_.stages() - 1; stage >= 0; --stage) {
      for (Index c = 0; !by_term_.empty() && c < plan_.exposures(); ++c) {
        flow_.write_terms(stage, c, first_, count, &values_[c * terms_ * cells], cells);
      }
      with_widest_vectors([&](auto /*width*/) {
        for (Index result = 0; result < plan_.states(); ++result) {
          step_back(stage, result, count);
        }
      });
    }
  }

  [[gnu::always_inline]] void step_back(Index stage, Index result, Index count) {
    const float* slopes = flow_.slope(stage, 0) + first_;
    float* by_exposure = &by_exposure_[exposure_row(stage, result, 0)];
    const StageAdjoint<float> back{plan_,         count,         slopes,      flow_.stride(),
                                   pulls(result), spare_.data(), by_exposure, cells};
    float* by_rate = &spare_[plan_.exposures() * cells];
    for (Index t = 0; !by_term_.empty() && t < plan_.transitions(); ++t) {
      back.pass(by_rate, false, [&](Index entry) { return plan_.by_rate(entry, t); });
      for (Index k = 0; k < terms_; ++k) {
        if (used_[t * terms_ + k] != 0) {
          add_cell_products(&by_term_[term_row(result, t, k)], by_rate,
                            &values_[(plan_.route(t).channel * terms_ + k) * cells], count);
        }
      }
    }
    back.step_back(stage % 2 == 0);
    // The model's adjoint would also spread the gradient by each exposure to the neighbours.
    for (Index entry = 0; entry < plan_.states(); ++entry) {
      for (Index c = 0; c < plan_.exposures(); ++c) {
        if (const auto share = static_cast<float>(plan_.share_in(c, entry)); share != 0) {
          add_cells(back.result + entry * cells, share, back.state + c * cells, count);
        }
      }
    }
  }

  TileFlow<> flow_;
  const FlowPlan& plan_;
  Index terms_;
  Cells<int> used_;
  Cells<float> by_exposure_;
  Cells<float> by_term_;
  Cells<float> pulls_;
  Cells<float> values_;
  Cells<float> spare_;
  /// The first cell of the block of nodes in hand.
  Index first_ = 0;
};

}  // namespace kmpc::detail::netfit
