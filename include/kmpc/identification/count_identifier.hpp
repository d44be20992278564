#pragma once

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

  /// Each episode's `states` has a row for each region and a column for each step of time. A count
  /// that is NaN or negative is missing. The model's present is the last column of the last one.
  template <class = void>
  [[nodiscard]] CountFit identify(const std::vector<Episode>& episodes) const {
    return detail::fit_counts(episodes, options_);
  }

 private:
  CountIdentifierOptions options_;
};

}  // namespace kmpc
