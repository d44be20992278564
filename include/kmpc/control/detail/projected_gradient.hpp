#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/augmented_lagrangian.hpp"
#include "kmpc/control/detail/quasi_newton.hpp"
#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// The spectral projected gradient method over the bounds and budgets, within the method of
/// multipliers for all other rows. An iteration is one adjoint and about one prediction.
/// Where no budget can bind, it tries a quasi-Newton direction first.
template <class = void>
class ProjectedGradient {
 public:
  ProjectedGradient(Search<>& search, Iterate start)
      : search_(search),
        layout_(search.formulation.layout),
        range_(search.formulation.inputs.bounds.widest()),
        merit_(search.formulation),
        current_(std::move(start)),
        trial_(current_),
        slopes_(layout_.size()),
        gradient_(layout_.plan_size()),
        last_gradient_(layout_.plan_size()),
        move_(layout_.plan_size()),
        steps_(layout_.horizon),
        has_memory_(!search.formulation.inputs.can_exceed_budget()),
        memory_(has_memory_ ? layout_.plan_size() : 0) {}

  /// Leaves the result in `search.best`.
  MPCStatus run() {
    const MPCStatus status = solve();
    if (!search_.refine()) {
      return status;
    }
    current_ = search_.best;
    is_refining_ = true;
    return current_.is_finite() ? solve() : MPCStatus::numerical_failure;
  }

 private:
  MPCStatus solve() {
    for (const double overshoot : {0.5, 0.0}) {
      if (!search_.is_feasible(search_.best)) {
        merit_.measure_infeasibility(current_, overshoot);
        if (const MPCStatus status = descend(true); status != MPCStatus::optimal) {
          return status;
        }
      }
    }
    if (!search_.is_feasible(search_.best)) {
      return MPCStatus::infeasible;
    }
    merit_.measure_cost(current_, slopes_);
    double last_residual = infinity;
    MPCStatus status = descend(false);
    while (status == MPCStatus::optimal && merit_.has_rows()) {
      const double residual = merit_.update_multipliers(current_);
      if (residual <= search_.options.feasibility_tolerance) {
        break;
      }
      if (residual > 0.25 * last_residual) {
        merit_.stiffen(5);
      }
      last_residual = residual;
      status = descend(false);
    }
    if (merit_.has_rows()) {
      approach_from_inside();
    }
    return status;
  }

  [[nodiscard]] double* stage(Vector& plan, Index k) const { return &plan[k * layout_.inputs]; }

  /// Minimises the merit function, or with `until_feasible` stops at the first feasible plan.
  MPCStatus descend(bool until_feasible) {
    const double first = merit_.value(current_);
    double value = first;
    // Spectral steps work best if they need only improve on the worst of the recent values.
    std::array<double, 8> recent{};
    recent.fill(first);
    // The iterations in a row that must promise next to nothing before a descent ends.
    const int patience = is_refining_ ? 1 : 3;
    int idle = 0;
    for (std::size_t count = 0; !(until_feasible && search_.is_feasible(search_.best)); ++count) {
      if (const auto limit = search_.begin_iteration()) {
        return *limit;
      }
      std::swap(gradient_, last_gradient_);
      merit_.gradient(current_, slopes_);
      if (!search_.plan_gradient(current_, slopes_, gradient_)) {
        return MPCStatus::numerical_failure;
      }
      if (count == 0) {
        choose_first_steps();
        if (!is_refining_) {
          memory_.forget();
        }
      } else {
        adapt_steps();
      }
      const double negligible = search_.negligible(first, value);
      const double ceiling = *std::max_element(recent.begin(), recent.end());
      double promised = 0;
      const auto moves = [&](bool with_memory) {
        promised = aim(with_memory);
        return promised > 0 && search_line(value, ceiling, promised, negligible);
      };
      const bool has_curvature =
          has_memory_ && (count > 0 ? memory_.learn(move_, last_gradient_) : memory_.knows_any());
      if (!(has_curvature && moves(true)) && !moves(false)) {
        break;
      }
      recent[count % recent.size()] = value;
      if (search_.formulation.has_rows_beyond_budget()) {
        search_.offer(current_);
      } else {
        search_.keep_if_best(current_);
      }
      if (has_diverged(layout_, current_)) {
        return MPCStatus::unbounded;
      }
      // One short step proves little, since spectral steps vary widely.
      idle = promised <= negligible ? idle + 1 : 0;
      if (idle == patience) {
        break;
      }
    }
    return MPCStatus::optimal;
  }

  /// The size of a long move.
  [[nodiscard]] double longest_move() const {
    return range_ < infinity
               ? range_
               : std::max(1.0, largest_magnitude(layout_.plan(current_.trajectory), move_.size()));
  }

