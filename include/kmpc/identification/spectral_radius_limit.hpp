#pragma once

#include <cmath>
#include <utility>

#include "kmpc/identification/detail/balancing.hpp"
#include "kmpc/model/spectrum.hpp"

namespace kmpc {

namespace detail {

/// A change of A that leaves no eigenvalue beyond `radius`, and moves no other eigenvalue.
///
/// Where z has unit moments, the added squared error of the fit is the squared norm of the change.
/// The Schur basis there is orthonormal, so shrinking one diagonal block adds no more than it must.
template <class Dense>
Dense shrink_eigenvalues(const Dense& a, const Dense& moments, double radius) {
  const MomentRoot whitening = moment_root(moments, 1e-12);
  const SchurForm schur = schur_form<Dense>(times(times(whitening.inverse, a), whitening.root));
  const Dense& t = schur.t;
  Dense change = Dense::Zero(a.rows(), a.cols());
  for (Index i = 0, size = 1; i < t.rows(); i += size) {
    size = i + 1 < t.rows() && t(i + 1, i) != 0 ? 2 : 1;
    const double modulus = size == 1
                               ? std::abs(t(i, i))
                               : std::sqrt(t(i, i) * t(i + 1, i + 1) - t(i, i + 1) * t(i + 1, i));
    if (modulus > radius) {
      change.block(i, i, size, size) = (radius / modulus - 1) * t.block(i, i, size, size);
    }
  }
  return times(times(whitening.root, congruent(schur.u, change)), whitening.inverse);
}

/// A with a spectral radius of at most `radius`, as `spectral_radius` computes it.
template <class Dense>
Dense limit_radius(const Dense& a, const Dense& moments, double radius) {
  const auto is_within = [&](const Dense& m) {
    return std::abs(sorted_eigenvalues(m)[0]) <= radius;
  };
  Dense limited = a;
  // Eigenvalues that land on one point are sensitive to rounding, and so need a wider margin.
  for (const double margin : {1e-12, 1e-7, 1e-4, 1e-2, 1e-1}) {
    if (is_within(limited)) {
      return limited;
    }
    limited = a + shrink_eigenvalues(a, moments, radius * (1 - margin));
  }
  while (!is_within(limited)) {
    limited *= 0.99 * radius / std::abs(sorted_eigenvalues(limited)[0]);
  }
  return limited;
}
KMPC_PRECOMPILED(Matrix limit_radius(const Matrix&, const Matrix&, double));

}  // namespace detail

/// A Reducer that guarantees a spectral radius of at most `radius`, after another Reducer if given.
///
/// A model within the limit is left alone. Otherwise the eigenvalues beyond it are moved onto it,
/// and B is fitted again. The constant function has the eigenvalue 1, so a lower limit makes the
/// model's offset fade.
template <class R = NoReducer>
class SpectralRadiusLimit {
 public:
  explicit SpectralRadiusLimit(double radius, R reducer = {})
      : radius_(radius), reducer_(std::move(reducer)) {
    detail::require_positive("the largest spectral radius", radius);
  }

  template <LinearFitWithStatistics F>
    requires Reducer<R, F>
  [[nodiscard]] auto reduce(const F& fit) const {
    const Index size = detail::full_model(fit.model).lifted_size();
    const auto model = to_linear_koopman(reducer_.reduce(fit));
    detail::require_size("the reduced model's dictionary",
                         model.dictionary().size(model.state_size()), size);
    LinearSystem system = model.system();
    const Index inputs = model.input_size();
    const detail::ConstBlock moments = detail::regressor_moments(fit);
    Matrix of_states = detail::copy_of(moments.block(0, 0, size, size));
    Matrix with_inputs = detail::copy_of(moments.block(0, size, size, inputs));
    if (model.is_reduced()) {
      of_states = detail::congruent(system.projection, of_states);
      with_inputs = detail::times(system.projection, with_inputs);
    }
    system.a = detail::limit_radius(model.a(), of_states, radius_);
    if (inputs > 0 && system.a != model.a()) {
      const Matrix lost = detail::times(Matrix(model.a() - system.a), with_inputs);
      const detail::RootForm form =
          detail::root_of_gram(moments.block(size, size, inputs, inputs), lost);
      detail::add_multiple(system.b, 1, detail::solve_root(form, 0).coefficients);
    }
    return LinearKoopman(model.dictionary(), std::move(system));
  }

 private:
  double radius_;
  R reducer_;
};

}  // namespace kmpc
