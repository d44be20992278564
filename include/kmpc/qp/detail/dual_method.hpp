#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/determinacy.hpp"
#include "kmpc/qp/detail/verifier.hpp"
#include "kmpc/qp/detail/working_set.hpp"

namespace kmpc::detail::qp {

/// The term sum(weights (x - centre)^2) / 2 that makes a cost strictly convex.
template <class Real>
struct ProximalTerm {
  Column<Real> weights;
  Column<Real> centre;
  bool enabled = false;
};

/// The dual active-set method of Goldfarb and Idnani, for a strictly convex cost. It keeps the
/// multipliers' signs right and takes in one violated constraint after another. Each raises the
/// dual objective, so degenerate vertices do not make it cycle.
template <class Real>
class DualMethod {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    set_.lay_out(arena, state.n);
    arena.place(state.n, step_, multiplier_step_);
    arena.place(state.constraints, activity_, excused_, entries_, is_member_);
  }

  /// The next solve factors again, because the metric has changed.
  void invalidate() {
    factored_ = false;
    set_.forget();
  }

  /// Starts from `state.side` and `state.y`. `optimal` is a claim for the caller to verify;
  /// `infeasible` is proven by `state.y`.
  QPStatus solve(State<Real>& state, const ProximalTerm<Real>& term, Verifier<Real>& verifier) {
    if (!adopt_sides(state, term)) {
      return state.effort.exhausted() ? state.effort.limit() : QPStatus::numerical_failure;
    }
    excused_.set_zero();
    entries_.set_zero();
    settle(state, term, 1);
    Real peak = 0;
    while (state.effort.spend()) {
      const Real size = state.scaled_size(state.x);
      if (!std::isfinite(size) || !is_finite(state.x)) {
        return QPStatus::numerical_failure;
      }
      reach_ = std::max(reach_, size);
      peak = std::max(peak, reach_);
      const Index k = most_violated(state, std::max<Real>(size, vanished * peak));
      if (k >= 0 && entries_[k] > cycling_entries) {
        return QPStatus::numerical_failure;
      }
      // A small violation may be only the error that x gathered on its way here.
      const bool doubtful =
          k < 0 || state.violation(k, activity_[k]) < 1e-10 * reach_ * state.scale[k];
      if (doubtful && !accurate_) {
        settle(state, term, most_passes);
      } else if (k < 0) {
        return QPStatus::optimal;
      } else if (!enforce(state, k) && !state.effort.exhausted()) {
        if (proves_infeasible(state, k, verifier)) {
          return QPStatus::infeasible;
        }
        state.y[k] = 0;
        const bool was_accurate = accurate_;
        settle(state, term, most_passes);
        if (was_accurate || entries_[k] > most_entries) {
          excuse(state, k);
        }
      }
    }
    return state.effort.limit();
  }

  /// After `optimal`: whether rounding the data leaves x where it is.
  bool determines_x(State<Real>& state) {
    return is_determined(state, set_, step_, multiplier_step_);
  }

 private:
  static constexpr int most_passes = 4;
  /// A constraint that comes back this often is chasing rounding errors, if its violation is
  /// tolerable or if only refinement would release it.
  static constexpr int most_entries = 4;
  /// One that comes back this often is in a cycle, which only another metric can break.
  static constexpr int cycling_entries = 50;
  /// At the apex of a cone each refinement shrinks x. At this share of its peak it is zero.
  static constexpr double vanished = 1e-40;
  /// Parts of a split normal: below the first they are checked, below the second they are zero.
  static constexpr double suspect = 1e-8;
  static constexpr double negligible = 1e-14;

  struct Block {
    Index position = -1;
    Real step = infinity;
  };

  /// Makes the working set agree with `state.side`, leaving out what is infinite or dependent.
  /// Fails if the metric is singular, or if the time is up.
  bool adopt_sides(State<Real>& state, const ProximalTerm<Real>& term) {
    Index missing = 0;
    for (Index k = 0; k < state.constraints; ++k) {
      if (state.side[k] != 0 && !std::isfinite(state.limit(k, state.side[k]))) {
        state.side[k] = 0;
      }
      if (state.side[k] * state.y[k] <= 0 && (state.side[k] == 0 || !state.is_equality(k))) {
        state.y[k] = 0;
      }
      missing += state.side[k] != 0 ? 1 : 0;
    }
    for (Index p = 0; factored_ && p < set_.size(); ++p) {
      missing -= state.side[set_[p]] != 0 ? 1 : 0;
    }
    // An iteration that was cut off leaves one missing.
    if (factored_ && adopted_ == state.constraints && missing > 0) {
      factored_ = missing == 1;
      adopted_ = 0;
    }
    if (!factored_ || set_.updates() >= 1000 + 20 * state.n) {
      factored_ = set_.factor(state, term.enabled ? &term.weights : nullptr);
      adopted_ = 0;
    }
    for (Index p = set_.size() - 1; factored_ && p >= 0; --p) {
      if (state.side[set_[p]] == 0) {
        set_.remove(p);
        if (state.effort.is_overdue()) {
          return false;
        }
      }
    }
    return factored_ && (adopted_ == state.constraints || add_missing(state));
  }

