#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/process/layers.hpp"
#include "kmpc/process/rate_law.hpp"
#include "kmpc/simulation/gillespie_options.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc::detail {

/// A node's compartment.
using Code = std::uint8_t;
/// The code of no compartment.
inline constexpr Code nowhere = Process::most_compartments;

/// What all copies of a simulator share.
struct SimulatedPopulation {
  RateLaw law;
  std::vector<Network> networks;
  Index nodes;
  /// For each rule, what one change adds to the counts.
  SignedVector<Transitions> counts{};

  template <class = void>
  explicit SimulatedPopulation(LayeredProcess placed)
      : SimulatedPopulation({std::move(placed.process), placed.nodes}, std::move(placed.networks)) {
  }

  template <class = void>
  SimulatedPopulation(RateLaw rates, std::vector<Network> layers)
      : law(std::move(rates)), networks(std::move(layers)), nodes(law.nodes()) {
    require_size("networks", std::ssize(networks), std::ssize(process().layers()));
    for (const Network& each : networks) {
      require(each.nodes() == nodes, "a network has ", each.nodes(),
              " nodes, but the rate law has ", nodes);
    }
    for (const Rule& each : process().rules()) {
      const bool recovers = process().is_infected(each.from) && !process().is_infected(each.to);
      counts.push_back({each.infects ? 1 : 0, recovers ? 1 : 0});
    }
  }

  [[nodiscard]] const Process& process() const { return law.process(); }
  [[nodiscard]] Index rules() const { return std::ssize(process().rules()); }
  [[nodiscard]] const Rule& rule(Index r) const {
    return process().rules()[static_cast<std::size_t>(r)];
  }
  [[nodiscard]] const Network& network(Index layer) const {
    return networks[static_cast<std::size_t>(layer)];
  }
};

/// One run in progress. The process is Markov, so any method may take it up where another stopped.
struct Run {
  /// Each node's compartment. Spare entries follow: one that holds `nowhere`, and one for each
  /// rule, whose codes go on from those of the compartments.
  SignedVector<Code> at{};
  double time = 0;
  Transitions transitions{};
  std::vector<Event>* events = nullptr;

  template <class = void>
  void change(const SimulatedPopulation& population, Index node, Index r) {
    at[node] = static_cast<Code>(population.rule(r).to);
    transitions.infections += population.counts[r].infections;
    transitions.recoveries += population.counts[r].recoveries;
    if (events != nullptr) {
      events->push_back({.time = time, .node = node, .rule = r});
    }
  }
};

}  // namespace kmpc::detail
