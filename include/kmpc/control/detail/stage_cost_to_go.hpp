#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/control/detail/stages.hpp"

namespace kmpc::detail {

/// One stage of a Riccati recursion in square-root form.
///
/// The second derivative of the cost from a stage on, in its w = (v, s), is a sum of weighted
/// squares. It is kept as U'DU with a unit upper triangle U, and each square is rotated in
/// (Gentleman, J. Inst. Maths Applics 12, 1973). No matrix is ever subtracted from another, so the
/// result stays positive semidefinite, and weights may differ by far more than a double has digits.
/// The rows of v give the best move. Those of s are the cost to go that the stage before starts
/// from.
template <class = void>
class StageCostToGo {
 public:
  explicit StageCostToGo(const Stages<>& stages)
      : factor_(zeros(stages.size(), stages.size())),
        later_(factor_),
        row_(filled(stages.size(), 0)) {}

  /// Column j has D_j on the diagonal, and row j of U below it.
  [[nodiscard]] const Matrix& factor() const { return factor_; }

  /// Starts a stage with no cost after it.
  void start_last(const Stages<>& stages, Index stage) {
    stages_ = &stages;
    stage_ = stage;
    is_held_ = false;
    std::fill_n(factor_.data(), factor_.size(), 0.0);
  }

  /// Starts a stage from the one that was built last. A held stage repeats the previous move.
  void start_earlier(const Stages<>& stages, Index stage, bool is_held) {
    std::swap(factor_, later_);
    start_last(stages, stage);
    is_held_ = is_held;
    const ConstBlock transition = stages.transition(stage);
    for (Index i = 0, j = stages.moves(); j < stages.size(); ++i, ++j) {
      if (later_(j, j) > 0) {
        const Index rest = stages.size() - j - 1;
        std::copy_n(&transition(0, i), row_.size(), row_.data());
        add_column_product(row_, 1, transition.middle_cols(i + 1, rest),
                           ConstBlock(later_).block(j + 1, j, rest, 1));
        close(later_(j, j));
      }
    }
  }

  /// Reads the next squares as terms of another stage.
  void read_as(Index stage) { stage_ = stage; }

  /// A square is given by `add` for each entry of the trajectory in it, and then `close`.
  void add(Index at, double value) {
    if (value != 0) {
      stages_->fold(stage_, at, value, row_.data());
    }
  }

  [[gnu::noinline]] void close(double weight) {
    // A pivot below this would be divided by with few digits.
    constexpr double least_pivot = 1e-290;
    const Index size = row_.size();
    double* const row = row_.data();
    if (is_held_) {
      hold(*stages_, row);
    }
    for (Index j = 0; j < size && weight > 0; ++j) {
      const double first = row[j];
      double* const rest = &factor_(0, j);
      const double pivot = rest[j] + weight * first * first;
      if (first == 0 || pivot < least_pivot) {
        continue;
      }
      const double kept = rest[j] / pivot;
      const double taken = weight * first / pivot;
      rest[j] = pivot;
      weight *= kept;
      for (Index i = j + 1; i < size; ++i) {
        const double entry = row[i];
        row[i] = entry - first * rest[i];
        rest[i] = kept * rest[i] + taken * entry;
      }
    }
    std::fill_n(row, size, 0.0);
  }

  /// The second derivative in one entry of w alone.
  [[nodiscard]] double curvature(Index j) const {
    double sum = factor_(j, j);
    for (Index i = 0; i < j; ++i) {
      sum += factor_(i, i) * factor_(j, i) * factor_(j, i);
    }
    return sum;
  }

  /// Turns a row on w into one for a stage whose move is the previous one.
  static void hold(const Stages<>& stages, double* w) {
    for (Index j = 0; j < stages.moves(); ++j) {
      w[stages.moves() + stages.previous() + j] += std::exchange(w[j], 0);
    }
  }

  /// `rule` is the columns of v in a factor. This turns the gradient in w into the slope of the
  /// cost to go in s, and into the part of the move that `choose_move` starts from. Returns twice
  /// the gain of that move.
  static double eliminate_move(const ConstBlock& rule, double* w) {
    double gain = 0;
    for (Index j = 0; j < rule.cols; ++j) {
      const double slope = w[j];
      const double* const rest = &rule(0, j);
      for (Index i = j + 1; i < rule.rows; ++i) {
        w[i] -= slope * rest[i];
      }
      w[j] = rest[j] > 0 ? -slope / rest[j] : 0;
      gain += rest[j] > 0 || slope == 0 ? -slope * w[j] : infinity;
    }
    return gain;
  }

  /// Adds to that part of the move the feedback on s.
  static void choose_move(const ConstBlock& rule, double* w) {
    for (Index j = rule.cols - 1; j >= 0; --j) {
      const double* const rest = &rule(0, j);
      for (Index i = j + 1; i < rule.rows; ++i) {
        w[j] -= rest[i] * w[i];
      }
    }
  }

 private:
  Matrix factor_;
  Matrix later_;
  Vector row_;
  /// Valid from a start until the stage is built.
  const Stages<>* stages_ = nullptr;
  Index stage_ = 0;
  bool is_held_ = false;
};

}  // namespace kmpc::detail
