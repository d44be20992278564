#pragma once

#include <algorithm>
#include <limits>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kmpc/io/detail/tables/header_finder.hpp"

namespace kmpc::io::detail {

inline constexpr double missing_value = std::numeric_limits<double>::quiet_NaN();

/// Delimited text as labelled columns and rows of cells: what tables and time series share.
class Sheet {
 public:
  Sheet(Source& source, const std::vector<std::string>& expected, std::optional<bool> header)
      : source_(source),
        dialect_(detect_dialect(source, false)),
        sample_(sample_records(source, dialect_)),
        numbers_(dialect_.separator) {
    if (sample_.empty()) {
      source.fail("has no rows, only comments or empty cells");
    }
    HeaderFinder finder(source, sample_, dialect_.separator, expected);
    const auto [first, is_header] = finder.find(header);
    if (first > 0) {
      source.note("skipped ", counted(first, "row"), " above the table, which starts on line ",
                  source.line(sample_[first].offset));
    }
    const Record top = is_header ? std::move(sample_[first]) : comment_header(first, header);
    sample_.erase(sample_.begin(), sample_.begin() + static_cast<Index>(first) + Index{is_header});
    if (sample_.empty()) {
      source.fail_at(top.offset, "there is a header, but no row of data below it");
    }
    kinds_ = column_kinds(sample_);
    has_header_ = is_header || (!top.cells.empty() &&
                                (expected.empty() || !words_only() || finder.names_expected(top)));
    if (has_header_) {
      read_labels(top);
    } else {
      labels_ = numbered_labels(std::max(sample_[0].width(), usual_width()));
      source.note("there is no header, so columns are taken by position");
    }
    kinds_.resize(labels_.size(), CellKind::missing);
    numbers_ = detect_numbers(source, dialect_, sample_[0].offset);
  }

  [[nodiscard]] bool has_header() const { return has_header_; }
  /// One for each column. That of an index column may be empty.
  [[nodiscard]] const std::vector<std::string>& labels() const { return labels_; }
  /// What the column's first rows hold.
  [[nodiscard]] CellKind kind(std::size_t column) const { return kinds_[column]; }
  [[nodiscard]] std::span<const Record> first_rows() const { return sample_; }

  /// A bound on the rows which, times the columns, is at most the size of the text.
  [[nodiscard]] Index most_rows() const {
    const std::string_view body = source_.text().substr(sample_[0].offset);
    const auto by_size = static_cast<Index>((body.size() + 1) / labels_.size());
    return std::min<Index>(std::ranges::count(body, '\n') + 1, by_size);
  }

  /// Calls `visit(record)` for each row of data, which has a cell for every label.
  template <class Visit>
  void for_each_row(const Visit& visit) const {
    RecordReader reader(source_, dialect_, sample_[0].offset);
    for (Record row; reader.next(row);) {
      if (row.cells.size() < labels_.size() || row.width() > labels_.size()) {
        source_.fail_at(
            row.offset, "the row has ",
            counted(std::min(row.cells.size(), std::max(row.width(), labels_.size())), "cell"),
            ", but the ", has_header_ ? "header" : "table", " has ", labels_.size(),
            " (separated by ", separator_name(dialect_.separator), ')');
      }
      visit(row);
    }
    if (reader.comments() > 0) {
      source_.note("skipped ", counted(reader.comments(), "comment line"), " among the rows");
    }
  }

  /// The number in a cell, or NaN if it is missing.
  [[nodiscard]] double value(const Record& row, std::size_t column) const {
    const std::string_view cell = row.cells[column];
    const bool words = kinds_[column] == CellKind::state_word;
    auto number = words ? parse_state_word(cell) : std::nullopt;
    number = number ? number : numbers_.read(cell, source_, row.offset);
    number = number ? number : parse_state_word(trim(cell));
    if (!number && !is_missing(cell)) {
      source_.fail_at(row.offset, quote(cell), " in ", column_name(column),
                      " is not a finite number", words ? ", S or I, or true or false" : "");
    }
    return number.value_or(missing_value);
  }

  /// For a message.
  [[nodiscard]] std::string column_name(std::size_t column) const {
    return has_header_ && !labels_[column].empty() ? "column " + quote(labels_[column])
                                                   : "column " + std::to_string(column + 1);
  }

 private:
  /// A comment whose cells are parted by spaces may be just a sentence.
  [[nodiscard]] bool words_only() const { return dialect_.separator == spaces; }

  [[nodiscard]] Record comment_header(std::size_t first, std::optional<bool> header) const {
    Record comment = split_comment(source_, dialect_, sample_[first]);
    const bool fits = header != false && comment.width() == sample_[first].width() &&
                      repeated_labels(labels_in(comment)).empty();
    return fits ? std::move(comment) : Record();
  }

  [[nodiscard]] std::size_t usual_width() const {
    std::vector<std::size_t> widths;
    widths.reserve(sample_.size());
    for (const Record& row : sample_) {
      widths.push_back(row.width());
    }
    std::ranges::sort(widths);
    return std::max<std::size_t>(widths[widths.size() / 2], 1);
  }

  void read_labels(const Record& header) {
    labels_ = labels_in(header);
    if (labels_.empty()) {
      source_.fail_at(header.offset, "the header has no labels");
    }
    // A last column may have a cell in the header, but no label.
    labels_.resize(std::max(labels_.size(), std::min(header.cells.size(), usual_width())));
    if (labels_.size() + 1 != usual_width() || labels_[0].empty()) {
      return;
    }
    // R's write.table gives the row names no cell in the header.
    const bool maybe_decimals = dialect_.separator == ',' && labels_.size() == 1;
    const bool row_names =
        kinds_[0] == CellKind::text || kinds_[0] == CellKind::date ||
        (sample_[0].quoted && header.quoted) ||
        (sample_.size() > 1 && sample_[0][0] == "1" && counts_rows(sample_, 0) && !maybe_decimals);
    if (row_names) {
      labels_.insert(labels_.begin(), "");
    }
  }

  Source& source_;
  Dialect dialect_;
  std::vector<Record> sample_;
  NumberReader numbers_;
  std::vector<std::string> labels_;
  std::vector<CellKind> kinds_;
  bool has_header_ = false;
};

}  // namespace kmpc::io::detail
