#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/record/law.hpp"

// Given the paths, the log-likelihood of a move at one node is
//
//     sum over its jumps of log(rate) - integral of the rate over its time at risk.
//
// The sufficient statistics hold what that needs, for any rates and any arcs.
namespace kmpc::detail::record {

/// A length of time, and the integral of the input over it.
struct Span {
  double time = 0;
  double input = 0;

  void add(double times, const Span& other) {
    time += times * other.time;
    input += times * other.input;
  }
  /// The integral of 1 + slope x input.
  [[nodiscard]] double at(double slope) const { return std::max(0.0, time + slope * input); }
};

/// The log of a long product, at the cost of few logs.
class LogProduct {
 public:
  /// A factor beyond this, or its inverse, is cut off.
  static constexpr double largest = 1e200;

  void times(double factor) {
    constexpr double roomy = 1e100;
    product_ *= std::clamp(factor, 1 / largest, largest);
    if (product_ > roomy || product_ < 1 / roomy) {
      sum_ += std::log(product_);
      product_ = 1;
    }
  }
  [[nodiscard]] double log() const { return sum_ + std::log(product_); }

 private:
  double product_ = 1;
  double sum_ = 0;
};

/// How often a node made a move, and how often it would with a factor of 1.
struct NodeCount {
  double jumps = 0;
  double expected = 0;
};

/// The part of the log-likelihood that `expected` enters, with the node's factor integrated out.
inline double log_survival(double frailty_shape, const NodeCount& count) {
  return frailty_shape == infinity ? -count.expected
                                   : -(frailty_shape + count.jumps) *
                                         std::log1p(std::max(count.expected, 0.0) / frailty_shape);
}

struct MoveStatistics {
  /// Node i made the jumps from first[i] up to first[i + 1].
  std::vector<size_t> first{};
  std::vector<Jump*> jumps{};
  std::vector<float> inputs{};
  /// For each node, the time in which it could make the move.
  std::vector<Span> at_risk{};
  /// Under the present Law: one over each jump's hazard, and each node's integral of the hazard.
  std::vector<double> inverse_hazards{};
  std::vector<Span> loads{};

  [[nodiscard]] NodeCount count(size_t node, double slope) const {
    return {static_cast<double>(first[node + 1] - first[node]), loads[node].at(slope)};
  }
};

struct ChannelStatistics {
  /// For each arc, the time in which its source could make its target move.
  std::vector<Span> contacts{};
  /// A bit for each jump and each arc into its node: whether the source could have caused it. A
  /// node's words start at first_word, and hold 64 jumps for each arc in turn, then 64 more.
  std::vector<size_t> first_word{};
  std::vector<std::uint64_t> exposed{};
  /// Under the present weights: each jump's exposure, and each node's integral of it.
  std::vector<double> exposures{};
  std::vector<Span> doses{};
};

template <class = void>
class SufficientStatistics {
 public:
  static constexpr size_t word_bits = 64;

  std::vector<MoveStatistics> moves;
  std::vector<ChannelStatistics> channels;

  /// Reads the paths, in order of time.
  void count(History<>& history, const Law<>& law) {
    prepare(history, law);
    for (size_t row = 0; row < history.rows; ++row) {
      if (history.lengths[row] > 0) {
        count_row(history, law, row);
      }
    }
    for (size_t node = 0; node < history.nodes; ++node) {
      show(law, node, unseen, 0);
      for (size_t m = 0; m < moves.size(); ++m) {
        moves[m].at_risk[node] = clocks_[m][node].offset;
      }
    }
    for (size_t layer = 0; layer < law.layers.size(); ++layer) {
      take_weights(law, layer);
    }
    take_rates(law);
  }

  /// Calls `visit(first jump, word)` with the jumps that the arc could have caused, 64 at a time.
  template <class Visit>
  void for_each_word(const Law<>& law, size_t c, Index arc, const Visit& visit) const {
    const Channel& channel = law.channels[c];
    const WeightedArcs& arcs = law.layers[channel.layer];
    const Index node = arcs.target(arc);
    const std::vector<size_t>& first = moves[channel.move].first;
    size_t word = channels[c].first_word[node] + arcs.rank(arc);
    for (size_t jump = first[node]; jump < first[node + 1]; jump += word_bits) {
      visit(jump, channels[c].exposed[word]);
      word += arcs.in(node).size();
    }
  }

