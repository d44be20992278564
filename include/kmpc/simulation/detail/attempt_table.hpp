#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <span>

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/alias_table.hpp"
#include "kmpc/simulation/detail/effects.hpp"

namespace kmpc::detail {

/// Draws one of the arcs through which a rule acts on a node, by its weight. A spontaneous rule
/// acts through arc 0, whose weight is 1 and whose source is the spare entry of the state.
template <class = void>
struct ArcSampler {
  using Node = std::uint32_t;

  /// A node, and the range of its arcs.
  struct Choice {
    Node node;
    Node first;
    Node count;
  };

  Index nodes;
  /// For each node, from `row(rule)` on: its arcs, and their summed weight.
  SignedVector<Choice> choices{};
  SignedVector<double> strength{};
  /// With weights, each node's arcs form an alias table, and an arc has two sources in a row.
  SignedVector<Node> sources{};
  SignedVector<std::uint64_t> thresholds{};
  bool weighted = false;

  explicit ArcSampler(const SimulatedPopulation& population)
      : nodes(population.nodes), strength(nodes, 1) {
    Index arcs = 1;
    for (const Network& network : population.networks) {
      weighted = weighted || network.weighted();
      arcs += network.arcs();
    }
    constexpr Index most = std::numeric_limits<Node>::max() / 2;
    require(arcs <= most, "the layers have ", arcs, " arcs, but may have at most ", most);
    sources.assign(weighted ? 2 * arcs : arcs, static_cast<Node>(nodes));
    thresholds.resize(weighted ? arcs : 0);
    for (Node node = 0; node < nodes; ++node) {
      choices.push_back({node, 0, 1});
    }
    AliasBuilder builder;
    for (const Network& network : population.networks) {
      const Network incoming = network.reversed();
      for (Node node = 0; node < nodes; ++node) {
        add(incoming.lists(), node, builder);
      }
    }
  }

  [[nodiscard]] Index row(const Rule& rule) const { return (rule.layer + 1) * nodes; }

 private:
  void add(const ArcLists& incoming, Node node, AliasBuilder& builder) {
    const Node first = choices[choices.size() - 1].first + choices[choices.size() - 1].count;
    const std::span ends = incoming.far_ends(node);
    const double sum = incoming.strength(node);
    choices.push_back({node, first, static_cast<Node>(ends.size())});
    strength.push_back(sum);
    const auto weight = [&](Index slot) { return incoming.weight(incoming.first(node) + slot); };
    const auto write = [&](Index slot, std::uint64_t threshold, Index alias) {
      thresholds[first + slot] = threshold;
      sources[2 * (first + slot)] = static_cast<Node>(ends.data()[slot]);
      sources[2 * (first + slot) + 1] = static_cast<Node>(ends.data()[alias]);
    };
    if (!weighted) {
      std::copy(ends.begin(), ends.end(), sources.data() + first);
    } else if (sum > 0) {
      builder.build(std::ssize(ends), weight, write);
    }
  }
};

using Attempt = Firing<std::uint32_t>;

inline void prefetch([[maybe_unused]] const void* address) {
#ifdef __GNUC__
  __builtin_prefetch(address, 0, 2);
#endif
}

/// Draws attempts in proportion to given rates, for any weights: first a node and a rule, from an
/// alias table, and then one of the node's arcs.
template <class D = void>
class AttemptTable {
 public:
  /// A slot has a byte for the number of a rule.
  static constexpr Index most_rules = 256;

