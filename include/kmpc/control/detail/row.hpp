#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "kmpc/core/checks.hpp"

namespace kmpc::detail {

enum class RowKind : std::uint8_t { budget, input_change, state_bound, prevalence, general };

/// What a violation v of a limit costs: linear v + quadratic v^2.
struct Penalty {
  double linear = infinity;
  double quadratic = 0;

  [[nodiscard]] bool is_hard() const { return linear == infinity; }
  [[nodiscard]] double cost(double violation) const {
    return (linear + quadratic * violation) * violation;
  }
  [[nodiscard]] double slope(double violation) const { return linear + 2 * quadratic * violation; }
};

/// The options are named `prefix` + "penalty" and + "quadratic_penalty".
inline Penalty checked_penalty(double linear, double quadratic, std::string_view prefix) {
  require_non_negative(join(prefix, "quadratic_penalty"), quadratic);
  require(linear > 0 || (linear == 0 && quadratic > 0), field(join(prefix, "penalty")), " is ",
          linear, ", but must be positive (infinite for a hard limit)");
  return {quadratic > 0 && linear == infinity ? 0 : linear, quadratic};
}

/// Which of the rows that may conflict are allowed to be broken.
enum class Relaxation : std::uint8_t { none, states, all };

/// The rows that one setter limits together: all of a kind, or those of one Constraint.
struct RowFamily {
  RowKind kind = RowKind::general;
  Index constraint = 0;

  bool operator==(const RowFamily&) const = default;
};

/// One linear constraint on the trajectory.
struct Row {
  RowFamily family{};
  /// Where its limits are in the family's table.
  Index entry = 0;
  Index column = 0;
  /// It reads only this stage's input and outputs, and the input before.
  Index stage = 0;
  double lower = -infinity;
  double upper = infinity;
  Penalty penalty{};
  /// What a unit of its violation counts for when hard rows cannot all be met.
  double weight = 1;
  /// The sides that have ever been finite: only those have slack variables.
  bool has_lower = false;
  bool has_upper = false;
  bool reads_state = false;
  /// Whether `InputSet::project_plan` keeps to it, as to most budgets.
  bool is_projected = false;
  std::size_t first = 0;
  std::size_t count = 0;

  [[nodiscard]] RowKind kind() const { return family.kind; }
  [[nodiscard]] bool is_hard() const { return penalty.is_hard(); }
  /// Whether it is hard, and only a solver can tell if it is in conflict with others.
  [[nodiscard]] bool may_conflict() const { return is_hard() && kind() >= RowKind::state_bound; }
  [[nodiscard]] bool is_general_input_limit() const { return may_conflict() && !reads_state; }
  /// How far `value` is above the upper limit (positive) or below the lower (negative).
  [[nodiscard]] double excess(double value) const {
    return value - std::clamp(value, lower, upper);
  }
};

/// How far a trajectory is from meeting the rows.
struct Violation {
  double penalties = 0;
  double largest = 0;
  /// With each row's weight.
  double hard_sum = 0;
  /// Whether every hard row is met within the tolerance.
  bool is_tolerated = true;
};

}  // namespace kmpc::detail
