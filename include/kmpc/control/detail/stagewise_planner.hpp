#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/linear_response.hpp"
#include "kmpc/control/detail/stagewise_qp.hpp"

namespace kmpc::detail {

/// A copy of an AffineModel, with the terms that it adds at stages 0 to H of the present step.
template <class = void>
class AffineDynamics final : public Dynamics {
 public:
  AffineDynamics(const Layout& layout, const LinearMatrices& model)
      : a_(copy_of(model.a)),
        b_(copy_of(model.b)),
        c_(copy_of(model.c)),
        d_(copy_of(model.d)),
        offsets_(zeros(layout.lifted + layout.states, layout.horizon + 1)),
        zero_(filled(std::max(layout.lifted, layout.inputs), 0)) {}

  [[nodiscard]] Stages<> stages(const Formulation<>& formulation) const {
    return {formulation, a_, b_, c_, d_};
  }

  /// What a stage adds to z_next, and then to x_next beside C z_next.
  [[nodiscard]] const double* offset(Index stage) const { return &offsets_(0, stage); }

  void read_offsets(const Dynamics& model) {
    for (Index k = 0; k < offsets_.cols(); ++k) {
      double* const lifted = &offsets_(0, k);
      model.advance({k, zero_.data(), zero_.data(), lifted, lifted + a_.rows()});
      add_product(as_column(lifted + a_.rows(), c_.rows()), -1, c_, as_column(lifted, a_.rows()));
    }
  }

  [[nodiscard]] bool can_sketch() const override { return false; }

  void advance(const Period& period) const override {
    const Block lifted = as_column(period.lifted_next, a_.rows());
    const Block state = as_column(period.state_next, c_.rows());
    const ConstBlock input = as_column(period.input, b_.cols());
    std::copy_n(offset(period.stage), lifted.rows, lifted.data);
    std::copy_n(offset(period.stage) + lifted.rows, state.rows, state.data);
    add_product(lifted, 1, a_, as_column(period.lifted, a_.rows()));
    add_product(lifted, 1, b_, input);
    add_product(state, 1, c_, lifted);
    if (d_.size() > 0) {
      add_product(state, 1, d_, input);
    }
  }

  bool pull_back(const Period& /*period*/, const PeriodGradients& /*gradients*/) const override {
    return false;
  }

 private:
  Matrix a_;
  Matrix b_;
  Matrix c_;
  Matrix d_;
  Matrix offsets_;
  Vector zero_;
};

/// Plans for a linear model by a StagewiseQP.
template <class = void>
class StagewisePlanner {
 public:
  [[gnu::noinline]] StagewisePlanner(const AffineDynamics<>& model,
                                     const LinearResponse<>& response, Formulation<>& formulation,
                                     const Iterate& shape)
      : program_(model.stages(formulation), formulation, shape),
        tracker_(program_.stages(), formulation.rows),
        regulator_(tracker_),
        last_(shape),
        guide_(shape),
        start_(shape),
        limited_(shape),
        trial_(shape),
        slopes_(filled(formulation.layout.size(), 0)) {
    update_matrices(formulation);
    const Vector weights = balanced_weights(formulation.layout, response);
    tracker_.factor(program_.stages(), formulation, {false, Vector(), weights}, Effort());
  }

  void reset() { program_.forget(); }

  void update_matrices(const Formulation<>& formulation) {
    program_.calibrate(formulation);
    regulator_ = program_.gains();
  }

