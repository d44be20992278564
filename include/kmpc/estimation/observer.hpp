#pragma once

#include <concepts>

#include "kmpc/core/types.hpp"

namespace kmpc {

/// Turns inputs and measurements into the expected state, which a controller takes for the state.
///
/// A new observer holds its prior. `correct(row)` weighs a row of data, in which NaN is a cell that
/// was not observed. `predict(input)` moves one period on. `state()` is the expected state, given
/// all so far. A call that throws leaves the observer as it was, and a copy goes its own way.
template <class O>
concept Observer =
    std::copy_constructible<O> && requires(O& observer, const O& fixed, const VectorView& in) {
      { fixed.state_size() } -> std::convertible_to<Index>;
      { fixed.input_size() } -> std::convertible_to<Index>;
      { fixed.state() } -> std::convertible_to<Vector>;
      observer.correct(in);
      observer.predict(in);
    };

}  // namespace kmpc
