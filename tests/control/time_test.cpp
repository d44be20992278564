// A model that differs from period to period, through prediction, observers and control.

#include <cmath>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/dictionary/identity.hpp"
#include "kmpc/estimation/count_forecast.hpp"
#include "kmpc/estimation/kalman_filter.hpp"
#include "kmpc/evaluation/closed_loop.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "kmpc/model/predict.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::time_test {

using testing::max_difference;
using testing::mentions;

double tide(Index period) { return std::sin(static_cast<double>(period)); }

/// x' = x / 2 + u + tide(k), without a derivative.
struct Tidal {
  Index period = 0;

  static Index state_size() { return 1; }
  static Index input_size() { return 1; }
  static Index lifted_size() { return 1; }
  static void lift(const VectorView& x, VectorRef z) { z = x; }
  static Tidal in_period(Index k) { return {k}; }
  void advance(const VectorView& z, const VectorView& u, VectorRef z_next, VectorRef x) const {
    z_next[0] = x[0] = z[0] / 2 + u[0] + tide(period);
  }
};

/// The same with a derivative, in weeks from day 700.
struct Weekly : Tidal {
  static Weekly in_period(Index k) { return {{k}}; }
  static TimeAxis time_axis() { return {.origin = 700, .step = 7}; }
  static void pull_back(const VectorView& /*z*/, const VectorView& /*u*/, const VectorView& by_z,
                        const VectorView& by_x, VectorRef z_gradient, VectorRef u_gradient) {
    u_gradient[0] = by_z[0] + by_x[0];
    z_gradient[0] = u_gradient[0] / 2;
  }
};

static_assert(TimeVaryingModel<Tidal> && !DifferentiableModel<Tidal>);
static_assert(TimeVaryingModel<CountKoopman> && !TimeVaryingModel<LinearKoopman<Identity>>);

ControlProblem hold_at_zero() {
  return {.horizon = 3, .cost = {.state = {.quadratic = 1.0}}, .input_lower = -5, .input_upper = 5};
}

TEST_CASE("A prediction takes each period's own model") {
  for (const auto propagation : {Propagation::lifted, Propagation::relifted}) {
    const Matrix run =
        predict_trajectory(Tidal{}, Vector{{2}}, Matrix::Zero(1, 2), propagation, Index{4});
    CHECK(run(0, 1) == Approx((1 + tide(4)) / 2 + tide(5)));
  }
  CHECK(predict(Tidal{}, Matrix::Zero(1, 1), Matrix::Zero(1, 1), {.first_period = 2})(0, 0) ==
        tide(2));
}

TEMPLATE_TEST_CASE("The controller cancels a disturbance that it knows ahead", "", Tidal, Weekly) {
  KoopmanMPC mpc(TestType{}, hold_at_zero());
  const MPCStep& step = mpc.step(Vector{{0}}, 10);
  for (Index k = 0; k < 3; ++k) {
    CHECK(step.inputs(0, k) == Approx(-tide(10 + k)).margin(1e-4));
  }
}

TEST_CASE("The closed loop tells the controller the period") {
  struct Still {
    static Index state_size() { return 1; }
    static Index input_size() { return 1; }
    static void advance(VectorRef x, const VectorView& /*u*/, RandomStream& /*random*/) {
      x[0] = 0;
    }
  };
  const ClosedLoopResult result =
      run_closed_loop(Still{}, KoopmanMPC(Weekly{}, hold_at_zero()), {.periods = 4, .runs = 2});
  for (Index k = 1; k < 4; ++k) {
    CHECK(result.mean_inputs(0, k) == Approx(-tide(k)).margin(1e-4));
  }
}

TEST_CASE("A filter places its rows on the model's axis") {
  const Episode rows{Matrix{{2, NAN}}, Matrix::Zero(1, 1), Vector{{721, 735}}};
  CHECK(estimate(KalmanFilter(Weekly{}), rows)(0, 1) == Approx((1 + tide(3)) / 2 + tide(4)));
}

