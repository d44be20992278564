#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/control/detail/dynamics.hpp"
#include "kmpc/control/detail/formulation.hpp"
#include "kmpc/control/detail/whole_doses.hpp"

namespace kmpc::detail {

/// The step length along a gradient that moves its largest entry by `reach`, whatever its scale.
inline double crossing_step(double reach, const double* gradient, Index size) {
  constexpr double least_slope = 1e-250;
  return reach / std::max(largest_magnitude(gradient, size), least_slope);
}

/// Whether a plan has grown so far that its cost can have no minimum.
inline bool has_diverged(const Layout& layout, const Iterate& iterate) {
  constexpr double largest_input = 1e30;
  return largest_magnitude(layout.plan(iterate.trajectory), layout.plan_size()) > largest_input;
}

/// Gives `to` the plan of `from`, plus `length` times `move`.
template <class = void>
void step_from(const Layout& layout, const Iterate& from, double length, const Vector& move,
               Iterate& to) {
  std::copy_n(layout.plan(from.trajectory), move.size(), layout.plan(to.trajectory));
  add_multiple(layout.plan(to.trajectory), length, move.data(), move.size());
}

/// What the nonlinear optimisers share within one step: predictions, adjoint gradients, the
/// limits on work, and the best plan so far.
template <class = void>
class Search final : public Predictor {
 public:
  Search(const Dynamics& model, Formulation<>& problem, const MPCOptions& settings)
      : formulation(problem),
        options(settings),
        deadline(settings.time_limit),
        model_(model),
        by_lifted_(problem.layout.lifted),
        by_earlier_(problem.layout.lifted) {}

  /// From now on predicts by sketches of that coarseness, or with zero by the model itself.
  void set_coarseness(Index coarseness) {
    coarseness_ = coarseness;
    tapes_.resize(coarseness > 0 ? static_cast<std::size_t>(formulation.layout.horizon) : 0);
    taped_ = -1;
  }

  /// Moves on from coarse sketches to those with every step. Returns whether they were coarse.
  bool refine() {
    if (coarseness_ <= 1) {
      return false;
    }
    set_coarseness(1);
    predict(best);
    return true;
  }

  void predict(Iterate& iterate) override {
    const Layout& layout = formulation.layout;
    Vector& trajectory = iterate.trajectory;
    iterate.mark_not_finite();
    iterate.number = taped_ = ++predictions_;
    if (!all_finite(layout.plan(trajectory), layout.plan_size())) {
      return;
    }
    for (Index k = 0; k < layout.horizon; ++k) {
      const Period period{k, &iterate.lifted(0, k), layout.input(trajectory, k),
                          &iterate.lifted(0, k + 1), layout.state(trajectory, k + 1)};
      if (coarseness_ > 0) {
        model_.sketch(period, coarseness_, tapes_[k]);
      } else {
        model_.advance(period);
      }
      if (!all_finite(period.lifted_next, layout.lifted) ||
          !all_finite(period.state_next, layout.states)) {
        std::fill(period.state_next, trajectory.data() + layout.size(), infinity);
        return;
      }
      if (layout.keeps_lifted) {
        std::copy_n(period.lifted_next, layout.lifted, layout.lifted_state(trajectory, k + 1));
      }
    }
    formulation.assess(iterate);
  }

  /// The gradient through one period, as `pull_back` in DifferentiableModel.
  void pull_back(const Iterate& iterate, const PeriodGradients& gradients) {
    const Index stage = gradients.stage;
    const double* const lifted = &iterate.lifted(0, stage);
    const double* const input = formulation.layout.input(iterate.trajectory, stage);
    if (coarseness_ > 0) {
      if (iterate.number != taped_) {
        predict(repaired_ = iterate);
        taped_ = iterate.number;
      }
      model_.pull_back_sketch(tapes_[stage], gradients);
    } else if (!model_.pull_back(lifted, input, gradients)) {
      pull_back_by_differences(lifted, input, gradients);
    }
  }

