#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>

#include "kmpc/io/detail/networks/network_builder.hpp"
#include "kmpc/io/detail/text/rows.hpp"

namespace kmpc::io::detail {

/// The first line in lower case if it is a Matrix Market banner, even with one %; else empty.
inline std::string matrix_market_banner(std::string_view text) {
  text = trim(text);
  const std::string line = lower(text.substr(0, text.find('\n')));
  return line.starts_with('%') && contains(line, "matrixmarket") ? line : "";
}

/// The node that a cell numbers from 1, out of `nodes`.
template <class = void>
std::size_t numbered_node(const Source& source, const Row& row, std::size_t column,
                          std::size_t nodes) {
  const auto number = parse_integral(row[column]);
  if (!number || *number < 1 || static_cast<std::size_t>(*number) > nodes) {
    source.fail_at(row.offset, "the node ", quote(row[column]), " must be a number from 1 to ",
                   nodes);
  }
  return static_cast<std::size_t>(*number - 1);
}

template <class = void>
double matrix_entry(const Source& source, const Row& row, std::size_t column) {
  const auto value = parse_plain(row[column]);
  if (!value) {
    source.fail_at(row.offset, "the entry ", quote(row[column]), " is not a finite number");
  }
  return *value;
}

template <class = void>
class MatrixMarketReader {
 public:
  MatrixMarketReader(Source& source, NetworkBuilder<>& builder)
      : source_(source),
        builder_(builder),
        banner_(matrix_market_banner(source.text())),
        direction_(banner_.empty()                  ? Direction::unstated
                   : contains(banner_, "symmetric") ? Direction::mirrored_entry
                                                    : Direction::entry),
        reader_(source, {.for_networks = true}) {}

  void read() {
    for (const std::string_view kind : {"complex", "hermitian", "skew", "vector"}) {
      if (contains(banner_, kind)) {
        source_.fail_at(0, "a matrix of the kind ", quote(kind), " is not a network");
      }
    }
    const RowSplitter from_start = reader_;
    if (!reader_.next(first_)) {
      source_.fail("has neither a size line nor entries");
    }
    RowSplitter counter = reader_;
    for (Row row; counter.next(row);) {
      ++later_rows_;
    }
    source_.note("Matrix Market, with nodes numbered from 1");
    if (contains(banner_, "array")) {
      declare_size();
      read_array();
    } else if (has_size_line()) {
      require_entries(*parse_integer(first_[2]));
      declare_size();
      read_coordinates(builder_.labels().size());
    } else {
      reader_ = from_start;
      const std::size_t largest = read_coordinates(max_unlisted_nodes + source_.text().size());
      builder_.declare_nodes(static_cast<std::int64_t>(largest), 1, none);
      source_.note("the size line is missing, so the largest index gives the number of nodes");
    }
  }

 private:
  /// Some collections drop the size line, and an entry can also be three integers.
  [[nodiscard]] bool has_size_line() const {
    const auto rows = parse_integer(first_[0]);
    const auto columns = parse_integer(first_[1]);
    const auto entries = parse_integer(first_[2]);
    return first_.width() == 3 && rows && columns && entries &&
           (contains(banner_, "pattern") || direction_ == Direction::entry ||
            (rows == columns && rows != 1));
  }

  void require_entries(std::int64_t declared) const {
    if (declared != later_rows_) {
      source_.fail_at(first_.offset, "the size line declares ", declared,
                      " entries, but the file holds ", later_rows_);
    }
  }

  void declare_size() {
    const auto rows = parse_integer(first_[0]);
    if (!rows || rows != parse_integer(first_[1])) {
      source_.fail_at(first_.offset, "an adjacency matrix must be square, but the size line gives ",
                      quote(first_[0]), " rows and ", quote(first_[1]), " columns");
    }
    builder_.declare_nodes(*rows, 1, first_.offset);
  }

  /// Returns the largest index.
  std::size_t read_coordinates(std::size_t nodes) {
    const bool needs_value = !banner_.empty() && !contains(banner_, "pattern");
    std::size_t largest = 0;
    for (Row row; reader_.next(row);) {
      const std::size_t from = numbered_node(source_, row, 0, nodes);
      const std::size_t to = numbered_node(source_, row, 1, nodes);
      largest = std::max({largest, from + 1, to + 1});
      if (needs_value || row.width() > 2) {
        builder_.add_entry(from, to, matrix_entry(source_, row, 2), direction_, row.offset);
      } else {
        builder_.add_edge(from, to, direction_);
      }
    }
    return largest;
  }

  /// One entry a line, column by column; of a symmetric matrix, only the lower triangle.
  void read_array() {
    const std::size_t size = builder_.labels().size();
    const bool triangle = direction_ == Direction::mirrored_entry;
    require_entries(static_cast<std::int64_t>(triangle ? size * (size + 1) / 2 : size * size));
    Row row;
    for (std::size_t to = 0; to < size; ++to) {
      for (std::size_t from = triangle ? to : 0; from < size && reader_.next(row); ++from) {
        builder_.add_entry(from, to, matrix_entry(source_, row, 0), direction_, row.offset);
      }
    }
  }

  Source& source_;
  NetworkBuilder<>& builder_;
  std::string banner_;
  Direction direction_;
  RowSplitter reader_;
  Row first_;
  std::int64_t later_rows_ = 0;
};

}  // namespace kmpc::io::detail
