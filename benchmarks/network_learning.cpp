// Prints the figures of docs/network-model.md for other processes, for layers and for large graphs.
#include <ctime>
#include <fstream>
#include <map>
#include <string>
#include <vector>

#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/identification/network_regression.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "network_figures.hpp"

namespace kmpc::network_study {
namespace {

constexpr const char* learning_usage = R"(usage: network_learning PROCESS GRAPH [NAME=VALUE]...
  PROCESS   si, sis, sir, sirs, seir or seirs
  GRAPH     er, geo, ws or directed, which are learned; or layers, which are two known ones
  seeds=5 nodes=100 degree=10 samples=20000 runs=10
  truth=4000   runs behind each of 200 test cases; 0 for no test
  known=0      1 to give the graph
)";

using Settings = std::map<std::string, Index>;

struct Scenario {
  Process process;
  std::vector<Layer> layers;
  double largest_input = 1;
};

Scenario make_scenario(const Process& process, const std::string& graph, const Settings& settings,
                       std::uint64_t seed) {
  const Index nodes = settings.at("nodes");
  const Index edges = nodes * settings.at("degree") / 2;
  // A large random graph is seldom connected.
  const bool connected = nodes <= 1000;
  const auto random_graph = [&] {
    return erdos_renyi({.nodes = nodes, .edges = edges, .seed = seed, .connected = connected});
  };
  if (graph == "geo") {
    return {process, {{"", random_geometric({.nodes = nodes, .edges = edges, .seed = seed})}}};
  }
  if (graph == "ws") {
    return {process, {{"", watts_strogatz({.nodes = nodes, .edges = edges, .seed = seed})}}};
  }
  if (graph == "directed") {
    const DirectedCase made(seed);
    return {process.with_rate(process.is_sis() ? "I:S" : "I:R", made.recovery), {{"", made.graph}}};
  }
  if (graph == "layers") {
    const Process placed = on_layers(process, std::vector<std::string>{"home", "work"});
    return {placed.with_rate(placed.transition_name(1), 0.25),
            {{"home", watts_strogatz({.nodes = nodes, .edges = 2 * nodes, .seed = seed})},
             {"work", random_graph()}},
            0.25};
  }
  detail::require(graph == "er", "there is no graph '", graph, "'");
  return {process, {{"", random_graph()}}};
}

double core_seconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

/// Zero where the system does not tell.
double peak_gigabytes() {
  std::ifstream status("/proc/self/status");
  double kilobytes = 0;
  for (std::string word; status >> word && kilobytes == 0;) {
    if (word == "VmHWM:") {
      status >> kilobytes;
    }
  }
  return kilobytes * 1024 / 1e9;
}

void learn(const Scenario& scenario, const Settings& settings, std::uint64_t seed,
           Figures& figures) {
  const Gillespie plant(scenario.process, scenario.layers);
  const Process& process = plant.process();
  const Sampler states = process.is_sis() ? random_outbreak() : random_compartments(process);
  const Sampler inputs = uniform_between(0.0, scenario.largest_input);
  const bool known = scenario.layers.size() > 1 || settings.at("known") != 0;
  const double start = core_seconds();
  double simulated = 0;
  const auto watch = [&](const Progress& progress) {
    simulated = progress.stage == "reading snapshots" ? core_seconds() - start : simulated;
    return true;
  };
  const auto fit =
      NetworkRegression({.progress = watch,
                         .process = process,
                         .layers = known ? scenario.layers : std::vector<Layer>()})
          .identify(SimulatedSnapshots(
              plant, {settings.at("samples"), settings.at("runs"), states, inputs, seed}));
  figures.add("core-seconds to simulate and read", simulated);
  figures.add("core-seconds to fit", core_seconds() - start - simulated);
  figures.add("peak memory, GB", peak_gigabytes());
  figures.add("samples read", static_cast<double>(fit.statistics.samples));
  if (!known) {
    figures.add("edge F1", edge_recovery(fit.statistics.edges, plant.networks()[0]).f1);
    figures.add("too few data", fit.statistics.too_few_data ? 1 : 0);
  }
  figures.add("held-out error", fit.held_out_error.value_or(0));
  const Matrix rates = fit.statistics.process.value().rates(1);
  for (Index rule = 0; rule < rates.cols(); ++rule) {
    figures.add("rate of " + process.transition_name(rule), rates(0, rule));
  }
  if (settings.at("truth") == 0) {
    return;
  }
  const Snapshots cases = make_test_cases(
      plant, {.runs = settings.at("truth"), .states = states, .inputs = inputs, .seed = seed});
  const auto error = [&](const NetworkKoopman<>& model) {
    const Index first = (process.first_infectious() - 1) * plant.nodes();
    return relative_error(
        predict(model, cases.states, cases.inputs).middleRows(first, plant.nodes()),
        cases.next.middleRows(first, plant.nodes()));
  };
  std::vector<InfluenceMatrix> weights;
  for (const Network& network : plant.networks()) {
    weights.push_back(network.influence());
  }
  figures.add("error in I, network", error(fit.model));
  figures.add("error in I, mean field", error(NetworkKoopman(mean_field_system(process, weights))));
}

int run_learning(const std::vector<std::string>& words) try {
  detail::require(words.size() >= 2, "a process and a graph are needed");
  Settings settings{{"seeds", 5}, {"nodes", 100},  {"degree", 10}, {"samples", 20'000},
                    {"runs", 10}, {"truth", 4000}, {"known", 0}};
  for (auto word = words.begin() + 2; word != words.end(); ++word) {
    const std::string name = word->substr(0, word->find('='));
    detail::require(settings.contains(name) && name != *word, "'", *word, "' is no setting");
    settings[name] = std::stol(word->substr(name.size() + 1));
  }
  Figures figures;
  for (Index number = 1; number <= settings["seeds"]; ++number) {
    const auto seed = static_cast<std::uint64_t>(number);
    learn(make_scenario(Process::named(words[0]), words[1], settings, seed), settings, seed,
          figures);
  }
  figures.print();
  return 0;
} catch (const std::exception& error) {
  std::cerr << "network_learning: " << error.what() << '\n' << learning_usage;
  return 2;
}

}  // namespace
}  // namespace kmpc::network_study

int main(int argc, char** argv) {
  return kmpc::network_study::run_learning({argv + 1, argv + argc});
}
