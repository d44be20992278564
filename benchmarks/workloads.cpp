// kmpc's side of the comparisons in peers/. Arrays travel as .npy files in one folder, and each
// workload prints one JSON object.

#include <algorithm>
#include <chrono>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>
#include <sstream>
#include <string>
#include <vector>

#include "kmpc/evaluation/comparison.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/io/table.hpp"
#include "kmpc/io/write_table.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"

namespace kmpc::workloads {
namespace {

using Folder = std::filesystem::path;
using nlohmann::json;

Matrix load(const Folder& folder, const std::string& name) {
  return io::read_table(folder / (name + ".npy")).values;
}

void save(const Folder& folder, const std::string& name, const MatrixView& values) {
  std::ostringstream bytes;
  io::write_npy(bytes, values);
  io::write_file(folder / (name + ".npy"), bytes.view());
}

template <class Work>
double least_seconds(int repeats, const Work& work) {
  double least = infinity;
  for (int repeat = 0; repeat < repeats; ++repeat) {
    const auto start = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    least = std::min(least, taken.count());
  }
  return least;
}

/// On Linux, getrusage would count the memory of the process that started this one.
double peak_megabytes() {
  std::ifstream status("/proc/self/status");
  for (std::string word; status >> word;) {
    if (double kilobytes = 0; word == "VmHWM:" && status >> kilobytes) {
      return kilobytes * 1024 / 1e6;
    }
  }
  return std::nan("");
}

Network sparse_graph(Index nodes) {
  return erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .connected = nodes <= 1000});
}

json write_graph(const Folder& folder, Index nodes) {
  const std::vector<Edge> edges = sparse_graph(nodes).edge_list();
  save(folder, "edges", Matrix::NullaryExpr(2, std::ssize(edges), [&](Index end, Index i) {
         const Edge& edge = edges[static_cast<std::size_t>(i)];
         return static_cast<double>(end == 0 ? edge.from : edge.to);
       }));
  return {{"edges", edges.size()}};
}

/// Runs from the folder's compartments and inputs, on the graph that write_graph gives.
json simulate(const Folder& folder, const Process& process, Index runs) {
  const Matrix states = codes_to_states(process, load(folder, "states"));
  const Matrix inputs = load(folder, "inputs");
  const Index nodes = inputs.rows();
  Gillespie plant(process.with_rate(process.transition_name(1), load(folder, "delta")),
                  sparse_graph(nodes));
  RandomStream random(1);
  Matrix ends(states.rows(), runs);
  Matrix infected(runs, states.cols());
  const double seconds = least_seconds(7, [&] {
    for (Index i = 0; i < states.cols(); ++i) {
      plant.sample(states.col(i), inputs.col(i), random, ends);
      infected.col(i) = ends.topRows(nodes).colwise().sum();
    }
  });
  save(folder, "infected", infected);
  // The timed runs do not count their changes, so others like them do.
  Index changes = 0;
  for (Index run = 0; run < infected.size(); ++run) {
    Vector state = states.col(run / runs);
    const Transitions seen = plant.advance(state, inputs.col(run / runs), random);
    changes += seen.infections + seen.recoveries;
  }
  return {{"seconds", seconds}, {"changes", changes}};
}

json write_snapshots(const Folder& folder) {
  const GillespieSIS plant(sparse_graph(100));
  for (const auto& [name, data] : {std::pair("train_", collect_snapshots(plant)),
                                   std::pair("test_", make_test_cases(plant))}) {
    save(folder, name + std::string("states"), data.states);
    save(folder, name + std::string("inputs"), data.inputs);
    save(folder, name + std::string("next"), data.next);
  }
  return json::object();
}

template <SnapshotSource Source>
FittedMethods fit_like_the_paper(const Source& source) {
  return fit_methods(source, {.network = false, .regression = {.held_out = 0}});
}

json fit(const Folder& folder) {
  const auto snapshots = [&](const std::string& name) {
    return Snapshots{load(folder, name + "states"), load(folder, name + "inputs"),
                     load(folder, name + "next")};
  };
  const Snapshots data = snapshots("train_");
  const Snapshots cases = snapshots("test_");
  FittedMethods models;
  const double seconds = least_seconds(5, [&] { models = fit_like_the_paper(data); });
  return {{"seconds", seconds},
          {"full", prediction_error(*models.edmd, cases)},
          {"reduced", prediction_error(*models.reduced, cases)}};
}

json simulate_and_fit(Index samples) {
  const SimulatedSnapshots source(GillespieSIS(sparse_graph(100)), {.samples = samples});
  const double seconds =
      least_seconds(samples > 20'000 ? 2 : 5, [&] { fit_like_the_paper(source); });
  return {{"seconds", seconds}, {"megabytes", peak_megabytes()}};
}

json one_period(Index nodes) {
  GillespieSIS plant(sparse_graph(nodes));
  RandomStream random(1);
  Vector state(nodes);
  outbreak_of(0.5)(random, state);
  Transitions seen;
  const double seconds =
      least_seconds(1, [&] { seen = plant.advance(state, Vector::Constant(nodes, 0.5), random); });
  return {{"seconds", seconds},
          {"changes", seen.infections + seen.recoveries},
          {"megabytes", peak_megabytes()}};
}

/// The QPs of one controlled outbreak, for both of the paper's problems: H, and g at each step.
json write_qps(const Folder& folder) {
  GillespieSIS plant(sparse_graph(100));
  const auto model = *fit_like_the_paper(SimulatedSnapshots(plant)).edmd;
  for (const auto& [name, problem] : {std::pair("cost", minimum_cost_problem()),
                                      std::pair("budget", budget_problem({.budget = 70}))}) {
    KoopmanMPC mpc(model, problem);
    RandomStream random(1);
    Vector state(100);
    outbreak_of(0.9)(random, state);
    Matrix gradients(300, 4);
    for (auto gradient : gradients.colwise()) {
      plant.advance(state, mpc.step(state).input, random);
      gradient = mpc.qp().gradient;
    }
    save(folder, name + std::string("_gradients"), gradients);
    if (mpc.qp().hessian.size() > 0) {
      save(folder, name + std::string("_hessian"), mpc.qp().hessian);
    }
  }
  return json::object();
}

json run(const std::vector<std::string>& words) {
  const std::string& name = words.at(0);
  const ThreadLimit limit(std::stoi(words.at(1)));
  const Folder folder = words.at(2);
  const auto number = [&](std::size_t i) { return std::stol(words.at(3 + i)); };
  if (name == "graph") {
    return write_graph(folder, number(0));
  }
  if (name == "simulate" || name == "simulate-sir") {
    const Process process = name == "simulate" ? Process::sis() : Process::sir();
    return simulate(folder, process.with_period(static_cast<double>(number(0))), number(1));
  }
  if (name == "snapshots") {
    return write_snapshots(folder);
  }
  if (name == "fit") {
    return fit(folder);
  }
  if (name == "simulate-and-fit") {
    return simulate_and_fit(number(0));
  }
  if (name == "one-period") {
    return one_period(number(0));
  }
  detail::require(name == "qps", "there is no workload named ", name);
  return write_qps(folder);
}

}  // namespace
}  // namespace kmpc::workloads

int main(int argc, char** argv) {
  try {
    std::cout << kmpc::workloads::run({argv + 1, argv + argc}) << '\n';
  } catch (const std::exception& error) {
    std::cerr << error.what() << "\nusage: workloads NAME THREADS FOLDER [NUMBER...]\n";
    return 2;
  }
}
