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

/// The first of the last samples, which a trial fit leaves out: about `share` of them, but no more
/// than an error estimate needs. It moves to the start of an episode if one is near.
inline Index held_out_start(const SnapshotView& source, double share) {
  require(share >= 0 && share <= 0.5, field("held_out"), " is ", share,
          ", but must be between 0 and 0.5");
  const Index samples = source.samples();
  const Index count =
      std::min(static_cast<Index>(share * static_cast<double>(samples)), most_trial_cases);
  const Index* episode = source.episodes.data();
  for (Index start = samples - count; count > 0 && !source.episodes.empty() && 2 * start >= samples;
       --start) {
    if (episode[start] != episode[start - 1]) {
      return start;
    }
  }
  return samples - count;
}

/// Samples that a fit has not seen, against which predictions are scored.
struct HeldOutCases {
  /// Each has its mean end state alone, and a weight.
  Snapshots cases{};
  /// The variance of each of those means. Empty with one run for each sample.
  Matrix noise{};
  /// Only this many leading entries of a state count.
  Index scored = 0;

  /// The weighted distance of predictions from the end states.
  template <class = void>
  [[nodiscard]] double distance(const ConstBlock& predicted) const {
    double sum = 0;
    for (Index i = 0; i < cases.samples(); ++i) {
      if (cases.weights[i] > 0) {
        sum += cases.weights[i] * squared_distance(&predicted(0, i), &cases.next(0, i), scored);
      }
    }
    return std::isnan(sum) ? infinity : std::sqrt(sum);
  }

  /// The distance of one state, predicted for every case.
  template <class = void>
  [[nodiscard]] double distance_of(const Vector& state) const {
    return distance({state.data(), scored, cases.samples(), 1, 0});
  }

  template <class = void>
  [[nodiscard]] double size() const {
    return distance_of(filled(scored, 0));
  }

  /// In percent of `whole`. `typical` is the mean of the training data.
  template <class = void>
  [[nodiscard]] NaiveErrors naive_errors(const Vector& typical, double whole) const {
    NaiveErrors errors{100 * distance(cases.states) / whole, 100 * distance_of(typical) / whole};
    if (noise.size() > 0) {
      double sum = 0;
      for (Index i = 0; i < cases.samples(); ++i) {
        sum += cases.weights[i] * std::accumulate(&noise(0, i), &noise(0, i) + scored, 0.0);
      }
      errors.noise = 100 * std::sqrt(sum) / whole;
    }
    return errors;
  }
};

/// The samples from `first` on.
template <class = void>
HeldOutCases hold_out(const SnapshotView& source, Index first) {
  const Blocks blocks{first, source.samples(), samples_per_block(source, 32)};
  const Index count = blocks.end - first;
  const Index size = source.state_size();
  const Index runs = source.runs();
  HeldOutCases held{{.states = Matrix(size, count),
                     .inputs = Matrix(source.input_size(), count),
                     .next = Matrix(size, count),
                     .weights = filled(count, 1)},
                    zeros(size, runs > 1 ? count : 0),
                    size};
  parallel_for(blocks.count(), [&](Index index) {
    Snapshots block;
    read_checked(source, blocks.first(index), blocks.length(index), block);
    const Index at = blocks.first(index) - first;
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
KMPC_PRECOMPILED(HeldOutCases hold_out(const SnapshotView&, Index));

}  // namespace kmpc::detail