  /// `rates` has each node's rate for a weight of 1, rule after rule. Their total must be positive.
  void build(const SimulatedPopulation& population, const ArcSampler<D>& arcs,
             const SignedVector<double>& rates) {
    Slot* slots = slots_.claim(rates.size());
    double* weights = weights_.claim(rates.size());
    Index count = 0;
    for (Index r = 0; r < population.rules(); ++r) {
      const double* rate = rates.data() + r * arcs.nodes;
      const Choice* choices = arcs.choices.data() + arcs.row(population.rule(r));
      const double* strength = arcs.strength.data() + arcs.row(population.rule(r));
      // Those of rate zero are written over.
      for (Index node = 0, nodes = arcs.nodes; node < nodes; ++node) {
        slots[count].threshold = static_cast<std::uint64_t>(r);
        slots[count].choice[0] = choices[node];
        const double weight = weights[count] = rate[node] * strength[node];
        count += weight > 0 ? 1 : 0;
      }
    }
    used_ = count;
    const auto write = [slots](Index slot, std::uint64_t threshold, Index alias) {
      slots[slot].threshold |= (threshold & ~rule_bits) | (slots[alias].threshold & 0xffU) << 8U;
      slots[slot].choice[1] = slots[alias].choice[0];
    };
    builder_.build(count, [weights](Index slot) { return weights[slot]; }, write);
  }

  /// An attempt for each random word, and its rule unless `rules` is null. Drawing does not look at
  /// the state, so on a large graph its cache misses overlap.
  void draw(const ArcSampler<D>& arcs, const std::uint64_t* words, Index count, Attempt* attempts,
            std::uint8_t* rules) const {
    if (used_ > cached_slots) {
      for (Index i = 0; i < count; ++i) {
        prefetch(slots_.data() + multiply_high(words[i], static_cast<std::uint64_t>(used_)));
      }
    }
    if (rules == nullptr) {
      arcs.weighted ? choose<true, false>(arcs, words, count, attempts, rules)
                    : choose<false, false>(arcs, words, count, attempts, rules);
    } else {
      arcs.weighted ? choose<true, true>(arcs, words, count, attempts, rules)
                    : choose<false, true>(arcs, words, count, attempts, rules);
    }
    // A loop of its own keeps many more of these reads in flight.
    const std::uint32_t* sources = arcs.sources.data();
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i) {
      attempts[i].source = sources[attempts[i].source];
    }
  }

 private:
  using Choice = typename ArcSampler<D>::Choice;

  struct alignas(32) Slot {
    /// Its lowest two bytes hold the rules of the two choices.
    std::uint64_t threshold;
    std::array<Choice, 2> choice;
  };
  static constexpr std::uint64_t rule_bits = 0xffff;
  /// A megabyte, which a core's own cache holds.
  static constexpr Index cached_slots = 32768;

  template <bool weighted, bool with_rules>
  void choose(const ArcSampler<D>& arcs, const std::uint64_t* words, Index count, Attempt* attempts,
              std::uint8_t* rules) const {
    const Slot* table = slots_.data();
    const auto slots = static_cast<std::uint64_t>(used_);
    const std::uint64_t* thresholds = arcs.thresholds.data();
    for (Index i = 0; i < count; ++i) {
      // The upper half of word x size picks an entry, and the lower half is still uniform.
      const std::uint64_t word = words[i];
      const Slot& slot = table[multiply_high(word, slots)];
      const unsigned side = word * slots >= slot.threshold ? 1 : 0;
      const Choice& choice = slot.choice[side];
      // The words that make a choice form an interval. Their multiples of the golden ratio are
      // equidistributed, so they serve as a second word, to within the rounding of the rates.
      const std::uint64_t second = word * golden_ratio;
      std::uint64_t entry = choice.first + multiply_high(second, choice.count);
      if constexpr (weighted) {
        entry = 2 * entry + (second * choice.count >= thresholds[entry] ? 1 : 0);
      }
      attempts[i] = {choice.node, static_cast<std::uint32_t>(entry)};
      if constexpr (with_rules) {
        rules[i] = static_cast<std::uint8_t>(slot.threshold >> (8 * side));
      }
    }
  }

  SignedVector<double> weights_;
  SignedVector<Slot> slots_;
  Index used_ = 0;
  AliasBuilder builder_;
};

}  // namespace kmpc::detail
