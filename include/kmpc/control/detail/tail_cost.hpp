#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/stage_cost_to_go.hpp"

namespace kmpc::detail {

/// Works out an Objective's Tail: the least cost of the periods beyond the horizon, without limits.
///
/// It runs the Riccati recursion backwards until the feedback has settled. Unlike a direct solution
/// of the algebraic equation, that also serves a model with a constant in its dictionary, whose
/// cost never ends. After set-up it allocates nothing.
template <class = void>
class TailCost {
 public:
  TailCost(const Stages<>& stages, Formulation<>& formulation)
      : stages_(stages),
        stage_(stages_),
        rule_(zeros(stages.size(), stages.moves())),
        trajectory_(filled(formulation.layout.size(), 0)),
        slopes_(trajectory_),
        scratch_(Objective<>::scratch_size(formulation.layout)),
        source_(filled(stages.size(), 0)),
        known_source_(source_),
        w_(source_),
        slope_(stages.state_size()),
        term_(slope_.size()) {
    const Index size = formulation.layout.lifted + formulation.layout.inputs;
    formulation.objective.find_squares();
    formulation.objective.tail = {zeros(size, stages.state_size()), filled(size, 0)};
  }

  /// For new weights. Returns whether the feedback has settled.
  [[gnu::noinline]] bool set_curvature(Formulation<>& formulation) {
    const Index last = formulation.layout.horizon - 1;
    const Index most = most_periods();
    Index steady = 0;
    stage_.start_last(stages_, last);
    // An effect can take as many periods to show as there are states.
    Index periods = 0;
    for (; steady <= stages_.state_size() && periods < most; ++periods) {
      for (Index i = 0; i < w_.size(); ++i) {
        w_[i] = stage_.curvature(i);
      }
      add_output_cost(formulation);
      stage_.start_earlier(stages_, last, false);
      for (const Signal signal : {Signal::input, Signal::input_change}) {
        formulation.objective.for_each_square(formulation.layout, signal, last, stage_);
      }
      damp_moves(formulation);
      steady = keep_rule() ? steady + 1 : 0;
      if (!all_finite(stage_.factor().data(), stage_.factor().size())) {
        return false;
      }
    }
    // A constant or a ramp makes the cost grow as a low power of time. Faster growth is a mode that
    // runs away.
    constexpr double highest_power = 8;
    for (Index i = 0; i < w_.size(); ++i) {
      if (w_[i] > 0 &&
          stage_.curvature(i) > w_[i] * (1 + highest_power / static_cast<double>(periods))) {
        return false;
      }
    }
    Matrix& roots = formulation.objective.tail.roots;
    fill(roots, 0);
    for (Index j = 0; j < stages_.state_size(); ++j) {
      for (Index i = j; i < stages_.state_size(); ++i) {
        roots(entry(formulation, i), j) = std::sqrt(pivot(j) / 2) * unit(j, i);
      }
    }
    // The slope looks one stage ahead, which has the cost of its outputs too.
    add_output_cost(formulation);
    knows_slope_ = false;
    return periods < most;
  }

  /// For the references and prices of a step. `offset` is what the model adds to z and then to x.
  /// Returns whether the slope has settled.
  [[gnu::noinline]] bool set_slope(Formulation<>& formulation, const double* offset) {
    auto& [options, layout, objective, inputs, rows] = formulation;
    const Index last = layout.horizon - 1;
    // One period from w = 0 leads to s = offset. Its slopes there drive the recursion.
    fill(slopes_, 0);
    std::copy_n(offset + layout.lifted, layout.states, layout.state(trajectory_, last + 1));
    for (const Signal signal : {Signal::state, Signal::lifted}) {
      objective.term_value(layout, signal, last + 1, trajectory_, &slopes_, scratch_);
    }
    fill(w_, 0);
    stages_.fold(last + 1, slopes_, w_.data());
    add_curvature_times(offset, layout.lifted, &w_[stages_.moves()]);
    set_product(source_, stages_.transition(0), as_column(&w_[stages_.moves()], slope_.size()));
    fill(slopes_, 0);
    objective.term_value(layout, Signal::input, last, trajectory_, &slopes_, scratch_);
    for (Index i = 0; i < layout.inputs; ++i) {
      stages_.fold(last, layout.input_at(last) + i, layout.input(slopes_, last)[i], source_.data());
    }
    if (!knows_slope_ || !std::equal(source_.begin(), source_.end(), known_source_.begin())) {
      known_source_ = source_;
      knows_slope_ = true;
      has_settled_ = sum_slope();
      complete_square(formulation);
    }
    // A price on changes adds up to that on the whole way from the last input to the steady one.
    const double* const of_changes = objective.term(Signal::input_change).prices(last);
    for (Index i = 0; i < layout.inputs; ++i) {
      const Index group = inputs.groups.of(i);
      const bool is_kept =
          stages_.previous() < slope_.size() && inputs.groups.first_input(group) == i;
      objective.tail.prices[layout.lifted + i] =
          (is_kept ? slope_[stages_.previous() + group] : 0) -
          (of_changes != nullptr ? of_changes[i] : 0);
    }
    return has_settled_;
  }

 private:
  /// Enough periods for a mode of 0.9998 to die away.
  static constexpr Index longest_tail = 200'000;

