#pragma once

#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/core/detail/sort.hpp"
#include "kmpc/core/progress.hpp"
#include "kmpc/identification/likelihood_options.hpp"
#include "kmpc/identification/validation.hpp"
#include "kmpc/model/network_system.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/process/layers.hpp"
#include "kmpc/process/states.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc {

struct NetworkIdentifierOptions {
  /// Who acts on whom. Its weights are refined if the data call for it. Default: learn the graph.
  std::optional<Network> known_graph{};
  /// The time from a state to its end state, which sets the unit of the rates. Default: 1.
  double period = 1;
  /// The most samples to read, spread evenly over the source. A record's samples are its pairs of
  /// rows. Default (0): all for the likelihood. The regression reads as many as hold 50 million
  /// states of a node, or with a known graph 50 million end states, but at least 48.
  Index max_samples = 0;
  /// Default: none.
  ProgressCallback progress{};
  /// The compartments and the transitions that may occur. Its rates and its period are not read.
  /// Default: one value for each node, which rises and falls, as in SIS.
  std::optional<Process> process{};
  /// Known graphs for several kinds of contact, in place of `known_graph`. They are matched to the
  /// process by `on_layers`, and each gets rates of its own. Default: none.
  std::vector<Layer> layers{};
  /// The input that acts on each node, if inputs go by group. Default: none.
  std::vector<Index> groups{};
  /// Whether the regression takes the weights of a known graph as they are. Default: no.
  bool keep_weights = false;
  /// What NetworkIdentifier runs. Default: the one that suits the data.
  std::optional<NetworkMethod> method{};
  /// Default: exact cells, and no prior graph.
  LikelihoodOptions likelihood{};
  /// The free runs of a trial fit, if the data are a series.
  ValidationOptions validation{};
};

/// What a network fit found, beside the model.
struct NetworkStatistics {
  /// Every arc of the model, strongest first: `from` acts on `to`. A mutual link is two arcs.
  /// After a fit by likelihood, those that are more probable than not.
  std::vector<Edge> edges{};
  /// How many samples were read, with those held out.
  Index samples = 0;
  /// Whether the state with every node at its lowest was found to last forever.
  bool absorbing = false;
  /// Whether the interactions could not be told from noise. The model then leans on its background.
  bool too_few_data = false;
  /// If so, a sentence for the user that says what is missing. Otherwise empty.
  std::string message{};
  /// For each layer, the arcs with their probabilities, most probable first. Doubtful ones, which
  /// the model leaves out, are listed too. Those of a known graph have the probability 1.
  std::vector<std::vector<LikelyArc>> arcs{};
  /// The process on its layers, with the learned rates and effects of the input at the mean node.
  /// An induced rate is that from one neighbour of weight 1: the strength of its layer.
  std::optional<Process> process{};
  /// How the model was learned, and a sentence that says why.
  NetworkMethod method = NetworkMethod::regression;
  std::string reason{};
  /// After a fit by likelihood: arcs with probabilities, and rates with intervals.
  std::optional<Posterior> posterior{};
  /// What could not be learned, a sentence each.
  std::vector<std::string> warnings{};
};

/// The snapshots show a change that the process cannot make, such as R to S under SIR.
class ImpossibleChange : public InvalidArgument {
 public:
  ImpossibleChange(const std::string& message, const ForbiddenChange& found, Index in_sample)
      : InvalidArgument(message), change(found), sample(in_sample) {}

  /// Its column is that of the end states.
  ForbiddenChange change;
  Index sample;
};

namespace detail {

/// By falling `key(item)`; ties keep their order.
template <class Item, class Key>
void sort_falling(std::vector<Item>& items, const Key& key) {
  Vector keys(std::ssize(items));
  for (Index at = 0; const Item& item : items) {
    keys[at++] = -key(item);
  }
  const std::vector<Item> given = items;
  for (Index at = 0; const Index from : rising_order(keys)) {
    items.begin()[at++] = given.begin()[from];
  }
}

}  // namespace detail

/// The arcs of a model in one of its layers, strongest first.
inline std::vector<Edge> learned_edges(const NetworkSystem& system, Index layer) {
  detail::require(layer >= 0 && layer < system.layers(), detail::field("layer"), " is ", layer,
                  ", but the layers are 0 to ", system.layers() - 1);
  const InfluenceMatrix& influence = system.influence_in(layer);
  std::vector<Edge> edges;
  for (Index to = 0; to < influence.outerSize(); ++to) {
    for (InfluenceMatrix::InnerIterator arc(influence, to); arc; ++arc) {
      edges.push_back({arc.col(), to, arc.value()});
    }
  }
  detail::sort_falling(edges, [](const Edge& edge) { return std::abs(edge.weight); });
  return edges;
}

/// The arcs of all layers of a model, strongest first.
inline std::vector<Edge> learned_edges(const NetworkSystem& system) {
  std::vector<Edge> edges = learned_edges(system, 0);
  for (Index layer = 1; layer < system.layers(); ++layer) {
    for (const Edge& edge : learned_edges(system, layer)) {
      edges.push_back(edge);
    }
    detail::sort_falling(edges, [](const Edge& edge) { return std::abs(edge.weight); });
  }
  return edges;
}

}  // namespace kmpc
