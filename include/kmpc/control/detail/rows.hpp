#pragma once

#include <algorithm>
#include <cmath>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/control/detail/input_set.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/row.hpp"
#include "kmpc/control/problem.hpp"

namespace kmpc::detail {

/// Every constraint of a ControlProblem but the input bounds, as sparse rows on the trajectory.
template <class = void>
class Rows {
 public:
  struct Coefficient {
    Index at;
    double value;
  };

  Rows(const ControlProblem& problem, const Layout& layout, const InputSet<>& inputs)
      : layout_(layout),
        state_penalty_(
            checked_penalty(problem.state_penalty, problem.state_quadratic_penalty, "state_")),
        cap_penalty_(checked_penalty(problem.prevalence_penalty,
                                     problem.prevalence_quadratic_penalty, "prevalence_")) {
    const Index horizon = layout.horizon;
    const PerStage values[]{problem.budget, problem.state_lower, problem.state_upper,
                            problem.prevalence_cap};
    const LimitTables tables[]{
        checked_ceiling(values[0], horizon, "budget"), inputs.changes().tables(),
        checked_limits(values[1], values[2], layout.states, horizon, "state_lower", "state_upper"),
        checked_ceiling(values[3], horizon, "prevalence_cap")};
    for (Index k = 0; k < horizon; ++k) {
      for (const RowKind kind :
           {RowKind::budget, RowKind::input_change, RowKind::state_bound, RowKind::prevalence}) {
        const LimitTables& limits = tables[static_cast<int>(kind)];
        for (Index i = 0; i < limits.lower.rows; ++i) {
          if (limits.lower(i, k) > -infinity || limits.upper(i, k) < infinity) {
            add_own(kind, i, k, limits, inputs);
          }
        }
      }
    }
    add_general(problem);
  }

  [[nodiscard]] Index size() const { return std::ssize(rows_); }
  [[nodiscard]] const Row& operator[](Index i) const { return rows_[static_cast<std::size_t>(i)]; }
  [[nodiscard]] auto begin() const { return rows_.begin(); }
  [[nodiscard]] auto end() const { return rows_.end(); }
  [[nodiscard]] auto begin() { return rows_.begin(); }
  [[nodiscard]] auto end() { return rows_.end(); }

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

  /// A distance from one of the row's limits, as a share of that limit. A limit of zero has no
  /// size, so the row's terms over the horizon stand in for it.
  [[nodiscard, gnu::noinline]] double relative(const Row& row, double limit, double distance,
                                               const Vector& trajectory) const {
    constexpr double rounding = 1e-14;
    // A simulated plant that settles on a limit of zero ends where numbers have no digits left.
    constexpr double underflow = 1e-290;
    if (distance <= underflow || distance <= rounding * std::abs(limit)) {
      return 0;
    }
    // A limit that is tiny beside its terms cannot be met to many digits.
    constexpr double least_limit = 1e-3;
    double terms = 0;
    for (const auto& [at, coefficient] : coefficients(row)) {
      terms += std::abs(coefficient) * layout_.largest_over_stages(trajectory, at);
    }
    constexpr double noise = 1e-11;
    if (limit != 0 || distance <= noise * terms) {
      return distance / std::max(std::abs(limit), limit != 0 ? least_limit * terms : terms);
    }
    // A signal that rests at zero holds only the rounding of those that it was computed from.
    const double largest = largest_magnitude(trajectory.data(), trajectory.size());
    return distance <= noise * largest * std::sqrt(squared_norm(row)) ? 0 : distance / terms;
  }

  [[nodiscard]] double relative_excess(const Row& row, double level,
                                       const Vector& trajectory) const {
    return relative(row, std::clamp(level, row.lower, row.upper), std::abs(row.excess(level)),
                    trajectory);
  }

  [[nodiscard]] Violation violation(const Vector& trajectory, double tolerance) const {
    Violation result;
    const Row* worst = nullptr;
    double worst_excess = 0;
    for (const Row& row : rows_) {
      const double excess = std::abs(row.excess(value(row, trajectory)));
      result.largest = std::max(result.largest, excess);
      if (!row.is_hard()) {
        result.penalties += row.penalty.cost(excess);
      } else if (excess != 0) {
        result.hard_sum += row.weight * excess;
        if (!(excess <= worst_excess)) {
          worst = &row;
          worst_excess = excess;
        }
      }
    }
    const auto is_tolerated = [&](const Row& row) {
      return !row.is_hard() ||
             relative_excess(row, value(row, trajectory), trajectory) <= tolerance;
    };
    // Each broken row costs a pass over the horizon, and the worst one usually decides.
    result.is_tolerated =
        worst == nullptr || (is_tolerated(*worst) && std::all_of(begin(), end(), is_tolerated));
    return result;
  }

