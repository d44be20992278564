#pragma once

#include <Eigen/Core>
#include <limits>

#include "kmpc/core/compiler.hpp"

#if !EIGEN_VERSION_AT_LEAST(3, 4, 0)
#error "kmpc needs Eigen 3.4 or later"
#endif

namespace kmpc {

using Index = Eigen::Index;
using Vector = Eigen::VectorXd;
/// A batch of states or inputs has one column for each sample. This is Eigen::MatrixXd, except that
/// it keeps its order under EIGEN_DEFAULT_TO_ROW_MAJOR.
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::ColMajor>;

using VectorRef = Eigen::Ref<Vector>;
using MatrixRef = Eigen::Ref<Matrix>;
/// Read-only views. Any Eigen expression converts to them; stored columns do so without a copy.
using VectorView = Eigen::Ref<const Vector>;
using MatrixView = Eigen::Ref<const Matrix>;

inline constexpr double infinity = std::numeric_limits<double>::infinity();

}  // namespace kmpc
