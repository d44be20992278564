#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/any_solver.hpp"
#include "kmpc/control/detail/cloned.hpp"
#include "kmpc/control/detail/linear_planner.hpp"
#include "kmpc/control/detail/nonlinear_planner.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/function_ref.hpp"

namespace kmpc::detail {

/// All of KoopmanMPC that does not depend on the type of the model or of the solver.
class Controller {
 public:
  virtual ~Controller() = default;
  [[nodiscard]] virtual Controller* clone() const = 0;

  [[nodiscard]] virtual const Layout& layout() const = 0;
  /// Null for a nonlinear model.
  [[nodiscard]] virtual const QPProblem* qp() const = 0;
  /// `model` is null for a linear one.
  virtual const MPCStep& step(const VectorView& state, const Vector& lifted,
                              const Dynamics* model) = 0;
  virtual void reset() = 0;
  virtual void set_previous_input(const VectorView& input) = 0;
  virtual void set_reference(const MatrixView& reference) = 0;
  virtual void set_reference(double reference) = 0;
  virtual void set_budget(double budget) = 0;
  virtual void set_prevalence_cap(double cap) = 0;
  virtual void set_input_bounds(const PerEntry& lower, const PerEntry& upper) = 0;
  virtual void set_state_bounds(const PerEntry& lower, const PerEntry& upper) = 0;
  /// `lifted` is read only if the layout keeps it.
  [[nodiscard]] virtual double stage_cost(const VectorView& state, const Vector& lifted,
                                          const VectorView& input,
                                          const VectorView& previous_input) const = 0;
};

template <class Planner>
class PlanningController final : public Controller {
 public:
  template <class Description>
  PlanningController(const Description& model, const Layout& sizes, ControlProblem&& problem,
                     const MPCOptions& options, AnySolver&& solver)
      : problem_(std::move(problem)),
        formulation_(problem_, sizes, options),
        iterate_{.trajectory = filled(layout().size(), 0),
                 .lifted = zeros(sizes.lifted, Planner::lifts_every_stage ? sizes.horizon + 1 : 1)},
        planner_(model, formulation_, std::move(solver), iterate_),
        step_{.input = filled(sizes.inputs, 0),
              .inputs = zeros(sizes.inputs, sizes.horizon),
              .states = zeros(sizes.states, sizes.horizon + 1)} {}

  [[nodiscard]] Controller* clone() const override { return new PlanningController(*this); }
  [[nodiscard]] const Layout& layout() const override { return formulation_.layout; }
  [[nodiscard]] const QPProblem* qp() const override { return planner_.qp(); }

  const MPCStep& step(const VectorView& state, const Vector& lifted,
                      const Dynamics* model) override {
    require_finite("the lifted state", lifted);
    start_trajectory(state, lifted);
    publish(planner_.plan(model, formulation_, iterate_));
    return step_;
  }

  void reset() override {
    planner_.reset();
    fill(step_.inputs, 0);
    has_previous_input_ = false;
  }

  void set_previous_input(const VectorView& input) override {
    require_input("the previous input", input);
    std::copy_n(input.data(), input.size(), layout().input(iterate_.trajectory, -1));
    has_previous_input_ = true;
  }

  void set_reference(const MatrixView& reference) override {
    formulation_.objective.set_reference(reference);
  }
  void set_reference(double reference) override { formulation_.objective.set_reference(reference); }

  void set_budget(double budget) override {
    require_upper_limit("budget", budget);
    set_limits(RowKind::budget, &no_floor, &budget, 1,
               [&](ControlProblem& p) { p.budget = budget; });
    formulation_.inputs.set_budget(budget);
  }

  void set_prevalence_cap(double cap) override {
    require_upper_limit("prevalence_cap", cap);
    set_limits(RowKind::prevalence, &no_floor, &cap, 1,
               [&](ControlProblem& p) { p.prevalence_cap = cap; });
  }

  void set_input_bounds(const PerEntry& lower, const PerEntry& upper) override {
    formulation_.inputs.bounds = formulation_.inputs.checked_bounds(lower, upper);
    problem_.input_lower = lower;
    problem_.input_upper = upper;
  }

  void set_state_bounds(const PerEntry& lower, const PerEntry& upper) override {
    const Limits limits(lower, upper, layout().states, "state_");
    set_limits(RowKind::state_bound, limits.lower.data(), limits.upper.data(), layout().states,
               [&](ControlProblem& p) {
                 p.state_lower = lower;
                 p.state_upper = upper;
               });
  }

  [[nodiscard]] double stage_cost(const VectorView& state, const Vector& lifted,
                                  const VectorView& input,
                                  const VectorView& previous_input) const override {
    require_input("input", input);
    require_input("the previous input", previous_input);
    Vector trajectory(layout().state_at(1));
    std::copy_n(previous_input.data(), input.size(), layout().input(trajectory, -1));
    std::copy_n(input.data(), input.size(), layout().input(trajectory, 0));
    write_start(state, lifted, trajectory);
    return formulation_.objective.first_stage_value(layout(), trajectory);
  }

