#pragma once

#include <algorithm>
#include <cmath>
#include <concepts>
#include <memory>
#include <optional>
#include <utility>

#include "kmpc/core/memory.hpp"
#include "kmpc/estimation/detail/kalman_recursion.hpp"
#include "kmpc/estimation/kalman_options.hpp"

namespace kmpc {

/// The Kalman filter in the lifted space: the Observer for an AffineModel, for which `predict` and
/// `correct` allocate nothing. For any other DifferentiableModel it is the extended filter. A
/// period costs O((lifted size + state size)^3).
///
/// Noise enters the state, and reaches the lifted state through the slope of the dictionary. A row
/// that is complete and exact is lifted anew.
///
/// Use it as `KalmanFilter`: it is a template only so that it is compiled where it is used.
template <class D = void>
class BasicKalmanFilter {
 public:
  template <class M>
    requires(!std::same_as<M, BasicKalmanFilter> && (AffineModel<M> || DifferentiableModel<M>))
  explicit BasicKalmanFilter(const M& model, const KalmanOptions& options = {})
      : BasicKalmanFilter(detail::joint_model(model), options, 0) {}

  /// For OffsetFreeMPC. With a positive `adaptation`, the state ends with a constant disturbance of
  /// each present entry.
  BasicKalmanFilter(const detail::JointModel& plant, const KalmanOptions& options,
                    double adaptation)
      : layout_(checked_layout(plant, options, adaptation > 0)),
        holds_chances_(options.measurement.cell == Cell::compartment),
        forecast_(plant.forecast),
        recursion_(plant, layout_, options, adaptation),
        belief_(recursion_.prior(options)),
        draft_(belief_) {}

  [[nodiscard]] Index state_size() const { return model().state_size; }
  /// Without the measured disturbances of a `Disturbed` model.
  [[nodiscard]] Index input_size() const { return model().chosen_inputs(); }
  [[nodiscard]] Index disturbance_size() const { return forecast_.count(); }
  [[nodiscard]] const Vector& state() const { return belief_.state; }
  [[nodiscard]] Vector lifted() const {
    return detail::copy_of(detail::ConstBlock(belief_.joint.mean).middle_rows(0, order()));
  }
  /// Of the state, given the rows so far. Smoothing leaves it as it is.
  [[nodiscard]] Matrix covariance() const {
    Matrix covariance = detail::copy_of(detail::ConstBlock(belief_.joint.covariance)
                                            .block(order(), order(), state_size(), state_size()));
    detail::mirror_lower(covariance);
    return covariance;
  }
  /// For OffsetFreeMPC.
  [[nodiscard]] const detail::Tuning& tuning() const { return belief_.tuning; }
  [[nodiscard]] const detail::DelayLayout& layout() const { return layout_; }

  /// For a TimeVaryingModel: its axis, the period that the filter is at, and the way to set that
  /// by the time of the first row. A new filter is at the model's present.
  [[nodiscard]] const std::optional<TimeAxis>& time_axis() const { return model().axis; }
  [[nodiscard]] Index present_period() const { return belief_.period; }
  void start_at(double time) {
    belief_.period = time_axis() ? time_axis()->period_at(time) : belief_.period;
  }

  /// Replaces the forecast of a `Disturbed` model. The first column acts over the coming period.
  /// Only a forecast that is longer than any before it allocates.
  void set_disturbances(const MatrixView& forecast) { forecast_.set(forecast, present_period()); }

  void correct(const VectorView& row) {
    if (!holds_chances_) {
      detail::require_levels(row, layout_.present);
    }
    draft_ = belief_;
    recursion_.correct(draft_, row, forecast_.in(present_period()));
    std::swap(belief_, draft_);
  }

  /// A `Disturbed` model takes the period's disturbances from its forecast.
  void predict(const VectorView& input) { predict_under(input, forecast_.in(present_period())); }

  /// The same under the disturbances that were measured in the period.
  void predict(const VectorView& input, const VectorView& disturbance) {
    detail::require_size("disturbance", disturbance.size(), disturbance_size());
    detail::require_finite("disturbance", disturbance);
    predict_under(input, disturbance.data());
  }

  /// Takes in all that `later` knows, which came from this filter by `predict(input)` and further
  /// rows. See `smooth`.
  void look_back(const BasicKalmanFilter& later, const VectorView& input) {
    detail::require(later.lineage_ == lineage_, "later must descend from a copy of this filter");
    stack(input, later.belief_.input.data() + input_size());
    recursion_.look_back(belief_, later.belief_, draft_.input.data());
  }

 private:
  [[nodiscard]] const detail::JointModel& model() const { return recursion_.model(); }
  [[nodiscard]] Index order() const { return model().lifted_size; }

  static detail::DelayLayout checked_layout(const detail::JointModel& plant,
                                            const KalmanOptions& options, bool is_augmented) {
    const Index n = plant.state_size;
    const Index states_end = n - options.delays.inputs * plant.input_size;
    const Index present = states_end / (std::max<Index>(options.delays.states, 0) + 1);
    detail::require(present > 0 && options.delays.size(present, plant.input_size) == n,
                    detail::field("delays"), " do not fit a state of ", n, " entries");
    // Two beliefs and the working memory.
    constexpr double matrices = 8;
    const Index size = std::max(plant.size(), is_augmented ? 2 * (n + present) : 0);
    detail::require_memory(matrices * detail::dense_bytes(size, size), "the Kalman filter",
                           "use a reduced model, or a network model");
    options.measurement.validate(present);
    if (options.measurement.cell == Cell::compartment) {
      detail::require_at_least("compartments", options.compartments, 2);
      detail::require_size("the model's state", n, n - n % (options.compartments - 1));
      detail::require(options.delays.depth() == 0, "a model with delays needs Cell::level");
      detail::require(!is_augmented, "offset-free tracking needs Cell::level or Cell::count");
    }
    return {present, states_end, n};
  }

  void stack(const VectorView& input, const double* disturbance) {
    detail::require_size("input", input.size(), input_size());
    detail::require_finite("input", input);
    std::copy_n(disturbance, disturbance_size(),
                std::copy_n(input.data(), input.size(), draft_.input.data()));
  }

  void predict_under(const VectorView& input, const double* disturbance) {
    stack(input, disturbance);
    recursion_.predict(belief_, draft_);
    std::swap(belief_, draft_);
  }

  detail::DelayLayout layout_;
  bool holds_chances_;
  detail::DisturbanceForecast forecast_;
  detail::KalmanRecursion<D> recursion_;
  detail::KalmanBelief<D> belief_;
  /// A step writes here, so that one that throws changes nothing.
  detail::KalmanBelief<D> draft_;
  /// Shared by all copies.
  std::shared_ptr<const int> lineage_ = std::make_shared<const int>(0);
};

using KalmanFilter = BasicKalmanFilter<>;

}  // namespace kmpc
