#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "kmpc/control/detail/any_solver.hpp"
#include "kmpc/control/detail/condensed_qp.hpp"
#include "kmpc/control/detail/search.hpp"
#include "kmpc/control/detail/sensitivity.hpp"

namespace kmpc::detail {

/// Sequential quadratic programming: the model is linearised about the predicted trajectory, and a
/// line search on cost + price * violation follows the QP's answer. Levenberg-Marquardt damping
/// stands in for the curvature that the linearisation misses.
template <class = void>
class GaussNewton {
 public:
  GaussNewton(Search<>& search, Iterate start, AnySolver solver)
      : search_(search),
        layout_(search.formulation.layout),
        solver_(std::move(solver)),
        sensitivity_(empty_sensitivity(layout_)),
        strict_(search.formulation, false),
        current_(std::move(start)),
        trial_(current_),
        move_(layout_.plan_size()) {}

  /// Leaves the result in `search.best`.
  MPCStatus run() {
    const double first = current_.cost();
    while (true) {
      if (const auto limit = search_.begin_iteration()) {
        return *limit;
      }
      if (!find_sensitivity(search_, current_, sensitivity_)) {
        return MPCStatus::numerical_failure;
      }
      if (const MPCStatus status = aim(); status != MPCStatus::optimal) {
        return status;
      }
      const double negligible = search_.negligible(first, merit(current_));
      const bool moved = search_line(negligible);
      const bool feasible = search_.offer(current_);
      if (!moved || (promised_ <= negligible && (feasible || is_relaxed_))) {
        return verdict(feasible);
      }
      if (has_diverged(layout_, current_)) {
        return MPCStatus::unbounded;
      }
    }
  }

 private:
  MPCStatus verdict(bool feasible) {
    if (feasible) {
      return MPCStatus::optimal;
    }
    if (search_.is_feasible(search_.best)) {
      return MPCStatus::numerical_failure;
    }
    search_.settle_on(current_);
    return is_relaxed_ ? MPCStatus::infeasible : MPCStatus::numerical_failure;
  }

  [[nodiscard]] double merit(const Iterate& iterate) const {
    return iterate.is_finite() ? iterate.cost() + price_ * iterate.violation.hard_sum : infinity;
  }

  /// Solves the QP about the current plan, or its elastic form if that is infeasible.
  MPCStatus aim() {
    is_relaxed_ = false;
    MPCStatus status = solve(strict_);
    if (status == MPCStatus::infeasible && search_.formulation.has_hard_state_rows()) {
      if (!elastic_) {
        elastic_.emplace(search_.formulation, true);
      }
      is_relaxed_ = true;
      status = solve(*elastic_);
    }
    return status;
  }

  MPCStatus solve(CondensedQP<>& qp) {
    const MPCStatus status = solve_once(qp);
    if (status != MPCStatus::unbounded || damping_ > 0) {
      return status;
    }
    // Only the linearisation is known to be unbounded: try a step about as long as the plan.
    const auto norm = [](const double* v, Index size) { return std::sqrt(dot(v, v, size)); };
    damping_ = norm(qp.problem().gradient.data(), qp.changes()) /
               std::max(1.0, norm(layout_.plan(current_.trajectory), layout_.plan_size()));
    return solve_once(qp);
  }

  MPCStatus solve_once(CondensedQP<>& qp) {
    qp.set_matrices(search_.formulation, sensitivity_, damping_);
    if (!qp.set_vectors(search_.formulation, sensitivity_, current_.trajectory) ||
        !qp.has_finite_matrices()) {
      return MPCStatus::numerical_failure;
    }
    solver_->setup(qp.problem());
    const QPResult& result = solver_->solve();
    if (result.status != QPStatus::optimal) {
      return result.status;
    }
    if (!qp.read_change(result, move_.data())) {
      return MPCStatus::numerical_failure;
    }
    assess(qp, result);
    return MPCStatus::optimal;
  }

  /// Sets the price of violation, high enough that the move descends, and the gain it promises.
  void assess(const CondensedQP<>& condensed, const QPResult& result) {
    const QPProblem& qp = condensed.problem();
    const Vector& multipliers = result.row_multipliers;
    const Index size = condensed.changes();
    const double* const change = result.x.data();
    squared_change_ = dot(change, change, size);
    double cost_gain = -dot(qp.gradient.data(), change, size);
    for (Index j = 0; qp.hessian.size() > 0 && j < size; ++j) {
      cost_gain -= 0.5 * change[j] * dot(&qp.hessian(0, j), change, size);
    }
    const Matrix levels = times(ConstBlock(qp.rows).middle_cols(0, size), as_column(change, size));
    double violation_gain = 0;
    double needed = 0;
    for (Index i = 0; i < qp.rows.rows(); ++i) {
      const Row row{.lower = qp.row_lower[i], .upper = qp.row_upper[i]};
      const double gain = std::abs(row.excess(0)) - std::abs(row.excess(levels(i, 0)));
      if (const double penalty = search_.formulation.rows[i].penalty; penalty < infinity) {
        cost_gain += penalty * gain;
      } else {
        violation_gain += gain;
        needed = std::max(needed, i < multipliers.size() ? 2 * std::abs(multipliers[i]) : 0);
      }
    }
    if (violation_gain > 0 && !search_.is_feasible(current_)) {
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

  /// Returns whether the plan moved.
  bool search_line(double negligible) {
    const double before = merit(current_);
    double length = 1;
    for (int halvings = 0; halvings < 60; ++halvings, length /= 2) {
      step_from(layout_, current_, length, move_, trial_);
      search_.formulation.repair(trial_.trajectory);
      search_.predict(trial_);
      const double gain = before - merit(trial_);
      if (gain > 0 && gain >= 1e-2 * length * promised_) {
        adapt_damping(length, gain);
        std::swap(current_, trial_);
        return true;
      }
      if (length * promised_ <= 1e-6 * negligible) {
        break;
      }
    }
    return false;
  }

  void adapt_damping(double length, double gain) {
    const double shortfall = length * promised_ - gain;
    if (length < 1 || gain < 0.5 * promised_) {
      // The curvature that would have explained the shortfall.
      const double missed = 2 * shortfall / (length * length * squared_change_);
      damping_ = std::max(2 * damping_, damping_ + missed);
    } else if (gain > 0.9 * promised_) {
      damping_ /= 4;
    }
  }

  Search<>& search_;
  const Layout& layout_;
  AnySolver solver_;
  Matrix sensitivity_;
  CondensedQP<> strict_;
  std::optional<CondensedQP<>> elastic_;
  Iterate current_;
  Iterate trial_;
  Vector move_;
  double squared_change_ = 0;
  double promised_ = 0;
  double damping_ = 0;
  double price_ = 0;
  double strict_price_ = 0;
  bool is_relaxed_ = false;
};

}  // namespace kmpc::detail
