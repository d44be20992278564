#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <memory>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/network/adjacency.hpp"

namespace kmpc {

/// In a directed network, `from` infects `to`.
struct Edge {
  Index from = 0;
  Index to = 0;
  double weight = 1;

  bool operator==(const Edge&) const = default;
};

struct NetworkOptions {
  /// Whether an edge acts one way only. Default: both ways.
  bool directed = false;
  /// Whether the weights of a repeated edge add up. Default: its first weight counts.
  bool add_repeats = false;
};

/// A graph as compact adjacency lists, without self-loops or repeated edges.
/// It cannot change, so copies share their memory.
class Network {
 public:
  using Node = ArcLists::Node;

  [[gnu::noinline]] Network(Index nodes, const std::vector<Edge>& edges,
                            const NetworkOptions& options = {})
      : directed_(options.directed) {
    constexpr Index most = std::numeric_limits<Node>::max() / 2;
    detail::require(nodes > 0, "the graph is empty, but must have at least one node");
    detail::require(nodes <= most && std::ssize(edges) <= most, "the graph has ", nodes,
                    " nodes and ", edges.size(), " edges, but may have at most ", most, " of each");
    auto lists = std::make_shared<ArcLists>();
    merge_repeats(sort_arcs(nodes, edges, lists->starts), options.add_repeats, *lists);
    lists_ = std::move(lists);
    dropped_repeats_ = std::ssize(edges) - self_loops_ - this->edges();
  }

  [[nodiscard]] Index nodes() const { return lists_->rows(); }
  [[nodiscard]] Index edges() const { return directed() ? arcs() : arcs() / 2; }
  /// One-way links: an undirected edge is two.
  [[nodiscard]] Index arcs() const { return lists_->size(); }
  [[nodiscard]] bool directed() const { return directed_; }
  /// Whether any weight differs from 1.
  [[nodiscard]] bool weighted() const { return !lists_->weights.empty(); }
  [[nodiscard]] Index dropped_self_loops() const { return self_loops_; }
  [[nodiscard]] Index dropped_repeats() const { return dropped_repeats_; }

  /// The arcs that leave each node. `Adjacency(network.lists())` adds those that enter it.
  [[nodiscard]] const ArcLists& lists() const { return *lists_; }
  /// The arcs that leave a node are numbered from first_arc(node) up to first_arc(node + 1).
  [[nodiscard]] Index first_arc(Index node) const { return lists_->first(node); }
  [[nodiscard]] Index target(Index arc) const { return lists_->far_end(arc); }
  [[nodiscard]] double weight(Index arc) const { return lists_->weight(arc); }
  /// The nodes that `node` can infect, in rising order.
  [[nodiscard]] std::span<const Node> neighbours(Index node) const {
    return lists_->far_ends(node);
  }

  /// Calls `visit(from, to, weight)` for every arc.
  template <class Visit>
  void for_each_arc(const Visit& visit) const {
    lists_->for_each(visit);
  }

  /// Every edge once, sorted. An undirected edge has from < to.
  [[nodiscard]] std::vector<Edge> edge_list() const {
    std::vector<Edge> list;
    list.reserve(static_cast<std::size_t>(edges()));
    for_each_arc([&](Index from, Index to, double strength) {
      if (directed() || from < to) {
        list.push_back({from, to, strength});
      }
    });
    return list;
  }

  /// The same network with every arc turned round.
  [[nodiscard]] Network reversed() const {
    Network turned = *this;
    if (directed()) {
      turned.lists_ = std::make_shared<ArcLists>(lists_->transposed());
      turned.self_loops_ = turned.dropped_repeats_ = 0;
    }
    return turned;
  }

  /// W, where W(i, j) is the weight with which j infects i, so that Wx is each node's exposure.
  template <class D = void>
  [[nodiscard]] InfluenceMatrix influence() const {
    return to_influence<D>(reversed().lists(), nodes());
  }

 private:
  struct Arc {
    Node target;
    /// Keeps repeats in the order in which they were given.
    Node position;
    double weight;

    bool operator<(const Arc& other) const {
      return std::pair(target, position) < std::pair(other.target, other.position);
    }
  };

  /// A counting sort by source, which keeps the order in which each source's arcs were given.
  std::vector<Arc> sort_arcs(Index nodes, const std::vector<Edge>& edges,
                             std::vector<Node>& starts) {
    starts.assign(static_cast<std::size_t>(nodes) + 1, 0);
    for (const Edge& edge : edges) {
      detail::require(std::min(edge.from, edge.to) >= 0 && std::max(edge.from, edge.to) < nodes,
                      "edge (", edge.from, ", ", edge.to, ") must join nodes from 0 to ",
                      nodes - 1);
      detail::require(std::isfinite(edge.weight) && edge.weight >= 0, "the weight of edge (",
                      edge.from, ", ", edge.to, ") is ", edge.weight,
                      ", but must be finite and not negative");
      if (edge.from == edge.to) {
        ++self_loops_;
        continue;
      }
      ++starts[static_cast<std::size_t>(edge.from) + 1];
      starts[static_cast<std::size_t>(edge.to) + 1] += directed_ ? 0 : 1;
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<Arc> arcs(static_cast<std::size_t>(starts.back()));
    std::vector<Node> free_slot = starts;
    const auto place = [&](Index from, Index to, double weight) {
      const Node slot = free_slot[static_cast<std::size_t>(from)]++;
      arcs[static_cast<std::size_t>(slot)] = {static_cast<Node>(to), slot, weight};
    };
    for (const Edge& edge : edges) {
      if (edge.from != edge.to) {
        place(edge.from, edge.to, edge.weight);
        if (!directed_) {
          place(edge.to, edge.from, edge.weight);
        }
      }
    }
    return arcs;
  }

  static void merge_repeats(std::vector<Arc> arcs, bool add, ArcLists& lists) {
    std::vector<double>& weights = lists.weights;
    lists.ends.reserve(arcs.size());
    weights.reserve(arcs.size());
    auto begin = arcs.begin();
    for (std::size_t node = 1; node < lists.starts.size(); ++node) {
      const auto end = arcs.begin() + lists.starts[node];
      std::sort(begin, end);
      for (auto arc = begin; arc != end; ++arc) {
        if (arc == begin || arc->target != lists.ends.back()) {
          lists.add(arc->target, arc->weight);
        } else if (add) {
          weights.back() += arc->weight;
        }
      }
      lists.starts[node] = static_cast<Node>(lists.size());
      begin = end;
    }
    if (std::all_of(weights.begin(), weights.end(), [](double weight) { return weight == 1; })) {
      weights = std::vector<double>();
    }
  }

  std::shared_ptr<const ArcLists> lists_;
  bool directed_;
  Index self_loops_ = 0;
  Index dropped_repeats_ = 0;
};

}  // namespace kmpc
