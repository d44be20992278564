#pragma once

#include <cstdint>
#include <limits>
#include <memory>
#include <utility>

#include "kmpc/core/memory.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/dictionary/detail/centres.hpp"
#include "kmpc/dictionary/dictionary.hpp"

namespace kmpc {

/// A function of r, the distance from a centre divided by the width. See also GaussianRBF.
enum class Kernel : std::uint8_t {
  thin_plate,            ///< r^2 log r
  cubic,                 ///< r^3
  multiquadric,          ///< sqrt(1 + r^2)
  inverse_multiquadric,  ///< 1 / sqrt(1 + r^2)
  inverse_quadratic,     ///< 1 / (1 + r^2)
};

/// One kernel about each centre. Copies share their memory.
class RadialBasis {
 public:
  /// `centres` has a column for each centre: your own, or from kmeans or uniform_centres.
  template <class = void>
  RadialBasis(Kernel kernel, Matrix centres, double width = 1)
      : kernel_(kernel),
        centres_(std::make_shared<const detail::Centres>(std::move(centres))),
        width_(width) {
    detail::require_positive("width", width);
  }

  [[nodiscard]] Kernel kernel() const { return kernel_; }
  [[nodiscard]] const Matrix& centres() const { return centres_->points(); }
  [[nodiscard]] double width() const { return width_; }
  [[nodiscard]] Index size(Index state_size) const { return centres_->count(state_size); }

  template <class = void>
  void lift(const MatrixView& states, MatrixRef lifted) const;

 private:
  Kernel kernel_;
  std::shared_ptr<const detail::Centres> centres_;
  double width_;
};

template <class Later>
void RadialBasis::lift(const MatrixView& states, MatrixRef lifted) const {
  detail::require_lift_shape(*this, states, lifted);
  centres_->squared_distances(states, lifted);
  for (Index col = 0; col < lifted.cols(); ++col) {
    Eigen::Map<detail::Late<Eigen::ArrayXd, Later>> values(&lifted(0, col), lifted.rows());
    values /= width_ * width_;
    switch (kernel_) {
      case Kernel::thin_plate:
        values = 0.5 * values * values.max(std::numeric_limits<double>::min()).log();
        break;
      case Kernel::cubic:
        values = values * values.sqrt();
        break;
      case Kernel::multiquadric:
        values = (1 + values).sqrt();
        break;
      case Kernel::inverse_multiquadric:
        values = (1 + values).sqrt().inverse();
        break;
      case Kernel::inverse_quadratic:
        values = (1 + values).inverse();
        break;
    }
  }
}
KMPC_PRECOMPILED(void RadialBasis::lift(const MatrixView&, MatrixRef) const);

struct UniformCentresOptions {
  /// The number of centres. Default: 100.
  Index centres = 100;
  /// The box that they are drawn from. Default: -1 to 1 in each entry.
  PerEntry lower = -1.0;
  PerEntry upper = 1.0;
  /// Default: 1.
  std::uint64_t seed = 1;
};

/// Centres drawn uniformly from a box, a column for each.
inline Matrix uniform_centres(Index state_size, const UniformCentresOptions& options = {}) {
  detail::require_at_least("state_size", state_size, 1);
  detail::require_at_least("centres", options.centres, 1);
  detail::require_memory(3 * detail::dense_bytes(state_size, options.centres),
                         "holding the centres", "use fewer");
  const Vector lower = options.lower.expand(state_size, "lower");
  const Vector upper = options.upper.expand(state_size, "upper");
  for (Index i = 0; i < state_size; ++i) {
    detail::require(std::isfinite(upper[i] - lower[i]) && lower[i] <= upper[i], "(upper - lower)[",
                    i, "] is ", upper[i] - lower[i], ", but must be finite and not negative");
  }
  RandomStream random(detail::seed_for(detail::Purpose::centres, options.seed));
  Matrix centres(state_size, options.centres);
  for (Index at = 0; at < centres.size(); ++at) {
    centres(at) = random.uniform(lower[at % state_size], upper[at % state_size]);
  }
  return centres;
}

}  // namespace kmpc