  template <class Visit>
  void for_each_exposed(const Law<>& law, size_t c, Index arc, const Visit& visit) const {
    for_each_word(law, c, arc, [&](size_t first, std::uint64_t word) {
      for (; word != 0; word &= word - 1) {
        visit(first + static_cast<size_t>(std::countr_zero(word)));
      }
    });
  }

  /// Follows a change of a layer's weights. take_rates must come next.
  void take_weights(const Law<>& law, size_t layer) {
    const WeightedArcs& arcs = law.layers[layer];
    for (size_t c = 0; c < channels.size(); ++c) {
      if (ChannelStatistics& own = channels[c]; law.channels[c].layer == layer) {
        const MoveStatistics& move = moves[law.channels[c].move];
        own.exposures.assign(move.jumps.size(), 0);
        own.doses.assign(move.at_risk.size(), {});
        for (Index arc = 0; arc < arcs.arcs(); ++arc) {
          if (const double weight = arcs.weights[arc]; weight > 0) {
            own.doses[arcs.target(arc)].add(weight, own.contacts[arc]);
            for_each_exposed(law, c, arc, [&](size_t jump) { own.exposures[jump] += weight; });
          }
        }
      }
    }
  }

  /// Follows a change of the rates.
  void take_rates(const Law<>& law) {
    for (size_t m = 0; m < moves.size(); ++m) {
      MoveStatistics& own = moves[m];
      std::vector<double>& hazards = own.inverse_hazards;
      hazards.assign(own.jumps.size(), law.moves[m].base);
      own.loads.assign(own.at_risk.size(), {});
      for (size_t node = 0; node < own.loads.size(); ++node) {
        own.loads[node].add(law.moves[m].base, own.at_risk[node]);
      }
      for (const size_t c : law.moves[m].channels) {
        const double rate = law.channels[c].rate;
        for (size_t jump = 0; jump < hazards.size(); ++jump) {
          hazards[jump] += rate * channels[c].exposures[jump];
        }
        for (size_t node = 0; node < own.loads.size(); ++node) {
          own.loads[node].add(rate, channels[c].doses[node]);
        }
      }
      for (double& hazard : hazards) {
        hazard = 1 / hazard;
      }
    }
  }

  /// Hands the hazards to the history's jumps, for the next sweep over the paths.
  void write_hazards() const {
    for (const MoveStatistics& move : moves) {
      for (size_t jump = 0; jump < move.jumps.size(); ++jump) {
        move.jumps[jump]->hazard = 1 / move.inverse_hazards[jump];
      }
    }
  }

 private:
  /// A node's time at risk so far is offset + pace x the time since the last row.
  struct Clock {
    Span offset{};
    Span pace{};
  };

  void prepare(const History<>& history, const Law<>& law) {
    const size_t nodes = history.nodes;
    moves.resize(law.moves.size());
    channels.resize(law.channels.size());
    clocks_.assign(moves.size(), std::vector<Clock>(nodes));
    shown_.assign(nodes, unseen);
    filled_.assign(moves.size() * nodes, 0);
    for (MoveStatistics& move : moves) {
      move.first.assign(nodes + 1, 0);
    }
    for (const std::vector<Jump>& row : history.jumps) {
      for (const Jump& jump : row) {
        ++moves[jump.move].first[jump.node + 1];
      }
    }
    for (MoveStatistics& move : moves) {
      for (size_t node = 0; node < nodes; ++node) {
        move.first[node + 1] += move.first[node];
      }
      move.jumps.resize(move.first.back());
      move.inputs.resize(move.first.back());
      move.at_risk.resize(nodes);
    }
    for (size_t c = 0; c < channels.size(); ++c) {
      const WeightedArcs& arcs = law.layers[law.channels[c].layer];
      const std::vector<size_t>& first = moves[law.channels[c].move].first;
      ChannelStatistics& own = channels[c];
      own.first_word.assign(nodes + 1, 0);
      for (size_t node = 0; node < nodes; ++node) {
        const size_t words = (first[node + 1] - first[node] + word_bits - 1) / word_bits;
        own.first_word[node + 1] =
            own.first_word[node] + words * arcs.in(static_cast<Index>(node)).size();
      }
      own.exposed.assign(own.first_word.back(), 0);
      own.contacts.assign(arcs.weights.size(), {});
    }
  }

