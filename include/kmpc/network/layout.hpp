#pragma once

// Not part of kmpc.hpp, since Boost's layouts are dear to compile.

#include <boost/graph/adjacency_list.hpp>
#include <boost/graph/fruchterman_reingold.hpp>
#include <boost/graph/topology.hpp>
#include <cmath>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

/// Places for drawing the nodes, by Fruchterman and Reingold's forces: a row of x and a row of y.
/// It takes time in proportion to the square of the number of nodes.
template <class D = void>
Matrix spring_layout(const Network& network) {
  using Topology = detail::Late<boost::square_topology<>, D>;
  using Graph =
      detail::Late<boost::adjacency_list<boost::vecS, boost::vecS, boost::undirectedS>, D>;
  const auto nodes = static_cast<std::size_t>(network.nodes());
  Graph graph(nodes);
  for (const Edge& edge : network.edge_list()) {
    add_edge(static_cast<std::size_t>(edge.from), static_cast<std::size_t>(edge.to), graph);
  }
  // The forces are scaled to a small drawing in a large square, whose walls it then never meets.
  const Topology square(100);
  std::vector<typename Topology::point_type> points(nodes);
  RandomStream random(1);
  for (auto& point : points) {
    point[0] = random.uniform(-10, 10);
    point[1] = random.uniform(-10, 10);
  }
  const auto attract = [](auto, double, double distance, const auto&) {
    return distance * distance;
  };
  // Repulsion ends at the width of the drawing, so that separate components stay near.
  const auto repel = [reach = std::sqrt(static_cast<double>(nodes))](auto, auto, double,
                                                                     double distance, const auto&) {
    return distance < reach ? 1 / distance : 0;
  };
  const std::size_t rounds = nodes > 500 ? 100 : 400;
  boost::fruchterman_reingold_force_directed_layout(
      graph, boost::make_iterator_property_map(points.begin(), get(boost::vertex_index, graph)),
      square,
      boost::attractive_force(attract)
          .repulsive_force(repel)
          .force_pairs(boost::all_force_pairs())
          .cooling(boost::linear_cooling<double>(rounds, 2)));
  Matrix places(2, network.nodes());
  for (Index node = 0; const auto& point : points) {
    places(0, node) = point[0];
    places(1, node++) = point[1];
  }
  return places;
}

}  // namespace kmpc
