#pragma once

#include <Eigen/Cholesky>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/qp/problem.hpp"
#include "support/matrices.hpp"

// Control problems that are condensed apart from the controller.
namespace kmpc::testing {

/// x+ = Ax + Bu from `start`, at a cost of (|x|^2 + |u|^2) / 2 in each period.
struct Regulator {
  Matrix a;
  Matrix b;
  Vector start;
  Index horizon;

  /// The states from period 1 on are free + forced u.
  struct Response {
    Vector free;
    Matrix forced;
  };

  Response response() const {
    const Index n = a.rows();
    const Index m = b.cols();
    Response all{Vector(n * horizon), Matrix(n * horizon, m * horizon)};
    Vector free = start;
    Matrix forced = Matrix::Zero(n, m * horizon);
    for (Index k = 0; k < horizon; ++k) {
      free = a * free;
      forced = a * forced;
      forced.middleCols(k * m, m) = b;
      all.free.segment(k * n, n) = free;
      all.forced.middleRows(k * n, n) = forced;
    }
    return all;
  }

  QPProblem condensed() const {
    const auto [free, forced] = response();
    QPProblem problem{.hessian = forced.transpose() * forced,
                      .gradient = forced.transpose() * free};
    problem.hessian.diagonal().array() += 1;
    return problem;
  }

  /// The best inputs by Riccati's recursion, if each also has this price.
  Vector best_inputs(const Vector& prices) const {
    const Index m = b.cols();
    const Matrix identity = Matrix::Identity(a.rows(), a.rows());
    std::vector<Matrix> gains(static_cast<std::size_t>(horizon));
    Vector inputs(m * horizon);
    Matrix curvature = identity;
    Vector slope = Vector::Zero(a.rows());
    for (Index k = horizon - 1; k >= 0; --k) {
      const Eigen::LLT<Matrix> factor(Matrix::Identity(m, m) + b.transpose() * curvature * b);
      const Matrix& gain = gains[k] = factor.solve(b.transpose() * curvature * a);
      const Vector pull = prices.segment(k * m, m) + b.transpose() * slope;
      inputs.segment(k * m, m) = -factor.solve(pull);
      slope = a.transpose() * slope - gain.transpose() * pull;
      const Matrix closed = a - b * gain;
      curvature = identity + gain.transpose() * gain + closed.transpose() * curvature * closed;
    }
    Vector state = start;
    for (Index k = 0; k < horizon; ++k) {
      inputs.segment(k * m, m) -= gains[k] * state;
      state = a * state + b * inputs.segment(k * m, m);
    }
    return inputs;
  }
};

/// Triangular up to a rotation, so that its spectral radius is known.
inline Regulator random_regulator(double radius, Index horizon, RandomStream& random) {
  const Index n = 1 + random.below(3);
  Matrix a = 0.3 * Matrix(normal_matrix(n, n, random).triangularView<Eigen::Upper>());
  for (Index i = 0; i < n; ++i) {
    a(i, i) = radius * (i == 0 ? 1 : random.uniform(-1, 1));
  }
  const Vector axis = normal_matrix(n, 1, random).normalized();
  const Matrix mirror = Matrix::Identity(n, n) - 2 * axis * axis.transpose();
  return {mirror * a * mirror, normal_matrix(n, 1 + random.below(2), random),
          normal_matrix(n, 1, random), horizon};
}

/// Lets each row exceed its upper limit, by a slack with this price.
inline QPProblem softened(const QPProblem& hard, double price) {
  const Index n = hard.gradient.size();
  const Index m = hard.rows.rows();
  QPProblem soft = hard;
  soft.hessian = Matrix::Zero(n + m, n + m);
  soft.hessian.topLeftCorner(n, n) = hard.hessian;
  soft.rows.resize(m, n + m);
  soft.rows << hard.rows, -Matrix::Identity(m, m);
  const auto extend = [&](Vector& vector, double absent, double slack) {
    const Vector head = vector;
    vector = Vector::Constant(n + m, absent);
    vector.head(head.size()) = head;
    vector.tail(m).setConstant(slack);
  };
  extend(soft.gradient, 0, price);
  extend(soft.lower, -infinity, 0);
  extend(soft.upper, infinity, infinity);
  return soft;
}

}  // namespace kmpc::testing
