#pragma once

#include <algorithm>
#include <cmath>

namespace kmpc::detail {

struct CivilDate {
  int year = 1970;
  int month = 1;
  int day = 1;
};

constexpr int days_in_month(int year, int month) {
  if (month == 2) {
    return year % 4 == 0 && (year % 100 != 0 || year % 400 == 0) ? 29 : 28;
  }
  return month == 4 || month == 6 || month == 9 || month == 11 ? 30 : 31;
}

/// Days since 1970 for a valid date.
constexpr int day_number(CivilDate date) {
  // Years are counted from March, which puts the leap day last, and from 400 years before year 0.
  const int year = date.year + 400 - (date.month <= 2 ? 1 : 0);
  const int since_march = (153 * ((date.month + 9) % 12) + 2) / 5 + date.day - 1;
  constexpr int days_before_1970 = 865'565;
  return 365 * year + year / 4 - year / 100 + year / 400 + since_march - days_before_1970;
}

/// The inverse of day_number, within the years 0 to 99,999.
inline CivilDate civil_date(double days) {
  const auto day = static_cast<int>(
      std::floor(std::clamp<double>(days, day_number({0, 1, 1}), day_number({99'999, 12, 31}))));
  CivilDate date{1971 + day / 365, 1, 1};
  while (day_number(date) > day) {
    --date.year;
  }
  while (day_number({date.year + 1, 1, 1}) <= day) {
    ++date.year;
  }
  for (date.day += day - day_number(date); date.day > days_in_month(date.year, date.month);) {
    date.day -= days_in_month(date.year, date.month++);
  }
  return date;
}

}  // namespace kmpc::detail
