#include "kmpc/model/network_koopman.hpp"

#include <cmath>
#include <vector>

#include "kmpc/core/random.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::network_koopman_test {

using testing::max_difference;
using testing::mentions;

static_assert(DifferentiableModel<NetworkKoopman<>>);
static_assert(!LinearModel<NetworkKoopman<>>);

Matrix uniform(Index rows, Index cols, double lower, double upper, RandomStream& random) {
  return Matrix::NullaryExpr(rows, cols, [&] { return random.uniform(lower, upper); });
}

/// The SIS mean field with infection rate 1 - u and recovery rate 2.
NetworkSystem mean_field(const Matrix& influence) {
  return {.influence = influence.sparseView(),
          .rise = Vector::Unit(6, 1),
          .fall = 2 * Vector::Unit(6, 0),
          .rise_input = -Vector::Unit(6, 1),
          .fall_input = Vector::Zero(6),
          .inputs = influence.rows()};
}

/// Uses every field, with coefficients for each node in some blocks and shared ones in others.
NetworkSystem random_system(Index n, Index inputs, RandomStream& random) {
  NetworkSystem system{.influence = uniform(n, n, -1, 1, random).cwiseMax(0).sparseView(),
                       .background = uniform(n, 1, 0, 1, random),
                       .rise = uniform(6, n, 0, 0.5, random),
                       .fall = uniform(6, 1, 0, 0.5, random),
                       .inputs = inputs,
                       .period = 0.4,
                       .origin = 10,
                       .scale = 5,
                       .lower = 10,
                       .upper = 15};
  if (inputs > 0) {
    system.rise_input = uniform(6, 1, 0, 0.5, random);
    system.fall_input = uniform(6, n, 0, 0.5, random);
  }
  return system;
}

Vector next(const NetworkKoopman<>& model, const Vector& state, const Vector& input) {
  Vector lifted(state.size());
  Vector result(state.size());
  model.advance(state, input, lifted, result);
  return result;
}

/// The differential equation as NetworkSystem states it, by many small Runge-Kutta steps.
Vector plain_next(const NetworkSystem& system, const Vector& state, const Vector& input) {
  const auto slope = [&](const Vector& x) {
    const Vector s = system.influence * x + system.background * x.mean();
    Vector result = Vector::Zero(x.size());
    for (Index i = 0; i < x.size(); ++i) {
      const double u = input.size() == 0 ? 0 : input[i % input.size()];
      Index k = 0;
      const auto at = [&](const Matrix& m) { return m.size() == 0 ? 0 : m(k, i % m.cols()); };
      for (const auto& term : SaturatingNodeDictionary{}(x[i], s[i])) {
        result[i] += term.value * ((1 - x[i]) * (at(system.rise) + u * at(system.rise_input)) -
                                   x[i] * (at(system.fall) + u * at(system.fall_input)));
        ++k;
      }
    }
    return result;
  };
  Vector x = (state.array() - system.origin) / system.scale;
  const double h = system.period / 200;
  for (int step = 0; step < 200; ++step) {
    const Vector a = slope(x);
    const Vector b = slope(x + h / 2 * a);
    const Vector c = slope(x + h / 2 * b);
    x += h / 6 * (a + 2 * b + 2 * c + slope(x + h * c));
  }
  return system.origin + system.scale * x.array();
}

TEST_CASE("The network model converges to its differential equation at second order") {
  RandomStream random(1);
  for (const Index inputs : {0, 1, 11}) {
    NetworkSystem system = random_system(11, inputs, random);
    const Vector state = uniform(11, 1, 10, 15, random);
    const Vector input = uniform(inputs, 1, 0, 1, random);
    const auto error = [&](Index steps) {
      system.steps = steps;
      return max_difference(next(NetworkKoopman(system), state, input),
                            plain_next(system, state, input));
    };
    CHECK(error(64) < 1e-3);
    CHECK(error(64) / error(128) == Approx(4).margin(0.3));
  }
}

