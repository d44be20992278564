#pragma once

// <chrono> brings a calendar with it, which every includer would pay for.
#if defined(__unix__) || defined(__APPLE__)
#include <ctime>
#else
#include <chrono>
#endif

namespace kmpc::detail {

/// Seconds since some fixed moment, on a clock that is never set back.
inline double steady_seconds() {
#if defined(__unix__) || defined(__APPLE__)
  std::timespec now{};
  clock_gettime(CLOCK_MONOTONIC, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
#else
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
#endif
}

}  // namespace kmpc::detail
