// A looser limit never costs a nonlinear plan more, and no unit or deadline spoils it.

#include <array>
#include <cmath>
#include <functional>

#include "control/fixtures.hpp"
#include "kmpc/model/disturbed.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/generators.hpp"
#include "support/catch.hpp"

namespace kmpc::looser_test {

using namespace control_fixtures;

constexpr Index nodes = 12;
constexpr std::array methods{MPCMethod::gauss_newton, MPCMethod::projected_gradient};

NetworkKoopman<> epidemic(const Process& process, std::uint64_t seed = 1) {
  const Network graph = erdos_renyi({.nodes = nodes, .edges = 3 * nodes, .seed = seed});
  return NetworkKoopman<>(mean_field_system(process, {graph.influence()}));
}

Vector chances(Index size, std::uint64_t seed) {
  RandomStream random(seed);
  return Vector::NullaryExpr(size, [&] { return random.uniform(); });
}

/// The model gets `response(u)` for each input u, and knows no usable range.
Smooth responding(const Smooth& model, double (*response)(double), double (*slope)(double)) {
  Smooth result = model;
  result.advance = [=](const VectorView& z, const VectorView& u, VectorRef z_next, VectorRef x) {
    model.advance(z, Vector(u.unaryExpr(response)), z_next, x);
  };
  result.pull_back = [=](const VectorView& z, const VectorView& u, const VectorView& by_z_next,
                         const VectorView& by_x, VectorRef by_z, VectorRef by_u) {
    model.pull_back(z, Vector(u.unaryExpr(response)), by_z_next, by_x, by_z, by_u);
    by_u.array() *= u.unaryExpr(slope).array();
  };
  return result;
}

Smooth saturating(const Smooth& model) {
  return responding(
      model, [](double u) { return std::tanh(u); },
      [](double u) { return 1 - std::pow(std::tanh(u), 2); });
}

Smooth clipping(const Smooth& model) {
  return responding(
      model, [](double u) { return std::min(u, 1.0); }, [](double u) { return u <= 1 ? 1.0 : 0; });
}

/// `step_at` takes ever looser limits. No cost may be 1% above an earlier one.
void check_never_worse(std::initializer_list<double> limits,
                       const std::function<MPCStep(double)>& step_at) {
  double least = infinity;
  for (const double limit : limits) {
    const MPCStep step = step_at(limit);
    const double cost = step.feasible ? step.cost : infinity;
    CAPTURE(limit, least);
    CHECK(cost <= least + 0.01 * std::abs(least));
    least = std::min(least, cost);
  }
  CHECK(least < infinity);
}

TEST_CASE("All bounds beyond a network model's usable range give the plan for that range") {
  for (const Process& process : {Process::sis(0.8, 2), Process::sir(0.8, 1)}) {
    const NetworkKoopman<> model = epidemic(process);
    Vector state = Vector::Zero(model.state_size());
    state.head(nodes) = chances(nodes, 1);
    for (ControlProblem problem : {budget_problem({.budget = 4}), minimum_cost_problem()}) {
      problem.input_upper = 0.8;
      const MPCStep exact = KoopmanMPC(model, problem).step(state);
      CHECK(to_string(exact.status) == "optimal");
      for (const double upper : {0.81, 1.0, 1e20, infinity}) {
        problem.input_upper = upper;
        const MPCStep step = KoopmanMPC(model, problem).step(state);
        CHECK(step.status == exact.status);
        CHECK(step.inputs == exact.inputs);
      }
    }
  }
}

TEST_CASE("A plan leaves the usable range if it has a reason, and gains nothing from the model") {
  const NetworkKoopman<> model = epidemic(Process::sis(0.5, 2));
  const Vector state = chances(nodes, 2);
  const auto plan_with = [&](const std::function<void(ControlProblem&)>& edit) {
    ControlProblem problem = budget_problem({.budget = infinity, .input_upper = 2.0});
    edit(problem);
    KoopmanMPC mpc(model, problem);
    mpc.set_previous_input(Vector::Constant(nodes, 1.5));
    const MPCStep step = mpc.step(state);
    CHECK(step.feasible);
    CHECK(step.states == roll_out(model, state, step.inputs.cwiseMin(0.5)));
    return step.inputs;
  };
  const auto is_near = [](const Matrix& plan, const Vector& by_stage) {
    return testing::max_difference(plan, by_stage.transpose().replicate(plan.rows(), 1)) < 0.02;
  };
  CHECK(is_near(plan_with([](auto&) {}), vector_of({0.5, 0.5, 0.5})));
  CHECK(is_near(plan_with([](auto& p) { p.input_lower = 0.7; }), vector_of({0.7, 0.7, 0.7})));
  CHECK(is_near(plan_with([](auto& p) { p.cost.input.linear = -1.0; }), vector_of({2, 2, 2})));
  CHECK(
      is_near(plan_with([](auto& p) { p.input_change_lower = -0.4; }), vector_of({1.1, 0.7, 0.5})));
  CHECK(is_near(plan_with([](auto& p) { p.cost.input_change.quadratic = 1.0; }),
                vector_of({1.5, 1.5, 1.5})));
  CHECK(is_near(plan_with([](auto& p) { p.whole = true; }), vector_of({2, 2, 2})));
  const auto aim_high = [](ControlProblem& p) {
    p.cost.input.quadratic = 1.0;
    p.input_reference = Vector::Constant(nodes, 1.2);
  };
  CHECK(is_near(plan_with(aim_high), vector_of({1.2, 1.2, 1.2})));
  const auto demand = [](ControlProblem& p) {
    p.constraints = {{.input = Matrix::Ones(1, nodes), .lower = 1.0 * nodes}};
  };
  CHECK(plan_with(demand).colwise().sum().minCoeff() >= nodes * (1 - 1e-6));
}

TEST_CASE("A group gets what its neediest member can use, also beside a disturbance") {
  Vector beta = Vector::Constant(nodes, 0.5);
  beta[1] = 0.9;
  const NetworkKoopman<> model = epidemic(Process::sis().with_rate("S:I", beta));
  const ControlProblem problem =
      budget_problem({.budget = infinity, .groups = {0, 0, 2, 2, 2, 2, 2, 2, 2, 2, 2}});
  KoopmanMPC mpc(Disturbed(model, Matrix::Zero(1, 1)), problem);
  const Vector input = mpc.step(chances(nodes, 3)).input;
  CHECK(input.head(2) == Vector::Constant(2, 0.9));
  CHECK(input.tail(9) == Vector::Constant(9, 0.5));
}

TEST_CASE("Whole doses beyond the usable range are placed as well as those within it") {
  const NetworkKoopman<> model = epidemic(Process::sis(0.5, 1));
  const auto cost_of = [&](double dose) {
    const ControlProblem problem =
        budget_problem({.budget = 5 * dose, .input_upper = dose, .whole = true});
    return KoopmanMPC(model, problem).step(chances(nodes, 4)).cost;
  };
  CHECK(cost_of(2) == Approx(cost_of(0.5)).epsilon(1e-3));
}

TEST_CASE("Looser limits on a network model cost no more", "[slow]") {
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    CAPTURE(seed);
    const bool treats = seed % 2 == 0;
    const NetworkKoopman<> model =
        epidemic(treats ? Process::sis().with_treatment() : Process::sis(), seed);
    const auto check = [&](std::initializer_list<double> limits, auto edit) {
      check_never_worse(limits, [&](double limit) {
        ControlProblem problem = budget_problem({.budget = 6});
        edit(problem, limit);
        return MPCStep(KoopmanMPC(model, problem).step(chances(nodes, seed)));
      });
    };
    check({0.9, 1, 1.01, 1.2, 5, 1e20, infinity}, [](auto& p, double u) { p.input_upper = u; });
    check({5, 5.3, 6, 8, 12, infinity}, [](auto& p, double budget) { p.budget = budget; });
    check({0.3, 0.6, 1, infinity}, [](auto& p, double most) { p.input_change_upper = most; });
    check({0.3, 0.6, 1, infinity}, [](auto& p, double cap) { p.prevalence_cap = cap; });
  }
}

