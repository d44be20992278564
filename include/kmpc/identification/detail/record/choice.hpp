#pragma once

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/record/record_fit.hpp"

// Which of the two methods suits the data.
namespace kmpc::detail::record {

inline constexpr const char* was_asked_for = "it was asked for";
inline constexpr const char* not_sis = "the data do not follow the rate laws of SIS";
inline constexpr const char* not_compartments = "the states are not compartments";
inline constexpr const char* ample_data = "the data are complete, exact and many";

/// As `pairs_of`, but a cell that was not observed stays NaN, and there may be no pair.
template <class = void>
Snapshots pairs_with_holes(const std::vector<Episode>& episodes, const Process& process) {
  const Index count = count_pairs(episodes);
  const Index size = process.state_size(episodes.front().states.rows());
  Snapshots pairs{.states = Matrix(size, count),
                  .inputs = Matrix(episodes.front().inputs.rows(), count)};
  for (Index at = 0; const Episode& episode : episodes) {
    const Index own = std::max<Index>(episode.states.cols() - 1, 0);
    std::copy_n(codes_to_states(process, episode.states).data(), own * size,
                pairs.states.data() + at * size);
    std::copy_n(episode.inputs.data(), own * pairs.input_size(),
                pairs.inputs.data() + at * pairs.input_size());
    at += own;
  }
  return pairs;
}

template <class = void>
Result identify_record(const NetworkIdentifierOptions& options,
                       const std::vector<Episode>& episodes, const ModelKind& kind) {
  // From here on the regression finds the same graph, and sooner.
  constexpr Index ample_pairs = 30'000;
  check_record(episodes);
  const Process process = options.process.value_or(Process::sis());
  const Index count = count_pairs(episodes);
  std::string need = what_needs_likelihood(episodes, options);
  const bool is_coded = std::all_of(episodes.begin(), episodes.end(), [&](const Episode& episode) {
    return holds_codes(episode.states, process.size());
  });
  if (options.method == NetworkMethod::regression) {
    require(need.empty(), need, ", so the ", field("method"), " must be the likelihood");
    return regress_record(options, pairs_of(episodes, options.process), kind, was_asked_for);
  }
  if (!is_coded) {
    require(!options.method && need.empty(), need.empty() ? "the likelihood was asked for" : need,
            ", so each state must be a compartment: a whole number from 0 to ", process.size() - 1);
    return regress_record(options, pairs_of(episodes, options.process), kind, not_compartments);
  }
  const bool exact = need.empty() && count > 0;
  const Snapshots pairs =
      exact ? pairs_of(episodes, options.process) : pairs_with_holes(episodes, process);
  if (exact && !options.method && !options.process && count >= ample_pairs) {
    return regress_record(options, pairs, kind, ample_data);
  }
  std::optional<Result> result = fit_likelihood(options, episodes, pairs, exact, kind);
  if (!result) {
    return regress_record(options, pairs, kind, not_sis);
  }
  result->statistics.reason = options.method ? was_asked_for
                              : need.empty() ? "the data are a record of compartments"
                                             : std::move(need);
  return std::move(*result);
}

/// An episode for each run of each sample; one that starts where the last ended goes on with it.
template <class = void>
std::vector<Episode> episodes_of(const Snapshots& data, const Process& process) {
  const Matrix starts = states_to_codes(process, data.states);
  const Matrix ends = states_to_codes(process, data.next);
  const Index nodes = starts.rows();
  const auto goes_on = [&](Index i) {
    return !data.episodes.empty() && data.runs() == 1 &&
           data.episodes.begin()[i] == data.episodes.begin()[i - 1] &&
           std::equal(&starts(0, i), &starts(0, i) + nodes, &ends(0, i - 1));
  };
  std::vector<Episode> episodes;
  for (Index first = 0, last = 1; first < ends.cols(); first = last++) {
    while (last < ends.cols() && goes_on(last)) {
      ++last;
    }
    const Index sample = first / data.runs();
    Episode episode{Matrix(nodes, last - first + 1), Matrix(data.input_size(), last - first)};
    std::copy_n(&starts(0, sample), nodes, episode.states.data());
    std::copy_n(&ends(0, first), nodes * (last - first), &episode.states(0, 1));
    std::copy_n(data.inputs.data() + sample * data.input_size(), episode.inputs.size(),
                episode.inputs.data());
    episodes.push_back(std::move(episode));
  }
  return episodes;
}

template <class = void>
Result identify_snapshots(const NetworkIdentifierOptions& options, const SnapshotView& source,
                          const ModelKind& kind, bool has_own_dictionary) {
  // From here on the regression finds the graph about as well, and sooner.
  constexpr Index ample_samples = 2500;
  const std::string need = what_needs_likelihood({}, options);
  if (options.method == NetworkMethod::regression) {
    require(need.empty(), need, ", so the ", field("method"), " must be the likelihood");
    return regress(options, source, kind, was_asked_for);
  }
  const bool may_choose = !options.method && need.empty();
  const bool is_ample =
      source.runs() > 1 || (source.episodes.empty() && source.samples() >= ample_samples);
  if (may_choose && (is_ample || has_own_dictionary ||
                     (options.max_samples > 0 && options.max_samples < source.samples()))) {
    return regress(options, source, kind,
                   has_own_dictionary ? "a node dictionary is given" : ample_data);
  }
  const Index count =
      options.max_samples > 0 ? std::min(options.max_samples, source.samples()) : source.samples();
  require_memory(3 * dense_bytes(source.state_size() * (source.runs() + 2), count),
                 "holding all snapshots", "lower max_samples");
  Snapshots data;
  read_checked(source, 0, count, data);
  data.episodes.assign(source.episodes.begin(),
                       source.episodes.begin() + (source.episodes.empty() ? 0 : count));
  const double* weights = data.weights.data();
  const bool is_weighted =
      std::any_of(weights, weights + data.weights.size(), [](double w) { return w != 1; });
  if (is_weighted || !holds_codes(data.states, 2) || !holds_codes(data.next, 2)) {
    const char* obstacle = is_weighted ? "the samples have weights" : not_compartments;
    require(may_choose, need.empty() ? "the likelihood was asked for" : need, ", but ", obstacle);
    return regress(options, SnapshotView(data), kind, obstacle);
  }
  Result result =
      identify_record(options, episodes_of(data, options.process.value_or(Process::sis())), kind);
  if (may_choose && result.statistics.posterior && data.episodes.empty()) {
    result.statistics.reason = "the snapshots are few";
  }
  return result;
}

KMPC_PRECOMPILED(Result identify_record(const NetworkIdentifierOptions&,
                                        const std::vector<Episode>&, const ModelKind&));
KMPC_PRECOMPILED(Result identify_snapshots(const NetworkIdentifierOptions&, const SnapshotView&,
                                           const ModelKind&, bool));

}  // namespace kmpc::detail::record
