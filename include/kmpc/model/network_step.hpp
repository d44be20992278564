#pragma once

#include <array>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <type_traits>

#include "kmpc/dictionary/node_dictionary.hpp"
#include "kmpc/model/detail/cells.hpp"

// The arithmetic of one node in one integration stage, shared by the model and its identifier.
// It has no branches and is always inlined, so that loops over nodes or samples vectorise.
namespace kmpc::detail {

// These choose by masking bits. Given a branch, GCC moves arithmetic into it, and then no longer
// vectorises the loop, in case that arithmetic should trap.
template <class Real>
using BitsOf = std::conditional_t<sizeof(Real) == 4, std::int32_t, std::int64_t>;

/// `value` if a = b, and otherwise 0.
template <class Real>
[[gnu::always_inline]] inline Real if_equal(Real a, Real b, Real value) {
  return std::bit_cast<Real>(std::bit_cast<BitsOf<Real>>(value) & -BitsOf<Real>(a == b));
}

/// `value` if a < b, and otherwise 0.
template <class Real>
[[gnu::always_inline]] inline Real if_less(Real a, Real b, Real value) {
  return std::bit_cast<Real>(std::bit_cast<BitsOf<Real>>(value) & -BitsOf<Real>(a < b));
}

/// The rate of a transition at one node, with its derivatives.
template <class Real>
struct NodeRate {
  Real value = 0;
  Real by_state = 0;
  Real by_exposure = 0;
  Real by_input = 0;
};

/// The coefficient of term k is `coefficients[k * Stride]`. Their changes with the input follow.
template <std::size_t Stride, class Real, class Term, std::size_t Terms>
[[gnu::always_inline]] inline NodeRate<Real> node_rate(const std::array<Term, Terms>& terms,
                                                       const Real* coefficients, Real input) {
  NodeRate<Real> rate;
  unrolled<Terms>([&](std::size_t k) KMPC_INLINE {
    const Real by_input = coefficients[(Terms + k) * Stride];
    const Real coefficient = coefficients[k * Stride] + input * by_input;
    rate.value += coefficient * static_cast<Real>(terms[k].value);
    rate.by_state += coefficient * static_cast<Real>(terms[k].by_state);
    rate.by_exposure += coefficient * static_cast<Real>(terms[k].by_exposure);
    rate.by_input += by_input * static_cast<Real>(terms[k].value);
  });
  return rate;
}

/// What passes from a compartment to another in a stage, before it is clamped, and its derivatives.
template <class Real>
struct Exchange {
  Real flow = 0;
  Real by_first = 0;
  Real by_second = 0;
  Real by_rise = 0;
  Real by_fall = 0;
};

/// Lets `first` feed `second` at the rate `rise`, and be fed back at the rate `fall`, for `time`.
/// With rates that are not negative neither passes the equilibrium, however stiff the node is.
template <class Real>
[[gnu::always_inline]] inline Exchange<Real> exchange(Real first, Real second, Real rise, Real fall,
                                                      Real time) {
  if constexpr (sizeof(Real) < sizeof(double)) {
    // Faster than this is at once, and would overflow below.
    const Real fastest = Real(1e8) / time;
    rise = rise < fastest ? rise : fastest;
    fall = fall < fastest ? fall : fastest;
  }
  // With z = time (rise + fall), the flow is time * slope * (1 - exp(-z)) / z. For exp(z) stands
  // its Taylor polynomial 1 + z q, which has no real root.
  const Real z = time * (rise + fall);
  const Real q = 1 + z * (Real(1) / 2 + z * (Real(1) / 6 + z * (Real(1) / 24)));
  const Real q_by_z = Real(1) / 2 + z * (Real(1) / 3 + z * (Real(1) / 8));
  const Real decay = time / (1 + z * q);
  const Real span = q * decay;
  const Real slope = rise * first - fall * second;
  const Real by_total = slope * (q_by_z * decay * decay - span * span);
  return {span * slope, span * rise, -span * fall, by_total + span * first,
          by_total - span * second};
}

/// Clamps, and turns NaN into `lower`.
template <class Real>
[[gnu::always_inline]] inline Real keep_within(Real value, Real lower, Real upper) {
  const Real raised = lower < value ? value : lower;
  return raised < upper ? raised : upper;
}

}  // namespace kmpc::detail
