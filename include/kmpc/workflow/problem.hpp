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
///
/// A table may have a sample for each period from the present on; the last holds from then on.
struct ProblemOptions {
  /// Default: `track` with `offset_free`, or with a reference and no budget, and otherwise
  /// `budget`.
  std::optional<Problem> problem{};
  /// The most to spend in a period, at `prices`.
  std::optional<double> budget{};
  /// Default: prevalence for SIS, and infections for other processes.
  std::optional<Aim> minimise{};
  /// The default grows to reach as far as `blocks` do.
  Index horizon = 3;
  /// The nodes of a group get one input.
  GroupSource groups{};
  /// Whether each input is at one of its bounds.
  bool whole = false;

  PerLabel prices = 1;
  /// Default: 0; for `track`, none.
  PerLabel input_min{};
  /// Default: for an epidemic, the most that its training shows to be usable, and else 1; for
  /// `track`, none.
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
  /// Default: 0.
  PerLabel reference{};

  /// R weighs the input less this. Default: 0.
  PerLabel input_reference{};
  /// The periods for which each planned input is held. The last block runs to the horizon.
  std::vector<Index> blocks{};
  /// In place of `budget`: a table of one label, with a sample for each period.
  TableSource budgets{};
  /// The weight of the squared amount by which a limit on states is passed. It makes them soft.
  double quadratic_penalty = 0;
  /// Whether the horizon ends with the cost of all later periods. For a linear model.
  bool riccati_terminal_cost = false;
  /// Whether to estimate the model's constant error, and to aim at the steady state that meets the
  /// reference in spite of it.
  bool offset_free = false;
};

/// The periods that the blocks reach.
inline Index reach_of(const std::vector<Index>& blocks) {
  constexpr Index longest = 1'000'000'000;
  Index reach = 0;
  for (const Index length : blocks) {
    kmpc::detail::require(length >= 1 && length <= longest, kmpc::detail::field("blocks"),
                          " holds ", length, ", but each must be from 1 to ", longest);
    reach += length;
  }
  return reach;
}

/// Throws if the blocks reach beyond the horizon. A program that knows that its user chose the
/// horizon calls this, since the default one would grow.
inline void require_blocks_within_horizon(const ProblemOptions& options) {
  using kmpc::detail::field;
  const Index reach = reach_of(options.blocks);
  kmpc::detail::require(reach <= options.horizon, field("blocks"), " add up to ", reach,
                        " periods, but ", field("horizon"), " is ", options.horizon);
}

}  // namespace kmpc::workflow
