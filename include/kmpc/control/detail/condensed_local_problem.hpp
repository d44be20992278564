#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "kmpc/control/detail/condensed_qp.hpp"
#include "kmpc/control/detail/local_problem.hpp"
#include "kmpc/control/detail/sensitivity.hpp"

namespace kmpc::detail {

/// A LocalProblem as a dense QP for a QPSolver.
template <class = void>
class CondensedLocalProblem final : public LocalProblem {
 public:
  /// It gives up on a plan along which the response grows by more than `most_growth`, or by less
  /// if the solver then fails.
  CondensedLocalProblem(Search<>& search, const AnySolver& solver, double most_growth)
      : search_(search), solver_(solver), most_growth_(most_growth) {}

  [[nodiscard]] bool has_given_up() const { return has_given_up_; }

  bool linearise(const Iterate& plan) override {
    const bool is_finite = find_sensitivity(search_, plan, sensitivity_);
    has_given_up_ = most_growth_ < infinity && (!is_finite || growth() > most_growth_);
    return is_finite && !has_given_up_;
  }

  /// Relaxes more and more rows until the QP is feasible.
  MPCStatus solve(const Iterate& plan, double damping, Vector& move, Promise& promise) override {
    MPCStatus status = solve(strict_, plan, damping, move, promise);
    if (status == MPCStatus::infeasible && search_.formulation.may_conflict()) {
      if (!elastic_) {
        elastic_.emplace(search_.formulation, true, solver_);
      }
      for (const bool with_inputs : {false, true}) {
        if (status == MPCStatus::infeasible) {
          elastic_->relax_input_limits(search_.formulation.rows, with_inputs);
          status = solve(*elastic_, plan, damping, move, promise);
        }
      }
      promise.relaxed_price = elastic_->elastic_price();
    }
    has_given_up_ = status == MPCStatus::numerical_failure && most_growth_ < infinity &&
                    growth() > harmless_growth;
    return status;
  }

  [[nodiscard]] double slope() const override {
    const double* const gradient = strict_.problem().gradient.data();
    return std::sqrt(dot(gradient, gradient, strict_.changes()));
  }

 private:
  /// Of the outputs' response to the first input, from the first half of the horizon to the whole,
  /// and squared.
  [[nodiscard]] double growth() const {
    const Layout& layout = search_.layout;
    const Index half = (layout.horizon + 1) / 2 * layout.outputs();
    double ratio = 1;
    for (Index j = 0; j < layout.inputs; ++j) {
      const double early = largest_magnitude(&sensitivity_(0, j), half);
      const double all = largest_magnitude(&sensitivity_(0, j), layout.response_size());
      ratio = std::max(ratio, early > 0 ? all / early : 1);
    }
    return ratio * ratio;
  }

  MPCStatus solve(CondensedQP<>& qp, const Iterate& plan, double damping, Vector& move,
                  Promise& promise) {
    if (!qp.set_matrices(search_.formulation, {search_.layout, sensitivity_}, damping)) {
      return MPCStatus::numerical_failure;
    }
    qp.limit_next(std::numeric_limits<Index>::max(), search_.effort.seconds_left());
    const QPResult& result =
        qp.solve(search_.formulation, {search_.layout, sensitivity_}, plan.trajectory, move);
    if (result.status == QPStatus::optimal) {
      promise = promise_of(qp, result);
    }
    return result.status;
  }

  [[nodiscard]] Promise promise_of(const CondensedQP<>& condensed, const QPResult& result) const {
    const QPProblem& qp = condensed.problem();
    const Vector& multipliers = result.row_multipliers;
    const Index size = condensed.changes();
    const double* const change = result.x.data();
    Promise promise{.squared_change = dot(change, change, size)};
    for (Index j = 0; qp.hessian.size() > 0 && j < size; ++j) {
      promise.curvature += change[j] * dot(&qp.hessian(0, j), change, size);
    }
    promise.cost_gain = -dot(qp.gradient.data(), change, size) - promise.curvature / 2;
    const Matrix levels = times(ConstBlock(qp.rows).middle_cols(0, size), as_column(change, size));
    for (Index i = 0; i < qp.rows.rows(); ++i) {
      const Row shifted{.lower = qp.row_lower[i], .upper = qp.row_upper[i]};
      const double before = std::abs(shifted.excess(0));
      const double after = std::abs(shifted.excess(levels(i, 0)));
      const Row& row = search_.formulation.rows[i];
      if (!row.is_hard()) {
        promise.cost_gain += row.penalty.cost(before) - row.penalty.cost(after);
        continue;
      }
      promise.violation_gain += row.weight * (before - after);
      if (i < multipliers.size()) {
        promise.largest_multiplier =
            std::max(promise.largest_multiplier, std::abs(multipliers[i]) / row.weight);
      }
    }
    return promise;
  }

  Search<>& search_;
  const AnySolver& solver_;
  double most_growth_;
  Matrix sensitivity_ = empty_sensitivity(search_.layout);
  CondensedQP<> strict_{search_.formulation, false, solver_};
  std::optional<CondensedQP<>> elastic_;
  bool has_given_up_ = false;
};

}  // namespace kmpc::detail
