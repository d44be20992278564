#include "kmpc/model/detail/shuffled_matrix.hpp"

#include <vector>

#include "kmpc/core/random.hpp"
#include "support/catch.hpp"

namespace kmpc::shuffled_matrix_test {

TEST_CASE("A shuffled matrix is never read at another width than it was laid out for") {
  constexpr Index size = 48;
  RandomStream random(1);
  InfluenceMatrix matrix(size, size);
  detail::Cells<float> x(size);
  for (Index row = 0; row < size; ++row) {
    x[row] = static_cast<float>(random.uniform());
  }
  std::vector<double> expected;
  for (Index row = 0; row < size; ++row) {
    matrix.startVec(row);
    double& sum = expected.emplace_back();
    for (Index col = row % 2; col < size; col += 2) {
      sum += (matrix.insertBack(row, col) = random.uniform()) * x[col];
    }
  }
  matrix.finalize();

  int& chosen = detail::vector_bytes();
  const int before = chosen;
#ifdef KMPC_CHOOSES_VECTORS
  const int widest = before;
#else
  // A file with other flags may have found wider vectors than this one uses.
  const int widest = 64;
#endif
  for (int laid_out = 16; laid_out <= widest; laid_out *= 2) {
    chosen = laid_out;
    const detail::ShuffledMatrix<> shuffled(matrix);
    for (chosen = 16; chosen <= widest; chosen *= 2) {
      CAPTURE(laid_out, chosen);
      detail::Cells<float> product(size);
      const bool is_done = shuffled.multiply(x.data(), product.data());
      CHECK((is_done || chosen != laid_out || chosen == 16 || before == 16));
      for (Index row = 0; is_done && row < size; ++row) {
        CHECK(product[row] == Approx(expected.begin()[row]).epsilon(1e-5));
      }
    }
  }
  chosen = before;
}

}  // namespace kmpc::shuffled_matrix_test
