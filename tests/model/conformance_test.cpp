#include "kmpc/core/detail/dense.hpp"
#include "kmpc/dictionary/runtime_dictionary.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/fixed_koopman.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/predict.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::model_conformance_test {

Matrix times(const Matrix& a, const Matrix& b) { return detail::times(a, b); }

using testing::max_difference;
using testing::mentions;

Matrix small(Index rows, Index cols) {
  RandomStream random(static_cast<std::uint64_t>(rows), static_cast<std::uint64_t>(cols));
  return 0.3 * testing::normal_matrix(rows, cols, random);
}

template <DifferentiableModel M>
void check_gradient(const M& model, const Vector& lifted, const Vector& input) {
  const Vector by_lifted = small(lifted.size(), 1);
  const Vector by_state{{0.7, -1.1}};
  Vector point(lifted.size() + 2);
  point << lifted, input;
  Vector gradient = Vector::Constant(point.size(), NAN);
  model.pull_back(lifted, input, by_lifted, by_state, gradient.head(lifted.size()),
                  gradient.tail(2));
  const auto value = [&](Index entry, double change) {
    Vector moved = point;
    moved[entry] += change;
    Vector next(lifted.size());
    Vector state(2);
    model.advance(moved.head(lifted.size()), moved.tail(2), next, state);
    return by_lifted.dot(next) + by_state.dot(state);
  };
  for (Index i = 0; i < point.size(); ++i) {
    CHECK(gradient[i] == Approx((value(i, 1e-5) - value(i, -1e-5)) / 2e-5).margin(1e-7));
  }
}

/// What every Model of two states and two inputs must do.
template <Model M>
void check(const char* name, const M& model, double tolerance = 1e-13) {
  INFO(name);
  static_assert(LinearModel<M> != DifferentiableModel<M>);
  const Vector state{{0.3, 0.6}};
  const Vector input{{0.2, 0.5}};
  Vector lifted = Vector::Constant(model.lifted_size(), NAN);
  Vector next = lifted;
  Vector end = Vector::Constant(2, NAN);
  const auto step = [&] {
    model.lift(state, lifted);
    model.advance(lifted, input, next, end);
  };
  step();
  CHECK(testing::count_allocations(step) == 0);
  CHECK(max_difference(predict(M(model), state.replicate(1, 9), input.replicate(1, 9)),
                       end.replicate(1, 9)) < tolerance);

  Vector wrong = Vector::Zero(17);
  CHECK_THROWS_AS(model.lift(wrong, lifted), InvalidArgument);
  CHECK_THROWS_AS(model.lift(state, wrong), InvalidArgument);
  CHECK_THROWS_AS(model.advance(wrong, input, next, end), InvalidArgument);
  CHECK_THROWS_AS(model.advance(lifted, wrong, next, end), InvalidArgument);
  CHECK_THROWS_AS(model.advance(lifted, input, wrong, end), InvalidArgument);
  CHECK_THROWS_AS(model.advance(lifted, input, next, wrong), InvalidArgument);

  if constexpr (LinearModel<M>) {
    CHECK(max_difference(next, times(model.a(), lifted) + times(model.b(), input)) < tolerance);
    const Matrix direct = model.d().size() > 0 ? times(model.d(), input) : Matrix::Zero(2, 1);
    CHECK(max_difference(end, times(model.c(), next) + direct) < tolerance);
  } else {
    check_gradient(model, lifted, input);
  }
}

const LinearKoopman<RuntimeDictionary>& full() {
  static const LinearKoopman model(RuntimeDictionary(Monomials(2)),
                                   {small(6, 6), small(6, 2), small(2, 6)});
  return model;
}

const LinearKoopman<RuntimeDictionary>& reduced() {
  static const LinearKoopman model(
      full().dictionary(), {small(3, 3), small(3, 2), small(2, 3), small(2, 2), small(3, 6)});
  return model;
}

TEST_CASE("every model conforms") {
  check("full", full());
  check("reduced", reduced());
  check("fixed", to_fixed<double, 2, 2, 6>(full()));
  check("fixed and reduced, in float", to_fixed<float, 2, 2, 6, 3>(reduced()), 1e-6);
  check("bilinear", BilinearKoopman(full().dictionary(),
                                    {small(6, 6), small(6, 2), small(6, 12), small(2, 6)}));
  NetworkSystem network{.rise = small(6, 1).cwiseAbs(),
                        .fall = small(6, 2).cwiseAbs(),
                        .rise_input = small(6, 2).cwiseAbs(),
                        .fall_input = small(6, 1).cwiseAbs(),
                        .inputs = 2};
  network.influence.resize(2, 2);
  network.influence.insert(0, 1) = 1.5;
  check("network", NetworkKoopman(network));
}

TEST_CASE("a fixed model predicts as its source does and never uses the heap") {
  const auto exact = to_fixed<double, 2, 2, 6>(full());
  const auto single = to_fixed<float, 2, 2, 6, 3>(reduced());
  const Eigen::Vector2d state(0.3, -0.8);
  const Eigen::Vector2d input(1.5, 0.25);
  Eigen::Vector2d in_double;
  Eigen::Vector2f in_float;
  CHECK(testing::count_allocations([&] {
          in_double = exact.predict(state, input);
          in_float = single.predict(state.cast<float>(), input.cast<float>());
        }) == 0);
  CHECK(max_difference(in_double, predict(full(), state, input)) < 1e-14);
  CHECK(max_difference(in_float.cast<double>(), predict(reduced(), state, input)) < 1e-6);
  CHECK_THROWS_WITH((to_fixed<double, 2, 2, 6>(reduced())), mentions("lifted state has 3"));
}

TEST_CASE("lifted and relifted predictions are what their names say") {
  // x_next = x^2 / 2 in the first row, while the square itself is taken to halve.
  const LinearKoopman model(
      RuntimeDictionary(Monomials(2)),
      {.a = Matrix{{1, 0, 0}, {0, 0, 0.5}, {0, 0, 0.5}}, .c = Matrix{{0, 1, 0}}});
  const auto forecast = [&](Propagation propagation) {
    return predict_trajectory(model, Vector::Constant(1, 4), Matrix(0, 3), propagation);
  };
  CHECK(max_difference(forecast(Propagation::lifted), Matrix{{8, 4, 2}}) == 0);
  CHECK(max_difference(forecast(Propagation::relifted), Matrix{{8, 32, 512}}) == 0);
}

}  // namespace kmpc::model_conformance_test
