#include <algorithm>
#include <iomanip>
#include <iostream>
#include <memory>
#include <new>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "common.hpp"
#include "kmpc/io/write_table.hpp"
#include "kmpc/network/centrality.hpp"
#include "kmpc/network/components.hpp"

namespace kmpc::cli {
namespace {

struct GraphCommand {
  GraphArguments graph{};
  std::uint64_t seed = 1;
  bool json = false;
  bool edges = false;

  [[nodiscard]] nlohmann::ordered_json describe(const io::LabelledNetwork& read) const {
    const Network& network = read.network;
    Eigen::VectorXi degrees = Eigen::VectorXi::Zero(network.nodes());
    double total_weight = 0;
    for (const Edge& edge : network.edge_list()) {
      ++degrees[edge.from];
      ++degrees[edge.to];
      total_weight += edge.weight;
    }
    const auto sizes = components(network).sizes;
    const SpectralRadius radius = estimate_spectral_radius(network);
    Labels notes = read.notes;
    if (!radius.converged) {
      notes.push_back(join("the spectral radius did not converge: it lies between ", radius.lower,
                           " and ", radius.upper));
    }
    return {{"format", graph.is_generated() ? "generated" : io::to_string(read.format)},
            {"nodes", network.nodes()},
            {"edges", network.edges()},
            {"directed", network.directed()},
            {"weighted", network.weighted()},
            {"self_loops_dropped", network.dropped_self_loops()},
            {"repeated_edges_dropped", network.dropped_repeats()},
            {"min_degree", degrees.minCoeff()},
            {"mean_degree", degrees.cast<double>().mean()},
            {"max_degree", degrees.maxCoeff()},
            {"isolated_nodes", (degrees.array() == 0).count()},
            {"components", sizes.size()},
            {"largest_component", *std::max_element(sizes.begin(), sizes.end())},
            {"spectral_radius", radius.value},
            {"epidemic_threshold", 1 / radius.value},
            {"total_weight", total_weight},
            {"notes", notes}};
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
    const io::LabelledNetwork read = load_graph(graph, seed, !edges);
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
  const auto options = std::make_shared<GraphCommand>();
  add_graph_options(command, options->graph, "graph,--graph")->required();
  auto* json = command.add_flag("--json", options->json, "Print JSON");
  command.add_flag("--edges", options->edges, "Print the edges as CSV")->excludes(json);
  add_seed_option(command, options->seed);
  command.callback([options] {
    try {
      (*options)();
    } catch (const std::bad_alloc&) {
      throw Failure(options->graph.name + ": out of memory; use a network with fewer edges", 1);
    }
  });
}

}  // namespace kmpc::cli
