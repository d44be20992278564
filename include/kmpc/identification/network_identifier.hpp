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
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/network/network.hpp"

namespace kmpc {

struct NetworkIdentifierOptions {
  /// Who acts on whom. Its weights are refined if the data call for it. Default: learn the graph.
  std::optional<Network> known_graph{};
  /// The time from a state to its end state, which sets the unit of the rates. Default: 1.
  double period = 1;
  /// The most samples to read, spread evenly over the source. Default (0): as many as hold 50
  /// million states of a node, or with a known graph 50 million end states, but at least 48.
  Index max_samples = 0;
  /// Default: none.
  ProgressCallback progress{};
};

/// What a network fit found, beside the model.
struct NetworkStatistics {
  /// Every arc of the model, strongest first: `from` acts on `to`. A mutual link is two arcs.
  std::vector<Edge> edges{};
  /// How many samples were read, with those held out.
  Index samples = 0;
  /// Whether the state with every node at its lowest was found to last forever.
  bool absorbing = false;
  /// Whether the interactions could not be told from noise. The model then leans on its background.
  bool too_few_data = false;
  /// If so, a sentence for the user that says what is missing. Otherwise empty.
  std::string message{};
};

/// The arcs of a model, strongest first.
inline std::vector<Edge> learned_edges(const NetworkSystem& system) {
  std::vector<Edge> edges;
  edges.reserve(static_cast<std::size_t>(system.influence.nonZeros()));
  for (Index to = 0; to < system.influence.outerSize(); ++to) {
    for (detail::InfluenceMatrix::InnerIterator arc(system.influence, to); arc; ++arc) {
      edges.push_back({arc.col(), to, arc.value()});
    }
  }
  std::ranges::sort(edges, {}, [](const Edge& edge) {
    return std::tuple(-std::abs(edge.weight), edge.to, edge.from);
  });
  return edges;
}

/// Learns who acts on whom, and the rates of a NetworkKoopman model, from snapshots alone.
class NetworkIdentifier {
 public:
  explicit NetworkIdentifier(NetworkIdentifierOptions options = {}) : options_(std::move(options)) {
    detail::require_positive("period", options_.period);
    detail::require_at_least("max_samples", options_.max_samples, 0);
  }

  /// The source has no inputs, one for all nodes, or one for each. No sample is read twice.
  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    if constexpr (requires { source.validate(); }) {
      source.validate();
    }
    detail::check_node_dictionary(dictionary);
    const Index count =
        plan(source.state_size(), source.input_size(), source.samples(), source.runs());
    const bool known = options_.known_graph.has_value();
    const detail::NetworkSamples samples =
        detail::read_network_samples(source, count, !known && source.runs() > 1, options_.progress);
    return fit(samples, dictionary);
  }

 private:
  /// Checks the sizes, and returns the number of samples to read.
  [[nodiscard]] Index plan(Index nodes, Index inputs, Index samples, Index runs) const {
    detail::require_at_least("the size of a state", nodes, 1);
    detail::require_at_least("the number of samples", samples, 1);
    detail::require_at_least("the number of runs", runs, 1);
    detail::require_node_inputs(inputs, nodes);
    const auto& graph = options_.known_graph;
    if (graph) {
      detail::require(graph->nodes() == nodes, "known_graph has ", graph->nodes(),
                      " nodes, but the states have ", nodes, " entries");
    }
    const Index automatic = std::max<Index>(48, 50'000'000 / nodes / (graph ? runs : 1));
    const Index count =
        std::min(samples, options_.max_samples > 0 ? options_.max_samples : automatic);
    const double threads = thread_count();
    if (!graph) {
      detail::require_memory((7 + threads) * detail::dense_bytes(nodes, nodes),
                             detail::join("learning a graph of ", nodes, " nodes"),
                             "pass the graph as known_graph");
    }
    constexpr Index scratch_per_node = 600;
    detail::require_memory(1.5 * detail::dense_bytes(nodes, count) +
                               std::min(threads, static_cast<double>(count) / 8) *
                                   detail::dense_bytes(nodes, scratch_per_node),
                           detail::join("fitting ", count, " samples of ", nodes, " nodes"),
                           "lower max_samples or the number of threads");
    return count;
  }

  template <NodeDictionary D>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> fit(const detail::NetworkSamples& samples,
                                                              const D& dictionary) const {
    detail::NetworkFitter<D> fitter(dictionary, samples, options_.progress);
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

  static std::string doubts(const detail::NetworkDraft& draft, double confidence, Index samples) {
    constexpr const char* remedy = "; collect more samples or runs, or give the graph";
    if (draft.arcs() == 0) {
      return detail::join("no interaction stands out from the noise: there are none, or ", samples,
                          " samples are too few to find them", remedy);
    }
    const double background = std::max(0.0, draft.background.sum());
    const double untraced = background / (background + draft.weights().cwiseAbs().sum());
    if (confidence < 0.9) {
      return detail::join(samples, " samples are too few to find all interactions: the ",
                          draft.arcs(), " arcs found have an expected F1 score of ",
                          std::floor(100 * confidence) / 100, remedy);
    }
    if (untraced > 0.25) {
      return detail::join("the ", draft.arcs(), " arcs found carry only ",
                          std::round(100 * (1 - untraced)), "% of the exposure: the other ",
                          "interactions are weak or everywhere, or ", samples,
                          " samples are too few to find them", remedy);
    }
    return {};
  }

  NetworkIdentifierOptions options_;
};

}  // namespace kmpc
