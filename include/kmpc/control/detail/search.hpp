#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/control/detail/dynamics.hpp"
#include "kmpc/control/detail/formulation.hpp"

namespace kmpc::detail {

/// The step length along a gradient that moves its largest entry by `reach`, whatever its scale.
inline double crossing_step(double reach, const double* gradient, Index size) {
  constexpr double least_slope = 1e-250;
  return reach / std::max(largest_magnitude(gradient, size), least_slope);
}

/// A derivative at `value`, from its central differences. `size` is that of all values of its kind.
/// If those are small, they may be in small units or merely near zero. So the step then shrinks
/// until two slopes agree, and if none do, rounding is to blame and the first stands.
template <class SlopeOver>
double settled_slope(const SlopeOver& slope_over, double value, double size) {
  // About the cube root of the rounding error, which balances it against truncation.
  constexpr double relative_step = 1e-5;
  constexpr double shrink = 100;
  constexpr double smallest_unit = 1e-16;
  constexpr double agreement = 1e-4;
  double unit = std::max(1.0, std::abs(value));
  const double first = slope_over(relative_step * unit);
  for (double coarse = first; unit > std::max(shrink * size, smallest_unit);) {
    unit /= shrink;
    const double fine = slope_over(relative_step * unit);
    if (std::abs(fine - coarse) <= agreement * std::abs(fine)) {
      return fine != 0 ? coarse : first;
    }
    coarse = fine;
  }
  return first;
}

/// Corrects a plan's inputs while it is predicted.
class Feedback {
 public:
  /// Changes the input of a stage whose state has just been predicted.
  virtual void correct(Index stage, Iterate& iterate) = 0;

 protected:
  ~Feedback() = default;
};

/// What the nonlinear optimisers share within one step: predictions, adjoint gradients, and the
/// best plan so far.
template <class = void>
class Search final : public Predictor<> {
 public:
  Search(const Dynamics& model, Formulation<>& problem)
      : Predictor(problem), model_(model), by_lifted_(layout.lifted), by_earlier_(layout.lifted) {}

  [[nodiscard]] bool sketches() const { return coarseness_ > 0; }
  [[nodiscard]] bool is_coarse() const { return coarseness_ > 1; }

  /// From now on predicts by sketches of that coarseness, or with zero by the model itself.
  void set_coarseness(Index coarseness) {
    coarseness_ = coarseness;
    tapes_.resize(coarseness > 0 ? static_cast<std::size_t>(layout.horizon) : 0);
    taped_ = -1;
  }

  /// Moves on from coarse sketches to those with every step. Returns whether they were coarse.
  bool refine() {
    if (!is_coarse()) {
      return false;
    }
    set_coarseness(1);
    predict(best);
    return true;
  }

  void predict(Iterate& iterate) override {
    iterate.number = taped_ = ++predictions_;
    iterate.mark_not_finite();
    const auto begin_period = [&](Index k) {
      if (feedback != nullptr) {
        feedback->correct(k, iterate);
      }
      return start_of(iterate, k);
    };
    if (all_finite(layout.plan(iterate.trajectory), layout.plan_size()) &&
        roll_out(model_, layout, iterate, begin_period)) {
      formulation.assess(iterate);
    }
  }

  /// The gradient through one period, as `pull_back` in DifferentiableModel.
  void pull_back(const Iterate& iterate, Index stage, const PeriodGradients& gradients) {
    if (sketches() && iterate.number != taped_) {
      predict(spare_ = iterate);
      taped_ = iterate.number;
    }
    if (const Period period = start_of(iterate, stage); !model_.pull_back(period, gradients)) {
      pull_back_by_differences(iterate, period, gradients);
    }
  }

  /// As below, for a function of the first `stages` stages alone, and only in their inputs.
  bool plan_gradient(const Iterate& iterate, const Vector& slopes, Index stages, Vector& gradient) {
    std::fill_n(by_lifted_.data(), layout.lifted, 0.0);
    for (Index k = stages - 1; k >= 0; --k) {
      if (layout.keeps_lifted) {
        add_multiple(by_lifted_.data(), 1, layout.lifted_state(slopes, k + 1), layout.lifted);
      }
      double* const by_input = &gradient[k * layout.inputs];
      pull_back(iterate, k,
                {by_lifted_.data(), layout.state(slopes, k + 1), by_earlier_.data(), by_input});
      add_multiple(by_input, 1, layout.input(slopes, k), layout.inputs);
      std::swap(by_lifted_, by_earlier_);
      if (!all_finite(by_input, layout.inputs) ||
          (k > 0 && !all_finite(by_lifted_.data(), layout.lifted))) {
        return false;
      }
      formulation.inputs.groups.average(by_input);
    }
    return true;
  }

