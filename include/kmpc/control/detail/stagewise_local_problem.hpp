#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/local_problem.hpp"
#include "kmpc/control/detail/stagewise_qp.hpp"

namespace kmpc::detail {

/// By how much a small change of the first lifted state would grow over the horizon, if the model
/// stayed as it is at the plan's first stage. This is the power method on differences.
template <class = void>
double growth_at_start(const Search<>& search, const Iterate& plan) {
  // About the root of the rounding error, of each entry or else of the largest.
  constexpr double relative_step = 1e-7;
  const Layout& layout = search.layout;
  const Index size = layout.lifted;
  const double* const start = plan.lifted.data();
  const double* const input = layout.input(plan.trajectory, -1);
  const double largest = largest_magnitude(start, size);
  const double step = relative_step * (largest > 0 ? largest : 1);
  Matrix work = zeros(size + layout.states, 3);
  double* const centre = &work(0, 0);
  double* const probe = &work(0, 1);
  double* const change = &work(0, 2);
  search.model().advance({0, start, input, centre, centre + size});
  for (Index i = 0; i < size; ++i) {
    change[i] = step / static_cast<double>(i + 1);
  }
  double growth = 1;
  for (Index k = 0; k < layout.horizon; ++k) {
    std::copy_n(start, size, probe);
    add_multiple(probe, 1, change, size);
    search.model().advance({0, probe, input, change, change + size});
    add_multiple(change, -1, centre, size);
    const double factor = largest_magnitude(change, size) / step;
    if (!(factor > 0 && factor < infinity)) {
      return 1;
    }
    assign(as_column(change, size), as_column(change, size), 1 / factor);
    // The first half only turns the change towards the fastest mode.
    growth *= 2 * k >= layout.horizon ? factor * factor : 1;
  }
  return growth;
}

/// A LocalProblem for a plant that is unstable over the horizon, as in iterative LQR (Li and
/// Todorov, 2004). The QP is stagewise, and while this lives, the search predicts each plan under
/// that QP's feedback.
template <class = void>
class StagewiseLocalProblem final : public LocalProblem, Feedback {
 public:
  StagewiseLocalProblem(Search<>& search, const Iterate& shape)
      : search_(search),
        program_(Stages<>(search.formulation), search.formulation, shape),
        guide_(shape),
        answer_(shape) {}
  StagewiseLocalProblem(const StagewiseLocalProblem&) = delete;
  StagewiseLocalProblem& operator=(const StagewiseLocalProblem&) = delete;
  ~StagewiseLocalProblem() { search_.feedback = nullptr; }

  /// Offers the search the plan that the linearisation about `guide` leads to. The guide need not
  /// obey the dynamics, so this is a step of multiple shooting. However late it is, the search gets
  /// plans under feedback, because any other plan runs away.
  void offer_start(const Iterate& guide) {
    Formulation<>& formulation = search_.formulation;
    if (!linearise(guide)) {
      return;
    }
    Matrix defects(layout_.lifted + layout_.states, layout_.horizon);
    for (Index k = 0; k < layout_.horizon; ++k) {
      Period period = period_of(layout_, guide, k);
      period.lifted_next = &defects(0, k);
      period.state_next = &defects(layout_.lifted, k);
      search_.model().advance(period);
      add_multiple(period.lifted_next, -1, &guide.lifted(0, k + 1), layout_.lifted);
      add_multiple(period.state_next, -1, layout_.state(guide.trajectory, k + 1), layout_.states);
    }
    fill(guide_.trajectory, 0);
    program_.gains().respond(program_.stages(), formulation.inputs.blocks, defects, guide_);
    add_multiple(guide_.trajectory, 1, guide.trajectory);
    add_multiple(guide_.lifted, 1, guide.lifted);
    if (!all_finite(guide_.trajectory.data(), layout_.size())) {
      return;
    }
    answer_ = guide;
    // A solve that is cut short leaves no feedback of use, so these two come first.
    if (formulation.options.time_limit < infinity) {
      offer_following(guide_);
      Iterate free = guide_;
      Vector slopes(layout_.size());
      regulate(guide_, program_.gains(), program_.stages(), formulation, slopes, free);
      offer_following(free);
    }
    if (!search_.effort.is_late(0.5)) {
      solve_from(guide_, 0);
      offer_following(program_.is_solved() ? program_.point() : guide_);
    }
  }

  bool linearise(const Iterate& plan) override {
    search_.feedback = nullptr;
    const Index lifted = layout_.lifted;
    Vector unit = filled(lifted + layout_.states, 0);
    Vector slopes(lifted + layout_.inputs);
    for (Index k = 0; k < layout_.horizon; ++k) {
      for (Index i = 0; i < unit.size(); ++i) {
        unit[i] = 1;
        search_.pull_back(plan, k, {unit.data(), &unit[lifted], slopes.data(), &slopes[lifted]});
        program_.stages().set_derivative(k, i, slopes.data(), &slopes[lifted]);
        unit[i] = 0;
      }
    }
    program_.calibrate(search_.formulation);
    return program_.stages().is_finite();
  }

