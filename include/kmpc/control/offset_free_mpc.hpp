#pragma once

#include <algorithm>
#include <concepts>
#include <optional>
#include <utility>
#include <variant>

#include "kmpc/control/detail/steering.hpp"
#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/estimation/kalman_filter.hpp"

namespace kmpc {

struct OffsetFreeOptions {
  /// The sensors' noise, the model's delays and so on. Default: exact sensors, and no delays.
  KalmanOptions filter{};
  MPCOptions controller{};
  /// How fast the disturbance is estimated, as a factor. Less passes less noise to the inputs, and
  /// tolerates a worse model. Default: 1.
  double adaptation = 1;
};

/// A plan, whose first state is the estimate and whose cost is measured from the targets.
struct OffsetFreeStep : MPCStep {
  /// What the plant adds in each period to each present entry of the model's prediction.
  Vector disturbance{};
  /// The steady state that meets the coming period's reference, or else is the nearest that the
  /// limits allow, and the input that holds it.
  Vector target_state{};
  Vector target_input{};
  /// Whether the target meets the reference and all limits, by the model and the estimate.
  bool reachable = false;
  /// Whether each tracked entry has been read lately. Any other may have an offset that nothing
  /// shows.
  bool disturbance_seen = false;
  /// Whether the input leaves the plant at rest away from the target, as when a limit on its change
  /// or a poor prediction over the horizon keeps it there. Noise can hide this.
  bool stalled = false;
};

/// Model predictive control that leaves no offset under a constant disturbance or a wrong model.
///
/// A KalmanFilter estimates the state and a constant disturbance. The steady state that meets the
/// reference under that disturbance is the target, to which a KoopmanMPC steers. For an AffineModel
/// a period allocates nothing. It is also an Observer of the model's state.
///
/// Use it as `OffsetFreeMPC`: it is a template only so that it is compiled where it is used.
template <class D = void>
class BasicOffsetFreeMPC {
 public:
  /// The model may be `Disturbed`.
  template <class M>
    requires(AffineModel<M> || DifferentiableModel<M>)
  BasicOffsetFreeMPC(const M& model, const ControlProblem& problem,
                     const OffsetFreeOptions& options = {})
      : BasicOffsetFreeMPC(detail::erased_model(model), std::bool_constant<AffineModel<M>>{},
                           problem, options) {}

  /// Takes a row of measurements, with NaN where there is none, and plans. If the present period
  /// has had a row, the next one starts first, after the last planned input. The result is valid
  /// until the next call that is not const.
  const OffsetFreeStep& step(const VectorView& row) {
    detail::require_levels(row, unread_for_.size());
    if (has_row_) {
      const bool is_ahead = has_new_forecast_;
      predict(input_, is_ahead ? measured_ : present_disturbance());
      if (is_ahead) {
        forecast_.start_in(present_period());
      }
    }
    correct(row);
    return plan();
  }

  // The parts of a step, with which a log can be replayed without planning.

  void predict(const VectorView& input) { predict(input, present_disturbance()); }

  /// Under the disturbances that were measured in the period.
  void predict(const VectorView& input, const VectorView& disturbance) {
    filter_.predict(input, disturbance);
    set_previous_input(input);
    std::for_each(unread_for_.data(), unread_for_.data() + unread_for_.size(),
                  [](double& periods) { ++periods; });
    has_row_ = has_new_forecast_ = false;
    publish();
  }

  void correct(const VectorView& row) {
    filter_.set_disturbances(Column(forecast_.in(present_period()), disturbance_size()));
    filter_.correct(row);
    for (Index i = 0; i < row.size(); ++i) {
      unread_for_[i] = std::isnan(row[i]) ? unread_for_[i] : 0;
    }
    has_row_ = true;
    has_new_forecast_ = false;
    publish();
  }

  /// Plans from the present estimate.
  const OffsetFreeStep& plan() {
    plan_at(state_, filter_);
    result_.disturbance_seen = is_seen();
    return result_;
  }

  /// Plans from a whole, exact state of the model, with no disturbance. The estimate stays as it
  /// is. This allocates.
  const OffsetFreeStep& plan_from(const VectorView& state) {
    detail::require_size("state", state.size(), state_size());
    detail::require_finite("state", state);
    Filter filter = fresh_;
    filter.set_disturbances(Column(forecast_.in(present_period()), disturbance_size()));
    filter.correct(Column(state.data(), unread_for_.size()));
    plan_at(state, filter);
    result_.disturbance_seen = true;
    return result_;
  }

  /// Forgets all rows, the warm start and the previous input. What the setters changed stays, and
  /// the forecast starts again at its first column.
  void reset() {
    filter_ = fresh_;
    forecast_.start_in(present_period());
    steering_.target().forget();
    with_controller([](auto& mpc) { mpc.reset(); });
    start();
  }

