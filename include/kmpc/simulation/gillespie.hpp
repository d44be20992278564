#pragma once

#include <utility>
#include <vector>

#include "kmpc/network/boost_graph.hpp"
#include "kmpc/process/layers.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/simulation/detail/engine.hpp"
#include "kmpc/simulation/gillespie_options.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc {

/// The exact Markov process of any Process, on a network or on layers. A state has a 0 or 1 for
/// each node and each compartment but the first (see process/states.hpp). Copies share the graphs,
/// and have their own scratch memory.
///
/// Use it as `Gillespie`: it is a template only so that it is compiled where it is used.
template <class D = void>
class BasicGillespie {
 public:
  BasicGillespie(const Process& process, const std::vector<Layer>& layers,
                 const GillespieOptions& options = {})
      : engine_(detail::SimulatedPopulation(on_layers(process, layers)), options.method) {}

  BasicGillespie(const Process& process, const Network& network,
                 const GillespieOptions& options = {})
      : BasicGillespie(process, std::vector<Layer>{{"", network}}, options) {}

  template <BoostGraph Graph>
  BasicGillespie(const Process& process, const Graph& graph, const GillespieOptions& options = {})
      : BasicGillespie(process, to_network(graph), options) {}

  /// `networks` has one for each of law.process().layers().
  BasicGillespie(RateLaw law, std::vector<Network> networks, const GillespieOptions& options = {})
      : engine_({std::move(law), std::move(networks)}, options.method) {}

  [[nodiscard]] const RateLaw& law() const { return engine_.population().law; }
  [[nodiscard]] Index nodes() const { return engine_.population().nodes; }
  [[nodiscard]] Index state_size() const { return process().state_size(nodes()); }
  [[nodiscard]] Index input_size() const { return law().input_size(); }
  /// The process as it is on these layers (see on_layers).
  [[nodiscard]] const Process& process() const { return engine_.population().process(); }
  /// The network of each of process().layers().
  [[nodiscard]] const std::vector<Network>& networks() const {
    return engine_.population().networks;
  }

  /// Moves `state` on by one period.
  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random) {
    return advance(state, input, random, process().period());
  }

  /// The same, and appends each event to `events`, in the order of time.
  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random,
                      std::vector<Event>& events) {
    return engine_.advance(state, input, random, process().period(), Timing::continuous, &events);
  }

  /// Moves `state` on by any length of time. Under Timing::stepwise, that is one step.
  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random,
                      double duration, Timing timing = Timing::continuous) {
    return engine_.advance(state, input, random, duration, timing, nullptr);
  }

  /// Fills each column of `ends` with the end of an independent run. The runs share their set-up.
  void sample(const VectorView& state, const VectorView& input, RandomStream& random,
              MatrixRef ends) {
    engine_.sample(state, input, random, ends);
  }

 private:
  detail::Engine<D> engine_;
};

using Gillespie = BasicGillespie<>;

}  // namespace kmpc
