#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/input_set.hpp"
#include "kmpc/control/detail/iterate.hpp"
#include "kmpc/control/detail/objective.hpp"
#include "kmpc/control/detail/rows.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/qp/detail/effort.hpp"

namespace kmpc::detail {

/// The most iterations of a step, unless a QPSolver counts them.
inline constexpr Index default_iterations = 500;

/// How a planner's work ended.
struct Outcome {
  MPCStatus status = MPCStatus::numerical_failure;
  Index iterations = 0;
  /// What the plan costs beyond the best one that may split doses.
  double rounding_loss = 0;
};

/// A checked ControlProblem and MPCOptions for a model of known sizes, but not its dynamics.
template <class = void>
class Formulation {
 public:
  [[gnu::noinline]] Formulation(const ControlProblem& problem, const Layout& sizes,
                                const MPCOptions& given)
      : options(checked(given)),
        layout(checked(sizes)),
        objective(problem, layout),
        inputs(problem, layout),
        rows(problem, settle_layout(problem), inputs) {}

  /// Begins a step from the trajectory's previous input. A rate or budget that cannot be met is
  /// widened for this step, by no more than it must be. Returns the largest such widening.
  [[gnu::noinline]] double relax_conflicts(const Vector& trajectory) {
    inputs.start_from(layout.input(trajectory, -1));
    double largest = 0;
    for (Row& row : rows) {
      if (row.kind() >= RowKind::state_bound) {
        continue;
      }
      const bool is_rate = row.kind() == RowKind::input_change;
      const double lower = is_rate ? inputs.changes().lower.at(row.stage)[row.entry] : -infinity;
      const double upper =
          is_rate ? inputs.changes().upper.at(row.stage)[row.entry] : inputs.budget(row.stage);
      const auto [least, most] =
          is_rate ? viable_change(row, trajectory) : std::pair{least_spending(row.stage), infinity};
      row.lower = std::min(lower, most);
      row.upper = std::max(upper, least);
      const double widening = least > upper ? least - upper : most < lower ? lower - most : 0;
      if (rows.relative(row, least > upper ? upper : lower, widening, trajectory) >
          options.feasibility_tolerance) {
        largest = std::max(largest, widening);
      }
    }
    return largest;
  }

  /// Moves the plan within the hard limits on inputs alone, as far as they can be met together.
  [[gnu::noinline]] void repair(Vector& trajectory) {
    // General rows have no joint projection. Projecting on each in turn converges to a common
    // point if there is one, and costs no evaluation of the model.
    const bool has_general = has_general_input_limits();
    constexpr int max_sweeps = 2000;
    inputs.project_in_turn(layout, trajectory);
    for (int sweep = 0; has_general && sweep < max_sweeps && project_on_rows(trajectory); ++sweep) {
      inputs.project_in_turn(layout, trajectory);
    }
  }

  /// Sets the cost and the violation of a trajectory that has been predicted.
  [[gnu::noinline]] void assess(Iterate& iterate) {
    iterate.objective = objective.value(layout, iterate.trajectory);
    iterate.violation = rows.violation(iterate.trajectory, options.feasibility_tolerance);
    iterate.is_feasible = iterate.violation.is_tolerated;
    if (!std::isfinite(iterate.objective)) {
      iterate.mark_not_finite();
    }
  }

  /// Whether a step can fail although `relax_conflicts` has found nothing.
  [[nodiscard]] bool may_conflict() const {
    return rows.any([](const Row& row) { return row.may_conflict(); });
  }

  [[nodiscard]] bool has_general_input_limits() const {
    return rows.any([](const Row& row) { return row.is_general_input_limit(); });
  }

  [[nodiscard]] bool has_unprojected_rows() const {
    return rows.any([](const Row& row) { return !row.is_projected; });
  }

  MPCOptions options;
  Layout layout;
  Objective<> objective;
  InputSet<> inputs;
  Rows<> rows;

 private:
  /// The least and the most that a rate's row can be.
  [[nodiscard]] std::pair<double, double> viable_change(const Row& row,
                                                        const Vector& trajectory) const {
    if (inputs.blocks.is_held(row.stage)) {
      return {0, 0};
    }
    const double* const previous = layout.input(trajectory, -1);
    const Range before = row.stage > 0 ? inputs.viable(row.stage - 1) : Range{previous, previous};
    const Range after = inputs.viable(row.stage);
    return {after.lower[row.entry] - before.upper[row.entry],
            after.upper[row.entry] - before.lower[row.entry]};
  }

  [[nodiscard]] double least_spending(Index stage) const {
    const double* const prices = inputs.prices(stage);
    const double* const lowest = inputs.viable(stage).lower;
    double sum = 0;
    for (Index i = 0; i < layout.inputs; ++i) {
      sum += prices[i] > 0 ? prices[i] * lowest[i] : 0;
    }
    return sum;
  }

  static MPCOptions checked(const MPCOptions& given) {
    require_at_least("max_iterations", given.max_iterations.value_or(1), 1);
    require(given.time_limit > 0, field("time_limit"), " is ", given.time_limit,
            ", but must be positive");
    require_non_negative("tolerance", given.tolerance);
    require_positive("feasibility_tolerance", given.feasibility_tolerance);
    return given;
  }

  static Layout checked(const Layout& sizes) {
    require_at_least("horizon", sizes.horizon, 1);
    require(sizes.inputs > 0, "the model has no inputs, but a controller needs at least one");
    require_at_least("the model's state size", sizes.states, 1);
    require_at_least("the model's lifted size", sizes.lifted, 1);
    constexpr double copies = 16;
    require_memory(copies * dense_bytes(sizes.inputs + sizes.states + sizes.lifted, sizes.horizon),
                   "a plan over this horizon", "shorten the horizon");
    return sizes;
  }

  const Layout& settle_layout(const ControlProblem& problem) {
    layout.keeps_lifted = objective.uses_lifted();
    for (const auto* constraints : {&problem.constraints, &problem.terminal_constraints}) {
      for (const Constraint& constraint : *constraints) {
        layout.keeps_lifted |= constraint.lifted.size() > 0;
      }
    }
    return layout;
  }

  /// Returns whether any general row on the inputs was violated.
  bool project_on_rows(Vector& trajectory) const {
    constexpr double tolerance = 1e-9;
    bool moved = false;
    for (const Row& row : rows) {
      if (!row.is_general_input_limit() || row.count == 0) {
        continue;
      }
      const double level = rows.value(row, trajectory);
      if (rows.relative_excess(row, level, trajectory) > tolerance) {
        rows.add_to(row, -row.excess(level) / rows.squared_norm(row), trajectory);
        moved = true;
      }
    }
    return moved;
  }
};

/// A model and a problem within one step, whose time starts now.
template <class D = void>
class Predictor {
 public:
  explicit Predictor(Formulation<D>& problem) : formulation(problem) {}

  /// Fills in the rest of `iterate` from its plan and its first lifted state.
  virtual void predict(Iterate& iterate) = 0;
  /// Turns the gradient of a function of the trajectory into its gradient in the plan. Returns
  /// whether that is finite.
  virtual bool plan_gradient(const Iterate& iterate, const Vector& slopes, Vector& gradient) = 0;

  Formulation<D>& formulation;
  const Layout& layout = formulation.layout;
  Effort effort{formulation.options.max_iterations.value_or(default_iterations),
                formulation.options.time_limit};
  /// The share of the cost that is too small a gain to pursue.
  double tolerance = formulation.options.tolerance;

 protected:
  ~Predictor() = default;
};

}  // namespace kmpc::detail
