#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/control/detail/any_solver.hpp"
#include "kmpc/control/detail/formulation.hpp"

namespace kmpc::detail {

inline constexpr const char* dense_alternative = "shorten the horizon, or use a network model";

inline void require_sensitivity_memory(const Layout& layout) {
  require_memory(2 * dense_bytes(layout.response_size(), layout.plan_size() + layout.lifted),
                 "condensing the model", dense_alternative);
}

inline void require_qp_memory(Index variables, Index rows) {
  // A dense solver keeps a few matrices of each shape besides ours.
  constexpr double copies = 5;
  require_memory(copies * (dense_bytes(variables, variables) + dense_bytes(rows, variables)),
                 "the condensed control problem", dense_alternative);
}

/// A zero matrix for the derivative of the response in the plan.
inline Matrix empty_sensitivity(const Layout& layout) {
  require_sensitivity_memory(layout);
  return zeros(layout.response_size(), layout.plan_size());
}

/// Turns the gradient of a function of the trajectory into its gradient in the plan.
template <class = void>
void condense_gradient(const Layout& layout, const ConstBlock& sensitivity, const Vector& slopes,
                       Vector& gradient) {
  std::copy_n(layout.plan(slopes), layout.plan_size(), gradient.data());
  for (Index k = 0; k < layout.horizon; ++k) {
    // Input k affects only the stages after it.
    const Index first = k * layout.outputs();
    const Index later = layout.response_size() - first;
    for (Index at = k * layout.inputs; at < (k + 1) * layout.inputs; ++at) {
      gradient[at] += dot(&sensitivity(first, at), layout.response(slopes) + first, later);
    }
  }
}

/// The control problem as a QP with its solver, for a response that is affine in the plan.
///
/// The variables are the change from a given trajectory's plan, one for each group of inputs and
/// stage, and then a slack for each side of each soft row. `sensitivity` is the derivative of the
/// response in the plan.
template <class = void>
class CondensedQP {
 public:
  /// An elastic QP also gives slacks to the hard rows on the state, at a price above any cost.
  [[gnu::noinline]] CondensedQP(const Formulation<>& formulation, bool elastic, AnySolver solver)
      : solver_(std::move(solver)),
        slopes_(formulation.layout.size()),
        plan_slopes_(formulation.layout.plan_size()) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const Groups<>& groups = inputs.groups;
    std::vector<Index> variable(static_cast<std::size_t>(plan_size()));
    for (Index at = 0; at < plan_size(); ++at) {
      variable[at] = at / layout.inputs * groups.count() + groups.of(at % layout.inputs);
    }
    variable_ = InputMap(plan_size(), layout.horizon * groups.count(), variable);
    for (Index i = 0; i < rows.size(); ++i) {
      for (const double sign : {-1.0, 1.0}) {
        if ((!rows[i].is_hard() || (elastic && rows[i].reads_state)) &&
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
  }

  [[nodiscard]] const QPProblem& problem() const { return qp_; }
  /// The number of variables before the slacks.
  [[nodiscard]] Index changes() const { return variable_.inputs(); }
  /// What a unit of violation of a hard row costs in an elastic QP.
  [[nodiscard]] double elastic_price() const { return elastic_price_; }

  /// `damping` adds that multiple of half the squared change to the cost. Returns whether the
  /// matrices are finite.
  [[gnu::noinline]] bool set_matrices(const Formulation<>& formulation, const Matrix& sensitivity,
                                      double damping) {
    const Index order = formulation.objective.is_curved() || damping > 0 ? qp_.gradient.size() : 0;
    qp_.hessian = zeros(order, order);
    if (order > 0) {
      add_hessian(formulation, sensitivity);
      for (Index i = 0; i < changes(); ++i) {
        qp_.hessian(i, i) += damping;
      }
    }
    set_rows(formulation, sensitivity);
    is_set_up_ = false;
    return all_finite(qp_.hessian.data(), qp_.hessian.size()) &&
           all_finite(qp_.rows.data(), qp_.rows.size());
  }

  /// Allocates nothing. Returns whether the vectors are finite.
  [[gnu::noinline]] bool set_vectors(Formulation<>& formulation, const Matrix& sensitivity,
                                     const Vector& trajectory) {
    auto& [options, layout, objective, inputs, rows] = formulation;
    objective.value(layout, trajectory, &slopes_);
    condense_gradient(layout, sensitivity, slopes_, plan_slopes_);
    variable_.gather(plan_slopes_.data(), qp_.gradient.data());
    for (Index k = 0, at = 0; k < layout.horizon; ++k) {
      for (Index i = 0; i < layout.inputs; ++i, ++at) {
        qp_.lower[variable_.of(at)] = inputs.bounds.lower[i] - layout.plan(trajectory)[at];
        qp_.upper[variable_.of(at)] = inputs.bounds.upper[i] - layout.plan(trajectory)[at];
      }
    }
    bool is_finite = all_finite(qp_.gradient.data(), changes());
    double violation = 0;
    for (Index i = 0; i < rows.size(); ++i) {
      const double level = rows.value(rows[i], trajectory);
      is_finite = is_finite && std::isfinite(level);
      violation = std::max(violation, std::abs(rows[i].excess(level)));
      qp_.row_lower[i] = rows[i].lower - level;
      qp_.row_upper[i] = rows[i].upper - level;
    }
    price_slacks(rows, violation);
    return is_finite && std::isfinite(elastic_price_);
  }

  /// Hands the whole problem to the solver, which forgets its warm start.
  void set_up() {
    solver_->setup(qp_);
    is_set_up_ = true;
  }

  /// Writes the change of the plan, if the solver has a point to offer.
  [[gnu::noinline]] const QPResult& solve(Formulation<>& formulation, const Matrix& sensitivity,
                                          const Vector& trajectory, Vector& change) {
    if (!set_vectors(formulation, sensitivity, trajectory)) {
      return failure_;
    }
    is_set_up_ ? solver_->update(qp_) : set_up();
    const QPResult& result = solver_->solve();
    const bool has_point =
        result.x.size() == qp_.gradient.size() && all_finite(result.x.data(), result.x.size());
    if (has_point &&
        (result.status == QPStatus::optimal || result.status == QPStatus::iteration_limit ||
         result.status == QPStatus::time_limit)) {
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

  void add_hessian(const Formulation<>& formulation, const Matrix& sensitivity) {
    const bool is_grouped = changes() < plan_size();
    Matrix by_input = is_grouped ? zeros(plan_size(), plan_size()) : Matrix();
    formulation.objective.add_hessian(formulation.layout, sensitivity,
                                      is_grouped ? by_input : qp_.hessian);
    for (Index col = 0; col < by_input.cols(); ++col) {
      for (Index row = 0; row < by_input.rows(); ++row) {
        // Each sum is formed once and mirrored, so that the result is exactly symmetric.
        if (const Index i = variable_.of(row), j = variable_.of(col); i >= j) {
          qp_.hessian(j, i) = qp_.hessian(i, j) += by_input(row, col);
        }
      }
    }
  }

  void set_rows(const Formulation<>& formulation, const ConstBlock& sensitivity) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    fill(qp_.rows, 0);
    double norms = 0;
    double counted = 0;
    for (Index i = 0; i < rows.size(); ++i) {
      fill(plan_slopes_, 0);
      for (const auto& [at, value] : rows.coefficients(rows[i])) {
        if (at >= layout.state_at(1)) {
          add_multiple(plan_slopes_, value, sensitivity.t().col(at - layout.state_at(1)));
        } else if (at >= layout.input_at(0) && at < layout.state_at(0)) {
          plan_slopes_[at - layout.input_at(0)] += value;
        }
      }
      for (Index at = 0; at < plan_size(); ++at) {
        qp_.rows(i, variable_.of(at)) += plan_slopes_[at];
      }
      const double norm = largest_magnitude(plan_slopes_.data(), plan_size());
      if (rows[i].reads_state && norm > 0) {
        norms += std::log(norm);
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
    for (Index i = 0; i < qp_.hessian.rows(); ++i) {
      curvature = std::max(curvature, qp_.hessian(i, i));
    }
    double slope = largest_magnitude(qp_.gradient.data(), changes()) / typical_row_;
    slope += curvature > 0 ? curvature * violation / (typical_row_ * typical_row_) : 0;
    for (const Slack& slack : slacks_) {
      slope = std::max(slope, rows[slack.row].is_hard() ? 0 : rows[slack.row].penalty);
    }
    constexpr double dominance = 1e4;
    elastic_price_ = slope > 0 ? dominance * slope : 1;
    Index variable = changes();
    for (const Slack& slack : slacks_) {
      qp_.gradient[variable++] = std::min(rows[slack.row].penalty, elastic_price_);
    }
  }

  AnySolver solver_;
  bool is_set_up_ = false;
  QPResult failure_{.status = QPStatus::numerical_failure};
  /// The variable of each entry of the plan.
  InputMap variable_;
  std::vector<Slack> slacks_;
  QPProblem qp_;
  Vector slopes_;
  Vector plan_slopes_;
  double typical_row_ = 1;
  double elastic_price_ = 1;
};

}  // namespace kmpc::detail
