#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <iomanip>
#include <optional>
#include <string>
#include <vector>

#include "kmpc/io/detail/tables/sheet.hpp"
#include "kmpc/io/detail/text/dates.hpp"

namespace kmpc::io::detail {

/// The rows of each episode, by their positions in the file.
using RowGroups = std::vector<std::vector<std::size_t>>;

/// The rows in order of time, cut wherever the next is not one step later.
struct Timeline {
  RowGroups runs;
  double step = 0;
  std::size_t gaps = 0;
  /// The row after the first gap.
  std::size_t first_gap = none;
  std::size_t pairs = 0;
  /// Times that equal the one before: by rounding, and otherwise.
  std::size_t rounded = 0;
  std::size_t repeated = 0;
  bool reordered = false;
};

/// The digits with which times were printed, which limit how finely they can differ.
struct Precision {
  int significant = 0;
  int decimals = 0;

  void observe(std::string_view cell) {
    const std::string_view mantissa = cell.substr(0, cell.find_first_of("eE"));
    const auto digits_from = [&](std::size_t first) {
      const std::string_view rest = mantissa.substr(std::min(first, mantissa.size()));
      return static_cast<int>(std::ranges::count_if(rest, is_digit));
    };
    significant = std::max(significant, digits_from(mantissa.find_first_of("123456789")));
    decimals = std::max(decimals, digits_from(mantissa.find_first_of(".,")));
  }

  /// The last printed place of a time, or 0 for integers, which count and are not rounded.
  [[nodiscard]] double resolution(double time) const {
    const double leading = std::floor(std::log10(std::abs(time)));
    return decimals == 0 ? 0
                         : std::pow(10.0, std::max<double>(leading + 1 - significant, -decimals));
  }
};

/// Puts rows that run backwards in order, and any rows with distinct dates. Numbers that fall now
/// and then are left alone: they are clocks that start again.
inline bool order_rows(std::vector<std::size_t>& rows, const std::vector<double>& times,
                       bool dates) {
  const auto earlier = [&](std::size_t a, std::size_t b) { return times[a] < times[b]; };
  if (std::ranges::any_of(rows, [&](std::size_t row) { return std::isnan(times[row]); }) ||
      std::is_sorted(rows.begin(), rows.end(), earlier)) {
    return false;
  }
  if (std::is_sorted(rows.rbegin(), rows.rend(), earlier)) {
    std::ranges::reverse(rows);
    return true;
  }
  std::vector<std::size_t> sorted = rows;
  std::sort(sorted.begin(), sorted.end(), earlier);
  const auto same = [&](std::size_t a, std::size_t b) { return times[a] == times[b]; };
  if (!dates || std::adjacent_find(sorted.begin(), sorted.end(), same) != sorted.end()) {
    return false;
  }
  rows = std::move(sorted);
  return true;
}

/// The step is the median rise. A rise within half a step of it is jitter; any other is a gap.
inline Timeline make_timeline(RowGroups episodes, const std::vector<double>& times, bool dates,
                              const Precision& precision) {
  Timeline timeline;
  std::vector<double> rises;
  std::size_t level = 0;
  for (std::vector<std::size_t>& rows : episodes) {
    timeline.reordered = order_rows(rows, times, dates) || timeline.reordered;
    for (std::size_t i = 1; i < rows.size(); ++i) {
      const double rise = times[rows[i]] - times[rows[i - 1]];
      level += rise == 0 ? 1 : 0;
      if (rise > 0) {
        rises.push_back(rise);
      }
    }
  }
  if (!rises.empty()) {
    const auto median = rises.begin() + (std::ssize(rises) - 1) / 2;
    std::nth_element(rises.begin(), median, rises.end());
    timeline.step = *median;
  }
  // Rounding repeats a time where the last digit is coarser than the step. Where they seem equal,
  // it does so steadily, unlike a row that was entered twice or a table with several rows a time.
  const bool steady = level >= 5 && 50 * level >= rises.size() && 10 * level < 9 * rises.size();
  const double coarse = timeline.step * (steady ? 0.99 : 1.01);
  for (const std::vector<std::size_t>& rows : episodes) {
    timeline.runs.emplace_back(1, rows[0]);
    for (std::size_t i = 1; i < rows.size(); ++i) {
      const double rise = times[rows[i]] - times[rows[i - 1]];
      const bool rounded = rise == 0 && coarse > 0 && precision.resolution(times[rows[i]]) > coarse;
      timeline.rounded += rounded ? 1 : 0;
      timeline.repeated += rise == 0 && !rounded ? 1 : 0;
      // A row without a time is skipped later, and counted there.
      if (!rounded && !std::isnan(rise) && !(std::abs(rise - timeline.step) < timeline.step / 2)) {
        timeline.runs.emplace_back();
        timeline.first_gap = timeline.gaps++ == 0 ? rows[i] : timeline.first_gap;
      }
      timeline.runs.back().push_back(rows[i]);
      ++timeline.pairs;
    }
  }
  return timeline;
}

/// Reads a column of times. Dates are kept in both readings of 01/02/2024 until one fails.
class TimeColumn {
 public:
  TimeColumn(Source& source, const Sheet& sheet, std::size_t column)
      : source_(source), sheet_(sheet), column_(column) {
    compact_ = std::ranges::all_of(sheet.first_rows(), [&](const Record& row) {
      return row[column].size() == 8 && row[column] >= "19" && row[column] < "21" &&
             parse_date(with_dashes(row[column]), true);
    });
    dates_ = compact_ || sheet.kind(column) != CellKind::number;
    calendar_ = dates_ && !parse_clock(sheet.first_rows()[0][column]);
  }

