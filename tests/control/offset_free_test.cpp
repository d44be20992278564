#include "control/offset_free_plants.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace kmpc::offset_free_test {

using namespace testing;
using namespace offset_free_plants;
using detail::times;

static_assert(Observer<OffsetFreeMPC>);

static LinearKoopman<RuntimeDictionary> plain(const Matrix& a, const Matrix& b) {
  return {RuntimeDictionary(Identity{}), {a, b, Matrix::Identity(a.rows(), a.rows())}};
}

/// The plant x+ = A x + B u + push.
struct Loop {
  Matrix a, b;
  Vector push;
  Vector x = Vector::Zero(a.rows());
  /// Only this many leading entries have a sensor.
  Index sensors = a.rows();

  OffsetFreeStep run(OffsetFreeMPC& mpc, int periods) {
    OffsetFreeStep step;
    for (int t = 0; t < periods; ++t) {
      Vector row = detail::filled(x.size(), not_observed);
      std::copy_n(x.data(), sensors, row.data());
      step = mpc.step(row);
      Vector next = push;
      detail::add_product(next, 1, a, x);
      detail::add_product(next, 1, b, step.input);
      x = next;
    }
    return step;
  }
};

static const Matrix slow{{0.9}};
static const Matrix tenth{{0.1}};

static ControlProblem tracking(const Vector& weights, const Vector& reference, Index horizon = 3) {
  return {
      .horizon = horizon, .cost = {.state = {weights}, .input = {0.05}}, .reference = reference};
}

static void check_all(const std::vector<Plant>& plants, const std::vector<Kind>& kinds,
                      Index horizon) {
  for (const Plant& plant : plants) {
    for (const Kind kind : kinds) {
      for (const double gain : {0.7, 1.3}) {
        for (const bool hides : {false, true}) {
          if (!hides || (plant.start.size() > 1 && !has_delays(kind))) {
            CAPTURE(plant.name, kind, gain, hides);
            const Ending ending = run(plant, {kind, horizon, gain, 0, hides});
            CHECK(ending.largest < 1e-3);
            CHECK(ending.reachable == Approx(1));
          }
        }
      }
    }
  }
}

TEST_CASE("A step disturbance and a wrong gain leave no offset") {
  check_all({linear_plants()[0], nonlinear_plants()[0]}, {Kind::monomials}, 3);
}

TEST_CASE("No kind of fitted model leaves an offset, on any plant", "[slow]") {
  const std::vector kinds{Kind::affine, Kind::monomials,     Kind::radial,
                          Kind::delays, Kind::radial_delays, Kind::bilinear};
  const Index horizon = GENERATE(3, 25);
  check_all(linear_plants(), kinds, horizon);
  check_all(nonlinear_plants(), kinds, horizon);
}

TEST_CASE("Noisy sensors leave no offset on average", "[slow]") {
  for (const Plant& plant : {linear_plants()[2], linear_plants()[5], nonlinear_plants()[2]}) {
    CAPTURE(plant.name);
    const Ending ending = run(plant, {Kind::monomials, 3, 1.3, 0.01, true}, 1500);
    CHECK(std::abs(ending.offset) < 1e-3);
    CHECK(ending.reachable > 0.99);
  }
}

TEST_CASE("The target and the disturbance are those of the closed form") {
  ControlProblem problem = tracking(Vector{{1}}, Vector{{5}});
  problem.cost.input = {.quadratic = 1.0, .linear = 3.0};
  problem.cost.state.linear = 2.0;
  OffsetFreeMPC mpc(plain(slow, tenth), problem);
  Loop loop{slow, 1.3 * tenth, Vector{{-0.15}}};
  const OffsetFreeStep step = loop.run(mpc, 250);
  CHECK(loop.x[0] == Approx(5).epsilon(1e-7));
  CHECK(step.target_state[0] == Approx(5));
  CHECK(step.target_input[0] == Approx(0.65 / 0.13));
  CHECK(step.disturbance[0] == Approx(-0.15 + 0.03 * 5).margin(1e-7));
  CHECK((step.reachable && step.disturbance_seen && step.status == MPCStatus::optimal));
}

