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

#include <string>
#include <type_traits>
#include <vector>

#include "kmpc/core/types.hpp"

#ifdef KMPC_COMPILED
#define KMPC_PRECOMPILED(...) extern template __VA_ARGS__
#else
#define KMPC_PRECOMPILED(...) static_assert(true)
#endif

namespace kmpc::detail {

/// T, but not known until `Parameter` is. A compiler works out the types of Eigen's expressions
/// even in a template that is never used, unless their operands are declared like this.
template <class T, class Parameter>
using Late = std::conditional_t<true, T, Parameter>;

#ifdef KMPC_COMPILED
/// All that decides how matrices and containers are laid out, allocated and freed. Vector flags
/// change the alignments, and AddressSanitizer changes Eigen's allocator.
template <class DefaultMatrix = Eigen::MatrixXd, class Indices = std::vector<Index>,
          class Text = std::string,
          int eigen_version = 10000 * EIGEN_WORLD_VERSION + 100 * EIGEN_MAJOR_VERSION +
                              EIGEN_MINOR_VERSION,
          int heap_alignment = EIGEN_DEFAULT_ALIGN_BYTES,
          int assumed_alignment = EIGEN_MAX_ALIGN_BYTES,
          int static_alignment = EIGEN_MAX_STATIC_ALIGN_BYTES,
          bool uses_plain_malloc = EIGEN_MALLOC_ALREADY_ALIGNED != 0>
#ifdef __ELF__
[[gnu::visibility("hidden")]]  // Or a shared library would link, and fail only when it is loaded.
#endif
bool build_kmpc_compiled_with_the_same_march_flags_as_this_file_and_the_same_eigen_and_sanitizers();

/// kmpc::compiled defines that function for its own settings alone, so with any others the linker
/// stops, and prints the name. Each file calls it at start-up, which no linker can drop as unused.
[[maybe_unused]] static const bool is_linked_to_matching_library =
    build_kmpc_compiled_with_the_same_march_flags_as_this_file_and_the_same_eigen_and_sanitizers();
#endif

}  // namespace kmpc::detail
