#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/control/detail/groups.hpp"
#include "kmpc/control/detail/limits.hpp"
#include "kmpc/control/detail/objective.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc::detail {

/// What one stage asks of a steady state. A point is a state, followed by the chosen inputs.
struct TargetRequest {
  /// The references, and the weights and prices of a point.
  Vector reference;
  Matrix weights;
  Vector prices;
  Vector lower, upper;
  /// Other limits. A row reads the point, and then the lifted state.
  Matrix rows;
  Vector row_lower, row_upper;
  /// The measured ones.
  Vector disturbance;
};

/// The costs and limits of a ControlProblem as its user set them, before the targets take the place
/// of its references. A controller has checked the problem, and checks each limit before it comes
/// here. After its construction nothing allocates.
template <class D = void>
class TargetProblem {
 public:
  TargetProblem(const ControlProblem& problem, const Layout& layout, std::vector<InputRange> ranges)
      : objective(problem, layout),
        input_bounds(layout.inputs, layout.horizon),
        state_bounds(layout.states, layout.horizon),
        budget(1, layout.horizon),
        cap(1, layout.horizon),
        budget_prices(layout.inputs, layout.horizon),
        layout_(layout),
        ranges_(std::move(ranges)),
        has_terminal_cost_(problem.terminal_cost.has_value()) {
    refuse_offsets();
    objective.reserve();
    for (Limits* limits : {&input_bounds, &state_bounds, &budget, &cap}) {
      limits->reserve();
    }
    budget_prices.reserve();
    set(input_bounds, problem.input_lower, problem.input_upper);
    set(state_bounds, problem.state_lower, problem.state_upper);
    set(budget, -infinity, problem.budget);
    set(cap, -infinity, problem.prevalence_cap);
    set(budget_prices, problem.prices);
    lay_out_rows(problem);
  }

  static void set(Schedule& schedule, const PerStage& values) {
    const ConstBlock shape = schedule.table();
    schedule.set(values.table(shape.rows, shape.cols, "a limit"));
  }
  static void set(Limits& limits, const PerStage& lower, const PerStage& upper) {
    set(limits.lower, lower);
    set(limits.upper, upper);
  }

  void set_constraint_bounds(Index index, const PerStage& lower, const PerStage& upper) {
    // The terminal constraints come after these.
    if (index < std::ssize(constraints_) && constraints_.begin()[index].lower.table().rows > 0) {
      set(constraints_.begin()[index], lower, upper);
    }
  }

  [[nodiscard]] const Layout& layout() const { return layout_; }

  [[nodiscard]] TargetRequest empty_request(Index disturbances) const {
    const Vector point = filled(layout_.states + layout_.inputs, 0);
    const Vector limits = filled(rows_.rows(), 0);
    return {point,
            zeros(point.size(), point.size()),
            point,
            point,
            point,
            rows_,
            limits,
            limits,
            filled(disturbances, 0)};
  }

  /// The stage whose weights say what the input of `stage` is to track. A terminal cost often
  /// weighs more entries than the user cares about, so it counts only where no other does.
  [[nodiscard]] Index weighing(Index stage) const {
    const Index own = has_terminal_cost_ ? std::min(stage + 1, layout_.horizon - 1) : stage + 1;
    return has_terminal_cost_ && !objective.term(Signal::state).is_curved(own) ? layout_.horizon
                                                                               : own;
  }
  [[nodiscard]] bool tracks(Index stage) const {
    return objective.term(Signal::state).is_curved(weighing(stage));
  }

