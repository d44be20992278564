#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/smoothed_likelihood.hpp"
#include "kmpc/identification/detail/record/summary.hpp"

namespace kmpc::detail::record {

struct Inference {
  Posterior posterior{};
  /// The fewest independent draws that any rate has had.
  double effective_draws = 0;
  /// The compartments that no cell names, and that were taken to look like the first.
  std::vector<Index> silent{};
};

/// Takes the samplers from their start to a Posterior.
template <class = void>
class Schedule {
 public:
  /// An `effort` below 1 is for a trial.
  Schedule(const std::vector<Episode>& episodes, const Problem<>& problem,
           const LikelihoodOptions& options, ProgressCallback progress, double effort)
      : problem_(&problem),
        options_(&options),
        progress_(std::move(progress)),
        effort_(effort),
        chain_(episodes, problem, options) {}

  Inference run() {
    if (!problem_->search) {
      start_chain();
      burn_in(0, 1);
      return sample();
    }
    const Network& pairs = problem_->networks[problem_->open_layer];
    Search search({chain_.history, chain_.law, problem_->open_layer, pairs}, true,
                  options_->prior_graph);
    search.start(options_->prior_graph.has_value(), chain_.random());
    hold_graph(search);
    chain_.start_rates();
    search.likelihood.start_rates();
    start_chain();
    approach(search);
    return problem_->nodes <= most_exact_nodes ? search_exactly(search) : search_smoothly(search);
  }

 private:
  using Search = ArcSampler<SmoothedLikelihood<>>;

  /// On so few nodes the exact sampler of paths and arcs is quick, and one neighbour counts for so
  /// much that the smoothed likelihood is at its worst.
  static constexpr Index most_exact_nodes = 8;

  /// The mean over some rounds of a search.
  struct Rounds {
    ArcSummary<> arcs;
    std::vector<double> strengths{};
  };

  void start_chain() {
    chain_.catch_up();
    chain_.catch_up();
    // About four seconds. A search spends half of them on the arcs.
    const double budget = problem_->search ? 2.5e9 : 4e9;
    const double fewest = problem_->search ? 40 : 60;
    constexpr double most = 3000;
    const double automatic = std::clamp(budget / chain_.work(), fewest, most);
    const double sweeps = options_->sweeps > 0 ? static_cast<double>(options_->sweeps) : automatic;
    sweeps_ = std::max<size_t>(6, static_cast<size_t>(effort_ * sweeps));
    constexpr size_t settling = 8;
    burn_ = std::min(sweeps_ / 2, settling + sweeps_ / 4);
  }

  void tick(size_t sweep) const {
    report(progress_, effort_ < 1 ? "a trial fit" : "drawing hidden paths",
           static_cast<Index>(sweep), static_cast<Index>(sweeps_));
  }

  /// Runs the part of the burn-in between these two shares of it.
  void burn_in(double from, double to) {
    const auto all = static_cast<double>(burn_);
    for (auto sweep = static_cast<size_t>(from * all); sweep < static_cast<size_t>(to * all); ++sweep) {
      tick(sweep);
      chain_.adapt(static_cast<double>(sweep) / all);
      if (TUNE("verbose",0)) printf("  sweep %zu t=%.2f jumps %zu beta %.4f base %.5f d %.3f slope %.2f %.2f a %g %g se %.3f work %.0f ms\n",sweep,std::clock()/1e6,chain_.history.count_jumps(),chain_.law.channels[0].rate,chain_.law.moves[0].base,chain_.law.moves[1].base,chain_.law.moves[0].slope,chain_.law.moves[1].slope,chain_.law.moves[0].likeness,chain_.law.moves[1].likeness,chain_.tests.test().sensitivity,chain_.work()/1e6);
    }
  }

  Inference sample() {
    Summary<> summary(chain_, *problem_);
    std::optional<ArcSummary<>> arcs;
    if (chain_.arcs) {
      arcs.emplace(problem_->networks[problem_->open_layer], sweeps_ - burn_);
    }
    for (size_t sweep = burn_; sweep < sweeps_; ++sweep) {
      tick(sweep);
      chain_.sweep();
      summary.add(arcs ? arcs->add(*chain_.arcs) : 1);
    }
    tick(sweeps_);
    Inference result{summary.posterior(), summary.least_effective_draws(), chain_.tests.silent()};
    if (arcs) {
      result.posterior.layers[problem_->open_layer] = arcs->likely_arcs();
    }
    return result;
  }

  /// Gives the chain the graph that the search stands at. Returns its weight_unit.
  double hold_graph(Search& search) {
    const Arcs<>& arcs = search.arcs();
    const double unit = weight_unit(arcs.network, arcs.weights);
    std::vector<Edge> edges;
    size_t arc = 0;
    arcs.network.for_each_arc([&](Index from, Index to, double /*weight*/) {
      if (const double weight = arcs.weights[arc++]; weight > 0) {
        edges.push_back({from, to, weight / unit});
      }
    });
    chain_.law.layers[problem_->open_layer] = Arcs<>(Network(problem_->nodes, edges, {.directed = true}));
    return unit;
  }

  void follow(Search& search) {
    search.likelihood.write_rates(chain_.law, hold_graph(search));
    chain_.tally.count(chain_.history, chain_.law);
  }

