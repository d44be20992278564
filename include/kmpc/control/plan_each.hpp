#pragma once

#include <concepts>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/core/parallel.hpp"

namespace kmpc {

/// A step from each column of `states`, on all threads. Each is taken by a copy of `mpc`, so none
/// depends on another. `previous_inputs` is empty, or has a column for each state.
template <Model M, QPSolver Solver>
std::vector<MPCStep> plan_each(const KoopmanMPC<M, Solver>& mpc, const MatrixView& states,
                               const MatrixView& previous_inputs = Matrix(),
                               const ProgressCallback& progress = {}) {
  static_assert(std::copy_constructible<Solver>,
                "plan_each copies the controller, so its QPSolver must be copyable.");
  if (previous_inputs.size() > 0) {
    detail::require_shape("previous_inputs", previous_inputs, mpc.model().input_size(),
                          states.cols());
  }
  std::vector<MPCStep> steps(static_cast<std::size_t>(states.cols()));
  const detail::Late<MatrixView, M>& starts = states;
  const detail::Late<MatrixView, M>& previous = previous_inputs;
  detail::parallel_for(
      states.cols(),
      [&](Index col) {
        KoopmanMPC<M, Solver> copy = mpc;
        if (previous.size() > 0) {
          copy.set_previous_input(previous.col(col));
        }
        steps[static_cast<std::size_t>(col)] = copy.step(starts.col(col));
      },
      progress, "planning");
  return steps;
}

}  // namespace kmpc
