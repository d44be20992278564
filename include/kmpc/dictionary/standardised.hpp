#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/core/snapshots.hpp"
#include "kmpc/dictionary/dictionary.hpp"

namespace kmpc {

/// The map from x to (x - mean) / scale, entry by entry.
class Scaling {
 public:
  Scaling(Vector mean, Vector scale) : mean_(std::move(mean)), scale_(std::move(scale)) {
    detail::require_finite("mean", mean_);
    detail::require_size("scale", scale_.size(), mean_.size());
    for (const double entry : scale_) {
      detail::require_positive("an entry of scale", entry);
    }
  }

  [[nodiscard]] const Vector& mean() const { return mean_; }
  [[nodiscard]] const Vector& scale() const { return scale_; }

  /// The scaled states, in which centres and widths are to be given.
  [[nodiscard]] Matrix operator()(const MatrixView& states) const {
    Matrix scaled(states.rows(), states.cols());
    apply(states, scaled);
    return scaled;
  }

  void apply(const MatrixView& states, MatrixRef scaled) const {
    detail::require_shape("states", states, mean_.size(), states.cols());
    detail::require_shape("scaled", scaled, mean_.size(), states.cols());
    for (Index col = 0; col < states.cols(); ++col) {
      for (Index row = 0; row < states.rows(); ++row) {
        scaled(row, col) = (states(row, col) - mean_[row]) / scale_[row];
      }
    }
  }

 private:
  Vector mean_;
  Vector scale_;
};

namespace detail {

/// Of the start states whose weight is not zero.
struct StateSummary {
  Vector mean{};
  Vector deviation{};
  Vector lowest{};
  Vector highest{};

  /// The mean squared distance from the mean.
  [[nodiscard]] double variance() const {
    return std::inner_product(deviation.data(), deviation.data() + deviation.size(),
                              deviation.data(), 0.0);
  }
};

template <class = void>
StateSummary summarise_states(const SnapshotView& source) {
  const Index size = source.state_size();
  StateSummary summary{filled(size, 0), filled(size, 0), filled(size, infinity),
                       filled(size, -infinity)};
  const Blocks blocks{0, source.samples(), samples_per_block(source)};
  Snapshots block;
  double total = 0;
  for (Index index = 0; index < blocks.count(); ++index) {
    source.read_starts(blocks.first(index), blocks.length(index), block);
    require_non_negative("the weights", block.weights);
    for (Index i = 0; i < block.samples(); ++i) {
      const double* state = &block.states(0, i);
      require(all_finite(state, size), "the state of sample ", blocks.first(index) + i,
              " holds NaN or infinity, but must be finite");
      const double weight = block.weights.size() > 0 ? block.weights[i] : 1;
      total += weight;
      for (Index k = 0; k < size && weight > 0; ++k) {
        // Welford's update, so that a large offset costs no digits.
        const double change = state[k] - summary.mean[k];
        summary.mean[k] += weight / total * change;
        summary.deviation[k] += weight * change * (state[k] - summary.mean[k]);
        summary.lowest[k] = std::min(summary.lowest[k], state[k]);
        summary.highest[k] = std::max(summary.highest[k], state[k]);
      }
    }
  }
  require(total > 0, "no sample has a positive weight, so there is nothing to learn from");
  for (Index k = 0; k < size; ++k) {
    summary.deviation[k] = std::sqrt(std::max(summary.deviation[k] / total, 0.0));
  }
  return summary;
}
KMPC_PRECOMPILED(StateSummary summarise_states(const SnapshotView&));

/// Each D has its own buffer, so that dictionaries can nest. It grows only for a larger batch.
template <Dictionary D>
void lift_scaled(const D& dictionary, const Scaling& scaling, const MatrixView& states,
                 MatrixRef lifted) {
  thread_local SignedVector<double> buffer;
  Eigen::Map<Late<Matrix, D>> scaled(buffer.claim(states.size()), states.rows(), states.cols());
  scaling.apply(states, scaled);
  dictionary.lift(MatrixView(scaled), lifted);
}

}  // namespace detail

/// Gives the start states a weighted mean of 0 and a standard deviation of 1 in each entry. An
/// entry that never changes is only shifted.
template <SnapshotSource Source>
Scaling fit_scaling(const Source& source) {
  detail::StateSummary summary = detail::summarise_states(SnapshotView(source));
  Vector& scale = summary.deviation;
  std::replace(scale.data(), scale.data() + scale.size(), 0.0, 1.0);
  return {std::move(summary.mean), std::move(scale)};
}

/// A dictionary applied to the scaled state. A model on it takes and predicts the original units.
/// To give the mean back, the model needs the constant among its functions.
template <Dictionary D>
class Standardised {
 public:
  Standardised(Scaling scaling, D dictionary)
      : scaling_(std::move(scaling)), dictionary_(std::move(dictionary)) {}

  [[nodiscard]] const Scaling& scaling() const { return scaling_; }
  [[nodiscard]] const D& dictionary() const { return dictionary_; }
  [[nodiscard]] Index size(Index state_size) const {
    detail::require_size("the state", state_size, scaling_.mean().size());
    return dictionary_.size(state_size);
  }

  void lift(const MatrixView& states, MatrixRef lifted) const {
    detail::lift_scaled(dictionary_, scaling_, states, lifted);
  }

 private:
  Scaling scaling_;
  D dictionary_;
};

}  // namespace kmpc
