#pragma once

#include <cstddef>
#include <initializer_list>
#include <iomanip>
#include <string>
#include <string_view>
#include <utility>

#include "kmpc/io/labels.hpp"
#include "kmpc/workflow/notes.hpp"

namespace kmpc::workflow::detail {

using io::quote;
using io::quote_list;
using kmpc::detail::fail;
using kmpc::detail::field;
using kmpc::detail::join;
using kmpc::detail::require;
using kmpc::detail::require_at_least;

inline void tell(const Listener& listener, const Note& note) {
  if (listener.note) {
    listener.note(note);
  }
}

template <class... Parts>
void note(const Listener& listener, const Parts&... parts) {
  tell(listener, Note().add(parts...));
}

template <class... Parts>
void warn(const Listener& listener, const Parts&... parts) {
  tell(listener, Note(true).add(parts...));
}

/// Passes on each of a reader's notes, after the name of what it read.
inline void note_each(const Listener& listener, const std::string& name, const Labels& notes) {
  for (const std::string& text : notes) {
    note(listener, name, ": ", text);
  }
}

inline std::string rounded(double value) { return join(std::setprecision(4), value); }

inline std::string fixed(double value, int decimals) {
  return join(std::fixed, std::setprecision(decimals), value);
}

/// A field of the lower layers' options, and the workflow's field that sets it.
using FieldPair = std::pair<std::string_view, std::string_view>;

/// Runs `work`, and lets its complaints name the workflow's fields.
template <class Work>
auto in_own_terms(std::initializer_list<FieldPair> names, const Work& work) {
  try {
    return work();
  } catch (const InvalidArgument& error) {
    kmpc::detail::Message message{};
    std::size_t count = 0;
    std::ptrdiff_t shift = 0;
    message.text = error.renaming_fields([&](std::string_view given) {
      std::string_view name = given;
      for (const FieldPair& pair : names) {
        name = pair.first == given ? pair.second : name;
      }
      const auto at = static_cast<std::size_t>(given.data() - error.what() + shift);
      message.fields.at(count++) = {at, name.size()};
      shift += std::ssize(name) - std::ssize(given);
      return name;
    });
    if (message.text == error.what()) {
      throw;
    }
    throw InvalidArgument(message);
  }
}

}  // namespace kmpc::workflow::detail
