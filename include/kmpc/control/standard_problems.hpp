#pragma once

#include <optional>
#include <vector>

#include "kmpc/control/problem.hpp"

namespace kmpc {

struct BudgetOptions {
  /// The most that prices'u may be in each period. It must be given; the paper's is 0.7 n.
  std::optional<double> budget{};
  /// What a unit of each input takes from the budget. Default: 1.
  PerEntry prices = 1.0;
  /// The number of periods planned. Default: 3.
  Index horizon = 3;
  /// Bounds on the input. Default: 0 and 1.
  PerEntry input_lower = 0.0;
  PerEntry input_upper = 1.0;
  /// q: the cost of a unit of each entry of the state. Default: 1.
  PerEntry state_linear = 1.0;
  /// As in ControlProblem. Default: no groups, and any fraction of a dose.
  std::vector<Index> groups{};
  bool whole = false;
};

/// The paper's limited-budget problem: the least expected infection that a budget can buy.
inline ControlProblem budget_problem(const BudgetOptions& options) {
  detail::require(options.budget.has_value(), detail::field("budget"),
                  " is not set, but a budget problem needs one");
  return {.horizon = options.horizon,
          .cost = {.state = {.linear = options.state_linear}},
          .input_lower = options.input_lower,
          .input_upper = options.input_upper,
          .budget = *options.budget,
          .prices = options.prices,
          .groups = options.groups,
          .whole = options.whole};
}

/// The stage cost is x'Qx + q'x + u'Ru + r'u, and the terminal cost x'Qx + q'x.
struct MinimumCostOptions {
  /// The number of periods planned. Default: 3.
  Index horizon = 3;
  /// Bounds on the input. Default: 0 and 1.
  PerEntry input_lower = 0.0;
  PerEntry input_upper = 1.0;
  /// Q. Default: the identity.
  Weight state_quadratic = 1.0;
  /// q. Default: 0.5.
  PerEntry state_linear = 0.5;
  /// R. Default: 0.3 times the identity.
  Weight input_quadratic = 0.3;
  /// r. Default: 0.1.
  PerEntry input_linear = 0.1;
};

/// The paper's minimum-cost problem: infection and effort both cost, and there is no budget.
inline ControlProblem minimum_cost_problem(const MinimumCostOptions& options = {}) {
  return {.horizon = options.horizon,
          .cost = {.state = {options.state_quadratic, options.state_linear},
                   .input = {options.input_quadratic, options.input_linear}},
          .input_lower = options.input_lower,
          .input_upper = options.input_upper};
}

}  // namespace kmpc
