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
  const FitShape& shape = fitting.shape;
  const NetworkSamples& samples = fitting.samples;
  const Index columns = fitting.iterate.nodes_differ(samples) ? shape.nodes : 1;
  std::vector<NetworkTransition> transitions = shape.transitions;
  for (NetworkTransition& transition : transitions) {
    transition.rate = zeros(shape.dictionary.terms, columns);
    transition.rate_input = shape.inputs.inputs() > 0 ? transition.rate : Matrix();
  }
  for (Index u = 0; const Coefficient& unknown : fitting.iterate.unknowns) {
    NetworkTransition& transition = transitions.begin()[unknown.transition];
    for (Index node = 0; node < columns; ++node) {
      double value = fitting.iterate.value(u, node, samples) / period;
      if (unknown.by_input) {
        transition.rate_input(unknown.term, node) = value /= samples.input_radius;
        value *= -samples.input_centre;
      }
      transition.rate(unknown.term, node) += value;
    }
    ++u;
  }
  return transitions;
}

template <class = void>
NetworkSystem fitted_system(const Fitting& fitting, const NetworkIdentifierOptions& options) {
  const FitShape& shape = fitting.shape;
  const NetworkSamples& samples = fitting.samples;
  const Iterate& iterate = fitting.iterate;
  NetworkSystem system{.inputs = shape.inputs.inputs(),
                       .period = options.period,
                       .steps = iterate.steps,
                       .origin = samples.origin,
                       .scale = samples.scale,
                       .lower = samples.bounds.lower,
                       .upper = samples.bounds.upper,
                       .compartments = shape.plan.compartments,
                       .groups = options.groups};
  system.influence = to_influence(iterate.arcs, shape.nodes);
  for (Index layer = 1; layer < shape.plan.layers; ++layer) {
    system.further_layers.emplace_back().influence = to_influence(iterate.arcs, shape.nodes, layer);
  }
  system.background.resize(std::ssize(iterate.background));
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
    double s = 0;
    if (rule.induced()) {
      const Index first = arcs.first(rule.layer * shape.nodes);
      const Index count = arcs.first((rule.layer + 1) * shape.nodes) - first;
      for (Index arc = first; arc < first + count; ++arc) {
        s += arcs.weight(arc) / static_cast<double>(count);
      }
    }
    const auto mean_rate = [&](const Matrix& coefficients) {
      double sum = 0;
      for (Index k = 0; k < coefficients.rows(); ++k) {
        const double value = shape.dictionary.term(k, 0, s).value;
        for (Index node = 0; node < coefficients.cols(); ++node) {
          sum += value * coefficients(k, node) / static_cast<double>(coefficients.cols());
        }
      }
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
  for (Index row = 0; found.empty() && row < std::ssize(layers) * nodes; ++row) {
    for (Index arc = arcs.first(row); arc < arcs.first(row + 1); ++arc) {
      layers.begin()[row / nodes].push_back({arcs.far_end(arc), row % nodes, arcs.weight(arc)});
    }
  }
  if (!found.empty()) {
    layers[0] = std::move(found);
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
    bool is_used = false;
    for (const Coefficient& unknown : fitting.iterate.unknowns) {
      is_used = is_used || unknown.transition == t;
    }
    if (!is_used) {
      warnings.push_back(join("the data show no sign of the transition ",
                              fitting.shape.process->transition_name(t),
                              ", so its rate is taken to be 0"));
    }
  }
  return warnings;
}

}  // namespace kmpc::detail::netfit
