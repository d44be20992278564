#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/inverse.hpp"

namespace kmpc::detail::qp {

/// The dual active-set method in the range space of the held constraints. It reads only G, and
/// updates a Cholesky factor of their block of it, so an iteration costs little while they are few.
/// That squares their condition number, so whatever is doubtful is left to the general method.
template <class Real>
class RangeMethod {
 public:
  void lay_out(Arena& arena, const State<Real>& state, const InverseHessian<Real>& inverse) {
    const bool used = inverse.has_room_for_rows(state);
    const Index most = used ? state.n + 1 : 0;
    arena.place(used ? state.constraints : 0, minimum_, values_, is_member_);
    arena.place(most, reciprocal_, shares_, forces_, cosines_, sines_, members_);
    arena.place_matrix(most * (most + 1) / 2, factor_);
  }

  void forget() {
    members_.clear();
    removals_ = 0;
  }

  /// Returns whether it reached a candidate. Either way the state holds an active set, and
  /// multipliers of the right signs.
  [[gnu::noinline]] bool solve(State<Real>& state, InverseHessian<Real>& inverse, bool holds_any) {
    inverse.minimise(state, minimum_);
    if ((holds_any || state.has_closed_limits) && !adopt_sides(state, inverse)) {
      return false;
    }
    // Without rounding errors a constraint seldom enters twice.
    constexpr Index most_entries = 3;
    bool solved = false;
    for (Index round = 0; round < most_entries * state.constraints; ++round) {
      for (Index p = 0; p < size(); ++p) {
        forces_[p] = -state.y[members_[p]];
      }
      inverse.push(minimum_, members_, forces_, values_);
      if (!state.effort.spend()) {
        break;
      }
      const Index k = most_violated(state, inverse);
      solved = k < 0;
      if (solved || !enforce(state, inverse, k)) {
        break;
      }
    }
    for (Index j = 0; j < state.n; ++j) {
      state.x[j] = state.side[j] != 0 ? state.limit(j, state.side[j])
                                      : clip(values_[j], state.lower[j], state.upper[j]);
    }
    return solved;
  }

 private:
  /// A normal is dependent if the square of its part outside the members' span is below this share.
  static constexpr double dependent = 1e-10;
  /// Each removal adds a rounding error to the factor.
  static constexpr Index most_removals = 200;

  Index size() const { return members_.size(); }
  /// The factor is stored row by row.
  Real* row(Index p) { return factor_.data() + p * (p + 1) / 2; }

  /// Makes the members those of `state.side`, and lets go of any whose multiplier is then wrong.
  /// Fails if the time is up.
  bool adopt_sides(State<Real>& state, const InverseHessian<Real>& inverse) {
    if (removals_ > most_removals) {
      forget();
    }
    state.y.set_zero();
    is_member_.set_zero();
    for (Index p = size() - 1; p >= 0; --p) {
      const Index k = members_[p];
      is_member_[k] = state.side[k] != 0 && std::isfinite(state.limit(k, state.side[k]));
      if (!is_member_[k]) {
        release(state, p);
        if (state.effort.is_overdue()) {
          return false;
        }
      }
    }
    for (Index k = 0; k < state.constraints; ++k) {
      if (is_member_[k] || (state.side[k] == 0 && !state.is_equality(k))) {
        continue;
      }
      const Real side = state.side[k] != 0 ? state.side[k] : 1;
      const Real outside = std::isfinite(state.limit(k, side)) ? split(inverse, k) : 0;
      state.side[k] = outside > 0 && size() < state.n ? side : 0;
      if (state.side[k] != 0) {
        add(k, outside);
        if (state.effort.is_overdue()) {
          return false;
        }
      }
    }
    for (Index before = -1; size() != before;) {
      before = size();
      for (Index p = 0; p < size(); ++p) {
        const Index k = members_[p];
        shares_[p] = minimum_[k] - state.limit(k, state.side[k]);
      }
      forward(shares_.data());
      backward(shares_.data());
      for (Index p = size() - 1; p >= 0; --p) {
        const Index k = members_[p];
        state.y[k] = shares_[p];
        if (state.side[k] * state.y[k] < 0 && !state.is_equality(k)) {
          release(state, p);
          if (state.effort.is_overdue()) {
            return false;
          }
        }
      }
    }
    return true;
  }

