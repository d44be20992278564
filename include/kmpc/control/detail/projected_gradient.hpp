#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <utility>

#include "kmpc/control/detail/augmented_lagrangian.hpp"
#include "kmpc/control/detail/descent.hpp"
#include "kmpc/control/detail/quasi_newton.hpp"
#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail {

/// The spectral projected gradient method over the bounds and budgets, within the method of
/// multipliers for all other rows. An iteration is one adjoint and about one prediction.
/// Where no budget can bind, it tries a quasi-Newton direction first.
template <class = void>
class ProjectedGradient final : Descent<> {
 public:
  explicit ProjectedGradient(Search<>& search) : Descent(search, 1e-4, 0.1) {}

  /// Leaves the result in `search.best`.
  MPCStatus run() {
    const MPCStatus status = solve();
    if (search_.is_coarse() && search_.effort.is_late()) {
      return MPCStatus::time_limit;
    }
    if (!search_.refine()) {
      return status;
    }
    current_ = search_.best;
    is_refining_ = true;
    return current_.is_finite() ? solve() : MPCStatus::numerical_failure;
  }

 private:
  [[nodiscard]] double merit(const Iterate& iterate) const override {
    return merit_.value(iterate);
  }

  MPCStatus solve() {
    if (const MPCStatus status = seek_feasible(); status != MPCStatus::optimal) {
      return status;
    }
    const MPCStatus status = minimise_cost();
    if (merit_.has_rows()) {
      approach_from_inside();
    }
    return status;
  }

  /// The method of multipliers. Without rows it is one descent.
  MPCStatus minimise_cost() {
    const double tolerance = search_.formulation.options.feasibility_tolerance;
    merit_.measure_cost(current_, slopes_);
    for (double last_residual = infinity;;) {
      if (const auto status = descend(false)) {
        return *status;
      }
      if (const double residual = merit_.update_multipliers(current_, tolerance);
          residual > tolerance) {
        merit_.stiffen(residual > 0.25 * last_residual ? 5 : 1);
        last_residual = residual;
      } else if (const auto status = test_rest()) {
        return *status;
      }
    }
  }

  /// Returns `optimal` once there is a feasible plan, and `infeasible` at a least violation.
  MPCStatus seek_feasible() {
    for (double overshoot = 0.5; !search_.best.is_feasible; overshoot = 0) {
      merit_.measure_infeasibility(current_, overshoot);
      if (const auto status = descend(true)) {
        return *status;
      }
      const bool is_final = overshoot == 0 && !search_.best.is_feasible;
      if (const auto status = is_final ? test_rest() : std::nullopt) {
        return *status == MPCStatus::optimal ? MPCStatus::infeasible : *status;
      }
    }
    return MPCStatus::optimal;
  }

  /// Judges by the move to the vertex that the gradient points to. Its promise, the Frank-Wolfe
  /// gap, is zero at a stationary plan alone, whatever the units.
  std::optional<MPCStatus> test_rest() {
    const auto aim_far = [&] {
      fill(steps_, crossing_step(farthest * long_move_, gradient_.data(), gradient_.size()));
      return aim(false);
    };
    // The last gradient is a negligible step old: good enough to pass a plan, but not to probe.
    if (const double promised = aim_far();
        search_.is_coarse() || promised <= long_promise() * negligible_) {
      return MPCStatus::optimal;
    }
    is_refining_ = false;
    return find_gradient() ? judge(aim_far(), negligible_) : MPCStatus::numerical_failure;
  }

  bool find_gradient() {
    std::swap(gradient_, last_gradient_);
    merit_.value(current_, &slopes_);
    return search_.plan_gradient(current_, slopes_, gradient_);
  }

  [[nodiscard]] double* stage(Vector& plan, Index k) const { return &plan[k * layout_.inputs]; }

