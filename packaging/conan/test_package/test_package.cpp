#include <cmath>
#include <kmpc/kmpc.hpp>

#if defined(EXPECT_OPENMP) && !defined(_OPENMP)
#error "the package does not export OpenMP"
#endif

int main() {
  // Each node of a triangle has two neighbours.
  const kmpc::Network triangle(3, {{0, 1}, {1, 2}, {2, 0}});
  return std::abs(kmpc::spectral_radius(triangle) - 2) < 1e-9 ? 0 : 1;
}
