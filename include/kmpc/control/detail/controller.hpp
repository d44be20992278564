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

/// All of KoopmanMPC that does not depend on the type of the model or of the solver. A call that
/// throws changes nothing.
class Controller {
 public:
  virtual ~Controller() = default;
  [[nodiscard]] virtual Controller* clone() const = 0;

  [[nodiscard]] virtual const Layout& layout() const = 0;
  /// Null for a nonlinear model.
  [[nodiscard]] virtual const QPProblem* qp() = 0;
  /// `model` is null for a LinearModel.
  virtual const MPCStep& step(const VectorView& state, const VectorView& lifted,
                              const Dynamics* model) = 0;
  virtual void reset() = 0;
  virtual void set_previous_input(const VectorView& input) = 0;
  virtual void set_reference(const MatrixView& reference) = 0;
  virtual void set_reference(double reference) = 0;
  virtual void set_input_reference(const PerStage& reference) = 0;
  virtual void set_weights(Signal signal, const PerStage& weights, const char* name) = 0;
  virtual void set_prices(Signal signal, const PerStage& prices, const char* name) = 0;
  virtual void set_budget_prices(const PerStage& prices) = 0;
  virtual void set_input_bounds(const PerStage& lower, const PerStage& upper) = 0;
  /// A budget and a cap have no `lower`.
  virtual void set_limits(RowFamily family, const PerStage& lower, const PerStage& upper) = 0;
  /// `lifted` is read only if the layout keeps it.
  [[nodiscard]] virtual double stage_cost(const VectorView& state, const Vector& lifted,
                                          const VectorView& input,
                                          const VectorView& previous_input) const = 0;
};

template <class Planner>
class PlanningController final : public Controller {
 public:
  template <class Description>
  PlanningController(const Description& model, const Layout& sizes, const ControlProblem& problem,
                     const MPCOptions& options, AnySolver&& solver)
      : formulation_(problem, sizes, options),
        iterate_{.trajectory = filled(layout().size(), 0),
                 .lifted = zeros(sizes.lifted, sizes.horizon + 1)},
        planner_(model, formulation_, std::move(solver), iterate_),
        step_{.input = filled(sizes.inputs, 0),
              .inputs = zeros(sizes.inputs, sizes.horizon),
              .states = zeros(sizes.states, sizes.horizon + 1)} {}

  [[nodiscard]] Controller* clone() const override { return new PlanningController(*this); }
  [[nodiscard]] const Layout& layout() const override { return formulation_.layout; }
  [[nodiscard]] const QPProblem* qp() override { return planner_.qp(formulation_); }

  const MPCStep& step(const VectorView& state, const VectorView& lifted,
                      const Dynamics* model) override {
    require_size("the lifted state", lifted.size(), layout().lifted);
    require_finite("the lifted state", lifted);
    start_trajectory(state, lifted);
    const double conflict = formulation_.relax_conflicts(iterate_.trajectory);
    publish(planner_.plan(model, formulation_, iterate_), conflict);
    return step_;
  }

