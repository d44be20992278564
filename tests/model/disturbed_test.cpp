#include "kmpc/model/disturbed.hpp"

#include "kmpc/dictionary/identity.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/predict.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::disturbed_test {

using testing::max_difference;
using testing::mentions;
using testing::normal_matrix;
using Linear = LinearKoopman<Identity>;
using Bilinear = BilinearKoopman<Identity>;

static_assert(AffineModel<Disturbed<Linear>> && !LinearModel<Disturbed<Linear>>);
static_assert(AffineModel<Disturbed<Disturbed<Linear>>>);
static_assert(!AffineModel<Disturbed<Bilinear>> && DifferentiableModel<Disturbed<Bilinear>>);

TEST_CASE("Disturbances act as the last inputs, and the last forecast holds") {
  RandomStream random(1);
  const Bilinear model({}, {0.4 * normal_matrix(2, 2, random), normal_matrix(2, 3, random),
                            0.2 * normal_matrix(2, 6, random), Matrix::Identity(2, 2)});
  Matrix all = normal_matrix(3, 5, random);
  all.col(4).tail(2) = all.col(3).tail(2) = all.col(2).tail(2);
  const Vector start{{1, -1}};
  const Matrix expected = predict_trajectory(model, start, all);

  Disturbed disturbed(model, all.bottomLeftCorner(2, 3));
  CHECK(max_difference(predict_trajectory(disturbed, start, all.topRows(1)), expected) == 0);
  disturbed.set_disturbances(all.bottomLeftCorner(2, 4), 7);
  CHECK(max_difference(predict_trajectory(disturbed, start, all.topRows(1)), expected) == 0);

  CHECK_THROWS_WITH(disturbed.set_disturbances(all), mentions("disturbances is 3 x 5"));
  CHECK_THROWS_WITH(disturbed.set_disturbances(Matrix(2, 0)), mentions("has no column"));
  CHECK_THROWS_WITH(Disturbed(model, Matrix::Zero(4, 1)), mentions("only 3 inputs"));
}

}  // namespace kmpc::disturbed_test
