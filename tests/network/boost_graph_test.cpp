#include "kmpc/network/boost_graph.hpp"

#include <array>
#include <boost/graph/adjacency_list.hpp>
#include <boost/graph/adjacency_matrix.hpp>
#include <boost/graph/compressed_sparse_row_graph.hpp>
#include <boost/graph/directed_graph.hpp>
#include <boost/graph/filtered_graph.hpp>
#include <boost/graph/grid_graph.hpp>
#include <boost/graph/labeled_graph.hpp>
#include <boost/graph/reverse_graph.hpp>
#include <boost/graph/subgraph.hpp>
#include <boost/graph/undirected_graph.hpp>
#include <utility>
#include <vector>

#include "support/catch.hpp"

namespace kmpc::boost_graph_test {

using boost::bidirectionalS;
using boost::no_property;
using boost::vecS;
using Edges = std::vector<Edge>;

struct Contact {
  double weight = 1;
};
using Weight = boost::property<boost::edge_weight_t, double>;
template <class Rest>
using Indexed = boost::property<boost::edge_index_t, int, Rest>;
template <class Properties>
using List = boost::adjacency_list<vecS, vecS, bidirectionalS, no_property, Properties>;

/// The graph is 0 -> 1 with the weight 2.5; so must be each view of it.
template <bool reversible = true, class Graph>
void check_with_adaptors(const Graph& graph) {
  const auto filtered = boost::make_filtered_graph(graph, boost::keep_all());
  CHECK(to_network(graph).edge_list() == Edges{{0, 1, 2.5}});
  CHECK(to_network(filtered).edge_list() == Edges{{0, 1, 2.5}});
  if constexpr (reversible) {
    CHECK(to_network(boost::make_reverse_graph(graph)).edge_list() == Edges{{1, 0, 2.5}});
    CHECK(to_network(boost::make_reverse_graph(filtered)).edge_list() == Edges{{1, 0, 2.5}});
  }
}

template <class Graph, class Properties>
Graph one_arc(const Properties& properties) {
  Graph graph(2);
  add_edge(*vertices(graph).first, *std::next(vertices(graph).first), properties, graph);
  return graph;
}

template <class Properties>
auto compressed(const Properties& properties) {
  const std::array<std::pair<std::size_t, std::size_t>, 1> arcs{{{0, 1}}};
  return boost::compressed_sparse_row_graph<boost::directedS, no_property, Properties>(
      boost::edges_are_sorted, arcs.begin(), arcs.end(), &properties, 2);
}

TEST_CASE("to_network finds the weights in every class of Boost.Graph") {
  const Contact contact{2.5};
  const Weight weight(2.5);
  const Indexed<Contact> indexed(0, contact);
  check_with_adaptors(one_arc<List<Contact>>(contact));
  check_with_adaptors(one_arc<List<Weight>>(weight));
  check_with_adaptors(one_arc<List<Indexed<Contact>>>(indexed));
  check_with_adaptors<false>(compressed(contact));
  check_with_adaptors<false>(compressed(weight));
  check_with_adaptors<false>(compressed(indexed));

  const auto check = [](const auto& graph) {
    CHECK(to_network(graph).edge_list() == Edges{{0, 1, 2.5}});
  };
  check(one_arc<boost::adjacency_matrix<boost::directedS, no_property, Contact>>(contact));
  check(one_arc<boost::adjacency_matrix<boost::undirectedS, no_property, Weight>>(weight));
  check(one_arc<boost::directed_graph<no_property, Contact>>(contact));
  check(one_arc<boost::undirected_graph<no_property, Contact>>(contact));

  boost::labeled_graph<List<Contact>, char> labelled;
  labelled.add_vertex('a');
  labelled.add_vertex('b');
  add_edge_by_label('a', 'b', contact, labelled);
  check(labelled);
}

TEST_CASE("to_network finds the weights of a subgraph") {
  const auto check = []<class Properties>(const Properties& properties) {
    boost::subgraph<List<Properties>> whole(3);
    add_edge(1, 2, properties, whole);
    CHECK(to_network(whole).edge_list() == Edges{{1, 2, 2.5}});
    auto& part = whole.create_subgraph();
    add_vertex(1, part);
    add_vertex(2, part);
    check_with_adaptors<false>(part);
  };
  check(Indexed<Contact>(0, Contact{2.5}));
  check(Indexed<Weight>(0, Weight(2.5)));
}

TEST_CASE("to_network gives the weight 1 to graphs without weights") {
  const boost::grid_graph<1> line(boost::array<std::size_t, 1>{{2}});
  CHECK_FALSE(to_network(boost::make_filtered_graph(line, boost::keep_all())).weighted());
  CHECK(to_network(one_arc<List<Indexed<no_property>>>(0)).edge_list() == Edges{{0, 1, 1}});
}

}  // namespace kmpc::boost_graph_test
