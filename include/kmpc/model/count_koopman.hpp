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
/// weighted mean of its recent counts, and then the number of rows since the start. The levels move
/// by a positive, sparse matrix that the input scales, at a cost of O(regions + edges) a step.
///
/// Every prediction starts at the model's present, with its rate of growth, its place in the
/// seasons and its regions' shares. CountFilter and model_after move the present on.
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

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    const detail::CommonStep step(system_, system_.present, next_step(lifted));
    const detail::InputFactors factors(system_, input.data());
    mixing_.multiply(system_, lifted.data(), [&](Index i, double mixed) {
      const double endemic = step.endemic * mixing_.share(i);
      const double effect = factors.log_factor(i);
      state_next[i] = endemic + step.growth * mixed * detail::bounded_exp(effect);
      lifted_next[i] = endemic + step.growth * mixed * detail::bounded_exp(lasting() * effect);
    });
    lifted_next[state_size()] = next_step(lifted);
  }

  void pull_back(const VectorView& lifted, const VectorView& input,
                 const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                 VectorRef lifted_gradient, VectorRef input_gradient) const {
    detail::require_size("lifted", lifted.size(), lifted_size());
    detail::require_size("input", input.size(), input_size());
    detail::require_size("lifted_next_gradient", lifted_next_gradient.size(), lifted_size());
    detail::require_size("state_next_gradient", state_next_gradient.size(), state_size());
    detail::require_size("lifted_gradient", lifted_gradient.size(), lifted_size());
    detail::require_size("input_gradient", input_gradient.size(), input_size());
    const double growth = detail::CommonStep(system_, system_.present, next_step(lifted)).growth;
    const detail::InputFactors factors(system_, input.data());
    // The gradient with respect to a region's mixed level, with the lifted state's term scaled.
    const auto by_mixed = [&](Index i, double part) {
      const double effect = factors.log_factor(i);
      return growth * (state_next_gradient[i] * detail::bounded_exp(effect) +
                       part * lifted_next_gradient[i] * detail::bounded_exp(lasting() * effect));
    };
    mixing_.multiply_transposed(
        system_, [&](Index i) { return by_mixed(i, 1); }, lifted_gradient.data());
    lifted_gradient[state_size()] = 0;

    double by_shared_effect = 0;
    mixing_.multiply(system_, lifted.data(), [&](Index i, double mixed) {
      const double by_effect = mixed * by_mixed(i, lasting());
      by_shared_effect += by_effect;
      if (system_.regional_inputs) {
        input_gradient[i] = by_effect;
      }
    });
    for (Index j = 0; j < input_size(); ++j) {
      input_gradient[j] = (system_.regional_inputs ? input_gradient[j] : by_shared_effect) *
                          detail::InputResponse(system_, j, input[j]).slope;
    }
  }

 private:
  [[nodiscard]] double lasting() const { return system_.parameters.input_lasting; }

  /// The clock counts whole rows, so nothing has a slope with respect to it.
  [[nodiscard]] double next_step(const VectorView& lifted) const {
    return std::max(std::round(lifted[state_size()]), 0.0) + 1;
  }

  CountSystem system_;
  CountDictionary dictionary_;
  detail::CountMixing mixing_;
};

}  // namespace kmpc
