#pragma once

#include <CLI/CLI.hpp>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>

#include "kmpc/core/errors.hpp"
#include "kmpc/workflow/notes.hpp"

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

/// The command whose options the library's messages are to name.
void speak_for(const CLI::App& app);

/// A field as the option that sets it, and a workflow as its subcommand.
std::string option_for(std::string_view field);

/// The text of an Error or a Note, in terms of the command line.
template <class Message>
std::string in_terms_of_options(const Message& message) {
  return message.renaming_fields(option_for);
}

/// Prints a line to standard error.
void note(const std::string& message);

/// Prints notes, and shows a progress bar if standard error is a terminal.
workflow::Listener terminal();

}  // namespace kmpc::cli
