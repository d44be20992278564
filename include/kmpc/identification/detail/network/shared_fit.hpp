#pragma once

#include <algorithm>

#include "kmpc/identification/detail/network/tangents.hpp"

namespace kmpc::detail::netfit {

/// The sum of `weights` times the squares of `values`.
inline double weighted_squares(const Vector& weights, const Vector& values) {
  double sum = 0;
  for (Index at = 0; at < values.size(); ++at) {
    sum += weights[at] * values[at] * values[at];
  }
  return sum;
}

/// Fits the coefficients that all nodes share by Levenberg-Marquardt.
template <class = void>
class SharedFit {
 public:
  /// A second term's coefficient of 1 has to lower the squared error by the share `reluctance`.
  /// That keeps a draft that is still wrong from bending its rates to fit. `well_mixed` is as in
  /// Tangents; the loss stays exact.
  SharedFit(const FitShape& shape, const NetworkSamples& samples, TileSpan span, double reluctance,
            bool well_mixed)
      : shape_(shape),
        samples_(samples),
        span_(span),
        reluctance_(reluctance),
        well_mixed_(well_mixed) {}

  void improve(NetworkDraft& draft, int iterations, const ProgressCallback& progress) const {
    double damping = first_damping;
    for (int iteration = 0; iteration < iterations; ++iteration) {
      report(progress, "fitting the rates", iteration, iterations);
      Matrix sums = linearise(draft);
      const NormalEquations normal{sums};
      const Vector ridge = this->ridge(draft, normal.loss());
      const Vector start = draft.shared;
      Vector slope(draft.size());
      for (Index u = 0; u < draft.size(); ++u) {
        slope[u] = normal.slope()(u, 0) - ridge[u] * start[u];
      }
      const double before = normal.loss() + weighted_squares(ridge, start);
      double gain = 0;
      for (int attempt = 0; attempt < most_attempts && !(gain > 0); ++attempt) {
        Matrix damped = copy_of(normal.curvature());
        for (Index u = 0; u < draft.size(); ++u) {
          damped(u, u) = damped(u, u) * (1 + damping) + ridge[u];
        }
        Vector moved = solve_positive(damped, slope);
        add_multiple(moved, 1, start);
        draft.shared = applied(draft.allowed, moved);
        gain = before - squared_error({shape_, samples_, draft}, span_, samples_.emphasis) -
               weighted_squares(ridge, draft.shared);
        damping = gain > 0 ? std::max(damping / relief, single_rounding) : damping * penalty;
      }
      if (!(gain > 0)) {
        draft.shared = start;
      }
      // Chance alone gains the noise once for each unknown.
      const double chance = normal.loss() / residuals() * static_cast<double>(draft.size());
      if (!(gain > std::max(chance, least_gain * before))) {
        break;
      }
    }
    report(progress, "fitting the rates", iterations, iterations);
  }

  [[nodiscard]] double residuals() const { return samples_.residuals(span_); }

  /// The weight of each squared coefficient in the objective. A wide prior settles what the data
  /// leave open, such as the effect of a constant input. Later terms weigh more: on a dense graph
  /// a saturating term is as good as a constant, until an outbreak is nearly over.
  [[nodiscard]] Vector ridge(const NetworkDraft& draft, double loss) const {
    // Keeps the equations regular even where the fit is perfect.
    constexpr double floor = 1e-12;
    const double prior = 1 / (residuals() * prior_variance);
    Vector weights(draft.size());
    for (Index u = 0; const Coefficient& unknown : draft.unknowns) {
      const double lateness = static_cast<double>(unknown.term + 1) / 2;
      weights[u++] = loss * (prior + lateness * lateness * reluctance_) + floor;
    }
    return weights;
  }

  /// The sums of NormalEquations.
  [[nodiscard]] Matrix linearise(const NetworkDraft& draft) const {
    const Index size = draft.size() + 1;
    const Index tiles = samples_.own_count(span_);
    Matrix parts = zeros(size, size * tiles);
    const auto part = [&](Index index) { return Block(parts).middle_cols(index * size, size); };
    parallel_for_with(
        tiles, [&] { return Tangents<>({shape_, samples_, draft}, well_mixed_); },
        [&](Tangents<>& tangents, Index index) {
          tangents.add_tile(samples_.own_tile(span_, index), {part(index)});
        });
    Matrix sums = zeros(size, size);
    for (Index index = 0; index < tiles; ++index) {
      add_multiple(sums, 1, part(index));
    }
    samples_.ranks.sum(sums.data(), sums.size());
    NormalEquations{sums}.restrict(draft.allowed);
    return sums;
  }

 private:
  /// Of a coefficient, in changes of state a period: wider than any rate that a period resolves.
  static constexpr double prior_variance = 25;
  /// The problem is nearly linear, so the first step is nearly Gauss-Newton's. The damping falls by
  /// `relief` after a gain and rises by `penalty` after a loss; `most_attempts` take it past 1,000.
  static constexpr double first_damping = 1e-5;
  static constexpr double relief = 10;
  static constexpr double penalty = 20;
  static constexpr int most_attempts = 8;
  /// A step that gains less than this share of the error is the last: no prediction would show it.
  static constexpr double least_gain = 3e-4;

  const FitShape& shape_;
  const NetworkSamples& samples_;
  TileSpan span_;
  double reluctance_;
  bool well_mixed_;
};

}  // namespace kmpc::detail::netfit
