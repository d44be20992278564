#pragma once

#include "kmpc/control/detail/condensed_local_problem.hpp"
#include "kmpc/control/detail/gauss_newton.hpp"
#include "kmpc/control/detail/stagewise_local_problem.hpp"

namespace kmpc::detail {

/// Runs Gauss-Newton in the QPForm that suits the plant. Once a plant has proved unstable over the
/// horizon, it stays with the stagewise form, since its plans then hold only under feedback.
template <class = void>
class NewtonSearch {
 public:
  [[nodiscard]] bool is_stagewise() const { return is_stagewise_; }
  void reset() { is_stagewise_ = false; }

  /// Comes first in a step. On an unstable plant it offers the search starts that do not run away:
  /// from the last plan with its states, or else from the present.
  void begin(Search<>& search, const AnySolver& solver, const Iterate& last_plan) {
    const bool has_last_states = is_stagewise_ && last_plan.is_finite();
    const MPCOptions& options = search.formulation.options;
    may_switch_ = options.form == QPForm::automatic && solver->is_built_in() && suits(search);
    is_stagewise_ = is_stagewise_ || (options.form == QPForm::stagewise && allows(search)) ||
                    (may_switch_ && growth_at_start(search, last_plan) > most_growth(search));
    if (!is_stagewise_) {
      return;
    }
    StagewiseLocalProblem<> local(search, last_plan);
    if (has_last_states) {
      local.offer_start(last_plan);
    }
    if (!has_last_states || !search.best.is_feasible) {
      Iterate still = last_plan;
      stand_still(search.layout, still);
      local.offer_start(still);
    }
  }

  /// Leaves the result in `search.best`.
  MPCStatus run(Search<>& search, const AnySolver& solver) {
    if (!is_stagewise_) {
      CondensedLocalProblem<> local(search, solver, may_switch_ ? most_growth(search) : infinity);
      const MPCStatus status = GaussNewton<>(search, local).run();
      if (!local.has_given_up()) {
        return status;
      }
      is_stagewise_ = true;
    }
    StagewiseLocalProblem<> local(search, search.best);
    return GaussNewton<>(search, local).run();
  }

 private:
  /// Under a time limit it turns sooner, since only the stagewise form has feedback to fall back
  /// on.
  static double most_growth(const Search<>& search) {
    return search.formulation.options.time_limit < infinity ? harmless_growth : harmful_growth;
  }

  /// Whole doses and sketches are for epidemics, which saturate and do not run away.
  static bool allows(const Search<>& search) {
    return search.formulation.options.method != MPCMethod::projected_gradient &&
           !search.formulation.inputs.whole && !search.model().can_sketch();
  }

  static bool suits(const Search<>& search) {
    // Each stage costs the cube of this.
    constexpr Index largest_stage = 150;
    const auto& [options, layout, objective, inputs, rows] = search.formulation;
    return allows(search) && layout.inputs + layout.lifted + layout.states <= largest_stage &&
           (objective.is_curved_in_state() ||
            rows.any([](const Row& row) { return row.reads_state; }));
  }

  bool is_stagewise_ = false;
  bool may_switch_ = false;
};

}  // namespace kmpc::detail
