#include <Eigen/LU>
#include <vector>

#include "control/fixtures.hpp"
#include "support/catch.hpp"

namespace kmpc::uncondensed_test {

using namespace control_fixtures;
using testing::max_difference;
using testing::normal_matrix;

/// A QP with every input, state and lifted state as a variable, built term by term. It shares no
/// code with the controller, and has an interior-point solver of its own.
class SparseForm {
 public:
  static constexpr Index size = 80;

  /// The matrix that selects `count` new variables.
  Matrix variables(Index count) {
    used_ += count;
    return Matrix::Identity(size, size).middleRows(used_ - count, count);
  }

  /// Adds e'Qe + q'e with e = map v - origin.
  void add_cost(const Matrix& map, const Vector& origin, const QuadraticCost& cost) {
    Matrix weight = cost.quadratic.expand(map.rows(), "Q");
    if (weight.cols() == 1) {
      weight = Matrix(weight.col(0).asDiagonal());
    }
    const Vector linear = cost.linear.expand(map.rows(), "q");
    hessian_ += 2 * map.transpose() * weight * map;
    gradient_ += map.transpose() * (linear - 2 * weight * origin);
    constant_ += origin.dot(weight * origin - linear);
  }

  void add_equal(const Matrix& map, const Vector& values) {
    append(equal_, equal_to_, map, values);
  }

  void add_limits(const Matrix& map, const PerEntry& lower, const PerEntry& upper,
                  double penalty = infinity) {
    Matrix slack = Matrix::Zero(map.rows(), size);
    const Vector zero = Vector::Zero(map.rows());
    if (penalty < infinity) {
      slack = variables(map.rows());
      add_cost(slack, zero, {.linear = penalty});
      append(below_, below_limits_, -slack, zero);
    }
    append(below_, below_limits_, map - slack, upper.expand(map.rows(), "upper"));
    append(below_, below_limits_, -map - slack, -lower.expand(map.rows(), "lower"));
  }

  [[nodiscard]] double cost(const Vector& v) const {
    return v.dot(0.5 * hessian_ * v + gradient_) + constant_;
  }

  [[nodiscard]] Vector solve() const {
    const Index rows = equal_.rows();
    Vector v = Vector::Zero(size);
    Vector gaps = Vector::Ones(below_.rows());
    Vector duals = gaps;
    for (int iteration = 0; iteration < 200 && gaps.dot(duals) > 1e-10; ++iteration) {
      const double centre = 0.2 * gaps.dot(duals) / static_cast<double>(gaps.size());
      const Vector ratio = duals.cwiseQuotient(gaps);
      const Vector aim =
          centre * gaps.cwiseInverse() + ratio.cwiseProduct(below_ * v + gaps - below_limits_);
      Matrix kkt = Matrix::Zero(size + rows, size + rows);
      kkt.topLeftCorner(size, size) = hessian_ + below_.transpose() * ratio.asDiagonal() * below_;
      kkt.diagonal().segment(used_, size - used_).setOnes();
      kkt.bottomLeftCorner(rows, size) = equal_;
      kkt.topRightCorner(size, rows) = equal_.transpose();
      Vector right(size + rows);
      right << -(hessian_ * v + gradient_ + below_.transpose() * aim), equal_to_ - equal_ * v;
      const Vector move = Vector(kkt.partialPivLu().solve(right)).head(size);
      const Vector gap_move = below_limits_ - below_ * (v + move) - gaps;
      const Vector dual_move = aim + ratio.cwiseProduct(below_ * move) - duals;
      const double length = 0.99 / std::max({0.99, -gap_move.cwiseQuotient(gaps).minCoeff(),
                                             -dual_move.cwiseQuotient(duals).minCoeff()});
      v += length * move;
      gaps += length * gap_move;
      duals += length * dual_move;
    }
    REQUIRE(gaps.dot(duals) <= 1e-10);
    return v;
  }

