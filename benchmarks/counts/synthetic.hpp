#pragma once

#include <cmath>
#include <cstdint>
#include <numbers>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/process/detail/counts.hpp"

namespace kmpc::count_cases {

/// An endemic-epidemic process on a ring of regions. It shares no code with CountKoopman: a count
/// is negative binomial, about an endemic part plus multiples of the last counts at home and next
/// door.
struct Ring {
  Index regions = 20;
  Index rows = 80;
  double endemic = 3;
  double own = 0.5;
  double neighbours = 0.3;
  double dispersion = 0.1;
  /// The size, in logs, of a wave of 7 rows in the endemic part.
  double weekly = 0;
  /// If it is not 0, each region has an input, uniform on [0, 1], and exp(-effect u) scales the
  /// rest.
  double effect = 0;
  std::uint64_t seed = 1;

  [[nodiscard]] Network graph() const {
    std::vector<Edge> edges;
    edges.reserve(static_cast<std::size_t>(regions));
    for (Index i = 0; i < regions; ++i) {
      edges.push_back({i, (i + 1) % regions});
    }
    return {regions, edges};
  }

  [[nodiscard]] Episode record() const {
    RandomStream random(seed);
    Episode episode{Matrix(regions, rows), Matrix(effect != 0 ? regions : 0, rows)};
    for (Index k = 0; k < episode.inputs.size(); ++k) {
      episode.inputs(k) = random.uniform();
    }
    for (Index t = 0; t < rows; ++t) {
      const auto last = [&](Index i) {
        return t > 0 ? episode.states(i % regions, t - 1) : endemic;
      };
      const double wave =
          std::exp(weekly * std::sin(2 * std::numbers::pi * static_cast<double>(t) / 7));
      for (Index i = 0; i < regions; ++i) {
        const double passed =
            own * last(i) + neighbours * (last(i + 1) + last(i + regions - 1)) / 2;
        const double factor =
            effect != 0 && t > 0 ? std::exp(-effect * episode.inputs(i, t - 1)) : 1;
        episode.states(i, t) =
            detail::draw_count(endemic * wave + factor * passed, dispersion, random);
      }
    }
    return episode;
  }
};

}  // namespace kmpc::count_cases
