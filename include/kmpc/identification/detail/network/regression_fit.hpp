#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/network/fit_result.hpp"
#include "kmpc/identification/detail/network/fitter.hpp"
#include "kmpc/identification/detail/network/held_out.hpp"
#include "kmpc/identification/detail/network/read_samples.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/model/network_koopman.hpp"

namespace kmpc::detail {
namespace netfit {

/// A Fit whose model still lacks its dictionary.
struct RegressionResult {
  NetworkSystem system{};
  NetworkStatistics statistics{};
  std::optional<double> held_out_error{};
  FitChecks checks{};
};

/// The options of a regression, checked against the sizes of a source.
template <class = void>
class RegressionPlan {
 public:
  RegressionPlan(const NetworkIdentifierOptions& options, const SnapshotView& source,
                 const FitDictionary& dictionary)
      : shape{.dictionary = dictionary,
              .nodes = source.state_size(),
              .inputs = source.input_size(),
              .groups = options.groups,
              .process = options.process,
              .transitions = {{0, 1}, {1, 0}},
              .keep_weights =
                  options.keep_weights && (options.known_graph || !options.layers.empty())} {
    require(!options.known_graph || options.layers.empty(), field("known_graph"), " and ",
            field("layers"), " are both given, but the layers must hold all that is known");
    if (options.known_graph) {
      graphs.push_back(*options.known_graph);
    }
    if (!options.layers.empty()) {
      LayeredProcess placed = on_layers(options.process.value_or(Process()), options.layers);
      shape.process = std::move(placed.process);
      graphs = std::move(placed.networks);
    }
    if (shape.process) {
      take_process(*shape.process);
    } else {
      shape.plan = FlowPlan(2, 1, shape.transitions);
    }
    require_node_inputs(shape.inputs, shape.nodes, shape.groups);
    for (const Network& graph : graphs) {
      require(graph.nodes() == shape.nodes, field(options.known_graph ? "known_graph" : "layers"),
              " has ", graph.nodes(), " nodes, but the states have ", source.state_size(),
              " entries", shape.plan.states() > 1 ? join(", for ", shape.nodes, " nodes") : "");
    }
    // These take 600 MB, or with a known graph, a few seconds to simulate. Even on a huge graph,
    // five tiles and one to hold out are needed to cover the levels of activity.
    constexpr Index usual_node_states = 50'000'000;
    constexpr Index fewest_samples = 6 * sample_lanes;
    const Index automatic = std::max(
        fewest_samples, usual_node_states / shape.nodes / (graphs.empty() ? 1 : source.runs()));
    count = std::min(source.samples(), options.max_samples > 0 ? options.max_samples : automatic);
  }

  /// Throws TooLarge if this rank's share of the fit would not fit.
  void require_fit_in_memory(Index runs, Index ranks) const {
    const FlowPlan& plan = shape.plan;
    const Index n = shape.nodes;
    const Index own = count / ranks + 1;
    // In floats for each node. A sample has a start, an end and an input; a search adds three rows
    // for each channel, a count and bits. A thread keeps every stage of a tile, and three tangents.
    const Index searched = 3 * plan.exposures() + 1 + kept_runs(n, count, runs) / 32;
    const Index of_sample = 2 * plan.states() + 1 + (graphs.empty() ? searched : 0);
    const Index of_stage = plan.by_rate(plan.states(), 0) + plan.compartments + plan.exposures();
    const Index of_thread =
        sample_lanes * (2 * NetworkDraft::first_steps * of_stage +
                        6 * plan.states() * plan.transitions() * shape.dictionary.terms);
    const Index threads = std::min<Index>(thread_count(), own / sample_lanes + 1);
    require_memory(dense_bytes(n, own * of_sample + threads * of_thread) / 2,
                   join("fitting ", count, " samples of ", n, " nodes"),
                   "lower max_samples or the number of threads");
  }

  /// The known graphs, each scaled to a mean weight of 1. `units` receives the means.
  [[nodiscard]] ArcTable known_arcs(std::vector<double>& units) const {
    ArcTable arcs;
    units.clear();
    for (const Network& graph : graphs) {
      const Network incoming = graph.reversed();
      double total = 0;
      for (Index arc = 0; arc < incoming.arcs(); ++arc) {
        total += incoming.weight(arc);
      }
      units.push_back(total > 0 ? total / static_cast<double>(incoming.arcs()) : 1);
      for (Index node = 0; node < shape.nodes; ++node) {
        for (Index arc = incoming.first_arc(node); arc < incoming.first_arc(node + 1); ++arc) {
          arcs.add(incoming.target(arc), incoming.weight(arc) / units.back());
        }
        arcs.end_row();
      }
    }
    return arcs;
  }

