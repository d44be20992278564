#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/target_qp.hpp"

namespace kmpc::detail {

/// The steady-state target of a stage, and what a controller needs in order to come to rest there.
///
/// It is a steady state of the StateMap plus the disturbance, so its lifted state is one that the
/// plant can have. The lifted model, which drifts away from such states, is then corrected to rest
/// there too. It allocates nothing that the model does not.
template <class D = void>
class SteadyTarget {
 public:
  SteadyTarget(const JointModel& model, const DelayLayout& layout, const TargetRequest& shape)
      : map_(model, layout),
        layout_(layout),
        n_(layout.size),
        qp_(shape, n_),
        estimate_{shape.reference, filled(n_, 0), filled(n_, 0)},
        point_(shape.reference),
        first_(point_),
        before_(point_),
        units_(point_),
        aim_(point_),
        reduced_costs_(point_),
        input_(filled(model.input_size, 0)),
        correction_(filled(model.size(), 0)),
        next_(filled(n_, 0)),
        scales_(filled(layout.present, 0)),
        noise_(scales_),
        largest_(scales_) {}

  /// A state and an input.
  [[nodiscard]] const Vector& point() const { return point_; }
  /// The references for the controller.
  [[nodiscard]] const Vector& aim() const { return aim_; }
  /// What the controller's model adds to the next lifted state and state.
  [[nodiscard]] const Vector& correction() const { return correction_; }
  [[nodiscard]] bool is_reachable() const { return is_reachable_; }
  [[nodiscard]] const Vector& reduced_costs() const { return reduced_costs_; }

  /// Starts a period. `disturbance` has an entry for each present one of the state.
  void start(const double* state, const double* disturbance, const Vector& input,
             const Tuning& tuning, const Measurement& measurement) {
    std::copy_n(input.data(), input.size(), std::copy_n(state, n_, estimate_.point.data()));
    std::copy_n(disturbance, layout_.present, estimate_.disturbance.data());
    std::copy_n(tuning.sensors.data(), layout_.present, estimate_.sensors.data());
    map_.visit(state);
    scales_ = tuning.scales;
    double noisiest = 0;
    for (Index i = 0; i < layout_.present; ++i) {
      largest_[i] = std::max({largest_[i], std::abs(state[i]), std::abs(disturbance[i])});
      noise_[i] = tuning.sensors[i] * std::sqrt(measurement.variance(std::max(state[i], 1.0), i));
      noisiest = std::max(noisiest, noise_[i] / scales_[i]);
    }
    for (Index i = 0; i < layout_.present; ++i) {
      noise_[i] = tuning.sensors[i] > 0 ? noise_[i] : noisiest * scales_[i];
    }
  }

  void find(const TargetRequest& request, Index period);

  /// Whether a plant that goes from the estimate to `next` is at rest, while an entry with a weight
  /// is away from the target.
  [[nodiscard]] bool is_stalled(const double* next, const Vector& target,
                                const Vector& weights) const {
    constexpr double away = 1e-4;
    // Below the leak, so that an integrator's drift counts as movement.
    constexpr double at_rest = 1e-6;
    double miss = 0;
    double move = 0;
    for (Index i = 0; i < n_; ++i) {
      const double now = estimate_.point[i];
      miss = std::max(miss, weights[i] > 0 ? std::abs(target[i] - now) / units_[i] : 0);
      move = std::max(move, std::abs(next[i] - now) / units_[i]);
    }
    return miss > away && move < at_rest * miss;
  }

  /// Forgets how large the states have been.
  void forget() {
    fill(largest_, 0);
    map_.forget_visits();
  }

 private:
  const double* all_inputs(const Vector& point) {
    std::copy_n(point.data() + n_, point.size() - n_, input_.data());
    return input_.data();
  }

  /// Units in which the states are at most 1, and an input of 1 moves some state by 1.
  void choose_units(const TargetRequest& request) {
    const Index present = layout_.present;
    double size = 0;
    for (Index i = 0; i < present; ++i) {
      const double reference = request.weights(i, i) > 0 ? std::abs(request.reference[i]) : 0;
      size = std::max(size, std::max(largest_[i], reference) / scales_[i]);
    }
    // A power of two changes seldom, and leaves the QP's matrices exactly as they were.
    size = size > 0 ? std::exp2(std::ceil(std::log2(size))) : 1;
    for (Index i = 0; i < layout_.states_end; ++i) {
      units_[i] = size * scales_[i % present];
    }
    for (Index j = 0; j < input_.size(); ++j) {
      double effect = 0;
      for (Index i = 0; i < present; ++i) {
        double sum = std::abs(map_.by_input()(i, j));
        for (Index past = layout_.states_end + j; past < n_; past += input_.size()) {
          sum += std::abs(map_.by_state()(i, past));
        }
        effect = std::max(effect, sum / units_[i]);
      }
      double unit = effect > 0 ? 1 / effect : 1;
      if (const Index entry = n_ + j; entry < units_.size()) {
        const double range = request.upper[entry] - request.lower[entry];
        units_[entry] = unit = range > 0 ? std::min(unit, range) : unit;
      }
      for (Index past = layout_.states_end + j; past < n_; past += input_.size()) {
        units_[past] = unit;
      }
    }
  }

