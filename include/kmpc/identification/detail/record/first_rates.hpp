#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/identification/detail/record/timing_test.hpp"

namespace kmpc::detail::record {

/// The chance of each compartment a time after `from`, if every move has its base for a rate.
template <class = void>
std::vector<double> chances_after(const Law<>& law, size_t from, double time) {
  constexpr int steps = 200;
  std::vector<double> chances(law.compartments);
  chances[from] = 1;
  for (int step = 0; step < steps; ++step) {
    for (const Move& move : law.moves) {
      const double flow = -chances[move.from] * std::expm1(-move.base * time / steps);
      chances[move.from] -= flow;
      chances[move.to] += flow;
    }
  }
  return chances;
}

/// Sets each move's base to the rate at which nodes without neighbours would change as often as the
/// rows show. Jumps that undo each other within a period are allowed for if the cells are `exact`;
/// otherwise wrong tests more than make up for them.
template <class = void>
void guess_rates(const History<>& history, Law<>& law, bool exact) {
  const size_t k = law.compartments;
  std::vector<double> changes(k * k, 0.5);
  std::vector<double> starts(k, 0.5 * static_cast<double>(k));
  for (size_t row = 0; row < history.rows; ++row) {
    const Matrix counts = count_changes(history, k, row);
    for (size_t entry = 0; entry < k * k; ++entry) {
      changes[entry] += counts.data()[entry];
      starts[entry % k] += counts.data()[entry];
    }
  }
  const auto share = [&](const Move& move) {
    return changes[move.to * k + move.from] / starts[move.from];
  };
  for (Move& move : law.moves) {
    move.base = -std::log1p(-share(move)) / history.mean_length;
  }
  // Rows that are all but independent would drive the rates up without end.
  constexpr int rounds = 12;
  constexpr double most_jumps = 3;
  for (int round = 0; round < rounds && exact && law.timing == Timing::continuous; ++round) {
    for (Move& move : law.moves) {
      const double expected = chances_after(law, move.from, history.mean_length)[move.to];
      move.base = std::min(move.base * share(move) / expected, most_jumps / history.mean_length);
    }
  }
}

}  // namespace kmpc::detail::record
