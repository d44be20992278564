#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/record/arc_summary.hpp"
#include "kmpc/identification/detail/record/chain.hpp"
#include "kmpc/identification/detail/record/surrogate_likelihood.hpp"

namespace kmpc::detail::record {

/// Draws the arcs of the open layer under the SurrogateLikelihood, and hands its graphs to a Chain.
///
/// The data fix the rate times the total contact C of a graph far better than either. So the rate
/// on graph k is written r g_k, with g_k ~ C_k^b and the mean 1, where b, near -1, comes from a
/// regression over all rounds (a control variate). The rounds then give the law of g, and the Chain
/// need visit only a few graphs for that of r.
template <class = void>
class Search {
 public:
  ArcSampler<SurrogateLikelihood<>> sampler;
  /// Those of the last rounds.
  std::optional<ArcSummary<>> arcs;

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
    smoother.select_effects();
    smoother.hold_speed();
    for (int stage = 0; stage < stages; ++stage) {
      read(smoother);
      draw_rounds(rounds_of_stage, 1 - static_cast<double>(stage) / stages, true);
      draw_rounds(rounds_of_stage / 2, 1 - static_cast<double>(stage + 1) / stages, true);
      follow_rounds(smoother);
    }
  }

  /// Leaves the chain on the first of the graphs.
  void finish(Smoother<>& smoother) {
    read(smoother);
    draw_rounds(rounds_of_stage, 0, true);
    // The number of arcs takes long to recover from the loose start.
    const double rounds = final_rounds();
    draw_rounds(rounds / 5, 0, true);
    draw_rounds(rounds - rounds / 5, 0, false);
    follow_rounds(smoother);
    const double variance = covariance(log_contacts_, log_contacts_);
    // Less is rounding: the graph was the same in all rounds.
    constexpr double least_variance = 1e-12;
    const double power = covariance(log_strengths_, log_contacts_) / (variance + least_variance);
    for (const double log_contact : log_contacts_) {
      factors_.push_back(std::exp(power * (log_contact - log_contacts_[0])));
    }
    for (const double mean = mean_of(factors_); double& factor : factors_) {
      factor /= mean;
    }
    impute(0);
  }

  /// Puts the chain on the graph of one of the Posterior::draws.
  void impute(size_t draw) {
    const double before = std::exchange(factor_, factors_[sweep_of(draw, factors_.size())]);
    multiply_rates(factor_ / before);
    chain_->law.layers[layer_] = WeightedArcs(graphs_[draw]);
  }
  /// The factor g of that graph.
  [[nodiscard]] double factor() const { return factor_; }

  /// The law of g. Its interval includes the model discrepancy of the surrogate likelihood, which
  /// more rounds cannot show: a normal error in the number of arcs.
  [[nodiscard]] RateFactor factors() const {
    // The exact sampler differs from the surrogate by about this share of the arcs in doubt.
    constexpr double discrepancy = 0.1;
    constexpr double deviations_a_side = 1.645;
    const double side = deviations_a_side * discrepancy * arcs->share_in_doubt();
    return {product(estimate_from(factors_, infinity).estimate, {1, 1 - side, 1 + side}), factors_};
  }

 private:
  static constexpr double rounds_of_stage = 32;

  /// About a second, or five if most pairs are in doubt: the number of arcs then trades against
  /// their strength, and moves by only a percent a round. The count must not depend on the clock.
  [[nodiscard]] double final_rounds() const {
    const auto jumps = static_cast<double>(chain_->history.count_jumps());
    const double pair = 1500 + 1.5 * jumps / static_cast<double>(chain_->history.nodes);
    const double doubt = sampler.share_due();
    const double due = doubt * static_cast<double>(weights_.size()) / 2 + 1;
    return std::clamp(1.2e9 * (1 + 4 * doubt * doubt) / (pair * due), 150.0, 3000.0);
  }

  void read(Smoother<>& smoother) {
    smoother.read(true, progress_);
    sampler.likelihood.take_surrogates(smoother, chain_->law, chain_->history.mean_length);
  }

  /// The graph that the sampler stands at, with a mean weight of 1.
  Network drawn_graph() { return sampler.arcs().present(sampler.arcs().unit()); }

  /// Moves the rates, and takes the mean graph of the last rounds. That leaves the total exposure
  /// as it is, since the scoring looks after it.
  void follow_rounds(Smoother<>& smoother) {
    smoother.step();
    smoother.learn_factors(chain_->random());
    const double before = sampler.likelihood.total_contact(weights_);
    weights_ = arcs->mean_weights();
    const double after = sampler.likelihood.total_contact(weights_);
    constexpr double most = SurrogateLikelihood<>::trusted_factor;
    const double factor =
        before > 0 && after > 0 ? before / after : std::exp(mean_of(log_strengths_));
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
    log_strengths_.clear();
    log_contacts_.clear();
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
      const double unit = arcs->add(sampler);
      log_strengths_.push_back(std::log(sampler.likelihood.strength() * unit));
      // In expected jumps. The one that is added keeps an empty graph finite.
      log_contacts_.push_back(
          std::log1p(sampler.likelihood.total_contact(sampler.arcs().weights) / unit));
      if (!adapting &&
          sweep_of(graphs_.size(), static_cast<size_t>(count)) == static_cast<size_t>(round)) {
        graphs_.push_back(drawn_graph());
      }
    }
  }

  Chain<>* chain_;
  size_t layer_;
  ProgressCallback progress_;
  /// The mean graph.
  std::vector<double> weights_;
  /// Of each of the last rounds, with a mean weight of 1: the factor on the law's rates, and C.
  std::vector<double> log_strengths_;
  std::vector<double> log_contacts_;
  std::vector<Network> graphs_;
  /// The factor g of each of those rounds, and of the graph that the chain is on.
  std::vector<double> factors_;
  double factor_ = 1;
};

}  // namespace kmpc::detail::record
