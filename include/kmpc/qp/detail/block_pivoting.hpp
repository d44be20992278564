#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/qp/detail/face.hpp"
#include "kmpc/qp/detail/separable.hpp"

namespace kmpc::detail::qp {

/// Changes any number of constraints in one iteration. It finds the minimum on a face, then takes
/// the next bounds and budgets from the separable problem that has the same gradient there: a
/// semismooth Newton method. With a diagonal H that is one step. If H is definite, any other row
/// is held once it is violated, and let go when its multiplier has the wrong sign.
template <class Real>
class BlockPivoting {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    separable_.lay_out(arena, state);
    face_.lay_out(arena, state);
    arena.place(state.n, slope_, linear_);
    arena.place(state.constraints, saved_side_, saved_y_);
  }

  /// Call these for a new problem, for new limits, and before a cold start.
  void reset(const State<Real>& state) {
    separable_.forget();
    face_.reset();
    forget();
    sort_rows(state);
  }
  void sort_rows(const State<Real>& state) { separable_.choose_budgets(state); }
  void forget() {
    rest_ = 0;
    interrupted_ = false;
  }

  bool has_other_rows() const { return separable_.other_rows().size() > 0; }
  /// Whether the last candidate came from the inverse.
  bool used_inverse() const { return face_.used_inverse(); }

  /// Returns whether it reached a candidate. Either way the state holds an active set for another
  /// method to start from. `inverse` may be null. The other rows are pivoted only `with_rows`.
  [[gnu::noinline]] bool solve(State<Real>& state, InverseHessian<Real>* inverse, bool warm,
                               bool with_rows) {
    // Below this size, single pivots cost less than a relaxation that may be wasted.
    constexpr Index least_size = 32;
    if (has_other_rows() && state.n < least_size) {
      return false;
    }
    face_.forget();
    rest_ = std::max(rest_ - 1, 0);
    if (warm) {
      release_stale_sides(state);
    }
    bool needs_rows = false;
    for (const Index k : separable_.other_rows()) {
      needs_rows = needs_rows || state.side[k] != 0 || state.is_equality(k);
    }
    if (!needs_rows) {
      if (!solve_relaxation(state, inverse, warm)) {
        return false;
      }
      for (const Index k : separable_.other_rows()) {
        needs_rows = needs_rows || violated_side(state, k) != 0;
      }
    }
    return !needs_rows || (with_rows && state.hessian.is_definite() && rest_ == 0 &&
                           solve_with_rows(state, inverse));
  }

 private:
  /// Leaves out the other rows.
  bool solve_relaxation(State<Real>& state, InverseHessian<Real>* inverse, bool warm) {
    if (state.hessian.is_diagonal()) {
      return state.effort.spend() && solve_diagonal(state);
    }
    if (!warm && !state.hessian.is_definite()) {
      find_slope(state);
      if (pivot(state) < 0) {
        return false;
      }
    }
    return iterate(state, inverse, false);
  }

  /// A stall leaves a poor active set, so the first one is then restored.
  bool solve_with_rows(State<Real>& state, InverseHessian<Real>* inverse) {
    saved_side_.copy_from(state.side);
    saved_y_.copy_from(state.y);
    bool from_relaxation = true;
    for (const Index k : separable_.other_rows()) {
      from_relaxation = from_relaxation && state.side[k] == 0 && !state.is_equality(k);
    }
    for (const Index k : separable_.other_rows()) {
      if (state.side[k] == 0) {
        state.side[k] = state.is_equality(k) ? 1 : from_relaxation ? violated_side(state, k) : 0;
      }
    }
    if (iterate(state, inverse, true)) {
      return true;
    }
    if (!state.effort.exhausted()) {
      // The next problems are like this one, and single pivots keep their factors between solves.
      constexpr int solves_of_rest = 16;
      rest_ = solves_of_rest;
      state.side.copy_from(saved_side_);
      state.y.copy_from(saved_y_);
    }
    return false;
  }

