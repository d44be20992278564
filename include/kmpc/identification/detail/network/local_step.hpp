#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/identification/detail/network/local_equations.hpp"

namespace kmpc::detail::netfit {

/// One Gauss-Newton step for every node, by empirical Bayes: how far the nodes differ in each kind
/// of unknown is itself estimated, so that differences without support in the data vanish. With
/// the spreads D, a node's offsets from the common values are  (J'J / noise + D^-2)^-1 J'r / noise.
template <class = void>
class LocalStep {
 public:
  LocalStep(const Fitting& fitting, TileSpan span, const ProgressCallback& progress)
      : iterate_(fitting.iterate),
        nodes_(fitting.shape.nodes),
        unknowns_(fitting),
        equations_(fitting, span, progress) {
    const double loss = sum_of(nodes_, [&](Index node) { return equations_.of(node).loss(); });
    noise_ = std::max(loss / fitting.samples.residuals(span), least_noise);
    usual_background_ = sum_of(iterate_.background) / static_cast<double>(nodes_);
    if (const double expected = sum_of(iterate_.expected_weights); expected > 0) {
      usual_weight_ = sum_of(iterate_.arcs.weights) / expected;
    }
    drop_common_step();
    for (Index node = 0; node < nodes_; ++node) {
      centre(node);
    }
  }

  /// Unless `with_deviations` is set, all nodes keep the shared coefficients.
  [[nodiscard]] Iterate take(bool with_deviations) {
    const Index coefficients = unknowns_.coefficients();
    Vector spreads(unknowns_.kinds());
    for (Index kind = 0; kind < spreads.size(); ++kind) {
      spreads[kind] = kind >= coefficients ? 1 : with_deviations ? first_spread : 0;
    }
    for (int iteration = 0; iteration < spread_iterations; ++iteration) {
      update(spreads);
    }
    Iterate result = iterate_;
    if (with_deviations) {
      result.deviations.resize(coefficients, nodes_);
    }
    parallel_for(nodes_, [&](Index node) {
      const Vector offset = solve(node, spreads, nullptr);
      if (with_deviations) {
        set_product(Block(result.deviations).col(node), result.allowed,
                    ConstBlock(offset).middle_rows(0, coefficients));
      }
      if (unknowns_.background()) {
        result.background[node] = usual_background_ + offset[coefficients];
      }
      unknowns_.for_each_weight(node, [&](Index unknown, Index /*layer*/, Index arc) {
        result.arcs.weights.begin()[arc] = expected(arc) * (usual_weight_ + offset[unknown]);
      });
    });
    return result;
  }

 private:
  /// The variance of rounding in single precision.
  static constexpr double least_noise = 1e-14;
  /// Coefficients start a tenth apart and weights as far as their size; neither may pass ten, where
  /// the prior no longer matters. The spreads settle within a few iterations.
  static constexpr double first_spread = 0.1;
  static constexpr double widest_spread = 10;
  static constexpr int spread_iterations = 10;
  /// The spreads are those of all nodes, so a few hundred of them tell enough.
  static constexpr Index most_witnesses = 256;

  [[nodiscard]] double expected(Index arc) const { return iterate_.expected_weights[arc]; }

  /// Nodes that all move one way amplify each other, which their own equations do not know. So
  /// whatever a change of the shared coefficients could explain is left to the shared fit.
  void drop_common_step() {
    const Index size = unknowns_.coefficients();
    Matrix curvature = zeros(size, size);
    Vector slope = filled(size, 0);
    for (Index node = 0; node < nodes_; ++node) {
      add_multiple(curvature, 1, equations_.of(node).curvature().block(0, 0, size, size));
      add_multiple(slope, 1, equations_.of(node).slope().middle_rows(0, size));
    }
    for (Index u = 0; u < size; ++u) {
      curvature(u, u) = curvature(u, u) * (1 + single_rounding) + noise_;
    }
    const Vector common = solve_positive(curvature, slope);
    for (Index node = 0; node < nodes_; ++node) {
      const NormalEquations normal = equations_.of(node);
      add_product(normal.slope(), -1, normal.curvature().middle_cols(0, size), common);
    }
  }

