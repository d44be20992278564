#include "predict.hpp"

#include <iostream>
#include <map>
#include <memory>
#include <utility>
#include <variant>

#include "commands.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/state_table.hpp"
#include "kmpc/model/predict.hpp"
#include "kmpc/process/states.hpp"
#include "kmpc/simulation/outlook.hpp"

namespace kmpc::cli {
namespace {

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

/// Whether the model's states are written with the names of compartments; SIS keeps plain labels.
bool has_names(const io::ModelInfo& model) { return model.process && !model.process->is_sis(); }

Labels nodes_of(const io::ModelInfo& model) {
  return model.process ? node_labels(*model.process, model.state_labels) : model.state_labels;
}

/// The one way in for start states. They are checked against the model's past and range.
MatchedTable load_state_table(const io::SavedModel& saved, const std::string& path) {
  MatchedTable table;
  if (has_names(saved)) {
    io::StateTable read = io::read_states(path, nodes_of(saved), saved.process->compartments());
    print_notes(path, read.notes);
    table = {std::move(read.states), std::move(read.file_nodes), std::move(read.order)};
  } else {
    table = load_matched(path, saved.state_labels, "the model");
  }
  require(table.values.cols() > saved.delays.depth(), path, " has ", table.values.cols(),
          " rows, but the model needs ", saved.delays.depth() + 1,
          " consecutive times to start from");
  note_range(saved, table.values);
  return table;
}

void note_past(const io::ModelInfo& model) {
  if (const Index depth = model.delays.depth(); depth > 0) {
    note(join("the model has delays, so the rows are consecutive times, and the results ",
              "start with that for row ", depth + 1));
  }
}

/// Prints states with the nodes in the order of the table.
void print_states(const io::ModelInfo& model, const MatchedTable& table, Matrix states) {
  if (!has_names(model)) {
    table.print_alike(states);
    return;
  }
  const Index nodes = std::ssize(table.file_labels);
  for (Index first = 0; first < states.rows(); first += nodes) {
    states.middleRows(first, nodes) = table.order.to_file(states.middleRows(first, nodes));
  }
  io::write_chances(std::cout, table.file_labels, model.process->compartments(), states, true);
}

void print_outlook(const Process& process, const Outlook& found) {
  Labels labels{"step"};
  const Index times = found.mean.cols();
  Matrix table(4 * process.size() + 2, times);
  for (Index c = 0; const std::string& name : process.compartments()) {
    for (const auto& [suffix, values] : {std::pair("_mean", &found.mean),
                                         {"_lower", &found.lower},
                                         {"_median", &found.median},
                                         {"_upper", &found.upper}}) {
      table.row(std::ssize(labels)) = values->row(c);
      labels.push_back(name + suffix);
    }
    ++c;
  }
  labels.emplace_back("died_out");
  for (Index t = 0; t < times; ++t) {
    table(0, t) = static_cast<double>(t);
    table(table.rows() - 1, t) = found.died_out[t];
  }
  io::write_csv(std::cout, labels, table);
}

struct PredictCommand {
  std::string path{};
  std::string states{};
  std::string inputs{};
  SeriesArguments series{};
  std::optional<Index> steps{};
  bool trajectory = false;
  bool relift = false;
  bool bands = false;
  OutlookOptions simulation{};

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
    const MatchedTable table = load_state_table(saved, states);
    const Matrix applied =
        inputs.empty() ? Matrix()
                       : load_inputs(inputs, saved.input_labels, "the model", table.values.cols());
    note_past(saved);
    print_states(saved, table, ends(saved, embed({table.values, applied}, saved.delays)));
  }

