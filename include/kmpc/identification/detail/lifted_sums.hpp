#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "kmpc/core/memory.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/regression.hpp"
#include "kmpc/identification/edmd_options.hpp"

namespace kmpc::detail {

/// The rows of a lifted sample: psi(x), u, if `bilinear` u_j psi(x) for each j; x; E psi(y); E y.
struct LiftedShape {
  Index functions = 0;
  Index state_size = 0;
  Index input_size = 0;
  bool bilinear = false;

  [[nodiscard]] Index regressors() const {
    return functions + input_size * (bilinear ? functions + 1 : 1);
  }
  [[nodiscard]] Index rows() const { return regressors() + functions + 2 * state_size; }

  void require_fit_in_memory() const {
    require_at_least("the dictionary's size", functions, 1);
    // Each thread's sums and block of samples, the total, and the copies that solving makes.
    require_memory(dense_bytes(rows(), regressors() + functions + 1000) * (thread_count() + 6),
                   join("a dense fit of ", regressors(), " regressors"),
                   "use a smaller dictionary, or the network model with a known graph");
  }
};

struct LiftedSolution {
  /// [A B], and the bilinear terms if there are any.
  Matrix dynamics{};
  /// C.
  Matrix output{};
  EDMDStatistics statistics{};
};

/// What EDMD keeps of its samples.
template <class Later>
struct BasicLiftedSums {
  /// x and E psi(y) on the regressors.
  Regression<Later> starts;
  /// E y on E psi(y).
  Regression<Later> ends;
  /// The weighted sum of E y, as one column.
  Matrix end_sums;
  double weight = 0;

  BasicLiftedSums(const LiftedShape& shape, bool square_root)
      : starts(shape.regressors(), shape.state_size + shape.functions, square_root),
        ends(shape.functions, shape.state_size, square_root),
        end_sums(zeros(shape.state_size, 1)) {}

  void clear() {
    for (Matrix* sums : {&starts.sums(), &ends.sums(), &end_sums}) {
      std::fill_n(sums->data(), sums->size(), 0.0);
    }
    weight = 0;
  }

  /// Each sample is already scaled by the root of its weight, which `roots` holds.
  void add(const ConstBlock& samples, const Vector& roots) {
    starts.add(samples.middle_rows(0, starts.sums().rows()));
    ends.add(samples.middle_rows(samples.rows - ends.sums().rows(), ends.sums().rows()));
    add_product(end_sums, 1, samples.middle_rows(samples.rows - end_sums.rows(), end_sums.rows()),
                roots);
    weight += dot(roots.data(), roots.data(), roots.size());
  }

  void merge(const BasicLiftedSums& other) {
    starts.merge(other.starts);
    ends.merge(other.ends);
    add_multiple(end_sums, 1, other.end_sums);
    weight += other.weight;
  }

  void scale_weights(double factor) {
    starts.scale_weights(factor);
    ends.scale_weights(factor);
    assign(end_sums, end_sums, factor);
    weight *= factor;
  }

  /// With `exactly`, gives nothing where the normal equations are too ill-conditioned to trust.
  [[nodiscard]] std::optional<LiftedSolution> solve(const EDMDOptions& options,
                                                    bool exactly) const {
    require(weight > 0, "no sample has a positive weight, so there is nothing to learn from");
    const Index functions = ends.regressors();
    const Index state_size = ends.targets();
    auto dynamics =
        starts.part(starts.regressors(), state_size, functions).solve(options.ridge, exactly);
    if (!dynamics) {
      return std::nullopt;
    }
    Regression<Later> outputs = starts.part(functions, 0, state_size);
    if (options.end_state_weight > 0) {
      outputs.scale_weights(1 / options.end_state_weight);
      outputs.merge(ends);
    }
    auto output = outputs.solve(0, exactly);
    if (!output) {
      return std::nullopt;
    }
    return LiftedSolution{std::move(dynamics->coefficients), std::move(output->coefficients),
                          statistics(dynamics->rank)};
  }

  [[nodiscard]] EDMDStatistics statistics(Index rank) const {
    const Index functions = ends.regressors();
    const auto means = [&](const Matrix& sums, Index first, Index count) {
      return copy_of(ConstBlock(sums).middle_rows(first, count), 1 / weight);
    };
    const Matrix products = starts.products();
    return {.regressor_moments = means(products, 0, starts.regressors()),
            .cross_moments = means(products, products.rows() - functions, functions),
            .target_moments = means(ends.products(), 0, functions),
            .weight = weight,
            .rank = rank};
  }
};

using LiftedSums = BasicLiftedSums<void>;

}  // namespace kmpc::detail
