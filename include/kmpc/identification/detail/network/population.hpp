#pragma once

#include <algorithm>
#include <cmath>

namespace kmpc::detail::netfit {

/// A normal population, seen through measurements with errors of known variance.
struct Population {
  double mean = 0;
  double variance = 0;

  [[nodiscard]] double log_density(double value, double error) const {
    const double total = variance + error;
    return -0.5 * ((value - mean) * (value - mean) / total + std::log(total));
  }

  /// With Student's tails (8 degrees of freedom), so that no single measurement decides.
  [[nodiscard]] double wide_log_density(double value, double error) const {
    const double total = variance + error;
    const double excess = 1 + (value - mean) * (value - mean) / (8 * total);
    const double cube = excess * excess * excess;
    return -0.5 * std::log(cube * cube * cube * total);
  }
};

/// One step of Fisher scoring for a Population, from measurements that belong to it in part.
class PopulationUpdate {
 public:
  explicit PopulationUpdate(Population old) : old_(old) {}

  void add(double share, double value, double error) {
    const double precision = 1 / (old_.variance + error);
    const double offset = value - old_.mean;
    weight_ += share * precision;
    offset_ += share * precision * offset;
    square_weight_ += share * precision * precision;
    excess_ += share * precision * precision * (offset * offset - error);
  }

  [[nodiscard]] Population result() const {
    if (!(square_weight_ > 0)) {
      return old_;
    }
    return {old_.mean + offset_ / weight_, std::max(0.0, excess_ / square_weight_)};
  }

 private:
  Population old_;
  double weight_ = 0;
  double offset_ = 0;
  double square_weight_ = 0;
  double excess_ = 0;
};

}  // namespace kmpc::detail::netfit
