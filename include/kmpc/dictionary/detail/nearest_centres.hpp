#pragma once

#include <algorithm>
#include <atomic>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>

#include "kmpc/core/detail/product.hpp"
#include "kmpc/core/parallel.hpp"

namespace kmpc::detail {

/// Finds the nearest centre of each point. It works in single precision, on centred and scaled
/// points: a wrong choice between two nearly equal distances does no harm.
template <class Low = float>
class NearestCentres {
 public:
  NearestCentres(const ConstBlock& points, Vector mean) : mean_(std::move(mean)) {
    for (Index col = 0; col < points.cols; ++col) {
      for (Index row = 0; row < points.rows; ++row) {
        scale_ = std::max(scale_, std::abs(points(row, col) - mean_[row]));
      }
    }
    points_ = lowered(points);
  }

  /// Returns whether any point has a new owner.
  bool assign_owners(const Matrix& centres, Index* owner) const {
    const LowMatrix low = lowered(centres);
    const Index count = centres.cols();
    LowMatrix half_norms(count, 1);
    for (Index k = 0; k < count; ++k) {
      half_norms(k) =
          std::inner_product(&low(0, k), &low(0, k) + low.rows(), &low(0, k), Low{0}) / 2;
    }
    // Enough points to pay for packing the centres.
    const Blocks blocks{0, points_.cols(), 384};
    std::atomic<bool> changed = false;
    parallel_for(blocks.count(), [&](Index block) {
      const Index first = blocks.first(block);
      LowMatrix scores(count, blocks.length(block));
      for (Index i = 0; i < scores.cols(); ++i) {
        std::copy_n(half_norms.data(), count, &scores(0, i));
      }
      add_blocked_product<Low>(scores, -1, BasicBlock<const Low>(low).t(),
                               BasicBlock<const Low>(points_).middle_cols(first, scores.cols()));
      for (Index i = 0; i < scores.cols(); ++i) {
        const Index best = std::min_element(&scores(0, i), &scores(0, i) + count) - &scores(0, i);
        if (std::exchange(owner[first + i], best) != best) {
          changed.store(true, std::memory_order_relaxed);
        }
      }
    });
    return changed;
  }

 private:
  using LowMatrix = Eigen::Matrix<Low, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;

  [[nodiscard]] LowMatrix lowered(const ConstBlock& values) const {
    LowMatrix low(values.rows, values.cols);
    for (Index col = 0; col < values.cols; ++col) {
      for (Index row = 0; row < values.rows; ++row) {
        low(row, col) = static_cast<Low>((values(row, col) - mean_[row]) / scale_);
      }
    }
    return low;
  }

  Vector mean_;
  double scale_ = std::numeric_limits<double>::min();
  LowMatrix points_;
};

}  // namespace kmpc::detail