  void count_row(History<>& history, const Law<>& law, size_t row) {
    const bool at_once = law.timing == Timing::continuous;
    for (size_t node = 0; node < history.nodes; ++node) {
      const Stay& stay = history.at(node, row);
      for (size_t m = 0; m < moves.size(); ++m) {
        const double is_at_risk = static_cast<int>(stay.state == law.moves[m].from);
        clocks_[m][node].pace = {is_at_risk, is_at_risk * stay.input};
      }
      if (stay.state != shown_[node]) {
        show(law, node, stay.state, 0);
      }
    }
    for (Jump& jump : history.jumps[row]) {
      const float input = history.at(jump.node, row).input;
      add_jump(law, jump, input);
      for (size_t m = 0; m < moves.size(); ++m) {
        const size_t from = law.moves[m].from;
        const double change = int{at_once && jump.to == from} - int{jump.from == from};
        clocks_[m][jump.node].pace.add(change, {1, input});
        clocks_[m][jump.node].offset.add(-change * jump.time, {1, input});
      }
      if (at_once) {
        show(law, jump.node, jump.to, jump.time);
      }
    }
    for (std::vector<Clock>& clocks : clocks_) {
      for (Clock& clock : clocks) {
        clock.offset.add(history.lengths[row], clock.pace);
      }
    }
  }

  void add_jump(const Law<>& law, Jump& jump, float input) {
    MoveStatistics& move = moves[jump.move];
    const size_t number = filled_[jump.move * shown_.size() + jump.node]++;
    move.jumps[move.first[jump.node] + number] = &jump;
    move.inputs[move.first[jump.node] + number] = input;
    const std::uint64_t bit = std::uint64_t{1} << (number % word_bits);
    const std::uint8_t* shown = shown_.data();
    for (const size_t c : law.moves[jump.move].channels) {
      const WeightedArcs& arcs = law.layers[law.channels[c].layer];
      const auto sources = arcs.sources(jump.node);
      const size_t degree = sources.size();
      const size_t by = law.channels[c].by;
      std::uint64_t* words = channels[c].exposed.data() + channels[c].first_word[jump.node] +
                             number / word_bits * degree;
      for (size_t rank = 0; rank < degree; ++rank) {
        words[rank] |= bit * static_cast<std::uint64_t>(shown[sources[rank]] == by);
      }
    }
  }

  /// From now on the neighbours feel the node in this compartment. A contact is the time that the
  /// target's clock shows when the source stops inducing, less that when it began.
  void show(const Law<>& law, size_t node, std::uint8_t state, double time) {
    for (size_t c = 0; c < channels.size(); ++c) {
      const Channel& channel = law.channels[c];
      if (const double sign = int{shown_[node] == channel.by} - int{state == channel.by};
          sign != 0) {
        const WeightedArcs& arcs = law.layers[channel.layer];
        const Clock* clocks = clocks_[channel.move].data();
        Span* contact = channels[c].contacts.data() + arcs.first_out(static_cast<Index>(node));
        for (const Adjacency::Node target : arcs.targets(static_cast<Index>(node))) {
          Span now = clocks[target].offset;
          now.add(time, clocks[target].pace);
          (contact++)->add(sign, now);
        }
      }
    }
    shown_[node] = state;
  }

  std::vector<std::vector<Clock>> clocks_;
  /// The compartment in which the neighbours feel each node.
  std::vector<std::uint8_t> shown_;
  std::vector<size_t> filled_;
};

}  // namespace kmpc::detail::record
