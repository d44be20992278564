#pragma once

#include <cstdint>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/process/rates.hpp"
#include "kmpc/simulation/gillespie_options.hpp"

namespace kmpc {

/// What the input u of a node does.
enum class SISInput : std::uint8_t {
  /// beta = beta0 - u, with 0 <= u <= beta0.
  prevention,
  /// The recovery rate is delta + u, with u >= 0.
  treatment,
};

using SISMethod = SimulationMethod;

struct SISOptions {
  /// The rate at which one infected neighbour, through a weight of 1, infects the node. Default: 1.
  PerEntry beta0 = 1.0;
  /// The rate at which the node recovers. Default: 2.
  PerEntry delta = 2.0;
  /// The time between two states. Default: 1.
  double period = 1;
  /// Default: prevention.
  SISInput input = SISInput::prevention;
  /// Default: automatic.
  SISMethod method = SISMethod::automatic;
};

/// The Process that the options describe, on so many nodes.
inline Process to_process(const SISOptions& options, Index nodes) {
  detail::require_non_negative("beta0", options.beta0.expand(nodes, "beta0"));
  detail::require_non_negative("delta", options.delta.expand(nodes, "delta"));
  const Process sis = Process::sis()
                          .with_rate("S:I", options.beta0)
                          .with_rate("I:S", options.delta)
                          .with_period(options.period);
  return options.input == SISInput::treatment ? sis.with_treatment() : sis;
}

namespace detail {

inline constexpr double input_slack = input_tolerance;

struct SISRates {
  Vector beta{};
  Vector delta{};
};

/// Checked options, which turn an input into rates.
class SISParameters {
 public:
  SISParameters(const SISOptions& options, Index nodes)
      : passive_{options.beta0.expand(nodes, "beta0"), options.delta.expand(nodes, "delta")},
        period_(options.period),
        input_(options.input) {
    require_non_negative("beta0", passive_.beta);
    require_non_negative("delta", passive_.delta);
    require_positive("period", period_);
  }

  [[nodiscard]] double period() const { return period_; }
  [[nodiscard]] bool is_treatment() const { return input_ == SISInput::treatment; }
  [[nodiscard]] const SISRates& passive() const { return passive_; }

  void apply(const VectorView& input, SISRates& rates) const {
    require_size("input", input.size(), passive_.beta.size());
    for (Index i = 0; i < input.size(); ++i) {
      require(std::isfinite(input[i]) && input[i] >= -input_slack, "input[", i, "] is ", input[i],
              ", but must be finite and not negative");
      require(is_treatment() || input[i] <= passive_.beta[i] + input_slack, "input[", i, "] is ",
              input[i], ", but must not exceed beta0 = ", passive_.beta[i]);
    }
    rates = passive_;
    if (is_treatment()) {
      rates.delta += input.cwiseMax(0);
    } else {
      rates.beta = (rates.beta - input.cwiseMax(0)).cwiseMax(0);
    }
  }

 private:
  SISRates passive_;
  double period_;
  SISInput input_;
};

}  // namespace detail
}  // namespace kmpc
