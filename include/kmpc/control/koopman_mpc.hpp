#pragma once

#include <algorithm>
#include <concepts>
#include <utility>

#include "kmpc/control/detail/controller.hpp"
#include "kmpc/control/per_stage.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/control/standard_problems.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/model/model.hpp"
#include "kmpc/qp/active_set.hpp"

namespace kmpc {

/// Model predictive control: each step plans over the horizon and returns the first input.
///
/// An AffineModel gives one QP, which is set up once, and its steps allocate nothing. Any other
/// Model is linearised again and again about its predicted trajectory.
///
/// The setters take effect at the next step, and keep the warm start. What they give a stage stays
/// with that stage from step to step. For an AffineModel they allocate nothing, unless they make a
/// limit finite or a weight positive that never was: that needs a new set-up.
template <Model M, QPSolver Solver = ActiveSetQP<>>
class KoopmanMPC {
 public:
  KoopmanMPC(M model, const ControlProblem& problem, const MPCOptions& options = {})
    requires std::default_initializable<Solver>
      : model_(std::move(model)),
        lifted_(model_.lifted_size()),
        controller_(set_up(problem, options, detail::default_solver<Solver>())) {}

  /// With a configured solver.
  KoopmanMPC(M model, const ControlProblem& problem, const MPCOptions& options, Solver solver)
      : model_(std::move(model)),
        lifted_(model_.lifted_size()),
        controller_(set_up(problem, options, detail::erase_solver(std::move(solver)))) {}

  /// Plans from a measured state. The result is valid until the next call that is not const.
  const MPCStep& step(const VectorView& state) { return step(state, kmpc::present_period(model_)); }

  /// The same at the start of a given period, which matters to a TimeVaryingModel.
  const MPCStep& step(const VectorView& state, Index period) {
    require_state(state);
    detail::lift_into(model_, state, lifted_);
    return plan(state, lifted_, period);
  }

  /// The same from a lifted state that is already known, as an observer's is.
  const MPCStep& step_lifted(const VectorView& state, const VectorView& lifted) {
    return step_lifted(state, lifted, kmpc::present_period(model_));
  }

  const MPCStep& step_lifted(const VectorView& state, const VectorView& lifted, Index period) {
    require_state(state);
    return plan(state, lifted, period);
  }

  /// Plans with another model of the same sizes from now on, and keeps the warm start.
  void set_model(M model)
    requires(!AffineModel<M>)
  {
    detail::require_size("the new model's state", model.state_size(), model_.state_size());
    detail::require_size("the new model's input", model.input_size(), model_.input_size());
    detail::require_size("the new model's lifted state", model.lifted_size(), lifted_.size());
    model_ = std::move(model);
  }

  /// Forgets the warm start and the previous input. What the setters changed stays.
  void reset() { controller_->reset(); }

  /// The input that was really applied last, which rate limits and costs start from. Without this
  /// call it is the last step's, and before any step the point within the bounds nearest to zero.
  void set_previous_input(const VectorView& input) { controller_->set_previous_input(input); }

  /// One column, or one for each stage from 0 to horizon.
  void set_reference(const MatrixView& reference) { controller_->set_reference(reference); }
  /// The same value for every entry and stage.
  void set_reference(double reference) { controller_->set_reference(reference); }

  /// For a model with measured disturbances, such as Disturbed: their forecast, whose first column
  /// acts over the coming period, or over `first_period`.
  void set_disturbances(const MatrixView& forecast)
    requires requires(M& model) { model.set_disturbances(forecast); }
  {
    model_.set_disturbances(forecast);
  }
  void set_disturbances(const MatrixView& forecast, Index first_period)
    requires requires(M& model) { model.set_disturbances(forecast, first_period); }
  {
    model_.set_disturbances(forecast, first_period);
  }

  // The costs of the states have stages 0 to horizon. A weight is the diagonal of a Q, and replaces
  // all of it. A price is a q.
  void set_state_weights(const PerStage& weights) {
    controller_->set_weights(Signal::state, weights, "state_weights");
  }
  void set_state_prices(const PerStage& prices) {
    controller_->set_prices(Signal::state, prices, "state_prices");
  }

  // The limits of the states have stages 1 to horizon.
  void set_state_bounds(const PerStage& lower, const PerStage& upper) {
    controller_->set_limits({RowKind::state_bound}, lower, upper);
  }
  void set_prevalence_cap(double cap) { set_prevalence_cap(PerStage(cap)); }
  void set_prevalence_cap(const PerStage& caps) {
    controller_->set_limits({RowKind::prevalence}, -infinity, caps);
  }

