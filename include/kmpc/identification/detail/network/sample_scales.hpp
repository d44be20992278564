#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/identification/detail/network/samples.hpp"
#include "kmpc/identification/detail/network/shape.hpp"

namespace kmpc::detail::netfit {

/// Until the range of all data is known, each sample is stored relative to its own. A rank leaves
/// the records of the others zero, so that a sum gives all of them to all.
struct SampleRecord {
  double weight = 0;
  ValueRange states{0, 0};
  ValueRange inputs{0, 0};
  double highest_start = 0;
  /// 1 if every value is at an end of the range.
  double two_valued = 0;
  /// Of a held-out sample's end states about their mean.
  double scatter = 0;
};

/// Brings the samples that were read to one scale, and weighs them.
template <class = void>
class SampleScaler {
 public:
  SampleScaler(const FitShape& shape, const SignedVector<SampleRecord>& records,
               NetworkSamples& samples)
      : shape_(shape), records_(records), samples_(samples) {}

  /// `changes` is positive for each node that ended a run otherwise than it began.
  void scale(const Vector& changes, Index runs) {
    choose_scales();
    const Index n = samples_.nodes;
    const TileSpan all{0, records_.size() / sample_lanes};
    Vector chances = filled(n, 0);
    samples_.emphasis = samples_.weights;
    for (Index index = 0; index < samples_.own_count(all); ++index) {
      rescale(samples_.own_tile(all, index), chances);
    }
    samples_.ranks.sum(chances.data(), n);
    // A node that was seldom away from the origin has not shown that it would stay there.
    constexpr double enough_chances = 100;
    samples_.moving = Cells<float>(n);
    for (Index node = 0; node < n; ++node) {
      if (changes[node] > 0 || chances[node] * static_cast<double>(runs) < enough_chances) {
        samples_.moving[node] = 1;
        ++samples_.moving_nodes;
      }
    }
    if (runs > 1) {
      const double scatter = sum_of(samples_.held_out.count * sample_lanes, [&](Index slot) {
        return samples_.weights[slot] * records_[slot].scatter;
      });
      samples_.held_out_noise =
          scatter / samples_.scale / samples_.scale / static_cast<double>(runs * (runs - 1));
    }
    if (samples_.size(samples_.training) == 0) {
      samples_.training = std::exchange(samples_.held_out, {});
    }
  }

 private:
  void choose_scales() {
    ValueRange states;
    ValueRange inputs;
    double heaviest = 0;
    for (const SampleRecord& record : records_) {
      if (record.weight > 0) {
        states.include(record.states.lower, record.states.upper);
        inputs.include(record.inputs.lower, record.inputs.upper);
        heaviest = std::max(heaviest, record.weight);
      }
    }
    require(heaviest > 0, "snapshots.weights are all zero, but one must be positive");
    // Beyond this, the square of a value could overflow.
    constexpr double widest = 1e100;
    require(states.unit() <= widest && inputs.unit() <= widest, "the snapshots span a range of ",
            std::max(states.unit(), inputs.unit()), ", but may span at most ", widest);
    if (shape_.process) {
      states = {0, 1};
    }
    const auto at_an_end = [&](double x) { return x == states.lower || x == states.upper; };
    double count = 0;
    double sum = 0;
    for (const SampleRecord& record : records_) {
      if (record.weight > 0) {
        samples_.binary = samples_.binary && record.two_valued > 0 &&
                          at_an_end(record.states.lower) && at_an_end(record.states.upper);
        const bool quiet = record.highest_start == states.lower;
        samples_.quiet_starts += quiet ? 1 : 0;
        samples_.quiet_departures += quiet && record.states.upper > states.lower ? 1 : 0;
        count += 1;
        sum += record.weight / heaviest;
      }
    }
    samples_.weights = Cells<float>(records_.size());
    for (Index slot = 0; const SampleRecord& record : records_) {
      samples_.weights[slot++] = static_cast<float>(record.weight / heaviest * count / sum);
    }
    samples_.noise.terms = count * static_cast<double>(samples_.noise.runs - 1);
    samples_.input_centre = inputs.lower + (inputs.upper - inputs.lower) / 2;
    samples_.input_radius = inputs.unit() / 2;
    set_state_scale(states);
  }

