#include <cstdlib>

#include "../../benchmarks/counts/synthetic.hpp"
#include "kmpc/estimation/count_forecast.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/table.hpp"
#include "kmpc/model/predict.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::count_model_file_test {

using testing::max_difference;
using testing::mentions;

const count_cases::Ring ring{.regions = 3, .rows = 12, .effect = 1};

CountKoopman seasoned_model() {
  return model_after(CountKoopman({.influence = ring.graph().influence(),
                                   .population = Vector{{3, 1, 2}},
                                   .seasons = {3, 20.5},
                                   .parameters = {.mean_weight = 0.3, .input_bend = 0.7},
                                   .input_effect = Vector::Ones(3),
                                   .input_lower = Vector::Zero(3),
                                   .input_upper = Vector::Ones(3),
                                   .input_usual = Vector::Constant(3, 0.4),
                                   .regional_inputs = true,
                                   .first_time = 18000,
                                   .time_step = 7,
                                   .dated = true,
                                   .running_totals = {1}}),
                     ring.record());
}

TEST_CASE("a model for counts comes back whole from its file") {
  const CountKoopman model = seasoned_model();
  const std::string text = io::format_model(model);
  const io::SavedModel saved = io::parse_model(text);
  const auto& loaded = std::get<CountKoopman>(saved.model);
  CHECK(io::format_model(saved) == text);
  CHECK(loaded.system().dated);
  Episode later = ring.record();
  later.times = Vector::LinSpaced(12, 18084, 18161);
  CHECK(max_difference(forecast_counts(loaded, later, {.steps = 2}).back().mean,
                       forecast_counts(model, later, {.steps = 2}).back().mean) == 0);
}

TEST_CASE("a saved model for counts predicts what it did") {
  const char* root = std::getenv("KMPC_SOURCE_DIR");
  const auto folder = std::filesystem::path(root != nullptr ? root : ".") / "tests/io/models";
  const io::SavedModel saved = io::load_model(folder / "counts.json");
  const Matrix cases = io::read_table(folder / "counts.csv").values;
  const Matrix predicted = predict(std::get<CountKoopman>(saved.model), cases.topRows(3),
                                   cases.middleRows(3, 3), {.periods = 2});
  CHECK(max_difference(predicted, cases.bottomRows(3)) < 1e-9);
}

TEST_CASE("all that is known of a fit comes back from its file") {
  const std::vector<double> draws(Posterior::draws, 0.25);
  const std::vector<std::vector<LikelyArc>> arcs{{{0, 2, 1.5, 0.75, 0x80000005U}}};
  const Measurement measurement{
      .sensitivity = 0.8, .share_seen = 0.5, .sensors = {0, 2}, .positive = {1}};
  const io::ModelInfo info{.state_labels = {"a", "b", "c"},
                           .input_labels = {"x", "y", "z"},
                           .checks = {{{1, UnidentifiedInput::Cause::follows_state}},
                                      20,
                                      30,
                                      5,
                                      -0.5,
                                      {{1, 40, 25, 20, 30}, {5, 8, infinity, 45, 31}},
                                      4,
                                      "too few rows"},
                           .process = Process::sis(0.5, 3),
                           .measurement = measurement,
                           .posterior = Posterior{.timing = Timing::stepwise,
                                                  .nodes = 3,
                                                  .rates = {{{1, 0.5, 2},
                                                             {-1, -2, 0},
                                                             {0.1, 0, 0.2},
                                                             draws,
                                                             draws,
                                                             draws,
                                                             {0.5, 1, 1.5},
                                                             7,
                                                             2},
                                                            {}},
                                                  .layers = arcs,
                                                  .inputs = 3,
                                                  .input_of = {2, 1, 0},
                                                  .input_upper = 0.7,
                                                  .measurement = measurement,
                                                  .sensitivity = {0.8, 0.7, 0.9}},
                           .arcs = arcs,
                           .group_of_node = {2, 1, 0},
                           .highest_input = 0.7,
                           .axis = TimeAxis{19'000, days_a_year / 4, TimeKind::date, 3}};
  const io::ModelInfo loaded = io::parse_model(io::format_model(seasoned_model(), info));
  CHECK(loaded.checks == info.checks);
  CHECK(loaded.posterior == info.posterior);
  CHECK(loaded == info);
}

TEST_CASE("a damaged model for counts is refused, with the cause") {
  const std::string text = io::format_model(seasoned_model());
  const auto with = [&](const std::string& old, const std::string& replacement) {
    return std::string(text).replace(text.find(old), old.size(), replacement);
  };
  CHECK_THROWS_WITH(io::parse_model(with("[3.0,20.5]", "[3.0]")), mentions("common has 12"));
  CHECK_THROWS_WITH(io::parse_model(with("one region", "some")), mentions("inputs_act_on"));
  CHECK_THROWS_WITH(io::parse_model(with("\"level\":[", "\"level\":[1,")),
                    mentions("present.level"));
  CHECK_THROWS_WITH(io::parse_model(with("\"endemic\":", "\"endemic\":-")), mentions("endemic"));
}

}  // namespace kmpc::count_model_file_test
