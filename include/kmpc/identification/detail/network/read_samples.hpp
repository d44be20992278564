#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/identification/detail/network/plan.hpp"
#include "kmpc/identification/detail/network/sample_checks.hpp"
#include "kmpc/identification/detail/network/sample_scales.hpp"
#include "kmpc/identification/split.hpp"

namespace kmpc::detail::netfit {

/// How many runs of each sample go into RunNoise: all, unless their bits would pass 500 MB.
inline Index kept_runs(Index nodes, Index samples, Index runs) {
  constexpr Index most_bits = 4'000'000'000;
  return std::min(runs, std::max<Index>(2, most_bits / nodes / samples));
}

/// Reads `count` samples, each once, in blocks that are spread evenly over the source. A rank reads
/// only those of its own tiles.
template <class = void>
class SampleReader {
 public:
  SampleReader(const FitShape& shape, const SnapshotView& source, Index count, const Ranks& ranks)
      : shape_(shape),
        source_(source),
        blocks_{0, count, samples_per_block(source, spread_block_length(count))},
        in_source_(spread_evenly(source.samples(), blocks_)),
        slots_(count) {
    // A tenth, and up to a sixth where that fills a tile. A thousand tell an error well enough.
    constexpr Index most_held_out = 1000;
    const Split parts = split(count, {.by = SplitBy::lot,
                                      .share = 0.1,
                                      .least = std::min(count / 6, sample_lanes),
                                      .most = most_held_out});
    const Index held_out = parts.held_out_rows;
    samples_.ranks = ranks;
    samples_.nodes = shape.nodes;
    samples_.entries = shape.plan.states();
    samples_.stride = padded_cells(shape.nodes * sample_lanes);
    samples_.count = count;
    samples_.held_out = {0, Blocks{0, held_out, sample_lanes}.count()};
    samples_.training = {samples_.held_out.count, Blocks{held_out, count, sample_lanes}.count()};
    const TileSpan all{0, samples_.held_out.count + samples_.training.count};
    samples_.cells =
        Cells<float>(samples_.own_count(all) * (2 * samples_.entries + 1) * samples_.stride);
    records_.resize(all.count * sample_lanes);
    changes_.setZero(shape.nodes);
    for (Index place = 0; const Index k : parts.order) {
      slots_[k] = place < parts.training_rows ? samples_.training.first * sample_lanes + place
                                              : place - parts.training_rows;
      ++place;
    }
    if (shape.process) {
      checker_.emplace(*shape.process, shape.nodes);
    }
  }

  [[nodiscard]] NetworkSamples read(bool with_noise, const ProgressCallback& progress) && {
    Cells<Index> own_before(blocks_.count() + 1);
    for (Index index = 0; index < blocks_.count(); ++index) {
      own_before[index + 1] = own_before[index] + std::ssize(own_samples(index));
    }
    if (const Index own = own_before[blocks_.count()]; with_noise) {
      RunNoise& noise = samples_.noise;
      noise.runs = kept_runs(shape_.nodes, samples_.count, source_.runs());
      noise.words = (own * noise.runs / word_bits / word_tile + 1) * word_tile;
      noise.bits = Cells<std::uint64_t>(shape_.nodes * noise.words);
      noise.counts = NodeRows(shape_.nodes, own);
    }
    parallel_for_with(
        blocks_.count(), [] { return Snapshots(); },
        [&](Snapshots& block, Index index) { read_block(index, own_before[index], block); },
        progress, "reading snapshots");
    share_records();
    SampleScaler<>(shape_, records_, samples_).scale(changes_, source_.runs());
    return std::move(samples_);
  }

 private:
  static constexpr Index word_bits = 64;

  [[nodiscard]] std::vector<Index> own_samples(Index index) const {
    std::vector<Index> own;
    for (Index k = blocks_.first(index); k < blocks_.first(index) + blocks_.length(index); ++k) {
      if (samples_.holds(slots_[k] / sample_lanes)) {
        own.push_back(k);
      }
    }
    return own;
  }

  /// `position` counts the samples of this rank in earlier blocks.
  void read_block(Index index, Index position, Snapshots& block) {
    const Index skipped = in_source_.begin()[blocks_.first(index)] - blocks_.first(index);
    std::vector<Index> chosen = own_samples(index);
    const Index count = std::ssize(chosen);
    for (Index& sample : chosen) {
      sample += skipped;
    }
    if (count == blocks_.length(index)) {
      read_checked(source_, chosen[0], count, block);
    } else if (count > 0) {
      source_.subset(chosen).read(0, count, block);
    }
    const Index n = shape_.nodes;
    RunNoise& noise = samples_.noise;
    const Index first_word = position * noise.runs / word_bits;
    const Index words = Blocks{0, (position + count) * noise.runs, word_bits}.count() - first_word;
    Cells<std::uint64_t> bits(words * n);
    Cells<double> changes(n);
    Cells<double> mean(source_.state_size());
    for (Index k = 0; k < count; ++k) {
      if (block.weights.size() > 0 && block.weights[k] == 0) {
        continue;
      }
      if (checker_) {
        checker_->check(block, k, chosen.begin()[k]);
      }
      keep(slots_[chosen.begin()[k] - skipped], block, k, mean.data(), changes.data());
      if (noise.runs > 0) {
        mark_runs(block, k, position + k, first_word, mean.data(), bits.data());
      }
    }
    const std::scoped_lock lock(lock_);
    for (Index node = 0; node < n; ++node) {
      changes_[node] += changes[node];
      for (Index word = 0; word < words; ++word) {
        noise.bits[node * noise.words + first_word + word] |= bits[word * n + node];
      }
    }
  }

