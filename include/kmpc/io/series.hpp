#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <filesystem>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/io/detail/tables/series_columns.hpp"
#include "kmpc/io/detail/tables/timeline.hpp"
#include "kmpc/io/file.hpp"
#include "kmpc/io/series_options.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::io {

struct Series {
  /// Unbroken runs of rows: a new one starts at each new episode, gap or skipped row.
  std::vector<Episode> episodes{};
  /// For each episode, the row of data that each of its times came from, counted from 0.
  std::vector<std::vector<std::size_t>> episode_rows{};
  std::vector<std::string> state_labels{};
  std::vector<std::string> input_labels{};
  /// The rows of data in the file, skipped ones included.
  Index rows = 0;
  /// The places within an episode where the next time is not one step later.
  Index gaps = 0;
  /// The rows that were skipped for a missing cell.
  Index skipped_rows = 0;
  /// How the file was understood.
  std::vector<std::string> notes{};
};

namespace detail {

class SeriesReader {
 public:
  SeriesReader(Source& source, const SeriesOptions& options)
      : source_(source),
        options_(options),
        sheet_(source, named_columns(options), std::nullopt),
        columns_(source, sheet_, options) {}

  Series read() {
    if (columns_.time != none) {
      times_.emplace(source_, sheet_, columns_.time);
    }
    read_rows();
    drop_empty_states();
    series_.state_labels = labels_of(columns_.states);
    series_.input_labels = labels_of(columns_.inputs);
    source_.note(counted(columns_.states.size(), "state"), ": ", quote_list(series_.state_labels));
    source_.note(
        columns_.inputs.empty() ? "no inputs" : counted(columns_.inputs.size(), "input") + ": ",
        quote_list(series_.input_labels));
    if (columns_.episode != none) {
      source_.note(sheet_.column_name(columns_.episode), " names ",
                   counted(groups_.size(), "episode"));
    }
    for (const std::vector<std::size_t>& run : cut_at_gaps()) {
      cut_at_missing_cells(run);
    }
    if (series_.skipped_rows > 0) {
      source_.note("skipped ", counted(static_cast<std::size_t>(series_.skipped_rows), "row"),
                   " with missing cells; no pair of samples spans one");
    }
    if (std::ranges::none_of(series_.episodes,
                             [](const Episode& e) { return e.states.cols() > 1; })) {
      source_.fail("has no two complete rows that are one step apart in one episode");
    }
    series_.notes = source_.take_notes();
    return std::move(series_);
  }

 private:
  static std::vector<std::string> named_columns(const SeriesOptions& options) {
    std::vector<std::string> names = options.state_columns;
    names.insert(names.end(), options.input_columns.begin(), options.input_columns.end());
    names.insert(names.end(), {options.time_column, options.episode_column});
    std::erase(names, "");
    return names;
  }

  [[nodiscard]] std::vector<std::string> labels_of(const std::vector<std::size_t>& columns) const {
    std::vector<std::string> labels;
    labels.reserve(columns.size());
    for (const std::size_t column : columns) {
      labels.push_back(sheet_.labels()[column]);
    }
    return labels;
  }

  [[nodiscard]] double value(std::size_t column, std::size_t row) const {
    return values_(static_cast<Index>(column), static_cast<Index>(row));
  }

  void read_rows() {
    const Index most = sheet_.most_rows();
    const Index width = std::ssize(sheet_.labels());
    require_memory(2 * dense_bytes(width, most), "reading " + source_.name(), "use fewer rows");
    values_.setZero(width, most);
    TextMap episodes;
    std::size_t group = 0;
    bool noted_empty_row = false;
    sheet_.for_each_row([&](const Record& row) {
      const auto store = [&](std::size_t column, double number) {
        values_(static_cast<Index>(column), series_.rows) = number;
      };
      for (const auto* columns : {&columns_.states, &columns_.inputs}) {
        for (const std::size_t column : *columns) {
          store(column, sheet_.value(row, column));
        }
      }
      if (times_ && !times_->add(row)) {
        store(columns_.time, missing_value);
      }
      if (columns_.episode != none && is_missing(row[columns_.episode])) {
        store(columns_.episode, missing_value);
      } else if (columns_.episode != none) {
        const std::string_view name = row[columns_.episode];
        if (!times_ && !episodes.contains(name)) {
          episodes = {};  // Without times, nothing shows that a name which returns is one episode.
        }
        group = episodes.emplace(name, groups_.size()).first->second;
      }
      groups_.resize(std::max(groups_.size(), group + 1));
      groups_[group].push_back(offsets_.size());
      if (row.after_empty_row && !offsets_.empty() && !times_ &&
          !std::exchange(noted_empty_row, true)) {
        source_.note("empty rows, the first before line ", source_.line(row.offset),
                     ", are not taken as gaps; write NA for a missing time step");
      }
      offsets_.push_back(row.offset);
      ++series_.rows;
    });
  }

