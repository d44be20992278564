#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/process/input_map.hpp"
#include "kmpc/simulation/gillespie_options.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc {

/// A simulator that tells who was infected, as Gillespie does.
template <class S>
concept EventSimulator =
    Simulator<S> && requires(S& simulator, VectorRef state, const VectorView& input,
                             RandomStream& random, std::vector<Event> events) {
      { simulator.nodes() } -> std::convertible_to<Index>;
      { simulator.process().rules().front().infects } -> std::convertible_to<bool>;
      { simulator.advance(state, input, random, events) } -> std::same_as<Transitions>;
      KMPC_WRITES_TO_VIEW(simulator.advance, (), state, (input, random, events));
      KMPC_WRITES_TO_OBJECT(simulator.advance, (state, input, random), events);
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
  GroupView(S simulator, const std::vector<Index>& group_of_node)
      : simulator_(std::move(simulator)), node_inputs_(simulator_.input_size()) {
    const Index nodes = simulator_.nodes();
    detail::require_size("group_of_node", std::ssize(group_of_node), nodes);
    Index count = 0;
    for (const Index group : group_of_node) {
      count = std::max(count, std::min(group, nodes - 1) + 1);
    }
    map_ = {nodes, count, group_of_node, "group_of_node"};
    Vector sizes(count);
    map_.gather(detail::filled(nodes, 1).data(), sizes.data());
    const Index unused = std::find(sizes.data(), sizes.data() + count, 0.0) - sizes.data();
    detail::require(unused == count, detail::field("group_of_node"), " has no node in group ",
                    unused);
  }

  [[nodiscard]] Index groups() const { return map_.inputs(); }
  [[nodiscard]] Index state_size() const { return groups() + simulator_.state_size(); }
  [[nodiscard]] Index input_size() const { return simulator_.input_size() > 0 ? groups() : 0; }
  [[nodiscard]] const S& simulator() const { return simulator_; }

  /// The state with these nodes, and no new infections yet.
  [[nodiscard]] Vector start(const VectorView& node_state) const {
    detail::require_size("node_state", node_state.size(), simulator_.state_size());
    Vector state(state_size());
    std::copy_n(node_state.data(), node_state.size(), std::fill_n(state.data(), groups(), 0.0));
    return state;
  }

  /// Each group's new infections in the period that led to a state.
  [[nodiscard]] Vector counts(const VectorView& state) const {
    detail::require_size("state", state.size(), state_size());
    Vector seen(groups());
    std::copy_n(state.data(), groups(), seen.data());
    return seen;
  }

  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random) {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("input", input.size(), input_size());
    for (Index node = 0; node < node_inputs_.size(); ++node) {
      node_inputs_[node] = map_.value(input.data(), node);
    }
    events_.clear();
    const Transitions transitions =
        simulator_.advance(state.tail(simulator_.state_size()), node_inputs_, random, events_);
    std::fill_n(state.data(), groups(), 0.0);
    const auto& rules = simulator_.process().rules();
    for (const Event& event : events_) {
      state[map_.of(event.node)] += rules[static_cast<std::size_t>(event.rule)].infects ? 1 : 0;
    }
    return transitions;
  }

 private:
  S simulator_;
  InputMap map_;
  Vector node_inputs_;
  std::vector<Event> events_;
};

}  // namespace kmpc
