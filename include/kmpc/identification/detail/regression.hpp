#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "kmpc/core/checks.hpp"
#include "kmpc/identification/detail/least_squares.hpp"

namespace kmpc::detail {

/// All that a regression needs to know of its samples, in memory that does not grow with them.
///
/// A sample is a column: its regressors, and then its targets. The class keeps the regressors'
/// columns of the samples' Gram matrix, which is cheap, or of its Cholesky factor, which is updated
/// by QR and keeps twice the digits.
template <class = void>
class Regression {
 public:
  Regression(Index regressors, Index targets, bool square_root)
      : square_root_(square_root), sums_(zeros(regressors + targets, regressors)) {}

  [[nodiscard]] Index regressors() const { return sums_.cols(); }
  [[nodiscard]] Index targets() const { return sums_.rows() - sums_.cols(); }
  [[nodiscard]] bool is_square_root() const { return square_root_; }
  /// Zero above the diagonal.
  [[nodiscard]] Matrix& sums() { return sums_; }
  [[nodiscard]] const Matrix& sums() const { return sums_; }

  /// Each sample is already scaled by the root of its weight.
  void add(const ConstBlock& samples) {
    if (square_root_) {
      absorb(samples);
    } else {
      add_product(sums_, 1, samples, samples.middle_rows(0, regressors()).t(),
                  Entries::lower_triangle);
    }
  }

  void merge(const Regression& other) {
    require(regressors() == other.regressors() && targets() == other.targets() &&
                square_root_ == other.square_root_,
            "statistics can be merged only if their sizes and their method are the same");
    if (square_root_) {
      absorb(other.used_factor());
    } else {
      add_multiple(sums_, 1, other.sums_);
    }
  }

  /// Multiplies the weight of every sample so far.
  void scale_weights(double factor) {
    assign(sums_, sums_, square_root_ ? std::sqrt(factor) : factor);
  }

  /// The regression of `count` targets from `first` on, on the `leading` regressors alone.
  [[nodiscard]] Regression part(Index leading, Index first, Index count) const {
    Regression smaller(leading, count, square_root_);
    const Block to = smaller.sums_;
    assign(to.middle_rows(0, leading), ConstBlock(sums_).block(0, 0, leading, leading));
    assign(to.middle_rows(leading, count),
           ConstBlock(sums_).block(regressors() + first, 0, count, leading));
    return smaller;
  }

  /// The weighted sums of products of every row of the samples with the regressors.
  [[nodiscard]] Matrix products() const {
    if (square_root_) {
      const ConstBlock factor = used_factor();
      return times(factor, factor.middle_rows(0, regressors()).t());
    }
    Matrix full = sums_;
    for (Index col = 1; col < regressors(); ++col) {
      assign(Block(full).block(0, col, col, 1), ConstBlock(sums_).block(col, 0, 1, col).t());
    }
    return full;
  }

  /// With `exactly`, gives nothing where the normal equations are too ill-conditioned to trust.
  [[nodiscard]] std::optional<Solution> solve(double ridge, bool exactly) const {
    require(all_finite(sums_.data(), sums_.size()),
            "the lifted snapshots are so large that their squares overflow; rescale the states");
    if (square_root_) {
      const ConstBlock factor = used_factor();
      return solve_root({transposed(factor.middle_rows(0, regressors())),
                         transposed(factor.middle_rows(regressors(), targets()))},
                        ridge);
    }
    const Matrix full = products();
    const ConstBlock gram = ConstBlock(full).middle_rows(0, regressors());
    const ConstBlock cross = ConstBlock(full).middle_rows(regressors(), targets());
    if (auto solution = solve_normal_equations(copy_of(gram), cross, ridge); solution || exactly) {
      return solution;
    }
    return solve_root(root_of_gram(gram, cross), ridge);
  }

 private:
  /// The factor without its last columns of zeros: it has no more than there were samples.
  [[nodiscard]] ConstBlock used_factor() const {
    Index used = sums_.size();
    while (used > 0 && sums_(used - 1) == 0) {
      --used;
    }
    return ConstBlock(sums_).middle_cols(0, (used + sums_.rows() - 1) / sums_.rows());
  }

  /// Triangularises the regressors of the factor so far, stacked on new samples.
  void absorb(const ConstBlock& samples) {
    const ConstBlock factor = used_factor();
    Matrix stack(factor.cols + samples.cols, sums_.rows());
    assign(Block(stack).middle_rows(0, factor.cols), factor.t());
    assign(Block(stack).middle_rows(factor.cols, samples.cols), samples.t());
    triangularise(stack, regressors());
    const Index kept = std::min(stack.rows(), regressors());
    assign(Block(sums_).middle_cols(0, kept), ConstBlock(stack).middle_rows(0, kept).t());
  }

  bool square_root_;
  Matrix sums_;
};

}  // namespace kmpc::detail
