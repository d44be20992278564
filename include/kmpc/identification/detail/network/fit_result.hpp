#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/network/graph_search.hpp"
#include "kmpc/model/process_system.hpp"

// A fitted iterate, in the terms of the user.
namespace kmpc::detail::netfit {

/// The transitions with their rates, in the units of the data.
template <class = void>
std::vector<NetworkTransition> fitted_transitions(const Fitting& fitting, double period) {
  std::vector<NetworkTransition> transitions = transitions_of(fitting);
  for (NetworkTransition& own : transitions) {
    assign(own.rate, own.rate, 1 / period);
    if (own.rate_input.size() > 0) {
      assign(own.rate_input, own.rate_input, 1 / (period * fitting.samples.input_radius));
      add_multiple(own.rate, -fitting.samples.input_centre, own.rate_input);
    }
  }
  return transitions;
}

template <class = void>
NetworkSystem fitted_system(const Fitting& fitting, const NetworkIdentifierOptions& options) {
  const auto& [shape, samples, iterate] = fitting;
  NetworkSystem system{.inputs = shape.inputs.inputs(),
                       .period = options.period,
                       .steps = iterate.steps,
                       .origin = samples.origin,
                       .scale = samples.scale,
                       .lower = samples.bounds.lower,
                       .upper = samples.bounds.upper,
                       .compartments = shape.plan.compartments,
                       .groups = options.groups};
  if (system.inputs > 0) {
    system.highest_input = samples.input_centre + samples.input_radius;
  }
  system.influence = to_influence(iterate.arcs, shape.nodes);
  for (Index layer = 1; layer < shape.plan.layers; ++layer) {
    system.further_layers.emplace_back().influence = to_influence(iterate.arcs, shape.nodes, layer);
  }
  system.background.resize(iterate.background.size());
  std::copy(iterate.background.begin(), iterate.background.end(), system.background.data());
  set_transitions(system, fitted_transitions(fitting, options.period));
  return system;
}

/// The process with the rates of the mean node. An induced one is the rate from one neighbour of
/// the usual weight, over that weight; `units` has it for each layer, as the user counts weights.
template <class = void>
Process fitted_process(const Fitting& fitting, const std::vector<double>& units, double period) {
  const FitShape& shape = fitting.shape;
  const ArcLists& arcs = fitting.iterate.arcs;
  const std::vector<NetworkTransition> fitted = fitted_transitions(fitting, period);
  std::vector<Transition> transitions = shape.process->transitions();
  for (std::size_t t = 0; t < transitions.size(); ++t) {
    const Rule& rule = shape.process->rules()[t];
    const Index first = rule.induced() ? arcs.first(rule.layer * shape.nodes) : 0;
    const Index count = arcs.first((rule.layer + 1) * shape.nodes) - first;
    const double s =
        count > 0 ? sum_of(arcs.weights.data() + first, count) / static_cast<double>(count) : 0;
    const auto mean_rate = [&](const Matrix& coefficients) {
      const double sum = sum_of(coefficients.size(), [&](Index at) {
        const double value = shape.dictionary.term(at % coefficients.rows(), 0, s).value;
        return value * coefficients(at) / static_cast<double>(coefficients.cols());
      });
      return rule.induced() ? sum / units.begin()[rule.layer] : sum;
    };
    transitions[t].rate = std::max(0.0, mean_rate(fitted[t].rate));
    transitions[t].input = mean_rate(fitted[t].rate_input);
  }
  return shape.process->with_transitions(std::move(transitions)).with_period(period);
}

/// The arcs of each layer, with their probabilities. `found` is empty if the graph was known.
template <class = void>
std::vector<std::vector<LikelyArc>> likely_arcs(const Fitting& fitting,
                                                std::vector<LikelyArc> found) {
  const ArcLists& arcs = fitting.iterate.arcs;
  const Index nodes = fitting.shape.nodes;
  std::vector<std::vector<LikelyArc>> layers(static_cast<std::size_t>(fitting.shape.plan.layers));
  for (LikelyArc& arc : found) {
    arc.weight = arc.probability > 0.5 ? weight_between(arcs, arc.to, arc.from) : arc.weight;
  }
  layers[0] = std::move(found);
  if (layers[0].empty()) {
    arcs.for_each([&](Index row, Index from, double weight) {
      layers.begin()[row / nodes].push_back({from, row % nodes, weight});
    });
  }
  for (std::vector<LikelyArc>& layer : layers) {
    sort_falling(layer, [](const LikelyArc& arc) { return std::abs(arc.weight); });
    sort_falling(layer, [](const LikelyArc& arc) { return arc.probability; });
  }
  return layers;
}

/// A sentence on what a learned graph lacks. Empty if it can be trusted.
template <class = void>
std::string graph_warning(const Iterate& iterate, double confidence, Index samples) {
  // Past either of these, a controller that trusts the graph does clearly worse.
  constexpr double least_confidence = 0.9;
  constexpr double most_untraced = 0.25;
  constexpr const char* remedy = "; collect more samples or runs, or give the graph";
  const Index arcs = iterate.arcs.size();
  if (arcs == 0) {
    return join("no interaction stands out from the noise: there are none, or ", samples,
                " samples are too few to find them", remedy);
  }
  const double background = std::max(0.0, sum_of(iterate.background));
  const double untraced = background / (background + magnitude(iterate.arcs));
  if (confidence < least_confidence) {
    return join(samples, " samples are too few to find all interactions: the ", arcs,
                " arcs found have an expected F1 score of ", std::floor(100 * confidence) / 100,
                remedy);
  }
  if (untraced > most_untraced) {
    return join("the ", arcs, " arcs found carry only ", std::round(100 * (1 - untraced)),
                "% of the exposure: the other interactions are weak or everywhere, or ", samples,
                " samples are too few to find them", remedy);
  }
  return {};
}

/// A sentence for each transition that the data did not show, and which the model thus lacks.
template <class = void>
std::vector<std::string> unseen_transitions(const Fitting& fitting) {
  std::vector<std::string> warnings;
  for (Index t = 0; fitting.shape.process && t < fitting.shape.plan.transitions(); ++t) {
    const std::vector<Unknown>& unknowns = fitting.iterate.unknowns;
    if (std::none_of(unknowns.begin(), unknowns.end(),
                     [t](const Unknown& own) { return own.transition == t; })) {
      warnings.push_back(join("the data show no sign of the transition ",
                              fitting.shape.process->transition_name(t),
                              ", so its rate is taken to be 0"));
    }
  }
  return warnings;
}

}  // namespace kmpc::detail::netfit
