#pragma once

#include <string>
#include <utility>
#include <variant>

#include "kmpc/workflow/detail/tables.hpp"

// The one way in for tables of exact states that a model starts from.
namespace kmpc::workflow::detail {

/// Warns, and returns true, if the model would cut one of the states off.
template <class = void>
bool warn_of_range(const io::SavedModel& saved, const Matrix& states, const Listener& listener) {
  const auto* network = std::get_if<NetworkKoopman<>>(&saved.model);
  if (network == nullptr || states.size() == 0) {
    return false;
  }
  const NetworkSystem& system = network->system();
  const bool outside = states.minCoeff() < system.lower || states.maxCoeff() > system.upper;
  if (outside) {
    warn(listener, "the model keeps states between ", system.lower, " and ", system.upper,
         ", so those beyond are taken to be at these limits");
  }
  return outside;
}

/// The states in the model's order, checked against its past and its range.
template <class = void>
io::StateTable load_start_table(const io::SavedModel& saved, const TableSource& source,
                                const Listener& listener) {
  io::StateTable table = load_states(
      source, "states", has_names(saved) ? nodes_of(saved) : saved.state_labels,
      has_names(saved) ? saved.process->compartments() : Labels{}, "the model", listener);
  require(table.states.cols() > saved.delays.depth(), source.name("states"), " has ",
          table.states.cols(), " rows, but the model needs ", saved.delays.depth() + 1,
          " consecutive times to start from");
  warn_of_range(saved, table.states, listener);
  return table;
}

inline void note_past(const io::ModelInfo& model, const Listener& listener) {
  if (const Index depth = model.delays.depth(); depth > 0) {
    note(listener, "the model has delays, so the rows are consecutive times, and the results ",
         "start with that for row ", depth + 1);
  }
}

/// The table, with its states as the model's `lift` takes them: one for each row, unless the model
/// has delays. Then the rows are consecutive times, and the first serve only as the past.
///
/// `past_inputs` is read only if the model has delayed inputs. Its row k acted after row k of
/// `states`, and the last may be left out.
template <class = void>
io::StateTable load_start_states(const io::SavedModel& saved, const TableSource& states,
                                 const TableSource& past_inputs, const Listener& listener) {
  io::StateTable table = load_start_table(saved, states, listener);
  const Index rows = table.states.cols();
  Episode episode{std::move(table.states)};
  if (saved.delays.inputs > 0) {
    require(bool{past_inputs}, "the model has delayed inputs, so ", field("inputs"),
            " must give those that acted after each row of ", states.name("states"));
    episode.inputs = load_matched(past_inputs, "inputs", saved.input_labels, "the model", listener);
    require(episode.inputs.cols() == rows || episode.inputs.cols() == rows - 1,
            past_inputs.name("inputs"), " has ", episode.inputs.cols(), " rows, but the ", rows,
            " rows of ", states.name("states"), " need ", rows - 1, " or ", rows);
  }
  note_past(saved, listener);
  table.states = embed(episode, saved.delays).states;
  return table;
}

}  // namespace kmpc::workflow::detail
