#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "kmpc/core/checks.hpp"
#include "kmpc/qp/detail/cholesky.hpp"

namespace kmpc::detail::qp {

enum class Curvature : std::uint8_t { definite, semidefinite, nearly_convex, indefinite };

/// H, what is known of its eigenvalues, and the Cholesky factor L of one principal submatrix.
template <class Real>
class Hessian {
 public:
  void lay_out(Arena& arena, Index size) {
    size_ = size;
    stride_ = stride_for(size);
    arena.place(size_, diagonal_, root_, shifted_, all_, factored_);
    arena.place_matrix(stride_ * padded(size_), dense_);
    cholesky_.lay_out(arena, size_);
  }

  /// `matrix` is empty or has the right size. Throws unless it is finite and symmetric.
  void assign(const Matrix& matrix, double convexity_tolerance) {
    is_diagonal_ = true;
    for (Index j = 0; is_diagonal_ && matrix.size() > 0 && j < size_; ++j) {
      const double* column = matrix.data() + j * size_;
      is_diagonal_ = magnitude(column, j) + magnitude(column + j + 1, size_ - j - 1) == 0;
    }
    all_.clear();
    factored_.clear();
    least_diagonal_ = infinity;
    largest_diagonal_ = 0;
    for (Index j = 0; j < size_; ++j) {
      all_.push_back(j);
      // Adding zero turns a negative zero, which would flip the sign of a quotient, into a plain
      // one.
      diagonal_[j] = matrix.size() == 0 ? 0 : matrix.data()[j * size_ + j] + 0.0;
      root_[j] = std::sqrt(std::abs(diagonal_[j]));
      least_diagonal_ = std::min(least_diagonal_, diagonal_[j]);
      largest_diagonal_ = std::max(largest_diagonal_, diagonal_[j]);
    }
    if (!is_finite(diagonal_) || (!is_diagonal_ && !copy_finite(matrix))) {
      require_finite("hessian", matrix.data(), size_, size_, size_);
    }
    if (!is_diagonal_) {
      symmetrise();
    }
    classify(convexity_tolerance);
  }

  bool is_diagonal() const { return is_diagonal_; }
  bool is_zero() const { return largest_diagonal_ == 0; }
  bool is_definite() const { return curvature_ == Curvature::definite; }
  Curvature curvature() const { return curvature_; }
  const Column<Real>& diagonal() const { return diagonal_; }
  /// Not for a diagonal H.
  const Real* column(Index j) const { return dense_.data() + j * stride_; }
  /// The square roots of the diagonal. Their products bound the entries of a convex H.
  const Column<Real>& root() const { return root_; }
  /// H plus this multiple of its diagonal has no negative eigenvalue, rounding included.
  Real convexifying_shift() const { return shift_; }
  const IndexList& all_variables() const { return all_; }

  /// root'|x|. Times root[j] it bounds entry j of |H||x|, and so the rounding error of Hx.
  Real reach(const Column<Real>& x) const {
    return magnitude_dot(root_.data(), x.data(), padded(size_));
  }

  /// y = y0 + Hx, where y0 may be y, or null for zero.
  void multiply(const Column<Real>& x, Column<Real>& y, const Real* y0 = nullptr) const {
    if (is_diagonal_) {
      add_diagonal_product(diagonal_.data(), padded(size_), x.data(), y0, y.data());
    } else {
      add_symmetric_product(dense_.data(), stride_, size_, x.data(), y0, y.data());
    }
  }

  /// Factors H on `variables`, in their order, keeping what it can of the factor already held.
  /// A diagonal H must be definite. This and the next two also fail if the time is up.
  [[gnu::noinline]] bool factor(const IndexList& variables, Effort& effort) {
    const Index kept = is_shifted_ ? 0 : factored_.common_prefix(variables);
    is_shifted_ = false;
    factored_.copy_from(variables);
    return is_diagonal_ || cholesky_.factor(dense_.data(), stride_, variables, diagonal_.data(),
                                            least_pivot, kept, effort);
  }

  /// Factors H + diag(shift) on `variables`. This and the next need an H that is not diagonal.
  bool factor(const IndexList& variables, const Column<Real>& shift, Effort& effort) {
    for (Index j = 0; j < size_; ++j) {
      set_shifted(j, diagonal_[j] + shift[j]);
    }
    return factor_shifted(variables, effort);
  }

  /// Whether H on `variables` is positive definite once `shift` times its diagonal is added.
  [[gnu::noinline]] bool is_convex_on(const IndexList& variables, Real shift, Effort& effort) {
    for (Index j = 0; j < size_; ++j) {
      set_shifted(j, diagonal_[j] + (diagonal_[j] > 0 ? shift * diagonal_[j] : 1));
    }
    return factor_shifted(variables, effort);
  }

  /// Of a factor on all variables, in their own order.
  Real least_relative_pivot() const {
    Real least = 1;
    for (Index j = 0; j < size_; ++j) {
      least = diagonal_[j] > 0 ? std::min(least, cholesky_.pivot(j) / diagonal_[j]) : least;
    }
    return least;
  }

  /// As in Cholesky, with the last factor.
  void forward(Real* b) const { is_diagonal_ ? divide_by_roots(b, 0, 1) : cholesky_.forward(b); }
  void backward(Real* b) const { is_diagonal_ ? divide_by_roots(b, 0, 1) : cholesky_.backward(b); }
  void divide(Real* strip, Index first) const {
    is_diagonal_ ? divide_by_roots(strip, first, tile) : cholesky_.divide(strip, first);
  }

  /// Writes a strip of inverse(L') from its diagonal on, for a factor on all variables.
  [[gnu::noinline]] void invert(Real* strip, Index top) const {
    std::fill(strip + top * tile, strip + padded(size_) * tile, Real{0});
    for (Index i = 0; i < tile; ++i) {
      strip[(top + i) * tile + i] = 1;
    }
    divide(strip, top);
  }

