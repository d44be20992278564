#include "kmpc/estimation/kalman_filter.hpp"

#include <Eigen/LU>
#include <cmath>

#include "kmpc/dictionary/identity.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::kalman_filter_test {

using namespace testing;

TEST_CASE("The Kalman filter and smoother solve the least-squares problem of the whole record") {
  constexpr Index n = 3;
  constexpr Index times = 7;
  constexpr double noise = 0.3;
  constexpr double drift = 0.2;
  RandomStream random(1);
  const Matrix a = 0.5 * normal_matrix(n, n, random);
  const Matrix b = normal_matrix(n, 1, random);
  Episode record{normal_matrix(n, times, random), normal_matrix(1, times, random)};
  record.states.row(2).setConstant(not_observed);
  record.states(0, 3) = not_observed;

  // The precision of all states together, and the precision times their mean.
  Matrix precision = Matrix::Zero(n * times, n * times);
  Vector pull = Vector::Zero(n * times);
  precision.topLeftCorner(n, n) = Matrix::Identity(n, n) / 4;
  pull.head(n).setConstant(1.0 / 4);
  for (Index time = 0; time < times; ++time) {
    for (Index i = 0; i < n; ++i) {
      if (!std::isnan(record.states(i, time))) {
        precision(time * n + i, time * n + i) += 1 / (noise * noise);
        pull[time * n + i] += record.states(i, time) / (noise * noise);
      }
    }
    if (time > 0) {
      Matrix gap = Matrix::Zero(n * times, n);
      gap.middleRows((time - 1) * n, n) = -a.transpose() / drift;
      gap.middleRows(time * n, n) = Matrix::Identity(n, n) / drift;
      precision += gap.lazyProduct(gap.transpose());
      pull += gap.lazyProduct(b) * (record.inputs(0, time - 1) / drift);
    }
  }
  const Matrix covariance = precision.inverse();
  const Matrix best = Vector(covariance.lazyProduct(pull)).reshaped(n, times);

  KalmanFilter filter(LinearKoopman(Identity{}, {a, b, Matrix::Identity(n, n)}),
                      {.measurement = {.cell = Cell::level, .noise = noise},
                       .process_noise = drift,
                       .prior = 1.0,
                       .prior_deviation = 2.0});
  CHECK(max_difference(smooth(filter, record), best) < 1e-10);
  CHECK(max_difference(follow(filter, record).rightCols(1), best.rightCols(1)) < 1e-10);
  CHECK(max_difference(filter.covariance(), covariance.bottomRightCorner(n, n)) < 1e-10);
}

/// x1+ = 0.97 x1 and x2+ = 0.5 x2 + x1^2 + x1, which is linear in (x1, x2, x1^2).
struct SlowManifold {
  static Index state_size() { return 2; }
  static Index input_size() { return 0; }
  static Index lifted_size() { return 3; }
  static Matrix a() { return Matrix{{0.97, 0, 0}, {1, 0.5, 1}, {0, 0, 0.97 * 0.97}}; }
  static Matrix b() { return {}; }
  static Matrix c() { return Matrix::Identity(2, 3); }
  static void lift(const VectorView& x, VectorRef z) { z << x[0], x[1], x[0] * x[0]; }
  static void advance(const VectorView& z, const VectorView& /*input*/, VectorRef z_next,
                      VectorRef x_next) {
    z_next = a().lazyProduct(z);
    x_next = z_next.head(2);
  }
};

/// x+ = x + k in week k.
struct Weekly {
  double drift = 0;

  static Index state_size() { return 1; }
  static Index input_size() { return 0; }
  static Index lifted_size() { return 1; }
  static TimeAxis time_axis() { return {.step = 7}; }
  static Weekly in_period(Index week) { return {static_cast<double>(week)}; }
  static void lift(const VectorView& x, VectorRef z) { z[0] = x[0]; }
  void advance(const VectorView& z, const VectorView& /*input*/, VectorRef z_next,
               VectorRef x_next) const {
    x_next[0] = z_next[0] = z[0] + drift;
  }
  static void pull_back(const VectorView& /*z*/, const VectorView& /*input*/,
                        const VectorView& by_z_next, const VectorView& by_x_next, VectorRef by_z,
                        VectorRef /*by_input*/) {
    by_z[0] = by_z_next[0] + by_x_next[0];
  }
};

TEST_CASE("An observer takes a record in its model's periods, and refuses one with another step") {
  const KalmanFilter filter(Weekly{});
  Episode rows{.states = Matrix{{1, not_observed}}, .times = Vector{{21, 28}}};
  CHECK(estimate(filter, Record({rows}))(0, 1) == 4);
  rows.times[1] = 22;
  const auto refusal = mentions("the record has a step of 1, but the model has one of 7");
  CHECK_THROWS_WITH(estimate(filter, Record({rows})), refusal);
  CHECK_THROWS_WITH(smooth(filter, Record({rows})), refusal);
}

TEST_CASE("The Kalman filter finds a hidden entry of a nonlinear plant from one output") {
  KalmanFilter filter(SlowManifold{}, {.prior = 0.8});
  Vector x{{1, 0}};
  for (int period = 0; period < 15; ++period) {
    x = Vector{{0.97 * x[0], 0.5 * x[1] + x[0] * x[0] + x[0]}};
    filter.predict(Vector());
    filter.correct(Vector{{not_observed, x[1]}});
  }
  // Without the output, the error would be 0.13.
  CHECK(max_difference(filter.state(), x) < 0.02);
}

TEST_CASE("The Kalman filter of a model with delays takes rows of the present alone") {
  // y+ = y - 0.5 y- + u + 2 u-
  const LinearKoopman model(Identity{}, {.a = Matrix{{1, -0.5, 2}, {1, 0, 0}, {0, 0, 0}},
                                         .b = Matrix{{1}, {0}, {1}},
                                         .c = Matrix::Identity(3, 3)});
  const Episode record{Matrix{{400, 300, not_observed, 7}}, Matrix{{1, 10, 100}}};
  const Matrix states = estimate(KalmanFilter(model, {.delays = {1, 1}}), record);
  CHECK(max_difference(states.middleCols(1, 2), Matrix{{300, 112}, {400, 300}, {1, 10}}) < 1e-9);
  CHECK(states(0, 3) == 7);
}

}  // namespace kmpc::kalman_filter_test