TEST_CASE("A row that does not bind leaves a rationed plan as it is") {
  const NetworkKoopman<> model = epidemic(Process::sis());
  ControlProblem problem = budget_problem({.budget = 5});
  const Matrix free = KoopmanMPC(model, problem).step(chances(nodes, 5)).inputs;
  problem.prevalence_cap = 0.9;
  problem.input_change_upper = 1.0;
  const MPCStep step = KoopmanMPC(model, problem).step(chances(nodes, 5));
  CHECK(to_string(step.status) == "optimal");
  CHECK(testing::max_difference(step.inputs, free) < 1e-12);
}

TEST_CASE("Loose bounds do not spoil a model that names no usable range", "[slow]") {
  const Smooth ring = ring_epidemic(nodes);
  for (std::uint64_t seed = 1; seed <= 4; ++seed) {
    const Smooth model = seed % 2 == 0 ? clipping(ring) : saturating(ring);
    for (ControlProblem problem : {budget_problem({.budget = 4}), minimum_cost_problem()}) {
      CAPTURE(seed, problem.budget);
      check_never_worse({0.7, 1, 1.01, 2, 50, 1e6, 1e20, infinity}, [&](double upper) {
        problem.input_upper = upper;
        return MPCStep(KoopmanMPC(model, problem).step(chances(nodes, seed)));
      });
    }
  }
}

TEST_CASE("A search does not start on a plateau at a far bound") {
  // x_next = x / 2 + tanh(u) is to reach 0.8. Full input does better than none, but has no slope.
  const Smooth model = saturating(disguised(diagonal_model(0.5, Vector::Ones(1))));
  for (const MPCMethod method : methods) {
    for (const double bound : {2.0, 100.0, 1e6, 1e20, infinity}) {
      CAPTURE(method, bound);
      const ControlProblem problem{.horizon = 1,
                                   .cost = {.state = {.quadratic = 1.0}},
                                   .reference = vector_of({0.8}),
                                   .input_lower = -bound,
                                   .input_upper = bound};
      CHECK(KoopmanMPC(model, problem, {.method = method}).step(Vector::Zero(1)).input[0] ==
            Approx(std::atanh(0.8)).epsilon(1e-2));
    }
  }
}