TEST_CASE("Random plants have no offset, in any units") {
  RandomStream random(4);
  for (Index trial = 0; trial < 12; ++trial) {
    // As many tracked entries as inputs or fewer, and as many sensors or more.
    constexpr Index n = 4;
    const Index m = 1 + trial % 2;
    const Index tracked = trial % 4 == 1 ? 2 : 1;
    Matrix a = 0.25 * normal_matrix(n, n, random);
    a(0, 0) += trial % 3 == 0 ? 1 : 0;
    Matrix b = 0.2 * normal_matrix(n, m, random);
    b.topRows(m) += Matrix::Identity(m, m);
    const Vector push = 0.3 * normal_matrix(n, 1, random);
    const auto in_units = [&](const Vector& unit, double input_unit, int periods) {
      const Vector inverse = unit.cwiseInverse();
      Vector weights = inverse.cwiseAbs2();
      weights.tail(n - tracked).setZero();
      ControlProblem problem = tracking(weights, unit, 8);
      problem.cost.input.quadratic = 0.3 / (input_unit * input_unit);
      const Matrix own_a = unit.asDiagonal() * a * inverse.asDiagonal();
      const Matrix own_b = unit.asDiagonal() * b / input_unit;
      OffsetFreeMPC mpc(plain(own_a, own_b), problem);
      Loop loop{own_a, (trial % 2 == 0 ? 1.3 : 0.7) * own_b, unit.cwiseProduct(push)};
      loop.sensors = tracked + trial % 3;
      const OffsetFreeStep step = loop.run(mpc, periods);
      CHECK(step.disturbance_seen);
      return Vector(loop.x.cwiseProduct(inverse));
    };
    CAPTURE(trial);
    const Vector ones = Vector::Ones(n);
    CHECK(max_difference(in_units(ones, 1, 300).head(tracked), ones.head(tracked)) < 1e-5);
    CHECK(max_difference(in_units(Vector{{1e-8, 1e6, 7, 1e-3}}, 1e5, 8), in_units(ones, 1, 8)) <
          1e-6);
  }
}

TEST_CASE("A reference beyond a limit gives the nearest steady state, and says so") {
  ControlProblem problem = tracking(Vector{{1}}, Vector{{5}});
  const double nearest = 3;
  SECTION("on the input") { problem.input_upper = 4.0; }
  SECTION("on the budget") {
    problem.budget = 8;
    problem.prices = 2.0;
  }
  SECTION("on the state") { problem.state_upper = 3.0; }
  SECTION("on the mean") { problem.prevalence_cap = 3; }
  SECTION("on both") {
    problem.constraints = {{.state = Matrix{{1}}, .input = Matrix{{1}}, .upper = 7.0}};
  }
  SECTION("on the lifted state") { problem.constraints = {{.lifted = Matrix{{2}}, .upper = 6.0}}; }
  OffsetFreeMPC mpc(plain(slow, tenth), problem);
  Loop loop{slow, tenth, Vector{{-0.1}}};
  const OffsetFreeStep step = loop.run(mpc, 200);
  CHECK(!step.reachable);
  CHECK(step.target_state[0] == Approx(nearest));
  CHECK(loop.x[0] == Approx(nearest));
  mpc.set_reference(2);
  CHECK(loop.run(mpc, 100).reachable);
  CHECK(loop.x[0] == Approx(2));
}

TEST_CASE("More tracked entries than inputs meet at their least weighted miss") {
  const Matrix a{{0.5, 0}, {0, 0.8}};
  const Matrix b{{0.5}, {0.2}};
  OffsetFreeMPC mpc(plain(a, b), tracking(Vector{{3, 1}}, Vector{{1, 5}}));
  Loop loop{a, b, Vector{{0, 0.2}}};
  CHECK(!loop.run(mpc, 150).reachable);
  // 3 (u - 1)^2 + (u + 1 - 5)^2 is least at 1.75.
  CHECK(max_difference(loop.x, Vector{{1.75, 2.75}}) < 1e-4);
}

