#include "kmpc/estimation/kalman_filter.hpp"

#include <Eigen/LU>
#include <cmath>

#include "kmpc/dictionary/identity.hpp"
#include "kmpc/dictionary/polynomials.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "support/allocations.hpp"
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

static Measurement noisy(std::vector<double> levels) {
  return {.cell = Cell::level, .sensor_noise = std::move(levels)};
}

static auto plain(const Matrix& a, const Matrix& b = Matrix()) {
  return LinearKoopman(Identity{}, {a, b, Matrix::Identity(a.rows(), a.rows())});
}

/// A room's air and its wall, under a heater and the temperature outside.
static const Matrix room_a{{0.9, 0.08}, {0.02, 0.97}};
static const Matrix room_b{{0.5, 0.02}, {0, 0.01}};

TEST_CASE("Under the default prior a sensor's first reading is the estimate") {
  for (const double unit : {1e-9, 1.0, 1e9}) {
    KalmanFilter filter(plain(Matrix{{1, 0, 0}, {0, 0.9, 0.1}, {0, 0, 1}}),
                        {.measurement = {.cell = Cell::level, .noise = 0.05 * unit}});
    filter.correct(unit * Vector{{101325, not_observed, not_observed}});
    CHECK(filter.state()[0] == 101325 * unit);
    CHECK(std::sqrt(filter.covariance()(0, 0)) / unit == Approx(0.05));
    filter.predict(Vector());
    filter.correct(unit * Vector{{101325, 7e6, -3e6}});
    CHECK(max_difference(filter.state() / unit, Vector{{101325, 7e6, -3e6}}) < 1e-6);
  }
}

TEST_CASE("A first row that comes late starts the filter, and smoothing reaches back from it") {
  const KalmanFilter filter(plain(Matrix{{1}}), {.measurement = noisy({0.05})});
  const Episode rows{Matrix{{not_observed, not_observed, 101325, 101325}}};
  CHECK(estimate(filter, rows)(0, 2) == 101325);
  CHECK(smooth(filter, rows)(0, 0) == Approx(101325).epsilon(1e-3));
}

TEST_CASE("The first readings are lifted, and fill the past") {
  const LinearKoopman squares(Monomials(2), {.a = 0.9 * Matrix::Identity(6, 6),
                                             .c = Matrix{{0, 1, 0, 0, 0, 0}, {0, 0, 1, 0, 0, 0}}});
  KalmanFilter filter(squares, {.measurement = noisy({0.05, 0.1})});
  filter.correct(Vector{{300, not_observed}});
  filter.predict(Vector());
  filter.correct(Vector{{270, 500}});
  Vector lifted(6);
  squares.lift(Vector{{270, 500}}, lifted);
  CHECK(max_difference(filter.lifted(), lifted) < 1e-6);

  KalmanFilter delayed(plain(Matrix{{1.5, -0.5}, {1, 0}}),
                       {.measurement = noisy({0.05}), .delays = {.states = 1}});
  delayed.correct(Vector{{101325}});
  CHECK(delayed.state() == Vector{{101325, 101325}});
}

TEST_CASE("An entry without a sensor starts at rest") {
  KalmanFilter room(Disturbed(plain(room_a, room_b), Matrix{{278}}),
                    {.measurement = {.cell = Cell::level, .noise = 0.05}});
  room.correct(Vector{{293, not_observed}});
  CHECK(room.state()[1] == Approx((2 * 293 + 278) / 3.0).margin(0.05));

  KalmanFilter pendulum(plain(Matrix{{0.995, 0.1}, {-0.1, 0.995}}, Matrix{{0.005}, {0.1}}));
  pendulum.correct(Vector{{1, not_observed}});
  CHECK(std::abs(pendulum.state()[1]) < 1e-3);
}

TEST_CASE("No default of the Kalman filter depends on the units") {
  RandomStream random(3);
  for (int trial = 0; trial < 12; ++trial) {
    const Matrix a = 0.4 * normal_matrix(4, 4, random);
    const Matrix b = normal_matrix(4, 1, random);
    Episode rows{normal_matrix(4, 9, random), normal_matrix(1, 9, random)};
    rows.states.row(3).setConstant(not_observed);
    rows.states.row(2).head(3).setConstant(not_observed);
    rows.states(0, 5) = not_observed;
    // Exact sensors, noisy ones, or some of each.
    const Vector noise = Vector{{trial % 3 == 2 ? 0.2 : 0, 0.1, 0.3, 0}} * std::min(trial % 3, 1);
    const auto in_units = [&](const Vector& unit, double input_unit) {
      const Matrix to = unit.asDiagonal();
      const Matrix from = unit.cwiseInverse().asDiagonal();
      const Vector levels = to.lazyProduct(noise);
      const KalmanFilter filter(
          plain(Matrix(to.lazyProduct(a)).lazyProduct(from), to.lazyProduct(b) / input_unit),
          {.measurement = noisy({levels.begin(), levels.end()})});
      const Episode scaled{unit.asDiagonal() * rows.states, input_unit * rows.inputs};
      return Matrix(from.lazyProduct(estimate(filter, scaled)));
    };
    const Matrix expected = in_units(Vector::Ones(4), 1);
    CHECK(max_difference(in_units(Vector{{1e-7, 1e5, 3, 1e9}}, 1e-4), expected) <
          1e-6 * expected.norm());
  }
}

