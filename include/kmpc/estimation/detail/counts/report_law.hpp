#pragma once

#include <algorithm>
#include <cmath>
#include <span>

#include "kmpc/core/compiled.hpp"
#include "kmpc/process/detail/counts.hpp"

namespace kmpc::detail {

/// The negative binomial chance of a count. Most counts are small, and need no gamma function.
inline double count_chance(double count, double mean, double dispersion) {
  constexpr double small_count = 16;
  if (count > small_count || count != static_cast<int>(count)) {
    return std::exp(log_count_chance(count, mean, dispersion));
  }
  const double odds = 1 + mean * dispersion;
  double above = std::exp(-std::log(odds) / dispersion);
  double below = 1;
  for (int k = 0; k < count; ++k) {
    above *= mean * (1 + k * dispersion);
    below *= odds * (k + 1);
  }
  return count == 0 ? above : above / below;
}

/// The law of a region's report: 0 if it is silent, and otherwise negative binomial, with a wider
/// dispersion if it is erratic.
struct ReportLaw {
  /// Keeps the digits of 1 + mean * dispersion.
  static constexpr double least_dispersion = 1e-6;

  /// Of a report that is not silent.
  double mean = 0;
  double dispersion = least_dispersion;
  double erratic_dispersion = least_dispersion;
  double erratic_chance = 0;
  double silent = 0;

  [[nodiscard]] double expected() const { return (1 - silent) * mean; }

  [[nodiscard]] double variance() const {
    const double mixed = dispersion + erratic_chance * (erratic_dispersion - dispersion);
    return expected() * (1 + (mixed + silent) * mean);
  }

  /// The law if the mean is itself uncertain, by this variance over its square.
  [[nodiscard]] ReportLaw widened(double relative_variance) const {
    ReportLaw law = *this;
    law.dispersion += (1 + dispersion) * relative_variance;
    law.erratic_dispersion += (1 + erratic_dispersion) * relative_variance;
    return law;
  }
};

/// Gives the negative binomial chances of 0, 1, 2, ... in turn, times a weight.
class CountChances {
 public:
  CountChances(double weight, double mean, double dispersion)
      : mean_(mean),
        dispersion_(std::max(dispersion, ReportLaw::least_dispersion)),
        // Further below the mean, the chances are nothing, and would underflow.
        first_(std::max(std::floor(mean - 10 * std::sqrt(mean + dispersion_ * mean * mean)), 0.0)),
        chance_(weight * count_chance(first_, mean, dispersion_)) {}

  double next(double count) {
    if (count < first_) {
      return 0;
    }
    const double chance = chance_;
    chance_ *= mean_ * (1 + count * dispersion_) / ((1 + mean_ * dispersion_) * (count + 1));
    return chance;
  }

 private:
  double mean_;
  double dispersion_;
  double first_;
  double chance_;
};

/// Writes the least count whose cumulative chance reaches each of the rising `levels`.
template <class = void>
void write_quantiles(const ReportLaw& law, std::span<const double> levels, double* quantiles) {
  // Larger means are counted in bundles, which bounds the work. The law keeps its variance, unless
  // that is a spread of less than 2%.
  constexpr double most_bundles = 2500;
  const double bundle = std::max(law.mean / most_bundles, 1.0);
  const double mean = law.mean / bundle;
  const double excess = bundle > 1 ? 1 / mean - 1 / law.mean : 0;
  const double reporting = 1 - law.silent;
  CountChances regular(reporting * (1 - law.erratic_chance), mean, law.dispersion - excess);
  CountChances erratic(reporting * law.erratic_chance, mean, law.erratic_dispersion - excess);
  double cumulative = law.silent + regular.next(0) + erratic.next(0);
  double count = 0;
  for (const double level : levels) {
    // Markov's inequality ends the walk, whatever rounding does to the sum.
    while (cumulative < level && count < mean / (1 - level)) {
      ++count;
      cumulative += regular.next(count) + erratic.next(count);
    }
    *quantiles++ = std::round(count * bundle);
  }
}

}  // namespace kmpc::detail
