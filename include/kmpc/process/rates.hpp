#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "kmpc/process/detail/loops.hpp"
#include "kmpc/process/process.hpp"

namespace kmpc {

/// An optimiser may pass a bound by its tolerance; that is no reason to stop a closed loop.
inline constexpr double input_tolerance = 1e-7;

/// The rates of a process on a given number of nodes, under any input.
class ProcessRates {
 public:
  template <class = void>
  ProcessRates(Process process, Index nodes)
      : process_(std::move(process)),
        passive_(process_.rates(nodes)),
        limits_(process_.input_limits(nodes)) {}

  [[nodiscard]] const Process& process() const { return process_; }
  /// The rates without input: a row for each node, and a column for each rule.
  [[nodiscard]] const Matrix& passive() const { return passive_; }

  [[nodiscard]] bool allows(Index node, double input) const {
    return input >= -input_tolerance && input <= limits_[node] + input_tolerance &&
           input < infinity;
  }

  /// The rule that an input breaks, as in "must not exceed beta0 = 1".
  [[nodiscard]] std::string broken_rule(Index node, double input) const {
    for (Index r = 0; const Rule& rule : process_.rules()) {
      if (rule.input < 0 && std::isfinite(input) && input > passive_(node, r) / -rule.input) {
        return rule.infects && rule.input == -1
                   ? detail::join("must not exceed beta0 = ", passive_(node, r))
                   : detail::join("must not exceed ", passive_(node, r) / -rule.input,
                                  ", at which the rate of ", process_.transition_name(r), " is 0");
      }
      ++r;
    }
    return "must be finite and not negative";
  }

  template <class = void>
  void check(const VectorView& input) const {
    detail::require_size("input", input.size(), limits_.size());
    for (Index node = 0; node < input.size(); ++node) {
      if (!allows(node, input[node])) {
        detail::fail("input[", node, "] is ", input[node], ", but ",
                     broken_rule(node, input[node]));
      }
    }
  }

  /// Fills `rates`, in the shape of passive(). If the input is refused, they stay as they were.
  template <class = void>
  void apply(const VectorView& input, Matrix& rates) const {
    check(input);
    const Index nodes = passive_.rows();
    const double* u = input.data();
    rates.resize(nodes, passive_.cols());
    const double* from = passive_.data();
    double* to = rates.data();
    for (const Rule& rule : process_.rules()) {
      if (const double effect = rule.input; effect == 0) {
        std::copy_n(from, nodes, to);
      } else {
        detail::for_each_index(nodes, [=](Index node) {
          const double rate = from[node] + effect * (u[node] > 0 ? u[node] : 0.0);
          to[node] = rate > 0 ? rate : 0.0;
        });
      }
      from += nodes;
      to += nodes;
    }
  }

 private:
  Process process_;
  Matrix passive_;
  Vector limits_;
};

}  // namespace kmpc
