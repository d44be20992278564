#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// The mean of the columns.
template <class = void>
Vector mean_column(const ConstBlock& points) {
  Vector mean = filled(points.rows, 0);
  add_product(mean, 1 / static_cast<double>(points.cols), points, filled(points.cols, 1));
  return mean;
}

template <class = void>
Matrix shifted_by(const ConstBlock& points, const Vector& origin) {
  Matrix shifted = copy_of(points);
  add_multiple(shifted, -1, {origin.data(), points.rows, points.cols, 1, 0});
  return shifted;
}

/// The centres of radial basis functions, and the squared distances to them.
class Centres {
 public:
  template <class = void>
  explicit Centres(Matrix points) : points_(std::move(points)) {
    require(points_.size() > 0, "centres is empty, but must hold a centre");
    require_finite("centres", points_);
    origin_ = mean_column(points_);
    shifted_ = shifted_by(points_, origin_);
    norms_.resize(points_.cols());
    for (Index k = 0; k < points_.cols(); ++k) {
      norms_[k] = dot(&shifted_(0, k), &shifted_(0, k), points_.rows());
    }
  }

  [[nodiscard]] const Matrix& points() const { return points_; }

  [[nodiscard]] Index count(Index state_size) const {
    require(state_size == points_.rows(), "the state has ", state_size,
            " entries, but the centres have ", points_.rows());
    return points_.cols();
  }

  /// A row for each centre and a column for each state. One state allocates nothing.
  template <class = void>
  void squared_distances(const ConstBlock& states, const Block& squared) const {
    if (states.cols == 1) {
      for (Index k = 0; k < points_.cols(); ++k) {
        squared(k, 0) = squared_distance(&points_(0, k), states.data, states.rows);
      }
      return;
    }
    // |x - c|^2 = |x|^2 - 2 c'x + |c|^2, about the centres' mean so that an offset loses no digits.
    const Matrix shifted = shifted_by(states, origin_);
    for (Index i = 0; i < states.cols; ++i) {
      const double norm = dot(&shifted(0, i), &shifted(0, i), states.rows);
      for (Index k = 0; k < squared.rows; ++k) {
        squared(k, i) = norms_[k] + norm;
      }
    }
    add_product(squared, -2, ConstBlock(shifted_).t(), shifted);
    for (Index i = 0; i < states.cols; ++i) {
      for (Index k = 0; k < squared.rows; ++k) {
        squared(k, i) = std::max(squared(k, i), 0.0);
      }
    }
  }

 private:
  Matrix points_;
  Vector origin_;
  Matrix shifted_;
  Vector norms_;
};

}  // namespace kmpc::detail