  [[nodiscard]] Index state_size() const { return state_.size(); }
  [[nodiscard]] Index input_size() const { return input_.size(); }
  [[nodiscard]] Index disturbance_size() const { return forecast_.count(); }
  [[nodiscard]] Index horizon() const { return steering_.problem.layout().horizon; }
  [[nodiscard]] const Vector& state() const { return state_; }

  /// As for a KalmanFilter.
  [[nodiscard]] const std::optional<TimeAxis>& time_axis() const { return filter_.time_axis(); }
  [[nodiscard]] Index present_period() const { return filter_.present_period(); }
  void start_at(double time) { filter_.start_at(time); }

  /// The forecast of a `Disturbed` model. Its first column acts over the period that is planned
  /// next, and each period that passes uses one up. Up to a column for each stage and one more, it
  /// allocates nothing.
  void set_disturbances(const MatrixView& forecast) {
    if (!has_new_forecast_) {
      std::copy_n(forecast_.in(present_period()), disturbance_size(), measured_.data());
    }
    forecast_.set(forecast, present_period());
    has_new_forecast_ = true;
  }

  // The other setters are those of KoopmanMPC.

  void set_previous_input(const VectorView& input) {
    with_controller([&](auto& mpc) { mpc.set_previous_input(input); });
    std::copy_n(input.data(), input.size(), input_.data());
  }

  void set_reference(const MatrixView& reference) { objective().set_reference(reference); }
  void set_reference(double reference) { objective().set_reference(reference); }
  void set_input_reference(const PerStage& reference) {
    objective().set_input_reference(reference);
  }

  void set_state_weights(const PerStage& weights) {
    with_controller([&](auto& mpc) { mpc.set_state_weights(weights); });
    objective().set_weights(Signal::state, weights.table(state_size(), horizon() + 1, "weights"));
  }
  void set_input_weights(const PerStage& weights) {
    with_controller([&](auto& mpc) { mpc.set_input_weights(weights); });
    objective().set_weights(Signal::input, weights.table(input_size(), horizon(), "weights"));
  }
  void set_input_change_weights(const PerStage& weights) {
    with_controller([&](auto& mpc) { mpc.set_input_change_weights(weights); });
  }

  void set_state_prices(const PerStage& prices) {
    objective()
        .term(Signal::state)
        .set_prices(detail::finite_table(prices, state_size(), horizon() + 1, "state_prices"));
  }
  void set_input_prices(const PerStage& prices) {
    objective()
        .term(Signal::input)
        .set_prices(detail::finite_table(prices, input_size(), horizon(), "input_prices"));
  }

  void set_input_bounds(const PerStage& lower, const PerStage& upper) {
    with_controller([&](auto& mpc) { mpc.set_input_bounds(lower, upper); });
    Targets::set(steering_.problem.input_bounds, lower, upper);
  }
  void set_input_change_bounds(const PerStage& lower, const PerStage& upper) {
    with_controller([&](auto& mpc) { mpc.set_input_change_bounds(lower, upper); });
  }
  void set_state_bounds(const PerStage& lower, const PerStage& upper) {
    with_controller([&](auto& mpc) { mpc.set_state_bounds(lower, upper); });
    Targets::set(steering_.problem.state_bounds, lower, upper);
  }
  void set_constraint_bounds(Index index, const PerStage& lower, const PerStage& upper) {
    with_controller([&](auto& mpc) { mpc.set_constraint_bounds(index, lower, upper); });
    steering_.problem.set_constraint_bounds(index, lower, upper);
  }
  void set_budget(const PerStage& budget) {
    with_controller([&](auto& mpc) { mpc.set_budget(budget); });
    Targets::set(steering_.problem.budget.upper, budget);
  }
  void set_prices(const PerStage& prices) {
    with_controller([&](auto& mpc) { mpc.set_prices(prices); });
    Targets::set(steering_.problem.budget_prices, prices);
  }
  void set_prevalence_cap(const PerStage& cap) {
    with_controller([&](auto& mpc) { mpc.set_prevalence_cap(cap); });
    Targets::set(steering_.problem.cap.upper, cap);
  }

 private:
  using Signal = detail::Signal;
  using Filter = BasicKalmanFilter<D>;
  using Targets = detail::TargetProblem<D>;
  using Column = Eigen::Map<const detail::Late<Vector, D>>;
  template <bool affine>
  using Controller = KoopmanMPC<Disturbed<detail::Late<detail::CorrectedModel<affine>, D>>>;

