// The figures of docs/records.md: record_study CASE [SEEDS] [ROWS] [FOLDER].
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdio>
#include <ctime>
#include <fstream>
#include <iostream>
#include <string>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/control/standard_problems.hpp"
#include "kmpc/evaluation/closed_loop.hpp"
#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/informed_planner.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/trajectories.hpp"

namespace {

using namespace kmpc;

constexpr const char* usage = R"(usage: record_study CASE [SEEDS] [ROWS] [FOLDER]
  0.25, 0.1   a record with this period: edge F1, calibration, prediction error and time
  stepwise    a discrete-time SIS; FOLDER gets each record and graph, for peers/records.py
  sir         ROWS outbreaks of 12 rows
  blurred     half of the cells missing, and tests that err, on a known graph
  unknown     the same without the graph
  snapshots   ROWS snapshots of one run each: infections under a budget
  scale       a known graph of ROWS nodes, and 100 rows: time
)";

constexpr double most_input = 0.7;
const Measurement blurred_test{.sensitivity = 0.8, .specificity = 0.98, .share_seen = 0.5};

/// From half infected; an outbreak that dies out starts again at one node.
template <class Plant>
Episode sis_record(Plant plant, Index rows, const Measurement& test, RandomStream& random) {
  const Index nodes = plant.state_size();
  Episode record{Matrix(nodes, rows), Matrix(plant.input_size(), rows)};
  Vector state(nodes);
  outbreak_of(0.5)(random, state);
  for (Index t = 0; t < rows; ++t) {
    if (state.sum() == 0) {
      state[random.below(nodes)] = 1;
    }
    record.states.col(t) = test.draw(state, random);
    for (Index i = 0; i < plant.input_size(); ++i) {
      record.inputs(i, t) = random.uniform(0, most_input);
    }
    plant.advance(state, record.inputs.col(t), random);
  }
  return record;
}

/// Each infected neighbour infects with the chance 0.05, and a node recovers with the chance 0.25.
struct DiscreteSIS {
  Network graph;

  [[nodiscard]] Index state_size() const { return graph.nodes(); }
  [[nodiscard]] static Index input_size() { return 0; }
  void advance(VectorRef state, const VectorView& /*input*/, RandomStream& random) const {
    std::vector<double> escape(static_cast<std::size_t>(graph.nodes()), 1);
    graph.for_each_arc(
        [&](Index from, Index to, double) { escape.begin()[to] *= 1 - 0.05 * state[from]; });
    for (Index i = 0; const double healthy : escape) {
      state[i] = random.uniform() < (state[i] == 1 ? 0.25 : healthy) ? 0 : 1;
      ++i;
    }
  }
};

void save(const std::string& stem, const Episode& record, const Network& graph) {
  std::ofstream states(stem + "-states.txt");
  for (Index entry = 0; entry < record.states.size(); ++entry) {
    states << record.states(entry) << ((entry + 1) % graph.nodes() == 0 ? '\n' : ' ');
  }
  std::ofstream edges(stem + "-edges.txt");
  for (const Edge& edge : graph.edge_list()) {
    edges << edge.from << ' ' << edge.to << '\n';
  }
}

/// For each tenth of the probabilities: the arcs, their summed probability, and the real ones.
struct Calibration {
  std::array<std::array<double, 3>, 10> bins{};

  void add(const std::vector<LikelyArc>& arcs, const Network& truth) {
    for (const LikelyArc& arc : arcs) {
      auto& bin = bins.at(std::min<std::size_t>(9, static_cast<std::size_t>(10 * arc.probability)));
      const auto real = truth.neighbours(arc.from);
      bin = {bin[0] + 1, bin[1] + arc.probability,
             bin[2] + static_cast<double>(std::count(real.begin(), real.end(), arc.to))};
    }
  }
  void print() const {
    std::printf("probability : share that is real (arcs)");
    for (const auto& [count, probability, real] : bins) {
      if (count > 0) {
        std::printf("  %.2f:%.2f (%.0f)", probability / count, real / count, count);
      }
    }
    std::printf("\n");
  }
};

struct RecordTrial {
  Network graph;
  Process process;
  std::vector<Episode> record{};
  NetworkIdentifierOptions options{};
};

