#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "kmpc/estimation/detail/jump_law.hpp"

namespace kmpc::detail {

/// The chances of moving up and down between two compartments within half a step.
struct Move {
  double up = 0;
  double down = 0;
};

/// For each exchange: a Move for each node, then one for each end and compartment of the other end.
using Moves = std::vector<std::vector<Move>>;

/// Moves each node and each linked pair as a small Markov chain, under rates that are held.
///
/// The flows between two compartments, both ways, are an exchange. Each is followed exactly, one
/// after another, so chances stay between 0 and 1 however stiff the chain is.
template <class = void>
class PairFlow {
 public:
  PairFlow(const std::vector<NetworkTransition>& transitions, Index compartments)
      : compartments_(compartments) {
    for (Index t = 0; const NetworkTransition& transition : transitions) {
      const Index low = std::min(transition.from, transition.to);
      const Index high = std::max(transition.from, transition.to);
      auto found = std::find_if(exchanges_.begin(), exchanges_.end(), [&](const Exchange& known) {
        return known.low == low && known.high == high;
      });
      if (found == exchanges_.end()) {
        found = exchanges_.insert(found, {low, high, {}});
      }
      found->flows.push_back(
          {t++, transition.by, transition.from == low ? &Move::up : &Move::down});
    }
  }

  void prepare(const JumpRates& rates, double step, Moves& moves) const {
    const Index k = compartments_;
    const Index nodes = rates.node.rows();
    moves.resize(exchanges_.size());
    for (auto own = moves.begin(); const Exchange& exchange : exchanges_) {
      own->assign(static_cast<std::size_t>(nodes + k * rates.alone.rows()), {});
      for (const Flow& flow : exchange.flows) {
        Move* move = own->data();
        for (Index node = 0; node < nodes; ++node) {
          move++->*flow.way += rates.node(node, flow.transition);
        }
        for (Index end = 0; end < rates.alone.rows(); ++end) {
          for (Index other = 0; other < k; ++other) {
            move++->*flow.way +=
                (other == flow.by ? rates.induced : rates.alone)(end, flow.transition);
          }
        }
      }
      for (Move& move : *own++) {
        move = within(move, step / 2);
      }
    }
  }

  /// Moves the chances on by half a step, to first order.
  void guess_middle(Belief& belief, const Moves& moves) const {
    sweep<false>(belief, moves, false);
  }

  /// Moves the chances on by a step, to second order.
  void advance(Belief& belief, const Moves& moves) const {
    sweep<false>(belief, moves, false);
    sweep<false>(belief, moves, true);
  }

  /// The transpose of `advance`: turns likelihoods of the end into likelihoods of the start.
  void pull_back(Belief& likelihoods, const Moves& moves) const {
    sweep<true>(likelihoods, moves, false);
    sweep<true>(likelihoods, moves, true);
  }

 private:
  struct Flow {
    Index transition;
    Index by;
    double Move::* way;
  };
  struct Exchange {
    Index low;
    Index high;
    std::vector<Flow> flows;
  };

  /// Rates into chances, by (1 - exp(-z)) / z. For exp(z) stands its Taylor polynomial 1 + z q.
  static Move within(const Move& rates, double time) {
    constexpr double as_good_as_infinite = 1e6;
    const double z = time * (rates.up + rates.down);
    const double capped = std::min(z, as_good_as_infinite);
    const double q = 1 + capped * (1.0 / 2 + capped * (1.0 / 6 + capped * (1.0 / 24)));
    const double share = time * q / (1 + z * q);
    return {std::min(1.0, share * rates.up), std::min(1.0, share * rates.down)};
  }

  template <bool Transposed>
  static void apply(const Move& move, double& low, double& high) {
    const double new_low = (1 - move.up) * low + (Transposed ? move.up : move.down) * high;
    high = (1 - move.down) * high + (Transposed ? move.down : move.up) * low;
    low = new_low;
  }

  template <bool Transposed>
  void sweep(Belief& belief, const Moves& moves, bool reversed) const {
    const Index k = compartments_;
    for (std::size_t count = 0; count < exchanges_.size(); ++count) {
      const std::size_t at = reversed ? exchanges_.size() - 1 - count : count;
      const Index low = exchanges_[at].low;
      const Index high = exchanges_[at].high;
      const Move* move = moves[at].data();
      for (Index node = 0; node < belief.nodes.cols(); ++node) {
        apply<Transposed>(*move++, belief.nodes(low, node), belief.nodes(high, node));
      }
      for (Index position = 0; position < belief.ends(); ++position) {
        const Index end = reversed ? position ^ 1 : position;
        const auto joint = belief.joint(end);
        for (Index other = 0; other < k; ++other) {
          apply<Transposed>(move[end * k + other], joint(low, other), joint(high, other));
        }
      }
    }
  }

  std::vector<Exchange> exchanges_;
  Index compartments_;
};

}  // namespace kmpc::detail
