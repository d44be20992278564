#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#ifdef _WIN32
#include <io.h>
#include <process.h>
#else
#include <unistd.h>
#endif

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <string_view>
#include <utility>

#include "kmpc/io/detail/text/limits.hpp"

namespace kmpc::io::detail {

enum class Access : std::uint8_t {
  read,
  write,  ///< To something that exists.
  create  ///< A file that must not exist yet.
};

/// An open file. It holds all the calls that differ between POSIX and Windows. A call that fails
/// leaves its cause in errno.
class Descriptor {
 public:
  Descriptor(const std::filesystem::path& path, Access access) {
    const int flags = access == Access::read    ? O_RDONLY
                      : access == Access::write ? O_WRONLY
                                                : O_WRONLY | O_CREAT | O_EXCL;
#ifdef _WIN32
    number_ = ::_wopen(path.c_str(), flags | O_BINARY | O_NOINHERIT, S_IREAD | S_IWRITE);
#else
    number_ = ::open(path.c_str(), flags | O_CLOEXEC, 0666);
#endif
  }

  /// A copy of a descriptor that is already open.
  explicit Descriptor(int open) : number_(::dup(open)) {}

  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() { close(); }

  [[nodiscard]] bool is_open() const { return number_ >= 0; }

  /// The bytes read, 0 at the end, and -1 on failure.
  [[nodiscard]] std::ptrdiff_t read(char* bytes, std::size_t most) const {
    return ::read(number_, bytes, static_cast<unsigned>(most));
  }

  /// The bytes written, or -1.
  [[nodiscard]] std::ptrdiff_t write(std::string_view bytes) const {
    return ::write(number_, bytes.data(),
                   static_cast<unsigned>(std::min(bytes.size(), block_bytes)));
  }

  /// Waits until the bytes are on the disk.
  [[nodiscard]] bool sync() const {
#ifdef _WIN32
    return ::_commit(number_) == 0;
#else
    return ::fsync(number_) == 0;
#endif
  }

  /// Some file systems report a failed write only here.
  bool close() { return number_ < 0 || ::close(std::exchange(number_, -1)) == 0; }

  static bool may_write(const std::filesystem::path& path) {
#ifdef _WIN32
    constexpr int write_permission = 2;
    return ::_waccess(path.c_str(), write_permission) == 0;
#else
    return ::access(path.c_str(), W_OK) == 0;
#endif
  }

 private:
  int number_ = -1;
};

}  // namespace kmpc::io::detail
