#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/dictionary/node_dictionary.hpp"
#include "kmpc/model/detail/flow_plan.hpp"
#include "kmpc/process/rate_law.hpp"

namespace kmpc {
namespace detail {

/// The transitions of a process without their rates, in its order. A spontaneous one gets the
/// exposure of the first that infects, or else of the first that is induced.
template <class = void>
std::vector<NetworkTransition> bare_transitions(const Process& process) {
  Rule usual{.by = 1, .layer = 0};
  for (std::size_t left = process.rules().size(); left > 0; --left) {
    const Rule& rule = process.rules()[left - 1];
    usual = rule.induced() && (rule.infects || !usual.infects) ? rule : usual;
  }
  std::vector<NetworkTransition> transitions;
  transitions.reserve(process.rules().size());
  for (const Rule& rule : process.rules()) {
    const Rule& exposed = rule.induced() ? rule : usual;
    transitions.push_back({rule.from, rule.to, exposed.by, exposed.layer});
  }
  return transitions;
}

/// Stores just a rise and a fall, in that order, in the fields of their own.
template <class = void>
void set_transitions(NetworkSystem& system, std::vector<NetworkTransition> transitions) {
  if (system.layers() != 1 || !FlowPlan(system.compartments, 1, transitions).is_pair()) {
    system.transitions = std::move(transitions);
    return;
  }
  for (NetworkTransition& transition : transitions) {
    if (system.inputs > 0 && transition.rate_input.size() == 0) {
      transition.rate_input.setZero(transition.rate.rows(), 1);
    }
  }
  system.rise = std::move(transitions[0].rate);
  system.fall = std::move(transitions[1].rate);
  system.rise_input = std::move(transitions[0].rate_input);
  system.fall_input = std::move(transitions[1].rate_input);
}

/// One step for each change that the average node would make in a period if every transition were
/// open to it and every neighbour induced it. The error is then a few thousandths.
template <class = void>
Index mean_field_steps(const RateLaw& law, const NetworkSystem& system) {
  const Process& process = law.process();
  constexpr double fewest = 8;
  constexpr double most = 200;
  double total = 0;
  for (Index r = 0; const Rule& rule : process.rules()) {
    const InfluenceMatrix& influence = system.influence_in(std::max<Index>(rule.layer, 0));
    for (Index node = 0; node < system.nodes(); ++node) {
      double exposure = 0;
      for (InfluenceMatrix::InnerIterator arc(influence, node); arc; ++arc) {
        exposure += std::abs(arc.value());
      }
      total += law.rate(r, node, exposure, 0);
    }
    ++r;
  }
  const double changes = process.period() * total / static_cast<double>(system.nodes());
  return static_cast<Index>(changes > fewest ? std::min(std::ceil(changes), most) : fewest);
}

template <class = void>
NetworkSystem mean_field_system(const Process& process, std::vector<InfluenceMatrix> layers,
                                Index terms) {
  const Index needed = std::max<Index>(1, std::ssize(process.layers()));
  require(std::ssize(layers) == needed, field("layers"), " has ", layers.size(),
          " matrices, but the process needs ", needed);
  const Index nodes = layers[0].rows();
  require(nodes > 0, "influence is empty, but must have a row for each node");
  NetworkSystem system{.inputs = process.input_size(nodes),
                       .period = process.period(),
                       .compartments = process.size()};
  system.further_layers.resize(layers.size() - 1);
  for (std::size_t layer = 0; layer < layers.size(); ++layer) {
    require_shape(join("layers[", layer, ']'), layers[layer], nodes, nodes);
    (layer == 0 ? system.influence : system.further_layers[layer - 1].influence)
        .swap(layers[layer]);
  }
  const RateLaw law(process, nodes);
  std::vector<NetworkTransition> transitions = bare_transitions(process);
  for (Index r = 0; NetworkTransition& transition : transitions) {
    const Index term = process.rules().begin()[r].induced() ? 1 : 0;
    const double* own = &law.passive()(0, r);
    transition.rate.setZero(terms, std::count(own, own + nodes, own[0]) == nodes ? 1 : nodes);
    for (Index node = 0; node < transition.rate.cols(); ++node) {
      transition.rate(term, node) = own[node];
    }
    // A process has no factors, so the input has the same effect on every node.
    if (const double effect = law.effect(r++, 0); effect != 0) {
      transition.rate_input.setZero(terms, 1);
      transition.rate_input(term, 0) = effect;
    }
  }
  set_transitions(system, std::move(transitions));
  system.steps = mean_field_steps(law, system);
  return system;
}
KMPC_PRECOMPILED(NetworkSystem mean_field_system(const Process&, std::vector<InfluenceMatrix>,
                                                 Index));

}  // namespace detail

/// The first-order mean field of a process, for a NetworkKoopman on the dictionary D, whose first
/// two terms must be 1 and s. `layers` has the weights of each of `process.layers()`, as
/// Network::influence gives them. The model's transitions are those of the process, in order.
template <NodeDictionary D = SaturatingNodeDictionary>
NetworkSystem mean_field_system(const Process& process, std::vector<InfluenceMatrix> layers,
                                const D& dictionary = {}) {
  static_assert(detail::node_terms<D> >= 2, "a mean field needs the terms 1 and s");
  for (const double s : {0.0, 0.7, 3.1}) {
    const auto terms = dictionary(s / 4, s);
    detail::require(terms[0].value == 1 && terms[1].value == s,
                    "a mean field needs a node dictionary whose first two terms are 1 and s");
  }
  return detail::mean_field_system(process, std::move(layers),
                                   static_cast<Index>(detail::node_terms<D>));
}

}  // namespace kmpc
