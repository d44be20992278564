#include <concepts>
#include <memory>
#include <utility>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/dictionary/identity.hpp"
#include "kmpc/model/bilinear_koopman.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::own_solver_test {

using testing::max_difference;

/// Like a wrapper of a C library, it owns a handle and cannot be copied.
struct Handle {
  int* solves = nullptr;
  std::unique_ptr<ActiveSetQP<>> solver = std::make_unique<ActiveSetQP<>>();

  void setup(const QPProblem& problem) const { solver->setup(problem); }
  void update(const QPProblem& problem) const { solver->update(problem); }
  [[nodiscard]] QPResult solve() const {
    ++*solves;
    return solver->solve();
  }
};

using Linear = LinearKoopman<Identity>;
static_assert(std::copyable<KoopmanMPC<Linear>>);
static_assert(std::movable<KoopmanMPC<Linear, Handle>> &&
              !std::copy_constructible<KoopmanMPC<Linear, Handle>>);

TEST_CASE("a solver that cannot be copied plans as one that can") {
  const Linear model({}, {Matrix{{0.9}}, Matrix{{1}}, Matrix{{1}}});
  ControlProblem problem;
  problem.horizon = 4;
  problem.cost.state.quadratic = 1;
  problem.cost.input.quadratic = 0.1;
  problem.input_lower = -1;
  problem.input_upper = 1;
  problem.state_upper = 2;
  int solves = 0;
  KoopmanMPC first(model, problem, {}, Handle{&solves});
  KoopmanMPC ours = std::move(first);
  KoopmanMPC built_in(model, problem);
  // From 9 the limit cannot be met, so a second QP takes its turn with the solver.
  for (const double start : {1.0, 9.0, 0.5, -3.0, 9.0}) {
    const MPCStep& step = ours.step(Vector{{start}});
    CHECK(step.status == (start > 5 ? MPCStatus::infeasible : MPCStatus::optimal));
    CHECK(max_difference(step.inputs, built_in.step(Vector{{start}}).inputs) < 1e-7);
  }
  CHECK(solves == 7);
}

TEST_CASE("a user's solver is called for a bilinear model with a linear cost") {
  const BilinearKoopman model(Identity{},
                              {Matrix{{1.1}}, Matrix{{0}}, Matrix{{-0.8}}, Matrix{{1}}});
  ControlProblem problem;
  problem.horizon = 4;
  problem.cost.state.linear = 1;
  problem.cost.input.linear = 0.3;
  problem.input_lower = 0;
  problem.input_upper = 1;
  int solves = 0;
  KoopmanMPC ours(model, problem, {}, Handle{&solves});
  const MPCStep& step = ours.step(Vector{{1}});
  CHECK(solves > 0);
  CHECK(step.status == MPCStatus::optimal);
  CHECK(max_difference(step.inputs, KoopmanMPC(model, problem).step(Vector{{1}}).inputs) < 1e-4);
}

}  // namespace kmpc::own_solver_test
