#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <optional>
#include <vector>

#include "kmpc/identification/detail/record/graph_prior.hpp"

namespace kmpc::detail::record {

/// Draws the arcs of one layer, and their weights. The Likelihood holds them, in `arcs()`. It has
///
///     gain(arc, weight)   what the log-likelihood gains if the arc takes that weight
///     set(arc, weight)    which gives it that weight
///     mutual(arc)         what it loses beyond the two gains, for each product of a pair's weights
///     fetch(arc)          a hint that the arc comes soon
///     refresh()           which follows any change of the weights, and log_likelihood() after it
template <class Likelihood>
class ArcSampler {
 public:
  Likelihood likelihood;

  /// Unless `search`, all the layer's arcs are real, and only their weights are in doubt.
  ArcSampler(Likelihood given, bool search, const std::optional<Network>& prior)
      : likelihood(std::move(given)), search_(search), prior_(static_cast<size_t>(arcs().nodes())) {
    const Network& network = arcs().network;
    Index arc = 0;
    network.for_each_arc([&](Index from, Index to, double /*weight*/) {
      Pair pair{.arcs = {arc++, network.directed() ? ArcLists::none : arcs().find(to, from)},
                .nodes = {static_cast<std::uint32_t>(from), static_cast<std::uint32_t>(to)}};
      if (prior) {
        const bool back = prior->lists().find(to, from) != ArcLists::none;
        const bool forth = prior->lists().find(from, to) != ArcLists::none;
        pair.listed = static_cast<std::uint8_t>(int{forth} + int{back});
        if (back && !forth) {
          std::swap(pair.arcs[0], pair.arcs[1]);
        }
      }
      pair.outcome = pair.arcs[1] == ArcLists::none || pair.listed == 1 ? 1 : 3;
      if (network.directed() || from < to) {
        pairs_.push_back(pair);
      }
    });
    chances_.assign(arcs().weights.size(), 1);
  }

  [[nodiscard]] WeightedArcs& arcs() { return likelihood.arcs(); }
  [[nodiscard]] bool searches() const { return search_; }
  /// The chance that each arc had at its last draw. Its mean is a far better estimate than the
  /// share of the draws that hold the arc.
  [[nodiscard]] const std::vector<double>& chances() const { return chances_; }
  /// The standard deviation of the logs of the factors on the weights.
  [[nodiscard]] double spread() const { return spread_; }

  /// The share of the pairs that a round draws.
  [[nodiscard]] double share_due() const {
    double count = 0;
    for (const Pair& pair : pairs_) {
      count += pair.change_rate > settled ? 1 : 1.0 / settled_turns;
    }
    return count / static_cast<double>(pairs_.size() + 1);
  }

  /// Starts from the prior graph, or else from a random one with about eight neighbours a node.
  void start(bool has_prior, RandomStream& random) {
    const double density = std::min(0.3, 8 / static_cast<double>(arcs().nodes()));
    for (Pair& pair : pairs_) {
      pair.deviate = random.normal();
      if (search_ && pair.listed == 0 && (has_prior || random.uniform() >= density)) {
        pair.outcome = 0;
      }
    }
    write_weights();
  }

  /// Goes on from where a sampler of the same arcs stands.
  template <class Other>
  void take_over(const ArcSampler<Other>& other) {
    pairs_ = other.pairs_;
    prior_ = other.prior_;
    spread_ = other.spread_;
    for (Pair& pair : pairs_) {
      pair.change_rate = 1;
    }
    write_weights();
  }

  /// Draws every pair that is due. While `adapting`, it learns which pairs are all but settled;
  /// those are drawn only now and then.
  void draw_arcs(bool adapting, RandomStream& random) {
    prior_.draw(pairs_, random);
    std::vector<Pair*> due;
    for (size_t turn = ++turn_; Pair& pair : pairs_) {
      if (++turn % settled_turns == 0 || pair.change_rate > settled) {
        due.push_back(&pair);
      }
    }
    for (size_t next = 0; Pair* pair : due) {
      if (++next < due.size()) {
        likelihood.fetch(due[next]->arcs[0]);
        likelihood.fetch(due[next]->arcs[1]);
      }
      const auto change = static_cast<float>(draw_pair(*pair, random));
      pair->change_rate +=
          adapting ? (change - pair->change_rate) * (change > pair->change_rate ? 0.5F : 0.1F) : 0;
    }
    likelihood.refresh();
  }

