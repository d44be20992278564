#pragma once

#include <cmath>
#include <string_view>
#include <type_traits>

#include "kmpc/core/errors.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc::detail {

inline void require_size(std::string_view name, Index size, Index expected) {
  require(size == expected, field(name), " has ", size, " entries, but must have ", expected);
}

template <class Derived>
void require_shape(std::string_view name, const Eigen::EigenBase<Derived>& matrix, Index rows,
                   Index cols) {
  require(matrix.rows() == rows && matrix.cols() == cols, field(name), " is ", matrix.rows(), " x ",
          matrix.cols(), ", but must be ", rows, " x ", cols);
}

/// Zero times a finite value is zero, and NaN otherwise. Unlike a test of each, the sums vectorise.
inline bool all_finite(const double* values, Index count) {
  constexpr Index lanes = 8;
  double sums[lanes]{};
  Index at = 0;
  for (; at + lanes <= count; at += lanes) {
#pragma GCC unroll 8
    for (Index lane = 0; lane < lanes; ++lane) {
      sums[lane] += values[at + lane] * 0;
    }
  }
  double sum = 0;
  for (; at < count; ++at) {
    sum += values[at] * 0;
  }
  for (const double part : sums) {
    sum += part;
  }
  return sum == 0;
}

/// `values` has columns of `rows` consecutive entries, which start `stride` apart.
[[gnu::noinline]] inline void require_finite(std::string_view name, const double* values,
                                             Index rows, Index cols, Index stride) {
  if (stride == rows && all_finite(values, rows * cols)) {
    return;
  }
  for (Index col = 0; col < cols; ++col) {
    const double* column = values + col * stride;
    for (Index row = all_finite(column, rows) ? rows : 0; row < rows; ++row) {
      if (!std::isfinite(column[row])) {
        fail(field(name), cols == 1 ? join('[', row, ']') : join('(', row, ", ", col, ')'), " is ",
             std::isnan(column[row]) ? "NaN" : "infinite", ", but must be finite");
      }
    }
  }
}

template <class Derived>
void require_finite(std::string_view name, const Eigen::DenseBase<Derived>& values) {
  if constexpr ((Derived::Flags & Eigen::DirectAccessBit) != 0 && !Derived::IsRowMajor &&
                Derived::InnerStrideAtCompileTime == 1 &&
                std::is_same_v<typename Derived::Scalar, double>) {
    require_finite(name, values.derived().data(), values.rows(), values.cols(),
                   values.derived().outerStride());
  } else {
    require_finite(name, Matrix(values.derived().template cast<double>()));
  }
}

inline void require_matrix(std::string_view name, const Matrix& matrix, Index rows, Index cols) {
  require_shape(name, matrix, rows, cols);
  require_finite(name, matrix.data(), rows, cols, rows);
}

inline void require_at_least(std::string_view name, Index value, Index least) {
  require(value >= least, field(name), " is ", value, ", but must be at least ", least);
}

inline void require_range(Index first, Index count, Index samples) {
  require(first >= 0 && count >= 0 && count <= samples - first, count, " samples from sample ",
          first, " on were asked for, but there are ", samples, " in all");
}

inline void require_positive(std::string_view name, double value) {
  require(std::isfinite(value) && value > 0, field(name), " is ", value,
          ", but must be positive and finite");
}

inline void require_non_negative(std::string_view name, double value) {
  require(std::isfinite(value) && value >= 0, field(name), " is ", value,
          ", but must be finite and not negative");
}

inline void require_non_negative(std::string_view name, const VectorView& values) {
  for (Index i = 0; i < values.size(); ++i) {
    require(std::isfinite(values[i]) && values[i] >= 0, field(name), '[', i, "] is ", values[i],
            ", but must be finite and not negative");
  }
}

inline void require_fraction(std::string_view name, double value) {
  require(value >= 0 && value <= 1, field(name), " is ", value, ", but must be between 0 and 1");
}

}  // namespace kmpc::detail
