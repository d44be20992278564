#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc {
namespace detail {

/// One draw of a Posterior, in the terms of Gillespie.
template <class D = void>
struct DrawnProcess {
  BasicGillespie<D> simulator;
  /// Node i gets the input (u - offset) scales[i], between 0 and limits[i].
  double offset = 0;
  std::vector<double> scales{};
  Vector limits{};
};

/// A layer as one draw has it.
template <class = void>
Network drawn_network(const Posterior& posterior, std::size_t layer, std::size_t draw) {
  std::vector<Edge> edges;
  for (const LikelyArc& arc : posterior.layers[layer]) {
    if (((arc.draws >> draw) & 1U) != 0) {
      edges.push_back({arc.from, arc.to, arc.weight});
    }
  }
  return {posterior.nodes, edges, {.directed = true}};
}

/// A Process takes no negative input, and adds an input's effect where a Posterior multiplies it by
/// the node's factor. So the input is shifted and scaled, which is exact if it moves one change.
template <class D = void>
DrawnProcess<D> drawn_process(const Posterior& posterior, const std::vector<Layer>& layers,
                              std::size_t draw) {
  const Process& mean = posterior.process;
  const double offset = std::min(posterior.input_lower, 0.0);
  std::vector<double> scales(static_cast<std::size_t>(posterior.nodes), 1.0);
  std::vector<Transition> transitions;
  for (std::size_t r = 0; Transition transition : mean.transitions()) {
    const LearnedRate& learned = posterior.rates[r++];
    const auto pick = [draw](const std::vector<double>& draws, const Estimate& estimate) {
      return draws.empty() ? estimate.mean : draws[draw];
    };
    const auto add = [&](double rate, double input) {
      const double passive = std::max(0.0, rate + input * offset);
      Vector rates(std::ssize(learned.node_factors));
      for (Index node = 0; const double factor : learned.node_factors) {
        rates[node++] = factor * passive;
      }
      transition.rate = rates.size() > 0 ? PerEntry(rates) : PerEntry(passive);
      transition.input = input;
      transitions.push_back(transition);
    };
    const double rate = pick(learned.rate_draws, learned.rate);
    const double input = pick(learned.input_draws, learned.input);
    add(rate, input);
    if (const double outside = pick(learned.outside_draws, learned.outside); outside > 0) {
      transition.by = transition.layer = {};
      add(outside, rate > 0 ? outside * input / rate : 0);
    }
    scales = input != 0 && !learned.node_factors.empty() ? learned.node_factors : scales;
  }
  ProcessOptions options{.period = mean.period()};
  for (Index c = 0; const std::string& compartment : mean.compartments()) {
    if (mean.is_infected(c++)) {
      options.infected.push_back(compartment);
    }
  }
  const Process process(mean.compartments(), std::move(transitions), std::move(options));
  return {{process, layers}, offset, std::move(scales), process.input_limits(posterior.nodes)};
}

/// A period in which each node makes at most one change, by the rates at its start.
template <class D = void>
Transitions step_together(const BasicGillespie<D>& simulator, double* state, const Vector& input,
                          RandomStream& random) {
  const Process& process = simulator.process();
  const Index nodes = simulator.nodes();
  std::vector<Index> start(static_cast<std::size_t>(nodes));
  Index* codes = start.data();
  for (Index entry = 0; entry < simulator.state_size(); ++entry) {
    require(state[entry] == 0 || (state[entry] == 1 && codes[entry % nodes] == 0), "state[", entry,
            "] is ", state[entry], ", but each node must be in one compartment");
    codes[entry % nodes] += state[entry] == 1 ? entry / nodes + 1 : 0;
  }
  Matrix rates = process.rates(nodes);
  std::vector<double> exposures;
  for (Index r = 0; const Rule& rule : process.rules()) {
    exposures.assign(start.size(), rule.induced() ? 0 : 1);
    if (rule.induced()) {
      simulator.networks().begin()[rule.layer].for_each_arc(
          [&](Index from, Index to, double weight) {
            exposures.begin()[to] += codes[from] == rule.by ? weight : 0;
          });
    }
    for (Index node = 0; node < nodes; ++node) {
      const double rate = rates(node, r) + (rule.input != 0 ? rule.input * input[node] : 0);
      rates(node, r) = codes[node] == rule.from ? rate * exposures.begin()[node] : 0;
    }
    ++r;
  }
  Transitions counts;
  for (Index node = 0; node < nodes; ++node) {
    double first = process.period();
    Index to = codes[node];
    for (Index r = 0; const Rule& rule : process.rules()) {
      const double rate = rates(node, r++);
      if (const double time = rate > 0 ? random.exponential() / rate : infinity; time < first) {
        first = time;
        to = rule.to;
      }
    }
    for (Index c = 1; c < process.size(); ++c) {
      state[(c - 1) * nodes + node] = static_cast<int>(c == to);
    }
    counts.infections +=
        static_cast<int>(process.is_infected(to) && !process.is_infected(codes[node]));
    counts.recoveries +=
        static_cast<int>(!process.is_infected(to) && process.is_infected(codes[node]));
  }
  return counts;
}

}  // namespace detail

