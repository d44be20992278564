#include <algorithm>
#include <cmath>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "fit.hpp"
#include "kmpc/io/state_table.hpp"
#include "kmpc/process/states.hpp"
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
io::Table load_node_inputs(const FitArguments& arguments, const Labels& nodes, bool by_group) {
  io::Table inputs = load_table(arguments.inputs, nodes);
  if (by_group) {
    return inputs;
  }
  const io::LabelFinder finder(nodes);
  const auto shared =
      std::count_if(inputs.labels.begin(), inputs.labels.end(),
                    [&](const auto& label) { return finder.find(label) != io::not_found; });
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

/// The process of --process, if that is given.
std::optional<Process> named_process(const FitArguments& arguments) {
  return arguments.process.name.empty() ? std::nullopt
                                        : std::optional(arguments.process.structure());
}

/// With a process, the cells name its compartments. `nodes` are those of X, or empty for X itself.
io::StateTable load_states(const std::string& path, const Labels& nodes,
                           const std::optional<Process>& process, const std::string& owner) {
  if (process) {
    io::StateTable table = io::read_states(path, nodes, process->compartments(), owner);
    print_notes(path, table.notes);
    return table;
  }
  if (!nodes.empty()) {
    return {load_matched(path, nodes, owner).values, nodes};
  }
  io::Table table = load_table(path);
  return {std::move(table.values), std::move(table.labels)};
}

FitData load_tables(const FitArguments& arguments, bool inputs_by_group) {
  const std::optional<Process> process = named_process(arguments);
  io::StateTable states = load_states(arguments.states, {}, process, arguments.states);
  const Index samples = states.states.cols();
  Snapshots data{
      .states = std::move(states.states),
      .next = load_states(arguments.next, states.nodes, process, arguments.states).states};
  require(samples > 0 && data.next.cols() > 0 && data.next.cols() % samples == 0, arguments.next,
          " has ", data.next.cols(), " rows, but must have the same ", "number for each of the ",
          samples, " rows of ", arguments.states);
  io::ModelInfo info{.state_labels = process ? state_labels(*process, states.nodes) : states.nodes,
                     .process = process};
  if (!arguments.inputs.empty()) {
    io::Table inputs = load_node_inputs(arguments, states.nodes, inputs_by_group);
    require(inputs.values.cols() == samples, arguments.inputs, " has ", inputs.values.cols(),
            " rows, but must have one for each of the ", samples, " rows of ", arguments.states);
    data.inputs = std::move(inputs.values);
    info.input_labels = std::move(inputs.labels);
    info.highest_input = data.inputs.maxCoeff();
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
  const std::optional<Process> process = named_process(arguments);
  SeriesArguments source = arguments.series;
  source.options.compartments = process ? process->compartments() : Labels{};
  io::Series series = load_series(source);
  if (process && process->size() > 2) {
    series.state_labels = state_labels(*process, series.state_labels);
    for (Episode& episode : series.episodes) {
      episode.states = codes_to_states(*process, episode.states);
    }
  }
  const Delays delays{arguments.delays, arguments.input_delays.value_or(
                                            series.input_labels.empty() ? 0 : arguments.delays)};
  const auto brief = std::count_if(
      series.episodes.begin(), series.episodes.end(),
      [&](const Episode& episode) { return episode.states.cols() < delays.depth() + 2; });
  Snapshots data = to_snapshots(series.episodes, delays);
  if (brief > 0) {
    note(join(arguments.series.name(), ": ", brief, " of ", series.episodes.size(),
              " unbroken runs have fewer than ", delays.depth() + 2, " rows, and give no sample"));
  }
  return hold_source(std::move(data), {.state_labels = std::move(series.state_labels),
                                       .input_labels = std::move(series.input_labels),
                                       .delays = delays,
                                       .process = process,
                                       .highest_input = highest_input(series)});
}

FitData stream_simulation(const FitArguments& arguments) {
  const Scenario scenario = arguments.process.scenario(arguments.graph, arguments.seed);
  FitData data = hold_source(
      SimulatedSnapshots(Gillespie(scenario.process, scenario.layers),
                         arguments.process.sampling(scenario, arguments.seed)),
      {.state_labels = scenario.state_labels(), .input_labels = scenario.input_labels()});
  data.graph = scenario.layers.front().network;
  data.layers = scenario.layers;
  if (!data.info.input_labels.empty()) {
    data.info.highest_input = arguments.process.highest_input(scenario).maxCoeff();
  }
  // Plain SIS needs no description, as in the files of earlier releases.
  if (!arguments.process.name.empty() || scenario.layers.size() > 1) {
    data.info.process = scenario.process;
  }
  return data;
}

}  // namespace

std::optional<double> highest_input(const io::Series& series) {
  double highest = -infinity;
  for (const Episode& episode : series.episodes) {
    for (Index at = 0; at < episode.inputs.size(); ++at) {
      highest = std::fmax(highest, episode.inputs(at));
    }
  }
  return std::isfinite(highest) ? std::optional(highest) : std::nullopt;
}

FitData load_fit_data(const FitArguments& arguments, bool inputs_by_group) {
  if (arguments.simulate) {
    return stream_simulation(arguments);
  }
  if (!arguments.series.empty()) {
    return load_episodes(arguments);
  }
  require(!arguments.states.empty(),
          "give the data: --states and --next, or --series, or --graph with --simulate");
  return load_tables(arguments, inputs_by_group);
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
  const io::ModelInfo& info = data.info;
  return load_graph_for(
      graph, info.process ? node_labels(*info.process, info.state_labels) : info.state_labels,
      arguments.seed);
}

}  // namespace kmpc::cli
