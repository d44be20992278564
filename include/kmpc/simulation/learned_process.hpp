#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/process/input_map.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc {
namespace detail {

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

/// The rates as one draw has them.
template <class = void>
RateLaw drawn_law(const Posterior& posterior, std::size_t draw) {
  const auto pick = [draw](const std::vector<double>& draws, const Estimate& estimate) {
    require(draws.empty() || draw < draws.size(), "a rate has ", draws.size(),
            " draws, but must have none or ", Posterior::draws);
    return draws.empty() ? estimate.mean : draws[draw];
  };
  std::vector<RuleRate> rates;
  rates.reserve(posterior.rates.size());
  for (const LearnedRate& learned : posterior.rates) {
    rates.push_back({pick(learned.rate_draws, learned.rate),
                     pick(learned.input_draws, learned.input),
                     pick(learned.outside_draws, learned.outside), learned.node_factors});
  }
  return {posterior.process, posterior.nodes, rates};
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
    auto shared = std::make_shared<Shared>();
    shared->input_map = {posterior.nodes, posterior.inputs, posterior.input_of,
                         "posterior.input_of"};
    std::vector<Network> networks;
    for (std::size_t draw = 0; draw < drawn_.size(); ++draw) {
      for (std::size_t layer = 0; layer < posterior.layers.size(); ++layer) {
        const std::vector<LikelyArc>& arcs = posterior.layers[layer];
        const auto is_doubtful = [](const LikelyArc& arc) {
          return arc.draws != LikelyArc{}.draws;
        };
        if (draw == 0) {
          networks.push_back(detail::drawn_network(posterior, layer, draw));
        } else if (std::any_of(arcs.begin(), arcs.end(), is_doubtful)) {
          networks[layer] = detail::drawn_network(posterior, layer, draw);
        }
      }
      shared->draws.emplace_back(detail::drawn_law(posterior, draw), networks);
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
    detail::require_finite("input", input);
    own_input_.resize(posterior().nodes);
    // The data say nothing of an input that is below both them and 0.
    const double least = std::min(posterior().input_lower, 0.0);
    for (Index node = 0; node < own_input_.size(); ++node) {
      own_input_[node] = std::max(shared_->input_map.value(input.data(), node), least);
    }
    const auto draw = static_cast<std::size_t>(held_ ? *held_ : random.below(Posterior::draws));
    if (!drawn_[draw]) {
      drawn_[draw] = shared_->draws[draw];
    }
    return drawn_[draw]->advance(state, own_input_, random, process().period(), posterior().timing);
  }

 private:
  struct Shared {
    Posterior posterior{};
    InputMap input_map{};
    std::vector<BasicGillespie<D>> draws{};
  };

  std::shared_ptr<const Shared> shared_;
  /// Copies of the simulators that have been used, for their scratch memory.
  std::vector<std::optional<BasicGillespie<D>>> drawn_;
  std::optional<Index> held_;
  Vector own_input_;
};

using LearnedProcess = BasicLearnedProcess<>;

}  // namespace kmpc