/// The Simulator of a Posterior. Each period follows one of its draws, chosen at random, so that
/// the mean of many periods is the mean over what is plausible. For a history under one graph and
/// one set of rates, `hold` a draw. An input beyond that which stops a change is taken to stop it.
template <class D = void>
class BasicLearnedProcess {
 public:
  explicit BasicLearnedProcess(Posterior posterior) : drawn_(Posterior::draws) {
    const Process& process = posterior.process;
    detail::require_size("posterior.rates", std::ssize(posterior.rates),
                         std::ssize(process.rules()));
    detail::require_size("posterior.layers", std::ssize(posterior.layers),
                         std::ssize(process.layers()));
    detail::require_size("posterior.input_of", std::ssize(posterior.input_of),
                         posterior.inputs > 0 ? posterior.nodes : 0);
    auto shared = std::make_shared<Shared>();
    std::vector<Layer> layers;
    for (std::size_t draw = 0; draw < drawn_.size(); ++draw) {
      for (std::size_t layer = 0; layer < posterior.layers.size(); ++layer) {
        const std::vector<LikelyArc>& arcs = posterior.layers[layer];
        const auto is_doubtful = [](const LikelyArc& arc) {
          return arc.draws != LikelyArc{}.draws;
        };
        if (draw == 0) {
          layers.push_back(
              {process.layers()[layer], detail::drawn_network(posterior, layer, draw)});
        } else if (std::any_of(arcs.begin(), arcs.end(), is_doubtful)) {
          layers[layer].network = detail::drawn_network(posterior, layer, draw);
        }
      }
      shared->draws.push_back(detail::drawn_process<D>(posterior, layers, draw));
    }
    shared->posterior = std::move(posterior);
    shared_ = std::move(shared);
  }

  [[nodiscard]] const Posterior& posterior() const { return shared_->posterior; }
  [[nodiscard]] const Process& process() const { return posterior().process; }
  [[nodiscard]] Index state_size() const { return process().state_size(posterior().nodes); }
  [[nodiscard]] Index input_size() const { return posterior().inputs; }

  /// Follows this one of the Posterior::draws from now on; without one, any of them again.
  void hold(std::optional<Index> draw) {
    detail::require(!draw || (*draw >= 0 && *draw < Posterior::draws), detail::field("draw"),
                    " is ", draw.value_or(0), ", but must be from 0 to ", Posterior::draws - 1);
    held_ = draw;
  }

  Transitions advance(VectorRef state, const VectorView& input, RandomStream& random) {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("input", input.size(), input_size());
    const auto draw = static_cast<std::size_t>(held_ ? *held_ : random.below(Posterior::draws));
    const detail::DrawnProcess<D>& drawn = shared_->draws[draw];
    own_input_.resize(drawn.limits.size());
    for (Index node = 0; node < own_input_.size(); ++node) {
      const double value = input_size() > 0 ? input[posterior().input_of.begin()[node]] : 0;
      detail::require(std::isfinite(value), "an input is ", value, ", but must be finite");
      own_input_[node] =
          std::clamp((value - drawn.offset) * drawn.scales.begin()[node], 0.0, drawn.limits[node]);
    }
    if (posterior().timing == Timing::stepwise) {
      return detail::step_together(drawn.simulator, state.data(), own_input_, random);
    }
    if (!drawn_[draw]) {
      drawn_[draw] = drawn.simulator;
    }
    return drawn_[draw]->advance(state, own_input_, random);
  }

 private:
  struct Shared {
    Posterior posterior{};
    std::vector<detail::DrawnProcess<D>> draws{};
  };

  std::shared_ptr<const Shared> shared_;
  /// Copies of the simulators that have been used, for their scratch memory.
  std::vector<std::optional<BasicGillespie<D>>> drawn_;
  std::optional<Index> held_;
  Vector own_input_;
};

using LearnedProcess = BasicLearnedProcess<>;

}  // namespace kmpc
