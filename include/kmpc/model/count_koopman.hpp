#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/dictionary/node_dictionary.hpp"
#include "kmpc/model/count_system.hpp"
#include "kmpc/model/detail/count_dynamics.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc {

/// A region's next cases are affine in its exposure to recent ones.
struct CountDictionary : AffineNodeDictionary {};

/// A Koopman model for counts of cases by region: see CountSystem.
///
/// The state has each region's cases in a row. The lifted state has each region's level, which is a
/// weighted mean of its recent counts. The levels move by a positive, sparse matrix that the input
/// scales, at a cost of O(regions + edges) a step.
///
/// It is a TimeVaryingModel: the seasons turn, and the present rate of growth fades. Its periods
/// start at its present, which CountFilter and model_after move on.
class CountKoopman {
 public:
  template <class = void>
  explicit CountKoopman(CountSystem system, CountDictionary dictionary = {})
      : system_(std::move(system)), dictionary_(dictionary) {
    system_.influence.makeCompressed();
    detail::validate_count_system(system_);
    if (system_.present.regions.empty()) {
      system_.present = detail::prior_belief(system_);
    }
    detail::validate_count_belief(system_);
    mixing_.update(system_, system_.present);
  }

  [[nodiscard]] Index state_size() const { return system_.regions(); }
  [[nodiscard]] Index input_size() const { return system_.inputs(); }
  [[nodiscard]] Index lifted_size() const { return state_size() + 1; }
  [[nodiscard]] const CountSystem& system() const { return system_; }
  [[nodiscard]] const CountDictionary& dictionary() const { return dictionary_; }

  /// The levels at the present: the best state to predict or plan from.
  [[nodiscard]] Vector state() const { return detail::levels_of(system_.present); }

  /// The present rate of growth of all regions, in logs for a row, beside that of the seasons.
  [[nodiscard]] double growth_rate() const {
    return system_.present.common[detail::growth_entry] - system_.parameters.decline;
  }

  /// A negative entry of the state, which is a correction, counts as 0.
  void lift(const VectorView& state, VectorRef lifted) const {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("lifted", lifted.size(), lifted_size());
    for (Index i = 0; i < state_size(); ++i) {
      lifted[i] = std::max(state[i], 0.0);
    }
    lifted[state_size()] = 0;
  }

  [[nodiscard]] Index present_period() const { return system_.present.row; }
  [[nodiscard]] TimeAxis time_axis() const { return system_.time_axis(); }

  /// The model in one period. It refers to the model.
  class InPeriod {
   public:
    /// The period ends `steps` rows after the present.
    InPeriod(const CountKoopman& model, double steps)
        : model_(model), steps_(steps), common_(model.system_, model.system_.present, steps) {}

    void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
                 VectorRef state_next) const {
      detail::require_advance_sizes(model_, lifted, input, lifted_next, state_next);
      const detail::InputFactors factors(model_.system_, input.data());
      model_.mixing_.multiply(model_.system_, lifted.data(), [&](Index i, double mixed) {
        const double endemic = common_.endemic * model_.mixing_.share(i);
        const double effect = factors.log_factor(i);
        state_next[i] = endemic + common_.growth * mixed * detail::bounded_exp(effect);
        lifted_next[i] = endemic + common_.growth * mixed * detail::bounded_exp(lasting() * effect);
      });
      lifted_next[model_.state_size()] = steps_;
    }

    void pull_back(const VectorView& lifted, const VectorView& input,
                   const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                   VectorRef lifted_gradient, VectorRef input_gradient) const {
      const CountSystem& system = model_.system_;
      detail::require_pull_back_sizes(model_, lifted, input, lifted_next_gradient,
                                      state_next_gradient, lifted_gradient, input_gradient);
      const detail::InputFactors factors(system, input.data());
      // The gradient with respect to a region's mixed level, with the lifted state's term scaled.
      const auto by_mixed = [&](Index i, double part) {
        const double effect = factors.log_factor(i);
        return common_.growth *
               (state_next_gradient[i] * detail::bounded_exp(effect) +
                part * lifted_next_gradient[i] * detail::bounded_exp(lasting() * effect));
      };
      model_.mixing_.multiply_transposed(
          system, [&](Index i) { return by_mixed(i, 1); }, lifted_gradient.data());
      lifted_gradient[system.regions()] = 0;

      double by_shared_effect = 0;
      model_.mixing_.multiply(system, lifted.data(), [&](Index i, double mixed) {
        const double by_effect = mixed * by_mixed(i, lasting());
        by_shared_effect += by_effect;
        if (system.regional_inputs) {
          input_gradient[i] = by_effect;
        }
      });
      for (Index j = 0; j < system.inputs(); ++j) {
        input_gradient[j] = (system.regional_inputs ? input_gradient[j] : by_shared_effect) *
                            detail::InputResponse(system, j, input[j]).slope;
      }
    }

   private:
    [[nodiscard]] double lasting() const { return model_.system_.parameters.input_lasting; }

    const CountKoopman& model_;
    double steps_;
    detail::CommonStep common_;
  };

  [[nodiscard]] InPeriod in_period(Index period) const {
    detail::require(period >= present_period(), "period ", period,
                    " is before the model's present, ", present_period(),
                    "; model_after gives the model of an earlier time");
    return {*this, static_cast<double>(period - present_period()) + 1};
  }

  // For a caller that names no period. So that a chain of such calls still moves on in time, the
  // last entry of the lifted state counts the periods since the present. Nothing else reads it.

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    after(lifted).advance(lifted, input, lifted_next, state_next);
  }

  void pull_back(const VectorView& lifted, const VectorView& input,
                 const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                 VectorRef lifted_gradient, VectorRef input_gradient) const {
    after(lifted).pull_back(lifted, input, lifted_next_gradient, state_next_gradient,
                            lifted_gradient, input_gradient);
  }

 private:
  [[nodiscard]] InPeriod after(const VectorView& lifted) const {
    detail::require_size("lifted", lifted.size(), lifted_size());
    return {*this, std::max(std::round(lifted[state_size()]), 0.0) + 1};
  }

  CountSystem system_;
  CountDictionary dictionary_;
  detail::CountMixing mixing_;
};

}  // namespace kmpc