  /// As below, for a function of the first `stages` stages alone, and only in their inputs.
  bool plan_gradient(const Iterate& iterate, const Vector& slopes, Index stages, Vector& gradient) {
    const Layout& layout = formulation.layout;
    std::fill_n(by_lifted_.data(), layout.lifted, 0.0);
    for (Index k = stages - 1; k >= 0; --k) {
      if (layout.keeps_lifted) {
        add_multiple(by_lifted_.data(), 1, layout.lifted_state(slopes, k + 1), layout.lifted);
      }
      double* const by_input = &gradient[k * layout.inputs];
      pull_back(iterate,
                {k, by_lifted_.data(), layout.state(slopes, k + 1), by_earlier_.data(), by_input});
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

  /// The inputs of a group share their slopes equally, so that a step keeps them equal.
  bool plan_gradient(const Iterate& iterate, const Vector& slopes, Vector& gradient) override {
    return plan_gradient(iterate, slopes, formulation.layout.horizon, gradient);
  }

  [[nodiscard]] bool is_feasible(const Iterate& iterate) const {
    return iterate.violation.hard <= options.feasibility_tolerance;
  }

  /// Keeps a plan that is within the limits on inputs, if it is the best so far: the cheapest
  /// feasible one, or else the least infeasible. Returns whether it did.
  bool keep_if_best(const Iterate& iterate) {
    const bool is_best =
        best.trajectory.size() == 0 || iterate.beats(best, options.feasibility_tolerance);
    if (is_best) {
      best = iterate;
    }
    return is_best;
  }

  /// The same for a plan that may be beyond those limits. Returns whether it is feasible within.
  bool offer(const Iterate& iterate) {
    repair(iterate);
    keep_if_best(repaired_);
    return is_feasible(repaired_);
  }

  /// The same for a plan that has not been predicted. Returns whether it was kept.
  bool offer_plan(Iterate& iterate) {
    formulation.repair(iterate.trajectory);
    predict(iterate);
    return keep_if_best(iterate);
  }

  /// Keeps the plan whatever the best was.
  void settle_on(const Iterate& iterate) {
    repair(iterate);
    best = repaired_;
  }

  [[nodiscard]] Index iteration_limit() const { return options.max_iterations.value_or(500); }

  /// Counts an iteration, or returns the limit that forbids it.
  std::optional<MPCStatus> begin_iteration() {
    if (iterations >= iteration_limit()) {
      return MPCStatus::iteration_limit;
    }
    if (deadline.has_passed()) {
      return MPCStatus::time_limit;
    }
    ++iterations;
    return std::nullopt;
  }

  /// The gain too small to pursue, for a function that began at `first` and is now at `latest`.
  [[nodiscard]] double negligible(double first, double latest) const {
    constexpr double rounding = 1e-12;
    return options.tolerance * std::max(std::abs(latest), rounding * std::abs(first));
  }

  Formulation<>& formulation;
  const MPCOptions& options;
  const Deadline deadline;
  Iterate best;
  Index iterations = 0;

 private:
  void repair(const Iterate& iterate) {
    const Layout& layout = formulation.layout;
    repaired_ = iterate;
    formulation.repair(repaired_.trajectory);
    const double* const plan = layout.plan(iterate.trajectory);
    double moved = 0;
    for (Index at = 0; at < layout.plan_size(); ++at) {
      const double change = layout.plan(repaired_.trajectory)[at] - plan[at];
      moved += change * change;
    }
    constexpr double rounding = 1e-14;
    if (moved > rounding * rounding * dot(plan, plan, layout.plan_size())) {
      predict(repaired_);
    }
  }

  /// Central differences, for a model that has no derivative.
  void pull_back_by_differences(const double* lifted, const double* input,
                                const PeriodGradients& gradients) const {
    const Layout& layout = formulation.layout;
    Vector start(layout.lifted + layout.inputs);
    Vector end(layout.lifted + layout.states);
    std::copy_n(input, layout.inputs, std::copy_n(lifted, layout.lifted, start.data()));
    const Period period{gradients.stage, start.data(), &start[layout.lifted], end.data(),
                        &end[layout.lifted]};
    for (Index i = 0; i < start.size(); ++i) {
      // About the cube root of the rounding error, which balances it against truncation.
      constexpr double relative_step = 1e-5;
      const double middle = start[i];
      const double step = relative_step * std::max(1.0, std::abs(middle));
      double difference = 0;
      for (const double sign : {1.0, -1.0}) {
        start[i] = middle + sign * step;
        model_.advance(period);
        difference += sign * (dot(gradients.by_lifted_next, period.lifted_next, layout.lifted) +
                              dot(gradients.by_state_next, period.state_next, layout.states));
      }
      start[i] = middle;
      (i < layout.lifted ? gradients.by_lifted[i] : gradients.by_input[i - layout.lifted]) =
          difference / (2 * step);
    }
  }

  const Dynamics& model_;
  Iterate repaired_;
  Vector by_lifted_;
  Vector by_earlier_;
  Index coarseness_ = 0;
  /// One for each period of the prediction whose number is `taped_`.
  std::vector<Tape> tapes_;
  Index taped_ = -1;
  Index predictions_ = 0;
};

}  // namespace kmpc::detail
