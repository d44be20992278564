#pragma once

#include <algorithm>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/signed_vector.hpp"

namespace kmpc::detail {

/// The measured disturbances of each period. Earlier periods get the first column, and later ones
/// the last.
class DisturbanceForecast {
 public:
  /// All zero.
  explicit DisturbanceForecast(Index count = 0) : count_(count), values_(count) {}

  /// Only a forecast that is longer than any before it, and than those reserved for, allocates.
  void set(const MatrixView& forecast, Index first_period) {
    require_shape("disturbances", forecast, count_, forecast.cols());
    require(forecast.cols() > 0, field("disturbances"),
            " has no column, but needs one for the coming period");
    require_finite("disturbances", forecast);
    assign({values_.claim(forecast.size()), count_, forecast.cols(), 1, count_}, forecast);
    periods_ = forecast.cols();
    first_period_ = first_period;
  }

  /// Lets the first column act in another period.
  void start_in(Index first_period) { first_period_ = first_period; }
  void reserve(Index periods) { values_.resize(std::max(values_.size(), count_ * periods)); }

  [[nodiscard]] Index count() const { return count_; }
  [[nodiscard]] Index first_period() const { return first_period_; }
  [[nodiscard]] const double* in(Index period) const {
    return values_.data() + count_ * std::clamp<Index>(period - first_period_, 0, periods_ - 1);
  }

 private:
  Index count_;
  SignedVector<double> values_;
  Index periods_ = 1;
  Index first_period_ = 0;
};

}  // namespace kmpc::detail
