// The symbol by which a program finds that kmpc::compiled was built with its own settings.

#include "kmpc/core/compiled.hpp"

namespace kmpc::detail {

template <class, class, class, int, int, int, int, bool>
bool build_kmpc_compiled_with_the_same_march_flags_as_this_file_and_the_same_eigen_and_sanitizers() {
  return true;
}

template bool
build_kmpc_compiled_with_the_same_march_flags_as_this_file_and_the_same_eigen_and_sanitizers<>();

}  // namespace kmpc::detail
