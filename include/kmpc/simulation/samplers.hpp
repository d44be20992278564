#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/outputs.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc {

/// Fills a vector with a random state or input. It is called from several threads at once.
struct Sampler : std::function<void(RandomStream&, VectorRef)> {
  Sampler() = default;

  template <class Draw>
    requires(!std::derived_from<Draw, Sampler> && std::constructible_from<function, Draw>)
  Sampler(Draw draw) : function(std::move(draw)) {
    static_assert(
        requires(RandomStream& random, VectorRef values) {
          KMPC_WRITES_TO_VIEW(draw, (random), values, ());
        }, "an output taken by value is a copy, which the caller never sees; take a VectorRef");
  }
};

namespace detail {

/// A type of its own, so that the default of an option can be told and suited to a process.
struct RandomOutbreak {
  void operator()(RandomStream& random, VectorRef state) const {
    const double prevalence = random.uniform();
    for (double& infected : state) {
      infected = static_cast<double>(static_cast<int>(random.uniform() < prevalence));
    }
  }
};

}  // namespace detail

/// Draws a prevalence uniformly from [0, 1], and infects each node with that probability. In the
/// options for a simulator with a `process()`, it stands for random_compartments.
inline Sampler random_outbreak() { return detail::RandomOutbreak{}; }

/// Infects this share of the nodes, rounded to a whole number, chosen uniformly.
inline Sampler outbreak_of(double prevalence) {
  detail::require_fraction("prevalence", prevalence);
  return [prevalence](RandomStream& random, VectorRef state) {
    Index left = std::llround(prevalence * static_cast<double>(state.size()));
    for (Index node = 0; node < state.size(); ++node) {
      const bool infected = random.below(state.size() - node) < left;
      state[node] = infected ? 1 : 0;
      left -= infected ? 1 : 0;
    }
  };
}

/// Draws the shares of the compartments uniformly (from a flat Dirichlet distribution), and then
/// each node's compartment with those chances. With two compartments it is random_outbreak().
template <class = void>
Sampler random_compartments(const Process& process) {
  if (process.size() == 2) {
    return random_outbreak();
  }
  return [process](RandomStream& random, VectorRef state) {
    const Index nodes = node_count(process, state.size());
    std::vector<double> edges(static_cast<std::size_t>(process.size()));
    double total = 0;
    for (double& edge : edges) {
      edge = total += random.exponential();
    }
    for (Index node = 0; node < nodes; ++node) {
      const double point = random.uniform() * total;
      Index at = 0;
      for (const double edge : edges) {
        at += point >= edge ? 1 : 0;
      }
      for (Index c = 1; c < process.size(); ++c) {
        state[(c - 1) * nodes + node] = static_cast<double>(static_cast<int>(at == c));
      }
    }
  };
}
KMPC_PRECOMPILED(Sampler random_compartments(const Process&));

/// Makes this share of the nodes infectious, as outbreak_of(share) does, and leaves the rest in the
/// first compartment. If several compartments are infectious, they take the nodes in turn.
template <class = void>
Sampler outbreak_of(const Process& process, double prevalence) {
  return [process, seeds = process.infectious(), choose = outbreak_of(prevalence)](
             RandomStream& random, VectorRef state) {
    const Index nodes = node_count(process, state.size());
    Vector chosen(nodes);
    choose(random, chosen);
    std::fill_n(state.data(), state.size(), 0.0);
    std::size_t turn = 0;
    for (Index node = 0; node < nodes; ++node) {
      if (chosen[node] != 0) {
        state[(seeds[turn++ % seeds.size()] - 1) * nodes + node] = 1;
      }
    }
  };
}

/// Draws each entry uniformly between its limits. Equal limits give a constant.
inline Sampler uniform_between(PerEntry lower, PerEntry upper) {
  return
      [lower = std::move(lower), upper = std::move(upper)](RandomStream& random, VectorRef values) {
        const Vector low = lower.expand(values.size(), "lower");
        const Vector high = upper.expand(values.size(), "upper");
        for (Index i = 0; i < values.size(); ++i) {
          detail::require(low[i] <= high[i] && std::isfinite(high[i] - low[i]),
                          "the range of entry ", i, " is ", low[i], " to ", high[i],
                          ", but must be finite with lower <= upper");
          values[i] = random.uniform(low[i], high[i]);
        }
      };
}

}  // namespace kmpc