  /// A period of the curvature costs the cube of the size, and a refusal must not take minutes.
  [[nodiscard]] Index most_periods() const {
    constexpr double most_work = 2e10;
    const double affordable = most_work / std::pow(static_cast<double>(stages_.size()), 3);
    return static_cast<Index>(std::clamp(affordable, 5e3, double{longest_tail}));
  }

  [[nodiscard]] double pivot(Index j) const {
    return stage_.factor()(stages_.moves() + j, stages_.moves() + j);
  }
  /// An entry of U in the rows and columns of s, on or above the diagonal.
  [[nodiscard]] double unit(Index j, Index i) const {
    return i == j ? 1 : stage_.factor()(stages_.moves() + i, stages_.moves() + j);
  }

  /// Where an entry of s lies in the tail's argument.
  [[nodiscard]] Index entry(const Formulation<>& formulation, Index i) const {
    const Index lifted = formulation.layout.lifted;
    return i < lifted ? i : lifted + formulation.inputs.groups.first_input(i - lifted);
  }

  void add_output_cost(const Formulation<>& formulation) {
    const Layout& layout = formulation.layout;
    stage_.read_as(layout.horizon);
    for (const Signal signal : {Signal::state, Signal::lifted}) {
      formulation.objective.for_each_square(layout, signal, layout.horizon, stage_);
    }
  }

  /// So that rounding cannot decide between inputs that are free and have the same effect.
  void damp_moves(const Formulation<>& formulation) {
    constexpr double slight = 1e-14;
    const Index first = formulation.layout.input_at(formulation.layout.horizon - 1);
    for (Index j = 0; j < stages_.moves(); ++j) {
      const double weight = slight * stage_.curvature(j);
      stage_.add(first + formulation.inputs.groups.first_input(j), 1);
      stage_.close(weight);
    }
  }

  /// Returns whether the rule is that of the period after.
  bool keep_rule() {
    constexpr double tolerance = 1e-13;
    bool is_steady = true;
    for (Index i = 0; i < rule_.rows(); ++i) {
      // In the norm of the cost, all the moves' slopes in one entry of w have the same unit.
      double change = 0;
      for (Index j = 0; j < rule_.cols() && j <= i; ++j) {
        const double weight = stage_.factor()(j, j);
        const double now = stage_.factor()(i, j);
        const double difference = now - std::exchange(rule_(i, j), now);
        change += i == j ? (weight > 0 ? difference * difference / weight : 0)
                         : weight * difference * difference;
      }
      is_steady = is_steady && change <= tolerance * tolerance * stage_.curvature(i);
    }
    return is_steady;
  }

  /// Adds the cost to go's second derivative times an s whose first entries are given.
  void add_curvature_times(const double* s, Index count, double* sum) const {
    for (Index j = 0; j < count; ++j) {
      double root = 0;
      for (Index i = j; i < count; ++i) {
        root += unit(j, i) * s[i];
      }
      for (Index i = j; i < stages_.state_size(); ++i) {
        sum[i] += pivot(j) * root * unit(j, i);
      }
    }
  }

  /// Adds what each further period brings, until that no longer changes the move. This can take
  /// far longer than the feedback did, since a price may fall on a slow mode that has no weight.
  /// If it never ends, the slope is zero.
  bool sum_slope() {
    // Of the largest gain of a move, which goes with the square of the move.
    constexpr double tolerance = 1e-22;
    const Index moves = stages_.moves();
    fill(slope_, 0);
    w_ = source_;
    double largest = 0;
    Index steady = 0;
    for (Index period = 0; steady <= slope_.size(); ++period) {
      const double gain = StageCostToGo<>::eliminate_move(rule_, w_.data());
      if (!(gain < infinity) || period == longest_tail) {
        fill(slope_, 0);
        return false;
      }
      largest = std::max(largest, gain);
      steady = gain <= tolerance * largest ? steady + 1 : 0;
      std::copy_n(&w_[moves], slope_.size(), term_.data());
      add_multiple(slope_, 1, term_);
      set_product(w_, stages_.transition(0), term_);
    }
    return true;
  }

  void complete_square(Formulation<>& formulation) {
    Tail& tail = formulation.objective.tail;
    std::copy_n(slope_.data(), formulation.layout.lifted, tail.prices.data());
    // The constant completes the square, so that the tail is zero at its lowest.
    tail.constant = 0;
    Vector& rest = term_ = slope_;
    for (Index j = 0; j < slope_.size(); ++j) {
      constexpr double rounding = 1e-12;
      const double square = dot(&tail.roots(0, j), &tail.roots(0, j), tail.roots.rows());
      const double first = tail.roots(entry(formulation, j), j);
      if (first * first > rounding * stage_.curvature(stages_.moves() + j) && square > 0) {
        const double shift = rest[j] / first;
        tail.constant += shift * shift / 4;
        for (Index i = j; i < slope_.size(); ++i) {
          rest[i] -= shift * tail.roots(entry(formulation, i), j);
        }
      }
    }
  }

  Stages<> stages_;
  StageCostToGo<> stage_;
  Matrix rule_;
  Vector trajectory_;
  Vector slopes_;
  Vector scratch_;
  /// What each period adds to the gradient in w, and what it was when `slope_` was summed.
  Vector source_;
  Vector known_source_;
  bool knows_slope_ = false;
  bool has_settled_ = false;
  Vector w_;
  /// Of the tail in s, and one period's part of it.
  Vector slope_;
  Vector term_;
};

}  // namespace kmpc::detail
