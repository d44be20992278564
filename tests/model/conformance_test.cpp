#include "support/conformance.hpp"
#include "kmpc/dictionary/runtime_dictionary.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/count_koopman.hpp"
#include "kmpc/model/disturbed.hpp"
#include "kmpc/model/fixed_koopman.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/predict.hpp"
#include "kmpc/simulation/mean_field.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::model_conformance_test {

using testing::max_difference;
using testing::mentions;

Matrix small(Index rows, Index cols) {
  RandomStream random(static_cast<std::uint64_t>(rows), static_cast<std::uint64_t>(cols));
  return 0.3 * testing::normal_matrix(rows, cols, random);
}

/// What every Model of two states and two inputs must do.
template <Model M>
void check(const char* name, const M& model, double tolerance = 1e-13) {
  INFO(name);
  static_assert(LinearModel<M> != DifferentiableModel<M>);
  const Vector state{{0.3, 0.6}};
  const Vector input{{0.2, 0.5}};
  CHECK_THAT(testing::listed(check_model(model, state, input, {tolerance, true})),
             Catch::Matchers::Equals(""));
  Vector lifted(model.lifted_size());
  Vector next(model.lifted_size());
  Vector end(2);
  const auto step = [&] {
    model.lift(state, lifted);
    model.advance(lifted, input, next, end);
  };
  step();
  if (testing::can_count_allocations()) {
    CHECK(testing::count_allocations(step) == 0);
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
  check("disturbed", Disturbed(BilinearKoopman(full().dictionary(), {small(6, 6), small(6, 3),
                                                                     small(6, 18), small(2, 6)}),
                               small(1, 4)));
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
  CHECK_THAT(testing::listed(check_model(MeanFieldSIS(Network(2, {{0, 1}})), Vector{{0.3, 0.6}},
                                         Vector{{0.2, 0.5}}, testing::strict)),
             Catch::Matchers::Equals(""));
  CountSystem counts;
  counts.influence = network.influence;
  counts.seasons = {7};
  counts.input_effect = Vector{{0.5, -0.3}};
  counts.input_lower = Vector::Zero(2);
  counts.input_upper = Vector::Ones(2);
  counts.input_usual = Vector::Constant(2, 0.4);
  check("counts", CountKoopman(counts));
}

TEST_CASE("a fixed model predicts as its source does and never uses the heap") {
  const auto exact = to_fixed<double, 2, 2, 6>(full());
  const auto single = to_fixed<float, 2, 2, 6, 3>(reduced());
  const Eigen::Vector2d state(0.3, -0.8);
  const Eigen::Vector2d input(1.5, 0.25);
  Eigen::Vector2d in_double;
  Eigen::Vector2f in_float;
  const std::size_t allocations = testing::count_allocations([&] {
    in_double = exact.predict(state, input);
    in_float = single.predict(state.cast<float>(), input.cast<float>());
  });
  if (testing::can_count_allocations()) {
    CHECK(allocations == 0);
  }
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