  /// The method can cycle, so it gives up once the number of changes stops falling.
  [[gnu::noinline]] bool iterate(State<Real>& state, InverseHessian<Real>* inverse,
                                 bool with_rows) {
    constexpr int patience = 3;
    if (!std::exchange(interrupted_, false)) {
      fewest_changes_ = state.constraints + 1;
      stalls_ = 0;
    }
    while (stalls_ <= patience && state.effort.spend() && face_.solve(state, inverse, slope_)) {
      if (!with_rows && is_interior(state)) {
        return !is_adrift(state);
      }
      face_.find_slope(state, slope_);
      const Index row_changes = with_rows ? pivot_other_rows(state) : 0;
      const Index changes = pivot(state);
      if (changes < 0 || changes + row_changes == 0) {
        return changes == 0 && !is_adrift(state) && finish(state);
      }
      stalls_ = changes + row_changes < fewest_changes_ ? 0 : stalls_ + 1;
      fewest_changes_ = std::min(fewest_changes_, changes + row_changes);
    }
    interrupted_ = state.effort.exhausted();
    state.y.set_zero();
    return false;
  }

  bool solve_diagonal(State<Real>& state) {
    if (!separable_.solve(state, state.gradient)) {
      return false;
    }
    state.x.copy_from(separable_.x());
    state.y.set_zero();
    std::copy_n(separable_.side().data(), state.n, state.side.data());
    for (const Index k : separable_.budgets()) {
      state.side[k] = separable_.side()[k];
      state.y[k] = separable_.multiplier(k);
    }
    find_slope(state);
    return !is_adrift(state) && finish(state);
  }

  void release_stale_sides(State<Real>& state) const {
    // The bounds of a separable problem are chosen afresh.
    const bool separable = state.hessian.is_diagonal() && !has_other_rows();
    for (Index k = separable ? state.first_row : 0; k < state.constraints; ++k) {
      if (state.side[k] != 0 && !std::isfinite(state.limit(k, state.side[k]))) {
        state.side[k] = 0;
      }
    }
  }

  void find_slope(const State<Real>& state) {
    state.hessian.multiply(state.x, slope_, state.gradient.data());
  }

  /// Whether x is the unconstrained minimum and breaks no bound or budget.
  bool is_interior(const State<Real>& state) const {
    bool inside = face_.holds_nothing() && state.meets_bounds();
    for (const Index k : separable_.budgets()) {
      inside = inside && state.violation(k, state.normals[k].times(state.x.data())) <= 0;
    }
    return inside;
  }

  /// The limit of row k that x breaks by more than rounding, if any.
  [[gnu::noinline]] static Real violated_side(const State<Real>& state, Index k) {
    constexpr double rounding = 1e-13;
    const Normal<Real> row = state.normals[k];
    const Real value = row.times(state.x.data());
    const Real violation = state.violation(k, value);
    if (violation <= 0 || violation <= rounding * row.magnitude_times(state.x.data())) {
      return 0;
    }
    return value > state.upper[k] ? 1 : -1;
  }

  /// Adds the other rows' forces to the slope. Returns the number of changes.
  Index pivot_other_rows(State<Real>& state) {
    Index changes = 0;
    for (const Index k : separable_.other_rows()) {
      const Real before = state.side[k];
      if (before == 0) {
        state.side[k] = violated_side(state, k);
      } else {
        state.normals[k].add_to(state.y[k], slope_.data());
        state.side[k] = before * state.y[k] < 0 && !state.is_equality(k) ? 0 : before;
      }
      changes += state.side[k] != before ? 1 : 0;
    }
    return changes;
  }

  /// Moves to the next bounds and budgets. Returns the number of changes, or -1 if there is no
  /// move.
  [[gnu::noinline]] Index pivot(State<Real>& state) {
    with_packs<Real>([linear = linear_.data(), slope = slope_.data(), x = state.x.data(),
                      diagonal = state.hessian.diagonal().data(),
                      count = state.first_row]<class P>(const P&) KMPC_QP_KERNEL {
      for (Index j = 0; j < count; j += P::size) {
        (P::load(slope + j) - P::load(diagonal + j) * P::load(x + j)).store(linear + j);
      }
    });
    if (!separable_.solve(state, linear_)) {
      return -1;
    }
    Column<Real>& next_side = linear_;
    const Move move = compare_with_separable(state, next_side);
    // At a degenerate solution the sides could flicker for ever while x stands still.
    bool still = move.step <= 1e-14 * move.size;
    for (const Index k : separable_.budgets()) {
      still = still && (state.side[k] == separable_.side()[k] || state.is_equality(k));
    }
    if (still) {
      return 0;
    }
    std::copy_n(next_side.data(), state.n, state.side.data());
    Real changes = move.changes;
    for (const Index k : separable_.budgets()) {
      const Real before = state.side[k];
      state.side[k] = choose_side<Pack<Real, 1>>(&before, &separable_.side()[k], &state.lower[k],
                                                 &state.upper[k])
                          .lanes;
      changes += std::abs(state.side[k] - before);
    }
    return static_cast<Index>(changes);
  }

