#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/identification/detail/network/iterate.hpp"

namespace kmpc::detail::netfit {

/// Integrates an iterate over one period for a tile of samples, by the same rule as NetworkKoopman.
template <class = void>
class TileFlow {
 public:
  /// With `Slopes::with_rates` it keeps every stage and its derivatives.
  TileFlow(const Fitting& fitting, Slopes wanted)
      : fitting_(fitting),
        wanted_(wanted),
        kept_(wanted == Slopes::none ? 0 : stages()),
        slope_rows_(plan().by_rate(plan().states(), 0)),
        coefficients_(transitions_of(fitting), stride(), sample_lanes),
        weights_(iterate().arcs.size()),
        states_(std::max<Index>(2, kept_ + 1) * plan().compartments * stride()),
        exposures_((kept_ + 1) * plan().exposures() * stride()),
        means_(stages() * plan().exposures() * sample_lanes),
        slopes_(kept_ * slope_rows_ * stride()),
        residuals_(plan().compartments * stride()) {
    for (Index arc = 0; arc < weights_.size(); ++arc) {
      weights_[arc] = static_cast<float>(iterate().arcs.weight(arc));
    }
  }

  [[nodiscard]] const FitShape& shape() const { return fitting_.shape; }
  [[nodiscard]] const FlowPlan& plan() const { return fitting_.shape.plan; }
  [[nodiscard]] const Iterate& iterate() const { return fitting_.iterate; }
  [[nodiscard]] const NetworkSamples& samples() const { return fitting_.samples; }
  [[nodiscard]] Index nodes() const { return samples().nodes; }
  [[nodiscard]] Index stride() const { return samples().stride; }
  [[nodiscard]] Index stages() const { return 2 * iterate().steps; }
  [[nodiscard]] const float* weights() const { return weights_.data(); }

  // Rows of cells. A stage takes its rates at its `state`; that of `stages()` is the prediction.
  [[nodiscard]] const float* state(Index stage, Index compartment) const {
    return states_.data() + state_row(stage, compartment);
  }
  [[nodiscard]] const float* source(Index stage, Index channel) const {
    return state(stage, plan().channel(channel).by);
  }
  [[nodiscard]] const float* slope(Index stage, Index row) const {
    return slopes_.data() + (stage * slope_rows_ + row) * stride();
  }
  [[nodiscard]] const float* input() const { return samples().input(tile_); }
  /// The square root of the weight of each residual.
  [[nodiscard]] const float* root_weight() const { return residuals_.data(); }
  /// The data less the prediction, times `root_weight`.
  [[nodiscard]] const float* residual(Index entry) const {
    return residuals_.data() + (entry + 1) * stride();
  }
  /// The mean of `source` over the nodes, for each lane. Only kept if there is a background.
  [[nodiscard]] const float* mean_source(Index stage, Index channel) const {
    return means_.data() + (stage * plan().exposures() + channel) * sample_lanes;
  }

  /// Writes a row of `count` cells from `first` on, for each term of the dictionary.
  void write_terms(Index stage, Index channel, Index first, Index count, float* rows,
                   Index row_stride) const {
    const float* exposure = &exposures_[exposure_row(stage, channel) + first];
    shape().dictionary.rows(source(stage, channel) + first, exposure, count, rows, row_stride);
  }

  [[nodiscard]] double loss() const {
    return sum_of_products(residual(0), residual(0), plan().states() * stride());
  }

  /// `weights` has one for each lane of every tile.
  void run(Index tile, const Cells<float>& weights) {
    const FlushToZero flush;
    tile_ = tile;
    start();
    FlowStage<float> stage{.plan = &plan(),
                           .coefficients = coefficients_.cells.data(),
                           .coefficient_step = coefficients_.step,
                           .stride = stride(),
                           .input = input(),
                           .wanted = wanted_,
                           .step = 1 / static_cast<float>(iterate().steps),
                           .lower = static_cast<float>(samples().scaled(samples().bounds.lower)),
                           .upper = static_cast<float>(samples().scaled(samples().bounds.upper))};
    for (Index index = 0; index < stages(); ++index) {
      for (Index channel = 0; channel < plan().exposures(); ++channel) {
        expose(index, channel);
      }
      stage.whole = index % 2 == 1;
      stage.start = state(index - index % 2, 0);
      stage.at = state(index, 0);
      stage.end = states_.data() + state_row(index + 1, 0);
      stage.exposure = exposures_.data() + exposure_row(index, 0);
      stage.slopes = slopes_.data() + std::min(index, kept_) * slope_rows_ * stride();
      shape().dictionary.run(stage);
    }
    compare(weights.data() + tile * sample_lanes);
  }

