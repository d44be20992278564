#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kmpc/core/types.hpp"
#include "kmpc/io/detail/tables/cell_kinds.hpp"
#include "kmpc/io/detail/text/dialect.hpp"
#include "kmpc/io/detail/text/labels.hpp"

namespace kmpc::io::detail {

/// Finds where a table starts, below any title, and whether that row is a header. Labels are often
/// integers, so a row of numbers can be either.
template <class = void>
class HeaderFinder {
 public:
  struct Start {
    std::size_t row = 0;
    bool is_header = true;
  };

  HeaderFinder(Source& source, const std::vector<Row>& sample, char separator,
               const std::vector<std::string>& expected, const StateWords& words)
      : source_(source),
        sample_(sample),
        words_(words),
        kinds_(column_kinds(tail_of(sample), words)),
        separator_(separator),
        expected_(expected),
        expected_count_(expected.size()) {}

  /// `stated` is the caller's word on whether there is a header.
  Start find(std::optional<bool> stated) {
    const std::size_t data =
        position_if(sample_, [&](const Row& row) { return fits_columns(row); });
    if (data == none || (sample_.size() == 1 && stated != false && holds_only_names(sample_[0]))) {
      return {0, stated.value_or(true)};
    }
    if (stated == false) {
      return {data, false};
    }
    for (std::size_t row = data; row-- > 0;) {
      if (names_expected(sample_[row])) {
        return {row, true};
      }
    }
    if (names_expected(sample_[data]) && could_be_labels(sample_[data], true)) {
      return {data, true};
    }
    if (const std::size_t row = text_header(data); row != none) {
      return {row, true};
    }
    // A lone column, where several are expected, is one sample written downwards.
    const bool one_sample = kinds_.size() == 1 && expected_count_ > 1;
    return {data, stated.has_value() || (!one_sample && numbers_are_labels(data))};
  }

  /// Whether a row names more than half of the expected labels.
  [[nodiscard]] bool names_expected(const Row& row) const {
    std::vector<bool> named(expected_count_);
    for (const std::string_view cell : row.cells) {
      if (const std::size_t position = expected_.find(unguard(cell)); position != none) {
        named[position] = true;
      }
    }
    return 2 * static_cast<std::size_t>(std::count(named.begin(), named.end(), true)) >
           expected_count_;
  }

 private:
  [[nodiscard]] bool holds_values(std::size_t column) const {
    return kinds_[column] == CellKind::number || kinds_[column] == CellKind::state_word;
  }

  /// Whether a row is like those further down, and so is no title and no header of words.
  [[nodiscard]] bool fits_columns(const Row& row) const {
    std::size_t alike = 0;
    std::size_t unlike = 0;
    for (std::size_t column = 0; column < std::min(kinds_.size(), row.width()); ++column) {
      const CellKind kind = kind_of(row[column], words_);
      if (kind != CellKind::missing && kinds_[column] != CellKind::text) {
        ++(kind == kinds_[column] ? alike : unlike);
      }
    }
    // A title may be a lone year.
    return alike > unlike && (row.filled() > 1 || kinds_.size() <= 2);
  }

  /// The header among the rows above the first row of values, or `none` if all are titles.
  [[nodiscard]] std::size_t text_header(std::size_t data) const {
    const std::size_t needed = sample_[data].filled();
    std::size_t header = none;
    for (std::size_t row = 0; row < data; ++row) {
      const Row& here = sample_[row];
      // An index column has no label.
      const bool wide_enough =
          here.filled() >= needed ||
          (here.filled() + 1 == needed && (here[0].empty() || row + 1 == data) &&
           (needed > 2 || here[0].empty() || !sample_[data].after_empty_row));
      const bool title_words = separator_ == spaces && here.filled() > kinds_.size();
      if (wide_enough && !title_words &&
          (header == none ||
           (here.after_empty_row && 2 * here.filled() > sample_[header].filled()) ||
           is_partial(sample_[header], here) ||
           (here.width() > sample_[header].width() && holds_only_names(here) &&
            none_of(here.cells, is_missing)))) {
        header = row;
      }
    }
    // A row of cells right above the values is a header of the wrong length, not a title.
    if (header == none && data > 0 && separator_ != spaces && sample_[data - 1].filled() > 1 &&
        !sample_[data].after_empty_row && 2 * sample_[data - 1].filled() >= needed) {
      return data - 1;
    }
    return header;
  }

