#pragma once

#include <algorithm>

#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// Plans the same input for every stage.
inline void hold_input(const Layout& layout, const Vector& input, Iterate& iterate) {
  for (Index k = 0; k < layout.horizon; ++k) {
    std::copy_n(input.data(), layout.inputs, layout.input(iterate.trajectory, k));
  }
}

/// Offers the search a plan found by continuation in the budget: from the full input everywhere,
/// the budget falls to its true value in equal parts, with one long gradient step after each.
///
/// Rationing is close to combinatorial, and descent from a feasible plan stops at a poor vertex.
/// Along this path the inputs that matter least are given up first, and each later choice sees
/// the earlier ones. It uses at most half of the step's iterations and time.
template <class = void>
void follow_budget_path(Search<>& search, Iterate& iterate) {
  constexpr Index most_parts = 12;
  constexpr double stride = 6;
  const Layout& layout = search.formulation.layout;
  InputSet<>& inputs = search.formulation.inputs;
  const double excess = inputs.price_of(inputs.bounds.upper.data()) - inputs.budget;
  const double reach = inputs.bounds.widest();
  Vector slopes(layout.size());
  Vector gradient(layout.plan_size());
  hold_input(layout, inputs.bounds.upper, iterate);

  const Index parts = std::min(most_parts, search.iteration_limit() / 2);
  for (Index part = 1; part <= parts && !search.deadline.has_passed(0.5); ++part) {
    ++search.iterations;
    search.predict(iterate);
    if (!iterate.is_finite()) {
      return;
    }
    search.formulation.objective.value(layout, iterate.trajectory, &slopes);
    if (!search.plan_gradient(iterate, slopes, gradient) ||
        largest_magnitude(gradient.data(), gradient.size()) == 0) {
      return;
    }
    const double budget =
        inputs.budget + excess * static_cast<double>(parts - part) / static_cast<double>(parts);
    for (Index k = 0; k < layout.horizon; ++k) {
      const double* const slope = &gradient[k * layout.inputs];
      double* const input = layout.input(iterate.trajectory, k);
      add_multiple(input, -stride * crossing_step(reach, slope, layout.inputs), slope,
                   layout.inputs);
      inputs.project(input, budget);
    }
  }
  search.offer_plan(iterate);
}

}  // namespace kmpc::detail
