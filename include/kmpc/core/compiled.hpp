#pragma once

// What keeps kmpc cheap to include.
//
// A function that is not a template instantiates all that it uses in every file that includes it.
// So a heavy one is declared `template <class = void>`, and costs only where it is called:
//
//     template <class = void>
//     Matrix solve(const Matrix& a) { ... }
//     KMPC_PRECOMPILED(Matrix solve(const Matrix&));
//
// The last line lets the users of kmpc::compiled take the body from that library. It has no effect
// on an inline function, so a member function that it names is defined outside its class.

#include "kmpc/core/types.hpp"

#ifdef KMPC_COMPILED
#define KMPC_PRECOMPILED(...) extern template __VA_ARGS__
#else
#define KMPC_PRECOMPILED(...) static_assert(true)
#endif

namespace kmpc::detail {

template <class T, class Parameter>
struct LateType {
  using type = T;
};

/// T, but not known until `Parameter` is. A compiler works out the types of Eigen's expressions
/// even in a template that is never used, unless their operands are declared like this.
template <class T, class Parameter>
using Late = typename LateType<T, Parameter>::type;

#ifdef KMPC_COMPILED
/// Eigen allocates and lays out by the widest vectors that the flags allow, so a matrix must not
/// pass between files that differ in these. kmpc::compiled defines this for its own values alone;
/// with any others the linker stops, and prints the name.
template <int heap_alignment, int static_alignment>
void build_kmpc_compiled_with_the_same_march_flags_as_this_file();

[[gnu::used]] static void (*const linked_to_matching_library)() =
    build_kmpc_compiled_with_the_same_march_flags_as_this_file<EIGEN_DEFAULT_ALIGN_BYTES,
                                                               EIGEN_MAX_STATIC_ALIGN_BYTES>;
#endif

}  // namespace kmpc::detail
