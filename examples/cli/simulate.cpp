#include <memory>

#include "commands.hpp"
#include "common.hpp"
#include "kmpc/io/write_table.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"

namespace kmpc::cli {
namespace {

struct SimulateCommand {
  GraphArguments graph{.name = "er"};
  ProcessArguments process{};
  std::string states{};
  std::string inputs{};
  std::filesystem::path out{};
  std::uint64_t seed = 1;

  void from_given_states(const GillespieSIS& plant, const Labels& nodes) const {
    const MatchedTable starts = load_matched(states, nodes, "the graph");
    const Index samples = starts.values.cols();
    const Matrix applied = inputs.empty() ? Matrix::Zero(plant.input_size(), samples)
                                          : load_inputs(inputs, nodes, "the graph", samples);
    const auto name_cell = [&](const std::string& file, Index node, Index sample) {
      return join(file, ", row ", sample + 1, ", node '", nodes[static_cast<std::size_t>(node)],
                  "': ");
    };
    // The library checks these too, but knows neither the files nor the labels.
    const Vector most = process.treatment ? Vector::Constant(plant.input_size(), infinity)
                                          : per_label("--beta0", process.beta0, nodes);
    for (Index sample = 0; sample < samples; ++sample) {
      for (Index node = 0; node < plant.state_size(); ++node) {
        if (const double x = starts.values(node, sample); x != 0 && x != 1) {
          fail(name_cell(states, node, sample), "the state is ", x,
               ", but must be 0 (susceptible) or 1 (infected)");
        }
        if (const double u = applied(node, sample);
            u < -detail::input_slack || u > most[node] + detail::input_slack) {
          fail(name_cell(inputs, node, sample), "the input is ", u, ", but must not ",
               u < 0 ? "be negative" : join("exceed beta0 = ", most[node]));
        }
      }
    }
    const Matrix ends = simulate_end_states(
        plant, starts.values, applied, {.runs = process.runs, .seed = seed}, terminal_progress());
    if (out.empty()) {
      starts.print_alike(ends);
    } else {
      save(starts.file_labels, {.states = starts.order.to_file(starts.values),
                                .inputs = starts.order.to_file(applied),
                                .next = starts.order.to_file(ends)});
    }
  }

  void save(const Labels& nodes, const Snapshots& data) const {
    save_csv(out / "Y.csv", nodes, data.next);
    save_csv(out / "X.csv", nodes, data.states);
    save_csv(out / "U.csv", nodes, data.inputs);
    note(join("wrote X.csv, U.csv and Y.csv to ", out.string(), ": ", data.samples(),
              " states with ", data.runs(), " runs each"));
  }

  void operator()() const {
    require(!states.empty() || !out.empty(),
            "give --states for end states, or --out for a random training set");
    const io::LabelledNetwork read = load_graph(graph, seed);
    const GillespieSIS plant(read.network, process.sis(read.labels));
    if (!out.empty()) {
      make_folder(out);
    }
    if (states.empty()) {
      save(read.labels,
           collect_snapshots(plant, process.sampling(read.labels, seed), terminal_progress()));
    } else {
      from_given_states(plant, read.labels);
    }
  }
};

}  // namespace

void add_simulate_command(CLI::App& app) {
  auto& command = *app.add_subcommand("simulate", "Draw end states, or a training set");
  const auto options = std::make_shared<SimulateCommand>();
  add_graph_options(command, options->graph);
  auto* states = command.add_option("--states", options->states, "Table of start states");
  command.add_option("--inputs", options->inputs, "Table of their inputs (default: zero)")
      ->needs(states);
  command.add_option("--out", options->out, "Folder for X.csv, U.csv and Y.csv")->type_name("DIR");
  add_process_options(command, options->process);
  states->excludes("--samples", "--input-min", "--input-max");
  add_seed_option(command, options->seed);
  add_threads_option(command);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
