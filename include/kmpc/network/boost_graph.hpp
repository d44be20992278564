#pragma once

#include <boost/graph/graph_traits.hpp>
#include <boost/graph/properties.hpp>
#include <map>
#include <type_traits>
#include <vector>

#include "kmpc/network/network.hpp"

// Boost's views of a graph. Their own headers are slow to compile.
namespace boost {
// NOLINTBEGIN(readability-identifier-naming)
template <class, class, class>
class filtered_graph;
template <class, class>
class reverse_graph;
template <class>
class subgraph;
// NOLINTEND(readability-identifier-naming)
}  // namespace boost

namespace kmpc {

/// A graph that can list its vertices and its edges, in the manner of Boost.Graph.
template <class Graph>
concept BoostGraph = requires(const Graph& graph) {
  vertices(graph).first;
  source(*edges(graph).first, graph);
  target(*edges(graph).first, graph);
};

namespace detail {

/// The graph that a view shows. These are only declared, for their types.
template <class Graph, class... Predicates>
Graph& viewed(const boost::filtered_graph<Graph, Predicates...>&);
template <class Graph, class Reference>
Graph& viewed(const boost::reverse_graph<Graph, Reference>&);
template <class Graph>
Graph& viewed(const boost::subgraph<Graph>&);
template <class Graph>
using Viewed = std::remove_cvref_t<decltype(detail::viewed(std::declval<Graph>()))>;

template <class Graph>
concept Subgraph = requires(const Graph& graph) { graph.is_root(); };

/// The graph that holds the properties, below any views, and whether one of those is a subgraph.
template <class Graph, bool in_subgraph = false>
struct Innermost {
  using type = Graph;
  static constexpr bool is_in_subgraph = in_subgraph;
};
template <class Graph, bool in_subgraph>
  requires requires { typename Viewed<Graph>; }
struct Innermost<Graph, in_subgraph> : Innermost<Viewed<Graph>, in_subgraph || Subgraph<Graph>> {};

template <class Properties>
concept ListsWeight = bool(boost::lookup_one_property<Properties, boost::edge_weight_t>::found);

/// A compressed_sparse_row_graph keeps even a list of properties as its bundle.
template <class Bundle>
concept HasWeight = ListsWeight<Bundle> || requires(const Bundle& bundle) {
  boost::get_property_value(bundle, boost::edge_bundle).weight;
};

template <class Bundle>
auto weight_in(const Bundle& bundle) {
  if constexpr (ListsWeight<Bundle>) {
    return boost::get_property_value(bundle, boost::edge_weight);
  } else {
    return boost::get_property_value(bundle, boost::edge_bundle).weight;
  }
}

/// A filtered graph's subscript does not compile over a subgraph.
template <class Graph, class Descriptor>
decltype(auto) bundle_of(const Graph& graph, const Descriptor& edge) {
  if constexpr (Innermost<Graph>::is_in_subgraph) {
    return get(get(boost::edge_bundle, graph), edge);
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
  // Boost's own traits fail to compile on a graph without properties.
  using Inner = typename detail::Innermost<Graph>::type;
  if constexpr (requires { requires detail::ListsWeight<typename Inner::edge_property_type>; }) {
    return to_network(graph, get(boost::edge_weight, graph));
  } else if constexpr (requires { requires detail::HasWeight<typename Inner::edge_bundled>; }) {
    const auto weight_of = [&](const auto& edge) {
      return detail::weight_in(detail::bundle_of(graph, edge));
    };
    return detail::convert(graph, weight_of, true);
  } else {
    return detail::convert(graph, [](const auto& /*edge*/) { return 1; }, false);
  }
}

}  // namespace kmpc
