#include "run.hpp"

#include <algorithm>
#include <cmath>
#include <iostream>
#include <memory>
#include <optional>

#include "commands.hpp"
#include "kmpc/control/process_problems.hpp"
#include "kmpc/control/standard_problems.hpp"
#include "kmpc/evaluation/test_cases.hpp"

namespace kmpc::cli {
namespace {

struct RunCommand {
  GraphArguments graph{};
  ProcessChoice process{};
  std::vector<std::string> methods{"all"};
  std::string problem = "budget";
  std::optional<double> budget{};
  std::string aim{};
  bool whole = false;
  Index horizon = 3;
  std::optional<Index> rbfs{};
  std::optional<Index> rank{};
  std::optional<double> prevalence{};
  Index periods = 10;
  std::optional<Index> outbreaks{};
  std::optional<Index> cases{};
  Index test_runs = 4000;
  std::filesystem::path out{};
  bool json = false;
  std::uint64_t seed = 1;

  [[nodiscard]] MethodOptions method_options(const Scenario& scenario) const {
    const Index nodes = std::ssize(scenario.nodes);
    const auto wants = [&](const char* name) {
      return std::ranges::count(methods, name) + std::ranges::count(methods, "all") > 0;
    };
    require(!rbfs || wants("edmd") || wants("reduced"),
            "--rbfs applies only to --method edmd and reduced");
    require(!rank || wants("reduced"), "--rank applies only to --method reduced");
    // A tiny graph has fewer states than the paper has centres.
    const Index centres =
        rbfs.value_or(std::min(graph.default_rbfs(), Index{1} << std::min<Index>(nodes - 1, 20)));
    MethodOptions options{
        .edmd = wants("edmd"),
        .reduced = wants("reduced"),
        .network = wants("network"),
        .dictionary = {.centres = centres, .seed = seed},
        .regression = {.held_out = 0, .progress = terminal_progress()},
        .reducer = {.rank = rank.value_or(std::min(graph.default_rank(), centres))},
        .identifier = {.period = scenario.process.period(), .progress = terminal_progress()}};
    if (!scenario.process.is_sis() || scenario.is_layered()) {
      options.identifier.process = scenario.process;
    }
    if (scenario.is_layered()) {
      options.identifier.layers = scenario.layers;
    }
    return options;
  }

  [[nodiscard]] Aim chosen_aim(const Process& plant) const {
    return aim.empty()           ? default_aim(plant)
           : aim == "infections" ? Aim::infections
                                 : Aim::prevalence;
  }

  [[nodiscard]] ControlProblem objective(const Gillespie& plant, double allowed,
                                         const Vector& upper) const {
    ControlProblem made;
    if (problem == "cost") {
      require(aim.empty(), "--minimise applies only to --problem budget");
      const Vector infected = infected_entries(plant.process(), plant.nodes());
      made = minimum_cost_problem({.horizon = horizon,
                                   .input_upper = upper,
                                   .state_quadratic = infected,
                                   .state_linear = 0.5 * infected});
    } else if (plant.process().is_sis() && chosen_aim(plant.process()) == Aim::prevalence) {
      made = budget_problem({.budget = allowed, .horizon = horizon, .input_upper = upper});
    } else {
      made = outbreak_problem(plant.process(), plant.nodes(),
                              {.aim = chosen_aim(plant.process()),
                               .budget = allowed,
                               .horizon = horizon,
                               .input_upper = upper});
    }
    made.whole = whole;
    return made;
  }

  /// The full input of each node: all that the process allows, or else as much as was trained on.
  [[nodiscard]] Vector full_input(const Scenario& scenario) const {
    const Vector limits = scenario.process.input_limits(std::ssize(scenario.nodes));
    return limits.allFinite() ? limits : process.highest_input(scenario);
  }

  void measure(RunResults& results) const {
    const Scenario& scenario = results.scenario;
    const Gillespie plant(scenario.process, scenario.layers);
    const bool has_input = plant.input_size() > 0;
    require(has_input || (!budget && aim.empty() && !whole && problem == "budget"),
            "the process takes no input, so there is no control to set options for");
    // The paper ends an SIS epidemic at its height. Other outbreaks are met at their start.
    const bool is_sis = scenario.process.is_sis();
    const Vector upper = full_input(scenario);
    results.budget = budget.value_or(upper.sum() * (is_sis ? 7 : 2) / 10);
    require(std::isfinite(results.budget) && results.budget >= 0, "--budget is ", results.budget,
            ", but must be finite and not negative");
    // Each run of a large graph costs more, and varies less.
    const Index repeats =
        std::clamp<Index>(1'000'000 / (results.contacts.arcs() + plant.nodes()), 20, 200);
    const double few = std::max(0.05, 1 / static_cast<double>(plant.nodes()));
    ClosedLoopOptions loop{
        .periods = periods,
        .runs = outbreaks.value_or(repeats),
        .start = outbreak_of(scenario.process, prevalence.value_or(is_sis ? 0.9 : few)),
        .seed = seed};
    const ControlProblem goal = objective(plant, results.budget, upper);
    results.has_cost =
        has_input && (problem == "cost" || chosen_aim(scenario.process) == Aim::prevalence);

    results.training = process.sampling(scenario, seed);
    results.models =
        fit_methods(SimulatedSnapshots(plant, results.training), method_options(scenario));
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
    results.predictions =
        compare_predictions(results.models, mean_field_model(scenario.process, scenario.layers),
                            results.cases, scenario.process);
    if (has_input) {
      loop = costed_as(goal, results.models, loop);
      results.scores = compare_controllers(plant, results.models, goal, loop, terminal_progress());
    }
    results.scores = joined(results.scores, compare_baselines(plant, {results.budget, upper}, loop,
                                                              terminal_progress()));
  }

  void operator()() const {
    const Scenario scenario = process.scenario(graph, seed);
    std::string name;
    for (const std::string& source : scenario.sources) {
      name += (name.empty() ? "" : " + ") + std::filesystem::path(source).filename().string();
    }
    RunResults results{name, scenario,
                       contact_network(on_layers(scenario.process, scenario.layers)), problem};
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
  add_graph_options(command, options->graph)->default_str("er");
  command.add_option("--method", options->methods, "One, or several with commas (default: all)")
      ->delimiter(',')
      ->check(CLI::IsMember({"all", "edmd", "reduced", "network"}));
  command.add_option("--problem", options->problem, "Limited budget, or minimum cost")
      ->check(CLI::IsMember({"budget", "cost"}))
      ->capture_default_str();
  command.add_option(
      "--budget", options->budget,
      "Largest sum of the inputs in a period (default: 70% of full input for sis, else 20%)");
  command
      .add_option("--minimise,--minimize", options->aim,
                  "What the budget is spent on (default: prevalence for sis, else infections)")
      ->check(CLI::IsMember({"prevalence", "infections"}));
  command.add_flag("--whole", options->whole, "Controllers give a node its full input or none");
  add_count_option(command, "--horizon", options->horizon, "Periods that a controller plans");
  add_count_option(command, "--rbfs", options->rbfs, "Gaussians (default: 200; geo: 300)");
  add_count_option(command, "--rank", options->rank, "Reduced order (default: 5; geo: 10)");
  command.add_option("--prevalence", options->prevalence,
                     "Share infectious at an outbreak's start (default: 0.9 for sis, else 0.05)");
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
