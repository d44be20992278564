#pragma once

#include <Eigen/SparseCore>
#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <numeric>
#include <span>
#include <vector>

#include "kmpc/core/compiled.hpp"

// How arcs are stored. These types check nothing: Network is the graph that takes a user's edges.
namespace kmpc {

/// W, n x n: the entry (i, j) is the strength with which node j acts on node i.
using InfluenceMatrix = Eigen::SparseMatrix<double, Eigen::RowMajor>;

/// Arcs in one direction, as compressed sparse rows. A row lists the arcs that leave one node, or
/// those that enter it, by rising far end. The rows of several layers may follow one another.
struct ArcLists {
  using Node = std::int32_t;
  /// The number of an arc that does not exist.
  static constexpr Index none = -1;

  std::vector<Node> starts{0};
  std::vector<Node> ends{};
  /// One for each arc, or empty if all are 1.
  std::vector<double> weights{};

  [[nodiscard]] Index rows() const { return std::ssize(starts) - 1; }
  [[nodiscard]] Index size() const { return std::ssize(ends); }
  /// The arcs of a row are numbered from first(row) up to first(row + 1).
  [[nodiscard]] Index first(Index row) const { return starts.begin()[row]; }
  [[nodiscard]] Index far_end(Index arc) const { return ends.begin()[arc]; }
  [[nodiscard]] std::span<const Node> far_ends(Index row) const {
    return {ends.data() + first(row), ends.data() + first(row + 1)};
  }
  [[nodiscard]] double weight(Index arc) const {
    return weights.empty() ? 1.0 : weights.begin()[arc];
  }
  /// The summed weight of a row.
  [[nodiscard]] double strength(Index row) const {
    double sum = 0;
    for (Index arc = first(row); arc < first(row + 1); ++arc) {
      sum += weight(arc);
    }
    return sum;
  }
  /// The arc of the row that has this far end, or `none`.
  [[nodiscard]] Index find(Index row, Index node) const {
    const Node* last = ends.data() + first(row + 1);
    const Node* found = std::lower_bound(ends.data() + first(row), last, node);
    return found != last && *found == node ? found - ends.data() : none;
  }

  /// Calls `visit(row, far end, weight)` for every arc.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (Index row = 0; row < rows(); ++row) {
      for (Index arc = first(row); arc < first(row + 1); ++arc) {
        visit(row, far_end(arc), weight(arc));
      }
    }
  }

  /// Appends an arc to the row that the next `end_row` closes.
  template <class = void>
  void add(Index node, double weight) {
    ends.push_back(static_cast<Node>(node));
    weights.push_back(weight);
  }
  void end_row() { starts.push_back(static_cast<Node>(size())); }

  /// The arcs of one layer, listed by their other ends. `places` receives the new number of each.
  template <class = void>
  [[nodiscard]] ArcLists transposed(std::vector<Node>* places = nullptr) const {
    ArcLists turned{std::vector<Node>(starts.size()), ends, weights};
    for (const Node node : ends) {
      ++turned.starts.begin()[node + 1];
    }
    std::partial_sum(turned.starts.begin(), turned.starts.end(), turned.starts.begin());
    std::vector<Node> next = turned.starts;
    for_each([&](Index row, Index end, double strength) {
      const Node place = next.begin()[end]++;
      turned.ends.begin()[place] = static_cast<Node>(row);
      if (!weights.empty()) {
        turned.weights.begin()[place] = strength;
      }
      if (places != nullptr) {
        places->push_back(place);
      }
    });
    return turned;
  }
};

/// One layer of lists of the arcs that enter each node, as a matrix.
template <class D = void>
InfluenceMatrix to_influence(const ArcLists& incoming, Index nodes, Index layer = 0) {
  const Index first = incoming.first(layer * nodes);
  const Index count = incoming.first((layer + 1) * nodes) - first;
  detail::Late<InfluenceMatrix, D> matrix(nodes, nodes);
  matrix.resizeNonZeros(count);
  for (Index node = 0; node <= nodes; ++node) {
    matrix.outerIndexPtr()[node] = static_cast<int>(incoming.first(layer * nodes + node) - first);
  }
  for (Index arc = 0; arc < count; ++arc) {
    matrix.innerIndexPtr()[arc] = static_cast<int>(incoming.far_end(first + arc));
    matrix.valuePtr()[arc] = incoming.weight(first + arc);
  }
  return matrix;
}

/// Arcs in both directions, under the numbers that they have in the lists of outgoing arcs. Weights
/// and messages are kept beside it, by those numbers.
class Adjacency {
 public:
  using Node = ArcLists::Node;

  template <class = void>
  explicit Adjacency(const ArcLists& outgoing) : out_{outgoing.starts, outgoing.ends} {
    in_ = out_.transposed(&places_);
    arcs_in_.resize(places_.size());
    for (Node arc = 0; const Node place : places_) {
      arcs_in_.begin()[place] = arc++;
    }
  }

  [[nodiscard]] Index nodes() const { return out_.rows(); }
  [[nodiscard]] Index arcs() const { return out_.size(); }
  [[nodiscard]] Index source(Index arc) const { return in_.far_end(places_.begin()[arc]); }
  [[nodiscard]] Index target(Index arc) const { return out_.far_end(arc); }
  /// The arc between two nodes, or ArcLists::none.
  [[nodiscard]] Index find(Index from, Index to) const { return out_.find(from, to); }
  /// The arc that leads back, or ArcLists::none.
  [[nodiscard]] Index reverse(Index arc) const { return find(target(arc), source(arc)); }

  /// The arcs that leave a node are those from first_out(node) up to first_out(node + 1).
  [[nodiscard]] Index first_out(Index node) const { return out_.first(node); }
  [[nodiscard]] std::span<const Node> targets(Index node) const { return out_.far_ends(node); }

  /// The arcs that enter a node, and their sources in the same, rising order.
  [[nodiscard]] std::span<const Node> in(Index node) const {
    return {arcs_in_.data() + in_.first(node), arcs_in_.data() + in_.first(node + 1)};
  }
  [[nodiscard]] std::span<const Node> sources(Index node) const { return in_.far_ends(node); }
  /// The position of an arc among those that enter its target.
  [[nodiscard]] Index rank(Index arc) const {
    return places_.begin()[arc] - in_.first(target(arc));
  }

 private:
  ArcLists out_;
  ArcLists in_;
  /// The number that each arc has in `in_`, and the inverse of that.
  std::vector<Node> places_;
  std::vector<Node> arcs_in_;
};

}  // namespace kmpc
