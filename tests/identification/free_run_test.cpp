#include <cmath>
#include <limits>
#include <string>
#include <vector>

#include "kmpc/dictionary/concatenation.hpp"
#include "kmpc/dictionary/constant.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "kmpc/identification/identify.hpp"
#include "kmpc/identification/svd_reducer.hpp"
#include "kmpc/identification/validation.hpp"
#include "support/catch.hpp"
#include "support/linear_plant.hpp"

namespace kmpc::free_run_test {

using testing::mentions;
using testing::normal_matrix;

constexpr double missing = std::numeric_limits<double>::quiet_NaN();

RuntimeDictionary affine() { return RuntimeDictionary(concatenate(Constant{}, Identity{})); }

/// x' = a x + b u + noise, from x = 1. There is no input if b is 0.
Episode first_order(double a, double b, double noise, Index rows, std::uint64_t seed = 1) {
  RandomStream random(seed);
  Episode episode{noise * normal_matrix(1, rows, random), normal_matrix(b != 0, rows, random)};
  episode.states(0) = 1;
  for (Index t = 1; t < rows; ++t) {
    episode.states(t) += a * episode.states(t - 1) + (b != 0 ? b * episode.inputs(t - 1) : 0);
  }
  return episode;
}

LinearKoopman<RuntimeDictionary> linear(const Matrix& a, const Matrix& b = {}) {
  return {RuntimeDictionary(Identity{}), {a, b, Matrix::Identity(a.rows(), a.rows())}};
}

FitChecks checks_of(const Episode& episode, const Delays& delays = {}) {
  return testing::fit_linear(to_snapshots({episode}, delays), affine()).checks;
}

std::vector<Index> periods_of(const FitChecks& checks) {
  std::vector<Index> periods;
  periods.reserve(checks.horizon_errors.size());
  for (const HorizonError& at : checks.horizon_errors) {
    periods.push_back(at.periods);
  }
  return periods;
}

TEST_CASE("free runs of an autoregression have the errors that theory gives") {
  constexpr double a = 0.8;
  const Record record({first_order(a, 0, 1, 6000)});
  const FitChecks checks = validate(linear(Matrix{{a}}), record, {}, {.horizon = 7, .runs = 3000});
  REQUIRE(periods_of(checks) == std::vector<Index>{1, 2, 5, 7});
  // Some 700 independent rows leave each error a relative deviation of 3% or less.
  for (const HorizonError& at : checks.horizon_errors) {
    const double memory = std::pow(a, static_cast<double>(at.periods));
    CHECK(at.error == Approx(100 * std::sqrt(1 - memory * memory)).epsilon(0.06));
    CHECK(at.persistence_error == Approx(100 * std::sqrt(2 - 2 * memory)).epsilon(0.06));
    CHECK(at.mean_error == Approx(100).epsilon(0.01));
  }
  CHECK(checks.skill.value() == Approx(checks.horizon_errors[0].skill()));
  CHECK(checks.warnings().empty());
}

TEST_CASE("a fit to a series is scored as its trial fit is on the held-out rows") {
  const Record record({first_order(0.9, 1, 0.3, 400), first_order(0.9, 1, 0.3, 60, 2)});
  const auto fit = EDMD().identify(record, affine());
  const Split parts = split(record, {.share = 0.1});
  REQUIRE(parts.held_out_rows == 59);
  const auto trial = EDMD().identify(subset(record, parts.training()), affine()).model;
  const FitChecks expected = validate(trial, record, parts);
  REQUIRE(periods_of(fit.checks) == std::vector<Index>{1, 2, 5, 10, 20});
  for (std::size_t k = 0; k < 5; ++k) {
    const HorizonError& at = fit.checks.horizon_errors[k];
    CHECK(at.error == Approx(expected.horizon_errors.at(k).error));
    CHECK(at.persistence_error == Approx(expected.horizon_errors[k].persistence_error));
    CHECK(at.mean_error == Approx(expected.horizon_errors[k].mean_error));
  }
  CHECK(fit.held_out_error == fit.checks.horizon_errors[0].error);
  CHECK(fit.checks.horizon_errors.back().runs == 2);
  CHECK(fit.checks.warnings().empty());
  CHECK(periods_of(BilinearEDMD({.validation = {6}}).identify(record, affine()).checks).back() ==
        6);
  CHECK(EDMD({.held_out = 0}).identify(record, affine()).checks == FitChecks{});

  // The mode that is dropped matters, so the reduced model has errors of its own.
  const auto small = EDMD().identify(record, affine(), SVDReducer({.rank = 1}));
  CHECK(small.checks.horizon_errors.at(4).error != fit.checks.horizon_errors[4].error);
}

TEST_CASE("right models that tie with a naive forecast raise few alarms") {
  const double a = GENERATE(0.0, 0.5, 0.9, 1.0);
  Index alarms = 0;
  for (std::uint64_t seed = 1; seed <= 20; ++seed) {
    const FitChecks checks = checks_of(first_order(a, 0, 1, 500, seed));
    alarms += checks.describe_horizon().empty() ? 0 : 1;
    // Nor do they claim a skill that no model can have.
    CHECK((a > 0 || checks.horizon_errors.back().skill() < 0.2));
  }
  CHECK(alarms <= 1);
}

TEST_CASE("a plant that returns to its start at the horizon raises no alarm") {
  Episode wave{Matrix(1, 600)};
  for (Index t = 0; t < 600; ++t) {
    wave.states(t) = std::sin(static_cast<double>(t) * std::acos(-1) / 10);
  }
  const Matrix turn{{2 * std::cos(std::acos(-1) / 10), -0.999}, {1, 0}};
  const FitChecks checks = validate(linear(turn), Record({wave}), {}, {}, {.states = 1});
  CHECK(checks.horizon_errors.back().skill() < 0);
  CHECK(checks.warnings().empty());
}

TEST_CASE("a linear fit to a chaotic plant warns although its first skill is high") {
  // The Lorenz system, seen through one variable every 0.03 units of time.
  Episode seen{Matrix(1, 3000)};
  double x = 1;
  double y = 5;
  double z = 20;
  for (Index step = 0; step < 10 * seen.states.cols(); ++step) {
    const double rise = x * y - 8 * z / 3;
    const double turn = x * (28 - z) - y;
    seen.states(step / 10) = x += 0.003 * 10 * (y - x);
    y += 0.003 * turn;
    z += 0.003 * rise;
  }
  const FitChecks checks = checks_of(seen, {.states = 3});
  CHECK(checks.skill.value() > 0.99);
  CHECK_THAT(checks.warnings().at(0), mentions("in a free run of 20 periods"));
}

TEST_CASE("a model that loses or explodes only after some periods is named") {
  const Record record({first_order(0.9, 0, 1, 600)});
  CHECK_THAT(validate(linear(Matrix{{1.05}}), record).describe_horizon(), mentions("explodes"));
  const FitChecks overflow = validate(linear(Matrix{{1e200}}), record);
  CHECK(overflow.explodes_after == 1);
  CHECK(overflow.horizon_errors.back().error == infinity);

  const Record forced({first_order(0.5, 1, 0, 600)});
  const FitChecks slow = validate(linear(Matrix{{0.95}}, Matrix{{1}}), forced);
  CHECK(slow.skill.value() > 0.5);
  CHECK_FALSE(slow.explodes_after);
  CHECK_THAT(slow.warnings().at(0), mentions("loses to a naive forecast in a free run"));

  // A plant that grows is no explosion of its model.
  CHECK(checks_of(first_order(1.05, 1, 0, 300)).describe_horizon().empty());
}

TEST_CASE("the model that is returned is checked for explosion and not only its trial") {
  const Record record({first_order(0.9, 1, 0.1, 1000)});
  const Validation held(record, split(record));
  FitChecks checks;
  held.assess([] { return linear(Matrix{{0.9}}, Matrix{{1}}); },
              linear(Matrix{{1.05}}, Matrix{{1}}), checks);
  CHECK(checks.horizon_errors.back().skill() > 0.9);
  CHECK(checks.explodes_after.value() > 20);
}

TEST_CASE("the horizon shrinks for short data and a fit says when it could not validate") {
  const FitChecks brief = checks_of(first_order(0.9, 1, 0.1, 121));
  CHECK(periods_of(brief) == std::vector<Index>{1, 2, 5, 6});
  CHECK_THAT(brief.shortfall, mentions("too few held-out rows"));
  CHECK(brief.warnings().empty());
  for (const Index rows : {3, 8, 25}) {
    CHECK_THAT(checks_of(first_order(0.9, 0, 0, rows)).warnings().back(),
               mentions("was not validated"));
  }
  Episode ended = first_order(0.9, 0, 0.1, 500);
  ended.states.rightCols(100).setZero();
  CHECK_THAT(validate(linear(Matrix{{0.9}}), Record({ended}), Split{450, 49}).describe_horizon(),
             mentions("the plant stood still"));
  const Snapshots independent = testing::linear_samples(Matrix{{0.5}}, Matrix{{1}}, 300);
  CHECK(testing::fit_linear(independent).checks.horizon_errors.empty());
  CHECK(testing::fit_linear(independent).checks.shortfall.empty());

  Snapshots bare = to_snapshots({first_order(0.9, 1, 0.1, 500)});
  bare.episodes.clear();
  CHECK(periods_of(testing::fit_linear(bare).checks).back() == 20);
  CHECK_THROWS_WITH(EDMD({.validation = {0}}).identify(bare, affine()), mentions("horizon is 0"));
}

TEST_CASE("a sample of weight zero ends the runs and never stops a fit") {
  // The state jumps in one held-out sample, which is given no weight.
  Episode episode = first_order(0.9, 1, 0, 1000);
  for (Index t = 950; t < 1000; ++t) {
    episode.states(t) += 5 * std::pow(0.9, static_cast<double>(t - 950));
  }
  Snapshots data = to_snapshots({episode});
  data.weights = Vector::Ones(999);
  data.weights[949] = 0;
  CHECK(testing::fit_linear(data).checks.horizon_errors.at(4).error < 1e-9);
  data.weights.tail(300).setZero();
  CHECK_THAT(identify(BilinearEDMD({.held_out = 0}), data, affine()).checks.shortfall,
             mentions("no held-out sample has a positive weight"));
}

TEST_CASE("runs of an exact model stay exact across gaps and missing cells and episodes") {
  RandomStream random(5);
  const Matrix a{{1.2, -0.5, 0.3}, {1, 0, 0}, {0, 0, 0}};
  std::vector<Episode> episodes;
  for (int e = 0; e < 3; ++e) {
    // x' = 1.2 x - 0.5 x_before + u + 0.3 u_before. An input is held across a row that is left out.
    std::vector<double> cells, inputs, times;
    double x = random.normal(), before = 0, u = 0;
    for (int t = 0; t < 150; ++t) {
      const double earlier = u;
      if (t == 0 || random.uniform() > 0.1) {
        inputs.push_back(u = random.normal());
        cells.push_back(random.uniform() > 0.1 ? x : missing);
        // The last episode has a gap that is no whole number of periods.
        times.push_back(0.5 * t + (e == 2 && t > 70 ? 0.2 : 0));
      }
      before = std::exchange(x, 1.2 * x - 0.5 * before + u + 0.3 * earlier);
    }
    const Index rows = std::ssize(cells);
    episodes.push_back({Eigen::Map<Matrix>(cells.data(), 1, rows),
                        Eigen::Map<Matrix>(inputs.data(), 1, rows),
                        Eigen::Map<Vector>(times.data(), rows)});
  }
  const Record record(episodes);
  const auto model = linear(a, Matrix{{1}, {0}, {1}});
  for (const Propagation way : {Propagation::lifted, Propagation::relifted}) {
    const FitChecks checks = validate(model, record, {}, {.propagation = way}, {1, 1});
    CHECK(periods_of(checks).back() == 20);
    for (const HorizonError& at : checks.horizon_errors) {
      CHECK(at.error < 1e-10);
    }
  }
  CHECK_THROWS_WITH(validate(model, record), mentions("the model's state"));
  CHECK_THROWS_WITH(validate(model, record, Split{5, 5}), mentions("the split has 10"));

  Episode half{normal_matrix(2, 50, random)};
  half.states.row(1).setConstant(missing);
  CHECK_THAT(validate(linear(Matrix::Identity(2, 2)), Record({half})).warnings().at(0),
             mentions("too many cells"));
}

/// z' = z + k in period k, and x' = z'. It lifts x to x + `slip`, which each lifting adds anew.
struct Ramp {
  double slip = 0;
  Index period = 0;