  /// Only the kind of controller that the model needs is compiled.
  template <bool affine>
  BasicOffsetFreeMPC(const detail::ErasedModel& model, std::bool_constant<affine> /*kind*/,
                     const ControlProblem& problem, const OffsetFreeOptions& options)
      : controller_(std::in_place_type<Controller<affine>>,
                    Disturbed(detail::CorrectedModel<affine>(model),
                              detail::zeros(model.joint.forecast.count() + model.joint.size(),
                                            checked_horizon(model.joint, problem.horizon))),
                    problem, options.controller),
        fresh_(model.joint, options.filter, checked_adaptation(options.adaptation)),
        filter_(fresh_),
        measurement_(options.filter.measurement),
        steering_(model, problem, fresh_.layout()),
        forecast_(model.joint.forecast),
        state_(model.joint.state_size),
        input_(model.joint.chosen_inputs()),
        measured_(detail::filled(forecast_.count(), 0)),
        unread_for_(fresh_.layout().present) {
    forecast_.reserve(horizon() + 1);
    result_.input = result_.target_input = detail::filled(input_size(), 0);
    result_.inputs = steering_.input_references;
    result_.states = steering_.references;
    result_.target_state = detail::filled(state_size(), 0);
    result_.disturbance = detail::filled(unread_for_.size(), 0);
    start();
  }

  static double checked_adaptation(double adaptation) {
    detail::require_positive("adaptation", adaptation);
    return adaptation;
  }

  static Index checked_horizon(const detail::JointModel& model, Index horizon) {
    detail::require_at_least("horizon", horizon, 1);
    constexpr double copies = 4;
    detail::require_memory(copies * detail::dense_bytes(model.size() + model.input_size, horizon),
                           "a plan over this horizon", "shorten the horizon");
    return horizon;
  }

  void start() {
    const detail::Range bounds = steering_.problem.input_bounds.at(0);
    for (Index j = 0; j < input_size(); ++j) {
      input_[j] = std::clamp(0.0, bounds.lower[j], bounds.upper[j]);
    }
    detail::fill(unread_for_, infinity);
    has_row_ = has_new_forecast_ = false;
    publish();
  }

  void with_controller(const auto& work) { std::visit(work, controller_); }
  detail::Objective<D>& objective() { return steering_.problem.objective; }
  void publish() { std::copy_n(filter_.state().data(), state_size(), state_.data()); }

  const Vector& present_disturbance() {
    std::copy_n(forecast_.in(present_period()), disturbance_size(), measured_.data());
    return measured_;
  }

  void plan_at(const VectorView& state, const Filter& filter) {
    const Index period = present_period();
    const double* const disturbance = filter.state().data() + state_size();
    steering_.target().start(state.data(), disturbance, input_, filter.tuning(), measurement_);
    steering_.steer(forecast_, period);
    with_controller([&](auto& mpc) {
      mpc.set_disturbances(steering_.disturbances, period);
      mpc.set_reference(steering_.references);
      mpc.set_input_reference(steering_.input_references);
      if (steering_.has_prices(Signal::input)) {
        mpc.set_input_prices(steering_.input_prices);
      }
      if (steering_.has_prices(Signal::state)) {
        mpc.set_state_prices(steering_.state_prices);
      }
      static_cast<MPCStep&>(result_) = mpc.step(state, period);
    });
    input_ = result_.input;
    has_new_forecast_ = false;
    const double* const target = steering_.first_target.data();
    std::copy_n(disturbance, result_.disturbance.size(), result_.disturbance.data());
    std::copy_n(target, state_size(), result_.target_state.data());
    std::copy_n(target + state_size(), input_size(), result_.target_input.data());
    result_.reachable = steering_.is_reachable;
    result_.stalled = steering_.target().is_stalled(&result_.states(0, 1), steering_.first_target,
                                                    steering_.first_weights);
  }

  [[nodiscard]] bool is_seen() const {
    bool has_sensor = false;
    for (Index i = 0; i < unread_for_.size(); ++i) {
      const bool is_read = unread_for_[i] <= detail::response_periods;
      if (!is_read && steering_.first_weights[i] > 0) {
        return false;
      }
      has_sensor = has_sensor || is_read;
    }
    return has_sensor;
  }

  std::variant<Controller<true>, Controller<false>> controller_;
  Filter fresh_;
  Filter filter_;
  Measurement measurement_;
  detail::Steering<D> steering_;
  detail::DisturbanceForecast forecast_;
  Vector state_;
  /// The input, and the measured disturbances, of the period that ends next.
  Vector input_, measured_;
  /// The periods since each present entry was read.
  Vector unread_for_;
  bool has_row_ = false;
  /// Whether the forecast is newer than all else. If `step` comes next, it is of the next period.
  bool has_new_forecast_ = false;
  OffsetFreeStep result_;
};

using OffsetFreeMPC = BasicOffsetFreeMPC<>;

}  // namespace kmpc
