#pragma once

#include <Eigen/SparseCore>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/types.hpp"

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
  using Node = std::int32_t;

  [[gnu::noinline]] Network(Index nodes, const std::vector<Edge>& edges,
                            const NetworkOptions& options = {}) {
    constexpr Index most = std::numeric_limits<Node>::max() / 2;
    detail::require(nodes > 0, "the graph is empty, but must have at least one node");
    detail::require(nodes <= most && std::ssize(edges) <= most, "the graph has ", nodes,
                    " nodes and ", edges.size(), " edges, but may have at most ", most, " of each");
    auto lists = std::make_shared<Lists>();
    lists->directed = options.directed;
    lists->merge_repeats(lists->sort_arcs(nodes, edges), options.add_repeats);
    lists_ = std::move(lists);
    dropped_repeats_ = std::ssize(edges) - lists_->self_loops - this->edges();
  }

  [[nodiscard]] Index nodes() const { return std::ssize(lists_->offsets) - 1; }
  [[nodiscard]] Index edges() const { return directed() ? arcs() : arcs() / 2; }
  /// One-way links: an undirected edge is two.
  [[nodiscard]] Index arcs() const { return std::ssize(lists_->targets); }
  [[nodiscard]] bool directed() const { return lists_->directed; }
  /// Whether any weight differs from 1.
  [[nodiscard]] bool weighted() const { return !lists_->weights.empty(); }
  [[nodiscard]] Index dropped_self_loops() const { return lists_->self_loops; }
  [[nodiscard]] Index dropped_repeats() const { return dropped_repeats_; }

  /// The arcs that leave a node are numbered from first_arc(node) up to first_arc(node + 1).
  [[nodiscard]] Index first_arc(Index node) const {
    return lists_->offsets[static_cast<std::size_t>(node)];
  }
  [[nodiscard]] Index target(Index arc) const {
    return lists_->targets[static_cast<std::size_t>(arc)];
  }
  [[nodiscard]] double weight(Index arc) const {
    return weighted() ? lists_->weights[static_cast<std::size_t>(arc)] : 1.0;
  }
  /// The nodes that `node` can infect, in rising order.
  [[nodiscard]] std::span<const Node> neighbours(Index node) const {
    return {lists_->targets.data() + first_arc(node),
            static_cast<std::size_t>(first_arc(node + 1) - first_arc(node))};
  }

  /// Calls `visit(from, to, weight)` for every arc.
  template <class Visit>
  void for_each_arc(const Visit& visit) const {
    for (Index from = 0; from < nodes(); ++from) {
      for (Index arc = first_arc(from); arc < first_arc(from + 1); ++arc) {
        visit(from, target(arc), weight(arc));
      }
    }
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
    if (!directed()) {
      return *this;
    }
    std::vector<Edge> list = edge_list();
    for (Edge& edge : list) {
      std::swap(edge.from, edge.to);
    }
    return {nodes(), list, {.directed = true}};
  }

  /// W, where W(i, j) is the weight with which j infects i, so that Wx is each node's exposure.
  template <class = void>
  [[nodiscard]] Eigen::SparseMatrix<double, Eigen::RowMajor> influence() const {
    const Network incoming = reversed();
    Eigen::SparseMatrix<double, Eigen::RowMajor> matrix(nodes(), nodes());
    matrix.resizeNonZeros(arcs());
    std::copy(incoming.lists_->offsets.begin(), incoming.lists_->offsets.end(),
              matrix.outerIndexPtr());
    std::copy(incoming.lists_->targets.begin(), incoming.lists_->targets.end(),
              matrix.innerIndexPtr());
    for (Index arc = 0; arc < arcs(); ++arc) {
      matrix.valuePtr()[arc] = incoming.weight(arc);
    }
    return matrix;
  }

 private:
  struct Lists {
    struct Arc {
      Node target;
      /// Keeps repeats in the order in which they were given.
      Node position;
      double weight;

      bool operator<(const Arc& other) const {
        return std::pair(target, position) < std::pair(other.target, other.position);
      }
    };

    std::vector<Node> offsets;
    std::vector<Node> targets;
    std::vector<double> weights;
    bool directed = false;
    Index self_loops = 0;

    /// A counting sort by source, which keeps the order in which each source's arcs were given.
    std::vector<Arc> sort_arcs(Index nodes, const std::vector<Edge>& edges) {
      offsets.assign(static_cast<std::size_t>(nodes) + 1, 0);
      for (const Edge& edge : edges) {
        detail::require(std::min(edge.from, edge.to) >= 0 && std::max(edge.from, edge.to) < nodes,
                        "edge (", edge.from, ", ", edge.to, ") must join nodes from 0 to ",
                        nodes - 1);
        detail::require(std::isfinite(edge.weight) && edge.weight >= 0, "the weight of edge (",
                        edge.from, ", ", edge.to, ") is ", edge.weight,
                        ", but must be finite and not negative");
        if (edge.from == edge.to) {
          ++self_loops;
          continue;
        }
        ++offsets[static_cast<std::size_t>(edge.from) + 1];
        offsets[static_cast<std::size_t>(edge.to) + 1] += directed ? 0 : 1;
      }
      std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
      std::vector<Arc> arcs(static_cast<std::size_t>(offsets.back()));
      std::vector<Node> free_slot = offsets;
      const auto place = [&](Index from, Index to, double weight) {
        const Node slot = free_slot[static_cast<std::size_t>(from)]++;
        arcs[static_cast<std::size_t>(slot)] = {static_cast<Node>(to), slot, weight};
      };
      for (const Edge& edge : edges) {
        if (edge.from != edge.to) {
          place(edge.from, edge.to, edge.weight);
          if (!directed) {
            place(edge.to, edge.from, edge.weight);
          }
        }
      }
      return arcs;
    }

    void merge_repeats(std::vector<Arc> arcs, bool add) {
      targets.reserve(arcs.size());
      weights.reserve(arcs.size());
      auto begin = arcs.begin();
      for (std::size_t node = 1; node < offsets.size(); ++node) {
        const auto end = arcs.begin() + offsets[node];
        std::sort(begin, end);
        for (auto arc = begin; arc != end; ++arc) {
          if (arc == begin || arc->target != targets.back()) {
            targets.push_back(arc->target);
            weights.push_back(arc->weight);
          } else if (add) {
            weights.back() += arc->weight;
          }
        }
        offsets[node] = static_cast<Node>(targets.size());
        begin = end;
      }
      if (std::all_of(weights.begin(), weights.end(), [](double weight) { return weight == 1; })) {
        weights = std::vector<double>();
      }
    }
  };

  std::shared_ptr<const Lists> lists_;
  Index dropped_repeats_ = 0;
};

}  // namespace kmpc
