#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/tables/sheet.hpp"
#include "kmpc/io/series_options.hpp"

namespace kmpc::io::detail {

/// Gives the columns of a time series their roles: as the options say, or as a user would expect.
class SeriesColumns {
 public:
  std::vector<std::size_t> states;
  std::vector<std::size_t> inputs;
  std::size_t time = none;
  std::size_t episode = none;

  SeriesColumns(Source& source, const Sheet& sheet, const SeriesOptions& options)
      : source_(source), sheet_(sheet), finder_(sheet.labels()), taken_(sheet.labels().size()) {
    for (const std::string& label : options.state_columns) {
      states.push_back(take(label, "state"));
    }
    for (const std::string& label : options.input_columns) {
      inputs.push_back(take(label, "input"));
    }
    time = options.time_column.empty() ? none : take(options.time_column, "time");
    episode = options.episode_column.empty() ? none : take(options.episode_column, "episode");
    if (episode == none) {
      episode = take_first(&SeriesColumns::names_episodes);
    }
    for (const auto test :
         {&SeriesColumns::holds_dates, &SeriesColumns::is_clock, &SeriesColumns::is_row_number}) {
      time = time == none ? take_first(test) : time;
    }
    if (states.empty()) {
      choose_states();
    }
    if (options.ignore_time) {
      time = none;
    }
    require_distinct_labels();
  }

 private:
  using Test = bool (SeriesColumns::*)(std::size_t) const;

  [[nodiscard]] const std::string& label(std::size_t column) const {
    return sheet_.labels()[column];
  }

  std::size_t take(const std::string& name, std::string_view role) {
    const std::size_t column = finder_.find(name);
    if (column == none) {
      source_.fail("has no ", role, " column ", quote(name), "; its columns are ",
                   quote_list(sheet_.labels()));
    }
    if (taken_[column]) {
      source_.fail("column ", quote(name), " is chosen twice, but can have only one role");
    }
    taken_[column] = true;
    return column;
  }

  std::size_t take_first(Test passes) {
    for (std::size_t column = 0; column < taken_.size(); ++column) {
      if (!taken_[column] && (this->*passes)(column)) {
        taken_[column] = true;
        return column;
      }
    }
    return none;
  }

  /// The share of the first rows in which a column differs from the row above.
  [[nodiscard]] double changes(std::size_t column) const {
    const auto rows = sheet_.first_rows();
    double count = 0;
    for (std::size_t i = 1; i < rows.size(); ++i) {
      count += rows[i][column] != rows[i - 1][column] ? 1 : 0;
    }
    return rows.size() > 1 ? count / static_cast<double>(rows.size() - 1) : 1;
  }

  /// An episode's name recurs, unlike the values of a measurement that has such a label.
  [[nodiscard]] bool names_episodes(std::size_t column) const {
    const auto rows = sheet_.first_rows();
    const auto recurs = [&](const Record& row) {
      return &row != rows.data() && row[column] == rows[0][column];
    };
    return (changes(column) <= 0.5 || std::ranges::any_of(rows, recurs)) &&
           is_named(label(column),
                    "episode episodeid trajectory trajectoryid traj run runid trial replicate "
                    "rep outbreak experiment simulation sim series");
  }

  /// Of a date and a time of day in two columns, the one that changes is the clock.
  [[nodiscard]] bool holds_dates(std::size_t column) const {
    const bool finer_follows = column + 1 < taken_.size() && changes(column) < 0.5 &&
                               (sheet_.kind(column + 1) == CellKind::date || is_clock(column + 1));
    return sheet_.kind(column) == CellKind::date && !finer_follows;
  }

  /// "T" may as well be a temperature, so it must rise throughout.
  [[nodiscard]] bool has_time_name(std::size_t column) const {
    const auto value = [&](const Record& row) { return parse_any_number(row[column]).value_or(0); };
    const auto rows = sheet_.first_rows();
    return is_time_name(label(column)) ||
           (label(column) == "T" && column == 0 &&
            std::ranges::adjacent_find(rows, std::greater_equal{}, value) == rows.end());
  }

  /// Of a year and a week in two columns, the week is the clock.
  [[nodiscard]] bool is_clock(std::size_t column) const {
    const bool finer_follows =
        column + 1 < taken_.size() && changes(column) < 0.5 && has_time_name(column + 1);
    return sheet_.kind(column) == CellKind::number && has_time_name(column) && !finer_follows;
  }

  /// An index keeps the numbers of rows that were dropped, and so shows gaps.
  [[nodiscard]] bool is_row_number(std::size_t column) const {
    return sheet_.kind(column) == CellKind::number &&
           ((column == 0 && is_unnamed(label(column))) ||
            (is_index_name(label(column)) && counts_rows(sheet_.first_rows(), column)));
  }

  /// Why a column is no state; empty if it is one.
  [[nodiscard]] std::string_view objection(std::size_t column) const {
    const CellKind kind = sheet_.kind(column);
    if (is_unnamed(label(column)) || is_row_number(column)) {
      return kind == CellKind::missing ? "is empty" : column == 0 ? "is an index" : "has no name";
    }
    if (kind == CellKind::date || has_time_name(column)) {
      return "holds times";
    }
    if (is_named(label(column), "id")) {
      return "is an identifier";
    }
    return kind == CellKind::text ? "holds text" : "";
  }

  void choose_states() {
    for (std::size_t column = 0; column < taken_.size(); ++column) {
      if (taken_[column]) {
        continue;
      }
      if (const std::string_view reason = objection(column); reason.empty()) {
        states.push_back(column);
      } else {
        source_.note(sheet_.column_name(column), ' ', reason, ", and is not a state");
      }
    }
    if (states.empty()) {
      source_.fail("has no column of numbers to be the state");
    }
    for (const std::size_t column : {states.back(), states.front()}) {
      if (is_total(column)) {
        source_.note(sheet_.column_name(column), " is the sum of the others, and is not a state");
        std::erase(states, column);
        break;
      }
    }
  }

  /// A column named as a total may have been rounded; any other must match closely, in many rows.
  [[nodiscard]] bool is_total(std::size_t column) const {
    const bool named =
        contains(lower(label(column)), "total") || is_named(label(column), "sum all");
    std::size_t matches = 0;
    for (const Record& row : sheet_.first_rows()) {
      const auto value = [&](std::size_t at) {
        return parse_any_number(row[at]).value_or(missing_value);
      };
      double sum = 0;
      for (const std::size_t other : states) {
        sum += other == column || sheet_.kind(other) == CellKind::missing ? 0 : value(other);
      }
      if (std::abs(sum - value(column)) > (named ? 1e-2 : 1e-9) * std::abs(sum)) {
        return false;
      }
      matches += std::abs(sum) > 1 || (named && std::abs(sum) > 0) ? 1 : 0;
    }
    return states.size() > 2 && matches >= (named ? 1 : 10);
  }

  void require_distinct_labels() const {
    const std::vector<std::string> repeated = repeated_labels(sheet_.labels());
    const LabelFinder finder(repeated);
    for (const auto* columns : {&states, &inputs}) {
      for (const std::size_t column : *columns) {
        if (const std::size_t at = finder.find(label(column));
            at != none && repeated[at] == label(column)) {
          source_.fail("the header has more than one column labelled ", quote(label(column)));
        }
      }
    }
  }

  Source& source_;
  const Sheet& sheet_;
  LabelFinder finder_;
  std::vector<bool> taken_;
};

}  // namespace kmpc::io::detail