RecordTrial make_trial(const std::string& name, std::uint64_t seed, Index rows) {
  const Index nodes = name == "scale" ? rows : 100;
  const double period = name == "0.1"                               ? 0.1
                        : name == "sir"                             ? 0.5
                        : name == "stepwise" || name == "snapshots" ? 1
                                                                    : 0.25;
  RecordTrial trial{
      erdos_renyi({.nodes = nodes, .edges = 5 * nodes, .seed = seed, .connected = nodes <= 100}),
      (name == "sir" ? Process::sir(0.4, 1) : Process::sis(name == "snapshots" ? 1 : most_input))
          .with_period(period)};
  trial.options.period = period;
  if (name == "blurred" || name == "scale") {
    trial.options.known_graph = trial.graph;
  }
  const Gillespie plant(trial.process, trial.graph);
  RandomStream random(seed);
  if (name == "sir") {
    trial.options.process = Process::sir();
    trial.record = collect_episodes(
        plant, {rows, 11, outbreak_of(trial.process, 0.05), uniform_between(0.0, 0.2), seed});
    for (Episode& outbreak : trial.record) {
      outbreak.states = states_to_codes(trial.process, outbreak.states);
    }
  } else if (name == "snapshots") {
    trial.record =
        collect_episodes(plant, {rows, 1, random_outbreak(), uniform_between(0.0, 1.0), seed});
  } else if (name == "stepwise") {
    trial.record = {sis_record(DiscreteSIS{trial.graph}, rows, {}, random)};
  } else {
    trial.options.likelihood.measurement =
        name == "blurred" || name == "unknown" ? blurred_test : Measurement{};
    trial.record = {sis_record(plant, name == "scale" ? 100 : rows,
                               trial.options.likelihood.measurement, random)};
  }
  return trial;
}

void print_use(const std::string& name, const RecordTrial& trial, const NetworkKoopman<>& model) {
  const Gillespie plant(trial.process, trial.graph);
  if (name == "snapshots") {
    constexpr double budget = 70;
    const InformedPlanner planner(trial.graph, SISOptions{}, {.budget = budget});
    std::printf("  infections %.1f (informed planner %.1f)",
                run_closed_loop(plant, KoopmanMPC(model, budget_problem({.budget = budget})))
                    .infections.mean(),
                run_closed_loop(plant, planner).infections.mean());
  } else if (name != "stepwise" && name != "scale") {
    const Snapshots cases =
        make_test_cases(plant, {.cases = 200,
                                .runs = 4000,
                                .inputs = uniform_between(0.0, name == "sir" ? 0.2 : most_input)});
    std::printf("  error %.2f%%", prediction_error(model, cases));
  }
}

}  // namespace

int main(int count, char** words) {
  const std::string name = count > 1 ? words[1] : "";
  if (name.empty() || std::string(usage).find(' ' + name) == std::string::npos) {
    std::cerr << usage;
    return 2;
  }
  const int seeds = count > 2 ? std::stoi(words[2]) : 5;
  const Index usual_rows = name == "sir"         ? 200
                           : name == "snapshots" ? 500
                           : name == "blurred"   ? 300
                                                 : 2000;
  const Index rows = count > 3 ? std::stoi(words[3]) : usual_rows;
  Calibration calibration;
  double mean_f1 = 0;
  std::array<int, 3> covered{};
  for (int seed = 1; seed <= seeds; ++seed) {
    const RecordTrial trial = make_trial(name, static_cast<std::uint64_t>(seed), rows);
    if (count > 4) {
      save(words[4] + ('/' + std::to_string(rows) + '-' + std::to_string(seed)), trial.record[0],
           trial.graph);
    }
    const std::clock_t start = std::clock();
    const auto fit = NetworkIdentifier(trial.options).identify(trial.record);
    const double seconds = static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
    const double f1 = edge_recovery(fit.statistics.edges, trial.graph).f1;
    std::printf("seed %d  %.1f s  F1 %.3f", seed, seconds, f1);
    mean_f1 += f1 / seeds;
    calibration.add(fit.statistics.arcs[0], trial.graph);
    if (const auto& posterior = fit.statistics.posterior) {
      const Matrix rates = trial.process.rates(1);
      const std::array<double, 3> truths{rates(0), -1, rates(1)};
      for (std::size_t i = 0;
           const Estimate& own :
           {posterior->rates[0].rate, posterior->rates[0].input, posterior->rates[1].rate}) {
        std::printf("  %.3f [%.3f, %.3f]", own.mean, own.lower, own.upper);
        covered.at(i) += static_cast<int>(own.lower <= truths.at(i) && truths.at(i) <= own.upper);
        ++i;
      }
    } else {
      std::printf("  by regression: %s", fit.statistics.reason.c_str());
    }
    print_use(name, trial, fit.model);
    std::cout << std::endl;  // NOLINT(performance-avoid-endl)
  }
  std::printf("mean F1 %.3f\n", mean_f1);
  calibration.print();
  if (name != "stepwise") {
    std::printf("of %d intervals, those that hold the truth: infection %d, input %d, recovery %d\n",
                seeds, covered[0], covered[1], covered[2]);
  }
}
