#pragma once

#include <concepts>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/outputs.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

/// A set of functions of the state.
///
/// `size(n)` is their number for states of n entries, and throws if n does not suit the dictionary.
/// `lift(states, lifted)` fills a column of `lifted` for each column of `states`. It may be called
/// from several threads at once.
template <class D>
concept Dictionary =
    std::copy_constructible<D> &&
    requires(const D& dictionary, Index state_size, const MatrixView& states, MatrixRef lifted) {
      { dictionary.size(state_size) } -> std::convertible_to<Index>;
      dictionary.lift(states, lifted);
      KMPC_WRITES_TO_VIEW(dictionary.lift, (states), lifted, ());
    };

/// The lifted states in a new matrix.
template <Dictionary D>
Matrix lift(const D& dictionary, const MatrixView& states) {
  detail::require_finite("states", states);
  Matrix lifted(dictionary.size(states.rows()), states.cols());
  dictionary.lift(states, MatrixRef(lifted));
  return lifted;
}

namespace detail {

template <class D, class States, class Lifted>
void require_lift_shape(const D& dictionary, const States& states, const Lifted& lifted) {
  require_shape("the buffer for lifted states", lifted, dictionary.size(states.rows()),
                states.cols());
}

}  // namespace detail
}  // namespace kmpc
