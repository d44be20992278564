#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/groups.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/limits.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/core/detail/columns.hpp"
#include "kmpc/qp/detail/knapsack.hpp"

namespace kmpc::detail {

/// The limits on inputs that have an exact projection: groups, bounds, the budget, and rates.
template <class = void>
class InputSet {
 public:
  InputSet(const ControlProblem& problem, Index inputs)
      : groups(problem.groups, inputs),
        whole(problem.whole),
        changes(problem.input_change_lower, problem.input_change_upper, inputs, "input_change_"),
        bounds(checked_bounds(problem.input_lower, problem.input_upper)),
        prices(problem.prices.expand(inputs, "prices")),
        reachable_(bounds) {
    require_non_negative("prices", prices);
    require_upper_limit("budget", problem.budget);
    set_budget(problem.budget);
    // Equal inputs spend the same at their mean price, and a projection then keeps them equal.
    groups.average(prices.data());
  }

  [[nodiscard]] double budget() const { return budget_; }

  void set_budget(double budget) {
    if (budget < infinity && !arena_.is_allocated()) {
      arena_.arrange([this] { knapsack_.lay_out(arena_, prices.size()); });
    }
    budget_ = budget;
  }

  [[nodiscard, gnu::noinline]] Limits checked_bounds(const PerEntry& lower,
                                                     const PerEntry& upper) const {
    const Index inputs = changes.lower.size();
    Limits limits(lower, upper, inputs, "input_");
    groups.intersect(limits);
    for (Index i = 0; i < inputs; ++i) {
      const double dose = limits.upper[i] - limits.lower[i];
      require(dose >= 0, field("groups"), " ties input ", i,
              " to others with no value in common: ", field("input_lower"), " reaches ",
              limits.lower[i], ", and ", field("input_upper"), " goes down to ", limits.upper[i]);
      require(!whole || dose < infinity, field("whole"), " puts each input at a bound, so ",
              field("input_lower"), " and ", field("input_upper"), " must be finite");
      require(!whole || std::min(changes.upper[i], -changes.lower[i]) >= dose, field("whole"),
              " moves input ", i, " by ", dose, " at once, which ", field("input_change_upper"),
              " or its lower limit forbids");
    }
    return limits;
  }

  /// Whether the inputs have finite bounds, and the budget does not buy all of them in full.
  [[nodiscard]] bool is_rationed() const {
    return bounds.widest() < infinity && can_exceed_budget();
  }

  [[nodiscard]] bool can_exceed_budget() const {
    return budget_ < infinity && !(price_of(bounds.upper.data()) <= budget_);
  }

  [[nodiscard]] double price_of(const double* input) const {
    return dot(prices.data(), input, prices.size());
  }

  /// Projects one stage's input on the groups, the bounds, and the budget with so much added.
  void project(double* input, double credit = 0) { project(input, bounds, budget_ + credit); }

  /// Projects each planned input in turn, also on what the input before it can reach. In a
  /// conflict the groups and bounds come first, then the rates, then the budget.
  [[gnu::noinline]] void project_in_turn(const Layout& layout, Vector& trajectory) {
    for (Index k = 0; k < layout.horizon; ++k) {
      const double* before = layout.input(trajectory, k - 1);
      for (Index i = 0; i < layout.inputs; ++i) {
        const auto bounded = [&](double value) {
          return std::min(std::max(value, bounds.lower[i]), bounds.upper[i]);
        };
        reachable_.lower[i] = bounded(before[i] + changes.lower[i]);
        reachable_.upper[i] = bounded(before[i] + changes.upper[i]);
      }
      groups.intersect(reachable_);
      for (Index i = 0; groups.ties_any() && i < layout.inputs; ++i) {
        reachable_.lower[i] = std::min(reachable_.lower[i], reachable_.upper[i]);
      }
      project(layout.input(trajectory, k), reachable_, budget_);
    }
  }

  Groups<> groups;
  bool whole;
  Limits changes;
  Limits bounds;
  Vector prices;

 private:
  /// Moves to the nearest point within the limits and the budget, or else to the cheapest.
  [[gnu::noinline]] void project(double* input, const Limits& limits, double budget) {
    const Index size = prices.size();
    const double* const lower = limits.lower.data();
    const double* const upper = limits.upper.data();
    groups.average(input);
    if (budget < infinity) {
      arena_.claim([&] { knapsack_.lay_out(arena_, size); });
      assign(as_column(knapsack_.terms().linear, size), as_column(input, size), -1);
    }
    for (Index i = 0; i < size; ++i) {
      input[i] = qp::clip(input[i], lower[i], upper[i]);
    }
    constexpr double rounding = 1e-14;
    if (budget == infinity || price_of(input) <= budget + rounding * std::abs(budget)) {
      return;
    }
    const auto terms = knapsack_.terms();
    std::copy_n(prices.data(), size, terms.price);
    std::copy_n(lower, size, terms.lower);
    std::copy_n(upper, size, terms.upper);
    std::fill_n(terms.curvature, size, 1.0);
    knapsack_.solve(size, true, 1, budget, 0);
    for (Index i = 0; i < size; ++i) {
      input[i] = prices[i] > 0 ? qp::clip(knapsack_.x()[i], lower[i], upper[i]) : input[i];
    }
  }

  double budget_ = infinity;
  Limits reachable_;
  qp::Arena arena_;
  qp::Knapsack<double> knapsack_;
};

}  // namespace kmpc::detail
