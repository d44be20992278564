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

/// Throws unless the record holds counts for the system, one period apart.
template <class = void>
void require_counts(const CountSystem& system, const Record& record) {
  require_shape("states", record[0].states, system.regions(), record[0].states.cols());
  record.require_inputs(system.inputs());
  record.require_regular("counts need a row for each period; fill each gap with columns of NaN");
  for (const Episode& episode : record.episodes()) {
    require(episode.states.cols() > 0, "an episode has no row, but must have one");
    require_counts(episode.states);
  }
}

/// The inputs between the columns t and t + 1. Past their end, the last are held.
inline const double* inputs_after(const CountSystem& system, const Episode& episode, Index t) {
  const Matrix& inputs = episode.inputs;
  return inputs.size() == 0 ? system.input_usual.data()
                            : inputs.data() + std::min(t, inputs.cols() - 1) * inputs.rows();
}

}  // namespace kmpc::detail
