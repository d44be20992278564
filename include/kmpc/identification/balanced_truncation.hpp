#pragma once

#include "kmpc/identification/detail/balancing.hpp"

namespace kmpc {

struct BalancingOptions {
  /// The Gramians are sums over this many periods, so they exist even with an eigenvalue of 1, as
  /// the constant function has. The cost grows with its logarithm. Default: 64.
  Index horizon = 64;
  /// Whether the model is driven by start states and inputs like those of the training data.
  /// If not, it is driven from rest by unit inputs, as in the textbook. Default: yes.
  bool as_trained = true;
};

/// Balanced truncation: keeps the r directions with the largest Hankel singular values.
/// For an unstable model, the Gramians are those of A divided by its spectral radius.
class BalancedTruncation {
 public:
  explicit BalancedTruncation(const ReducerOptions& options = {},
                              const BalancingOptions& balancing = {})
      : options_(options), balancing_(balancing) {
    detail::require_at_least("horizon", balancing.horizon, 1);
  }

  template <Dictionary D>
  [[nodiscard]] LinearKoopman<D> reduce(const EDMDFit<D>& fit) const {
    detail::require_full_fit(fit);
    const LinearKoopman<D>& full = fit.model;
    const Index size = full.lifted_size();
    const Index inputs = full.input_size();
    detail::require(balancing_.as_trained || inputs > 0,
                    "as_trained is false, but the model has no inputs to drive it");
    Matrix drive = detail::times(full.b(), detail::transposed(full.b()));
    if (balancing_.as_trained) {
      const detail::ConstBlock moments = fit.statistics.regressor_moments;
      drive = detail::congruent(full.b(), moments.block(size, size, inputs, inputs));
      detail::add_multiple(drive, 1, moments.block(0, 0, size, size));
    }
    const Matrix a = detail::without_growth(full);
    const detail::Projection projection = detail::balance(
        detail::gramian(a, drive, balancing_.horizon),
        detail::gramian(detail::transposed(a),
                        detail::times(detail::transposed(full.c()), full.c()), balancing_.horizon),
        options_, "the Hankel matrix");
    return {full.dictionary(), detail::project(full.system(), projection)};
  }

 private:
  ReducerOptions options_;
  BalancingOptions balancing_;
};

}  // namespace kmpc