  /// The result refers to the arguments.
  [[nodiscard]] LimitTables checked_for_constraint(Index constraint, const PerStage& lower,
                                                   const PerStage& upper) const {
    require(constraint >= 0 && constraint < std::ssize(shapes_), field("constraint"), " is ",
            constraint, ", but the problem has ", shapes_.size(), " constraints");
    const auto [entries, columns] = shapes_[constraint];
    return checked_limits(lower, upper, entries, columns, "lower", "upper");
  }

  /// Whether each finite limit has been finite before.
  [[nodiscard]] bool has_room_for(RowFamily family, const LimitTables& limits) const {
    const auto finite = [](double limit) { return std::isfinite(limit) ? 1 : 0; };
    Index missing = 0;
    for (Index k = 0; k < limits.lower.cols; ++k) {
      for (Index i = 0; i < limits.lower.rows; ++i) {
        missing += finite(limits.lower(i, k)) + finite(limits.upper(i, k));
      }
    }
    for (const Row& row : rows_) {
      if (row.family == family) {
        missing -= (row.has_lower ? finite(limits.lower(row.entry, row.column)) : 0) +
                   (row.has_upper ? finite(limits.upper(row.entry, row.column)) : 0);
      }
    }
    return missing == 0;
  }

  /// Adds the rows that `set_limits` would lack.
  void make_room_for(RowFamily family, const LimitTables& limits, const InputSet<>& inputs) {
    Matrix is_there = zeros(limits.lower.rows, limits.lower.cols);
    for (const Row& row : rows_) {
      if (row.family == family) {
        is_there(row.entry, row.column) = 1;
      }
    }
    for (Index k = 0; k < is_there.cols(); ++k) {
      for (Index i = 0; i < is_there.rows(); ++i) {
        if (is_there(i, k) == 0 &&
            (limits.lower(i, k) > -infinity || limits.upper(i, k) < infinity)) {
          add_own(family.kind, i, k, limits, inputs);
        }
      }
    }
  }

  void drop_all_but_projected() {
    std::erase_if(rows_, [](const Row& row) { return !row.is_projected; });
  }

  void set_limits(RowFamily family, const LimitTables& limits) {
    for (Row& row : rows_) {
      if (row.family == family) {
        limit(row, limits);
      }
    }
  }

  /// Returns whether any row has changed.
  bool set_prices(const InputSet<>& inputs) {
    bool has_changed = false;
    for (Row& row : rows_) {
      row.is_projected = row.kind() == RowKind::budget && !inputs.has_own_prices(row.stage);
      for (std::size_t i = 0; row.kind() == RowKind::budget && i < row.count; ++i) {
        const double price = inputs.prices(row.stage)[i];
        has_changed |= std::exchange(coefficients_[row.first + i].value, price) != price;
      }
    }
    return has_changed;
  }

 private:
  struct Shape {
    Index entries;
    Index columns;
  };

  static void limit(Row& row, const LimitTables& limits) {
    row.lower = limits.lower(row.entry, row.column);
    row.upper = limits.upper(row.entry, row.column);
    row.has_lower |= row.lower > -infinity;
    row.has_upper |= row.upper < infinity;
  }

  [[gnu::noinline]] void open(Row row, const LimitTables& limits) {
    limit(row, limits);
    row.first = coefficients_.size();
    rows_.push_back(row);
  }

  [[gnu::noinline]] void append(Index at, double value) {
    coefficients_.push_back({at, value});
    ++rows_.back().count;
    rows_.back().reads_state |= at >= layout_.state_at(0);
  }

  [[gnu::noinline]] void append(Index at, const Matrix& matrix, Index row) {
    for (Index col = 0; matrix.size() > 0 && col < matrix.cols(); ++col) {
      if (matrix(row, col) != 0) {
        append(at + col, matrix(row, col));
      }
    }
  }

