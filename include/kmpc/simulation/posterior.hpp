#pragma once

#include <cstdint>
#include <vector>

#include "kmpc/process/measurement.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc {

/// A posterior mean, with its central 90% interval.
struct Estimate {
  double mean = 0;
  double lower = 0;
  double upper = 0;

  bool operator==(const Estimate&) const = default;
};

/// `from` may act on `to`.
struct LikelyArc {
  Index from = 0;
  Index to = 0;
  /// Its weight, if it is real.
  double weight = 1;
  double probability = 1;
  /// Bit d is set if draw d holds the arc.
  std::uint32_t draws = 0xffffffffU;

  bool operator==(const LikelyArc&) const = default;
};

/// What is known of one transition. With the input u, node i makes it at the rate
/// node_factors[i] (rate + input u), for each unit of weight if it is induced.
struct LearnedRate {
  Estimate rate{};
  Estimate input{};
  /// The rate at which an induced change also comes from outside the network, without input.
  /// Of the transitions that share their ends, the first holds it.
  Estimate outside{};
  /// The three in each draw.
  std::vector<double> rate_draws{};
  std::vector<double> input_draws{};
  std::vector<double> outside_draws{};
  /// Their mean is 1. Empty if the data show no difference between nodes.
  std::vector<double> node_factors{};
  /// How often the transition is expected to have happened in the data, and to have come from
  /// outside.
  double events = 0;
  double outside_events = 0;

  bool operator==(const LearnedRate&) const = default;
};

/// What is plausible, given the data: see LearnedProcess for a Simulator of it.
struct Posterior {
  /// This many joint draws of the arcs and the rates are kept.
  static constexpr Index draws = 32;

  /// The process on its layers, with the mean rates of the mean node.
  Process process{};
  Timing timing = Timing::continuous;
  Index nodes = 0;
  /// One for each of process.transitions().
  std::vector<LearnedRate> rates{};
  /// The arcs of each of process.layers(), most probable first. The least probable are left out.
  std::vector<std::vector<LikelyArc>> layers{};
  /// The number of inputs, and the one that acts on each node (empty without inputs).
  Index inputs = 0;
  std::vector<Index> input_of{};
  /// The range of the inputs in the data.
  double input_lower = 0;
  double input_upper = 0;
  /// As given, or with the means of the two estimates.
  Measurement measurement{};
  Estimate sensitivity{1, 1, 1};
  Estimate specificity{1, 1, 1};

  bool operator==(const Posterior&) const = default;
};

}  // namespace kmpc
