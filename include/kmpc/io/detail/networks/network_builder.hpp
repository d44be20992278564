#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "kmpc/io/detail/text/labels.hpp"
#include "kmpc/io/detail/text/limits.hpp"
#include "kmpc/io/detail/text/source.hpp"
#include "kmpc/io/labelled_network.hpp"

namespace kmpc::io::detail {

/// What a file says about an edge.
enum class Direction : std::uint8_t {
  unstated,
  one_way,
  both_ways,
  entry,           ///< Of a matrix, which is directed unless it is symmetric.
  mirrored_entry,  ///< Of one triangle of a symmetric matrix.
};

/// Collects nodes and edges from any format, and applies the options to them.
template <class = void>
class NetworkBuilder {
 public:
  /// Most large files number their nodes. The table for those stays in proportion to the file.
  NetworkBuilder(Source& source, const NetworkFileOptions& options)
      : source_(source), options_(options), nodes_(source.text().size() / 4) {}

  [[nodiscard]] bool weighted() const {
    return options_.weighted || !options_.weight_attribute.empty();
  }
  [[nodiscard]] const NetworkFileOptions& options() const { return options_; }
  [[nodiscard]] std::vector<std::string>& labels() { return nodes_.texts; }
  [[nodiscard]] std::size_t edges() const { return edges_.size(); }

  /// The node with this identifier, or `none`.
  [[nodiscard]] std::size_t find(std::string_view id) const { return nodes_.find(id); }
  /// The node with this identifier, added if it is new.
  std::size_t node(std::string_view id) { return nodes_(id); }

  /// Adds a node that a file declares, and that no other declaration may repeat.
  void declare_node(std::string_view id, std::string_view name, std::size_t offset) {
    if (id.empty()) {
      source_.fail_at(offset, "the node has no id");
    }
    if (find(id) != none) {
      source_.fail_at(offset, "the node id ", quote(id), " is declared twice");
    }
    name_node(node(id), name);
  }

  /// A name that is not empty takes the place of the identifier as the label.
  void name_node(std::size_t node, std::string_view name) {
    names_.resize(labels().size());
    names_[node] = trim(name);
  }

  /// Makes nodes that are known only by number.
  void declare_nodes(std::int64_t count, std::size_t first, std::size_t offset) {
    const std::size_t most = max_unlisted_nodes + source_.text().size();
    if (count < 1 || static_cast<std::size_t>(count) > most) {
      source_.fail_at(offset, "there are said to be ", count, " nodes, but a file of this size ",
                      "may declare from 1 to ", most);
    }
    labels() = numbered_labels(static_cast<std::size_t>(count), first);
  }

  void add_edge(std::size_t from, std::size_t to, Direction direction) {
    edges_.push_back({static_cast<Index>(from), static_cast<Index>(to)});
    directions_.push_back(direction);
  }

  /// Adds an edge between the declared nodes whose identifiers are `id_of("source")` and
  /// `id_of("target")`.
  void add_declared_edge(const auto& id_of, Direction direction, std::size_t offset) {
    const auto node_at = [&](const char* end) {
      const std::string_view id = id_of(end);
      const std::size_t found = find(id);
      if (found == none) {
        source_.fail_at(offset, "the edge's ", end,
                        id.empty() ? " is missing" : ' ' + quote(id) + " is not a declared node");
      }
      return found;
    };
    const std::size_t from = node_at("source");
    add_edge(from, node_at("target"), direction);
  }

  /// Adds the edge of a matrix's entry, unless that is zero.
  void add_entry(std::size_t row, std::size_t column, double value, Direction direction,
                 std::size_t offset) {
    if (value != 0) {
      add_edge(row, column, direction);
      weigh(edges_.size() - 1, value, offset);
    }
  }

