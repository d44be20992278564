#include <algorithm>
#include <iostream>
#include <memory>
#include <nlohmann/json.hpp>
#include <optional>

#include "commands.hpp"
#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/io/write_table.hpp"
#include "study.hpp"

namespace kmpc::cli {
namespace {

/// What `kmpc run` measured, and its presentation.
struct RunResults {
  std::string graph_name;
  io::LabelledNetwork graph;
  std::string problem;
  double budget = 0;
  SamplingOptions training{};
  Index test_runs = 0;
  FittedMethods models{};
  Snapshots cases{};
  std::vector<Prediction> predictions{};
  Scores scores{};

  [[nodiscard]] const ClosedLoopResult& any_loop() const { return scores.front().result; }

  [[nodiscard]] EdgeRecovery recovery() const {
    return edge_recovery(models.network_statistics.edges, graph.network);
  }

  [[nodiscard]] std::string setting() const {
    return join(graph_name, ": ", graph.network.nodes(), " nodes, ", graph.network.edges(),
                graph.network.directed() ? " directed" : "", " edges. Trained on ",
                training.samples, " states with ", training.runs, " runs each.");
  }

  [[nodiscard]] std::string prediction_title() const {
    return join("Prediction error one period ahead (", cases.samples(), " fresh cases, ", test_runs,
                " runs each)");
  }

  [[nodiscard]] std::string control_title() const {
    return join(problem == "budget" ? "Control with a budget of "
                                    : "Minimum-cost control; baselines have a budget of ",
                budget, " (", any_loop().effort.cols(), " outbreaks of ", any_loop().effort.rows(),
                " periods)");
  }

  [[nodiscard]] std::string edges_line() const {
    const EdgeRecovery found = recovery();
    return join("Edges of the network model: F1 ", fixed(found.f1, 3), " (precision ",
                fixed(found.precision, 3), ", recall ", fixed(found.recall, 3), ").");
  }

  [[nodiscard]] TextTable prediction_table() const {
    TextTable table{{"model", "knows the graph", "error %"}};
    for (const Prediction& prediction : predictions) {
      table.rows.push_back({prediction.name, is_learned(prediction.name) ? "no" : "yes",
                            fixed(prediction.error, 2)});
    }
    return table;
  }

  [[nodiscard]] TextTable control_table() const {
    TextTable table{{"policy", "knows the graph", "new infections", "standard error", "ended %",
                     "effort", "cost"}};
    for (const auto& [name, result] : scores) {
      const Summary infections = summarise(result.infections);
      const bool informed = !is_learned(name) && name != "none" && name != "uniform";
      table.rows.push_back({is_learned(name) ? name + " MPC" : name, informed ? "yes" : "no",
                            fixed(infections.mean, 1), fixed(infections.standard_error, 1),
                            fixed(100 * result.extinct_share, 1),
                            fixed(result.effort.colwise().sum().mean(), 1),
                            fixed(result.cost.colwise().sum().mean(), 1)});
    }
    return table;
  }

  [[nodiscard]] TextTable allocation_table(const Vector& katz) const {
    TextTable table{{"node", "degree", "katz"}};
    const Vector degree = degree_centrality(graph.network);
    for (Index node = 0; const std::string& label : graph.labels) {
      table.rows.push_back({label, io::format_number(degree[node]), fixed(katz[node], 4)});
      ++node;
    }
    for (const auto& [name, result] : scores) {
      table.header.push_back(name + " input");
      for (Index node = 0; auto& row : table.rows) {
        row.push_back(fixed(result.mean_inputs(node++, 0), 3));
      }
    }
    return table;
  }

  [[nodiscard]] TextTable learned_table() const {
    TextTable table{{"source", "target", "strength"}};
    for (const Edge& edge : models.network_statistics.edges) {
      table.rows.push_back({graph.labels[static_cast<std::size_t>(edge.from)],
                            graph.labels[static_cast<std::size_t>(edge.to)],
                            fixed(edge.weight, 4)});
    }
    return table;
  }

  void print() const {
    std::cout << setting() << "\n\n" << prediction_title() << '\n';
    prediction_table().print(std::cout);
    std::cout << (models.network ? '\n' + edges_line() + "\n\n" : "\n") << control_title() << '\n';
    control_table().print(std::cout);
  }

