#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/network/network.hpp"
#include "kmpc/process/measurement.hpp"
#include "kmpc/simulation/posterior.hpp"

namespace kmpc {

/// The two ways to learn a network model.
enum class NetworkMethod : std::uint8_t {
  /// Least squares on pairs of complete states. It needs no rate law, but many data.
  regression,
  /// The posterior of a Process, with all that was not seen as hidden.
  likelihood
};

/// What only NetworkMethod::likelihood reads.
struct LikelihoodOptions {
  /// How the cells were observed. Default: exactly.
  Measurement measurement{};
  /// Whether to estimate these, in place of the measurement's. Default: no.
  bool learn_sensitivity = false;
  bool learn_specificity = false;
  /// Arcs that are likelier than others, such as those of a contact survey. The data tell how far
  /// to trust it, and may add and remove arcs. Default: none.
  std::optional<Network> prior_graph{};
  /// Default: continuous, unless the data show that all nodes move together.
  std::optional<Timing> timing{};
  /// Passes of the sampler over the data. Default (0): as many as the rates need to settle,
  /// up to a limit that runs from 17 on large data to thousands on small.
  Index sweeps = 0;
  /// Default: 1.
  std::uint64_t seed = 1;
  /// What messages call the nodes. Default: a Record's labels, or else their numbers.
  std::vector<std::string> node_labels{};

  /// Whether a cell may be wrong.
  [[nodiscard]] bool tests_err() const {
    return measurement.errs() || learn_sensitivity || learn_specificity;
  }
};

}  // namespace kmpc
