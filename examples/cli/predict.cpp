#include "predict.hpp"

#include <iostream>
#include <map>
#include <memory>
#include <utility>
#include <variant>

#include "commands.hpp"
#include "fit.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/model/predict.hpp"

namespace kmpc::cli {
namespace {

void require_past(const io::ModelInfo& model, const std::string& path, Index rows) {
  require(rows > model.delays.depth(), path, " has ", rows, " rows, but the model needs ",
          model.delays.depth() + 1, " consecutive times to start from");
}

/// Warns, and returns true, if the model would cut one of the states off.
bool note_range(const io::SavedModel& saved, const MatrixView& states) {
  const auto* network = std::get_if<NetworkKoopman<>>(&saved.model);
  if (network == nullptr) {
    return false;
  }
  const NetworkSystem& system = network->system();
  const bool outside = (states.array() < system.lower || states.array() > system.upper).any();
  if (outside) {
    note(join("warning: the model keeps states between ", system.lower, " and ", system.upper,
              ", so those beyond are taken to be at these limits"));
  }
  return outside;
}

struct PredictCommand {
  std::string path{};
  std::string states{};
  std::string inputs{};
  std::string series{};
  io::SeriesOptions columns{};
  std::optional<Index> steps{};
  bool trajectory = false;
  bool relift = false;

  [[nodiscard]] Propagation propagation() const {
    return relift ? Propagation::relifted : Propagation::lifted;
  }

  /// The present states among the results, which must be numbers.
  [[nodiscard]] static Matrix present(const io::SavedModel& saved, const Matrix& results) {
    require(results.allFinite(), "the prediction overflows: the model is unstable, or the ",
            "states are far from those that it was fitted to");
    return results.topRows(std::ssize(saved.state_labels));
  }

  [[nodiscard]] Matrix ends(const io::SavedModel& saved, const Episode& starts) const {
    const auto run = [&](const auto& model) {
      return predict(model, starts.states, starts.inputs,
                     {.periods = steps.value_or(1), .propagation = propagation()});
    };
    return present(saved, std::visit(run, saved.model));
  }

  void from_each_row(const io::SavedModel& saved) const {
    const MatchedTable table = load_matched(states, saved.state_labels, "the model");
    const Index rows = table.values.cols();
    require_past(saved, states, rows);
    const Matrix applied =
        inputs.empty() ? Matrix() : load_inputs(inputs, saved.input_labels, "the model", rows);
    note_past(saved);
    note_range(saved, table.values);
    table.print_alike(ends(saved, embed({table.values, applied}, saved.delays)));
  }

  void from_series(const io::SavedModel& saved) const {
    io::SeriesOptions options = columns;
    options.state_columns = saved.state_labels;
    options.input_columns = saved.input_labels;
    const io::Series read = load_series(series, options);
    std::map<std::size_t, Vector> by_row;
    bool noted = false;
    for (std::size_t number = 0; number < read.episodes.size(); ++number) {
      Episode starts = embed(read.episodes[number], saved.delays);
      if (starts.inputs.rows() > 0) {
        starts.states.conservativeResize(Eigen::NoChange, starts.inputs.cols());
      }
      noted = noted || note_range(saved, starts.states);
      const Matrix part = ends(saved, starts);
      for (Index time = 0; time < part.cols(); ++time) {
        by_row[read.episode_rows[number].begin()[saved.delays.depth() + time]] = part.col(time);
      }
    }
    require(!by_row.empty(), series, " has no run of ", saved.delays.depth() + 1,
            " consecutive times, which the model needs to start from");
    // Not every row can be started from, so each result names its own.
    Labels labels = saved.state_labels;
    labels.insert(labels.begin(), "start_row");
    Matrix results(std::ssize(labels), std::ssize(by_row));
    for (Index at = 0; const auto& [row, values] : by_row) {
      results.col(at++) << static_cast<double>(row + 1), values;
    }
    io::write_csv(std::cout, labels, results);
  }

