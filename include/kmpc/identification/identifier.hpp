#pragma once

#include <concepts>
#include <cstddef>
#include <optional>
#include <tuple>
#include <type_traits>
#include <utility>

#include "kmpc/core/record.hpp"
#include "kmpc/core/snapshots.hpp"
#include "kmpc/identification/fit_checks.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc {

/// What an Identifier returns.
template <Model M, class Statistics>
struct Fit {
  M model;
  /// What else the identifier learned from the data. A Reducer reads it.
  Statistics statistics;
  /// The error, in percent, of one-period predictions of the mean end states of samples that were
  /// kept out of a trial fit. It includes the noise of those means. Empty if none were kept out.
  std::optional<double> held_out_error{};
  /// Whether the model can be trusted.
  FitChecks checks{};

  /// A fit unpacks as `auto [model, statistics, held_out_error]`.
  template <std::size_t index>
  [[nodiscard]] auto& get() & {
    return std::get<index>(std::tie(model, statistics, held_out_error));
  }
  template <std::size_t index>
  [[nodiscard]] const auto& get() const& {
    return std::get<index>(std::tie(model, statistics, held_out_error));
  }
  template <std::size_t index>
  [[nodiscard]] auto&& get() && {
    return std::move(get<index>());
  }
};

/// All that generic code needs of an identifier's result: a member `model`. It uses the other
/// members of a Fit where they are there.
template <class F>
concept FitLike =
    requires(const F& fit) { requires Model<std::remove_cvref_t<decltype(fit.model)>>; };

/// `identify(data, dictionary)` learns a model from this type of data.
template <class I, class Data, class D>
concept IdentifierFrom =
    std::copy_constructible<I> &&
    requires(const I& identifier, const Data& data, const D& dictionary) {
      requires FitLike<std::remove_cvref_t<decltype(identifier.identify(data, dictionary))>>;
    };

/// It learns from snapshots, or from a record. D is the kind of dictionary that it works with.
template <class I, class D>
concept Identifier = IdentifierFrom<I, Snapshots, D> || IdentifierFrom<I, Record, D>;

/// `reduce(fit)` returns a model that is no larger than the model of the Fit F.
template <class R, class F>
concept Reducer = std::copy_constructible<R> && requires(const R& reducer, const F& fit) {
  { reducer.reduce(fit) } -> Model;
};

/// The Reducer that keeps the whole model.
struct NoReducer {
  template <FitLike F>
  [[nodiscard]] auto reduce(const F& fit) const {
    return fit.model;
  }
};

}  // namespace kmpc

// NOLINTBEGIN(bugprone-std-namespace-modification): the standard invites these for our own types.
template <class M, class Statistics>
struct std::tuple_size<kmpc::Fit<M, Statistics>> : std::integral_constant<std::size_t, 3> {};

template <std::size_t index, class M, class Statistics>
struct std::tuple_element<index, kmpc::Fit<M, Statistics>>
    : std::tuple_element<index, std::tuple<M, Statistics, std::optional<double>>> {};
// NOLINTEND(bugprone-std-namespace-modification)
