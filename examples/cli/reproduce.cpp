#include "reproduce.hpp"

#include <algorithm>
#include <iostream>
#include <memory>
#include <optional>
#include <utility>

#include "commands.hpp"

namespace kmpc::cli {

Testbed::Testbed(const GraphFamily& kind, const Thoroughness& work, std::uint64_t graph_seed)
    : family(kind),
      thoroughness(work),
      seed(graph_seed),
      network(load_graph({.name = kind.generator}, seed).network),
      plant(Process::sis(), network),
      mean_field(mean_field_model(Process::sis(), network)) {}

SimulatedSnapshots<Gillespie> Testbed::training(const RateRange& range) const {
  return SimulatedSnapshots(
      plant, {.samples = thoroughness.samples, .inputs = range.inputs(), .seed = seed});
}

Snapshots Testbed::test_cases(const RateRange& range) const {
  return make_test_cases(plant,
                         {.cases = thoroughness.cases,
                          .runs = thoroughness.test_runs,
                          .inputs = range.inputs(),
                          .seed = seed},
                         terminal_progress());
}

MethodOptions Testbed::methods(bool with_network) const {
  const GraphArguments graph{.name = family.generator};
  // A constant input makes the regression singular, but not ill-conditioned otherwise.
  return {.network = with_network,
          .dictionary = {.centres = graph.default_rbfs(), .seed = seed},
          .regression = {.method = LeastSquares::normal_equations,
                         .held_out = 0,
                         .progress = terminal_progress()},
          .reducer = {.rank = graph.default_rank()},
          .identifier = {.progress = terminal_progress()}};
}

namespace {

/// Measurements on several graphs of each family, beside the paper's values.
class PaperTable {
 public:
  PaperTable(std::string setting, std::array<double, 4> GraphFamily::* published)
      : setting_(std::move(setting)), published_(published) {}

  /// `part` is 0 or 1: the first or second half of the paper's table.
  void add(const std::string& setting, std::size_t part, const std::string& name,
           std::size_t family, double value) {
    const std::string label = setting + ", " + name;
    auto row = std::ranges::find(rows_, label, &Row::label);
    if (row == rows_.end()) {
      row = rows_.insert(row, {label});
      if (name == "edmd" || name == "reduced") {
        row->column = 2 * part + (name == "edmd" ? 0 : 1);
      }
    }
    row->values.at(family).push_back(value);
  }

  [[nodiscard]] TextTable table() const {
    TextTable cells{{setting_}};
    for (const GraphFamily& family : graph_families) {
      cells.header.insert(cells.header.end(), {family.name, family.name + std::string(", paper")});
    }
    for (const Row& row : rows_) {
      cells.rows.push_back({row.label});
      for (std::size_t family = 0; family < graph_families.size(); ++family) {
        const Summary ours = row.summary(family);
        cells.rows.back().push_back(row.values.at(family).size() > 1
                                        ? with_spread(ours.mean, ours.deviation, 1)
                                        : fixed(ours.mean, 1));
        cells.rows.back().push_back(row.column ? fixed(published(row, family), 2) : "");
      }
    }
    return cells;
  }

  /// A sentence for each row that is more than a quarter away from the paper on some family.
  void describe_differences(const std::string& quantity, std::vector<std::string>& lines) const {
    for (const Row& row : rows_) {
      std::string found;
      for (std::size_t family = 0; row.column && family < graph_families.size(); ++family) {
        const double ratio = row.summary(family).mean / published(row, family);
        if (ratio > 1.25 || ratio < 0.8) {
          found += join(found.empty() ? "" : "; ", ratio > 1 ? "higher" : "lower", " on ",
                        graph_families.at(family).name, " (", fixed(ratio, 2), " times)");
        }
      }
      if (!found.empty()) {
        lines.push_back(join(quantity, ", ", row.label, ": ours is ", found, '.'));
      }
    }
  }

 private:
  struct Row {
    std::string label{};
    std::optional<std::size_t> column{};
    std::array<std::vector<double>, graph_families.size()> values{};

    [[nodiscard]] Summary summary(std::size_t family) const {
      return summarise(Vector::Map(values.at(family).data(), std::ssize(values.at(family))));
    }
  };

  [[nodiscard]] double published(const Row& row, std::size_t family) const {
    return (graph_families.at(family).*published_).at(*row.column);
  }

  std::string setting_;
  std::array<double, 4> GraphFamily::* published_;
  std::vector<Row> rows_;
};

struct Reproduction {
  PaperTable errors{"range of β, model", &GraphFamily::published_errors};
  PaperTable infections{"problem, policy", &GraphFamily::published_infections};
  Claims claims{};
  std::vector<std::pair<std::string, std::vector<Figure>>> sections{};