  [[nodiscard]] bool holds_only_names(const Row& row) const {
    return none_of(row.cells, is_number) && 2 * count_if(row.cells, [&](std::string_view cell) {
                                              return kind_of(cell, words_) == CellKind::text;
                                            }) > row.filled();
  }

  static bool is_distinct(const Row& row) {
    std::vector<std::string> labels = labels_in(row);
    std::erase(labels, "");
    return repeated_labels(labels).empty();
  }

  /// Whether `upper` only names groups of the columns that `below` names.
  static bool is_partial(const Row& upper, const Row& below) {
    return !is_distinct(upper) && is_distinct(below);
  }

  /// Labels are distinct, and numbers among them are counting numbers unless they were expected.
  [[nodiscard]] bool could_be_labels(const Row& row, bool expected) const {
    const std::vector<std::string> labels = labels_in(row);
    for (std::size_t column = 0; column < labels.size(); ++column) {
      const std::string& label = labels[column];
      const CellKind kind = kind_of(label, words_);
      if (column < kinds_.size() && kind == kinds_[column] && kind != CellKind::text &&
          !all_digits(label) && !(expected && expected_.find(label) != none)) {
        return false;
      }
    }
    return is_distinct(row);
  }

  /// Whether only this row has quotation marks, although no number in it needs them.
  static bool is_quoted_above(const Row& row, std::span<const Row> below) {
    return row.quoted && !below.empty() &&
           none_of(below, [](const Row& other) { return other.quoted; }) && is_distinct(row) &&
           none_of(row.cells, [](std::string_view cell) {
             return cell.find_first_of(", ") != none && is_number(cell);
           });
  }

  [[nodiscard]] bool numbers_are_labels(std::size_t first) const {
    const Row& row = sample_[first];
    const auto below = std::span(sample_).subspan(first + 1);
    if (is_quoted_above(row, below)) {
      return true;
    }
    // A lone row that does not name the labels that the caller knows can only be their values.
    if (below.empty() && expected_count_ > 0 &&
        all_of(std::span(row.cells).first(row.width()), is_number)) {
      return false;
    }
    if (!could_be_labels(row, false)) {
      return row.width() > 2 && counts_columns(row) && !below.empty() && largest_value(below) <= 1;
    }
    std::vector<double> numbers;
    for (std::size_t column = 0; column < std::min(kinds_.size(), row.width()); ++column) {
      if (const auto number = parse_plain(row[column])) {
        numbers.push_back(*number);
      } else if (kinds_[column] == CellKind::date || column == 0 ? kinds_[column] != CellKind::text
                                                                 : holds_values(column)) {
        return true;  // A name above values or dates, or the empty corner of an index column.
      }
    }
    if (numbers.empty() || below.empty() || is_key_name(row[0])) {
      return true;
    }
    std::sort(numbers.begin(), numbers.end());
    const auto count = static_cast<double>(numbers.size());
    const bool consecutive = numbers.back() - numbers.front() == count - 1;
    if (consecutive && (numbers.front() <= 1 || is_year(numbers.front())) && count > 2) {
      return true;
    }
    const double largest = largest_value(below);
    if (largest <= 1 && numbers.back() > 1 && count > 2) {
      return true;
    }
    if ((consecutive && numbers.front() <= std::min(count - 1, 1.0)) ||
        numbers[numbers.size() / 2] > (largest <= 1 ? 1 : 10 * largest)) {
      source_.note("the numbers on line ", source_.line(row.offset), " were read as labels");
      return true;
    }
    source_.fail_at(row.offset,
                    "this row of integers could be labels or data; put labels in quotation "
                    "marks, or add a header above data");
  }

  /// Whether the cells count up from 0 or 1, even if they are written as 0.0, 1.0, 2.0.
  static bool counts_columns(const Row& row) {
    std::int64_t next = parse_integral(row[0]) == 0 ? 0 : 1;
    return all_of(std::span(row.cells).first(row.width()),
                  [&](std::string_view cell) { return parse_integral(cell) == next++; });
  }

  static double largest_value(std::span<const Row> rows) {
    double largest = 0;
    for (const Row& row : rows) {
      for (const std::string_view cell : row.cells) {
        largest = std::max(largest, parse_any_number(cell).value_or(0));
      }
    }
    return largest;
  }

  Source& source_;
  const std::vector<Row>& sample_;
  const StateWords& words_;
  std::vector<CellKind> kinds_;
  char separator_;
  LabelFinder expected_;
  std::size_t expected_count_;
};

}  // namespace kmpc::io::detail
