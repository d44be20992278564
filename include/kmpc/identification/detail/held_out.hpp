#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/identification/score.hpp"
#include "kmpc/identification/split.hpp"

namespace kmpc::detail {

/// More samples than this add little to an estimate of an error.
inline constexpr Index most_trial_cases = 500;

/// Samples that a fit has not seen, against which its predictions are scored.
struct HeldOutSamples {
  /// Each has its mean end state alone, and a weight.
  Snapshots cases{};
  /// The variance of each of those means. Empty with one run for each sample.
  Matrix noise{};

  /// `typical` is the mean of the training data. Entries that are copies of the past do not count.
  [[nodiscard]] Score score(const ConstBlock& predicted, const Vector& typical) const {
    Score total;
    for (Index i = 0; i < cases.samples(); ++i) {
      for (Index row = 0; row < cases.state_size() - cases.past_entries; ++row) {
        total.add({.predicted = predicted(row, i),
                   .actual = cases.next(row, i),
                   .start = cases.states(row, i),
                   .typical = typical[row],
                   .weight = cases.weights[i],
                   .noise = noise.size() > 0 ? noise(row, i) : ScoredValue::unknown});
      }
    }
    return total;
  }
};

template <class = void>
HeldOutSamples read_held_out(const SnapshotView& whole, const Split& parts) {
  const SnapshotView source = whole.subset(parts.held_out());
  const Index count = source.samples();
  const Index size = source.state_size();
  const Index runs = source.runs();
  HeldOutSamples held{{.states = Matrix(size, count),
                       .inputs = Matrix(source.input_size(), count),
                       .next = Matrix(size, count),
                       .weights = Vector(count),
                       .episodes = source.episodes,
                       .past_entries = source.past_entries},
                      zeros(size, runs > 1 ? count : 0)};
  const Blocks blocks{0, count, samples_per_block(source, 32)};
  parallel_for(blocks.count(), [&](Index index) {
    // A subset checks what it reads, and gives each sample a weight.
    const Snapshots block = slice(source, blocks.first(index), blocks.length(index));
    const Index at = blocks.first(index);
    const auto place = [&](Matrix& to, const Matrix& from) {
      assign(Block(to).middle_cols(at, block.samples()), from);
    };
    place(held.cases.states, block.states);
    place(held.cases.inputs, block.inputs);
    place(held.cases.next, block.mean_next());
    std::copy_n(block.weights.data(), block.weights.size(), held.cases.weights.data() + at);
    for (Index col = 0; col < block.next.cols() && runs > 1; ++col) {
      const Index sample = at + col / runs;
      for (Index row = 0; row < size; ++row) {
        const double deviation = block.next(row, col) - held.cases.next(row, sample);
        held.noise(row, sample) += deviation * deviation / static_cast<double>(runs * (runs - 1));
      }
    }
  });
  return held;
}
KMPC_PRECOMPILED(HeldOutSamples read_held_out(const SnapshotView&, const Split&));

}  // namespace kmpc::detail
