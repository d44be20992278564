#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/model/model.hpp"
#include "kmpc/model/network_system.hpp"

// Where the inputs of a network model switch its rates off. A rate is affine in the input, so the
// model would go on to negative rates, and cure nodes by protecting them.
namespace kmpc::detail {

/// Writes the values of the node dictionary's terms at x and s.
using TermValues = FunctionRef<void(double x, double s, double* values)>;

/// Where the rates that an input acts on reach zero, as it moves in one direction.
struct RateZeros {
  double first = infinity;
  /// Infinite if a rate rises for ever, and -infinity if none responds.
  double last = -infinity;

  /// For the rate `level` + `slope` u. Only at a pure state is the rate that of a real node.
  void include(double level, double slope, bool is_pure) {
    if (slope > 0) {
      last = infinity;
    } else if (slope < 0) {
      // Rounding must not make the rate negative at its zero, in single precision either. A slope
      // that is a power of two, as in a mean field, rounds nothing.
      constexpr double rounding = 1e-6;
      int exponent = 0;
      const double margin = std::frexp(slope, &exponent) == -0.5 ? 0 : rounding;
      const double zero = (level - margin * std::abs(level)) / -slope;
      first = is_pure ? std::min(first, zero) : first;
      last = std::max(last, zero);
    }
  }

  void include(const RateZeros& other) {
    first = std::min(first, other.first);
    last = std::max(last, other.last);
  }

  /// The point from which no rate responds any more.
  [[nodiscard]] double end() const { return last > -infinity ? last : infinity; }
};

/// The first power of two that no node's exposure in a layer exceeds.
template <class = void>
double widest_exposure(const NetworkSystem& system, Index layer) {
  const InfluenceMatrix& influence = system.influence_in(layer);
  const Vector& background = system.background_in(layer);
  double widest = 0;
  for (Index node = 0; node < system.nodes(); ++node) {
    double sum = background.size() > 0 ? background[node] : 0;
    for (Index arc = influence.outerIndexPtr()[node]; arc < influence.outerIndexPtr()[node + 1];
         ++arc) {
      sum += influence.valuePtr()[arc];
    }
    widest = std::max(widest, sum);
  }
  return widest > 0 ? std::exp2(std::ceil(std::log2(widest))) : 1;
}

/// Adds the zeros of one transition to those of each input, upwards and downwards.
template <class = void>
void find_rate_zeros(const NetworkSystem& system, const NetworkTransition& transition,
                     TermValues term_values, std::vector<RateZeros>& above,
                     std::vector<RateZeros>& below) {
  // Each exposure is half the one before, so the last is that of a faint outbreak.
  constexpr Index exposures = 10;
  const Index terms = transition.rate.rows();
  const double widest = widest_exposure(system, transition.layer);
  Matrix values(terms, 2 * exposures);
  for (Index point = 0; point < values.cols(); ++point) {
    const double pure = transition.by == transition.from ? 1 : 0;
    term_values(point < exposures ? pure : 0.5,
                std::ldexp(widest, -static_cast<int>(point % exposures)), &values(0, point));
  }
  RateZeros up;
  RateZeros down;
  for (Index node = 0; node < system.nodes(); ++node) {
    if (node == 0 || transition.rate.cols() > 1 || transition.rate_input.cols() > 1) {
      up = down = {};
      for (Index point = 0; point < values.cols(); ++point) {
        const auto expand = [&](const Matrix& coefficients) {
          return dot(&coefficients(0, std::min(node, coefficients.cols() - 1)), &values(0, point),
                     terms);
        };
        const double level = expand(transition.rate);
        const double slope = expand(transition.rate_input);
        up.include(level, slope, point < exposures);
        down.include(level, -slope, point < exposures);
      }
    }
    above.begin()[system.input_of(node)].include(up);
    below.begin()[system.input_of(node)].include(down);
  }
}

/// The number with the fewest digits from `value` up to that share above it.
inline double rounded_up(double value, double share) {
  constexpr double rounding = 1e-12;
  const double least = value * (1 - rounding);
  for (int digits = 0; digits < 4 && value > 0; ++digits) {
    // A power of ten is exact only if it is whole.
    const double decimals = digits - std::floor(std::log10(value));
    const double unit = std::pow(10.0, std::abs(decimals));
    const double rounded =
        decimals > 0 ? std::ceil(least * unit) / unit : std::ceil(least / unit) * unit;
    if (rounded <= value * (1 + share)) {
      return rounded;
    }
  }
  return value;
}

/// The usable range of each input of a checked system.
template <class = void>
std::vector<InputRange> usable_inputs(const NetworkSystem& system,
                                      const std::vector<NetworkTransition>& transitions,
                                      TermValues term_values) {
  const auto inputs = static_cast<std::size_t>(system.inputs);
  std::vector<RateZeros> above(inputs);
  std::vector<RateZeros> below(inputs);
  for (const NetworkTransition& transition : transitions) {
    if (transition.rate_input.size() > 0) {
      find_rate_zeros(system, transition, term_values, above, below);
    }
  }
  // A fit that finds a rate switched off at the end of its data puts the zero this far beyond it.
  constexpr double fit_margin = 1e-3;
  constexpr double rounding = 1e-9;
  // Inputs are drawn up to a round number, as 0.79998 is up to 0.8, and a plant may refuse more.
  const double seen = rounded_up(system.highest_input.value_or(0), fit_margin);
  const bool stops_at_zero = system.lower == system.origin;
  // Other states than chances may well follow negative rates.
  const bool holds_chances = stops_at_zero && std::abs(system.upper - system.origin -
                                                       system.scale) < rounding * system.scale;
  std::vector<InputRange> ranges(inputs);
  for (std::size_t i = 0; i < inputs; ++i) {
    const RateZeros& zeros = above[i];
    const bool ends_with_data =
        system.highest_input && std::abs(zeros.first - seen) <= 2 * fit_margin * std::abs(seen);
    if (!holds_chances && !(stops_at_zero && ends_with_data)) {
      continue;
    }
    // The zero of a fitted rate varies with the exposure. Within the data, the input counts while
    // any rate responds; beyond them, only until the first would turn negative.
    const double trusted = !system.highest_input ? infinity
                           : ends_with_data      ? seen
                                                 : std::max(seen, zeros.first);
    ranges[i] = {.lower = -below[i].end(), .upper = std::min(trusted, zeros.end())};
  }
  return ranges;
}

}  // namespace kmpc::detail
