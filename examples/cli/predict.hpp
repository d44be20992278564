#pragma once

#include <string>

#include "common.hpp"
#include "kmpc/io/model_info.hpp"

namespace kmpc::cli {

struct StartStates {
  /// The table as it was read, for the order of its nodes.
  MatchedTable table{};
  /// A column for each start, as the model's `lift` takes it. With delays, the present state is
  /// the first `state_labels.size()` entries, and costs and bounds belong on those alone.
  Matrix states{};
};

/// The starts in the table `states`, whose cells may name compartments: one for each row, unless
/// the model has delays. Then the rows are consecutive times, and the first `delays.depth()` serve
/// only as the past of the others.
///
/// `past_inputs` is read only if the model has delayed inputs. Its row k acted after row k of
/// `states`, and the last may be left out. So `control` calls
/// `load_start_states(saved, states_path, inputs_path).states`, with an empty path for none.
StartStates load_start_states(const io::SavedModel& model, const std::string& states,
                              const std::string& past_inputs);

}  // namespace kmpc::cli
