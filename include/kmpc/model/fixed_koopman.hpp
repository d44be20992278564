#pragma once

#include <cmath>
#include <concepts>
#include <type_traits>

#include "kmpc/model/linear_koopman.hpp"

namespace kmpc {

/// A LinearKoopman with every size known to the compiler, for deployment. Its matrices lie in the
/// object, in `Scalar`, and a prediction uses no heap. The dictionary is evaluated in double.
///
/// `Functions` is the dictionary's size, and `Order` that of the lifted state. See `to_fixed`.
template <Dictionary D, std::floating_point Scalar, int States, int Inputs, int Functions,
          int Order = Functions>
class FixedKoopman {
 public:
  using State = Eigen::Matrix<Scalar, States, 1>;
  using Input = Eigen::Matrix<Scalar, Inputs, 1>;
  using Lifted = Eigen::Matrix<Scalar, Order, 1>;

  explicit FixedKoopman(const LinearKoopman<D>& model) : dictionary_(model.dictionary()) {
    detail::require_size("the model's state", model.state_size(), States);
    detail::require_size("the model's input", model.input_size(), Inputs);
    detail::require_size("the model's dictionary", dictionary_.size(States), Functions);
    detail::require_size("the model's lifted state", model.lifted_size(), Order);
    narrow("A", model.a(), a_);
    narrow("B", model.b(), b_);
    narrow("C", model.c(), c_);
    narrow("D", model.d(), d_);
    if constexpr (Order != Functions) {
      narrow("the projection", model.system().projection, projection_);
    } else {
      detail::require(!model.is_reduced(), "the model is reduced, but to as many modes as it has ",
                      "functions; use the full model");
    }
  }

  [[nodiscard]] Lifted lift(const State& state) const {
    const Eigen::Matrix<double, States, 1>& point = state.template cast<double>();
    Eigen::Matrix<double, Functions, 1> values;
    dictionary_.lift(MatrixView(Eigen::Map<const Matrix>(point.data(), States, 1)),
                     MatrixRef(Eigen::Map<Matrix>(values.data(), Functions, 1)));
    if constexpr (Order != Functions) {
      return projection_ * values.template cast<Scalar>().eval();
    } else {
      return values.template cast<Scalar>();
    }
  }

  /// Moves `lifted` on by one period, and returns the expected state at its end.
  State advance(Lifted& lifted, const Input& input = Input::Zero()) const {
    lifted = a_ * lifted;
    if constexpr (Inputs > 0) {
      lifted.noalias() += b_ * input;
      return c_ * lifted + d_ * input;
    } else {
      return c_ * lifted;
    }
  }

  /// The expected state one period on.
  [[nodiscard]] State predict(const State& state, const Input& input = Input::Zero()) const {
    Lifted lifted = lift(state);
    return advance(lifted, input);
  }

  // The rest makes it a LinearModel, for KoopmanMPC and everything else that takes one.

  [[nodiscard]] static constexpr Index state_size() { return States; }
  [[nodiscard]] static constexpr Index input_size() { return Inputs; }
  [[nodiscard]] static constexpr Index lifted_size() { return Order; }
  [[nodiscard]] decltype(auto) a() const { return a_.template cast<double>(); }
  [[nodiscard]] decltype(auto) b() const { return b_.template cast<double>(); }
  [[nodiscard]] decltype(auto) c() const { return c_.template cast<double>(); }
  [[nodiscard]] decltype(auto) d() const { return d_.template cast<double>(); }

  void lift(const VectorView& state, VectorRef lifted) const {
    detail::require_size("state", state.size(), States);
    detail::require_size("lifted", lifted.size(), Order);
    lifted = lift(state.cast<Scalar>()).template cast<double>();
  }

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    Lifted moved = lifted.cast<Scalar>();
    state_next = advance(moved, input.cast<Scalar>()).template cast<double>();
    lifted_next = moved.template cast<double>();
  }

 private:
  template <class Fixed>
  static void narrow(const char* name, const Matrix& from, Fixed& to) {
    for (Index at = 0; at < to.size(); ++at) {
      Scalar& entry = to.coeffRef(at % to.rows(), at / to.rows());
      entry = from.size() > 0 ? static_cast<Scalar>(from(at)) : Scalar{0};
      detail::require(std::isfinite(entry), name, " is too large for the scalar type");
    }
  }

  D dictionary_;
  Eigen::Matrix<Scalar, Order, Order> a_;
  Eigen::Matrix<Scalar, Order, Inputs> b_;
  Eigen::Matrix<Scalar, States, Order> c_;
  Eigen::Matrix<Scalar, States, Inputs> d_;
  Eigen::Matrix<Scalar, Order, Order != Functions ? Functions : 0> projection_;
};

/// The model with fixed sizes. The dictionary's size is found at compile time if it can be default
/// constructed there; otherwise give `Functions`. For a reduced model, give its `Order` too.
template <std::floating_point Scalar, int States, int Inputs, int Functions = 0, int Order = 0,
          Dictionary D>
auto to_fixed(const LinearKoopman<D>& model) {
  if constexpr (Functions > 0) {
    return FixedKoopman<D, Scalar, States, Inputs, Functions, (Order > 0 ? Order : Functions)>(
        model);
  } else {
    static_assert(
        requires { typename std::integral_constant<Index, D{}.size(States)>; },
        "the dictionary's size is not known at compile time: give it as Functions");
    return to_fixed<Scalar, States, Inputs, static_cast<int>(D{}.size(States)), Order>(model);
  }
}

}  // namespace kmpc