  /// The inputs of a group or block share their slopes equally, so that a step keeps them equal.
  bool plan_gradient(const Iterate& iterate, const Vector& slopes, Vector& gradient) override {
    const bool is_finite = plan_gradient(iterate, slopes, layout.horizon, gradient);
    formulation.inputs.blocks.average(gradient.data(), layout.inputs);
    return is_finite;
  }

  /// Keeps a plan that is within the limits on inputs, if it is the best so far: the cheapest
  /// feasible one, or else the least infeasible. Returns whether it did.
  bool keep_if_best(const Iterate& iterate) {
    const bool is_best = best.trajectory.size() == 0 || iterate.beats(best);
    if (is_best) {
      best = iterate;
    }
    return is_best;
  }

  /// The same for a plan that may be beyond those limits. Returns whether it is feasible within.
  bool offer(const Iterate& iterate) {
    spare_ = iterate;
    formulation.repair(spare_.trajectory);
    const double* const plan = layout.plan(iterate.trajectory);
    constexpr double rounding = 1e-14;
    if (squared_distance(layout.plan(spare_.trajectory), plan, layout.plan_size()) >
        rounding * rounding * dot(plan, plan, layout.plan_size())) {
      predict(spare_);
    }
    keep_if_best(spare_);
    return spare_.is_feasible;
  }

  /// The same for a plan that has not been predicted. Returns whether it was kept.
  bool offer_plan(Iterate& iterate) {
    formulation.repair(iterate.trajectory);
    predict(iterate);
    return keep_if_best(iterate);
  }

  [[nodiscard]] const Dynamics& model() const { return model_; }

  Iterate best;
  /// While there is one, `predict` applies it.
  Feedback* feedback = nullptr;

 private:
  Period start_of(const Iterate& iterate, Index stage) {
    Period period = period_of(layout, iterate, stage);
    period.tape = sketches() ? &tapes_[stage] : nullptr;
    period.coarseness = coarseness_;
    return period;
  }

  /// Central differences, for a model that has no derivative.
  void pull_back_by_differences(const Iterate& iterate, const Period& given,
                                const PeriodGradients& gradients) const {
    Vector start(layout.lifted + layout.inputs);
    Vector end(layout.lifted + layout.states);
    std::copy_n(given.input, layout.inputs, std::copy_n(given.lifted, layout.lifted, start.data()));
    const Period period{given.stage, start.data(), &start[layout.lifted], end.data(),
                        &end[layout.lifted]};
    const double lifted_size = largest_magnitude(iterate.lifted.data(), iterate.lifted.size());
    const double input_size = largest_magnitude(iterate.trajectory.data(), layout.state_at(0));
    for (Index i = 0; i < start.size(); ++i) {
      const double middle = start[i];
      const auto slope_over = [&](double step) {
        double difference = 0;
        for (const double sign : {1.0, -1.0}) {
          start[i] = middle + sign * step;
          model_.advance(period);
          difference += sign * (dot(gradients.by_lifted_next, period.lifted_next, layout.lifted) +
                                dot(gradients.by_state_next, period.state_next, layout.states));
        }
        start[i] = middle;
        return difference / (2 * step);
      };
      const bool is_lifted = i < layout.lifted;
      (is_lifted ? gradients.by_lifted[i] : gradients.by_input[i - layout.lifted]) =
          settled_slope(slope_over, middle, is_lifted ? lifted_size : input_size);
    }
  }

  const Dynamics& model_;
  Iterate spare_;
  Vector by_lifted_;
  Vector by_earlier_;
  Index coarseness_ = 0;
  /// One for each period of the prediction whose number is `taped_`.
  std::vector<Tape> tapes_;
  Index taped_ = -1;
  Index predictions_ = 0;
};

}  // namespace kmpc::detail
