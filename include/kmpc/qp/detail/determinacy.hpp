#pragma once

#include <cmath>

#include "kmpc/qp/detail/working_set.hpp"

namespace kmpc::detail::qp {

/// Whether the working set of an optimum and the curvature between its members fix x, though the
/// data are rounded. A member whose multiplier might be a rounding error fixes nothing, and leaves
/// the set. Overwrites `forces` and `gaps`. Also fails if the time is up.
template <class Real>
bool is_determined(State<Real>& state, WorkingSet<Real>& set, Column<Real>& forces,
                   Column<Real>& gaps) {
  const Real reach = state.hessian.reach(state.x);
  if (reach == 0) {
    return true;
  }
  // Errors with a pattern might miss the weak directions.
  const auto error = [](Index i) { return epsilon * std::cos(static_cast<double>(i * i)); };
  for (Index j = 0; j < state.n; ++j) {
    forces[j] = error(j) * (state.hessian.root()[j] * reach + std::abs(state.gradient[j]));
  }
  for (Index p = 0; p < set.size(); ++p) {
    gaps[p] = error(state.n + p) * state.normals[set[p]].magnitude_times(state.x.data());
  }
  set.solve(forces, gaps);
  // The errors above are one sample, which may be small by chance.
  constexpr double margin = 1e3;
  for (Index p = set.size() - 1; p >= 0; --p) {
    const Index k = set[p];
    if (!state.is_equality(k) && !(std::abs(state.y[k]) > margin * std::abs(gaps[p]))) {
      set.remove(p);
      if (state.effort.is_overdue()) {
        return false;
      }
    }
  }
  return set.softness(state.hessian) * Conditioning<Real>::buried <= 1;
}

}  // namespace kmpc::detail::qp
