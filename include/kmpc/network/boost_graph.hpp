#pragma once

#include <boost/graph/graph_traits.hpp>
#include <boost/graph/properties.hpp>
#include <map>
#include <type_traits>
#include <vector>

#include "kmpc/network/network.hpp"

namespace kmpc {

/// A graph that can list its vertices and its edges, in the manner of Boost.Graph.
template <class Graph>
concept BoostGraph = requires(const Graph& graph) {
  vertices(graph).first;
  source(*edges(graph).first, graph);
  target(*edges(graph).first, graph);
};

namespace detail {

/// The graph that holds the properties, below any of Boost's filtered, reversed and sub-graphs.
template <class Graph>
constexpr auto innermost() {
  if constexpr (requires(const Graph& adaptor) { vertices(adaptor.m_g); }) {
    return innermost<std::remove_cvref_t<decltype(Graph::m_g)>>();
  } else if constexpr (requires(const Graph& subgraph) { vertices(subgraph.m_graph); }) {
    return innermost<std::remove_cvref_t<decltype(Graph::m_graph)>>();
  } else {
    return std::type_identity<Graph>{};
  }
}

// Boost's own traits fail to compile on a graph without properties.
template <class Graph>
using Innermost = typename decltype(innermost<Graph>())::type;

template <class Properties>
concept ListsWeight = bool(boost::lookup_one_property<Properties, boost::edge_weight_t>::found);

template <class Graph>
concept HasWeightProperty = ListsWeight<typename Innermost<Graph>::edge_property_type>;

/// A compressed_sparse_row_graph keeps even a list of properties as its bundle.
template <class Graph>
concept HasWeightInBundledList = ListsWeight<typename Innermost<Graph>::edge_bundled>;

/// The structure at the end of such a list, or the bundle itself if it is no list.
template <class Bundle>
constexpr const auto& end_of_list(const Bundle& bundle) {
  if constexpr (requires { bundle.m_base; }) {
    return end_of_list(bundle.m_base);
  } else {
    return bundle;
  }
}

template <class Graph>
concept HasWeightMember =
    requires(const typename Innermost<Graph>::edge_bundled& bundle) { end_of_list(bundle).weight; };

/// A filtered graph's own subscript does not compile over a subgraph.
template <class Graph, class Descriptor>
const auto& bundle_of(const Graph& graph, const Descriptor& edge) {
  if constexpr (requires { graph.m_edge_pred; }) {
    return bundle_of(graph.m_g, edge);
  } else {
    return graph[edge];
  }
}

template <class Graph, class WeightOf>
Network convert(const Graph& graph, const WeightOf& weight_of, bool weighted) {
  // Descriptors need not be consecutive integers: think of listS storage or a filtered graph.
  std::map<typename boost::graph_traits<Graph>::vertex_descriptor, Index> numbers;
  for (auto [vertex, end] = vertices(graph); vertex != end; ++vertex) {
    numbers.emplace_hint(numbers.end(), *vertex, std::ssize(numbers));
  }
  std::vector<Edge> list;
  for (auto [at, end] = edges(graph); at != end; ++at) {
    const auto edge = *at;
    list.push_back({numbers.at(source(edge, graph)), numbers.at(target(edge, graph)),
                    static_cast<double>(weight_of(edge))});
  }
  return {
      std::ssize(numbers), list, {.directed = boost::is_directed(graph), .add_repeats = weighted}};
}

}  // namespace detail

/// Nodes are numbered in the order of `vertices(graph)`. Weights add up over parallel edges.
template <BoostGraph Graph, class WeightMap>
Network to_network(const Graph& graph, const WeightMap& weights) {
  return detail::convert(graph, [&](const auto& edge) { return get(weights, edge); }, true);
}

/// The same, with the weights of the property `edge_weight` or of a bundled member `weight`.
/// With neither, every weight is 1, and parallel edges count once.
template <BoostGraph Graph>
Network to_network(const Graph& graph) {
  if constexpr (detail::HasWeightProperty<Graph>) {
    return to_network(graph, get(boost::edge_weight, graph));
  } else if constexpr (detail::HasWeightInBundledList<Graph>) {
    return detail::convert(
        graph,
        [&](const auto& edge) {
          return boost::get_property_value(detail::bundle_of(graph, edge), boost::edge_weight);
        },
        true);
  } else if constexpr (detail::HasWeightMember<Graph>) {
    return detail::convert(
        graph,
        [&](const auto& edge) {
          return detail::end_of_list(detail::bundle_of(graph, edge)).weight;
        },
        true);
  } else {
    return detail::convert(graph, [](const auto& /*edge*/) { return 1; }, false);
  }
}

}  // namespace kmpc
