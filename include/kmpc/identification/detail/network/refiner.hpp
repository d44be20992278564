#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/identification/detail/network/local_step.hpp"
#include "kmpc/identification/detail/network/shared_fit.hpp"

namespace kmpc::detail::netfit {

/// The steps that improve an iterate without changing its arcs or its rate law.
template <class = void>
struct Refiner {
  const FitShape& shape;
  const NetworkSamples& samples;
  const ProgressCallback& progress;

  /// Without held-out samples, the training samples have to judge.
  [[nodiscard]] double error(const Iterate& iterate) const {
    const bool any = samples.size(samples.held_out) > 0;
    return squared_error({shape, samples, iterate}, any ? samples.held_out : samples.training,
                         samples.emphasis);
  }

  void fit_shared(Iterate& iterate, const Effort& effort) const {
    SharedFit<>(shape, samples, effort).improve(iterate, progress);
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
    LocalStep<> step({shape, samples, iterate}, span, progress);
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
    for (Index node = 0; iterate.arcs.size() == 0 && node < trial.background.size(); ++node) {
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
};

}  // namespace kmpc::detail::netfit