 private:
  [[nodiscard]] Index state_row(Index stage, Index compartment) const {
    return ((kept_ > 0 ? stage : stage % 2) * plan().compartments + compartment) * stride();
  }
  [[nodiscard]] Index exposure_row(Index stage, Index channel) const {
    return (std::min(stage, kept_) * plan().exposures() + channel) * stride();
  }

  void start() {
    float* rest = states_.data();
    std::fill_n(rest, stride(), 1.0F);
    for (Index entry = 0; entry < plan().states(); ++entry) {
      std::copy_n(samples().start(tile_, entry), stride(), rest + (entry + 1) * stride());
      add_cells(rest, -1.0F, state(0, entry + 1), stride());
    }
  }

  void expose(Index stage, Index channel) {
    const Index n = nodes();
    const std::int32_t* starts = iterate().arcs.starts.data() + plan().channel(channel).layer * n;
    const std::int32_t* sources = iterate().arcs.ends.data();
    const double* background = iterate().background.empty() ? nullptr : iterate().background.data();
    const float* x = source(stage, channel);
    float* mean = means_.data() + (stage * plan().exposures() + channel) * sample_lanes;
    float* exposure = exposures_.data() + exposure_row(stage, channel);
    with_sample_vectors([=, weight = weights()](auto width) KMPC_INLINE {
      using V = Lanes<float, decltype(width)>;
      for (Index part = 0; part < sample_lanes; part += lane_count<float, decltype(width)>) {
        V common{}, term;
        for (Index node = 0; background != nullptr && node < n; ++node) {
          load_lanes(term, x + node * sample_lanes + part);
          common += term;
        }
        common /= static_cast<float>(n);
        store_lanes(mean + part, common);
        for (Index node = 0, arc = starts[0]; node < n; ++node) {
          V sum = common * (background != nullptr ? static_cast<float>(background[node]) : 0.0F);
          for (const Index end = starts[node + 1]; arc < end; ++arc) {
            load_lanes(term, x + sources[arc] * sample_lanes + part);
            sum += weight[arc] * term;
          }
          store_lanes(exposure + node * sample_lanes + part, sum);
        }
      }
    });
  }

  void compare(const float* weights) {
    float roots[sample_lanes];
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      roots[lane] = std::sqrt(weights[lane]);
    }
    float* root = residuals_.data();
    for (Index node = 0; node < nodes(); ++node) {
      const float moving = samples().moving[node];
      for_lanes([&](Index lane) { root[node * sample_lanes + lane] = moving * roots[lane]; });
    }
    for (Index entry = 0; entry < plan().states(); ++entry) {
      const float* data = samples().mean_next(tile_, entry);
      const float* prediction = state(stages(), entry + 1);
      float* difference = root + (entry + 1) * stride();
      for_cells(stride(), [=](Index i) { difference[i] = root[i] * (data[i] - prediction[i]); });
    }
  }

  Fitting fitting_;
  Slopes wanted_;
  /// The stages that are kept.
  Index kept_;
  Index slope_rows_;
  CoefficientTiles<float> coefficients_;
  Cells<float> weights_;
  Cells<float> states_;
  Cells<float> exposures_;
  Cells<float> means_;
  Cells<float> slopes_;
  Cells<float> residuals_;
  Index tile_ = 0;
};

/// The weighted squared error of an iterate on a span of tiles.
template <class = void>
double squared_error(const Fitting& fitting, TileSpan span, const Cells<float>& weights) {
  const NetworkSamples& samples = fitting.samples;
  SignedVector<double> losses(samples.own_count(span));
  parallel_for_with(
      losses.size(), [&] { return TileFlow<>(fitting, Slopes::none); },
      [&](TileFlow<>& flow, Index index) {
        flow.run(samples.own_tile(span, index), weights);
        losses[index] = flow.loss();
      });
  return samples.ranks.sum(sum_of(losses));
}

}  // namespace kmpc::detail::netfit
