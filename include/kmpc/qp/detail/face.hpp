#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/qp/detail/inverse.hpp"

namespace kmpc::detail::qp {

/// Finds the minimum on a face, where the constraints of `state.side` are at their limits. It
/// factors H on the free variables, or G on the held constraints if that costs less.
template <class Real>
class FaceSolver {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    const Index most_rows = std::min(state.n, state.rows());
    arena.place(state.n, step_, work_, free_);
    arena.place(state.constraints, minimum_, held_, factored_);
    arena.place(most_rows, prices_);
    arena.place_matrix(state.first_row * padded(most_rows), images_);
    held_factor_.lay_out(arena, state.n);
  }

  /// Call these for a new problem, and when the gradient may have changed.
  void reset() { factored_.clear(); }
  void forget() { knows_minimum_ = used_inverse_ = false; }

  /// Sets x and the multipliers of the rows. Fails if they are not unique, or if the time is up.
  /// `inverse` may be null.
  [[gnu::noinline]] bool solve(State<Real>& state, InverseHessian<Real>* inverse,
                               Column<Real>& slope) {
    list_constraints(state);
    if (held_.size() > state.n) {
      return false;
    }
    used_inverse_ = inverse && suits(state, *inverse) && solve_for_held(state, *inverse);
    return used_inverse_ || (!state.effort.exhausted() && solve_for_free(state, slope));
  }

  bool holds_nothing() const { return held_.size() == 0; }
  bool used_inverse() const { return used_inverse_; }

  /// slope = Hx + g, in the column that `solve` was given.
  void find_slope(const State<Real>& state, Column<Real>& slope) {
    if (used_inverse_) {
      slope.set_zero();
      for (Index h = 0; h < held_bounds_; ++h) {
        slope[held_[h]] = step_[h];
      }
      for (Index h = held_bounds_; h < held_.size(); ++h) {
        state.normals[held_[h]].add_to(step_[h], slope.data());
      }
      return;
    }
    // `solve_for_free` left the slope at zero free variables.
    step_.set_zero();
    for (const Index j : free_) {
      step_[j] = state.x[j];
    }
    state.hessian.multiply(step_, slope, slope.data());
  }

 private:
  /// Below this a pivot of the held rows may be the rounding error of a zero.
  static constexpr double least_pivot = 1e-11;

  Index held_rows() const { return held_.size() - held_bounds_; }

  void list_constraints(const State<Real>& state) {
    if (count_nonzeros(state.side.data(), padded(state.constraints)) == 0) {
      free_.copy_from(state.hessian.all_variables());
      held_.clear();
      held_bounds_ = 0;
      return;
    }
    state.hessian.all_variables().split(state.side, free_, held_);
    held_bounds_ = held_.size();
    for (Index k = state.first_row; k < state.constraints; ++k) {
      if (state.side[k] != 0) {
        held_.push_back(k);
      }
    }
  }

  bool suits(State<Real>& state, InverseHessian<Real>& inverse) const {
    // Either way the factorisation costs about the cube of the number of unknowns.
    return !state.hessian.is_diagonal() && held_.size() <= free_.size() + held_rows() &&
           (held_rows() == 0 || inverse.has_rows(state)) &&
           (holds_nothing() ? inverse.is_ready() : inverse.is_usable(state));
  }

  /// Pushes the unconstrained minimum on to the held limits, and leaves the forces in `step_`.
  bool solve_for_held(State<Real>& state, InverseHessian<Real>& inverse) {
    if (!std::exchange(knows_minimum_, true)) {
      inverse.minimise(state, minimum_);
    }
    state.y.set_zero();
    if (holds_nothing()) {
      state.x.copy_from(minimum_);
      return true;
    }
    const Index kept = is_of_rows_ ? 0 : factored_.common_prefix(held_);
    is_of_rows_ = false;
    factored_.copy_from(held_);
    if (!held_factor_.factor(inverse.column(0), inverse.stride(), held_, nullptr, least_pivot, kept,
                             state.effort)) {
      return false;
    }

    for (Index h = 0; h < held_.size(); ++h) {
      step_[h] = state.limit(held_[h], state.side[held_[h]]) - minimum_[held_[h]];
    }
    held_factor_.forward(step_.data());
    held_factor_.backward(step_.data());
    inverse.push(minimum_, held_, step_, state.x);
    for (Index h = 0; h < held_.size(); ++h) {
      if (const Index k = held_[h]; h < held_bounds_) {
        state.x[k] = state.limit(k, state.side[k]);
      } else {
        state.y[k] = -step_[h];
      }
    }
    return true;
  }

