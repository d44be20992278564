#include "forecast.hpp"

#include <algorithm>
#include <cstddef>
#include <iostream>
#include <memory>

#include "commands.hpp"
#include "inspect.hpp"
#include "kmpc/evaluation/forecast_scores.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::cli {
namespace forecast_command {

struct Arguments {
  std::string model{};
  SeriesArguments series{};
  Index steps = 1;
  std::string from{};
  std::string out{};
};

/// The first column at or after a time.
Index column_from(const io::Series& series, const std::string& text) {
  const io::Calendar& calendar = series.calendar;
  const std::vector<double>& times = series.times.front();
  const std::string span =
      join(calendar.format(times.front()), " to ", calendar.format(times.back()));
  const std::optional<double> time = calendar.parse(text);
  require(time.has_value(), "--from is ", io::quote(text),
          ", but must be a time like those of the series, ", span);
  const double rounding = 1e-6 * calendar.step;
  const auto found = std::lower_bound(times.begin(), times.end(), *time - rounding);
  require(found != times.end() && *time > times.front() - calendar.step, "--from is ", text,
          ", but the series runs from ", span);
  return found - times.begin();
}

TextTable score_table(const ForecastRun& run, const CountKoopman& model,
                      const ForecastOptions& options) {
  TextTable table{{"horizon", "cells", "WIS", "MAE", "90% coverage", "baseline WIS", "baseline MAE",
                   "baseline coverage", "WIS ratio"}};
  const auto naive =
      score_forecasts(naive_forecasts(run.cases, naive_window(model), options), run.cases);
  for (const ForecastScore& ours : score_forecasts(run.forecasts, run.cases)) {
    const ForecastScore& base = naive[static_cast<std::size_t>(ours.horizon - 1)];
    if (ours.cells > 0) {
      table.rows.push_back(
          {join(ours.horizon), join(ours.cells), rounded(ours.interval_score),
           rounded(ours.absolute_error), fixed(ours.coverage, 3), rounded(base.interval_score),
           rounded(base.absolute_error), fixed(base.coverage, 3),
           base.interval_score > 0 ? fixed(ours.interval_score / base.interval_score, 3) : "-"});
    }
  }
  return table;
}

void print_for_hubs(const ForecastRun& run) {
  Labels places;
  for (const std::string& label : run.series.state_labels) {
    places.push_back(io::csv_field(label));
  }
  Labels levels;
  for (const double level : forecast_levels) {
    levels.push_back(join("quantile,", level, ','));
  }
  std::cout << "reference_date,location,horizon,target_end_date,output_type,output_type_id,value\n";
  for (const CountForecast& forecast : run.forecasts) {
    const std::string origin = run.series.calendar.format(run.time(forecast.origin)) + ',';
    const std::string target =
        join(',', forecast.horizon, ',',
             run.series.calendar.format(run.time(forecast.origin + forecast.horizon)), ',');
    const double* quantile = forecast.quantiles.data();
    std::string text;
    for (Index i = 0; const std::string& place : places) {
      const std::string start = join(origin, place, target);
      text.append(start)
          .append("mean,,")
          .append(io::format_number(forecast.mean[i++]))
          .push_back('\n');
      for (const std::string& level : levels) {
        text.append(start).append(level).append(io::format_number(*quantile++)).push_back('\n');
      }
    }
    std::cout << text;
  }
}

/// The episode, with the inputs that are planned for the rows after its last.
Episode with_plan(const io::Series& series, Index steps) {
  Episode episode = series.episodes.front();
  const Matrix& later = series.later_inputs;
  if (later.size() > 0) {
    const Index known = episode.inputs.size();
    episode.inputs.conservativeResize(later.rows(), episode.inputs.cols() + later.cols());
    std::copy_n(later.data(), later.size(), episode.inputs.data() + known);
  }
  if (episode.inputs.size() > 0 && steps > 1) {
    note(later.size() > 0 ? "the inputs after the last row are the plan for the forecast from it, "
                            "and the last of them is held"
                          : "each forecast holds the inputs of its first row; further rows of "
                            "--inputs would be a plan");
  }
  return episode;
}

void forecast(const Arguments& arguments) {
  const io::SavedModel saved = io::load_model(arguments.model);
  const auto* model = std::get_if<CountKoopman>(&saved.model);
  require(model != nullptr, arguments.model,
          " is no model for counts; fit one with --method counts, or use kmpc predict");
  const CountSystem& system = model->system();
  SeriesArguments source = arguments.series;
  source.options.later_inputs = true;
  ForecastRun run{.series = load_counts_for(saved, source)};
  require(run.series.episodes.size() == 1, source.name(), " has ", run.series.episodes.size(),
          " episodes, but a forecast needs one record");
  const Episode episode = with_plan(run.series, arguments.steps);
  run.cases = new_cases(episode.states, system.running_totals);
  ForecastOptions options{.steps = arguments.steps};
  if (!arguments.from.empty()) {
    options.from = column_from(run.series, arguments.from);
  }
  run.forecasts = forecast_counts(*model, episode, options);

  for (const Labels& warnings : {saved.warnings, saved.checks.warnings(saved.input_labels),
                                 describe_findings(run.series, system.running_totals)}) {
    run.warnings.insert(run.warnings.end(), warnings.begin(), warnings.end());
  }
  if (options.from) {
    run.scores = score_table(run, *model, options);
    const double trained_to =
        system.first_time + system.time_step * (static_cast<double>(system.present.row) - 0.5);
    if (episode.times.size() > 0 && episode.times[*options.from] < trained_to) {
      run.warnings.emplace_back(
          "--from lies before the last row that the model was fitted to, so the scores may flatter "
          "it");
    }
  }
  for (const std::string& warning : run.warnings) {
    note("warning: " + warning);
  }
  if (!arguments.out.empty()) {
    write_forecast_report(arguments.out, run);
  }
  print_for_hubs(run);
  if (!run.scores.rows.empty()) {
    note(
        "the weighted interval score (WIS), the error of the median (MAE) and the coverage, beside "
        "a naive baseline:");
    run.scores.print(std::cerr);
  } else if (options.from) {
    note("no forecast has a known outcome yet, so there is no score");
  }
}

}  // namespace forecast_command

double ForecastRun::time(Index column) const {
  const std::vector<double>& times = series.times.front();
  const Index beyond = column + 1 - std::ssize(times);
  return beyond > 0 ? series.calendar.after(times.back(), beyond)
                    : times[static_cast<std::size_t>(column)];
}

void add_forecast_command(CLI::App& app) {
  auto& command = *app.add_subcommand("forecast", "Forecast counts by region, as quantiles");
  const auto arguments = std::make_shared<forecast_command::Arguments>();
  command.add_option("model", arguments->model, "A model from fit --method counts")
      ->required()
      ->type_name("MODEL");
  add_series_options(command, arguments->series)->required();
  command
      .add_option("--inputs", arguments->series.inputs,
                  "U: a row for each row of the series, and then any that are planned")
      ->type_name("FILE");
  add_count_option(command, "--steps", arguments->steps, "Rows to look ahead");
  command
      .add_option(
          "--from", arguments->from,
          "Start from every row from this time on, and score the forecasts (default: the last row)")
      ->type_name("T");
  command.add_option("--out", arguments->out, "Folder for a report with fan charts")
      ->type_name("DIR");
  add_threads_option(command);
  command.callback([arguments] { forecast_command::forecast(*arguments); });
}

}  // namespace kmpc::cli