  void print_json() const {
    nlohmann::ordered_json json{{"graph", graph_name},
                                {"nodes", graph.network.nodes()},
                                {"edges", graph.network.edges()},
                                {"seed", training.seed},
                                {"samples", training.samples},
                                {"runs", training.runs},
                                {"cases", cases.samples()},
                                {"test_runs", test_runs},
                                {"problem", problem},
                                {"budget", budget},
                                {"outbreaks", any_loop().effort.cols()},
                                {"periods", any_loop().effort.rows()}};
    for (const Prediction& prediction : predictions) {
      json["prediction_error"][prediction.name] = prediction.error;
    }
    if (models.network) {
      const EdgeRecovery found = recovery();
      json["edge_recovery"] = {
          {"f1", found.f1}, {"precision", found.precision}, {"recall", found.recall}};
    }
    const auto means = [](const Matrix& values) {
      const Vector mean = values.rowwise().mean();
      return std::vector<double>(mean.begin(), mean.end());
    };
    for (const auto& [name, result] : scores) {
      const Summary infections = summarise(result.infections);
      json["policies"][name] = {{"infections", infections.mean},
                                {"infections_standard_error", infections.standard_error},
                                {"ended_share", result.extinct_share},
                                {"infeasible_steps", result.infeasible_steps},
                                {"prevalence", means(result.prevalence)},
                                {"effort", means(result.effort)},
                                {"cost", means(result.cost)}};
    }
    std::cout << json.dump(2, ' ', false, nlohmann::json::error_handler_t::replace) << '\n';
  }

  void write(Report& report) const {
    const bool can_draw = graph.network.nodes() <= 2000 && graph.network.edges() <= 30'000;
    const Vector katz = katz_centrality(graph.network);
    report.paragraph(setting() +
                     " edmd is the full linear Koopman model, reduced its leading modes, and "
                     "network the model that learns who infects whom. All three see snapshots "
                     "only.");
    report.heading("Control");
    report.paragraph(
        control_title() +
        ". Infections, effort and cost are sums over an outbreak, averaged. degree and "
        "katz protect the most central nodes; informed also knows the rates.");
    report.table("control", control_table());
    report.figure(prevalence_figure("prevalence", scores));
    report.figure(allocation_figure("centrality", scores, katz, 0));
    report.figure(effort_figure("effort", scores));
    report.figure(cost_figure("cost", scores));

    report.heading("Prediction");
    report.paragraph(prediction_title() + ", relative to the true probabilities of infection.");
    report.table("prediction", prediction_table());
    report.figure(probability_figure("probabilities", predictions, cases.next));
    if (models.edmd || models.reduced) {
      report.figure(spectrum_figure(models));
    }

    report.heading("The network");
    if (can_draw) {
      const auto last_learned =
          std::ranges::partition_point(scores, is_learned, &PolicyScore::name);
      report.figure(network_figure(graph, *std::prev(last_learned)));
    } else {
      report.paragraph("The network is too large to draw.");
    }
    if (can_draw && models.network) {
      report.figure(edges_figure(graph.network, models.network_statistics.edges));
    }
    report.paragraph("Each node's mean input in the first period:");
    report.table("allocation", allocation_table(katz));
    if (models.network) {
      report.paragraph(edges_line() + ' ' + models.network_statistics.message);
      report.table("learned_edges", learned_table());
    }
    report.finish();
  }
};

struct RunCommand {
  GraphArguments graph{.name = "er"};
  ProcessArguments process{};
  std::vector<std::string> methods{"all"};
  std::string problem = "budget";
  std::optional<double> budget{};
  Index horizon = 3;
  std::optional<Index> rbfs{};
  std::optional<Index> rank{};
  double prevalence = 0.9;
  Index periods = 10;
  std::optional<Index> outbreaks{};
  std::optional<Index> cases{};
  Index test_runs = 4000;
  std::filesystem::path out{};
  bool json = false;
  std::uint64_t seed = 1;

  [[nodiscard]] MethodOptions method_options(Index nodes) const {
    const auto wants = [&](const char* name) {
      return std::ranges::count(methods, name) + std::ranges::count(methods, "all") > 0;
    };
    require(!rbfs || wants("edmd") || wants("reduced"),
            "--rbfs applies only to --method edmd and reduced");
    require(!rank || wants("reduced"), "--rank applies only to --method reduced");
    // A tiny graph has fewer states than the paper has centres.
    const Index centres =
        rbfs.value_or(std::min(graph.default_rbfs(), Index{1} << std::min<Index>(nodes - 1, 20)));
    return {.edmd = wants("edmd"),
            .reduced = wants("reduced"),
            .network = wants("network"),
            .dictionary = {.centres = centres, .seed = seed},
            .regression = {.held_out = 0, .progress = terminal_progress()},
            .reducer = {.rank = rank.value_or(std::min(graph.default_rank(), centres))},
            .identifier = {.period = process.period, .progress = terminal_progress()}};
  }

