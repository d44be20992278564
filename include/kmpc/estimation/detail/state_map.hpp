#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/estimation/detail/joint_model.hpp"

namespace kmpc::detail {

/// The parts of a delayed state: the present, the past states up to `states_end`, and past inputs.
struct DelayLayout {
  Index present;
  Index states_end;
  Index size;
};

/// A model as a map from a state to the next one: it lifts, and advances once. The past of a
/// delayed state moves back exactly, which a fit learns only as far as its data tell the entries
/// apart. The results last until the next call. It allocates nothing that the model does not.
template <class = void>
class StateMap {
 public:
  StateMap(JointModel model, const DelayLayout& layout)
      : model_(std::move(model)),
        layout_(layout),
        largest_(filled(model_.state_size, 0)),
        probe_(largest_),
        next_(largest_),
        modelled_(largest_),
        lifted_(filled(model_.lifted_size, 0)),
        lifted_next_(lifted_),
        above_(lifted_),
        below_(lifted_),
        lift_slopes_(zeros(model_.lifted_size, model_.state_size)),
        by_lifted_(zeros(model_.state_size, model_.lifted_size)),
        by_state_(zeros(model_.state_size, model_.state_size)),
        by_input_(zeros(model_.state_size, model_.input_size)) {}

  [[nodiscard]] const JointModel& model() const { return model_; }
  [[nodiscard]] const Vector& lifted() const { return lifted_; }
  [[nodiscard]] const Vector& lifted_next() const { return lifted_next_; }
  [[nodiscard]] const Vector& next() const { return next_; }
  /// The same with the past as the model has it.
  [[nodiscard]] const Vector& modelled() const { return modelled_; }
  [[nodiscard]] const Matrix& lift_slopes() const { return lift_slopes_; }
  [[nodiscard]] const Matrix& by_state() const { return by_state_; }
  [[nodiscard]] const Matrix& by_input() const { return by_input_; }

  void evaluate(Index period, const double* state, const double* input) {
    model_.lift(state, lifted_.data());
    model_.advance({period, lifted_.data(), input}, lifted_next_.data(), modelled_.data());
    for (Index i = 0; i < layout_.size; ++i) {
      const Index from = i < layout_.present ? 0 : source_of(i);
      next_[i] = i < layout_.present   ? modelled_[i]
                 : from < layout_.size ? state[from]
                                       : input[from - layout_.size];
    }
  }

  /// Evaluates, and finds the derivatives. Returns whether all is finite.
  bool linearise(Index period, const double* state, const double* input) {
    evaluate(period, state, input);
    for (Index i = 0; i < model_.state_size; ++i) {
      lift_slope(state, i, 0, &lift_slopes_(0, i));
    }
    model_.slopes({period, lifted_.data(), input}, by_lifted_, by_input_);
    fill(by_state_, 0);
    add_product_in_place(by_state_, 1, by_lifted_, lift_slopes_);
    for (Index i = layout_.present; i < layout_.size; ++i) {
      fill(Block(by_state_).row(i), 0);
      fill(Block(by_input_).row(i), 0);
      const Index from = source_of(i);
      (from < layout_.size ? by_state_(i, from) : by_input_(i, from - layout_.size)) = 1;
    }
    return all_finite(next_.data(), next_.size()) &&
           all_finite(by_state_.data(), by_state_.size()) &&
           all_finite(by_input_.data(), by_input_.size());
  }

  /// Takes note of a state that the plant was in. Differences are a share of the largest.
  void visit(const double* state) {
    for (Index i = 0; i < largest_.size(); ++i) {
      largest_[i] = std::max(largest_[i], std::abs(state[i]));
    }
  }

  void forget_visits() { fill(largest_, 0); }