  bool solve_for_free(State<Real>& state, Column<Real>& slope) {
    if (!state.hessian.factor(free_, state.effort) || !factor_rows(state)) {
      return false;
    }
    state.x.set_zero();
    for (Index h = 0; h < held_bounds_; ++h) {
      state.x[held_[h]] = state.limit(held_[h], state.side[held_[h]]);
    }
    state.hessian.multiply(state.x, slope, state.gradient.data());
    step_.set_zero();
    for (Index f = 0; f < free_.size(); ++f) {
      step_[f] = -slope[free_[f]];
    }
    state.hessian.forward(step_.data());
    state.y.set_zero();
    // The second pass removes the rows' rounding error, which a small H magnifies.
    for (int pass = 0; pass < (held_rows() > 0 ? 2 : 1); ++pass) {
      price_rows(state);
      state.hessian.backward(step_.data());
      for (Index f = 0; f < free_.size(); ++f) {
        state.x[free_[f]] += step_[f];
      }
      step_.set_zero();
    }
    return true;
  }

  /// A strip of W = A inverse(L'), for the held rows on the free variables.
  Real* image(Index top) { return images_.data() + top * padded(free_.size()); }

  /// Factors WW', or what is left to do if the face is that of the last call.
  bool factor_rows(State<Real>& state) {
    if (!is_of_rows_ || factored_.size() != held_.size() ||
        factored_.common_prefix(held_) < held_.size()) {
      imaged_ = 0;
    }
    is_of_rows_ = true;
    factored_.copy_from(held_);
    const Index kept = imaged_ < held_rows() ? 0 : held_rows();
    const Index depth = padded(free_.size());
    for (Index top = imaged_; top < held_rows(); top += tile) {
      Real* strip = image(top);
      std::fill_n(strip, depth * tile, Real{0});
      for (Index i = 0; i < std::min(tile, held_rows() - top); ++i) {
        work_.set_zero();
        state.normals[held_[held_bounds_ + top + i]].add_to(1, work_.data());
        for (Index f = 0; f < free_.size(); ++f) {
          strip[f * tile + i] = work_[free_[f]];
        }
      }
      state.hessian.divide(strip, 0);
      imaged_ = top + tile;
      if (imaged_ < held_rows() && state.effort.is_overdue()) {
        return false;
      }
    }
    return held_factor_.factor_product(images_.data(), held_rows(), depth, least_pivot, kept,
                                       state.effort);
  }

  /// Adds the multipliers that solve WW'y = W step + Ax - limits, and takes W'y from the step.
  void price_rows(State<Real>& state) {
    for (Index top = 0; top < held_rows(); top += tile) {
      multiply_strip(&prices_[top], image(top), step_.data(), padded(free_.size()));
    }
    for (Index r = 0; r < held_rows(); ++r) {
      const Index k = held_[held_bounds_ + r];
      prices_[r] += state.normals[k].times(state.x.data()) - state.limit(k, state.side[k]);
    }
    held_factor_.forward(prices_.data());
    held_factor_.backward(prices_.data());
    for (Index r = 0; r < held_rows(); ++r) {
      state.y[held_[held_bounds_ + r]] += prices_[r];
    }
    for (Index top = 0; top < held_rows(); top += tile) {
      multiply_transposed(image(top), tile, tile, free_.size(), &prices_[top], work_.data());
      add_scaled(Real{-1}, work_.data(), step_.data(), free_.size());
    }
  }

  Cholesky<Real> held_factor_;
  Column<Real> images_;
  Column<Real> prices_;
  Column<Real> step_;
  Column<Real> work_;
  Column<Real> minimum_;
  IndexList free_;
  /// The bounds, and then the rows.
  IndexList held_;
  /// The face of `held_factor_`, which is of WW' if `is_of_rows_`, and otherwise of a block of G.
  IndexList factored_;
  bool is_of_rows_ = false;
  /// The rows of W that are complete.
  Index imaged_ = 0;
  Index held_bounds_ = 0;
  bool knows_minimum_ = false;
  bool used_inverse_ = false;
};

}  // namespace kmpc::detail::qp