TEST_CASE("With one input on its bound, the others find the nearest steady state") {
  const Matrix a{{0.9, 0}, {0, 0.9}};
  const Matrix b{{0.1, 0.05}, {0, 0.1}};
  ControlProblem problem = tracking(Vector{{1, 1}}, Vector{{5, 1}});
  problem.input_upper = Vector{{2, 9}};
  OffsetFreeMPC mpc(plain(a, b), problem);
  Loop loop{a, b, Vector{{0, 0}}};
  CHECK(!loop.run(mpc, 200).reachable);
  // (2 + v / 2 - 5)^2 + (v - 1)^2 is least at 2.
  CHECK(max_difference(loop.x, Vector{{3, 2}}) < 1e-4);
}

TEST_CASE("An input without a steady effect, and a plant that is stuck, are reported") {
  const Matrix a{{0.5, -1}, {0, 0.5}};
  const Matrix b{{2}, {1}};
  OffsetFreeMPC passing(plain(a, b), tracking(Vector{{1, 0}}, Vector{{1, 0}}));
  const OffsetFreeStep step = Loop{a, b, Vector{{0, 0}}}.run(passing, 50);
  CHECK((!step.reachable && std::abs(step.input[0]) < 1e-6));

  OffsetFreeMPC stuck(plain(slow, tenth), tracking(Vector{{1}}, Vector{{1}}));
  CHECK(!stuck.step(Vector{{0}}).stalled);
  stuck.reset();
  stuck.set_input_change_bounds(0.0, 0.0);
  CHECK(stuck.step(Vector{{0}}).stalled);
}

TEST_CASE("An input that is too weak does all it can") {
  for (const double a : {0.99, 1.0}) {
    ControlProblem problem = tracking(Vector{{1}}, Vector{{20}}, 10);
    problem.input_lower = 0.0;
    problem.input_upper = 1.0;
    OffsetFreeMPC mpc(Disturbed(plain(Matrix{{a}}, Matrix{{0.1, 1}}), Matrix{{-0.11}}), problem);
    Loop loop{Matrix{{a}}, tenth, Vector{{-0.11}}, Vector{{20}}};
    for (int t = 0; t < 5; ++t) {
      const OffsetFreeStep step = loop.run(mpc, 1);
      CHECK((!step.reachable && step.input[0] == Approx(1)));
    }
  }
}

TEST_CASE("Prices choose among the inputs that meet the reference, and move effort in time") {
  const Matrix b{{0.1, 0.1}};
  ControlProblem problem = tracking(Vector{{1}}, Vector{{5}}, 4);
  problem.cost.input = {.linear = Vector{{1, 2}}};
  problem.input_lower = 0.0;
  problem.input_upper = 4.0;
  OffsetFreeMPC mpc(plain(slow, b), problem);
  Loop loop{slow, b, Vector{{-0.1}}};
  CHECK(max_difference(loop.run(mpc, 150).input, Vector{{4, 2}}) < 1e-5);
  CHECK(loop.x[0] == Approx(5));
  mpc.set_input_prices(Matrix{{1, 1, 1, 1}, {2, 2.1, 2.1, 2.1}});
  CHECK(loop.run(mpc, 1).input[1] > 2.1);
}

TEST_CASE("Tied inputs share the target, and other free ones stay near their reference") {
  const Matrix b{{0.1, 0.1, 0.1}};
  ControlProblem problem = tracking(Vector{{1}}, Vector{{9}});
  problem.input_reference = Vector{{0, 2, 4}};
  problem.groups = {0, 0, 1};
  OffsetFreeMPC mpc(plain(slow, b), problem);
  Loop loop{slow, b, Vector{{0}}};
  CHECK(max_difference(loop.run(mpc, 100).input, Vector{{2, 2, 5}}) < 1e-5);
}

TEST_CASE("Without a reference, the prices count in full and the limits see the disturbance") {
  OffsetFreeMPC mpc(plain(slow, tenth), {.cost = {.input = {.linear = 1.0}},
                                         .input_lower = 0.0,
                                         .state_lower = 2.0,
                                         .state_penalty = 1e3});
  Loop loop{slow, tenth, Vector{{-0.1}}};
  CHECK(loop.run(mpc, 150).target_input[0] == Approx(3));
  CHECK(loop.x[0] == Approx(2));
}

