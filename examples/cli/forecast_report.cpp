#include <algorithm>
#include <cstddef>
#include <vector>

#include "forecast.hpp"

namespace kmpc::cli {
namespace forecast_report {

/// The charts of a run. For each row they show the earliest forecast that was made of it.
class FanCharts {
 public:
  /// Stands for the sum of the regions.
  static constexpr Index total = -1;

  explicit FanCharts(const workflow::Forecasts& run)
      : run_(run), origin_(run.forecasts.front().origin) {
    for (const CountForecast& forecast : run.forecasts) {
      if (forecast.origin + forecast.horizon > origin_ + std::ssize(shown_)) {
        shown_.push_back(&forecast);
      }
    }
  }

  [[nodiscard]] Figure of(Index region, const std::string& title) const {
    const io::Calendar& calendar = run_.series.calendar;
    Figure figure{.id = region == total ? "total" : join("region", region + 1),
                  .title = title,
                  .x_label = calendar.has_dates() ? "" : "time",
                  .y_label = "reported cases",
                  .settings = "set yrange [0:*]"};
    figure.dates = calendar.has_dates();
    std::vector<double> times;
    for (Index k = 0; k <= std::ssize(shown_); ++k) {
      times.push_back(run_.time(origin_ + k));
    }
    const Vector x = to_vector(times);
    figure.series = {
        {"95% interval", Mark::band, 0, x, quantiles(region, 0.025), quantiles(region, 0.975)},
        {"80% interval", Mark::band, 0, x, quantiles(region, 0.1), quantiles(region, 0.9)},
        {"50% interval", Mark::band, 0, x, quantiles(region, 0.25), quantiles(region, 0.75)},
        {"median forecast", Mark::line, 0, x, quantiles(region, 0.5)},
        reports(region)};
    return figure;
  }

 private:
  /// Negative if there is no report.
  [[nodiscard]] double reported(Index region, Index column) const {
    double sum = -1;
    for (Index i = std::max<Index>(region, 0);
         i < (region == total ? run_.cases.rows() : region + 1); ++i) {
      sum = run_.cases(i, column) >= 0 ? std::max(sum, 0.0) + run_.cases(i, column) : sum;
    }
    return sum;
  }

  /// The fan opens at the report of the first origin.
  [[nodiscard]] Vector quantiles(Index region, double level) const {
    const Index row = forecast_level_index(level);
    std::vector<double> values{reported(region, origin_)};
    for (const CountForecast* forecast : shown_) {
      values.push_back(region == total ? forecast->total_quantiles[row]
                                       : forecast->quantiles(row, region));
    }
    values[0] = values[0] < 0 ? values[1] : values[0];
    return to_vector(values);
  }

  [[nodiscard]] Series reports(Index region) const {
    // Enough of the past to judge the forecast by, and not so much that the fan is a sliver.
    const Index past = std::clamp<Index>(4 * std::ssize(shown_), 20, 60);
    std::vector<double> times;
    std::vector<double> counts;
    for (Index t = std::max<Index>(origin_ - past, 0); t < run_.cases.cols(); ++t) {
      if (const double count = reported(region, t); count >= 0) {
        times.push_back(run_.time(t));
        counts.push_back(count);
      }
    }
    return {"reported", Mark::dots, black, to_vector(times), to_vector(counts)};
  }

  const workflow::Forecasts& run_;
  Index origin_;
  std::vector<const CountForecast*> shown_;
};

}  // namespace forecast_report

void write_forecast_report(const std::filesystem::path& folder, const workflow::Forecasts& run) {
  const Labels& regions = run.series.state_labels;
  const CountForecast& last = run.forecasts.back();
  const Index first = run.forecasts.front().origin;
  const auto when = [&](Index column) { return run.series.calendar.format(run.time(column)); };
  Report report(folder, "Forecast of cases by region");
  report.paragraph(
      join(io::counted(regions.size(), "region"), ", up to ",
           io::counted(static_cast<std::size_t>(last.horizon), "row"), " ahead, from ",
           first == last.origin ? "" : "each row from " + when(first) + " to ", when(last.origin),
           ". The bands of a chart are the 50%, 80% and 95% intervals",
           first == last.origin ? "." : " of the earliest forecast that was made of each row."));
  report.warnings(run.warnings);
  if (!run.scores.empty()) {
    report.heading("Scores");
    report.paragraph(
        "WIS is the weighted interval score, and MAE the mean absolute error of the median; less "
        "is better. The baseline is negative binomial around the last row, or around the last week "
        "of days.");
    report.table("scores", score_table(run));
  }
  const forecast_report::FanCharts charts(run);
  report.heading("Total");
  report.figure(charts.of(forecast_report::FanCharts::total, "All regions"));
  report.heading("Regions");
  for (Index i = 0; const std::string& label : regions) {
    report.figure(charts.of(i++, label));
  }
  report.finish();
}

}  // namespace kmpc::cli
