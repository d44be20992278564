#pragma once

#include <vector>

#include "kmpc/control/problem.hpp"
#include "kmpc/workflow/detail/schedule.hpp"

namespace kmpc::workflow::detail {

/// A problem whose terms may differ from period to period.
struct StatedProblem {
  /// With the first column of each schedule.
  ControlProblem problem{};

  // These have a row for each entry of the model's state, with its delays.
  Schedule reference{};
  Schedule state_weight{};
  Schedule state_price{};
  /// In place of `state_price` at the end of the horizon.
  Schedule terminal_price{};
  Schedule state_min{};
  Schedule state_max{};

  Schedule input_reference{};
  Schedule input_weight{};
  Schedule input_price{};
  Schedule change_weight{};
  Schedule input_min{};
  Schedule input_max{};
  Schedule max_change{};
  Schedule prices{};
  /// One row.
  Schedule budget{};

  /// Each that a user gives.
  [[nodiscard]] std::vector<const Schedule*> schedules() const {
    return {&reference,       &state_weight, &state_price, &state_min,     &state_max,
            &input_reference, &input_weight, &input_price, &change_weight, &input_min,
            &input_max,       &max_change,   &prices,      &budget};
  }

  /// Gives a controller the terms for the horizon from a moment on. It keeps its warm start.
  template <class Controller>
  void set_for(const Moment& now, Controller& mpc) const {
    const Index horizon = problem.horizon;
    // An input acts from the start of its period. A state's cost counts from the present to the end
    // of the horizon, and its limits from the first stage that a plan can change.
    const auto of_inputs = [&](const Schedule& term) { return term.window(now, 0, horizon); };
    const auto of_states = [&](const Schedule& term) { return term.window(now, 0, horizon + 1); };
    if (reference.varies()) {
      mpc.set_reference(of_states(reference));
    }
    if (state_weight.varies()) {
      mpc.set_state_weights(of_states(state_weight));
    }
    if (state_price.varies()) {
      Matrix stages = of_states(state_price);
      stages.col(horizon) = terminal_price.window(now, horizon, 1);
      mpc.set_state_prices(stages);
    }
    if (state_min.varies() || state_max.varies()) {
      mpc.set_state_bounds(state_min.window(now, 1, horizon), state_max.window(now, 1, horizon));
    }
    if (input_reference.varies()) {
      mpc.set_input_reference(of_inputs(input_reference));
    }
    if (input_weight.varies()) {
      mpc.set_input_weights(of_inputs(input_weight));
    }
    if (input_price.varies()) {
      mpc.set_input_prices(of_inputs(input_price));
    }
    if (change_weight.varies()) {
      mpc.set_input_change_weights(of_inputs(change_weight));
    }
    if (input_min.varies() || input_max.varies()) {
      mpc.set_input_bounds(of_inputs(input_min), of_inputs(input_max));
    }
    if (max_change.varies()) {
      mpc.set_input_change_bounds(Matrix(-of_inputs(max_change)), of_inputs(max_change));
    }
    if (prices.varies()) {
      mpc.set_prices(of_inputs(prices));
    }
    if (budget.varies()) {
      mpc.set_budget(Vector(of_inputs(budget).transpose()));
    }
  }
};

}  // namespace kmpc::workflow::detail
