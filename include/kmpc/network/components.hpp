#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

struct Components {
  /// The number of each node's component.
  std::vector<Index> of_node{};
  /// The number of nodes in each component.
  std::vector<Index> sizes{};
};

/// The sets of nodes that can all reach one another along the direction of edges.
///
/// This is Tarjan's search. Boost.Graph's would add a second to every file that includes kmpc.
inline Components strong_components(const Network& network) {
  constexpr Index none = -1;
  Components found{.of_node = std::vector<Index>(static_cast<std::size_t>(network.nodes()), none)};
  Index* const component = found.of_node.data();
  // A node's place among the open ones, the lowest place that it reaches, and its next arc.
  detail::SignedVector<Index> place(network.nodes(), none);
  detail::SignedVector<Index> lowest = place;
  detail::SignedVector<Index> next_arc = place;
  std::vector<Index> open;
  std::vector<Index> path;
  const auto enter = [&](Index node) {
    place[node] = lowest[node] = std::ssize(open);
    next_arc[node] = network.first_arc(node);
    open.push_back(node);
    path.push_back(node);
  };
  for (Index root = 0; root < network.nodes(); ++root) {
    if (place[root] == none) {
      enter(root);
    }
    while (!path.empty()) {
      const Index node = path.back();
      if (next_arc[node] < network.first_arc(node + 1)) {
        // An arc to a new node is looked at again when the search comes back.
        if (const Index to = network.target(next_arc[node]); place[to] == none) {
          enter(to);
        } else {
          lowest[node] = component[to] == none ? std::min(lowest[node], lowest[to]) : lowest[node];
          ++next_arc[node];
        }
        continue;
      }
      path.pop_back();
      if (lowest[node] == place[node]) {
        found.sizes.push_back(std::ssize(open) - place[node]);
        for (; std::ssize(open) > place[node]; open.pop_back()) {
          component[open.back()] = std::ssize(found.sizes) - 1;
        }
      }
    }
  }
  return found;
}

/// The connected components, ignoring the direction of edges.
inline Components components(const Network& network) {
  return strong_components(network.directed() ? Network(network.nodes(), network.edge_list())
                                              : network);
}

}  // namespace kmpc
