#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "kmpc/control/process_problems.hpp"
#include "kmpc/workflow/sources.hpp"

namespace kmpc::workflow {

enum class Problem : std::uint8_t {
  budget,  ///< Hold an outbreak down with a limited effort in each period.
  cost,    ///< Balance an outbreak against the cost of the effort.
  track    ///< Follow a reference, with any plant.
};

struct CompartmentCap {
  std::string compartment{};
  /// The expected number of nodes.
  double most = infinity;
};

/// A period costs e'Qe + q'e + u'Ru + r'u, where e is the expected state less the reference.
struct ProblemOptions {
  /// Default: `track` with a reference and no budget, and otherwise `budget`.
  std::optional<Problem> problem{};
  /// The most to spend in a period, at `prices`.
  std::optional<double> budget{};
  /// Default: prevalence for SIS, and infections for other processes.
  std::optional<Aim> minimise{};
  Index horizon = 3;
  /// The nodes of a group get one input.
  GroupSource groups{};
  /// Whether each input is at one of its bounds.
  bool whole = false;

  PerLabel prices = 1;
  /// Default: 0; for `track`, none.
  PerLabel input_min{};
  /// Default: 1; with `whole` or beyond SIS, as in training; for `track`, none.
  PerLabel input_max{};
  /// The largest change of an input in a period.
  PerLabel max_change = infinity;
  PerLabel state_min = -infinity;
  PerLabel state_max = infinity;
  /// A cap on the expected share of infected nodes, or on the mean state.
  double max_prevalence = infinity;
  std::vector<CompartmentCap> cap{};
  /// The price at which the limits on states are soft.
  double penalty = infinity;

  /// The diagonal of Q. Default: 0 for `budget`, and otherwise 1.
  PerLabel state_weight{};
  /// q, times the weights of `minimise`. Default: 1 for `budget`, 0.5 for `cost`, 0 for `track`.
  PerLabel state_price{};
  /// Each adds to q for the nodes in a compartment.
  std::vector<CompartmentWeight> weigh{};
  /// The diagonal of R. Default: 0.3 for `cost`, and otherwise 0.
  PerLabel input_weight{};
  /// r. Default: 0.1 for `cost`, and otherwise 0.
  PerLabel input_price{};
  /// The weight of the squared change of the input.
  PerLabel change_weight = 0;
  /// A table may have a sample for each period from now on. Default: 0.
  PerLabel reference{};
};

}  // namespace kmpc::workflow
