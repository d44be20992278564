#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/hessian.hpp"

namespace kmpc::detail::qp {

/// Finds out whether large entries of H bury its curvature in some direction, as they do when an
/// unstable plant is condensed. A small residual then says little about x.
///
/// A singular H has no curvature to bury. Its pivots fall at once from ordinary sizes to rounding
/// errors, while those of a graded H pass through every size between.
template <class Real>
class Conditioning {
 public:
  void lay_out(Arena& arena, Index variables) { arena.place(variables, remaining_, multiples_); }

  /// Needs the factor that classified H, and room for a square matrix.
  void measure(const Hessian<Real>& hessian, Real* scratch) {
    least_ = 1;
    is_regular_ = hessian.is_diagonal();
    if (hessian.is_diagonal() || hessian.curvature() > Curvature::semidefinite) {
      return;
    }
    const Real pivot = hessian.least_relative_pivot();
    // A smaller pivot may be the shift that stands in for a zero.
    is_regular_ = pivot > 100 * Hessian<Real>::rounding_shift;
    if (pivot < graded && is_spread(hessian)) {
      least_ = least_pivot(hessian, scratch);
    } else if (is_regular_) {
      least_ = pivot;
    }
  }

  /// The least curvature that is no rounding error, relative to the diagonal.
  Real least_curvature() const { return least_; }
  /// Whether H is definite apart from its zero columns, such as those of slacks.
  bool is_regular() const { return is_regular_; }
  /// Whether an iteration must go on after its residual has become small.
  bool is_graded() const { return least_ < graded; }
  /// Whether the rounding of the data alone may move the minimum.
  bool is_buried() const { return least_ < buried; }

  /// Rounding errors divided by this curvature are about a millionth.
  static constexpr double buried = 1e-9;

 private:
  /// The default optimality tolerance divided by this curvature is still small.
  static constexpr double graded = 1e-3;
  /// A pivot below this is the rounding error of a zero.
  static constexpr double noise = 1e-13;
  /// Among variables of like weight, a direction of little curvature also has little cost.
  static constexpr double least_spread = 1e6;

  /// Whether some of the variables that H couples weigh far more than others.
  static bool is_spread(const Hessian<Real>& hessian) {
    const Index n = hessian.diagonal().size();
    Real least = infinity;
    Real most = 0;
    for (Index j = 0; j < n; ++j) {
      const Real weight = hessian.diagonal()[j];
      if (weight > 0 && (weight < least || weight > most) &&
          count_nonzeros(hessian.column(j), padded(n)) > 1) {
        least = std::min(least, weight);
        most = std::max(most, weight);
      }
    }
    return most > least_spread * least;
  }

  /// Cholesky's method with the largest pivot first, which makes the pivots follow the eigenvalues.
  [[gnu::noinline]] Real least_pivot(const Hessian<Real>& hessian, Real* factor) {
    const Column<Real>& root = hessian.root();
    const Index n = root.size();
    const Index rows = padded(n);
    for (Index j = 0; j < n; ++j) {
      remaining_[j] = root[j] > 0 ? 1 : 0;
    }
    Real least = 1;
    for (Index k = 0; k < n && least >= buried; ++k) {
      const Index p =
          std::max_element(remaining_.data(), remaining_.data() + n) - remaining_.data();
      if (!(remaining_[p] > noise)) {
        break;
      }
      least = remaining_[p];
      for (Index c = 0; c < k; ++c) {
        multiples_[c] = -factor[c * rows + p];
      }
      Real* column = factor + k * rows;
      add_product(factor, rows, rows, k, multiples_.data(), hessian.column(p), column);
      const Real reciprocal = 1 / (std::sqrt(least) * root[p]);
      for (Index j = 0; j < n; ++j) {
        column[j] *= reciprocal;
        if (column[j] != 0 && root[j] > 0) {
          remaining_[j] -= (column[j] / root[j]) * (column[j] / root[j]);
        }
      }
      remaining_[p] = 0;
    }
    return least;
  }

  Column<Real> remaining_;
  Column<Real> multiples_;
  Real least_ = 1;
  bool is_regular_ = false;
};

}  // namespace kmpc::detail::qp