  void measure(const Testbed& bed, std::size_t family, bool with_figures) {
    std::vector<FittedMethods> models;
    for (const RateRange& range : {narrow_range, wide_range}) {
      models.push_back(fit_methods(bed.training(range), bed.methods(true)));
      for (const PredictionScore& prediction :
           compare_predictions(models.back(), bed.mean_field, bed.test_cases(range))) {
        errors.add(join(range.lowest, " to ", range.highest), models.size() - 1, prediction.name,
                   family, prediction.error);
      }
    }
    const double budget = 70;
    const auto control = [&](const ControlProblem& problem) {
      const ClosedLoopOptions loop =
          costed_as(problem, models.back(), {.runs = bed.thoroughness.outbreaks, .seed = bed.seed});
      return joined(
          compare_controllers(bed.plant, models.back(), problem, loop, terminal_progress()),
          compare_baselines(bed.network, {}, {budget}, loop, terminal_progress()));
    };
    const Scores with_budget = control(budget_problem({.budget = budget}));
    const Scores at_least_cost = control(minimum_cost_problem());
    for (const auto& [name, result] : with_budget) {
      infections.add("budget", 0, name, family, result.infections.mean());
    }
    for (const auto& [name, result] : at_least_cost) {
      if (is_learned(name)) {
        infections.add("minimum cost", 1, name, family, result.infections.mean());
      }
    }
    if (with_figures) {
      sections.emplace_back("Varying input",
                            varying_input_figures(bed, models.front(), models.back(), claims));
      sections.emplace_back("Limited budget, ER graph", budget_figures(bed, with_budget, claims));
      sections.emplace_back("Minimum cost, ER graph",
                            minimum_cost_figures(bed, at_least_cost, claims));
    }
  }

  void present(const Thoroughness& work, Report& report) const {
    const std::string setting =
        join("Graphs of 100 nodes and 500 edges, ", work.graphs, " of each kind; ", work.samples,
             " training states with 10 runs each; ", work.cases, " test cases with ",
             work.test_runs, " runs each; ", work.outbreaks, " outbreaks.",
             work.graphs > 1 ? " Spreads are standard deviations over the graphs." : "",
             work.fine ? "" : " This is a quick run, on fewer data than the paper's.");
    report.paragraph(
        "The experiments of section 4 of Tavasoli, Henry and Shakeri (arXiv:2108.02005). edmd is "
        "the paper's full model and reduced its reduced one; network is this library's own. " +
        setting);
    std::cout << setting << '\n';
    for (const auto& [id, title, table] :
         {std::tuple("errors", "Prediction error in percent (the paper's table 1)", &errors),
          std::tuple("infections", "New infections (the paper's table 2)", &infections)}) {
      report.heading(title);
      report.table(id, table->table());
      std::cout << '\n' << title << '\n';
      table->table().print(std::cout);
    }
    std::cout.flush();

    report.heading("Where this differs from the paper");
    std::vector<std::string> differences{
        "The paper leaves its error measure, start states, length of an outbreak, RBF width and "
        "oscillating input open, so this is a comparison and not a replication. Here the error is "
        "the relative Frobenius norm over nodes and cases, and an outbreak lasts 10 periods.",
        "RBF centres are placed on the start states alone, and C is also fitted to the end "
        "states."};
    errors.describe_differences("Prediction error", differences);
    infections.describe_differences("New infections", differences);
    report.list(differences);
    report.table("claims", claims.table);
    for (const auto& [title, figures] : sections) {
      report.heading(title);
      for (const Figure& figure : figures) {
        report.figure(figure);
      }
    }
    report.finish();
  }
};

struct ReproduceCommand {
  std::filesystem::path out = "kmpc-reproduction";
  bool quick = false;
  std::optional<Index> graphs{};
  std::uint64_t seed = 1;

  void operator()() const {
    Thoroughness work;
    if (quick) {
      work = {.graphs = 1,
              .samples = 6000,
              .cases = 50,
              .test_runs = 1000,
              .outbreaks = 40,
              .fine = false};
    }
    work.graphs = graphs.value_or(work.graphs);
    Report report(out, "The paper's experiments, by kmpc");
    std::vector<Testbed> beds;
    beds.reserve(graph_families.size());
    for (const GraphFamily& family : graph_families) {
      beds.emplace_back(family, work, seed);
    }
    Reproduction reproduction;
    note("constant input");
    reproduction.sections.emplace_back("Constant input",
                                       constant_input_figures(beds, reproduction.claims));
    for (Index graph = 0; graph < work.graphs; ++graph) {
      for (std::size_t family = 0; family < graph_families.size(); ++family) {
        note(join(graph_families.at(family).name, " graph ", graph + 1, " of ", work.graphs));
        const Testbed bed(graph_families.at(family), work,
                          seed + static_cast<std::uint64_t>(graph));
        reproduction.measure(bed, family, graph == 0 && family == 0);
      }
    }
    reproduction.present(work, report);
  }
};

}  // namespace

void add_reproduce_command(CLI::App& app) {
  auto& command = *app.add_subcommand("reproduce", "Make the paper's experiments, as one report");
  const auto options = std::make_shared<ReproduceCommand>();
  command.add_option("--out", options->out, "Folder for report.html and CSV files")
      ->type_name("DIR")
      ->default_str(options->out.string());
  command.add_flag("--quick", options->quick, "Use fewer data, and take under a minute");
  add_count_option(command, "--graphs", options->graphs,
                   "Graphs of each kind behind the tables (default: 5; with --quick, 1)");
  add_seed_option(command, options->seed);
  add_threads_option(command);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
