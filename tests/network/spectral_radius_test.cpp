#include <cmath>
#include <numbers>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/model/spectrum.hpp"
#include "kmpc/network/centrality.hpp"
#include "support/catch.hpp"

namespace kmpc::spectral_radius_test {

Network grid(Index side, bool directed) {
  std::vector<Edge> edges;
  for (Index node = 0; node < side * side; ++node) {
    for (const Index next : {node % side + 1 < side ? node + 1 : side * side, node + side}) {
      if (next < side * side) {
        edges.push_back({node, next});
        edges.push_back({next, node});
      }
    }
  }
  return {side * side, edges, {.directed = directed}};
}

TEST_CASE("the spectral radius of a grid is its closed form", "[slow]") {
  CHECK(spectral_radius(grid(150, false)) ==
        Approx(4 * std::cos(std::numbers::pi / 151)).epsilon(1e-9));
  CHECK(spectral_radius(grid(30, true)) ==
        Approx(4 * std::cos(std::numbers::pi / 31)).epsilon(1e-9));
}

TEST_CASE("the spectral radius of a directed ring is the geometric mean of its weights") {
  constexpr Index nodes = 1000;
  RandomStream random(1);
  std::vector<Edge> edges;
  double logs = 0;
  for (Index node = 0; node < nodes; ++node) {
    edges.push_back({node, (node + 1) % nodes, random.uniform(0.5, 8)});
    logs += std::log(edges.back().weight);
  }
  CHECK(spectral_radius(Network(nodes, edges, {.directed = true})) ==
        Approx(std::exp(logs / nodes)).epsilon(1e-9));
}

TEST_CASE("the spectral radius of random graphs is that of a dense solver") {
  RandomStream random(2);
  for (int trial = 0; trial < 30; ++trial) {
    const Index nodes = 2 + random.below(14);
    std::vector<Edge> edges(static_cast<std::size_t>(random.below(3 * nodes)));
    for (Edge& edge : edges) {
      edge = {random.below(nodes), random.below(nodes), std::exp(random.normal())};
    }
    const Network network(nodes, edges, {.directed = trial % 2 == 0});
    const double dense = std::abs(detail::sorted_eigenvalues(Matrix(network.influence()))[0]);
    const SpectralRadius found = estimate_spectral_radius(network);
    CHECK(found.converged);
    // The dense solver blurs the zero eigenvalues of a graph without cycles.
    CHECK(found.value == Approx(dense).epsilon(1e-8).margin(found.value == 0 ? 0.1 : 0));
  }
}

}  // namespace kmpc::spectral_radius_test
