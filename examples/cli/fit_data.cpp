#include <algorithm>
#include <memory>
#include <utility>

#include "fit.hpp"
#include "kmpc/simulation/gillespie.hpp"

namespace kmpc::cli {
namespace {

template <SnapshotSource Source>
FitData hold_source(Source source, io::ModelInfo info) {
  const auto held = std::make_shared<const Source>(std::move(source));
  return {held, SnapshotView(*held), std::move(info)};
}

Vector load_weights(const std::string& path, Index samples) {
  const Matrix weights = load_table(path).values;
  require(weights.rows() == 1 && weights.cols() == samples, path, " has ", weights.rows(),
          " columns and ", weights.cols(), " rows, but must have one column, with a ",
          "weight for each of the ", samples, " samples");
  for (Index row = 0; row < samples; ++row) {
    require(weights(row) >= 0, "--weights[", row, "] is ", weights(row),
            ", but must not be negative");
  }
  require(weights.maxCoeff() > 0, path, ": the weights are all zero");
  return weights.transpose();
}

/// Inputs with the labels of the states belong to those nodes, and are put in the states' order.
io::Table load_node_inputs(const FitArguments& arguments, const Labels& nodes) {
  io::Table inputs = load_table(arguments.inputs, nodes);
  const io::LabelFinder finder(nodes);
  const auto shared = std::ranges::count_if(
      inputs.labels, [&](const auto& label) { return finder.find(label) != io::not_found; });
  const bool one_each = inputs.labels.size() == nodes.size();
  const bool is_network = arguments.method == "network" && inputs.labels.size() > 1;
  if ((one_each && shared == std::ssize(nodes)) || (is_network && shared > 0)) {
    inputs.values = io::match_columns(inputs, nodes, arguments.states).to_expected(inputs.values);
    inputs.labels = nodes;
  } else if (is_network && one_each) {
    note(arguments.inputs + ": its labels are not the nodes', so columns are paired by position");
  }
  return inputs;
}

FitData load_tables(const FitArguments& arguments) {
  io::Table states = load_table(arguments.states);
  const Index samples = states.values.cols();
  Snapshots data{.states = std::move(states.values),
                 .next = load_matched(arguments.next, states.labels, arguments.states).values};
  require(samples > 0 && data.next.cols() > 0 && data.next.cols() % samples == 0, arguments.next,
          " has ", data.next.cols(), " rows, but must have the same ", "number for each of the ",
          samples, " rows of ", arguments.states);
  io::ModelInfo info{.state_labels = states.labels};
  if (!arguments.inputs.empty()) {
    io::Table inputs = load_node_inputs(arguments, states.labels);
    require(inputs.values.cols() == samples, arguments.inputs, " has ", inputs.values.cols(),
            " rows, but must have one for each of the ", samples, " rows of ", arguments.states);
    data.inputs = std::move(inputs.values);
    info.input_labels = std::move(inputs.labels);
  }
  if (!arguments.weights.empty()) {
    data.weights = load_weights(arguments.weights, samples);
  }
  note(join(arguments.states, ": ", io::counted(static_cast<std::size_t>(samples), "sample"),
            " of ", io::counted(info.state_labels.size(), "state"), ": ",
            io::quote_list(info.state_labels)));
  note(info.input_labels.empty()
           ? "no inputs"
           : join(arguments.inputs, ": ", io::counted(info.input_labels.size(), "input"), ": ",
                  io::quote_list(info.input_labels)));
  return hold_source(std::move(data), std::move(info));
}

FitData load_episodes(const FitArguments& arguments) {
  io::Series series = load_series(arguments.series);
  const Delays delays{arguments.delays, arguments.input_delays.value_or(
                                            series.input_labels.empty() ? 0 : arguments.delays)};
  const auto brief = std::ranges::count_if(series.episodes, [&](const Episode& episode) {
    return episode.states.cols() < delays.depth() + 2;
  });
  Snapshots data = to_snapshots(series.episodes, delays);
  if (brief > 0) {
    note(join(arguments.series.name(), ": ", brief, " of ", series.episodes.size(),
              " unbroken runs have fewer than ", delays.depth() + 2, " rows, and give no sample"));
  }
  return hold_source(std::move(data), {.state_labels = std::move(series.state_labels),
                                       .input_labels = std::move(series.input_labels),
                                       .delays = delays});
}

FitData stream_simulation(const FitArguments& arguments) {
  const Scenario scenario = arguments.process.scenario(arguments.graph, arguments.seed);
  FitData data = hold_source(
      SimulatedSnapshots(Gillespie(scenario.process, scenario.layers),
                         arguments.process.sampling(scenario, arguments.seed)),
      {.state_labels = scenario.state_labels(), .input_labels = scenario.input_labels()});
  data.graph = scenario.layers.front().network;
  return data;
}

}  // namespace

void add_series_options(CLI::App& command, io::SeriesOptions& columns, CLI::Option* series) {
  for (CLI::Option* option :
       {command.add_option("--time-column", columns.time_column,
                           "Numbers or dates, which show the gaps (default: detect)"),
        command.add_option("--episode-column", columns.episode_column,
                           "Rows with the same text here form an episode (default: detect)"),
        command.add_flag("--skip-missing", columns.skip_missing, "Skip rows with missing cells"),
        command.add_flag("--ignore-time", columns.ignore_time, "Each row follows the one above")}) {
    option->needs(series)->group(series->get_group());
  }
}

io::Series load_series(const std::string& path, const io::SeriesOptions& columns) {
  return load_series({.files = {path}, .options = columns});
}

FitData load_fit_data(const FitArguments& arguments) {
  if (arguments.simulate) {
    return stream_simulation(arguments);
  }
  if (!arguments.series.empty()) {
    return load_episodes(arguments);
  }
  require(!arguments.states.empty(),
          "give the data: --states and --next, or --series, or --graph with --simulate");
  return load_tables(arguments);
}

Network load_known_graph(const FitArguments& arguments, const FitData& data) {
  GraphArguments graph = arguments.graph;
  if (!arguments.known_graph->empty()) {
    graph.name = *arguments.known_graph;
  }
  if (data.graph && (arguments.known_graph->empty() || graph.name == arguments.graph.name)) {
    return *data.graph;
  }
  require(!graph.name.empty(), "--known-graph needs a graph, after it or as --graph");
  return load_graph_for(graph, data.info.state_labels, arguments.seed);
}

}  // namespace kmpc::cli
