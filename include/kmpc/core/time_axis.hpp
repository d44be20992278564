#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/civil_date.hpp"

namespace kmpc {

/// What a time is a number of.
enum class TimeKind : std::uint8_t {
  rows,    ///< There are no times, so they count the rows of each episode from 0.
  number,  ///< As written.
  clock,   ///< A time of day, in days.
  date,    ///< Days since 1970.
  week     ///< Written as a year and a week; days since 1970, at the week's start.
};

inline constexpr double days_a_year = 365.2425;

/// Numbers the periods: period k starts at the time `origin + k step`. Data have times, models and
/// controllers count periods, and this is the one way between the two.
struct TimeAxis {
  /// Times in a file are rounded, so a length this close to whole periods is taken to be whole.
  static constexpr double rounding = 2e-3;
  /// A century.
  static constexpr int most_months = 1200;

  double origin = 0;
  /// The length of a period; the mean length, if that is whole months. Default: 1.
  double step = 1;
  TimeKind kind = TimeKind::number;
  /// The step in months, where it is whole months. Default: 0, it is not.
  int months = 0;

  bool operator==(const TimeAxis&) const = default;

  void validate() const {
    detail::require(std::isfinite(origin), detail::field("origin"), " must be finite");
    detail::require_positive("step", step);
    detail::require(months >= 0 && months <= most_months, detail::field("months"), " is ", months,
                    ", but must be between 0 and ", most_months);
  }

  [[nodiscard]] bool has_dates() const { return kind == TimeKind::date || kind == TimeKind::week; }

  /// The start of a period. From the end of a month, each starts at the end of another.
  [[nodiscard]] double time_of(Index period) const {
    if (months == 0) {
      return origin + step * static_cast<double>(period);
    }
    const detail::CivilDate from = detail::civil_date(origin);
    const auto month = static_cast<int>(
        std::clamp<Index>(12 * Index{from.year} + from.month - 1 + months * period, 0, 1'000'000));
    detail::CivilDate to{month / 12, month % 12 + 1, 1};
    const int last = detail::days_in_month(to.year, to.month);
    const bool at_end = from.day == detail::days_in_month(from.year, from.month);
    to.day = at_end ? last : std::min(from.day, last);
    return origin + (detail::day_number(to) - detail::day_number(from));
  }

  /// The periods from one time to another. It is a whole number if they are whole periods apart.
  [[nodiscard]] double periods_between(double from, double to) const {
    // A run of months is never further than this from its mean length, in days.
    constexpr double unequal_months = 4;
    const double periods = (to - from) / step;
    const double whole = std::round(periods);
    const double slack = months > 0 ? unequal_months / step : rounding;
    return whole != 0 && std::abs(periods - whole) <= slack ? whole : periods;
  }

  /// The period whose start is nearest to a time.
  [[nodiscard]] Index period_at(double time) const {
    constexpr double furthest = 1e9;
    const double period = std::round((time - origin) / step);
    detail::require(std::abs(period) <= furthest, "the time ", time,
                    " is too far from the first time, ", origin, ", for a step of ", step);
    return static_cast<Index>(period);
  }
};

}  // namespace kmpc
