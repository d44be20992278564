#pragma once

#include <concepts>
#include <utility>
#include <vector>

#include "kmpc/identification/count_checks.hpp"
#include "kmpc/identification/count_fit.hpp"
#include "kmpc/identification/detail/counts/fitter.hpp"

namespace kmpc {

/// Fits a CountKoopman by the likelihood of each row given those before it, with weak priors. All
/// regions share the parameters. The time is in proportion to rows x (regions + edges), and the
/// result is the same on any number of threads.
class CountIdentifier {
 public:
  explicit CountIdentifier(CountIdentifierOptions options = {}) : options_(std::move(options)) {}

  /// The record has a state for each region, and a row for each period of its axis. A count that is
  /// NaN or negative is missing. The model's present is the last row of the last episode.
  template <std::same_as<Record> Counts>
  [[nodiscard]] CountFit identify(const Counts& record, CountDictionary /*fixed*/ = {}) const {
    return detail::fit_counts(record, options_);
  }

  /// The same for episodes whose rows are `time_step` apart.
  template <class = void>
  [[nodiscard]] CountFit identify(const std::vector<Episode>& episodes,
                                  CountDictionary /*fixed*/ = {}) const {
    detail::require_positive("time_step", options_.time_step);
    return identify(
        Record(episodes, {.axis = TimeAxis{.step = options_.time_step}, .has_plan = true}));
  }

  [[nodiscard]] Index disturbances() const { return options_.disturbances; }

 private:
  CountIdentifierOptions options_;
};

}  // namespace kmpc
