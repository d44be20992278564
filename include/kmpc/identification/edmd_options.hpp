#pragma once

#include <cstdint>

#include "kmpc/core/progress.hpp"
#include "kmpc/identification/validation.hpp"

namespace kmpc {

enum class LeastSquares : std::uint8_t {
  /// The normal equations, and a second pass with QR if they turn out to be ill-conditioned.
  /// Where samples are seen only once, QR.
  automatic,
  /// The fastest. Directions weaker than about 1e-6 of the strongest are lost.
  normal_equations,
  /// A square-root factor, updated by QR. Directions down to 1e-12 are kept.
  qr,
};

struct EDMDOptions {
  /// Adds ridge |[A B]|^2 to the weighted sum of squared errors. Default: 0.
  double ridge = 0;
  /// C is applied to predicted lifted states, so it is fitted to the mean end states as well as to
  /// the start states, and they count this many times as much. 0 gives the paper's C. Default: 10.
  double end_state_weight = 10;
  /// Default: automatic.
  LeastSquares method = LeastSquares::automatic;
  /// The share of the samples, from the end, on which a trial fit is scored. The model that is
  /// returned has seen them too. Default: 0.1, and no more than about 500 samples.
  double held_out = 0.1;
  /// Default: none.
  ProgressCallback progress{};
  /// The free runs of the trial fit, if the samples are a series.
  ValidationOptions validation{};
  /// The number of inputs, the last ones, that are measured but not chosen. They are fitted as the
  /// others are, but none counts as unidentified. Default: 0.
  Index disturbances = 0;
};

/// Weighted means over the samples, where f = (psi(x), u) and g = E psi(y).
struct EDMDStatistics {
  /// The mean of f f'.
  Matrix regressor_moments{};
  /// The mean of g f'.
  Matrix cross_moments{};
  /// The mean of g g'.
  Matrix target_moments{};
  /// The summed weight: the number of samples, if they have no weights.
  double weight = 0;
  /// The numerical rank of the regression. Below the length of f, the data leave [A B] open, and
  /// the solution of least norm was taken.
  Index rank = 0;
};

namespace detail {

inline void validate(const EDMDOptions& options) {
  require_non_negative("ridge", options.ridge);
  require_non_negative("end_state_weight", options.end_state_weight);
  require(options.held_out >= 0 && options.held_out <= 0.5, field("held_out"), " is ",
          options.held_out, ", but must be between 0 and 0.5");
  options.validation.validate();
}

}  // namespace detail
}  // namespace kmpc
