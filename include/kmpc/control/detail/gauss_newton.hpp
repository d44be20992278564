#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/descent.hpp"
#include "kmpc/control/detail/local_problem.hpp"

namespace kmpc::detail {

/// Sequential quadratic programming: the model is linearised about the predicted trajectory, and a
/// line search on cost + price * violation follows the QP's answer. Levenberg-Marquardt damping
/// stands in for the curvature that the linearisation misses.
template <class = void>
class GaussNewton final : Descent<> {
 public:
  GaussNewton(Search<>& search, LocalProblem& local) : Descent(search, 1e-2, 0.5), local_(local) {}

  /// Leaves the result in `search.best`.
  MPCStatus run() {
    const double first = current_.cost();
    while (search_.effort.spend()) {
      if (!local_.linearise(current_)) {
        return MPCStatus::numerical_failure;
      }
      if (const MPCStatus status = aim(); status != MPCStatus::optimal) {
        return status;
      }
      const double before = merit(current_);
      const double least = negligible(first, before);
      if (std::exchange(is_at_rest_, false)) {
        search_.formulation.objective.value(layout_, current_.trajectory, &slopes_);
        if (const auto status = judge(promised_, least)) {
          return verdict(*status);
        }
        continue;
      }
      const bool is_damped = damping_ * promise_.squared_change > most_damping * promise_.curvature;
      const bool moved = advance(before, least);
      if (has_diverged()) {
        return MPCStatus::unbounded;
      }
      is_at_rest_ = !moved || (promised_ <= least && (current_.is_feasible || is_relaxed()));
      if (is_at_rest_ && promised_ <= least && !is_damped) {
        return verdict(MPCStatus::optimal);
      }
      // At a kink the damping grows until no QP promises much, so one without it must judge.
      damping_ = is_at_rest_ ? 0 : damping_;
    }
    return search_.effort.limit();
  }

 private:
  /// As a share of the QP's curvature. Less than this hides no more than a hundredfold gain.
  static constexpr double most_damping = 0.99;

  /// `rest` is `optimal` if the merit is stationary.
  MPCStatus verdict(MPCStatus rest) {
    if (current_.is_feasible) {
      return rest;
    }
    if (search_.best.is_feasible || rest != MPCStatus::optimal || !is_relaxed()) {
      return MPCStatus::numerical_failure;
    }
    search_.best = current_;
    return MPCStatus::infeasible;
  }

  [[nodiscard]] double merit(const Iterate& iterate) const override {
    return iterate.is_finite() ? iterate.cost() + price_ * iterate.violation.hard_sum : infinity;
  }

  [[nodiscard]] bool is_relaxed() const { return promise_.relaxed_price > 0; }

  /// Solves the QP about the current plan.
  MPCStatus aim() {
    MPCStatus status = local_.solve(current_, damping_, move_, promise_);
    if (status == MPCStatus::unbounded && damping_ == 0) {
      // Only the linearisation is known to be unbounded: try a step about as long as the plan. To
      // judge a plan the step must be far longer, since the inputs may be in any units.
      const double* const plan = layout_.plan(current_.trajectory);
      damping_ = local_.slope() / std::max(1.0, std::sqrt(dot(plan, plan, move_.size()))) /
                 (is_at_rest_ ? farthest : 1);
      status = local_.solve(current_, damping_, move_, promise_);
    }
    if (status == MPCStatus::optimal) {
      set_price();
    }
    return status;
  }

  /// Sets the price of violation, high enough that the move descends, and the gain it promises.
  void set_price() {
    double needed = 2 * promise_.largest_multiplier;
    if (promise_.violation_gain > 0 && !current_.is_feasible) {
      needed = std::max(needed, -2 * promise_.cost_gain / promise_.violation_gain);
      // A cost that is flat here puts no price on the rows, but they must still be met.
      needed = needed > 0 ? needed : 1;
    }
    if (is_relaxed()) {
      price_ = promise_.relaxed_price;
    } else {
      price_ = strict_price_ = std::max(needed, (strict_price_ + needed) / 2);
    }
    promised_ = promise_.cost_gain + price_ * promise_.violation_gain;
  }

  /// Searches the line to the QP's answer, and adapts the damping. Returns whether the plan moved.
  bool advance(double before, double least) {
    trial_.trajectory = current_.trajectory;
    add_multiple(layout_.plan(trial_.trajectory), 1, move_.data(), move_.size());
    if (search_.feedback == nullptr) {
      search_.formulation.repair(trial_.trajectory);
      set_move(trial_);
    }
    double after = before;
    const double length = search_line(after, before, std::max(promised_, 0.0), least);
    search_.keep_if_best(current_);
    const double gain = before - after;
    if (gain > 0 && (length < 1 || gain < 0.5 * promised_)) {
      // The curvature that would have explained the shortfall.
      const double missed =
          2 * (length * promised_ - gain) / (length * length * promise_.squared_change);
      damping_ = std::max(2 * damping_, damping_ + missed);
    } else if (gain > 0.9 * promised_) {
      damping_ /= 4;
    }
    return gain > 0;
  }

  LocalProblem& local_;
  Promise promise_;
  double promised_ = 0;
  double damping_ = 0;
  double price_ = 0;
  double strict_price_ = 0;
  bool is_at_rest_ = false;
};

}  // namespace kmpc::detail