  /// Chances and two-valued states run from 0 to 1. Others keep their zero, from which exposure is
  /// measured, unless it is far away; their predictions may leave the range of the data, but keep
  /// its sign.
  void set_state_scale(ValueRange seen) {
    const double width = seen.unit();
    if (samples_.binary || shape_.process) {
      samples_.origin = seen.lower;
      samples_.scale = width;
      samples_.bounds = seen;
      return;
    }
    const double nearest_zero = std::clamp(0.0, seen.lower, seen.upper);
    samples_.origin = std::abs(nearest_zero) <= width ? 0 : nearest_zero;
    samples_.scale = std::max(seen.upper - samples_.origin, samples_.origin - seen.lower);
    // In widths: room for a trend, but not for a blow-up.
    constexpr double margin = 4;
    samples_.bounds = {std::max(seen.lower - margin * width, seen.lower >= 0 ? 0 : -infinity),
                       std::min(seen.upper + margin * width, seen.upper <= 0 ? 0 : infinity)};
  }

  /// Also adds how far each node starts from the origin to `chances`.
  void rescale(Index tile, Vector& chances) {
    const Index entries = samples_.entries;
    float active[sample_lanes]{};
    for (Index row = 0; row <= 2 * entries; ++row) {
      const bool is_input = row == 2 * entries;
      const double centre = is_input ? samples_.input_centre : samples_.origin;
      const double unit = is_input ? samples_.input_radius : samples_.scale;
      float offset[sample_lanes]{};
      float factor[sample_lanes]{};
      for (Index lane = 0; lane < sample_lanes; ++lane) {
        if (const SampleRecord& record = records_[tile * sample_lanes + lane]; record.weight > 0) {
          const ValueRange range = is_input ? record.inputs : record.states;
          offset[lane] = static_cast<float>((range.lower - centre) / unit);
          factor[lane] = static_cast<float>((range.upper - range.lower) / unit);
        }
      }
      const bool is_start = row < entries;
      const float counted = is_start && is_active(row) ? 1 : 0;
      float* cell = samples_.cells.data() + samples_.start_row(tile, row);
      for (Index node = 0; node < samples_.nodes; ++node, cell += sample_lanes) {
        for_lanes([&](Index lane) {
          cell[lane] = offset[lane] + factor[lane] * cell[lane];
          active[lane] += counted * cell[lane];
        });
        for (Index lane = 0; is_start && lane < sample_lanes; ++lane) {
          chances[node] += std::abs(cell[lane]);
        }
      }
    }
    choose_emphasis(tile, active);
  }

  [[nodiscard]] bool is_active(Index entry) const {
    return shape_.induces(entry) || shape_.process->is_infected(entry + 1);
  }

  /// From a handful of active nodes, a run takes off or dies out as a whole. Its noise is then
  /// common to all nodes, and tells far less than their number suggests.
  void choose_emphasis(Index tile, const float* active) {
    // Five cases seldom all die out. On a small graph, five are a large outbreak.
    constexpr float safe_cases = 5;
    constexpr float small_share = 1.0F / 15;
    const float handful = std::min(safe_cases, small_share * static_cast<float>(samples_.nodes));
    if (!samples_.binary || !(shape_.is_declared() || samples_.may_absorb())) {
      return;
    }
    for (Index lane = 0; lane < sample_lanes; ++lane) {
      const float square = active[lane] * active[lane] + 1;
      samples_.emphasis[tile * sample_lanes + lane] *= square / (square + handful * handful);
    }
  }

  const FitShape& shape_;
  const SignedVector<SampleRecord>& records_;
  NetworkSamples& samples_;
};

}  // namespace kmpc::detail::netfit