  /// The constraint that x is farthest from in the metric of H, or -1 if it meets them all.
  Index most_violated(const State<Real>& state, const InverseHessian<Real>& inverse) {
    return with_packs<Real>(
        [values = values_.data(), minimum = minimum_.data(), lower = state.lower.data(),
         upper = state.upper.data(), side = state.side.data(), weights = inverse.weights().data(),
         count = padded(state.constraints)]<class P>(const P& zero) KMPC_QP_KERNEL {
          // The values are computed from the minimum, and so share its rounding error.
          constexpr double noise = 1e-14;
          P most = zero;
          P chosen = zero;
          P index = P::lane_numbers();
          for (Index k = 0; k < count; k += P::size) {
            const P value = P::load(values + k);
            P violation = (P::load(lower + k) - value).max(value - P::load(upper + k));
            violation.subtract(P::load(minimum + k).abs(), noise);
            const P score = P::load(side + k).if_equal(0, violation * P::load(weights + k), zero);
            chosen = most.if_below(score, index, chosen);
            index = index + Real{P::size};
            most = most.max(score);
          }
          const Real farthest = most.largest();
          return farthest > 0
                     ? static_cast<Index>((most - farthest).if_below(0, zero, chosen).largest())
                     : -1;
        });
  }

  /// Raises the multiplier of constraint k until it is met. Fails if the members rule that out, or
  /// if the time is up.
  bool enforce(State<Real>& state, const InverseHessian<Real>& inverse, Index k) {
    const Real sign = values_[k] > state.upper[k] ? 1 : -1;
    Real violation = state.violation(k, values_[k]);
    while (true) {
      const Real rate = std::max<Real>(split(inverse, k), 0);
      const Real* part = row(size());
      for (Index p = 0; p < size(); ++p) {
        shares_[p] = sign * part[p];
      }
      backward(shares_.data());
      Real step = rate > 0 && size() < state.n ? violation / rate : infinity;
      Index block = -1;
      for (Index p = 0; p < size(); ++p) {
        const Index member = members_[p];
        const Real fall = state.side[member] * shares_[p];
        if (fall > 0 && std::abs(state.y[member]) < step * fall && !state.is_equality(member) &&
            fall * inverse.weights()[k] > dependent * inverse.weights()[member]) {
          step = std::abs(state.y[member]) / fall;
          block = p;
        }
      }
      if (!(step < infinity)) {
        state.y[k] = 0;
        return false;
      }
      for (Index p = 0; p < size(); ++p) {
        const Index member = members_[p];
        const Real next = state.y[member] - step * shares_[p];
        state.y[member] = state.side[member] * next > 0 || state.is_equality(member) ? next : 0;
      }
      state.y[k] += sign * step;
      if (block < 0) {
        add(k, rate);
        state.side[k] = sign;
        return true;
      }
      violation = std::max<Real>(violation - step * rate, 0);
      release(state, block);
      if (state.effort.is_overdue()) {
        state.side[k] = sign;  // The next solve adopts it.
        return false;
      }
    }
  }

  /// Writes the factor's row for constraint k. Returns the square of its pivot, or zero if the
  /// constraint depends on the members.
  Real split(const InverseHessian<Real>& inverse, Index k) {
    const Real* responses = inverse.column(k);
    Real* part = row(size());
    for (Index p = 0; p < size(); ++p) {
      part[p] = responses[members_[p]];
    }
    forward(part);
    const Real outside = responses[k] - dot(part, part, size());
    return outside > dependent * responses[k] ? outside : 0;
  }

  /// Adds the constraint that was split.
  void add(Index k, Real outside) {
    row(size())[size()] = std::sqrt(outside);
    reciprocal_[size()] = 1 / row(size())[size()];
    members_.push_back(k);
  }

  /// Moves the later rows up, and rotates away the entries that this leaves above the diagonal.
  [[gnu::noinline]] void release(State<Real>& state, Index position) {
    state.side[members_[position]] = state.y[members_[position]] = 0;
    for (Index p = position; p + 1 < size(); ++p) {
      const Real* source = row(p + 1);
      Real* target = row(p);
      std::copy_n(source, position, target);
      Real carried = source[position];
      for (Index c = position; c < p; ++c) {
        target[c] = cosines_[c] * carried + sines_[c] * source[c + 1];
        carried = cosines_[c] * source[c + 1] - sines_[c] * carried;
      }
      target[p] = std::sqrt(carried * carried + source[p + 1] * source[p + 1]);
      reciprocal_[p] = 1 / target[p];
      cosines_[p] = carried * reciprocal_[p];
      sines_[p] = source[p + 1] * reciprocal_[p];
      members_[p] = members_[p + 1];
    }
    members_.pop_back();
    ++removals_;
  }

  [[gnu::noinline]] void forward(Real* b) {
    for (Index p = 0; p < size(); ++p) {
      b[p] = (b[p] - dot(row(p), b, p)) * reciprocal_[p];
    }
  }

  [[gnu::noinline]] void backward(Real* b) {
    for (Index p = size() - 1; p >= 0; --p) {
      b[p] *= reciprocal_[p];
      add_scaled(-b[p], row(p), b, p);
    }
  }

  Column<Real> minimum_;
  Column<Real> values_;

  Column<bool> is_member_;
  Column<Real> factor_;
  Column<Real> reciprocal_;
  Column<Real> shares_;
  Column<Real> forces_;
  Column<Real> cosines_;
  Column<Real> sines_;
  IndexList members_;
  Index removals_ = 0;
};

}  // namespace kmpc::detail::qp
