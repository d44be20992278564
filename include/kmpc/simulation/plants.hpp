#pragma once

#include <concepts>
#include <string_view>
#include <utility>

#include "kmpc/core/compiled.hpp"
#include "kmpc/simulation/simulator.hpp"

namespace kmpc {

struct MapOptions {
  /// The length of a state. Default: 1.
  Index states = 1;
  /// The length of an input. Default: 0.
  Index inputs = 0;
};

struct OdeOptions {
  /// The length of a state. Default: 1.
  Index states = 1;
  /// The length of an input, which is held over a period. Default: 0.
  Index inputs = 0;
  /// Default: 1.
  double period = 1;
  /// Runge-Kutta steps in a period. Default: 1.
  Index steps = 1;
};

namespace detail {

/// What the two adapters share: the sizes, and plain vectors to hand to a user's function.
class Plant {
 public:
  [[nodiscard]] Index state_size() const { return state_.size(); }
  [[nodiscard]] Index input_size() const { return input_.size(); }

 protected:
  Plant(Index states, Index inputs) {
    require_at_least("states", states, 1);
    require_at_least("inputs", inputs, 0);
    state_.resize(states);
    input_.resize(inputs);
  }

  /// The state is a copy to work on.
  template <class D = void>
  std::pair<Vector&, const Vector&> load(const Late<VectorView, D>& state,
                                         const Late<VectorView, D>& input) {
    require_size("state", state.size(), state_size());
    require_size("input", input.size(), input_size());
    require_finite("state", state);
    require_finite("input", input);
    return {state_ = state, input_ = input};
  }

  template <class Value>
  static void store(std::string_view name, const Value& value, VectorRef to) {
    require_size(name, value.size(), to.size());
    to = value;
  }

 private:
  Vector state_;
  Vector input_;
};

}  // namespace detail

/// A Simulator for x_next = f(x, u), or f(x, u, random) for a random map. `f` takes Vectors, and
/// returns any Eigen vector.
template <std::copy_constructible F>
class MapSimulator : public detail::Plant {
 public:
  MapSimulator(F map, const MapOptions& options)
      : Plant(options.states, options.inputs), map_(std::move(map)) {}

  void advance(VectorRef state, const VectorView& input, RandomStream& random) {
    const auto [x, u] = load(state, input);
    if constexpr (std::invocable<F&, const Vector&, const Vector&, RandomStream&>) {
      store("the map's value", map_(std::as_const(x), u, random), state);
    } else {
      store("the map's value", map_(std::as_const(x), u), state);
    }
    detail::require_finite("the map's value", state);
  }

 private:
  F map_;
};

/// A Simulator for dx/dt = f(x, u), by the classical Runge-Kutta method with fixed steps. `f` takes
/// Vectors, and returns any Eigen vector.
template <std::copy_constructible F>
class OdeSimulator : public detail::Plant {
 public:
  OdeSimulator(F derivative, const OdeOptions& options)
      : Plant(options.states, options.inputs),
        derivative_(std::move(derivative)),
        steps_(options.steps),
        step_(options.period / static_cast<double>(options.steps)),
        slopes_(options.states, 4) {
    detail::require_positive("period", options.period);
    detail::require_at_least("steps", options.steps, 1);
  }

  void advance(detail::Late<VectorRef, F> state, const VectorView& input,
               RandomStream& /*random*/) {
    const auto [x, u] = load(state, input);
    for (Index step = 0; step < steps_; ++step) {
      x = state;
      for (Index stage = 0; stage < 4; ++stage) {
        store("the derivative", derivative_(std::as_const(x), u), slopes_.col(stage));
        x = state + (stage < 2 ? step_ / 2 : step_) * slopes_.col(stage);
      }
      state +=
          step_ / 6 * (slopes_.col(0) + 2 * (slopes_.col(1) + slopes_.col(2)) + slopes_.col(3));
    }
    detail::require(state.allFinite(), "the ODE's state is no longer finite: it diverges, or ",
                    steps_, " steps in a period are too few");
  }

 private:
  F derivative_;
  Index steps_;
  double step_;
  detail::Late<Matrix, F> slopes_;
};

}  // namespace kmpc
