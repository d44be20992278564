#pragma once

#include <algorithm>
#include <istream>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/table.hpp"

namespace kmpc::io {

/// Reads a header, and then one row at a time, without waiting for the next. The header has the
/// labels in any order, and may have a time, an episode, an index and remarks besides.
template <class = void>
class BasicRowReader {
 public:
  /// Cells are read as TableOptions::compartments says. `name` stands for the stream in messages.
  /// With `absent_labels` the header may lack some labels, whose values are then NaN.
  BasicRowReader(std::istream& in, std::vector<std::string> labels,
                 std::vector<std::string> compartments = {}, std::string name = "standard input",
                 bool absent_labels = false)
      : in_(&in),
        labels_(std::move(labels)),
        words_(std::move(compartments)),
        name_(std::move(name)) {
    if (!read_line()) {
      throw FileError(name_, "is empty, but must start with a header");
    }
    const detail::Source line(line_, name_);
    dialect_ = on_this_line([&] { return detail::detect_dialect(line, false); });
    dialect_.empty_records = true;
    split();
    match_header(absent_labels);
  }

  /// The next row in the order of the labels, with NaN for an empty cell; nothing at the end. After
  /// a FileError, the row that follows can still be read.
  std::optional<Vector> next() {
    if (!read_line()) {
      return std::nullopt;
    }
    split();
    while (cells_.size() > width_ && cells_.back().empty()) {
      cells_.pop_back();
    }
    if (cells_.size() != width_) {
      fail(detail::join("the row has ", detail::counted(cells_.size(), "cell"),
                        ", but the header has ", width_));
    }
    Vector values(std::ssize(labels_));
    for (std::size_t i = 0; i < labels_.size(); ++i) {
      values[static_cast<Index>(i)] = value(cell(places_[i]), labels_[i]);
    }
    return values;
  }

  /// The last row's episode and time as they are written; empty without such a column.
  [[nodiscard]] std::string_view episode() const { return cell(episode_); }
  [[nodiscard]] std::string_view time() const {
    return cell(times_.empty() ? detail::none : times_.back());
  }
  /// Its time from all columns that hold a part of it, such as a date and a time of day.
  [[nodiscard]] std::string whole_time() const {
    std::string text;
    for (const std::size_t column : times_) {
      text.append(text.empty() ? "" : " ").append(cell(column));
    }
    return text;
  }
  /// The labels as the header has them, and the way between the two orders, in which absent
  /// labels come last.
  [[nodiscard]] const std::vector<std::string>& file_labels() const { return file_labels_; }
  [[nodiscard]] const ColumnOrder& order() const { return order_; }

 private:
  [[noreturn]] void fail(std::string_view cause) const { throw FileError(name_, lines_, cause); }

  [[nodiscard]] std::string_view cell(std::size_t column) const {
    return column < cells_.size() ? cells_[column] : std::string_view();
  }

  /// Passes over comments, and over empty lines unless they can be rows of one empty cell.
  bool read_line() {
    while (std::getline(*in_, line_)) {
      ++lines_;
      line_.erase(0,
                  line_.starts_with(detail::byte_order_mark) ? detail::byte_order_mark.size() : 0);
      line_.erase(line_.find_last_not_of('\r') + 1);
      const std::string_view text = detail::trim(line_);
      const bool comment = text.starts_with('#') && !detail::is_spreadsheet_error(text.substr(
                                                        0, text.find_first_of(",;|\t ")));
      if (!comment &&
          (!text.empty() || width_ == 1 || (width_ > 0 && detail::contains(line_, "\t")))) {
        line_ = detail::is_utf8(line_) ? line_ : detail::from_code_page(line_);
        return true;
      }
    }
    return false;
  }

  /// The parsers see one line at a time, and take each for the first.
  template <class Work>
  auto on_this_line(const Work& work) const {
    try {
      return work();
    } catch (const FileError& error) {
      fail(error.cause());
    }
  }

  void split() {
    const detail::Source line(line_, name_);
    detail::Record record;
    on_this_line([&] { return detail::RecordReader(line, dialect_).next(record); });
    cells_.assign(record.cells.begin(), record.cells.end());
    cells_.resize(std::max<std::size_t>(cells_.size(), 1));
  }

  void match_header(bool absent_labels) {
    const detail::LabelFinder finder(labels_);
    Table header{.name = name_};
    std::vector<std::size_t> columns;
    width_ = cells_.size();
    for (std::size_t column = 0; column < width_; ++column) {
      const std::string_view label = detail::unguard(cells_[column]);
      const bool other = finder.find(label) == detail::none;
      if (other && detail::is_episode_name(label)) {
        episode_ = column;
      } else if (other && detail::is_time_name(label)) {
        times_.push_back(column);
      } else if (!other || !(detail::is_unnamed(label) || detail::is_index_name(label) ||
                             detail::is_remark_name(label))) {
        header.labels.emplace_back(label);
        columns.push_back(column);
      }
    }
    file_labels_ = header.labels;
    std::vector<bool> present(labels_.size());
    for (const std::string& label : file_labels_) {
      if (const std::size_t position = finder.find(label); position != detail::none) {
        present[position] = true;
      }
    }
    for (std::size_t i = 0; i < labels_.size() && absent_labels && !file_labels_.empty(); ++i) {
      if (!present[i]) {
        header.labels.push_back(labels_[i]);
        columns.push_back(detail::none);
      }
    }
    order_ = match_columns(header, labels_);
    for (const Index position : order_.positions) {
      places_.push_back(columns[static_cast<std::size_t>(position)]);
    }
    cells_.clear();
  }

  [[nodiscard]] double value(std::string_view text, const std::string& label) const {
    auto number = words_.find(text);
    if (!number && words_.takes_numbers()) {
      const detail::Source none("", name_);
      number = on_this_line(
          [&] { return detail::NumberReader(dialect_.separator).read(text, none, 0); });
    }
    if (!number && !detail::is_missing(text)) {
      fail(detail::quote(text) + " in column " + detail::quote(label) + words_.objection(text));
    }
    return number.value_or(detail::missing_value);
  }

  std::istream* in_;
  std::vector<std::string> labels_;
  detail::StateWords words_;
  std::string name_;
  detail::Dialect dialect_;
  std::vector<std::string> file_labels_;
  ColumnOrder order_;
  /// For each label, its column.
  std::vector<std::size_t> places_;
  std::size_t width_ = 0;
  std::size_t episode_ = detail::none;
  std::vector<std::size_t> times_;
  std::size_t lines_ = 0;
  std::string line_;
  std::vector<std::string> cells_;
};

using RowReader = BasicRowReader<>;

}  // namespace kmpc::io
