#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/householder.hpp"
#include "kmpc/estimation/detail/entry_scales.hpp"
#include "kmpc/estimation/detail/state_map.hpp"

namespace kmpc::detail {

/// The linearised equations of a plant at rest, (I - A) x - B u = 0, in the present entries and in
/// units of their scales. They give a first guess of the entries without a sensor, and say which
/// constant disturbances the sensors can tell apart. Nothing allocates.
///
/// In `sensors`, an entry is 1 if it has been read, and otherwise 0.
template <class D = void>
class RestEquations {
 public:
  RestEquations(const DelayLayout& layout, Index input_size)
      : layout_(layout),
        n_(layout.present),
        columns_(zeros(n_, n_ + input_size)),
        work_(zeros(2 * n_ + input_size, n_ + input_size + 1)),
        solution_(filled(n_ + input_size, 0)),
        response_(filled(layout.size, 0)),
        moved_(response_) {}

  void set(const StateMap<D>& map, const Vector& scales) {
    const Index inputs = map.by_input().cols();
    const Block all = columns_;
    fill(all, 0);
    assign(all.middle_cols(n_, inputs), ConstBlock(map.by_input()).middle_rows(0, n_), -1);
    for (Index j = 0; j < layout_.size; ++j) {
      const Index source = j < layout_.states_end ? j % n_ : n_ + (j - layout_.states_end) % inputs;
      add_multiple(all.col(source), -1, ConstBlock(map.by_state()).block(0, j, n_, 1));
    }
    for (Index j = 0; j < all.cols; ++j) {
      for (Index i = 0; i < n_; ++i) {
        all(i, j) = (all(i, j) + (i == j ? 1 : 0)) * (j < n_ ? scales[j] : 1) / scales[i];
      }
      if (j >= n_) {
        normalise(&all(0, j));
      }
    }
  }

  /// Newton's step of the unread entries towards rest under any of the first `free` inputs, by
  /// least squares, in units of the scales. `map` was linearised at `state`.
  const Vector& step_to_rest(const StateMap<D>& map, const Vector& state, const Vector& scales,
                             const Vector& sensors, Index free) {
    // What the equations leave open is small: the inputs first, and then the entries.
    constexpr double entry_ridge = 1e-5;
    constexpr double input_ridge = 1e-3;
    const Index unknowns = n_ + free;
    const Block a = Block(work_).block(0, 0, n_ + unknowns, unknowns + 1);
    fill(a, 0);
    for (Index j = 0; j < unknowns; ++j) {
      const bool is_read = j < n_ && sensors[j] > 0;
      assign(a.block(0, j, n_, 1), ConstBlock(columns_).col(j), is_read ? 0 : 1);
      a(n_ + j, j) = j < n_ ? entry_ridge : input_ridge;
      if (j < n_) {
        a(j, unknowns) = (map.next()[j] - state[j]) / scales[j];
        a(n_ + j, unknowns) = is_read ? 0 : -entry_ridge * state[j] / scales[j];
      }
    }
    for (Index k = 0; k < unknowns; ++k) {
      const double tau = make_reflection(&a(k, k), a.rows - k);
      reflect(a.block(k, k + 1, a.rows - k, unknowns - k), &a(k, k), tau);
    }
    for (Index k = unknowns - 1; k >= 0; --k) {
      solution_[k] = a(k, unknowns) / a(k, k);
      add_multiple(&a(0, unknowns), -solution_[k], &a(0, k), k);
    }
    return solution_;
  }

