// Prints the figures of docs/network-model.md.
#include <chrono>
#include <iostream>
#include <string>
#include <vector>

#include "kmpc/evaluation/comparison.hpp"
#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/summary.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/io/read_network.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/mean_field.hpp"
#include "network_figures.hpp"

namespace kmpc::network_study {
namespace {

constexpr const char* usage = R"(usage:
  network_study protocol er|geo|ws|directed|treatment|FILE [SEEDS]   all methods and baselines
  network_study data er|geo|ws|directed|treatment|FILE [SEEDS]       F1 and error against data
  network_study unknown NODES                                        fit and control, graph unknown
  network_study known NODES                                          fit and control, graph known
SEEDS is 5 by default.
)";

struct Case {
  Network graph;
  SISOptions process{};
  double largest_input = 1;
  /// The budget, as a share of the largest input at every node.
  double budget_share = 0.7;
  MethodOptions methods{};

  [[nodiscard]] Sampler inputs() const { return uniform_between(0.0, largest_input); }
  [[nodiscard]] double budget() const {
    return budget_share * largest_input * static_cast<double>(graph.nodes());
  }
};

Case make_case(const std::string& name, std::uint64_t seed) {
  if (name == "er") {
    return {erdos_renyi({.seed = seed})};
  }
  if (name == "ws") {
    return {watts_strogatz({.seed = seed})};
  }
  if (name == "geo") {
    return {.graph = random_geometric({.seed = seed}),
            .methods = {.dictionary = {.centres = 300}, .reducer = {.rank = 10}}};
  }
  if (name == "treatment") {
    return {.graph = erdos_renyi({.seed = seed}),
            .process = {.beta0 = 0.4, .delta = 1.0, .input = SISInput::treatment},
            .largest_input = 8,
            .budget_share = 0.4};
  }
  if (name == "directed") {
    const DirectedCase made(seed);
    return {made.graph, {.delta = made.recovery}};
  }
  return {io::read_network(name).network};
}

void compare_methods(const Case& given, std::uint64_t seed, Figures& figures) {
  const GillespieSIS plant(given.graph, given.process);
  const FittedMethods models = fit_methods(
      collect_snapshots(plant, {.inputs = given.inputs(), .seed = seed}), given.methods);
  figures.add("edge F1", edge_recovery(models.network_statistics.edges, given.graph).f1);

  for (const Index periods : {1, 5}) {
    const Snapshots cases = make_test_cases(plant, {.cases = periods == 1 ? 200 : 100,
                                                    .runs = periods == 1 ? 4000 : 1000,
                                                    .periods = periods,
                                                    .inputs = given.inputs(),
                                                    .seed = seed});
    const auto add = [&](const char* name, const auto& model) {
      figures.add(detail::join("error after ", periods, ", ", name),
                  prediction_error(model, cases, {.periods = periods}));
    };
    models.for_each(add);
    add("mean field", MeanFieldSIS(given.graph, given.process));
  }

  const auto add_outbreaks = [&](const std::vector<PolicyScore>& scores) {
    for (const auto& [name, result] : scores) {
      figures.add("budget infections, " + name, result.infections.mean());
      figures.add("budget outbreaks ended, " + name, result.extinct_share);
    }
  };
  const double upper = given.largest_input;
  add_outbreaks(compare_controllers(
      plant, models, budget_problem({.budget = given.budget(), .input_upper = upper}),
      {.seed = seed}));
  add_outbreaks(compare_baselines(given.graph, given.process,
                                  {.budget = given.budget(), .upper = upper}, {.seed = seed}));

  const ControlProblem problem = minimum_cost_problem({.input_upper = upper});
  const KoopmanMPC accountant(*models.network, problem);
  const ClosedLoopOptions options{.seed = seed, .cost = [&](const Vector& x, const Vector& u) {
                                    return accountant.stage_cost(x, u);
                                  }};
  for (const auto& [name, result] : compare_controllers(plant, models, problem, options)) {
    figures.add("realised cost, " + name, result.cost.colwise().sum().mean());
    const auto ended = result.prevalence.topRows(options.periods).array() == 0;
    figures.add("most spent in a period without infection, " + name,
                ended.select(result.effort.array(), 0).maxCoeff());
  }
}

void vary_data(const Case& given, std::uint64_t seed, Figures& figures) {
  const GillespieSIS plant(given.graph, given.process);
  const Snapshots cases = make_test_cases(plant, {.inputs = given.inputs(), .seed = seed});
  for (const auto& [samples, runs] :
       {std::pair(5000, 10), {2000, 10}, {500, 10}, {20'000, 1}, {5000, 1}, {2000, 1}}) {
    const auto fit = NetworkRegression().identify(SimulatedSnapshots(
        plant, {.samples = samples, .runs = runs, .inputs = given.inputs(), .seed = seed}));
    const std::string size = detail::join(samples, " states x ", runs, " runs, ");
    figures.add(size + "F1", edge_recovery(fit.statistics.edges, given.graph).f1);
    figures.add(size + "error", prediction_error(fit.model, cases));
    figures.add(size + "too few data", fit.statistics.too_few_data ? 1 : 0);
  }
}

void scale(Index nodes, bool known, Figures& figures) {
  auto last = std::chrono::steady_clock::now();
  const auto lap = [&] {
    const auto before = std::exchange(last, std::chrono::steady_clock::now());
    return std::chrono::duration<double>(last - before).count();
  };
  const Case given{erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .connected = false})};
  const GillespieSIS plant(given.graph);
  const NetworkIdentifier identifier(
      {.known_graph = known ? std::optional(given.graph) : std::nullopt});
  lap();
  const auto fit = identifier.identify(SimulatedSnapshots(plant));
  figures.add("seconds to simulate and fit", lap());
  figures.add("samples read", static_cast<double>(fit.statistics.samples));
  figures.add("held-out error", fit.held_out_error.value_or(0));
  figures.add("edge F1", edge_recovery(fit.statistics.edges, given.graph).f1);

  const ClosedLoopOptions options{.runs = 1};
  const KoopmanMPC mpc(fit.model, budget_problem({.budget = given.budget()}));
  Vector outbreak(nodes);
  RandomStream random(1);
  outbreak_of(0.9)(random, outbreak);
  KoopmanMPC cold = mpc;
  lap();
  const Index iterations = cold.step(outbreak).iterations;
  figures.add("seconds for a first step", lap());
  figures.add("its iterations", static_cast<double>(iterations));
  const ClosedLoopResult controlled = run_closed_loop(plant, mpc, options);
  figures.add("seconds for 10 periods of control", lap());
  figures.add("infections, network", controlled.infections.mean());
  figures.add("infections, uniform",
              run_closed_loop(plant, uniform_policy(nodes, {.budget = given.budget()}), options)
                  .infections.mean());
}

int run(const std::vector<std::string>& words) try {
  const std::string command = words.size() == 2 || words.size() == 3 ? words[0] : "";
  Figures figures;
  if (command == "protocol" || command == "data") {
    const int seeds = words.size() == 3 ? std::stoi(words[2]) : 5;
    for (int number = 1; number <= seeds; ++number) {
      const auto seed = static_cast<std::uint64_t>(number);
      (command == "data" ? vary_data : compare_methods)(make_case(words[1], seed), seed, figures);
    }
  } else if (command == "unknown" || command == "known") {
    scale(std::stol(words[1]), command == "known", figures);
  } else {
    std::cerr << usage;
    return 2;
  }
  figures.print();
  return 0;
} catch (const std::exception& error) {
  std::cerr << "network_study: " << error.what() << '\n' << usage;
  return 2;
}

}  // namespace
}  // namespace kmpc::network_study

int main(int argc, char** argv) { return kmpc::network_study::run({argv + 1, argv + argc}); }
