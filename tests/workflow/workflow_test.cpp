#include "kmpc/workflow/workflow.hpp"

#include <cmath>
#include <iostream>
#include <string>
#include <vector>

#include "support/catch.hpp"

// NOLINTBEGIN(bugprone-suspicious-include)
namespace workflows_example {
#include "examples/workflows.cpp"
}
// NOLINTEND(bugprone-suspicious-include)

namespace kmpc::workflow_test {

using testing::mentions;
using workflow::Functions;
using workflow::Method;
using workflow::Note;

Matrix cells(Index rows, std::initializer_list<double> by_column) {
  return Matrix::Map(by_column.begin(), rows, std::ssize(by_column) / rows);
}

/// x' = 0.8 x + u and y' = 0.5 y + 0.2 x, at the times 0, 0.25, ...
io::Series plant_series() {
  constexpr Index rows = 60;
  RandomStream random(1);
  Episode episode{Matrix::Ones(2, rows), Matrix(1, rows), Vector(rows)};
  for (Index t = 0; t < rows; ++t) {
    episode.times[t] = 0.25 * static_cast<double>(t);
    episode.inputs(0, t) = 2 * random.uniform() - 1;
    if (t > 0) {
      episode.states(0, t) = 0.8 * episode.states(0, t - 1) + episode.inputs(0, t - 1);
      episode.states(1, t) = 0.5 * episode.states(1, t - 1) + 0.2 * episode.states(0, t - 1);
    }
  }
  return {.episodes = {episode}, .state_labels = {"x", "y"}, .input_labels = {"u"}};
}

io::SavedModel plant_model() {
  return workflow::fit({.series = plant_series(), .edmd = {.dictionary = {Functions::identity}}})
      .model;
}

io::LabelledNetwork path() { return {Network(3, {{0, 1}, {1, 2}}), {"a", "b", "c"}}; }

/// The mean field of SIS on that path, as if it had been fitted to daily rows.
io::SavedModel daily_model() {
  const Process process = Process::sis().with_period(0.1);
  return {{.state_labels = path().labels,
           .input_labels = path().labels,
           .axis = TimeAxis{.origin = 19'000, .kind = TimeKind::date}},
          mean_field_model(process, path().network)};
}

/// Daily counts from 1 January 2024, which the day before's input lowers.
io::Series counts(Index first, Index rows) {
  constexpr double new_year = 19'723;
  RandomStream random(2);
  Episode all{Matrix::Constant(2, 50, 40), Matrix(1, 50), Vector(50)};
  for (Index t = 0; t < 50; ++t) {
    all.times[t] = new_year + static_cast<double>(t);
    all.inputs(0, t) = random.uniform();
    for (Index i = 0; t > 0 && i < 2; ++i) {
      const double mean = 20 + all.states(i, t - 1) * std::exp(-all.inputs(0, t - 1));
      all.states(i, t) = std::round(mean * (0.9 + 0.2 * random.uniform()));
    }
  }
  return {.episodes = {{all.states.middleCols(first, rows), all.inputs.middleCols(first, rows),
                        all.times.segment(first, rows)}},
          .state_labels = {"north", "south"},
          .input_labels = {"closure"},
          .calendar = {TimeKind::date}};
}

io::SavedModel count_model() {
  return workflow::fit({.method = Method::counts, .series = counts(0, 40)}).model;
}

TEST_CASE("workflow: the example protects the neighbour of the infected node") {
  CHECK(workflows_example::main() == 0);
}

TEST_CASE("workflow: a plant from a series in memory is predicted and tracked exactly") {
  const io::SavedModel model = plant_model();
  CHECK(model.method == "edmd");
  REQUIRE(model.axis);
  CHECK(model.axis->step == 0.25);

  const io::Table state{{"y", "x"}, cells(2, {2, 1})};
  const auto next =
      workflow::predict(model, {.states = state, .inputs = io::Table{{}, cells(1, {0.5})}});
  CHECK(next.labels == state.labels);
  CHECK(next.values.isApprox(cells(2, {1.2, 1.3}), 1e-8));

  const io::Series series = plant_series();
  const auto each = workflow::predict(model, {.series = series});
  CHECK(each.start_rows.at(7) == 7);
  CHECK(each.values.leftCols(59).isApprox(series.episodes[0].states.rightCols(59), 1e-8));

  const auto plans = workflow::control(
      model, {.states = state,
              .problem = {.horizon = 1, .reference = io::Table{{"x", "y"}, cells(2, {3, 0})}}});
  CHECK(plans.state_labels == state.labels);
  CHECK(plans.steps.at(0).input[0] == Approx(3 - 0.8).margin(1e-5));
  CHECK(plans.steps[0].states(1, 1) == Approx(3).margin(1e-5));
}

TEST_CASE("workflow: held-out error chooses among the values of a list") {
  const auto fitted = workflow::fit(
      {.series = plant_series(), .edmd = {.dictionary = {Functions::affine}, .ridge = {100, 0}}});
  REQUIRE(fitted.selected.size() == 1);
  CHECK(fitted.selected[0].option == "ridge");
  CHECK(fitted.selected[0].value == 0);
}

TEST_CASE("workflow: rows are placed by the model's period, and not by their own step") {
  io::Series seen{.episodes = {{cells(2, {1, 0, not_observed, not_observed}), Matrix::Zero(1, 2),
                                cells(2, {10, 10.75})}},
                  .state_labels = {"x", "y"},
                  .input_labels = {"u"}};
  const io::SavedModel model = plant_model();
  CHECK(workflow::estimate(model, {.series = seen}).states.values(0, 1) ==
        Approx(std::pow(0.8, 3)).margin(1e-6));
  seen.episodes[0].times[1] = 10.1;
  CHECK_THROWS_WITH(workflow::estimate(model, {.series = seen}), mentions("one of 0.25"));
}

TEST_CASE("workflow: the online controller agrees with a series across a gap") {
  const workflow::ControlOptions options{.problem = {.budget = 0.5}};
  const Vector first = cells(3, {1, 0, 0});
  const Vector unseen = Vector::Constant(3, not_observed);
  const auto controller = workflow::online_control(daily_model(), options);
  const Vector applied = controller.answer({first, "2024-01-01"}).input;

  const auto cost_on = [&](const char* date) {
    return workflow::OnlineController(controller).answer({unseen, date}).cost;
  };
  CHECK(cost_on("2024-01-09") < 0.7 * cost_on("2024-01-02"));
  CHECK_THROWS_WITH(controller.answer({unseen, "2023-12-31"}), mentions("a period later"));
  CHECK_THROWS_WITH(controller.answer({unseen}), mentions("no time"));
  CHECK_THROWS_WITH(controller.answer({Vector::Zero(2)}), mentions("2 cells"));

  Episode episode{Matrix(3, 2), applied, cells(2, {19'723, 19'731})};
  episode.states << first, unseen;
  workflow::ControlOptions whole = options;
  whole.series = io::Series{.episodes = {episode},
                            .state_labels = path().labels,
                            .input_labels = path().labels,
                            .calendar = {TimeKind::date}};
  CHECK(workflow::control(daily_model(), whole).steps.at(0).cost ==
        Approx(cost_on("2024-01-09")).epsilon(1e-4));
}

TEST_CASE("workflow: counts are forecast, estimated, predicted and controlled from one filter") {
  const io::SavedModel model = count_model();
  const auto& koopman = std::get<CountKoopman>(model.model);
  const io::Series later = counts(40, 5);
  const CountKoopman now = model_after(koopman, later.episodes[0]);

  const auto made = workflow::forecast(model, {.series = later, .steps = 2, .from = "2024-02-11"});
  CHECK(made.forecasts.front().origin == 1);
  CHECK(made.series.calendar.format(made.time(6)) == "2024-02-16");
  REQUIRE(made.scores.size() == 2);
  CHECK(made.scores[0].model.cells == 6);
  CHECK(made.forecasts.back().mean == forecast_counts(koopman, later.episodes[0], {2}).back().mean);

  CHECK(workflow::estimate(model, {.series = later}).states.values.col(4) == now.state());
  CHECK_THROWS_WITH(workflow::estimate(model, {.series = later, .smooth = true}),
                    mentions("smooth"));
  CHECK(workflow::predict(model, {.series = later}).values.col(4) ==
        predict(now, now.state(), later.episodes[0].inputs.col(4)));

  for (const Index row : {40, 45}) {
    const io::Series one = counts(row, 1);
    const double whole =
        workflow::control(model, {.series = one, .problem = {.budget = 0.5}}).steps.at(0).cost;
    const auto controller = workflow::online_control(model, {.problem = {.budget = 0.5}});
    CHECK(controller.answer({one.episodes[0].states, one.episodes[0].times[0]}).cost ==
          Approx(whole));
  }
}

TEST_CASE("workflow: a simulation follows labels, rates and named compartments") {
  const auto data = workflow::simulate(
      {.scenario = {.graph = path(),
                    .process = Process::named("sir"),
                    .beta0 = 0,
                    .rate = {{"I:R", io::Table{{"c", "b", "a"}, cells(3, {0, 0, 1e6})}}},
                    .runs = 4},
       .states = io::Table{{"c", "a", "b"}, cells(3, {1, 1, 0})}});
  CHECK(data.next.labels == workflow::Labels{"c", "a", "b"});
  CHECK(data.next.values == cells(3, {1, 2, 0}).replicate(1, 4));
  CHECK_THROWS_WITH(
      workflow::simulate({.scenario = {.graph = path(), .process = Process::named("sir")},
                          .states = io::Table{{}, cells(3, {1, 3, 0})}}),
      mentions("numbered from 0 to 2"));
}

TEST_CASE("workflow: a record in memory may name compartments and have holes") {
  const Process sir = Process::named("sir");
  const io::Series record{
      .episodes = {{cells(3, {1, 0, 0, 1, not_observed, 0, 2, 1, 0, 2, 1, 1, 2, 2, 1})}},
      .state_labels = path().labels};
  const auto fitted = workflow::fit({.method = Method::network,
                                     .series = record,
                                     .scenario = {.process = sir},
                                     .known_graph = path(),
                                     .network = {.sweeps = 20, .report = true}});
  CHECK(fitted.model.posterior);
  CHECK_FALSE(fitted.model.axis);
  REQUIRE(fitted.replays.size() == 1);
  CHECK(fitted.replays[0].seen(2, 4) == 2);
  const io::Table states = workflow::estimate(fitted.model, {.series = record}).states;
  REQUIRE(states.labels.at(6) == "a:R");
  CHECK(states.values(6, 2) == Approx(1));
}

TEST_CASE("workflow: groups in memory share an input") {
  const workflow::GroupSource groups({{"c", "ends"}, {"b", "middle"}, {"a", "ends"}});
  const auto plans = workflow::control(daily_model(), {.states = io::Table{{}, cells(3, {0, 1, 1})},
                                                       .problem = {.budget = 1, .groups = groups}});
  CHECK(plans.steps.at(0).input[0] == Approx(0.5).margin(1e-3));
  CHECK(plans.steps[0].input[2] == plans.steps[0].input[0]);
}

TEST_CASE("workflow: a run sets the learned controller beside the baselines") {
  const auto result = workflow::run({.scenario = {.graph = workflow::Generator::er,
                                                  .graph_options = {.nodes = 12, .degree = 5},
                                                  .samples = 3000,
                                                  .runs = 3},
                                     .method = {Method::network},
                                     .outbreaks = 20,
                                     .cases = 10,
                                     .test_runs = 200});
  CHECK(result.budget == Approx(8.4));
  CHECK(workflow::result_of(result.scores, "network").infections.mean() <
        workflow::result_of(result.scores, "none").infections.mean() / 2);
}

TEST_CASE("workflow: a graph and a series are described") {
  const workflow::GraphFacts facts = workflow::describe_graph(workflow::load_graph(path()));
  CHECK(facts.max_degree == 2);
  CHECK(facts.spectral_radius == Approx(std::sqrt(2.0)));
  const io::Series read = workflow::table({.series = counts(0, 9)});
  CHECK(read.calendar.step_text() == "1 day");
  CHECK(read.episodes.at(0).states == counts(0, 9).episodes[0].states);
}

TEST_CASE("workflow: errors name their fields, and earlier notes survive them") {
  const auto field_of = [](const auto& work) {
    try {
      work();
    } catch (const Error& error) {
      return std::string(error.field());
    }
    return std::string("no error");
  };
  CHECK(field_of([] { workflow::fit({.series = plant_series(), .network = {.sweeps = 5}}); }) ==
        "sweeps");
  CHECK(field_of([] { workflow::fit({.series = plant_series(), .edmd = {.width = {-1}}}); }) ==
        "width");
  CHECK(field_of([] { workflow::fit({.states = io::Table{{"x"}, Matrix::Ones(2, 5)}}); }) ==
        "states");

  const io::Table state{{}, cells(3, {1, 0, 0})};
  std::vector<Note> notes;
  CHECK(field_of([&] {
          workflow::control(
              daily_model(),
              {.states = state,
               .problem = {.problem = workflow::Problem::cost, .prices = 2, .input_min = 2}},
              workflow::keep_notes(notes));
        }) == "input_min");
  REQUIRE(notes.size() == 1);
  CHECK(notes[0].is_warning());
  CHECK(notes[0].renaming_fields([](std::string_view name) {
    return '<' + std::string(name) + '>';
  }) == "<prices> has no effect without <budget>");
}

TEST_CASE("workflow: a listener can stop the work") {
  const workflow::Listener impatient{.progress = [](const Progress&) { return false; }};
  CHECK_THROWS_AS(workflow::estimate(plant_model(), {.series = plant_series()}, impatient),
                  Cancelled);
}

TEST_CASE("a disturbance goes from a series in memory to a controller that answers rows") {
  io::Series series = plant_series();
  Episode& episode = series.episodes.front();
  // y' = 0.5 y + 0.2 x + u, where nobody chooses x.
  Matrix inputs(2, episode.inputs.cols());
  inputs << episode.states.row(0), episode.inputs;
  for (Index t = 1; t < inputs.cols(); ++t) {
    episode.states(1, t) =
        0.5 * episode.states(1, t - 1) + 0.2 * inputs(0, t - 1) + inputs(1, t - 1);
  }
  series = {.episodes = {{episode.states.row(1), inputs}},
            .state_labels = {"y"},
            .input_labels = {"x", "u"}};
  const io::SavedModel model = workflow::fit({.series = series,
                                              .reader = {.disturbance_columns = {"x"}},
                                              .edmd = {.dictionary = {Functions::identity}}})
                                   .model;
  const auto controller =
      workflow::online_control(model, {.problem = {.horizon = 1, .reference = 1},
                                       .disturbances = io::Table{{"x"}, Matrix{{10, 20}}}});
  CHECK(controller.input_labels == workflow::Labels{"u"});
  const Vector zero = Vector::Zero(1);
  CHECK(controller.answer({.cells = zero, .disturbances = Vector::Constant(1, 5)}).input[0] ==
        Approx(0).margin(1e-6));
  CHECK(controller.answer({.cells = zero}).input[0] == Approx(1 - 0.2 * 20));
  CHECK_THROWS_WITH(controller.answer({.cells = zero, .disturbances = Vector::Zero(2)}),
                    mentions("2 disturbances"));
}

}  // namespace kmpc::workflow_test
