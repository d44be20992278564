#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/control/detail/any_solver.hpp"
#include "kmpc/control/detail/budget_path.hpp"
#include "kmpc/control/detail/gauss_newton.hpp"
#include "kmpc/control/detail/projected_gradient.hpp"
#include "kmpc/control/detail/whole_doses.hpp"

namespace kmpc::detail {

/// Plans for a model whose response to the input depends on the state.
template <class = void>
class NonlinearPlanner {
 public:
  static constexpr bool lifts_every_stage = true;

  NonlinearPlanner(const Layout& /*model*/, Formulation<>& formulation, const MPCOptions& options,
                   AnySolver solver, const Iterate& shape)
      : options_(options), solver_(std::move(solver)), whole_doses_(formulation, shape) {
    set_up(formulation);
  }

  /// For the same problem with more rows.
  void set_up(const Formulation<>& formulation) {
    const bool is_dense = options_.method == MPCMethod::automatic
                              ? suits_gauss_newton(formulation)
                              : options_.method == MPCMethod::gauss_newton;
    if (is_dense) {
      require_sensitivity_memory(formulation.layout);
      require_qp_memory(formulation.layout.plan_size(), formulation.rows.size());
    }
    is_dense_ = is_dense;
  }

  [[nodiscard]] const QPProblem* qp() const { return nullptr; }

  /// The warm start is the iterate's plan, so there is nothing here to forget.
  void reset() {}

  /// Improves the plan in `iterate`, and predicts its response.
  Outcome plan(const Dynamics* model, Formulation<>& formulation, Iterate& iterate) {
    // A limit on the state is met to a finer tolerance than a sketch has.
    const bool sketches = model->can_sketch() && !is_dense_ &&
                          options_.tolerance >= MPCOptions{}.tolerance &&
                          !formulation.rows.any([](const Row& row) { return row.reads_state; });
    MPCOptions options = options_;
    options.tolerance = std::max(options.tolerance, sketches ? sketch_tolerance : 0);
    Search<> search(*model, formulation, options);
    search.set_coarseness(sketches ? first_coarseness : 0);
    Outcome outcome{.status = optimise(search, iterate), .iterations = search.iterations};
    iterate = std::move(search.best);
    if (formulation.inputs.whole) {
      whole_doses_.round(search, formulation, options, search.deadline, iterate);
      outcome.status = WholeDoses<>::status_of(iterate, outcome.status, options);
      outcome.rounding_loss = whole_doses_.loss(iterate);
    }
    if (sketches) {
      search.set_coarseness(0);
      search.predict(iterate);
    }
    return outcome;
  }

 private:
  /// A quarter of the integration steps ranks the inputs about as well as all do. It misjudges how
  /// fast an outbreak grows, so the descent ends on a sketch with every step.
  static constexpr Index first_coarseness = 4;
  /// On a large network, smaller gains take most of the iterations, and together come to
  /// less than 1% of the cost, which is below the error of a fitted model.
  static constexpr double sketch_tolerance = 3e-4;

  /// Gauss-Newton pays for a Jacobian and a dense QP, and gains by knowing curvature and rows.
  /// Only it calls a QPSolver, which is what someone who brings their own expects.
  [[nodiscard]] bool suits_gauss_newton(const Formulation<>& formulation) const {
    constexpr Index most_inputs = 10;
    constexpr Index most_outputs = 200;
    constexpr Index most_variables = 1000;
    const Layout& layout = formulation.layout;
    return layout.inputs <= most_inputs && layout.outputs() <= most_outputs &&
           layout.plan_size() <= most_variables &&
           (formulation.has_rows_beyond_budget() || formulation.objective.is_curved_in_state() ||
            !solver_->is_built_in());
  }

  /// Leaves the result in `search.best`.
  MPCStatus optimise(Search<>& search, Iterate& last_plan) const {
    const Layout& layout = search.formulation.layout;
    const InputSet<>& inputs = search.formulation.inputs;
    // Under rationing the last plan lies in a local optimum, and would outbid a fresh start that
    // ends lower. So it joins only after the descent, and a warm step is never worse than a cold.
    const bool is_rationed = inputs.is_rationed();
    Iterate start = last_plan;
    if (!is_rationed) {
      search.offer_plan(last_plan);
    }
    if (all_finite(inputs.bounds.upper.data(), layout.inputs)) {
      hold_input(layout, inputs.bounds.upper, start);
      search.offer_plan(start);
    }
    if (is_rationed && !is_dense_) {
      BudgetPath<>(search, start).run();
    }
    // Rest comes last and so wins ties: no effort that buys nothing.
    std::fill_n(layout.plan(start.trajectory), layout.plan_size(), 0.0);
    search.offer_plan(start);
    // The method of multipliers takes too many iterations to be run twice.
    if (search.formulation.has_rows_beyond_budget()) {
      search.refine();
    }
    const MPCStatus status = descend(search);
    if (is_rationed) {
      search.formulation.repair(last_plan.trajectory);
      search.predict(last_plan);
      if (!search.best.beats(last_plan, search.options.feasibility_tolerance) &&
          search.keep_if_best(last_plan)) {
        return descend(search);
      }
    }
    return status;
  }

  MPCStatus descend(Search<>& search) const {
    if (!search.best.is_finite()) {
      return MPCStatus::numerical_failure;
    }
    return is_dense_ ? GaussNewton<>(search, search.best, solver_).run()
                     : ProjectedGradient<>(search, search.best).run();
  }

  MPCOptions options_;
  AnySolver solver_;
  WholeDoses<> whole_doses_;
  /// Whether the method is Gauss-Newton.
  bool is_dense_ = false;
};

}  // namespace kmpc::detail
