#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <tuple>
#include <utility>
#include <vector>

#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/network/fitter.hpp"
#include "kmpc/identification/detail/network/read_samples.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/model/network_koopman.hpp"

namespace kmpc::detail {

/// Learns who acts on whom, and the rates of a NetworkKoopman model, from snapshots alone.
class NetworkRegression {
 public:
  explicit NetworkRegression(NetworkIdentifierOptions options = {})
      : options_(std::move(options)) {}

  /// The source has no inputs, one for all nodes, or one for each. No sample is read twice.
  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    if constexpr (requires { source.validate(); }) {
      source.validate();
    }
    check_node_dictionary(dictionary);
    const Index count =
        plan(source.state_size(), source.input_size(), source.samples(), source.runs());
    const bool known = options_.known_graph.has_value();
    const NetworkSamples samples =
        read_network_samples(source, count, !known && source.runs() > 1, options_.progress);
    return fit(samples, dictionary);
  }

 private:
  /// Checks the sizes, and returns the number of samples to read.
  [[nodiscard]] Index plan(Index nodes, Index inputs, Index samples, Index runs) const {
    require_at_least("the size of a state", nodes, 1);
    require_at_least("the number of samples", samples, 1);
    require_at_least("the number of runs", runs, 1);
    require_node_inputs(inputs, nodes);
    const auto& graph = options_.known_graph;
    if (graph) {
      require(graph->nodes() == nodes, "known_graph has ", graph->nodes(),
              " nodes, but the states have ", nodes, " entries");
    }
    const Index automatic = std::max<Index>(48, 50'000'000 / nodes / (graph ? runs : 1));
    const Index count =
        std::min(samples, options_.max_samples > 0 ? options_.max_samples : automatic);
    const double threads = thread_count();
    if (!graph) {
      require_memory((7 + threads) * dense_bytes(nodes, nodes),
                     join("learning a graph of ", nodes, " nodes"),
                     "pass the graph as known_graph");
    }
    constexpr Index scratch_per_node = 600;
    require_memory(
        1.5 * dense_bytes(nodes, count) + std::min(threads, static_cast<double>(count) / 8) *
                                              dense_bytes(nodes, scratch_per_node),
        join("fitting ", count, " samples of ", nodes, " nodes"),
        "lower max_samples or the number of threads");
    return count;
  }

  template <NodeDictionary D>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> fit(const NetworkSamples& samples,
                                                              const D& dictionary) const {
    NetworkFitter<D> fitter(dictionary, samples, options_.progress);
    if (options_.known_graph) {
      fitter.fit_known(options_.known_graph->influence());
    } else {
      fitter.fit_unknown();
    }
    NetworkKoopman<D> model(fitter.draft().system(samples, options_.period), dictionary);
    NetworkStatistics statistics{.edges = learned_edges(model.system()),
                                 .samples = samples.count,
                                 .absorbing = fitter.absorbing()};
    if (!options_.known_graph && samples.nodes > 1) {
      statistics.message = doubts(fitter.draft(), fitter.confidence(), samples.count);
      statistics.too_few_data = !statistics.message.empty();
    }
    return {std::move(model), std::move(statistics), fitter.held_out_error()};
  }

  static std::string doubts(const NetworkDraft& draft, double confidence, Index samples) {
    constexpr const char* remedy = "; collect more samples or runs, or give the graph";
    if (draft.arcs() == 0) {
      return join("no interaction stands out from the noise: there are none, or ", samples,
                  " samples are too few to find them", remedy);
    }
    const double background = std::max(0.0, draft.background.sum());
    const double untraced = background / (background + draft.weights().cwiseAbs().sum());
    if (confidence < 0.9) {
      return join(samples, " samples are too few to find all interactions: the ", draft.arcs(),
                  " arcs found have an expected F1 score of ", std::floor(100 * confidence) / 100,
                  remedy);
    }
    if (untraced > 0.25) {
      return join("the ", draft.arcs(), " arcs found carry only ", std::round(100 * (1 - untraced)),
                  "% of the exposure: the other ", "interactions are weak or everywhere, or ",
                  samples, " samples are too few to find them", remedy);
    }
    return {};
  }

  NetworkIdentifierOptions options_;
};

}  // namespace kmpc::detail