  bool add_missing(State<Real>& state) {
    is_member_.set_zero();
    for (Index p = 0; p < set_.size(); ++p) {
      is_member_[set_[p]] = true;
    }
    while (adopted_ < state.constraints) {
      const Index k = adopted_++;
      if (is_member_[k] || (state.side[k] == 0 && (k < state.n || !state.is_equality(k)))) {
        continue;
      }
      set_.split(state.normals[k]);
      if (set_.independence() > (state.y[k] != 0 ? 100 * negligible : suspect)) {
        set_.move();
        set_.add(k);
        state.side[k] = state.side[k] != 0 ? state.side[k] : 1;
      } else {
        state.side[k] = 0;
        state.y[k] = 0;
      }
      if (state.effort.is_overdue()) {
        return false;
      }
    }
    return true;
  }

  /// Once the time is up, the factors are left for the next solve to mend.
  void release(State<Real>& state, Index position) {
    state.side[set_[position]] = 0;
    state.y[set_[position]] = 0;
    if (!state.effort.is_overdue()) {
      set_.remove(position);
    }
  }

  /// The Newton step to the minimum with every member at its limit, from fresh residuals.
  void find_newton_step(const State<Real>& state, const ProximalTerm<Real>& term) {
    state.hessian.multiply(state.x, step_, state.gradient.data());
    const Real rounding = 0.01 * state.hessian.reach(state.x);
    Real largest = 0;
    for (Index j = 0; j < state.n; ++j) {
      if (state.side[j] == 0) {
        const Real terms =
            std::abs(step_[j]) + std::abs(state.gradient[j]) + rounding * state.hessian.root()[j];
        largest = std::max(largest, terms * state.scale[j]);
      }
      step_[j] += term.enabled ? term.weights[j] * (state.x[j] - term.centre[j]) : 0;
    }
    multiplier_noise_ = 1e-13 * largest;
    for (Index p = 0; p < set_.size(); ++p) {
      const Index k = set_[p];
      const Normal<Real> normal = state.normals[k];
      normal.add_to(state.y[k], step_.data());
      multiplier_step_[p] = state.limit(k, state.side[k]) - normal.times(state.x.data());
    }
    set_.solve(step_, multiplier_step_);
  }

  /// Moves to the minimum over the working set, releasing members whose multipliers would change
  /// sign on the way. Passes after the first are iterative refinement.
  void settle(State<Real>& state, const ProximalTerm<Real>& term, int passes) {
    accurate_ = passes > 1;
    while (passes > 0) {
      find_newton_step(state, term);
      add_scaled(Real{1}, step_.data(), state.x.data(), state.first_row);
      Real fraction = 1;
      for (Index p = 0; p < set_.size(); ++p) {
        fraction = std::min(fraction, fraction_to_zero(state, p));
      }
      for (Index p = set_.size() - 1; p >= 0; --p) {
        const Index k = set_[p];
        if (fraction < 1 && fraction_to_zero(state, p) <= fraction) {
          release(state, p);
          continue;
        }
        advance_multiplier(state, k, fraction * multiplier_step_[p]);
        if (k < state.n) {
          state.x[k] = state.limit(k, state.side[k]);
        }
      }
      reach_ = state.scaled_size(state.x);
      const Real moved = state.scaled_size(step_);
      if (!(fraction < 1)) {
        const bool settled = moved <= 1e-11 * reach_;
        accurate_ = accurate_ || settled;
        passes = settled ? 0 : passes - 1;
      }
      reach_ = std::max(reach_, moved);
      if (passes > 0 && state.effort.is_overdue()) {
        return;
      }
    }
  }

  /// How much of the Newton step a member's multiplier can take before its sign is wrong.
  Real fraction_to_zero(const State<Real>& state, Index position) const {
    const Index k = set_[position];
    const Real end = state.side[k] * (state.y[k] + multiplier_step_[position]);
    if (state.is_equality(k) || entries_[k] > most_entries ||
        !(end * state.scale[k] < -multiplier_noise_)) {
      return 1;
    }
    return std::min<Real>(std::abs(state.y[k] / multiplier_step_[position]), 1 - epsilon);
  }

  static void advance_multiplier(State<Real>& state, Index k, Real change) {
    state.y[k] += change;
    if (state.side[k] * state.y[k] < 0 && !state.is_equality(k)) {
      state.y[k] = 0;
    }
  }

