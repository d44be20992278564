#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/kernels.hpp"

namespace kmpc::detail::qp {

/// The coefficients of one constraint.
template <class Real>
struct Normal {
  const Real* values;
  const int* columns;
  Index size;

  /// Whether the columns are many and consecutive, so that vector instructions apply.
  bool is_run() const { return size >= tile && columns[size - 1] - columns[0] == size - 1; }

  Real times(const Real* x) const {
    if (is_run()) {
      return dot(values, x + columns[0], size);
    }
    Real sum = 0;
    for (Index e = 0; e < size; ++e) {
      sum += values[e] * x[columns[e]];
    }
    return sum;
  }

  /// |a|'|x|, which bounds the rounding error of a'x.
  [[gnu::noinline]] Real magnitude_times(const Real* x) const {
    if (is_run()) {
      return magnitude_dot(values, x + columns[0], size);
    }
    Real sum = 0;
    for (Index e = 0; e < size; ++e) {
      sum += std::abs(values[e] * x[columns[e]]);
    }
    return sum;
  }

  /// y += factor a.
  [[gnu::noinline]] void add_to(Real factor, Real* y) const {
    if (is_run()) {
      add_scaled(factor, values, y + columns[0], size);
      return;
    }
    for (Index e = 0; e < size; ++e) {
      y[columns[e]] += factor * values[e];
    }
  }

  /// y += |factor a|.
  void add_magnitude_to(Real factor, Real* y) const {
    for (Index e = 0; e < size; ++e) {
      y[columns[e]] += std::abs(factor * values[e]);
    }
  }

  /// Copies the entries of x that have a coefficient, in their order.
  [[gnu::noinline]] void gather(const Real* x, Real* out) const {
    if (is_run()) {
      std::copy_n(x + columns[0], size, out);
      return;
    }
    for (Index e = 0; e < size; ++e) {
      out[e] = x[columns[e]];
    }
  }

  Real largest() const {
    Real most = 0;
    for (Index e = 0; e < size; ++e) {
      most = std::max(most, std::abs(values[e]));
    }
    return most;
  }
};

/// The rows of [I; 0; A], compressed. The empty rows make A start on a whole tile.
/// A mostly full row keeps the zeros between its ends.
template <class Real>
class Normals {
 public:
  void lay_out(Arena& arena, Index variables, Index rows) {
    variables_ = variables;
    rows_ = rows;
    arena.place(padded(variables_) + rows_ + 1, starts_);
    arena.place_matrix((rows + 1) * variables, values_);
    arena.place_matrix((rows + 1) * variables, columns_);
    arena.place(keeps_dense() ? stride_for(rows_) * variables_ : 0, dense_);
  }

  void assign(const Matrix& rows) {
    const Index first_row = padded(variables_);
    for (Index j = 0; j < variables_; ++j) {
      starts_[j] = j;
      values_[j] = 1;
      columns_[j] = static_cast<int>(j);
      if (keeps_dense()) {
        std::copy_n(rows.data() + j * rows_, rows_, &dense_[j * stride_for(rows_)]);
      }
    }
    std::fill(starts_.data() + variables_, starts_.data() + first_row + 1, variables_);
    for (Index i = 0; i < rows_; ++i) {
      starts_[first_row + i + 1] = append(rows.data() + i, starts_[first_row + i]);
    }
  }

  Normal<Real> operator[](Index k) const {
    return {values_.data() + starts_[k], columns_.data() + starts_[k], starts_[k + 1] - starts_[k]};
  }

  /// activity = [x; 0; Ax].
  void multiply(const Column<Real>& x, Column<Real>& activity) const {
    std::copy_n(x.data(), padded(variables_), activity.data());
    complete(activity);
  }

  /// The same, for an `activity` that starts with x.
  [[gnu::noinline]] void complete(Column<Real>& activity) const {
    const Index first_row = padded(variables_);
    Real* products = activity.data() + first_row;
    if (keeps_dense()) {
      add_product<Real>(dense_.data(), stride_for(rows_), padded(rows_), variables_,
                        activity.data(), nullptr, products);
      return;
    }
    for (Index i = 0; i < rows_; ++i) {
      products[i] = (*this)[first_row + i].times(activity.data());
    }
  }

 private:
  /// Several short rows are multiplied faster column by column, zeros and all.
  bool keeps_dense() const {
    constexpr Index longest_row = 64;
    return variables_ <= longest_row && rows_ >= tile / 2;
  }

  /// Returns the end of the row, whose entries are `rows_` apart.
  Index append(const double* row, Index start) {
    // With locals, and a test that needs no branch for NaN, the loop does not wait on its stores.
    Real* values = values_.data();
    int* columns = columns_.data();
    Index end = start;
    for (Index j = 0, count = variables_, stride = rows_; j < count; ++j) {
      const double value = row[j * stride];
      values[end] = value;
      columns[end] = static_cast<int>(j);
      end += std::abs(value) > 0 ? 1 : 0;
    }
    const Index kept = end - start;
    const Index first = columns_[start];
    const Index span = kept == 0 ? 0 : columns_[end - 1] - first + 1;
    if (span == kept || span > 2 * kept || span < tile) {
      return end;
    }
    for (Index e = 0; e < span; ++e) {
      values_[start + e] = row[(first + e) * rows_];
      columns_[start + e] = static_cast<int>(first + e);
    }
    return start + span;
  }

  Column<Real> values_;
  Column<int> columns_;
  Column<Index> starts_;
  Column<Real> dense_;
  Index variables_ = 0;
  Index rows_ = 0;
};

}  // namespace kmpc::detail::qp