  void from_last_row(const io::SavedModel& saved) const {
    const MatchedTable table = load_matched(states, saved.state_labels, "the model");
    const Index past = table.values.cols() - 1;
    require_past(saved, states, past + 1);
    Matrix applied(0, past + steps.value_or(1));
    if (!inputs.empty()) {
      applied = load_matched(inputs, saved.input_labels, "the model").values;
      if (applied.cols() == 1) {
        applied = applied.replicate(1, past + steps.value_or(1)).eval();
      }
    }
    const Index periods = steps.value_or(std::max<Index>(applied.cols() - past, 1));
    require(applied.cols() >= past + periods, inputs, " has ", applied.cols(),
            " rows, but must have one, or ", past + periods, ": ", past, " for the past and ",
            periods, " for the future");
    detail::require_memory(4 * detail::dense_bytes(table.values.rows(), periods),
                           "holding the trajectory", "use fewer --steps");
    note_range(saved, table.values.rightCols(1));
    const Vector start =
        embed({table.values, applied.leftCols(past)}, saved.delays).states.rightCols(1);
    const auto run = [&](const auto& model) {
      return predict_trajectory(model, start, applied.middleCols(past, periods), propagation());
    };
    table.print_alike(present(saved, std::visit(run, saved.model)));
  }

  void operator()() const {
    require(!states.empty() || !series.empty(), "give --states or --series");
    const io::SavedModel saved = io::load_model(path);
    if (!series.empty()) {
      from_series(saved);
      return;
    }
    require(inputs.empty() == saved.input_labels.empty(),
            inputs.empty() ? "the model has inputs, so --inputs is needed"
                           : "the model has no inputs, but --inputs is given");
    trajectory ? from_last_row(saved) : from_each_row(saved);
  }

  static void note_past(const io::ModelInfo& model) {
    if (const Index depth = model.delays.depth(); depth > 0) {
      note(join("the model has delays, so the rows are consecutive times, and the results ",
                "start with that for row ", depth + 1));
    }
  }
};

}  // namespace

StartStates load_start_states(const io::SavedModel& model, const std::string& states,
                              const std::string& past_inputs) {
  MatchedTable table = load_matched(states, model.state_labels, "the model");
  const Index rows = table.values.cols();
  require_past(model, states, rows);
  Episode episode{table.values};
  if (model.delays.inputs > 0) {
    require(!past_inputs.empty(), "the model has delayed inputs, so --inputs must give ",
            "those that acted after each row of ", states);
    episode.inputs = load_matched(past_inputs, model.input_labels, "the model").values;
    require(episode.inputs.cols() == rows || episode.inputs.cols() == rows - 1, past_inputs,
            " has ", episode.inputs.cols(), " rows, but the ", rows, " rows of ", states, " need ",
            rows - 1, " or ", rows);
  }
  PredictCommand::note_past(model);
  note_range(model, table.values);
  return {std::move(table), embed(episode, model.delays).states};
}

void add_predict_command(CLI::App& app) {
  auto& command = *app.add_subcommand("predict", "Print the expected states under a model");
  const auto options = std::make_shared<PredictCommand>();
  command.add_option("MODEL", options->path, "A file from kmpc fit")->required();
  auto* states = command.add_option("--states", options->states,
                                    "X: start states; consecutive times if the model has delays");
  states->type_name("FILE");
  command.add_option("--inputs", options->inputs, "U: a row for each row of X, or one for all")
      ->type_name("FILE")
      ->needs(states);
  add_count_option(command, "--steps", options->steps,
                   "Periods ahead, with each input held (default: 1)");
  command
      .add_flag("--trajectory", options->trajectory,
                "Go on from the last row of X under the further rows of U, and print every period")
      ->needs(states);
  command.add_flag(
      "--relift", options->relift,
      "Lift each predicted state anew (default: stay in the lifted space, as MPC does)");
  auto* series = command.add_option("--series", options->series,
                                    "Take X and U from the model's columns of this table");
  add_series_options(command, options->columns,
                     series->type_name("FILE")->excludes(states)->group("Time series"));
  add_threads_option(command);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
