#pragma once

#include <algorithm>
#include <vector>

#include "kmpc/control/detail/limits.hpp"

namespace kmpc::detail {

/// Move blocking: the runs of stages over which the input is held. Without it, each stage is a
/// block of its own.
template <class = void>
class MoveBlocks {
 public:
  /// The last block runs to the horizon.
  MoveBlocks(const std::vector<Index>& lengths, Index horizon) : of_(horizon) {
    Index stage = 0;
    for (Index block = 0; block < (lengths.empty() ? horizon : std::ssize(lengths)); ++block) {
      const Index length = lengths.empty() ? 1 : lengths[block];
      require(length >= 1, field("blocks"), '[', block, "] is ", length,
              ", but must be at least 1");
      require(length <= horizon - stage, field("blocks"), " reach beyond the ", field("horizon"),
              " of ", horizon);
      first_.push_back(stage);
      std::fill(of_.begin() + stage, of_.begin() + stage + length, block);
      stage += length;
    }
    std::fill(of_.begin() + stage, of_.end(), first_.size() - 1);
    first_.push_back(horizon);
  }

  [[nodiscard]] Index count() const { return first_.size() - 1; }
  [[nodiscard]] bool ties_any() const { return count() < of_.size(); }
  [[nodiscard]] Index of(Index stage) const { return of_[stage]; }
  [[nodiscard]] Index first(Index block) const { return first_[block]; }
  [[nodiscard]] Index end(Index block) const { return first_[block + 1]; }
  /// Whether the stage repeats the input of the one before it.
  [[nodiscard]] bool is_held(Index stage) const { return first(of(stage)) < stage; }

  /// Copies the block's first vector to its other stages. `plan` has one of that size for each.
  void repeat(Index block, double* plan, Index size) const {
    for (Index k = first(block) + 1; k < end(block); ++k) {
      std::copy_n(plan + first(block) * size, size, plan + k * size);
    }
  }

  /// Gives each stage its block's mean, which is the nearest plan that holds its inputs.
  void average(double* plan, Index size) const {
    combine(plan, size, [](double mean, double value, Index seen) {
      return mean + (value - mean) / static_cast<double>(seen + 1);
    });
  }

  /// Gives each stage the tightest limits in its block. They may cross.
  void intersect(Limits& limits, Index size) const {
    if (limits.distinct() > 1) {
      combine(limits.lower.at(0), size, [](double a, double b, Index) { return std::max(a, b); });
      combine(limits.upper.at(0), size, [](double a, double b, Index) { return std::min(a, b); });
    }
  }

 private:
  void combine(double* plan, Index size, double (*with)(double, double, Index)) const {
    for (Index block = 0; ties_any() && block < count(); ++block) {
      double* const result = plan + first(block) * size;
      for (Index seen = 1; seen < end(block) - first(block); ++seen) {
        for (Index i = 0; i < size; ++i) {
          result[i] = with(result[i], result[seen * size + i], seen);
        }
      }
      repeat(block, plan, size);
    }
  }

  SignedVector<Index> of_;
  SignedVector<Index> first_;
};

}  // namespace kmpc::detail
