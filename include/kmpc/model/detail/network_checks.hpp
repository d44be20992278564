#pragma once

#include <cmath>
#include <string>
#include <string_view>

#include "kmpc/core/checks.hpp"
#include "kmpc/model/network_system.hpp"
#include "kmpc/process/transition.hpp"

namespace kmpc::detail {

/// Large enough for any units, and small enough that no product in a step overflows.
inline constexpr double largest_network_parameter = 1e30;
inline constexpr Index most_network_steps = 1000;

inline void require_moderate(std::string_view name, double value) {
  require(std::abs(value) <= largest_network_parameter, field(name), " holds ", value,
          ", but must be finite and at most ", largest_network_parameter, " in magnitude");
}

template <class Dense>
void require_all_moderate(std::string_view name, const Dense& values) {
  require_finite(name, values);
  for (Index at = 0; at < values.size(); ++at) {
    require_moderate(name, values.data()[at]);
  }
}

template <class = void>
void validate_layer(const NetworkSystem& system, Index layer) {
  const std::string prefix = layer == 0 ? "" : join("further_layers[", layer - 1, "].");
  const std::string name = prefix + "influence";
  const InfluenceMatrix& influence = system.influence_in(layer);
  const Index nodes = system.nodes();
  require_shape(name, influence, nodes, nodes);
  for (Index arc = 0; arc < influence.outerIndexPtr()[nodes]; ++arc) {
    const Index from = influence.innerIndexPtr()[arc];
    require(from >= 0 && from < nodes, name, " has an entry in column ", from, ", but only ", nodes,
            " columns");
    require_moderate(name, influence.valuePtr()[arc]);
  }
  if (const Vector& background = system.background_in(layer); background.size() > 0) {
    require_size(prefix + "background", background.size(), nodes);
    require_all_moderate(prefix + "background", background);
  }
}

template <class = void>
void validate_rates(const NetworkSystem& system, Index terms) {
  const Index nodes = system.nodes();
  const auto check = [&](std::string_view name, const Matrix& values) {
    require(values.rows() == terms && (values.cols() == 1 || values.cols() == nodes), name, " is ",
            values.rows(), " x ", values.cols(), ", but must have a row for each of the ", terms,
            " terms of the node dictionary, and 1 or ", nodes, " columns");
    require_all_moderate(name, values);
  };
  const Index by_input = system.rise_input.size() + system.fall_input.size();
  if (system.transitions.empty()) {
    require(system.compartments == 2 && system.layers() == 1,
            "transitions is empty, but rise and fall serve only two compartments and one layer");
    check("rise", system.rise);
    check("fall", system.fall);
    require(system.inputs > 0 || by_input == 0,
            "inputs is 0, so rise_input and fall_input must be empty");
    if (system.inputs > 0) {
      check("rise_input", system.rise_input);
      check("fall_input", system.fall_input);
    }
    return;
  }
  require(system.rise.size() + system.fall.size() + by_input == 0,
          "there are transitions, so rise, fall, rise_input and fall_input must be empty");
  for (Index index = 0; const NetworkTransition& transition : system.transitions) {
    const std::string name = join("transitions[", index++, "].");
    const auto check_below = [&](const char* part, Index value, Index end, const char* what) {
      require(value >= 0 && value < end, name, part, " is ", value, ", but the ", what,
              " are 0 to ", end - 1);
    };
    check_below("from", transition.from, system.compartments, "compartments");
    check_below("to", transition.to, system.compartments, "compartments");
    check_below("by", transition.by, system.compartments, "compartments");
    check_below("layer", transition.layer, system.layers(), "layers");
    require(transition.from != transition.to, name, "to is ", transition.to,
            ", but must differ from where it starts");
    check(name + "rate", transition.rate);
    if (transition.rate_input.size() > 0) {
      require(system.inputs > 0, "inputs is 0, so ", name, "rate_input must be empty");
      check(name + "rate_input", transition.rate_input);
    }
  }
}

/// Throws unless the system, whose layers are compressed, suits a dictionary of `terms` functions.
template <class = void>
void validate_network_system(const NetworkSystem& system, Index terms) {
  require(system.nodes() > 0, "influence is empty, but must have a row for each node");
  for (Index layer = 0; layer < system.layers(); ++layer) {
    validate_layer(system, layer);
  }
  require(system.compartments >= 2 && system.compartments <= most_compartments, "compartments is ",
          system.compartments, ", but must be between 2 and ", most_compartments);
  static_cast<void>(system.input_map());
  validate_rates(system, terms);
  require(std::isfinite(system.highest_input.value_or(0)), "highest_input must be finite");
  require_positive("period", system.period);
  require_moderate("period", system.period);
  require(system.steps >= 1 && system.steps <= most_network_steps, "steps is ", system.steps,
          ", but must be between 1 and ", most_network_steps);
  require_positive("scale", system.scale);
  require(std::isfinite(system.origin), "origin is ", system.origin, ", but must be finite");
  require(system.lower <= system.upper, "lower is ", system.lower, ", but must be at most upper, ",
          system.upper);
  require_moderate("(lower - origin) / scale", (system.lower - system.origin) / system.scale);
  require_moderate("(upper - origin) / scale", (system.upper - system.origin) / system.scale);
  require(system.compartments == 2 ||
              (system.origin == 0 && system.scale == 1 && system.lower == 0 && system.upper == 1),
          "with ", system.compartments,
          " compartments a state holds chances, so origin and lower must be 0, and scale and "
          "upper 1");
}

}  // namespace kmpc::detail
