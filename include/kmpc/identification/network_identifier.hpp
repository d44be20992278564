#pragma once

#include <utility>

#include "kmpc/identification/detail/network/regression_fit.hpp"
#include "kmpc/identification/network_fit.hpp"

namespace kmpc {

/// Learns who acts on whom, and the rates of a NetworkKoopman model, from snapshots alone.
class NetworkIdentifier {
 public:
  explicit NetworkIdentifier(NetworkIdentifierOptions options = {}) : options_(std::move(options)) {
    detail::require_positive("period", options_.period);
    detail::require_at_least("max_samples", options_.max_samples, 0);
  }

  /// The source has no inputs, one for all nodes, or one for each. No sample is read twice.
  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    return detail::NetworkRegression(options_).identify(source, dictionary);
  }

 private:
  NetworkIdentifierOptions options_;
};

}  // namespace kmpc
