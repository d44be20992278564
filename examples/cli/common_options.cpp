#include <charconv>
#include <optional>
#include <string>

#include "common.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/io/read_network.hpp"
#include "kmpc/network/generators.hpp"

namespace kmpc::cli {
namespace {

/// CLI11's own conversion reads 010 as eight, and wraps -1 round for an unsigned number.
template <class Integer, class Store>
CLI::Option* add_integer_option(CLI::App& command, const std::string& name, const std::string& help,
                                Integer least, Integer most, Store store) {
  const auto parse = [=](const std::string& text) {
    Integer value = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    require(
        error == std::errc{} && end == text.data() + text.size() && value >= least && value <= most,
        name, " is '", text, "', but must be a whole number from ", least, " to ", most);
    store(value);
  };
  return command.add_option_function<std::string>(name, parse, help)->type_name("N");
}

constexpr Index largest_count = 1'000'000'000;

io::LabelledNetwork generate(const GraphArguments& graph, std::uint64_t seed) {
  require(!graph.directed && !graph.weighted && graph.format == "auto",
          "--directed, --weighted and --format apply to files, but ", graph.name,
          " is a generated graph; write ./", graph.name, " for a file of that name");
  const Index nodes = graph.nodes.value_or(100);
  const Index degree = graph.degree.value_or(std::min<Index>(10, nodes - 1));
  // Large or sparse random graphs are almost never connected.
  const RandomGraphOptions options{.nodes = nodes,
                                   .edges = nodes * degree / 2,
                                   .seed = seed,
                                   .connected = nodes <= 1000 && degree >= 10};
  io::LabelledNetwork made{graph.name == "er"   ? erdos_renyi(options)
                           : graph.name == "ws" ? watts_strogatz(options)
                                                : random_geometric(options)};
  for (Index node = 0; node < nodes; ++node) {
    made.labels.push_back(std::to_string(node));
  }
  return made;
}

}  // namespace

CLI::Option* add_count_option(CLI::App& command, const std::string& name, Index& value,
                              const std::string& help, Index least) {
  return add_integer_option(command, name, help, least, largest_count,
                            [&value](Index given) { value = given; })
      ->default_str(std::to_string(value));
}

CLI::Option* add_count_option(CLI::App& command, const std::string& name,
                              std::optional<Index>& value, const std::string& help, Index least) {
  return add_integer_option(command, name, help, least, largest_count,
                            [&value](Index given) { value = given; });
}

void add_seed_option(CLI::App& command, std::uint64_t& seed) {
  add_integer_option<std::uint64_t>(command, "--seed", "Seeds everything that is random", 0,
                                    UINT64_MAX, [&seed](std::uint64_t given) { seed = given; })
      ->default_str(std::to_string(seed));
}

void add_threads_option(CLI::App& command) {
  add_integer_option(command, "--threads", "Number of threads (default, or 0: all cores)", 0, 1024,
                     [](int threads) { static const ThreadLimit limit(threads); });
}

CLI::Option* add_graph_options(CLI::App& command, GraphArguments& graph, const std::string& name) {
  const std::string group = "Graph";
  auto* main = command.add_option(name, graph.name, "er, ws, geo, or a network file");
  main->type_name("G")->capture_default_str();
  command
      .add_option(
          "--format", graph.format,
          "edges, contacts, matrix, mtx, graphml, gexf, gml, pajek or adjlist (default: detect)")
      ->group(group);
  auto* directed = command.add_flag("--directed", graph.directed, "A line `a b` means a infects b");
  directed->group(group);
  command.add_flag("--undirected", graph.undirected, "Edges act both ways, whatever the file says")
      ->excludes(directed)
      ->group(group);
  command.add_flag("--weighted", graph.weighted, "Use the file's weights")->group(group);
  command
      .add_option("--weight-attribute", graph.weight_attribute, "Which column holds the weights")
      ->group(group);
  const auto add_column = [&](const char* option, std::string& column, const char* help) {
    return command.add_option(option, column, help)->group(group);
  };
  auto* source = add_column("--source-column", graph.source_column,
                            "Where edges start: a label, or a position from 1");
  source->needs(
      add_column("--target-column", graph.target_column, "Where they end")->needs(source));
  // Beside a series, --time-column is that of the series.
  add_column(main->get_positional() ? "--time-column,--edge-time-column" : "--edge-time-column",
             graph.time_column, "The times of contacts");
  command.add_option("--repeats", graph.repeats, "Whether the weights of a repeated pair add up")
      ->check(CLI::IsMember({"auto", "add", "first"}))
      ->capture_default_str()
      ->group(group);
  add_count_option(command, "--nodes", graph.nodes, "Nodes of er, ws or geo (default: 100)")
      ->group(group);
  add_count_option(command, "--degree", graph.degree, "Their mean degree (default: 10)", 0)
      ->group(group);
  return main;
}

io::LabelledNetwork load_graph(const GraphArguments& graph, std::uint64_t seed, bool quiet) {
  if (graph.is_generated()) {
    return generate(graph, seed);
  }
  require(!graph.nodes && !graph.degree,
          "--nodes and --degree apply to er, ws and geo, but the graph is a file");
  io::NetworkFileOptions options{.format = io::network_format(graph.format),
                                 .weighted = graph.weighted,
                                 .weight_attribute = graph.weight_attribute,
                                 .source_column = graph.source_column,
                                 .target_column = graph.target_column,
                                 .time_column = graph.time_column,
                                 .repeats = graph.repeats == "add"     ? io::Repeats::add
                                            : graph.repeats == "first" ? io::Repeats::first
                                                                       : io::Repeats::automatic};
  if (graph.directed || graph.undirected) {
    options.directed = graph.directed;
  }
  io::LabelledNetwork read = io::read_network(graph.name, options);
  if (!quiet) {
    print_notes(graph.name, read.notes);
    if (const Network& network = read.network;
        network.dropped_self_loops() + network.dropped_repeats() > 0) {
      note(join(graph.name, ": dropped ", network.dropped_self_loops(), " self-loops and ",
                network.dropped_repeats(), " repeated edges"));
    }
  }
  return read;
}

Network load_graph_for(const GraphArguments& graph, const Labels& labels, std::uint64_t seed) {
  const io::LabelledNetwork ordered =
      io::in_order(load_graph(graph, seed), labels, {.name = graph.name});
  print_notes(graph.name, ordered.notes);
  return ordered.network;
}

}  // namespace kmpc::cli
