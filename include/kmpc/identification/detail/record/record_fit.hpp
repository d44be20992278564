#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/identification/detail/held_out.hpp"
#include "kmpc/identification/detail/record/distil.hpp"
#include "kmpc/identification/detail/record/findings.hpp"
#include "kmpc/identification/unidentified_inputs.hpp"

namespace kmpc::detail::record {

using Result = netfit::RegressionResult;

/// What depends on the type of the node dictionary.
struct ModelKind {
  netfit::FitDictionary dictionary;
  /// The expected end state of each sample.
  FunctionRef<Matrix(const NetworkSystem&, const Snapshots&)> predict;
};

/// Why only the likelihood can read the record; empty if the regression can too.
template <class = void>
std::string what_needs_likelihood(const std::vector<Episode>& episodes,
                                  const NetworkIdentifierOptions& options) {
  const LikelihoodOptions& own = options.likelihood;
  if (own.measurement.errs() || own.learn_sensitivity || own.learn_specificity) {
    return "the tests err";
  }
  for (const Episode& episode : episodes) {
    const double* cells = episode.states.data();
    if (std::any_of(cells, cells + episode.states.size(), [](double x) { return std::isnan(x); })) {
      return "cells are missing";
    }
    for (Index t = 1; t < episode.times.size(); ++t) {
      if (std::abs((episode.times[t] - episode.times[t - 1]) / options.period - 1) > 1e-6) {
        return "the rows are not one period apart";
      }
    }
  }
  return own.prior_graph ? "a prior graph is given" : own.timing ? "the timing is given" : "";
}

/// Every pair of consecutive rows, in the layout of the model's states.
template <class = void>
Snapshots pairs_of(std::vector<Episode> episodes, const std::optional<Process>& process) {
  for (Episode& episode : episodes) {
    episode.times.resize(0);
    if (process && process->size() > 2) {
      episode.states = codes_to_states(*process, episode.states);
    }
  }
  return to_snapshots(episodes);
}

/// Sets the held-out error, from a prediction of the samples from `first` on. `chance` is the part
/// of its squared error that comes from simulating only so many runs.
template <class = void>
void score_trial(const Snapshots& pairs, const HeldOutCases& held, const Matrix& predicted,
                 double chance, Result& result) {
  // On fewer changes, as after an outbreak, a naive forecast wins or loses by luck.
  constexpr double fewest_changes = 30;
  const Index first = pairs.samples() - held.cases.samples();
  Vector typical = filled(pairs.state_size(), 0);
  for (Index entry = 0; entry < first * typical.size(); ++entry) {
    typical[entry % typical.size()] += pairs.next.data()[entry] / static_cast<double>(first);
  }
  const double size = held.size() > 0 ? held.size() : held.distance_of(typical);
  const double distance = held.distance(predicted);
  result.checks = {.unidentified_inputs = std::move(result.checks.unidentified_inputs)};
  result.held_out_error.reset();
  if (size > 0) {
    result.held_out_error = 100 * std::sqrt(std::max(0.0, distance * distance - chance)) / size;
    if (!result.statistics.posterior ||
        held.distance(held.cases.states) >= std::sqrt(fewest_changes)) {
      result.checks.compare(*result.held_out_error, held.naive_errors(typical, size));
    }
  }
}

template <class D = void>
void score_posterior(const Posterior& trial, const Snapshots& pairs, Index first,
                     std::uint64_t seed, Result& result) {
  constexpr Index affordable_entries = 1'000'000;
  const HeldOutCases held = hold_out(SnapshotView(pairs), first);
  const Index runs = std::clamp<Index>(affordable_entries / held.cases.states.size(), 8, 64);
  const Snapshots simulated{
      .states = held.cases.states,
      .next = simulate_end_states(BasicLearnedProcess<D>(trial), held.cases.states,
                                  held.cases.inputs, {runs, seed})};
  const Matrix mean = simulated.mean_next();
  double chance = 0;
  for (Index entry = 0; entry < mean.size(); ++entry) {
    chance += mean.data()[entry] * (1 - mean.data()[entry]) / static_cast<double>(runs - 1);
  }
  score_trial(pairs, held, mean, chance, result);
}

template <class = void>
Result regress(const NetworkIdentifierOptions& options, const SnapshotView& source,
               const ModelKind& kind, std::string reason) {
  Result result = netfit::regress_network(options, source, kind.dictionary, {}, 0);
  result.statistics.reason = std::move(reason);
  return result;
}

/// The regression holds out samples at random, whose neighbours in time would flatter it. So a
/// trial fit does without the last ones.
template <class = void>
Result regress_record(const NetworkIdentifierOptions& options, const Snapshots& pairs,
                      const ModelKind& kind, std::string reason) {
  constexpr double held_out_share = 0.2;
  const SnapshotView all(pairs);
  Result result = regress(options, all, kind, std::move(reason));
  if (const Index first = held_out_start(all, held_out_share); first < pairs.samples()) {
    const Snapshots training = slice(pairs, 0, first);
    const HeldOutCases held = hold_out(all, first);
    const Result trial = regress(options, SnapshotView(training), kind, {});
    score_trial(pairs, held, kind.predict(trial.system, held.cases), 0, result);
  }
  return result;
}

/// Whether free rate laws, on the same graph, fit the data clearly better than the process does.
template <class = void>
bool breaks_law(const NetworkSystem& lawful, const Snapshots& pairs,
                NetworkIdentifierOptions options, bool is_graph_in_doubt, const ModelKind& kind) {
  constexpr Index fewest_samples = 90;
  constexpr double least_errors = 4;
  // Free laws can gain by trusting a doubtful graph too far, since it was drawn from these data.
  const double least_share = is_graph_in_doubt ? 0.04 : 0.01;
  const Index count = std::min(pairs.samples() / 2, affordable_samples(options));
  if (count < fewest_samples) {
    return false;
  }
  // The free laws are scored on other samples than they are fitted to.
  const auto every_other = [&](Index first) {
    std::vector<Index> chosen;
    for (Index i = first; i < 2 * count; i += 2) {
      chosen.push_back(i * pairs.samples() / (2 * count));
    }
    return slice(SnapshotView(pairs).subset(chosen), 0, count);
  };
  const Snapshots training = every_other(0);
  const Snapshots cases = every_other(1);
  options.known_graph = options.layers.front().network;
  options.layers.clear();
  options.process.reset();
  const Matrix bound = kind.predict(lawful, cases);
  const Matrix free =
      kind.predict(regress(options, SnapshotView(training), kind, {}).system, cases);
  double error = 0;
  double gain = 0;
  double squares = 0;
  for (Index i = 0; i < count; ++i) {
    const double own = squared_distance(&bound(0, i), &cases.next(0, i), bound.rows());
    const double difference = own - squared_distance(&free(0, i), &cases.next(0, i), bound.rows());
    error += own;
    gain += difference;
    squares += difference * difference;
  }
  return gain > least_share * error && gain > least_errors * std::sqrt(squares);
}

/// `pairs` are those of the episodes, if there are any. They are `exact` if the regression could
/// read them. Empty if the process was only a guess, and the data speak against it.
template <class = void>
std::optional<Result> fit_likelihood(const NetworkIdentifierOptions& options,
                                     const std::vector<Episode>& episodes, const Snapshots& pairs,
                                     bool exact, const ModelKind& kind) {
  const LikelihoodOptions& own = options.likelihood;
  const Problem<> problem(episodes, options);
  require_possible(episodes, problem.process, own);
  const Index count = pairs.samples();
  const Index held_out =
      exact && count > 1 ? std::clamp<Index>(count / 10, 1, most_trial_cases) : 0;
  Inference inference =
      infer(episodes, problem, own, options.progress, static_cast<size_t>(held_out));
  const NetworkIdentifierOptions on_graph = on_mean_graph(inference.posterior, options);
  Result model = distil(inference.posterior, on_graph, kind.dictionary, count, own.seed);
  const Posterior trial = std::move(inference.trial);
  Result result{std::move(model.system),
                statistics_of(std::move(inference), episodes, problem, own)};
  if (exact && !options.method && !options.process && options.layers.empty() &&
      breaks_law(result.system, pairs, on_graph, result.statistics.too_few_data, kind)) {
    return std::nullopt;
  }
  result.statistics.absorbing = model.statistics.absorbing;
  if (count > 0) {
    result.checks.unidentified_inputs = find_unidentified_inputs(pairs.states, pairs.inputs);
  }
  for (Index input = 0; count == 0 && input < problem.inputs; ++input) {
    result.checks.unidentified_inputs.push_back({input});
  }
  if (held_out > 0) {
    score_posterior(trial, pairs, count - held_out, own.seed, result);
  }
  return result;
}

}  // namespace kmpc::detail::record
