#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/process/layers.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/simulation/sis_options.hpp"

namespace kmpc {

/// The first-order mean field of a process: each node's chances move as if its neighbours were
/// independent of it. It is a network model that is told the graph and the rates, so it predicts,
/// plans and is saved as a learned one is, and is a baseline for those.
template <class D = void>
NetworkKoopman<> mean_field_model(const Process& process, const std::vector<Layer>& layers) {
  const LayeredProcess placed = on_layers(process, layers);
  std::vector<InfluenceMatrix> weights;
  weights.reserve(placed.networks.size());
  for (const detail::Late<Network, D>& network : placed.networks) {
    weights.push_back(network.influence());
  }
  if (weights.empty()) {
    weights.emplace_back(placed.nodes, placed.nodes);
  }
  NetworkSystem system = mean_field_system(placed.process, std::move(weights));
  // A baseline should err by its closure alone, and this cuts the error of the steps to 1e-4.
  constexpr Index refinement = 4;
  system.steps = std::min<Index>(refinement * system.steps, detail::most_network_steps);
  return NetworkKoopman<>(std::move(system));
}
KMPC_PRECOMPILED(NetworkKoopman<> mean_field_model(const Process&, const std::vector<Layer>&));

template <class D = void>
NetworkKoopman<> mean_field_model(const Process& process, const Network& network) {
  return mean_field_model<D>(process, {Layer{"", network}});
}

/// The mean field of SIS, dp/dt = beta (1 - p) Wp - delta p, as a Model that refuses the states and
/// inputs which have no meaning for the process.
template <class D = void>
class BasicMeanFieldSIS {
 public:
  explicit BasicMeanFieldSIS(const Network& network, const SISOptions& options = {})
      : law_(to_process(options, network.nodes()), network.nodes()),
        model_(mean_field_model<D>(law_.process(), network)) {}

  [[nodiscard]] Index state_size() const { return model_.state_size(); }
  [[nodiscard]] Index input_size() const { return state_size(); }
  [[nodiscard]] Index lifted_size() const { return state_size(); }

  void lift(const VectorView& state, VectorRef lifted) const {
    model_.lift(state, lifted);
    for (Index i = 0; i < state.size(); ++i) {
      detail::require(state[i] >= 0 && state[i] <= 1, "state[", i, "] is ", state[i],
                      ", but must be a probability");
    }
  }

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    law_.check(input);
    model_.advance(lifted, input, lifted_next, state_next);
  }

 private:
  RateLaw law_;
  detail::Late<NetworkKoopman<>, D> model_;
};

using MeanFieldSIS = BasicMeanFieldSIS<>;

}  // namespace kmpc