  /// Replaces the shifted last plan in `iterate`, and predicts its response.
  Outcome plan(const AffineDynamics<>& model, Formulation<>& formulation, Effort effort,
               Iterate& iterate) {
    last_ = guide_ = start_ = limited_ = trial_ = iterate;
    stand_still(formulation.layout, guide_);
    follow(guide_, Following::freely, tracker_, model, formulation, start_);
    bool has_fallback = false;
    const auto fallback = [&]() -> const Iterate* {
      if (!std::exchange(has_fallback, true)) {
        find_fallback(model, formulation);
      }
      return &limited_;
    };
    // Under a deadline there is no time for it afterwards.
    if (formulation.options.time_limit < infinity || !start_.is_finite()) {
      fallback();
    }
    if (!start_.is_finite()) {
      iterate = limited_;
      return {};
    }
    program_.shift();
    MPCStatus status = program_.solve(formulation, effort, start_, fallback);
    if (program_.is_solved()) {
      follow(program_.point(), Following::at_bounds, program_.gains(), model, formulation, iterate);
      if (iterate.is_feasible || status != MPCStatus::optimal) {
        return {status, effort.iterations()};
      }
      status = MPCStatus::numerical_failure;
    } else {
      follow(program_.point(), Following::within_limits, tracker_, model, formulation, iterate);
    }
    fallback();
    offer(limited_, iterate);
    return {status, effort.iterations()};
  }

 private:
  void follow(const Iterate& guide, Following how, Riccati<>& gains, const Dynamics& model,
              Formulation<>& formulation, Iterate& result) {
    follow_guide(guide, how, gains, program_.stages(), model, formulation, result);
  }

  static void offer(Iterate& plan, Iterate& best) {
    if (plan.beats(best)) {
      std::swap(plan, best);
    }
  }

  /// Puts in `limited_` the best of the plans that need no solver: holding the input, the last
  /// plan, and the regulator that ignores the limits but is clipped to them.
  void find_fallback(const Dynamics& model, Formulation<>& formulation) {
    const Layout& layout = formulation.layout;
    hold_previous_input(layout, limited_);
    formulation.repair(limited_.trajectory);
    limited_.mark_not_finite();
    if (roll_out(model, layout, limited_,
                 [&](Index k) { return period_of(layout, limited_, k); })) {
      formulation.assess(limited_);
    }
    // Without a last plan, it stays near the present.
    follow(last_.is_finite() ? last_ : guide_, Following::within_limits, tracker_, model,
           formulation, trial_);
    offer(trial_, limited_);
    if (formulation.objective.is_curved() && start_.is_finite()) {
      regulate(start_, regulator_, program_.stages(), formulation, slopes_, guide_);
      follow(guide_, Following::within_limits, regulator_, model, formulation, trial_);
      offer(trial_, limited_);
    }
  }

  /// Weights on the trajectory under which a unit of each input moves the outputs by about a unit,
  /// whatever their own units are. They come from Ruiz's scaling of the gains.
  static Vector balanced_weights(const Layout& layout, const LinearResponse<>& response) {
    constexpr int sweeps = 8;
    // Later stages of an unstable plant would outweigh the first.
    constexpr Index most_stages = 10;
    Matrix gains = response.gains(std::min(layout.lifted, most_stages));
    Vector scales = filled(layout.inputs + layout.outputs(), 1);
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      for (Index i = 0; i < scales.size(); ++i) {
        const Block line =
            i < layout.inputs ? Block(gains).col(i) : Block(gains).t().col(i - layout.inputs);
        const double largest = largest_magnitude(copy_of(line).data(), line.rows);
        const double factor = largest > 0 ? 1 / std::sqrt(largest) : 1;
        assign(line, line, factor);
        scales[i] *= i < layout.inputs ? 1 / factor : factor;
      }
    }
    Vector weights(layout.size());
    for (Index at = 0; at < weights.size(); ++at) {
      weights[at] = scales[layout.signal_of(at)] * scales[layout.signal_of(at)];
    }
    return weights;
  }

  StagewiseQP<> program_;
  /// A feedback that steadies every output, whatever the cost.
  Riccati<> tracker_;
  /// The feedback that is best without limits.
  Riccati<> regulator_;
  Iterate last_;
  Iterate guide_;
  Iterate start_;
  Iterate limited_;
  Iterate trial_;
  Vector slopes_;
};

}  // namespace kmpc::detail
