#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "kmpc/core/detail/product.hpp"
#include "kmpc/qp/active_set.hpp"

namespace kmpc::detail {

/// Minimises several quadratic costs in order of rank: each one among the minimisers of those
/// before it. Weights in their place would trade a little of the first for the others. After its
/// construction it allocates nothing.
template <class D = void>
class RankedQP {
 public:
  static constexpr Index ranks = 3;

  /// All costs but the last have no price, and read only the first `pinned` variables.
  RankedQP(Index variables, Index rows, Index pinned)
      : rows_(rows),
        pinned_(pinned),
        problem_{zeros(variables, variables),     filled(variables, 0),
                 filled(variables, -infinity),    filled(variables, infinity),
                 zeros(rows + pinned, variables), filled(rows + pinned, -infinity),
                 filled(rows + pinned, infinity)},
        solution_(filled(variables, 0)),
        multipliers_(solution_) {
    for (Rank& rank : ranks_) {
      rank.hessian = problem_.hessian;
      rank.rows = problem_.rows;
      rank.solver.setup(problem_);
    }
  }

  /// The caller writes the cost, the bounds and the leading rows.
  [[nodiscard]] QPProblem& problem() { return problem_; }
  /// That of the last cost that was minimised.
  [[nodiscard]] const Vector& solution() const { return solution_; }
  /// Those of the bounds there.
  [[nodiscard]] const Vector& multipliers() const { return multipliers_; }

  /// Forgets the costs so far.
  void start() {
    fill(Block(problem_.rows).middle_rows(rows_, pinned_), 0);
    std::fill_n(problem_.row_lower.data() + rows_, pinned_, -infinity);
    std::fill_n(problem_.row_upper.data() + rows_, pinned_, infinity);
  }

  /// Returns whether it found a minimum. Each rank keeps a warm start of its own.
  bool minimise(Index index) {
    Rank& rank = ranks_.begin()[index];
    if (is_same(rank.hessian, problem_.hessian) && is_same(rank.rows, problem_.rows)) {
      rank.solver.update(problem_);
    } else {
      rank.solver.update_matrices(problem_);
      rank.hessian = problem_.hessian;
      rank.rows = problem_.rows;
    }
    const QPResult& result = rank.solver.solve();
    if (result.status != QPStatus::optimal) {
      return false;
    }
    solution_ = result.x;
    multipliers_ = result.bound_multipliers;
    if (index + 1 < ranks) {
      pin();
    }
    return true;
  }

 private:
  struct Rank {
    ActiveSetQP<Late<double, D>> solver;
    /// Those that the solver has.
    Matrix hessian, rows;
  };

  static bool is_same(const Matrix& a, const Matrix& b) {
    return std::equal(a.data(), a.data() + a.size(), b.data());
  }

  /// All minimisers of such a cost share H x.
  void pin() {
    for (Index i = 0; i < pinned_; ++i) {
      if (const double curvature = problem_.hessian(i, i); curvature > 0) {
        const double* const column = &problem_.hessian(0, i);
        assign(Block(problem_.rows).row(rows_ + i).t(), ConstBlock(problem_.hessian).col(i),
               1 / curvature);
        problem_.row_lower[rows_ + i] = problem_.row_upper[rows_ + i] =
            dot(column, solution_.data(), pinned_) / curvature;
      }
    }
  }

  Index rows_;
  Index pinned_;
  QPProblem problem_;
  Vector solution_, multipliers_;
  std::array<Rank, ranks> ranks_;
};

}  // namespace kmpc::detail
