#include <array>
#include <limits>

#include "control/fixtures.hpp"
#include "kmpc/model/disturbed.hpp"
#include "support/allocations.hpp"
#include "support/catch.hpp"

namespace kmpc::stages_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::mentions;
using testing::normal_matrix;

constexpr std::array forms{QPForm::condensed, QPForm::stagewise};
constexpr Index horizon = 6;

/// Values for every setter, for `random_model`.
struct Tables {
  explicit Tables(RandomStream& random) {
    const auto positive = [&](Index rows, Index cols) -> Matrix {
      return 0.2 + normal_matrix(rows, cols, random).array().abs();
    };
    reference = normal_matrix(3, horizon + 1, random);
    state_weights = positive(3, horizon + 1);
    state_prices = normal_matrix(3, horizon + 1, random);
    state_upper = positive(3, horizon);
    for (Matrix* table : {&input_reference, &input_weights, &input_prices, &change_weights,
                          &input_upper, &change_upper, &prices}) {
      *table = 0.5 * positive(2, horizon);
    }
    for (Matrix* table : {&budgets, &caps, &row_upper}) {
      *table = 0.3 * positive(1, horizon);
    }
  }

  template <class Controller>
  void set(Controller& mpc) const {
    mpc.set_reference(reference);
    mpc.set_state_weights(state_weights);
    mpc.set_state_prices(state_prices);
    mpc.set_state_bounds(-infinity, state_upper);
    mpc.set_prevalence_cap(caps);
    mpc.set_input_reference(input_reference);
    mpc.set_input_weights(input_weights);
    mpc.set_input_prices(input_prices);
    mpc.set_input_change_weights(change_weights);
    mpc.set_input_bounds(-infinity, input_upper);
    mpc.set_input_change_bounds(-infinity, change_upper);
    mpc.set_prices(prices);
    mpc.set_budget(budgets);
    mpc.set_constraint_bounds(0, -infinity, row_upper);
  }

  /// The same problem in terms that need no setter. Its costs differ by a constant.
  [[nodiscard]] ControlProblem stated() const {
    ControlProblem problem{.horizon = horizon, .reference = reference};
    for (Index k = 0; k < horizon; ++k) {
      const Vector pull = 2 * input_weights.col(k).cwiseProduct(input_reference.col(k));
      problem.stage_costs.push_back({.state = {state_weights.col(k), state_prices.col(k)},
                                     .input = {input_weights.col(k), input_prices.col(k) - pull},
                                     .input_change = {change_weights.col(k)}});
      const Matrix on_inputs{{1, 0}, {0, 1}, {prices(0, k), prices(1, k)}, {1, -1}};
      problem.constraints.push_back(
          {.input = on_inputs,
           .upper = vector_of({input_upper(0, k), input_upper(1, k), budgets(k), row_upper(k)}),
           .stages = {k}});
      problem.constraints.push_back(
          {.state = Matrix{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}, {1. / 3, 1. / 3, 1. / 3}},
           .upper = vector_of({state_upper(0, k), state_upper(1, k), state_upper(2, k), caps(k)}),
           .penalty = 2,
           .stages = {k + 1}});
    }
    problem.terminal_cost = TerminalCost{{state_weights.col(horizon), state_prices.col(horizon)}};
    return problem;
  }

  Matrix reference, state_weights, state_prices, state_upper, caps, input_reference, input_weights,
      input_prices, change_weights, input_upper, change_upper, prices, budgets, row_upper;
};

/// It has nothing yet but what no setter can give.
ControlProblem blank() {
  return {.horizon = horizon,
          .state_penalty = 2,
          .prevalence_penalty = 2,
          .constraints = {{.input = Matrix{{1, -1}}}}};
}

