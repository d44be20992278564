#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <optional>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/core/snapshots.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc {

/// How a prediction goes on after its first period.
enum class Propagation : std::uint8_t {
  /// Lift once, and stay in the lifted space, as MPC does. Right for the mean of a random process.
  lifted,
  /// Lift each predicted state anew. Often better for a deterministic plant, but not linear.
  relifted,
};

namespace detail {

/// Calls `keep(k, state)` with the expected state after each period k, under column k of `inputs`.
/// Once a state has overflowed, the model is asked no more, and the later states are NaN.
template <Model M, class Keep>
void propagate(const M& model, const ConstBlock& start, const ConstBlock& inputs,
               Propagation propagation, std::optional<Index> first_period, const Keep& keep) {
  const Index first = first_period.value_or(kmpc::present_period(model));
  Vector lifted(model.lifted_size());
  Vector lifted_next(model.lifted_size());
  Vector state = column_of(start, 0);
  Vector input(inputs.rows);
  for (Index k = 0; k < inputs.cols; ++k) {
    if (k > 0 && !all_finite(state.data(), state.size())) {
      fill(state, std::numeric_limits<double>::quiet_NaN());
    } else {
      if (k == 0 || propagation == Propagation::relifted) {
        model.lift(state, VectorRef(lifted));
      }
      assign(input, inputs.col(k));
      model_in(model, first + k).advance(lifted, input, VectorRef(lifted_next), VectorRef(state));
      lifted.swap(lifted_next);
    }
    keep(k, state);
  }
}

}  // namespace detail

/// The expected states after each period, from one state, under a column of `inputs` a period.
/// Without inputs, pass `Matrix(0, periods)`. A TimeVaryingModel starts in `first_period`, or
/// else at its present.
template <Model M>
Matrix predict_trajectory(const M& model, const VectorView& state, const MatrixView& inputs,
                          Propagation propagation = Propagation::lifted,
                          std::optional<Index> first_period = {}) {
  detail::require_size("state", state.size(), model.state_size());
  detail::require_shape("inputs", inputs, model.input_size(), inputs.cols());
  detail::require_finite("state", state);
  detail::require_finite("inputs", inputs);
  detail::require_memory(2 * detail::dense_bytes(model.state_size(), inputs.cols()),
                         "holding the trajectory", "predict fewer periods");
  Matrix trajectory(model.state_size(), inputs.cols());
  const auto keep = [&](Index k, const Vector& expected) {
    detail::assign(detail::Block(trajectory).col(k), expected);
  };
  detail::propagate(model, state, inputs, propagation, first_period, keep);
  return trajectory;
}

struct PredictOptions {
  /// How far ahead to look, with each input held. Default: 1.
  Index periods = 1;
  /// Default: stay in the lifted space.
  Propagation propagation = Propagation::lifted;
  /// The period that the states are at, for a TimeVaryingModel. Default: its present.
  std::optional<Index> first_period{};
};

/// The expected end state for each column of `states` and `inputs`. Without inputs, pass
/// `Matrix()`.
template <Model M>
Matrix predict(const M& model, const MatrixView& states, const MatrixView& inputs,
               const PredictOptions& options = {}) {
  detail::require_at_least("periods", options.periods, 1);
  detail::require_shape("states", states, model.state_size(), states.cols());
  if (model.input_size() > 0 || inputs.size() > 0) {
    detail::require_shape("inputs", inputs, model.input_size(), states.cols());
  }
  detail::require_finite("states", states);
  detail::require_finite("inputs", inputs);
  Matrix ends(states.rows(), states.cols());
  detail::parallel_for(states.cols(), [&](Index i) {
    // Every period reads the same column.
    detail::ConstBlock held = detail::ConstBlock(inputs).block(0, i, model.input_size(), 1);
    held.cols = options.periods;
    held.col_step = 0;
    const auto keep = [&](Index /*k*/, const Vector& expected) {
      detail::assign(detail::Block(ends).col(i), expected);
    };
    detail::propagate(model, detail::ConstBlock(states).col(i), held, options.propagation,
                      options.first_period, keep);
  });
  return ends;
}

/// 100 |predicted - actual| / |actual|, in the Frobenius norm. Zero if the two are equal.
inline double relative_error(const MatrixView& predicted, const MatrixView& actual) {
  detail::require_shape("predicted", predicted, actual.rows(), actual.cols());
  double distance = 0;
  double size = 0;
  for (Index col = 0; col < actual.cols(); ++col) {
    for (Index row = 0; row < actual.rows(); ++row) {
      const double miss = predicted(row, col) - actual(row, col);
      distance += miss * miss;
      size += actual(row, col) * actual(row, col);
    }
  }
  return distance == 0 ? 0 : 100 * std::sqrt(distance / size);
}

/// The relative error of the model's predictions of the mean end states of `cases`.
template <Model M>
double prediction_error(const M& model, const Snapshots& cases,
                        const PredictOptions& options = {}) {
  cases.validate();
  Matrix predicted = predict(model, cases.states, cases.inputs, options);
  Matrix actual = cases.mean_next();
  for (Index i = 0; i < cases.weights.size(); ++i) {
    for (const detail::Block& ends : {detail::Block(predicted), detail::Block(actual)}) {
      detail::assign(ends.col(i), ends.col(i), std::sqrt(cases.weights[i]));
    }
  }
  const Index scored = cases.state_size() - cases.past_entries;
  return relative_error(predicted.topRows(scored), actual.topRows(scored));
}

}  // namespace kmpc
