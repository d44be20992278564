#pragma once

#include <algorithm>
#include <forward_list>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/io/detail/text/limits.hpp"
#include "kmpc/io/detail/text/numbers.hpp"
#include "kmpc/io/detail/text/source.hpp"

namespace kmpc::io::detail {

/// Stands for any run of spaces and tabs as a separator.
inline constexpr char spaces = ' ';

struct Dialect {
  char separator = spaces;
  /// Whether % and // start a comment, as # always does, and a tuple such as (0, 1) is one cell.
  bool for_networks = false;
  /// The offset of the first row.
  std::size_t start = 0;
  /// Whether a line of empty cells, such as ",,", counts as a row.
  bool empty_rows = false;
};

/// Whether the text starts with the # of a comment, and not with that of an error such as #N/A.
inline bool starts_as_comment(std::string_view text) {
  return text.starts_with('#') &&
         !is_spreadsheet_error(text.substr(0, text.find_first_of(",;|\t \n")));
}

/// A row of delimited text.
struct Row {
  /// Unquoted. They point into the text, or into `unescaped`, so a row moves but is not copied.
  std::vector<std::string_view> cells;
  std::forward_list<std::string> unescaped;
  std::size_t offset = 0;
  /// The last comment line since the previous row, after its mark.
  std::string_view comment;
  bool after_empty_row = false;
  bool quoted = false;
  bool stray_quote = false;

  Row() = default;
  Row(Row&&) = default;
  Row& operator=(Row&&) = default;

  /// Empty past the end.
  [[nodiscard]] std::string_view operator[](std::size_t column) const {
    return column < cells.size() ? cells[column] : std::string_view();
  }
  /// The number of cells up to the last that is not empty.
  [[nodiscard]] std::size_t width() const {
    std::size_t count = cells.size();
    while (count > 0 && cells[count - 1].empty()) {
      --count;
    }
    return count;
  }
  [[nodiscard]] std::size_t filled() const {
    return count_if(cells, [](std::string_view cell) { return !cell.empty(); });
  }
  [[nodiscard]] bool all_numbers() const {
    return all_of(cells, [](auto cell) { return cell.empty() || is_number(cell); });
  }
};

/// Splits text into rows, passing over comments and empty rows.
template <class = void>
class BasicRowSplitter {
 public:
  BasicRowSplitter(const Source& source, const Dialect& dialect)
      : BasicRowSplitter(source, dialect, dialect.start, source.text().size()) {}

  BasicRowSplitter(const Source& source, const Dialect& dialect, std::size_t begin,
                   std::size_t end = none)
      : source_(&source), text_(source.text().substr(0, end)), dialect_(dialect), at_(begin) {}

  [[nodiscard]] std::size_t offset() const { return std::min(at_, text_.size()); }
  /// The comment lines passed so far.
  [[nodiscard]] std::size_t comments() const { return comments_; }

  bool next(Row& row) {
    row.comment = {};
    row.after_empty_row = false;
    while (at_ < text_.size()) {
      row.offset = at_;
      skip_blanks();
      if (at_comment()) {
        const std::string_view line = text_.substr(at_, line_end() - at_);
        row.comment = line.substr(std::min(line.find_first_not_of("#%/"), line.size()));
        at_ += line.size() + 1;
        ++comments_;
        continue;
      }
      split(row);
      // A lone "" is how a table of one column holds a missing cell.
      if (row.width() > 0 || (row.quoted && row.cells.size() == 1) ||
          (dialect_.empty_rows && row.cells.size() > 1)) {
        return true;
      }
      row.after_empty_row = true;
    }
    return false;
  }

 private:
  [[nodiscard]] char peek(std::size_t ahead = 0) const {
    return at_ + ahead < text_.size() ? text_[at_ + ahead] : '\n';
  }
  [[nodiscard]] std::size_t line_end() const {
    return std::min(text_.find('\n', at_), text_.size());
  }
  [[nodiscard]] bool at_cell_end() const {
    const char c = peek();
    return c == dialect_.separator || c == '\n' || (c == '\t' && dialect_.separator == spaces);
  }

  void skip_blanks() {
    while (peek() == ' ' || (peek() == '\t' && dialect_.separator != '\t')) {
      ++at_;
    }
  }

  [[nodiscard]] bool at_comment() const {
    const std::string_view start = text_.substr(at_, 8);
    return starts_as_comment(start) || start.starts_with("```") ||
           (dialect_.for_networks && (start.starts_with('%') || start.starts_with("//")));
  }

