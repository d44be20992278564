#include <cmath>

#include "kmpc/evaluation/closed_loop.hpp"
#include "support/catch.hpp"

namespace kmpc::observed_loop_test {

/// Each node moves one step along S, E, I, R in each period, but for those in S with an input.
struct Conveyor {
  static Process process() { return Process::seir(); }
  static Index state_size() { return 30; }
  static Index input_size() { return 10; }
  static void advance(VectorRef state, const VectorView& input, RandomStream& /*random*/) {
    for (Index i = 0; i < 10; ++i) {
      const double susceptible = 1 - state[i] - state[10 + i] - state[20 + i];
      state[20 + i] += state[10 + i];
      state[10 + i] = state[i];
      state[i] = susceptible * (1 - input[i]);
    }
  }
};

TEST_CASE("The closed loop follows each compartment of the simulator's process") {
  const auto run = [](double input) {
    return run_closed_loop(Conveyor{}, [=](const Vector&) { return Vector::Constant(10, input); },
                           {.periods = 2, .runs = 1});
  };
  const ClosedLoopResult open = run(0);
  REQUIRE(open.shares.size() == 4);
  CHECK(open.shares[0](0, 0) == Approx(0.1));
  CHECK(open.shares[1] == Matrix{{0}, {0.1}, {0}});
  CHECK(open.shares[2] == Matrix{{0.9}, {0}, {0.1}});
  CHECK(open.shares[3] == Matrix{{0}, {0.9}, {0.9}});
  CHECK(open.prevalence == Matrix{{0.9}, {0.1}, {0.1}});
  CHECK(open.infections[0] == 1);
  CHECK(open.infected_periods[0] == 2);
  CHECK(open.extinct_share == 0);
  CHECK(run(1).extinct_share == 1);
}

struct Integrator {
  static Index state_size() { return 2; }
  static Index input_size() { return 2; }
  static void advance(VectorRef state, const VectorView& input, RandomStream& /*random*/) {
    state[0] += input[0];
    state[1] += input[1];
  }
};

/// Believes what it sees, and adds up the inputs.
struct Reckoner : Integrator {
  Vector belief = Vector::Zero(2);

  [[nodiscard]] const Vector& state() const { return belief; }
  void predict(const VectorView& input) { belief += input; }
  void correct(const VectorView& row) { belief = row.array().isNaN().select(belief, row); }
};

TEST_CASE("With an observer, the policy gets the belief and not the state") {
  const ClosedLoopResult result =
      run_closed_loop(Integrator{}, Measurement{.sensors = {0}, .cell = Cell::level}, Reckoner{},
                      [](const Vector& belief) { return Vector{{3 - belief[0], 3 - belief[1]}}; },
                      {.periods = 2, .runs = 20, .start = outbreak_of(1)});
  CHECK(result.mean_states == Matrix{{1, 3, 3}, {1, 4, 4}});
  CHECK(result.estimation_error.isConstant(std::sqrt(0.5)));
}

}  // namespace kmpc::observed_loop_test
