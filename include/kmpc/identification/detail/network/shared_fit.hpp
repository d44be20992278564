#pragma once

#include <algorithm>

#include "kmpc/core/detail/newton.hpp"
#include "kmpc/identification/detail/network/tangents.hpp"

namespace kmpc::detail::netfit {

/// Fits the coefficients c that all nodes share, by Levenberg-Marquardt. It minimises
///
///     (sum of the squared residuals + sum_u ridge_u c_u^2) / 2
///
/// over the range of Iterate::allowed. The ridge follows the error, as a prior's would.
template <class = void>
class SharedFit {
 public:
  /// A second term's coefficient of 1 has to lower the squared error by the share `ridge_penalty`.
  /// That keeps an iterate that is still wrong from bending its rates to fit. `well_mixed` is as in
  /// Tangents; the loss stays exact.
  SharedFit(const FitShape& shape, const NetworkSamples& samples, TileSpan span,
            double ridge_penalty, bool well_mixed)
      : shape_(shape),
        samples_(samples),
        span_(span),
        ridge_penalty_(ridge_penalty),
        well_mixed_(well_mixed) {}

  /// A fit that stops short of the minimum is of use too: held-out samples judge every stage.
  void improve(Iterate& iterate, int iterations, const ProgressCallback& progress) {
    // A step that gains less than this share of the error is the last: no prediction would show it.
    constexpr double least_gain = 3e-4;
    // Chance alone gains the noise once for each unknown.
    const double chance = static_cast<double>(iterate.size()) / residuals();
    int iteration = 0;
    const auto value = [&](const Vector& point) {
      iterate.shared = applied(iterate.allowed, point);
      return penalised(squared_error({shape_, samples_, iterate}, span_, samples_.emphasis),
                       iterate);
    };
    const auto expand_at = [&](const Vector& point) {
      report(progress, "fitting the rates", iteration++, iterations);
      iterate.shared = applied(iterate.allowed, point);
      return expand(iterate);
    };
    const Minimum found = minimise({value, expand_at}, iterate.shared,
                                   {.most_iterations = iterations,
                                    .tolerance = 0,
                                    .relative_tolerance = std::max(chance, least_gain),
                                    .least_damping = single_rounding});
    iterate.shared = applied(iterate.allowed, found.point);
    report(progress, "fitting the rates", iterations, iterations);
  }

  /// The objective near an iterate, by Gauss and Newton. It renews the ridge.
  [[nodiscard]] Quadratic expand(const Iterate& iterate) {
    Matrix sums = linearise(iterate);
    const NormalEquations normal{sums};
    set_ridge(iterate, normal.loss());
    for (Index u = 0; u < iterate.size(); ++u) {
      sums(u, u) += ridge_[u];
      sums(iterate.size(), u) -= ridge_[u] * iterate.shared[u];
    }
    normal.restrict(iterate.allowed);
    Quadratic model{penalised(normal.loss(), iterate), Vector(iterate.size()),
                    copy_of(normal.curvature())};
    assign(model.gradient, normal.slope(), -1);
    return model;
  }

  [[nodiscard]] double residuals() const { return samples_.residuals(span_); }

 private:
  [[nodiscard]] double penalised(double loss, const Iterate& iterate) const {
    for (Index u = 0; u < iterate.size(); ++u) {
      loss += ridge_[u] * iterate.shared[u] * iterate.shared[u];
    }
    return loss / 2;
  }

  /// A wide prior settles what the data
  /// leave open, such as the effect of a constant input. Later terms weigh more: on a dense graph
  /// a saturating term is as good as a constant, until an outbreak is nearly over.
  void set_ridge(const Iterate& iterate, double loss) {
    // Of a coefficient, in changes of state a period: wider than any rate that a period resolves.
    constexpr double prior_variance = 25;
    // Keeps the equations regular even where the fit is perfect.
    constexpr double floor = 1e-12;
    const double prior = 1 / (residuals() * prior_variance);
    ridge_.resize(iterate.size());
    for (Index u = 0; const Coefficient& unknown : iterate.unknowns) {
      const double lateness = static_cast<double>(unknown.term + 1) / 2;
      ridge_[u++] = loss * (prior + lateness * lateness * ridge_penalty_) + floor;
    }
  }

  /// The lower triangle of the sums of NormalEquations.
  [[nodiscard]] Matrix linearise(const Iterate& iterate) const {
    const Index size = iterate.size() + 1;
    const Index tiles = samples_.own_count(span_);
    Matrix parts = zeros(size, size * tiles);
    const auto part = [&](Index index) { return Block(parts).middle_cols(index * size, size); };
    parallel_for_with(
        tiles, [&] { return Tangents<>({shape_, samples_, iterate}, well_mixed_); },
        [&](Tangents<>& tangents, Index index) {
          tangents.add_tile(samples_.own_tile(span_, index), {part(index)});
        });
    Matrix sums = zeros(size, size);
    for (Index index = 0; index < tiles; ++index) {
      add_multiple(sums, 1, part(index));
    }
    samples_.ranks.sum(sums.data(), sums.size());
    return sums;
  }

  const FitShape& shape_;
  const NetworkSamples& samples_;
  TileSpan span_;
  double ridge_penalty_;
  bool well_mixed_;
  Vector ridge_;
};

}  // namespace kmpc::detail::netfit
