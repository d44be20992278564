#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/schedule.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/core/detail/cholesky.hpp"

namespace kmpc::detail {

/// The columns of L, where L L' is the positive semidefinite matrix given, by Cholesky's method
/// with pivoting. There are as many as its rank.
template <class = void>
Matrix semidefinite_root(Matrix rest) {
  constexpr double rounding = 1e-14;
  const Index size = rest.rows();
  const Vector diagonal = column_of(Block(rest).diagonal(), 0);
  Matrix root = zeros(size, size);
  Index rank = 0;
  for (; rank < size; ++rank) {
    Index pivot = -1;
    double largest = rounding;
    for (Index i = 0; i < size; ++i) {
      if (diagonal[i] > 0 && rest(i, i) > largest * diagonal[i]) {
        largest = rest(i, i) / diagonal[i];
        pivot = i;
      }
    }
    if (pivot < 0) {
      break;
    }
    const Block column = Block(root).col(rank);
    assign(column, Block(rest).col(pivot), 1 / std::sqrt(rest(pivot, pivot)));
    add_product_in_place(rest, -1, column, column.t());
  }
  return copy_of(Block(root).middle_cols(0, rank));
}

/// The checked QuadraticCost of one signal at each stage: v'Qv + q'v. A part that is zero at all
/// stages takes no memory.
template <class = void>
class CostTerm {
 public:
  CostTerm(Index size, Index stages)
      : size_(size), weights_(size, stages), prices_(size, stages), dense_at_(stages, none) {}

  /// The cost of the stages from `first` to `last`, which have none yet.
  [[gnu::noinline]] void set(const QuadraticCost& cost, std::string_view name, Index first,
                             Index last) {
    const std::string quadratic = join(name, ".quadratic");
    const std::string linear = join(name, ".linear");
    const Matrix weight = cost.quadratic.expand(size_, quadratic);
    const Vector price = cost.linear.expand(size_, linear);
    require_finite(quadratic, weight);
    require_finite(linear, price);
    put(prices_, price, first, last);
    if (weight.cols() == 1) {
      require_non_negative(quadratic, Eigen::Map<const Vector>(weight.data(), size_));
      put(weights_, weight, first, last);
    } else if (any_nonzero(weight)) {
      std::fill(dense_at_.begin() + first, dense_at_.begin() + last + 1, std::ssize(dense_));
      dense_.push_back(checked_dense(weight, quadratic));
    }
  }

  void reserve() {
    weights_.reserve();
    prices_.reserve();
  }

  /// The diagonal of Q at each stage, in place of any Q before.
  void set_weights(const ConstBlock& table) {
    weights_.set(table);
    std::fill(dense_at_.begin(), dense_at_.end(), none);
  }
  void set_prices(const ConstBlock& table) { prices_.set(table); }

  /// Whether those are the weights already.
  [[nodiscard]] bool has_weights(const ConstBlock& table) const {
    for (Index k = 0; k < table.cols; ++k) {
      for (Index i = 0; i < size_; ++i) {
        if (dense_at_[k] != none || table(i, k) != (weights_.is_empty() ? 0 : weights_.at(k)[i])) {
          return false;
        }
      }
    }
    return true;
  }

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] Index stages() const { return dense_at_.size(); }
  [[nodiscard]] bool has_quadratic() const { return !weights_.is_empty() || !dense_.empty(); }
  [[nodiscard]] bool is_zero() const { return !has_quadratic() && prices_.is_empty(); }

  /// Whether Q is other than zero at that stage.
  [[nodiscard]] bool is_curved(Index stage) const {
    return dense_at_[stage] != none ||
           (!weights_.is_empty() && largest_magnitude(weights_.at(stage), size_) > 0);
  }

  /// q, or null for zero.
  [[nodiscard]] const double* prices(Index stage) const {
    return prices_.is_empty() ? nullptr : prices_.at(stage);
  }

  /// to = Q from, column by column.
  void apply(Index stage, const ConstBlock& from, const Block& to) const {
    if (dense_at_[stage] != none) {
      fill(to, 0);
      add_product_in_place(to, 1, dense_[dense_at_[stage]], from);
    } else if (weights_.is_empty()) {
      fill(to, 0);
    } else {
      const double* const weight = weights_.at(stage);
      for (Index col = 0; col < from.cols; ++col) {
        const double* const in = &from(0, col);
        double* const out = &to(0, col);
        for (Index i = 0; i < size_; ++i) {
          out[i] = weight[i] * in[i];
        }
      }
    }
  }

  /// Adds `factor` Q to a square block.
  [[gnu::noinline]] void add_to(Index stage, const Block& block, double factor) const {
    if (dense_at_[stage] != none) {
      add_multiple(block, factor, dense_[dense_at_[stage]]);
    } else if (!weights_.is_empty()) {
      add_multiple(block.diagonal(), factor, as_column(weights_.at(stage), size_));
    }
  }

  /// Must come before `for_each_square`.
  void find_squares() {
    for (std::size_t i = roots_.size(); i < dense_.size(); ++i) {
      roots_.push_back(semidefinite_root(dense_[i]));
    }
  }

  /// Gives v'Qv as a sum of weight (a'v)^2: for each, `add(i, a_i)` and then `close(weight)`.
  template <class Add, class Close>
  void for_each_square(Index stage, const Add& add, const Close& close) const {
    if (dense_at_[stage] != none) {
      const Matrix& root = roots_[dense_at_[stage]];
      for (Index col = 0; col < root.cols(); ++col) {
        for (Index i = 0; i < size_; ++i) {
          add(i, root(i, col));
        }
        close(1.0);
      }
      return;
    }
    for (Index i = 0; !weights_.is_empty() && i < size_; ++i) {
      if (const double weight = weights_.at(stage)[i]; weight > 0) {
        add(i, 1.0);
        close(weight);
      }
    }
  }

 private:
  static constexpr Index none = -1;

  void put(Schedule& schedule, const ConstBlock& column, Index first, Index last) const {
    if (!any_nonzero(column)) {
      return;
    }
    if (last - first + 1 == stages()) {
      schedule.set(column);
      return;
    }
    schedule.separate();
    for (Index k = first; k <= last; ++k) {
      std::copy_n(column.data, size_, schedule.at(k));
    }
  }

  /// Its symmetric part.
  static Matrix checked_dense(const Matrix& given, const std::string& name) {
    Matrix weight = copy_of(ConstBlock(given).t(), 0.5);
    add_multiple(weight.data(), 0.5, given.data(), weight.size());
    Matrix work = copy_of(weight, 1 / largest_magnitude(given.data(), given.size()));
    constexpr double rounding = 1e-10;
    for (Index i = 0; i < work.rows(); ++i) {
      work(i, i) += rounding;
    }
    require(factor_cholesky(work), field(name),
            " has a negative eigenvalue, but must be positive semidefinite");
    return weight;
  }

  Index size_;
  Schedule weights_;
  Schedule prices_;
  /// For each stage, which of the whole matrices is its Q in place of the diagonal.
  SignedVector<Index> dense_at_;
  std::vector<Matrix> dense_;
  std::vector<Matrix> roots_;
};

}  // namespace kmpc::detail
