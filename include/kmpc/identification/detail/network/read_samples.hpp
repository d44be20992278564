#pragma once

#include <algorithm>
#include <cmath>
#include <mutex>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/core/snapshots.hpp"
#include "kmpc/identification/detail/network/samples.hpp"

namespace kmpc::detail {

/// Builds NetworkSamples from blocks, which may arrive from several threads.
class NetworkSampleCollector {
 public:
  NetworkSampleCollector(Index nodes, Index inputs, Index count, bool with_scatter)
      : slots_(static_cast<std::size_t>(count)), changed_(Eigen::ArrayXf::Zero(nodes)) {
    constexpr Index most_held_out = 1000;
    // A tenth, and up to a sixth where that fills a tile.
    const Index held_out =
        std::min(most_held_out, std::max(count / 10, std::min(count / 6, sample_lanes)));
    samples_.nodes = nodes;
    samples_.inputs = inputs;
    samples_.count = count;
    samples_.held_out = {0, Blocks{0, held_out, sample_lanes}.count()};
    samples_.training = {samples_.held_out.count, Blocks{held_out, count, sample_lanes}.count()};
    const Index tiles = samples_.held_out.count + samples_.training.count;
    for (TileArray* values : {&samples_.states, &samples_.node_inputs, &samples_.mean_next}) {
      values->setZero(sample_lanes, tiles * nodes);
    }
    records_.resize(static_cast<std::size_t>(tiles * sample_lanes));
    if (with_scatter) {
      samples_.scatter.setZero(nodes, nodes);
    }
    std::iota(slots_.begin(), slots_.begin() + held_out, Index{0});
    std::iota(slots_.begin() + held_out, slots_.end(), samples_.training.first * sample_lanes);
    RandomStream random(0);
    for (Index left = count; left > 1; --left) {
      std::swap(slots_.begin()[left - 1], slots_.begin()[random.below(left)]);
    }
  }

  /// Takes the samples numbered from `first` on. `deviations` is the caller's scratch memory.
  void add(Index first, const Snapshots& block, Eigen::MatrixXf& deviations) {
    block.validate();
    const Index n = samples_.nodes;
    const Index runs = block.runs();
    Eigen::ArrayXf changed = Eigen::ArrayXf::Zero(n);
    Vector mean(n);
    double largest = 0;
    for (Index k = 0; k < block.samples(); ++k) {
      const Record& record = describe(slots_.begin()[first + k], block, k);
      if (record.weight > 0) {
        largest = std::max(largest, std::sqrt(record.weight) * record.states.unit());
      }
    }
    const bool with_scatter = samples_.scatter.size() > 0 && runs > 1 && largest > 0;
    deviations.setZero(n, with_scatter ? block.next.cols() : 0);
    for (Index k = 0; k < block.samples(); ++k) {
      const Index slot = slots_.begin()[first + k];
      const Record& record = records_.begin()[slot];
      if (record.weight == 0) {
        continue;
      }
      const auto ends = block.next.middleCols(k * runs, runs);
      mean = ends.rowwise().mean();
      store(samples_.states, slot, block.states.col(k), record.states);
      store(samples_.mean_next, slot, mean, record.states);
      if (samples_.inputs > 0) {
        store(samples_.node_inputs, slot, block.inputs.col(k), record.inputs);
      }
      for (Index i = 0; i < n; ++i) {
        if (changed[i] == 0 && (ends.row(i).array() != block.states(i, k)).any()) {
          changed[i] = 1;
        }
      }
      if (with_scatter) {
        deviations.middleCols(k * runs, runs) =
            ((ends.colwise() - mean) * (std::sqrt(record.weight) / largest)).cast<float>();
      }
    }
    Eigen::MatrixXf scatter;
    if (with_scatter) {
      scatter.setZero(n, n);
      scatter.selfadjointView<Eigen::Lower>().rankUpdate(deviations);
    }
    const std::scoped_lock lock(lock_);
    changed_ = changed_.max(changed);
    runs_ = runs;
    if (with_scatter) {
      samples_.scatter += largest * largest * scatter.cast<double>();
    }
  }

