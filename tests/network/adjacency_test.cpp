#include "kmpc/network/adjacency.hpp"

#include "kmpc/network/network.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::adjacency_test {

TEST_CASE("An adjacency agrees with the dense matrix of a random graph") {
  RandomStream random(GENERATE(1, 2, 3));
  constexpr Index n = 9;
  Matrix dense = Matrix::Zero(n, n);
  std::vector<Edge> edges;
  // The last node has no arcs.
  for (Index at = 0; at < n * n; ++at) {
    if (const Index from = at % n, to = at / n;
        from != to && std::max(from, to) < n - 1 && random.uniform() < 0.4) {
      edges.push_back({from, to, dense(to, from) = 1 + random.uniform()});
    }
  }
  const Network network(n, edges, {.directed = true});
  CHECK(Matrix(network.influence()) == dense);
  CHECK(Matrix(to_influence(network.lists(), n)) == dense.transpose());

  const Adjacency arcs(network.lists());
  REQUIRE(arcs.arcs() == std::ssize(edges));
  for (Index to = 0; to < n; ++to) {
    CHECK(network.lists().strength(to) == Approx(dense.col(to).sum()));
    CHECK(std::ssize(arcs.targets(to)) == arcs.first_out(to + 1) - arcs.first_out(to));
    std::size_t rank = 0;
    for (Index from = 0; from < n; ++from) {
      const Index arc = arcs.find(from, to);
      REQUIRE((arc != ArcLists::none) == (dense(to, from) > 0));
      if (arc != ArcLists::none) {
        CHECK(Edge{arcs.source(arc), arcs.target(arc), network.weight(arc)} ==
              Edge{from, to, dense(to, from)});
        CHECK(arcs.reverse(arc) == arcs.find(to, from));
        CHECK(arcs.rank(arc) == static_cast<Index>(rank));
        CHECK(arcs.in(to)[rank] == arc);
        CHECK(arcs.sources(to)[rank++] == from);
      }
    }
    CHECK(arcs.in(to).size() == rank);
  }
}

TEST_CASE("Lists of arcs hold one layer after another") {
  ArcLists lists;
  for (const double weight : {2.0, 3.0}) {
    lists.end_row();
    lists.add(0, weight);
    lists.end_row();
  }
  CHECK(Matrix(to_influence(lists, 2, 0)) == Matrix{{0, 0}, {2, 0}});
  CHECK(Matrix(to_influence(lists, 2, 1)) == Matrix{{0, 0}, {3, 0}});
}

}  // namespace kmpc::adjacency_test
