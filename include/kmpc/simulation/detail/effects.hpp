#pragma once

#include <cstdint>

#include "kmpc/simulation/detail/run.hpp"

// What attempts do to the state. No loop here has a branch: an attempt that the state does not
// allow writes back what it read.
namespace kmpc::detail {

/// A rule fires on a node, through the arc from a source. The source of a spontaneous rule is a
/// spare entry of the state.
template <class Number>
struct Firing {
  Number node;
  Number source;
};

/// Calls `fire(node, source)` for `firing_at(i)`, for each i in turn.
template <class FiringAt, class Fire>
[[gnu::always_inline]] inline void fire_all(Index count, const FiringAt firing_at,
                                            const Fire& fire) {
  const auto read = [&](Index i) {
    return Firing<std::size_t>{firing_at(i)->node, firing_at(i)->source};
  };
  // Four attempts are read before any state is written, since a read may wait for earlier writes.
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    const auto first = read(i);
    const auto second = read(i + 1);
    const auto third = read(i + 2);
    const auto fourth = read(i + 3);
    fire(first.node, first.source);
    fire(second.node, second.source);
    fire(third.node, third.source);
    fire(fourth.node, fourth.source);
  }
  for (; i < count; ++i) {
    fire(read(i).node, read(i).source);
  }
}

/// For infection and recovery alone. A spare entry holds more than 1, so one formula serves both.
/// Returns the number of changes, if `counting`.
template <bool counting, class FiringAt>
Index fire_binary(Index count, Code* infected, const FiringAt firing_at) {
  unsigned changes = 0;
  fire_all(count, firing_at, [&](std::size_t node, std::size_t source) {
    const Code before = infected[node];
    const bool after = static_cast<Code>(before | infected[source]) == 1;
    infected[node] = static_cast<Code>(after);
    if constexpr (counting) {
      changes += before ^ static_cast<unsigned>(after);
    }
  });
  return changes;
}

/// The rules of any process as tables.
template <class = void>
class Effects {
 public:
  explicit Effects(const SimulatedPopulation& population) {
    const Index size = population.process().size();
    const Rule* induced = nullptr;
    bool has_one_induced = true;
    for (Index r = 0; r < population.rules(); ++r) {
      const Rule& rule = population.rule(r);
      needs_.push_back(
          static_cast<std::uint64_t>(rule.from + 256 * (rule.induced() ? rule.by : nowhere)));
      gains_.push_back(static_cast<std::uint64_t>(rule.from ^ rule.to) |
                       packed(population.counts[r]));
      if (rule.induced()) {
        induced = induced == nullptr ? &rule : induced;
        has_one_induced = has_one_induced && rule.from == induced->from && rule.to == induced->to &&
                          rule.by == induced->by;
      }
    }
    if (!has_one_induced || size > row || size + population.rules() > nowhere) {
      return;
    }
    for (Index entry = 0; entry < (size + population.rules()) * row; ++entry) {
      outcomes_.push_back(static_cast<std::uint64_t>(entry % row));
    }
    for (Index r = 0; r < population.rules(); ++r) {
      const Rule& rule = population.rule(r);
      outcomes_[(rule.induced() ? rule.by : size + r) * row + rule.from] =
          static_cast<std::uint64_t>(rule.to) | packed(population.counts[r]);
    }
  }

  /// Whether the codes of a node and a source tell the outcome, so that the rule need not be known.
  /// They do with few compartments and one induced change, if each spontaneous rule has the spare
  /// entry of its own for a source.
  [[nodiscard]] bool follow_from_codes() const { return !outcomes_.empty(); }

  template <class FiringAt>
  void fire_by_codes(Index count, const FiringAt firing_at, Run& run) const {
    Code* at = run.at.data();
    const std::uint64_t* outcomes = outcomes_.data();
    std::uint64_t sum = 0;
    fire_all(count, firing_at, [&](std::size_t node, std::size_t source) {
      const std::uint64_t outcome = outcomes[std::size_t{row} * at[source] + at[node]];
      at[node] = static_cast<Code>(outcome);
      sum += outcome;
    });
    add_counts(sum, run);
  }

  void fire_by_rules(Index count, const Firing<std::uint32_t>* firings, const std::uint8_t* rules,
                     Run& run) const {
    Code* at = run.at.data();
    const std::uint64_t* needs = needs_.data();
    const std::uint64_t* gains = gains_.data();
    std::uint64_t sum = 0;
    for (Index i = 0; i < count; ++i) {
      const auto [node, source] = firings[i];
      const std::uint64_t before = at[node];
      const bool fires = before + std::uint64_t{256} * at[source] == needs[rules[i]];
      const std::uint64_t gain = gains[rules[i]] & (0 - static_cast<std::uint64_t>(fires));
      at[node] = static_cast<Code>(before ^ gain);
      sum += gain;
    }
    add_counts(sum, run);
  }

 private:
  /// The length of a row of outcomes_, by which an address scales for free.
  static constexpr Index row = 8;
  /// Above a code, a word has a field for each count. They hold the sums of 65,535 attempts.
  static constexpr unsigned infections_bit = 32;
  static constexpr unsigned recoveries_bit = 48;

  static std::uint64_t packed(const Transitions& counts) {
    return static_cast<std::uint64_t>(counts.infections) << infections_bit |
           static_cast<std::uint64_t>(counts.recoveries) << recoveries_bit;
  }

  static void add_counts(std::uint64_t sum, Run& run) {
    run.transitions.infections += static_cast<std::uint16_t>(sum >> infections_bit);
    run.transitions.recoveries += static_cast<std::uint16_t>(sum >> recoveries_bit);
  }

  /// For each rule, the node's code and above it the source's; and the bits that it flips.
  SignedVector<std::uint64_t> needs_;
  SignedVector<std::uint64_t> gains_;
  /// The node's new code, for each code of the source and of the node.
  SignedVector<std::uint64_t> outcomes_;
};

}  // namespace kmpc::detail