  /// A weight of 0 says that there is no edge. Any other counts only if weights were asked for.
  void weigh(std::size_t edge, double weight, std::size_t offset) {
    if (!weighted()) {
      edges_[edge].weight = weight == 0 ? 0 : 1;
      return;
    }
    if (weight < 0) {
      source_.fail_at(offset, "the weight is ", weight, ", but must not be negative");
    }
    total_weight_ += weight;
    if (total_weight_ == infinity) {
      source_.fail_at(offset, "the weights are too large to add up");
    }
    edges_[edge].weight = weight;
    ++weighed_;
  }

  void weigh(std::size_t edge, std::string_view text, std::size_t offset) {
    const auto weight = parse_plain(trim(text));
    if (!weight && weighted()) {
      source_.fail_at(offset, "the weight ", quote(text), " is not a finite number");
    }
    weigh(edge, weight.value_or(1), offset);
  }

  /// Says that each row is an event, so that the weights of one pair add up.
  void rows_are_events() { events_ = true; }

  /// Puts nodes whose labels are all integers in rising order.
  void sort_numbered_nodes() {
    const std::vector<std::size_t> ranks = sort_if_numbered(labels());
    for (std::size_t i = 0; i < edges_.size() && !ranks.empty(); ++i) {
      edges_[i].from = static_cast<Index>(ranks[static_cast<std::size_t>(edges_[i].from)]);
      edges_[i].to = static_cast<Index>(ranks[static_cast<std::size_t>(edges_[i].to)]);
    }
  }

  LabelledNetwork finish(NetworkFormat format) {
    if (labels().empty()) {
      source_.fail("holds no nodes");
    }
    label_by_names();
    if (!all_of(labels(), is_utf8)) {
      source_.fail("a node's label holds a character that does not exist");
    }
    std::vector<std::string> texts = std::exchange(nodes_, Numbering()).texts;  // Frees the rest.
    const bool contacts = format == NetworkFormat::contacts;
    if (weighted() && !contacts && weighed_ < edges_.size()) {
      source_.note(weighed_ == 0
                       ? "the file has no weights"
                       : "no weight is given for " + counted(edges_.size() - weighed_, "edge"),
                   ", so 1 is used");
    }
    drop_zero_weights();
    const bool directed = settle_direction();
    const bool add_repeats = settle_repeats(directed);
    const Network network(std::ssize(texts), edges_,
                          {.directed = directed, .add_repeats = add_repeats});
    if (weighed_ > 0 && options_.repeats == Repeats::automatic && network.dropped_repeats() > 0) {
      source_.note("an edge that is listed more than once ",
                   add_repeats ? "has the sum of its weights (or: --repeats first)"
                               : "keeps its first weight (or: --repeats add)");
    }
    LabelledNetwork result{network, std::move(texts), format, source_.take_notes()};
    result.self_weights.setZero(network.dropped_self_loops() > 0 ? network.nodes() : 0);
    for (const Edge& edge : edges_) {
      if (edge.from == edge.to && (add_repeats || result.self_weights[edge.from] == 0)) {
        result.self_weights[edge.from] += edge.weight;
      }
    }
    return result;
  }

 private:
  /// Keeps the labels distinct.
  void label_by_names() {
    TextMap counts;
    for (std::size_t i = 0; i < names_.size(); ++i) {
      ++counts[names_[i] = names_[i].empty() ? labels()[i] : names_[i]];
    }
    if (counts.size() < names_.size()) {
      for (std::size_t i = 0; i < names_.size(); ++i) {
        names_[i] += counts[names_[i]] > 1 ? " (" + labels()[i] + ')' : "";
      }
      if (2 * counts.size() <= names_.size() || !repeated_labels(names_).empty()) {
        source_.note("many nodes share a name, so all are labelled by their identifiers");
        return;
      }
      source_.note("nodes that share a name have their identifiers added to it");
    }
    std::move(names_.begin(), names_.end(), labels().begin());
  }

  [[nodiscard]] bool any(Direction direction) const { return has(directions_, direction); }

