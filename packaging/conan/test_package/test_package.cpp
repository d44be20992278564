#include <cmath>
#include <kmpc/kmpc.hpp>

int main() {
  // Each node of a triangle has two neighbours.
  const kmpc::Network triangle(3, {{0, 1}, {1, 2}, {2, 0}});
  return std::abs(kmpc::spectral_radius(triangle) - 2) < 1e-9 ? 0 : 1;
}
