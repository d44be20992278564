#include "../../benchmarks/counts/communities.hpp"
#include "support/catch.hpp"

namespace kmpc::count_control_test {

using count_cases::Communities;

TEST_CASE("MPC on counts beats a uniform and a proportional allocation", "[slow]") {
  Communities plant(Process::sis(Communities::most_input, 1), 1);
  const double budget = 8 * Communities::most_input;
  const auto infections = [&](const Communities::Policy& policy) {
    return plant.infections(policy, Communities::groups, 20, 1);
  };
  const double planned = infections(Communities::mpc(plant.learn(1).model, budget));
  CHECK(planned < infections(Communities::uniform(budget)));
  CHECK(planned < infections(Communities::proportional(budget)));
}

}  // namespace kmpc::count_control_test
