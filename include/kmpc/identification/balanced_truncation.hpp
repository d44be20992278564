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

  template <LinearFitWithStatistics F>
  [[nodiscard]] auto reduce(const F& fit) const {
    const auto full = detail::full_model(fit.model);
    if (!balancing_.as_trained) {
      return reduce(full);
    }
    const Index size = full.lifted_size();
    const Index inputs = full.input_size();
    const detail::ConstBlock moments = detail::regressor_moments(fit);
    Matrix drive = detail::congruent(full.b(), moments.block(size, size, inputs, inputs));
    detail::add_multiple(drive, 1, moments.block(0, 0, size, size));
    return truncate(full, drive);
  }

  /// The textbook method needs only the model, which it drives from rest.
  template <LinearModel M>
    requires(!FitLike<M>)
  [[nodiscard]] auto reduce(const M& model) const {
    const auto full = detail::full_model(model);
    detail::require(full.input_size() > 0,
                    "as_trained is false, but the model has no inputs to drive it");
    return truncate(full, detail::times(full.b(), detail::transposed(full.b())));
  }

 private:
  template <Dictionary D>
  [[nodiscard]] LinearKoopman<D> truncate(const LinearKoopman<D>& full, const Matrix& drive) const {
    const Matrix a = detail::without_growth(full);
    const detail::Projection projection = detail::balance(
        detail::gramian(a, drive, balancing_.horizon),
        detail::gramian(detail::transposed(a),
                        detail::times(detail::transposed(full.c()), full.c()), balancing_.horizon),
        options_, "the Hankel matrix");
    return {full.dictionary(), detail::project(full.system(), projection)};
  }

  ReducerOptions options_;
  BalancingOptions balancing_;
};

}  // namespace kmpc
