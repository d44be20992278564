#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "kmpc/process/layers.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/simulation/detail/signed_vector.hpp"
#include "kmpc/simulation/gillespie_options.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc::detail {

/// A node's compartment.
using Code = std::uint8_t;
/// The code of no compartment.
inline constexpr Code nowhere = Process::most_compartments;

/// What all copies of a simulator share.
struct Population {
  ProcessRates rates;
  std::vector<Network> networks;
  Index nodes;

  explicit Population(LayeredProcess placed)
      : rates(std::move(placed.process), placed.nodes),
        networks(std::move(placed.networks)),
        nodes(placed.nodes) {}

  [[nodiscard]] const Process& process() const { return rates.process(); }
  [[nodiscard]] Index rules() const { return std::ssize(process().rules()); }
  [[nodiscard]] const Rule& rule(Index r) const {
    return process().rules()[static_cast<std::size_t>(r)];
  }
  [[nodiscard]] const Network& network(Index layer) const {
    return networks[static_cast<std::size_t>(layer)];
  }
  /// The count to which a rule adds.
  [[nodiscard]] Index Transitions::* count_of(const Rule& rule) const {
    if (rule.infects) {
      return &Transitions::infections;
    }
    return process().is_infected(rule.from) && !process().is_infected(rule.to)
               ? &Transitions::recoveries
               : &Transitions::others;
  }
};

/// One run in progress. The process is Markov, so any method may take it up where another stopped.
struct Run {
  /// Each node's compartment, and a spare entry at the end that holds `nowhere`.
  SignedVector<Code> at{};
  double time = 0;
  Transitions transitions{};
  std::vector<Event>* events = nullptr;

  void change(const Population& population, Index node, Index r) {
    const Rule& rule = population.rule(r);
    at[node] = static_cast<Code>(rule.to);
    ++(transitions.*population.count_of(rule));
    if (events != nullptr) {
      events->push_back({.time = time, .node = node, .rule = r});
    }
  }
};

/// The sum of `count` terms, in four chains, so that the additions overlap.
template <class Term>
double sum_of(Index count, const Term& term) {
  double a = 0;
  double b = 0;
  double c = 0;
  double d = 0;
  Index i = 0;
  for (; i + 4 <= count; i += 4) {
    a += term(i);
    b += term(i + 1);
    c += term(i + 2);
    d += term(i + 3);
  }
  for (; i < count; ++i) {
    a += term(i);
  }
  return (a + b) + (c + d);
}

}  // namespace kmpc::detail
