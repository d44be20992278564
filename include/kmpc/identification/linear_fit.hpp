#pragma once

// What the reducers ask of a fit, and how any linear model comes to have it.

#include <concepts>
#include <type_traits>
#include <utility>

#include "kmpc/identification/edmd.hpp"

namespace kmpc {

/// A fit whose model is linear.
template <class F>
concept LinearFit = FitLike<F> && LinearModel<std::remove_cvref_t<decltype(F::model)>>;

/// One whose `statistics` are the moments of its lifted training data. `with_statistics` makes one.
template <class F>
concept LinearFitWithStatistics =
    LinearFit<F> && std::derived_from<std::remove_cvref_t<decltype(F::statistics)>, EDMDStatistics>;

/// The Dictionary that lifts as a model does.
template <Model M>
struct ModelDictionary {
  M model;

  [[nodiscard]] Index size(Index state_size) const {
    detail::require_size("a state", state_size, model.state_size());
    return model.lifted_size();
  }

  void lift(const MatrixView& states, detail::Late<MatrixRef, M> lifted) const {
    detail::require_lift_shape(*this, states, lifted);
    const detail::Late<MatrixView, M>& columns = states;
    for (Index i = 0; i < states.cols(); ++i) {
      model.lift(VectorView(columns.col(i)), VectorRef(lifted.col(i)));
    }
  }
};

template <Dictionary D>
LinearKoopman<D> to_linear_koopman(const LinearKoopman<D>& model) {
  return model;
}

/// A linear model of any other type, with the same predictions.
template <LinearModel M>
LinearKoopman<ModelDictionary<M>> to_linear_koopman(const M& model) {
  const auto copy = [](const MatrixView& matrix) { return detail::copy_of(matrix); };
  LinearSystem system{copy(model.a()), copy(model.b()), copy(model.c())};
  if constexpr (requires { model.d(); }) {
    system.d = copy(model.d());
  }
  return {{model}, std::move(system)};
}

/// A linear model, however it was found, as a fit that every reducer takes. The data are read once.
/// Nothing is solved, so the statistics' `rank` is 0.
template <LinearModel M, SnapshotSource Source>
auto with_statistics(const M& model, const Source& data) {
  const SnapshotView view(data);
  detail::require_size("the data's state", view.state_size(), model.state_size());
  detail::require_size("the data's input", view.input_size(), model.input_size());
  auto linear = to_linear_koopman(model);
  const detail::LiftedShape shape{linear.dictionary().size(view.state_size()), view.state_size(),
                                  view.input_size()};
  shape.require_fit_in_memory();
  detail::Late<detail::LiftedSums, M> sums(shape, false);
  detail::accumulate(view, detail::lift_by(linear.dictionary()), shape, 0, view.samples(), sums,
                     {});
  detail::require(sums.weight > 0, "no sample has a positive weight");
  return Fit<decltype(linear), EDMDStatistics>{std::move(linear), sums.statistics(0)};
}

}  // namespace kmpc
