#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/dictionary/node_dictionary.hpp"
#include "kmpc/model/detail/network_flow.hpp"
#include "kmpc/model/model.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc {

/// A Koopman generator on a node-local dictionary, bilinear in the input: see NetworkSystem.
///
/// The lifted state is the state. A period is integrated by the exponential midpoint rule, which
/// is stable at any stiffness and costs O(edges) a step. `advance` and `pull_back` allocate only
/// when a thread's scratch memory has to grow. Beyond 4,096 nodes they run on all threads. A model
/// cannot change, so copies share their memory.
template <NodeDictionary D = SaturatingNodeDictionary>
class NetworkKoopman {
 public:
  explicit NetworkKoopman(NetworkSystem system, D dictionary = {})
      : dictionary_(std::move(dictionary)),
        tables_(detail::make_network_tables(std::move(system), detail::node_terms<D>,
                                            [this](double x, double s, double* values) {
                                              for (const auto& term : dictionary_(x, s)) {
                                                *values++ = term.value;
                                              }
                                            })) {}

  [[nodiscard]] Index nodes() const { return system().nodes(); }
  [[nodiscard]] Index compartments() const { return system().compartments; }
  [[nodiscard]] Index state_size() const { return nodes() * (compartments() - 1); }
  [[nodiscard]] Index input_size() const { return system().inputs; }
  [[nodiscard]] Index lifted_size() const { return state_size(); }
  [[nodiscard]] const NetworkSystem& system() const { return tables_->system; }
  [[nodiscard]] const D& dictionary() const { return dictionary_; }
  /// Those of the system, or its rise and its fall.
  [[nodiscard]] const std::vector<NetworkTransition>& transitions() const {
    return tables_->transitions;
  }

  /// The rate of one of `transitions()` at a node, with its derivatives by x and s. They are as in
  /// NetworkTransition, and `input` is the one that acts on the node. A fitted rate may be
  /// negative.
  [[nodiscard]] NodeTerm<> rate(Index transition, Index node, double x, double s,
                                double input = 0) const {
    detail::require(transition >= 0 && transition < std::ssize(transitions()), "transition is ",
                    transition, ", but the model has ", transitions().size());
    detail::require(node >= 0 && node < nodes(), "node is ", node, ", but the model has ", nodes());
    const auto found = detail::node_rate<detail::cell_tile>(
        dictionary_(x, s), tables_->coefficients_of(transition, node), input);
    return {found.value, found.by_state, found.by_exposure};
  }

  /// The range beyond which an input has switched off the rates that it acts on. `advance` would go
  /// on to negative rates there.
  [[nodiscard]] InputRange usable_range(Index input) const {
    detail::require(input >= 0 && input < input_size(), "input is ", input, ", but the model has ",
                    input_size());
    return tables_->usable.begin()[input];
  }

  void lift(const VectorView& state, VectorRef lifted) const {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("lifted", lifted.size(), lifted_size());
    std::copy_n(state.data(), state.size(), lifted.data());
  }

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    detail::require_finite("lifted", lifted);
    detail::require_finite("input", input);
    detail::NetworkFlow<double>(*tables_, system().steps)
        .advance(runner(), lifted.data(), input.data(), lifted_next.data(), nullptr);
    std::copy_n(lifted_next.data(), state_size(), state_next.data());
  }

  void pull_back(const VectorView& lifted, const VectorView& input,
                 const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                 VectorRef lifted_gradient, VectorRef input_gradient) const {
    detail::require_pull_back_sizes(*this, lifted, input, lifted_next_gradient, state_next_gradient,
                                    lifted_gradient, input_gradient);
    detail::require_finite("lifted", lifted);
    detail::require_finite("input", input);
    const detail::NetworkFlow<double> flow(*tables_, system().steps);
    thread_local detail::Cells<double> memory;
    double* tape = memory.claim(flow.tape_size() + state_size());
    flow.advance(runner(), lifted.data(), input.data(), tape + flow.tape_size(), tape);
    flow.pull_back(tape, lifted_next_gradient.data(), state_next_gradient.data(),
                   lifted_gradient.data(), input_gradient.data());
  }

  /// The coarse step: `advance` for a search, several times as fast. It works in single precision,
  /// with the steps divided by `coarseness`, rounding up. `tape` keeps what `pull_back_sketch`
  /// needs.
  void sketch(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
              VectorRef state_next, Index coarseness, std::vector<float>& tape) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    detail::require_at_least("coarseness", coarseness, 1);
    const Index steps = (system().steps - 1) / coarseness + 1;
    const detail::NetworkFlow<float> flow(*tables_, steps);
    tape.resize(static_cast<std::size_t>(flow.tape_size() + tape_head));
    // The head holds the steps, and where the rows start: at a cache line.
    const auto address = reinterpret_cast<std::uintptr_t>(tape.data()) / sizeof(float);
    const Index offset = tape_head - static_cast<Index>(address % detail::cell_tile);
    tape[0] = static_cast<float>(steps);
    tape[1] = static_cast<float>(offset);
    flow.advance(runner(), lifted.data(), input.data(), lifted_next.data(), tape.data() + offset);
    std::copy_n(lifted_next.data(), state_size(), state_next.data());
  }

  /// The adjoint of the `sketch` that wrote `tape`. It needs no pass forwards.
  void pull_back_sketch(const std::vector<float>& tape, const VectorView& lifted_next_gradient,
                        const VectorView& state_next_gradient, VectorRef lifted_gradient,
                        VectorRef input_gradient) const {
    detail::require_size("lifted_next_gradient", lifted_next_gradient.size(), lifted_size());
    detail::require_size("state_next_gradient", state_next_gradient.size(), state_size());
    detail::require_size("lifted_gradient", lifted_gradient.size(), lifted_size());
    detail::require_size("input_gradient", input_gradient.size(), input_size());
    const bool has_head = std::ssize(tape) >= tape_head && tape[0] >= 1 &&
                          tape[0] <= detail::most_network_steps && tape[1] > 1 &&
                          tape[1] <= tape_head;
    const detail::NetworkFlow<float> flow(*tables_, has_head ? static_cast<Index>(tape[0]) : 0);
    detail::require(has_head && std::ssize(tape) == flow.tape_size() + tape_head,
                    "tape was not written by a sketch of this model");
    flow.pull_back(tape.data() + static_cast<Index>(tape[1]), lifted_next_gradient.data(),
                   state_next_gradient.data(), lifted_gradient.data(), input_gradient.data());
  }

 private:
  static constexpr Index tape_head = 2 * detail::cell_tile;

  [[nodiscard]] auto runner() const {
    return [this](const auto& stage, Index first, Index last) {
      detail::run_stage<detail::Slopes::with_input>(dictionary_, stage, first, last);
    };
  }

  D dictionary_;
  std::shared_ptr<const detail::NetworkTables<>> tables_;
};

}  // namespace kmpc