  /// Stores the block's sample k, and leaves its mean end state in `mean`.
  void keep(Index slot, const Snapshots& block, Index k, double* mean, double* changes) {
    const Index n = shape_.nodes;
    const Index size = block.state_size();
    const Index runs = block.runs();
    const double* start = &block.states(0, k);
    const double* ends = &block.next(0, k * runs);
    SampleRecord& record = records_[slot];
    record.weight = block.weights.size() > 0 ? block.weights[k] : 1;
    record.states = range_of(start, size);
    record.highest_start = record.states.upper;
    for (Index first = 0; first < size; first += n) {
      for (Index at = first; at < first + n; ++at) {
        ValueRange range;
        double sum = 0;
        for (const double* end = ends + at; end < ends + runs * size; end += size) {
          range.include(*end, *end);
          sum += *end;
        }
        mean[at] = sum / static_cast<double>(runs);
        changes[at - first] += static_cast<double>(range.lower != start[at]) +
                               static_cast<double>(range.upper != start[at]);
        record.states.include(range.lower, range.upper);
      }
    }
    record.two_valued =
        is_two_valued(start, size, record.states) && is_two_valued(ends, runs * size, record.states)
            ? 1
            : 0;
    for (Index run = 0; run < runs && slot < samples_.training.first * sample_lanes; ++run) {
      for (Index at = 0; at < size; ++at) {
        record.scatter += (ends[run * size + at] - mean[at]) * (ends[run * size + at] - mean[at]);
      }
    }
    const auto store = [&](Index row, ValueRange range, const auto& value) {
      float* cell = &samples_.cells[samples_.start_row(slot / sample_lanes, row)];
      const double factor = 1 / range.unit();
      for (Index node = 0; node < n; ++node) {
        cell[node * sample_lanes + slot % sample_lanes] =
            static_cast<float>((value(node) - range.lower) * factor);
      }
    };
    for (Index entry = 0; entry < samples_.entries; ++entry) {
      store(entry, record.states, [&](Index node) { return start[entry * n + node]; });
      store(samples_.entries + entry, record.states,
            [&](Index node) { return mean[entry * n + node]; });
    }
    if (shape_.inputs.inputs() > 0) {
      const double* input = &block.inputs(0, k);
      record.inputs = range_of(input, shape_.inputs.inputs());
      store(2 * samples_.entries, record.inputs,
            [&](Index node) { return input[shape_.inputs.of(node)]; });
    }
  }

  static ValueRange range_of(const double* values, Index count) {
    ValueRange range;
    for (Index at = 0; at < count; ++at) {
      range.include(values[at], values[at]);
    }
    return range;
  }

  static bool is_two_valued(const double* values, Index count, ValueRange range) {
    Index at_an_end = 0;
    for (Index at = 0; at < count; ++at) {
      at_an_end += Index{values[at] == range.lower} | Index{values[at] == range.upper};
    }
    return at_an_end == count;
  }

  /// Sets a bit for each run in which a node ended above its mean. What counts of a node is what
  /// ties it to its neighbours: whether it left the first compartment, or is in one that induces.
  void mark_runs(const Snapshots& block, Index k, Index position, Index first_word,
                 const double* mean, std::uint64_t* bits) {
    const Index n = shape_.nodes;
    Cells<double> rest(n, 1);
    Cells<double> excess(n);
    Cells<Index> counts(n);

    for (Index at = 0; at < block.state_size(); at += n) {
      for (Index node = 0; node < n; ++node) {
        rest[node] -= block.states(at + node, k);
      }
    }
    for (Index run = 0; run < samples_.noise.runs; ++run) {
      const double* end = &block.next(0, k * block.runs() + run);
      for (Index entry = 0, at = 0; entry < samples_.entries; ++entry) {
        const bool induces = shape_.induces(entry);
        for (Index node = 0; node < n; ++node, ++at) {
          excess[node] =
              (entry > 0 ? excess[node] : 0) + (induces ? 1 : rest[node]) * (end[at] - mean[at]);
        }
      }
      const Index bit = position * samples_.noise.runs + run;
      std::uint64_t* words = bits + (bit / word_bits - first_word) * n;
      for (Index node = 0; node < n; ++node) {
        const bool above = excess[node] > 0;
        words[node] |= std::uint64_t{above} << static_cast<unsigned>(bit % word_bits);
        counts[node] += Index{above};
      }
    }
    float* count = samples_.noise.counts.at(0, position);
    for (Index node = 0; node < n; ++node) {
      count[node * NodeRows::piece] = static_cast<float>(counts[node]);
    }
  }

  void share_records() {
    const std::size_t bytes = static_cast<std::size_t>(records_.size()) * sizeof(SampleRecord);
    Cells<double> values(static_cast<Index>(bytes / sizeof(double)));
    std::memcpy(values.data(), records_.data(), bytes);
    samples_.ranks.sum(values.data(), values.size());
    std::memcpy(static_cast<void*>(records_.data()), values.data(), bytes);
    samples_.ranks.sum(changes_.data(), changes_.size());
  }

  const FitShape& shape_;
  const SnapshotView& source_;
  Blocks blocks_;
  /// The number that each sample has in the source.
  std::vector<Index> in_source_;
  /// The lane of all tiles that each sample goes to.
  Cells<Index> slots_;
  NetworkSamples samples_;
  SignedVector<SampleRecord> records_;
  Vector changes_;
  std::optional<SampleChecker<>> checker_;
  std::mutex lock_;
};

}  // namespace kmpc::detail::netfit
