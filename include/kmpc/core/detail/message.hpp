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

  friend std::ostream& operator<<(std::ostream& out, const FieldName& part) {
    return out << std::string(part.name);
  }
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
  explicit MessagePart(const char* text) { keep<false>(text); }
  explicit MessagePart(std::ios_base& (*manipulator)(std::ios_base&)) { keep<false>(manipulator); }

  template <class T>
    requires(!std::is_array_v<T> && !std::is_function_v<T>)
  explicit MessagePart(const T& value) {
    if constexpr (std::is_scalar_v<T> && sizeof(T) <= sizeof(bytes_)) {
      keep<false>(value);
    } else {
      keep<true>(&value);
    }
  }

  [[nodiscard]] bool is_field() const { return write_ == write_kept<true, const FieldName*>; }
  void write(std::ostream& out) const { write_(out, *this); }

 private:
  template <bool is_address, class T>
  void keep(T value) {
    std::memcpy(bytes_, static_cast<const void*>(&value), sizeof(T));
    write_ = write_kept<is_address, T>;
  }

  template <bool is_address, class T>
  static void write_kept(std::ostream& out, const MessagePart& part) {
    T kept;
    std::memcpy(static_cast<void*>(&kept), part.bytes_, sizeof(T));
    if constexpr (is_address) {
      out << *kept;
    } else {
      out << kept;
    }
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
