#pragma once

#include <functional>
#include <utility>

#include "kmpc/simulation/samplers.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc::detail {

/// A Simulator behind one function, so that the loops around it are compiled once. A copy has a
/// simulator of its own.
struct AnySimulator {
  Index state_size;
  Index input_size;
  /// Fills each column of the matrix with the end of a run of so many periods, with the input held.
  std::function<void(const VectorView&, const VectorView&, RandomStream&, MatrixRef, Index)> sample;
};

template <Simulator S>
AnySimulator erase_simulator(S simulator) {
  const auto state_size = static_cast<Index>(simulator.state_size());
  const auto input_size = static_cast<Index>(simulator.input_size());
  return {
      state_size, input_size,
      [own = std::move(simulator)](const VectorView& state, const VectorView& input,
                                   RandomStream& random, MatrixRef ends, Index periods) mutable {
        sample_end_states(own, state, input, random, ends);
        for (Index run = 0; periods > 1 && run < ends.cols(); ++run) {
          for (Index period = 1; period < periods; ++period) {
            own.advance(VectorRef(ends.col(run)), input, random);
          }
        }
      }};
}

/// The options, with the default sampler of states made to suit the simulator's process.
template <class Options, class S>
Options suited_to(Options options, const S& simulator) {
  if constexpr (requires { Process{simulator.process()}; }) {
    if (options.states.template target<RandomOutbreak>() != nullptr) {
      options.states = random_compartments(simulator.process());
    }
  }
  return options;
}

}  // namespace kmpc::detail
