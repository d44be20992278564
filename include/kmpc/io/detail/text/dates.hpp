#pragma once

#include <algorithm>
#include <array>
#include <optional>
#include <string_view>
#include <utility>

#include "kmpc/core/detail/civil_date.hpp"
#include "kmpc/io/detail/text/numbers.hpp"
#include "kmpc/io/detail/text/text.hpp"

namespace kmpc::io::detail {

inline constexpr double seconds_a_day = 86'400;

/// Removes and returns the leading characters that pass a test.
inline std::string_view take_while(std::string_view& text, bool (*passes)(char)) {
  const std::string_view run =
      text.substr(0, position_if(text, [&](char c) { return !passes(c); }));
  text.remove_prefix(run.size());
  return run;
}

/// The value of one to four digits, or -1.
inline int small_number(std::string_view digits) {
  return digits.size() <= 4 && all_digits(digits) ? static_cast<int>(*parse_integer(digits)) : -1;
}

/// The number in W05, "week 5" or Q1, or -1.
inline int number_after_word(std::string_view text) {
  take_while(text, is_letter);
  return small_number(trim(text));
}

/// 1 to 12 for an English month's name or its first three letters or more, or -1.
inline int month_number(std::string_view name) {
  constexpr std::array<std::string_view, 12> months{
      "january", "february", "march",     "april",   "may",      "june",
      "july",    "august",   "september", "october", "november", "december"};
  for (int number = 1; const std::string_view month : months) {
    if (name.size() >= 3 && is_one_of(name, month.substr(0, name.size()))) {
      return number;
    }
    ++number;
  }
  return -1;
}

inline std::optional<int> days_since_1970(int year, int month, int day) {
  if (year < 0 || year > 9999 || month < 1 || month > 12 || day < 1 ||
      day > days_in_month(year, month)) {
    return std::nullopt;
  }
  return day_number({year, month, day});
}

/// 0 for Monday. 1970 began on a Thursday.
constexpr int day_of_week(int day) { return (day % 7 + 10) % 7; }

/// The first day of week 1, which holds 4 January. ISO weeks start on Monday, MMWR weeks on Sunday.
constexpr int week_one(int year, bool mmwr = false) {
  const int fourth = day_number({year, 1, 4});
  return fourth - day_of_week(fourth + (mmwr ? 1 : 0));
}

/// The Monday of an ISO week.
inline std::optional<int> week_start(int year, int week) {
  if (year < 0 || week < 1 || week > 53) {
    return std::nullopt;
  }
  return week_one(year) + 7 * (week - 1);
}

/// The year and the week in 2020-W05, 2020w5, 2020-05, 2020_5 or 202005.
inline std::optional<std::pair<int, int>> parse_year_week(std::string_view text) {
  text = trim(text);
  const int year = text.size() > 4 ? small_number(text.substr(0, 4)) : -1;
  const std::size_t digits = text.find_first_not_of("-_/.,; wWkK", 4);
  const int week =
      digits == none || text.size() > digits + 2 ? -1 : small_number(text.substr(digits));
  return year < 0 || week < 0 || week > 53 ? std::nullopt : std::optional(std::pair(year, week));
}

/// The first year of a season such as 2016-17 or 2016/2017.
inline std::optional<int> parse_season(std::string_view text) {
  text = trim(text);
  const int first = small_number(take_while(text, is_digit));
  take_while(text, [](char c) { return !is_digit(c) && !is_letter(c); });
  const int second = small_number(text);
  const bool follows = second == (text.size() == 2 ? (first + 1) % 100 : first + 1);
  return first >= 1000 && follows ? std::optional(first) : std::nullopt;
}

/// Days since 1970 for 2005-01-03, 03/01/2005, 3 Jan 05, Jan 3, 2005, 2005-01, 2005-W01 or 2005Q1.
inline std::optional<int> parse_day(std::string_view text, bool day_first) {
  std::array<std::string_view, 3> parts;
  for (std::string_view& part : parts) {
    part = take_while(text, !text.empty() && is_digit(text[0]) ? is_digit : is_letter);
    take_while(text, [](char c) { return contains("-/., ", {&c, 1}); });
  }
  const auto [first, second, third] = parts;
  if (!text.empty() || second.empty()) {
    return std::nullopt;
  }
  const auto month = [](auto part) { return std::max(small_number(part), month_number(part)); };
  if (first.size() == 4 && all_digits(first)) {
    const int year = small_number(first);
    if (is_one_of(second, "w")) {
      return week_start(year, small_number(third));
    }
    return is_one_of(second, "q")
               ? days_since_1970(year, 3 * small_number(third) - 2, 1)
               : days_since_1970(year, month(second), third.empty() ? 1 : small_number(third));
  }
  if (third.empty()) {
    return second.size() == 4 ? days_since_1970(small_number(second), month(first), 1)
                              : std::nullopt;
  }
  if (!all_digits(third) || (third.size() != 2 && third.size() != 4)) {
    return std::nullopt;
  }
  const int written = small_number(third);
  const int year = third.size() == 4 ? written : written + (written < 69 ? 2000 : 1900);
  return all_digits(first) && (day_first || !all_digits(second))
             ? days_since_1970(year, month(second), small_number(first))
             : days_since_1970(year, month(first), small_number(second));
}

/// Seconds since midnight UTC for 9:30, 09:30:15.25, 9:30 PM, 09:30Z or 09:30+01:00.
inline std::optional<double> parse_clock(std::string_view text) {
  const auto skip = [&](char c) {
    const bool found = text.starts_with(c);
    text.remove_prefix(found ? 1 : 0);
    return found;
  };
  int hours = small_number(take_while(text, is_digit));
  const int minutes = skip(':') ? small_number(take_while(text, is_digit)) : -1;
  const auto seconds =
      skip(':') ? parse_plain(take_while(text, [](char c) { return is_digit(c) || c == '.'; })) : 0;
  take_while(text, is_space);
  const std::string_view word = take_while(text, is_letter);
  if (hours < 0 || minutes < 0 || minutes > 59 || !seconds || *seconds >= 61) {
    return std::nullopt;
  }
  if (is_one_of(word, "am pm")) {
    hours = hours % 12 + (is_one_of(word, "pm") ? 12 : 0);
  } else if (!word.empty() && !is_one_of(word, "z utc gmt")) {
    return std::nullopt;
  }
  int zone = 0;
  if (const int sign = skip('+') ? 1 : skip('-') ? -1 : 0; sign != 0) {
    const std::string_view digits = take_while(text, is_digit);
    const std::string_view rest = skip(':')            ? take_while(text, is_digit)
                                  : digits.size() == 4 ? digits.substr(2)
                                                       : "0";
    if (digits.empty() || digits.size() > 4 || small_number(rest) < 0) {
      return std::nullopt;
    }
    zone = sign * (60 * small_number(digits.substr(0, 2)) + small_number(rest));
  }
  return text.empty() ? std::optional(60.0 * (60 * hours + minutes - zone) + *seconds)
                      : std::nullopt;
}

/// Seconds since 1970 for a date, a time of day or both. `day_first` settles 01/02/2024.
inline std::optional<double> parse_date(std::string_view text, bool day_first) {
  text = trim(text);
  std::optional<double> clock = 0;
  if (const std::size_t colon = text.find(':'); colon != none) {
    const std::size_t before = text.find_last_of(" T", colon);
    if (before == none) {
      return parse_clock(text);
    }
    clock = parse_clock(text.substr(before + 1));
    text = text.substr(0, before);
  }
  const auto day = parse_day(text, day_first);
  return day && clock ? std::optional(*day * seconds_a_day + *clock) : std::nullopt;
}

/// 2024-01-31 for 20240131. Any other text stays as it is.
inline std::string with_dashes(std::string_view text) {
  std::string date(text);
  return date.size() == 8 && all_digits(date) ? date.insert(6, 1, '-').insert(4, 1, '-') : date;
}

inline bool is_compact_date(std::string_view text) {
  return text.size() == 8 && all_digits(text) && text >= "19" && text < "21" &&
         parse_date(with_dashes(text), true);
}

inline bool is_date(std::string_view text) {
  return any_of(text, is_digit) && !is_number(text) &&
         (parse_date(text, true) || parse_date(text, false) || parse_season(text));
}

}  // namespace kmpc::io::detail
