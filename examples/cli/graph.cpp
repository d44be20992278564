#include "kmpc/workflow/graph.hpp"

#include <algorithm>
#include <iomanip>
#include <iostream>
#include <memory>
#include <new>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "common.hpp"
#include "kmpc/io/write_table.hpp"

namespace kmpc::cli {
namespace {

struct GraphCommand {
  workflow::GraphSource graph{};
  workflow::GraphOptions options{};
  std::uint64_t seed = 1;
  bool json = false;
  bool edges = false;

  [[nodiscard]] nlohmann::ordered_json describe(const io::LabelledNetwork& read) const {
    const Network& network = read.network;
    const workflow::GraphFacts facts = workflow::describe_graph(read);
    return {{"format", graph.generator() ? "generated" : io::to_string(read.format)},
            {"nodes", network.nodes()},
            {"edges", network.edges()},
            {"directed", network.directed()},
            {"weighted", network.weighted()},
            {"self_loops_dropped", network.dropped_self_loops()},
            {"repeated_edges_dropped", network.dropped_repeats()},
            {"min_degree", facts.min_degree},
            {"mean_degree", facts.mean_degree},
            {"max_degree", facts.max_degree},
            {"isolated_nodes", facts.isolated_nodes},
            {"components", facts.components},
            {"largest_component", facts.largest_component},
            {"spectral_radius", facts.spectral_radius},
            {"epidemic_threshold", facts.epidemic_threshold},
            {"total_weight", facts.total_weight},
            {"notes", facts.notes}};
  }

  static void print_edges(const io::LabelledNetwork& read) {
    const auto label = [&](Index node) {
      return io::csv_field(read.labels[static_cast<std::size_t>(node)]);
    };
    std::cout << "source,target,weight\n";
    for (const Edge& edge : read.network.edge_list()) {
      std::cout << label(edge.from) << ',' << label(edge.to) << ','
                << io::format_number(edge.weight) << '\n';
    }
  }

  void operator()() const {
    const io::LabelledNetwork read =
        workflow::load_graph(graph, options, seed, edges ? terminal() : workflow::Listener{});
    if (edges) {
      print_edges(read);
      return;
    }
    auto facts = describe(read);
    if (json) {
      std::cout << facts.dump(2, ' ', false, nlohmann::json::error_handler_t::replace) << '\n';
      return;
    }
    const auto notes = facts["notes"].get<Labels>();
    facts.erase("notes");
    for (const auto& fact : facts.items()) {
      const std::string& key = fact.key();
      const auto& value = fact.value();
      std::string name = key;
      std::replace(name.begin(), name.end(), '_', ' ');
      std::cout << std::left << std::setw(24) << name;
      if (value.is_number_float()) {
        std::cout << value.get<double>();
      } else if (value.is_boolean()) {
        std::cout << (value.get<bool>() ? "yes" : "no");
      } else {
        std::cout << (value.is_string() ? value.get<std::string>() : value.dump());
      }
      std::cout << (key == "epidemic_threshold" ? "  (beta / delta)\n" : "\n");
    }
    for (const std::string& text : notes) {
      std::cout << "note: " << text << '\n';
    }
  }
};

}  // namespace

void add_graph_command(CLI::App& app) {
  auto& command = *app.add_subcommand("graph", "Show how a network was understood");
  const auto shown = std::make_shared<GraphCommand>();
  add_graph_options(command, shown->graph, shown->options, "graph,--graph")->required();
  auto* json = command.add_flag("--json", shown->json, "Print JSON");
  command.add_flag("--edges", shown->edges, "Print the edges as CSV")->excludes(json);
  add_seed_option(command, shown->seed);
  command.callback([shown] {
    try {
      (*shown)();
    } catch (const std::bad_alloc&) {
      throw Failure(shown->graph.name() + ": out of memory; use a network with fewer edges", 1);
    }
  });
}

}  // namespace kmpc::cli