  /// Minimises the merit function, or with `until_feasible` stops at the first feasible plan.
  /// Returns a status only if it was cut short.
  std::optional<MPCStatus> descend(bool until_feasible) {
    const double first = merit_.value(current_);
    double value = first;
    // Spectral steps work best if they need only improve on the worst of the recent values.
    std::array<double, 8> recent{};
    recent.fill(first);
    // The iterations in a row that must promise next to nothing before a descent ends.
    const int patience = is_refining_ ? 1 : 3;
    int idle = 0;
    for (std::size_t count = 0; !(until_feasible && search_.best.is_feasible); ++count) {
      if (!search_.effort.spend()) {
        return search_.effort.limit();
      }
      if (!find_gradient()) {
        return MPCStatus::numerical_failure;
      }
      if (count == 0 || long_move_ < range_) {
        measure_long_move(value);
      }
      if (count == 0) {
        choose_first_steps();
        if (!is_refining_) {
          memory_.forget();
        }
      } else {
        adapt_steps();
      }
      negligible_ = negligible(first, value);
      const double ceiling = *std::max_element(recent.begin(), recent.end());
      double promised = 0;
      const auto moves = [&](bool with_memory) {
        promised = aim(with_memory);
        const double length = promised > 0 ? search_line(value, ceiling, promised, negligible_) : 0;
        assign(move_, move_, length);
        return length > 0;
      };
      const bool has_curvature =
          has_memory_ && (count > 0 ? memory_.learn(move_, last_gradient_) : memory_.knows_any());
      if (!(has_curvature && moves(true)) && !moves(false)) {
        break;
      }
      recent[count % recent.size()] = value;
      if (search_.formulation.has_unprojected_rows()) {
        search_.offer(current_);
      } else {
        search_.keep_if_best(current_);
      }
      if (has_diverged()) {
        return MPCStatus::unbounded;
      }
      // One short step proves little, since spectral steps vary widely.
      idle = promised <= negligible_ ? idle + 1 : 0;
      if (idle == patience) {
        break;
      }
    }
    return std::nullopt;
  }

  /// The size of a long move: that of the plan, or of a step whose slope would take away the whole
  /// merit (Polyak's step). It depends on no unit, and on the bounds only if they are closer.
  void measure_long_move(double value) {
    const double slope = largest_magnitude(gradient_.data(), gradient_.size());
    const double squared = dot(gradient_.data(), gradient_.data(), gradient_.size());
    const double own =
        std::max(largest_input(), squared > 0 ? std::abs(value) * slope / squared : 0);
    long_move_ = std::min(range_, own > 0 ? own : range_ < qp::no_limit ? range_ : 1);
  }

  /// No length depends on the scale of the cost.
  void choose_first_steps() {
    const Formulation<>& formulation = search_.formulation;
    // When a linear cost is rationed, the gradients stay far from zero and show how much each stage
    // matters. The stages' sets are separate, so each can then have a step length of its own.
    const double common = crossing_step(long_move_, gradient_.data(), gradient_.size());
    const bool by_stage = formulation.inputs.is_rationed() && !formulation.objective.is_curved() &&
                          !merit_.has_rows();
    for (Index k = 0; k < layout_.horizon; ++k) {
      steps_[k] =
          by_stage ? crossing_step(long_move_, stage(gradient_, k), layout_.inputs) : common;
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
    const double reach = farthest * long_move_;
    for (Index k = 0; k < layout_.horizon; ++k) {
      steps_[k] =
          std::min(growth * steps_[k], crossing_step(reach, stage(gradient_, k), layout_.inputs));
    }
  }

  /// Puts the projected target in the trial, and returns the gain that the gradient promises there.
  double aim(bool with_memory) {
    InputSet<>& inputs = search_.formulation.inputs;
    if (with_memory) {
      memory_.aim(inputs.bounds(), layout_.plan(current_.trajectory), gradient_,
                  layout_.plan(trial_.trajectory));
    }
    for (Index k = 0; !with_memory && k < layout_.horizon; ++k) {
      double* const target = layout_.input(trial_.trajectory, k);
      std::copy_n(layout_.input(current_.trajectory, k), layout_.inputs, target);
      add_multiple(target, -steps_[k], stage(gradient_, k), layout_.inputs);
    }
    inputs.project_plan(layout_.plan(trial_.trajectory));
    set_move(trial_);
    return -dot(gradient_.data(), move_.data(), move_.size());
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
    for (int halving = 0; halving < 12 && !search_.effort.is_late(); ++halving) {
      const double middle = (outside + inside) / 2;
      try_step(middle);
      (search_.offer(trial_) ? inside : outside) = middle;
    }
  }

  double range_ = search_.formulation.inputs.bounds().widest();
  double long_move_ = 0;
  AugmentedLagrangian<> merit_{search_.formulation};
  Vector gradient_ = move_;
  /// Before an iteration the last gradient, and within it that less the new one.
  Vector last_gradient_ = move_;
  Vector steps_ = filled(layout_.horizon, 0);
  double negligible_ = 0;
  /// Whether a descent on coarse sketches has ended: its curvature holds, and the end is near.
  bool is_refining_ = false;
  bool has_memory_ = !search_.formulation.inputs.can_exceed_budget();
  QuasiNewton<> memory_{has_memory_ ? layout_.plan_size() : 0};
};

}  // namespace kmpc::detail