 private:
  static constexpr double no_floor = -infinity;

  [[gnu::noinline]] void require_input(const char* name, const VectorView& input) const {
    require_size(name, input.size(), layout().inputs);
    require_finite(name, input);
  }

  void write_start(const VectorView& state, const Vector& lifted, Vector& trajectory) const {
    std::copy_n(state.data(), state.size(), layout().state(trajectory, 0));
    if (layout().keeps_lifted) {
      std::copy_n(lifted.data(), lifted.size(), layout().lifted_state(trajectory, 0));
    }
  }

  void start_trajectory(const VectorView& state, const Vector& lifted) {
    const Layout& sizes = layout();
    Vector& trajectory = iterate_.trajectory;
    const Limits& bounds = formulation_.inputs.bounds;
    for (Index i = 0; !has_previous_input_ && i < sizes.inputs; ++i) {
      sizes.input(trajectory, -1)[i] = std::clamp(0.0, bounds.lower[i], bounds.upper[i]);
    }
    for (Index k = 0; k < sizes.horizon; ++k) {
      std::copy_n(&step_.inputs(0, std::min(k + 1, sizes.horizon - 1)), sizes.inputs,
                  sizes.input(trajectory, k));
    }
    write_start(state, lifted, trajectory);
    std::copy_n(lifted.data(), lifted.size(), iterate_.lifted.data());
  }

  void publish(const Outcome& outcome) {
    const Layout& sizes = layout();
    Vector& trajectory = iterate_.trajectory;
    for (Index at = 0; at < sizes.plan_size(); ++at) {
      // Adding zero turns -0 into 0.
      step_.inputs.data()[at] = sizes.plan(trajectory)[at] + 0.0;
    }
    for (Index k = 0; k <= sizes.horizon; ++k) {
      std::copy_n(sizes.state(trajectory, k), sizes.states, &step_.states(0, k));
    }
    std::copy_n(step_.inputs.data(), sizes.inputs, step_.input.data());
    std::copy_n(step_.inputs.data(), sizes.inputs, sizes.input(trajectory, -1));
    has_previous_input_ = true;

    const double cost = iterate_.cost() + formulation_.objective.fixed_value(sizes, trajectory);
    const bool is_finite =
        std::isfinite(cost) && all_finite(step_.states.data(), step_.states.size());
    step_.iterations = outcome.iterations;
    step_.cost = is_finite ? cost : infinity;
    step_.relaxed_cost = is_finite ? cost - outcome.rounding_loss : infinity;
    step_.violation = is_finite ? iterate_.violation.largest : infinity;
    step_.feasible = is_finite && iterate_.is_feasible;
    step_.status = outcome.status;
    if (!is_finite || (outcome.status == MPCStatus::optimal && !step_.feasible)) {
      step_.status = MPCStatus::numerical_failure;
    }
    step_.feasible = step_.feasible && step_.status != MPCStatus::infeasible;
  }

  /// `edit` puts the same limits in a problem. If they add rows, sets all up again; on an exception
  /// nothing has changed.
  [[gnu::noinline]] void set_limits(RowKind kind, const double* lower, const double* upper,
                                    Index count, FunctionRef<void(ControlProblem&)> edit) {
    if (!formulation_.rows.set_limits(kind, lower, upper, count, layout().horizon)) {
      ControlProblem problem = problem_;
      edit(problem);
      Formulation<> formulation(problem, layout(), formulation_.options);
      formulation.objective.set_reference(formulation_.objective.reference());
      planner_.set_up(formulation);
      formulation_.rows = std::move(formulation.rows);
    }
    edit(problem_);
  }

  ControlProblem problem_;
  Formulation<> formulation_;
  Iterate iterate_;
  Planner planner_;
  MPCStep step_;
  bool has_previous_input_ = false;
};

// Two entry points, so that a program compiles only the planner that its models need.

template <class D = void>
Cloned<Controller> linear_controller(const LinearMatrices& model, const Layout& sizes,
                                     ControlProblem&& problem, const MPCOptions& options,
                                     AnySolver&& solver) {
  return Cloned<Controller>(new PlanningController<LinearPlanner<D>>(
      model, sizes, std::move(problem), options, std::move(solver)));
}
KMPC_PRECOMPILED(Cloned<Controller> linear_controller(const LinearMatrices&, const Layout&,
                                                      ControlProblem&&, const MPCOptions&,
                                                      AnySolver&&));

template <class D = void>
Cloned<Controller> nonlinear_controller(const Layout& sizes, ControlProblem&& problem,
                                        const MPCOptions& options, AnySolver&& solver) {
  return Cloned<Controller>(new PlanningController<NonlinearPlanner<D>>(
      sizes, sizes, std::move(problem), options, std::move(solver)));
}
KMPC_PRECOMPILED(Cloned<Controller> nonlinear_controller(const Layout&, ControlProblem&&,
                                                         const MPCOptions&, AnySolver&&));

}  // namespace kmpc::detail
