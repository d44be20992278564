#include "fit.hpp"

#include <iostream>
#include <memory>
#include <utility>

#include "commands.hpp"
#include "inspect.hpp"
#include "kmpc/io/model_file.hpp"

namespace kmpc::cli {
namespace {

constexpr const char* dictionary_group = "Dictionary (from a LIST, held-out error chooses)";
constexpr const char* regression_group = "Regression";
constexpr const char* reduction_group = "Reduction (--method reduced)";

void add_data_options(CLI::App& command, FitArguments& fit) {
  const auto add_file = [&](const char* name, std::string& path, const char* help,
                            const char* group) {
    return command.add_option(name, path, help)->type_name("FILE")->group(group);
  };
  auto* states = add_file("--states", fit.states, "X: a row for each sample", "Tables");
  auto* next = add_file("--next", fit.next, "Y: as many rows for each row of X", "Tables");
  states->needs(next);
  next->needs(states);
  add_file("--inputs", fit.inputs,
           "U: a row for each row of X, or of the series (default: no inputs)", "Tables");
  add_file("--weights", fit.weights, "A weight for each row of X", "Tables")->needs(states);

  auto* series = add_series_options(command, fit.series)->allow_extra_args()->excludes(states);
  add_column_options(command, fit.series);
  for (CLI::Option* option :
       {add_count_option(command, "--delays", fit.delays, "Earlier states that the model sees", 0),
        add_count_option(command, "--input-delays", fit.input_delays,
                         "Earlier inputs that it sees (default: as many)", 0)}) {
    option->needs(series)->group(series->get_group());
  }

  add_graph_options(command, fit.graph)->group("Graph");
  command
      .add_flag("--simulate", fit.simulate, "Simulate the data on --graph, without storing them")
      ->excludes(states, series)
      ->group("Graph");
  command
      .add_option_function<std::string>(
          "--known-graph", [&fit](const std::string& name) { fit.known_graph = name; },
          "For --method network and counts: who acts on whom (without G: --graph)")
      ->expected(0, 1)
      ->type_name("[G]")
      ->group("Graph");
  add_process_options(command, fit.process);
}

void add_model_options(CLI::App& command, FitArguments& fit) {
  const char* group = dictionary_group;
  const auto add_list = [&](const char* name, std::string& text, const std::string& help) {
    return command.add_option(name, text, help)->type_name("LIST")->group(group);
  };
  const auto add_choice = [&](const char* name, std::string& text, const char* help, Labels names) {
    command.add_option(name, text, help)
        ->check(CLI::IsMember(std::move(names)))
        ->capture_default_str()
        ->group(group);
  };
  const auto add_number = [&](const char* name, auto& value, const char* help) {
    return command
        .add_option_function<double>(
            name, [&value](double given) { value = given; }, help)
        ->group(group);
  };
  add_list("--dictionary", fit.dictionary,
           join("One or more of ", dictionary_names, " (default: rbf; for a series with ",
                "the state, standardised, and of a size chosen by held-out error)"))
      ->type_name("NAMES");
  add_list("--rbfs", fit.rbfs, "Centres or Fourier features (default: 200, and 300 for geo)");
  add_list("--width", fit.widths, "Their width (default: from the spread of the states)");
  add_list("--poly-degree", fit.degrees, "Highest degree of the polynomials (default: 3)");
  add_list("--centres", fit.centres, "kmeans (the default), uniform, or a table")->type_name("C");
  command.add_flag("--standardise,--standardize", fit.standardise, "Standardise the states first")
      ->group(group);
  command.add_flag("--select", fit.select, "Try a LIST for each setting that is not given")
      ->group(group);

  group = regression_group;
  add_list("--ridge", fit.ridges, "Penalty on the squared coefficients (default: 0)");
  add_choice("--solver", fit.solver, "Least squares", {"auto", "normal", "qr"});
  add_number("--forgetting", fit.forgetting, "Each sample discounts earlier ones by this factor");
  add_number("--max-radius", fit.max_radius, "Guarantee a spectral radius of at most this");

  group = reduction_group;
  add_choice("--reducer", fit.reducer, "svd is the paper's; feed-through is more accurate",
             {"svd", "feed-through", "balanced"});
  auto* rank = add_list("--rank", fit.ranks, "Number of modes (default: 5, and 10 for geo)");
  add_number("--energy", fit.energy, "Or the share of the energy that they hold")->excludes(rank);
}

/// An option that has no effect is refused, so that nobody believes it had one.
void refuse_idle_options(const CLI::App& command, const FitArguments& fit) {
  const bool network = fit.method == "network";
  const bool counts = fit.method == "counts";
  const bool has_graph = fit.simulate || fit.known_graph || !fit.process.layer_graphs.empty();
  require(!fit.simulate || !fit.graph.name.empty() || !fit.process.layer_graphs.empty(),
          "--simulate requires --graph or --layer");
  require(fit.inputs.empty() || !fit.states.empty() || !fit.series.empty(),
          "--inputs requires --states or --series");
  for (const CLI::Option* option : command.get_options()) {
    const std::string name = option->get_name();
    const std::string& group = option->get_group();
    const auto allow = [&](bool applies, const char* where) {
      require(option->count() == 0 || applies, name, " applies only ", where);
    };
    if (name == "--known-graph") {
      allow(network || counts, "to --method network and counts");
    } else if (group == network_group) {
      allow(network, "to --method network");
    } else if (group == counts_group) {
      allow(counts, "to --method counts");
    } else if (name == "--max-radius") {
      allow(fit.method == "edmd" || fit.method == "reduced", "to --method edmd and reduced");
    } else if (name == "--degree") {
      allow(has_graph, "to a generated graph; for polynomials, use --poly-degree");
    } else if (name == "--process") {
      allow(!counts, "to models of nodes, and not to --method counts");
    } else if (name == "--period" || name == "--layer" || name == "--treatment") {
      allow(fit.simulate || network, "with --simulate or --method network");
    } else if (group == "Graph") {
      allow(has_graph, "with --simulate or --known-graph");
    } else if (group.starts_with("Process")) {
      allow(fit.simulate, "with --simulate");
    } else if (group == reduction_group) {
      allow(fit.method == "reduced", "to --method reduced");
    } else if (group == dictionary_group || group == regression_group || name.ends_with("delays")) {
      allow(!network && !counts, "to --method edmd, reduced and bilinear");
    }
  }
}

void run_fit(const FitArguments& arguments) {
  const std::filesystem::path folder = std::filesystem::path(arguments.out).parent_path();
  require(folder.empty() || std::filesystem::is_directory(folder), "cannot write ", arguments.out,
          ": the folder ", folder.string(), " does not exist");
  Labels sources = arguments.series.files;
  sources.insert(
      sources.end(),
      {arguments.states, arguments.inputs, arguments.next, arguments.weights, arguments.centres,
       arguments.graph.name, arguments.known_graph.value_or(""), arguments.process.name,
       arguments.network.groups, arguments.network.prior_graph, arguments.counts.population});
  for (const std::string& layer : arguments.process.layer_graphs) {
    sources.push_back(layer.substr(layer.find('=') + 1));
  }
  for (const std::string& source : sources) {
    std::error_code missing;
    require(!std::filesystem::equivalent(source, arguments.out, missing), "--out is ",
            arguments.out, ", but the model must not replace a file that it is fitted to");
  }
  FitResult result = arguments.method == "network"  ? fit_network(arguments)
                     : arguments.method == "counts" ? fit_counts(arguments)
                                                    : fit_on_dictionary(arguments);
  io::SavedModel& saved = result.saved;
  saved.method = arguments.method;
  if (!arguments.out.empty()) {
    io::save_model(arguments.out, saved);
  }

  std::optional<double> radius;
  if (!saved.residuals.empty()) {
    radius = std::abs(saved.residuals.front().value);
  }
  ModelSummary summary = summarise_model(saved, radius);
  if (!result.selected.empty()) {
    summary.add("selected", result.selected, "chosen by held-out error", result.selected);
  }
  // The model file is the result, so the account of it is a message.
  if (arguments.json) {
    std::cout << summary.json.dump(2) << '\n';
  } else {
    std::cerr << summary.text;
  }
  summary.warn();
  note(arguments.out.empty() ? "the model was not saved; give --out for that"
                             : "saved the model to " + arguments.out);
}

}  // namespace

void add_fit_command(CLI::App& app) {
  auto& command = *app.add_subcommand("fit", "Learn a model from tables, a series or a simulation");
  const auto fit = std::make_shared<FitArguments>();
  command.add_option("--method", fit->method, "The kind of model")
      ->check(CLI::IsMember({"edmd", "reduced", "network", "bilinear", "counts"}))
      ->capture_default_str();
  command.add_option("--out", fit->out, "File for the model")->type_name("MODEL");
  command.add_flag("--json", fit->json, "Print the summary as JSON, to standard output");
  add_seed_option(command, fit->seed);
  add_threads_option(command);
  add_data_options(command, *fit);
  add_model_options(command, *fit);
  add_network_fit_options(command, fit->network);
  add_counts_fit_options(command, fit->counts);
  name_fields({{"centres", "--rbfs"}});
  command.callback([&command, fit] {
    refuse_idle_options(command, *fit);
    fit->series.inputs = fit->inputs;
    run_fit(*fit);
  });
}

}  // namespace kmpc::cli
