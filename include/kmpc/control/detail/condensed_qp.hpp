#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/control/detail/any_solver.hpp"
#include "kmpc/control/detail/condensing.hpp"

namespace kmpc::detail {

/// The control problem as a QP with its solver, for a response that is affine in the plan.
///
/// The variables are the change from a given trajectory's plan, one for each group of inputs and
/// block of stages, and then a slack for each side of each soft row.
template <class = void>
class CondensedQP {
 public:
  /// An elastic QP also gives slacks to the rows that may conflict, at a price above any cost.
  [[gnu::noinline]] CondensedQP(const Formulation<>& formulation, bool elastic, AnySolver solver)
      : solver_(std::move(solver)),
        slopes_(formulation.layout.size()),
        plan_slopes_(formulation.layout.plan_size()) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const Groups<>& groups = inputs.groups;
    std::vector<Index> variable(static_cast<std::size_t>(plan_size()));
    for (Index at = 0; at < plan_size(); ++at) {
      variable[at] =
          inputs.blocks.of(at / layout.inputs) * groups.count() + groups.of(at % layout.inputs);
    }
    variable_ = InputMap(plan_size(), inputs.blocks.count() * groups.count(), variable);
    bool is_curved = objective.is_curved();
    for (Index i = 0; i < rows.size(); ++i) {
      is_curved |= rows[i].penalty.quadratic > 0;
      for (const double sign : {-1.0, 1.0}) {
        if ((!rows[i].is_hard() || (elastic && rows[i].may_conflict())) &&
            (sign < 0 ? rows[i].has_upper : rows[i].has_lower)) {
          slacks_.push_back({i, sign});
        }
      }
    }
    const Index variables = changes() + std::ssize(slacks_);
    require_qp_memory(plan_size() + std::ssize(slacks_), rows.size());
    qp_.gradient = qp_.lower = filled(variables, 0);
    qp_.upper = filled(variables, infinity);
    qp_.rows = zeros(rows.size(), variables);
    qp_.row_lower = qp_.row_upper = filled(rows.size(), 0);
    is_curved_ = is_curved;
    condenser_ = HessianCondenser<>(formulation);
    if (objective.is_curved() && changes() < plan_size()) {
      by_input_.resize(plan_size(), plan_size());
    }
  }

  [[nodiscard]] const QPProblem& problem() const { return qp_; }
  /// The number of variables before the slacks.
  [[nodiscard]] Index changes() const { return variable_.inputs(); }
  /// What a unit of violation of a hard row of weight 1 costs in an elastic QP.
  [[nodiscard]] double elastic_price() const { return elastic_price_; }

  /// `damping` adds that multiple of half the squared change to the cost. Returns whether the
  /// matrices are finite.
  bool set_matrices(const Formulation<>& formulation, const Sensitivity<>& sensitivity,
                    double damping) {
    is_set_up_ = false;
    return condense(formulation, sensitivity, damping, false);
  }

  /// For new weights or prices. It allocates nothing, and keeps the solver's warm start.
  void update_matrices(const Formulation<>& formulation, const Sensitivity<>& sensitivity) {
    if (condense(formulation, sensitivity, 0, true) && is_set_up_ && has_finite_vectors_) {
      solver_->update_matrices(qp_);
    } else {
      is_set_up_ = false;
    }
  }

  /// Allocates nothing. Returns whether the vectors are finite.
  [[gnu::noinline]] bool set_vectors(Formulation<>& formulation, const Sensitivity<>& sensitivity,
                                     const Vector& trajectory) {
    auto& [options, layout, objective, inputs, rows] = formulation;
    objective.value(layout, trajectory, &slopes_);
    sensitivity.condense(slopes_, plan_slopes_);
    variable_.gather(plan_slopes_.data(), qp_.gradient.data());
    for (Index k = 0, at = 0; k < layout.horizon; ++k) {
      const auto [lower, upper] = inputs.bounds().at(k);
      for (Index i = 0; i < layout.inputs; ++i, ++at) {
        qp_.lower[variable_.of(at)] = lower[i] - layout.plan(trajectory)[at];
        qp_.upper[variable_.of(at)] = upper[i] - layout.plan(trajectory)[at];
      }
    }
    bool is_finite = all_finite(qp_.gradient.data(), changes());
    double violation = 0;
    for (Index i = 0; i < rows.size(); ++i) {
      const double level = rows.value(rows[i], trajectory);
      is_finite = is_finite && std::isfinite(level);
      violation = std::max(violation, rows[i].weight * std::abs(rows[i].excess(level)));
      qp_.row_lower[i] = rows[i].lower - level;
      qp_.row_upper[i] = rows[i].upper - level;
    }
    price_slacks(rows, violation);
    return has_finite_vectors_ = is_finite && std::isfinite(elastic_price_);
  }

  /// Hands the whole problem to the solver, which forgets its warm start.
  void set_up() {
    is_set_up_ = has_finite_matrices_ && has_finite_vectors_;
    if (is_set_up_) {
      solver_->setup(qp_);
    }
  }

  /// What is left of a step's limits for the next solve.
  void limit_next(Index iterations, double seconds) { solver_->limit_next(iterations, seconds); }

  /// In an elastic QP: whether limits on inputs alone may be broken too.
  void relax_input_limits(const Rows<>& rows, bool relax) {
    for (Index variable = changes(); const Slack& slack : slacks_) {
      qp_.upper[variable++] = relax || !rows[slack.row].is_general_input_limit() ? infinity : 0;
    }
  }

