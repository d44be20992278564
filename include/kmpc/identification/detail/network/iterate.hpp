#pragma once

#include <cmath>
#include <vector>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/identification/detail/network/samples.hpp"
#include "kmpc/identification/detail/network/shape.hpp"
#include "kmpc/network/adjacency.hpp"

namespace kmpc::detail::netfit {

/// 0 if there is no such arc.
inline double weight_between(const ArcLists& arcs, Index to, Index from) {
  const Index arc = arcs.find(to, from);
  return arc == ArcLists::none ? 0 : arcs.weight(arc);
}

inline double magnitude(const ArcLists& arcs) {
  return sum_of(arcs.size(), [&](Index arc) { return std::abs(arcs.weight(arc)); });
}

/// Names a coefficient that is fitted: a row of a NetworkTransition's `rate`, or `rate_input`.
struct Unknown {
  Index transition = 0;
  Index term = 0;
  bool by_input = false;
};

/// A network model while it is fitted: in the units of NetworkSamples, with a period of 1.
struct Iterate {
  /// Enough for rates of a few changes a period. The fit makes up for the rest of the error.
  static constexpr Index first_steps = 6;

  /// Those into each node. Row `layer * nodes + node` has those of one layer.
  ArcLists arcs{};
  /// What each arc's weight is taken to be, up to a common factor, before the data are seen.
  SignedVector<double> expected_weights{};
  /// Empty for none. Only a graph that is learned has one, and that has one layer.
  SignedVector<double> background{};
  /// The coefficients that are not zero by rule, and the values that all nodes share.
  std::vector<Unknown> unknowns{};
  Vector shared{};
  /// What each node adds to them, a column each. Empty for nothing.
  Matrix deviations{};
  /// Projects values on to those that the rules allow.
  Matrix allowed{};
  Index steps = first_steps;

  [[nodiscard]] Index size() const { return std::ssize(unknowns); }

  /// Halves the difference from an iterate with the same arcs and shared coefficients.
  void go_half_way_to(const Iterate& other) {
    const auto halve = [](double* own, const double* target, Index count) {
      for (Index at = 0; at < count; ++at) {
        own[at] = (own[at] + (target != nullptr ? target[at] : 0)) / 2;
      }
    };
    halve(arcs.weights.data(), other.arcs.weights.data(), arcs.size());
    halve(background.data(), other.background.data(), background.size());
    halve(deviations.data(), other.deviations.size() > 0 ? other.deviations.data() : nullptr,
          deviations.size());
  }
};

/// An iterate, with what it is fitted to.
struct Fitting {
  const FitShape& shape;
  const NetworkSamples& samples;
  const Iterate& iterate;
};

/// The transitions with the iterate's rates, in its units. A node that never moves has none.
template <class = void>
std::vector<NetworkTransition> transitions_of(const Fitting& fitting) {
  const auto& [shape, samples, iterate] = fitting;
  const bool deviates = iterate.deviations.size() > 0;
  const Index columns = deviates || samples.moving_nodes < shape.nodes ? shape.nodes : 1;
  std::vector<NetworkTransition> transitions = shape.transitions;
  for (NetworkTransition& transition : transitions) {
    transition.rate = zeros(shape.dictionary.terms, columns);
    transition.rate_input = shape.inputs.inputs() > 0 ? transition.rate : Matrix();
  }
  for (Index u = 0; const Unknown& unknown : iterate.unknowns) {
    NetworkTransition& transition = transitions.begin()[unknown.transition];
    for (Index node = 0; node < columns; ++node) {
      (unknown.by_input ? transition.rate_input : transition.rate)(unknown.term, node) =
          samples.moving[node] * (iterate.shared[u] + (deviates ? iterate.deviations(u, node) : 0));
    }
    ++u;
  }
  return transitions;
}

}  // namespace kmpc::detail::netfit
