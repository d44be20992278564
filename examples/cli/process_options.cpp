#include "process_options.hpp"

#include <algorithm>
#include <map>
#include <utility>

#include "kmpc/io/process_file.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::cli {
namespace process_options {

/// The two sides of `NAME=VALUE`.
std::pair<std::string, std::string> split(const char* option, const std::string& text,
                                          const char* form) {
  const std::size_t at = text.find('=');
  require(at != std::string::npos && at > 0 && at + 1 < text.size(), option, " is '", text,
          "', but must have the form ", form);
  return {text.substr(0, at), text.substr(at + 1)};
}

struct NamedGraph {
  std::string layer;
  GraphArguments graph;
  std::uint64_t seed;
};

/// The plain network, if `plain`, and then each --layer. Generated layers differ by their seeds.
std::vector<NamedGraph> list_graphs(const Labels& layers, const GraphArguments& graph, bool plain,
                                    std::uint64_t seed) {
  std::vector<NamedGraph> graphs;
  if (plain) {
    graphs.push_back({"", graph, seed});
  }
  for (const std::string& text : layers) {
    auto [layer, source] = split("--layer", text, "NAME=G");
    graphs.push_back({std::move(layer), graph, seed + graphs.size()});
    graphs.back().graph.name = std::move(source);
  }
  // Where files and generated graphs are mixed, each takes only the options that suit it.
  const auto generated = std::count_if(
      graphs.begin(), graphs.end(), [](const NamedGraph& one) { return one.graph.is_generated(); });
  if (generated > 0 && generated < std::ssize(graphs)) {
    for (NamedGraph& one : graphs) {
      if (one.graph.is_generated()) {
        one.graph = {.name = one.graph.name, .nodes = graph.nodes, .degree = graph.degree};
      } else {
        one.graph.nodes = one.graph.degree = std::nullopt;
      }
    }
  }
  return graphs;
}

/// All nodes of the graphs, in order of first appearance.
Labels all_nodes(const std::vector<io::LabelledNetwork>& graphs) {
  Labels nodes = graphs.front().labels;
  std::map<std::string, bool> seen;
  for (std::size_t i = 0; graphs.size() > 1 && i < graphs.size(); ++i) {
    for (const std::string& label : graphs[i].labels) {
      if (seen.emplace(label, true).second && i > 0) {
        nodes.push_back(label);
      }
    }
  }
  return nodes;
}

/// Sets the rate of the transitions that `covers(rule)` picks.
template <class Covers>
void set_rate(Process& process, const std::string& option, const std::string& value,
              const Labels& nodes, const Covers& covers) {
  const Vector rates = per_label(option, value, nodes);
  for (Index node = 0; node < rates.size(); ++node) {
    require(rates[node] >= 0, option, '[', node, "] is ", rates[node],
            ", but must not be negative");
  }
  std::vector<Transition> transitions = process.transitions();
  bool applies = false;
  for (Index r = 0; Transition& transition : transitions) {
    if (covers(r++)) {
      transition.rate = rates.minCoeff() == rates.maxCoeff() ? PerEntry(rates[0]) : PerEntry(rates);
      applies = true;
    }
  }
  require(applies, option, " sets no rate of this process; use --rate");
  process = process.with_transitions(std::move(transitions));
}

Process with_rates(Process process, const ProcessChoice& choice, const Labels& nodes) {
  const auto rule = [&](Index r) { return process.rules()[static_cast<std::size_t>(r)]; };
  if (!choice.beta0.empty()) {
    set_rate(process, "--beta0", choice.beta0, nodes,
             [&](Index r) { return rule(r).infects && rule(r).induced(); });
  }
  if (!choice.delta.empty()) {
    set_rate(process, "--delta", choice.delta, nodes,
             [&](Index r) { return !rule(r).induced() && process.is_infectious(rule(r).from); });
  }
  for (const std::string& text : choice.rates) {
    const auto [name, value] = split("--rate", text, "A:B=VALUE");
    const std::vector<Index> named = process.find(name);
    set_rate(process, "--rate " + name, value, nodes,
             [&](Index r) { return std::count(named.begin(), named.end(), r) > 0; });
  }
  return process;
}

}  // namespace process_options

Labels Scenario::state_labels() const { return kmpc::state_labels(process, nodes); }

Labels Scenario::input_labels() const { return process.input_size(1) > 0 ? nodes : Labels{}; }

Process ProcessChoice::structure() const {
  const Labels ready = Process::ready_names();
  std::string lower = name.empty() ? "sis" : name;
  for (char& letter : lower) {
    letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
  }
  const bool is_ready = std::count(ready.begin(), ready.end(), lower) > 0;
  std::error_code unreadable;
  require(is_ready || std::filesystem::exists(name, unreadable), "--process is '", name,
          "', but must be si, sis, sir, sirs, seir, seirs or a JSON file that exists");
  Process process = is_ready ? Process::named(lower) : io::read_process(name);
  if (has_period) {
    process = process.with_period(period);
  }
  return treatment ? process.with_treatment() : process;
}

std::vector<Layer> ProcessChoice::layers(const GraphArguments& graph, const Labels& nodes,
                                         std::uint64_t seed) const {
  std::vector<Layer> loaded;
  for (const auto& one : process_options::list_graphs(layer_graphs, graph, false, seed)) {
    loaded.push_back({one.layer, load_graph_for(one.graph, nodes, one.seed)});
  }
  return loaded;
}