TEST_CASE("An observer of whole periods crosses a gap as it would empty rows") {
  const LinearKoopman model(
      Identity{},
      {.a = Matrix{{0.9, 0.2}, {-0.2, 0.9}}, .b = Matrix{{1}, {0.5}}, .c = Matrix::Identity(2, 2)});
  const KalmanFilter filter(model, {.measurement = {.cell = Cell::level, .noise = 0.3}});
  const std::vector<Index> seen{0, 1, 6, 8};
  const Episode sparse{Matrix{{1, 2, 0, 1}, {0, NAN, 3, 1}}, Matrix{{1, -1, 2}},
                       Vector{{10, 12, 22, 26}}};
  Episode whole{Matrix::Constant(2, 9, NAN), Matrix{{1, -1, -1, -1, -1, -1, 2, 2}}};
  whole.states(Eigen::indexing::all, seen) = sparse.states;
  CHECK(max_difference(estimate(filter, sparse),
                       estimate(filter, whole)(Eigen::indexing::all, seen)) < 1e-12);
  CHECK(max_difference(smooth(filter, sparse), smooth(filter, whole)(Eigen::indexing::all, seen)) <
        1e-12);
  CHECK_THROWS_WITH(estimate(filter, {sparse.states, sparse.inputs, Vector{{0, 2, 5, 7}}}),
                    mentions("1.5 periods apart"));
}

CountKoopman growing_counts(Index rows = 35) {
  CountSystem system{.seasons = {7}};
  system.influence.resize(2, 2);
  Matrix counts(2, rows);
  for (Index t = 0; t < counts.cols(); ++t) {
    counts.col(t).setConstant(
        std::round(100 * std::exp(0.03 * static_cast<double>(t)) * (t % 7 == 0 ? 2 : 1)));
  }
  return model_after(CountKoopman(system), {counts});
}

TEST_CASE("Lifting anew does not turn a season back") {
  const CountKoopman model = growing_counts();
  const Matrix lifted = predict_trajectory(model, model.state(), Matrix(0, 7));
  CHECK(lifted(0, 0) > 1.3 * lifted(0, 3));
  CHECK(predict_trajectory(model, model.state(), Matrix(0, 7), Propagation::relifted) == lifted);

  Vector z(model.lifted_size());
  Vector x(2);
  model.lift(model.state(), z);
  for (Index k = 0; k < 7; ++k) {
    model.advance(Vector(z), Vector(), z, x);
    CHECK(x == lifted.col(k));
  }
  CHECK_THROWS_WITH(model.in_period(3), mentions("before the model's present"));
}

TEST_CASE("A count filter goes on from the model's present") {
  const CountKoopman model = growing_counts();
  const Vector row = Vector::Constant(2, std::round(200 * std::exp(0.03 * 35)));
  CountFilter filter(model);
  filter.correct(row);
  const CountKoopman unbroken = growing_counts(36);
  CHECK(filter.model().growth_rate() == Approx(unbroken.growth_rate()));
  CHECK(filter.state().isApprox(unbroken.state()));
  CHECK(filter.state() == model_after(model, {row, {}, Vector{{35}}}).state());

  CountFilter afresh(model, 0);
  afresh.correct(row);
  CHECK(afresh.state() == row);
  CHECK(afresh.model().growth_rate() < model.growth_rate() - 0.016);
}

TEST_CASE("A controller takes a new model") {
  const auto counts = [](double effect) {
    CountSystem system{.input_effect = Vector{{effect}},
                       .input_lower = Vector{{0}},
                       .input_upper = Vector{{1}},
                       .input_usual = Vector{{0}}};
    system.influence.resize(1, 1);
    return CountKoopman(system);
  };
  const ControlProblem problem = budget_problem({.budget = 1});
  KoopmanMPC mpc(counts(1), problem);
  const double before = mpc.step(Vector{{50}}).cost;
  mpc.set_model(counts(2));
  const double after = mpc.step(Vector{{50}}).cost;
  CHECK(after < before);
  CHECK(after == Approx(KoopmanMPC(counts(2), problem).step(Vector{{50}}).cost));
  CHECK_THROWS_WITH(mpc.set_model(growing_counts()), mentions("the new model's state"));
}

}  // namespace kmpc::time_test
