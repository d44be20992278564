#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <tuple>
#include <vector>

#include "kmpc/core/progress.hpp"
#include "kmpc/model/network_system.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

struct NetworkIdentifierOptions {
  /// Who acts on whom. Its weights are refined if the data call for it. Default: learn the graph.
  std::optional<Network> known_graph{};
  /// The time from a state to its end state, which sets the unit of the rates. Default: 1.
  double period = 1;
  /// The most samples to read, spread evenly over the source. Default (0): as many as hold 50
  /// million states of a node, or with a known graph 50 million end states, but at least 48.
  Index max_samples = 0;
  /// Default: none.
  ProgressCallback progress{};
};

/// What a network fit found, beside the model.
struct NetworkStatistics {
  /// Every arc of the model, strongest first: `from` acts on `to`. A mutual link is two arcs.
  std::vector<Edge> edges{};
  /// How many samples were read, with those held out.
  Index samples = 0;
  /// Whether the state with every node at its lowest was found to last forever.
  bool absorbing = false;
  /// Whether the interactions could not be told from noise. The model then leans on its background.
  bool too_few_data = false;
  /// If so, a sentence for the user that says what is missing. Otherwise empty.
  std::string message{};
};

/// The arcs of a model, strongest first.
inline std::vector<Edge> learned_edges(const NetworkSystem& system) {
  std::vector<Edge> edges;
  edges.reserve(static_cast<std::size_t>(system.influence.nonZeros()));
  for (Index to = 0; to < system.influence.outerSize(); ++to) {
    for (decltype(system.influence)::InnerIterator arc(system.influence, to); arc; ++arc) {
      edges.push_back({arc.col(), to, arc.value()});
    }
  }
  std::ranges::sort(edges, {}, [](const Edge& edge) {
    return std::tuple(-std::abs(edge.weight), edge.to, edge.from);
  });
  return edges;
}

}  // namespace kmpc