  void draw_weights(RandomStream& random) {
    double squares = 0;
    double present = 0;
    for (Pair& pair : pairs_) {
      if (pair.outcome != 0) {
        draw_weight(pair, random);
        squares += pair.deviate * pair.deviate;
        ++present;
      }
    }
    // The spread is drawn twice: with the weights fixed, which is quick where the data pin them
    // down, and with the deviates fixed, which is quick where they do not.
    const double tight = std::sqrt(squares / 2 / draw_gamma(std::max(present, 1.0) / 2, random));
    if (present > 0 && may_spread(spread_ * tight, 0, random)) {
      spread_ *= tight;
      for (Pair& pair : pairs_) {
        pair.deviate /= tight;
      }
    }
    likelihood.refresh();
    const double old = spread_;
    const double before = likelihood.log_likelihood();
    const double proposed = old * std::exp(random.normal() * std::exp(-4 * random.uniform()));
    spread_ = proposed;
    write_weights();
    likelihood.refresh();
    spread_ = old;
    if (may_spread(proposed, likelihood.log_likelihood() - before, random)) {
      spread_ = proposed;
    } else {
      write_weights();
      likelihood.refresh();
    }
  }

 private:
  template <class>
  friend class ArcSampler;

  /// A pair whose change_rate is below this is drawn in only one of so many rounds.
  static constexpr float settled = 0.02F;
  static constexpr size_t settled_turns = 6;

  void write_weights() {
    for (const Pair& pair : pairs_) {
      for (size_t side = 0; side < 2 && pair.arcs[side] != ArcLists::none; ++side) {
        arcs().weights[pair.arcs[side]] = holds(pair, side) ? weight(pair, side) : 0;
      }
    }
  }

  static bool holds(const Pair& pair, size_t side) { return ((pair.outcome >> side) & 1) != 0; }
  double weight(const Pair& pair, size_t side) {
    return arcs().network.weight(pair.arcs[side]) * std::exp(spread_ * pair.deviate);
  }

  /// The Metropolis test of a spread. Its prior is a gamma law with the shape 1/2 and the mean
  /// 1/4, which favours equal weights.
  bool may_spread(double proposed, double log_ratio, RandomStream& random) const {
    constexpr double least = 1e-3;
    constexpr double most = 3;
    const double prior = std::log(proposed / spread_) / 2 - 2 * (proposed - spread_);
    return proposed > least && proposed < most && -random.exponential() < log_ratio + prior;
  }

  /// A Gibbs draw of both arcs at once. Returns the chance that it changes them.
  double draw_pair(Pair& pair, RandomStream& random) {
    constexpr double decisive = 300;
    GraphPrior<>::Shares odds = prior_.shares(pair);
    if (pair.outcome == 0) {
      pair.deviate = random.normal();
    }
    const double full = weight(pair, 0);
    for (size_t side = 0; side < 2; ++side) {
      const Index arc = pair.arcs[side];
      const double evidence =
          holds(pair, side) ? -likelihood.gain(arc, 0) : likelihood.gain(arc, full);
      const double factor = std::exp(std::clamp(evidence, -decisive, decisive));
      odds[side + 1] *= factor;
      odds[3] *= factor;
    }
    odds[3] *= std::exp(-std::clamp(likelihood.mutual(pair.arcs[0]) * full * full, 0.0, decisive));
    const double total = odds[0] + odds[1] + odds[2] + odds[3];
    const double change = 1 - odds[pair.outcome] / total;
    pair.outcome = static_cast<std::uint8_t>(draw_index(odds, random));
    for (size_t side = 0; side < 2; ++side) {
      chances_[pair.arcs[side]] = (odds[side + 1] + odds[3]) / total;
      likelihood.set(pair.arcs[side], holds(pair, side) ? full : 0);
    }
    return change;
  }

  /// The proposal keeps the prior of the deviate, so the likelihood alone decides.
  void draw_weight(Pair& pair, RandomStream& random) {
    const double fresh = std::min(1.0, random.uniform(0.1, 2));
    Pair moved = pair;
    moved.deviate = std::sqrt(1 - fresh * fresh) * pair.deviate + fresh * random.normal();
    const double before = weight(pair, 0);
    const double after = weight(moved, 0);
    double log_ratio =
        pair.outcome == 3 ? likelihood.mutual(pair.arcs[0]) * (before * before - after * after) : 0;
    for (size_t side = 0; side < 2; ++side) {
      log_ratio += holds(pair, side) ? likelihood.gain(pair.arcs[side], weight(moved, side)) : 0;
    }
    if (-random.exponential() < log_ratio) {
      pair = moved;
      for (size_t side = 0; side < 2; ++side) {
        if (holds(pair, side)) {
          likelihood.set(pair.arcs[side], weight(pair, side));
        }
      }
    }
  }

  bool search_;
  GraphPrior<> prior_;
  std::vector<Pair> pairs_;
  std::vector<double> chances_;
  double spread_ = 0.05;
  size_t turn_ = 0;
};

}  // namespace kmpc::detail::record
