// The symbol by which a program finds that kmpc::compiled was built with its own vector flags.

#include "kmpc/core/compiled.hpp"

namespace kmpc::detail {

template <int, int>
void build_kmpc_compiled_with_the_same_march_flags_as_this_file() {}

template void build_kmpc_compiled_with_the_same_march_flags_as_this_file<
    EIGEN_DEFAULT_ALIGN_BYTES, EIGEN_MAX_STATIC_ALIGN_BYTES>();

}  // namespace kmpc::detail