  /// The negative curvature, relative to the diagonal, that computing a convex H can leave.
  static constexpr double rounding_shift = 1e-10;

 private:
  /// Below this a pivot may be the rounding error of a zero.
  static constexpr double least_pivot = 1e-11;

  Real& at(Index i, Index j) { return dense_[j * stride_ + i]; }

  void set_shifted(Index j, Real value) {
    if (shifted_[j] != value && is_shifted_) {
      factored_.clear();
    }
    shifted_[j] = value;
  }

  bool factor_shifted(const IndexList& variables, Effort& effort) {
    const Index kept = is_shifted_ ? factored_.common_prefix(variables) : 0;
    is_shifted_ = true;
    factored_.copy_from(variables);
    return cholesky_.factor(dense_.data(), stride_, variables, shifted_.data(), 0, kept, effort);
  }

  [[gnu::noinline]] void divide_by_roots(Real* entries, Index first, Index rows) const {
    for (Index f = first; f < factored_.size(); ++f) {
      const Real reciprocal = 1 / root_[factored_[f]];
      for (Index i = 0; i < rows; ++i) {
        entries[f * rows + i] *= reciprocal;
      }
    }
  }

  /// Returns false if an entry may not be finite.
  bool copy_finite(const Matrix& matrix) {
    for (Index j = 0; j < padded(size_); ++j) {
      const Index count = j < size_ ? size_ : 0;
      Real* const column = &at(0, j);
      std::fill(std::copy_n(matrix.data() + j * count, count, column), column + padded(size_),
                Real{0});
    }
    return std::isfinite(magnitude(matrix.data(), matrix.size()));
  }

  void symmetrise() {
    for (Index left = 0; left < size_; left += tile) {
      if (asymmetry(dense_.data(), stride_, left) == 0) {
        continue;
      }
      for (Index j = 0; j < left + tile; ++j) {
        for (Index i = std::max(left, j + 1); i < left + tile; ++i) {
          average(i, j);
        }
      }
    }
  }

  void average(Index i, Index j) {
    const Real below = at(i, j);
    const Real above = at(j, i);
    const Real noise = 1e-12 * std::max(largest_diagonal_, -least_diagonal_);
    if (std::abs(below - above) > noise + 1e-6 * (root_[i] * root_[j] + std::abs(below))) {
      fail(field("hessian"), '(', i, ", ", j, ") is ", below, " and hessian(", j, ", ", i, ") is ",
           above, ", but the matrix must be symmetric: give both triangles");
    }
    at(i, j) = at(j, i) = below / 2 + above / 2;
  }

  void classify(double convexity_tolerance) {
    shift_ = rounding_shift;
    Effort unlimited;
    if (is_diagonal_ ? least_diagonal_ > 0 : factor(all_, unlimited)) {
      curvature_ = Curvature::definite;
      return;
    }
    // Scaled to a unit diagonal, columns that hold only rounding errors can look indefinite.
    const Real noise = is_diagonal_ ? 0 : 64 * epsilon * largest_diagonal_;
    if (!clear_flat_variables(0, noise)) {
      curvature_ = Curvature::indefinite;
    } else if (is_diagonal_ || is_convex_on(all_, shift_, unlimited) ||
               (least_diagonal_ <= noise && clear_flat_variables(noise, noise) &&
                is_convex_on(all_, shift_, unlimited))) {
      curvature_ = Curvature::semidefinite;
    } else {
      const Real most = convexity_tolerance * scaled_norm();
      bool convex = false;
      while (!convex && shift_ < most && std::isfinite(most)) {
        shift_ = std::min(100 * shift_, most);
        convex = is_convex_on(all_, shift_, unlimited);
      }
      curvature_ = convex ? Curvature::nearly_convex : Curvature::indefinite;
    }
  }

  /// In a convex H a variable without curvature has a zero column. Clears the columns whose
  /// diagonal is at most `flat`, unless one of them holds more than `noise`.
  [[gnu::noinline]] bool clear_flat_variables(Real flat, Real noise) {
    const Index stored = is_diagonal_ ? 0 : size_;
    factored_.clear();
    for (const Index j : all_) {
      Real most = -diagonal_[j];
      for (Index i = 0; diagonal_[j] <= flat && i < stored; ++i) {
        most = std::max(most, std::abs(at(i, j)));
      }
      if (most > noise) {
        return false;
      }
    }
    for (const Index j : all_) {
      if (diagonal_[j] <= flat) {
        diagonal_[j] = root_[j] = 0;
        for (Index i = 0; i < stored; ++i) {
          at(i, j) = at(j, i) = 0;
        }
      }
    }
    return true;
  }

  /// The Frobenius norm of H scaled to a unit diagonal.
  Real scaled_norm() {
    Real sum = 0;
    for (const Index j : all_) {
      for (const Index i : all_) {
        const Real entry = at(i, j) == 0 ? 0 : at(i, j) / root_[i] / root_[j];
        sum += entry * entry;
      }
    }
    return std::sqrt(sum);
  }

  Column<Real> dense_;
  Column<Real> diagonal_;
  Column<Real> root_;
  Column<Real> shifted_;
  Cholesky<Real> cholesky_;
  IndexList all_;
  IndexList factored_;
  Index size_ = 0;
  Index stride_ = 0;
  Real shift_ = 0;
  Real least_diagonal_ = 0;
  Real largest_diagonal_ = 0;
  Curvature curvature_ = Curvature::definite;
  bool is_diagonal_ = true;
  bool is_shifted_ = false;
};

}  // namespace kmpc::detail::qp
