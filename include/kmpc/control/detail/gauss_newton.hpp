#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "kmpc/control/detail/condensed_qp.hpp"
#include "kmpc/control/detail/descent.hpp"
#include "kmpc/control/detail/sensitivity.hpp"

namespace kmpc::detail {

/// Sequential quadratic programming: the model is linearised about the predicted trajectory, and a
/// line search on cost + price * violation follows the QP's answer. Levenberg-Marquardt damping
/// stands in for the curvature that the linearisation misses.
template <class = void>
class GaussNewton final : Descent<> {
 public:
  GaussNewton(Search<>& search, const AnySolver& solver)
      : Descent(search, 1e-2, 0.5), solver_(solver) {}

  /// Leaves the result in `search.best`.
  MPCStatus run() {
    const double first = current_.cost();
    while (search_.effort.spend()) {
      if (!find_sensitivity(search_, current_, sensitivity_)) {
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
      const bool is_damped = damping_ * squared_change_ > most_damping * curvature_;
      const bool moved = advance(before, least);
      if (has_diverged()) {
        return MPCStatus::unbounded;
      }
      is_at_rest_ = !moved || (promised_ <= least && (current_.is_feasible || is_relaxed_));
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
    if (search_.best.is_feasible || rest != MPCStatus::optimal || !is_relaxed_) {
      return MPCStatus::numerical_failure;
    }
    search_.best = current_;
    return MPCStatus::infeasible;
  }

  [[nodiscard]] double merit(const Iterate& iterate) const override {
    return iterate.is_finite() ? iterate.cost() + price_ * iterate.violation.hard_sum : infinity;
  }

  /// Solves the QP about the current plan, or its elastic form if that is infeasible.
  MPCStatus aim() {
    is_relaxed_ = false;
    MPCStatus status = solve(strict_);
    if (status == MPCStatus::infeasible && search_.formulation.may_conflict()) {
      if (!elastic_) {
        elastic_.emplace(search_.formulation, true, solver_);
      }
      is_relaxed_ = true;
      for (const bool with_inputs : {false, true}) {
        elastic_->relax_input_limits(search_.formulation.rows, with_inputs);
        status = solve(*elastic_);
        if (status != MPCStatus::infeasible) {
          break;
        }
      }
    }
    return status;
  }

  MPCStatus solve(CondensedQP<>& qp) {
    const MPCStatus status = solve_once(qp);
    if (status != MPCStatus::unbounded || damping_ > 0) {
      return status;
    }
    // Only the linearisation is known to be unbounded: try a step about as long as the plan. To
    // judge a plan the step must be far longer, since the inputs may be in any units.
    const auto norm = [](const double* v, Index size) { return std::sqrt(dot(v, v, size)); };
    damping_ = norm(qp.problem().gradient.data(), qp.changes()) /
               std::max(1.0, norm(layout_.plan(current_.trajectory), layout_.plan_size())) /
               (is_at_rest_ ? farthest : 1);
    return solve_once(qp);
  }

  MPCStatus solve_once(CondensedQP<>& qp) {
    if (!qp.set_matrices(search_.formulation, sensitivity_, damping_)) {
      return MPCStatus::numerical_failure;
    }
    const QPResult& result =
        qp.solve(search_.formulation, sensitivity_, current_.trajectory, move_);
    if (result.status == QPStatus::optimal) {
      assess(qp, result);
    }
    return result.status;
  }

  /// Sets the price of violation, high enough that the move descends, and the gain it promises.
  void assess(const CondensedQP<>& condensed, const QPResult& result) {
    const QPProblem& qp = condensed.problem();
    const Vector& multipliers = result.row_multipliers;
    const Index size = condensed.changes();
    const double* const change = result.x.data();
    squared_change_ = dot(change, change, size);
    curvature_ = 0;
    for (Index j = 0; qp.hessian.size() > 0 && j < size; ++j) {
      curvature_ += change[j] * dot(&qp.hessian(0, j), change, size);
    }
    double cost_gain = -dot(qp.gradient.data(), change, size) - curvature_ / 2;
    const Matrix levels = times(ConstBlock(qp.rows).middle_cols(0, size), as_column(change, size));
    double violation_gain = 0;
    double needed = 0;
    for (Index i = 0; i < qp.rows.rows(); ++i) {
      const Row row{.lower = qp.row_lower[i], .upper = qp.row_upper[i]};
      const double before = std::abs(row.excess(0));
      const double after = std::abs(row.excess(levels(i, 0)));
      if (const Row& stated = search_.formulation.rows[i]; !stated.is_hard()) {
        cost_gain += stated.penalty.cost(before) - stated.penalty.cost(after);
      } else {
        violation_gain += stated.weight * (before - after);
        needed = std::max(needed, i < multipliers.size() ? 2 * std::abs(multipliers[i]) : 0);
      }
    }
    if (violation_gain > 0 && !current_.is_feasible) {
      needed = std::max(needed, -2 * cost_gain / violation_gain);
      // A cost that is flat here puts no price on the rows, but they must still be met.
      needed = needed > 0 ? needed : 1;
    }
    if (is_relaxed_) {
      price_ = condensed.elastic_price();
    } else {
      price_ = strict_price_ = std::max(needed, (strict_price_ + needed) / 2);
    }
    promised_ = cost_gain + price_ * violation_gain;
  }

  /// Searches the line to the QP's answer, and adapts the damping. Returns whether the plan moved.
  bool advance(double before, double least) {
    trial_.trajectory = current_.trajectory;
    add_multiple(layout_.plan(trial_.trajectory), 1, move_.data(), move_.size());
    search_.formulation.repair(trial_.trajectory);
    set_move(trial_);
    double after = before;
    const double length = search_line(after, before, std::max(promised_, 0.0), least);
    search_.keep_if_best(current_);
    const double gain = before - after;
    if (gain > 0 && (length < 1 || gain < 0.5 * promised_)) {
      // The curvature that would have explained the shortfall.
      const double missed = 2 * (length * promised_ - gain) / (length * length * squared_change_);
      damping_ = std::max(2 * damping_, damping_ + missed);
    } else if (gain > 0.9 * promised_) {
      damping_ /= 4;
    }
    return gain > 0;
  }

  const AnySolver& solver_;
  Matrix sensitivity_ = empty_sensitivity(layout_);
  CondensedQP<> strict_{search_.formulation, false, solver_};
  std::optional<CondensedQP<>> elastic_;
  /// Of the QP's answer d: d'd, and d'Hd with the damping.
  double squared_change_ = 0;
  double curvature_ = 0;
  double promised_ = 0;
  double damping_ = 0;
  double price_ = 0;
  double strict_price_ = 0;
  bool is_relaxed_ = false;
  bool is_at_rest_ = false;
};

}  // namespace kmpc::detail
