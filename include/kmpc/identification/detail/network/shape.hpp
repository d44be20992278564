#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <optional>
#include <vector>

#include "kmpc/model/detail/stage.hpp"
#include "kmpc/process/input_map.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc::detail::netfit {

/// Writes a row for each term of the dictionary, `stride` apart.
template <class D>
void write_term_rows(const D& dictionary, const float* x, const float* s, Index count, float* rows,
                     Index stride) {
  with_widest_vectors([=, &dictionary](auto /*width*/) {
    const auto row = [=](Index k) { return rows + k * stride; };
    map_cells(0, count, row, [=, &dictionary](Index tile, Index lane) KMPC_INLINE {
      const auto terms = dictionary(x[tile + lane], s[tile + lane]);
      std::array<float, node_terms<D>> values;
      unrolled<node_terms<D>>([&](std::size_t k)
                                  KMPC_INLINE { values[k] = static_cast<float>(terms[k].value); });
      return values;
    });
  });
}
KMPC_PRECOMPILED(void write_term_rows(const SaturatingNodeDictionary&, const float*, const float*,
                                      Index, float*, Index));

/// Any node dictionary behind one type, so that the fit is compiled once. It must outlive this.
struct FitDictionary {
  Index terms;
  /// `run_stage` for all cells of a row, and `write_term_rows`.
  std::function<void(const FlowStage<float>&)> run;
  std::function<void(const float* x, const float* s, Index count, float* rows, Index stride)> rows;
  std::function<NodeTerm<>(Index k, double x, double s)> term;

  template <NodeDictionary D>
  static FitDictionary of(const D& own) {
    return {
        static_cast<Index>(node_terms<D>),
        [&own](const auto& stage) { run_stage<Slopes::with_rates>(own, stage, 0, stage.stride); },
        [&own](auto... arguments) { write_term_rows(own, arguments...); },
        [&own](Index k, double x, double s) {
          const auto found = own(x, s)[static_cast<std::size_t>(k)];
          return NodeTerm<>{static_cast<double>(found.value), static_cast<double>(found.by_state),
                            static_cast<double>(found.by_exposure)};
        }};
  }
};

/// What is settled about a model before any sample is read.
struct FitShape {
  FitDictionary dictionary;
  Index nodes = 0;
  InputMap inputs{};
  /// On its layers. Without one, a node has a value of any scale, which rises and falls.
  std::optional<Process> process{};
  /// Without their rates.
  std::vector<NetworkTransition> transitions{};
  FlowPlan plan{};
  bool keep_weights = false;

  /// Whether states are chances, and the process says which transitions need neighbours. A rise and
  /// a fall take their scale, and all of their laws, from the data.
  [[nodiscard]] bool is_declared() const { return !plan.is_pair(); }
  [[nodiscard]] bool is_spontaneous(Index transition) const {
    return is_declared() && !process->rules().begin()[transition].induced();
  }
  /// Whether nodes are exposed to the compartment that an entry of a node's state stands for.
  [[nodiscard]] bool induces(Index entry) const { return plan.exposes(entry + 1); }
};

}  // namespace kmpc::detail::netfit
