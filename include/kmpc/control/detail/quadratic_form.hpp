#pragma once

#include <string>
#include <string_view>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/core/detail/cholesky.hpp"

namespace kmpc::detail {

/// A checked QuadraticCost of known size.
template <class = void>
class QuadraticForm {
 public:
  [[gnu::noinline]] QuadraticForm(const QuadraticCost& cost, Index size, std::string_view name) {
    const std::string quadratic = join(name, ".quadratic");
    const std::string linear = join(name, ".linear");
    weight_ = cost.quadratic.expand(size, quadratic);
    linear_ = cost.linear.expand(size, linear);
    require_finite(quadratic, weight_);
    require_finite(linear, linear_);
    const double largest = largest_magnitude(weight_.data(), weight_.size());
    is_curved_ = largest > 0;
    for (Index i = 0; is_diagonal() && i < size; ++i) {
      require(weight_(i, 0) >= 0, field(quadratic), '[', i, "] is ", weight_(i, 0),
              ", but must be finite and not negative");
    }
    if (!is_diagonal() && is_curved_) {
      Matrix work = copy_of(ConstBlock(weight_).t(), 0.5);
      add_multiple(work.data(), 0.5, weight_.data(), work.size());
      weight_ = work;
      assign(work, weight_, 1 / largest);
      constexpr double rounding = 1e-10;
      for (Index i = 0; i < size; ++i) {
        work(i, i) += rounding;
      }
      require(factor_cholesky(work), field(quadratic),
              " has a negative eigenvalue, but must be positive semidefinite");
    }
  }

  [[nodiscard]] Index size() const { return linear_.size(); }
  [[nodiscard]] bool is_curved() const { return is_curved_; }
  [[nodiscard]] bool is_zero() const {
    return !is_curved_ && largest_magnitude(linear_.data(), size()) == 0;
  }

  /// The cost of v. Its gradient goes to `slopes`.
  double evaluate(const double* v, double* slopes) const {
    const double* const linear = linear_.data();
    std::copy_n(linear, size(), slopes);
    const double linear_part = dot(linear, v, size());
    if (!is_curved_) {
      return linear_part;
    }
    const double* const weight = weight_.data();
    for (Index i = 0; i < size(); ++i) {
      slopes[i] = is_diagonal() ? weight[i] * v[i] : dot(weight + i * size(), v, size());
    }
    const double quadratic_part = dot(slopes, v, size());
    for (Index i = 0; i < size(); ++i) {
      slopes[i] = 2 * slopes[i] + linear[i];
    }
    return quadratic_part + linear_part;
  }

  /// Adds `factor` Q to a square block.
  [[gnu::noinline]] void add_to(const Block& block, double factor) const {
    add_multiple(is_diagonal() ? block.diagonal() : block, factor, weight_);
  }

  /// Q times a matrix.
  [[nodiscard]] Matrix applied_to(const ConstBlock& matrix) const {
    return is_diagonal() ? scale_rows(column_of(weight_, 0), copy_of(matrix))
                         : times(weight_, matrix);
  }

 private:
  [[nodiscard]] bool is_diagonal() const { return weight_.cols() == 1; }

  Matrix weight_;
  Vector linear_;
  bool is_curved_ = false;
};

}  // namespace kmpc::detail
