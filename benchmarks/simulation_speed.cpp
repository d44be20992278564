// The simulator's speed on one thread, as one JSON object. The SIS workloads use only what the
// first release had, so that peers/simulation.py can build this file against that release too.
// Usage: simulation_speed WORKLOAD

#include <algorithm>
#include <cmath>
#include <ctime>
#include <iostream>
#include <string>

#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"
#include "kmpc/simulation/samplers.hpp"

namespace kmpc::simulation_speed {
namespace {

Network sparse_graph(Index nodes) {
  return erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .connected = nodes <= 1000});
}

struct Work {
  Sampler states;
  Sampler inputs;
  Index samples = 1;
  Index runs = 1;
};

/// Times the runs, with setting the rates and writing the end states. The sum of the end states,
/// with its standard error, lets two programs be checked against each other.
template <class Plant>
void measure(Plant plant, const Work& work) {
  RandomStream random(1);
  Matrix states(plant.state_size(), work.samples);
  Matrix inputs(plant.input_size(), work.samples);
  for (Index i = 0; i < work.samples; ++i) {
    work.states(random, states.col(i));
    work.inputs(random, inputs.col(i));
  }
  constexpr Index repeats = 8;
  double seconds = infinity;
  Matrix ends(states.rows(), work.runs);
  Vector sums = Vector::Zero(repeats);
  for (Index repeat = 0; repeat < repeats; ++repeat) {
    const std::clock_t start = std::clock();
    for (Index i = 0; i < work.samples; ++i) {
      plant.sample(states.col(i), inputs.col(i), random, ends);
      sums[repeat] += ends.col(0).sum();
    }
    seconds = std::min(seconds, static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC);
  }
  // The timed runs do not count their changes, so others like them do.
  Index changes = 0;
  for (Index run = 0; run < work.samples * work.runs; ++run) {
    Vector state = states.col(run / work.runs);
    const Transitions seen = plant.advance(state, inputs.col(run / work.runs), random);
    changes += seen.infections + seen.recoveries;
  }
  const double variance = (sums.array() - sums.mean()).square().sum() / (repeats - 1);
  std::cout << R"({"rate": )" << static_cast<double>(changes) / seconds << R"(, "ends": )"
            << sums.mean() << R"(, "error": )" << std::sqrt(variance / repeats) << "}\n";
}

bool run(const std::string& name) {
  const Sampler unequal = uniform_between(0.0, 1.0);
  const Sampler half = uniform_between(0.5, 0.5);
  Vector delta(100);
  RandomStream random(2);
  uniform_between(1.5, 2.5)(random, delta);
  if (name == "sis-training") {
    measure(GillespieSIS(sparse_graph(100), {.delta = delta}),
            {random_outbreak(), unequal, 400, 10});
  } else if (name == "sis-long") {
    measure(GillespieSIS(sparse_graph(100), {.delta = delta, .period = 2000}),
            {outbreak_of(0.5), unequal});
  } else if (name == "sis-large" || name == "sis-large-unequal") {
    measure(GillespieSIS(sparse_graph(100'000), {.period = 2}),
            {outbreak_of(0.5), name == "sis-large" ? half : unequal, 1, 2});
#if __has_include("kmpc/simulation/gillespie.hpp")
  } else if (const Process sir = Process::sir(); name == "sir-training") {
    measure(Gillespie(sir, sparse_graph(100)), {random_compartments(sir), unequal, 400, 10});
  } else if (name == "sir-outbreak") {
    measure(Gillespie(sir.with_period(15), sparse_graph(100)),
            {outbreak_of(sir, 0.05), uniform_between(0.6, 0.6), 100, 10});
#endif
  } else {
    return false;
  }
  return true;
}

}  // namespace
}  // namespace kmpc::simulation_speed

int main(int argc, char** argv) {
  if (argc != 2 || !kmpc::simulation_speed::run(argv[1])) {
    std::cerr << "usage: simulation_speed sis-training | sis-long | sis-large | sis-large-unequal |"
                 " sir-training | sir-outbreak\n";
    return 2;
  }
}
