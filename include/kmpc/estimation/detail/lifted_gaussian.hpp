#pragma once

#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// Copies the lower triangle to the upper one.
inline void mirror_lower(const Block& square) {
  for (Index col = 1; col < square.cols; ++col) {
    assign(square.block(0, col, col, 1), square.block(col, 0, 1, col).t());
  }
}

/// The mean and covariance of a joint vector, with what smoothing needs to know of this period's
/// rows. Only smoothing allocates.
template <class D = void>
struct LiftedGaussian {
  Index order;
  Vector mean;
  /// Its lower triangle.
  Matrix covariance;
  /// The rows take an adjoint l to l + (0, pulls - gains' l), however many there were.
  Vector pulls;
  Matrix gains;
  /// After smoothing, the mean has moved by the covariance times this. Empty before.
  Vector adjoint{};
  /// Whether a row replaced the belief, so that later rows tell no more about earlier periods.
  bool is_fresh = false;

  LiftedGaussian(Index lifted_size, Index state_size)
      : order(lifted_size),
        mean(filled(order + state_size, 0)),
        covariance(zeros(mean.size(), mean.size())),
        pulls(filled(state_size, 0)),
        gains(zeros(mean.size(), state_size)) {}

  [[nodiscard]] double& state(Index i) { return mean[order + i]; }
  [[nodiscard]] double variance(Index i) const { return covariance(order + i, order + i); }
  [[nodiscard]] Block of_state() {
    return Block(covariance).block(order, order, pulls.size(), pulls.size());
  }

  /// Starts a period, with the covariance `slopes` P `slopes`' for the P of the lifted state before
  /// it. `work` has the shape of `slopes`.
  void follow(LiftedGaussian& before, const ConstBlock& slopes, const Block& work,
              ProductMemory<D>& memory) {
    std::fill_n(covariance.data(), covariance.size(), 0.0);
    std::fill_n(gains.data(), gains.size(), 0.0);
    fill(pulls, 0);
    adjoint.resize(0);
    is_fresh = false;
    const Block lifted = Block(before.covariance).block(0, 0, order, order);
    bool is_certain = true;
    for (Index i = 0; i < order; ++i) {
      is_certain = is_certain && lifted(i, i) == 0;
    }
    if (!is_certain) {
      mirror_lower(lifted);
      fill(work, 0);
      memory.add_product(work, 1, slopes, lifted);
      memory.add_product(covariance, 1, work, slopes.t(), Entries::lower_triangle);
    }
  }

  /// Gives a state's entry of positive variance a new mean and variance. The others follow by
  /// regression. `work` has room for a joint vector.
  void move(Index i, double new_mean, double new_variance, double* work) {
    const Index size = mean.size();
    const Index entry = order + i;
    const Block all = covariance;
    const double old_variance = variance(i);
    const double pull = (new_mean - mean[entry]) / old_variance;
    const double gain = (1 - new_variance / old_variance) / old_variance;
    assign({work, entry, 1, 1, 0}, all.block(entry, 0, 1, entry).t());
    std::copy_n(&all(entry, entry), size - entry, work + entry);
    add_multiple(mean.data(), pull, work, size);
    for (Index col = 0; col < size; ++col) {
      if (work[col] != 0) {
        add_multiple(&all(col, col), -gain * work[col], work + col, size - col);
      }
    }
    for (Index k = 0; k < pulls.size(); ++k) {
      if (const double share = (k == i ? 1 : 0) - gains(entry, k); share != 0) {
        pulls[k] += share * pull;
        add_multiple(&gains(0, k), share * gain, work, size);
      }
    }
    mean[entry] = new_mean;
    all(entry, entry) = new_variance;
  }

  /// The smoother of Bryson and Frazier, which inverts no covariance: ours are singular.
  void look_back(const LiftedGaussian& later, const ConstBlock& slopes) {
    const bool goes_on = later.adjoint.size() > 0 && !later.is_fresh;
    const Vector beyond = goes_on ? later.adjoint : filled(mean.size(), 0);
    Vector pulled = beyond;
    const Block by_state = Block(pulled).middle_rows(order, pulls.size());
    add_multiple(by_state, 1, later.pulls);
    add_product(by_state, -1, ConstBlock(later.gains).t(), beyond);
    adjoint = filled(mean.size(), 0);
    add_product(Block(adjoint).middle_rows(0, order), 1, slopes.t(), pulled);
    mirror_lower(covariance);
    add_product(mean, 1, covariance, adjoint);
  }
};

}  // namespace kmpc::detail
