#pragma once

#include <vector>

#include "kmpc/network/boost_graph.hpp"
#include "kmpc/network/network.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/simulation/sis_options.hpp"

namespace kmpc {

struct SISEvent {
  /// Measured from the start of the period.
  double time = 0;
  Index node = 0;
  /// True for an infection, false for a recovery.
  bool infection = false;
};

/// Gillespie for SIS. A state holds 1 for an infected node and 0 for a susceptible one. Node i is
/// infected at rate beta_i times the summed weight of its infected neighbours, and recovers at rate
/// delta_i.
template <class D = void>
class BasicGillespieSIS : public BasicGillespie<D> {
 public:
  explicit BasicGillespieSIS(const Network& network, const SISOptions& options = {})
      : BasicGillespie<D>(to_process(options, network.nodes()), network, {options.method}) {}

  template <BoostGraph Graph>
  explicit BasicGillespieSIS(const Graph& graph, const SISOptions& options = {})
      : BasicGillespieSIS(to_network(graph), options) {}

  [[nodiscard]] const Network& network() const { return this->networks().front(); }

  using BasicGillespie<D>::advance;

  /// Moves `state` on by one period, and appends each event to `events`, in the order of time.
  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random,
                      std::vector<SISEvent>& events) {
    std::vector<Event> changes;
    const Transitions seen = advance(state, input, random, changes);
    for (const Event& change : changes) {
      events.push_back({.time = change.time, .node = change.node, .infection = change.rule == 0});
    }
    return seen;
  }
};

using GillespieSIS = BasicGillespieSIS<>;

}  // namespace kmpc
