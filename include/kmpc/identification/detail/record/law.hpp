#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/record/history.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/process/process.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc::detail::record {

inline constexpr size_t none = ~size_t{0};

/// The arcs that a layer may hold, numbered as in its Network, with their present weights.
template <class = void>
struct Arcs {
  Network network;
  /// 0 for an arc that is absent.
  std::vector<double> weights;
  /// The sources of the arcs into node i are those from first_in[i] up to first_in[i + 1].
  std::vector<size_t> first_in;
  std::vector<std::uint32_t> sources;
  /// The arc at each of those places, and the place of each arc among those into its target.
  std::vector<std::uint32_t> arcs_in;
  std::vector<std::uint32_t> ranks;

  explicit Arcs(const Network& candidates)
      : network(candidates),
        first_in(static_cast<size_t>(network.nodes()) + 1),
        sources(static_cast<size_t>(network.arcs())),
        arcs_in(sources.size()) {
    network.for_each_arc([&](Index from, Index to, double weight) {
      origins_.push_back(static_cast<std::uint32_t>(from));
      weights.push_back(weight);
      ranks.push_back(static_cast<std::uint32_t>(first_in[static_cast<size_t>(to) + 1]++));
    });
    for (size_t node = 1; node < first_in.size(); ++node) {
      first_in[node] += first_in[node - 1];
    }
    std::uint32_t arc = 0;
    network.for_each_arc([&](Index from, Index to, double /*weight*/) {
      const size_t place = first_in[static_cast<size_t>(to)] + ranks[arc];
      sources[place] = static_cast<std::uint32_t>(from);
      arcs_in[place] = arc++;
    });
  }

  [[nodiscard]] size_t size() const { return weights.size(); }
  [[nodiscard]] size_t target(size_t arc) const {
    return static_cast<size_t>(network.target(static_cast<Index>(arc)));
  }
  [[nodiscard]] size_t source(size_t arc) const { return origins_[arc]; }
  [[nodiscard]] size_t first_out(size_t node) const {
    return static_cast<size_t>(network.first_arc(static_cast<Index>(node)));
  }
  [[nodiscard]] size_t in_degree(size_t node) const { return first_in[node + 1] - first_in[node]; }

 private:
  std::vector<std::uint32_t> origins_;
};

/// An induced rule of the Process.
struct Channel {
  size_t rule = 0;
  size_t move = 0;
  size_t by = 0;
  size_t layer = 0;
  double rate = 0;
};

/// All rules with the same two ends, since a path does not tell which of them acted. Node i makes
/// the move at the rate factors[i] (1 + slope input) (base + the channels' rates x exposures).
struct Move {
  size_t from = 0;
  size_t to = 0;
  /// The spontaneous rule. Without one, `base` is the rate of cases from outside the network.
  size_t spontaneous_rule = none;
  std::vector<size_t> channels{};
  /// Whether the Process has the input act on the move, and whether it is left to.
  bool expects_input = false;
  bool has_input = true;
  double base = 0;
  double slope = 0;
  std::vector<double> factors{};
  /// The factors follow a gamma law with mean 1 and this shape.
  double likeness = infinity;
};

/// The unknowns of a Process, as the sampler holds them.
template <class = void>
struct Law {
  size_t compartments = 0;
  Timing timing = Timing::continuous;
  std::vector<Move> moves;
  std::vector<Channel> channels;
  std::vector<Arcs<>> layers;
  /// For each row that starts an episode, the odds of the compartments there.
  std::vector<double> start_shares;
  /// As Measurement::likelihoods gives it.
  Matrix reports;

  /// `networks` holds one for each of the process's layers.
  Law(const Process& process, const std::vector<Network>& networks, const History<>& history)
      : compartments(static_cast<size_t>(process.size())),
        layers(networks.begin(), networks.end()),
        start_shares(history.rows * compartments, 0.5) {
    for (size_t r = 0; const Rule& rule : process.rules()) {
      const size_t m = find_move(static_cast<size_t>(rule.from), static_cast<size_t>(rule.to));
      if (m == moves.size()) {
        moves.push_back({.from = static_cast<size_t>(rule.from),
                         .to = static_cast<size_t>(rule.to),
                         .has_input = history.inputs_vary(),
                         .factors = std::vector<double>(history.nodes, 1.0)});
      }
      moves[m].expects_input |= rule.input != 0;
      if (rule.induced()) {
        moves[m].channels.push_back(channels.size());
        channels.push_back({r, m, static_cast<size_t>(rule.by), static_cast<size_t>(rule.layer)});
      } else {
        moves[m].spontaneous_rule = r;
      }
      ++r;
    }
  }

