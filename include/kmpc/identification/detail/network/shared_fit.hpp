#pragma once

#include <algorithm>
#include <limits>

#include "kmpc/core/detail/newton.hpp"
#include "kmpc/identification/detail/network/tangents.hpp"

namespace kmpc::detail::netfit {

/// How hard a fit of the shared coefficients tries.
struct Effort {
  /// It looks at this many nodes of samples, but at no fewer samples, which cover all levels of
  /// activity.
  Index residuals;
  Index samples;
  /// A second term's coefficient of 1 has to lower the squared error by this share. That keeps an
  /// iterate that is still wrong from bending its rates to fit.
  double ridge_penalty;
  /// From this many nodes on, it makes do with the well-mixed Tangents. The loss stays exact.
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

/// Fits the coefficients c that all nodes share, by Levenberg-Marquardt. It minimises
///
///     (sum of the squared residuals + sum_u ridge_u c_u^2) / 2
///
/// over the range of Iterate::allowed. The ridge follows the error, as a prior's would.
template <class = void>
class SharedFit {
 public:
  SharedFit(const FitShape& shape, const NetworkSamples& samples, const Effort& effort)
      : shape_(shape), samples_(samples), effort_(effort) {
    // On a very large graph, the nodes of a few samples already cover all levels of exposure.
    constexpr Index most_residuals = 1'600'000;
    const Index most = std::max<Index>(2 * sample_lanes, most_residuals / shape.nodes);
    const Index wanted = std::max(effort.samples, effort.residuals / shape.nodes);
    span_ = samples.training.head(std::min(most, wanted));
  }

  /// A fit that stops short of the minimum is of use too: held-out samples judge every stage.
  void improve(Iterate& iterate, const ProgressCallback& progress) {
    const int iterations = effort_.iterations;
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

  /// A wide prior settles what the data leave open, such as the effect of a constant input. Later
  /// terms weigh more: on a dense graph a saturating term is as good as a constant, until an
  /// outbreak is nearly over.
  void set_ridge(const Iterate& iterate, double loss) {
    // Of a coefficient, in changes of state a period: wider than any rate that a period resolves.
    constexpr double prior_variance = 25;
    // Keeps the equations regular even where the fit is perfect.
    constexpr double floor = 1e-12;
    const double prior = 1 / (residuals() * prior_variance);
    ridge_.resize(iterate.size());
    for (Index u = 0; const Unknown& unknown : iterate.unknowns) {
      const double lateness = static_cast<double>(unknown.term + 1) / 2;
      ridge_[u++] = loss * (prior + lateness * lateness * effort_.ridge_penalty) + floor;
    }
  }

  /// The lower triangle of the sums of NormalEquations.
  [[nodiscard]] Matrix linearise(const Iterate& iterate) const {
    const Index size = iterate.size() + 1;
    const Index tiles = samples_.own_count(span_);
    Matrix parts = zeros(size, size * tiles);
    const auto part = [&](Index index) { return Block(parts).middle_cols(index * size, size); };
    const bool well_mixed = shape_.nodes >= effort_.well_mixed_from;
    parallel_for_with(
        tiles, [&] { return Tangents<>({shape_, samples_, iterate}, well_mixed); },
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
  Effort effort_;
  TileSpan span_;
  Vector ridge_;
};

}  // namespace kmpc::detail::netfit
