#include <filesystem>
#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/io/series.hpp"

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

std::string SeriesArguments::name() const {
  return files.size() < 2 ? (files.empty() ? "" : files[0])
                          : join(files[0], " and ", files.size() - 1, " more");
}

CLI::Option* add_series_options(CLI::App& command, SeriesArguments& series,
                                const std::string& name) {
  using common_series::add_labels;
  auto* files =
      command.add_option(name, series.files, "A table of times; several files are joined");
  files->type_name("FILE")->group(common_series::group)->allow_extra_args(files->get_positional());
  io::SeriesOptions& options = series.options;
  const auto set_shape = [&options](const std::string& shape) {
    options.shape = shape == "wide"   ? io::TableShape::wide
                    : shape == "long" ? io::TableShape::long_form
                                      : io::TableShape::transposed;
  };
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
        command.add_option_function<std::string>("--shape", set_shape, "Default: detect")
            ->check(CLI::IsMember({"wide", "long", "transposed"})),
        command
            .add_option("--grid", options.grid, "Put times of events on a grid, such as 0.5 or 6h")
            ->type_name("STEP"),
        command.add_flag("--skip-missing", options.skip_missing, "Skip rows with missing cells"),
        command.add_flag("--ignore-time", options.ignore_time, "Each row follows the one above")}) {
    option->needs(files)->group(common_series::group);
  }
  return files;
}

void add_column_options(CLI::App& command, SeriesArguments& series) {
  using common_series::add_labels;
  for (CLI::Option* option : {add_labels(command, "--state-columns", series.options.state_columns,
                                         "Their labels (default: all other columns of numbers)"),
                              add_labels(command, "--input-columns", series.options.input_columns,
                                         "Default: no inputs")}) {
    option->needs(common_series::files_option(command))->group(common_series::group);
  }
}

io::Series read_series(const SeriesArguments& series) {
  std::vector<std::filesystem::path> inputs;
  if (!series.inputs.empty()) {
    inputs.emplace_back(series.inputs);
  }
  return io::read_series_files({series.files.begin(), series.files.end()}, inputs, series.options);
}

io::Series load_series(const SeriesArguments& series) {
  io::Series read = read_series(series);
  print_notes(series.files.front(), read.notes);
  return read;
}

}  // namespace kmpc::cli
