#pragma once

#include <array>
#include <concepts>
#include <cstddef>
#include <type_traits>

namespace kmpc {

/// One function of a node's state x and its exposure s, with both derivatives.
template <class Real = double>
struct NodeTerm {
  Real value = 0;
  Real by_state = 0;
  Real by_exposure = 0;
};

/// The functions in which a network model expands the rates of every node.
///
/// `dictionary(x, s)` returns a std::array of NodeTerm. A lambda will do. It may be called from
/// several threads at once. If it also takes and returns floats, a fit is about twice as fast.
template <class D>
concept NodeDictionary = std::copy_constructible<D> && requires(const D& dictionary, double real) {
  requires std::tuple_size<decltype(dictionary(real, real))>::value > 0;
  { dictionary(real, real)[0].value } -> std::convertible_to<double>;
  { dictionary(real, real)[0].by_state } -> std::convertible_to<double>;
  { dictionary(real, real)[0].by_exposure } -> std::convertible_to<double>;
};

/// (1, s): rates that are affine in the exposure, so that dx/dt is in the span of (1, x, s, x s).
struct AffineNodeDictionary {
  template <std::floating_point Real>
  constexpr std::array<NodeTerm<Real>, 2> operator()(Real /*x*/, Real s) const {
    return {{{1, 0, 0}, {s, 0, 1}}};
  }
};

/// (1, s, x, x s, s / (1 + s^2), s^2 / (1 + s^2)), the default. The terms in x make up for the
/// correlation between neighbours; the last two give thresholds and saturation.
struct SaturatingNodeDictionary {
  template <std::floating_point Real>
  [[gnu::always_inline]] constexpr std::array<NodeTerm<Real>, 6> operator()(Real x, Real s) const {
    const Real r = 1 / (1 + s * s);
    return {{{1, 0, 0},
             {s, 0, 1},
             {x, 1, 0},
             {x * s, s, x},
             {s * r, 0, r * (2 * r - 1)},
             {s * s * r, 0, 2 * s * r * r}}};
  }
};

namespace detail {

template <NodeDictionary D>
inline constexpr std::size_t node_terms =
    std::tuple_size_v<std::invoke_result_t<const D&, double, double>>;

}  // namespace detail
}  // namespace kmpc