  /// No length depends on the scale of the cost.
  void choose_first_steps() {
    const Formulation<>& formulation = search_.formulation;
    const double reach = longest_move();
    // When a linear cost is rationed, the gradients stay far from zero and show how much each stage
    // matters. The stages' sets are separate, so each can then have a step length of its own.
    const double common = crossing_step(reach, gradient_.data(), gradient_.size());
    const bool by_stage = formulation.inputs.is_rationed() && !formulation.objective.is_curved() &&
                          !merit_.has_rows();
    for (Index k = 0; k < layout_.horizon; ++k) {
      steps_[k] = by_stage ? crossing_step(reach, stage(gradient_, k), layout_.inputs) : common;
    }
  }

  /// Barzilai and Borwein's step: the inverse of the curvature along the last move.
  void adapt_steps() {
    double length = 0;
    for (Index k = 0; k < layout_.horizon; ++k) {
      length +=
          steps_[k] > 0 ? dot(stage(move_, k), stage(move_, k), layout_.inputs) / steps_[k] : 0;
    }
    add_multiple(last_gradient_.data(), -1, gradient_.data(), move_.size());
    const double curvature = -dot(move_.data(), last_gradient_.data(), move_.size());
    constexpr double flat_growth = 4;
    constexpr double most_growth = 1e3;
    const double growth = curvature > 0 ? std::min(length / curvature, most_growth) : flat_growth;
    // A far longer step reaches the same vertex, and in the end would overflow.
    const double reach = 1e8 * longest_move();
    for (Index k = 0; k < layout_.horizon; ++k) {
      steps_[k] =
          std::min(growth * steps_[k], crossing_step(reach, stage(gradient_, k), layout_.inputs));
    }
  }

  /// Puts the projected target in the trial, and returns the gain that the gradient promises there.
  double aim(bool with_memory) {
    InputSet<>& inputs = search_.formulation.inputs;
    if (with_memory) {
      memory_.aim(inputs.bounds, layout_.plan(current_.trajectory), gradient_,
                  layout_.plan(trial_.trajectory));
    }
    for (Index k = 0; k < layout_.horizon; ++k) {
      double* const target = layout_.input(trial_.trajectory, k);
      if (!with_memory) {
        std::copy_n(layout_.input(current_.trajectory, k), layout_.inputs, target);
        add_multiple(target, -steps_[k], stage(gradient_, k), layout_.inputs);
      }
      inputs.project(target, inputs.budget);
    }
    set_move(trial_);
    return -dot(gradient_.data(), move_.data(), move_.size());
  }

  void set_move(const Iterate& target) {
    std::copy_n(layout_.plan(target.trajectory), move_.size(), move_.data());
    add_multiple(move_.data(), -1, layout_.plan(current_.trajectory), move_.size());
  }

  /// Moves towards the target until the merit is enough below `ceiling`. Returns whether it did.
  bool search_line(double& value, double ceiling, double promised, double negligible) {
    for (double length = 1; length > 1e-20;) {
      search_.predict(trial_);
      const double reached = merit_.value(trial_);
      if (reached <= ceiling - 1e-4 * length * promised) {
        value = reached;
        assign(move_, move_, length);
        std::swap(current_, trial_);
        return true;
      }
      if (length * promised <= 1e-6 * negligible) {
        break;
      }
      // The minimum of the parabola through both values and the first slope.
      const double share = length * promised / (2 * (reached - value + length * promised));
      length *= share > 0.1 ? std::min(share, 0.5) : 0.1;
      step_from(layout_, current_, length, move_, trial_);
    }
    return false;
  }

  /// Iterates near the optimum tend to lie just outside the rows, and the best feasible plan may
  /// be far behind. Bisection finds a feasible plan between the two.
  void approach_from_inside() {
    if (search_.offer(current_)) {
      return;
    }
    set_move(search_.best);
    double outside = 0;
    double inside = 1;
    for (int halving = 0; halving < 12 && !search_.deadline.has_passed(); ++halving) {
      const double middle = (outside + inside) / 2;
      step_from(layout_, current_, middle, move_, trial_);
      search_.predict(trial_);
      (search_.offer(trial_) ? inside : outside) = middle;
    }
  }

  Search<>& search_;
  const Layout& layout_;
  double range_;
  AugmentedLagrangian<> merit_;
  Iterate current_;
  Iterate trial_;
  Vector slopes_;
  Vector gradient_;
  /// Before an iteration the last gradient, and within it that less the new one.
  Vector last_gradient_;
  /// From the current plan to the target; after a line search, the move that was made.
  Vector move_;
  Vector steps_;
  /// Whether a descent on coarse sketches has ended: its curvature holds, and the end is near.
  bool is_refining_ = false;
  bool has_memory_;
  QuasiNewton<> memory_;
};

}  // namespace kmpc::detail
