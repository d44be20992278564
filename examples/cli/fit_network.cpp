#include "fit_network.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "fit.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/io/keyed_table.hpp"

namespace kmpc::cli {
namespace network_fit {

/// Returns whether the chance is to be estimated.
bool read_chance(const char* option, const std::string& text, double& chance) {
  if (!text.empty() && text != "auto") {
    chance = per_label(option, text, {"all"})[0];
    require(chance > 0 && chance <= 1, option, " is ", text,
            ", but must be above 0 and at most 1, or auto");
  }
  return text == "auto";
}

/// Inputs go by group: for each node, the column of U that has its group's name.
std::vector<Index> load_groups(const FitArguments& arguments, const Labels& nodes,
                               const Labels& inputs) {
  const std::string& path = arguments.network.groups;
  require(!arguments.simulate && !inputs.empty(),
          "--groups needs --inputs, with a column for each group");
  io::Groups groups = io::read_groups(path, nodes);
  print_notes(path, groups.notes);
  io::Table columns{.labels = inputs};
  columns.name = arguments.inputs.empty() ? arguments.series.name() : arguments.inputs;
  const io::ColumnOrder order = io::match_columns(columns, groups.names, path);
  for (Index& group : groups.of_node) {
    group = order.positions[static_cast<std::size_t>(group)];
  }
  return groups.of_node;
}

/// All that does not depend on the data's labels.
NetworkIdentifierOptions first_options(const FitArguments& arguments) {
  const NetworkFitArguments& own = arguments.network;
  const Process process = arguments.process.structure();
  NetworkIdentifierOptions options{.period = process.period(), .progress = terminal_progress()};
  if (!arguments.process.name.empty() || (arguments.process.treatment && !arguments.simulate)) {
    options.process = process;
  }
  if (own.identifier != "auto" || !own.report.empty()) {
    options.method =
        own.identifier == "regression" ? NetworkMethod::regression : NetworkMethod::likelihood;
  }
  require(own.identifier != "regression" || (own.report.empty() && own.sweeps == 0),
          "--report and --sweeps apply only to the likelihood, and not to --identifier regression");
  LikelihoodOptions& likelihood = options.likelihood;
  likelihood.learn_sensitivity =
      read_chance("--sensitivity", own.sensitivity, likelihood.measurement.sensitivity);
  likelihood.learn_specificity =
      read_chance("--specificity", own.specificity, likelihood.measurement.specificity);
  require(likelihood.measurement.sensitivity + likelihood.measurement.specificity > 1,
          "--sensitivity and --specificity must add up to more than 1, or the test is no better "
          "than a guess");
  require(
      !arguments.simulate || (own.sensitivity.empty() && own.specificity.empty()),
      "--sensitivity and --specificity describe data from files; those of --simulate are exact");
  if (own.timing != "auto") {
    likelihood.timing = own.timing == "stepwise" ? Timing::stepwise : Timing::continuous;
  }
  likelihood.sweeps = own.sweeps;
  likelihood.seed = arguments.seed;
  return options;
}

Network load_named_graph(const FitArguments& arguments, const std::string& name,
                         const Labels& nodes) {
  GraphArguments graph = arguments.graph;
  graph.name = name.empty() ? graph.name : name;
  require(!graph.name.empty(), "--known-graph needs a graph, after it or as --graph");
  return load_graph_for(graph, nodes, arguments.seed);
}

/// The graphs and the groups that files give.
void add_structure(const FitArguments& arguments, const Labels& nodes, const Labels& inputs,
                   NetworkIdentifierOptions& options) {
  const NetworkFitArguments& own = arguments.network;
  options.likelihood.node_labels = nodes;
  if (!own.groups.empty()) {
    options.groups = load_groups(arguments, nodes, inputs);
  }
  if (!own.prior_graph.empty()) {
    options.likelihood.prior_graph = load_named_graph(arguments, own.prior_graph, nodes);
  }
  if (!arguments.simulate) {
    options.layers = arguments.process.layers(arguments.graph, nodes, arguments.seed);
  }
  if (options.known_graph && !options.layers.empty()) {
    options.layers.insert(options.layers.begin(), {"", *std::exchange(options.known_graph, {})});
  }
}

FitResult to_result(Fit<NetworkKoopman<>, NetworkStatistics> fit, const Labels& nodes,
                    const Labels& inputs, const NetworkIdentifierOptions& options) {
  NetworkStatistics& found = fit.statistics;
  note(join("learned by ", found.posterior ? "likelihood" : "regression", ", since ", found.reason,
            options.method ? "" : " (--identifier chooses)"));
  io::ModelInfo info{.state_labels = found.process ? state_labels(*found.process, nodes) : nodes,
                     .input_labels = inputs,
                     .samples = found.samples,
                     .held_out_error = fit.held_out_error,
                     .warnings = std::move(found.warnings),
                     .checks = std::move(fit.checks),
                     .process = std::move(found.process),
                     .posterior = std::move(found.posterior),
                     .group_of_node = options.groups};
  if (!found.message.empty()) {
    info.warnings.insert(info.warnings.begin(), found.message);
  }
  if (!info.posterior) {
    info.arcs = std::move(found.arcs);
  } else if (info.posterior->measurement.errs()) {
    info.measurement = info.posterior->measurement;
  }
  return {{std::move(info), std::move(fit.model)}};
}

bool is_binary(const io::Series& series) {
  return std::all_of(series.episodes.begin(), series.episodes.end(), [](const Episode& episode) {
    const double* cells = episode.states.data();
    return std::all_of(cells, cells + episode.states.size(),
                       [](double cell) { return cell == 0 || cell == 1 || std::isnan(cell); });
  });
}

/// Cells that hold compartments may be missing, and their times uneven. Others are read as for any
/// other model.
io::Series load_record(const FitArguments& arguments, const NetworkIdentifierOptions& options) {
  SeriesArguments source = arguments.series;
  source.options.compartments = options.process ? options.process->compartments() : Labels{};
  SeriesArguments lenient = source;
  lenient.options.keep_missing = !source.options.skip_missing;
  lenient.options.gaps = io::Gaps::keep;
  lenient.options.need_pairs = false;
  const bool is_record = options.method != NetworkMethod::regression &&
                         (options.process || is_binary(read_series(lenient)));
  return load_series(is_record ? lenient : source);
}

[[noreturn]] void fail_at(const std::string& path, std::size_t row, const ForbiddenChange& change,
                          const Labels& nodes, const Process& process) {
  const auto name = [&](Index c) { return process.compartments()[static_cast<std::size_t>(c)]; };
  fail(path, ": in row ", row + 1, ", node ",
       io::quote(nodes[static_cast<std::size_t>(change.node)]), " has gone from ",
       name(change.from), " to ", name(change.to),
       ", which the process does not allow; choose another --process, or say with --sensitivity ",
       "and --specificity that cells can be wrong");
}

FitResult fit_series(const FitArguments& arguments, NetworkIdentifierOptions options) {
  io::Series series = load_record(arguments, options);
  const Labels& nodes = series.state_labels;
  if (arguments.known_graph) {
    options.known_graph = load_named_graph(arguments, *arguments.known_graph, nodes);
  }
  add_structure(arguments, nodes, series.input_labels, options);
  if (options.groups.empty() && nodes.size() > 1 && series.input_labels.size() == nodes.size() &&
      series.input_labels != nodes) {
    note("the labels of the inputs are not the nodes', so columns are paired by position");
  }
  const LikelihoodOptions& own = options.likelihood;
  const bool is_exact = !own.measurement.errs() && !own.learn_sensitivity && !own.learn_specificity;
  for (std::size_t number = 0; Episode& episode : series.episodes) {
    // One step of the file is one period.
    for (double& time : episode.times) {
      time *= options.period / series.calendar.step;
    }
    if (const auto change = options.process && is_exact
                                ? find_forbidden_change(*options.process, episode.states)
                                : std::nullopt) {
      fail_at(arguments.series.name(),
              series.episode_rows[number][static_cast<std::size_t>(change->column)], *change, nodes,
              *options.process);
    }
    ++number;
  }
  FitResult result = to_result(NetworkIdentifier(options).identify(series.episodes), nodes,
                               series.input_labels, options);
  result.saved.highest_input = highest_input(series);
  if (!arguments.network.report.empty()) {
    report_record(arguments.network.report, result.saved, series, arguments.seed);
  }
  return result;
}

FitResult fit_snapshots(const FitArguments& arguments, NetworkIdentifierOptions options) {
  const FitData data = load_fit_data(arguments, !arguments.network.groups.empty());
  const io::ModelInfo& info = data.info;
  const Labels nodes =
      info.process ? node_labels(*info.process, info.state_labels) : info.state_labels;
  if (data.layers.size() > 1 || (!data.layers.empty() && !data.layers.front().name.empty())) {
    options.layers = data.layers;
  } else if (arguments.known_graph) {
    options.known_graph = load_known_graph(arguments, data);
  }
  add_structure(arguments, nodes, info.input_labels, options);
  try {
    FitResult result = to_result(NetworkIdentifier(options).identify(data.view), nodes,
                                 info.input_labels, options);
    result.saved.highest_input = info.highest_input;
    if (!arguments.network.report.empty()) {
      report_record(arguments.network.report, result.saved, {}, arguments.seed);
    }
    return result;
  } catch (const ImpossibleChange& error) {
    // The likelihood takes each row of Y for an episode of its own.
    const bool is_episode = error.change.column == 1 &&
                            (data.view.runs() == 1 || options.method == NetworkMethod::likelihood);
    fail_at(arguments.next,
            static_cast<std::size_t>(is_episode ? error.sample : error.change.column), error.change,
            nodes, options.process.value_or(Process()));
  }
}

}  // namespace network_fit

void add_network_fit_options(CLI::App& command, NetworkFitArguments& arguments) {
  const auto add = [&](const char* name, std::string& value, const char* form, const char* help) {
    return command.add_option(name, value, help)->type_name(form)->group(network_group);
  };
  add("--identifier", arguments.identifier, "", "How to learn (default: as suits the data)")
      ->check(CLI::IsMember({"auto", "regression", "likelihood"}));
  add("--sensitivity", arguments.sensitivity, "S",
      "Chance that an infectious node is recorded so, or auto (default: 1)");
  add("--specificity", arguments.specificity, "S",
      "Chance that another node is recorded as it is, or auto (default: 1)");
  add("--groups", arguments.groups, "FILE",
      "A table node,group; U then has a column for each group");
  add("--prior-graph", arguments.prior_graph, "G",
      "Likely arcs, such as those of a survey; the data may add and remove some");
  add("--timing", arguments.timing, "",
      "Whether nodes move at any moment, or all together (default: as the data show)")
      ->check(CLI::IsMember({"auto", "continuous", "stepwise"}));
  add_count_option(command, "--sweeps", arguments.sweeps,
                   "Passes of the sampler (default: by the size of the data)")
      ->default_str("")
      ->group(network_group);
  add("--report", arguments.report, "DIR",
      "Draw the learned network, and the record beside replays of the model");
  name_fields({{"method", "--identifier"}, {"layers", "--layer"}});
}

FitResult fit_network(const FitArguments& arguments) {
  const auto fit = arguments.series.empty() ? network_fit::fit_snapshots : network_fit::fit_series;
  return fit(arguments, network_fit::first_options(arguments));
}

}  // namespace kmpc::cli