 private:
  static void append(Matrix& rows, Vector& values, const Matrix& map, const Vector& limits) {
    for (Index i = 0; i < map.rows(); ++i) {
      if (std::isfinite(limits[i])) {
        rows.conservativeResize(rows.rows() + 1, size);
        values.conservativeResize(values.size() + 1);
        rows.row(rows.rows() - 1) = map.row(i);
        values[values.size() - 1] = limits[i];
      }
    }
  }

  Index used_ = 0;
  Matrix hessian_ = Matrix::Zero(size, size);
  Vector gradient_ = Vector::Zero(size);
  double constant_ = 0;
  Matrix equal_;
  Vector equal_to_;
  Matrix below_;
  Vector below_limits_;
};

struct Case {
  Linear model;
  Vector state;
  Vector previous;
  ControlProblem problem;
};

/// Uses every field of ControlProblem, with limits that the zero plan meets with little to spare.
Case random_case(std::uint64_t seed) {
  RandomStream random(seed);
  const auto normal = [&](Index rows, Index cols = 1) { return normal_matrix(rows, cols, random); };
  Case made{random_model(random), normal(3), 0.05 * normal(2), {.horizon = 4}};
  ControlProblem& problem = made.problem;
  for (Index k = 0; k < 4; ++k) {
    problem.stage_costs.push_back({.state = {random_weight(3, random), normal(3)},
                                   .lifted = {0.1 * normal(5).cwiseAbs(), normal(5)},
                                   .input = {random_weight(2, random), normal(2)},
                                   .input_change = {random_weight(2, random), normal(2)}});
  }
  problem.terminal_cost = {.state = {2.0, normal(3)}, .lifted = {random_weight(5, random)}};
  problem.reference = normal(3, 5);
  problem.input_lower = vector_of({-0.4, -infinity});
  problem.input_upper = 0.5;
  problem.input_change_lower = -0.4;
  problem.input_change_upper = vector_of({0.3, 0.6});
  problem.budget = 0.4;
  problem.prices = vector_of({2, 0.5});
  const Matrix rest = roll_out(made.model, made.state, Matrix::Zero(2, 4));
  problem.state_lower = rest.rightCols(4).rowwise().minCoeff().array() - 0.2;
  problem.state_upper = rest.rightCols(4).rowwise().maxCoeff().array() + 0.2;
  problem.state_penalty = seed % 2 == 0 ? infinity : 0.7;
  problem.prevalence_cap = rest.rightCols(4).colwise().mean().maxCoeff() + 0.05;
  problem.prevalence_penalty = seed % 3 == 0 ? infinity : 1.5;
  const Matrix mixed = normal(1, 3);
  const Matrix last = normal(1, 3);
  problem.constraints = {
      {.state = mixed, .input = normal(1, 2), .upper = (mixed * rest).maxCoeff() + 0.1},
      {.lifted = normal(1, 5), .lower = 0.0, .upper = 0.1, .penalty = 0.5},
      {.input = normal(1, 2), .lower = -0.1, .upper = 0.1, .stages = {2}}};
  problem.terminal_constraints = {{.state = last, .lower = (last * rest.col(4)).array() - 0.1}};
  return made;
}

/// The optimal plan and its cost.
std::pair<Matrix, double> solve_uncondensed(const Case& given) {
  const auto& [model, state, previous, problem] = given;
  SparseForm form;
  Matrix x = form.variables(3);
  Matrix z = form.variables(5);
  Matrix before = form.variables(2);
  form.add_equal(x, state);
  form.add_equal(z, lift(model.dictionary(), state));
  form.add_equal(before, previous);
  std::vector<Matrix> inputs;
  const auto& rows = problem.constraints;
  for (Index k = 0; k < 4; ++k) {
    const Matrix u = inputs.emplace_back(form.variables(2));
    const StageCost& cost = problem.stage_costs[static_cast<std::size_t>(k)];
    form.add_cost(x, problem.reference.col(k), cost.state);
    form.add_cost(z, Vector::Zero(5), cost.lifted);
    form.add_cost(u, Vector::Zero(2), cost.input);
    form.add_cost(u - before, Vector::Zero(2), cost.input_change);
    form.add_limits(u, problem.input_lower, problem.input_upper);
    form.add_limits(u - before, problem.input_change_lower, problem.input_change_upper);
    form.add_limits(problem.prices.expand(2, "").transpose() * u, -infinity, problem.budget);
    form.add_limits(rows[0].state * x + rows[0].input * u, rows[0].lower, rows[0].upper);
    if (k == 2) {
      form.add_limits(rows[2].input * u, rows[2].lower, rows[2].upper);
    }
    const Matrix z_next = form.variables(5);
    form.add_equal(z_next - model.a() * z - model.b() * u, Vector::Zero(5));
    z = z_next;
    x = form.variables(3);
    form.add_equal(x - model.c() * z - model.d() * u, Vector::Zero(3));
    before = u;
    form.add_limits(x, problem.state_lower, problem.state_upper, problem.state_penalty);
    form.add_limits(x.colwise().mean(), -infinity, problem.prevalence_cap,
                    problem.prevalence_penalty);
    form.add_limits(rows[1].lifted * z, rows[1].lower, rows[1].upper, rows[1].penalty);
  }
  form.add_cost(x, problem.reference.col(4), problem.terminal_cost->state);
  form.add_cost(z, Vector::Zero(5), problem.terminal_cost->lifted);
  const Constraint& last = problem.terminal_constraints[0];
  form.add_limits(last.state * x, last.lower, last.upper);
  const Vector solution = form.solve();
  Matrix plan(2, 4);
  for (Index k = 0; k < 4; ++k) {
    plan.col(k) = inputs[static_cast<std::size_t>(k)] * solution;
  }
  return {plan, form.cost(solution)};
}

TEST_CASE("Every MPC method agrees with the uncondensed problem") {
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    CAPTURE(seed);
    const Case given = random_case(seed);
    const auto optimum = solve_uncondensed(given);
    const auto check = [&](auto mpc, double tolerance) {
      mpc.set_previous_input(given.previous);
      const MPCStep& step = mpc.step(given.state);
      CHECK(to_string(step.status) == "optimal");
      CHECK(step.feasible);
      CHECK(max_difference(step.inputs, optimum.first) < tolerance);
      CHECK(step.cost == Approx(optimum.second).epsilon(0).margin(tolerance));
      CHECK(max_difference(step.states, roll_out(given.model, given.state, step.inputs)) < 1e-12);
    };
    check(KoopmanMPC(given.model, given.problem), 1e-6);
    check(KoopmanMPC(given.model, given.problem, {.form = QPForm::stagewise}), 1e-6);
    const Smooth hidden = disguised(given.model);
    check(KoopmanMPC(hidden, given.problem, {.method = MPCMethod::gauss_newton}), 1e-6);
    check(KoopmanMPC(hidden, given.problem,
                     {.max_iterations = 20'000,
                      .tolerance = 1e-10,
                      .method = MPCMethod::projected_gradient}),
          2e-3);
  }
}