  FitShape shape;
  /// One for each layer. Empty if the graph is to be learned.
  std::vector<Network> graphs{};
  /// How many samples to read.
  Index count = 0;

 private:
  void take_process(const Process& process) {
    const std::vector<std::string>& layers = process.layers();
    if (layers.size() > 1 && graphs.size() != layers.size()) {
      fail("the process has the layers ", list_names(layers),
           ", but the regression can learn only one graph; give each of them in ", field("layers"));
    }
    shape.nodes = node_count(process, shape.nodes);
    shape.transitions = bare_transitions(process);
    shape.plan =
        FlowPlan(process.size(), std::max<Index>(1, std::ssize(layers)), shape.transitions);
    if (layers.empty() && graphs.empty()) {
      // Nothing is induced, so there is nothing to search for.
      graphs.emplace_back(shape.nodes, std::vector<Edge>());
    }
  }
};

/// `proposals` is as in PairSearch; 0 for the usual number.
template <class = void>
RegressionResult regress_network(const NetworkIdentifierOptions& options,
                                 const SnapshotView& source, const FitDictionary& dictionary,
                                 const Ranks& ranks, Index proposals) {
  check_node_terms(dictionary);
  const RegressionPlan<> plan(options, source, dictionary);
  plan.require_fit_in_memory(source.runs(), ranks.count);
  const FitShape& shape = plan.shape;
  const bool known = !plan.graphs.empty();
  const NetworkSamples samples = SampleReader<>(shape, source, plan.count, ranks)
                                     .read(!known && source.runs() > 1, options.progress);
  NetworkFitter<> fitter(shape, samples, options.progress);
  std::vector<double> units{1};
  FoundGraph found;
  if (known) {
    fitter.fit_known(plan.known_arcs(units));
  } else {
    found = fitter.fit_unknown(proposals > 0 ? proposals : proposals_per_node(shape.nodes));
  }

  const Fitting fitting{shape, samples, fitter.draft()};
  RegressionResult result{.system = fitted_system(fitting, options.period)};
  result.held_out_error = check_fit(fitting, result.checks);
  NetworkStatistics& statistics = result.statistics;
  statistics.edges = learned_edges(result.system);
  statistics.samples = samples.count;
  statistics.absorbing = fitter.needs_exposure();
  for (const Coefficient& unknown : fitter.draft().unknowns) {
    const NetworkTransition& flow = shape.transitions.begin()[unknown.transition];
    if (flow.from == 0 && (flow.by == 0 || shape.is_spontaneous(unknown.transition))) {
      statistics.absorbing = false;
    }
  }
  if (!known && shape.nodes > 1) {
    statistics.message = doubts(fitter.draft(), found.confidence, samples.count);
    statistics.too_few_data = !statistics.message.empty();
  }
  statistics.arcs = likely_arcs(fitting, std::move(found.likely));
  statistics.warnings = unseen_transitions(fitting);
  if (shape.process) {
    statistics.process = fitted_process(fitting, units, options.period);
  }
  return result;
}
KMPC_PRECOMPILED(RegressionResult regress_network(const NetworkIdentifierOptions&,
                                                  const SnapshotView&, const FitDictionary&,
                                                  const Ranks&, Index));

}  // namespace netfit

template <NodeDictionary D>
void check_node_dictionary(const D& dictionary) {
  netfit::check_node_terms(netfit::FitDictionary::of(dictionary));
}

/// Learns who acts on whom, and the rates of a NetworkKoopman model, from snapshots alone.
struct NetworkRegression {
  explicit NetworkRegression(NetworkIdentifierOptions given = {}) : options(std::move(given)) {}

  /// No sample is read twice.
  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    if constexpr (requires { source.validate(); }) {
      source.validate();
    }
    netfit::RegressionResult result = netfit::regress_network(
        options, SnapshotView(source), netfit::FitDictionary::of(dictionary), ranks, proposals);
    return {NetworkKoopman<D>(std::move(result.system), dictionary), std::move(result.statistics),
            result.held_out_error, std::move(result.checks)};
  }

  NetworkIdentifierOptions options;
  Ranks ranks{};
  /// Tests lower it, to reach the search of a large graph on a small one.
  Index proposals = 0;
};

}  // namespace kmpc::detail