TEST_CASE("Values for each stage give the plan of the problem that states them") {
  for (std::uint64_t seed = 0; seed < 4; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed);
    const Linear model = random_model(random);
    KoopmanMPC condensed(model, blank());
    KoopmanMPC stagewise(model, blank(), {.form = QPForm::stagewise});
    KoopmanMPC nonlinear(disguised(model), blank(), {.tolerance = 1e-10});
    // The first round adds rows and weights, and the others change them.
    for (int round = 0; round < 3; ++round) {
      Tables tables(random);
      tables.change_upper *= 1e3;
      const Vector state = normal_matrix(3, 1, random);
      const Matrix expected = KoopmanMPC(model, tables.stated()).step(state).inputs;
      const auto check = [&](auto& mpc) {
        tables.set(mpc);
        mpc.set_previous_input(Vector::Zero(2));
        const MPCStep& step = mpc.step(state);
        CHECK(to_string(step.status) == "optimal");
        CHECK(max_difference(step.inputs, expected) < 1e-6);
      };
      check(condensed);
      check(stagewise);
      check(nonlinear);
    }
  }
}

TEST_CASE("A limit on changes may differ by stage") {
  KoopmanMPC mpc(diagonal_model(0, vector_of({1})), {.cost = {.input = {.linear = -1.0}}});
  mpc.set_input_change_bounds(-infinity, vector_of({1, 0, 2}));
  CHECK(max_difference(mpc.step(vector_of({0})).inputs, Matrix{{1, 1, 3}}) < 1e-12);
}

TEST_CASE("The setters keep the warm start, and a whole step allocates nothing") {
  for (const QPForm form : forms) {
    for (const bool has_tail : {false, true}) {
      CAPTURE(form, has_tail);
      RandomStream random(7);
      const Linear whole({}, {.a = 0.4 * normal_matrix(3, 3, random),
                              .b = normal_matrix(3, 3, random),
                              .c = Matrix::Identity(3, 3)});
      const Matrix forecast = 0.1 * normal_matrix(1, horizon, random);
      ControlProblem problem = blank();
      problem.riccati_terminal_cost = has_tail;
      KoopmanMPC first(Disturbed(whole, forecast), problem, {.form = form});
      Tables tables(random);
      tables.set(first);
      auto mpc = first;
      const Vector state = normal_matrix(3, 1, random);
      const Vector previous = Vector::Zero(2);
      const Index cold = mpc.step(state).iterations;
      Index warm = 0;
      const std::size_t allocations = testing::count_allocations([&] {
        for (Matrix* table : {&tables.state_weights, &tables.prices, &tables.input_prices}) {
          *table *= 1.0001;
          tables.set(mpc);
          mpc.set_disturbances(forecast.leftCols(horizon - 1));
          mpc.set_previous_input(previous);
          const MPCStep& step = mpc.step(state);
          warm = std::max(warm, step.status == MPCStatus::optimal ? step.iterations : 1000);
        }
      });
      CHECK(allocations == 0);
      // The stagewise form expects its limits a stage earlier, and here time stands still.
      CHECK(warm < (form == QPForm::condensed ? cold : 1000));
    }
  }
}

TEST_CASE("A stagewise step starts from the limits that were tight at the last") {
  KoopmanMPC mpc(diagonal_model(1.05, vector_of({1})), {.horizon = 300,
                                                        .cost = {.state = {1.0}, .input = {0.1}},
                                                        .input_lower = -1.0,
                                                        .input_change_upper = 0.1});
  Vector state = mpc.step(vector_of({12})).states.col(1);
  for (int period = 0; period < 8; ++period) {
    mpc.set_input_weights(0.1 + 1e-6 * period);
    const MPCStep& step = mpc.step(state);
    CHECK(step.status == MPCStatus::optimal);
    CHECK(step.iterations == 1);
    CHECK(step.input[0] == -1);
    state = step.states.col(1);
  }
}

