#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <vector>

#include "kmpc/identification/detail/network/policy.hpp"
#include "kmpc/identification/detail/record/infer.hpp"

// What a fit by likelihood tells its user.
namespace kmpc::detail::record {

inline const std::vector<std::string>& labels_of(const Record& data,
                                                 const LikelihoodOptions& options) {
  return options.node_labels.empty() ? data.state_labels() : options.node_labels;
}

/// "node 'a'", or "nodes 'a', 'b' and 7 more".
template <class = void>
std::string name_nodes(const std::vector<Index>& nodes, const std::vector<std::string>& labels) {
  constexpr size_t most_named = 8;
  std::string text = nodes.size() > 1 ? "nodes " : "node ";
  for (size_t i = 0; i < std::min(nodes.size(), most_named); ++i) {
    const auto node = static_cast<size_t>(nodes[i]);
    text +=
        join(i > 0 ? ", " : "", node < labels.size() ? join('\'', labels[node], '\'') : join(node));
  }
  return nodes.size() > most_named ? join(text, " and ", nodes.size() - most_named, " more") : text;
}

/// Throws ImpossibleChange for a change that the process cannot make, unless the test explains it.
template <class = void>
void require_possible(const Record& data, const Process& process,
                      const LikelihoodOptions& options) {
  if (options.tests_err()) {
    return;
  }
  for (Index index = 0; const Episode& episode : data.episodes()) {
    if (const auto change = find_forbidden_change(process, episode.states)) {
      const auto name = [&](Index c) { return process.compartments()[static_cast<size_t>(c)]; };
      throw ImpossibleChange(
          join("in row ", change->column + 1, " of episode ", index + 1, ", ",
               name_nodes({change->node}, labels_of(data, options)), " has gone from ",
               name(change->from), " to ", name(change->to), ", which the process does not allow"),
          *change, index);
    }
    ++index;
  }
}

template <class = void>
void warn_of_nodes(const Record& data, const Problem& problem,
                   const std::vector<std::string>& labels, std::vector<std::string>& warnings) {
  // For each node, the compartment that it was last seen in, and whether that has changed.
  std::vector<double> last(static_cast<size_t>(problem.nodes), not_observed);
  std::vector<char> has_changed(last.size());
  for (const Episode& episode : data.episodes()) {
    for (size_t cell = 0; cell < static_cast<size_t>(episode.states.size()); ++cell) {
      const size_t node = cell % last.size();
      if (const double code = episode.states.data()[cell]; !std::isnan(code)) {
        if (code != last[node] && !std::isnan(last[node])) {
          has_changed[node] = 1;
        }
        last[node] = code;
      }
    }
  }
  std::vector<Index> never_seen;
  std::vector<Index> still;
  for (size_t node = 0; node < last.size(); ++node) {
    if (has_changed[node] == 0) {
      (std::isnan(last[node]) ? never_seen : still).push_back(static_cast<Index>(node));
    }
  }
  if (!never_seen.empty()) {
    warnings.push_back(join(name_nodes(never_seen, labels), never_seen.size() > 1 ? " are" : " is",
                            " never observed, so ", problem.search ? "arcs and " : "",
                            "rates there are guessed from the other nodes"));
  }
  if (!still.empty()) {
    warnings.push_back(join(name_nodes(still, labels), still.size() > 1 ? " are" : " is",
                            " never seen to change, so little can be learned about ",
                            problem.search ? "arcs and " : "", "rates there"));
  }
}

template <class = void>
void warn_of_rates(const Inference& inference, std::vector<std::string>& warnings) {
  // With fewer events, an interval spans more than a factor of 3; with fewer independent draws, the
  // chain may not have left its start.
  constexpr double fewest_events = 10;
  constexpr double fewest_draws = 5;
  const Posterior& posterior = inference.posterior;
  const Process& process = posterior.process;
  bool input_acts = false;
  for (Index rule = 0; const LearnedRate& learned : posterior.rates) {
    if (learned.events < fewest_events) {
      warnings.push_back(join("the record holds about ", std::round(learned.events), " changes ",
                              process.transition_name(rule), ", too few to learn that rate"));
    }
    input_acts = input_acts || learned.input.lower > 0 || learned.input.upper < 0;
    ++rule;
  }
  if (posterior.input_upper > posterior.input_lower && !input_acts) {
    warnings.emplace_back("the record shows no clear effect of the input on any rate");
  }
  for (const Index c : inference.silent) {
    warnings.push_back(join("no cell is ", process.compartments()[static_cast<size_t>(c)],
                            ", so such nodes are taken to be recorded as ",
                            process.compartments()[0]));
  }
  if (inference.effective_draws < fewest_draws) {
    warnings.push_back(join("so much is hidden that the rates and their intervals are rough; more ",
                            "sweeps (now ", inference.sweeps, ") would sharpen them"));
  }
  if (inference.has_rough_search) {
    warnings.emplace_back(
        "nodes change more than once between rows, so the search for arcs is rough, and the "
        "intervals of the rates may be too narrow; give the graph, or observe more often");
  }
}

/// A sentence if the arcs that are more probable than not are expected to miss much of the graph.
template <class = void>
std::string graph_warning(const std::vector<LikelyArc>& arcs, Index pairs) {
  constexpr double good_score = 0.9;
  double expected = 0;
  double listed = 0;
  double right = 0;
  for (const LikelyArc& arc : arcs) {
    expected += arc.probability;
    listed += arc.probability > 0.5 ? 1 : 0;
    right += arc.probability > 0.5 ? arc.probability : 0;
  }
  const double score = listed > 0 ? 2 * right / (listed + expected) : 0;
  if (score >= good_score) {
    return {};
  }
  return join(pairs, " pairs of rows are too few to find all interactions: the ", listed,
              " arcs that are more probable than not have an expected F1 score of ",
              std::floor(100 * score) / 100,
              ". The model is the mean over the plausible graphs. If the true graph is clustered, "
              "it may have more arcs and a lower rate than they suggest");
}

/// All but what comes from the model itself.
template <class = void>
NetworkStatistics statistics_of(Inference inference, const Record& data, const Problem& problem,
                                const LikelihoodOptions& options) {
  NetworkStatistics statistics{
      .samples = data.pairs(), .method = NetworkMethod::likelihood, .reason = was_asked_for};
  const Posterior& posterior = inference.posterior;
  for (const LikelyArc& arc : posterior.layers.front()) {
    if (arc.probability > 0.5) {
      statistics.edges.push_back({arc.from, arc.to, arc.weight});
    }
  }
  sort_falling(statistics.edges, [](const Edge& edge) { return edge.weight; });
  if (statistics.samples == 0) {
    statistics.message =
        "no episode has two rows, which is too few to learn anything: the arcs "
        "and rates are only what is plausible without data";
  } else {
    warn_of_nodes(data, problem, labels_of(data, options), statistics.warnings);
    warn_of_rates(inference, statistics.warnings);
    if (problem.search && problem.nodes > 1) {
      statistics.message = graph_warning(posterior.layers[problem.open_layer], statistics.samples);
    }
  }
  statistics.too_few_data = !statistics.message.empty();
  statistics.arcs = posterior.layers;
  statistics.process = posterior.process;
  statistics.posterior = std::move(inference.posterior);
  return statistics;
}

}  // namespace kmpc::detail::record
