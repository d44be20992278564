#pragma once

#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/control/detail/condensed_planner.hpp"
#include "kmpc/control/detail/stagewise_planner.hpp"
#include "kmpc/control/detail/tail_cost.hpp"

namespace kmpc::detail {

/// Plans for an AffineModel, in the QPForm that suits it.
template <class = void>
class LinearPlanner {
 public:
  LinearPlanner(const LinearMatrices& model, Formulation<>& formulation, AnySolver solver,
                const Iterate& shape)
      : solver_(std::move(solver)),
        has_offsets_(model.has_offsets),
        response_(formulation.layout, checked(model, formulation.layout)),
        growth_(response_.growth()),
        constants_(constants_of(model)),
        start_(shape) {
    // A recursion needs only one period at a time to be finite, but a plan needs a few.
    constexpr Index few_stages = 3;
    require_finite_over(response_.is_finite(few_stages), formulation);
    require(formulation.options.form != QPForm::stagewise || !formulation.inputs.whole,
            field("whole"), " doses need the condensed ", field("form"));
    solver_->limit(formulation.options);
    formulation.objective.reserve();
    formulation.inputs.reserve();
    if (may_be_stagewise(formulation) || formulation.objective.has_tail()) {
      model_.emplace(formulation.layout, model);
    }
    set_up(formulation);
  }

  /// Also for the same problem with more rows or weights. On an exception this has not changed.
  [[gnu::noinline]] void set_up(Formulation<>& formulation) {
    weigh_rows(formulation.layout, response_, formulation.rows);
    Parts parts;
    if (formulation.objective.has_tail()) {
      Stages<> stages = model_->stages(formulation);
      for (const Index i : constants_) {
        stages.keep_constant(i);
      }
      require(
          parts.tail.emplace(stages, formulation).set_curvature(formulation),
          field("riccati_terminal_cost"),
          " has no finite value: the cost sees a part of the model that grows or hardly decays, "
          "and that the inputs cannot steady");
    }
    const bool may_recur = may_be_stagewise(formulation);
    parts.condenses = !must_be_stagewise(formulation) ||
                      (!solver_->is_built_in() && response_.is_finite(formulation.layout.horizon) &&
                       formulation.options.form == QPForm::automatic);
    if (parts.condenses) {
      parts.condenses =
          parts.condensed.emplace(response_, formulation, solver_, start_).is_finite() &&
          response_.is_finite(formulation.layout.horizon);
      require_finite_over(parts.condenses || may_recur, formulation);
    }
    if (may_recur && (must_be_stagewise(formulation) || !parts.condenses ||
                      !parts.condensed->has_accurate_hessian())) {
      parts.stagewise.emplace(*model_, response_, formulation, start_);
      parts.condenses = parts.condenses && !solver_->is_built_in();
    }
    if (parts.condenses) {
      parts.condensed->start_cold();
    } else if (!is_qp_wanted_) {
      parts.condensed.reset();
    }
    parts_ = std::move(parts);
  }

  /// For new weights or prices of the budget.
  void update_matrices(Formulation<>& formulation) {
    parts_.has_tail_failed = parts_.tail && !parts_.tail->set_curvature(formulation);
    if (parts_.condensed) {
      parts_.condensed->update_matrices(response_, formulation);
    }
    if (parts_.stagewise) {
      parts_.stagewise->update_matrices(formulation);
    }
  }

  /// The stagewise form needs no such QP, so it is built when it is first asked for.
  const QPProblem* qp(Formulation<>& formulation) {
    is_qp_wanted_ = true;
    if (!parts_.condensed) {
      CondensedPlanner<> condensed(response_, formulation, solver_, start_);
      require_finite_over(condensed.is_finite(), formulation);
      condensed.state(response_, has_offsets_ ? &*model_ : nullptr, formulation, start_);
      parts_.condensed.emplace(std::move(condensed));
    }
    return &parts_.condensed->qp();
  }

  [[nodiscard]] bool reads_last_states() const { return parts_.stagewise.has_value(); }

  void reset() {
    if (parts_.condenses) {
      parts_.condensed->start_cold();
    }
    if (parts_.stagewise) {
      parts_.stagewise->reset();
    }
  }

  /// Replaces the shifted last plan in `iterate`, and predicts its response. `model` is read only
  /// if it has offsets.
  Outcome plan(const Dynamics* model, Formulation<>& formulation, Iterate& iterate) {
    const MPCOptions& options = formulation.options;
    const Effort effort(options.max_iterations.value_or(default_iterations), options.time_limit);
    if (has_offsets_ && model_) {
      model_->read_offsets(*model);
    }
    const bool is_tail_sound =
        !parts_.tail ||
        (!parts_.has_tail_failed &&
         parts_.tail->set_slope(formulation, model_->offset(formulation.layout.horizon)));
    const Dynamics* const offsets = has_offsets_ ? model : nullptr;
    Outcome outcome =
        parts_.stagewise ? plan_stagewise(offsets, formulation, effort, iterate)
                         : parts_.condensed->plan(response_, offsets, formulation, effort, iterate);
    const bool has_lost_digits = options.form == QPForm::condensed && growth_ > harmful_growth;
    if ((!is_tail_sound || has_lost_digits) && outcome.status == MPCStatus::optimal) {
      outcome.status = MPCStatus::numerical_failure;
    }
    return outcome;
  }

