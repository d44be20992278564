#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/dense.hpp"

// Least squares for coefficients K that minimise |targets - K regressors|^2 + ridge |K|^2.
// Every solver first scales the regressors to unit length, so that their units do not matter.
namespace kmpc::detail {

struct Solution {
  /// A row for each target and a column for each regressor.
  Matrix coefficients{};
  Index rank = 0;
};

/// The square-root form of a regression on samples F (a row for each) with targets T:
/// F = Q root and rotated = Q'T, for some Q with orthonormal columns.
struct RootForm {
  Matrix root{};
  Matrix rotated{};
};

/// Scales a Gram matrix to a unit diagonal, and returns the factors: zero for a zero regressor.
inline Vector scale_to_unit_diagonal(const Block& gram) {
  Vector scale(gram.rows);
  for (Index i = 0; i < gram.rows; ++i) {
    scale[i] = gram(i, i) > 0 ? 1 / std::sqrt(gram(i, i)) : 0;
  }
  scale_each_row(gram, scale);
  scale_each_row(gram.t(), scale);
  return scale;
}

/// The least eigenvalue of L L', to within a small factor, by inverse iteration.
template <class = void>
double least_eigenvalue(const ConstBlock& factor) {
  constexpr int iterations = 4;
  Matrix direction(1, factor.rows);
  for (Index i = 0; i < factor.rows; ++i) {
    // A start with no pattern, so that it is orthogonal to no dependency among regressors.
    direction(i) = std::cos(static_cast<double>(i * i + i));
  }
  const auto length = [&] {
    return std::sqrt(dot(direction.data(), direction.data(), factor.rows));
  };
  for (int iteration = 0; iteration < iterations; ++iteration) {
    assign(direction, direction, 1 / length());
    divide_by_cholesky(direction, factor);
  }
  return 1 / length();
}

/// Solves the normal equations, unless they are too ill-conditioned to leave about six digits.
/// `cross` is T'F.
template <class = void>
std::optional<Solution> solve_normal_equations(Matrix gram, const ConstBlock& cross, double ridge) {
  // The condition number in the 1-norm, at which the limit is 1e11, is a few times this one.
  constexpr double worst_condition = 3e10;
  const Index size = gram.rows();
  for (Index i = 0; i < size; ++i) {
    gram(i, i) += ridge;
  }
  const Vector scale = scale_to_unit_diagonal(gram);
  const double norm = std::sqrt(dot(gram.data(), gram.data(), gram.size()));
  if (!factor_cholesky(gram) || !(least_eigenvalue(gram) * worst_condition > norm)) {
    return std::nullopt;
  }
  Solution solution{copy_of(cross), size};
  const Block coefficients = solution.coefficients;
  scale_each_row(coefficients.t(), scale);
  divide_by_cholesky(coefficients, gram);
  scale_each_row(coefficients.t(), scale);
  return solution;
}

/// A square-root form from the normal equations, by pivoted Cholesky steps. It leaves out the
/// directions that rounding in the Gram matrix has hidden. `cross` is T'F.
template <class = void>
RootForm root_of_gram(const ConstBlock& gram, const ConstBlock& cross) {
  const Index size = gram.rows;
  Matrix both(size + cross.rows, size);
  const Block rest = both;
  assign(rest.middle_rows(0, size), gram);
  assign(rest.middle_rows(size, cross.rows), cross);
  scale_each_row(rest.middle_rows(size, cross.rows).t(),
                 scale_to_unit_diagonal(rest.middle_rows(0, size)));
  Vector left = column_of(rest.diagonal(), 0);
  Matrix found(both.rows(), size);
  const Block factor = found;
  const double noise = 1e-14 * static_cast<double>(size);
  Index rank = 0;
  for (; rank < size; ++rank) {
    const Index pivot = std::max_element(left.data(), left.data() + size) - left.data();
    if (!(left[pivot] > noise)) {
      break;
    }
    const Block column = factor.col(rank);
    assign(column, rest.col(pivot));
    add_product(column, -1, factor.middle_cols(0, rank), factor.block(pivot, 0, 1, rank).t());
    assign(column, column, 1 / std::sqrt(left[pivot]));
    for (Index i = 0; i < size; ++i) {
      left[i] = i == pivot ? 0 : left[i] - column(i, 0) * column(i, 0);
    }
  }
  for (Index i = 0; i < size; ++i) {
    assign(factor.block(i, 0, 1, rank), factor.block(i, 0, 1, rank), std::sqrt(gram(i, i)));
  }
  return {transposed(factor.block(0, 0, size, rank)),
          transposed(factor.block(size, 0, cross.rows, rank))};
}
KMPC_PRECOMPILED(RootForm root_of_gram(const ConstBlock&, const ConstBlock&));

/// A ridge regression on fewer samples than regressors, in time that grows with the square of the
/// samples: K' = F'Y, where (F F' + ridge) Y = T.
template <class = void>
Solution solve_wide_ridge(const RootForm& form, double ridge) {
  const Index samples = form.root.rows();
  const Index size = form.root.cols();
  Matrix left = zeros(size + samples, samples);
  Matrix right = zeros(size + samples, form.rotated.cols());
  assign(Block(left).middle_rows(0, size), ConstBlock(form.root).t());
  fill(Block(left).middle_rows(size, samples).diagonal(), std::sqrt(ridge));
  assign(Block(right).middle_rows(size, samples), form.rotated, 1 / std::sqrt(ridge));
  const Matrix weights = solve_least_squares(left, right);
  return {times(ConstBlock(weights).t(), form.root), size};
}

/// Makes a basic solution, whose rows from `rank` on are zero, the one of least norm. Row j of
/// `ties` gives dependent regressor j in terms of the others.
template <class = void>
void shorten_solution(Matrix& solution, const ConstBlock& ties) {
  const Index rank = ties.cols;
  const Index size = solution.rows();
  // Either the span of the data or its complement serves; the smaller is the cheaper.
  const bool complement = ties.rows <= rank;
  Matrix basis = zeros(size, std::min(ties.rows, rank));
  const Block upper = Block(basis).middle_rows(0, rank);
  const Block lower = Block(basis).middle_rows(rank, ties.rows);
  assign(complement ? upper : lower, complement ? ties.t() : ties, complement ? -1 : 1);
  fill((complement ? lower : upper).diagonal(), 1);
  for (Index col = 0; col < basis.cols(); ++col) {
    const Block column = Block(basis).col(col);
    assign(column, column, 1 / std::sqrt(dot(column.data, column.data, size)));
  }
  // A regressor outside every dependency keeps its coefficients to the last digit.
  Matrix involved = solution;
  for (Index i = 0; i < rank; ++i) {
    if (dot(&ties(0, i), &ties(0, i), ties.rows) == 0) {
      fill(Block(involved).row(i), 0);
    }
  }
  if (!complement) {
    add_multiple(solution, -1, involved);
  }
  add_product(solution, complement ? -1 : 1, basis, solve_least_squares(basis, involved));
}

/// Solves a square-root form. Among equally good solutions it gives the one of least norm.
template <class = void>
Solution solve_root(const RootForm& form, double ridge) {
  constexpr double weakest_direction = 1e-12;
  // Rounding must not tie a regressor of another scale into a dependency.
  constexpr double weakest_tie = 1e-11;
  const Index size = form.root.cols();
  const Index targets = form.rotated.cols();
  const Index samples = form.root.rows();
  // The wide form loses the digits by which the ridge is below the data.
  constexpr double least_wide_ridge = 1e-10;
  if (samples > 0 && 2 * samples <= size &&
      ridge > least_wide_ridge * dot(form.root.data(), form.root.data(), form.root.size())) {
    return solve_wide_ridge(form, ridge);
  }
  Matrix stacked = zeros(std::max<Index>(samples + (ridge > 0 ? size : 0), 1), size + targets);
  const Block both = stacked;
  assign(both.block(0, 0, samples, size), form.root);
  assign(both.block(0, size, samples, targets), form.rotated);
  fill(both.block(samples, 0, ridge > 0 ? size : 0, size).diagonal(), std::sqrt(ridge));
  Vector scale(size);
  for (Index j = 0; j < size; ++j) {
    const double square = dot(&both(0, j), &both(0, j), both.rows);
    scale[j] = square > 0 ? 1 / std::sqrt(square) : 1;
  }
  scale_each_row(both.middle_cols(0, size).t(), scale);
  const Pivots pivots = triangularise_with_pivots(stacked, size, weakest_direction);
  const Index rank = pivots.rank;
  const Index* order = pivots.order.data();

  // R11^-1 [R12, Q'T], transposed: the dependent regressors and the targets in the others' terms.
  Matrix terms = transposed(both.block(0, rank, rank, both.cols - rank));
  divide_by_triangle(terms, both.block(0, 0, rank, rank).t(), Triangle::lower);
  Matrix solution = zeros(size, targets);
  for (Index i = 0; i < rank; ++i) {
    for (Index j = 0; j < size - rank; ++j) {
      terms(j, i) *=
          std::abs(terms(j, i)) < weakest_tie ? 0 : scale[order[i]] / scale[order[rank + j]];
    }
    assign(Block(solution).t().col(i), ConstBlock(terms).block(size - rank, i, targets, 1),
           scale[order[i]]);
  }
  if (rank > 0 && rank < size) {
    shorten_solution(solution, ConstBlock(terms).middle_rows(0, size - rank));
  }
  Matrix coefficients(targets, size);
  for (Index j = 0; j < size; ++j) {
    assign(Block(coefficients).col(order[j]), ConstBlock(solution).t().col(j));
  }
  return {std::move(coefficients), rank};
}
KMPC_PRECOMPILED(Solution solve_root(const RootForm&, double));

}  // namespace kmpc::detail