  /// A jump from one limit to the other usually overshoots, so it stops at neither.
  template <class P>
  [[gnu::always_inline]] static P choose_side(const Real* side, const Real* wanted,
                                              const Real* lower, const Real* upper) {
    const P after_jump = P::load(lower).if_equal(P::load(upper), P::load(side), P{});
    return (P::load(side) * P::load(wanted)).if_below(0, after_jump, P::load(wanted));
  }

  /// From x to the separable solution: how many bounds change, the scaled step, and the size of x.
  struct Move {
    Real changes, step, size;
  };

  Move compare_with_separable(const State<Real>& state, Column<Real>& next_side) const {
    return with_packs<Real>([x = state.x.data(), next_x = separable_.x().data(),
                             side = state.side.data(), wanted = separable_.side().data(),
                             next = next_side.data(), lower = state.lower.data(),
                             upper = state.upper.data(), scale = state.scale.data(),
                             count = state.first_row]<class P>(const P& zero) KMPC_QP_KERNEL {
      P changes = zero;
      P step = zero;
      P size = zero;
      for (Index j = 0; j < count; j += P::size) {
        const P chosen = choose_side<P>(side + j, wanted + j, lower + j, upper + j);
        chosen.store(next + j);
        changes = changes + (chosen - P::load(side + j)).abs();
        const P weight = (zero + 1) / P::load(scale + j);
        step = step.max((P::load(next_x + j) - P::load(x + j)).abs() * weight);
        size = size.max(P::load(x + j).abs() * weight);
      }
      return Move{changes.sum(), step.largest(), size.largest()};
    });
  }

  /// Whether x has slid so far along a flat direction, to a huge limit, that its cost is lost in
  /// rounding. The general method stays near the origin.
  static bool is_adrift(const State<Real>& state) {
    if (state.hessian.is_definite()) {
      return false;
    }
    const Real reach = state.hessian.reach(state.x);
    const Real terms = magnitude_dot(state.gradient.data(), state.x.data(), state.first_row);
    return reach * reach + terms >
           1e6 * std::abs(dot(state.gradient.data(), state.x.data(), state.first_row));
  }

  /// Gives the held bounds the multipliers that balance the slope, where their signs allow.
  [[gnu::noinline]] bool finish(State<Real>& state) {
    for (const Index k : separable_.budgets()) {
      state.y[k] = state.side[k] * state.y[k] > 0 || state.is_equality(k) ? state.y[k] : 0;
      state.normals[k].add_to(state.y[k], slope_.data());
    }
    with_packs<Real>([slope = slope_.data(), x = state.x.data(), y = state.y.data(),
                      side = state.side.data(), lower = state.lower.data(),
                      upper = state.upper.data(),
                      count = state.first_row]<class P>(const P& zero) KMPC_QP_KERNEL {
      for (Index j = 0; j < count; j += P::size) {
        const P low = P::load(lower + j);
        const P high = P::load(upper + j);
        const P force = zero - P::load(slope + j);
        P::load(x + j).max(low).min(high).store(x + j);
        const P pressure = low.if_equal(high, force.abs(), force * P::load(side + j));
        pressure.if_above(0, force, zero).store(y + j);
      }
    });
    return is_finite(slope_);
  }

  SeparableSolver<Real> separable_;
  FaceSolver<Real> face_;
  Column<Real> slope_;  // Hx + g, and the forces of the other rows
  Column<Real> linear_;
  Column<Real> saved_side_;
  Column<Real> saved_y_;
  Index fewest_changes_ = 0;
  int stalls_ = 0;
  /// For this many more solves, the other rows are left to single pivots.
  int rest_ = 0;
  /// Whether a limit on effort stopped the last iteration, so that its count of stalls goes on.
  bool interrupted_ = false;
};

}  // namespace kmpc::detail::qp
