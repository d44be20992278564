#pragma once

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include "kmpc/control/detail/condensed_qp.hpp"
#include "kmpc/control/detail/linear_response.hpp"
#include "kmpc/control/detail/whole_doses.hpp"

namespace kmpc::detail {

/// Plans for a linear model by one dense QP, whose matrices are set up once.
template <class = void>
class CondensedPlanner {
 public:
  /// `solver` has no problem yet.
  [[gnu::noinline]] CondensedPlanner(const LinearResponse<>& response, Formulation<>& formulation,
                                     const AnySolver& solver, const Iterate& shape)
      : whole_doses_(formulation, shape),
        trial_(shape),
        fallback_(shape),
        free_(filled(formulation.layout.size(), 0)),
        shifted_(formulation.layout.plan_size()),
        answer_(shifted_.size()) {
    programs_.emplace_back(formulation, false, solver);
    if (formulation.may_conflict()) {
      programs_.emplace_back(formulation, true, solver);
    }
    for (CondensedQP<>& program : programs_) {
      is_finite_ = is_finite_ && program.set_matrices(formulation, response.sensitivity(), 0) &&
                   program.set_vectors(formulation, response.sensitivity(), free_);
    }
  }

  [[nodiscard]] bool is_finite() const { return is_finite_; }
  [[nodiscard]] const QPProblem& qp() const { return programs_.front().problem(); }

  /// Whether eliminating the inputs from the Hessian, one by one, keeps enough digits.
  [[nodiscard]] bool has_accurate_hessian() const {
    // The plan loses about as many digits as a pivot does, and a few more over a long horizon.
    constexpr double least_pivot = 1e-7;
    const Index size = programs_.front().changes();
    if (qp().hessian.size() == 0) {
      return true;
    }
    Matrix factor = copy_of(ConstBlock(qp().hessian).block(0, 0, size, size));
    for (Index i = 0; i < size; ++i) {
      // An input that has no quadratic cost at all is no loss.
      factor(i, i) = factor(i, i) > 0 ? factor(i, i) : 1;
    }
    bool is_accurate = factor_cholesky(factor);
    for (Index i = 0; is_accurate && i < size; ++i) {
      is_accurate = factor(i, i) * factor(i, i) >= least_pivot * qp().hessian(i, i);
    }
    return is_accurate;
  }

  /// Hands the problems to their solvers, without a warm start.
  void start_cold() {
    for (CondensedQP<>& program : programs_) {
      program.set_up();
    }
  }

  void update_matrices(const LinearResponse<>& response, const Formulation<>& formulation) {
    for (CondensedQP<>& program : programs_) {
      program.update_matrices(formulation, response.sensitivity());
    }
  }

  /// States the QP of a step, without solving it. `model` is null if it has no offsets.
  void state(const LinearResponse<>& response, const Dynamics* model, Formulation<>& formulation,
             const Iterate& start) {
    predict_free(response, model, formulation.layout, start);
    programs_.front().set_vectors(formulation, response.sensitivity(), free_);
  }

  /// Replaces the shifted last plan in `iterate`, and predicts its response.
  Outcome plan(const LinearResponse<>& response, const Dynamics* model, Formulation<>& formulation,
               const Effort& effort, Iterate& iterate) {
    LinearPredictor predictor(*this, response, formulation);
    predictor.effort = effort;
    const Layout& layout = formulation.layout;
    std::copy_n(layout.plan(iterate.trajectory), shifted_.size(), shifted_.data());
    predict_free(response, model, layout, iterate);

    // Under a deadline there is no time for the fallback afterwards. Its two predictions also show
    // how much time to keep for that of the solver's plan.
    const bool has_deadline = formulation.options.time_limit < infinity;
    double kept = 0;
    if (has_deadline) {
      const double before = effort.seconds_left();
      find_fallback(predictor);
      kept = (before - effort.seconds_left()) / 2;
    }
    Answer answer{{MPCStatus::time_limit}};
    if (effort.seconds_left() > kept) {
      answer = solve(response, formulation, effort, kept);
      take_answer(answer, predictor, iterate);
    } else {
      programs_.front().set_vectors(formulation, response.sensitivity(), free_);
      iterate = fallback_;
    }
    if (!answer.is_solved && !has_deadline) {
      find_fallback(predictor);
    }
    if (!answer.is_solved && fallback_.beats(iterate)) {
      std::swap(iterate, fallback_);
    }
    if (formulation.inputs.whole) {
      whole_doses_.round(predictor, iterate, answer.outcome);
    }
    return answer.outcome;
  }

