#include "kmpc/estimation/count_filter.hpp"

#include "../../benchmarks/counts/synthetic.hpp"
#include "kmpc/estimation/count_forecast.hpp"
#include "kmpc/estimation/observer.hpp"
#include "kmpc/model/predict.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::count_filter_test {

using count_cases::Ring;
using testing::max_difference;
using testing::mentions;

static_assert(Observer<CountFilter>);

CountSystem system_for(const Ring& ring) {
  const Index inputs = ring.effect != 0 ? ring.regions : 0;
  return {.influence = ring.graph().influence(),
          .seasons = {7, 30.5},
          .input_effect = Vector::Constant(inputs, ring.effect),
          .input_lower = Vector::Zero(inputs),
          .input_upper = Vector::Ones(inputs),
          .input_usual = Vector::Constant(inputs, 0.5),
          .regional_inputs = inputs > 0};
}

double negative_binomial(double count, double mean, double dispersion) {
  const double size = 1 / dispersion;
  return std::exp(std::lgamma(count + size) - std::lgamma(size) - std::lgamma(count + 1) +
                  size * std::log(size / (size + mean)) + count * std::log(mean / (size + mean)));
}

TEST_CASE("the quantiles of a report are those of its law", "[slow]") {
  for (const double mean : {0.01, 3.0, 900.0, 20000.0}) {
    for (const double dispersion : {0.001, 0.3}) {
      const detail::ReportLaw law{mean, dispersion, 5 * dispersion, 0.1, 0.07};
      std::array<double, forecast_levels.size()> quantiles{};
      detail::write_quantiles(law, forecast_levels, quantiles.data());
      double count = -1;
      double cumulative = 0;
      for (std::size_t k = 0; k < quantiles.size(); ++k) {
        while (cumulative < forecast_levels.at(k)) {
          ++count;
          cumulative += (count == 0 ? 0.07 : 0) +
                        0.93 * (0.9 * negative_binomial(count, mean, dispersion) +
                                0.1 * negative_binomial(count, mean, 5 * dispersion));
        }
        // Above a mean of 2,500 the counts are in bundles: of 8 here.
        CHECK(quantiles.at(k) == Approx(count).margin(mean > 2500 ? 16 : 0));
      }
    }
  }
}

TEST_CASE("without noise, the filter for counts is the conjugate update of a gamma law") {
  CountSystem system{.parameters = {.neighbour_weight = 0,
                                    .mean_weight = 0,
                                    .endemic = 0,
                                    .decline = 0,
                                    .growth_persistence = 0,
                                    .growth_noise = 0,
                                    .level_noise = 0,
                                    .row_noise = 0,
                                    .spread_linear = 0,
                                    .spread_square = 0,
                                    .report_linear = 0,
                                    .report_square = 0,
                                    .erratic_chance = 0,
                                    .silence_chance = 0,
                                    .silence_habit = 0}};
  system.influence.resize(1, 1);
  CountFilter filter{CountKoopman(system)};
  filter.correct(Vector{{9}});
  // The first count gives the mean 9 and the variance 10.
  double shape = 8.1;
  double rate = 0.9;
  double log_likelihood = 0;
  for (const double count : {4.0, 0.0, 23.0, 7.0}) {
    log_likelihood += std::log(negative_binomial(count, shape / rate, 1 / shape));
    shape += count;
    ++rate;
    filter.predict(Vector());
    filter.correct(Vector{{count}});
    CHECK(filter.state()[0] == Approx(shape / rate).epsilon(1e-4));
    CHECK(filter.log_likelihood() == Approx(log_likelihood).epsilon(1e-4));
  }
}

TEST_CASE("a forecast does not change when the rows after its origin are removed") {
  const Ring ring{.regions = 6, .rows = 24, .endemic = 20, .effect = 0.5};
  Episode record = ring.record();
  record.states.row(1).segment(9, 6).setZero();
  record.states(2, 11) = NAN;
  record.states(3, 14) = -4;
  CountSystem system = system_for(ring);
  system.running_totals = {4};
  const CountKoopman model(system);
  for (const CountForecast& whole : forecast_counts(model, record, {.steps = 3, .from = 0})) {
    const Episode cut{record.states.leftCols(whole.origin + 1),
                      record.inputs.leftCols(whole.origin + 1)};
    const CountForecast alone = forecast_counts(model, cut, {.steps = whole.horizon}).back();
    CHECK(max_difference(alone.quantiles, whole.quantiles) == 0);
    CHECK(max_difference(alone.mean, whole.mean) == 0);
    CHECK(max_difference(alone.total_quantiles, whole.total_quantiles) == 0);
  }
}