  /// A row of any kind but `general`, for entry i and column k of its limits.
  [[gnu::noinline]] void add_own(RowKind kind, Index i, Index k, const LimitTables& limits,
                                 const InputSet<>& inputs) {
    Row row{{kind}, i, k, k};
    row.is_projected = kind == RowKind::budget && !inputs.has_own_prices(k);
    if (kind == RowKind::state_bound || kind == RowKind::prevalence) {
      row.stage = k + 1;
      row.penalty = kind == RowKind::prevalence ? cap_penalty_ : state_penalty_;
    }
    open(row, limits);
    if (kind == RowKind::input_change) {
      append(layout_.input_at(k - 1) + i, -1);
      append(layout_.input_at(k) + i, 1);
    } else if (kind == RowKind::state_bound) {
      append(layout_.state_at(k + 1) + i, 1);
    }
    for (Index j = 0; kind == RowKind::budget && j < layout_.inputs; ++j) {
      append(layout_.input_at(k) + j, inputs.prices(k)[j]);
    }
    for (Index j = 0; kind == RowKind::prevalence && j < layout_.states; ++j) {
      append(layout_.state_at(k + 1) + j, 1 / static_cast<double>(layout_.states));
    }
  }

  void add_general(const ControlProblem& problem) {
    for (std::size_t i = 0; i < problem.constraints.size(); ++i) {
      const Constraint& constraint = problem.constraints[i];
      std::vector<Index> stages = constraint.stages;
      for (Index k = 0; constraint.stages.empty() && k < layout_.horizon; ++k) {
        stages.push_back(constraint.input.size() > 0 ? k : k + 1);
      }
      add(constraint, stages, join("constraints[", i, "]."));
    }
    for (std::size_t i = 0; i < problem.terminal_constraints.size(); ++i) {
      const Constraint& constraint = problem.terminal_constraints[i];
      const std::string prefix = join("terminal_constraints[", i, "].");
      require(constraint.input.size() == 0 && constraint.stages.empty(), prefix,
              "input and .stages must be empty: the rows hold after the last input");
      add(constraint, {layout_.horizon}, prefix);
    }
  }

  /// Rows without a limit are kept too, since a setter may give them one.
  [[gnu::noinline]] void add(const Constraint& constraint, const std::vector<Index>& stages,
                             const std::string& prefix) {
    const auto& [state, lifted, input, lower, upper, linear, given_stages, quadratic] = constraint;
    require(state.size() + lifted.size() + input.size() > 0, prefix,
            "state, .lifted and .input are all empty, but one must have rows");
    const Index count = std::max(state.rows(), std::max(lifted.rows(), input.rows()));
    const auto check = [&](const char* name, const Matrix& matrix, Index cols) {
      if (matrix.size() > 0) {
        require_matrix(prefix + name, matrix, count, cols);
      }
    };
    check("state", state, layout_.states);
    check("lifted", lifted, layout_.lifted);
    check("input", input, layout_.inputs);
    const Penalty penalty = checked_penalty(linear, quadratic, prefix);
    const PerStage values[]{lower, upper};
    const LimitTables limits = checked_limits(values[0], values[1], count, std::ssize(stages),
                                              prefix + "lower", prefix + "upper");
    const RowFamily family{RowKind::general, std::ssize(shapes_)};
    shapes_.push_back({count, std::ssize(stages)});
    const Index last = layout_.horizon - (input.size() > 0 ? 1 : 0);
    for (Index column = 0; const Index k : stages) {
      require(k >= 0 && k <= last, prefix, "stages has ", k, ", but must be between 0 and ", last);
      for (Index i = 0; i < count; ++i) {
        open({.family = family, .entry = i, .column = column, .stage = k, .penalty = penalty},
             limits);
        append(layout_.input_at(k), input, i);
        append(layout_.state_at(k), state, i);
        append(layout_.lifted_at(k), lifted, i);
        // An actuator cannot be asked for what it lacks, so its limits give way last.
        constexpr double input_priority = 100;
        rows_.back().weight = rows_.back().reads_state ? 1 : input_priority;
      }
      ++column;
    }
  }

  Layout layout_;
  Penalty state_penalty_;
  Penalty cap_penalty_;
  std::vector<Row> rows_;
  std::vector<Coefficient> coefficients_;
  /// Of the limits of each Constraint, and then of each terminal one.
  std::vector<Shape> shapes_;
};

}  // namespace kmpc::detail