  void reset() override {
    planner_.reset();
    fill(step_.inputs, 0);
    fill(iterate_.trajectory, 0);
    iterate_.mark_not_finite();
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
  void set_input_reference(const PerStage& reference) override {
    formulation_.objective.set_input_reference(reference);
  }

  void set_weights(Signal signal, const PerStage& weights, const char* name) override {
    const Objective<>& objective = formulation_.objective;
    const CostTerm<>& term = objective.term(signal);
    const ConstBlock table = non_negative_table(weights, term.size(), term.stages(), name);
    if (term.has_weights(table)) {
      return;
    }
    const bool grows = !objective.is_curved_in(signal) && any_nonzero(table);
    change(grows, [&](Formulation<>& any) { any.objective.set_weights(signal, table); });
    if (!grows) {
      planner_.update_matrices(formulation_);
    }
  }

  void set_prices(Signal signal, const PerStage& prices, const char* name) override {
    CostTerm<>& term = formulation_.objective.term(signal);
    term.set_prices(finite_table(prices, term.size(), term.stages(), name));
  }

  void set_budget_prices(const PerStage& prices) override {
    formulation_.inputs.set_prices(prices);
    if (formulation_.rows.set_prices(formulation_.inputs)) {
      planner_.update_matrices(formulation_);
    }
  }

  void set_input_bounds(const PerStage& lower, const PerStage& upper) override {
    formulation_.inputs.set_bounds(lower, upper);
  }

  void set_limits(RowFamily family, const PerStage& lower, const PerStage& upper) override {
    const LimitTables limits = checked(family, lower, upper);
    const bool grows = !formulation_.rows.has_room_for(family, limits);
    change(grows, [&](Formulation<>& any) {
      if (family.kind == RowKind::budget) {
        any.inputs.set_budgets(limits.upper);
      } else if (family.kind == RowKind::input_change) {
        any.inputs.set_changes(limits);
      }
      if (grows) {
        any.rows.make_room_for(family, limits, any.inputs);
      }
      any.rows.set_limits(family, limits);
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
    write_start(state, lifted.data(), trajectory);
    return formulation_.objective.first_stage_value(layout(), trajectory);
  }

 private:
  [[gnu::noinline]] void require_input(const char* name, const VectorView& input) const {
    require_size(name, input.size(), layout().inputs);
    require_finite(name, input);
  }

  [[nodiscard]] LimitTables checked(RowFamily family, const PerStage& lower,
                                    const PerStage& upper) const {
    const Index horizon = layout().horizon;
    switch (family.kind) {
      case RowKind::budget:
        return checked_ceiling(upper, horizon, "budget");
      case RowKind::prevalence:
        return checked_ceiling(upper, horizon, "prevalence_cap");
      case RowKind::input_change:
        return formulation_.inputs.checked_changes(lower, upper);
      case RowKind::state_bound:
        return checked_limits(lower, upper, layout().states, horizon, "state_lower", "state_upper");
      case RowKind::general:
        break;
    }
    return formulation_.rows.checked_for_constraint(family.constraint, lower, upper);
  }

  /// An edit that `grows` the problem needs a new set-up, which may fail, so it goes to a copy.
  [[gnu::noinline]] void change(bool grows, FunctionRef<void(Formulation<>&)> edit) {
    if (!grows) {
      edit(formulation_);
      return;
    }
    Formulation<> grown = formulation_;
    edit(grown);
    planner_.set_up(grown);
    formulation_ = std::move(grown);
  }

  void write_start(const VectorView& state, const double* lifted, Vector& trajectory) const {
    std::copy_n(state.data(), state.size(), layout().state(trajectory, 0));
    if (layout().keeps_lifted) {
      std::copy_n(lifted, layout().lifted, layout().lifted_state(trajectory, 0));
    }
  }

  /// Moves the last plan and its prediction on by one stage, and puts the present first.
  void start_trajectory(const VectorView& state, const VectorView& lifted) {
    const Layout& sizes = layout();
    Vector& trajectory = iterate_.trajectory;
    const Range bounds = formulation_.inputs.bounds().at(0);
    for (Index i = 0; !has_previous_input_ && i < sizes.inputs; ++i) {
      sizes.input(trajectory, -1)[i] = std::clamp(0.0, bounds.lower[i], bounds.upper[i]);
    }
    for (Index k = 0; k < sizes.horizon; ++k) {
      std::copy_n(&step_.inputs(0, std::min(k + 1, sizes.horizon - 1)), sizes.inputs,
                  sizes.input(trajectory, k));
      if (k > 0 && planner_.reads_last_states()) {
        std::copy_n(sizes.state(trajectory, k + 1), sizes.outputs(), sizes.state(trajectory, k));
        std::copy_n(&iterate_.lifted(0, k + 1), sizes.lifted, &iterate_.lifted(0, k));
      }
    }
    write_start(state, lifted.data(), trajectory);
    std::copy_n(lifted.data(), lifted.size(), iterate_.lifted.data());
  }

  /// The planner met limits that were widened by `conflict`.
  void publish(const Outcome& outcome, double conflict) {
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
    step_.violation = is_finite ? std::max(iterate_.violation.largest, conflict) : infinity;
    step_.feasible = is_finite && iterate_.is_feasible;
    step_.status = conflict > 0 ? MPCStatus::infeasible : outcome.status;
    if (!is_finite || (step_.status == MPCStatus::optimal && !step_.feasible)) {
      step_.status = MPCStatus::numerical_failure;
    }
    step_.feasible = step_.feasible && step_.status != MPCStatus::infeasible;
  }

  Formulation<> formulation_;
  Iterate iterate_;
  Planner planner_;
  MPCStep step_;
  bool has_previous_input_ = false;
};

// Two entry points, so that a program compiles only the planner that its models need.

template <class D = void>
Cloned<Controller> linear_controller(const LinearMatrices& model, const Layout& sizes,
                                     const ControlProblem& problem, const MPCOptions& options,
                                     AnySolver&& solver) {
  return Cloned<Controller>(
      new PlanningController<LinearPlanner<D>>(model, sizes, problem, options, std::move(solver)));
}
KMPC_PRECOMPILED(Cloned<Controller> linear_controller(const LinearMatrices&, const Layout&,
                                                      const ControlProblem&, const MPCOptions&,
                                                      AnySolver&&));

template <class D = void>
Cloned<Controller> nonlinear_controller(const Layout& sizes, const ControlProblem& problem,
                                        const MPCOptions& options, AnySolver&& solver) {
  return Cloned<Controller>(new PlanningController<NonlinearPlanner<D>>(
      sizes, sizes, problem, options, std::move(solver)));
}
KMPC_PRECOMPILED(Cloned<Controller> nonlinear_controller(const Layout&, const ControlProblem&,
                                                         const MPCOptions&, AnySolver&&));

}  // namespace kmpc::detail