TEST_CASE("The network model follows the logistic solution on a regular graph") {
  NetworkSystem system = mean_field(Matrix::Ones(7, 7) - Matrix::Identity(7, 7));
  system.steps = 200;
  // dx/dt = 4.5 x (1 - x) - 2 x has the rate 2.5 and the level 2.5 / 4.5.
  const double level = 2.5 / 4.5;
  const double expected = level / (1 + (level / 0.1 - 1) * std::exp(-2.5));
  const Vector end =
      next(NetworkKoopman(system), Vector::Constant(7, 0.1), Vector::Constant(7, 0.25));
  CHECK(max_difference(end, Vector::Constant(7, expected)) < 1e-4);
}

TEST_CASE("The network model pulls gradients back as finite differences do") {
  RandomStream random(2);
  for (const Index inputs : {0, 1, 11}) {
    NetworkSystem system = random_system(11, inputs, random);
    system.upper = inputs == 1 ? 12.6 : 15;  // The first clamps some states.
    const NetworkKoopman model(system);
    const Vector point = (Vector(11 + inputs) << uniform(11, 1, 10.1, 14.9, random),
                          uniform(inputs, 1, 0, 1, random))
                             .finished();
    const Matrix pulls = uniform(11, 2, -1, 1, random);
    Vector gradient(point.size());
    model.pull_back(point.head(11), point.tail(inputs), pulls.col(0), pulls.col(1),
                    gradient.head(11), gradient.tail(inputs));
    const auto value = [&](const Vector& at) {
      return pulls.rowwise().sum().dot(next(model, at.head(11), at.tail(inputs)));
    };
    for (Index k = 0; k < point.size(); ++k) {
      const Vector step = 1e-6 * Vector::Unit(point.size(), k);
      CHECK(gradient[k] == Approx((value(point + step) - value(point - step)) / 2e-6).margin(1e-7));
    }
  }
}

TEST_CASE("A sliced matrix multiplies as a sparse one does") {
  RandomStream random(4);
  for (const Index rows : {1, 4, 7, 4096, 4099}) {
    for (const bool equal : {false, true}) {
      // Rows run from empty to full.
      const Matrix dense = Matrix::NullaryExpr(rows, 9, [&](Index row, Index /*col*/) {
        const double weight = equal ? 0.7 : random.uniform(-1, 1);
        return random.below(5) < (row + 3) % 6 ? weight : 0;
      });
      const Vector x = uniform(9, 1, -1, 1, random);
      Vector product = Vector::Zero(rows);
      detail::SlicedMatrix<>(dense.sparseView()).multiply(x.data(), product.data());
      CHECK(max_difference(product, dense * x) < 1e-14);
    }
  }
}

TEST_CASE("A huge graph with far arcs is multiplied in tiles, in both directions", "[slow]") {
  constexpr Index n = 10 * detail::TiledMatrix<>::side + 5;
  RandomStream random(1);
  const bool is_weighted = GENERATE(false, true);
  InfluenceMatrix matrix(n, n);
  for (Index row = 0; row < n; ++row) {
    matrix.startVec(row);
    if (row % 100 == 0 || row == n - 1) {
      matrix.insertBack(row, random.below(n - 1)) = is_weighted ? random.uniform() : 0.5;
      matrix.insertBack(row, n - 1) = 0.5;
    }
  }
  matrix.finalize();
  const InfluenceMatrix transpose = matrix.transpose();
  const Vector x = Vector::LinSpaced(n, -1, 1);
  const detail::NetworkTables<>::Product forwards(matrix, transpose);
  REQUIRE_FALSE(forwards.tiled.empty());
  Vector product = x;
  forwards(x.data(), product.data());
  CHECK(max_difference(product, matrix * x) < 1e-14);
  const std::vector<float> rough(x.begin(), x.end());
  std::vector<float> rough_product = rough;
  forwards(rough.data(), rough_product.data());
  // Two terms below 1, each with two factors rounded to 6e-8.
  CHECK(max_difference(Eigen::VectorXf::Map(rough_product.data(), n).cast<double>(), product) <
        1e-6);
  detail::NetworkTables<>::Product(transpose, matrix)(x.data(), product.data());
  CHECK(max_difference(product, transpose * x) < 1e-10);
}