  /// False if the row's time is missing.
  bool add(const Record& row) {
    const std::string_view cell = row[column_];
    if (!dates_) {
      day_first_.push_back(sheet_.value(row, column_));
      precision_.observe(cell);
      return !std::isnan(day_first_.back());
    }
    const std::string date = compact_ ? with_dashes(cell) : std::string(cell);
    const auto read = [&](bool day_first, bool& possible, std::vector<double>& times) {
      const auto time = is_missing(cell) ? missing_value : parse_date(date, day_first);
      possible = possible && time;
      times.push_back(time.value_or(missing_value));
    };
    read(true, may_be_day_first_, day_first_);
    read(false, may_be_month_first_, month_first_);
    if (!may_be_day_first_ && !may_be_month_first_) {
      source_.fail_at(row.offset, quote(cell), " in ", sheet_.column_name(column_),
                      is_date(cell) ? " has day and month in another order than earlier dates"
                                    : " is not a date or time, such as 2024-01-31 or 13:45");
    }
    return !is_missing(cell);
  }

  [[nodiscard]] Timeline timeline(const RowGroups& episodes) const {
    Timeline first = make_timeline(episodes, may_be_day_first_ ? day_first_ : month_first_,
                                   calendar_, precision_);
    const auto same = [](double a, double b) { return a == b || (std::isnan(a) && std::isnan(b)); };
    if (!dates_ || !may_be_day_first_ || !may_be_month_first_ ||
        std::ranges::equal(day_first_, month_first_, same)) {
      return first;
    }
    Timeline second = make_timeline(episodes, month_first_, calendar_, precision_);
    if (first.runs == second.runs) {
      first.step = 0;  // The episodes are certain, but the step is not.
      return first;
    }
    const auto faults = [](const Timeline& t) { return t.gaps + (t.reordered ? 1 : 0); };
    if (faults(first) > 0 && faults(second) > 0) {
      source_.fail("the dates in ", sheet_.column_name(column_), " could be day/month or ",
                   "month/day, with different gaps; write them as 2024-01-31");
    }
    source_.note("dates were read as ", faults(first) == 0 ? "day/month" : "month/day",
                 ", which makes them evenly spaced");
    return faults(first) == 0 ? first : second;
  }

  /// For a message.
  [[nodiscard]] std::string duration(double step) const {
    const bool days = dates_ && step >= seconds_a_day;
    const double length = days ? step / seconds_a_day : step;
    return join(std::setprecision(4), length,
                !dates_       ? ""
                : !days       ? " s"
                : length == 1 ? " day"
                              : " days");
  }

 private:
  /// 2024-01-31 for 20240131.
  static std::string with_dashes(std::string_view cell) {
    std::string date(cell);
    return date.size() == 8 && all_digits(date) ? date.insert(6, 1, '-').insert(4, 1, '-') : date;
  }

  Source& source_;
  const Sheet& sheet_;
  std::size_t column_;
  std::vector<double> day_first_;
  std::vector<double> month_first_;
  Precision precision_;
  bool compact_ = false;
  bool dates_ = false;
  /// Unlike a time of day, a date does not come round again.
  bool calendar_ = false;
  bool may_be_day_first_ = true;
  bool may_be_month_first_ = true;
};

}  // namespace kmpc::io::detail
