#pragma once

#include <bit>
#include <cmath>
#include <cstdint>
#include <string_view>
#include <vector>

#include "kmpc/core/memory.hpp"
#include "kmpc/core/types.hpp"
#include "kmpc/io/detail/text/numbers.hpp"
#include "kmpc/io/detail/text/source.hpp"

namespace kmpc::io::detail {

inline constexpr std::string_view npy_magic = "\x93NUMPY";

inline bool is_npy(const Source& source) { return source.text().starts_with(npy_magic); }

inline double half_to_double(std::uint64_t bits) {
  const auto exponent = static_cast<int>((bits >> 10U) & 31U);
  const auto fraction = static_cast<double>(bits & 1023U);
  const double size = exponent == 31  ? (fraction == 0 ? infinity : std::nan(""))
                      : exponent == 0 ? std::ldexp(fraction, -24)
                                      : std::ldexp(1024 + fraction, exponent - 25);
  return (bits >> 15U) != 0 ? -size : size;
}

/// A NumPy type such as "<f8": byte order, kind and size.
struct NpyType {
  bool big_endian = false;
  char kind = 'f';
  std::size_t size = 8;

  [[nodiscard]] double unpack(std::string_view bytes) const {
    const std::uint64_t bits = unpack_bits(bytes, big_endian);
    if (kind == 'f') {
      return size == 8   ? std::bit_cast<double>(bits)
             : size == 4 ? std::bit_cast<float>(static_cast<std::uint32_t>(bits))
                         : half_to_double(bits);
    }
    const std::size_t unused = 64 - 8 * size;
    return kind == 'i' ? static_cast<double>(static_cast<std::int64_t>(bits << unused) >> unused)
                       : static_cast<double>(bits);
  }
};

/// What follows a key in the header, which is a Python dictionary.
template <class = void>
std::string_view npy_entry(const Source& source, std::string_view header, std::string_view key) {
  const std::size_t colon = header.find(':', header.find(key));
  if (colon == none) {
    source.fail("the NumPy header has no ", key);
  }
  return trim(header.substr(colon + 1));
}

template <class = void>
NpyType npy_type(const Source& source, std::string_view entry) {
  if (entry.size() < 5 || entry[4] != entry[0] || !contains("<>|=", entry.substr(1, 1)) ||
      !is_one_of(entry.substr(2, 2), "f2 f4 f8 i1 i2 i4 i8 u1 u2 u4 u8 b1") || is_upper(entry[2])) {
    source.fail("the array must hold real numbers, integers or booleans; convert it with ",
                "astype(float)");
  }
  return {entry[1] == '>', entry[2], static_cast<std::size_t>(entry[3] - '0')};
}

template <class = void>
std::vector<Index> npy_shape(const Source& source, std::string_view entry) {
  const std::size_t close = entry.find(')');
  if (!entry.starts_with('(') || close == none) {
    source.fail("the NumPy header's shape is damaged");
  }
  std::vector<Index> shape;
  for (const std::string& item : split_list(trim(entry.substr(1, close - 1)))) {
    const auto length = parse_integer(item);
    if (!length || *length < 0) {
      source.fail("the NumPy header's shape is damaged");
    }
    if (*length == 0) {
      source.fail("the array is empty");
    }
    shape.push_back(*length);
  }
  if (shape.empty() || shape.size() > 2) {
    source.fail("the array has ", shape.size(), " dimensions, but must have 1 or 2");
  }
  return shape;
}

/// A column for each row of the array. An array of one dimension gives one row.
template <class = void>
Matrix parse_npy(const Source& source) {
  const std::string_view bytes = source.text();
  if (bytes.size() < 12) {
    source.fail("the NumPy file is cut short");
  }
  if (bytes[6] < 1 || bytes[6] > 3) {
    source.fail("version ", int{bytes[6]}, " of the NumPy format is not known");
  }
  const std::size_t start = bytes[6] == 1 ? 10 : 12;
  const std::size_t header_size = unpack_bits(bytes.substr(8, start - 8), false);
  if (header_size > bytes.size() - start) {
    source.fail("the NumPy file is cut short");
  }
  const std::string_view header = bytes.substr(start, header_size);
  const NpyType type = npy_type(source, npy_entry(source, header, "descr"));
  const bool by_columns = npy_entry(source, header, "fortran_order").starts_with("True");
  const std::vector<Index> shape = npy_shape(source, npy_entry(source, header, "shape"));
  const Index rows = shape[0];
  const Index columns = shape.size() == 2 ? shape[1] : 1;

  const std::string_view data = bytes.substr(start + header_size);
  const auto held = static_cast<Index>(data.size() / type.size);
  if (data.size() % type.size != 0 || held % rows != 0 || held / rows != columns) {
    source.fail("the header declares ", rows, " x ", columns, " values, but the file holds ", held);
  }
  require_memory(dense_bytes(rows, columns), "reading " + source.name(), "use fewer rows");
  Matrix values(columns, rows);
  for (Index row = 0; row < rows; ++row) {
    for (Index column = 0; column < columns; ++column) {
      const Index position = by_columns ? column * rows + row : row * columns + column;
      values(column, row) =
          type.unpack(data.substr(static_cast<std::size_t>(position) * type.size, type.size));
    }
  }
  return values;
}

template <class = void>
Matrix parse_finite_npy(const Source& source, bool keep_nan = false) {
  Matrix values = parse_npy(source);
  for (Index i = 0; i < values.size(); ++i) {
    if (std::isinf(values(i)) || (std::isnan(values(i)) && !keep_nan)) {
      source.fail("entry [", i / values.rows(), ", ", i % values.rows(), "] is ", values(i),
                  ", but must be finite");
    }
  }
  return values;
}

}  // namespace kmpc::io::detail