  /// Restates a node's equations for its offset from the prior mean, in units of the noise. A
  /// weight's offset is relative to what it is expected to be.
  void centre(Index node) {
    const NormalEquations normal = equations_.of(node);
    const Index coefficients = unknowns_.coefficients();
    Vector offset = filled(normal.size(), 0);
    Vector unit = filled(normal.size(), 1);
    for (Index u = 0; u < coefficients && iterate_.deviations.size() > 0; ++u) {
      offset[u] = iterate_.deviations(u, node);
    }
    if (unknowns_.background()) {
      offset[coefficients] = iterate_.background[node] - usual_background_;
    }
    unknowns_.for_each_weight(node, [&](Index unknown, Index /*layer*/, Index arc) {
      unit[unknown] = expected(arc);
      offset[unknown] = iterate_.arcs.weight(arc) - usual_weight_ * expected(arc);
    });
    add_product(normal.slope(), 1, normal.curvature(), offset);
    scale_each_row(normal.sums.middle_rows(0, normal.size()), unit);
    scale_each_row(normal.curvature().t(), unit);
    assign(normal.sums, normal.sums, 1 / noise_);
  }

  /// The posterior mean of a node's offsets. `determined` receives the share of each that comes
  /// from the data rather than from the prior.
  Vector solve(Index node, const Vector& spreads, Vector* determined) {
    const NormalEquations normal = equations_.of(node);
    // Unknowns without spread stay at zero, and are left out.
    Cells<Index> free(normal.size());
    Index size = 0;
    for (Index u = 0; u < normal.size(); ++u) {
      free[size] = u;
      size += spreads[unknowns_.kind(u)] > 0 ? 1 : 0;
    }
    const auto spread = [&](Index at) { return spreads[unknowns_.kind(free[at])]; };
    Matrix precision = zeros(size, size);
    Vector slope(size);
    for (Index col = 0; col < size; ++col) {
      for (Index row = col; row < size; ++row) {
        precision(row, col) = spread(row) * normal.sums(free[row], free[col]) * spread(col);
      }
      precision(col, col) = precision(col, col) * (1 + single_rounding) + 1;
      slope[col] = spread(col) * normal.slope()(free[col], 0);
    }
    const Vector found = solve_positive(precision, slope);
    Vector offset = filled(normal.size(), 0);
    for (Index at = 0; at < size; ++at) {
      offset[free[at]] = spread(at) * found[at];
    }
    if (determined != nullptr) {
      Matrix inverse_root = identity(size);
      divide_by_triangle(inverse_root, precision, Triangle::lower);
      determined->setZero(normal.size());
      for (Index at = 0; at < size; ++at) {
        (*determined)[free[at]] = 1 - dot(&inverse_root(0, at), &inverse_root(0, at), size);
      }
    }
    return offset;
  }

  /// MacKay's fixed-point iteration for the spreads that make the data most likely.
  void update(Vector& spreads) {
    const Blocks witnesses{0, nodes_, Blocks{0, nodes_, most_witnesses}.count()};
    Matrix squares = zeros(spreads.size(), witnesses.count());
    Matrix freedom = squares;
    parallel_for(witnesses.count(), [&](Index index) {
      Vector determined;
      const Vector offset = solve(witnesses.first(index), spreads, &determined);
      for (Index u = 0; u < offset.size(); ++u) {
        squares(unknowns_.kind(u), index) += offset[u] * offset[u];
        freedom(unknowns_.kind(u), index) += determined[u];
      }
    });
    // Less freedom than this is rounding.
    constexpr double least_freedom = 1e-9;
    for (Index kind = 0; kind < spreads.size(); ++kind) {
      const double sum = sum_of(witnesses.count(), [&](Index at) { return squares(kind, at); });
      const double count = sum_of(witnesses.count(), [&](Index at) { return freedom(kind, at); });
      spreads[kind] = std::min(widest_spread, std::sqrt(sum / std::max(least_freedom, count)));
    }
  }

  const Iterate& iterate_;
  Index nodes_;
  LocalUnknowns unknowns_;
  LocalEquations<> equations_;
  double noise_ = 1;
  double usual_background_ = 0;
  double usual_weight_ = 1;
};

}  // namespace kmpc::detail::netfit
