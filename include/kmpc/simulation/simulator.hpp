#pragma once

#include <concepts>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/outputs.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

/// What happened during one period of a spreading process.
struct Transitions {
  /// Changes into the infected compartments, and out of them.
  Index infections = 0;
  Index recoveries = 0;
};

/// A plant. `advance(state, input, random)` moves `state` on by one period, in place.
///
/// It may return Transitions, which the closed loop then adds up. It may use scratch memory of its
/// own, since each thread works on a copy, but the result must depend on the arguments alone.
template <class S>
concept Simulator =
    std::copy_constructible<S> && requires(S& simulator, VectorRef state, const VectorView& input,
                                           RandomStream& random, MatrixRef ends) {
      { simulator.state_size() } -> std::convertible_to<Index>;
      { simulator.input_size() } -> std::convertible_to<Index>;
      simulator.advance(state, input, random);
      KMPC_WRITES_TO_VIEW(simulator.advance, (), state, (input, random));
      KMPC_WRITES_TO_VIEW(simulator.sample, (input, input, random), ends, ());
    };

/// Fills each column of `ends` with the end of an independent run from `state`.
/// Uses the simulator's own `sample` with the same arguments, if it has one.
template <Simulator S>
void sample_end_states(S& simulator, const VectorView& state, const VectorView& input,
                       RandomStream& random, MatrixRef ends) {
  detail::require_size("state", state.size(), simulator.state_size());
  detail::require_size("input", input.size(), simulator.input_size());
  detail::require_shape("ends", ends, state.size(), ends.cols());
  if constexpr (requires { simulator.sample(state, input, random, ends); }) {
    simulator.sample(state, input, random, ends);
  } else {
    for (Index run = 0; run < ends.cols(); ++run) {
      VectorRef end = ends.col(run);
      end = state;
      simulator.advance(end, input, random);
    }
  }
}

}  // namespace kmpc
