#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/indirect_inference.hpp"
#include "kmpc/identification/detail/record/search.hpp"
#include "kmpc/identification/detail/record/summary.hpp"

// The posterior, in the steps of docs/records.md. benchmarks/record_calibration.hpp checks it.
namespace kmpc::detail::record {

/// Runs a chain that stands near the answer. With a `search`, it runs on several of that one's
/// graphs in turn, which is multiple imputation. `information` is as for Summary::inference.
template <class = void>
Inference sample(Chain<>& chain, const Problem& problem, Search<>* search,
                 const Matrix& information, Index given_sweeps, const ProgressCallback& progress) {
  // A search has taken half of the time.
  const double seconds = search != nullptr ? 1.75 : 3.5;
  // With so many independent draws, the ends of an interval are right to a tenth of a deviation.
  constexpr double enough_draws = 400;
  // The rates take a few sweeps to follow a new graph.
  constexpr Index fewest_sweeps_a_graph = 20;
  const Index most = given_sweeps > 0 ? given_sweeps : chain.affordable_sweeps(seconds);
  const Index burn_in = std::clamp<Index>(most / 5, 1, static_cast<Index>(enough_draws / 2));
  Summary<> pilot(chain, problem);
  for (Index sweep = 0; sweep < burn_in; ++sweep) {
    chain.sweep(true);
    pilot.add(chain.arcs ? chain.arcs->arcs().unit() : 1);
    report(progress, "drawing hidden paths", sweep + 1, most);
  }
  Index kept = std::max<Index>(most - burn_in, 3);
  // That the rates have settled says nothing about single arcs.
  if (given_sweeps <= 0 && !(chain.arcs && chain.arcs->searches())) {
    const double memory = static_cast<double>(burn_in) / pilot.inference().effective_draws;
    kept = std::min(kept, static_cast<Index>(enough_draws * std::max(memory, 1.0)));
  }

  Summary<> summary(chain, problem);
  std::optional<ArcSummary<>> arcs;
  if (chain.arcs) {
    arcs.emplace(chain.arcs->arcs().network, static_cast<size_t>(kept));
  }
  const Index graphs = std::clamp<Index>(kept / fewest_sweeps_a_graph, 1, Posterior::draws);
  for (Index sweep = 0, graph = 0; sweep < kept; ++sweep) {
    if (search != nullptr && sweep * graphs / kept > graph) {
      search->impute(static_cast<size_t>(++graph * Posterior::draws / graphs));
      sweep += chain.catch_up(progress);
    }
    chain.sweep(false);
    const double unit = arcs ? arcs->add(*chain.arcs) : 1;
    summary.add(search != nullptr ? 1 / search->factor() : unit);
    report(progress, "drawing hidden paths", burn_in + std::min(sweep + 1, kept), burn_in + kept);
  }
  Inference result = search != nullptr
                         ? summary.inference(search->arcs, information, search->factors())
                         : summary.inference(arcs, information);
  result.sweeps = burn_in + kept;
  return result;
}

/// The first steps do without the last `held_out` pairs of rows, and so give a trial fit for free.
template <class = void>
Inference infer(const Record& data, const Problem& problem, const LikelihoodOptions& options,
                const ProgressCallback& progress, size_t held_out = 0) {
  // On so few nodes the exact sampler of paths and arcs is quick, and one neighbour counts for so
  // much that the surrogate likelihood is at its worst.
  constexpr Index most_exact_nodes = 8;
  Chain<> chain(data, problem, options);
  std::optional<Search<>> search;
  if (problem.search) {
    search.emplace(chain, problem, options.prior_graph, progress);
  }

  // The rates and the arcs in the mean field.
  Smoother<> smoother(chain.history, chain.law, chain.tests, search ? problem.open_layer : none,
                      chain.fastest_rate());
  chain.history.hide_last(held_out);
  if (search) {
    search->approach(smoother);
  } else {
    score_rates(smoother, progress);
    smoother.select_effects();
    smoother.learn_factors(chain.random());
  }
  Summary<> trial(chain, problem);
  trial.add(1);
  Posterior trial_posterior =
      (search ? trial.inference(search->arcs) : trial.inference()).posterior;
  smoother.reveal();
  search ? search->finish(smoother) : score_rates(smoother, progress);

  // The bias of the mean field, where the sampler would be slow to forget it.
  const bool is_long = smoother.has_long_period();
  if (is_long) {
    smoother = infer_indirectly(problem.process, chain, smoother.fastest_rate(), progress);
  }

  // The exact posterior of the rates.
  const bool imputes = search && problem.nodes > most_exact_nodes;
  if (search && !imputes) {
    chain.go_on_searching(search->sampler, problem.open_layer);
  }
  chain.expect_rate(smoother.fastest_rate());
  chain.catch_up(progress);
  Inference result = sample(chain, problem, imputes ? &*search : nullptr, smoother.information(),
                            options.sweeps, progress);
  result.trial = std::move(trial_posterior);
  result.has_rough_search = imputes && is_long;
  return result;
}
KMPC_PRECOMPILED(Inference infer(const Record&, const Problem&, const LikelihoodOptions&,
                                 const ProgressCallback&, size_t));

}  // namespace kmpc::detail::record
