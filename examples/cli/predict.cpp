#include "kmpc/workflow/predict.hpp"

#include <memory>

#include "commands.hpp"
#include "common.hpp"

namespace kmpc::cli {
namespace {

struct PredictCommand {
  workflow::ModelSource model{};
  workflow::PredictOptions options{};

  void operator()() const {
    workflow::Prediction found = workflow::predict(model, options, terminal());
    if (options.series) {
      // Not every row can be started from, so each result names its own.
      Matrix values(found.values.rows() + 1, found.values.cols());
      values.bottomRows(found.values.rows()) = found.values;
      for (Index at = 0; const Index row : found.start_rows) {
        values(0, at++) = static_cast<double>(row + 1);
      }
      found.values = values;
      found.labels.insert(found.labels.begin(), "start_row");
    }
    print_table(found);
  }
};

}  // namespace

void add_predict_command(CLI::App& app) {
  auto& command = *app.add_subcommand("predict", "Print the expected states under a model");
  const auto predict = std::make_shared<PredictCommand>();
  workflow::PredictOptions& options = predict->options;
  add_source(command, "MODEL", predict->model, "A file from kmpc fit")->required();
  auto* states = add_source(command, "--states", options.states,
                            "X: start states; consecutive times if the model has delays");
  states->type_name("FILE");
  add_source(command, "--inputs", options.inputs, "U: a row for each row of X, or one for all")
      ->type_name("FILE");
  add_source(
      command, "--disturbances", options.disturbances,
      "Their rows go with those of U (default: the columns of their names in U, X or the series)")
      ->type_name("FILE");
  add_count_option(command, "--steps", options.steps,
                   "Periods ahead, with each input held (default: 1)");
  command
      .add_flag("--trajectory", options.trajectory,
                "Go on from the last row of X under the further rows of U, and print every period")
      ->needs(states);
  command.add_flag(
      "--relift", options.relift,
      "Lift each predicted state anew (default: stay in the lifted space, as MPC does)");
  auto* bands =
      command
          .add_flag("--bands", options.bands,
                    "As --trajectory, but simulate the learned process, and print the number of "
                    "nodes in each compartment with a band, and the chance of having died out")
          ->needs(states)
          ->excludes("--relift");
  add_count_option(command, "--runs", options.runs, "Runs for --bands")->needs(bands);
  command.add_option("--level", options.level, "Share of the runs in a band (default: 0.9)")
      ->needs(bands);
  add_seed_option(command, options.seed);
  add_series_options(command, options.series, options.reader)->excludes(states);
  add_threads_option(command);
  command.callback([predict] { (*predict)(); });
}

}  // namespace kmpc::cli
