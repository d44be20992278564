#include <cmath>

#include "control/optimality.hpp"
#include "kmpc/dictionary/concatenation.hpp"
#include "kmpc/dictionary/identity.hpp"
#include "kmpc/dictionary/observables.hpp"
#include "kmpc/dictionary/polynomials.hpp"
#include "kmpc/model/disturbed.hpp"
#include "support/catch.hpp"

namespace kmpc::terminal_cost_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::mentions;
using testing::normal_matrix;

TEST_CASE("The Riccati terminal cost makes a short horizon as good as an endless one") {
  for (std::uint64_t seed = 0; seed < 8; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 3);
    const Matrix forecast = normal_matrix(1, 2, random);
    const Disturbed model(Linear({}, {.a = 0.6 * normal_matrix(3, 3, random),
                                      .b = normal_matrix(3, 3, random),
                                      .c = normal_matrix(3, 3, random),
                                      .d = 0.2 * normal_matrix(3, 3, random)}),
                          forecast);
    ControlProblem problem{
        .horizon = 400,
        .cost = {.state = {Vector{{1, 2, 0}}, normal_matrix(3, 1, random)},
                 .input = {random_weight(2, random), normal_matrix(2, 1, random)},
                 .input_change = {seed % 2 == 0 ? 0.0 : 0.7, 0.1}},
        .reference = normal_matrix(3, 1, random),
        .input_reference = normal_matrix(2, 1, random)};
    KoopmanMPC endless(model, problem, {.form = QPForm::stagewise});
    problem.horizon = 2;
    problem.riccati_terminal_cost = true;
    KoopmanMPC brief(model, problem,
                     {.form = seed % 4 < 2 ? QPForm::condensed : QPForm::stagewise});
    for (const double weight : {1.0, 3.0}) {
      const Vector state = normal_matrix(3, 1, random);
      CHECK(max_difference(brief.step(state).inputs, endless.step(state).inputs.leftCols(2)) <
            1e-7);
      for (auto* mpc : {&brief, &endless}) {
        mpc->set_state_weights(weight);
        mpc->set_reference(weight);
      }
    }
  }
}

TEST_CASE("The Riccati terminal cost counts a price on a slow mode that has no weight") {
  // A unit of input earns 1 / (1 - a) in all, so the cost u^2 - x is least at half of that.
  for (const double a : {0.5, 0.95, 0.999}) {
    for (const QPForm form : {QPForm::condensed, QPForm::stagewise}) {
      KoopmanMPC mpc(diagonal_model(a, Vector{{1, 1}}),
                     {.horizon = 2,
                      .cost = {.state = {Vector{{0, 1}}, Vector{{-1, 0}}}, .input = {1.0}},
                      .riccati_terminal_cost = true},
                     {.form = form});
      CHECK(mpc.step(Vector{{1, 1}}).input[0] == Approx(0.5 / (1 - a)).epsilon(1e-6));
    }
  }
}

TEST_CASE("The Riccati terminal cost does not take a function of a difference as constant") {
  // The last function is 1 wherever the states are equal. It decays slowly, and drives the first.
  const auto closeness = [](const auto& x) { return Vector{{std::cos(x[0] - x[1])}}; };
  const LinearKoopman model(concatenate(Identity{}, observables(closeness)),
                            {.a = Matrix{{0.99, 0, 0.1}, {0, 0.5, 0}, {0, 0, 0.9992}},
                             .b = Matrix{{0.1}, {0}, {0}},
                             .c = Matrix{{1, 0, 0}, {0, 1, 0}}});
  ControlProblem problem{.horizon = 400, .cost = {.state = {1.0}, .input = {1.0}}};
  const double endless = KoopmanMPC(model, problem).step(Vector{{1, 0}}).input[0];
  problem.horizon = 2;
  problem.riccati_terminal_cost = true;
  CHECK(KoopmanMPC(model, problem).step(Vector{{1, 0}}).input[0] == Approx(endless).epsilon(1e-6));
}

TEST_CASE("The Riccati terminal cost takes a fitted constant as constant") {
  // The lifted state is (1, x), and the first row is a little off, as a ridge leaves it.
  const auto input = [](double error, const ControlProblem& problem) {
    const LinearKoopman model(Monomials(1), {.a = Matrix{{1 + error, error}, {0.3, 0.9}},
                                             .b = Matrix{{error}, {1}},
                                             .c = Matrix{{0, 1}}});
    return KoopmanMPC(model, problem).step(Vector{{1}}).input[0];
  };
  ControlProblem problem = scalar(1, 100).problem();
  const double exact = input(0, problem);
  problem.horizon = 2;
  problem.riccati_terminal_cost = true;
  for (const double error : {0.0, 1e-9, -1e-7, 1e-6}) {
    CHECK(input(error, problem) == Approx(exact).epsilon(1e-4));
  }
}

TEST_CASE("A step is not optimal while the Riccati terminal cost has no value") {
  const Linear runaway(
      {}, {.a = Vector{{3, 1}}.asDiagonal(), .b = Vector{{0, 1}}, .c = Matrix::Identity(2, 2)});
  KoopmanMPC mpc(runaway, {.cost = {.state = {Vector{{0, 1}}}, .input = {1.0}},
                           .input_lower = -1.0,
                           .input_upper = 1.0,
                           .riccati_terminal_cost = true});
  const Vector state{{0, 1}};
  const double input = mpc.step(state).input[0];
  mpc.set_state_weights(1.0);
  CHECK(to_string(mpc.step(state).status) == "numerical_failure");
  mpc.set_state_weights(Vector{{0, 1}});
  CHECK(to_string(mpc.step(state).status) == "optimal");
  // Each unit in the integrator earns for ever.
  mpc.set_state_weights(0.0);
  mpc.set_state_prices(Vector{{0, -1}});
  CHECK(to_string(mpc.step(state).status) == "numerical_failure");
  mpc.set_state_weights(Vector{{0, 1}});
  mpc.set_state_prices(0.0);
  CHECK(mpc.step(state).input[0] == Approx(input));
}

TEST_CASE("The Riccati terminal cost is the stationary one, or is refused") {
  ControlProblem problem = scalar(2, 1).problem();
  problem.riccati_terminal_cost = true;
  CHECK(KoopmanMPC(scalar(2, 1).model(), problem).step(Vector{{1}}).cost ==
        Approx(2 + std::sqrt(5.0)));
  const Linear out_of_reach(
      {}, {.a = Vector{{1.2, 0.5}}.asDiagonal(), .b = Vector{{0, 1}}, .c = Matrix{{1, 1}, {0, 0}}});
  problem = {.cost = {.state = {1.0}, .input = {1.0}}, .riccati_terminal_cost = true};
  CHECK_THROWS_WITH(KoopmanMPC(disguised(out_of_reach), problem), mentions("needs a linear model"));
  const Linear runaway(
      {}, {.a = Vector{{3, 0.5}}.asDiagonal(), .b = Vector{{0, 1}}, .c = out_of_reach.c()});
  CHECK_THROWS_WITH(KoopmanMPC(runaway, problem), mentions("cannot steady"));
  problem.terminal_cost = TerminalCost{};
  CHECK_THROWS_WITH(KoopmanMPC(out_of_reach, problem), mentions("only one of them"));
}

}  // namespace kmpc::terminal_cost_test
