#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "kmpc/core/detail/householder.hpp"
#include "kmpc/core/detail/sort.hpp"
#include "kmpc/core/errors.hpp"

namespace kmpc::detail {

struct SymmetricEigen {
  /// In falling order.
  Vector values;
  /// An orthonormal column for each value.
  Matrix vectors;
};

/// Rotates two columns: (x, y) becomes (c x + s y, c y - s x).
template <class = void>
void rotate_columns(double* x, double* y, double c, double s, Index count) {
  with_widest_vectors([=](auto width) {
    constexpr Index lanes = lane_count<double, decltype(width)>;
    Index at = 0;
    for (Lanes<double, decltype(width)> p, q, turned; at + lanes <= count; at += lanes) {
      load_lanes(p, x + at), load_lanes(q, y + at);
      turned = c * p + s * q, store_lanes(x + at, turned);
      turned = c * q - s * p, store_lanes(y + at, turned);
    }
    for (; at < count; ++at) {
      const double p = x[at];
      x[at] = c * p + s * y[at];
      y[at] = c * y[at] - s * p;
    }
  });
}

/// Diagonalises the tridiagonal matrix with `diagonal` and `beside` it, by QR steps with
/// Wilkinson's shift, and turns the columns of `basis` along. Its entries are at most about 1.
template <class = void>
void diagonalise_tridiagonal(double* diagonal, double* beside, Index size, const Block& basis) {
  constexpr double epsilon = std::numeric_limits<double>::epsilon();
  const auto is_split = [&](Index k) {
    const double sum = std::abs(diagonal[k]) + std::abs(diagonal[k + 1]);
    return std::abs(beside[k]) <= epsilon * std::max(sum, epsilon);
  };
  // An eigenvalue takes two or three steps.
  Index steps_left = 60 * size;
  for (Index last = size - 1; last > 0;) {
    if (is_split(last - 1)) {
      --last;
      continue;
    }
    if (steps_left-- == 0) {
      fail<Error>("the eigenvalues of a symmetric matrix did not converge");
    }
    Index first = last - 1;
    while (first > 0 && !is_split(first - 1)) {
      --first;
    }
    const double gap = (diagonal[last - 1] - diagonal[last]) / 2;
    const double tie = beside[last - 1];
    const double shift =
        diagonal[last] - tie * tie / (gap + std::copysign(std::hypot(gap, tie), gap));
    // Each rotation removes the entry `bulge` outside the band, and makes one further down.
    double lead = diagonal[first] - shift;
    double bulge = beside[first];
    for (Index k = first; k < last && bulge != 0; ++k) {
      const double length = std::hypot(lead, bulge);
      const double c = lead / length;
      const double s = bulge / length;
      if (k > first) {
        beside[k - 1] = length;
      }
      const double mixed = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * beside[k];
      diagonal[k] += s * mixed;
      diagonal[k + 1] -= s * mixed;
      lead = beside[k] = c * mixed - beside[k];
      if (k + 1 < last) {
        bulge = s * beside[k + 1];
        beside[k + 1] *= c;
      }
      rotate_columns(&basis(0, k), &basis(0, k + 1), c, s, basis.rows);
    }
  }
}

/// The eigenvalues and eigenvectors of a finite symmetric matrix, from its lower triangle.
template <class = void>
SymmetricEigen symmetric_eigen(const ConstBlock& symmetric) {
  const Index size = symmetric.rows;
  double scale = std::numeric_limits<double>::min();
  Matrix work(size, size);
  const Block a = work;
  for (Index col = 0; col < size; ++col) {
    for (Index row = col; row < size; ++row) {
      a(row, col) = a(col, row) = symmetric(row, col);
      scale = std::max(scale, std::abs(symmetric(row, col)));
    }
  }
  assign(a, a, 1 / scale);

  Vector diagonal(size), beside(size), taus(size), image(size);
  for (Index k = 0; k + 1 < size; ++k) {
    // With w = tau A v - (tau^2 v'A v / 2) v, reflecting both sides gives A - v w' - w v'.
    const Index count = size - k - 1;
    const Block rest = a.block(k + 1, k + 1, count, count);
    double* v = &a(k + 1, k);
    double* w = image.data();
    const double tau = taus[k] = make_reflection(v, count);
    beside[k] = std::exchange(v[0], 1.0);
    std::fill_n(w, count, 0.0);
    add_product({w, count, 1, 1, 0}, tau, rest, {v, count, 1, 1, 0});
    add_multiple(w, -tau / 2 * dot(w, v, count), v, count);
    for (Index col = 0; col < count; ++col) {
      add_multiple(&rest(0, col), -w[col], v, count);
      add_multiple(&rest(0, col), -v[col], w, count);
    }
  }
  assign(diagonal, a.diagonal());
  Matrix basis = identity(size);
  for (Index k = size - 2; k >= 0; --k) {
    reflect(Block(basis).block(k + 1, k + 1, size - k - 1, size - k - 1), &a(k + 1, k), taus[k]);
  }
  diagonalise_tridiagonal(diagonal.data(), beside.data(), size, basis);

  for (Index at = size; const Index k : rising_order(diagonal)) {
    image[--at] = scale * diagonal[k];
    assign(a.col(at), ConstBlock(basis).col(k));
  }
  return {std::move(image), std::move(work)};
}
KMPC_PRECOMPILED(SymmetricEigen symmetric_eigen(const ConstBlock&));

}  // namespace kmpc::detail