  /// The move is the part of the answer that the feedback does not give.
  MPCStatus solve(const Iterate& plan, double damping, Vector& move, Promise& promise) override {
    guide_ = plan;
    const MPCStatus status = solve_from(guide_, damping);
    if (!program_.is_solved()) {
      return status == MPCStatus::infeasible ? MPCStatus::numerical_failure : status;
    }
    answer_ = program_.point();
    const Groups<>& groups = search_.formulation.inputs.groups;
    for (Index k = 0, at = 0; k < layout_.horizon; ++k) {
      const double* const given = program_.gains().feedback(program_.stages(), k, answer_, plan);
      double* const input = layout_.input(answer_.trajectory, k);
      for (Index i = 0; i < layout_.inputs; ++i, ++at) {
        input[i] = input[groups.first_input(groups.of(i))];
        move[at] = input[i] - layout_.input(plan.trajectory, k)[i] - given[groups.of(i)];
      }
    }
    promise = promise_of(plan, damping, status == MPCStatus::infeasible);
    search_.feedback = this;
    return MPCStatus::optimal;
  }

  [[nodiscard]] double slope() const override {
    Vector slopes(layout_.size());
    Vector gradient(layout_.plan_size());
    search_.formulation.objective.value(layout_, guide_.trajectory, &slopes);
    search_.plan_gradient(guide_, slopes, gradient);
    return std::sqrt(dot(gradient.data(), gradient.data(), gradient.size()));
  }

 private:
  void correct(Index stage, Iterate& iterate) override {
    InputSet<>& inputs = search_.formulation.inputs;
    const double* const change =
        program_.gains().feedback(program_.stages(), stage, iterate, guide_);
    double* const input = layout_.input(iterate.trajectory, stage);
    for (Index i = 0; i < layout_.inputs; ++i) {
      const double wanted = input[i] + change[inputs.groups.of(i)];
      input[i] = std::isfinite(wanted) ? wanted : input[i];
    }
    inputs.project_next(stage, input);
  }

  void offer_following(const Iterate& guide) {
    follow_guide(guide, Following::within_limits, program_.gains(), program_.stages(),
                 search_.model(), search_.formulation, answer_);
    search_.keep_if_best(answer_);
  }

  MPCStatus solve_from(const Iterate& start, double damping) {
    Effort effort(default_iterations, search_.effort.seconds_left());
    return program_.solve(
        search_.formulation, effort, start, []() -> const Iterate* { return nullptr; }, damping);
  }

  Promise promise_of(const Iterate& plan, double damping, bool is_relaxed) {
    Formulation<>& formulation = search_.formulation;
    Vector slopes(layout_.size());
    formulation.objective.value(layout_, plan.trajectory, &slopes);
    formulation.assess(answer_);
    Promise promise;
    for (const Side& side : program_.sides()) {
      if (side.row < 0 && side.sign > 0) {
        promise.squared_change +=
            std::pow(answer_.trajectory[side.at] - plan.trajectory[side.at], 2);
      } else if (side.row >= 0 && formulation.rows[side.row].is_hard()) {
        promise.largest_multiplier =
            std::max(promise.largest_multiplier,
                     std::abs(side.multiplier) / formulation.rows[side.row].weight);
      }
    }
    double tangent = 0;
    for (Index at = 0; at < slopes.size(); ++at) {
      tangent += slopes[at] * (answer_.trajectory[at] - plan.trajectory[at]);
    }
    const double damped = damping * promise.squared_change;
    promise.curvature = std::max(0.0, 2 * (answer_.objective - plan.objective - tangent)) + damped;
    promise.cost_gain = plan.cost() - answer_.cost() - damped / 2;
    promise.violation_gain = plan.violation.hard_sum - answer_.violation.hard_sum;
    if (is_relaxed && plan.violation.hard_sum > 0) {
      constexpr double dominance = 1e4;
      const double stake = std::abs(plan.cost()) + std::abs(answer_.cost());
      promise.relaxed_price = dominance * (stake > 0 ? stake : 1) / plan.violation.hard_sum;
    }
    return promise;
  }

  Search<>& search_;
  const Layout& layout_ = search_.layout;
  StagewiseQP<> program_;
  /// What the feedback measures deviations from.
  Iterate guide_;
  /// The QP's, as the linearisation predicts it.
  Iterate answer_;
};

}  // namespace kmpc::detail
