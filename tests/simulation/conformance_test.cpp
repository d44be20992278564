#include "support/conformance.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"
#include "kmpc/simulation/group_view.hpp"
#include "kmpc/simulation/learned_process.hpp"
#include "kmpc/simulation/plants.hpp"
#include "kmpc/simulation/samplers.hpp"
#include "support/catch.hpp"

namespace kmpc::simulator_conformance_test {

static_assert(!Simulator<Network>);

template <Simulator S>
void check_conformance(S simulator) {
  const Vector start = Vector::Ones(simulator.state_size());
  const Vector input = Vector::Constant(simulator.input_size(), 0.25);
  CHECK(check_simulator(simulator, start, input, {0, true}) == BrokenRules{});
  Vector end = start;
  RandomStream random(2);
  simulator.advance(end, input, random);
  CHECK(end != start);
}

TEST_CASE("Every Simulator conforms to the concept") {
  for (const SISMethod method :
       {SISMethod::automatic, SISMethod::direct, SISMethod::rejection, SISMethod::uniformisation}) {
    check_conformance(GillespieSIS(erdos_renyi({.nodes = 30, .edges = 90}), {.method = method}));
  }
  const Gillespie ring(Process::sis().with_period(3), Network(4, {{0, 1}, {1, 2}, {2, 3}, {3, 0}}));
  check_conformance(ring);
  check_conformance(GroupView(ring, {0, 0, 1, 1}));
  check_conformance(LearnedProcess({.process = Process::sis().with_period(3),
                                    .nodes = 3,
                                    .rates = {{.rate = {0.5}, .input = {-1}}, {.rate = {2}}},
                                    .layers = {{{0, 1}, {1, 2, 1, 0.5, 0xffffU}}},
                                    .inputs = 2,
                                    .input_of = {0, 0, 1}}));
  check_conformance(
      OdeSimulator([](const Vector& x, const Vector& u) -> Vector { return u[0] - x.array(); },
                   {.states = 2, .inputs = 1}));
  check_conformance(
      MapSimulator([](const Vector& x, const Vector& u,
                      RandomStream& random) -> Vector { return random.uniform() * x + u; },
                   {.states = 2, .inputs = 2}));
}

}  // namespace kmpc::simulator_conformance_test
