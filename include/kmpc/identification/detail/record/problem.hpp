#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/record/law.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/process/layers.hpp"

namespace kmpc::detail::record {

/// Throws unless the episodes have the same nodes and inputs, and rising times.
template <class = void>
void check_record(const std::vector<Episode>& episodes) {
  require(!episodes.empty(), field("episodes"), " is empty, but must hold an episode");
  const Index nodes = episodes.front().states.rows();
  const Index inputs = episodes.front().inputs.rows();
  require(nodes > 0, "the record has no nodes");
  for (Index index = 0; const Episode& episode : episodes) {
    const Index rows = episode.states.cols();
    require(episode.states.rows() == nodes && episode.inputs.rows() == inputs, "episode ", index,
            " has ", episode.states.rows(), " nodes and ", episode.inputs.rows(),
            " inputs, but episode 0 has ", nodes, " and ", inputs);
    require(inputs == 0 || episode.inputs.cols() == rows || episode.inputs.cols() == rows - 1,
            "episode ", index, " has inputs at ", episode.inputs.cols(), " times, but its ", rows,
            " states need ", rows - 1, " or ", rows);
    require(episode.times.size() == 0 || episode.times.size() == rows, "episode ", index, " has ",
            episode.times.size(), " times, but ", rows, " states");
    for (Index t = 0; t + 1 < rows; ++t) {
      for (Index input = 0; input < inputs; ++input) {
        require(std::isfinite(episode.inputs(input, t)), "input ", input, " of episode ", index,
                " is not finite in column ", t);
      }
      const double step = episode.times.size() > 0 ? episode.times[t + 1] - episode.times[t] : 1;
      require(step > 0 && step < infinity, "the times of episode ", index,
              " must be finite and rise, but do not after column ", t);
    }
    ++index;
  }
}

inline Index count_pairs(const std::vector<Episode>& episodes) {
  Index pairs = 0;
  for (const Episode& episode : episodes) {
    pairs += std::max<Index>(episode.states.cols() - 1, 0);
  }
  return pairs;
}

/// Whether every value is the number of a compartment, or not observed.
inline bool holds_codes(const Matrix& states, Index compartments) {
  for (Index i = 0; i < states.size(); ++i) {
    const double code = states.data()[i];
    if (code < 0 || code >= static_cast<double>(compartments) || code > std::floor(code)) {
      return false;
    }
  }
  return true;
}

/// What is to be learned from a record, checked against it.
template <class = void>
struct Problem {
  /// On its layers, with the period of the options.
  Process process;
  /// The arcs that each of its layers may hold.
  std::vector<Network> networks;
  /// The layer whose weights are learned, or `none`; and whether its arcs are learned too.
  size_t open_layer = none;
  bool search = false;
  Index nodes = 0;
  Index inputs = 0;
  /// Empty without inputs.
  std::vector<Index> input_of;

  Problem(const std::vector<Episode>& episodes, const NetworkIdentifierOptions& options)
      : process(options.process.value_or(Process::sis()).with_period(options.period)),
        nodes(episodes.front().states.rows()),
        inputs(episodes.front().inputs.rows()) {
    double rows = 0;
    for (const Episode& episode : episodes) {
      rows += static_cast<double>(episode.states.cols());
    }
    require(!process.layers().empty(), "no transition of the ", field("process"),
            " is induced by neighbours, so there is no network to learn");
    place_inputs(options.groups);
    place_layers(options, rows);
  }

 private:
  void place_inputs(const std::vector<Index>& groups) {
    require(!groups.empty() || inputs <= 1 || inputs == nodes, "there are ", inputs,
            " inputs, but a network model takes none, one for all nodes, one for each of its ",
            nodes, " nodes, or one for each of its ", field("groups"));
    if (!groups.empty()) {
      require_size("groups", std::ssize(groups), nodes);
    }
    for (Index node = 0; node < nodes && (inputs > 0 || !groups.empty()); ++node) {
      const Index own = inputs == 1 ? 0 : node;
      input_of.push_back(groups.empty() ? own : groups[static_cast<size_t>(node)]);
      require(input_of.back() >= 0 && input_of.back() < inputs, field("groups"), " puts node ",
              node, " in group ", input_of.back(), ", but there are ", inputs, " inputs");
    }
  }

  void place_layers(const NetworkIdentifierOptions& options, double rows) {
    const std::optional<Network>& prior = options.likelihood.prior_graph;
    require(!prior || !options.known_graph, "give either ", field("known_graph"), " or ",
            field("prior_graph"), ", but not both");
    search = prior || (!options.known_graph && options.layers.empty());
    std::vector<Layer> layers = options.layers;
    const auto require_nodes = [&](const auto& name, const Network& graph) {
      require(graph.nodes() == nodes, name, " has ", graph.nodes(), " nodes, but the record has ",
              nodes);
    };
    double arcs = search ? static_cast<double>(nodes) * static_cast<double>(nodes) : 0;
    for (const Layer& layer : layers) {
      require_nodes(join("the layer '", layer.name, "'"), layer.network);
      arcs += static_cast<double>(layer.network.arcs());
    }
    if (prior || options.known_graph) {
      require_nodes(field(prior ? "prior_graph" : "known_graph"),
                    prior ? *prior : *options.known_graph);
    }
    // Each cell, with up to two jumps; each arc, with a bit for each jump of its target.
    require_memory(rows * static_cast<double>(nodes) * 120 + arcs * (160 + rows / 8),
                   join("learning from ", rows, " rows of ", nodes, " nodes"),
                   search ? "give the graph" : "use fewer rows");
    if (search || options.known_graph) {
      layers.insert(layers.begin(), {"", search ? all_pairs() : *options.known_graph});
    }
    const LayeredProcess placed = on_layers(process, layers);
    process = placed.process;
    networks = placed.networks;
    if (layers.size() > options.layers.size()) {
      const Index open = position_of(process.layers(), "");
      require(open >= 0, "no transition of the ", field("process"), " uses the plain network");
      open_layer = static_cast<size_t>(open);
    }
  }

  [[nodiscard]] Network all_pairs() const {
    std::vector<Edge> pairs;
    for (Index from = 0; from < nodes; ++from) {
      for (Index to = from + 1; to < nodes; ++to) {
        pairs.push_back({from, to});
      }
    }
    return {nodes, pairs};
  }
};

}  // namespace kmpc::detail::record
