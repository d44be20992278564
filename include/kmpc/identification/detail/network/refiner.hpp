#pragma once

#include <algorithm>
#include <limits>
#include <utility>

#include "kmpc/identification/detail/network/local_step.hpp"
#include "kmpc/identification/detail/network/shared_fit.hpp"

namespace kmpc::detail::netfit {

/// How hard a fit of the shared coefficients tries.
struct Effort {
  /// It looks at this many nodes of samples, but at no fewer samples, which cover all levels of
  /// activity.
  Index residuals;
  Index samples;
  /// As in SharedFit.
  double ridge_penalty;
  /// From this many nodes on, it makes do with approximate derivatives.
  Index well_mixed_from;
  int iterations;
};

/// From nothing, on few data; then close, on more.
inline constexpr Effort first_guess{12'000, 8, 3e-4, 5000, 30};
inline constexpr Effort rough_fit{25'000, 128, 3e-4, 5000, 10};
/// After the nodes have moved a little.
inline constexpr Effort rough_touch{25'000, 128, 3e-4, 5000, 3};
/// On enough data that the noise of twenty coefficients is lost in that of one prediction.
inline constexpr Effort fine_fit{150'000, 512, 3e-5, std::numeric_limits<Index>::max(), 5};
inline constexpr Effort fine_touch{150'000, 512, 3e-5, std::numeric_limits<Index>::max(), 3};

/// The steps that improve an iterate without changing its arcs or its rate law.
template <class = void>
class Refiner {
 public:
  Refiner(const FitShape& shape, const NetworkSamples& samples, ProgressCallback progress)
      : shape_(shape), samples_(samples), progress_(std::move(progress)) {}

  [[nodiscard]] const FitShape& shape() const { return shape_; }
  [[nodiscard]] const NetworkSamples& samples() const { return samples_; }
  [[nodiscard]] const ProgressCallback& progress() const { return progress_; }

  /// Without held-out samples, the training samples have to judge.
  [[nodiscard]] double error(const Iterate& iterate) const {
    const bool any = samples_.size(samples_.held_out) > 0;
    return squared_error({shape_, samples_, iterate}, any ? samples_.held_out : samples_.training,
                         samples_.emphasis);
  }

  [[nodiscard]] SharedFit<> shared_fit(const Effort& effort) const {
    // On a very large graph, the nodes of a few samples already cover all levels of exposure.
    constexpr Index most_residuals = 1'600'000;
    const Index most = std::max<Index>(2 * sample_lanes, most_residuals / shape_.nodes);
    const Index count = std::min(most, std::max(effort.samples, effort.residuals / shape_.nodes));
    return {shape_, samples_, samples_.training.head(count), effort.ridge_penalty,
            shape_.nodes >= effort.well_mixed_from};
  }

  void fit_shared(Iterate& iterate, const Effort& effort) const {
    shared_fit(effort).improve(iterate, effort.iterations, progress_);
  }

  void start_shared(Iterate& iterate) const {
    fill(iterate.shared, 0);
    iterate.deviations.resize(0, 0);
    fit_shared(iterate, first_guess);
    fit_shared(iterate, rough_fit);
  }

  /// Fits each node's own unknowns, and returns the share by which the error fell. Nodes get
  /// coefficients of their own only if little else is left to gain, and they predict better.
  double refine_nodes(Iterate& iterate, TileSpan span, bool may_deviate = true) const {
    constexpr double little_gain = 0.01;
    // Less than this could be the luck of the held-out samples.
    constexpr double deviations_gain = 5e-4;
    LocalStep<> step({shape_, samples_, iterate}, span, progress_);
    const double before = error(iterate);
    const bool have_deviations = iterate.deviations.size() > 0;
    Trial best = search_line(iterate, step.take(have_deviations));
    if (!have_deviations && may_deviate && best.error > (1 - little_gain) * before) {
      if (Trial other = search_line(iterate, step.take(true));
          other.error < (1 - deviations_gain) * std::min(before, best.error)) {
        best = std::move(other);
      }
    }
    if (!(best.error < before)) {
      return 0;
    }
    iterate = std::move(best.iterate);
    return 1 - best.error / before;
  }

 private:
  struct Trial {
    Iterate iterate;
    double error;
  };

  /// The best of the points from `trial` back towards the iterate.
  [[nodiscard]] Trial search_line(const Iterate& iterate, Iterate trial) const {
    // Rates saturate with the exposure, so a linear step overshoots on the way down.
    constexpr double deepest_cut = 0.3;
    // A step that needs more halvings than this, or gains less by one, is not worth another.
    constexpr int most_halvings = 3;
    constexpr double halving_gain = 1e-4;
    for (std::size_t node = 0; iterate.arcs.size() == 0 && node < trial.background.size(); ++node) {
      trial.background[node] =
          std::max(trial.background[node], deepest_cut * iterate.background[node]);
    }
    Trial best{trial, error(trial)};
    for (int halving = 0; halving < most_halvings; ++halving) {
      trial.go_half_way_to(iterate);
      const double value = error(trial);
      if (!(value < (1 - halving_gain) * best.error)) {
        break;
      }
      best = {trial, value};
    }
    return best;
  }

  const FitShape& shape_;
  const NetworkSamples& samples_;
  ProgressCallback progress_;
};

}  // namespace kmpc::detail::netfit