TEST_CASE("Each sensor is weighed by its own noise") {
  KalmanFilter filter(plain(Matrix::Identity(3, 3)),
                      {.measurement = noisy({1, 2, 0}), .prior = 0.0, .prior_deviation = 1.0});
  filter.correct(Vector{{10, 10, 10}});
  CHECK(max_difference(filter.state(), Vector{{5, 2, 10}}) < 1e-12);

  const Measurement sensors = noisy({0, 2});
  RandomStream random(1);
  const Vector row = sensors.draw(Vector{{1, 1}}, random);
  CHECK((row[0] == 1 && row[1] != 1));
  CHECK(sensors.log_likelihood(3, 1, 1) ==
        Measurement{.cell = Cell::level, .noise = 2}.log_likelihood(3, 1));
  CHECK_THROWS_WITH(sensors.variance(1), mentions("index"));
  CHECK_THROWS_WITH(KalmanFilter(plain(Matrix{{1}}), {.measurement = sensors}),
                    mentions("sensor_noise has 2 entries"));
  CHECK_THROWS_WITH(noisy({-1}).validate(), mentions("sensor_noise"));
}

TEST_CASE("Measured disturbances act on the filter as inputs do") {
  const BilinearKoopman model(Identity{}, {room_a, room_b, Matrix{{0, 0, 0.01, 0}, {0, 0, 0.02, 0}},
                                           Matrix::Identity(2, 2)});
  const KalmanOptions options{.measurement = noisy({0.1, 0}), .process_noise = 0.1, .prior = 18.0};
  const Episode rows{Matrix{{20, 21, 20.5}, {NAN, NAN, NAN}}, Matrix{{1, 2}, {5, -3}}};
  const Matrix expected = smooth(KalmanFilter(model, options), rows);
  const Episode chosen{rows.states, rows.inputs.topRows(1)};
  KalmanFilter first(Disturbed(model, Matrix{{5, -3}}), options);
  CHECK(max_difference(smooth(first, chosen), expected) < 1e-12);

  first.set_disturbances(Matrix{{99}});
  first.correct(rows.states.col(0));
  KalmanFilter second = first;
  second.predict(Vector{{1}}, Vector{{5}});
  second.correct(rows.states.col(1));
  KalmanFilter third = second;
  third.set_disturbances(Matrix{{-3, 99}});
  third.predict(Vector{{2}});
  third.correct(rows.states.col(2));
  second.look_back(third, Vector{{2}});
  first.look_back(second, Vector{{1}});
  CHECK(max_difference(first.state(), expected.col(0)) < 1e-12);
  CHECK_THROWS_WITH(first.predict(Vector{{1}}, Vector{{1, 2}}), mentions("disturbance has 2"));
}

TEST_CASE("The Kalman filter of an affine model allocates nothing") {
  RandomStream random(5);
  const auto check = [&](const auto& model, Index cells, const Delays& delays) {
    for (const double noise : {0.0, 0.1}) {
      const KalmanFilter original(
          model, {.measurement = {.cell = Cell::level, .noise = noise}, .delays = delays});
      KalmanFilter filter = original;
      Matrix rows = normal_matrix(cells, 8, random);
      rows.col(0).setConstant(not_observed);
      rows(0, 1) = rows(0, 2) = rows(1, 5) = not_observed;
      const Vector input = normal_matrix(filter.input_size(), 1, random);
      const Vector disturbance = normal_matrix(filter.disturbance_size(), 1, random);
      const std::size_t allocations = count_allocations([&] {
        for (Index t = 0; t < rows.cols(); ++t) {
          filter.set_disturbances(disturbance);
          filter.correct(rows.col(t));
          filter.correct(rows.col(t));
          t % 2 == 0 ? filter.predict(input) : filter.predict(input, disturbance);
        }
      });
      CHECK(allocations == 0);
    }
  };
  const auto drawn = [&](Index n, Index m) {
    return plain(0.1 * normal_matrix(n, n, random), normal_matrix(n, m, random));
  };
  check(drawn(30, 2), 30, {});
  check(Disturbed(drawn(6, 2), Matrix{{1}}), 2, {1, 1});
  check(LinearKoopman(Monomials(2), {0.2 * normal_matrix(6, 6, random), normal_matrix(6, 1, random),
                                     normal_matrix(2, 6, random)}),
        2, {});
}

/// x+ = x, with a dictionary that refuses large states.
struct Fussy {
  static Index state_size() { return 1; }
  static Index input_size() { return 1; }
  static Index lifted_size() { return 1; }
  static Matrix a() { return Matrix{{1}}; }
  static Matrix b() { return Matrix{{1}}; }
  static Matrix c() { return Matrix{{1}}; }
  static void lift(const VectorView& x, VectorRef z) {
    detail::require(x[0] < 100, "too large");
    z[0] = x[0];
  }
  static void advance(const VectorView& z, const VectorView& u, VectorRef z_next,
                      VectorRef x_next) {
    x_next[0] = z_next[0] = z[0] + u[0];
  }
};

TEST_CASE("A model that throws leaves the Kalman filter as it was") {
  KalmanFilter filter(Fussy{}, {.measurement = noisy({1})});
  KalmanFilter spared = filter;
  CHECK_THROWS_WITH(filter.correct(Vector{{200}}), mentions("too large"));
  for (KalmanFilter* each : {&filter, &spared}) {
    each->correct(Vector{{3}});
  }
  CHECK_THROWS_WITH(filter.predict(Vector{{200}}), mentions("too large"));
  for (KalmanFilter* each : {&filter, &spared}) {
    each->predict(Vector{{1}});
    each->correct(Vector{{5}});
  }
  CHECK(filter.state() == spared.state());
  CHECK(filter.covariance() == spared.covariance());
}

}  // namespace kmpc::kalman_filter_test