 private:
  struct LinearPredictor final : Predictor<> {
    LinearPredictor(const CondensedPlanner& whole, const LinearResponse<>& model,
                    Formulation<>& problem)
        : Predictor(problem), planner(whole), response(model) {}

    void predict(Iterate& iterate) override {
      std::copy_n(layout.response(planner.free_), layout.response_size(),
                  layout.response(iterate.trajectory));
      response.add_forced(iterate.trajectory);
      formulation.assess(iterate);
    }

    bool plan_gradient(const Iterate& /*iterate*/, const Vector& slopes,
                       Vector& gradient) override {
      response.sensitivity().condense(slopes, gradient);
      return all_finite(gradient.data(), gradient.size());
    }

    const CondensedPlanner& planner;
    const LinearResponse<>& response;
  };

  struct Answer {
    Outcome outcome{};
    Relaxation relaxation = Relaxation::none;
    /// Whether the QP with that relaxation ended at its optimum.
    bool is_solved = false;
  };

  void predict_free(const LinearResponse<>& response, const Dynamics* model, const Layout& layout,
                    const Iterate& start) {
    trial_.trajectory = start.trajectory;
    std::copy_n(start.lifted.data(), layout.lifted, trial_.lifted.data());
    std::fill_n(layout.plan(trial_.trajectory), layout.plan_size(), 0.0);
    if (model == nullptr) {
      response.predict_free(trial_);
    } else {
      roll_out(*model, layout, trial_, [&](Index k) { return period_of(layout, trial_, k); });
    }
    free_ = trial_.trajectory;
  }

  /// Relaxes more and more rows until the QP is feasible. All its solves share the step's limits,
  /// less the seconds that are `kept`.
  Answer solve(const LinearResponse<>& response, Formulation<>& formulation, const Effort& effort,
               double kept) {
    const Index allowed =
        formulation.options.max_iterations.value_or(std::numeric_limits<Index>::max());
    Answer answer;
    answer_ = shifted_;
    for (const Relaxation relaxation : {Relaxation::none, Relaxation::states, Relaxation::all}) {
      if ((relaxation == Relaxation::states && programs_.size() == 1) ||
          (relaxation == Relaxation::all && !formulation.has_general_input_limits())) {
        break;
      }
      CondensedQP<>& program =
          relaxation == Relaxation::none ? programs_.front() : programs_.back();
      program.relax_input_limits(formulation.rows, relaxation == Relaxation::all);
      program.limit_next(allowed - answer.outcome.iterations, effort.seconds_left() - kept);
      const QPResult& result = program.solve(formulation, response.sensitivity(), free_, answer_);
      answer = {{relaxation == Relaxation::none ? result.status : MPCStatus::infeasible,
                 answer.outcome.iterations + result.iterations},
                relaxation,
                result.status == QPStatus::optimal};
      if (result.status != QPStatus::infeasible) {
        break;
      }
    }
    return answer;
  }

  /// Predicts the solver's plan, which is no solution if it turns out to break a limit.
  void take_answer(Answer& answer, Predictor<>& predictor, Iterate& iterate) {
    const Layout& layout = predictor.layout;
    std::copy_n(answer_.data(), answer_.size(), layout.plan(iterate.trajectory));
    if (answer.relaxation == Relaxation::all && answer.is_solved) {
      predictor.formulation.inputs.project_in_turn(layout, iterate.trajectory);
    } else {
      predictor.formulation.repair(iterate.trajectory);
    }
    predictor.predict(iterate);
    if (answer.outcome.status == MPCStatus::optimal && !iterate.is_feasible) {
      answer.outcome.status = MPCStatus::numerical_failure;
      answer.is_solved = false;
    }
  }

  /// Puts in `fallback_` the better of the shifted last plan and the held input.
  void find_fallback(Predictor<>& predictor) {
    const Layout& layout = predictor.layout;
    fallback_ = trial_;
    std::copy_n(shifted_.data(), shifted_.size(), layout.plan(fallback_.trajectory));
    hold_previous_input(layout, trial_);
    for (Iterate* plan : {&fallback_, &trial_}) {
      predictor.formulation.repair(plan->trajectory);
      predictor.predict(*plan);
    }
    if (trial_.beats(fallback_)) {
      std::swap(fallback_, trial_);
    }
  }

  /// The strict QP, and an elastic one if that can be infeasible.
  std::vector<CondensedQP<>> programs_;
  WholeDoses<> whole_doses_;
  Iterate trial_;
  Iterate fallback_;
  /// The trajectory without input.
  Vector free_;
  Vector shifted_;
  Vector answer_;
  bool is_finite_ = true;
};

}  // namespace kmpc::detail
