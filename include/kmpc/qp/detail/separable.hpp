#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/knapsack.hpp"
#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail::qp {

/// Minimises a cost with the diagonal of H exactly, over the bounds and some rows that share no
/// variable ("budgets").
template <class Real>
class SeparableSolver {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    arena.place(state.n, x_, is_taken_);
    arena.place(state.constraints, multipliers_, side_, is_listed_);
    arena.place(state.rows(), budgets_, other_rows_);
    knapsack_.lay_out(arena, state.rows() > 0 ? state.n : 0);
  }

  void forget() {
    budgets_.clear();
    other_rows_.clear();
  }

  /// Takes as budgets, in order, the rows that have a limit and overlap no earlier budget.
  [[gnu::noinline]] void choose_budgets(const State<Real>& state) {
    bool changed = false;
    for (Index k = state.first_row; k < state.constraints; ++k) {
      const bool listed = state.is_limited(k) && state.normals[k].size > 0;
      changed = changed || listed != is_listed_[k];
      is_listed_[k] = listed;
    }
    if (!changed) {
      return;
    }
    forget();
    is_taken_.set_zero();
    for (Index k = state.first_row; k < state.constraints; ++k) {
      if (!is_listed_[k]) {
        continue;
      }
      const Normal<Real> row = state.normals[k];
      bool overlaps = false;
      for (Index e = 0; e < row.size && !overlaps; ++e) {
        overlaps = row.values[e] != 0 && is_taken_[row.columns[e]];
      }
      (overlaps ? other_rows_ : budgets_).push_back(k);
      for (Index e = 0; e < row.size && !overlaps; ++e) {
        is_taken_[row.columns[e]] |= row.values[e] != 0;
      }
    }
  }

  const IndexList& budgets() const { return budgets_; }
  /// The rows that have a limit and a coefficient, and are no budgets.
  const IndexList& other_rows() const { return other_rows_; }

  /// Minimises sum(H_jj x_j^2 / 2 + linear_j x_j). Fails if there is no finite minimum. A budget
  /// that cannot be met is left violated.
  [[gnu::noinline]] bool solve(const State<Real>& state, const Column<Real>& linear) {
    minimise_within_bounds(state, linear);
    for (const Index k : budgets_) {
      const Normal<Real> row = state.normals[k];
      Real spent = row.times(x_.data());
      if (std::isnan(spent)) {
        // An infinite x may have met a zero coefficient.
        spent = 0;
        for (Index e = 0; e < row.size; ++e) {
          spent += row.values[e] != 0 ? row.values[e] * x_[row.columns[e]] : 0;
        }
      }
      side_[k] = spent > state.upper[k] ? 1 : spent < state.lower[k] ? -1 : 0;
      multipliers_[k] = side_[k] != 0 ? meet_budget(state, linear, k) : 0;
    }
    return is_finite(x_);
  }

  const Column<Real>& x() const { return x_; }
  /// Of the bounds and the budgets.
  const Column<Real>& side() const { return side_; }
  Real multiplier(Index budget) const { return multipliers_[budget]; }

 private:
  void minimise_within_bounds(const State<Real>& state, const Column<Real>& linear) {
    with_packs<Real>([slopes = linear.data(), diagonal = state.hessian.diagonal().data(),
                      curved = !state.hessian.is_zero(), lower = state.lower.data(),
                      upper = state.upper.data(), x = x_.data(), side = side_.data(),
                      count = state.first_row]<class P>(const P& zero) KMPC_QP_KERNEL {
      for (Index j = 0; j < count; j += P::size) {
        const P gain = -P::load(slopes + j);
        // A division by zero gives the infinity that is wanted, and so does the faster product.
        const P free = curved ? gain / P::load(diagonal + j) : gain * infinity;
        place(gain.if_equal(0, zero, free), lower + j, upper + j, side + j).store(x + j);
      }
    });
  }

  /// Moves the variables of row k so that it is at its limit. Returns its multiplier.
  Real meet_budget(const State<Real>& state, const Column<Real>& linear, Index k) {
    const Normal<Real> row = state.normals[k];
    const bool curved = !state.hessian.is_zero();
    const auto terms = knapsack_.terms();
    std::copy_n(row.values, row.size, terms.price);
    row.gather(state.lower.data(), terms.lower);
    row.gather(state.upper.data(), terms.upper);
    row.gather(linear.data(), terms.linear);
    if (curved) {
      row.gather(state.hessian.diagonal().data(), terms.curvature);
    }
    const Real multiplier =
        knapsack_.solve(row.size, curved, side_[k], state.limit(k, side_[k]), state.y[k]);
    if (row.is_run() && count_nonzeros(row.values, row.size) == row.size) {
      std::copy_n(knapsack_.x().data(), row.size, &x_[row.columns[0]]);
      std::copy_n(knapsack_.side().data(), row.size, &side_[row.columns[0]]);
      return multiplier;
    }
    for (Index e = 0; e < row.size; ++e) {
      if (row.values[e] != 0) {
        x_[row.columns[e]] = knapsack_.x()[e];
        side_[row.columns[e]] = knapsack_.side()[e];
      }
    }
    return multiplier;
  }

  Knapsack<Real> knapsack_;
  Column<Real> x_;
  Column<Real> multipliers_;
  Column<Real> side_;
  Column<bool> is_taken_;
  Column<bool> is_listed_;
  IndexList budgets_;
  IndexList other_rows_;
};

}  // namespace kmpc::detail::qp
