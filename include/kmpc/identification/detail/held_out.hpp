#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <limits>
#include <optional>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/dictionary/delays.hpp"
#include "kmpc/identification/split.hpp"

// The held-out part of snapshots or of a record, in the one form that a Validation reads.
namespace kmpc::detail {

/// More cases than this add little to an estimate of an error.
inline constexpr Index most_trial_cases = 500;

struct HeldOut {
  /// A case is one period. Each has a weight, and its mean end state alone.
  Snapshots cases{};
  /// The mean state of the training part.
  Vector typical{};
  /// The variance of each mean end state. Empty with one run for each sample.
  Matrix noise{};
  /// The periods of the longest run that can start at each case.
  std::vector<Index> reach{};
  /// For a record: the period of each case, and the axis if the episodes have times.
  std::vector<Index> periods{};
  std::optional<TimeAxis> axis{};
  bool is_series = false;

  /// `follows(i)` says whether case i starts where the one before it ends.
  void find_reach(FunctionRef<bool(Index)> follows) {
    reach.resize(static_cast<std::size_t>(cases.samples()));
    for (Index i = cases.samples(), later = 0; i-- > 0;) {
      reach.begin()[i] = cases.weights[i] > 0 ? 1 + later : 0;
      const bool is_joined = i > 0 && (cases.episodes.empty() ||
                                       cases.episodes.begin()[i - 1] == cases.episodes.begin()[i]);
      later = is_joined && follows(i) ? reach.begin()[i] : 0;
    }
  }
};

template <class = void>
HeldOut read_held_out(const SnapshotView& whole, const Split& parts, const Vector& typical) {
  const SnapshotView source = whole.subset(parts.held_out());
  const Index count = source.samples();
  const Index size = source.state_size();
  const Index runs = source.runs();
  require_size("typical", count > 0 ? typical.size() : size, size);
  HeldOut held{{Matrix(size, count), Matrix(source.input_size(), count), Matrix(size, count),
                Vector(count), source.episodes, source.past_entries},
               typical,
               zeros(size, runs > 1 ? count : 0)};
  Snapshots& cases = held.cases;
  const Blocks blocks{0, count, samples_per_block(source, 32)};
  parallel_for(blocks.count(), [&](Index index) {
    // A subset checks what it reads, and gives each sample a weight.
    const Snapshots block = slice(source, blocks.first(index), blocks.length(index));
    const Index at = blocks.first(index);
    assign(Block(cases.states).middle_cols(at, block.samples()), block.states);
    assign(Block(cases.inputs).middle_cols(at, block.samples()), block.inputs);
    assign(Block(cases.next).middle_cols(at, block.samples()), block.mean_next());
    std::copy_n(block.weights.data(), block.samples(), &cases.weights[at]);
    for (Index col = 0; col < block.next.cols() && runs > 1; ++col) {
      const Index sample = at + col / runs;
      for (Index row = 0; row < size; ++row) {
        const double deviation = block.next(row, col) - cases.next(row, sample);
        held.noise(row, sample) += deviation * deviation / static_cast<double>(runs * (runs - 1));
      }
    }
  });
  Index links = 0;
  held.find_reach([&](Index i) {
    const double* start = &cases.states(0, i);
    const bool follows = runs == 1 && std::equal(start, start + size, &cases.next(0, i - 1));
    links += follows ? 1 : 0;
    return follows;
  });
  // Snapshots without episodes may be a series too. Some independent ones follow on by chance.
  const std::vector<Index>& all = whole.episodes;
  held.is_series = 4 * links > 3 * count ||
                   (runs == 1 && std::adjacent_find(all.begin(), all.end()) != all.end());
  return held;
}
KMPC_PRECOMPILED(HeldOut read_held_out(const SnapshotView&, const Split&, const Vector&));

/// The mean of the observed cells at the ends of a record's pairs of rows; 0 where there is none.
inline Vector mean_end_state(const Record& record) {
  Vector mean = filled(record.state_size(), 0);
  Vector seen = mean;
  for (const Episode& episode : record.episodes()) {
    for (Index t = 1; t < episode.states.cols(); ++t) {
      for (Index i = 0; i < mean.size(); ++i) {
        const double cell = episode.states(i, t);
        mean[i] += std::isnan(cell) ? 0 : (cell - mean[i]) / ++seen[i];
      }
    }
  }
  return mean;
}

/// Runs start from complete states. Where under a tenth are, they start from the fullest tenth,
/// but never from a state with over a quarter of its entries missing.
inline void drop_sparse_starts(const std::vector<Index>& holes, HeldOut& held) {
  std::vector<Index> sorted = holes;
  std::sort(sorted.begin(), sorted.end());
  for (std::size_t i = 0; i < holes.size(); ++i) {
    if (holes[i] > std::min(sorted[sorted.size() / 10], held.cases.state_size() / 4)) {
      held.reach[i] = 0;
    }
  }
}

/// A gap of up to `longest_gap` whole periods becomes cases that end in missing cells. Any other
/// ends the runs. Where a start lacks a cell, it holds the last value that was observed.
template <class = void>
HeldOut read_held_out(const Record& record, const Split& parts, const Delays& delays,
                      Index longest_gap) {
  const Index pairs = parts.training_rows + parts.held_out_rows;
  require(pairs == 0 || pairs == record.pairs(), "the split has ", pairs,
          " rows, but must have one for each of the record's ", record.pairs(), " pairs of rows");
  std::vector<bool> is_held(static_cast<std::size_t>(record.pairs()), pairs == 0);
  for (const Index pair : parts.held_out()) {
    is_held.at(static_cast<std::size_t>(pair)) = true;
  }
  const Index size = delays.size(record.state_size(), record.input_size());
  HeldOut held{{.past_entries = size - record.state_size()},
               mean_end_state(parts.training_rows > 0 ? subset(record, parts.training()) : record)};
  const Vector unseen = filled(record.state_size(), std::numeric_limits<double>::quiet_NaN());
  // A column for each case: its start, its input and its end.
  std::vector<double> columns;
  std::vector<Index> holes;
  for (Index e = 0, pair = 0, stretch = 0; e < record.size(); ++e, ++stretch) {
    const Episode& episode = record[e];
    held.is_series = held.is_series || episode.states.cols() > 2;
    held.axis = episode.times.size() > 0 ? record.axis() : held.axis;
    kmpc::DelayLine as_seen(delays, record.state_size(), record.input_size());
    kmpc::DelayLine as_known = as_seen;
    Vector known = held.typical;
    for (Index t = 0, age = 0; t + 1 < episode.states.cols(); ++t, ++pair) {
      const double gap = record.gap(e, t);
      const bool can_cross = gap == std::floor(gap) && gap <= static_cast<double>(longest_gap);
      const Index length = can_cross ? static_cast<Index>(gap) : 0;
      const Vector input = record.input(e, t);
      for (Index k = 0; k < length; ++k) {
        const Vector row = k == 0 ? column_of(episode.states, t) : unseen;
        std::transform(row.data(), row.data() + row.size(), known.data(), known.data(),
                       [](double cell, double last) { return std::isnan(cell) ? last : cell; });
        const double* seen = as_seen.observe(row).data();
        const Vector& start = as_known.observe(known);
        if (++age > delays.depth() && is_held.begin()[pair]) {
          const Vector end = k + 1 == length ? column_of(episode.states, t + 1) : unseen;
          for (const Vector* part : {&start, &input, &end}) {
            columns.insert(columns.end(), part->data(), part->data() + part->size());
          }
          holes.push_back(std::count_if(seen, seen + size, [](double x) { return std::isnan(x); }));
          held.periods.push_back(record.period(e, t) + k);
          held.cases.episodes.push_back(stretch);
        }
        as_known.apply(input);
      }
      age = can_cross ? age : 0;
      stretch += can_cross && is_held.begin()[pair] ? 0 : 1;
    }
  }
  const Index height = size + record.input_size() + record.state_size();
  const ConstBlock all(columns.data(), height, std::ssize(holes), 1, height);
  held.cases.states = copy_of(all.middle_rows(0, size));
  held.cases.inputs = copy_of(all.middle_rows(size, record.input_size()));
  held.cases.next = copy_of(all.middle_rows(height - record.state_size(), record.state_size()));
  held.cases.weights = filled(all.cols, 1);
  held.find_reach([](Index /*i*/) { return true; });
  drop_sparse_starts(holes, held);
  return held;
}
KMPC_PRECOMPILED(HeldOut read_held_out(const Record&, const Split&, const Delays&, Index));

}  // namespace kmpc::detail
