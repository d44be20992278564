#pragma once

#include <array>
#include <cstddef>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>

#include "kmpc/core/compiler.hpp"
#include "kmpc/core/detail/message.hpp"

namespace kmpc {

/// The base of every exception that the library throws.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;

  explicit Error(const detail::Message& message)
      : std::runtime_error(message.text), fields_(message.fields) {}

  /// The argument or option at fault, such as "budget". Empty if the message names none.
  [[nodiscard]] std::string_view field() const { return {what() + fields_[0].at, fields_[0].size}; }

  /// The message, with `rename(name)` in place of each field's name. This lets a program speak of
  /// its own options.
  template <class Rename>
  [[nodiscard]] std::string renaming_fields(const Rename& rename) const {
    const std::string_view text = what();
    std::string renamed;
    std::size_t done = 0;
    for (const detail::TextRange& name : fields_) {
      if (name.size > 0) {
        renamed.append(text.substr(done, name.at - done));
        renamed.append(rename(text.substr(name.at, name.size)));
        done = name.at + name.size;
      }
    }
    return renamed.append(text.substr(done));
  }

 private:
  detail::FieldRanges fields_{};
};

/// An argument breaks a rule. The message names the field, the value and the rule.
class InvalidArgument : public Error {
 public:
  using Error::Error;
};

/// The work would not fit in memory. The message gives the size needed and an alternative.
class TooLarge : public Error {
 public:
  using Error::Error;
};

/// A progress callback asked for the work to stop.
class Cancelled : public Error {
 public:
  using Error::Error;
};

namespace detail {

template <class Exception>
[[noreturn, gnu::cold, gnu::noinline]] void raise(std::initializer_list<MessagePart> parts) {
  throw Exception(compose(parts));
}

template <class... Parts>
std::string join(const Parts&... parts) {
  return compose({MessagePart(parts)...}).text;
}

/// Wrap the name of an argument or option in `field`, so that the exception carries it.
template <class Exception = InvalidArgument, class... Parts>
[[noreturn]] void fail(const Parts&... parts) {
  raise<Exception>({MessagePart(parts)...});
}

/// Builds the message only on failure, so that a passing check allocates nothing.
template <class... Parts>
[[gnu::always_inline]] inline void require(bool condition, const Parts&... parts) {
  if (!condition) [[unlikely]] {
    raise<InvalidArgument>({MessagePart(parts)...});
  }
}

}  // namespace detail
}  // namespace kmpc