/// The same model with its inputs and states multiplied by these.
Smooth in_units(const Smooth& model, double input, double state) {
  Smooth result = model;
  result.advance = [=](const VectorView& z, const VectorView& u, VectorRef z_next, VectorRef x) {
    model.advance(Vector(z / state), Vector(u / input), z_next, x);
    z_next *= state;
    x *= state;
  };
  result.pull_back = [=](const VectorView& z, const VectorView& u, const VectorView& by_z_next,
                         const VectorView& by_x, VectorRef by_z, VectorRef by_u) {
    model.pull_back(Vector(z / state), Vector(u / input), by_z_next, by_x, by_z, by_u);
    by_u *= state / input;
  };
  return result;
}

TEST_CASE("The units of inputs, states and cost change no nonlinear plan", "[slow]") {
  constexpr Index n = 5;
  struct Case {
    double budget = infinity;
    double change = infinity;
    double cap = infinity;
  };
  const Smooth model = saturating(ring_epidemic(n));
  for (const Case& limits : {Case{}, Case{.budget = 1}, Case{.change = 0.2}, Case{.cap = 0.27}}) {
    for (const MPCMethod method : methods) {
      const auto cost_in = [&](double input, double state, double cost) {
        CAPTURE(limits.budget, limits.change, limits.cap, method, input, state, cost);
        const ControlProblem problem{.cost = {.state = {.linear = cost / state},
                                              .input = {.quadratic = 0.3 * cost / input / input}},
                                     .input_lower = 0.0,
                                     .input_change_lower = -limits.change * input,
                                     .input_change_upper = limits.change * input,
                                     .budget = limits.budget * input,
                                     .prevalence_cap = limits.cap * state};
        const MPCStep step = KoopmanMPC(in_units(model, input, state), problem, {.method = method})
                                 .step(Vector(state * Vector::LinSpaced(n, 0.2, 0.6)));
        CHECK(to_string(step.status) == "optimal");
        return step.cost / cost;
      };
      const double plain = cost_in(1, 1, 1);
      CHECK(cost_in(1e6, 1e-6, 1) == Approx(plain).epsilon(1e-4));
      CHECK(cost_in(1e-6, 1e3, 1e9) == Approx(plain).epsilon(1e-4));
    }
  }
}

TEST_CASE("A model without a derivative is planned as well in small units") {
  const Smooth model = saturating(ring_epidemic(4));
  const Vector state = chances(4, 7);
  const double plain = KoopmanMPC(model, minimum_cost_problem()).step(state).cost;
  for (const double unit : {1e-4, 1e-6, 1e-9}) {
    const ControlProblem problem = minimum_cost_problem({.input_upper = unit,
                                                         .state_quadratic = 1 / unit / unit,
                                                         .state_linear = 0.5 / unit,
                                                         .input_quadratic = 0.3 / unit / unit,
                                                         .input_linear = 0.1 / unit});
    KoopmanMPC mpc(Opaque(in_units(model, unit, unit)), problem);
    CHECK(mpc.step(Vector(unit * state)).cost == Approx(plain).epsilon(1e-4));
  }
}

TEST_CASE("A step that is cut short is no worse than the held input or the shifted plan") {
  const NetworkKoopman<> model = epidemic(Process::sis());
  const Vector state = chances(nodes, 6);
  ControlProblem capped = budget_problem({.budget = 6});
  capped.prevalence_cap = 0.9;
  for (const ControlProblem& problem :
       {budget_problem({.budget = 6}), capped, budget_problem({.budget = 6, .whole = true}),
        minimum_cost_problem()}) {
    const Vector good = KoopmanMPC(model, problem).step(state).input;
    for (const MPCOptions& options :
         {MPCOptions{.max_iterations = 1}, MPCOptions{.time_limit = 1e-12},
          MPCOptions{.max_iterations = 1, .method = MPCMethod::gauss_newton}}) {
      KoopmanMPC mpc(model, problem, options);
      const auto cost_of = [&](const Matrix& plan) {
        const Matrix states = roll_out(model, state, plan);
        double sum = mpc.stage_cost(states.col(3), Vector::Zero(nodes));
        for (Index k = 0; k < 3; ++k) {
          sum += mpc.stage_cost(states.col(k), plan.col(k));
        }
        return sum * (1 + 1e-12);
      };
      CAPTURE(problem.budget, problem.whole, problem.prevalence_cap, options.time_limit);
      mpc.set_previous_input(good);
      const MPCStep first = mpc.step(state);
      CHECK(first.feasible);
      CHECK(first.cost <= cost_of(good.replicate(1, 3)));
      Matrix shifted = first.inputs;
      shifted.leftCols(2) = first.inputs.rightCols(2);
      mpc.set_previous_input(Vector::Zero(nodes));
      CHECK(mpc.step(state).cost <= cost_of(shifted));
    }
  }
}

}  // namespace kmpc::looser_test