  /// The dictionary's secant along entry i, from `reach` below the state to as much above it. For a
  /// reach of 0 it is the derivative.
  void lift_slope(const double* state, Index i, double reach, double* slope) {
    // Near the cube root of the rounding, where a central difference is best.
    constexpr double share = 1e-6;
    // An entry that has always been 0 has no size. Its step grows from here until it shows.
    constexpr double first_try = 1e-12;
    constexpr double growth = 1e3;
    constexpr int tries = 8;
    const double size = std::max(largest_[i], std::abs(state[i]));
    double step = reach > 0  ? std::max(reach, first_try * size)
                  : size > 0 ? share * size
                             : first_try;
    std::copy_n(state, probe_.size(), probe_.data());
    for (int left = reach > 0 ? 1 : tries; left > 0 && !secant(i, step, slope); --left) {
      step *= growth;
    }
  }

 private:
  /// Where an entry of the past comes from, among the state and then the input.
  [[nodiscard]] Index source_of(Index i) const {
    if (i < layout_.states_end) {
      return i - layout_.present;
    }
    const Index lag = i - layout_.states_end;
    return lag < model_.input_size ? layout_.size + lag : i - model_.input_size;
  }

  /// Returns whether some function changed by more than its rounding.
  bool secant(Index i, double step, double* slope) {
    constexpr double resolved = 1e-8;
    const double middle = probe_[i];
    // At the edge of a function's domain, such as a root's, the difference is one-sided.
    const auto lift_at = [&](double value, Vector& lifted) {
      probe_[i] = value;
      model_.lift(probe_.data(), lifted.data());
      probe_[i] = middle;
      if (all_finite(lifted.data(), lifted.size())) {
        return value;
      }
      model_.lift(probe_.data(), lifted.data());
      return middle;
    };
    const double width = lift_at(middle + step, above_) - lift_at(middle - step, below_);
    const double* above = above_.data();
    const double* below = below_.data();
    bool shows = false;
    for (Index k = 0; k < above_.size(); ++k) {
      const double rise = above[k] - below[k];
      slope[k] = width > 0 ? rise / width : 0;
      shows = shows || std::abs(rise) > resolved * std::abs(above[k]);
    }
    return shows;
  }

  JointModel model_;
  DelayLayout layout_;
  Vector largest_, probe_, next_, modelled_;
  Vector lifted_, lifted_next_, above_, below_;
  Matrix lift_slopes_, by_lifted_, by_state_, by_input_;
};

/// The augmented model x+ = f(x, u) + d, d+ = d, where f is the StateMap of the plant's model, and
/// d acts on the present entries. Its state (x, d) is its own lifted state.
template <class D = void>
JointModel with_constant_disturbance(const JointModel& plant, const DelayLayout& layout) {
  const Index count = layout.present;
  const Index n = plant.state_size;
  const Index size = n + count;
  JointModel joint = plant;
  joint.lifted_size = joint.state_size = size;
  joint.lift = [size](const double* state, double* lifted) { std::copy_n(state, size, lifted); };
  joint.advance = [map = StateMap<D>(plant, layout), n, count](
                      const ModelPoint& at, double* lifted_next, double* state_next) mutable {
    map.evaluate(at.period, at.lifted, at.input);
    std::copy_n(at.lifted + n, count, std::copy_n(map.next().data(), n, lifted_next));
    add_multiple(lifted_next, 1, at.lifted + n, count);
    std::copy_n(lifted_next, n + count, state_next);
  };
  // The filter asks for all rows, and for none by the input.
  joint.slopes = [map = StateMap<D>(plant, layout), n, count, size](
                     const ModelPoint& at, const Block& all, const Block& /*by_input*/) mutable {
    map.visit(at.lifted);
    map.linearise(at.period, at.lifted, at.input);
    const Block top = all.middle_rows(0, size);
    fill(top, 0);
    assign(top.block(0, 0, n, n), map.by_state());
    fill(top.block(0, n, count, count).diagonal(), 1);
    fill(top.block(n, n, count, count).diagonal(), 1);
    assign(all.middle_rows(size, size), top);
  };
  return joint;
}

}  // namespace kmpc::detail