  [[nodiscard]] NetworkSamples finish() && {
    choose_scales();
    const Index n = samples_.nodes;
    const Index tiles = std::ssize(records_) / sample_lanes;
    samples_.weights.resize(sample_lanes, tiles);
    Eigen::ArrayXf chances = Eigen::ArrayXf::Zero(n);
    for (Index tile = 0; tile < tiles; ++tile) {
      LaneArray offset = LaneArray::Zero();
      LaneArray factor = offset;
      LaneArray input_offset = offset;
      LaneArray input_factor = offset;
      for (Index lane = 0; lane < sample_lanes; ++lane) {
        const Record& record = records_.begin()[tile * sample_lanes + lane];
        samples_.weights(lane, tile) = static_cast<float>(record.weight / mean_weight_);
        if (record.weight > 0) {
          offset[lane] = static_cast<float>(samples_.scaled(record.states.lower));
          factor[lane] =
              static_cast<float>((record.states.upper - record.states.lower) / samples_.scale);
          input_offset[lane] = static_cast<float>((record.inputs.lower - samples_.input_centre) /
                                                  samples_.input_radius);
          input_factor[lane] = static_cast<float>((record.inputs.upper - record.inputs.lower) /
                                                  samples_.input_radius);
        }
      }
      for (Index i = 0; i < n; ++i) {
        const Index col = tile * n + i;
        samples_.states.col(col) = offset + factor * samples_.states.col(col);
        samples_.mean_next.col(col) = offset + factor * samples_.mean_next.col(col);
        samples_.node_inputs.col(col) = input_offset + input_factor * samples_.node_inputs.col(col);
        chances[i] += samples_.states.col(col).abs().sum();
      }
    }
    // A node that was never away from the origin has not shown that it would stay there.
    constexpr float enough_chances = 100;
    samples_.moving =
        (chances * static_cast<float>(runs_) < enough_chances).cast<float>().max(changed_);
    if (samples_.size(samples_.training) == 0) {
      samples_.training = std::exchange(samples_.held_out, {});
    }
    choose_emphasis();
    return std::move(samples_);
  }

 private:
  /// Until the range of all data is known, each sample is stored relative to its own.
  struct Record {
    double weight = 0;
    ValueRange states{};
    ValueRange inputs{0, 0};
    double highest_start = 0;
    bool two_valued = true;
  };

  const Record& describe(Index slot, const Snapshots& block, Index k) {
    Record& record = records_.begin()[slot];
    const auto start = block.states.col(k).array();
    const auto ends = block.next.middleCols(k * block.runs(), block.runs()).array();
    record.weight = block.weights.size() > 0 ? block.weights[k] : 1;
    record.highest_start = start.maxCoeff();
    record.states = {std::min(start.minCoeff(), ends.minCoeff()),
                     std::max(record.highest_start, ends.maxCoeff())};
    const auto [lower, upper] = record.states;
    record.two_valued = (start - lower).min(upper - start).sum() == 0 &&
                        (ends - lower).min(upper - ends).sum() == 0;
    if (samples_.inputs > 0) {
      record.inputs = {block.inputs.col(k).minCoeff(), block.inputs.col(k).maxCoeff()};
    }
    return record;
  }

  /// A single value stands for every node.
  void store(TileArray& target, Index slot, const VectorView& values, ValueRange range) const {
    const Index n = samples_.nodes;
    const double factor = 1 / range.unit();
    for (Index i = 0; i < n; ++i) {
      target(slot % sample_lanes, slot / sample_lanes * n + i) =
          static_cast<float>((values[std::min(i, values.size() - 1)] - range.lower) * factor);
    }
  }

  /// From a handful of active nodes, a run takes off or dies out as a whole. Its noise is then
  /// common to all nodes, and tells far less than their number suggests.
  void choose_emphasis() {
    samples_.emphasis = samples_.weights;
    if (!samples_.binary || !samples_.may_absorb()) {
      return;
    }
    const float handful = std::min(5.0F, static_cast<float>(samples_.nodes) / 15);
    for (Index tile = 0; tile < samples_.weights.cols(); ++tile) {
      const LaneArray square = samples_.tile(samples_.states, tile).rowwise().sum().square();
      samples_.emphasis.col(tile) *= (square + 1) / (square + 1 + handful * handful);
    }
  }