  /// Whether the model at the new point is what its linearisation at the one before foretold.
  bool has_settled(Index period) {
    constexpr double tolerance = 1e-8;
    next_ = map_.next();
    for (Index j = 0; j < point_.size(); ++j) {
      add_multiple(next_.data(), point_[j] - before_[j],
                   j < n_ ? &map_.by_state()(0, j) : &map_.by_input()(0, j - n_), n_);
    }
    map_.evaluate(period, point_.data(), all_inputs(point_));
    for (Index i = 0; i < n_; ++i) {
      if (!(std::abs(map_.next()[i] - next_[i]) <= tolerance * (units_[i] + std::abs(next_[i])))) {
        return false;
      }
    }
    return true;
  }

  /// A miss within the sensors' noise cannot be told from none.
  [[nodiscard]] bool meets_reference(const TargetRequest& request) const {
    constexpr double tolerance = 1e-6;
    constexpr double deviations = 3;
    for (Index i = 0; i < layout_.present; ++i) {
      double miss = 0;
      double allowed = 0;
      for (Index j = 0; j < layout_.present; ++j) {
        miss += request.weights(i, j) * (point_[j] - request.reference[j]);
        allowed +=
            std::abs(request.weights(i, j)) * (tolerance * units_[j] + deviations * noise_[j]);
      }
      if (std::abs(miss) > allowed) {
        return false;
      }
    }
    return true;
  }

  /// A plant whose inputs are too weak may be nearer to the reference than it can stay. It is then
  /// held there for as long as it can be, and not driven to the worse state where it will end.
  /// Returns whether that is so.
  bool hold_ground(const TargetRequest& request) {
    const auto is_tracked = [&](Index i) { return request.weights(i, i) > 0; };
    bool holds = false;
    for (Index i = 0; i < n_; ++i) {
      const double now = estimate_.point[i];
      if (is_tracked(i)) {
        aim_[i] = std::clamp(point_[i], std::min(now, request.reference[i]),
                             std::max(now, request.reference[i]));
        holds = holds || aim_[i] != point_[i];
      }
    }
    for (Index i = 0; holds && i < n_; ++i) {
      aim_[i] = is_tracked(i) ? aim_[i] : estimate_.point[i];
    }
    return holds;
  }

  /// Makes the lifted model's next state from a point the lift of the corrected map's.
  bool correct_at(const Vector& point, Index period) {
    const Index order = map_.model().lifted_size;
    map_.evaluate(period, point.data(), all_inputs(point));
    next_ = map_.next();
    add_multiple(next_.data(), 1, estimate_.disturbance.data(), n_);
    map_.model().lift(next_.data(), correction_.data());
    add_multiple(correction_.data(), -1, map_.lifted_next().data(), order);
    for (Index i = 0; i < n_; ++i) {
      correction_[order + i] = map_.next()[i] - map_.modelled()[i] + estimate_.disturbance[i];
    }
    return all_finite(correction_.data(), correction_.size());
  }

  StateMap<D> map_;
  DelayLayout layout_;
  Index n_;
  TargetQP<D> qp_;
  PlantEstimate estimate_;
  Vector point_, first_, before_, units_, aim_, reduced_costs_;
  Vector input_, correction_, next_;
  /// Of the present entries.
  Vector scales_, noise_, largest_;
  bool is_reachable_ = false;
};

template <class D>
void SteadyTarget<D>::find(const TargetRequest& request, Index period) {
  // Newton's method starts at the estimate, where a fitted model can be trusted. If it does not
  // settle, its first step is the target: the plant's moving there gives the next.
  constexpr int most_steps = 12;
  std::copy_n(request.disturbance.data(), request.disturbance.size(),
              input_.data() + map_.model().chosen_inputs());
  point_ = first_ = estimate_.point;
  fill(reduced_costs_, 0);
  bool is_settled = false;
  bool keeps_limits = false;
  bool is_saturated = false;
  for (int step = 0; step < most_steps && !is_settled; ++step) {
    before_ = point_;
    const bool is_finite = map_.linearise(period, point_.data(), all_inputs(point_));
    if (step == 0) {
      require(is_finite, "the model or its slope is not finite at the estimated state");
      choose_units(request);
    }
    if (!is_finite || !qp_.solve(map_, request, estimate_, units_, point_)) {
      break;
    }
    is_settled = has_settled(period);
    if (step == 0 || is_settled) {
      first_ = point_;
      reduced_costs_ = qp_.reduced_costs();
      keeps_limits = qp_.keeps_limits();
      is_saturated = qp_.is_saturated();
    }
  }
  aim_ = point_ = first_;
  is_reachable_ = keeps_limits && meets_reference(request);
  const bool holds = is_saturated && hold_ground(request);
  const bool tracks = any_nonzero(ConstBlock(request.weights).block(0, 0, n_, n_));
  if (holds || !is_settled || !tracks || !correct_at(point_, period)) {
    std::copy_n(estimate_.point.data(), tracks ? n_ : first_.size(), first_.data());
    require(correct_at(first_, period), "the dictionary is not finite at the predicted state");
  }
  if (!tracks) {
    aim_ = request.reference;
  }
}
KMPC_PRECOMPILED(void SteadyTarget<>::find(const TargetRequest&, Index));

}  // namespace kmpc::detail
