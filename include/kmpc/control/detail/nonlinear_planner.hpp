#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/control/detail/newton_search.hpp"
#include "kmpc/control/detail/plan_in_hand.hpp"
#include "kmpc/control/detail/projected_gradient.hpp"
#include "kmpc/control/detail/starts.hpp"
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
    if (is_dense(formulation)) {
      require_sensitivity_memory(formulation.layout);
      require_qp_memory(formulation.layout.plan_size(), formulation.rows.size());
    }
  }

  [[nodiscard]] bool reads_last_states() const { return newton_.is_stagewise(); }

  /// Each step linearises anew.
  void update_matrices(Formulation<>& /*formulation*/) {}

  const QPProblem* qp(Formulation<>& /*formulation*/) { return nullptr; }

  void reset() { newton_.reset(); }

  /// Improves the plan in `iterate`, and predicts its response.
  Outcome plan(const Dynamics* model, Formulation<>& formulation, Iterate& iterate) {
    const InputSet<>& inputs = formulation.inputs;
    const UsableRanges usable(*model, formulation.layout.inputs);
    const BoundsInForce<> useful(formulation, useful_bounds(formulation, usable, iterate), iterate);
    const Saturation<> saturation(*model, usable, inputs);
    const bool is_usable = usable.contain(inputs.bounds());
    const Task task{
        is_usable ? *model : saturation, iterate,
        inputs.whole || (is_usable && all_finite(usable.upper.data(), usable.upper.size()))};
    Search<> search(task.model, formulation);
    newton_.begin(search, solver_, iterate);
    // Beside sketches the model itself is slow, so it judges the plans in hand only if it must.
    const bool sketches = may_sketch(task.model, formulation);
    const bool judges_first = !sketches || formulation.options.time_limit < infinity;
    if (judges_first) {
      choose_plan_in_hand(search, iterate);
    }
    Outcome outcome{optimise(search, task), search.effort.iterations()};
    Iterate found = std::move(search.best);
    if (inputs.whole) {
      whole_doses_.round(search, found, outcome);
    }
    if (sketches) {
      search.set_coarseness(0);
      search.predict(found);
    }
    if (outcome.status != MPCStatus::optimal) {
      if (!judges_first) {
        choose_plan_in_hand(search, iterate);
      }
      fall_back(formulation, iterate, found, outcome);
    }
    iterate = std::move(found);
    return outcome;
  }

 private:
  /// What the searches of one step share.
  struct Task {
    const Dynamics& model;
    /// It has been predicted, unless the step may sketch.
    const Iterate& in_hand;
    /// Whether the upper bounds have the size of an input that matters.
    bool knows_full;
  };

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

  static bool may_be_dense(const Formulation<>& formulation) {
    return formulation.options.method == MPCMethod::automatic && is_small(formulation.layout);
  }

  /// Whether Gauss-Newton is called for, whatever the rows and the solver.
  static bool needs_dense(const Formulation<>& formulation) {
    return formulation.options.method == MPCMethod::gauss_newton ||
           (may_be_dense(formulation) && formulation.objective.is_curved_in_state());
  }

  /// Only Gauss-Newton calls a QPSolver, which is what someone who brings their own expects.
  [[nodiscard]] bool is_dense(const Formulation<>& formulation) const {
    return needs_dense(formulation) ||
           (may_be_dense(formulation) &&
            (formulation.has_unprojected_rows() || !solver_->is_built_in()));
  }

  /// A limit on the state is met to a finer tolerance than a sketch has.
  [[nodiscard]] bool may_sketch(const Dynamics& model, const Formulation<>& formulation) const {
    return model.can_sketch() && !is_dense(formulation) &&
           formulation.options.tolerance >= MPCOptions{}.tolerance &&
           !formulation.rows.any([](const Row& row) { return row.reads_state; });
  }

  /// Leaves the result in `search.best`.
  MPCStatus optimise(Search<>& search, const Task& task) {
    Formulation<>& formulation = search.formulation;
    const bool has_rows = formulation.has_unprojected_rows();
    if (may_sketch(task.model, formulation)) {
      search.tolerance = std::max(search.tolerance, sketch_tolerance);
      // The method of multipliers takes too many iterations to be run twice.
      search.set_coarseness(has_rows ? 1 : first_coarseness);
    }
    const bool is_rationed = formulation.inputs.is_rationed();
    const bool follows_path = is_rationed && !needs_dense(formulation);
    if (follows_path && has_rows && optimise_without_rows(search, task)) {
      return MPCStatus::optimal;
    }
    Iterate last_plan = task.in_hand;
    const auto assess_last_plan = [&] {
      if (search.sketches()) {
        formulation.repair(last_plan.trajectory);
        search.predict(last_plan);
      } else if (last_plan.is_finite()) {
        formulation.assess(last_plan);
      }
    };
    // Under rationing the last plan lies in a local optimum, and would outbid a fresh start that
    // ends lower. So it joins only after the descent, and a warm step is never worse than a cold.
    if (!is_rationed) {
      assess_last_plan();
      search.keep_if_best(last_plan);
    }
    Starts<>(search, task.in_hand, follows_path && !has_rows).offer(task.knows_full);
    const MPCStatus status = descend(search);
    if (is_rationed && !search.effort.is_late()) {
      assess_last_plan();
      if (!search.best.beats(last_plan) && search.keep_if_best(last_plan)) {
        return descend(search);
      }
    }
    return status;
  }

  /// Offers the best plan within the bounds and budgets alone, for up to half of the effort.
  /// Returns whether that is optimal with the other rows too. Rationing has many local optima, and
  /// in this way a row that does not bind cannot change which one is found.
  bool optimise_without_rows(Search<>& search, const Task& task) {
    Formulation<> formulation = search.formulation;
    formulation.rows.drop_all_but_projected();
    formulation.inputs.set_changes(formulation.inputs.checked_changes(-infinity, infinity));
    formulation.inputs.start_from(search.layout.input(task.in_hand.trajectory, -1));
    Search<> inner(task.model, formulation);
    inner.effort = Effort(search.effort.max_iterations() / 2, search.effort.seconds_left() / 2);
    const bool is_optimal = optimise(inner, task) == MPCStatus::optimal;
    for (Index spent = 0; spent < inner.effort.iterations(); ++spent) {
      search.effort.spend();
    }
    search.predict(inner.best);
    const bool meets_rows = inner.best.is_feasible && inner.best.violation.penalties == 0;
    return search.offer(inner.best) && meets_rows && is_optimal;
  }

  MPCStatus descend(Search<>& search) {
    if (!search.best.is_finite()) {
      return MPCStatus::numerical_failure;
    }
    return is_dense(search.formulation) || newton_.is_stagewise()
               ? newton_.run(search, solver_)
               : ProjectedGradient<>(search).run();
  }

  AnySolver solver_;
  NewtonSearch<> newton_;
  WholeDoses<> whole_doses_;
};

}  // namespace kmpc::detail
