#pragma once

#include <algorithm>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

/// How well a list of arcs matches a graph. Each figure runs from 0 to 1.
struct EdgeRecovery {
  /// The share of the listed arcs that are real: 1 if none are listed.
  double precision = 1;
  /// The share of the real arcs that are listed: 1 if there are none.
  double recall = 1;
  /// The harmonic mean of the two.
  double f1 = 1;
};

/// Compares arcs, such as NetworkStatistics::edges, with the truth. Direction counts, so an
/// undirected edge is two arcs. An arc of weight zero is none, and a repeated arc counts once.
inline EdgeRecovery edge_recovery(const std::vector<Edge>& arcs, const Network& truth) {
  const auto key = [&](Index from, Index to) { return from * truth.nodes() + to; };
  std::vector<Index> listed;
  for (const Edge& arc : arcs) {
    detail::require(std::min(arc.from, arc.to) >= 0 && std::max(arc.from, arc.to) < truth.nodes(),
                    "arc (", arc.from, ", ", arc.to, ") must join nodes from 0 to ",
                    truth.nodes() - 1);
    if (arc.weight != 0) {
      listed.push_back(key(arc.from, arc.to));
    }
  }
  std::sort(listed.begin(), listed.end());
  listed.erase(std::unique(listed.begin(), listed.end()), listed.end());
  double real = 0;
  double hits = 0;
  truth.for_each_arc([&](Index from, Index to, double weight) {
    if (weight != 0) {
      real += 1;
      hits += std::binary_search(listed.begin(), listed.end(), key(from, to)) ? 1 : 0;
    }
  });
  const auto found = static_cast<double>(listed.size());
  const auto share = [](double part, double whole) { return whole > 0 ? part / whole : 1; };
  return {share(hits, found), share(hits, real), share(2 * hits, found + real)};
}

}  // namespace kmpc
