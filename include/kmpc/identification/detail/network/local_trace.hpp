#pragma once

#include <algorithm>

#include "kmpc/identification/detail/network/tile_flow.hpp"

namespace kmpc::detail::netfit {

/// For a block of nodes, the derivatives of each one's weighted prediction by what it has of its
/// own, with the paths of all other nodes held fixed. A result is an entry of the node's state.
template <class = void>
class LocalTrace {
 public:
  /// Few enough that the rows stay in the first cache.
  static constexpr Index most_nodes = 16;

  explicit LocalTrace(const Fitting& fitting)
      : plan_(fitting.shape.plan),
        terms_(fitting.shape.dictionary.terms),
        used_(plan_.transitions() * terms_),
        by_exposure_(2 * fitting.iterate.steps * plan_.states() * plan_.exposures() * cells),
        by_term_(plan_.states() * used_.size() * cells),
        pulls_(2 * plan_.states() * plan_.states() * cells),
        values_(plan_.exposures() * terms_ * cells),
        spare_((plan_.exposures() + 1) * cells) {
    for (const Coefficient& unknown : fitting.iterate.unknowns) {
      used_[unknown.transition * terms_ + unknown.term] = 1;
    }
  }

  /// The cells of a node of the block.
  [[nodiscard]] const float* by_exposure(Index stage, Index result, Index channel,
                                         Index node) const {
    return by_exposure_.data() + exposure_row(stage, result, channel) + node * sample_lanes -
           first_;
  }
  /// From those of one stage to those of the next.
  [[nodiscard]] Index stage_step() const { return exposure_row(1, 0, 0); }
  /// By the coefficient of a term without input.
  [[nodiscard]] const float* by_term(Index result, const Coefficient& unknown, Index node) const {
    return by_term_.data() + term_row(result, unknown.transition, unknown.term) +
           node * sample_lanes - first_;
  }

  /// The block starts at a multiple of `most_nodes`.
  void trace(const TileFlow<>& flow, Index first_node, bool with_terms) {
    first_ = first_node * sample_lanes;
    count_ = std::min(cells, flow.stride() - first_);
    std::fill_n(pulls_.data(), pulls_.size(), 0.0F);
    std::fill_n(by_term_.data(), with_terms ? by_term_.size() : 0, 0.0F);
    for (Index result = 0; result < plan_.states(); ++result) {
      std::copy_n(flow.root_weight() + first_, count_, pull(result, result));
    }
    for (Index stage = flow.stages() - 1; stage >= 0; --stage) {
      for (Index channel = 0; with_terms && channel < plan_.exposures(); ++channel) {
        flow.write_terms(stage, channel, first_, count_, &values_[channel * terms_ * cells], cells);
      }
      with_widest_vectors([&](auto /*width*/) {
        for (Index result = 0; result < plan_.states(); ++result) {
          step_back(flow, stage, result, with_terms);
        }
      });
    }
  }

 private:
  static constexpr Index cells = most_nodes * sample_lanes;

  [[nodiscard]] Index exposure_row(Index stage, Index result, Index channel) const {
    return ((stage * plan_.states() + result) * plan_.exposures() + channel) * cells;
  }
  [[nodiscard]] Index term_row(Index result, Index transition, Index term) const {
    return result * used_.size() * cells + (transition * terms_ + term) * cells;
  }
  /// The derivative of a result by an entry: at the end of the stage, and at the start of the step.
  float* pull(Index result, Index entry) {
    return &pulls_[2 * (result * plan_.states() + entry) * cells];
  }
  float* start_pull(Index result, Index entry) { return pull(result, entry) + cells; }

  [[gnu::always_inline]] void step_back(const TileFlow<>& flow, Index stage, Index result,
                                        bool with_terms) {
    const Index count = count_;
    const bool is_first = stage % 2 == 0;
    // `row(entry)` names the slope by which the pull on that entry passes to the cause.
    const auto pass = [&](float* cause, bool adds, const auto& row) KMPC_INLINE {
      for (Index entry = 0; entry < plan_.states(); ++entry) {
        const float* on_entry = pull(result, entry);
        const float* slope = flow.slope(stage, row(entry)) + first_;
        adds || entry > 0 ? add_cell_products(cause, on_entry, slope, count)
                          : for_cells(count, [=](Index i) { cause[i] = on_entry[i] * slope[i]; });
      }
    };
    float* by_rate = &spare_[plan_.exposures() * cells];
    for (Index t = 0; with_terms && t < plan_.transitions(); ++t) {
      pass(by_rate, false, [&](Index entry) { return plan_.by_rate(entry, t); });
      for (Index k = 0; k < terms_; ++k) {
        if (used_[t * terms_ + k] != 0) {
          add_cell_products(&by_term_[term_row(result, t, k)], by_rate,
                            &values_[(plan_.route(t).channel * terms_ + k) * cells], count);
        }
      }
    }
    for (Index c = 0; c < plan_.exposures(); ++c) {
      pass(&by_exposure_[exposure_row(stage, result, c)], false,
           [&](Index entry) { return plan_.by_exposure(entry, c); });
      pass(&spare_[c * cells], false, [&](Index entry) { return plan_.by_state(entry, c); });
    }
    for (Index start = 0; start < plan_.states(); ++start) {
      pass(start_pull(result, start), is_first,
           [&](Index entry) { return plan_.by_start(entry, start); });
    }
    for (Index entry = 0; entry < plan_.states(); ++entry) {
      float* to = pull(result, entry);
      const float* from = start_pull(result, entry);
      for_cells(count, [=, share = is_first ? 1.0F : 0.0F](Index i) { to[i] = share * from[i]; });
      for (Index c = 0; c < plan_.exposures(); ++c) {
        if (const int share = plan_.share_in(c, entry); share != 0) {
          add_cells(to, static_cast<float>(share), &spare_[c * cells], count);
        }
      }
    }
  }

  const FlowPlan& plan_;
  Index terms_;
  Cells<int> used_;
  Cells<float> by_exposure_;
  Cells<float> by_term_;
  Cells<float> pulls_;
  Cells<float> values_;
  Cells<float> spare_;
  Index first_ = 0;
  Index count_ = 0;
};

}  // namespace kmpc::detail::netfit
