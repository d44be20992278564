#pragma once

#include <cmath>

#include "kmpc/control/detail/input_set.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/objective.hpp"
#include "kmpc/control/detail/rows.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/qp/detail/effort.hpp"

namespace kmpc::detail {

/// A plan with what the model predicts for it.
struct Iterate {
  Vector trajectory{};
  /// A column for each stage. A linear model needs only the first.
  Matrix lifted{};
  /// The part of the objective that a plan can change. Infinite if the prediction is not finite.
  double objective = infinity;
  Violation violation{};
  /// Whether the hard rows are met within their tolerance.
  bool is_feasible = false;
  /// Which of a step's predictions this is.
  Index number = 0;

  [[nodiscard]] bool is_finite() const { return objective < infinity; }
  [[nodiscard]] double cost() const { return objective + violation.penalties; }

  void mark_not_finite() {
    objective = infinity;
    violation = {.largest = infinity, .hard_sum = infinity, .hard = infinity};
    is_feasible = false;
  }

  /// A feasible plan beats one that is not, and the less infeasible of two wins. Among feasible
  /// plans this one must cost at least `margin` less.
  [[nodiscard]] bool beats(const Iterate& other, double margin = 0) const {
    return other.is_feasible ? is_feasible && cost() <= other.cost() - margin
                             : is_feasible || violation.hard_sum < other.violation.hard_sum;
  }
};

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
        inputs(problem, layout.inputs),
        rows(problem, settle_layout(problem), inputs) {}

  /// Moves the plan within the hard limits on inputs alone, as far as they can be met together.
  [[gnu::noinline]] void repair(Vector& trajectory) {
    // General rows have no joint projection. Projecting on each in turn converges to a common
    // point if there is one, and costs no evaluation of the model.
    const bool has_general = rows.any(is_general_input_limit);
    constexpr int max_sweeps = 2000;
    inputs.project_in_turn(layout, trajectory);
    for (int sweep = 0; has_general && sweep < max_sweeps && project_on_rows(trajectory); ++sweep) {
      inputs.project_in_turn(layout, trajectory);
    }
  }

  /// Sets the cost and the violation of a trajectory that has been predicted.
  [[gnu::noinline]] void assess(Iterate& iterate) {
    iterate.objective = objective.value(layout, iterate.trajectory);
    iterate.violation = rows.violation(iterate.trajectory);
    iterate.is_feasible = iterate.violation.hard <= options.feasibility_tolerance;
    if (!std::isfinite(iterate.objective)) {
      iterate.mark_not_finite();
    }
  }

  /// Whether a step can fail on the state's account.
  [[nodiscard]] bool has_hard_state_rows() const {
    return rows.any([](const Row& row) { return row.is_hard() && row.reads_state; });
  }

  [[nodiscard]] bool has_rows_beyond_budget() const {
    return rows.any([](const Row& row) { return row.kind != RowKind::budget; });
  }

  MPCOptions options;
  Layout layout;
  Objective<> objective;
  InputSet<> inputs;
  Rows<> rows;

 private:
  static bool is_general_input_limit(const Row& row) {
    return row.kind == RowKind::general && row.is_hard() && !row.reads_state && row.count > 0;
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
      if (!is_general_input_limit(row)) {
        continue;
      }
      const double level = rows.value(row, trajectory);
      if (row.relative_excess(level) > tolerance) {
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
  Effort effort{formulation.options.max_iterations.value_or(500), formulation.options.time_limit};
  /// The share of the cost that is too small a gain to pursue.
  double tolerance = formulation.options.tolerance;

 protected:
  ~Predictor() = default;
};

}  // namespace kmpc::detail
