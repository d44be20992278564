#pragma once

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>
#include <tuple>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/dense.hpp"
#include "kmpc/model/model.hpp"

// Everything here is a template, so that only programs that ask for eigenvalues compile the solver.
namespace kmpc {

/// A model with matrices A and C. The spectrum of a bilinear model is that at zero input.
template <class M>
concept SpectralModel = LinearModel<M> || (Model<M> && requires(const M& model) {
                          { model.system().a } -> std::convertible_to<MatrixView>;
                          { model.system().c } -> std::convertible_to<MatrixView>;
                        });

/// Without input, the state after k periods is the sum over j of mode_j value_j^k phi_j(x).
struct Spectrum {
  /// The eigenvalues of A, by falling modulus.
  Eigen::VectorXcd values{};
  /// A column for each eigenvalue, and a row for each entry of the state. Where A has too few
  /// eigenvectors (a Jordan block), the modes of that eigenvalue mean nothing.
  Eigen::MatrixXcd modes{};
  /// A row w of unit length for each eigenvalue: its eigenfunction is phi(x) = w z, for the lifted
  /// state z.
  Eigen::MatrixXcd coefficients{};
};

namespace detail {

template <SpectralModel M>
std::tuple<Matrix, Matrix> dynamics_and_output(const M& model) {
  if constexpr (LinearModel<M>) {
    return {model.a(), model.c()};
  } else {
    return {model.system().a, model.system().c};
  }
}

/// Replaces A by S^-1 A S, whose rows and columns have like lengths, and returns the diagonal of S.
/// Without it, functions in very different units would cost the eigenvalues their digits.
template <class Dense>
Vector equilibrate(Dense& a) {
  Vector scale = filled(a.rows(), 1);
  for (int sweep = 0, changes = 1; sweep < 50 && changes > 0; ++sweep) {
    changes = 0;
    for (Index i = 0; i < a.rows(); ++i) {
      const double ratio = a.row(i).norm() / a.col(i).norm();
      if (std::isnormal(ratio) && (ratio > 4 || ratio < 0.25)) {
        const double factor = std::exp2(std::round(std::log2(ratio) / 2));
        a.col(i) *= factor;
        a.row(i) /= factor;
        scale[i] *= factor;
        ++changes;
      }
    }
  }
  return scale;
}

template <class Values>
std::vector<Index> by_falling_modulus(const Values& values) {
  std::vector<Index> order(static_cast<std::size_t>(values.size()));
  std::iota(order.begin(), order.end(), 0);
  const auto key = [&](Index j) {
    return std::tuple(-std::abs(values[j]), -values[j].real(), -values[j].imag(), j);
  };
  std::sort(order.begin(), order.end(), [&](Index i, Index j) { return key(i) < key(j); });
  return order;
}

template <class Solver>
void require_converged(const Solver& solver) {
  if (solver.info() != Eigen::Success) {
    fail<Error>("the eigenvalues of A did not converge");
  }
}

/// A = U T U', where T is upper triangular but for a block of two for each complex pair.
struct SchurForm {
  Matrix t;
  Matrix u;
};

template <class Dense>
SchurForm schur_form(const Dense& a) {
  const Eigen::RealSchur<Dense> schur(a);
  require_converged(schur);
  return {schur.matrixT(), schur.matrixU()};
}
KMPC_PRECOMPILED(SchurForm schur_form(const Matrix&));

template <class Dense>
Eigen::VectorXcd sorted_eigenvalues(Dense a) {
  a = transposed(a);
  equilibrate(a);
  const Eigen::EigenSolver<Dense> solver(a, false);
  require_converged(solver);
  Eigen::VectorXcd values(a.rows());
  for (Index at = 0; const Index j : by_falling_modulus(solver.eigenvalues())) {
    values[at++] = solver.eigenvalues()[j];
  }
  return values;
}
KMPC_PRECOMPILED(Eigen::VectorXcd sorted_eigenvalues(Matrix));

template <class Dense>
Spectrum decompose(const Dense& a, const Dense& c) {
  Dense balanced = transposed(a);
  const Vector scale = equilibrate(balanced);
  const Eigen::EigenSolver<Dense> solver(balanced);
  require_converged(solver);
  // Real columns: p for a real eigenvalue, and p, q for a pair with the left eigenvectors p +- i q.
  // With C = M V', the state is m_p p'z + m_q q'z, so the pair's modes are (m_p -+ i m_q) / 2.
  const Dense& vectors = solver.pseudoEigenvectors();
  const Dense left = scale_rows(scale, vectors);
  Vector to_unit(a.rows());
  for (Index j = 0; j < a.rows(); ++j) {
    to_unit[j] = 1 / vectors.col(j).norm();
  }
  Dense units = vectors;
  scale_each_row(Block(units).t(), to_unit);
  Dense outputs = transposed(c);
  for (Index i = 0; i < a.rows(); ++i) {
    outputs.row(i) /= scale[i];
  }
  const Matrix modes = scale_rows(to_unit, solve_least_squares(units, outputs));

  Spectrum result{Eigen::VectorXcd(a.rows()), Eigen::MatrixXcd(c.rows(), a.rows()),
                  Eigen::MatrixXcd(a.rows(), a.rows())};
  for (Index at = 0; const Index j : by_falling_modulus(solver.eigenvalues())) {
    const std::complex<double> value = result.values[at] = solver.eigenvalues()[j];
    const bool is_pair = value.imag() != 0;
    const Index p = value.imag() < 0 ? j - 1 : j;
    const Index q = is_pair ? p + 1 : p;
    const double sign = is_pair ? std::copysign(1.0, value.imag()) : 0;
    const double length = std::hypot(left.col(p).norm(), sign * left.col(q).norm());
    for (Index i = 0; i < a.rows(); ++i) {
      result.coefficients(at, i) = std::complex(left(i, p), sign * left(i, q)) / length;
    }
    for (Index i = 0; i < c.rows(); ++i) {
      result.modes(i, at) =
          std::complex(modes(p, i), -sign * modes(q, i)) * (is_pair ? length / 2 : length);
    }
    ++at;
  }
  return result;
}
KMPC_PRECOMPILED(Spectrum decompose(const Matrix&, const Matrix&));

/// The real parts of the entries, or with `imaginary` the others.
inline ConstBlock part_of(const Eigen::MatrixXcd& values, bool imaginary) {
  const auto* parts = reinterpret_cast<const double*>(values.data());
  return {parts + (imaginary && parts != nullptr ? 1 : 0), values.rows(), values.cols(),
          2 * values.rowStride(), 2 * values.colStride()};
}

}  // namespace detail

/// The eigenvalues of A, by falling modulus.
template <SpectralModel M>
Eigen::VectorXcd eigenvalues(const M& model) {
  return detail::sorted_eigenvalues(std::get<0>(detail::dynamics_and_output(model)));
}

/// The largest modulus of an eigenvalue. Above 1, predictions grow without bound.
template <SpectralModel M>
double spectral_radius(const M& model) {
  return std::abs(eigenvalues(model)[0]);
}

template <SpectralModel M>
Spectrum spectrum(const M& model) {
  const auto [a, c] = detail::dynamics_and_output(model);
  return detail::decompose(a, c);
}

/// The values of the eigenfunctions: a row for each eigenvalue, and a column for each state.
template <SpectralModel M>
Eigen::MatrixXcd eigenfunctions(const M& model, const Spectrum& of_model,
                                const MatrixView& states) {
  detail::require_shape("states", states, model.state_size(), states.cols());
  detail::require_finite("states", states);
  detail::require_size("each eigenfunction", of_model.coefficients.cols(), model.lifted_size());
  detail::Late<Matrix, M> lifted(model.lifted_size(), states.cols());
  for (Index i = 0; i < states.cols(); ++i) {
    model.lift(detail::column_of(states, i), VectorRef(lifted.col(i)));
  }
  detail::Late<Eigen::MatrixXcd, M> values(of_model.coefficients.rows(), states.cols());
  values.real() = detail::times(detail::part_of(of_model.coefficients, false), lifted);
  values.imag() = detail::times(detail::part_of(of_model.coefficients, true), lifted);
  return values;
}

}  // namespace kmpc
