#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/tables/cells.hpp"

namespace kmpc::io::detail {

using Columns = std::vector<std::size_t>;

/// Whether a column has cells, and each passes or is missing.
template <class Test>
bool all_filled(const Cells<>& cells, std::size_t column, const Test& passes) {
  for (std::size_t row = 0; row < cells.rows(); ++row) {
    if (const std::string_view cell = cells.text(row, column); !passes(cell) && !is_missing(cell)) {
      return false;
    }
  }
  return cells.counts(column).filled() > 0;
}

template <class = void>
bool all_between(const Cells<>& cells, std::size_t column, double least, double most) {
  return all_filled(cells, column, [&](std::string_view cell) {
    const auto number = parse_any_number(cell);
    return number >= least && number <= most;
  });
}

/// The columns that together give a time, each by what it contributes; `none` for the others.
struct TimeParts {
  /// A date, or a number that stands alone.
  std::size_t whole = none;
  /// A time of day.
  std::size_t clock = none;
  std::array<std::size_t, 10> parts{none, none, none, none, none, none, none, none, none, none};

  std::size_t& operator[](TimePart part) { return parts[static_cast<std::size_t>(part)]; }
  std::size_t operator[](TimePart part) const { return parts[static_cast<std::size_t>(part)]; }

  template <class = void>
  [[nodiscard]] Columns columns() const {
    Columns all{whole};
    all.insert(all.end(), parts.begin(), parts.end());
    all.push_back(clock);
    std::erase(all, none);
    return all;
  }
};

}  // namespace kmpc::io::detail