  void drop_empty_states() {
    if (!options_.state_columns.empty()) {
      return;
    }
    std::erase_if(columns_.states, [&](std::size_t column) {
      for (std::size_t row = 0; row < offsets_.size(); ++row) {
        if (!std::isnan(value(column, row))) {
          return false;
        }
      }
      source_.note(sheet_.column_name(column), " is empty, and is not a state");
      return true;
    });
    if (columns_.states.empty()) {
      source_.fail("has no column of numbers to be the state");
    }
  }

  RowGroups cut_at_gaps() {
    if (!times_) {
      source_.note("no column of times is used, so each row follows the one above it");
      return std::move(groups_);
    }
    Timeline timeline = times_->timeline(groups_);
    const std::string column = sheet_.column_name(columns_.time);
    if (timeline.repeated > 0 && 2 * timeline.repeated >= timeline.pairs) {
      source_.fail_at(
          offsets_[timeline.first_gap], "most times in ", column, " occur in several ",
          "rows; name the episode column that tells them apart, or another time column");
    }
    source_.note("times are in ", column,
                 timeline.step > 0 ? ", with a step of " + times_->duration(timeline.step) : "",
                 timeline.reordered ? "; the rows were put in order of time" : "");
    if (timeline.rounded > 0) {
      source_.note("times have too few digits to differ in ", counted(timeline.rounded, "row"),
                   ", which were taken to be one step apart");
    }
    if (timeline.gaps > 0) {
      source_.note(counted(timeline.gaps, "gap"), " in time, the first before line ",
                   source_.line(offsets_[timeline.first_gap]), "; no pair of samples spans one");
    }
    series_.gaps = static_cast<Index>(timeline.gaps);
    return std::move(timeline.runs);
  }

  [[nodiscard]] std::size_t first_missing(std::span<const std::size_t> columns,
                                          std::size_t row) const {
    const auto found = std::ranges::find_if(columns, [&](std::size_t column) {
      return column != none && std::isnan(value(column, row));
    });
    return found == columns.end() ? none : *found;
  }

  /// The inputs of a run's last row act on nothing, and so may be missing.
  void cut_at_missing_cells(std::span<const std::size_t> run) {
    const std::array roles{columns_.time, columns_.episode};
    std::size_t begin = 0;
    for (std::size_t i = 0; i < run.size(); ++i) {
      const std::size_t column =
          std::min({first_missing(columns_.states, run[i]), first_missing(roles, run[i]),
                    i + 1 < run.size() ? first_missing(columns_.inputs, run[i]) : none});
      if (column == none) {
        continue;
      }
      if (!options_.skip_missing) {
        source_.fail_at(offsets_[run[i]], "the value in ", sheet_.column_name(column),
                        " is missing; fill it in, or skip such rows (--skip-missing)");
      }
      ++series_.skipped_rows;
      add_episode(run.subspan(begin, i - begin));
      begin = i + 1;
    }
    add_episode(run.subspan(begin));
  }

  void add_episode(std::span<const std::size_t> rows) {
    if (rows.empty()) {
      return;
    }
    const bool last_inputs = first_missing(columns_.inputs, rows.back()) == none;
    series_.episodes.push_back(
        {gather(columns_.states, rows),
         gather(columns_.inputs, last_inputs ? rows : rows.first(rows.size() - 1))});
    series_.episode_rows.emplace_back(rows.begin(), rows.end());
  }

  [[nodiscard]] Matrix gather(const std::vector<std::size_t>& columns,
                              std::span<const std::size_t> rows) const {
    Matrix block(std::ssize(columns), std::ssize(rows));
    for (Index at = 0; const std::size_t row : rows) {
      for (const std::size_t column : columns) {
        block(at++) = value(column, row);
      }
    }
    return block;
  }

  Source& source_;
  const SeriesOptions& options_;
  Sheet sheet_;
  SeriesColumns columns_;
  std::optional<TimeColumn> times_;
  /// A row for each column of the file, with NaN for a missing cell.
  Matrix values_;
  std::vector<std::size_t> offsets_;
  RowGroups groups_;
  Series series_;
};

/// The array as CSV, so that it takes the same path as text.
inline std::string npy_as_csv(const Source& source) {
  const Matrix values = parse_npy(source);
  std::vector<std::string> labels = numbered_labels(static_cast<std::size_t>(values.rows()));
  std::string text;
  for (const std::string& label : labels) {
    text.append(text.empty() ? "\"" : ",\"").append(label).append("\"");
  }
  for (Index i = 0; i < values.size(); ++i) {
    text += i % values.rows() == 0 ? '\n' : ',';
    append_number(text, values(i));
  }
  return text;
}

}  // namespace detail

/// A time series from the bytes of a text or .npy file. `name` stands for the file in messages.
inline Series parse_series(std::string bytes, const SeriesOptions& options = {},
                           std::string_view name = "series") {
  detail::Source source(std::move(bytes), name);
  if (detail::is_npy(source)) {
    source = detail::Source(detail::npy_as_csv(source), name);
  }
  source.decode();
  return detail::SeriesReader(source, options).read();
}

/// Reads a table with a row for each time; docs/files.md has the rules. Throws FileError.
inline Series read_series(const std::filesystem::path& path, const SeriesOptions& options = {}) {
  return parse_series(read_file(path), options, path.string());
}

}  // namespace kmpc::io