TEST_CASE("without gaps in reporting, the mean of a forecast is the model's prediction") {
  const Ring ring{.regions = 5, .rows = 20, .effect = 1};
  CountSystem system = system_for(ring);
  system.parameters.silence_chance = system.parameters.cycle_habit = 0;
  Episode record = ring.record();
  record.states.conservativeResize(5, 16);
  const CountKoopman now = model_after(CountKoopman(system), record);
  const Matrix predicted = predict_trajectory(now, now.state(), record.inputs.rightCols(5));
  for (const CountForecast& forecast :
       forecast_counts(CountKoopman(system), record, {.steps = 5})) {
    CHECK(max_difference(forecast.mean, predicted.col(forecast.horizon - 1)) < 1e-9);
    CHECK(forecast.total_mean == Approx(forecast.mean.sum()));
  }
}

TEST_CASE("rows that follow a model's present go on from it") {
  const Ring ring{.regions = 4, .rows = 30};
  const Matrix counts = ring.record().states;
  const CountKoopman model(system_for(ring));
  const Episode rest{.states = counts.rightCols(3), .times = Vector{{27, 28, 29}}};
  CHECK(max_difference(model_after(model_after(model, {counts.leftCols(27)}), rest).state(),
                       model_after(model, {counts}).state()) < 1e-12);
}

TEST_CASE("the filter for counts follows growth, and is not thrown by faults in reporting") {
  const Ring ring{.regions = 8};
  CountSystem system = system_for(ring);
  system.seasons = {};
  const CountKoopman model(system);
  Matrix clean(8, 25);
  for (Index t = 0; t < 25; ++t) {
    clean.col(t).setConstant(std::round(50 * std::exp(0.08 * static_cast<double>(t))));
  }
  const CountKoopman sound = model_after(model, {clean});
  CHECK(sound.growth_rate() == Approx(0.08).margin(0.03));
  const auto level_with = [&](Index regions, Index rows, double value) {
    Matrix counts = clean;
    counts.topRightCorner(regions, rows).setConstant(value);
    return model_after(model, {counts}).state().cwiseQuotient(sound.state()).eval();
  };
  for (const double fault : {0.0, -30.0, double{NAN}}) {
    CHECK(max_difference(level_with(1, 4, fault), Vector::Ones(8)) < 0.1);
  }
  CHECK(level_with(1, 1, 30000)[4] == Approx(1).margin(0.1));

  // The longer a region has been silent, the likelier it is to stay so.
  Matrix silent = clean;
  silent.topRightCorner(1, 6).setZero();
  const Matrix quantiles = forecast_counts(model, {silent}).front().quantiles;
  CHECK(quantiles(forecast_level_index(0.75), 0) == 0);
  CHECK(quantiles(forecast_level_index(0.95), 0) > 300);
}

TEST_CASE("running totals become new cases") {
  const Matrix cases =
      new_cases(Matrix{{0, 0, 3, 8, 0, 15, 14, 20}, {1, 2, 3, 4, 0, 6, 7, 8}}, {0});
  CHECK(max_difference(cases.unaryExpr([](double x) { return std::isnan(x) ? 99 : x; }),
                       Matrix{{99, 0, 3, 5, 99, 99, -1, 6}, {1, 2, 3, 4, 0, 6, 7, 8}}) == 0);
}

TEST_CASE("a forecast names what is wrong with its record") {
  const CountKoopman model(system_for({.regions = 3}));
  const Matrix counts = Matrix::Ones(3, 3);
  CHECK_THROWS_WITH(forecast_counts(model, {Matrix::Ones(2, 3)}), mentions("must be 3 x 3"));
  CHECK_THROWS_WITH(forecast_counts(model, {counts * NAN}), mentions("is missing"));
  CHECK_THROWS_WITH(forecast_counts(model, {counts * infinity}), mentions("region 0 in row 0"));
  CHECK_THROWS_WITH(forecast_counts(model, {counts, counts}), mentions("has 3 inputs"));
  CHECK_THROWS_WITH(forecast_counts(model, {counts, {}, Vector{{0, 1, 3}}}),
                    mentions("from 1 to 3"));
  CHECK_THROWS_WITH(forecast_counts(model, {counts}, {.from = 3}), mentions("from is 3"));
  CHECK_THROWS_AS(forecast_counts(model, {counts}, {.steps = Index{1} << 50}), TooLarge);
}

}  // namespace kmpc::count_filter_test
