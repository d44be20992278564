#pragma once

#include <Eigen/Eigenvalues>
#include <Eigen/SparseLU>
#include <algorithm>
#include <cmath>
#include <vector>

#include "control/fixtures.hpp"

// Regulators on random plants, and two references that share no code with the controller.
namespace kmpc::control_fixtures {

/// The cost is x'Qx + u'Ru, and the limits are |u| <= most_input and |x| <= most_state.
struct Regulator {
  Matrix a;
  Matrix b;
  Matrix q;
  Matrix r;
  Vector start;
  Index horizon;
  Vector most_input;
  Vector most_state;

  [[nodiscard]] Linear model() const {
    return {{}, {.a = a, .b = b, .c = Matrix::Identity(a.rows(), a.rows())}};
  }

  [[nodiscard]] ControlProblem problem() const {
    return {.horizon = horizon,
            .cost = {.state = {q}, .input = {r}},
            .input_lower = -most_input,
            .input_upper = most_input,
            .state_lower = -most_state,
            .state_upper = most_state};
  }
};

/// Without limits.
inline Regulator random_regulator(double radius, Index horizon, RandomStream& random) {
  const Index n = 1 + random.below(4);
  const Index m = 1 + random.below(2);
  Matrix a = testing::normal_matrix(n, n, random);
  a *= radius / Eigen::EigenSolver<Matrix>(a, false).eigenvalues().cwiseAbs().maxCoeff();
  return {a,
          testing::normal_matrix(n, m, random),
          random_weight(n, random) + 0.1 * Matrix::Identity(n, n),
          random_weight(m, random) + 0.1 * Matrix::Identity(m, m),
          testing::normal_matrix(n, 1, random),
          horizon,
          Vector::Constant(m, infinity),
          Vector::Constant(n, infinity)};
}

/// The plan without limits, by the textbook recursion.
inline Matrix riccati_plan(const Regulator& given) {
  const auto& [a, b, q, r, start, horizon, most_input, most_state] = given;
  std::vector<Matrix> gains;
  Matrix to_go = q;
  for (Index k = 0; k < horizon; ++k) {
    const Matrix reach = b.transpose() * to_go;
    const Matrix& gain = gains.emplace_back(Matrix(r + reach * b).inverse() * Matrix(reach * a));
    const Matrix closed = a - b * gain;
    to_go = q + gain.transpose() * Matrix(r * gain) + closed.transpose() * Matrix(to_go * closed);
  }
  Matrix plan(b.cols(), horizon);
  Vector state = start;
  for (Index k = 0; k < horizon; ++k) {
    plan.col(k) = -gains[static_cast<std::size_t>(horizon - 1 - k)] * state;
    state = a * state + b * plan.col(k);
  }
  return plan;
}

/// How far a step is from the optimality conditions of the uncondensed problem, as a share of the
/// plan's size. It solves them with the step's tight limits as equalities, and then takes the
/// largest of the distance from that solution, a broken limit, and a multiplier of the wrong sign.
inline double optimality_error(const Regulator& given, const MPCStep& step) {
  const auto& [a, b, q, r, start, horizon, most_input, most_state] = given;
  const Index n = a.rows();
  const Index m = b.cols();
  const Index variables = horizon * (m + n);
  std::vector<Eigen::Triplet<double>> entries;
  const auto put = [&](Index row, Index col, const Matrix& block) {
    for (Index at = 0; at < block.size(); ++at) {
      const Index i = row + at % block.rows();
      const Index j = col + at / block.rows();
      entries.emplace_back(i, j, block(at));
      if (row != col) {
        entries.emplace_back(j, i, block(at));
      }
    }
  };
  Vector found(variables);
  Vector most(variables);
  std::vector<double> right(static_cast<std::size_t>(variables));
  for (Index k = 0, at = 0; k < horizon; ++k, at += m + n) {
    found.segment(at, m + n) << step.inputs.col(k), step.states.col(k + 1);
    most.segment(at, m + n) << most_input, most_state;
    put(at, at, 2 * r);
    put(at + m, at + m, 2 * q);
    put(std::ssize(right), at, -b);
    put(std::ssize(right), at + m, Matrix::Identity(n, n));
    if (k > 0) {
      put(std::ssize(right), at - n, -a);
    }
    const Vector known = k > 0 ? Vector::Zero(n) : Vector(a * start);
    right.insert(right.end(), known.begin(), known.end());
  }
  const Index first_tight = std::ssize(right);
  for (Index at = 0; at < variables; ++at) {
    if (std::abs(found[at]) >= (1 - 1e-9) * most[at]) {
      put(std::ssize(right), at, Matrix{{std::copysign(1.0, found[at])}});
      right.push_back(most[at]);
    }
  }
  const Index size = std::ssize(right);
  Eigen::SparseMatrix<double> conditions(size, size);
  conditions.setFromTriplets(entries.begin(), entries.end());
  const Eigen::SparseLU<Eigen::SparseMatrix<double>> factor(conditions);
  if (factor.info() != Eigen::Success) {
    return infinity;
  }
  const Vector solution = factor.solve(Eigen::Map<const Vector>(right.data(), size));
  const double scale = found.cwiseAbs().maxCoeff();
  double error = std::max(testing::max_difference(solution.head(variables), found),
                          (found.cwiseAbs() - most).maxCoeff());
  for (Index row = first_tight; row < size; ++row) {
    error = std::max(error, -solution[row]);
  }
  return error / scale;
}

/// x+ = a x + u from x = 1, with Q = R = 1.
inline Regulator scalar(double a, Index horizon) {
  const Matrix one{{1}};
  return {a * one, one, one, one, Vector{{1}}, horizon, Vector{{infinity}}, Vector{{infinity}}};
}

/// The stationary gain of x+ = a x + u for Q = R = 1.
inline double scalar_gain(double a) {
  const double to_go = (a * a + std::sqrt(a * a * a * a + 4)) / 2;
  return a * to_go / (1 + to_go);
}

}  // namespace kmpc::control_fixtures
