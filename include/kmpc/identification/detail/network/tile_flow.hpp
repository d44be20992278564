#pragma once

#include <array>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/network/draft.hpp"

namespace kmpc::detail {

/// Integrates a draft over one period for a tile of samples, by the same rule as NetworkKoopman,
/// and keeps the derivatives of every stage.
template <NodeDictionary D>
class TileFlow {
 public:
  static constexpr Index terms = node_terms<D>;
  /// A column for each function of the dictionary.
  using TermArray = Eigen::Array<float, sample_lanes, terms>;

  /// One node in one stage: the derivatives of its result. That with respect to the state is
  /// through the rates, and that with respect to the start of the step is at fixed rates.
  struct Slopes {
    LaneArray by_start;
    LaneArray by_state;
    LaneArray by_exposure;
    LaneArray by_rise;
    LaneArray by_fall;
    LaneArray exposure;
  };

  TileFlow(const D& dictionary, const NetworkSamples& samples, const NetworkDraft& draft)
      : dictionary_(&dictionary),
        samples_(&samples),
        draft_(&draft),
        coefficients_(draft.coefficients(samples).cast<float>()),
        weights_(draft.weights().cast<float>()),
        background_(draft.background.cast<float>()),
        states_(sample_lanes, (stages() + 1) * nodes()),
        means_(sample_lanes, stages()),
        slopes_(static_cast<std::size_t>(stages() * nodes())) {}

  [[nodiscard]] Index nodes() const { return samples_->nodes; }
  [[nodiscard]] Index stages() const { return 2 * draft_->steps; }
  [[nodiscard]] float weight(Index arc) const { return weights_[arc]; }
  /// The state at which a stage takes its rates. That of stage `stages()` is the prediction.
  [[nodiscard]] auto state(Index stage, Index node) const {
    return states_.col(stage * nodes() + node);
  }
  [[nodiscard]] auto mean_state(Index stage) const { return means_.col(stage); }
  [[nodiscard]] auto input(Index node) const {
    return samples_->node_inputs.col(tile_ * nodes() + node);
  }
  [[nodiscard]] const Slopes& slopes(Index stage, Index node) const {
    return slopes_.begin()[stage * nodes() + node];
  }
  /// The data less the prediction.
  [[nodiscard]] LaneArray residual(Index node) const {
    return samples_->mean_next.col(tile_ * nodes() + node) - state(stages(), node);
  }

  /// The square root of the weight of each residual.
  [[nodiscard]] LaneArray root_weight(Index node) const { return roots_ * samples_->moving[node]; }

  [[nodiscard]] TermArray functions(Index stage, Index node) const {
    const LaneArray x = state(stage, node);
    const LaneArray s = slopes(stage, node).exposure;
    TermArray values;
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      const auto all = (*dictionary_)(x.data()[lane], s.data()[lane]);
#pragma GCC unroll 16
      for (std::size_t k = 0; k < node_terms<D>; ++k) {
        values.data()[static_cast<Index>(k) * sample_lanes + lane] =
            static_cast<float>(all[k].value);
      }
    }
    return values;
  }

  void run(Index tile) {
    tile_ = tile;
    roots_ = samples_->emphasis.col(tile).sqrt();
    const Index n = nodes();
    states_.leftCols(n) = samples_->tile(samples_->states, tile);
    for (Index stage = 0; stage < stages(); ++stage) {
      expose(stage);
      for (Index node = 0; node < n; ++node) {
        move(stage, node);
      }
    }
  }

  /// Calls `visit(stage, pull)` from the last stage to the first, where `pull` is the derivative of
  /// the node's prediction by the stage's result, with the paths of all other nodes held fixed.
  template <class Visit>
  void trace_back(Index node, const Visit& visit) const {
    LaneArray pull = LaneArray::Ones();
    for (Index stage = stages() - 1; stage > 0; stage -= 2) {
      const Slopes& whole = slopes(stage, node);
      const Slopes& half = slopes(stage - 1, node);
      const LaneArray middle = pull * whole.by_state;
      visit(stage, pull);
      visit(stage - 1, middle);
      pull = pull * whole.by_start + middle * (half.by_start + half.by_state);
      // Flushes what has died away, before it turns denormal and slow.
      pull = (pull + 1e-6F) - 1e-6F;
    }
  }

