#include <iostream>
#include <memory>

#include "commands.hpp"
#include "kmpc/io/state_table.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "process_options.hpp"

namespace kmpc::cli {
namespace {

struct SimulateCommand {
  GraphArguments graph{};
  ProcessChoice process{};
  std::string states{};
  std::string inputs{};
  std::filesystem::path out{};
  std::uint64_t seed = 1;

  /// The library checks these too, but knows neither the files nor the labels.
  void check_cells(const Scenario& scenario, const Matrix& starts, const Matrix& applied) const {
    const Index nodes = std::ssize(scenario.nodes);
    const ProcessRates rates(scenario.process, nodes);
    const auto name_cell = [&](const std::string& file, Index node, Index sample) {
      return join(file, ", row ", sample + 1, ", node '",
                  scenario.nodes[static_cast<std::size_t>(node)], "': ");
    };
    for (Index sample = 0; sample < starts.cols(); ++sample) {
      for (Index row = 0; row < starts.rows(); ++row) {
        if (const double x = starts(row, sample); x != 0 && x != 1) {
          fail(name_cell(states, row % nodes, sample), "the state is ", x, ", but must be ",
               scenario.process.is_sis() ? "0 (susceptible) or 1 (infected)" : "one compartment");
        }
      }
      for (Index node = 0; node < applied.rows(); ++node) {
        if (const double u = applied(node, sample); !rates.allows(node, u)) {
          fail(name_cell(inputs, node, sample), "the input is ", u, ", but ",
               rates.broken_rule(node, u));
        }
      }
    }
  }

  void from_given_states(const Gillespie& plant, const Scenario& scenario) const {
    const Process& plain = scenario.process;
    require(inputs.empty() || plant.input_size() > 0,
            "--inputs has no effect, since the process takes no input");
    const io::StateTable starts =
        io::read_states(states, scenario.nodes, plain.compartments(), "the graph");
    print_notes(states, starts.notes);
    const Index samples = starts.states.cols();
    const Matrix applied = inputs.empty()
                               ? Matrix::Zero(plant.input_size(), samples)
                               : load_inputs(inputs, scenario.nodes, "the graph", samples);
    check_cells(scenario, starts.states, applied);
    const Matrix ends = simulate_end_states(
        plant, starts.states, applied, {.runs = process.runs, .seed = seed}, terminal_progress());
    const Matrix end_codes = starts.order.to_file(states_to_codes(plain, ends));
    if (out.empty()) {
      io::write_states(std::cout, starts.file_nodes, plain.compartments(), end_codes,
                       !plain.is_sis());
    } else {
      save(plain, starts.file_nodes,
           {.states = starts.order.to_file(states_to_codes(plain, starts.states)),
            .inputs = applied.rows() > 0 ? starts.order.to_file(applied) : applied,
            .next = end_codes});
    }
  }

  /// The states of `codes` are the numbers of compartments.
  void save(const Process& plain, const Labels& nodes, const Snapshots& codes) const {
    const auto state_file = [&](const char* name, const Matrix& cells) {
      return io::OutputFile(out / name, [&](std::ostream& stream) {
        io::write_states(stream, nodes, plain.compartments(), cells, !plain.is_sis());
      });
    };
    std::vector<io::OutputFile> files{state_file("X.csv", codes.states),
                                      state_file("Y.csv", codes.next)};
    if (codes.input_size() > 0) {
      files.push_back(csv_file(out / "U.csv", nodes, codes.inputs));
    }
    io::write_files(files);
    note(join("wrote X.csv", codes.input_size() > 0 ? ", U.csv" : "", " and Y.csv to ",
              out.string(), ": ", codes.samples(), " states with ", codes.runs(), " runs each"));
  }

  void operator()() const {
    require(!states.empty() || !out.empty(),
            "give --states for end states, or --out for a random training set");
    const Scenario scenario = process.scenario(graph, seed);
    const Gillespie plant(scenario.process, scenario.layers);
    if (!out.empty()) {
      make_folder(out);
    }
    if (!states.empty()) {
      from_given_states(plant, scenario);
      return;
    }
    Snapshots data =
        collect_snapshots(plant, process.sampling(scenario, seed), terminal_progress());
    if (scenario.process.size() > 2) {
      data.states = states_to_codes(scenario.process, data.states);
      data.next = states_to_codes(scenario.process, data.next);
    }
    save(scenario.process, scenario.nodes, data);
  }
};

}  // namespace

void add_simulate_command(CLI::App& app) {
  auto& command = *app.add_subcommand("simulate", "Draw end states, or a training set");
  const auto options = std::make_shared<SimulateCommand>();
  add_graph_options(command, options->graph)->default_str("er");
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
