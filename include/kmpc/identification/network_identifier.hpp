#pragma once

#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/record/choice.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/model/predict.hpp"

namespace kmpc {

/// Learns who acts on whom, and the rates of a NetworkKoopman model, from snapshots or a record.
/// It takes the NetworkMethod that suits the data, and its statistics say which, and why.
class NetworkIdentifier {
 public:
  explicit NetworkIdentifier(NetworkIdentifierOptions options = {}) : options_(std::move(options)) {
    detail::require_positive("period", options_.period);
    detail::require_at_least("max_samples", options_.max_samples, 0);
    detail::require_at_least("sweeps", options_.likelihood.sweeps, 0);
    options_.likelihood.measurement.validate();
  }

  /// The source has no inputs, one for all nodes, or one for each node or group. No sample is read
  /// twice.
  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    if constexpr (requires { source.validate(); }) {
      source.validate();
    }
    return fit(dictionary, [&](const detail::record::ModelKind& kind) {
      return detail::record::identify_snapshots(options_, SnapshotView(source), kind,
                                                !std::is_same_v<D, SaturatingNodeDictionary>);
    });
  }

  /// A record has a row for each node. A cell holds the number of its compartment, or
  /// `not_observed`; real values leave only the regression. Times are in the unit of the period.
  template <NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(
      const std::vector<Episode>& record, const D& dictionary = {}) const {
    return fit(dictionary, [&](const detail::record::ModelKind& kind) {
      return detail::record::identify_record(options_, record, kind);
    });
  }

 private:
  template <NodeDictionary D, class Identify>
  static Fit<NetworkKoopman<D>, NetworkStatistics> fit(const D& dictionary,
                                                       const Identify& identify) {
    const auto predict_ends = [&](const NetworkSystem& system, const Snapshots& cases) {
      return predict(NetworkKoopman<D>(system, dictionary), cases.states, cases.inputs);
    };
    auto result = identify({detail::netfit::FitDictionary::of(dictionary), predict_ends});
    return {NetworkKoopman<D>(std::move(result.system), dictionary), std::move(result.statistics),
            result.held_out_error, std::move(result.checks)};
  }

  NetworkIdentifierOptions options_;
};

}  // namespace kmpc
