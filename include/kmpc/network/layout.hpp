#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/random.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

/// Places for drawing the nodes, by Fruchterman and Reingold's forces: a row of x and a row of y.
/// Neighbours end up about 1 apart. It takes time in proportion to the square of the nodes.
template <class = void>
Matrix spring_layout(const Network& network) {
  const Index nodes = network.nodes();
  const Index rounds = nodes > 500 ? 100 : 400;
  // Repulsion ends at the width of the drawing, so that separate components stay near.
  const double width = std::sqrt(static_cast<double>(nodes));
  Matrix places(2, nodes);
  Matrix forces(2, nodes);
  RandomStream random(1);
  std::generate_n(places.data(), places.size(), [&] { return random.uniform(-width, width); });
  // `push(squared distance)` is the force over the distance.
  const auto act = [&](Index one, Index other, const auto& push) {
    const double x = places(0, one) - places(0, other);
    const double y = places(1, one) - places(1, other);
    const double scale = push(x * x + y * y);
    forces(0, one) += scale * x;
    forces(1, one) += scale * y;
    forces(0, other) -= scale * x;
    forces(1, other) -= scale * y;
  };
  for (Index left = rounds; left > 0; --left) {
    std::fill_n(forces.data(), forces.size(), 0.0);
    for (Index one = 0; one < nodes; ++one) {
      for (Index other = 0; other < one; ++other) {
        act(one, other, [&](double squared) {
          return squared > 0 && squared < width * width ? 1 / squared : 0;
        });
      }
    }
    network.for_each_arc([&](Index from, Index to, double /*weight*/) {
      if (network.directed() || from < to) {
        act(from, to, [](double squared) { return -std::sqrt(squared); });
      }
    });
    // The longest move shrinks to nothing.
    const double longest = width / 5 * static_cast<double>(left) / static_cast<double>(rounds);
    for (Index node = 0; node < nodes; ++node) {
      const double share =
          longest / std::max(longest, std::hypot(forces(0, node), forces(1, node)));
      places(0, node) += share * forces(0, node);
      places(1, node) += share * forces(1, node);
    }
  }
  return places;
}

}  // namespace kmpc
