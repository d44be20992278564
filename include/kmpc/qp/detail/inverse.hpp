#pragma once

#include <algorithm>
#include <cstdint>

#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail::qp {

/// G = C inverse(H) C' for a definite H: how a force on one constraint moves the value of each.
/// C holds the normals of the bounds, and of the rows unless those are many. With G, a face costs a
/// factorisation of the size of its held constraints instead of its free variables.
template <class Real>
class InverseHessian {
 public:
  /// Such a problem gets its G when it is set up, and others when they first need it.
  static bool is_small(const State<Real>& state) {
    constexpr Index most_variables = 64;
    constexpr Index most_constraints = 192;
    return state.n <= most_variables && state.constraints <= most_constraints;
  }

  void lay_out(Arena& arena, const State<Real>& state) {
    // Beyond these, the rows' part of G would cost more than it saves, or too much memory.
    constexpr Index most_rows_a_variable = 3;
    constexpr Index most_constraints = 1024;
    const bool with_rows = has_few_rows(state) || (state.rows() <= most_rows_a_variable * state.n &&
                                                   state.constraints <= most_constraints);
    size_ = with_rows ? state.constraints : state.first_row;
    stride_ = stride_for(size_);
    const Index depth = state.first_row;
    arena.place_matrix(stride_ * padded(size_), entries_);
    arena.place_matrix(Cholesky<Real>::triangle_size(depth) + padded(size_ - depth) * depth,
                       strips_);
    arena.place(size_, weights_);
    arena.place(depth, pull_);
  }

  /// Forgets the last inverse.
  void reset(const State<Real>& state) {
    const bool pays = !state.hessian.is_diagonal() || is_small(state);
    stage_ = pays && state.hessian.is_definite() ? Stage::pending : Stage::unusable;
    doubts_ = 0;
    computed_ = 0;
    wanted_ = std::min(size_, has_few_rows(state) ? state.constraints : state.first_row);
  }

  /// Many rows join G only after this call, since they pay only over a series of solves.
  void include_rows() { wanted_ = size_; }

  bool is_ready() const { return stage_ == Stage::ready; }
  bool has_room_for_rows(const State<Real>& state) const { return size_ == state.constraints; }
  bool has_rows(const State<Real>& state) const { return wanted_ == state.constraints; }

  /// Room for a square matrix of the variables, from `reset` until `prepare`.
  Real* scratch() { return entries_.data(); }

  /// Computes what is missing of G, as far as the time allows.
  void prepare(State<Real>& state) {
    if (stage_ != Stage::unusable && computed_ < wanted_) {
      stage_ = compute(state) ? Stage::ready : state.effort.exhausted() ? stage_ : Stage::unusable;
    }
  }

  /// Whether G is complete, and H so well conditioned that G is as good as its factors.
  bool is_usable(State<Real>& state) {
    prepare(state);
    return is_ready() && computed_ >= wanted_;
  }

  /// Notes a solution from G that was not accurate enough. After a few, G is given up.
  void doubt() {
    constexpr int most_doubts = 3;
    stage_ = ++doubts_ < most_doubts ? stage_ : Stage::unusable;
  }

  const Real* column(Index k) const { return entries_.data() + k * stride_; }
  Index stride() const { return stride_; }
  /// One over the length of each normal in the metric of G, or zero for an empty one.
  const Column<Real>& weights() const { return weights_; }

  /// The value of each constraint of G at the unconstrained minimum.
  [[gnu::noinline]] void minimise(const State<Real>& state, Column<Real>& values) {
    pull_.set_zero();
    add_scaled(Real{-1}, state.gradient.data(), pull_.data(), state.first_row);
    add_symmetric_product<Real>(column(0), stride_, state.n, pull_.data(), nullptr, values.data());
    if (computed_ > state.first_row) {
      state.normals.complete(values);
    }
  }

  /// The `values`, which may be those of x alone, once `forces` on the `held` act on the minimum.
  void push(const Column<Real>& minimum, const IndexList& held, const Column<Real>& forces,
            Column<Real>& values) const {
    add_product(column(0), stride_, padded(values.size()), held.size(), forces.data(),
                minimum.data(), values.data(), held.begin());
  }

 private:
  enum class Stage : std::uint8_t { pending, ready, unusable };

  static bool has_few_rows(const State<Real>& state) {
    return is_small(state) || 2 * state.rows() <= state.n;
  }

  /// G = WW', for W = C inverse(L'), a tile of constraints at a time.
  [[gnu::noinline]] bool compute(State<Real>& state) {
    if (!state.hessian.factor(state.hessian.all_variables(), state.effort)) {
      return false;
    }
    const Index depth = state.first_row;
    for (Index left = computed_; left < wanted_; left += tile) {
      find_strip(state, left);
      for (Index top = 0; top <= left; top += tile) {
        // The strips of bounds are zero before their diagonal.
        const Index first = left < depth ? left : top < depth ? top : 0;
        multiply_strips(&entries_[left * stride_ + top], stride_, strip(state, top) + first * tile,
                        strip(state, left) + first * tile, depth - first, true);
        if (top < left) {
          mirror_tile(entries_.data(), stride_, top, left);
        }
      }
      if (left < depth && !is_well_conditioned(state, left)) {
        return false;
      }
      computed_ = std::min(left + tile, wanted_);
      if (computed_ < wanted_ && state.effort.is_overdue()) {
        return false;
      }
    }
    for (Index k = 0; k < computed_; ++k) {
      weights_[k] = column(k)[k] > 0 ? 1 / std::sqrt(column(k)[k]) : 0;
    }
    return is_finite(weights_);
  }

  void find_strip(const State<Real>& state, Index top) {
    Real* rows = strip(state, top);
    if (top < state.first_row) {
      state.hessian.invert(rows, top);
      return;
    }
    std::fill_n(rows, state.first_row * tile, Real{0});
    for (Index k = top; k < std::min(top + tile, wanted_); ++k) {
      const Normal<Real> row = state.normals[k];
      for (Index e = 0; e < row.size; ++e) {
        rows[row.columns[e] * tile + k - top] = row.values[e];
      }
    }
    state.hessian.divide(rows, 0);
  }

  /// Where column 0 of a strip of W would be. Those of bounds are stored from their diagonal on.
  Real* strip(const State<Real>& state, Index top) {
    const Index depth = state.first_row;
    return strips_.data() + (top < depth
                                 ? top * depth - top * (top + tile) / 2
                                 : Cholesky<Real>::triangle_size(depth) + (top - depth) * depth);
  }

  /// Judges a tile by the product of the diagonals of H and its inverse, which units do not change.
  bool is_well_conditioned(const State<Real>& state, Index top) const {
    // It costs this factor in accuracy, which leaves room below the default tolerance.
    constexpr double worst_conditioning = 2e4;
    for (Index j = top; j < top + tile; ++j) {
      if (!(column(j)[j] * state.hessian.diagonal()[j] <= worst_conditioning)) {
        return false;
      }
    }
    return true;
  }

  Column<Real> entries_;
  Column<Real> strips_;
  Column<Real> weights_;
  Column<Real> pull_;
  /// The constraints that G has room for, should have, and has.
  Index size_ = 0;
  Index wanted_ = 0;
  Index computed_ = 0;
  Index stride_ = 0;
  int doubts_ = 0;
  Stage stage_ = Stage::unusable;
};

}  // namespace kmpc::detail::qp
