#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <filesystem>
#include <string>
#include <string_view>
#include <system_error>
#include <utility>

#include "kmpc/core/memory.hpp"
#include "kmpc/io/detail/text/limits.hpp"
#include "kmpc/io/file_error.hpp"

namespace kmpc::io {

namespace detail {

class Descriptor {
 public:
  explicit Descriptor(int number) : number_(number) {}
  Descriptor(const Descriptor&) = delete;
  Descriptor& operator=(const Descriptor&) = delete;
  ~Descriptor() { close(); }

  [[nodiscard]] int number() const { return number_; }
  /// Some file systems report a failed write only here.
  bool close() { return number_ < 0 || ::close(std::exchange(number_, -1)) == 0; }

 private:
  int number_;
};

[[noreturn]] inline void fail_system(const std::filesystem::path& path, std::string_view action,
                                     int code = errno) {
  throw FileError(path.string(),
                  join("cannot ", action, ": ", std::generic_category().message(code)));
}

inline bool write_all(int descriptor, std::string_view bytes) {
  while (!bytes.empty()) {
    const ssize_t written = ::write(descriptor, bytes.data(), bytes.size());
    if (written < 0 && errno != EINTR) {
      return false;
    }
    bytes.remove_prefix(static_cast<std::size_t>(std::max<ssize_t>(written, 0)));
  }
  return true;
}

/// The open descriptor that a path such as /dev/fd/1 stands for, or -1.
inline int named_descriptor(const std::filesystem::path& path) {
  int number = -1;
  if (path.parent_path() == "/dev/fd" || path.parent_path() == "/proc/self/fd") {
    const std::string name = path.filename().string();
    std::from_chars(name.data(), name.data() + name.size(), number);
  }
  return number;
}

/// Where a chain of symbolic links ends, whether or not a file is there yet.
inline std::filesystem::path follow_links(const std::filesystem::path& path) {
  constexpr int most_links = 40;
  std::filesystem::path target = path;
  for (int links = 0; links < most_links; ++links) {
    std::error_code not_a_link;
    const std::filesystem::path next = std::filesystem::read_symlink(target, not_a_link);
    if (not_a_link || named_descriptor(target) >= 0) {
      return target;
    }
    target = target.parent_path() / next;
  }
  fail_system(path, "write", ELOOP);
}

/// Creates a file beside `target`, so that renaming it stays within one file system.
inline int create_beside(const std::filesystem::path& target, std::filesystem::path& created) {
  static std::atomic<unsigned> counter = 0;
  int number = -1;
  do {
    created = target.parent_path() / join(".kmpc-", ::getpid(), '-', counter++, ".tmp");
    number = ::open(created.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  } while (number < 0 && errno == EEXIST);
  return number;
}

}  // namespace detail

/// The bytes of a file, a pipe or /dev/stdin.
inline std::string read_file(const std::filesystem::path& path) {
  const detail::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  struct stat status{};
  if (file.number() < 0 || ::fstat(file.number(), &status) != 0) {
    detail::fail_system(path, "read");
  }
  if (S_ISDIR(status.st_mode)) {
    throw FileError(path.string(), "is a directory, but must be a file");
  }
  // What is parsed from the bytes needs room beside them.
  const double limit = std::min(detail::max_file_bytes, detail::memory_limit() / 3);
  const auto require_fits = [&](std::size_t size) {
    if (static_cast<double>(size) > limit) {
      throw FileError(path.string(), detail::join("is too large: at most ",
                                                  std::size_t(limit / 1e6), " MB can be read"));
    }
  };
  std::string bytes;
  require_fits(static_cast<std::size_t>(status.st_size));
  bytes.reserve(static_cast<std::size_t>(status.st_size));
  std::string block(std::size_t{1} << 16U, '\0');
  while (const ssize_t count = ::read(file.number(), block.data(), block.size())) {
    if (count > 0) {
      require_fits(bytes.size() + static_cast<std::size_t>(count));
      bytes.append(block, 0, static_cast<std::size_t>(count));
    } else if (errno != EINTR) {
      detail::fail_system(path, "read");
    }
  }
  return bytes;
}

/// Replaces a file atomically: after any failure it holds what it held before. A symbolic link is
/// followed and permissions are kept. Pipes and devices, such as /dev/stdout, are written directly.
inline void write_file(const std::filesystem::path& path, std::string_view bytes) {
  const std::filesystem::path target = detail::follow_links(path);
  const int already_open = detail::named_descriptor(target);
  struct stat status{};
  const bool exists = ::stat(target.c_str(), &status) == 0;
  if (already_open >= 0 || (exists && !S_ISREG(status.st_mode))) {
    detail::Descriptor stream(already_open >= 0 ? ::dup(already_open)
                                                : ::open(target.c_str(), O_WRONLY | O_CLOEXEC));
    if (stream.number() < 0 || !detail::write_all(stream.number(), bytes) || !stream.close()) {
      detail::fail_system(path, "write");
    }
    return;
  }
  if (exists && ::access(target.c_str(), W_OK) != 0) {
    detail::fail_system(path, "write");
  }
  std::filesystem::path temporary;
  detail::Descriptor file(detail::create_beside(target, temporary));
  if (file.number() < 0) {
    detail::fail_system(path, "write");
  }
  if (exists) {
    ::fchmod(file.number(), status.st_mode & 0777U);  // Not every file system has permissions.
  }
  if (!detail::write_all(file.number(), bytes) || ::fsync(file.number()) != 0 || !file.close() ||
      std::rename(temporary.c_str(), target.c_str()) != 0) {
    const int code = errno;
    ::unlink(temporary.c_str());
    detail::fail_system(path, "write", code);
  }
}

}  // namespace kmpc::io