  /// The constraint that x is farthest from, or -1 if it meets them all.
  Index most_violated(const State<Real>& state, Real size) {
    state.normals.multiply(state.x, activity_);
    const Real aim = 0.01 * state.options.feasibility_tolerance;
    const Real scaled_aim = std::min<Real>(aim * zero_share, 1e-12) * size;
    Index worst = -1;
    Real farthest = 0;
    for (Index k = 0; k < state.constraints; ++k) {
      const Real violation = state.violation(k, activity_[k]);
      if (violation <= farthest * state.scale[k] || state.side[k] != 0 ||
          violation <= excused_[k] ||
          (violation <= std::min(aim, scaled_aim * state.scale[k]) && state.normals[k].size > 0) ||
          violation <= 2 * epsilon * state.normals[k].magnitude_times(state.x.data()) ||
          (entries_[k] > most_entries && violation <= state.tolerance(k) / 2)) {
        continue;
      }
      worst = k;
      farthest = violation / state.scale[k];
    }
    return worst;
  }

  void excuse(const State<Real>& state, Index k) {
    excused_[k] = 2 * state.violation(k, state.normals[k].times(state.x.data()));
  }

  /// The member whose multiplier first reaches zero as that of the split constraint grows.
  Block first_block(const State<Real>& state, Real sign) const {
    Block block;
    for (Index p = 0; p < set_.size(); ++p) {
      const Index k = set_[p];
      const Real rate = sign * state.side[k] * set_.share(p);
      if (rate > 0 && std::abs(state.y[k]) < block.step * rate && !state.is_equality(k) &&
          set_.relative_share(p) > negligible) {
        block = {p, std::abs(state.y[k]) / rate};
      }
    }
    return block;
  }

  /// Raises the multiplier of constraint k until it is met. Fails if the members rule that out, or
  /// if the time is up.
  bool enforce(State<Real>& state, Index k) {
    const Normal<Real> normal = state.normals[k];
    const Real sign = activity_[k] > state.upper[k] ? 1 : -1;
    Real violation = state.violation(k, activity_[k]);
    // Removing a rounding error along a nearly dependent normal would throw x far away.
    const Real least_independence =
        violation < 1e-11 * reach_ * state.scale[k] ? 1e-11 : negligible;
    ++entries_[k];
    while (true) {
      set_.split(normal);
      Block block = first_block(state, sign);
      if (set_.independence() < suspect &&
          (set_.independence() > negligible || block.position < 0 ||
           set_.relative_share(block.position) < suspect)) {
        set_.refine_split(state, normal);
        block = first_block(state, sign);
      }
      const bool independent = set_.independence() > least_independence;
      if (!independent && block.position < 0) {
        return false;
      }
      accurate_ = false;
      const Real full_step = independent ? violation / set_.rate() : infinity;
      const Real step = std::min(full_step, block.step);
      for (Index p = 0; p < set_.size(); ++p) {
        advance_multiplier(state, set_[p], -sign * step * set_.share(p));
      }
      state.y[k] += sign * step;
      if (independent) {
        add_scaled(-sign * step, set_.move().data(), state.x.data(), state.first_row);
        violation = std::max<Real>(violation - step * set_.rate(), 0);
      }
      if (independent && !(block.step < full_step)) {
        set_.add(k);
        state.side[k] = sign;
        return true;
      }
      release(state, block.position);
      if (state.effort.exhausted()) {
        state.side[k] = sign;  // The next solve adopts it.
        return false;
      }
    }
  }

  /// After `enforce` has failed, the split of constraint k is the candidate proof.
  bool proves_infeasible(State<Real>& state, Index k, Verifier<Real>& verifier) {
    const Real sign = activity_[k] > state.upper[k] ? 1 : -1;
    Column<Real>& proof = activity_;
    // Tiny shares may be rounding errors, which would spoil the proof.
    for (const double least : {negligible, 1e-11, suspect}) {
      proof.set_zero();
      proof[k] = sign;
      Real gap = -sign * state.limit(k, sign);
      for (Index p = 0; p < set_.size(); ++p) {
        if (const Index member = set_[p]; set_.relative_share(p) > least) {
          proof[member] = -sign * set_.share(p);
          gap -= proof[member] * state.limit(member, state.side[member]);
        }
      }
      if (gap > state.tolerance(k) && verifier.proves_infeasible(state, proof)) {
        state.y.copy_from(proof);
        return true;
      }
    }
    return false;
  }

  WorkingSet<Real> set_;
  Column<Real> step_;
  Column<Real> multiplier_step_;
  Column<Real> activity_;
  /// Violations that could be neither removed nor proven unavoidable.
  Column<Real> excused_;
  Column<int> entries_;
  Column<bool> is_member_;
  /// The largest scaled x since it was last settled, which its error is proportional to.
  Real reach_ = 0;
  /// A scaled multiplier this small has no meaningful sign.
  Real multiplier_noise_ = 0;
  /// The constraints before this one are members if they should be.
  Index adopted_ = 0;
  bool accurate_ = false;
  bool factored_ = false;
};

}  // namespace kmpc::detail::qp
