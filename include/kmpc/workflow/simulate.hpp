#pragma once

#include <cstdint>
#include <string>
#include <utility>

#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/workflow/detail/scenario.hpp"

namespace kmpc::workflow {

struct SimulateOptions {
  ScenarioOptions scenario{};
  /// Start states. Default: `scenario.samples` random ones, with random inputs.
  TableSource states{};
  /// Their inputs: a sample for each, or one for all. Default: zero.
  TableSource inputs{};
  std::uint64_t seed = 1;
};

/// The tables have a row for each node, in the order of the given states, and hold the numbers of
/// compartments. `fit` takes them as they are.
struct Simulation {
  Process process{};
  io::Table states{};
  /// Empty if the process takes no input.
  io::Table inputs{};
  /// `scenario.runs` consecutive samples for each start.
  io::Table next{};
};

namespace detail {

/// The simulator checks these too, but knows neither the tables' names nor the labels.
template <class = void>
void check_cells(const SimulateOptions& options, const Scenario& scenario, const Matrix& starts,
                 const Matrix& applied) {
  const Index nodes = std::ssize(scenario.nodes);
  const RateLaw rates(scenario.process, nodes);
  const auto name_cell = [&](const std::string& table, Index node, Index sample) {
    return join(table, ", row ", sample + 1, ", node '", scenario.nodes.begin()[node], "': ");
  };
  for (Index sample = 0; sample < starts.cols(); ++sample) {
    for (Index row = 0; row < starts.rows(); ++row) {
      if (const double x = starts(row, sample); x != 0 && x != 1) {
        fail(name_cell(options.states.name("states"), row % nodes, sample), "the state is ", x,
             ", but must be ",
             scenario.process.is_sis() ? "0 (susceptible) or 1 (infected)" : "one compartment");
      }
    }
    for (Index node = 0; node < applied.rows(); ++node) {
      if (const double u = applied(node, sample); !rates.allows(node, u)) {
        fail(name_cell(options.inputs.name("inputs"), node, sample), "the input is ", u, ", but ",
             rates.broken_rule(node, u));
      }
    }
  }
}

template <class = void>
Simulation simulate_from(const SimulateOptions& options, const Scenario& scenario,
                         const Gillespie& plant, const Listener& listener) {
  const Process& process = scenario.process;
  require(!options.inputs || scenario.has_input(), field("inputs"),
          " has no effect, since the process takes no input");
  const io::StateTable starts = load_states(options.states, "states", scenario.nodes,
                                            process.compartments(), "the graph", listener);
  const Index samples = starts.states.cols();
  Matrix applied = Matrix::Zero(plant.input_size(), samples);
  if (options.inputs) {
    applied = load_inputs(options.inputs, "inputs", scenario.nodes, "the graph", samples, listener);
  }
  check_cells(options, scenario, starts.states, applied);
  const Matrix ends =
      simulate_end_states(plant, starts.states, applied,
                          {.runs = options.scenario.runs, .seed = options.seed}, listener.progress);
  const auto as_table = [&](const Matrix& values) {
    return values.rows() > 0 ? io::Table{starts.file_nodes, starts.order.to_file(values)}
                             : io::Table{};
  };
  return {process, as_table(states_to_codes(process, starts.states)), as_table(applied),
          as_table(states_to_codes(process, ends))};
}

}  // namespace detail

/// Draws the end states from given starts, or a whole training set.
template <class = void>
Simulation simulate(const SimulateOptions& options, const Listener& listener = {}) {
  using detail::field;
  const ScenarioOptions& asked = options.scenario;
  detail::require(options.states || !options.inputs, field("inputs"), " requires ",
                  field("states"));
  detail::require(!options.states || (!asked.input_min && !asked.input_max), field("states"),
                  " excludes ", field("input_min"), " and ", field("input_max"));
  const Scenario scenario = detail::make_scenario(asked, options.seed, listener);
  const Process& process = scenario.process;
  const Gillespie plant(process, scenario.layers);
  if (options.states) {
    return detail::simulate_from(options, scenario, plant, listener);
  }
  const Vector highest = detail::highest_inputs(asked, scenario, listener);
  Snapshots data = collect_snapshots(
      plant, detail::sampling_of(asked, scenario, highest, options.seed, listener),
      listener.progress);
  if (process.size() > 2) {
    data.states = states_to_codes(process, data.states);
    data.next = states_to_codes(process, data.next);
  }
  return {process,
          {scenario.nodes, std::move(data.states)},
          scenario.has_input() ? io::Table{scenario.nodes, std::move(data.inputs)} : io::Table{},
          {scenario.nodes, std::move(data.next)}};
}
KMPC_PRECOMPILED(Simulation simulate(const SimulateOptions&, const Listener&));

}  // namespace kmpc::workflow