  /// `looseness` is 1 at the start of a search, and 0 once each node's own factor is learned.
  Rounds draw_rounds(Search& search, size_t count, double looseness, bool adapting) {
    // A node whose total exposure is right resists every change of one arc, even if its arcs are
    // wrong. So at first its own factor makes up for the total.
    const double loosest = TUNE("loose", 10);
    Rounds rounds{{search.arcs().network, count}};
    RandomStream& random = chain_.random();
    for (size_t round = 0; round < count; ++round) {
      report(progress_, "weighing the arcs", static_cast<Index>(round), static_cast<Index>(count));
      if (looseness > 0) {
        search.likelihood.likeness = loosest / (looseness * looseness * looseness);
      } else if (round % 4 == 0 && TUNE("like",1)) {
        search.likelihood.learn_likeness(random);
      } else if (!TUNE("like",1)) search.likelihood.likeness = infinity;
      search.draw_arcs(adapting, random);
      if (round % 3 == 2 && TUNE("weights",1)) {
        search.draw_weights(random);
      }
      search.likelihood.draw_rates(random);
      rounds.strengths.push_back(search.likelihood.strength() * rounds.arcs.add(search));
      if (TUNE("verbose",0) && (round + 1 == count || round % 100 == 50)) { int a=0,one=0; for(auto&p:search.pairs()) a+=p.outcome!=0, one+=p.outcome==1||p.outcome==2; printf("round %zu t=%.2f pairs %d one %d strength %.4f spread %.3f like %g mutual %.2f\n",round,std::clock()/1e6,a,one,rounds.strengths.back(),search.spread(),search.likelihood.likeness,search.likelihood.mutual(0)); }
    }
    return rounds;
  }

  [[nodiscard]] size_t scaled(double rounds) const {
    return std::max<size_t>(8, static_cast<size_t>(rounds * effort_));
  }

  /// The chain gives the search its rates, and the search gives the chain its graph, in turns.
  void approach(Search& search) {
    const int stages = effort_ < 1 ? 3 : (int)TUNE("stages", 5);
    constexpr double loose_stages = 0.6;
    const double turn = chain_share / stages;
    std::vector<double> weights = search.arcs().weights;
    if (!options_->prior_graph && !weights.empty()) {
      std::fill(weights.begin(), weights.end(), mean_of(weights));
    }
    double strength = search.likelihood.strength();
    for (int stage = 0; stage < stages; ++stage) {
      burn_in(stage * turn, (stage + 1) * turn);
      if (stage == 0) {
        search.likelihood.start_presence(chain_.fastest_rate());
      }
      search.likelihood.anchor(weights, strength);
      if (TUNE("verbose",0)) printf("anchored t=%.2f\n", std::clock()/1e6);
      const double looseness = 1 - stage / (loose_stages * stages);
      const Rounds rounds = draw_rounds(search, scaled(TUNE("rounds", 40)), looseness, true);
      weights = rounds.arcs.mean_weights();
      strength = mean_of(rounds.strengths);
      if (stage + 1 < stages) {
        follow(search);
      }
    }
  }

  Inference search_exactly(Search& search) {
    chain_.law.layers[problem_->open_layer] = Arcs<>(search.arcs().network);
    chain_.arcs.emplace(PathLikelihood<>(chain_.law, chain_.tally, problem_->open_layer), true,
                        options_->prior_graph);
    chain_.arcs->take_over(search);
    search.likelihood.write_rates(chain_.law, 1);
    chain_.tally.count(chain_.history, chain_.law);
    burn_in(chain_share, 1);
    return sample();
  }

  /// The search gives the arcs, and the chain the rates on the last of its graphs. The open layer's
  /// rates then get the doubt that comes from the number of arcs.
  Inference search_smoothly(Search& search) {
    Rounds rounds = draw_rounds(search, scaled(TUNE("final", 500)), 0, false);
    follow(search);
    chain_.catch_up();
    burn_in(chain_share, 1);
    Inference result = sample();
    Posterior& posterior = result.posterior;
    posterior.layers[problem_->open_layer] = rounds.arcs.likely_arcs();
    const double last = rounds.strengths.back();
    for (double& strength : rounds.strengths) {
      strength /= last;
    }
    const Estimate factor = estimate_from(rounds.strengths, 0, infinity);
    std::vector<Transition> transitions = posterior.process.transitions();
    for (const Channel& channel : chain_.law.channels) {
      if (LearnedRate& learned = posterior.rates[channel.rule]; channel.layer == problem_->open_layer) {
        learned.rate = product(learned.rate, factor);
        learned.rate.lower = std::max(learned.rate.lower, 0.0);
        learned.input = product(learned.input, factor);
        for (size_t draw = 0; draw < Posterior::draws; ++draw) {
          const double own = rounds.strengths[sweep_of(draw, rounds.strengths.size())];
          learned.rate_draws[draw] *= own;
          learned.input_draws[draw] *= own;
        }
        transitions[channel.rule].rate = learned.rate.mean;
        transitions[channel.rule].input = learned.input.mean;
      }
    }
    posterior.process = posterior.process.with_transitions(transitions);
    return result;
  }

  /// The share of the burn-in that comes before the last graph of a search.
  static constexpr double chain_share = 0.6;

  const Problem<>* problem_;
  const LikelihoodOptions* options_;
  ProgressCallback progress_;
  double effort_;
  Chain<> chain_;
  size_t sweeps_ = 0;
  size_t burn_ = 0;
};

template <class = void>
Inference infer(const std::vector<Episode>& episodes, const Problem<>& problem,
                const LikelihoodOptions& options, const ProgressCallback& progress,
                double effort = 1) {
  return Schedule<>(episodes, problem, options, progress, effort).run();
}

}  // namespace kmpc::detail::record
