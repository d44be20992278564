#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/model/detail/count_dynamics.hpp"

namespace kmpc::detail {

inline constexpr double missing_count = std::numeric_limits<double>::quiet_NaN();

/// Turns running totals into new cases, row by row. A total that is missing, or has dropped to 0,
/// leaves the cases of its row and of the next unknown.
template <class = void>
class TotalDifferences {
 public:
  explicit TotalDifferences(const std::vector<Index>& regions) {
    for (const Index region : regions) {
      totals_.push_back({region});
    }
  }

  void apply(double* row) {
    for (Total& total : totals_) {
      double& cell = row[total.region];
      total.has_risen = total.has_risen || cell > 0;
      const double now = cell <= 0 && total.has_risen ? missing_count : cell;
      cell = now - total.last;
      total.last = now;
    }
  }

 private:
  struct Total {
    Index region;
    double last = missing_count;
    bool has_risen = false;
  };

  std::vector<Total> totals_;
};

inline void require_counts(const MatrixView& counts) {
  for (Index t = 0; t < counts.cols(); ++t) {
    for (Index i = 0; i < counts.rows(); ++i) {
      require(!(std::abs(counts(i, t)) > largest_count), "the count of region ", i, " in row ", t,
              " is ", counts(i, t), ", but must be at most ", largest_count, " in magnitude");
    }
  }
}

/// Checks an episode of counts, and returns the row of the system's calendar that it starts at.
template <class = void>
Index first_row_of(const CountSystem& system, const Episode& episode) {
  const Index length = episode.states.cols();
  require(length > 0, "an episode has no row, but must have one");
  require_shape("states", episode.states, system.regions(), length);
  require_counts(episode.states);
  require(episode.inputs.rows() == system.inputs() || episode.inputs.size() + length == 1,
          "the record has ", episode.inputs.rows(), " inputs, but the model has ", system.inputs());
  require(system.inputs() == 0 || episode.inputs.cols() >= length - 1, field("inputs"), " has ",
          episode.inputs.cols(), " rows, but ", length, " rows of counts need ", length - 1);
  require_finite("inputs", episode.inputs);
  if (episode.times.size() == 0) {
    return 0;
  }
  require_size("times", episode.times.size(), length);
  for (Index t = 1; t < length; ++t) {
    require(std::round((episode.times[t] - episode.times[t - 1]) / system.time_step) == 1,
            field("times"), " goes from ", episode.times[t - 1], " to ", episode.times[t],
            ", but the step is ", system.time_step, "; fill each gap with columns of NaN");
  }
  constexpr double furthest_row = 1e9;
  const double row = std::round((episode.times[0] - system.first_time) / system.time_step);
  require(std::abs(row) <= furthest_row, field("times"), " starts at ", episode.times[0],
          ", which is too far from the model's first time, ", system.first_time);
  return static_cast<Index>(row);
}

/// The inputs between the columns t and t + 1. Past their end, the last are held.
inline const double* inputs_after(const CountSystem& system, const Episode& episode, Index t) {
  const Matrix& inputs = episode.inputs;
  return inputs.size() == 0 ? system.input_usual.data()
                            : inputs.data() + std::min(t, inputs.cols() - 1) * inputs.rows();
}

}  // namespace kmpc::detail
