#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "kmpc/process/process.hpp"
#include "kmpc/simulation/samplers.hpp"

namespace kmpc {

namespace detail {

/// A type of its own, so that the closed loop knows to put the outbreak in the right compartment.
struct DefaultOutbreak {
  void operator()(RandomStream& random, VectorRef nodes) const { outbreak_of(0.9)(random, nodes); }
};

}  // namespace detail

struct ClosedLoopOptions {
  /// The length of a run. Default: 10.
  Index periods = 10;
  /// The number of independent runs. Default: 200.
  Index runs = 200;
  /// Default: 90% of the nodes are infectious, and the others in the first compartment.
  Sampler start = detail::DefaultOutbreak{};
  /// Policies that share a seed meet the same start states. Default: 1.
  std::uint64_t seed = 1;
  /// The cost of a period, from its input and the state at its end. Default: none.
  std::function<double(const Vector& state, const Vector& input)> cost{};
  /// The compartments behind the state. Default: the simulator's `process()`. Without one, each
  /// entry of the state is a node's infection.
  std::optional<Process> process{};
};

/// In `prevalence`, `effort`, `cost`, `shares` and `estimation_error`, a row is a time and a column
/// is a run.
struct ClosedLoopResult {
  /// The share of infected nodes, at the start and after each period. Without a Process, the mean
  /// entry of the state.
  Matrix prevalence{};
  /// The sum of the input in each period.
  Matrix effort{};
  /// Zero without a cost function.
  Matrix cost{};
  /// Each run's infections. If the Simulator returns no Transitions, the rises of the nodes'
  /// infection over each period, which miss an infection that ends within its period.
  Vector infections{};
  /// Means over the runs, with a column for each time.
  Matrix mean_states{};
  Matrix mean_inputs{};
  /// The share of runs that end with no node infected.
  double extinct_share = 0;
  /// The number of steps at which the policy reported that it found no feasible input.
  Index infeasible_steps = 0;
  /// Each run's infected nodes, summed over the ends of its periods.
  Vector infected_periods{};
  /// For each compartment, the share of the nodes in it, at the times of `prevalence`.
  std::vector<Matrix> shares{};
  /// The root mean square gap between the state and what the policy was given, at each decision.
  /// Zero without an observer.
  Matrix estimation_error{};
};

}  // namespace kmpc
