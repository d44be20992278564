#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "kmpc/control/detail/input_set.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/limits.hpp"
#include "kmpc/control/problem.hpp"

namespace kmpc::detail {

enum class RowKind : std::uint8_t { budget, input_change, state_bound, prevalence, general };

/// One linear constraint on the trajectory.
struct Row {
  RowKind kind = RowKind::general;
  /// Which of its kind's limits it has.
  Index entry = 0;
  double lower = -infinity;
  double upper = infinity;
  double penalty = infinity;
  /// The sides that were finite at set-up: only those have slack variables.
  bool has_lower = false;
  bool has_upper = false;
  bool reads_state = false;
  std::size_t first = 0;
  std::size_t count = 0;

  [[nodiscard]] bool is_hard() const { return penalty == infinity; }
  /// How far `value` is above the upper limit (positive) or below the lower (negative).
  [[nodiscard]] double excess(double value) const {
    return value - std::clamp(value, lower, upper);
  }
  /// The same, as a magnitude on the scale of the feasibility tolerance.
  [[nodiscard]] double relative_excess(double value) const {
    return std::abs(excess(value)) / std::max(1.0, std::abs(std::clamp(value, lower, upper)));
  }
};

/// How far a trajectory is from meeting the rows.
struct Violation {
  double penalties = 0;
  double largest = 0;
  double hard_sum = 0;
  /// The largest relative excess of a hard row, which decides feasibility.
  double hard = 0;
};

/// Every constraint of a ControlProblem but the input bounds, as sparse rows on the trajectory.
template <class = void>
class Rows {
 public:
  struct Coefficient {
    Index at;
    double value;
  };

  Rows(const ControlProblem& problem, const Layout& layout, const InputSet<>& inputs) {
    const Limits states(problem.state_lower, problem.state_upper, layout.states, "state_");
    require_upper_limit("prevalence_cap", problem.prevalence_cap);
    require_penalty("state_penalty", problem.state_penalty);
    require_penalty("prevalence_penalty", problem.prevalence_penalty);
    for (Index k = 0; k < layout.horizon; ++k) {
      if (open({.kind = RowKind::budget, .upper = inputs.budget()})) {
        for (Index i = 0; i < layout.inputs; ++i) {
          append(layout.input_at(k) + i, inputs.prices[i]);
        }
      }
      for (Index i = 0; i < layout.inputs; ++i) {
        if (open({RowKind::input_change, i, inputs.changes.lower[i], inputs.changes.upper[i]})) {
          append(layout.input_at(k - 1) + i, -1);
          append(layout.input_at(k) + i, 1);
        }
      }
      for (Index i = 0; i < layout.states; ++i) {
        if (open({RowKind::state_bound, i, states.lower[i], states.upper[i],
                  problem.state_penalty})) {
          append(layout.state_at(k + 1) + i, 1);
        }
      }
      if (open({RowKind::prevalence, 0, -infinity, problem.prevalence_cap,
                problem.prevalence_penalty})) {
        for (Index i = 0; i < layout.states; ++i) {
          append(layout.state_at(k + 1) + i, 1 / static_cast<double>(layout.states));
        }
      }
    }
    add_general(problem, layout);
    for (Row& row : rows_) {
      row.reads_state = row.count > 0 && coefficients(row).back().at >= layout.state_at(0);
    }
  }

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] const Row& operator[](Index i) const { return rows_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] auto begin() const { return rows_.begin(); }
  [[nodiscard]] auto end() const { return rows_.end(); }

  [[nodiscard]] bool any(bool (*is_such)(const Row&)) const {
    return std::any_of(begin(), end(), is_such);
  }

  /// In the order of the trajectory.
  [[nodiscard]] std::span<const Coefficient> coefficients(const Row& row) const {
    return {coefficients_.data() + row.first, row.count};
  }

  [[nodiscard, gnu::noinline]] double value(const Row& row, const Vector& trajectory) const {
    double sum = 0;
    for (const auto& [at, coefficient] : coefficients(row)) {
      sum += coefficient * trajectory[at];
    }
    return sum;
  }

  [[nodiscard]] double squared_norm(const Row& row) const {
    double sum = 0;
    for (const Coefficient& coefficient : coefficients(row)) {
      sum += coefficient.value * coefficient.value;
    }
    return sum;
  }

  /// Adds `factor` times the row to `target`, which is laid out as a trajectory.
  void add_to(const Row& row, double factor, Vector& target) const {
    for (const auto& [at, coefficient] : coefficients(row)) {
      target[at] += factor * coefficient;
    }
  }

