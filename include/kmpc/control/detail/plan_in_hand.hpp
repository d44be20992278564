#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/search.hpp"

// What a nonlinear step has before it searches, and falls back on if it does not finish.
namespace kmpc::detail {

/// Whether the plan gives a part of a dose although the problem forbids that.
template <class = void>
bool splits_doses(const Formulation<>& formulation, const Iterate& iterate) {
  const Layout& layout = formulation.layout;
  for (Index k = 0; formulation.inputs.whole && k < layout.horizon; ++k) {
    const auto [lower, upper] = formulation.inputs.bounds().at(k);
    const double* const input = layout.input(iterate.trajectory, k);
    for (Index i = 0; i < layout.inputs; ++i) {
      if (input[i] != lower[i] && input[i] != upper[i]) {
        return true;
      }
    }
  }
  return false;
}

/// Whether a plan is better than another. Between two that are equally infeasible, the cost
/// decides.
inline bool is_better(const Iterate& plan, const Iterate& other) {
  constexpr double rounding = 1e-6;
  const double violation = other.violation.hard_sum;
  const bool ties =
      plan.is_feasible == other.is_feasible && other.is_finite() &&
      (plan.is_feasible || std::abs(plan.violation.hard_sum - violation) <= rounding * violation);
  return ties ? plan.cost() < other.cost() : plan.beats(other);
}

/// Predicts the shifted last plan, and replaces it with the previous input, held, if that is
/// better. Under a time limit it also learns how long a prediction takes, and ends the search in
/// good time.
template <class = void>
void choose_plan_in_hand(Search<>& search, Iterate& plan) {
  Formulation<>& formulation = search.formulation;
  const Layout& layout = search.layout;
  Iterate held = plan;
  hold_previous_input(layout, held);
  formulation.repair(held.trajectory);
  formulation.repair(plan.trajectory);
  const double before = search.effort.seconds_left();
  search.predict(plan);
  if (before < infinity) {
    // The iteration that is under way at the limit, and then the prediction of the result.
    constexpr double predictions_to_finish = 2;
    // One slow prediction, on a cold cache or a busy machine, must not take the search's time.
    constexpr double most_share = 0.25;
    const double left = search.effort.seconds_left();
    const double reserve = std::min(predictions_to_finish * (before - left), most_share * before);
    search.effort = Effort(search.effort.max_iterations(), left - reserve);
  }
  const double* const shifted = layout.plan(plan.trajectory);
  if (!std::equal(shifted, shifted + layout.plan_size(), layout.plan(held.trajectory))) {
    search.predict(held);
    const bool splits = splits_doses(formulation, plan);
    if (splits == splits_doses(formulation, held) ? is_better(held, plan) : splits) {
      plan = std::move(held);
    }
  }
}

/// Puts the plan in hand in the place of what an unfinished search has found, if it is better.
template <class = void>
void fall_back(const Formulation<>& formulation, Iterate& in_hand, Iterate& found,
               Outcome& outcome) {
  if (!is_better(in_hand, found) || splits_doses(formulation, in_hand)) {
    return;
  }
  const double relaxed_cost = found.cost() - outcome.rounding_loss;
  found = std::move(in_hand);
  outcome.rounding_loss = formulation.inputs.whole ? std::max(0.0, found.cost() - relaxed_cost) : 0;
  // Only the rounding of doses can have missed a feasible plan in hand.
  if (outcome.status == MPCStatus::infeasible && found.is_feasible) {
    outcome.status = MPCStatus::numerical_failure;
  }
}

}  // namespace kmpc::detail
