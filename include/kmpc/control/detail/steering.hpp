#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/control/detail/corrected_model.hpp"
#include "kmpc/control/detail/steady_target.hpp"

namespace kmpc::detail {

/// Turns an estimate into what an offset-free controller is told for each stage: the targets as
/// references, the corrections of its model, and prices that leave no offset. After its
/// construction it allocates nothing that the model does not.
template <class D = void>
class Steering {
 public:
  Steering(const ErasedModel& model, const ControlProblem& given, const DelayLayout& layout)
      : problem(given,
                {given.horizon, model.joint.chosen_inputs(), layout.size, model.joint.lifted_size},
                model.ranges),
        references(zeros(layout.size, given.horizon + 1)),
        input_references(zeros(model.joint.chosen_inputs(), given.horizon)),
        disturbances(zeros(model.joint.forecast.count() + model.joint.size(), given.horizon)),
        state_prices(references),
        input_prices(input_references),
        request_(problem.empty_request(model.joint.forecast.count())),
        before_(request_),
        target_(model.joint, layout, request_),
        varies_(model.joint.axis.has_value()) {
    first_target = first_weights = request_.reference;
  }

  [[nodiscard]] SteadyTarget<D>& target() { return target_; }

  /// After `target().start`.
  void steer(const DisturbanceForecast& forecast, Index period) {
    const Layout& layout = problem.layout();
    const Index n = layout.states;
    const Index measured = forecast.count();
    for (Index k = 0; k < layout.horizon; ++k) {
      std::swap(request_, before_);
      problem.describe(k, request_);
      std::copy_n(forecast.in(period + k), measured, request_.disturbance.data());
      if (k == 0 || varies_ || !is_as_before()) {
        target_.find(request_, period + k);
      }
      if (k == 0) {
        first_target = target_.point();
        assign(first_weights, ConstBlock(request_.weights).diagonal());
        is_reachable = target_.is_reachable();
      }
      std::copy_n(target_.aim().data(), n, &references(0, k + 1));
      std::copy_n(target_.aim().data() + n, layout.inputs, &input_references(0, k));
      std::copy_n(target_.correction().data(), target_.correction().size(),
                  std::copy_n(request_.disturbance.data(), measured, &disturbances(0, k)));
      std::copy_n(target_.reduced_costs().data() + n, layout.inputs, &input_prices(0, k));
    }
    std::copy_n(&references(0, 1), n, references.data());
    fill(state_prices, 0);
    set_prices(Signal::input, input_prices, 0);
    set_prices(Signal::state, Block(state_prices).middle_cols(1, layout.horizon), 1);
  }

  [[nodiscard]] bool has_prices(Signal signal) const {
    return problem.objective.term(signal).prices(0) != nullptr;
  }

  TargetProblem<D> problem;
  Matrix references, input_references;
  /// The measured ones, and then the corrections.
  Matrix disturbances;
  Matrix state_prices, input_prices;
  /// Of the first stage: the target, and the diagonal of its weights.
  Vector first_target, first_weights;
  bool is_reachable = false;

 private:
  [[nodiscard]] bool is_as_before() const {
    const auto is_same = [&](auto TargetRequest::* part) {
      const auto& now = request_.*part;
      return std::equal(now.data(), now.data() + now.size(), (before_.*part).data());
    };
    using R = TargetRequest;
    return is_same(&R::disturbance) && is_same(&R::reference) && is_same(&R::prices) &&
           is_same(&R::weights) && is_same(&R::lower) && is_same(&R::upper) && is_same(&R::rows) &&
           is_same(&R::row_lower) && is_same(&R::row_upper);
  }

  /// A constant price would pull the plant off its target. So where something is tracked, the
  /// controller pays only the difference from the mean, which still moves effort to cheap periods.
  /// `told` comes with the reduced costs, which hold an input on the bound where its target is.
  void set_prices(Signal signal, const Block& told, Index first_stage) const {
    const CostTerm<>& term = problem.objective.term(signal);
    for (Index i = 0; has_prices(signal) && i < told.rows; ++i) {
      // Differences from one price leave a constant one exactly 0.
      const double base = term.prices(first_stage)[i];
      double mean = 0;
      for (Index k = 0; k < told.cols; ++k) {
        mean += (term.prices(first_stage + k)[i] - base) / static_cast<double>(told.cols);
      }
      for (Index k = 0; k < told.cols; ++k) {
        const double price = term.prices(first_stage + k)[i];
        told(i, k) = !problem.tracks(k) ? price
                     : told(i, k) != 0  ? told(i, k)
                                        : price - base - mean;
      }
    }
  }

  TargetRequest request_, before_;
  SteadyTarget<D> target_;
  /// Whether the model itself differs between periods.
  bool varies_;
};

}  // namespace kmpc::detail