  void split(Row& row) {
    row.cells.clear();
    row.unescaped.clear();
    row.quoted = row.stray_quote = false;
    const bool by_spaces = dialect_.separator == spaces;
    do {
      skip_blanks();
      if (by_spaces && (peek() == '\n' || (peek() == '#' && is_space(peek(1))))) {
        at_ = line_end();
      } else {
        row.cells.push_back(peek() == '"' ? quoted_cell(row) : plain_cell());
      }
      if (row.cells.size() > max_columns) {
        throw LimitError(source_->name(), source_->line(row.offset),
                         "the row has more than " + std::to_string(max_columns) + " cells");
      }
      ++at_;
    } while (at_ <= text_.size() && text_[at_ - 1] != '\n');
  }

  std::string_view plain_cell() {
    const std::size_t begin = at_;
    if (peek() == '{' && (peek(1) == '\'' || peek(1) == '}')) {
      at_ = line_end();  // The attributes of an edge, as networkx writes them.
    }
    while (!at_cell_end()) {
      const bool opens =
          text_[at_] == '(' && dialect_.for_networks && (at_ == begin || text_[at_ - 1] == ' ');
      at_ += opens ? tuple_length() : 1;
    }
    return trim(text_.substr(begin, at_ - begin));
  }

  /// Up to the bracket that closes the one here, or 1 if there is none nearby.
  [[nodiscard]] std::size_t tuple_length() const {
    constexpr std::size_t longest = 200;
    for (std::size_t length = 0, depth = 0; length < longest && peek(length) != '\n'; ++length) {
      depth += peek(length) == '(' ? 1 : 0;
      if (peek(length) == ')' && --depth == 0) {
        return length + 1;
      }
    }
    return 1;
  }

  std::string_view quoted_cell(Row& row) {
    const std::size_t open = at_;
    std::size_t close = text_.find('"', open + 1);
    while (close != none && text_.substr(close).starts_with("\"\"")) {
      close = text_.find('"', close + 2);
    }
    if (close == none) {
      source_->fail_at(open, "a quotation mark is opened and never closed");
    }
    at_ = close + 1;
    if (dialect_.separator != spaces) {
      skip_blanks();
    }
    if (!at_cell_end()) {
      row.stray_quote = true;
      plain_cell();
      return trim(text_.substr(open, at_ - open));
    }
    row.quoted = true;
    const std::string_view inner = text_.substr(open + 1, close - open - 1);
    if (!contains(inner, "\"")) {
      return inner;
    }
    std::string& cell = row.unescaped.emplace_front();
    for (std::size_t i = 0; i < inner.size(); i += inner[i] == '"' ? 2 : 1) {
      cell += inner[i];
    }
    return cell;
  }

  const Source* source_;
  std::string_view text_;
  Dialect dialect_;
  std::size_t at_;
  std::size_t comments_ = 0;
};

using RowSplitter = BasicRowSplitter<>;

/// The first rows, by which a file's layout is judged: 200, or fewer if they are long. A dialect
/// that is `on_trial` gives those before the first that it cannot split.
template <class = void>
std::vector<Row> sample_rows(const Source& source, const Dialect& dialect, bool on_trial = false) {
  constexpr std::size_t most = 200;
  constexpr std::size_t enough_bytes = 1 << 18;
  RowSplitter reader(source, dialect);
  std::vector<Row> sample;
  std::size_t long_rows = 0;
  try {
    for (Row row; sample.size() < most && long_rows < 6 && reader.next(row);) {
      long_rows += reader.offset() - (sample.empty() ? row : sample[0]).offset > enough_bytes;
      sample.push_back(std::exchange(row, {}));
    }
  } catch (const LimitError&) {
    throw;
  } catch (const FileError&) {
    if (!on_trial) {
      throw;
    }
  }
  return sample;
}

/// The comment line above a row, split as a row is. NumPy and SNAP write their headers so.
template <class = void>
Row split_comment(const Source& source, const Dialect& dialect, const Row& below) {
  Row row;
  if (!below.comment.empty()) {
    const auto begin = static_cast<std::size_t>(below.comment.data() - source.text().data());
    try {
      if (RowSplitter(source, dialect, begin, begin + below.comment.size()).next(row)) {
        return row;
      }
    } catch (const FileError&) {
      return {};  // A comment is free text, so an open quotation mark in it is no error.
    }
  }
  return {};
}

}  // namespace kmpc::io::detail
