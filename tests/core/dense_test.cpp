#include "kmpc/core/detail/dense.hpp"

#include <cmath>
#include <utility>

#include "kmpc/core/random.hpp"
#include "support/catch.hpp"
#include "support/vector_widths.hpp"

namespace kmpc::dense_test {

using detail::ConstBlock;

Matrix random_matrix(Index rows, Index cols, RandomStream& random) {
  Matrix matrix(rows, cols);
  for (Index at = 0; at < matrix.size(); ++at) {
    matrix(at) = random.normal();
  }
  return matrix;
}

/// The definition of a product.
Matrix plain_product(const ConstBlock& a, const ConstBlock& b) {
  Matrix product = Matrix::Zero(a.rows, b.cols);
  for (Index row = 0; row < a.rows; ++row) {
    for (Index col = 0; col < b.cols; ++col) {
      for (Index k = 0; k < a.cols; ++k) {
        product(row, col) += a(row, k) * b(k, col);
      }
    }
  }
  return product;
}

bool is_close(const Matrix& a, const Matrix& b) { return (a - b).norm() <= 1e-11 * (1 + b.norm()); }

TEST_CASE("products match their definition in every shape, layout and width") {
  testing::at_each_width([] {
    RandomStream random(static_cast<std::uint64_t>(detail::vector_bytes()));
    for (int trial = 0; trial < 40; ++trial) {
      const auto size = [&](Index most) { return random.below(random.below(3) == 0 ? 3 : most); };
      const Index rows = size(55);
      const Index cols = size(30);
      const Index terms = size(140);
      const auto stored = [&](Matrix& memory, Index height, Index width) {
        const bool turned = random.below(2) == 0;
        memory =
            random_matrix((turned ? width : height) + 2, (turned ? height : width) + 2, random);
        const detail::Block whole = memory;
        return (turned ? whole.t() : whole).block(1, 1, height, width);
      };
      Matrix memory[3];
      const ConstBlock a = stored(memory[0], rows, terms);
      const ConstBlock b = stored(memory[1], terms, cols);
      const detail::Block c = stored(memory[2], rows, cols);
      const Matrix expected = detail::copy_of(c) - 2 * plain_product(a, b);
      detail::add_product(c, -2, a, b);
      CHECK(is_close(detail::copy_of(c), expected));

      const ConstBlock leading = a.middle_rows(0, std::min(rows, cols)).t();
      Matrix gram = Matrix::Zero(rows, leading.cols);
      detail::add_product(gram, 1, a, leading, detail::Entries::lower_triangle);
      CHECK(is_close(gram, plain_product(a, leading).triangularView<Eigen::Lower>()));
    }
  });
}

TEST_CASE("the decompositions reproduce their matrix") {
  testing::at_each_width([] {
    RandomStream random(static_cast<std::uint64_t>(detail::vector_bytes()));
    for (const Index size : {1, 2, 7, 51}) {
      const Matrix tall = random_matrix(size + 5, size, random);
      const Matrix gram = plain_product(ConstBlock(tall).t(), tall);

      Matrix factor = gram;
      REQUIRE(detail::factor_cholesky(factor));
      Matrix quotient = gram;
      detail::divide_by_cholesky(quotient, factor);
      CHECK(is_close(quotient, detail::identity(size)));

      Matrix triangle = tall;
      detail::triangularise(triangle, size);
      CHECK(triangle.isUpperTriangular(0));
      CHECK(is_close(plain_product(ConstBlock(triangle).t(), triangle), gram));

      const Matrix planted = random_matrix(size, 3, random);
      CHECK(is_close(detail::solve_least_squares(tall, plain_product(tall, planted)), planted));

      const detail::SymmetricEigen eigen = detail::symmetric_eigen(gram);
      const Matrix turned = detail::transposed(eigen.vectors);
      CHECK(std::is_sorted(eigen.values.data(), eigen.values.data() + size, std::greater<>()));
      CHECK(is_close(plain_product(turned, eigen.vectors), detail::identity(size)));
      CHECK(is_close(plain_product(eigen.vectors, detail::scale_rows(eigen.values, turned)), gram));
    }
  });
}

TEST_CASE("the decompositions see a singular matrix") {
  RandomStream random(1);
  const Matrix thin = random_matrix(30, 4, random);
  const Matrix singular = plain_product(thin, ConstBlock(thin).t());
  Matrix work = singular;
  CHECK(detail::triangularise_with_pivots(work, 30, 1e-12).rank == 4);
  work = singular - 1e-6 * detail::identity(30);
  CHECK_FALSE(detail::factor_cholesky(work));
  const Vector values = detail::symmetric_eigen(singular).values;
  CHECK(values[3] > 1);
  CHECK(std::abs(values[4]) < 1e-12);
  CHECK(detail::symmetric_eigen(detail::zeros(3, 3)).values.isZero(0));
}

}  // namespace kmpc::dense_test