  /// Sets `spread` to a column for each sensor: a direction in which a constant disturbance acts,
  /// as long as its change in a period. With the unread entries' columns of I - A they span all
  /// equations, which is the condition for detectability (Pannocchia and Rawlings, 2003). Most
  /// disturbances are loads, so the inputs' directions come first, unless all entries are read.
  void choose_disturbances(const StateMap<D>& map, const EntryScales<D>& pulses,
                           const Vector& scales, const Vector& sensors, Matrix& spread) {
    // So that an integrator which no sensor shows has a column, and gets no disturbance.
    constexpr double leak = 1e-6;
    // A direction of which less than this is new would need a huge disturbance.
    constexpr double distinct = 0.2;
    rank_ = 0;
    for (Index j = 0; j < n_; ++j) {
      if (sensors[j] == 0) {
        assign(spare(), ConstBlock(columns_).col(j));
        spare()(j, 0) += leak;
        rank_ += new_share() > leak ? 1 : 0;
      }
    }
    const Index inputs = rank_ > 0 ? columns_.cols() - n_ : 0;
    fill(spread, 0);
    for (Index chosen = 0; rank_ < n_; ++rank_, ++chosen) {
      Index best = inputs;
      double most = 0;
      for (Index k = 0; k < inputs + n_; ++k) {
        candidate(k, inputs, spare());
        const double share = new_share();
        if (share > most && (k >= inputs || share > distinct)) {
          best = k;
          most = share;
        }
        if (k + 1 == inputs && most > 0) {
          break;
        }
      }
      candidate(best, inputs, spare());
      new_share();
      const Block direction = Block(spread).col(chosen);
      candidate(best, inputs, direction);
      scale_each_row(direction, scales);
      assign(direction, direction, 1 / effect(map, pulses, direction.data, scales, sensors));
    }
  }

 private:
  /// The column after the orthonormal ones that have been found.
  [[nodiscard]] Block spare() { return Block(work_).block(0, rank_, n_, 1); }

  void candidate(Index k, Index inputs, const Block& to) const {
    if (k < inputs) {
      assign(to, ConstBlock(columns_).col(n_ + k));
    } else {
      fill(to, 0);
      to(k - inputs, 0) = 1;
    }
  }

  double normalise(double* column) const {
    const double length = std::sqrt(dot(column, column, n_));
    const Block entries(column, n_, 1, 1, 0);
    assign(entries, entries, length > 0 ? 1 / length : 0);
    return length;
  }

  /// Makes the spare column orthonormal to the others, and returns the share that was left of it.
  double new_share() {
    double* column = spare().data;
    normalise(column);
    for (Index k = 0; k < rank_; ++k) {
      add_multiple(column, -dot(column, &work_(0, k), n_), &work_(0, k), n_);
    }
    return normalise(column);
  }

  /// The most scales by which a constant disturbance moves a sensor within the response time. A
  /// fast plant shows all of it at once, but an estimate as fast would chase each error of the
  /// model's gain, so it counts as if a third had added up in each period.
  double effect(const StateMap<D>& map, const EntryScales<D>& pulses, const double* direction,
                const Vector& scales, const Vector& sensors) {
    constexpr double least_share = 1.0 / 3;
    double peak = 0;
    double first = 0;
    double grown = 1;
    fill(response_, 0);
    for (Index k = 0; k < pulses.periods(); ++k) {
      set_product(moved_, map.by_state(), response_);
      add_multiple(moved_.data(), 1, direction, n_);
      double rise = 0;
      for (Index i = 0; i < n_; ++i) {
        peak = std::max(peak, sensors[i] * std::abs(moved_[i]) / scales[i] / grown);
        rise = std::max(rise, sensors[i] * std::abs(moved_[i] - response_[i]) / scales[i] / grown);
      }
      first = std::max(first, rise);
      response_.swap(moved_);
      grown *= pulses.growth(k);
    }
    const double found =
        std::max(peak, least_share * first * static_cast<double>(response_periods));
    return found > 0 && found < infinity ? found : static_cast<double>(response_periods);
  }

  DelayLayout layout_;
  Index n_;
  /// I - A, and then -B with columns of length 1.
  Matrix columns_;
  Matrix work_;
  Vector solution_, response_, moved_;
  Index rank_ = 0;
};

}  // namespace kmpc::detail
