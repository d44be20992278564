#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/groups.hpp"
#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/detail/move_blocks.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/core/detail/columns.hpp"
#include "kmpc/qp/detail/knapsack.hpp"

namespace kmpc::detail {

/// The limits on inputs that have an exact projection: groups, blocks, bounds, rates and budgets.
/// In a conflict they hold in that order.
template <class = void>
class InputSet {
 public:
  InputSet(const ControlProblem& problem, const Layout& layout)
      : groups(problem.groups, layout.inputs),
        blocks(problem.blocks, layout.horizon),
        whole(problem.whole),
        inputs_(layout.inputs),
        stages_(layout.horizon),
        bounds_(inputs_, stages_),
        changes_(bounds_),
        spare_(bounds_),
        prices_(inputs_, stages_),
        budgets_(1, stages_) {
    set_changes(checked_changes(problem.input_change_lower, problem.input_change_upper));
    set_bounds(problem.input_lower, problem.input_upper);
    set_prices(problem.prices);
    set_budgets(checked_ceiling(problem.budget, stages_, "budget").upper);
  }

  /// After this, a setter allocates only for the first finite rate or budget.
  void reserve() {
    bounds_.reserve();
    changes_.reserve();
    spare_.reserve();
    prices_.reserve();
    budgets_.reserve();
  }

  /// With the tightest of each group and block.
  [[nodiscard]] const Limits& bounds() const { return bounds_; }
  [[nodiscard]] const Limits& changes() const { return changes_; }
  [[nodiscard]] const Schedule& budgets() const { return budgets_; }
  [[nodiscard]] double budget(Index stage) const { return *budgets_.at(stage); }
  [[nodiscard]] const double* prices(Index stage) const { return prices_.at(stage); }

  [[gnu::noinline]] void set_bounds(const PerStage& lower, const PerStage& upper) {
    spare_.set(checked_limits(lower, upper, inputs_, stages_, "input_lower", "input_upper"));
    for (Index k = 0; k < spare_.distinct(); ++k) {
      groups.intersect(spare_.lower.at(k), spare_.upper.at(k));
    }
    require_room(spare_, "groups", " to others");
    blocks.intersect(spare_, inputs_);
    require_room(spare_, "blocks", " across stages");
    require_whole_doses(spare_, changes_.tables());
    std::swap(bounds_, spare_);
  }

  /// Within a step, exchanges the bounds with others that suit the groups and the blocks.
  void swap_bounds(Limits& others, const double* previous) {
    std::swap(bounds_, others);
    start_from(previous);
  }

  /// The result refers to the arguments.
  [[nodiscard]] LimitTables checked_changes(const PerStage& lower, const PerStage& upper) const {
    const LimitTables tables =
        checked_limits(lower, upper, inputs_, stages_, "input_change_lower", "input_change_upper");
    require_whole_doses(bounds_, tables);
    return tables;
  }

  [[gnu::noinline]] void set_changes(const LimitTables& tables) {
    changes_.set(tables);
    for (Index k = 0; !has_rates_ && k < changes_.distinct(); ++k) {
      for (Index i = 0; i < inputs_; ++i) {
        has_rates_ |= std::isfinite(tables.lower(i, k)) || std::isfinite(tables.upper(i, k));
      }
    }
    if (has_rates_ && reach_.size() == 0) {
      reach_ = zeros(inputs_, 2);
      viable_ = Limits(inputs_, stages_);
      viable_.separate();
    }
  }

  [[gnu::noinline]] void set_prices(const PerStage& prices) {
    prices_.set(non_negative_table(prices, inputs_, stages_, "prices"));
    // Equal inputs spend the same at their mean price, and a projection then keeps them equal.
    for (Index k = 0; k < prices_.distinct(); ++k) {
      groups.average(prices_.at(k));
    }
  }

  [[gnu::noinline]] void set_budgets(const ConstBlock& budgets) {
    budgets_.set(budgets);
    for (Index k = 0; k < budgets_.distinct() && !arena_.is_allocated(); ++k) {
      if (budget(k) < infinity) {
        arena_.arrange([this] { knapsack_.lay_out(arena_, inputs_); });
      }
    }
  }

