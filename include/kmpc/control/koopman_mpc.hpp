#pragma once

#include <concepts>
#include <utility>

#include "kmpc/control/detail/controller.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/control/standard_problems.hpp"
#include "kmpc/control/step.hpp"
#include "kmpc/model/model.hpp"
#include "kmpc/qp/active_set.hpp"

namespace kmpc {

/// Model predictive control: each step plans over the horizon and returns the first input.
///
/// A LinearModel is condensed once, to a QP over the inputs, and its steps allocate nothing. Any
/// other Model is linearised again and again about its predicted trajectory.
///
/// The setters take effect at the next step. They need no new set-up, unless they make a budget,
/// cap or state bound finite that was infinite at the last one.
template <Model M, QPSolver Solver = ActiveSetQP<>>
class KoopmanMPC {
 public:
  KoopmanMPC(M model, ControlProblem problem, const MPCOptions& options = {})
    requires std::default_initializable<Solver>
      : model_(std::move(model)),
        lifted_(model_.lifted_size()),
        controller_(set_up(std::move(problem), options, detail::default_solver<Solver>())) {}

  /// With a configured solver.
  KoopmanMPC(M model, ControlProblem problem, const MPCOptions& options, Solver solver)
      : model_(std::move(model)),
        lifted_(model_.lifted_size()),
        controller_(set_up(std::move(problem), options, detail::erase_solver(std::move(solver)))) {}

  /// Plans from a measured state. The result is valid until the next call that is not const.
  const MPCStep& step(const VectorView& state) { return step(state, kmpc::present_period(model_)); }

  /// The same at the start of a given period, which matters to a TimeVaryingModel.
  const MPCStep& step(const VectorView& state, [[maybe_unused]] Index period) {
    require_state(state);
    detail::lift_into(model_, state, lifted_);
    if constexpr (LinearModel<M>) {
      return controller_->step(state, lifted_, nullptr);
    } else {
      const detail::DynamicsOf<M> dynamics(model_, period);
      return controller_->step(state, lifted_, &dynamics);
    }
  }

  /// Plans with another model of the same sizes from now on, and keeps the warm start.
  void set_model(M model)
    requires(!LinearModel<M>)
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

  void set_budget(double budget) { controller_->set_budget(budget); }
  void set_prevalence_cap(double cap) { controller_->set_prevalence_cap(cap); }

  void set_input_bounds(const PerEntry& lower, const PerEntry& upper) {
    controller_->set_input_bounds(lower, upper);
  }

  void set_state_bounds(const PerEntry& lower, const PerEntry& upper) {
    controller_->set_state_bounds(lower, upper);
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

  /// The QP of the last step. Its variables are u_0 to u_{horizon-1} (with groups, one for each
  /// group and stage), then the soft rows' slacks.
  [[nodiscard]] const QPProblem& qp() const
    requires LinearModel<M>
  {
    return *controller_->qp();
  }

 private:
  detail::Cloned<detail::Controller> set_up(ControlProblem&& problem, const MPCOptions& options,
                                            detail::AnySolver solver) {
    const detail::Layout sizes{problem.horizon, model_.input_size(), model_.state_size(),
                               model_.lifted_size()};
    if constexpr (LinearModel<M>) {
      const auto with_feed_through = [&](const MatrixView& d) {
        return detail::linear_controller({model_.a(), model_.b(), model_.c(), d}, sizes,
                                         std::move(problem), options, std::move(solver));
      };
      // A model may claim its scratch memory at the first lift, which must not be a step's.
      detail::lift_into(model_, detail::filled(sizes.states, 0), lifted_);
      if constexpr (requires { model_.d(); }) {
        return with_feed_through(model_.d());
      } else {
        return with_feed_through(Matrix());
      }
    } else {
      return detail::nonlinear_controller(sizes, std::move(problem), options, std::move(solver));
    }
  }

  void require_state(const VectorView& state) const {
    detail::require_size("state", state.size(), model_.state_size());
    detail::require_finite("state", state);
  }

  M model_;
  Vector lifted_;
  detail::Cloned<detail::Controller> controller_;
  detail::SolverOwnership<Solver> ownership_{};
};

}  // namespace kmpc
