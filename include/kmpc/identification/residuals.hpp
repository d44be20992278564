#pragma once

#include <cmath>

#include "kmpc/identification/edmd_options.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/model/spectrum.hpp"

namespace kmpc {

/// For each eigenpair of a linear or bilinear fit, how far it is from one of the process itself:
/// the root mean square of E phi(y) - value phi(x), less the input's effect, over that of phi(x).
///
/// A true eigenpair has a residual near 0, and a spurious one a residual near 1 or above. The noise
/// of a random process is included, and rounding leaves about 1e-7. An eigenfunction that vanishes
/// on all the samples has an infinite residual.
template <SpectralModel M>
Vector eigenpair_residuals(const Fit<M, EDMDStatistics>& fit, const Spectrum& of_model) {
  const auto& system = fit.model.system();
  const EDMDStatistics& statistics = fit.statistics;
  const Index functions = statistics.target_moments.rows();
  detail::require_size("each eigenfunction", of_model.coefficients.cols(), system.a.rows());

  // The error of z_next is P g - K f, for the regressors f and the mean lifted end states g.
  Matrix projection = detail::identity(functions);
  detail::Late<Matrix, M> gain(system.a.rows(), statistics.regressor_moments.rows());
  if constexpr (requires { system.projection; }) {
    projection = system.projection.size() > 0 ? system.projection : projection;
    detail::require_shape("the projection", projection, system.a.rows(), functions);
    detail::require_size("the regressors", gain.cols(), functions + system.b.cols());
    gain << detail::times(system.a, projection), system.b;
  } else {
    detail::require_size("the regressors", gain.cols(),
                         system.a.cols() + system.b.cols() + system.n.cols());
    gain << system.a, system.b, system.n;
  }
  Matrix errors = detail::congruent(projection, statistics.target_moments);
  detail::add_multiple(errors, 1, detail::congruent(gain, statistics.regressor_moments));
  detail::add_product(errors, -2, detail::times(projection, statistics.cross_moments),
                      detail::ConstBlock(gain).t());
  const Matrix sizes = detail::congruent(
      projection,
      detail::ConstBlock(statistics.regressor_moments).block(0, 0, functions, functions));
  Matrix diagonal = detail::zeros(sizes.rows(), sizes.cols());
  detail::assign(detail::Block(diagonal).diagonal(), detail::ConstBlock(sizes).diagonal());

  const auto mean_squares = [&](const Matrix& moments) {
    Vector sums = detail::filled(of_model.coefficients.rows(), 0);
    for (const bool imaginary : {false, true}) {
      const Matrix products =
          detail::congruent(detail::part_of(of_model.coefficients, imaginary), moments);
      detail::add_multiple(sums, 1, detail::ConstBlock(products).diagonal());
    }
    return sums;
  };
  Vector residuals = mean_squares(errors);
  const Vector size = mean_squares(sizes);
  const Vector without_cancelling = mean_squares(diagonal);
  for (Index j = 0; j < residuals.size(); ++j) {
    const bool vanishes = size[j] <= 1e-14 * without_cancelling[j];
    residuals[j] = vanishes ? infinity : std::sqrt(std::abs(residuals[j]) / size[j]);
  }
  return residuals;
}

}  // namespace kmpc