  void choose_scales() {
    ValueRange states;
    ValueRange inputs;
    ValueRange weights;
    for (const Record& record : records_) {
      if (record.weight > 0) {
        states.include(record.states.lower, record.states.upper);
        inputs.include(record.inputs.lower, record.inputs.upper);
        weights.include(record.weight, record.weight);
      }
    }
    require(weights.upper > 0, "snapshots.weights are all zero, but one must be positive");
    constexpr double widest = 1e100;
    require(states.unit() <= widest && inputs.unit() <= widest, "the snapshots span a range of ",
            std::max(states.unit(), inputs.unit()), ", but may span at most ", widest);
    const auto at_an_end = [&](double x) { return x == states.lower || x == states.upper; };
    double count = 0;
    double sum = 0;
    double squares = 0;
    for (const Record& record : records_) {
      if (record.weight > 0) {
        samples_.binary = samples_.binary && record.two_valued && at_an_end(record.states.lower) &&
                          at_an_end(record.states.upper);
        const bool quiet = record.highest_start == states.lower;
        samples_.quiet_starts += quiet ? 1 : 0;
        samples_.quiet_departures += quiet && record.states.upper > states.lower ? 1 : 0;
        count += 1;
        sum += record.weight / weights.upper;
        squares += std::pow(record.weight / weights.upper, 2);
      }
    }
    mean_weight_ = sum / count * weights.upper;
    samples_.scatter_terms = sum * sum / squares * static_cast<double>(runs_ - 1);
    samples_.input_centre = std::midpoint(inputs.lower, inputs.upper);
    samples_.input_radius = inputs.unit() / 2;
    set_state_scale(states);
  }

  /// Two-valued states run from 0 to 1. Others keep their zero, from which exposure is measured,
  /// unless it is far away; their predictions may leave the range of the data, but keep its sign.
  void set_state_scale(ValueRange seen) {
    const double width = seen.unit();
    const double nearest_zero = std::clamp(0.0, seen.lower, seen.upper);
    if (samples_.binary) {
      samples_.origin = seen.lower;
      samples_.scale = width;
      samples_.bounds = seen;
      return;
    }
    samples_.origin = std::abs(nearest_zero) <= width ? 0 : nearest_zero;
    samples_.scale = std::max(seen.upper - samples_.origin, samples_.origin - seen.lower);
    constexpr double margin = 4;
    samples_.bounds = {std::max(seen.lower - margin * width, seen.lower >= 0 ? 0 : -infinity),
                       std::min(seen.upper + margin * width, seen.upper <= 0 ? 0 : infinity)};
  }

  NetworkSamples samples_;
  std::vector<Index> slots_;
  std::vector<Record> records_;
  Eigen::ArrayXf changed_;
  Index runs_ = 1;
  double mean_weight_ = 1;
  std::mutex lock_;
};

/// Reads `count` samples, each once, in blocks that are spread evenly over the source.
template <SnapshotSource Source>
NetworkSamples read_network_samples(const Source& source, Index count, bool with_scatter,
                                    const ProgressCallback& progress) {
  const Blocks blocks{0, count, samples_per_block(source, std::clamp<Index>(count / 16, 1, 128))};
  const Index skipped = (static_cast<Index>(source.samples()) - count) / blocks.count();
  NetworkSampleCollector collector(source.state_size(), source.input_size(), count, with_scatter);
  parallel_for_with(
      blocks.count(), [] { return std::pair<Snapshots, Eigen::MatrixXf>(); },
      [&](auto& scratch, Index index) {
        Snapshots& block = scratch.first;
        source.read(blocks.first(index) + index * skipped, blocks.length(index), block);
        require_shape("the states of a block", block.states, source.state_size(),
                      blocks.length(index));
        require_size("an input of a block", block.input_size(), source.input_size());
        collector.add(blocks.first(index), block, scratch.second);
      },
      progress, "reading snapshots");
  return std::move(collector).finish();
}

}  // namespace kmpc::detail
