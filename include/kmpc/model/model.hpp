#pragma once

#include <concepts>
#include <optional>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/outputs.hpp"
#include "kmpc/core/time_axis.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

namespace detail {

/// This covers the optional members too, which would otherwise be left out without a word.
template <class M>
concept WritesItsOutputs =
    requires(const M& model, const VectorView& in, VectorRef out, std::vector<float> tape) {
      KMPC_WRITES_TO_VIEW(model.advance, (in, in), out, (out));
      KMPC_WRITES_TO_VIEW(model.advance, (in, in, out), out, ());
      KMPC_WRITES_TO_VIEW(model.pull_back, (in, in, in, in), out, (out));
      KMPC_WRITES_TO_VIEW(model.pull_back, (in, in, in, in, out), out, ());
      KMPC_WRITES_TO_VIEW(model.sketch, (in, in), out, (out, 1, tape));
      KMPC_WRITES_TO_VIEW(model.sketch, (in, in, out), out, (1, tape));
      KMPC_WRITES_TO_OBJECT(model.sketch, (in, in, out, out, 1), tape);
      KMPC_WRITES_TO_VIEW(model.pull_back_sketch, (tape, in, in), out, (out));
      KMPC_WRITES_TO_VIEW(model.pull_back_sketch, (tape, in, in, out), out, ());
    };

template <class M>
concept HasMatrices = requires(const M& model) {
  { model.a() } -> std::convertible_to<MatrixView>;
  { model.b() } -> std::convertible_to<MatrixView>;
  { model.c() } -> std::convertible_to<MatrixView>;
};

}  // namespace detail

/// Predicts the expected state through a lifted state z.
///
/// `lift(x, z)` starts a prediction from a measured state. `advance(z, u, z_next, x_next)` moves
/// one period on under the input u, and writes the lifted and the expected state at its end. The
/// arguments must not overlap. Every member may be called from several threads at once.
template <class M>
concept Model =
    std::copy_constructible<M> && requires(const M& model, const VectorView& in, VectorRef out) {
      { model.state_size() } -> std::convertible_to<Index>;
      { model.input_size() } -> std::convertible_to<Index>;
      { model.lifted_size() } -> std::convertible_to<Index>;
      model.lift(in, out);
      model.advance(in, in, out, out);
      KMPC_WRITES_TO_VIEW(model.lift, (in), out, ());
    } && detail::WritesItsOutputs<M>;

/// A Model that differs from period to period, as under a season or a known disturbance.
///
/// `in_period(k)` returns what holds in period k: a cheap value with `advance`, and with
/// `pull_back` if the model has it. It may refer to the model. Two members are optional:
/// `present_period()`, where a prediction starts unless it is told otherwise (default: 0), and
/// `time_axis()`, which places the periods among the times of data (default: period k is time k).
template <class M>
concept TimeVaryingModel =
    Model<M> && requires(const M& model, Index period, const VectorView& in, VectorRef out) {
      model.in_period(period).advance(in, in, out, out);
    };

/// What holds in a period. A model that ignores time is the same in all.
template <Model M>
decltype(auto) model_in(const M& model, [[maybe_unused]] Index period) {
  if constexpr (TimeVaryingModel<M>) {
    static_assert(detail::WritesItsOutputs<decltype(model.in_period(period))>);
    return model.in_period(period);
  } else {
    return model;
  }
}

template <Model M>
Index present_period([[maybe_unused]] const M& model) {
  if constexpr (TimeVaryingModel<M> && requires { model.present_period(); }) {
    return model.present_period();
  } else {
    return 0;
  }
}

/// Empty for a model that ignores time.
template <Model M>
std::optional<TimeAxis> time_axis_of([[maybe_unused]] const M& model) {
  if constexpr (!TimeVaryingModel<M>) {
    return std::nullopt;
  } else if constexpr (requires { model.time_axis(); }) {
    return model.time_axis();
  } else {
    return TimeAxis{};
  }
}

/// A Model whose `advance` is z_next = A z + B u and x_next = C z_next + D u, in every period.
/// The member `d()` is optional; without it, or if it is empty, D is zero.
template <class M>
concept LinearModel = Model<M> && !TimeVaryingModel<M> && detail::HasMatrices<M>;

/// A LinearModel, or a TimeVaryingModel that is one but for a term that each period adds to z_next
/// and x_next. The latter has the same members, and `static constexpr bool is_affine = true`.
template <class M>
concept AffineModel =
    LinearModel<M> || (TimeVaryingModel<M> && detail::HasMatrices<M> && bool{M::is_affine});

/// A Model whose response to the input may depend on the state, with the derivative of `advance`.
///
/// `pull_back(z, u, z_next_gradient, x_next_gradient, z_gradient, u_gradient)` takes the gradient
/// of a scalar with respect to the results of `advance(z, u, ...)`, and overwrites the last two
/// arguments with its gradient with respect to z and u. No Jacobian needs to be formed.
template <class M>
concept DifferentiableModel =
    Model<M> && requires(const M& model, const VectorView& in, VectorRef out) {
      model_in(model, 0).pull_back(in, in, in, in, out, out);
    };

/// The values of one input between which it has an effect. Default: all.
struct InputRange {
  double lower = -infinity;
  double upper = infinity;
};

/// The optional member `usable_range(input)` of a model says that the plant takes any value beyond
/// that range as its nearer end, whatever `advance` makes of it. A controller then spends nothing
/// there. The range holds in every period, and is not asked of an AffineModel.
template <Model M>
InputRange usable_range([[maybe_unused]] const M& model, [[maybe_unused]] Index input) {
  if constexpr (requires { model.usable_range(input); }) {
    return model.usable_range(input);
  } else {
    return {};
  }
}

namespace detail {

/// D of an AffineModel. Empty for none.
template <AffineModel M>
decltype(auto) feed_through([[maybe_unused]] const M& model) {
  if constexpr (requires { model.d(); }) {
    return model.d();
  } else {
    return Matrix();
  }
}

/// Hands the model a view, since a parameter declared `auto` would copy a Vector.
template <Model M>
void lift_into(const M& model, const VectorView& state, VectorRef lifted) {
  model.lift(state, lifted);
}

template <class M>
void require_advance_sizes(const M& model, const VectorView& lifted, const VectorView& input,
                           const VectorRef& lifted_next, const VectorRef& state_next) {
  require_size("lifted", lifted.size(), model.lifted_size());
  require_size("input", input.size(), model.input_size());
  require_size("lifted_next", lifted_next.size(), model.lifted_size());
  require_size("state_next", state_next.size(), model.state_size());
}

template <class M>
void require_pull_back_sizes(const M& model, const VectorView& lifted, const VectorView& input,
                             const VectorView& lifted_next_gradient,
                             const VectorView& state_next_gradient,
                             const VectorRef& lifted_gradient, const VectorRef& input_gradient) {
  require_size("lifted", lifted.size(), model.lifted_size());
  require_size("input", input.size(), model.input_size());
  require_size("lifted_next_gradient", lifted_next_gradient.size(), model.lifted_size());
  require_size("state_next_gradient", state_next_gradient.size(), model.state_size());
  require_size("lifted_gradient", lifted_gradient.size(), model.lifted_size());
  require_size("input_gradient", input_gradient.size(), model.input_size());
}

}  // namespace detail
}  // namespace kmpc
