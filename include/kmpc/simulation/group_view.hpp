#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/simulation/gillespie_options.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc {

/// A simulator that tells who was infected, as Gillespie does.
template <class S>
concept EventSimulator =
    Simulator<S> && requires(S& simulator, VectorRef state, const VectorView& input,
                             RandomStream& random, std::vector<Event>& events) {
      { simulator.nodes() } -> std::convertible_to<Index>;
      { simulator.process().rules().front().infects } -> std::convertible_to<bool>;
      { simulator.advance(state, input, random, events) } -> std::same_as<Transitions>;
    };

/// A process on a network as an agency sees it: by the new infections of each group of nodes, and
/// with one input for each group, which all its nodes get.
///
/// It is a Simulator. Its state has each group's count for the last period, and then the state of
/// the nodes, which a controller is not meant to see.
template <EventSimulator S>
class GroupView {
 public:
  /// The groups are numbered from 0, and each must have a node.
  GroupView(S simulator, std::vector<Index> group_of_node)
      : simulator_(std::move(simulator)),
        group_of_node_(std::move(group_of_node)),
        node_inputs_(simulator_.input_size()) {
    const Index nodes = simulator_.nodes();
    detail::require_size("group_of_node", std::ssize(group_of_node_), nodes);
    std::vector<Index> sizes(group_of_node_.size());
    for (const Index group : group_of_node_) {
      detail::require(group >= 0 && group < nodes, detail::field("group_of_node"), " holds ", group,
                      ", but must be between 0 and ", nodes - 1);
      ++sizes[static_cast<std::size_t>(group)];
      groups_ = std::max(groups_, group + 1);
    }
    for (Index group = 0; group < groups_; ++group) {
      detail::require(sizes[static_cast<std::size_t>(group)] > 0, detail::field("group_of_node"),
                      " has no node in group ", group);
    }
  }

  [[nodiscard]] Index groups() const { return groups_; }
  [[nodiscard]] Index state_size() const { return groups_ + simulator_.state_size(); }
  [[nodiscard]] Index input_size() const { return simulator_.input_size() > 0 ? groups_ : 0; }
  [[nodiscard]] const S& simulator() const { return simulator_; }

  /// The state with these nodes, and no new infections yet.
  [[nodiscard]] Vector start(const VectorView& node_state) const {
    detail::require_size("node_state", node_state.size(), simulator_.state_size());
    Vector state(state_size());
    std::copy_n(node_state.data(), node_state.size(), std::fill_n(state.data(), groups_, 0.0));
    return state;
  }

  /// Each group's new infections in the period that led to a state.
  [[nodiscard]] Vector counts(const VectorView& state) const {
    detail::require_size("state", state.size(), state_size());
    Vector seen(groups_);
    std::copy_n(state.data(), groups_, seen.data());
    return seen;
  }

  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random) {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("input", input.size(), input_size());
    for (Index node = 0; node < node_inputs_.size(); ++node) {
      node_inputs_[node] = input[group_of(node)];
    }
    events_.clear();
    const Transitions transitions =
        simulator_.advance(state.tail(simulator_.state_size()), node_inputs_, random, events_);
    std::fill_n(state.data(), groups_, 0.0);
    const auto& rules = simulator_.process().rules();
    for (const Event& event : events_) {
      state[group_of(event.node)] += rules[static_cast<std::size_t>(event.rule)].infects ? 1 : 0;
    }
    return transitions;
  }

 private:
  [[nodiscard]] Index group_of(Index node) const {
    return group_of_node_[static_cast<std::size_t>(node)];
  }

  S simulator_;
  std::vector<Index> group_of_node_;
  Index groups_ = 0;
  Vector node_inputs_;
  std::vector<Event> events_;
};

}  // namespace kmpc
