#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/network/trial.hpp"
#include "kmpc/identification/detail/record/distil.hpp"
#include "kmpc/identification/detail/record/findings.hpp"

// A fit by likelihood: the posterior, the model of its mean, and the checks.
namespace kmpc::detail::record {

/// Scores the mean of simulations of a trial fit, less what so few runs add to its error.
template <class D = void>
void score_posterior(const Posterior& trial, const SnapshotView& pairs, const Split& parts,
                     std::uint64_t seed, NetworkResult& result) {
  constexpr Index affordable_entries = 1'000'000;
  // On fewer changes, as after an outbreak, a naive forecast wins or loses by luck.
  constexpr double fewest_changes = 30;
  const HeldOutSamples held = read_held_out(pairs, parts);
  const Index runs = std::clamp<Index>(affordable_entries / held.cases.states.size(), 8, 64);
  const Snapshots simulated{
      .states = held.cases.states,
      .next = simulate_end_states(BasicLearnedProcess<D>(trial), held.cases.states,
                                  held.cases.inputs, {runs, seed})};
  const Matrix mean = simulated.mean_next();
  Score score = held.score(mean, mean_end_state(pairs.subset(parts.training())).value());
  for (Index at = 0; at < mean.size(); ++at) {
    score.model_squares -= mean.data()[at] * (1 - mean.data()[at]) / static_cast<double>(runs - 1);
  }
  FitChecks unused;
  result.held_out_error =
      score.report(score.persistence_squares >= fewest_changes ? result.checks : unused);
}

/// As find_unidentified_inputs, for a record that may have holes, or no pair of rows.
template <class = void>
std::vector<UnidentifiedInput> unidentified_inputs_of(const Record& data, const Process& process) {
  Matrix states(process.state_size(data.state_size()), data.pairs());
  Matrix inputs(data.input_size(), data.pairs());
  for (Index at = 0; const Episode& episode : data.episodes()) {
    const Index own = std::max<Index>(episode.states.cols() - 1, 0);
    assign(Block(states).middle_cols(at, own), codes_to_states(process, episode.states));
    assign(Block(inputs).middle_cols(at, own), episode.inputs);
    at += own;
  }
  std::vector<UnidentifiedInput> all(static_cast<size_t>(data.input_size()));
  for (Index input = 0; UnidentifiedInput& entry : all) {
    entry = {input++};
  }
  return data.pairs() > 0 ? find_unidentified_inputs(states, inputs) : all;
}

/// The record holds compartments.
template <class = void>
NetworkResult fit_likelihood(const NetworkIdentifierOptions& options, const Record& data,
                             const ModelKind& kind) {
  const LikelihoodOptions& own = options.likelihood;
  const Problem problem(data, options);
  // Only complete and exact rows can score a prediction.
  const Index scored = need_for_likelihood(options, &data) == nullptr ? data.pairs() : 0;
  const Split parts =
      split(scored, {.by = SplitBy::time, .share = 0.1, .least = 1, .most = most_trial_cases});
  Inference inference =
      infer(data, problem, own, options.progress, static_cast<size_t>(parts.held_out_rows));
  NetworkResult model = distil(inference.posterior, on_mean_graph(inference.posterior, options),
                               kind.dictionary, data.pairs(), own.seed);
  NetworkResult result{std::move(model.system)};
  if (parts.held_out_rows > 0) {
    const Snapshots pairs = pairs_of(data, options.process);
    score_posterior(inference.trial, SnapshotView(pairs), parts, own.seed, result);
  }
  result.checks.unidentified_inputs = unidentified_inputs_of(data, problem.process);
  result.statistics = statistics_of(std::move(inference), data, problem, own);
  result.statistics.absorbing = model.statistics.absorbing;
  return result;
}
KMPC_PRECOMPILED(NetworkResult fit_likelihood(const NetworkIdentifierOptions&, const Record&,
                                              const ModelKind&));

}  // namespace kmpc::detail::record
