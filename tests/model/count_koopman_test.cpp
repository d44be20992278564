#include "kmpc/model/count_koopman.hpp"

#include "kmpc/model/predict.hpp"
#include "support/catch.hpp"

namespace kmpc::count_koopman_test {

using testing::mentions;

static_assert(DifferentiableModel<CountKoopman> && !LinearModel<CountKoopman>);

/// Region 0 hears from 1 and 2, region 1 from 0, and region 2 from none.
CountSystem three_regions(Index inputs) {
  CountSystem system{.population = Vector{{2, 1, 5}},
                     .seasons = {7},
                     .parameters = {.neighbour_weight = 0.5, .mean_weight = 0.25, .endemic = 0.3},
                     .input_effect = Vector::LinSpaced(inputs, 1, 2),
                     .input_lower = Vector::Zero(inputs),
                     .input_upper = Vector::Constant(inputs, 2),
                     .input_usual = Vector::Constant(inputs, 0.5),
                     .regional_inputs = inputs == 3};
  system.influence.resize(3, 3);
  system.influence.insert(0, 1) = 1;
  system.influence.insert(0, 2) = 3;
  system.influence.insert(1, 0) = 2;
  system.present = CountKoopman(system).system().present;
  system.present.row = 3;
  system.present.common.segment(1, 2) = Vector{{0.2, 0.4}};
  return system;
}

TEST_CASE("a model for counts follows its equations") {
  const CountSystem system = three_regions(3);
  const Vector shares = system.population / 8;
  const Vector input{{0.1, 1.5, 3}};
  const Vector log_effect = -system.input_effect.cwiseProduct(input - system.input_usual) / 2;
  const auto season = [](double row) { return 0.4 * std::cos(2 * std::numbers::pi * row / 7); };
  Vector z{{4, 0, 9}};
  const Matrix predicted = predict_trajectory(CountKoopman(system), z, input.replicate(1, 3));
  for (int k = 1; k <= 3; ++k) {
    const Vector around{
        {(z[1] + 3 * z[2]) / (shares[1] + 3 * shares[2]), z[0] / shares[0], z.sum()}};
    const Vector passed = std::exp(0.2 * std::pow(0.85, k) - 0.01 + season(3 + k) - season(2 + k)) *
                          (z + 0.5 * shares.cwiseProduct(around) + 0.25 * z.sum() * shares) / 1.75;
    const Vector endemic = 0.9 * std::exp(season(3 + k)) * shares;
    for (Index i = 0; i < 3; ++i) {
      CHECK(predicted(i, k - 1) == Approx(endemic[i] + passed[i] * std::exp(log_effect[i])));
      z[i] = endemic[i] + passed[i] * std::exp(log_effect[i] / 2);
    }
  }
}

TEST_CASE("the gradient of a model for counts matches differences") {
  for (const Index inputs : {0, 2, 3}) {
    CountSystem system = three_regions(inputs);
    system.parameters.input_bend = 0.8;
    system.parameters.input_lasting = 0.3;
    const CountKoopman model(system);
    const Vector by_lifted{{0.3, -0.7, 1.1, 0.2}};
    const Vector by_state{{-0.4, 0.9, 0.6}};
    const Vector point = Vector{{4, 1, 9, 2, -0.5, 1.2, 2.5}}.head(4 + inputs);
    Vector gradient = Vector::Constant(point.size(), NAN);
    model.pull_back(point.head(4), point.tail(inputs), by_lifted, by_state, gradient.head(4),
                    gradient.tail(inputs));
    const auto value = [&](Index entry, double change) {
      Vector moved = point;
      moved[entry] += change;
      Vector next(4);
      Vector state(3);
      model.advance(moved.head(4), moved.tail(inputs), next, state);
      return by_lifted.dot(next) + by_state.dot(state);
    };
    for (Index k = 0; k < point.size(); ++k) {
      CHECK(gradient[k] == Approx((value(k, 1e-5) - value(k, -1e-5)) / 2e-5).margin(1e-7));
    }
  }
}

TEST_CASE("expected counts are positive and finite, whatever the state and the input") {
  const CountKoopman model(three_regions(3));
  const Matrix ends =
      predict(model, Matrix{{-5, 0}, {0, 1e9}, {0, 0}}, Matrix{{1e9, -1e9}, {0, 1e9}, {-1e9, 0}});
  CHECK(ends.minCoeff() > 0);
  CHECK(ends.allFinite());
}

TEST_CASE("a model for counts names what is wrong with its system") {
  const auto refuses = [](const char* text, const auto& spoil) {
    CountSystem system = three_regions(2);
    spoil(system);
    CHECK_THROWS_WITH(CountKoopman(system), mentions(text));
  };
  refuses("population is 0 for region 1", [](CountSystem& s) { s.population[1] = 0; });
  refuses("influence holds -1", [](CountSystem& s) { s.influence.coeffRef(0, 1) = -1; });
  refuses("at least 2 rows", [](CountSystem& s) { s.seasons = {1}; });
  refuses("common has 8 entries", [](CountSystem& s) { s.seasons = {7, 52}; });
  refuses("catch_up holds 2", [](CountSystem& s) { s.parameters.catch_up = 2; });
  refuses("2 inputs for 3 regions", [](CountSystem& s) { s.regional_inputs = true; });
  refuses("running_totals holds 3", [](CountSystem& s) { s.running_totals = {3}; });
  refuses("level is", [](CountSystem& s) { s.present.regions[0].level = NAN; });
}

}  // namespace kmpc::count_koopman_test