  static Index state_size() { return 1; }
  static Index input_size() { return 0; }
  static Index lifted_size() { return 1; }
  static TimeAxis time_axis() { return {.origin = 100, .step = 2}; }
  [[nodiscard]] Ramp in_period(Index k) const { return {slip, k}; }
  void lift(const VectorView& state, VectorRef lifted) const { lifted[0] = state[0] + slip; }
  void advance(const VectorView& lifted, const VectorView& /*input*/, VectorRef next,
               VectorRef state) const {
    state[0] = next[0] = lifted[0] + static_cast<double>(period);
  }
};

TEST_CASE("a run starts in the model's own period and relifts if it is asked to") {
  Episode episode{.states = Matrix(1, 60), .times = Vector::LinSpaced(60, 110, 228)};
  for (Index t = 0; t < 60; ++t) {
    episode.states(t) = static_cast<double>((t + 5) * (t + 4)) / 2;
  }
  const Record record({episode});
  CHECK(validate(Ramp{}, record).horizon_errors.back().error == 0);
  const auto error = [&](Propagation way) {
    return validate(Ramp{1}, record, {}, {.propagation = way}).horizon_errors.back().error;
  };
  CHECK(error(Propagation::relifted) == Approx(20 * error(Propagation::lifted)));
  episode.times *= 2;
  CHECK_THROWS_WITH(validate(Ramp{}, Record({episode})), mentions("the step of the record"));
}

struct FromRecords {
  struct Result {
    LinearKoopman<RuntimeDictionary> model;
  };
  static Result identify(const Record& record, const RuntimeDictionary& dictionary) {
    return {testing::fit_linear(to_snapshots(record), dictionary).model};
  }
};

TEST_CASE("a user's identifier of records is validated and settings can be chosen by free runs") {
  const Record record({first_order(0.9, 1, 0.3, 500)});
  const auto theirs = identify(FromRecords{}, record, affine());
  const auto ours = EDMD({.held_out = 0.2}).identify(record, affine());
  CHECK(theirs.checks.horizon_errors.at(4).error == Approx(ours.checks.horizon_errors[4].error));

  const Validation held(record, {});
  const Selection chosen = select_settings({.widths = {0.5, 0.9, 0.99}}, [&](const Settings& s) {
    return held.scores(linear(Matrix{{s.width}}, Matrix{{1}})).back().error();
  });
  CHECK(chosen.best.settings.width == 0.9);

  const auto on = [&](int threads) {
    const ThreadLimit limit(threads);
    return validate(ours.model, record);
  };
  CHECK(on(1) == on(3));
}

}  // namespace kmpc::free_run_test
