#pragma once

#include <optional>
#include <string>
#include <vector>

#include "kmpc/process/layers.hpp"
#include "kmpc/workflow/sources.hpp"

namespace kmpc::workflow {

struct LayerSource {
  std::string name{};
  GraphSource graph{};
};

struct NamedRate {
  /// As Process::find takes it, such as "I:R".
  std::string transition{};
  PerLabel rate{};
};

/// A process on its graphs, and how to draw training data from it.
struct ScenarioOptions {
  /// Default: `er` if the process needs a plain network, and otherwise none.
  GraphSource graph{};
  GraphOptions graph_options{};
  /// Default: SIS.
  std::optional<Process> process{};
  std::vector<LayerSource> layer{};
  /// The rates of infection without input, of leaving I, and of any transition. Default: the
  /// process's own.
  PerLabel beta0{};
  PerLabel delta{};
  std::vector<NamedRate> rate{};
  /// The time between two states. Default: the process's own.
  std::optional<double> period{};
  /// Whether the input adds to the rate of leaving I, and leaves the rate of infection.
  bool treatment = false;
  /// Random training states, and the runs from each.
  Index samples = 20'000;
  Index runs = 10;
  /// The range of the training inputs. Default: from 0 to the most that the process allows, or to
  /// 1 if it sets no limit.
  PerLabel input_min{};
  PerLabel input_max{};
};

/// A process on its graphs, ready to simulate.
struct Scenario {
  Labels nodes{};
  std::vector<Layer> layers{};
  /// On those layers, with the rates of the options.
  Process process{};
  /// Where each layer came from.
  Labels sources{};

  [[nodiscard]] bool is_layered() const { return layers.size() > 1; }
  [[nodiscard]] bool has_input() const { return process.input_size(1) > 0; }
};

}  // namespace kmpc::workflow
