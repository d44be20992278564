#include "kmpc/model/disturbed.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/generators.hpp"
#include "support/catch.hpp"

namespace kmpc::usable_range_test {

NetworkSystem on_path(const Process& process) {
  return mean_field_system(process, {Network(3, {{0, 1}, {1, 2}}).influence()});
}

InputRange range_of(const NetworkSystem& system, Index input = 0) {
  return NetworkKoopman<>(system).usable_range(input);
}

TEST_CASE("Protection is usable until it has switched infection off") {
  const Vector beta{{0.7305, 1.5, 1e-4}};
  for (const Process& process : {Process::sis(), Process::seir()}) {
    const Process uneven = process.with_rate(process.is_sis() ? "S:I" : "S:E", beta);
    const NetworkKoopman<> model(on_path(uneven));
    for (Index node = 0; node < 3; ++node) {
      CHECK(usable_range(model, node).upper == uneven.input_limits(3)[node]);
      CHECK(usable_range(model, node).lower == -infinity);
    }
    CHECK(usable_range(Disturbed(model, Matrix::Zero(1, 1)), 1).upper == 1.5);
    CHECK_THROWS_WITH(model.usable_range(3), testing::mentions("input is 3"));
  }
}

TEST_CASE("An input is usable while any of its nodes or rates responds") {
  NetworkSystem grouped = on_path(Process::sis().with_rate("S:I", Vector{{0.5, 2, 1}}));
  grouped.inputs = 2;
  grouped.groups = {0, 1, 0};
  CHECK(range_of(grouped, 0).upper == 1);
  CHECK(range_of(grouped, 1).upper == 2);

  const InputRange treatment = range_of(on_path(Process::sis(1, 2).with_treatment()));
  CHECK(treatment.lower == -2);
  CHECK(treatment.upper == infinity);
  CHECK(range_of(on_path(Process::sis().with_input("I:S", 1))).upper == infinity);
}

TEST_CASE("No rounding makes a rate negative within the usable range") {
  for (const double effect : {-0.3, -0.7, -1.1, -13.0}) {
    const double upper = range_of(on_path(Process::sis(0.9, 2).with_input("S:I", effect))).upper;
    CHECK(upper == Approx(-0.9 / effect).epsilon(1e-5));
    CHECK(0.9F + static_cast<float>(upper) * static_cast<float>(effect) > 0);
  }
}

TEST_CASE("A fitted zero just beyond the data is at the bound that they were drawn up to") {
  NetworkSystem system = on_path(Process::sis(0.79998 * 1.001, 2));
  system.highest_input = 0.79998;
  CHECK(range_of(system).upper == 0.8);
  // Data that end well before the zero do not move it.
  system.highest_input = 0.5;
  CHECK(range_of(system).upper == Approx(0.79998 * 1.001));
}

TEST_CASE("A fitted zero that varies with the exposure is trusted as far as the data go") {
  // The rate (1 - u) s - s^2 / (1 + s^2) / 5 has its zero between 0.9 and nearly 1.
  NetworkSystem system = on_path(Process::sis());
  system.rise(5, 0) = -0.2;
  const auto upper_after = [&](std::optional<double> highest) {
    system.highest_input = highest;
    return range_of(system).upper;
  };
  CHECK(upper_after(0.5) == Approx(0.9));
  CHECK(upper_after(0.95) == 0.95);
  CHECK(upper_after(2) == Approx(1).margin(1e-3));
  CHECK(upper_after(std::nullopt) == upper_after(2));
  // Noise in another rate is no reason to go on.
  system.fall_input(0, 0) = 1e-3;
  CHECK(upper_after(0.5) == Approx(0.9));
}

TEST_CASE("States that are no chances may follow negative rates") {
  NetworkSystem system = on_path(Process::sis());
  system.lower = -5;
  CHECK(range_of(system).upper == infinity);
  system.lower = 0;
  system.upper = 5;
  CHECK(range_of(system).upper == infinity);
  system.highest_input = 1;
  CHECK(range_of(system).upper == 1);
}

}  // namespace kmpc::usable_range_test
