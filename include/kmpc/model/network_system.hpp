#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "kmpc/network/adjacency.hpp"
#include "kmpc/process/input_map.hpp"

namespace kmpc {

/// A further kind of contact, with the fields that NetworkSystem has for the first.
struct NetworkLayer {
  InfluenceMatrix influence{};
  Vector background{};
};

/// A flow between two compartments of every node. The share of the node that is in `from` leaves
/// for `to` at the rate (rate + u_i rate_input)' phi(x_i, s_i). Here x is the chance of the
/// compartment `by`, and s is the exposure to it in the layer `layer`.
struct NetworkTransition {
  Index from = 0;
  Index to = 1;
  /// A spontaneous transition does not depend on these, and is cheapest with those of another.
  Index by = 1;
  Index layer = 0;
  /// Coefficients: a row for each term of the dictionary, and one column or one for each node.
  Matrix rate{};
  /// Their change with the input, shaped likewise. Empty (the default) for none.
  Matrix rate_input{};
};

/// All parameters of a network model. With two compartments, in the scaled state
/// x = (state - origin) / scale,
///
///     dx_i/dt = (1 - x_i) (rise + u_i rise_input)' phi - x_i (fall + u_i fall_input)' phi,
///
/// where phi is the node dictionary at x_i and the exposure s_i = (W x)_i + background_i mean(x).
/// Any other process lists its `transitions`, and leaves rise and fall empty. Entry (c - 1) n + i
/// of its state is the chance that node i is in the compartment c >= 1.
struct NetworkSystem {
  /// W of the first layer.
  InfluenceMatrix influence{};
  /// Each node's exposure that is traced to no single node. Empty (the default) for none.
  Vector background{};
  /// Coefficients: a row for each term of the dictionary, and one column or one for each node.
  Matrix rise{};
  Matrix fall{};
  /// The change of the coefficients with the input, shaped likewise. Empty without inputs.
  Matrix rise_input{};
  Matrix fall_input{};
  /// The number of inputs: 0 (the default), 1 that acts on every node, one for each node, or one
  /// for each of the `groups`.
  Index inputs = 0;
  /// The length of a period. Default: 1.
  double period = 1;
  /// Integration steps in a period, at most 1,000. Default: 8.
  Index steps = 8;
  /// The state at which x is 0, and the change of state that adds 1 to x. Default: x is the state.
  /// With more than two compartments, these and the range keep their defaults.
  double origin = 0;
  double scale = 1;
  /// The finite range within which states are kept. Default: 0 to 1.
  double lower = 0;
  double upper = 1;
  /// Default: 2.
  Index compartments = 2;
  /// Empty (the default) for rise and fall.
  std::vector<NetworkTransition> transitions{};
  /// The layers from 1 on. Default: none.
  std::vector<NetworkLayer> further_layers{};
  /// The input that acts on each node. Empty (the default) unless inputs go by group.
  std::vector<Index> groups{};
  /// The highest input in the data that the rates were fitted to. Default: they were not fitted.
  std::optional<double> highest_input{};

  [[nodiscard]] Index nodes() const { return influence.rows(); }
  [[nodiscard]] Index layers() const { return 1 + std::ssize(further_layers); }
  [[nodiscard]] const InfluenceMatrix& influence_in(Index layer) const {
    return layer == 0 ? influence : further_layers[static_cast<std::size_t>(layer - 1)].influence;
  }
  [[nodiscard]] const Vector& background_in(Index layer) const {
    return layer == 0 ? background : further_layers[static_cast<std::size_t>(layer - 1)].background;
  }
  /// Throws unless `inputs` and `groups` suit the nodes.
  template <class = void>
  [[nodiscard]] InputMap input_map() const {
    return {nodes(), inputs, groups};
  }
  /// Which input acts on a node, if there are any.
  [[nodiscard]] Index input_of(Index node) const { return InputMap::choose(node, inputs, groups); }
  /// `transitions`, or else rise and fall as two.
  template <class = void>
  [[nodiscard]] std::vector<NetworkTransition> all_transitions() const {
    if (!transitions.empty()) {
      return transitions;
    }
    return {{.from = 0, .to = 1, .rate = rise, .rate_input = rise_input},
            {.from = 1, .to = 0, .rate = fall, .rate_input = fall_input}};
  }
};

}  // namespace kmpc
