#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/loops.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc {

/// One kind of contact between the nodes. The plain network has an empty name.
struct Layer {
  std::string name;
  Network network;
};

/// The process on the layers of these names. A transition that names no layer gets a copy, with a
/// rate of its own, in each layer that no transition names. Throws if a layer is missing or unused.
template <class = void>
[[gnu::cold]] Process on_layers(const Process& process, const std::vector<std::string>& names) {
  std::vector<std::string> unnamed;
  for (Index i = 0; const std::string& name : names) {
    detail::require(detail::position_of(names, name) == i++, "the layer '", name,
                    "' is given twice");
    if (name.empty() || detail::position_of(process.layers(), name) < 0) {
      unnamed.push_back(name);
    }
  }
  std::vector<Transition> transitions;
  for (Index rule = 0; Transition transition : process.transitions()) {
    const std::string name = process.transition_name(rule++);
    if (transition.by.empty() || !transition.layer.empty()) {
      detail::require(transition.by.empty() || detail::position_of(names, transition.layer) >= 0,
                      "the transition ", name, " needs the layer '", transition.layer,
                      "', which is missing");
      transitions.push_back(transition);
      continue;
    }
    detail::require(!unnamed.empty(), "the transition ", name,
                    " needs the plain network, which is missing");
    for (const std::string& layer : unnamed) {
      transition.layer = layer;
      transitions.push_back(transition);
    }
  }
  Process placed = process.with_transitions(transitions);
  for (const std::string& name : unnamed) {
    detail::require(name.empty() || detail::position_of(placed.layers(), name) >= 0,
                    "no transition of the process uses the layer '", name, "'");
  }
  return placed;
}
KMPC_PRECOMPILED(Process on_layers(const Process&, const std::vector<std::string>&));

/// A process and its layers, checked against each other.
struct LayeredProcess {
  /// The result of on_layers.
  Process process;
  /// The network of each of process.layers().
  std::vector<Network> networks;
  Index nodes;
};

template <class = void>
LayeredProcess on_layers(const Process& process, const std::vector<Layer>& layers) {
  detail::require(!layers.empty(), "there is no layer, but the nodes need at least one");
  const Index nodes = layers.front().network.nodes();
  std::vector<std::string> names;
  for (const Layer& layer : layers) {
    detail::require(layer.network.nodes() == nodes, "the layer '", layer.name, "' has ",
                    layer.network.nodes(), " nodes, but the first layer has ", nodes);
    names.push_back(layer.name);
  }
  LayeredProcess placed{on_layers(process, names), {}, nodes};
  for (const std::string& name : placed.process.layers()) {
    placed.networks.push_back(
        layers[static_cast<std::size_t>(detail::position_of(names, name))].network);
  }
  return placed;
}
KMPC_PRECOMPILED(LayeredProcess on_layers(const Process&, const std::vector<Layer>&));

/// One graph of the contacts that infect, for rules of thumb and for drawing. An arc's weight is
/// the sum of its weights in the layers, each scaled by the layer's mean rate over the highest.
template <class = void>
Network contact_network(const LayeredProcess& placed) {
  if (placed.networks.size() == 1) {
    return placed.networks.front();
  }
  const Matrix rates = placed.process.rates(placed.nodes);
  std::vector<double> strengths(placed.networks.size());
  double highest = 0;
  for (Index r = 0; const Rule& rule : placed.process.rules()) {
    if (rule.infects && rule.induced()) {
      double& strength = strengths[static_cast<std::size_t>(rule.layer)];
      strength += detail::sum_of(&rates(0, r), placed.nodes);
      highest = std::max(highest, strength);
    }
    ++r;
  }
  bool directed = false;
  for (std::size_t layer = 0; layer < strengths.size(); ++layer) {
    directed = directed || (strengths[layer] > 0 && placed.networks[layer].directed());
  }
  std::vector<Edge> edges;
  for (std::size_t layer = 0; layer < strengths.size(); ++layer) {
    placed.networks[layer].for_each_arc([&](Index from, Index to, double weight) {
      if (strengths[layer] > 0 && (directed || from < to)) {
        edges.push_back({from, to, weight * strengths[layer] / highest});
      }
    });
  }
  return {placed.nodes, edges, {.directed = directed, .add_repeats = true}};
}

}  // namespace kmpc
