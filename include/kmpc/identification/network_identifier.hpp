#pragma once

#include <utility>

#include "kmpc/identification/detail/record/lack_of_fit.hpp"
#include "kmpc/identification/network_likelihood.hpp"
#include "kmpc/identification/network_regression.hpp"

namespace kmpc {
namespace detail {

/// Chooses the method. The first rule that applies decides.
struct ByEither {
  /// From so many on, the regression finds the graph about as well, and sooner.
  static constexpr Index ample_pairs = 30'000;
  static constexpr Index ample_snapshots = 2500;
  static constexpr const char* ample = "the data are complete, exact and many";

  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const Record& data,
                           const ModelKind& kind) {
    const auto regression = [&](const char* reason) {
      return since(reason, ByRegression::fit(options, data, kind));
    };
    if (const char* need = need_for_likelihood(options, &data); options.method || need != nullptr) {
      return as_required(options, data, kind, need);
    }
    if (!record::holds_codes(data, options.process.value_or(Process::sis()))) {
      return regression(record::not_compartments);
    }
    if (!options.process && data.pairs() >= ample_pairs) {
      return regression(ample);
    }
    NetworkResult result = ByLikelihood::fit(options, data, kind);
    // Without a process, SIS was only a guess.
    if (!options.process && options.layers.empty() &&
        record::lacks_fit(result, data, options, kind)) {
      return regression("the data do not follow the rate laws of SIS");
    }
    return since("the data are a record of compartments", std::move(result));
  }

  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const SnapshotView& source,
                           const ModelKind& kind) {
    if (const char* need = need_for_likelihood(options); options.method || need != nullptr) {
      return as_required(options, source, kind, need);
    }
    if (!kind.has_default_dictionary) {
      return since("a node dictionary is given", ByRegression::fit(options, source, kind));
    }
    const bool is_series = !source.episodes.empty();
    if (source.runs() > 1 || (!is_series && source.samples() >= ample_snapshots) ||
        (options.max_samples > 0 && options.max_samples < source.samples())) {
      return since(ample, ByRegression::fit(options, source, kind));
    }
    const Snapshots data = record::read_snapshots(source, options);
    if (const char* obstacle = record::obstacle_in(data)) {
      return since(obstacle, ByRegression::fit(options, SnapshotView(data), kind));
    }
    NetworkResult result =
        fit(options, record::record_of(data, options.process.value_or(Process::sis())), kind);
    if (!is_series && result.statistics.posterior) {
      result.statistics.reason = "the snapshots are few";
    }
    return result;
  }

 private:
  static NetworkResult since(const char* reason, NetworkResult result) {
    result.statistics.reason = reason;
    return result;
  }

  /// By the method that the options name, or else by the likelihood, for which there is a `need`.
  template <class Data>
  static NetworkResult as_required(const NetworkIdentifierOptions& options, const Data& data,
                                   const ModelKind& kind, const char* need) {
    return options.method == NetworkMethod::regression
               ? ByRegression::fit(options, data, kind)
               : since(options.method ? was_asked_for : need,
                       ByLikelihood::fit(options, data, kind));
  }
};

}  // namespace detail

/// Learns who acts on whom, and the rates of a NetworkKoopman model. It runs NetworkRegression or
/// NetworkLikelihood, whichever suits the data, and its statistics say which, and why. `identify`
/// takes snapshots, episodes or a Record, and a node dictionary.
class NetworkIdentifier : public detail::NetworkPolicy<detail::ByEither> {
 public:
  explicit NetworkIdentifier(NetworkIdentifierOptions options = {})
      : NetworkPolicy(std::move(options)) {}
};

}  // namespace kmpc
