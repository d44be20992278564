#pragma once

#include <algorithm>
#include <string_view>
#include <vector>

#include "kmpc/core/checks.hpp"

namespace kmpc {

/// Which input acts on each node. A node gets at most one input of each kind of action.
///
///     InputMap(n, 0);  InputMap(n, 1);  InputMap(n, n);  // none, one for all, one for each
///     InputMap(4, 2, {0, 0, 1, 1});                      // one for each group
///     InputMap::driving(n, {3, 7});                      // two nodes have one, and the rest none
///     InputMap(n, n).with(InputMap(n, 1));               // two kinds of action, with n + 1 inputs
class InputMap {
 public:
  /// The input of a node that has none.
  static constexpr Index none = -1;

  InputMap() = default;

  /// `groups` has the input of each node, or is empty. An error calls it `name`.
  template <class = void>
  InputMap(Index nodes, Index inputs, const std::vector<Index>& groups = {},
           std::string_view name = "groups")
      : nodes_(nodes), inputs_(inputs), kinds_(inputs > 0 ? 1 : 0) {
    detail::require_at_least("nodes", nodes, 0);
    if (groups.empty()) {
      detail::require(inputs == 0 || inputs == 1 || inputs == nodes, "there are ", inputs,
                      " inputs, but a network model takes none, one for all nodes, or one for each "
                      "of its ",
                      nodes, " nodes; for one input to each group of nodes, give the ",
                      detail::field(name));
    } else {
      detail::require_size(name, std::ssize(groups), nodes);
    }
    for (Index node = 0; node < nodes && (inputs > 0 || !groups.empty()); ++node) {
      const Index input = choose(node, inputs, groups);
      detail::require(input >= 0 && input < inputs, detail::field(name), " puts node ", node,
                      " in group ", input, ", but there are ", inputs,
                      " inputs, and each group needs one");
      table_.push_back(input);
    }
  }

  /// Input k acts on the node driven[k] alone.
  template <class = void>
  static InputMap driving(Index nodes, const std::vector<Index>& driven) {
    InputMap map(nodes, driven.empty() ? 0 : 1);
    std::fill(map.table_.begin(), map.table_.end(), none);
    map.inputs_ = 0;
    for (const Index node : driven) {
      detail::require(node >= 0 && node < nodes, detail::field("driven"), " holds ", node,
                      ", but the nodes are 0 to ", nodes - 1);
      detail::require(map.of(node) == none, detail::field("driven"), " holds ", node, " twice");
      map.table_.begin()[node] = map.inputs_++;
    }
    return map;
  }

  /// These kinds of action and then the other's, whose inputs are numbered after these.
  template <class = void>
  [[nodiscard]] InputMap with(const InputMap& other) const {
    detail::require(other.nodes_ == nodes_, "one kind of action is for ", nodes_,
                    " nodes, but another is for ", other.nodes_);
    InputMap both = *this;
    for (const Index input : other.table_) {
      both.table_.push_back(input == none ? none : inputs_ + input);
    }
    both.inputs_ += other.inputs_;
    both.kinds_ += other.kinds_;
    return both;
  }

  /// The input that the constructor gives a node, if there are any. It checks nothing.
  static Index choose(Index node, Index inputs, const std::vector<Index>& groups) {
    return !groups.empty() ? groups.begin()[node] : inputs == 1 ? 0 : node;
  }

  [[nodiscard]] Index nodes() const { return nodes_; }
  [[nodiscard]] Index inputs() const { return inputs_; }
  /// The number of kinds of action: 0 without inputs.
  [[nodiscard]] Index kinds() const { return kinds_; }
  /// The input of each node, kind after kind.
  [[nodiscard]] const std::vector<Index>& table() const { return table_; }

  /// The input of that kind which acts on the node, or `none`.
  [[nodiscard]] Index of(Index node, Index kind = 0) const {
    return kind < kinds_ ? table_.begin()[kind * nodes_ + node] : none;
  }
  /// What the node gets of these inputs: 0 if none acts on it.
  [[nodiscard]] double value(const double* input, Index node, Index kind = 0) const {
    const Index own = of(node, kind);
    return own == none ? 0 : input[own];
  }

  /// Writes what each node gets, in the order of table().
  template <class Real>
  void spread(const double* input, Real* by_node) const {
    for (const Index own : table_) {
      *by_node++ = own == none ? 0 : static_cast<Real>(input[own]);
    }
  }

  /// The transpose of `spread`: writes each input's sum over its nodes, times `scale`.
  template <class Real>
  void gather(const Real* by_node, double* by_input, double scale = 1) const {
    std::fill_n(by_input, inputs_, 0.0);
    for (const Index own : table_) {
      if (const Real part = *by_node++; own != none) {
        by_input[own] += scale * part;
      }
    }
  }

  bool operator==(const InputMap&) const = default;

 private:
  Index nodes_ = 0;
  Index inputs_ = 0;
  Index kinds_ = 0;
  std::vector<Index> table_;
};

}  // namespace kmpc
