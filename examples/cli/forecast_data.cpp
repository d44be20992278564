#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <utility>

#include "forecast.hpp"
#include "kmpc/identification/count_checks.hpp"

namespace kmpc::cli {
namespace forecast_data {

/// Months have unequal days, so the times are made even.
void set_times(io::Series& series, double step) {
  for (std::size_t e = 0; Episode& episode : series.episodes) {
    const double first = series.times[e++].front();
    episode.times.resize(episode.states.cols());
    for (Index t = 0; t < episode.times.size(); ++t) {
      episode.times[t] = first + step * static_cast<double>(t);
    }
  }
}

struct Wording {
  CountFinding::Kind kind;
  const char* what;
  const char* consequence;
};

constexpr std::array<Wording, 6> wordings{{
    {CountFinding::Kind::missing, "missing reports", "they are passed over"},
    {CountFinding::Kind::unreported, "runs of zeros that seem to mean \"not reported\"",
     "the model weighs each as a likely silence, and may forecast that it goes on"},
    {CountFinding::Kind::correction, "negative corrections", "they count as missing"},
    {CountFinding::Kind::running_total, "what seem to be running totals",
     "they are taken for new cases, unless you name them to fit --running-totals"},
    {CountFinding::Kind::fractional, "counts that are no whole numbers",
     "the model is for counts, not for rates or means"},
    {CountFinding::Kind::no_cases, "no case at all", "next to none will be forecast"},
}};

}  // namespace forecast_data

io::Series load_counts(SeriesArguments source) {
  source.options.keep_missing = !source.options.skip_missing;
  source.options.gaps = io::Gaps::fill;
  io::Series series = load_series(source);
  forecast_data::set_times(series, series.calendar.step);
  return series;
}

io::Series load_counts_for(const io::SavedModel& saved, SeriesArguments source) {
  const CountSystem& system = std::get<CountKoopman>(saved.model).system();
  require(system.inputs() > 0 || source.inputs.empty(),
          "--inputs is given, but the model has no inputs");
  require(!source.inputs.empty() || saved.input_labels != saved.state_labels,
          "the model has an input for each region; give them with --inputs");
  source.options.state_columns = saved.state_labels;
  source.options.input_columns = saved.input_labels;
  source.options.need_pairs = false;
  io::Series series = load_counts(source);
  const io::Calendar& calendar = series.calendar;
  if (calendar.kind != io::TimeKind::rows && calendar.has_dates() == system.dated) {
    constexpr double unequal_months = 0.1;
    require(series.pairs() == 0 || std::abs(calendar.step / system.time_step - 1) < unequal_months,
            source.name(), " has a step of ", calendar.step_text(), ", but the model has one of ",
            system.time_step, system.dated ? " in days" : "");
    forecast_data::set_times(series, system.time_step);
    return series;
  }
  for (Episode& episode : series.episodes) {
    episode.times.resize(0);
  }
  if (!system.seasons.empty()) {
    note(source.name() +
         ": its times do not place it in the model's seasons, so it is taken to start where the "
         "training rows did");
  }
  return series;
}

Labels describe_findings(const io::Series& series, const std::vector<Index>& running_totals) {
  constexpr Index most_named = 30;
  std::array<std::pair<Index, std::string>, forecast_data::wordings.size()> lists;
  for (std::size_t e = 0; e < series.episodes.size(); ++e) {
    for (const CountFinding& finding :
         check_counts(new_cases(series.episodes[e].states, running_totals))) {
      auto& [count, list] = lists.at(static_cast<std::size_t>(finding.kind));
      // A running total never tells the cases of its first row.
      const bool is_start =
          finding.kind == CountFinding::Kind::missing && finding.cells == 1 &&
          std::count(running_totals.begin(), running_totals.end(), finding.region) > 0;
      if (!is_start && count++ < most_named) {
        list += join(list.empty() ? "" : ", ",
                     io::quote(series.state_labels[static_cast<std::size_t>(finding.region)]));
        list += series.episodes.size() > 1 ? " of episode " + series.episode_names[e] : "";
        if (finding.cells < series.episodes[e].states.cols()) {
          list +=
              join(" (", finding.cells == 1 ? "" : join(finding.cells, " rows, first "),
                   series.calendar.format(series.times[e][static_cast<std::size_t>(finding.first)]),
                   ')');
        }
      }
    }
  }
  Labels sentences;
  for (const forecast_data::Wording& wording : forecast_data::wordings) {
    if (const auto& [count, list] = lists.at(static_cast<std::size_t>(wording.kind)); count > 0) {
      sentences.push_back(join(wording.what, " in ", list,
                               count > most_named ? join(" and ", count - most_named, " more") : "",
                               "; ", wording.consequence));
    }
  }
  return sentences;
}

}  // namespace kmpc::cli
