#include <benchmark/benchmark.h>

#include <vector>

#include "kmpc/evaluation/comparison.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"

// Each stage of the paper's pipeline at the paper's size, on one thread unless it says otherwise.
namespace kmpc::pipeline_benchmark {
namespace {

benchmark::Counter per_second(double each_iteration) {
  return {each_iteration, benchmark::Counter::kIsIterationInvariantRate};
}

struct Paper {
  GillespieSIS plant{erdos_renyi()};
  Snapshots data = collect_snapshots(plant);
  RBFDictionary dictionary = fit_rbf_dictionary(data);
  EDMDFit<RBFDictionary> fit = EDMD().identify(data, dictionary);
};

const Paper& paper() {
  static const Paper once;
  return once;
}

/// Arguments: nodes, and the percentage infected at the start.
void simulate(benchmark::State& state, SISMethod method) {
  const Index nodes = state.range(0);
  GillespieSIS plant(erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .connected = false}),
                     {.method = method});
  RandomStream random(1);
  Vector start(nodes);
  Vector input(nodes);
  outbreak_of(static_cast<double>(state.range(1)) / 100)(random, start);
  uniform_between(state.range(1) < 10 ? 0.6 : 0.0, 1.0)(random, input);
  double changes = 0;
  const Index trials = 100'000 / nodes;
  for (Index trial = 0; trial < trials; ++trial) {
    Vector end = start;
    const Transitions seen = plant.advance(end, input, random);
    changes += static_cast<double>(seen.infections + seen.recoveries) / static_cast<double>(trials);
  }
  Matrix ends(nodes, nodes > 1000 ? 2 : 10);
  for ([[maybe_unused]] auto iteration : state) {
    plant.sample(start, input, random, ends);
  }
  state.counters["changes"] = per_second(changes * static_cast<double>(ends.cols()));
  if (method == SISMethod::uniformisation) {
    const Vector degrees = degree_centrality(plant.network());
    const double attempts = 2 * static_cast<double>(nodes) + degrees.sum() - degrees.dot(input);
    state.counters["attempts"] = per_second(attempts * static_cast<double>(ends.cols()));
  }
}

void simulation_sizes(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgsProduct({{100, 100'000}, {1, 50}})->ArgNames({"nodes", "percent"});
}
BENCHMARK_CAPTURE(simulate, automatic, SISMethod::automatic)->Apply(simulation_sizes);
BENCHMARK_CAPTURE(simulate, direct, SISMethod::direct)->Apply(simulation_sizes);
BENCHMARK_CAPTURE(simulate, rejection, SISMethod::rejection)->Apply(simulation_sizes);
BENCHMARK_CAPTURE(simulate, uniformisation, SISMethod::uniformisation)->Apply(simulation_sizes);

/// The argument is the number of threads.
template <class Work>
void stage(benchmark::State& state, Work work) {
  const Paper& given = paper();
  const ThreadLimit limit(static_cast<int>(state.range(0)));
  for ([[maybe_unused]] auto iteration : state) {
    auto result = work(given);
    benchmark::DoNotOptimize(result);
  }
}

void thread_counts(benchmark::internal::Benchmark* benchmark) {
  benchmark->Arg(1)->Arg(2)->ArgName("threads")->UseRealTime()->Unit(benchmark::kMillisecond);
}
BENCHMARK_CAPTURE(stage, collect, [](const Paper& given) {
  return collect_snapshots(given.plant);
})->Apply(thread_counts);
BENCHMARK_CAPTURE(stage, kmeans, [](const Paper& given) {
  return fit_gaussian_rbf(given.data);
})->Apply(thread_counts);
BENCHMARK_CAPTURE(stage, lift_and_regress, [](const Paper& given) {
  return EDMD().identify(given.data, given.dictionary);
})->Apply(thread_counts);
BENCHMARK_CAPTURE(stage, reduce, [](const Paper& given) {
  return SVDReducer().reduce(given.fit);
})->Apply(thread_counts);
BENCHMARK_CAPTURE(stage, predict, [](const Paper& given) {
  return predict(given.fit.model, given.data.states.leftCols(1000),
                 given.data.inputs.leftCols(1000));
})->Apply(thread_counts);

void lift_states(benchmark::State& state, bool binary) {
  const ThreadLimit limit(1);
  const Matrix states = paper().data.next.leftCols(250) * (binary ? 1 : 0.5);
  Matrix lifted = lift(paper().dictionary, states);
  for ([[maybe_unused]] auto iteration : state) {
    paper().dictionary.lift(states, lifted);
    benchmark::ClobberMemory();
  }
  state.counters["states"] = per_second(250);
}
BENCHMARK_CAPTURE(lift_states, binary, true);
BENCHMARK_CAPTURE(lift_states, real, false);

void add_to_regression(benchmark::State& state) {
  const ThreadLimit limit(1);
  const detail::LiftedShape shape{201, 100, 100};
  detail::LiftedSums sums(shape, false);
  const Matrix samples = Matrix::Random(shape.rows(), 250);
  const Vector roots = Vector::Ones(250);
  for ([[maybe_unused]] auto iteration : state) {
    sums.add(samples, roots);
  }
  state.counters["flop"] = per_second(250.0 * (301 * (301 + 2 * 301) + 201 * (201 + 2 * 100)));
}
BENCHMARK(add_to_regression);

ControlProblem paper_problem(bool budget) {
  return budget ? budget_problem({.budget = 70}) : minimum_cost_problem();
}

void linear_mpc_setup(benchmark::State& state, bool budget) {
  const ThreadLimit limit(1);
  for ([[maybe_unused]] auto iteration : state) {
    KoopmanMPC mpc(paper().fit.model, paper_problem(budget));
    benchmark::DoNotOptimize(mpc);
  }
}
BENCHMARK_CAPTURE(linear_mpc_setup, budget, true)->Unit(benchmark::kMicrosecond);
BENCHMARK_CAPTURE(linear_mpc_setup, cost, false)->Unit(benchmark::kMicrosecond);

/// Unrelated states in a row, which is harder for a warm start than a closed loop.
void linear_mpc_step(benchmark::State& state, bool budget) {
  KoopmanMPC mpc(paper().fit.model, paper_problem(budget));
  Index sample = 0;
  for ([[maybe_unused]] auto iteration : state) {
    if (mpc.step(paper().data.states.col(sample++ % 1000)).status != MPCStatus::optimal) {
      state.SkipWithError("the step was not optimal");
    }
  }
}
BENCHMARK_CAPTURE(linear_mpc_step, budget, true)->Unit(benchmark::kMicrosecond);
BENCHMARK_CAPTURE(linear_mpc_step, cost, false)->Unit(benchmark::kMicrosecond);

}  // namespace
}  // namespace kmpc::pipeline_benchmark
