#pragma once

#include <algorithm>

#include "kmpc/control/detail/dynamics.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/row.hpp"

namespace kmpc::detail {

/// A plan with what the model predicts for it.
struct Iterate {
  Vector trajectory{};
  /// A column for each stage. A condensed linear model fills only the first.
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
    violation = {.largest = infinity, .hard_sum = infinity, .is_tolerated = false};
    is_feasible = false;
  }

  /// A feasible plan beats one that is not, and the less infeasible of two wins. Among feasible
  /// plans this one must cost at least `margin` less.
  [[nodiscard]] bool beats(const Iterate& other, double margin = 0) const {
    return other.is_feasible ? is_feasible && cost() <= other.cost() - margin
                             : is_feasible || violation.hard_sum < other.violation.hard_sum;
  }
};

/// `inputs` has a column for each stage.
inline void set_plan(const Layout& layout, const ConstBlock& inputs, Iterate& iterate) {
  assign({layout.plan(iterate.trajectory), layout.inputs, layout.horizon, 1, layout.inputs},
         inputs);
}

/// Plans the previous input for every stage.
inline void hold_previous_input(const Layout& layout, Iterate& iterate) {
  set_plan(layout, {layout.input(iterate.trajectory, -1), layout.inputs, layout.horizon, 1, 0},
           iterate);
}

/// Makes believe that nothing moves: not the input, and not the state.
inline void stand_still(const Layout& layout, Iterate& iterate) {
  hold_previous_input(layout, iterate);
  for (Index k = 1; k <= layout.horizon; ++k) {
    std::copy_n(layout.state(iterate.trajectory, 0), layout.outputs(),
                layout.state(iterate.trajectory, k));
    std::copy_n(iterate.lifted.data(), layout.lifted, &iterate.lifted(0, k));
  }
}

inline Period period_of(const Layout& layout, const Iterate& iterate, Index stage) {
  return {stage, &iterate.lifted(0, stage), layout.input(iterate.trajectory, stage)};
}

/// Fills in the states of stages 1 to H. `start_of(k)` gives period k, and may first choose its
/// input. Returns whether the states are finite.
template <class StartOf>
bool roll_out(const Dynamics& model, const Layout& layout, Iterate& iterate,
              const StartOf& start_of) {
  Vector& trajectory = iterate.trajectory;
  for (Index k = 0; k < layout.horizon; ++k) {
    Period period = start_of(k);
    period.lifted_next = &iterate.lifted(0, k + 1);
    period.state_next = layout.state(trajectory, k + 1);
    model.advance(period);
    if (!all_finite(period.lifted_next, layout.lifted) ||
        !all_finite(period.state_next, layout.states)) {
      std::fill(period.state_next, trajectory.data() + layout.size(), infinity);
      return false;
    }
    if (layout.keeps_lifted) {
      std::copy_n(period.lifted_next, layout.lifted, layout.lifted_state(trajectory, k + 1));
    }
  }
  return true;
}

}  // namespace kmpc::detail
