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
        guide_(shape),
        start_(shape),
        limited_(shape) {
    program_.calibrate(formulation);
    const Vector weights = balanced_weights(formulation.layout, response);
    tracker_.factor(program_.stages(), formulation, {false, Vector(), weights}, Effort());
  }

  void reset() { program_.forget(); }
  void update_matrices(const Formulation<>& formulation) { program_.calibrate(formulation); }

  /// Replaces the shifted last plan in `iterate`, and predicts its response.
  Outcome plan(const AffineDynamics<>& model, Formulation<>& formulation, Effort effort,
               Iterate& iterate) {
    const Layout& layout = formulation.layout;
    const auto track = [&](const Iterate& guide, Following how, Iterate& result) {
      follow_guide(guide, how, tracker_, program_.stages(), model, formulation, result);
    };
    start_ = limited_ = guide_ = iterate;
    stand_still(layout, guide_);
    track(guide_, Following::freely, start_);
    track(guide_, Following::within_limits, limited_);
    // The last plan is kept for the fallback.
    std::swap(guide_, iterate);
    program_.shift();
    const MPCStatus status = start_.is_finite()
                                 ? program_.solve(formulation, effort, start_, limited_)
                                 : MPCStatus::numerical_failure;
    const bool is_solved = start_.is_finite() && program_.is_solved();
    if (is_solved) {
      follow_guide(program_.point(), Following::at_bounds, program_.gains(), program_.stages(),
                   model, formulation, iterate);
    } else {
      track(start_.is_finite() ? program_.point() : start_, Following::within_limits, iterate);
    }
    if (!is_solved || (status == MPCStatus::optimal && !iterate.is_feasible)) {
      offer(limited_, iterate);
      if (guide_.is_finite()) {
        track(guide_, Following::within_limits, start_);
        offer(start_, iterate);
      }
      hold_previous_input(layout, start_);
      formulation.repair(start_.trajectory);
      if (roll_out(model, layout, start_, [&](Index k) { return period_of(layout, start_, k); })) {
        formulation.assess(start_);
        offer(start_, iterate);
      }
      return {status == MPCStatus::optimal ? MPCStatus::numerical_failure : status,
              effort.iterations()};
    }
    return {status, effort.iterations()};
  }

 private:
  static void offer(Iterate& plan, Iterate& best) {
    if (plan.beats(best)) {
      std::swap(plan, best);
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
  Iterate guide_;
  Iterate start_;
  Iterate limited_;
};

}  // namespace kmpc::detail
