#pragma once

#include <algorithm>
#include <tuple>
#include <type_traits>
#include <utility>

#include "kmpc/dictionary/dictionary.hpp"

namespace kmpc {

namespace detail {

inline const Vector& zero_state(Index size) {
  thread_local Vector zero;
  zero.resize(size);
  std::fill_n(zero.data(), size, 0.0);
  return zero;
}

}  // namespace detail

/// Functions of one state, kept with their own types so that the compiler can inline them.
/// Each returns a number, or an Eigen vector whose length depends on the state's length alone.
template <std::copy_constructible... Functions>
class Observables {
 public:
  constexpr Observables() = default;
  constexpr explicit Observables(Functions... functions) : functions_(std::move(functions)...) {}

  [[nodiscard]] constexpr Index size(Index state_size) const {
    return std::apply([&](const Functions&... f) { return (size_of(f, state_size) + ...); },
                      functions_);
  }

  template <class States, class Lifted>
  void lift(const States& states, Lifted&& lifted) const {
    detail::require_shape("the buffer for lifted states", lifted, lifted.rows(), states.cols());
    for (Index col = 0; col < states.cols(); ++col) {
      Index row = 0;
      const auto store = [&](const auto& value) {
        using Scalar = typename std::remove_cvref_t<Lifted>::Scalar;
        if constexpr (std::is_arithmetic_v<std::remove_cvref_t<decltype(value)>>) {
          require_rows(row + 1 <= lifted.rows(), lifted.rows());
          lifted(row++, col) = static_cast<Scalar>(value);
        } else {
          require_rows(row + value.size() <= lifted.rows(), lifted.rows());
          lifted.col(col).segment(row, value.size()) = value.template cast<Scalar>();
          row += value.size();
        }
      };
      // The column outlives each call, since a function may return an expression that refers to it.
      const auto state = states.col(col);
      std::apply([&](const Functions&... f) { (store(f(state)), ...); }, functions_);
      require_rows(row == lifted.rows(), lifted.rows());
    }
  }

 private:
  static void require_rows(bool fits, Index rows) {
    detail::require(fits, "the buffer for lifted states has ", rows,
                    " rows, but the observables gave another number of values");
  }

  template <class Function>
  static constexpr Index size_of(const Function& function, Index state_size) {
    using Value = std::remove_cvref_t<std::invoke_result_t<const Function&, const Vector&>>;
    if constexpr (std::is_arithmetic_v<Value>) {
      return 1;
    } else if constexpr (Value::SizeAtCompileTime != Eigen::Dynamic) {
      return Value::SizeAtCompileTime;
    } else {
      // A length known only at run time is found by a trial, on a state that is kept for reuse.
      return function(detail::zero_state(state_size)).size();
    }
  }

  std::tuple<Functions...> functions_;
};

template <class First, class... Rest>
constexpr Observables<First, Rest...> observables(First first, Rest... rest) {
  return Observables<First, Rest...>(std::move(first), std::move(rest)...);
}

}  // namespace kmpc