  // The costs and limits of the inputs have stages 0 to horizon - 1.
  void set_input_reference(const PerStage& reference) {
    controller_->set_input_reference(reference);
  }
  void set_input_weights(const PerStage& weights) {
    controller_->set_weights(Signal::input, weights, "input_weights");
  }
  void set_input_prices(const PerStage& prices) {
    controller_->set_prices(Signal::input, prices, "input_prices");
  }
  void set_input_change_weights(const PerStage& weights) {
    controller_->set_weights(Signal::input_change, weights, "input_change_weights");
  }
  void set_input_bounds(const PerStage& lower, const PerStage& upper) {
    controller_->set_input_bounds(lower, upper);
  }
  void set_input_change_bounds(const PerStage& lower, const PerStage& upper) {
    controller_->set_limits({RowKind::input_change}, lower, upper);
  }
  void set_budget(double budget) { set_budget(PerStage(budget)); }
  void set_budget(const PerStage& budgets) {
    controller_->set_limits({RowKind::budget}, -infinity, budgets);
  }
  /// What a unit of each input takes from the budget.
  void set_prices(const PerStage& prices) { controller_->set_budget_prices(prices); }

  /// The limits of the problem's `constraints[constraint]`, at the stages at which it holds. The
  /// terminal constraints are numbered after the others.
  void set_constraint_bounds(Index constraint, const PerStage& lower, const PerStage& upper) {
    controller_->set_limits({RowKind::general, constraint}, lower, upper);
  }

  /// The cost of stage 0 for a state and an input, without penalties. The cost of a change of
  /// input counts only if `previous_input` is given.
  [[nodiscard]] double stage_cost(const VectorView& state, const VectorView& input,
                                  const VectorView& previous_input) const {
    require_state(state);
    Vector lifted;
    if (controller_->layout().keeps_lifted) {
      lifted.resize(lifted_.size());
      detail::lift_into(model_, state, lifted);
    }
    return controller_->stage_cost(state, lifted, input, previous_input);
  }

  [[nodiscard]] double stage_cost(const VectorView& state, const VectorView& input) const {
    return stage_cost(state, input, input);
  }

  [[nodiscard]] const M& model() const { return model_; }
  [[nodiscard]] Index horizon() const { return controller_->layout().horizon; }

  /// The condensed QP of the last step. Its variables are u_0 to u_{horizon-1} (one for each group
  /// and block, if there are any), then the soft rows' slacks. A controller that plans stagewise
  /// builds it at the first call, which must not overlap with another, and throws if it overflows.
  [[nodiscard]] const QPProblem& qp() const
    requires AffineModel<M>
  {
    return *controller_->qp();
  }

 private:
  using RowKind = detail::RowKind;
  using Signal = detail::Signal;

  detail::Cloned<detail::Controller> set_up(const ControlProblem& problem,
                                            const MPCOptions& options, detail::AnySolver solver) {
    const detail::Layout sizes{problem.horizon, model_.input_size(), model_.state_size(),
                               model_.lifted_size()};
    if constexpr (AffineModel<M>) {
      // A model may claim its scratch memory at its first use, which must not be a step's.
      Vector state = detail::filled(sizes.states, 0);
      detail::lift_into(model_, state, lifted_);
      if constexpr (!LinearModel<M>) {
        const Vector zero = detail::filled(sizes.lifted + sizes.inputs, 0);
        detail::DynamicsOf<M>(model_, kmpc::present_period(model_))
            .advance({0, zero.data(), zero.data(), lifted_.data(), state.data()});
      }
      const Matrix lifts = problem.riccati_terminal_cost ? lift_two_states() : Matrix();
      const auto with = [&](const MatrixView& a, const MatrixView& b, const MatrixView& c,
                            const MatrixView& d) {
        return detail::linear_controller({a, b, c, d, !LinearModel<M>, lifts}, sizes, problem,
                                         options, std::move(solver));
      };
      return with(model_.a(), model_.b(), model_.c(), detail::feed_through(model_));
    } else {
      return detail::nonlinear_controller(sizes, problem, options, std::move(solver));
    }
  }

  Matrix lift_two_states() {
    Matrix lifts(lifted_.size(), 2);
    Vector state = detail::filled(model_.state_size(), 0);
    for (Index col = 0; col < 2; ++col) {
      detail::lift_into(model_, state, lifted_);
      std::copy_n(lifted_.data(), lifted_.size(), &lifts(0, col));
      // Unequal entries, or a function of a difference would pass for a constant.
      for (Index i = 0; i < state.size(); ++i) {
        state[i] = 0.7 / static_cast<double>(i + 1);
      }
    }
    return lifts;
  }

  const MPCStep& plan(const VectorView& state, const VectorView& lifted,
                      [[maybe_unused]] Index period) {
    if constexpr (LinearModel<M>) {
      return controller_->step(state, lifted, nullptr);
    } else {
      const detail::DynamicsOf<M> dynamics(model_, period);
      return controller_->step(state, lifted, &dynamics);
    }
  }

  void require_state(const VectorView& state) const {
    detail::require_size("state", state.size(), model_.state_size());
    detail::require_finite("state", state);
  }

  M model_;
  Vector lifted_;
  /// Mutable for `qp`.
  mutable detail::Cloned<detail::Controller> controller_;
  detail::SolverOwnership<Solver> ownership_{};
};

}  // namespace kmpc
