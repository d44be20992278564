#pragma once

#include <algorithm>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/arc_summary.hpp"
#include "kmpc/identification/detail/record/chain.hpp"
#include "kmpc/identification/detail/record/surrogate_likelihood.hpp"

namespace kmpc::detail::record {

/// Draws the arcs of the open layer under the SurrogateLikelihood, and leaves a Chain at the rates
/// and the graph that it ends with.
template <class = void>
class Search {
 public:
  ArcSampler<SurrogateLikelihood<>> sampler;
  /// Of the last rounds: their arcs, and the factor on the rates of the law in each.
  std::optional<ArcSummary<>> arcs;
  std::vector<double> strengths;

  Search(Chain<>& chain, const Problem& problem, const std::optional<Network>& prior,
         ProgressCallback progress)
      : sampler(SurrogateLikelihood<>(problem.candidates()), true, prior),
        chain_(&chain),
        layer_(problem.open_layer),
        progress_(std::move(progress)) {
    sampler.start(prior.has_value(), chain.random());
    chain.law.layers[layer_] = WeightedArcs(drawn_graph());
    chain.start_rates();
    // At first every pair is equally likely; a prior graph takes half of the exposure.
    weights_ = sampler.arcs().weights;
    const double mean = weights_.empty() ? 0 : mean_of(weights_);
    for (double& weight : weights_) {
      weight = prior ? (weight + mean) / 2 : mean;
    }
  }

  /// Gives the mean graph its shape. The surrogate is built anew at each stage.
  void approach(Smoother<>& smoother) {
    constexpr int stages = 2;
    smoother.take_mean_graph(sampler.arcs(), weights_);
    score_rates(smoother, progress_);
    smoother.drop_weak_effects();
    smoother.hold_speed();
    for (int stage = 0; stage < stages; ++stage) {
      read(smoother);
      draw_rounds(rounds_of_stage, 1 - static_cast<double>(stage) / stages, true);
      draw_rounds(rounds_of_stage / 2, 1 - static_cast<double>(stage + 1) / stages, true);
      smoother.step();
      smoother.learn_factors(chain_->random());
      take_mean_graph(smoother);
    }
  }

  void finish(Smoother<>& smoother) {
    read(smoother);
    draw_rounds(rounds_of_stage, 0, true);
    draw_rounds(final_rounds(), 0, false);
    smoother.step();
    smoother.learn_factors(chain_->random());
    take_mean_graph(smoother);
    const double last = strengths.back();
    for (double& strength : strengths) {
      strength /= last;
    }
    multiply_rates(1 / mean_of(strengths));
    chain_->law.layers[layer_] = WeightedArcs(drawn_graph());
  }

 private:
  static constexpr double rounds_of_stage = 32;

  /// About a second, or five if most pairs are in doubt: the number of arcs then trades against
  /// their strength, and moves by only a percent a round. The count must not depend on the clock.
  [[nodiscard]] double final_rounds() const {
    const auto jumps = static_cast<double>(chain_->history.count_jumps());
    const double pair = 1500 + 1.5 * jumps / static_cast<double>(chain_->history.nodes);
    const double due = sampler.pairs_a_round() + 1;
    const double doubt = due / static_cast<double>(sampler.pairs().size() + 1);
    return std::clamp(1.2e9 * (1 + 4 * doubt * doubt) / (pair * due), 150.0, 3000.0);
  }

  void read(Smoother<>& smoother) {
    smoother.read(true, progress_);
    sampler.likelihood.take_surrogates(smoother, chain_->law, chain_->history.mean_length);
  }

  /// The graph that the sampler stands at, with a mean weight of 1.
  Network drawn_graph() {
    return sampler.arcs().present(weight_unit(sampler.arcs().network, sampler.arcs().weights));
  }

  /// That of the last rounds. The total exposure stays, since the scoring looks after it.
  void take_mean_graph(Smoother<>& smoother) {
    const double before = sampler.likelihood.total_contact(weights_);
    weights_ = arcs->mean_weights();
    const double after = sampler.likelihood.total_contact(weights_);
    constexpr double most = SurrogateLikelihood<>::trusted_factor;
    const double factor = before > 0 && after > 0 ? before / after : mean_of(strengths);
    multiply_rates(std::clamp(factor, 1 / most, most));
    smoother.take_mean_graph(sampler.arcs(), weights_);
  }

  void multiply_rates(double factor) {
    for (Channel& channel : chain_->law.channels) {
      channel.rate *= channel.layer == layer_ ? factor : 1;
    }
    sampler.likelihood.rescale(factor);
  }

  /// `looseness` is 1 at the start of a search, and 0 once each node's own factor is learned.
  void draw_rounds(double rounds, double looseness, bool adapting) {
    // A node whose total exposure is right resists every change of one arc, even if its arcs are
    // wrong. So at first its own factor makes up for the total.
    constexpr double loosest = 10;
    // The slow unknowns need not be drawn in every round.
    constexpr Index rare = 3;
    const auto count = static_cast<Index>(rounds);
    arcs.emplace(sampler.arcs().network, static_cast<size_t>(count));
    strengths.clear();
    RandomStream& random = chain_->random();
    for (Index round = 0; round < count; ++round) {
      report(progress_, "weighing the arcs", round, count);
      if (looseness > 0) {
        sampler.likelihood.frailty_shape = loosest / (looseness * looseness * looseness);
      } else if (round % rare == 0) {
        sampler.likelihood.learn_frailty_shape(random);
      }
      sampler.draw_arcs(adapting, random);
      if (round % rare == 1) {
        sampler.draw_weights(random);
      }
      sampler.likelihood.draw_rates(random);
      strengths.push_back(sampler.likelihood.strength() * arcs->add(sampler));
    }
  }

  Chain<>* chain_;
  size_t layer_;
  ProgressCallback progress_;
  /// The mean graph.
  std::vector<double> weights_;
};

}  // namespace kmpc::detail::record