  /// The number of moves, if there is no such move.
  [[nodiscard]] size_t find_move(size_t from, size_t to) const {
    size_t m = 0;
    while (m < moves.size() && (moves[m].from != from || moves[m].to != to)) {
      ++m;
    }
    return m;
  }

  /// The chance of the report, in that compartment.
  [[nodiscard]] double report(size_t compartment, std::uint8_t seen) const {
    return seen == unseen ? 1 : reports(static_cast<Index>(compartment), seen);
  }

  /// For each value of Stay::seen, the only compartment that can give it, or else `unseen`.
  [[nodiscard]] std::vector<std::uint8_t> certain_compartments() const {
    std::vector<std::uint8_t> certain(size_t{unseen} + 1, unseen);
    for (size_t seen = 0; seen < compartments; ++seen) {
      for (size_t c = 0, found = 0; c < compartments; ++c) {
        if (report(c, static_cast<std::uint8_t>(seen)) > 0) {
          certain[seen] = found++ == 0 ? static_cast<std::uint8_t>(c) : unseen;
        }
      }
    }
    return certain;
  }
};

/// The order of the parameters of a Law: the log of each move's base with its slope, the log of
/// each channel's rate, and the logits of the sensitivity and the specificity.
struct Parameters {
  size_t moves = 0;
  size_t channels = 0;

  [[nodiscard]] static Index base(size_t move) { return 2 * static_cast<Index>(move); }
  [[nodiscard]] static Index slope(size_t move) { return base(move) + 1; }
  [[nodiscard]] Index rate(size_t channel) const { return static_cast<Index>(2 * moves + channel); }
  [[nodiscard]] Index test(size_t kind) const { return rate(channels + kind); }
  [[nodiscard]] Index size() const { return test(2); }
};

/// What a node and one neighbour do to each other, through one Contagion.
struct Link {
  size_t node = 0;
  /// Rate times weight: from the neighbour, to it, and to it times its factor.
  double in = 0;
  double out = 0;
  double pull = 0;
};

/// The channels of one move and one inducing compartment, summed over the layers.
struct Contagion {
  size_t move = 0;
  size_t by = 0;
  /// Node i has the links from first[i] up to first[i + 1].
  std::vector<size_t> first{};
  std::vector<Link> links{};
};

template <class = void>
void link_nodes(const Law<>& law, size_t nodes, Contagion& contagion) {
  const Move& move = law.moves[contagion.move];
  std::vector<Link>& links = contagion.links;
  std::vector<size_t> places(nodes, none);
  contagion.first.push_back(0);
  for (size_t node = 0; node < nodes; ++node) {
    const auto add = [&](size_t other, double in, double out) {
      if (in + out > 0) {
        if (places[other] == none || places[other] < contagion.first.back()) {
          places[other] = links.size();
          links.push_back({.node = other});
        }
        Link& link = links[places[other]];
        link = {other, link.in + in, link.out + out, link.pull + out * move.factors[other]};
      }
    };
    for (const size_t c : move.channels) {
      if (const Channel& channel = law.channels[c]; channel.by == contagion.by) {
        const Arcs<>& arcs = law.layers[channel.layer];
        for (size_t place = arcs.first_in[node]; place < arcs.first_in[node + 1]; ++place) {
          add(arcs.sources[place], channel.rate * arcs.weights[arcs.arcs_in[place]], 0);
        }
        for (size_t arc = arcs.first_out(node); arc < arcs.first_out(node + 1); ++arc) {
          add(arcs.target(arc), 0, channel.rate * arcs.weights[arc]);
        }
      }
    }
    contagion.first.push_back(links.size());
  }
}

template <class = void>
std::vector<Contagion> contagions_of(const Law<>& law, size_t nodes) {
  std::vector<Contagion> all;
  for (const Channel& channel : law.channels) {
    if (std::none_of(all.begin(), all.end(), [&](const Contagion& other) {
          return other.move == channel.move && other.by == channel.by;
        })) {
      all.push_back({.move = channel.move, .by = channel.by});
      link_nodes(law, nodes, all.back());
    }
  }
  return all;
}

}  // namespace kmpc::detail::record
