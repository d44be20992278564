#pragma once

#include <cstdint>
#include <cstring>

#include "kmpc/core/types.hpp"

// Most programs are built for any x86-64 processor, whose vectors are a quarter as wide as those of
// the one that they run on. So a hot kernel is compiled for each width, and chosen at run time.
// GCC cannot align the stack for wide vectors on Windows.
#if defined(__x86_64__) && defined(__GNUC__) && !defined(__AVX2__) && !defined(_WIN32)
#define KMPC_CHOOSES_VECTORS
#endif

namespace kmpc::detail {

/// Vectors of this many bytes. They take the arithmetic operators, also with a scalar.
/// Pass them by reference: by value, their place in a call would depend on the flags.
template <int size>
struct VectorWidth {
  static constexpr int bytes = size;

  template <class Scalar>
  struct Holder {
#ifdef __GNUC__
    typedef Scalar type __attribute__((vector_size(size)));  // NOLINT(modernize-use-using)
#else
    using type = Scalar;
#endif
  };
};

template <class Scalar, class Width>
using Lanes = typename Width::template Holder<Scalar>::type;

template <class Scalar, class Width>
inline constexpr Index lane_count = sizeof(Lanes<Scalar, Width>) / sizeof(Scalar);

/// The widest that the flags allow everywhere.
#if defined(__AVX512F__)
using FlagsWidth = VectorWidth<64>;
#elif defined(__AVX2__)
using FlagsWidth = VectorWidth<32>;
#else
using FlagsWidth = VectorWidth<16>;
#endif

/// The memory needs no alignment.
template <class V, class Scalar>
[[gnu::always_inline]] inline void load_lanes(V& lanes, const Scalar* from) {
  std::memcpy(&lanes, from, sizeof lanes);
}

template <class V, class Scalar>
[[gnu::always_inline]] inline void store_lanes(Scalar* to, const V& lanes) {
  std::memcpy(to, &lanes, sizeof lanes);
}

/// Uninitialised memory that starts on a cache line: a vector that spans two loads at half speed.
template <class Scalar>
class AlignedArray {
 public:
  explicit AlignedArray(Index size) : memory_(size + line) {}
  // A copy would start elsewhere in its line.
  AlignedArray(const AlignedArray&) = delete;
  AlignedArray& operator=(const AlignedArray&) = delete;

  [[nodiscard]] Index size() const { return memory_.size() - line; }
  [[nodiscard]] Scalar* data() { return memory_.data() + offset(); }
  [[nodiscard]] const Scalar* data() const { return memory_.data() + offset(); }

 private:
  static constexpr Index line = 64 / sizeof(Scalar);

  [[nodiscard]] Index offset() const {
    const auto entry = reinterpret_cast<std::uintptr_t>(memory_.data()) / sizeof(Scalar);
    return (line - static_cast<Index>(entry % line)) % line;
  }

  Eigen::Matrix<Scalar, Eigen::Dynamic, 1> memory_;
};

/// What `with_widest_vectors` chooses from. Tests lower it to reach each kernel. A file with other
/// flags may not follow it, so data that is laid out for one width must check the kernel's own.
inline int& vector_bytes() {
  static int bytes = [] {
#ifdef KMPC_CHOOSES_VECTORS
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
        __builtin_cpu_supports("bmi2")) {
      const bool widest = __builtin_cpu_supports("avx512vl") &&
                          __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512bw");
      return widest ? 64 : 32;
    }
#endif
    return FlagsWidth::bytes;
  }();
  return bytes;
}

/// The width is part of the name, so that the linker does not mix up files with different flags.
template <class Kernel, class Width = FlagsWidth>
[[gnu::flatten]] auto run_with_flags(const Kernel& kernel) {
  return kernel(Width{});
}

#ifdef KMPC_CHOOSES_VECTORS
template <class Kernel>
[[gnu::target("avx2,fma,bmi,bmi2,popcnt"), gnu::flatten]] auto run_with_avx2(const Kernel& kernel) {
  return kernel(VectorWidth<32>{});
}

template <class Kernel>
[[gnu::target("avx512f,avx512vl,avx512dq,avx512bw,avx2,fma,bmi,bmi2,popcnt"), gnu::flatten]] auto
run_with_avx512(const Kernel& kernel) {
  return kernel(VectorWidth<64>{});
}
#endif

/// Returns `kernel(width)`, compiled for the widest vectors of this processor. The kernel is a
/// generic lambda. It is compiled up to three times, so keep it to the hot loops; all that it calls
/// must be `gnu::always_inline`, or it runs with the flags' instructions. At 64 bytes, GCC 12
/// goes lane by lane through nested selects, `&` and `|` of masks, and explicit broadcasts.
template <class Kernel>
auto with_widest_vectors(const Kernel& kernel) {
#ifdef KMPC_CHOOSES_VECTORS
  if (const int bytes = vector_bytes(); bytes > FlagsWidth::bytes) {
    return bytes == 64 ? run_with_avx512(kernel) : run_with_avx2(kernel);
  }
#endif
  return run_with_flags(kernel);
}

}  // namespace kmpc::detail
