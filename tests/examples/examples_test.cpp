// The examples check their own results. They are compiled here, each in a namespace, because a
// program of its own would instantiate Eigen's templates once more for each.
#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <iomanip>
#include <iostream>
#include <numbers>
#include <type_traits>
#include <utility>

#include "examples/building_plant.hpp"
#include "kmpc/kmpc.hpp"
#include "support/catch.hpp"

// NOLINTBEGIN(bugprone-suspicious-include)
namespace alert_on_two_layers {
#include "examples/alert_on_two_layers.cpp"
}
namespace benchmark_harness {
#include "examples/benchmark_harness.cpp"
}
namespace building {
#include "examples/building.cpp"
}
namespace complex_contagion {
#include "examples/complex_contagion.cpp"
}
namespace custom_observer {
#include "examples/custom_observer.cpp"
}
namespace custom_solver {
#include "examples/custom_solver.cpp"
}
namespace fixed_dictionary {
#include "examples/fixed_dictionary.cpp"
}
namespace motor_control {
#include "examples/motor_control.cpp"
}
namespace two_strains {
#include "examples/two_strains.cpp"
}
// NOLINTEND(bugprone-suspicious-include)

TEST_CASE("example: MPC beats the uniform allocation in the harness", "[slow]") {
  CHECK(benchmark_harness::main() == 0);
}

TEST_CASE("example: the house stays warm for less than under a thermostat", "[slow]") {
  CHECK(building::main(0, nullptr) == 0);
}

TEST_CASE("example: the house stores less heat in the night before a mild day") {
  namespace heating = building::heating;
  house::House home{house::Winter(2)};
  const house::Log log = home.run(house::Thermostat(2), 6 * house::week);
  const heating::Controller learned(heating::fit(heating::to_record(log), heating::dictionary),
                                    log);

  // Only the forecast for the hours after the cheap ones differs.
  struct Told {
    std::remove_const_t<decltype(learned)> controller;
    double outdoors;
    kmpc::Index night_left = 6;

    kmpc::Vector decide(const kmpc::Vector& readings, house::Outlook ahead) {
      ahead.weather.row(0).tail(heating::horizon - night_left--).fill(outdoors);
      return controller.decide(readings, ahead);
    }
    void record(const kmpc::Vector& heat, const kmpc::Vector& weather) {
      controller.record(heat, weather);
    }
  };
  const auto stored = [&](double outdoors) {
    return house::House(home).run(Told{learned, outdoors}, 6).night_heat;
  };
  CHECK(stored(16) < 0.7 * stored(0));
}

TEST_CASE("example: the network model beats the linear one on a complex contagion", "[slow]") {
  CHECK(complex_contagion::main() == 0);
}

TEST_CASE("example: an observer of one's own serves the closed loop", "[slow]") {
  CHECK(custom_observer::main() == 0);
}

TEST_CASE("example: another QP solver gives the built-in solver's inputs") {
  CHECK(custom_solver::main() == 0);
}

TEST_CASE("example: a compile-time dictionary predicts its plant exactly") {
  CHECK(fixed_dictionary::main() == 0);
}

TEST_CASE("example: the motor keeps to its speed limit", "[slow]") {
  CHECK(motor_control::main() == 0);
}

TEST_CASE("example: the rates of SAIS are learned on two layers", "[slow]") {
  CHECK(alert_on_two_layers::main() == 0);
}

TEST_CASE("example: MPC holds the severe one of two strains down", "[slow]") {
  CHECK(two_strains::main() == 0);
}
