#pragma once

#include "kmpc/core/detail/vectors.hpp"
#include "support/catch.hpp"

namespace kmpc::testing {

/// Runs `check` with each width of vector that this processor has.
template <class Check>
void at_each_width(const Check& check) {
  struct Restore {
    int widest = detail::vector_bytes();
    ~Restore() { detail::vector_bytes() = widest; }
  } const restore;
  for (int bytes = restore.widest; bytes >= detail::FlagsWidth::bytes; bytes /= 2) {
    CAPTURE(bytes);
    detail::vector_bytes() = bytes;
    check();
  }
}

}  // namespace kmpc::testing