  /// For the input of a stage and the state that follows it. The disturbance is left as it is.
  void describe(Index stage, TargetRequest& request) const {
    const Index n = layout_.states;
    const Index m = layout_.inputs;
    const auto stack = [&](Vector& point, const double* state, const double* input) {
      fill(point, 0);
      std::copy_n(state, state != nullptr ? n : 0, point.data());
      std::copy_n(input, input != nullptr ? m : 0, point.data() + n);
    };
    const CostTerm<>& state = objective.term(Signal::state);
    const CostTerm<>& input = objective.term(Signal::input);
    stack(request.reference, objective.origin(Signal::state, stage + 1),
          objective.origin(Signal::input, stage));
    stack(request.prices, state.prices(stage + 1), input.prices(stage));
    stack(request.lower, state_bounds.lower.at(stage), input_bounds.lower.at(stage));
    stack(request.upper, state_bounds.upper.at(stage), input_bounds.upper.at(stage));
    for (Index j = n; const InputRange& range : ranges_) {
      const double lower = std::clamp(range.lower, request.lower[j], request.upper[j]);
      request.upper[j] = std::clamp(range.upper, lower, request.upper[j]);
      request.lower[j++] = lower;
    }
    fill(request.weights, 0);
    state.add_to(weighing(stage), Block(request.weights).block(0, 0, n, n), 1);
    input.add_to(stage, Block(request.weights).block(n, n, m, m), 1);

    assign(Block(request.rows).block(0, n, 1, m).t(), as_column(budget_prices.at(stage), m));
    Index row = 0;
    const auto limit = [&](const Limits& limits) {
      const Index count = limits.lower.table().rows;
      std::copy_n(limits.lower.at(stage), count, request.row_lower.data() + row);
      std::copy_n(limits.upper.at(stage), count, request.row_upper.data() + row);
      row += count;
    };
    limit(budget);
    limit(cap);
    std::for_each(constraints_.begin(), constraints_.end(), limit);
  }

  Objective<D> objective;
  Limits input_bounds, state_bounds, budget, cap;
  Schedule budget_prices;

 private:
  void refuse_offsets() const {
    if (!objective.is_curved_in(Signal::state)) {
      return;
    }
    require(objective.term(Signal::lifted).is_zero(),
            "a cost on the lifted state would pull the plant off the reference, so offset-free "
            "tracking takes none");
    require(objective.term(Signal::input_change).prices(0) == nullptr,
            "a linear cost on the input's change would pull the plant off the reference, so "
            "offset-free tracking takes none");
  }

  /// The budget, the cap, the constraints that hold at all stages, and the ties within groups,
  /// whose limits are 0.
  void lay_out_rows(const ControlProblem& problem) {
    const Index n = layout_.states;
    const Index m = layout_.inputs;
    const Groups<D> groups(problem.groups, m);
    const auto height = [](const Constraint& c) {
      return c.stages.empty() ? std::max({c.state.rows(), c.input.rows(), c.lifted.rows()}) : 0;
    };
    Index count = 2 + m - groups.count();
    for (const Constraint& constraint : problem.constraints) {
      count += height(constraint);
    }
    rows_ = zeros(count, n + m + layout_.lifted);
    const Block all = rows_;
    fill(all.block(1, 0, 1, n), 1 / static_cast<double>(n));
    Index row = 2;
    for (const Constraint& constraint : problem.constraints) {
      Limits& limits = constraints_.emplace_back(height(constraint), layout_.horizon);
      if (height(constraint) > 0) {
        limits.reserve();
        set(limits, constraint.lower, constraint.upper);
        for (const auto& [part, left] : {std::pair{&constraint.state, Index{0}},
                                         {&constraint.input, n},
                                         {&constraint.lifted, n + m}}) {
          assign(all.block(row, left, part->rows(), part->cols()), *part);
        }
        row += height(constraint);
      }
    }
    for (Index j = 0; j < m; ++j) {
      if (const Index first = groups.first_input(groups.of(j)); first != j) {
        all(row, n + j) = 1;
        all(row++, n + first) = -1;
      }
    }
  }

  Layout layout_;
  std::vector<InputRange> ranges_;
  bool has_terminal_cost_;
  Matrix rows_;
  /// Those of each constraint. One that holds at some stages only has no rows here.
  std::vector<Limits> constraints_;
};

}  // namespace kmpc::detail
