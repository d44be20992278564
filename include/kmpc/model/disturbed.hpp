#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/model/detail/forecast.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc {

/// A model whose last inputs are disturbances: they are measured or forecast, but nobody chooses
/// them. Fit them as inputs, and wrap the result. This model's inputs are the others.
///
/// It is a TimeVaryingModel, and an AffineModel if `M` is linear.
template <Model M>
class Disturbed {
 public:
  static constexpr bool is_affine = AffineModel<M>;

  /// What holds in one period.
  class Stage {
   public:
    Stage(const Disturbed& whole, Index period) : whole_(&whole), period_(period) {}

    void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
                 VectorRef state_next) const {
      model_in(whole_->model_, period_)
          .advance(lifted, VectorView(stacked(input)), lifted_next, state_next);
    }

    void pull_back(const VectorView& lifted, const VectorView& input,
                   const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                   VectorRef lifted_gradient, VectorRef input_gradient) const
      requires DifferentiableModel<M>
    {
      detail::require_size("input_gradient", input_gradient.size(), input.size());
      Entries all = stacked(input);
      Entries by_all(all.data() + all.size(), all.size());
      model_in(whole_->model_, period_)
          .pull_back(lifted, VectorView(all), lifted_next_gradient, state_next_gradient,
                     lifted_gradient, VectorRef(by_all));
      std::copy_n(by_all.data(), input.size(), input_gradient.data());
    }

   private:
    using Entries = Eigen::Map<Vector>;

    /// The input and then the disturbances, with as much room behind them. A thread's first call
    /// allocates.
    [[nodiscard]] Entries stacked(const VectorView& input) const {
      detail::require_size("input", input.size(), whole_->input_size());
      const Index size = whole_->model_.input_size();
      thread_local detail::SignedVector<double> buffer;
      double* const first = buffer.claim(2 * size);
      std::copy_n(whole_->forecast_.in(period_), whole_->disturbance_size(),
                  std::copy_n(input.data(), input.size(), first));
      return {first, size};
    }

    const Disturbed* whole_;
    Index period_;
  };

  /// The forecast has a row for each disturbance; see `set_disturbances`.
  Disturbed(M model, const MatrixView& forecast)
      : model_(std::move(model)), forecast_(forecast.rows()) {
    detail::require(forecast.rows() <= model_.input_size(), detail::field("disturbances"), " has ",
                    forecast.rows(), " rows, but the model has only ", model_.input_size(),
                    " inputs");
    set_disturbances(forecast);
  }

  /// The first column acts over the coming period, each later one a period further on, and the last
  /// holds from then on. Only a forecast that is longer than any before it allocates.
  void set_disturbances(const MatrixView& forecast) {
    set_disturbances(forecast, kmpc::present_period(model_));
  }

  /// The same from a given period on, which becomes the present. Earlier periods get the first
  /// column.
  void set_disturbances(const MatrixView& forecast, Index first_period) {
    forecast_.set(forecast, first_period);
  }

  [[nodiscard]] Index state_size() const { return model_.state_size(); }
  [[nodiscard]] Index input_size() const { return model_.input_size() - disturbance_size(); }
  [[nodiscard]] Index lifted_size() const { return model_.lifted_size(); }
  [[nodiscard]] Index disturbance_size() const { return forecast_.count(); }
  [[nodiscard]] InputRange usable_range(Index input) const {
    return kmpc::usable_range(model_, input);
  }
  /// The model that takes the disturbances as inputs.
  [[nodiscard]] const M& model() const { return model_; }
  /// For observers, which keep it beside that model.
  [[nodiscard]] const detail::DisturbanceForecast& forecast() const { return forecast_; }

  [[nodiscard]] Index present_period() const { return forecast_.first_period(); }
  [[nodiscard]] TimeAxis time_axis() const { return time_axis_of(model_).value_or(TimeAxis{}); }
  [[nodiscard]] Stage in_period(Index period) const { return {*this, period}; }

  void lift(const VectorView& state, VectorRef lifted) const { model_.lift(state, lifted); }

  /// In the present period.
  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    in_period(present_period()).advance(lifted, input, lifted_next, state_next);
  }

  [[nodiscard]] decltype(auto) a() const
    requires is_affine
  {
    return model_.a();
  }
  [[nodiscard]] Matrix b() const
    requires is_affine
  {
    return chosen_columns(model_.b());
  }
  [[nodiscard]] decltype(auto) c() const
    requires is_affine
  {
    return model_.c();
  }
  [[nodiscard]] Matrix d() const
    requires is_affine
  {
    return chosen_columns(detail::feed_through(model_));
  }

 private:
  [[nodiscard]] Matrix chosen_columns(const MatrixView& all) const {
    return detail::copy_of(
        detail::ConstBlock(all).middle_cols(0, all.size() > 0 ? input_size() : 0));
  }

  M model_;
  detail::DisturbanceForecast forecast_;
};

}  // namespace kmpc
