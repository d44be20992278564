#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/dense.hpp"
#include "kmpc/identification/svd_reducer.hpp"
#include "kmpc/model/spectrum.hpp"

namespace kmpc::detail {

/// L with L L' = some moments, and its inverse.
struct MomentRoot {
  Matrix root{};
  Matrix inverse{};
};

/// Directions that the data never took get the squared length `least`, so that the inverse exists.
template <class = void>
MomentRoot moment_root(Matrix moments, double least) {
  const Vector scale = scale_to_unit_diagonal(moments);
  const SymmetricEigen eigen = symmetric_eigen(moments);
  MomentRoot found{eigen.vectors, eigen.vectors};
  for (Index j = 0; j < scale.size(); ++j) {
    const double root = std::sqrt(std::max(eigen.values[j], least));
    for (Index i = 0; i < scale.size(); ++i) {
      const double length = scale[i] > 0 ? root / scale[i] : root;
      found.root(i, j) = eigen.vectors(i, j) * length;
      found.inverse(j, i) = eigen.vectors(i, j) / length;
    }
  }
  return found;
}

/// The sum of A^k W A'^k over k = 0, ..., periods - 1, by doubling.
template <class = void>
Matrix gramian(const ConstBlock& a, const Matrix& weight, Index periods) {
  Matrix total = zeros(a.rows, a.rows);
  Matrix power = copy_of(a);
  Matrix block = weight;
  for (Index left = periods; left > 0; left /= 2) {
    if (left % 2 == 1) {
      total = congruent(power, total);
      add_multiple(total, 1, block);
    }
    if (left > 1) {
      add_multiple(block, 1, congruent(power, block));
      power = times(power, power);
    }
  }
  require(all_finite(total.data(), total.size()), "a Gramian overflows within ", periods,
          " periods; shorten the horizon, or rescale the states");
  return total;
}

/// A, slowed down until no mode grows: a growing one would swamp all others in a Gramian.
template <Dictionary D>
Matrix without_growth(const LinearKoopman<D>& model) {
  return copy_of(model.a(), 1 / std::max(1.0, spectral_radius(model)));
}

/// Keeps the directions that are both much visited and much seen in the output.
template <class = void>
Projection balance(const ConstBlock& visited, const Matrix& seen, const ReducerOptions& options,
                   const char* what) {
  // With visited = L L' and L' seen L = W S^2 W': expand = L W and reduce = S^-2 W' L' seen.
  const Matrix root = moment_root(copy_of(visited), 1e-30).root;
  const Matrix expand =
      times(root, leading_modes(congruent(ConstBlock(root).t(), seen), options, what));
  // Solving for S^-2, which is diagonal but for rounding, makes reduce expand = I to the last
  // digits.
  const Matrix unscaled = times(ConstBlock(expand).t(), seen);
  return {transposed(solve_root({times(unscaled, expand), unscaled}, 0).coefficients), expand};
}
KMPC_PRECOMPILED(Projection balance(const ConstBlock&, const Matrix&, const ReducerOptions&,
                                    const char*));

}  // namespace kmpc::detail
