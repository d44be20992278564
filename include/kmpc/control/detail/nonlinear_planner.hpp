#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/control/detail/budget_path.hpp"
#include "kmpc/control/detail/gauss_newton.hpp"
#include "kmpc/control/detail/projected_gradient.hpp"
#include "kmpc/control/detail/whole_doses.hpp"

namespace kmpc::detail {

/// Plans for a model whose response to the input depends on the state.
template <class = void>
class NonlinearPlanner {
 public:
  NonlinearPlanner(const Layout& /*model*/, Formulation<>& formulation, AnySolver solver,
                   const Iterate& shape)
      : solver_(std::move(solver)), whole_doses_(formulation, shape) {
    require(!formulation.objective.has_tail(), field("riccati_terminal_cost"),
            " needs a linear model");
    set_up(formulation);
  }

  /// For the same problem with more rows.
  void set_up(const Formulation<>& formulation) {
    const MPCMethod method = formulation.options.method;
    const bool may_be_dense = method == MPCMethod::automatic && is_small(formulation.layout);
    const bool needs_dense = method == MPCMethod::gauss_newton ||
                             (may_be_dense && (formulation.has_rows_beyond_budget() ||
                                               formulation.objective.is_curved_in_state()));
    // Only Gauss-Newton calls a QPSolver, which is what someone who brings their own expects.
    const bool is_dense = needs_dense || (may_be_dense && !solver_->is_built_in());
    if (is_dense) {
      require_sensitivity_memory(formulation.layout);
      require_qp_memory(formulation.layout.plan_size(), formulation.rows.size());
    }
    is_dense_ = is_dense;
    follows_budget_path_ = !needs_dense;
  }

  [[nodiscard]] bool reads_last_states() const { return false; }

  /// Each step linearises anew.
  void update_matrices(Formulation<>& /*formulation*/) {}

  const QPProblem* qp(Formulation<>& /*formulation*/) { return nullptr; }

  /// The warm start is the iterate's plan, so there is nothing here to forget.
  void reset() {}

  /// Improves the plan in `iterate`, and predicts its response.
  Outcome plan(const Dynamics* model, Formulation<>& formulation, Iterate& iterate) {
    Search<> search(*model, formulation);
    // A limit on the state is met to a finer tolerance than a sketch has.
    if (model->can_sketch() && !is_dense_ && search.tolerance >= MPCOptions{}.tolerance &&
        !formulation.rows.any([](const Row& row) { return row.reads_state; })) {
      search.tolerance = std::max(search.tolerance, sketch_tolerance);
      search.set_coarseness(first_coarseness);
    }
    Outcome outcome{optimise(search, iterate), search.effort.iterations()};
    iterate = std::move(search.best);
    if (formulation.inputs.whole) {
      whole_doses_.round(search, iterate, outcome);
    }
    if (search.sketches()) {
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
  static bool is_small(const Layout& layout) {
    constexpr Index most_inputs = 10;
    constexpr Index most_outputs = 200;
    constexpr Index most_variables = 1000;
    return layout.inputs <= most_inputs && layout.outputs() <= most_outputs &&
           layout.plan_size() <= most_variables;
  }

  /// Leaves the result in `search.best`.
  MPCStatus optimise(Search<>& search, Iterate& last_plan) const {
    const Layout& layout = search.layout;
    const InputSet<>& inputs = search.formulation.inputs;
    // Under rationing the last plan lies in a local optimum, and would outbid a fresh start that
    // ends lower. So it joins only after the descent, and a warm step is never worse than a cold.
    const bool is_rationed = inputs.is_rationed();
    Iterate start = last_plan;
    if (!is_rationed) {
      search.offer_plan(last_plan);
    }
    set_plan(layout, inputs.bounds().upper.table(), start);
    if (all_finite(layout.plan(start.trajectory), layout.plan_size())) {
      search.offer_plan(start);
    }
    if (is_rationed && follows_budget_path_) {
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
      if (!search.best.beats(last_plan) && search.keep_if_best(last_plan)) {
        return descend(search);
      }
    }
    return status;
  }

  MPCStatus descend(Search<>& search) const {
    if (!search.best.is_finite()) {
      return MPCStatus::numerical_failure;
    }
    return is_dense_ ? GaussNewton<>(search, solver_).run() : ProjectedGradient<>(search).run();
  }

  AnySolver solver_;
  WholeDoses<> whole_doses_;
  /// Whether the method is Gauss-Newton.
  bool is_dense_ = false;
  /// A solver of the user's must not change where a rationed search starts.
  bool follows_budget_path_ = false;
};

}  // namespace kmpc::detail
