#pragma once

#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// The derivative of the response in the plan, by one adjoint sweep for each output of each stage.
template <class = void>
bool sensitivity_by_sweeps(Search<>& search, const Iterate& iterate, Matrix& sensitivity) {
  const Layout& layout = search.layout;
  Vector slopes = filled(layout.size(), 0);
  Vector gradient = filled(layout.plan_size(), 0);
  for (Index row = 0; row < layout.response_size(); ++row) {
    layout.response(slopes)[row] = 1;
    if (!search.plan_gradient(iterate, slopes, row / layout.outputs() + 1, gradient)) {
      return false;
    }
    layout.response(slopes)[row] = 0;
    assign(Block(sensitivity).t().col(row), gradient);
  }
  return true;
}

/// The same from each period's Jacobian, which is cheaper over a long horizon.
template <class = void>
bool sensitivity_by_jacobians(Search<>& search, const Iterate& iterate, Matrix& sensitivity) {
  const Layout& layout = search.layout;
  const Index n = layout.states;
  const Index m = layout.inputs;
  const Index p = layout.outputs();
  const Index results = n + layout.lifted;
  // Transposed derivatives of a period's results (x, z): in its z, and in the inputs so far.
  Matrix by_lifted(layout.lifted, results);
  Matrix by_plan(layout.plan_size(), results);
  const Block chain = by_plan;
  Vector unit = filled(results, 0);
  for (Index k = 0; k < layout.horizon; ++k) {
    for (Index i = 0; i < results; ++i) {
      unit[i] = 1;
      search.pull_back(iterate, k, {&unit[n], unit.data(), &by_lifted(0, i), &by_plan(k * m, i)});
      unit[i] = 0;
    }
    const Matrix earlier = copy_of(chain.block(0, n, k * m, layout.lifted));
    set_product(chain.middle_rows(0, k * m), earlier, by_lifted);
    assign(Block(sensitivity).block(k * p, 0, p, (k + 1) * m),
           chain.block(0, 0, (k + 1) * m, p).t());
  }
  return all_finite(sensitivity.data(), sensitivity.size());
}

/// Takes the way with fewer calls of the model. Returns whether the result is finite.
template <class = void>
bool find_sensitivity(Search<>& search, const Iterate& iterate, Matrix& sensitivity) {
  const Layout& layout = search.layout;
  constexpr Index largest_jacobian = 2000;
  const bool by_sweeps =
      layout.outputs() * (layout.horizon + 1) <= 2 * (layout.states + layout.lifted) ||
      layout.lifted > largest_jacobian;
  return by_sweeps ? sensitivity_by_sweeps(search, iterate, sensitivity)
                   : sensitivity_by_jacobians(search, iterate, sensitivity);
}

}  // namespace kmpc::detail