TEST_CASE("On threads, many copies of a network model behave as one does") {
  RandomStream random(3);
  constexpr Index n = 7;
  constexpr Index copies = 601;
  NetworkSystem system = mean_field(uniform(n, n, -1, 1, random).cwiseMax(0));
  const NetworkKoopman one(system);
  std::vector<Eigen::Triplet<double, Index>> arcs;
  for (Index to = 0; to < n * copies; ++to) {
    for (Index from = 0; from < n; ++from) {
      arcs.emplace_back(to, to / n * n + from, system.influence.coeff(to % n, from));
    }
  }
  system.inputs = n * copies;
  system.influence.resize(n * copies, n * copies);
  system.influence.setFromTriplets(arcs.begin(), arcs.end());

  // The columns are the state, the input and the gradient at the end.
  const auto results = [](const NetworkKoopman<>& model, const Matrix& given) {
    Matrix found(given.rows(), 3);
    found.col(0) = next(model, given.col(0), given.col(1));
    model.pull_back(given.col(0), given.col(1), given.col(2), given.col(2), found.col(1),
                    found.col(2));
    return found;
  };
  const Matrix given = uniform(n, 3, 0, 1, random);
  const ThreadLimit threads(3);
  CHECK(max_difference(results(NetworkKoopman(system), given.replicate(copies, 1)),
                       results(one, given).replicate(copies, 1)) < 1e-14);
}

TEST_CASE("A stiff network model stays in range and keeps its absorbing state") {
  for (const double weight : {1e3, 1e9, 1e30}) {
    Matrix star = Matrix::Zero(20, 20);
    star.row(0).tail(19).setConstant(weight);
    star.col(0).tail(19).setConstant(weight);
    const NetworkKoopman model(mean_field(star));
    Vector input = Vector::Zero(20);
    input[5] = 1;
    const Vector end = next(model, Vector::Ones(20), input);
    CHECK(end[0] == Approx(1).margin(1e-2));
    CHECK(end[5] == Approx(std::exp(-2)).epsilon(1e-3));
    CHECK(end.maxCoeff() <= 1);
    CHECK(next(model, Vector::Zero(20), input).isZero(0));
    Vector by_state(20);
    Vector by_input(20);
    model.pull_back(end, input, end, end, by_state, by_input);
    CHECK((by_state.allFinite() && by_input.allFinite()));
  }
}

TEST_CASE("The network model names what is wrong with its parameters and arguments") {
  const auto refuses = [](const char* text, void (*spoil)(NetworkSystem&)) {
    NetworkSystem system = mean_field(Matrix::Ones(3, 3));
    spoil(system);
    CHECK_THROWS_WITH(NetworkKoopman(system), mentions(text));
  };
  refuses("influence is empty", [](NetworkSystem& s) { s = {}; });
  refuses("influence is 3 x 4", [](NetworkSystem& s) { s.influence.resize(3, 4); });
  refuses("influence holds inf", [](NetworkSystem& s) { s.influence.coeffRef(0, 1) = infinity; });
  refuses("background has 2", [](NetworkSystem& s) { s.background.setZero(2); });
  refuses("rise is 5 x 1", [](NetworkSystem& s) { s.rise.setZero(5, 1); });
  refuses("fall_input is 6 x 2", [](NetworkSystem& s) { s.fall_input.setZero(6, 2); });
  refuses("fall[1] is NaN", [](NetworkSystem& s) { s.fall(1) = std::nan(""); });
  refuses("there are 2 inputs", [](NetworkSystem& s) { s.inputs = 2; });
  refuses("must be empty", [](NetworkSystem& s) { s.inputs = 0; });
  refuses("period is 0", [](NetworkSystem& s) { s.period = 0; });
  refuses("steps is 0", [](NetworkSystem& s) { s.steps = 0; });
  refuses("scale is -1", [](NetworkSystem& s) { s.scale = -1; });
  refuses("lower is 2", [](NetworkSystem& s) { s.lower = 2; });
  refuses("upper", [](NetworkSystem& s) { s.upper = infinity; });

  const NetworkKoopman model(mean_field(Matrix::Ones(3, 3)));
  CHECK_THROWS_WITH(next(model, Vector::Zero(3), Vector::Zero(2)), mentions("input has 2"));
  CHECK_THROWS_WITH(next(model, Vector::Zero(3), Vector::Constant(3, infinity)),
                    mentions("input[0] is infinite"));
}

}  // namespace kmpc::network_koopman_test
