#pragma once

#include <algorithm>
#include <string_view>

#include "kmpc/control/detail/schedule.hpp"

namespace kmpc::detail {

/// The lower and upper limits of one stage.
struct Range {
  const double* lower;
  const double* upper;
};

/// Checked limits, with a row for each entry and a column for each stage. They refer to the
/// arguments that they came from.
struct LimitTables {
  ConstBlock lower;
  ConstBlock upper;

  [[nodiscard]] Index distinct() const {
    return std::max(distinct_columns(lower), distinct_columns(upper));
  }
};

/// `low` and `high` are the names of the options.
[[gnu::noinline]] inline LimitTables checked_limits(const PerStage& lowest, const PerStage& highest,
                                                    Index entries, Index stages,
                                                    std::string_view low, std::string_view high) {
  const LimitTables tables{lowest.table(entries, stages, low),
                           highest.table(entries, stages, high)};
  const auto& [lower, upper] = tables;
  for (Index k = 0; k < tables.distinct(); ++k) {
    for (Index i = 0; i < entries; ++i) {
      if (!(lower(i, k) < infinity)) {
        fail(field(low), entry_name(lower, i, k), " is ", lower(i, k),
             ", but must be a number or -infinity");
      }
      if (!(upper(i, k) > -infinity)) {
        fail(field(high), entry_name(upper, i, k), " is ", upper(i, k),
             ", but must be a number or +infinity");
      }
      if (lower(i, k) > upper(i, k)) {
        fail(field(low), entry_name(lower, i, k), " is ", lower(i, k), ", but must not be above ",
             field(high), entry_name(upper, i, k), ", which is ", upper(i, k));
      }
    }
  }
  return tables;
}

/// One upper limit for each stage, as a budget is.
inline LimitTables checked_ceiling(const PerStage& highest, Index stages, std::string_view name) {
  static constexpr double none = -infinity;
  const ConstBlock upper = highest.table(1, stages, name);
  require_each(name, upper, [](double value) { return value > none; }, "a number or +infinity");
  return {{&none, 1, stages, 0, 0}, upper};
}

/// Limits for each stage.
struct Limits {
  Limits() = default;
  Limits(Index entries, Index stages) : lower(entries, stages), upper(entries, stages) {}

  [[nodiscard]] Range at(Index stage) const { return {lower.at(stage), upper.at(stage)}; }
  [[nodiscard]] LimitTables tables() const { return {lower.table(), upper.table()}; }
  [[nodiscard]] Index distinct() const { return std::max(lower.distinct(), upper.distinct()); }

  /// The widest gap between a lower and an upper limit.
  [[nodiscard]] double widest() const {
    double widest = 0;
    for (Index k = 0, entries = lower.table().rows; k < distinct(); ++k) {
      const Range range = at(k);
      for (Index i = 0; i < entries; ++i) {
        widest = std::max(widest, range.upper[i] - range.lower[i]);
      }
    }
    return widest;
  }

  void set(const LimitTables& tables) {
    lower.set(tables.lower);
    upper.set(tables.upper);
    if (distinct() > 1) {
      separate();
    }
  }
  void separate() {
    lower.separate();
    upper.separate();
  }
  void reserve() {
    lower.reserve();
    upper.reserve();
  }

  Schedule lower;
  Schedule upper;
};

}  // namespace kmpc::detail