  /// Whether the inputs have finite bounds, and a budget does not buy all of them in full.
  [[nodiscard]] bool is_rationed() const {
    return bounds_.widest() < infinity && can_exceed_budget();
  }

  [[nodiscard]] bool can_exceed_budget() const {
    const Index distinct = std::max({bounds_.distinct(), prices_.distinct(), budgets_.distinct()});
    for (Index k = 0; k < distinct; ++k) {
      if (budget(k) < infinity && !(price_of(k, bounds_.upper.at(k)) <= budget(k))) {
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] double price_of(Index stage, const double* input) const {
    return dot(prices(stage), input, inputs_);
  }

  /// Finds the inputs that the rates can reach from `previous`, and from which they can go on to
  /// meet the later bounds. Where they can reach none, it is the nearest bound.
  [[gnu::noinline]] void start_from(const double* previous) {
    for (Index k = 0; has_rates_ && k < stages_; ++k) {
      find_reach(k, k > 0 ? viable_.at(k - 1) : Range{previous, previous}, bounds_.at(k), 1);
      keep_reach(k);
    }
    for (Index k = stages_ - 1; has_rates_ && k > 0; --k) {
      find_reach(k, viable_.at(k), viable_.at(k - 1), -1);
      keep_reach(k - 1);
    }
  }

  /// What `start_from` found.
  [[nodiscard]] Range viable(Index stage) const {
    return (has_rates_ ? viable_ : bounds_).at(stage);
  }

  /// Projects one stage's input on the groups, the bounds, and the budget with so much added.
  void project(Index stage, double* input, double credit = 0) {
    project(stage, input, bounds_.at(stage), budget(stage) + credit);
  }

  /// Whether the stage's prices are other than those at the start of its block.
  [[nodiscard]] bool has_own_prices(Index stage) const {
    const double* const first = prices(blocks.first(blocks.of(stage)));
    return first != prices(stage) && !std::equal(first, first + inputs_, prices(stage));
  }

  /// Projects a plan on all but the rates and the budgets of stages that have their own prices.
  /// Projections on several budgets in turn would not give the nearest plan.
  [[gnu::noinline]] void project_plan(double* plan) {
    blocks.average(plan, inputs_);
    for (Index block = 0; block < blocks.count(); ++block) {
      const Index first = blocks.first(block);
      double least = infinity;
      for (Index k = first; k < blocks.end(block); ++k) {
        least = has_own_prices(k) ? least : std::min(least, budget(k));
      }
      project(first, plan + first * inputs_, bounds_.at(first), least);
      blocks.repeat(block, plan, inputs_);
    }
  }

  /// Projects a stage's input on all the limits, given the input that lies before it in memory.
  [[gnu::noinline]] void project_next(Index stage, double* input) {
    const double* const before = input - inputs_;
    if (blocks.is_held(stage)) {
      std::copy_n(before, inputs_, input);
      return;
    }
    if (has_rates_) {
      find_reach(stage, {before, before}, viable(stage), 1);
    }
    const Range range = has_rates_ ? Range{&reach_(0, 0), &reach_(0, 1)} : viable(stage);
    // No price is negative, so the budget of a later stage only lowers the input further.
    for (Index k = stage; k < blocks.end(blocks.of(stage)); ++k) {
      project(k, input, range, budget(k));
    }
  }

  void project_in_turn(const Layout& layout, Vector& trajectory) {
    blocks.average(layout.plan(trajectory), inputs_);
    for (Index k = 0; k < stages_; ++k) {
      project_next(k, layout.input(trajectory, k));
    }
  }

  Groups<> groups;
  MoveBlocks<> blocks;
  bool whole;

 private:
  void require_room(const Limits& limits, const char* option, const char* ties) const {
    for (Index k = 0; k < limits.distinct(); ++k) {
      const auto [lower, upper] = limits.at(k);
      for (Index i = 0; i < inputs_; ++i) {
        require(lower[i] <= upper[i], field(option), " ties input ", i, ties,
                " with no value in common: ", field("input_lower"), " reaches ", lower[i], ", and ",
                field("input_upper"), " goes down to ", upper[i]);
      }
    }
  }

  void require_whole_doses(const Limits& bounds, const LimitTables& changes) const {
    for (Index k = 0; whole && bounds.distinct() > 0 && k < stages_; ++k) {
      for (Index i = 0; i < inputs_; ++i) {
        const double dose = bounds.upper.at(k)[i] - bounds.lower.at(k)[i];
        require(dose < infinity, field("whole"), " puts each input at a bound, so ",
                field("input_lower"), " and ", field("input_upper"), " must be finite");
        require(std::min(changes.upper(i, k), -changes.lower(i, k)) >= dose, field("whole"),
                " moves input ", i, " by ", dose, " at once, which ", field("input_change_upper"),
                " or its lower limit forbids");
      }
    }
  }

  /// Puts in `reach_` the part of `within` that the stage's change joins to `from`, or else its
  /// nearest point. `direction` is 1 forward in time, and -1 backward.
  void find_reach(Index stage, const Range& from, const Range& within, double direction) {
    double* const lower = &reach_(0, 0);
    double* const upper = &reach_(0, 1);
    const auto [least, most] = changes_.at(stage);
    const bool is_held = blocks.is_held(stage);
    for (Index i = 0; i < inputs_; ++i) {
      const double down = is_held ? 0 : direction > 0 ? least[i] : -most[i];
      const double up = is_held ? 0 : direction > 0 ? most[i] : -least[i];
      lower[i] = qp::clip(from.lower[i] + down, within.lower[i], within.upper[i]);
      upper[i] = qp::clip(from.upper[i] + up, within.lower[i], within.upper[i]);
    }
    groups.intersect(lower, upper);
    for (Index i = 0; groups.ties_any() && i < inputs_; ++i) {
      lower[i] = std::min(lower[i], upper[i]);
    }
  }

  void keep_reach(Index stage) {
    std::copy_n(&reach_(0, 0), inputs_, viable_.lower.at(stage));
    std::copy_n(&reach_(0, 1), inputs_, viable_.upper.at(stage));
  }

  /// Moves to the nearest point within the range and the budget, or else to the cheapest.
  [[gnu::noinline]] void project(Index stage, double* input, const Range& range, double budget) {
    const Index size = inputs_;
    const auto [lower, upper] = range;
    const double* const price = prices(stage);
    groups.average(input);
    if (budget < infinity) {
      arena_.claim([&] { knapsack_.lay_out(arena_, size); });
      assign(as_column(knapsack_.terms().linear, size), as_column(input, size), -1);
    }
    for (Index i = 0; i < size; ++i) {
      input[i] = qp::clip(input[i], lower[i], upper[i]);
    }
    constexpr double rounding = 1e-14;
    if (budget == infinity || price_of(stage, input) <= budget + rounding * std::abs(budget)) {
      return;
    }
    const auto terms = knapsack_.terms();
    std::copy_n(price, size, terms.price);
    std::copy_n(lower, size, terms.lower);
    std::copy_n(upper, size, terms.upper);
    std::fill_n(terms.curvature, size, 1.0);
    knapsack_.solve(size, true, 1, budget, 0);
    for (Index i = 0; i < size; ++i) {
      input[i] = price[i] > 0 ? qp::clip(knapsack_.x()[i], lower[i], upper[i]) : input[i];
    }
  }

  Index inputs_;
  Index stages_;
  Limits bounds_;
  Limits changes_;
  /// Where new bounds are checked, so that an error leaves the old ones.
  Limits spare_;
  Schedule prices_;
  Schedule budgets_;
  /// Whether any rate has ever been finite. Only then are the next two in use.
  bool has_rates_ = false;
  Limits viable_;
  Matrix reach_;
  qp::Arena arena_;
  qp::Knapsack<double> knapsack_;
};

}  // namespace kmpc::detail
