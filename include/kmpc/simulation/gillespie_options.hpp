#pragma once

#include <cstdint>

#include "kmpc/core/types.hpp"

namespace kmpc {

/// How a run is drawn. Every method is exact; they differ in speed alone.
enum class SimulationMethod : std::uint8_t {
  /// Whichever is expected to be cheapest, chosen again as prevalence changes.
  automatic,
  /// Gillespie's direct method. It wastes no attempt, so it suits extreme rates.
  direct,
  /// Composition and rejection over the nodes that can act. It suits low prevalence.
  rejection,
  /// A Poisson number of attempts from a fixed table. It suits high prevalence, and gives no event
  /// times: when they are asked for, another method is used.
  uniformisation,
};

struct GillespieOptions {
  /// Default: automatic.
  SimulationMethod method = SimulationMethod::automatic;
};

/// A node's change of compartment.
struct Event {
  /// Measured from the start of the period.
  double time = 0;
  Index node = 0;
  /// The position of the change in Process::rules().
  Index rule = 0;
};

}  // namespace kmpc