  [[nodiscard]] Violation violation(const Vector& trajectory) const {
    Violation result;
    for (const Row& row : rows_) {
      const double level = value(row, trajectory);
      const double excess = std::abs(row.excess(level));
      result.largest = std::max(result.largest, excess);
      if (row.is_hard()) {
        result.hard_sum += excess;
        result.hard = std::max(result.hard, row.relative_excess(level));
      } else {
        result.penalties += row.penalty * excess;
      }
    }
    return result;
  }

  /// Changes the limits of one kind of row. Returns false, and changes nothing, if a limit is
  /// finite that was not at set-up.
  bool set_limits(RowKind kind, const double* lower, const double* upper, Index count,
                  Index horizon) {
    const auto finite = [](double limit) { return std::isfinite(limit) ? 1 : 0; };
    Index missing = 0;
    for (Index i = 0; i < count; ++i) {
      missing += horizon * (finite(lower[i]) + finite(upper[i]));
    }
    for (const Row& row : rows_) {
      if (row.kind == kind) {
        missing -= (row.has_lower ? finite(lower[row.entry]) : 0) +
                   (row.has_upper ? finite(upper[row.entry]) : 0);
      }
    }
    if (missing > 0) {
      return false;
    }
    for (Row& row : rows_) {
      if (row.kind == kind) {
        row.lower = lower[row.entry];
        row.upper = upper[row.entry];
      }
    }
    return true;
  }

 private:
  /// Starts a row, unless it limits nothing.
  [[gnu::noinline]] bool open(Row row) {
    row.has_lower = row.lower > -infinity;
    row.has_upper = row.upper < infinity;
    row.first = coefficients_.size();
    if (row.has_lower || row.has_upper) {
      rows_.push_back(row);
    }
    return row.has_lower || row.has_upper;
  }

  [[gnu::noinline]] void append(Index at, double value) {
    if (value != 0) {
      coefficients_.push_back({at, value});
      ++rows_.back().count;
    }
  }

  [[gnu::noinline]] void append(Index at, const Matrix& matrix, Index row) {
    for (Index col = 0; matrix.size() > 0 && col < matrix.cols(); ++col) {
      append(at + col, matrix(row, col));
    }
  }

  void add_general(const ControlProblem& problem, const Layout& layout) {
    for (std::size_t i = 0; i < problem.constraints.size(); ++i) {
      const Constraint& constraint = problem.constraints[i];
      std::vector<Index> stages = constraint.stages;
      for (Index k = 0; constraint.stages.empty() && k < layout.horizon; ++k) {
        stages.push_back(constraint.input.size() > 0 ? k : k + 1);
      }
      add(constraint, stages, join("constraints[", i, "]."), layout);
    }
    for (std::size_t i = 0; i < problem.terminal_constraints.size(); ++i) {
      const Constraint& constraint = problem.terminal_constraints[i];
      const std::string prefix = join("terminal_constraints[", i, "].");
      require(constraint.input.size() == 0 && constraint.stages.empty(), prefix,
              "input and .stages must be empty: the rows hold after the last input");
      add(constraint, {layout.horizon}, prefix, layout);
    }
  }

  [[gnu::noinline]] void add(const Constraint& constraint, const std::vector<Index>& stages,
                             const std::string& prefix, const Layout& layout) {
    const auto& [state, lifted, input, lower, upper, penalty, given_stages] = constraint;
    require(state.size() + lifted.size() + input.size() > 0, prefix,
            "state, .lifted and .input are all empty, but one must have rows");
    const Index count = std::max(state.rows(), std::max(lifted.rows(), input.rows()));
    const auto check = [&](const char* name, const Matrix& matrix, Index cols) {
      if (matrix.size() > 0) {
        require_shape(prefix + name, matrix, count, cols);
        require_finite(prefix + name, matrix);
      }
    };
    check("state", state, layout.states);
    check("lifted", lifted, layout.lifted);
    check("input", input, layout.inputs);
    require_penalty(prefix + "penalty", penalty);
    const Limits limits(lower, upper, count, prefix);
    const Index last = layout.horizon - (input.size() > 0 ? 1 : 0);
    for (const Index k : stages) {
      require(k >= 0 && k <= last, prefix, "stages has ", k, ", but must be between 0 and ", last);
      for (Index i = 0; i < count; ++i) {
        if (open({RowKind::general, i, limits.lower[i], limits.upper[i], penalty})) {
          append(layout.input_at(k), input, i);
          append(layout.state_at(k), state, i);
          append(layout.lifted_at(k), lifted, i);
        }
      }
    }
  }

  std::vector<Row> rows_;
  std::vector<Coefficient> coefficients_;
};

}  // namespace kmpc::detail
