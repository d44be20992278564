#pragma once

#include <array>
#include <cstdint>
#include <limits>
#include <span>

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/alias_table.hpp"
#include "kmpc/simulation/detail/effects.hpp"

namespace kmpc::detail {

/// Tables from which to draw an arc into each node by its weight, layer after layer. Spontaneous
/// rules have a layer of their own, in which the only source is the spare entry of the state.
template <class = void>
struct Incoming {
  using Node = std::uint32_t;

  Index nodes;
  /// For each layer and node, the summed weight and the first arc.
  SignedVector<double> strength{};
  SignedVector<Node> first{};
  /// With weights, each node's arcs form an alias table, and an arc has two sources in a row.
  SignedVector<Node> sources{};
  SignedVector<std::uint64_t> thresholds{};
  bool weighted = false;

  explicit Incoming(const SimulatedPopulation& population) : nodes(population.nodes) {
    Index arcs = 1;
    for (const Network& network : population.networks) {
      weighted = weighted || network.weighted();
      arcs += network.arcs();
    }
    constexpr Index most = std::numeric_limits<Node>::max() / 2;
    require(arcs <= most, "the layers have ", arcs, " arcs, but may have at most ", most);
    sources.assign(weighted ? 2 * arcs : arcs, static_cast<Node>(nodes));
    thresholds.resize(weighted ? arcs : 0);
    first.push_back(0);
    for (const Network& network : population.networks) {
      add(network.reversed().lists());
    }
  }

  [[nodiscard]] Node spare_arc() const { return first[first.size() - 1]; }

 private:
  void add(const ArcLists& incoming) {
    const Index offset = spare_arc();
    AliasBuilder builder;
    SignedVector<double> weights;
    for (Index node = 0; node < nodes; ++node) {
      const Index begin = incoming.first(node);
      const auto source = [&](Index i) { return static_cast<Node>(incoming.far_end(begin + i)); };
      weights.resize(incoming.first(node + 1) - begin);
      double sum = 0;
      for (Index i = 0; i < weights.size(); ++i) {
        sum += weights[i] = incoming.weight(begin + i);
        if (!weighted) {
          sources[offset + begin + i] = source(i);
        }
      }
      strength.push_back(sum);
      first.push_back(static_cast<Node>(offset + begin + weights.size()));
      if (weighted && sum > 0) {
        builder.build(weights, [&](Index slot, std::uint64_t threshold, Index alias) {
          const Index arc = offset + begin + slot;
          thresholds[arc] = threshold;
          sources[2 * arc] = source(slot);
          sources[2 * arc + 1] = source(alias);
        });
      }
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
  void build(const SimulatedPopulation& population, const Incoming<D>& arcs,
             const SignedVector<double>& rates) {
    using Node = std::uint32_t;
    slots_.resize(rates.size());
    weights_.resize(rates.size());
    Slot* slots = slots_.data();
    double* weights = weights_.data();
    Index count = 0;
    const auto list = [&](Index r, const auto& choice_of, const auto& strength_of) {
      const double* rate = rates.data() + r * arcs.nodes;
      // Those of rate zero are written over.
      for (Node node = 0, nodes = static_cast<Node>(arcs.nodes); node < nodes; ++node) {
        slots[count].threshold = static_cast<std::uint64_t>(r);
        slots[count].choice[0] = choice_of(node);
        const double weight = weights[count] = rate[node] * strength_of(node);
        count += weight > 0 ? 1 : 0;
      }
    };
    for (Index r = 0; r < population.rules(); ++r) {
      if (const Index layer = population.rule(r).layer; layer < 0) {
        list(
            r, [spare = arcs.spare_arc()](Node node) { return Choice{node, spare, 1}; },
            [](Node /*node*/) { return 1; });
      } else {
        list(
            r,
            [first = arcs.first.data() + layer * arcs.nodes](Node node) {
              return Choice{node, first[node], first[node + 1] - first[node]};
            },
            [strength = arcs.strength.data() + layer * arcs.nodes](Node node) {
              return strength[node];
            });
      }
    }
    used_ = count;
    builder_.build(std::span(weights, static_cast<std::size_t>(count)),
                   [slots](Index slot, std::uint64_t threshold, Index alias) {
                     slots[slot].threshold |=
                         (threshold & ~rule_bits) | (slots[alias].threshold & 0xffU) << 8U;
                     slots[slot].choice[1] = slots[alias].choice[0];
                   });
  }

  /// An attempt for each random word, and its rule unless `rules` is null. Drawing does not look at
  /// the state, so on a large graph its cache misses overlap.
  void draw(const Incoming<D>& arcs, const std::uint64_t* words, Index count, Attempt* attempts,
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
  /// A node, and the range of its arcs.
  struct Choice {
    std::uint32_t node;
    std::uint32_t first;
    std::uint32_t count;
  };
  struct alignas(32) Slot {
    /// Its lowest two bytes hold the rules of the two choices.
    std::uint64_t threshold;
    std::array<Choice, 2> choice;
  };
  static constexpr std::uint64_t rule_bits = 0xffff;
  /// A megabyte, which a core's own cache holds.
  static constexpr Index cached_slots = 32768;

  template <bool weighted, bool with_rules>
  void choose(const Incoming<D>& arcs, const std::uint64_t* words, Index count, Attempt* attempts,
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