TEST_CASE("A tracked entry that no sensor shows is reported") {
  const Matrix a{{0.8, 0}, {0.2, 0.8}};
  const Matrix b{{0.2}, {0}};
  OffsetFreeMPC mpc(plain(a, b), tracking(Vector{{0, 1}}, Vector{{0, 2}}));
  Loop loop{a, b, Vector{{0.1, 0}}};
  loop.sensors = 1;
  CHECK(!loop.run(mpc, 150).disturbance_seen);
  CHECK(loop.x[1] == Approx(2).epsilon(1e-4));
  // A disturbance behind the sensor leaves an offset, until the entry gets one of its own.
  loop.push[1] = 0.1;
  loop.run(mpc, 100);
  CHECK(loop.x[1] == Approx(2.5).epsilon(1e-4));
  loop.sensors = 2;
  CHECK(loop.run(mpc, 150).disturbance_seen);
  CHECK(loop.x[1] == Approx(2));
  loop.sensors = 1;
  CHECK(loop.run(mpc, 2).disturbance_seen);
  CHECK(!loop.run(mpc, 20).disturbance_seen);
}

TEST_CASE("A weight on a hidden speed, or an integrator that is not tracked, leaves no offset") {
  const Matrix b{{0.005}, {0.1}};
  const Matrix mass{{1, 0.1}, {0, 1}};
  ControlProblem problem = tracking(Vector{{1, 0.1}}, Vector{{1, 0}});
  problem.riccati_terminal_cost = true;
  OffsetFreeMPC position(plain(mass, b), problem);
  Loop loop{mass, 1.3 * b, 0.5 * b};
  loop.sensors = 1;
  CHECK(loop.run(position, 300).reachable);
  CHECK(loop.x[0] == Approx(1));

  const Matrix wheel{{0.9, 0}, {0.1, 1}};
  for (const Index sensors : {1, 2}) {
    OffsetFreeMPC speed(plain(wheel, Matrix{{0.1}, {0}}), tracking(Vector{{1, 0}}, Vector{{3, 0}}));
    Loop turning{wheel, Matrix{{0.07}, {0}}, Vector{{0.1, 0}}};
    turning.sensors = sensors;
    CHECK(turning.run(speed, 200).reachable);
    CHECK(turning.x[0] == Approx(3));
  }
}

TEST_CASE("A forecast is acted on ahead, used up period by period, and not taken for an error") {
  const Disturbed model(plain(slow, Matrix{{0.1, 0.1}}), Matrix{{0}});
  const Matrix weather{{0, 0, 0, -4, -4, 1, 1, 1, 1, 1}};
  OffsetFreeMPC once(model, tracking(Vector{{1}}, Vector{{2}}, 5));
  once.set_input_change_bounds(-3.0, 3.0);
  OffsetFreeMPC anew = once;
  OffsetFreeMPC in_parts = once;
  once.set_disturbances(weather);
  Vector x{{2}};
  for (Index t = 0; t < 8; ++t) {
    const Vector input = once.step(x).input;
    anew.set_disturbances(weather.rightCols(weather.cols() - t));
    const OffsetFreeStep& step = anew.step(x);
    CHECK(step.input[0] == Approx(input[0]));
    CHECK(std::abs(step.disturbance[0]) < 1e-12);
    CHECK(step.target_input[0] == Approx(2 - weather(t)).margin(1e-3));
    CHECK((t != 2 || input[0] > 2.3));
    in_parts.correct(x);
    in_parts.set_disturbances(weather.rightCols(weather.cols() - t));
    CHECK(in_parts.plan().input[0] == Approx(input[0]));
    in_parts.predict(input, weather.col(t));
    x[0] = 0.9 * x[0] + 0.1 * (input[0] + weather(t));
  }
}

TEST_CASE("An input that was not applied is no disturbance, and a reset forgets all") {
  OffsetFreeMPC mpc(plain(slow, tenth), tracking(Vector{{1}}, Vector{{2}}));
  const Vector first = mpc.step(Vector{{1}}).input;
  mpc.set_previous_input(Vector{{7}});
  CHECK(std::abs(mpc.step(Vector{{1.6}}).disturbance[0]) < 1e-12);
  CHECK(mpc.step(Vector{{5}}).disturbance[0] > 0.1);
  CHECK(max_difference(mpc.plan_from(Vector{{1}}).input, first) < 1e-9);
  mpc.reset();
  CHECK(max_difference(mpc.step(Vector{{1}}).input, first) < 1e-9);
}