Scenario ProcessChoice::scenario(GraphArguments graph, std::uint64_t seed) const {
  const Process plain = structure();
  const auto is_used = [&](const std::string& layer) {
    return std::count(plain.layers().begin(), plain.layers().end(), layer) > 0;
  };
  if (graph.name.empty() && (layer_graphs.empty() || is_used(""))) {
    // A layer that no transition names takes the place of the plain network.
    const bool has_stand_in =
        std::any_of(layer_graphs.begin(), layer_graphs.end(), [&](const std::string& text) {
          return !is_used(process_options::split("--layer", text, "NAME=G").first);
        });
    graph.name = has_stand_in ? "" : "er";
  }
  const auto sources = process_options::list_graphs(layer_graphs, graph, !graph.name.empty(), seed);
  Labels names;
  for (const auto& one : sources) {
    names.push_back(one.layer);
  }
  Scenario made{{}, {}, {}};
  try {
    made.process = on_layers(plain, names);
  } catch (const InvalidArgument& error) {
    fail(error.what(), " (--layer NAME=G gives a layer, and --graph the plain network)");
  }
  require(graph.name.empty() || is_used("") || plain.layers().empty(),
          "--graph has no effect, since every transition of the process names its layer");

  std::vector<io::LabelledNetwork> graphs;
  graphs.reserve(sources.size());
  for (const auto& one : sources) {
    graphs.push_back(load_graph(one.graph, one.seed));
  }
  made.nodes = process_options::all_nodes(graphs);
  for (std::size_t i = 0; i < graphs.size(); ++i) {
    const std::string& source = sources[i].graph.name;
    const io::LabelledNetwork placed = graphs[i].labels == made.nodes
                                           ? io::LabelledNetwork{graphs[i].network}
                                           : io::in_order(graphs[i], made.nodes, {.name = source});
    print_notes(source, placed.notes);
    made.sources.push_back(source);
    made.layers.push_back({names[i], placed.network});
  }
  made.process = process_options::with_rates(made.process, *this, made.nodes);
  return made;
}

Vector ProcessChoice::highest_input(const Scenario& scenario) const {
  Vector limits = scenario.process.input_limits(std::ssize(scenario.nodes));
  if (input_max.empty()) {
    std::replace(limits.data(), limits.data() + limits.size(), infinity, 1.0);
    return limits;
  }
  require(limits.size() > 0, "--input-max has no effect, since the process takes no input");
  Vector highest = per_label("--input-max", input_max, scenario.nodes);
  const ProcessRates checked(scenario.process, limits.size());
  for (Index node = 0; node < limits.size(); ++node) {
    if (!checked.allows(node, highest[node])) {
      fail("--input-max is ", input_max, ", but ", checked.broken_rule(node, highest[node]));
    }
  }
  return highest;
}

SamplingOptions ProcessChoice::sampling(const Scenario& scenario, std::uint64_t seed) const {
  const Vector highest = highest_input(scenario);
  const Vector lowest = per_label("--input-min", input_min, scenario.nodes).head(highest.size());
  for (Index node = 0; node < lowest.size(); ++node) {
    require(lowest[node] >= 0 && lowest[node] <= highest[node], "--input-min is ", lowest[node],
            ", but must not be negative, or above the highest input, ", highest[node]);
  }
  return {.samples = samples,
          .runs = runs,
          .states = random_compartments(scenario.process),
          .inputs = uniform_between(lowest, highest),
          .seed = seed};
}

void add_process_options(CLI::App& command, ProcessChoice& process) {
  const std::string group = "Process (a VALUE is a number, or a table with a value for each node)";
  const auto add = [&](const char* name, auto& value, const char* form, const char* help) {
    return command.add_option(name, value, help)->type_name(form)->group(group);
  };
  add("--process", process.name, "P",
      "si, sis (the default), sir, sirs, seir, seirs or a JSON file");
  add("--layer", process.layer_graphs, "NAME=G", "The graph of a layer; may be repeated")
      ->allow_extra_args(false);
  add("--beta0", process.beta0, "VALUE", "Infection rate without input (default: 1)");
  add("--delta", process.delta, "VALUE", "Rate of leaving I (default: 2 for sis and sirs, else 1)");
  add("--rate", process.rates, "A:B=VALUE", "Rate from A to B, such as I:R=0.5; may be repeated")
      ->allow_extra_args(false);
  add("--period", process.period, "T", "Time between two states (default: 1)")
      ->each([&process](const std::string& /*text*/) { process.has_period = true; });
  command
      .add_flag("--treatment", process.treatment,
                "The input adds to the rate of leaving I, and leaves the infection rate")
      ->group(group);
  add_count_option(command, "--samples", process.samples, "Random training states")->group(group);
  add_count_option(command, "--runs", process.runs, "Runs from each state")->group(group);
  add("--input-min", process.input_min, "VALUE", "Lowest training input (default: 0)");
  add("--input-max", process.input_max, "VALUE",
      "Highest training input (default: beta0, or 1 with --treatment)");
}

}  // namespace kmpc::cli
