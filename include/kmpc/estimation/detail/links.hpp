#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

/// The pairs of nodes of which one acts on the other, in any layer. Link l has the ends 2 l and
/// 2 l + 1, so the end opposite e is e ^ 1.
class Links {
 public:
  template <class = void>
  explicit Links(const NetworkSystem& system)
      : loops_(zeros(system.nodes(), system.layers())), strengths_(loops_) {
    const Index n = system.nodes();
    const auto key = [n](Index i, Index j) { return std::min(i, j) * n + std::max(i, j); };
    std::vector<Index> keys;
    for_arcs(system, [&](Index /*layer*/, Index to, Index from, double /*weight*/) {
      if (to != from) {
        keys.push_back(key(to, from));
      }
    });
    std::sort(keys.begin(), keys.end());
    keys.erase(std::unique(keys.begin(), keys.end()), keys.end());
    for (const Index pair : keys) {
      nodes_.insert(nodes_.end(), {pair / n, pair % n});
    }
    weights_ = zeros(ends(), system.layers());
    for_arcs(system, [&](Index layer, Index to, Index from, double weight) {
      if (to == from) {
        loops_(to, layer) += weight;
        return;
      }
      const Index link = std::lower_bound(keys.begin(), keys.end(), key(to, from)) - keys.begin();
      weights_(2 * link + (to < from ? 0 : 1), layer) += weight;
      strengths_(to, layer) += weight;
    });
    find_overlaps();
  }

  [[nodiscard]] Index ends() const { return std::ssize(nodes_); }
  [[nodiscard]] Index node(Index end) const { return nodes_.begin()[end]; }
  /// The strength with which the other end acts on this one.
  [[nodiscard]] double weight(Index end, Index layer) const { return weights_(end, layer); }
  /// The strength with which a node acts on itself.
  [[nodiscard]] double loop(Index node, Index layer) const { return loops_(node, layer); }
  /// The strength with which all others act on a node.
  [[nodiscard]] double strength(Index node, Index layer) const { return strengths_(node, layer); }
  /// The share of the node's links that this one makes up, by strength.
  [[nodiscard]] double share(Index end) const { return shares_.begin()[end]; }
  /// The share of the node's other links that close a triangle with this one.
  [[nodiscard]] double overlap(Index end) const { return overlaps_.begin()[end]; }

 private:
  /// Calls `visit(layer, to, from, weight)`.
  template <class Visit>
  static void for_arcs(const NetworkSystem& system, const Visit& visit) {
    for (Index layer = 0; layer < system.layers(); ++layer) {
      const InfluenceMatrix& influence = system.influence_in(layer);
      for (Index to = 0; to < influence.outerSize(); ++to) {
        for (InfluenceMatrix::InnerIterator arc(influence, to); arc; ++arc) {
          if (arc.value() != 0) {
            visit(layer, to, arc.col(), arc.value());
          }
        }
      }
    }
  }

  /// A link's strength, both ways and in all layers.
  [[nodiscard]] double size(Index end) const {
    double sum = 0;
    for (Index layer = 0; layer < weights_.cols(); ++layer) {
      sum += std::abs(weights_(end, layer)) + std::abs(weights_(end ^ 1, layer));
    }
    return sum;
  }

  /// A triangle counts by the weaker of its two other sides, so that the faint arcs of an uncertain
  /// graph close none. Each link looks through the shorter of its nodes' lists.
  template <class = void>
  void find_overlaps() {
    // The keys were sorted, so each node's ends are in the order of their other nodes.
    std::vector<std::vector<Index>> around(static_cast<std::size_t>(loops_.rows()));
    std::vector<double> sizes(around.size());
    for (Index end = 0; end < ends(); ++end) {
      around.begin()[node(end)].push_back(end);
      sizes.begin()[node(end)] += size(end);
    }
    for (Index end = 0; end < ends(); end += 2) {
      const auto* few = &around.begin()[node(end)];
      const auto* many = &around.begin()[node(end + 1)];
      if (few->size() > many->size()) {
        std::swap(few, many);
      }
      double common = 0;
      for (const Index side : *few) {
        const auto found =
            std::lower_bound(many->begin(), many->end(), node(side ^ 1),
                             [&](Index other, Index third) { return node(other ^ 1) < third; });
        if (found != many->end() && node(*found ^ 1) == node(side ^ 1)) {
          common += std::min(size(side), size(*found));
        }
      }
      for (const Index own : {end, end + 1}) {
        const double others = sizes.begin()[node(own)] - size(own);
        shares_.push_back(size(own) / sizes.begin()[node(own)]);
        overlaps_.push_back(common > 0 ? common / std::max(others, common) : 0);
      }
    }
  }

  std::vector<Index> nodes_;
  // These three have a column for each layer.
  Matrix weights_;
  Matrix loops_;
  Matrix strengths_;
  std::vector<double> shares_;
  std::vector<double> overlaps_;
};

}  // namespace kmpc::detail
