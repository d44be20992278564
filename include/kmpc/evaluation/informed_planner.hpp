#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/control/detail/groups.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/evaluation/baselines.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/simulation/sis_options.hpp"

namespace kmpc {
namespace detail {

/// The gradient of the mean field's infections over two periods of SIS, in an input that is held.
///
/// It is the adjoint of a step that is stable at any rate. With kept = p exp(-delta h) and dose =
/// h beta Wp, a step's infections are (1 - kept) dose / (1 + dose), and the next p is their sum.
template <class = void>
Vector infection_gradient(const Network& network, const RateLaw& sis, const VectorView& state,
                          const Vector& input) {
  constexpr Index periods = 2;
  constexpr Index steps = 16 * periods;
  const Index n = state.size();
  const double step = sis.process().period() * periods / steps;
  const bool treats = is_treatment(sis.process());
  Matrix rates;
  sis.apply(input, rates);
  Vector survival(n);
  for (Index i = 0; i < n; ++i) {
    survival[i] = std::exp(-step * rates(i, 1));
  }
  Matrix kept(n, steps);
  Matrix escape(n, steps);
  Matrix exposure = zeros(n, steps);
  Vector chance = state;
  for (Index k = 0; k < steps; ++k) {
    double* const felt = &exposure(0, k);
    network.for_each_arc([&](Index from, Index to, double w) { felt[to] += w * chance[from]; });
    for (Index i = 0; i < n; ++i) {
      kept(i, k) = survival[i] * chance[i];
      escape(i, k) = 1 / (1 + step * rates(i, 0) * felt[i]);
      chance[i] = kept(i, k) + (1 - kept(i, k)) * (1 - escape(i, k));
    }
  }

  Vector gradient = filled(n, 0);
  Vector by_chance = filled(n, 0);
  Vector by_exposure(n);
  for (Index k = steps - 1; k >= 0; --k) {
    for (Index i = 0; i < n; ++i) {
      const double by_kept = by_chance[i] - (1 + by_chance[i]) * (1 - escape(i, k));
      const double by_dose = (1 + by_chance[i]) * (1 - kept(i, k)) * escape(i, k) * escape(i, k);
      gradient[i] -= step * (treats ? by_kept * kept(i, k) : by_dose * exposure(i, k));
      by_exposure[i] = step * rates(i, 0) * by_dose;
      by_chance[i] = survival[i] * by_kept;
    }
    for (Index i = 0; i < n; ++i) {
      double sum = 0;
      for (Index arc = network.first_arc(i); arc < network.first_arc(i + 1); ++arc) {
        sum += network.weight(arc) * by_exposure[network.target(arc)];
      }
      by_chance[i] += sum;
    }
  }
  return gradient;
}

template <class = void>
Vector informed_input(const Network& network, const RateLaw& sis, const Groups<>& groups,
                      Vector input, double budget, const VectorView& state) {
  require_size("state", state.size(), input.size());
  require_finite("state", state);
  // What each group has, and what its input does for each unit of that.
  Vector held = filled(groups.count(), 0);
  Vector benefit = held;
  Vector kept = held;
  groups.gather(input.data(), held.data());
  double excess = std::accumulate(input.data(), input.data() + input.size(), -budget);
  const bool is_extinct = largest_magnitude(state.data(), state.size()) == 0;
  const Index at_once = is_extinct ? groups.count() : std::max<Index>(1, groups.count() / 100);
  while (excess > 0 && largest_magnitude(held.data(), held.size()) > 0) {
    fill(benefit, 0);
    fill(kept, 1);
    const Vector gradient =
        is_extinct ? filled(input.size(), 0) : infection_gradient(network, sis, state, input);
    for (Index i = 0; i < input.size(); ++i) {
      benefit[groups.of(i)] -= input[i] > 0 ? gradient[i] * input[i] / held[groups.of(i)] : 0;
    }
    for (Index left = at_once; const Index group : rising_order(benefit)) {
      if (held[group] > 0 && excess > 0 && left-- > 0) {
        const double taken = std::min(held[group], excess);
        kept[group] = 1 - taken / held[group];
        held[group] -= taken;
        excess -= taken;
      }
    }
    for (Index i = 0; i < input.size(); ++i) {
      input[i] *= kept[groups.of(i)];
    }
  }
  return input;
}
KMPC_PRECOMPILED(Vector informed_input(const Network&, const RateLaw&, const Groups<>&, Vector,
                                       double, const VectorView&));

}  // namespace detail

/// A yardstick for protection against SIS, which knows the graph and the rates.
///
/// It starts from the full input everywhere, and takes it from one node after another until the
/// budget is met: each time from the node whose input does least against the mean-field infections
/// of the next two periods. From 200 nodes on, it takes it from 1% of the nodes at a time. Under
/// treatment it is weaker than an even split; compare with `baseline_rules` there.
class InformedPlanner {
 public:
  /// With `groups`, as in ControlProblem, it takes the input from whole groups.
  template <class = void>
  InformedPlanner(Network network, const SISOptions& process, const Allowance& allowance,
                  const std::vector<Index>& groups = {})
      : network_(std::move(network)),
        law_(to_process(process, network_.nodes()), network_.nodes()),
        groups_(groups, network_.nodes()),
        upper_(detail::checked_upper(allowance, network_.nodes())),
        budget_(allowance.budget) {
    groups_.intersect(detail::filled(upper_.size(), 0).data(), upper_.data());
  }

  template <class = void>
  Vector operator()(const VectorView& state) const {
    return detail::informed_input(network_, law_, groups_, upper_, budget_, state);
  }

 private:
  Network network_;
  RateLaw law_;
  detail::Groups<> groups_;
  Vector upper_;
  double budget_;
};

}  // namespace kmpc
