#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/indirect_inference.hpp"
#include "kmpc/identification/detail/record/search.hpp"
#include "kmpc/identification/detail/record/summary.hpp"

namespace kmpc::detail::record {

struct Inference {
  Posterior posterior{};
  /// The fewest independent draws that any rate has had.
  double effective_draws = 0;
  /// The compartments that no cell names, and that were taken to look like the first.
  std::vector<Index> silent{};
  /// What an early stage, which had not seen the last pairs of rows, made of the others.
  Posterior trial{};
  Index sweeps = 0;
};

/// Runs a chain that stands near the answer. `seconds` is a guide to the number of sweeps.
template <class = void>
Inference sample(Chain<>& chain, const Problem& problem, Index given_sweeps, double seconds,
                 const ProgressCallback& progress) {
  constexpr double fewest_a_second = 10;
  constexpr double most_a_second = 750;
  // The more is hidden, the more slowly the chain mixes.
  const double hidden = chain.hidden_share();
  seconds *= 1 + 2 * hidden * hidden;
  const auto automatic =
      static_cast<Index>(seconds * std::clamp(1e9 / chain.work(), fewest_a_second, most_a_second));
  const Index sweeps = std::max<Index>(given_sweeps > 0 ? given_sweeps : automatic, 3);
  const Index burn_in = sweeps / 5;
  Summary<> summary(chain, problem);
  std::optional<ArcSummary<>> arcs;
  if (chain.arcs) {
    arcs.emplace(chain.arcs->arcs().network, static_cast<size_t>(sweeps - burn_in));
  }
  for (Index sweep = 0; sweep < sweeps; ++sweep) {
    chain.sweep(sweep < burn_in);
    if (sweep >= burn_in) {
      summary.add(arcs ? arcs->add(*chain.arcs) : 1);
    }
    report(progress, "drawing hidden paths", sweep + 1, sweeps);
  }
  Inference result{
      summary.posterior(), summary.least_effective_draws(), chain.tests.silent(), {}, sweeps};
  if (arcs) {
    result.posterior.layers[problem.open_layer] = arcs->likely_arcs();
  }
  return result;
}

/// A short chain sees only a part of the posterior, and cannot tell. So no interval is left
/// narrower than Fisher's information allows, with the error of the chain's mean on top.
template <class = void>
void add_information(Inference& inference, const Law<>& law, const Smoother<>& smoother) {
  // A posterior that is wider than this is far from normal, and the chain crosses it quickly.
  constexpr double widest_normal = 0.15;
  const double allowance = std::sqrt(1 + 2 / std::max(inference.effective_draws, 1.0));
  const auto add = [&](size_t rule, size_t move, Index parameter) {
    const auto [of_rate, of_input] = smoother.standard_errors(move, parameter);
    LearnedRate& learned = inference.posterior.rates[rule];
    widen(learned.rate, of_rate < widest_normal ? allowance * of_rate : 0);
    widen(learned.input, of_input < widest_normal ? allowance * of_input : 0);
  };
  const Parameters parameters{law.moves.size(), law.channels.size()};
  for (size_t m = 0; m < law.moves.size(); ++m) {
    if (law.moves[m].spontaneous_rule != none) {
      add(law.moves[m].spontaneous_rule, m, Parameters::base(m));
    }
    for (const size_t c : law.moves[m].channels) {
      add(law.channels[c].rule, m, parameters.rate(c));
    }
  }
}

/// The chain has found the rates on one graph. This adds the doubt about the number of arcs.
template <class = void>
void add_search(Posterior& posterior, const Search<>& search, size_t layer) {
  posterior.layers[layer] = search.arcs->likely_arcs();
  // The surrogate likelihood is approximate, and on few data it trades arcs for strength by about
  // as much as it is in doubt.
  constexpr double allowance = 1.5;
  Estimate factor = estimate_from(search.strengths, 0, infinity);
  factor.lower = std::max(0.0, factor.mean + allowance * (factor.lower - factor.mean));
  factor.upper = factor.mean + allowance * (factor.upper - factor.mean);
  std::vector<Transition> transitions = posterior.process.transitions();
  for (size_t rule = 0; rule < transitions.size(); ++rule) {
    if (posterior.process.rules()[rule].layer == static_cast<Index>(layer)) {
      LearnedRate& learned = posterior.rates[rule];
      learned.rate = product(learned.rate, factor);
      learned.rate.lower = std::max(learned.rate.lower, 0.0);
      learned.input = product(learned.input, factor);
      for (size_t draw = 0; draw < Posterior::draws; ++draw) {
        const double own = search.strengths[sweep_of(draw, search.strengths.size())];
        learned.rate_draws[draw] *= own;
        learned.input_draws[draw] *= own;
      }
      transitions[rule].rate = learned.rate.mean;
      transitions[rule].input = learned.input.mean;
    }
  }
  posterior.process = posterior.process.with_transitions(transitions);
}

/// The law as it stands, and the arcs of the open layer as they are given.
template <class = void>
Posterior present_state(const Chain<>& chain, const Problem& problem, const ArcSummary<>* arcs) {
  Summary<> summary(chain, problem);
  summary.add(1);
  Posterior posterior = summary.posterior();
  if (problem.open_layer != none) {
    posterior.layers[problem.open_layer] =
        arcs != nullptr ? arcs->likely_arcs() : certain_arcs(problem.networks[problem.open_layer]);
  }
  return posterior;
}

/// The first stages do without the last `held_out` pairs of rows, and so give a trial fit for free.
template <class = void>
Inference infer(const Record& data, const Problem& problem, const LikelihoodOptions& options,
                const ProgressCallback& progress, size_t held_out = 0) {
  // On so few nodes the exact sampler of paths and arcs is quick, and one neighbour counts for so
  // much that the surrogate likelihood is at its worst.
  constexpr Index most_exact_nodes = 8;
  constexpr double seconds = 3.5;
  // With fewer jumps in a period, the paths soon forget where the rates started.
  constexpr double long_period = 1;
  Chain<> chain(data, problem, options);
  std::optional<Search<>> search;
  if (problem.search) {
    search.emplace(chain, problem, options.prior_graph, progress);
  }
  Smoother<> smoother(chain.history, chain.law, chain.tests, search ? problem.open_layer : none,
                      chain.fastest_rate());
  chain.history.hide_last(held_out);
  if (search) {
    search->approach(smoother);
  } else {
    score_rates(smoother, progress);
    smoother.drop_weak_effects();
    smoother.learn_factors(chain.random());
  }
  Posterior trial = present_state(chain, problem, search ? &*search->arcs : nullptr);
  smoother.reveal();
  search ? search->finish(smoother) : score_rates(smoother, progress);
  const bool by_surrogate = search && problem.nodes > most_exact_nodes;
  const double jumps = chain.law.timing == Timing::continuous ? smoother.jumps_in_period() : 0;
  if (jumps > long_period) {
    unbias_rates(problem.process, chain.history, chain.law, chain.tests, smoother.fastest_rate(),
                 chain.random(), progress);
    smoother.read(false, progress);
  }
  if (search && !by_surrogate) {
    chain.go_on_searching(search->sampler, problem.open_layer, options.prior_graph);
  }
  chain.catch_up(smoother.fastest_rate(), progress);
  Inference result =
      sample(chain, problem, options.sweeps, by_surrogate ? seconds / 2 : seconds, progress);
  // A short chain can look settled while it creeps; its memory grows with the hidden jumps.
  const double memory = 1 + 4 * jumps * jumps;
  result.effective_draws =
      std::min(result.effective_draws, static_cast<double>(result.sweeps) / memory);
  add_information(result, chain.law, smoother);
  if (by_surrogate) {
    add_search(result.posterior, *search, problem.open_layer);
  }
  result.trial = std::move(trial);
  return result;
}
KMPC_PRECOMPILED(Inference infer(const Record&, const Problem&, const LikelihoodOptions&,
                                 const ProgressCallback&, size_t));

}  // namespace kmpc::detail::record
