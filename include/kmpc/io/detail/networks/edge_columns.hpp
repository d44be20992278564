#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <vector>

#include "kmpc/io/detail/networks/contact_evidence.hpp"
#include "kmpc/io/detail/networks/edge_header.hpp"
#include "kmpc/io/labelled_network.hpp"

namespace kmpc::io::detail {

/// Which column of an edge or contact list holds what; `none` for what it lacks.
struct EdgeColumns {
  std::size_t from = 0;
  std::size_t to = 1;
  std::size_t time = none;
};

/// "a -> b", or Cytoscape's "a pp b".
inline bool has_connector(const Record& row) {
  return is_one_of(row[1], "-> --> => <- <-- <= -- - <-> pp pd interacts") && !row[2].empty();
}

inline EdgeColumns columns_by_name(const Source& source, const Record& header,
                                   NetworkFormat format) {
  EdgeColumns columns{
      find_column(header, is_source_name), find_target(header),
      find_column(header, [](std::string_view name) { return is_time_name(name) || name == "T"; })};
  if (columns.from != none && columns.to != none) {
    return columns;
  }
  if (columns.time == none && format == NetworkFormat::contacts && header.filled() > 2) {
    columns.time = header[0].empty() ? 1 : 0;
  }
  std::vector<std::size_t> others;
  for (std::size_t column = 0; column < header.width(); ++column) {
    const bool index = column == 0 && header.width() > 2 && is_index_name(header[0]);
    if (column != columns.time && !index && !is_unnamed(header[column]) &&
        !is_named(header[column], "weight count value")) {
      others.push_back(column);
    }
  }
  if (others.size() < 2) {
    source.fail_at(header.offset, "the header must have two columns of nodes, such as ",
                   "\"source\" and \"target\"");
  }
  // In "name1, age1, name2, age2" the second node is not the second column.
  const auto partner = std::ranges::find_if(
      others, [&](std::size_t column) { return are_paired(header[others[0]], header[column]); });
  return {others[0], partner == others.end() ? others[1] : *partner, columns.time};
}

/// The first three columns of the leading rows, if they hold integers throughout.
inline std::vector<IntegerRow> integer_rows(const Source& source, const Dialect& dialect,
                                            std::size_t begin) {
  constexpr std::size_t enough = 200'000;
  std::vector<IntegerRow> rows;
  RecordReader reader(source, dialect, begin);
  for (Record row; rows.size() < enough && reader.next(row);) {
    const auto first = parse_integral(row[0]);
    const auto second = parse_integral(row[1]);
    const auto third = parse_integral(row[2]);
    // In "1 2 3.0" the third number is written as a weight is, and not as the node before it.
    if (first && second && third && contains(row[1], ".") == contains(row[2], ".")) {
      rows.push_back({*first, *second, *third});
    } else if (row.width() > 2 && is_number(row[0]) && is_number(row[1]) && is_number(row[2])) {
      return {};
    }
  }
  return rows;
}

/// Tells `u v w`, `t i j` and `i j t` apart by what the columns hold.
inline EdgeColumns columns_by_content(Source& source, const Dialect& dialect,
                                      std::span<const Record> rows, NetworkFormat format) {
  constexpr EdgeColumns time_first{1, 2, 0};
  const std::vector<CellKind> kinds = column_kinds(rows);
  if (kinds.size() > 2 && all_of(rows, has_connector)) {
    return {0, 2};
  }
  if (format == NetworkFormat::edges || kinds.size() < 3) {
    return {};
  }
  const auto all = [&](std::size_t column, bool (*passes)(std::string_view)) {
    return all_of(rows, [&](const Record& row) { return passes(row[column]); });
  };
  const auto integral = [](std::string_view cell) { return parse_integral(cell).has_value(); };
  const auto unix_time = [](std::string_view cell) { return parse_integer(cell) > 500'000'000; };
  const bool dates_first = kinds[0] == CellKind::date && kinds[1] != CellKind::date;
  if (dates_first && kinds[2] != CellKind::missing) {
    return time_first;
  }
  if (kinds[0] == CellKind::date && kinds[1] == CellKind::date && kinds.size() > 3) {
    return {2, 3, 0};  // A day and a time of day.
  }
  if (kinds[2] == CellKind::date ||
      (all(2, unix_time) && !all(1, unix_time) && !all(0, unix_time))) {
    return {0, 1, 2};
  }
  if (format == NetworkFormat::contacts) {
    return time_first;
  }
  const bool numbers_second = kinds[1] == CellKind::number;
  if (kinds[0] != CellKind::number || numbers_second != (kinds[2] == CellKind::number) ||
      rows[0][2].starts_with('{')) {
    return {};
  }
  if (!numbers_second || (!all(0, integral) && all(1, integral) && all(2, integral))) {
    return time_first;
  }
  const std::vector<IntegerRow> integers = integer_rows(source, dialect, rows[0].offset);
  const IntegerRows verdict = integers.empty() ? IntegerRows::edges : judge_integer_rows(integers);
  if (verdict == IntegerRows::either) {
    source.fail_at(rows[0].offset,
                   "the rows could be weighted edges (u v w) or timed contacts (t i j); add a ",
                   "header, or give the format as edges or contacts (--format)");
  }
  if (verdict == IntegerRows::edges && !integers.empty()) {
    source.note("the rows were read as u v w; if they are t i j, give the format as contacts");
  }
  return verdict == IntegerRows::contacts ? time_first : EdgeColumns{};
}

}  // namespace kmpc::io::detail