TEST_CASE("Unconstrained MPC is finite-horizon LQR") {
  RandomStream random(5);
  for (const Index horizon : {1, 2, 25}) {
    const Matrix a = 0.55 * normal_matrix(4, 4, random);
    const Matrix b = normal_matrix(4, 2, random);
    const Matrix q = random_weight(4, random);
    const Matrix r = random_weight(2, random);
    Matrix to_go = random_weight(4, random);
    KoopmanMPC mpc(Linear({}, {.a = a, .b = b, .c = Matrix::Identity(4, 4)}),
                   {.horizon = horizon,
                    .cost = {.state = {q}, .input = {r}},
                    .terminal_cost = TerminalCost{.state = {to_go}}});
    Matrix gain;
    for (Index k = 0; k < horizon; ++k) {
      gain = Matrix(r + b.transpose() * to_go * b).inverse() * b.transpose() * to_go * a;
      to_go = q + a.transpose() * to_go * (a - b * gain);
    }
    const Vector state = normal_matrix(4, 1, random);
    const MPCStep& step = mpc.step(state);
    CHECK(max_difference(step.input, -gain * state) < 1e-7);
    CHECK(step.cost == Approx(state.dot(to_go * state)).epsilon(1e-9));
  }
}

}  // namespace kmpc::uncondensed_test