  void measure(RunResults& results) const {
    const Network& network = results.graph.network;
    const Labels& nodes = results.graph.labels;
    const SISOptions sis = process.sis(nodes);
    const GillespieSIS plant(network, sis);
    const Vector upper = process.treatment ? process.highest_input(nodes)
                                           : sis.beta0.expand(network.nodes(), "--beta0");
    results.budget = budget.value_or(upper.sum() * 7 / 10);
    detail::require_non_negative("--budget", results.budget);
    // Each run of a large graph costs more, and varies less.
    const Index repeats =
        std::clamp<Index>(1'000'000 / (network.arcs() + network.nodes()), 20, 200);
    const ClosedLoopOptions loop{.periods = periods,
                                 .runs = outbreaks.value_or(repeats),
                                 .start = outbreak_of(prevalence),
                                 .seed = seed};
    const ControlProblem objective =
        problem == "budget"
            ? budget_problem({.budget = results.budget, .horizon = horizon, .input_upper = upper})
            : minimum_cost_problem({.horizon = horizon, .input_upper = upper});

    results.training = process.sampling(nodes, seed);
    results.models =
        fit_methods(SimulatedSnapshots(plant, results.training), method_options(network.nodes()));
    if (results.models.network_statistics.too_few_data) {
      note(results.models.network_statistics.message);
    }
    results.test_runs = test_runs;
    results.cases = make_test_cases(plant,
                                    {.cases = cases.value_or(repeats),
                                     .runs = test_runs,
                                     .inputs = results.training.inputs,
                                     .seed = seed},
                                    terminal_progress());
    results.predictions = predict_all(results.models, MeanFieldSIS(network, sis), results.cases);
    results.scores =
        control_all(network, sis, results.models, objective, {results.budget, upper}, loop);
  }

  void operator()() const {
    RunResults results{std::filesystem::path(graph.name).filename().string(),
                       load_graph(graph, seed), problem};
    std::optional<Report> report;
    if (!out.empty()) {
      report.emplace(out, "Koopman MPC of an epidemic on " + results.graph_name);
    }
    measure(results);
    json ? results.print_json() : results.print();
    std::cout.flush();
    if (report) {
      results.write(*report);
    }
  }
};

}  // namespace

void add_run_command(CLI::App& app) {
  auto& command = *app.add_subcommand(
      "run", "Simulate, fit, predict and control on one network, beside the baselines");
  const auto options = std::make_shared<RunCommand>();
  add_graph_options(command, options->graph);
  command.add_option("--method", options->methods, "One, or several with commas (default: all)")
      ->delimiter(',')
      ->check(CLI::IsMember({"all", "edmd", "reduced", "network"}));
  command.add_option("--problem", options->problem, "Limited budget, or minimum cost")
      ->check(CLI::IsMember({"budget", "cost"}))
      ->capture_default_str();
  command.add_option("--budget", options->budget,
                     "Largest sum of the inputs in a period (default: 70% of full input)");
  add_count_option(command, "--horizon", options->horizon, "Periods that a controller plans");
  add_count_option(command, "--rbfs", options->rbfs, "Gaussians (default: 200; geo: 300)");
  add_count_option(command, "--rank", options->rank, "Reduced order (default: 5; geo: 10)");
  command.add_option("--prevalence", options->prevalence, "Share infected at an outbreak's start")
      ->capture_default_str();
  add_count_option(command, "--periods", options->periods, "Length of an outbreak");
  add_count_option(command, "--outbreaks", options->outbreaks,
                   "Outbreaks for each policy (default: 200; down to 20 on large graphs)");
  add_count_option(command, "--cases", options->cases,
                   "Test cases for prediction (default: as for --outbreaks)");
  add_count_option(command, "--test-runs", options->test_runs, "Runs for each test case");
  command.add_option("--out", options->out, "Folder for report.html and CSV files")
      ->type_name("DIR");
  command.add_flag("--json", options->json, "Print JSON");
  add_process_options(command, options->process);
  add_seed_option(command, options->seed);
  add_threads_option(command);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