  /// Writes the change of the plan, if the solver has a point to offer.
  [[gnu::noinline]] const QPResult& solve(Formulation<>& formulation,
                                          const Sensitivity<>& sensitivity,
                                          const Vector& trajectory, Vector& change) {
    if (!set_vectors(formulation, sensitivity, trajectory) || !has_finite_matrices_) {
      return failure_;
    }
    is_set_up_ ? solver_->update(qp_) : set_up();
    const QPResult& result = solver_->solve();
    const bool has_point =
        result.x.size() == qp_.gradient.size() && all_finite(result.x.data(), result.x.size());
    if (has_point && result.status != QPStatus::infeasible &&
        result.status != QPStatus::unbounded) {
      variable_.spread(result.x.data(), change.data());
    }
    return has_point || result.status != QPStatus::optimal ? result : failure_;
  }

 private:
  struct Slack {
    Index row;
    double sign;
  };

  [[nodiscard]] Index plan_size() const { return plan_slopes_.size(); }

  [[gnu::noinline]] bool condense(const Formulation<>& formulation,
                                  const Sensitivity<>& sensitivity, double damping, bool in_place) {
    const Index order = is_curved_ || damping > 0 ? qp_.gradient.size() : 0;
    qp_.hessian.resize(order, order);
    std::fill_n(qp_.hessian.data(), qp_.hessian.size(), 0.0);
    if (formulation.objective.is_curved()) {
      set_hessian(formulation, sensitivity, in_place);
    }
    for (Index i = 0; i < order; ++i) {
      qp_.hessian(i, i) += i < changes()
                               ? damping
                               : 2 * formulation.rows[slacks_[i - changes()].row].penalty.quadratic;
    }
    set_rows(formulation, sensitivity);
    return has_finite_matrices_ = all_finite(qp_.hessian.data(), qp_.hessian.size()) &&
                                  all_finite(qp_.rows.data(), qp_.rows.size());
  }

  void set_hessian(const Formulation<>& formulation, const Sensitivity<>& sensitivity,
                   bool in_place) {
    const Block hessian = Block(qp_.hessian).block(0, 0, changes(), changes());
    fill(by_input_, 0);
    condenser_.add_to(by_input_.size() > 0 ? by_input_ : hessian, formulation, sensitivity,
                      in_place);
    for (Index col = 0; col < by_input_.cols(); ++col) {
      for (Index row = col; row < by_input_.rows(); ++row) {
        const Index i = variable_.of(row);
        const Index j = variable_.of(col);
        hessian(std::max(i, j), std::min(i, j)) +=
            (i == j && row != col ? 2 : 1) * by_input_(row, col);
      }
    }
    for (Index col = 1; col < changes(); ++col) {
      assign(hessian.block(0, col, col, 1), hessian.t().block(0, col, col, 1));
    }
  }

  void set_rows(const Formulation<>& formulation, const Sensitivity<>& sensitivity) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    std::fill_n(qp_.rows.data(), qp_.rows.size(), 0.0);
    double norms = 0;
    double counted = 0;
    for (Index i = 0; i < rows.size(); ++i) {
      fill(plan_slopes_, 0);
      for (const auto& [at, value] : rows.coefficients(rows[i])) {
        sensitivity.condense(at, value, plan_slopes_);
      }
      for (Index at = 0; at < plan_size(); ++at) {
        qp_.rows(i, variable_.of(at)) += plan_slopes_[at];
      }
      const double norm = largest_magnitude(plan_slopes_.data(), plan_size());
      if (rows[i].reads_state && norm > 0) {
        norms += std::log(rows[i].weight * norm);
        ++counted;
      }
    }
    typical_row_ = counted > 0 ? std::exp(norms / counted) : 1;
    Index variable = changes();
    for (const Slack& slack : slacks_) {
      qp_.rows(slack.row, variable++) = slack.sign;
    }
  }

  void price_slacks(const Rows<>& rows, double violation) {
    if (slacks_.empty()) {
      return;
    }
    // The steepest that the cost gets on the way to feasibility, for each unit of a typical row.
    double curvature = 0;
    for (Index i = 0; qp_.hessian.size() > 0 && i < changes(); ++i) {
      curvature = std::max(curvature, qp_.hessian(i, i));
    }
    double slope = largest_magnitude(qp_.gradient.data(), changes()) / typical_row_;
    slope += curvature > 0 ? curvature * violation / (typical_row_ * typical_row_) : 0;
    for (const Slack& slack : slacks_) {
      if (const Row& row = rows[slack.row]; !row.is_hard()) {
        slope = std::max(slope, row.penalty.slope(violation / row.weight) / row.weight);
      }
    }
    constexpr double dominance = 1e4;
    elastic_price_ = slope > 0 ? dominance * slope : 1;
    for (Index variable = changes(); const Slack& slack : slacks_) {
      const Row& row = rows[slack.row];
      qp_.gradient[variable++] = row.is_hard() ? row.weight * elastic_price_ : row.penalty.linear;
    }
  }

  AnySolver solver_;
  bool is_set_up_ = false;
  bool has_finite_matrices_ = false;
  bool has_finite_vectors_ = false;
  bool is_curved_ = false;
  QPResult failure_{.status = QPStatus::numerical_failure};
  /// The variable of each entry of the plan.
  InputMap variable_;
  std::vector<Slack> slacks_;
  QPProblem qp_;
  HessianCondenser<> condenser_;
  /// The Hessian in the plan, if several of its entries share a variable.
  Matrix by_input_;
  Vector slopes_;
  Vector plan_slopes_;
  double typical_row_ = 1;
  double elastic_price_ = 1;
};

}  // namespace kmpc::detail
