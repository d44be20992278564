#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>
#include <utility>

#include "kmpc/core/detail/product.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/dictionary/dictionary.hpp"

namespace kmpc {

/// sqrt(2 / m) cos(w'x + b) for each of m frequencies w and phases b.
class FourierFeatures {
 public:
  /// `frequencies` has a row for each feature.
  FourierFeatures(Matrix frequencies, Vector phases)
      : frequencies_(std::move(frequencies)), phases_(std::move(phases)) {
    detail::require(frequencies_.size() > 0, "frequencies is empty, but must hold a frequency");
    detail::require_size("phases", phases_.size(), frequencies_.rows());
    detail::require_finite("frequencies", frequencies_);
    detail::require_finite("phases", phases_);
  }

  [[nodiscard]] const Matrix& frequencies() const { return frequencies_; }
  [[nodiscard]] const Vector& phases() const { return phases_; }
  [[nodiscard]] Index size(Index state_size) const {
    detail::require(state_size == frequencies_.cols(), "the state has ", state_size,
                    " entries, but the frequencies have ", frequencies_.cols());
    return phases_.size();
  }

  template <class = void>
  void lift(const MatrixView& states, MatrixRef lifted) const {
    detail::require_lift_shape(*this, states, lifted);
    detail::set_product(lifted, frequencies_, states);
    const double amplitude = std::sqrt(2 / static_cast<double>(phases_.size()));
    for (Index col = 0; col < lifted.cols(); ++col) {
      for (Index k = 0; k < lifted.rows(); ++k) {
        lifted(k, col) = amplitude * std::cos(lifted(k, col) + phases_[k]);
      }
    }
  }

 private:
  Matrix frequencies_;
  Vector phases_;
};

struct RandomFourierOptions {
  /// The number of functions. Default: 200.
  Index features = 200;
  /// The width of the Gaussian kernel that they approximate. Default: 1.
  double width = 1;
  /// Default: 1.
  std::uint64_t seed = 1;
};

/// Features for which psi(x)'psi(y) tends to exp(-|x - y|^2 / (2 width^2)) as their number grows.
inline FourierFeatures random_fourier_features(Index state_size,
                                               const RandomFourierOptions& options = {}) {
  detail::require_at_least("state_size", state_size, 1);
  detail::require_at_least("features", options.features, 1);
  detail::require_positive("width", options.width);
  detail::require_memory(3 * detail::dense_bytes(state_size + 1, options.features),
                         "holding the frequencies", "use fewer features");
  RandomStream random(detail::seed_for(detail::Purpose::features, options.seed));
  Matrix frequencies(options.features, state_size);
  Vector phases(options.features);
  for (Index k = 0; k < options.features; ++k) {
    for (Index i = 0; i < state_size; ++i) {
      frequencies(k, i) = random.normal() / options.width;
    }
    phases[k] = random.uniform(0, 2 * std::numbers::pi);
  }
  return {std::move(frequencies), std::move(phases)};
}

}  // namespace kmpc