TEST_CASE("A whole offset-free period of a linear model allocates nothing") {
  RandomStream random(6);
  // Two entries and their past, a chosen input and a measured one, and their past.
  constexpr Index n = 6;
  constexpr Index horizon = 5;
  const Matrix b = normal_matrix(n, 2, random);
  Snapshots data = linear_samples(0.2 * normal_matrix(n, n, random), b, 200);
  data.next += 0.01 * data.states.cwiseAbs2();
  const Disturbed model(fit_linear(data, RuntimeDictionary(Monomials(2))).model, Matrix{{0}});
  const Vector first = Vector::Unit(n, 0);
  for (const double noise : {0.0, 0.1}) {
    OffsetFreeMPC mpc(
        model,
        {.horizon = horizon,
         .cost = {.state = {first}, .input = {0.1}, .input_change = {0.1}},
         .input_lower = -1.0,
         .input_upper = 1.0,
         .input_change_lower = -1.0,
         .input_change_upper = 1.0,
         .budget = 2,
         .state_lower = -9.0,
         .state_upper = 9.0,
         .prevalence_cap = 9,
         .constraints = {{.input = Matrix{{1}}, .upper = 2.0}}},
        {.filter = {.measurement = {.cell = Cell::level, .noise = noise}, .delays = {1, 1}}});
    Matrix rows = normal_matrix(2, 10, random);
    rows(1, 0) = rows(1, 1) = rows(0, 4) = not_observed;
    const Matrix series = normal_matrix(1, 20, random).cwiseAbs();
    const Matrix references = 4 * normal_matrix(n, 20, random);
    const std::size_t allocations = count_allocations([&] {
      for (Index t = 0; t < rows.cols(); ++t) {
        const auto ahead = series.middleCols(t, horizon);
        mpc.set_disturbances(ahead);
        mpc.set_reference(references.middleCols(t, horizon + 1));
        mpc.set_input_reference(ahead);
        mpc.set_state_weights(first);
        mpc.set_state_prices(0.1);
        mpc.set_input_weights(ahead);
        mpc.set_input_prices(ahead);
        mpc.set_input_change_weights(ahead);
        mpc.set_input_bounds(-1.0, ahead);
        mpc.set_input_change_bounds(-1.0, ahead);
        mpc.set_state_bounds(-9.0, 5 * series(t));
        mpc.set_budget(ahead);
        mpc.set_prices(ahead);
        mpc.set_prevalence_cap(8.0);
        mpc.set_constraint_bounds(0, -infinity, ahead);
        mpc.set_previous_input(mpc.step(rows.col(t)).input);
      }
    });
    CHECK(allocations == 0);
  }
}

TEST_CASE("An offset-free controller refuses what it cannot use, and stays as it was") {
  const auto model = plain(slow, tenth);
  ControlProblem problem = tracking(Vector{{1}}, Vector{{2}});
  CHECK_THROWS_WITH(OffsetFreeMPC(model, problem, {.adaptation = 0}), mentions("adaptation"));
  CHECK_THROWS_WITH(OffsetFreeMPC(model, problem, {.filter = {.measurement = {}}}),
                    mentions("Cell::level"));
  CHECK_THROWS_WITH(OffsetFreeMPC(model, {.horizon = -1}), mentions("horizon"));
  OffsetFreeMPC mpc(model, problem);
  mpc.step(Vector{{1}});
  OffsetFreeMPC spared = mpc;
  CHECK_THROWS_WITH(mpc.step(Vector{{1, 2}}), mentions("row has 2 entries"));
  CHECK_THROWS_WITH(mpc.step(Vector{{infinity}}), mentions("infinite"));
  CHECK_THROWS_WITH(mpc.set_input_bounds(1.0, 0.0), mentions("input_lower"));
  CHECK_THROWS_WITH(mpc.set_disturbances(Matrix{{1}}), mentions("disturbances"));
  CHECK(mpc.step(Vector{{1.5}}).input == spared.step(Vector{{1.5}}).input);
  problem.cost.lifted.linear = 1.0;
  CHECK_THROWS_WITH(OffsetFreeMPC(model, problem), mentions("lifted state"));
}

}  // namespace kmpc::offset_free_test
