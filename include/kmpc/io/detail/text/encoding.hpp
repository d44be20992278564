#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "kmpc/io/detail/text/code_pages.hpp"
#include "kmpc/io/detail/text/text.hpp"

namespace kmpc::io::detail {

inline constexpr std::string_view byte_order_mark = "\xEF\xBB\xBF";

inline std::uint64_t unpack_bits(std::string_view bytes, bool big_endian) {
  std::uint64_t bits = 0;
  for (std::size_t i = 0; i < bytes.size(); ++i) {
    bits = (bits << 8U) | static_cast<unsigned char>(bytes[big_endian ? i : bytes.size() - 1 - i]);
  }
  return bits;
}

constexpr bool is_character(std::uint32_t code) {
  return code <= 0x10FFFF && (code < 0xD800 || code > 0xDFFF);
}

inline void append_utf8(std::string& text, std::uint32_t code) {
  constexpr std::array<std::uint32_t, 4> lead{0, 0xC0, 0xE0, 0xF0};
  unsigned trailing = unsigned{code >= 0x80} + unsigned{code >= 0x800} + unsigned{code >= 0x10000};
  text += static_cast<char>(lead[trailing] | (code >> (6 * trailing)));
  while (trailing-- > 0) {
    text += static_cast<char>(0x80U | ((code >> (6 * trailing)) & 0x3FU));
  }
}

/// The length of the UTF-8 character that starts the text, or 0 if it is not valid.
inline std::size_t utf8_length(std::string_view text) {
  constexpr std::array<std::uint32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<unsigned char>(text.front());
  if (lead < 0x80) {
    return 1;
  }
  const std::size_t length = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
  if (lead < 0xC0 || lead >= 0xF8 || text.size() < length) {
    return 0;
  }
  std::uint32_t code = lead & (0x7FU >> length);
  for (std::size_t i = 1; i < length; ++i) {
    const auto byte = static_cast<unsigned char>(text[i]);
    if ((byte >> 6U) != 2) {
      return 0;
    }
    code = (code << 6U) | (byte & 0x3FU);
  }
  return code >= least[length] && is_character(code) ? length : 0;
}

inline bool is_utf8(std::string_view text) {
  while (!text.empty()) {
    std::uint64_t eight = ~std::uint64_t{0};
    if (text.size() >= sizeof eight) {
      std::memcpy(&eight, text.data(), sizeof eight);
    }
    const std::size_t length = (eight & 0x8080808080808080U) == 0 ? 8 : utf8_length(text);
    if (length == 0) {
      return false;
    }
    text.remove_prefix(length);
  }
  return true;
}

/// In text that is mostly UTF-8, the offset of the first byte that is not; otherwise `none`.
/// Windows-1252 text seldom holds a valid UTF-8 character by chance.
inline std::size_t stray_byte(std::string_view text) {
  std::size_t first = none;
  std::ptrdiff_t balance = 0;
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t length = utf8_length(text.substr(at));
    first = length == 0 ? std::min(first, at) : first;
    balance += length == 0 ? -1 : length > 1 ? 1 : 0;
    at += length == 0 ? 1 : length;
  }
  return balance >= 0 ? first : none;
}

inline std::string from_code_page(std::string_view bytes, const CodePage& page = code_pages[0]) {
  std::string text;
  text.reserve(bytes.size());
  for (const char c : bytes) {
    const auto byte = static_cast<unsigned char>(c);
    append_utf8(text, byte >= 0x80 ? page.upper_half[byte - 0x80U] : byte);
  }
  return text;
}

/// The encoding that an XML declaration names; empty if there is none.
inline std::string_view declared_encoding(std::string_view text) {
  text = trim(text);
  const std::string_view declaration =
      text.substr(0, text.starts_with("<?xml") ? text.find('>') : 0);
  const std::size_t open = declaration.find_first_of("\"'", declaration.find("encoding"));
  return open == none ? std::string_view()
                      : declaration.substr(
                            open + 1, declaration.find(declaration[open], open + 1) - open - 1);
}

/// UTF-16 (units of 2 bytes) or UTF-32 (4).
struct WideEncoding {
  std::size_t unit = 2;
  bool big_endian = false;
};

/// From a byte-order mark, or else from the zero bytes of two leading ASCII characters.
inline std::optional<WideEncoding> wide_encoding(std::string_view bytes) {
  using std::string_view_literals::operator""sv;
  if (bytes.starts_with("\xFF\xFE\0\0"sv) || bytes.starts_with("\0\0\xFE\xFF"sv)) {
    return WideEncoding{4, bytes[0] == 0};
  }
  if (bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF")) {
    return WideEncoding{2, bytes[0] == '\xFE'};
  }
  if (bytes.size() >= 4 && (bytes[0] == 0) == (bytes[2] == 0) &&
      (bytes[1] == 0) == (bytes[3] == 0) && (bytes[0] == 0) != (bytes[1] == 0)) {
    return WideEncoding{2, bytes[0] == 0};
  }
  return std::nullopt;
}

/// Nothing if the bytes are cut short or hold no valid text.
inline std::optional<std::string> from_wide(std::string_view bytes, WideEncoding encoding) {
  if (bytes.size() % encoding.unit != 0) {
    return std::nullopt;
  }
  const auto take = [&] {
    const std::uint64_t unit = unpack_bits(bytes.substr(0, encoding.unit), encoding.big_endian);
    bytes.remove_prefix(encoding.unit);
    return static_cast<std::uint32_t>(unit);
  };
  std::string text;
  text.reserve(bytes.size() / encoding.unit);
  while (!bytes.empty()) {
    std::uint32_t code = take();
    if (code >= 0xD800 && code < 0xDC00 && !bytes.empty()) {
      if (const std::uint32_t low = take(); low >= 0xDC00 && low < 0xE000) {
        code = 0x10000 + ((code - 0xD800) << 10U) + (low - 0xDC00);
      }
    }
    if (!is_character(code)) {
      return std::nullopt;
    }
    append_utf8(text, code);
  }
  return text;
}

/// Turns CR LF and lone CR into LF.
inline void unify_line_ends(std::string& text) {
  std::size_t out = text.find('\r');
  if (out == none) {
    return;
  }
  for (std::size_t in = out; in < text.size(); ++in) {
    if (text[in] != '\r' || text[in + 1] != '\n') {
      text[out++] = text[in] == '\r' ? '\n' : text[in];
    }
  }
  text.resize(out);
}

/// What to tell a user whose file is of a well-known binary kind; empty for any other file.
inline std::string_view binary_kind(std::string_view bytes) {
  constexpr std::string_view compressed = "is compressed; unpack it first";
  constexpr std::array<std::pair<std::string_view, std::string_view>, 8> kinds{{
      {"\x1F\x8B", compressed},
      {"BZh91AY", compressed},
      {"\xFD\x37zXZ", compressed},
      {"\x28\xB5\x2F\xFD", compressed},
      {"PK\x03\x04", "is a workbook or a zip or .npz archive; save it as CSV, or unpack it"},
      {"\xD0\xCF\x11\xE0", "is an Excel workbook; save it as CSV"},
      {"MATLAB 5.0 MAT", "is a MATLAB file; save it as CSV with writematrix"},
      {"\x93NUMPY", "is a NumPy array, which can only hold a table or an adjacency matrix"},
  }};
  for (const auto& [magic, advice] : kinds) {
    if (bytes.starts_with(magic)) {
      return advice;
    }
  }
  return {};
}

}  // namespace kmpc::io::detail
