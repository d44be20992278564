#pragma once

#include <CLI/CLI.hpp>
#include <algorithm>
#include <initializer_list>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/errors.hpp"

namespace kmpc::cli {

template <class... Parts>
std::string join(const Parts&... parts) {
  constexpr int digits = 12;
  std::ostringstream text;
  // Otherwise the stream would swallow std::bad_alloc, and leave the text cut short.
  text.exceptions(std::ios::badbit);
  text.imbue(std::locale::classic());
  text.precision(digits);
  (text << ... << parts);
  return text.str();
}

/// Ends the command as one with bad input.
template <class... Parts>
[[noreturn]] void fail(const Parts&... parts) {
  throw InvalidArgument(join(parts...));
}

template <class... Parts>
void require(bool condition, const Parts&... parts) {
  if (!condition) {
    fail(parts...);
  }
}

/// A field of the library's options, and the command-line option that sets it.
using FieldOption = std::pair<std::string_view, std::string_view>;

inline std::vector<FieldOption>& field_options() {
  static std::vector<FieldOption> known;
  return known;
}

/// Needed only where the names differ: `time_limit` stands for --time-limit without it.
inline void name_fields(std::initializer_list<FieldOption> fields) {
  field_options().insert(field_options().end(), fields);
}

/// The library's message, with each field named as the option of `command` that sets it.
inline std::string in_terms_of_options(const Error& error, const CLI::App& command) {
  return error.renaming_fields([&](std::string_view field) {
    for (const FieldOption& known : field_options()) {
      if (known.first == field && command.get_option_no_throw(std::string(known.second))) {
        return std::string(known.second);
      }
    }
    std::string option = "--" + std::string(field);
    std::replace(option.begin(), option.end(), '_', '-');
    return command.get_option_no_throw(option) ? option : std::string(field);
  });
}

}  // namespace kmpc::cli
