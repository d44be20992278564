#pragma once

#include <cmath>
#include <memory>
#include <optional>
#include <utility>

#include "kmpc/dictionary/detail/binary_gaussians.hpp"
#include "kmpc/dictionary/detail/centres.hpp"
#include "kmpc/dictionary/dictionary.hpp"
#include "kmpc/dictionary/kmeans.hpp"

namespace kmpc {

/// exp(-|x - c|^2 / (2 width^2)) for each centre c. Copies share their memory.
class GaussianRBF {
 public:
  /// `centres` has a column for each centre.
  template <class = void>
  GaussianRBF(Matrix centres, double width);

  [[nodiscard]] const Matrix& centres() const { return centres_->points(); }
  [[nodiscard]] double width() const { return width_; }
  [[nodiscard]] Index size(Index state_size) const { return centres_->count(state_size); }

  template <class = void>
  void lift(const MatrixView& states, MatrixRef lifted) const;

 private:
  std::shared_ptr<const detail::Centres> centres_;
  std::shared_ptr<const detail::BinaryGaussians> binary_;
  double width_;
};

template <class>
GaussianRBF::GaussianRBF(Matrix centres, double width) : width_(width) {
  detail::require_positive("width", width);
  centres_ = std::make_shared<const detail::Centres>(std::move(centres));
  if (detail::BinaryGaussians::suits(centres_->points())) {
    binary_ = std::make_shared<const detail::BinaryGaussians>(centres_->points(), width);
  }
}
KMPC_PRECOMPILED(GaussianRBF::GaussianRBF(Matrix, double));

template <class Later>
void GaussianRBF::lift(const MatrixView& states, MatrixRef lifted) const {
  detail::require_lift_shape(*this, states, lifted);
  if (binary_ && binary_->lift(states, lifted)) {
    return;
  }
  centres_->squared_distances(states, lifted);
  for (Index col = 0; col < lifted.cols(); ++col) {
    Eigen::Map<detail::Late<Eigen::ArrayXd, Later>> values(&lifted(0, col), lifted.rows());
    values = (values * (-0.5 / (width_ * width_))).exp();
  }
}
KMPC_PRECOMPILED(void GaussianRBF::lift(const MatrixView&, MatrixRef) const);

struct GaussianRBFOptions {
  /// The number of functions. Default: 200.
  Index centres = 200;
  /// Default: see rbf_width.
  std::optional<double> width{};
  /// Seeds k-means. Default: 1.
  std::uint64_t seed = 1;
};

/// Half the root-mean-square distance of the clustered states from their mean. Narrower Gaussians
/// reconstruct the state poorly, and wider ones make the leading modes of a reduced model worse.
inline double rbf_width(const Clustering& clustering) {
  return clustering.variance > 0 ? std::sqrt(clustering.variance) / 2 : 1;
}

/// Gaussians about the k-means centres of the snapshots' start states.
template <SnapshotSource Source>
GaussianRBF fit_gaussian_rbf(const Source& source, const GaussianRBFOptions& options = {}) {
  Clustering clustering = kmeans(source, {.centres = options.centres, .seed = options.seed});
  const double width = options.width ? *options.width : rbf_width(clustering);
  return {std::move(clustering.centres), width};
}

}  // namespace kmpc
