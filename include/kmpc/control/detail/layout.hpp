#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc::detail {

/// Where each signal lies in a trajectory: the one vector that costs and constraints read.
///
/// It holds the previous input, the plan u_0 to u_{H-1}, and the outputs of stages 0 to H. A
/// stage's output is its state, followed by its lifted state if the problem refers to that.
struct Layout {
  Index horizon = 0;
  Index inputs = 0;
  Index states = 0;
  Index lifted = 0;
  bool keeps_lifted = false;

  [[nodiscard]] Index outputs() const { return states + (keeps_lifted ? lifted : 0); }
  [[nodiscard]] Index plan_size() const { return horizon * inputs; }
  /// The outputs of stages 1 to H, which depend on the plan, are the last entries.
  [[nodiscard]] Index response_size() const { return horizon * outputs(); }
  [[nodiscard]] Index size() const { return state_at(horizon + 1); }

  [[nodiscard]] Index input_at(Index stage) const { return (stage + 1) * inputs; }
  [[nodiscard]] Index state_at(Index stage) const { return input_at(horizon) + stage * outputs(); }
  [[nodiscard]] Index lifted_at(Index stage) const { return state_at(stage) + states; }

  // The first entry of each part of a trajectory.
  [[nodiscard]] auto* input(auto& trajectory, Index stage) const {
    return trajectory.data() + input_at(stage);
  }
  [[nodiscard]] auto* state(auto& trajectory, Index stage) const {
    return trajectory.data() + state_at(stage);
  }
  [[nodiscard]] auto* lifted_state(auto& trajectory, Index stage) const {
    return trajectory.data() + lifted_at(stage);
  }
  [[nodiscard]] auto* plan(auto& trajectory) const { return trajectory.data() + inputs; }
  [[nodiscard]] auto* response(auto& trajectory) const { return trajectory.data() + state_at(1); }

  /// Numbers the inputs and then the outputs, alike at every stage.
  [[nodiscard]] Index signal_of(Index at) const {
    return at < state_at(0) ? at % inputs : inputs + (at - state_at(0)) % outputs();
  }

  /// The largest magnitude, at any stage, of the signal that has an entry at `at`.
  [[nodiscard]] double largest_over_stages(const Vector& trajectory, Index at) const {
    const bool is_input = at < state_at(0);
    const Index first = is_input ? 0 : state_at(0);
    const Index stride = is_input ? inputs : outputs();
    double largest = 0;
    for (Index k = 0, entry = first + (at - first) % stride; k <= horizon; ++k, entry += stride) {
      largest = std::max(largest, std::abs(trajectory[entry]));
    }
    return largest;
  }
};

/// Consecutive entries as a column, for the dense kernels.
template <class Scalar>
BasicBlock<Scalar> as_column(Scalar* first, Index count) {
  return {first, count, 1, 1, count};
}

[[gnu::noinline]] inline double largest_magnitude(const double* values, Index count) {
  double largest = 0;
  for (Index i = 0; i < count; ++i) {
    largest = std::max(largest, std::abs(values[i]));
  }
  return largest;
}

}  // namespace kmpc::detail
