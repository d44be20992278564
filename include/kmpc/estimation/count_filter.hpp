#pragma once

#include <algorithm>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/estimation/detail/counts/recursion.hpp"
#include "kmpc/estimation/detail/counts/rows.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "kmpc/model/count_koopman.hpp"

namespace kmpc {

/// The new cases in each column of `counts`, where the rows `running_totals` hold running totals.
/// A cell whose cases cannot be told is NaN.
template <class = void>
Matrix new_cases(Matrix counts, const std::vector<Index>& running_totals) {
  for (const Index region : running_totals) {
    detail::require(region >= 0 && region < counts.rows(), detail::field("running_totals"),
                    " holds ", region, ", but there are ", counts.rows(), " regions");
  }
  detail::TotalDifferences<> differences(running_totals);
  for (Index t = 0; t < counts.cols(); ++t) {
    differences.apply(counts.data() + t * counts.rows());
  }
  return counts;
}

/// The Observer of a CountKoopman. It follows each region's level, and with it the rate of growth,
/// the seasons, the regions' shares and their gaps in reporting, in O(regions + edges) a row.
///
/// A count that is NaN or negative is missing. A filter that starts in the row after the model's
/// present goes on from there. In any other row a new episode starts, whose first counts set the
/// levels.
template <class = void>
class BasicCountFilter {
 public:
  /// The first counts will be those of the row after the model's present.
  explicit BasicCountFilter(const CountKoopman& model)
      : BasicCountFilter(model, model.system().present.row + 1) {}

  /// The first counts will be those of `row`, which is counted from the model's first time.
  BasicCountFilter(const CountKoopman& model, Index row)
      : recursion_(model.system()), differences_(model.system().running_totals) {
    begin(row);
  }

  [[nodiscard]] TimeAxis time_axis() const { return recursion_.system().time_axis(); }
  [[nodiscard]] Index present_period() const { return recursion_.system().present.row; }

  /// The next counts will be those of this time.
  void start_at(double time) {
    if (const Index row = time_axis().period_at(time); row != present_period()) {
      begin(row);
    }
  }

  [[nodiscard]] Index state_size() const { return recursion_.system().regions(); }
  [[nodiscard]] Index input_size() const { return recursion_.system().inputs(); }
  /// The model at the present row. Plan or predict with it, from its `state()`.
  [[nodiscard]] CountKoopman model() const { return CountKoopman(recursion_.system()); }
  [[nodiscard]] Vector state() const { return detail::levels_of(recursion_.system().present); }
  /// The log of the chance of all counts so far, given the first.
  [[nodiscard]] double log_likelihood() const { return log_likelihood_; }

  void predict(const VectorView& input) {
    detail::require_size("input", input.size(), input_size());
    detail::require_finite("input", input);
    recursion_.predict(input.data());
  }

  void correct(const VectorView& counts) {
    detail::require_size("counts", counts.size(), state_size());
    detail::require_counts(counts);
    Vector cases = counts;
    differences_.apply(cases.data());
    recursion_.correct(cases.data(), [&](double term) { log_likelihood_ += term; });
  }

  /// For forecasts.
  [[nodiscard]] const detail::CountRecursion<>& recursion() const { return recursion_; }

 private:
  void begin(Index row) {
    const std::vector<RegionBelief>& regions = recursion_.system().present.regions;
    const bool has_seen = recursion_.has_levels() &&
                          std::any_of(regions.begin(), regions.end(), [](const RegionBelief& now) {
                            return now.level > 0 || now.variance > 0;
                          });
    if (has_seen && row == present_period() + 1) {
      recursion_.predict(recursion_.system().input_usual.data());
    } else {
      recursion_.restart(row);
      differences_ = detail::TotalDifferences<>(recursion_.system().running_totals);
    }
  }

  detail::CountRecursion<> recursion_;
  detail::TotalDifferences<> differences_;
  double log_likelihood_ = 0;
};

using CountFilter = BasicCountFilter<>;

namespace detail {

/// An episode on the model's axis. Its inputs may go on as a plan.
template <class = void>
Record count_record(const CountKoopman& model, const Episode& episode) {
  require_counts(episode.states);
  return Record({episode}, {.axis = model.time_axis(), .has_plan = true});
}

/// The filter that is about to take the first row of an episode.
template <class D = void>
BasicCountFilter<D> filter_for(const CountKoopman& model, const Record& record, Index episode) {
  require_episode(record, episode);
  require_counts(model.system(), record);
  const Vector& times = record[episode].times;
  return {model, times.size() > 0 ? model.time_axis().period_at(times[0]) : 0};
}

}  // namespace detail

/// The model at the last row of an episode, whose `states` has a row for each region. Without
/// `times`, the episode starts where the model's training did.
template <class D = void>
CountKoopman model_after(const CountKoopman& model, const Record& record, Index episode = 0) {
  BasicCountFilter<D> filter = detail::filter_for<D>(model, record, episode);
  follow(filter, record, episode);
  detail::require(filter.recursion().has_levels(), "every count of the episode is missing");
  return filter.model();
}
KMPC_PRECOMPILED(CountKoopman model_after(const CountKoopman&, const Record&, Index));

template <class D = void>
CountKoopman model_after(const CountKoopman& model, const Episode& episode) {
  return model_after<D>(model, detail::count_record(model, episode));
}

}  // namespace kmpc
