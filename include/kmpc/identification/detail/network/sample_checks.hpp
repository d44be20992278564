#pragma once

#include "kmpc/core/snapshots.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::detail::netfit {

/// Checks that the samples of a block hold chances, and only changes that a process can make.
template <class = void>
class SampleChecker {
 public:
  SampleChecker(const Process& process, Index nodes)
      : process_(process), nodes_(nodes), leads_(reachable(process)) {}

  /// `sample` is the number in the source of the block's sample k.
  void check(const Snapshots& block, Index k, Index sample) const {
    const Index runs = block.runs();
    const double* start = &block.states(0, k);
    for (Index node = 0; node < nodes_; ++node) {
      const Index from = certain_compartment(start, node, sample);
      for (Index run = 0; run < runs; ++run) {
        const Index to = certain_compartment(&block.next(0, k * runs + run), node, sample);
        if (from >= 0 && to >= 0 && !leads_(from, to)) {
          const auto& names = process_.compartments();
          throw ImpossibleChange(
              join("in row ", sample + 1, " of the states (row ", sample * runs + run + 1,
                   " of the end states), node ", node, " goes from ", names.begin()[from], " to ",
                   names.begin()[to], ", but no transitions of the process lead there"),
              {node, sample * runs + run, from, to}, sample);
        }
      }
    }
  }

 private:
  /// Files keep about six digits of a chance.
  static constexpr double rounding = 1e-4;

  /// -1 if the node may be in several.
  Index certain_compartment(const double* state, Index node, Index sample) const {
    Index found = -1;
    double total = 0;
    double least = 0;
    for (Index c = 1; c < process_.size(); ++c) {
      const double chance = state[(c - 1) * nodes_ + node];
      found = chance == 1 ? c : found;
      total += chance;
      least = chance < least ? chance : least;
    }
    require(least >= -rounding && total <= 1 + rounding, "in row ", sample + 1,
            " of the snapshots, node ", node,
            least < -rounding ? " has a negative chance" : " has chances that add up to over 1",
            ", but a state must hold its chance of each compartment except the first");
    return total == 0 ? 0 : found;
  }

  const Process& process_;
  Index nodes_;
  decltype(reachable(std::declval<Process>())) leads_;
};

}  // namespace kmpc::detail::netfit