  void from_series(const io::SavedModel& saved) const {
    require(saved.method != "counts",
            "a model for counts goes on from a series with kmpc forecast");
    SeriesArguments source = series;
    source.inputs = inputs;
    source.options.state_columns = nodes_of(saved);
    source.options.input_columns = saved.input_labels;
    source.options.compartments = has_names(saved) ? saved.process->compartments() : Labels{};
    io::Series read = load_series(source);
    for (Episode& episode : read.episodes) {
      episode.states =
          has_names(saved) ? codes_to_states(*saved.process, episode.states) : episode.states;
    }
    std::map<std::size_t, Vector> by_row;
    bool noted = false;
    for (std::size_t number = 0; number < read.episodes.size(); ++number) {
      Episode starts = embed(read.episodes[number], saved.delays);
      if (starts.inputs.rows() > 0) {
        starts.states.conservativeResize(Eigen::NoChange, starts.inputs.cols());
      }
      noted = noted || note_range(saved, starts.states);
      Matrix part = ends(saved, starts);
      part = has_names(saved) ? states_to_chances(*saved.process, part) : part;
      for (Index time = 0; time < part.cols(); ++time) {
        by_row[read.episode_rows[number].begin()[saved.delays.depth() + time]] = part.col(time);
      }
    }
    require(!by_row.empty(), series.name(), " has no run of ", saved.delays.depth() + 1,
            " consecutive times, which the model needs to start from");
    // Not every row can be started from, so each result names its own.
    Labels labels =
        has_names(saved) ? chance_labels(*saved.process, nodes_of(saved)) : saved.state_labels;
    labels.insert(labels.begin(), "start_row");
    Matrix results(std::ssize(labels), std::ssize(by_row));
    for (Index at = 0; const auto& [row, values] : by_row) {
      results.col(at++) << static_cast<double>(row + 1), values;
    }
    io::write_csv(std::cout, labels, results);
  }

  void from_last_row(const io::SavedModel& saved) const {
    const MatchedTable table = load_state_table(saved, states);
    const Index past = table.values.cols() - 1;
    // Some gigabytes, which no one would print.
    constexpr double most_values = 2e8;
    require(static_cast<double>(steps.value_or(1)) * static_cast<double>(table.values.rows()) <=
                most_values,
            "holding the trajectory needs too much memory; use fewer --steps");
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
    const Vector start =
        embed({table.values, applied.leftCols(past)}, saved.delays).states.rightCols(1);
    if (bands) {
      require(saved.posterior.has_value(), "--bands needs a model that was learned by likelihood, ",
              "such as one from kmpc fit --method network --identifier likelihood");
      OutlookOptions options = simulation;
      options.progress = terminal_progress();
      print_outlook(saved.posterior->process, outlook(LearnedProcess(*saved.posterior), start,
                                                      applied.middleCols(past, periods), options));
      return;
    }
    const auto run = [&](const auto& model) {
      return predict_trajectory(model, start, applied.middleCols(past, periods), propagation());
    };
    print_states(saved, table, present(saved, std::visit(run, saved.model)));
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
    trajectory || bands ? from_last_row(saved) : from_each_row(saved);
  }
};

}  // namespace

StartStates load_start_states(const io::SavedModel& model, const std::string& states,
                              const std::string& past_inputs) {
  MatchedTable table = load_state_table(model, states);
  const Index rows = table.values.cols();
  Episode episode{table.values};
  if (model.delays.inputs > 0) {
    require(!past_inputs.empty(), "the model has delayed inputs, so --inputs must give ",
            "those that acted after each row of ", states);
    episode.inputs = load_matched(past_inputs, model.input_labels, "the model").values;
    require(episode.inputs.cols() == rows || episode.inputs.cols() == rows - 1, past_inputs,
            " has ", episode.inputs.cols(), " rows, but the ", rows, " rows of ", states, " need ",
            rows - 1, " or ", rows);
  }
  note_past(model);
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
      ->type_name("FILE");
  add_count_option(command, "--steps", options->steps,
                   "Periods ahead, with each input held (default: 1)");
  command
      .add_flag("--trajectory", options->trajectory,
                "Go on from the last row of X under the further rows of U, and print every period")
      ->needs(states);
  command.add_flag(
      "--relift", options->relift,
      "Lift each predicted state anew (default: stay in the lifted space, as MPC does)");
  auto* bands =
      command
          .add_flag("--bands", options->bands,
                    "As --trajectory, but simulate the learned process, and print the number of "
                    "nodes in each compartment with a band, and the chance of having died out")
          ->needs(states)
          ->excludes("--relift");
  add_count_option(command, "--runs", options->simulation.runs, "Runs for --bands")->needs(bands);
  command
      .add_option("--level", options->simulation.level,
                  "Share of the runs in a band (default: 0.9)")
      ->needs(bands);
  add_seed_option(command, options->simulation.seed);
  add_series_options(command, options->series)->excludes(states);
  add_threads_option(command);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