TEST_CASE("A forecast acts as inputs that are fixed by their bounds") {
  RandomStream random(2);
  const Linear model = random_model(random);
  const Matrix forecast = normal_matrix(1, horizon, random);
  const Vector state = normal_matrix(3, 1, random);
  ControlProblem problem{.horizon = horizon,
                         .cost = {.state = {1.0}, .lifted = {0.1}},
                         .state_upper = 0.3,
                         .state_penalty = 4};
  KoopmanMPC posing(model, problem);
  Matrix lower(2, horizon);
  lower << Matrix::Constant(1, horizon, -0.5), forecast;
  Matrix upper = lower;
  upper.row(0) *= -1;
  posing.set_input_bounds(lower, upper);
  const MPCStep& expected = posing.step(state);
  problem.input_lower = -0.5;
  problem.input_upper = 0.5;
  const auto check = [&](auto mpc) {
    mpc.set_disturbances(forecast, 100);
    const MPCStep& step = mpc.step(state);
    CHECK(max_difference(step.inputs, expected.inputs.topRows(1)) < 1e-7);
    CHECK(max_difference(step.states, expected.states) < 1e-7);
  };
  for (const QPForm form : forms) {
    check(KoopmanMPC(Disturbed(model, Matrix{{0}}), problem, {.form = form}));
    check(KoopmanMPC(Disturbed(disguised(model), Matrix{{0}}), problem, {.form = form}));
  }
}

/// Every way to plan must find `expected`.
void check_every_method(const Linear& model, const ControlProblem& problem, const Vector& state,
                        const Matrix& expected) {
  for (const QPForm form : forms) {
    CAPTURE(form);
    CHECK(max_difference(KoopmanMPC(model, problem, {.form = form}).step(state).inputs, expected) <
          1e-8);
    const MPCOptions newton{.tolerance = 1e-10, .method = MPCMethod::gauss_newton, .form = form};
    CHECK(max_difference(KoopmanMPC(disguised(model), problem, newton).step(state).inputs,
                         expected) < 1e-6);
  }
  const MPCOptions gradient{
      .max_iterations = 5000, .tolerance = 1e-12, .method = MPCMethod::projected_gradient};
  CHECK(max_difference(KoopmanMPC(disguised(model), problem, gradient).step(state).inputs,
                       expected) < 1e-4);
}

TEST_CASE("A block holds the mean of its references") {
  // x_{k+1} = u_k, so each block's best input is a mean, within the bound.
  const Linear model = diagonal_model(0, vector_of({1}));
  ControlProblem problem{.horizon = 7,
                         .cost = {.state = {1.0}},
                         .reference = Matrix{{0, 9, 1, 2, 0, 1, 2, 5}},
                         .input_upper = 4.0,
                         .blocks = {1, 2, 3}};
  check_every_method(model, problem, vector_of({0}), Matrix{{4, 1.5, 1.5, 2, 2, 2, 2}});
  CHECK(KoopmanMPC(model, problem).qp().gradient.size() == 3);
  problem.input_lower = 0.0;
  problem.input_upper = 3.5;
  problem.whole = true;
  CHECK(KoopmanMPC(model, problem).step(vector_of({0})).inputs ==
        Matrix{{3.5, 0, 0, 3.5, 3.5, 3.5, 3.5}});
}

TEST_CASE("Projected gradient keeps to budgets and prices that differ within a block") {
  for (std::uint64_t seed = 0; seed < 12; ++seed) {
    CAPTURE(seed);
    RandomStream random(seed, 1);
    const auto positive = [&](Index rows) -> Matrix {
      return 0.2 + normal_matrix(rows, horizon, random).array().abs();
    };
    const Linear model = diagonal_model(0.5, Vector::Ones(4));
    const Vector gains = 10 * positive(4).col(0);
    const ControlProblem problem{.horizon = horizon,
                                 .cost = {.state = {.linear = -gains}, .input = {1.0}},
                                 .input_lower = 0.0,
                                 .input_upper = 1.0,
                                 .blocks = {2, 4}};
    const Matrix budgets = positive(1);
    const Matrix prices = positive(4).leftCols(seed % 2 == 0 ? 1 : horizon);
    const auto cost = [&](auto mpc) {
      mpc.set_budget(budgets);
      mpc.set_prices(prices);
      const MPCStep& step = mpc.step(Vector::Zero(4));
      CHECK(step.feasible);
      return step.cost;
    };
    const MPCOptions gradient{.max_iterations = 5000, .method = MPCMethod::projected_gradient};
    CHECK(cost(KoopmanMPC(disguised(model), problem, gradient)) ==
          Approx(cost(KoopmanMPC(model, problem))).epsilon(1e-3));
  }
}

