#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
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

inline double sum_of(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0);
}

inline double magnitude(const ArcLists& arcs) {
  return std::accumulate(arcs.weights.begin(), arcs.weights.end(), 0.0,
                         [](double sum, double weight) { return sum + std::abs(weight); });
}

/// An unknown of the rate laws.
struct Coefficient {
  Index transition = 0;
  Index term = 0;
  /// Whether it is the change with the input.
  bool by_input = false;

  /// Its place among all coefficients of a node, as a Stage has them.
  [[nodiscard]] Index place(Index terms) const {
    return (2 * transition + (by_input ? 1 : 0)) * terms + term;
  }
};

/// A network model while it is fitted: in the units of NetworkSamples, with a period of 1.
struct Iterate {
  /// Enough for rates of a few changes a period. The fit makes up for the rest of the error.
  static constexpr Index first_steps = 6;

  /// Those into each node. Row `layer * nodes + node` has those of one layer.
  ArcLists arcs{};
  /// What each arc's weight is taken to be, up to a common factor, before the data are seen.
  std::vector<double> expected_weights{};
  /// Empty for none. Only a graph that is learned has one, and that has one layer.
  std::vector<double> background{};
  /// The coefficients that are not zero by rule, and the values that all nodes share.
  std::vector<Coefficient> unknowns{};
  Vector shared{};
  /// What each node adds to them, a column each. Empty for nothing.
  Matrix deviations{};
  /// Projects values on to those that the rules allow.
  Matrix allowed{};
  Index steps = first_steps;

  [[nodiscard]] Index size() const { return std::ssize(unknowns); }

  [[nodiscard]] bool nodes_differ(const NetworkSamples& samples) const {
    return deviations.size() > 0 || samples.moving_nodes < samples.nodes;
  }
  [[nodiscard]] double value(Index unknown, Index node, const NetworkSamples& samples) const {
    const double own = shared[unknown] + (deviations.size() > 0 ? deviations(unknown, node) : 0);
    return samples.moving[node] * own;
  }

  /// Halves the difference from an iterate with the same arcs and shared coefficients.
  void go_half_way_to(const Iterate& other) {
    const auto halve = [](double* own, const double* target, Index count) {
      for (Index at = 0; at < count; ++at) {
        own[at] = (own[at] + (target != nullptr ? target[at] : 0)) / 2;
      }
    };
    halve(arcs.weights.data(), other.arcs.weights.data(), arcs.size());
    halve(background.data(), other.background.data(), std::ssize(background));
    halve(deviations.data(), other.deviations.size() > 0 ? other.deviations.data() : nullptr,
          deviations.size());
  }
};

}  // namespace kmpc::detail::netfit
