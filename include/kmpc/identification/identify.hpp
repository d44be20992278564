#pragma once

#include <concepts>
#include <type_traits>
#include <utility>

#include "kmpc/identification/linear_fit.hpp"
#include "kmpc/identification/selection.hpp"

namespace kmpc {

/// The statistics of a fit whose identifier keeps none.
struct NoStatistics {};

namespace detail {

/// An identifier's result as a Fit, with whichever of its members that has.
template <FitLike F>
auto to_fit(F result) {
  auto statistics = [&] {
    if constexpr (requires { std::move(result.statistics); }) {
      return std::move(result.statistics);
    } else {
      return NoStatistics{};
    }
  }();
  Fit<std::remove_cvref_t<decltype(result.model)>, decltype(statistics)> fit{
      std::move(result.model), std::move(statistics)};
  if constexpr (requires { fit.held_out_error = result.held_out_error; }) {
    fit.held_out_error = result.held_out_error;
  }
  if constexpr (requires { fit.checks = result.checks; }) {
    fit.checks = std::move(result.checks);
  }
  return fit;
}

/// A Record as snapshots, and any source as itself.
template <class Data>
decltype(auto) samples_of(const Data& data) {
  if constexpr (std::same_as<Data, Record>) {
    return to_snapshots(data);
  } else {
    return data;
  }
}

/// The reduced model. Statistics that the reducer needs and the fit lacks come from the data.
template <class R, FitLike F, class Data>
auto reduce_with_data(const R& reducer, F& fit, const Data& data) {
  if constexpr (Reducer<R, F>) {
    if constexpr (LinearFitWithStatistics<F>) {
      if (EDMDStatistics& statistics = fit.statistics; statistics.target_moments.size() == 0) {
        statistics = with_statistics(fit.model, samples_of(data)).statistics;
      }
    }
    return reducer.reduce(fit);
  } else {
    static_assert(
        LinearFit<F>,
        "The reducer does not take this identifier's fit. The library's reducers need a "
        "LinearModel, with a(), b() and c(); for any other model, leave the reducer out.");
    const auto full = with_statistics(fit.model, samples_of(data));
    static_assert(Reducer<R, std::remove_const_t<decltype(full)>>,
                  "The reducer must be copyable, and have a const reduce(fit) that takes this "
                  "identifier's fit or an EDMDFit, and returns a Model.");
    return reducer.reduce(full);
  }
}

/// A reduced model has no held-out error yet: the identifier's was that of the full one.
template <class I, class Data, class D, class R>
auto fit_and_reduce(const I& identifier, const Data& data, const D& dictionary, const R& reducer) {
  if constexpr (!IdentifierFrom<I, Data, D>) {
    return fit_and_reduce(identifier, slice(data, 0, data.samples()), dictionary, reducer);
  } else if constexpr (std::same_as<R, NoReducer>) {
    return to_fit(identifier.identify(data, dictionary));
  } else {
    auto result = identifier.identify(data, dictionary);
    auto model = reduce_with_data(reducer, result, data);
    auto full = to_fit(std::move(result));
    return Fit<decltype(model), decltype(full.statistics)>{
        std::move(model), std::move(full.statistics), {}, {full.checks.unidentified_inputs}};
  }
}

}  // namespace detail

/// Any Identifier, then any Reducer, on a SnapshotSource or a Record. It always returns a Fit.
///
/// The data are converted to what the identifier takes. If that is snapshots, and the final model
/// has no held-out error of its own, a trial fit on a HoldOut gives the error and the checks.
template <class I, class Data, class D, class R = NoReducer>
  requires SnapshotSource<Data> || std::same_as<Data, Record>
auto identify(const I& identifier, const Data& data, const D& dictionary, const R& reducer = {}) {
  static_assert(Identifier<I, D>,
                "The identifier must be copyable, and have a const identify(data, dictionary) that "
                "takes Snapshots or a Record with this dictionary, and whose result has a Model "
                "as its member `model`.");
  constexpr bool is_record = std::same_as<Data, Record>;
  static_assert(is_record || IdentifierFrom<I, Snapshots, D>,
                "The identifier needs a Record, since snapshots have no order in time.");
  if constexpr (requires {
                  { identifier.identify(data, dictionary, reducer) } -> FitLike;
                }) {
    return detail::to_fit(identifier.identify(data, dictionary, reducer));
  } else if constexpr (!is_record) {
    auto fit = detail::fit_and_reduce(identifier, data, dictionary, reducer);
    if (!fit.held_out_error && data.samples() >= HoldOut::fewest_samples) {
      if (fit.checks.unidentified_inputs.empty()) {
        fit.checks.unidentified_inputs = find_unidentified_inputs(data);
      }
      const HoldOut parts(data);
      fit.held_out_error = parts.trial_error([&](const SnapshotView& part) {
        // An identifier that was given Snapshots may count on their members.
        if constexpr (std::same_as<Data, Snapshots>) {
          return detail::fit_and_reduce(identifier, slice(part, 0, part.samples()), dictionary,
                                        reducer)
              .model;
        } else {
          return detail::fit_and_reduce(identifier, part, dictionary, reducer).model;
        }
      });
      if (fit.held_out_error) {
        parts.check(*fit.held_out_error, fit.checks);
      }
    }
    return fit;
  } else if constexpr (IdentifierFrom<I, Record, D>) {
    return detail::fit_and_reduce(identifier, data, dictionary, reducer);
  } else {
    return kmpc::identify(identifier, to_snapshots(data), dictionary, reducer);
  }
}

}  // namespace kmpc
