#pragma once

#include <optional>

#include "kmpc/core/episodes.hpp"
#include "kmpc/identification/detail/held_out.hpp"
#include "kmpc/process/states.hpp"

// The pairs of rows on which either method scores a trial fit.
namespace kmpc::detail {

/// Every pair of consecutive rows of a complete record, in the layout of the model's states.
template <class = void>
Snapshots pairs_of(const Record& record, const std::optional<Process>& process) {
  Snapshots pairs = to_snapshots(record);
  if (process && process->size() > 2) {
    pairs.states = codes_to_states(*process, pairs.states);
    pairs.next = codes_to_states(*process, pairs.next);
  }
  return pairs;
}

/// The weighted mean of the end states, which is a naive forecast. Empty if none has a weight.
template <class = void>
std::optional<Vector> mean_end_state(const SnapshotView& source) {
  Vector sum = filled(source.state_size(), 0);
  double total = 0;
  Snapshots block;
  const Blocks blocks{0, source.samples(), samples_per_block(source, 32)};
  for (Index index = 0; index < blocks.count(); ++index) {
    read_checked(source, blocks.first(index), blocks.length(index), block);
    for (Index run = 0; run < block.next.cols(); ++run) {
      const double weight = block.weights.size() > 0 ? block.weights[run / block.runs()] : 1;
      add_multiple(sum, weight, ConstBlock(block.next).col(run));
      total += weight;
    }
  }
  assign(sum, sum, 1 / total);
  return total > 0 ? std::optional(sum) : std::nullopt;
}

}  // namespace kmpc::detail
