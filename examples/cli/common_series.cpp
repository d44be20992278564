#include <filesystem>
#include <string>
#include <vector>

#include "common.hpp"

namespace kmpc::cli {
namespace common_series {

constexpr const char* group = "Time series";

/// The first option of the group, which names the files.
CLI::Option* files_option(CLI::App& command) {
  return command.get_options([](const CLI::Option* option) { return option->get_group() == group; })
      .front();
}

CLI::Option* add_labels(CLI::App& command, const char* name, Labels& labels, const char* help) {
  return command.add_option(name, labels, help)->delimiter(',')->type_name("A,B");
}

}  // namespace common_series

CLI::Option* add_series_options(CLI::App& command, workflow::SeriesSource& series,
                                io::SeriesOptions& options, const std::string& name) {
  using common_series::add_labels;
  const auto set_files = [&series](const Labels& paths) {
    series = std::vector<std::filesystem::path>(paths.begin(), paths.end());
  };
  auto* files = command.add_option_function<Labels>(name, set_files,
                                                    "A table of times; several files are joined");
  files->type_name("FILE")->group(common_series::group)->allow_extra_args(files->get_positional());
  auto* day_first = command.add_flag_callback(
      "--day-first", [&options] { options.day_first = true; }, "01/02/2024 is in February");
  for (CLI::Option* option :
       {day_first,
        command
            .add_flag_callback(
                "--month-first", [&options] { options.day_first = false; }, "It is in January")
            ->excludes(day_first),
        command.add_option("--time-column", options.time_column,
                           "Numbers or dates, or several as year,week (default: detect)"),
        command.add_option("--episode-column", options.episode_column,
                           "Rows with the same text here form an episode (default: detect)"),
        add_labels(command, "--key-columns", options.key_columns,
                   "Each region or node named here gets its own states (default: detect)")
            ->allow_extra_args(false),
        add_labels(command, "--ignore-columns", options.ignore_columns, "Columns to leave out")
            ->allow_extra_args(false),
        add_choice(command, "--shape", options.shape, "Default: detect",
                   {{"wide", io::TableShape::wide},
                    {"long", io::TableShape::long_form},
                    {"transposed", io::TableShape::transposed}}),
        command
            .add_option("--grid", options.grid, "Put times of events on a grid, such as 0.5 or 6h")
            ->type_name("STEP"),
        command.add_flag("--skip-missing", options.skip_missing, "Skip rows with missing cells"),
        command.add_flag("--ignore-time", options.ignore_time, "Each row follows the one above")}) {
    option->needs(files)->group(common_series::group);
  }
  return files;
}

void add_column_options(CLI::App& command, io::SeriesOptions& options) {
  using common_series::add_labels;
  for (CLI::Option* option :
       {add_labels(command, "--state-columns", options.state_columns,
                   "Their labels (default: all other columns of numbers)"),
        add_labels(command, "--input-columns", options.input_columns, "Default: no inputs")}) {
    option->needs(common_series::files_option(command))->group(common_series::group);
  }
  add_labels(command, "--disturbance-columns", options.disturbance_columns,
             "Measured inputs that nobody chooses, such as the weather: columns of the series, or "
             "of --inputs")
      ->group(common_series::group);
}

void add_measurement_options(CLI::App& command, workflow::MeasurementOptions& measurement) {
  const std::string group =
      "Measurement (a VALUE is a number, or a table with a value for each label)";
  auto* sensitivity =
      command.add_option("--sensitivity", measurement.sensitivity,
                         "Chance that a test finds an infection (default: the model's, or 1)");
  auto* specificity =
      command.add_option("--specificity", measurement.specificity,
                         "Chance that it clears a healthy node (default: the model's, or 1)");
  sensitivity->group(group);
  specificity->group(group);
  add_value(command, "--prior", measurement.prior,
            "Chance of infection, or state, before the first row (default: from that row)")
      ->group(group);
  add_value(command, "--noise", measurement.noise, measurement.sensor_noise,
            "Standard deviation of each measured number (default: 0)")
      ->excludes(sensitivity)
      ->excludes(specificity)
      ->group(group);
  add_value(command, "--process-noise", measurement.process_noise,
            "That of a linear model's error in a period (default: --noise)")
      ->group(group);
}

}  // namespace kmpc::cli
