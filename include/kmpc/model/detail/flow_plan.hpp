#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

/// The order of work within a node, which follows from the transitions alone.
///
/// A step takes its rates at the middle, which a half step has predicted. With the rates frozen,
/// each linked pair of compartments relaxes in turn, there and back (Strang's splitting). That is
/// of second order, and keeps chances between 0 and 1 at any stiffness.
struct FlowPlan {
  /// An exposure: to the compartment `by`, in a layer.
  struct Channel {
    Index layer;
    Index by;

    bool operator==(const Channel&) const = default;
  };
  /// Two compartments with a transition between them. The first feeds the second as it rises. The
  /// lower one comes first, so that the range of a scaled state applies to the second.
  using Link = std::pair<Index, Index>;
  struct Route {
    Index from;
    Index to;
    Index channel;
    Index link;
    bool falls;
  };
  /// A link relaxes for a share of the stage.
  struct Move {
    Index link;
    double share;
  };

  Index compartments = 2;
  Index layers = 1;
  std::vector<Channel> channels{};
  std::vector<Link> links{};
  /// One for each transition.
  std::vector<Route> routes{};
  std::vector<Move> half_step{};
  std::vector<Move> whole_step{};

  FlowPlan() = default;

  template <class = void>
  FlowPlan(Index compartment_count, Index layer_count,
           const std::vector<NetworkTransition>& transitions)
      : compartments(compartment_count), layers(layer_count) {
    for (const NetworkTransition& transition : transitions) {
      const Index from = transition.from;
      const Index to = transition.to;
      routes.push_back({from, to, enrol(channels, {transition.layer, transition.by}),
                        enrol(links, {std::min(from, to), std::max(from, to)}), from > to});
    }
    const Index last = std::ssize(links) - 1;
    for (Index link = 0; link <= last; ++link) {
      half_step.push_back({link, 1});
    }
    for (Index turn = 0; turn <= 2 * last; ++turn) {
      whole_step.push_back({turn <= last ? turn : 2 * last - turn, turn == last ? 1 : 0.5});
    }
  }

  /// The entries of a node's state.
  [[nodiscard]] Index states() const { return compartments - 1; }
  [[nodiscard]] Index exposures() const { return std::ssize(channels); }
  [[nodiscard]] Index transitions() const { return std::ssize(routes); }
  [[nodiscard]] const Channel& channel(Index index) const { return channels.begin()[index]; }
  [[nodiscard]] const Route& route(Index index) const { return routes.begin()[index]; }

  /// Whether some rate depends on the exposure to this compartment.
  [[nodiscard]] bool exposes(Index compartment) const {
    return std::any_of(channels.begin(), channels.end(),
                       [=](const Channel& own) { return own.by == compartment; });
  }

  /// Whether there are just a rise and a fall, as in SIS. That case has a kernel of its own.
  [[nodiscard]] bool is_pair() const {
    return compartments == 2 && transitions() == 2 && exposures() == 1 && channels[0].by == 1 &&
           routes[0].from == 0 && routes[1].from == 1;
  }

  /// The derivative of a channel's compartment by an entry of the node's state.
  [[nodiscard]] int share_in(Index index, Index entry) const {
    const Index by = channel(index).by;
    return by == 0 ? -1 : static_cast<int>(by == entry + 1);
  }

  // The rows that hold the derivatives of a stage's result. That by the start of the step is at
  // fixed rates, and that by a channel's compartment is through the rates.
  [[nodiscard]] Index by_start(Index result, Index entry) const {
    return result * states() + entry;
  }
  [[nodiscard]] Index by_state(Index result, Index index) const {
    return states() * states() + result * exposures() + index;
  }
  [[nodiscard]] Index by_exposure(Index result, Index index) const {
    return by_state(states() + result, index);
  }
  /// The last rows are either these or those of `by_rate`.
  [[nodiscard]] Index by_input(Index result) const { return by_exposure(states(), 0) + result; }
  [[nodiscard]] Index by_rate(Index result, Index transition) const {
    return by_input(0) + result * transitions() + transition;
  }

 private:
  /// The position of an item, which is added if it is new.
  template <class Item>
  static Index enrol(std::vector<Item>& known, const Item& item) {
    const Index found = std::find(known.begin(), known.end(), item) - known.begin();
    if (found == std::ssize(known)) {
      known.push_back(item);
    }
    return found;
  }
};

}  // namespace kmpc::detail
