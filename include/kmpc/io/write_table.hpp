#pragma once

#include <array>
#include <bit>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <ostream>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/io/detail/tables/npy.hpp"
#include "kmpc/io/detail/text/text.hpp"

namespace kmpc::io {

namespace detail {

inline void append_number(std::string& text, double value) {
  std::array<char, 32> digits{};
  char* const end = digits.data() + digits.size();
  // Counts stay integers, where the shortest form of 100000 would be 1e+05.
  const bool count = !std::signbit(value) && value < 1e15 && value == std::floor(value);
  char* const stop = count ? std::to_chars(digits.data(), end, static_cast<std::int64_t>(value)).ptr
                           : std::to_chars(digits.data(), end, value).ptr;
  text.append(digits.data(), static_cast<std::size_t>(stop - digits.data()));
}

inline void append_little_endian(std::string& bytes, std::uint64_t bits, unsigned width = 64) {
  for (unsigned shift = 0; shift < width; shift += 8) {
    bytes += static_cast<char>(bits >> shift);
  }
}

/// Writes in blocks, which is faster than a stream's own buffering of small pieces.
inline void flush_block(std::ostream& out, std::string& block, std::size_t least = block_bytes) {
  if (block.size() >= least) {
    out.write(block.data(), std::ssize(block));
    block.clear();
  }
}

}  // namespace detail

/// The shortest text that reads back as the same number, in any locale.
inline std::string format_number(double value) {
  std::string text;
  detail::append_number(text, value);
  return text;
}

/// A label as a CSV field, quoted where needed. One that a spreadsheet would run as a formula gets
/// a leading apostrophe, which the readers remove.
inline std::string csv_field(std::string_view label) {
  const bool guarded = detail::starts_as_formula(label) && !detail::parse_plain(label);
  // At the start of a file, these bytes would be taken for a byte-order mark, or for binary data.
  const bool like_magic =
      label.starts_with(detail::byte_order_mark) || !detail::binary_kind(label).empty();
  if (!guarded && !like_magic && !label.empty() && detail::trim(label) == label &&
      label.find_first_of("\",;|\t\r\n #%/`{=") == detail::none) {
    return std::string(label);
  }
  std::string field = guarded ? "\"'" : "\"";
  for (const char c : label) {
    field.append(c == '"' ? 2 : 1, c);
  }
  return field + '"';
}

namespace detail {

/// Writes rows whose cells `append(text, row, column)` adds to a text.
template <class Append>
void write_cells(std::ostream& out, Index rows, Index columns, const Append& append) {
  std::string block;
  for (Index row = 0; row < rows && out; ++row) {
    for (Index column = 0; column < columns; ++column) {
      append(block, row, column);
      block += ',';
    }
    block.back() = '\n';
    flush_block(out, block);
  }
  flush_block(out, block, 0);
}

/// The same below a header.
template <class Append>
void write_rows(std::ostream& out, const std::vector<std::string>& labels, Index rows,
                const Append& append) {
  require(!labels.empty(), "labels is empty, but a table must have a column");
  write_cells(out, 1, std::ssize(labels), [&](std::string& text, Index /*row*/, Index column) {
    const std::string field = csv_field(labels[static_cast<std::size_t>(column)]);
    // Bare, a negative or fractional label would make the header look like data.
    text += parse_plain(field) && !all_digits(field) ? '"' + field + '"' : field;
  });
  write_cells(out, rows, std::ssize(labels), append);
}

}  // namespace detail

/// Writes the labels as a header, then a row for each column of `values`. Check `out` afterwards.
template <class = void>
void write_csv(std::ostream& out, const std::vector<std::string>& labels,
               const MatrixView& values) {
  detail::require_size("labels", std::ssize(labels), values.rows());
  detail::write_rows(out, labels, values.cols(), [&](std::string& text, Index sample, Index i) {
    detail::append_number(text, values(i, sample));
  });
}

/// Writes a table as a NumPy array with a row for each column of `values`, as write_csv does. For
/// NumPy to see a matrix as it is, pass its transpose. `out` must be binary; check it afterwards.
template <class = void>
void write_npy(std::ostream& out, const MatrixView& values) {
  // The format wants the data to start at a multiple of 64 bytes; any shape fits in 128.
  constexpr std::size_t data_start = 128;
  std::string block(detail::npy_magic);
  block += {1, 0, data_start - 10, 0};
  block += detail::join("{'descr': '<f8', 'fortran_order': False, 'shape': (", values.cols(), ", ",
                        values.rows(), "), }");
  block.resize(data_start, ' ');
  block.back() = '\n';
  for (Index sample = 0; sample < values.cols() && out; ++sample) {
    for (Index i = 0; i < values.rows(); ++i) {
      detail::append_little_endian(block, std::bit_cast<std::uint64_t>(values(i, sample)));
    }
    detail::flush_block(out, block);
  }
  detail::flush_block(out, block, 0);
}

}  // namespace kmpc::io
