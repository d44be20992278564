#pragma once

#include <algorithm>
#include <memory>
#include <new>
#include <string>
#include <string_view>

#ifdef KMPC_HAS_ZLIB
#include <zlib.h>
#endif

#include "kmpc/io/detail/text/limits.hpp"
#include "kmpc/io/file_error.hpp"

namespace kmpc::io::detail {

inline bool is_gzip(std::string_view bytes) { return bytes.starts_with("\x1F\x8B"); }

#ifdef KMPC_HAS_ZLIB

/// The contents of a gzip file, or of several that were joined end to end.
template <class = void>
std::string gunzip(std::string_view bytes, std::string_view name) {
  constexpr int gzip_wrapper = 16;
  z_stream stream{};
  if (inflateInit2(&stream, gzip_wrapper + MAX_WBITS) != Z_OK) {
    throw std::bad_alloc();
  }
  const std::unique_ptr<z_stream, int (*)(z_stream*)> release(&stream, inflateEnd);
  const SizeLimit limit(name);
  std::string text;
  std::string block(block_bytes, '\0');
  while (true) {
    const std::size_t offered = std::min(bytes.size(), block_bytes);
    // zlib does not write to its input, although its type allows that.
    stream.next_in = reinterpret_cast<Bytef*>(const_cast<char*>(bytes.data()));
    stream.avail_in = static_cast<uInt>(offered);
    stream.next_out = reinterpret_cast<Bytef*>(block.data());
    stream.avail_out = static_cast<uInt>(block.size());
    const int status = inflate(&stream, Z_NO_FLUSH);
    if (status == Z_MEM_ERROR) {
      throw std::bad_alloc();
    }
    if (status != Z_OK && status != Z_STREAM_END) {
      throw FileError(name, "is compressed with gzip, but is cut short or damaged");
    }
    bytes.remove_prefix(offered - stream.avail_in);
    limit.require_fits(text.size() + block.size() - stream.avail_out);
    text.append(block, 0, block.size() - stream.avail_out);
    if (status == Z_STREAM_END) {
      if (bytes.find_first_not_of('\0') == std::string_view::npos) {  // Archivers pad with zeros.
        return text;
      }
      inflateReset(&stream);
    }
  }
}

#else

inline std::string gunzip(std::string_view /*bytes*/, std::string_view name) {
  throw FileError(name,
                  "is compressed with gzip, but kmpc was built without zlib; unpack it first");
}

#endif

}  // namespace kmpc::io::detail
