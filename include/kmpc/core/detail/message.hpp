#pragma once

#include <array>
#include <cstddef>
#include <cstring>
#include <initializer_list>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>
#include <type_traits>

namespace kmpc::detail {

/// A part of a message that names an argument or an option.
struct FieldName {
  std::string_view name;
};

inline FieldName field(std::string_view name) { return {name}; }

struct TextRange {
  std::size_t at = 0;
  std::size_t size = 0;
};

/// Of fixed size, so that copying an exception cannot throw. Further fields stay plain text.
using FieldRanges = std::array<TextRange, 8>;

struct Message {
  std::string text;
  FieldRanges fields;
};

/// Anything that a stream can print, behind one type: the library's many checks then share one
/// piece of formatting code. It refers to the value, unless that is a number.
class MessagePart {
 public:
  explicit MessagePart(const char* text) : write_(write_c_string) { store(text); }
  explicit MessagePart(const FieldName& name) : write_(write_field) { store(&name); }
  explicit MessagePart(std::ios_base& (*manipulator)(std::ios_base&))
      : write_(write_value<decltype(manipulator)>) {
    store(manipulator);
  }

  template <class T>
    requires(!std::is_array_v<T> && !std::is_function_v<T>)
  explicit MessagePart(const T& value) {
    if constexpr (std::is_scalar_v<T> && sizeof(T) <= sizeof(bytes_)) {
      write_ = write_value<T>;
      store(value);
    } else {
      write_ = write_pointee<T>;
      store(&value);
    }
  }

  [[nodiscard]] bool is_field() const { return write_ == write_field; }
  void write(std::ostream& out) const { write_(out, *this); }

 private:
  template <class T>
  void store(T value) {
    std::memcpy(bytes_, static_cast<const void*>(&value), sizeof(T));
  }

  template <class T>
  [[nodiscard]] T load() const {
    T value;
    std::memcpy(static_cast<void*>(&value), bytes_, sizeof(T));
    return value;
  }

  template <class T>
  static void write_value(std::ostream& out, const MessagePart& part) {
    out << part.load<T>();
  }
  template <class T>
  static void write_pointee(std::ostream& out, const MessagePart& part) {
    out << *part.load<const T*>();
  }
  static void write_c_string(std::ostream& out, const MessagePart& part) {
    out << part.load<const char*>();
  }
  static void write_field(std::ostream& out, const MessagePart& part) {
    out << std::string(part.load<const FieldName*>()->name);
  }

  void (*write_)(std::ostream&, const MessagePart&);
  char bytes_[sizeof(double)];
};

[[gnu::noinline]] inline Message compose(std::initializer_list<MessagePart> parts) {
  constexpr int digits = 12;
  std::ostringstream text;
  // Otherwise the stream would swallow std::bad_alloc, and leave the text cut short.
  text.exceptions(std::ios::badbit);
  text.imbue(std::locale::classic());
  text.precision(digits);
  FieldRanges fields{};
  std::size_t named = 0;
  for (const MessagePart& part : parts) {
    const bool is_tracked = part.is_field() && named < fields.size();
    const std::size_t at = is_tracked ? text.str().size() : 0;
    part.write(text);
    if (is_tracked) {
      fields[named++] = {at, text.str().size() - at};
    }
  }
  return {text.str(), fields};
}

}  // namespace kmpc::detail