 private:
  void expose(Index stage) {
    const Index n = nodes();
    LaneArray mean = LaneArray::Zero();
    for (Index node = 0; node < n; ++node) {
      mean += state(stage, node);
    }
    means_.col(stage) = mean /= static_cast<float>(n);
    const float* x = states_.data() + stage * n * sample_lanes;
    for (Index node = 0; node < n; ++node) {
      LaneArray sum = mean * (background_.size() > 0 ? background_[node] : 0.0F);
      const Index end = draft_->first_arc(node + 1);
      for (Index arc = draft_->first_arc(node); arc < end; ++arc) {
        sum += weights_.data()[arc] * LaneArray::Map(x + draft_->source(arc) * sample_lanes);
      }
      slopes_.begin()[stage * n + node].exposure = sum;
    }
  }

  void move(Index stage, Index node) {
    const float time = (stage % 2 == 0 ? 0.5F : 1.0F) / static_cast<float>(draft_->steps);
    const float* coefficients = &coefficients_(0, std::min(node, coefficients_.cols() - 1));
    const float* from = state(stage - stage % 2, node).data();
    const float* x = state(stage, node).data();
    const float* u = input(node).data();
    Slopes& target = slopes_.begin()[stage * nodes() + node];
    const float* s = target.exposure.data();
    Slopes found;
    LaneArray end;
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      const auto rates = node_rates<1>((*dictionary_)(x[lane], s[lane]), coefficients, u[lane]);
      const auto moved = relax(from[lane], rates.rise.value, rates.fall.value, time);
      end.data()[lane] = moved.value;
      found.by_start.data()[lane] = moved.by_start;
      found.by_rise.data()[lane] = moved.by_rise;
      found.by_fall.data()[lane] = moved.by_fall;
      found.by_state.data()[lane] =
          moved.by_rise * rates.rise.by_state + moved.by_fall * rates.fall.by_state;
      found.by_exposure.data()[lane] =
          moved.by_rise * rates.rise.by_exposure + moved.by_fall * rates.fall.by_exposure;
    }
    LaneArray kept;
    LaneArray within;
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      kept.data()[lane] = keep_within(end.data()[lane], lower_, upper_);
    }
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      within.data()[lane] = kept.data()[lane] == end.data()[lane] ? 1.0F : 0.0F;
    }
    states_.col((stage + 1) * nodes() + node) = kept;
    target.by_start = within * found.by_start;
    target.by_state = within * found.by_state;
    target.by_exposure = within * found.by_exposure;
    target.by_rise = within * found.by_rise;
    target.by_fall = within * found.by_fall;
  }

  const D* dictionary_;
  const NetworkSamples* samples_;
  const NetworkDraft* draft_;
  float lower_ = static_cast<float>(samples_->scaled(samples_->bounds.lower));
  float upper_ = static_cast<float>(samples_->scaled(samples_->bounds.upper));
  Eigen::MatrixXf coefficients_;
  Eigen::VectorXf weights_;
  Eigen::VectorXf background_;
  TileArray states_;
  TileArray means_;
  std::vector<Slopes> slopes_;
  Index tile_ = 0;
  LaneArray roots_ = LaneArray::Zero();
};

/// Calls `visit(flow, index)` for each tile of the span, counted from 0, after integrating it.
template <NodeDictionary D, class Visit>
void for_each_flow(const D& dictionary, const NetworkSamples& samples, const NetworkDraft& draft,
                   TileSpan span, const Visit& visit) {
  parallel_for_with(
      span.count, [&] { return TileFlow<D>(dictionary, samples, draft); },
      [&](TileFlow<D>& flow, Index index) {
        flow.run(span.first + index);
        visit(flow, index);
      });
}

}  // namespace kmpc::detail
