#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "common.hpp"
#include "kmpc/estimation/count_forecast.hpp"
#include "kmpc/io/model_info.hpp"
#include "report.hpp"

namespace kmpc::cli {

/// Reads counts by region, with a column of NaN for each skipped time, and sets Episode::times.
io::Series load_counts(SeriesArguments source);
/// The same for the regions, the inputs and the calendar of a model for counts.
io::Series load_counts_for(const io::SavedModel& saved, SeriesArguments source);
/// A sentence for each kind of fault in the counts, with the regions that have it.
Labels describe_findings(const io::Series& series, const std::vector<Index>& running_totals);

/// What `kmpc forecast` found.
struct ForecastRun {
  /// It has one episode.
  io::Series series{};
  /// Its new cases.
  Matrix cases{};
  std::vector<CountForecast> forecasts{};
  /// Without rows, if no forecast has a known outcome.
  TextTable scores{};
  Labels warnings{};

  /// The time of a column, which may lie beyond the last.
  [[nodiscard]] double time(Index column) const;
};

void write_forecast_report(const std::filesystem::path& folder, const ForecastRun& run);

}  // namespace kmpc::cli
