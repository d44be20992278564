#pragma once

#include <algorithm>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/sort.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/network/centrality.hpp"

namespace kmpc {

/// What a baseline policy may spend in each period.
struct Allowance {
  /// The largest sum of the input. Default: 0.
  double budget = 0;
  /// The largest input of a node. Default: 1.
  PerEntry upper = 1.0;
};

/// The policy that gives the same input whatever the state.
struct ConstantPolicy {
  Vector input{};

  const Vector& operator()(const VectorView& /*state*/) const { return input; }
};

namespace detail {

inline Vector checked_upper(const Allowance& allowance, Index nodes) {
  require_at_least("nodes", nodes, 1);
  require_non_negative("budget", allowance.budget);
  Vector upper = allowance.upper.expand(nodes, "upper");
  require_non_negative("upper", upper);
  return upper;
}

}  // namespace detail

/// Shares the budget equally. What a node cannot take goes to the others.
inline ConstantPolicy uniform_policy(Index nodes, const Allowance& allowance) {
  Vector input = detail::checked_upper(allowance, nodes);
  double budget = allowance.budget;
  for (Index left = nodes; const Index node : detail::rising_order(input)) {
    input[node] = std::min(input[node], budget / static_cast<double>(left--));
    budget -= input[node];
  }
  return {std::move(input)};
}

/// Gives each node all that it can take, in the order of falling score, until the budget is spent.
inline ConstantPolicy ranked_policy(const VectorView& scores, const Allowance& allowance) {
  detail::require_finite("scores", scores);
  Vector input = detail::checked_upper(allowance, scores.size());
  double budget = allowance.budget;
  for (const Index node : detail::rising_order(-scores)) {
    input[node] = std::min(input[node], budget);
    budget -= input[node];
  }
  return {std::move(input)};
}

inline ConstantPolicy degree_policy(const Network& network, const Allowance& allowance) {
  return ranked_policy(degree_centrality(network), allowance);
}

inline ConstantPolicy katz_policy(const Network& network, const Allowance& allowance) {
  return ranked_policy(katz_centrality(network), allowance);
}

}  // namespace kmpc