TEST_CASE("A vector is the reference of a single state at each stage") {
  KoopmanMPC mpc(diagonal_model(0, vector_of({1})), {.cost = {.state = {1.0}}});
  mpc.set_reference(vector_of({0, 1, 2, 3}));
  CHECK(max_difference(mpc.step(vector_of({0})).inputs, Matrix{{1, 2, 3}}) < 1e-9);
}

TEST_CASE("The input is weighed against its reference, and paid for in full") {
  // The cost u^2 + 3 (u - 2)^2 + 4 u is least at u = 1.
  const Linear model = diagonal_model(0, vector_of({1}));
  const ControlProblem problem{
      .horizon = 1, .cost = {.state = {1.0}, .input = {3.0, 4.0}}, .input_reference = Matrix{{2}}};
  check_every_method(model, problem, vector_of({0}), Matrix{{1}});
  CHECK(KoopmanMPC(model, problem).step(vector_of({0})).cost == Approx(8));
}

TEST_CASE("A quadratic penalty gives way in proportion") {
  // The cost u^2 + p (4 - u) + 3 (4 - u)^2 is least at u = 3 + p / 8, or at the limit.
  const Linear model = diagonal_model(0, vector_of({1}));
  for (const double linear : {infinity, 0.0, 4.0, 20.0}) {
    CAPTURE(linear);
    const double best = linear < infinity ? std::min(4.0, 3 + linear / 8) : 3;
    ControlProblem problem{.horizon = 1,
                           .cost = {.input = {1.0}},
                           .state_lower = 4.0,
                           .state_penalty = linear,
                           .state_quadratic_penalty = 3};
    check_every_method(model, problem, vector_of({0}), Matrix{{best}});
    problem.state_lower = -infinity;
    problem.constraints = {
        {.state = Matrix{{-1}}, .upper = -4.0, .penalty = linear, .quadratic_penalty = 3}};
    const MPCStep step = KoopmanMPC(model, problem).step(vector_of({0}));
    CHECK(step.feasible);
    CHECK(step.violation == Approx(4 - best).margin(1e-9));
  }
}

TEST_CASE("A setter refuses bad values by name, and then changes nothing") {
  const Linear model = diagonal_model(0.5, vector_of({1, 1}));
  ControlProblem problem = minimum_cost_problem({.input_lower = -1.0});
  problem.blocks = {1, 2};
  KoopmanMPC mpc(model, problem);
  const Matrix before = mpc.step(Vector::Ones(2)).inputs;
  Matrix table = Matrix::Zero(2, 3);
  table(1, 2) = std::numeric_limits<double>::quiet_NaN();
  CHECK_THROWS_WITH(mpc.set_input_prices(table), mentions("input_prices(1, 2) is nan"));
  CHECK_THROWS_WITH(mpc.set_state_weights(table), mentions("state_weights is 2 x 3"));
  CHECK_THROWS_WITH(mpc.set_input_weights(-1.0), mentions("must be finite and not negative"));
  CHECK_THROWS_WITH(mpc.set_budget(Vector::Ones(2)), mentions("budget has 2 entries"));
  CHECK_THROWS_WITH(mpc.set_constraint_bounds(0, 0.0, 1.0), mentions("has 0 constraints"));
  table(1, 2) = 2;
  CHECK_THROWS_WITH(mpc.set_input_bounds(table, table), mentions("blocks ties input 1"));
  CHECK_THROWS_WITH(mpc.set_state_bounds(table, 1.0), mentions("state_lower(1, 2) is 2"));
  CHECK(max_difference(mpc.step(Vector::Ones(2)).inputs, before) < 1e-12);

  CHECK_THROWS_WITH(KoopmanMPC(model, {.blocks = {2, 2}}), mentions("beyond the horizon of 3"));
  CHECK_THROWS_WITH(KoopmanMPC(model, {.blocks = {0}}), mentions("blocks[0] is 0"));
  CHECK_THROWS_WITH(KoopmanMPC(model, {.state_quadratic_penalty = -1}),
                    mentions("state_quadratic_penalty is -1"));
}

}  // namespace kmpc::stages_test