  static void sort_edges(std::vector<Edge>& edges) {
    std::sort(edges.begin(), edges.end(), [](const Edge& a, const Edge& b) {
      return std::tie(a.from, a.to, a.weight) < std::tie(b.from, b.to, b.weight);
    });
  }

  void drop_zero_weights() {
    const std::size_t zeros = count_if(edges_, [](const Edge& edge) { return edge.weight == 0; });
    // Unless weights were asked for, a column of nothing but zeros holds none.
    const bool no_weights = zeros == edges_.size() && !weighted();
    std::size_t kept = 0;
    for (std::size_t i = 0; i < edges_.size(); ++i) {
      edges_[i].weight = no_weights ? 1 : edges_[i].weight;
      if (edges_[i].weight != 0) {
        directions_[kept] = directions_[i];
        edges_[kept++] = edges_[i];
      }
    }
    if (kept < edges_.size()) {
      source_.note("left out ", counted(zeros, "pair"), " with a weight of 0");
    }
    edges_.resize(kept);
    directions_.resize(kept);
  }

  /// Whether the weights of repeated pairs add up. A row that is merely there twice, or once for
  /// each direction, says nothing new.
  bool settle_repeats(bool directed) {
    if (!weighted() || options_.repeats != Repeats::automatic || events_) {
      return weighted() && options_.repeats != Repeats::first;
    }
    std::vector<Edge> sorted = edges_;
    sort_edges(sorted);
    const auto differ = [](const Edge& a, const Edge& b) {
      return a.from == b.from && a.to == b.to && a.weight != b.weight;
    };
    if (std::adjacent_find(sorted.begin(), sorted.end(), differ) == sorted.end()) {
      return false;
    }
    if (!directed && symmetric()) {
      std::erase_if(edges_, [](const Edge& edge) { return edge.from > edge.to; });
    }
    return true;
  }

  [[nodiscard]] bool symmetric() const {
    std::vector<Edge> forward = edges_;
    std::vector<Edge> backward = edges_;
    for (Edge& edge : backward) {
      std::swap(edge.from, edge.to);
    }
    sort_edges(forward);
    sort_edges(backward);
    return forward == backward;
  }

  /// Whether the network is directed. Leaves each edge listed as the Network expects it.
  bool settle_direction() {
    const bool full_matrix = any(Direction::entry);
    const bool mirror_image = full_matrix && symmetric();
    const bool declared = any(Direction::one_way) || (full_matrix && !mirror_image);
    const bool directed = options_.directed.value_or(declared);
    if (declared) {
      source_.note(full_matrix ? "the matrix is not symmetric" : "the file declares directed edges",
                   !directed     ? ", but every edge was made to act both ways"
                   : full_matrix ? ", so it is directed: a row's node infects a column's"
                                 : "");
    } else if (directed && any(Direction::both_ways)) {
      source_.note("the file declares undirected edges, but each was made to act one way only");
    } else if (!options_.directed && any(Direction::unstated)) {
      source_.note("the file does not declare a direction, so edges act both ways");
    }
    if (!directed && mirror_image) {
      std::erase_if(edges_, [](const Edge& edge) { return edge.from > edge.to; });
    }
    for (std::size_t i = 0; directed && i < directions_.size(); ++i) {
      const Edge edge = edges_[i];
      if (edge.from != edge.to && (directions_[i] == Direction::mirrored_entry ||
                                   (directions_[i] == Direction::both_ways && declared))) {
        edges_.push_back({edge.to, edge.from, edge.weight});
      }
    }
    return directed;
  }

  Source& source_;
  const NetworkFileOptions& options_;
  Numbering nodes_;
  std::vector<std::string> names_;
  std::vector<Edge> edges_;
  std::vector<Direction> directions_;
  std::size_t weighed_ = 0;
  double total_weight_ = 0;
  bool events_ = false;
};

}  // namespace kmpc::io::detail