 private:
  struct Parts {
    std::optional<TailCost<>> tail;
    std::optional<CondensedPlanner<>> condensed;
    std::optional<StagewisePlanner<>> stagewise;
    /// Whether the condensed QP is solved, and not only kept for `qp`.
    bool condenses = false;
    /// Whether the latest weights leave the tail without a finite value.
    bool has_tail_failed = false;
  };

  static LinearMatrices checked(const LinearMatrices& model, const Layout& layout) {
    const auto check = [](const char* name, const ConstBlock& matrix, Index rows, Index cols) {
      require(matrix.rows == rows && matrix.cols == cols, field(name), " is ", matrix.rows, " x ",
              matrix.cols, ", but must be ", rows, " x ", cols);
    };
    check("A", model.a, layout.lifted, layout.lifted);
    check("B", model.b, layout.lifted, layout.inputs);
    check("C", model.c, layout.states, layout.lifted);
    if (model.d.rows * model.d.cols > 0) {
      check("D", model.d, layout.states, layout.inputs);
    }
    return model;
  }

  /// The entries of z that are the dictionary's constant. A fit leaves their rows a little off.
  /// Over endless time they would then drift, or the inputs would seem able to steer them.
  static std::vector<Index> constants_of(const LinearMatrices& model) {
    constexpr double most_drift = 1e-3;
    std::vector<Index> constants;
    for (Index i = 0; i < model.lifts.rows; ++i) {
      if (model.lifts(i, 0) == 1 && model.lifts(i, 1) == 1 &&
          std::abs(model.a(i, i) - 1) <= most_drift) {
        constants.push_back(i);
      }
    }
    return constants;
  }

  static void require_finite_over(bool is_finite, const Formulation<>& formulation) {
    require(is_finite, "the model's predictions or their cost overflow within a horizon of ",
            formulation.layout.horizon, "; shorten it, or use a stable model");
  }

  /// Whether a dozen Riccati recursions cost less than the dense QP's products with its matrices.
  [[nodiscard]] bool is_long(const Layout& layout) const {
    constexpr Index long_horizon = 200;
    constexpr double dense_share = 10;
    const auto inputs = static_cast<double>(layout.inputs);
    const double stage = static_cast<double>(layout.lifted) + 2 * inputs;
    return solver_->is_built_in() && layout.horizon >= long_horizon &&
           stage * stage * stage <=
               dense_share * static_cast<double>(layout.horizon) * inputs * inputs;
  }

  [[nodiscard]] bool is_stagewise_from(double growth, const Formulation<>& formulation) const {
    const QPForm form = formulation.options.form;
    return form == QPForm::stagewise || (form == QPForm::automatic && !formulation.inputs.whole &&
                                         (growth_ > growth || is_long(formulation.layout)));
  }
  [[nodiscard]] bool may_be_stagewise(const Formulation<>& formulation) const {
    return is_stagewise_from(harmless_growth, formulation);
  }
  [[nodiscard]] bool must_be_stagewise(const Formulation<>& formulation) const {
    return is_stagewise_from(harmful_growth, formulation);
  }

  /// A solver of the user's is asked too. Its plan stands if the recursion confirms it.
  Outcome plan_stagewise(const Dynamics* offsets, Formulation<>& formulation, const Effort& effort,
                         Iterate& iterate) {
    start_ = iterate;
    const Outcome outcome = parts_.stagewise->plan(*model_, formulation, effort, iterate);
    if (parts_.condenses) {
      const Outcome theirs =
          parts_.condensed->plan(response_, offsets, formulation, effort, start_);
      const Layout& layout = formulation.layout;
      const double* const ours = layout.plan(iterate.trajectory);
      constexpr double alike = 1e-7;
      if (theirs.status == outcome.status && start_.is_feasible == iterate.is_feasible &&
          squared_distance(layout.plan(start_.trajectory), ours, layout.plan_size()) <=
              alike * alike * dot(ours, ours, layout.plan_size())) {
        std::swap(iterate.trajectory, start_.trajectory);
        formulation.assess(iterate);
        return theirs;
      }
    } else if (parts_.condensed) {
      parts_.condensed->state(response_, offsets, formulation, start_);
    }
    return outcome;
  }

  /// Without a problem: each set-up starts from a copy.
  AnySolver solver_;
  bool has_offsets_;
  LinearResponse<> response_;
  double growth_;
  std::vector<Index> constants_;
  std::optional<AffineDynamics<>> model_;
  Parts parts_;
  /// Where the last stagewise step began.
  Iterate start_;
  bool is_qp_wanted_ = false;
};

}  // namespace kmpc::detail
