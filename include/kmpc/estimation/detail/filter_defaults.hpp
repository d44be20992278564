#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/estimation/detail/rest_equations.hpp"
#include "kmpc/estimation/kalman_options.hpp"

namespace kmpc::detail {

/// What a Kalman filter has settled on for the present entries, given the sensors that it has read.
struct Tuning {
  /// 1 for an entry that has been read, and otherwise 0.
  Vector sensors;
  /// Comparable sizes, all positive.
  Vector scales;
  /// The same where they follow from a stated noise, and otherwise 0.
  Vector stated;
  Vector process_noise;
  /// The change of a constant disturbance in a period is this times standard normal numbers. Empty
  /// without such a disturbance.
  Matrix drift;
};

/// Chooses what the options of a Kalman filter leave open, in a way that no unit affects. After its
/// construction it allocates nothing.
template <class D = void>
class FilterDefaults {
 public:
  /// A positive `adaptation` asks for a constant disturbance, and multiplies its noise.
  FilterDefaults(const JointModel& plant, const DelayLayout& layout, const KalmanOptions& options,
                 double adaptation)
      : layout_(layout),
        measurement_(options.measurement),
        adaptation_(adaptation),
        is_diffuse_(!options.prior && !options.prior_deviation),
        pulses_(layout.size, layout.present, plant.input_size),
        rest_(layout, plant.input_size),
        input_(filled(plant.input_size, 0)),
        values_(filled(layout.present, 0)) {
    if (options.process_noise) {
      process_noise_ = options.process_noise->expand(layout.present, "process_noise");
      require_non_negative("process_noise", process_noise_);
    }
    if (options.prior_deviation) {
      prior_deviation_ = options.prior_deviation->expand(layout.present, "prior_deviation");
      require_non_negative("prior_deviation", prior_deviation_);
    }
  }

  [[nodiscard]] bool is_diffuse() const { return is_diffuse_; }

  /// Before any row, every entry may have a sensor, and no link between entries is known.
  [[nodiscard]] Tuning at_prior(const Vector& state) {
    const Vector none = filled(layout_.present, 0);
    const Index disturbances = adaptation_ > 0 ? none.size() : 0;
    Tuning tuning{filled(none.size(), 1), none, none, none, zeros(disturbances, disturbances)};
    take_stated(tuning, state);
    find_scales(tuning, state);
    tuning.sensors = none;
    return tuning;
  }

  /// Tunes anew for `tuning.sensors`, at a state that holds their readings.
  void tune(Tuning& tuning, StateMap<D>& map, const Vector& state, Index period,
            const double* disturbance) {
    const Index hidden = layout_.present - static_cast<Index>(sum_of(tuning.sensors));
    std::copy_n(disturbance, map.model().forecast.count(),
                input_.data() + map.model().chosen_inputs());
    const bool needs_model = !take_stated(tuning, state) || hidden > 0 || adaptation_ > 0;
    has_slopes_ = needs_model && map.linearise(period, state.data(), input_.data());
    if (has_slopes_) {
      pulses_.measure(map.by_state(), map.by_input(), hidden);
    }
    find_scales(tuning, state);
    if (has_slopes_) {
      rest_.set(map, tuning.scales);
    }
    if (adaptation_ > 0) {
      require(has_slopes_, "the model or its slope is not finite at the first reading of a sensor");
      rest_.choose_disturbances(map, pulses_, tuning.scales, tuning.sensors, tuning.drift);
      assign(tuning.drift, tuning.drift, adaptation_);
    }
  }

  /// The same for the first row under a diffuse prior. It moves the entries without a sensor to
  /// where the plant would rest, and repeats the present in the past.
  void start(Tuning& tuning, StateMap<D>& map, Vector& state, Index period,
             const double* disturbance) {
    // A linear model needs one step, and a guess no great accuracy.
    constexpr int most_steps = 5;
    constexpr double negligible = 1e-3;
    const Index n = layout_.present;
    double last = infinity;
    for (int steps = 0;; ++steps) {
      hold(state);
      tune(tuning, map, state, period, disturbance);
      if (!has_slopes_ || steps == most_steps || sum_of(tuning.sensors) == static_cast<double>(n)) {
        return;
      }
      const Vector& step = rest_.step_to_rest(map, state, tuning.scales, tuning.sensors,
                                              map.model().chosen_inputs());
      const double length = std::sqrt(dot(step.data(), step.data(), n));
      if (!(length < last) || length < negligible) {
        return;
      }
      last = length;
      for (Index i = 0; i < n; ++i) {
        state[i] += tuning.sensors[i] > 0 ? 0 : step[i] * tuning.scales[i];
      }
    }
  }

  /// Repeats the present of a delayed state in its past.
  void hold(Vector& state) const {
    for (Index i = layout_.present; i < layout_.states_end; ++i) {
      state[i] = state[i - layout_.present];
    }
  }

  /// The standard deviations of the prior. Past inputs are certain.
  void prior_deviations(const Tuning& tuning, const Vector& state, Vector& deviations) const {
    // A model that needs a disturbance is wrong. Under a wide prior, the entries without a sensor
    // would take the blame for its first errors, however little they show.
    const bool is_wide = is_diffuse_ && adaptation_ == 0;
    const double vague = is_diffuse_ && !is_wide ? 3 : 100;
    // Variances further apart than the square of this lose each other in rounding.
    constexpr double widest = 1e6;
    // A guess may be off by as much as it, or any reading, is large.
    const auto size_of = [&](Index i) {
      return is_wide ? std::clamp(std::abs(state[i]) / tuning.scales[i], vague, widest) : vague;
    };
    double width = vague;
    for (Index i = 0; i < layout_.present; ++i) {
      width = std::max(width, tuning.sensors[i] * size_of(i));
    }
    fill(deviations, 0);
    for (Index k = 0; k < layout_.states_end; ++k) {
      const Index i = k % layout_.present;
      deviations[k] =
          prior_deviation_.size() > 0
              ? prior_deviation_[i]
              : tuning.scales[i] * (tuning.sensors[i] > 0 ? vague : std::max(width, size_of(i)));
    }
  }

 private:
  /// Sets the scales that the options state, and returns whether those are all.
  bool take_stated(Tuning& tuning, const Vector& state) const {
    bool are_all = true;
    for (Index i = 0; i < layout_.present; ++i) {
      const double given = process_noise_.size() > 0 ? process_noise_[i] : 0;
      const double noise = std::sqrt(measurement_.variance(std::max(state[i], 1.0), i));
      tuning.stated[i] = given > 0 ? given : tuning.sensors[i] * noise;
      are_all = are_all && tuning.stated[i] > 0;
    }
    return are_all;
  }

  void find_scales(Tuning& tuning, const Vector& state) {
    pulses_.spread(tuning.stated);
    for (Index i = 0; i < layout_.present; ++i) {
      values_[i] = std::abs(state[i]) + (prior_deviation_.size() > 0 ? prior_deviation_[i] : 0);
    }
    tuning.scales = tuning.stated;
    pulses_.complete(tuning.scales, values_);
    tuning.process_noise = process_noise_.size() > 0 ? process_noise_ : tuning.scales;
  }

  DelayLayout layout_;
  Measurement measurement_;
  double adaptation_;
  bool is_diffuse_;
  /// As given, or empty.
  Vector process_noise_, prior_deviation_;
  EntryScales<D> pulses_;
  RestEquations<D> rest_;
  Vector input_, values_;
  bool has_slopes_ = false;
};

}  // namespace kmpc::detail
