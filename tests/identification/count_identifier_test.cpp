#include "kmpc/identification/count_identifier.hpp"

#include "../../benchmarks/counts/synthetic.hpp"
#include "kmpc/evaluation/forecast_scores.hpp"
#include "support/catch.hpp"

namespace kmpc::count_identifier_test {

using count_cases::Ring;
using testing::mentions;

const std::vector<double> no_season;

ForecastScore score_after(const CountKoopman& model, const Episode& record, Index rows) {
  return score_forecasts(forecast_counts(model, record, {.from = rows - 1}), record.states).front();
}

TEST_CASE("forecasts of counts are calibrated, and close to those of the true process", "[slow]") {
  const Ring ring{.rows = 140, .endemic = 5};
  const Episode record = ring.record();
  const CountFit fit =
      CountIdentifier({.known_graph = ring.graph()}).identify({{record.states.leftCols(60)}});
  CHECK(fit.statistics.coupling == Coupling::graph);
  CHECK(fit.model.system().seasons.empty());
  CHECK(fit.statistics.warnings.empty());
  CHECK(fit.checks.warnings().empty());

  std::vector<CountForecast> truth;
  for (Index t = 59; t < 139; ++t) {
    truth.push_back(detail::make_forecast(t, 1, 20, 0, [&](const auto& take) {
      for (Index i = 0; i < 20; ++i) {
        const double around = record.states((i + 1) % 20, t) + record.states((i + 19) % 20, t);
        take(i, detail::ReportLaw{5 + 0.5 * record.states(i, t) + 0.15 * around, ring.dispersion});
      }
    }));
  }
  const ForecastScore best = score_forecasts(truth, record.states).front();
  const ForecastScore ours = score_after(fit.model, record, 60);
  CHECK(ours.interval_score < 1.05 * best.interval_score);
  // Four standard errors of a share of 1,600 cells.
  CHECK(ours.coverage == Approx(best.coverage).margin(0.03));
}

TEST_CASE("a graph that held-out rows do not support is dropped", "[slow]") {
  // The regions keep to themselves, but the given graph joins opposite ones.
  const Ring ring{.regions = 12, .endemic = 1, .own = 0.95, .neighbours = 0};
  std::vector<Edge> wrong;
  wrong.reserve(6);
  for (Index i = 0; i < 6; ++i) {
    wrong.push_back({i, i + 6});
  }
  const CountFit fit = CountIdentifier({.known_graph = Network(12, wrong), .seasons = no_season})
                           .identify({ring.record()});
  REQUIRE(fit.statistics.trials.size() == 3);
  CHECK(fit.statistics.coupling != Coupling::graph);
  CHECK(fit.model.system().influence.nonZeros() == 0);
}

TEST_CASE("a week's pattern is found without being told", "[slow]") {
  const Ring ring{
      .regions = 8, .rows = 42, .endemic = 20, .own = 0.3, .neighbours = 0, .weekly = 0.4};
  CHECK(CountIdentifier().identify({ring.record()}).model.system().seasons == std::vector{7.0});
}

TEST_CASE("the effect of an input on counts is learned where it varies", "[slow]") {
  const Ring ring{
      .regions = 12, .rows = 60, .endemic = 1, .own = 1, .neighbours = 0.5, .effect = 0.9};
  Episode record = ring.record();
  const CountIdentifier identifier(
      {.known_graph = ring.graph(), .seasons = no_season, .coupling = Coupling::graph});
  const CountFit fit = identifier.identify({record});
  const double spread = fit.statistics.input_effect_spread[0];
  CHECK(spread < 0.15);
  CHECK(fit.model.system().input_effect[0] == Approx(0.9).margin(3 * spread));
  CHECK(fit.checks.unidentified_inputs.empty());
  CHECK_THAT(fit.statistics.warnings.at(0), mentions("confounded"));

  record.states.conservativeResize(12, 15);
  record.inputs = Matrix::Constant(1, 15, 0.4);
  const CountFit blind = identifier.identify({record});
  CHECK(blind.checks.unidentified_inputs.size() == 1);
  CHECK(blind.model.system().input_effect[0] == Approx(0).margin(1e-4));
}

TEST_CASE("regions of zeros or without reports do the others no harm", "[slow]") {
  const Matrix counts =
      Ring{.regions = 10, .rows = 60, .endemic = 10, .neighbours = 0}.record().states;
  Matrix padded = Matrix::Zero(16, 60);
  padded.topRows(10) = counts;
  padded.row(15).setConstant(NAN);
  const auto score = [](const Matrix& rows) {
    const CountKoopman model =
        CountIdentifier({.seasons = no_season}).identify({{rows.leftCols(26)}}).model;
    const ForecastScore found = score_after(model, {rows}, 26);
    return found.interval_score * static_cast<double>(found.cells);
  };
  CHECK(score(padded) < 1.02 * score(counts));
}

TEST_CASE("a fit to counts is the same on any number of threads") {
  const auto on = [](int threads) {
    const ThreadLimit limit(threads);
    return CountIdentifier()
        .identify({Ring{.regions = 3, .rows = 10}.record()})
        .model.system()
        .parameters;
  };
  CHECK(on(1) == on(3));
}

TEST_CASE("a record of counts gives the fit of its episodes and keeps its axis") {
  Episode weeks = Ring{.regions = 2, .rows = 6}.record();
  weeks.times = Vector::LinSpaced(6, 700, 735);
  const TimeAxis axis{.step = 7, .kind = TimeKind::date};
  const CountKoopman model = CountIdentifier().identify(Record({weeks}, {.axis = axis})).model;
  CHECK(model.time_axis() == TimeAxis{700, 7, TimeKind::date});
  CHECK(model.present_period() == 5);
  CHECK(model.state() == CountIdentifier({.time_step = 7}).identify({weeks}).model.state());
  CHECK_THROWS_WITH(CountIdentifier().identify({weeks}), mentions("a row for each period"));
}

TEST_CASE("counts are validated by forecasts of the held-out rows of each episode", "[slow]") {
  // The cases grow by a tenth in each row, so a forecast that is one row off has an error of 9%.
  std::vector<Episode> episodes;
  for (const Index rows : {40, 10}) {
    Episode& episode = episodes.emplace_back(Episode{Matrix(2, rows)});
    for (Index t = 0; t < rows; ++t) {
      episode.states.col(t).setConstant(std::round(1e4 * std::pow(1.1, static_cast<double>(t))));
    }
  }
  const CountFit fit = CountIdentifier({.seasons = no_season}).identify(episodes);
  REQUIRE(fit.checks.horizon_errors.size() == 3);
  for (const HorizonError& at : fit.checks.horizon_errors) {
    const double left = std::pow(1.1, -static_cast<double>(at.periods));
    CHECK(at.persistence_error == Approx(100 * (1 - left)).epsilon(1e-3));
    CHECK(at.error < at.persistence_error / 3);
  }
  CHECK(fit.checks.horizon_errors.back().periods == 4);
  CHECK(fit.checks.warnings().empty());
}

TEST_CASE("the search for a mode tells a stall from convergence") {
  // Observations of 1 and 3 with unit variance, and a standard normal prior: the mode is 4/3.
  double cliff = infinity;
  const auto add_terms = [&](const Vector& point, double* terms) {
    terms[0] -= std::pow(point[0] - 1, 2) / 2 + (point[0] > cliff ? 100 : 0);
    terms[1] -= std::pow(point[0] - 3, 2) / 2;
  };
  const detail::ScoringProblem problem{add_terms, 2, Vector::Zero(1), Vector::Ones(1), 1e-6};
  const detail::Minimum mode = detail::posterior_mode(problem, Vector::Zero(1), {});
  CHECK(mode.status == detail::NewtonStatus::converged);
  CHECK(mode.point[0] == Approx(4.0 / 3).margin(1e-3));
  // The slope promises a gain, but every step that would have it falls off the cliff.
  cliff = 1e-3;
  const detail::ScoringProblem blocked{add_terms, 2, Vector::Zero(1), Vector::Ones(1), 0.05};
  CHECK(detail::posterior_mode(blocked, Vector::Zero(1), {}).status ==
        detail::NewtonStatus::stalled);
}

TEST_CASE("records of counts that say little are fitted with a warning, or refused") {
  const auto fit = [](const Matrix& counts, const CountIdentifierOptions& options = {}) {
    return CountIdentifier(options).identify({{counts}});
  };
  CHECK_THAT(fit(Matrix::Zero(2, 12)).statistics.warnings.at(0), mentions("no case"));
  CHECK_THAT(fit(Matrix{{1e12, 0, 3}}).statistics.warnings.at(0), mentions("only 3 rows"));
  const Matrix ones = Matrix::Ones(2, 4);
  CHECK_THROWS_WITH(fit(ones.leftCols(1)), mentions("two rows"));
  CHECK_THROWS_WITH(fit(-ones), mentions("missing or negative"));
  CHECK_THROWS_WITH(fit(ones, {.known_graph = Network(3, {})}), mentions("3 nodes"));
  CHECK_THROWS_WITH(fit(ones, {.coupling = Coupling::graph}), mentions("known_graph is not given"));
  CHECK_THROWS_AS(fit(ones, {.progress = [](const Progress&) { return false; }}), Cancelled);
}

TEST_CASE("each fault of a record of counts is found, and a sound record has none") {
  using Kind = CountFinding::Kind;
  Matrix counts = Ring{.regions = 8, .rows = 30, .endemic = 15}.record().states;
  CHECK(check_counts(counts).empty());
  CHECK(check_counts(Ring{.endemic = 0.05}.record().states.topRows(5)).empty());
  counts.row(0).segment(4, 2).setConstant(NAN);
  counts.row(1).segment(10, 3).setZero();
  counts.row(2).tail(6).setZero();
  counts(3, 7) = -2;
  for (Index t = 1; t < 30; ++t) {
    counts(4, t) += counts(4, t - 1);
  }
  counts(5, 3) = 2.5;
  counts.row(6).setZero();
  CHECK(check_counts(counts) == std::vector<CountFinding>{{Kind::missing, 0, 4, 2},
                                                          {Kind::unreported, 1, 10, 3},
                                                          {Kind::unreported, 2, 24, 6},
                                                          {Kind::correction, 3, 7, 1},
                                                          {Kind::running_total, 4, 0, 30},
                                                          {Kind::fractional, 5, 3, 1},
                                                          {Kind::no_cases, 6, 0, 30}});
}

}  // namespace kmpc::count_identifier_test
