#pragma once

#include <algorithm>
#include <cmath>
#include <concepts>
#include <memory>
#include <optional>
#include <utility>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/core/memory.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/dictionary/delays.hpp"
#include "kmpc/estimation/detail/lifted_gaussian.hpp"
#include "kmpc/process/evidence.hpp"

namespace kmpc {

struct KalmanOptions {
  /// A row has a cell for each entry of the state, with NaN where there is no sensor; or, for
  /// Cell::compartment, one for each node. Default: levels without noise.
  Measurement measurement{.cell = Cell::level};
  /// The standard deviation of each entry's error over one period. Default: the measurement's
  /// noise, or 0.01 if it has none. Chances get the variance of a coin instead.
  std::optional<PerEntry> process_noise{};
  /// The state before the first row. Default: 0, or equal chances.
  std::optional<PerEntry> prior{};
  /// Its standard deviation. Default: 100 times the largest process noise.
  std::optional<PerEntry> prior_deviation{};
  /// For Cell::compartment, their number. Default: 2.
  Index compartments = 2;
  /// The past that the model's state holds. A row, and the options above, then have entries for the
  /// present alone. Default: none.
  Delays delays{};
};

/// The Kalman filter in the lifted space: the Observer for a LinearModel. For any other
/// DifferentiableModel it is the extended filter. A period costs O((lifted size + state size)^3).
///
/// Noise enters the state, and reaches the lifted state through the slope of the dictionary. A row
/// that is complete and exact is lifted anew.
///
/// Use it as `KalmanFilter`: it is a template only so that it is compiled where it is used.
template <class D = void>
class BasicKalmanFilter {
 public:
  template <class M>
    requires(!std::same_as<M, BasicKalmanFilter> && (LinearModel<M> || DifferentiableModel<M>))
  explicit BasicKalmanFilter(const M& model, const KalmanOptions& options = {})
      : measurement_(options.measurement),
        compartments_(options.compartments),
        states_end_(model.state_size() - options.delays.inputs * model.input_size()),
        present_(states_end_ / (std::max<Index>(options.delays.states, 0) + 1)),
        seen_(detail::filled(model.state_size(), not_observed)),
        period_(kmpc::present_period(model)) {
    detail::require(
        present_ > 0 && options.delays.size(present_, model.input_size()) == seen_.size(),
        detail::field("delays"), " do not fit a state of ", seen_.size(), " entries");
    const Index size = model.lifted_size() + model.state_size();
    detail::require_memory(6 * detail::dense_bytes(size, size), "the Kalman filter",
                           "use a reduced model, or a network model");
    model_ = std::make_shared<detail::JointModel>(detail::joint_model(model));
    start(options);
  }

  [[nodiscard]] Index state_size() const { return model_->state_size; }
  [[nodiscard]] Index input_size() const { return model_->input_size; }
  [[nodiscard]] const Vector& state() const { return state_; }
  [[nodiscard]] Vector lifted() const { return part(0, order()); }
  /// Of the state, given the rows so far. Smoothing leaves it as it is.
  [[nodiscard]] Matrix covariance() const {
    return detail::copy_of(
        detail::ConstBlock(belief_.covariance).block(order(), order(), state_size(), state_size()));
  }

  /// For a TimeVaryingModel: its axis, the period that the filter is at, and the way to set that
  /// by the time of the first row. A new filter is at the model's present.
  [[nodiscard]] const std::optional<TimeAxis>& time_axis() const { return model_->axis; }
  [[nodiscard]] Index present_period() const { return period_; }
  void start_at(double time) { period_ = time_axis() ? time_axis()->period_at(time) : period_; }

  void correct(const VectorView& row) {
    Vector cells = row;
    if (evidence_) {
      weigh_tests(cells);
    } else {
      detail::require_size("row", row.size(), present_);
      for (Index i = 0; i < row.size(); ++i) {
        detail::require(!std::isinf(row[i]), detail::field("row"), '[', i, "] is infinite");
      }
      // The past is weighed again, unless it is noisy: such a cell must count once only.
      cells = measurement_.errs() ? detail::filled(state_size(), not_observed) : seen_;
      for (Index i = 0; i < present_; ++i) {
        cells[i] = row[i];
        seen_[i] = std::isnan(row[i]) ? seen_[i] : row[i];
      }
      weigh_values(cells);
    }
    publish();
    const bool is_known = !measurement_.errs() && detail::all_finite(cells.data(), cells.size());
    if (is_known || !has_moved_) {
      // The first row narrows the prior before it is lifted, as the dictionary is not linear.
      Vector deviations(state_size());
      for (Index i = 0; i < state_size(); ++i) {
        deviations[i] = is_known ? 0 : std::sqrt(std::max(0.0, variance(i)));
      }
      lift_anew(deviations);
    }
  }

  void predict(const VectorView& input) {
    const Matrix slopes = slopes_under(input);
    detail::LiftedGaussian<D> next{model_->advance(period_, lifted(), input)};
    next.covariance =
        detail::congruent<D>(detail::ConstBlock(slopes).t(),
                             detail::ConstBlock(belief_.covariance).block(0, 0, order(), order()));
    detail::require(detail::all_finite(next.mean.data(), next.mean.size()) &&
                        detail::all_finite(next.covariance.data(), next.covariance.size()),
                    "the estimate has overflowed: the model is unstable where no cell shows it");
    belief_ = std::move(next);
    has_moved_ = true;
    ++period_;
    detail::push_newest(seen_, 0, states_end_, detail::filled(present_, not_observed));
    detail::push_newest(seen_, states_end_, state_size(), input);
    publish();
    Vector deviations = noise_;
    std::fill(deviations.data() + present_, deviations.data() + state_size(), 0.0);
    for (Index i = 0; evidence_ && i < state_size(); ++i) {
      const double chance = std::clamp(state_[i], doubt, 1 - doubt);
      deviations[i] = std::sqrt(std::max(doubt, chance * (1 - chance) - variance(i)));
    }
    add_noise(deviations);
  }

  /// Takes in all that `later` knows, which came from this filter by `predict(input)` and further
  /// rows. See `smooth`.
  void look_back(const BasicKalmanFilter& later, const VectorView& input) {
    detail::require(later.model_ == model_, "later must descend from a copy of this filter");
    belief_.look_back(later.belief_, slopes_under(input));
    publish();
  }

 private:
  /// A linear model of an epidemic is crude, so no chance that it gives is trusted beyond this.
  static constexpr double doubt = 0.01;

  [[nodiscard]] Index order() const { return model_->lifted_size; }
  [[nodiscard]] Index nodes() const { return state_size() / (compartments_ - 1); }
  [[nodiscard]] double variance(Index i) const {
    return belief_.covariance(order() + i, order() + i);
  }
  [[nodiscard]] Vector part(Index first, Index count) const {
    return detail::copy_of(detail::ConstBlock(belief_.mean).middle_rows(first, count));
  }

  [[nodiscard]] Matrix slopes_under(const VectorView& input) const {
    detail::require_size("input", input.size(), input_size());
    detail::require_finite("input", input);
    return model_->slopes(period_, lifted(), input);
  }

  /// The delayed state of a plant that has rested at `present`, without input.
  [[nodiscard]] Vector held(const Vector& present) const {
    Vector state(state_size());
    for (Index i = 0; i < state.size(); ++i) {
      state[i] = i < states_end_ ? present[i % present_] : 0;
    }
    return state;
  }

  void start(const KalmanOptions& options) {
    constexpr double small_noise = 0.01;
    constexpr double vague = 100;
    const Index n = state_size();
    measurement_.validate();
    if (measurement_.cell == Cell::compartment) {
      detail::require_at_least("compartments", compartments_, 2);
      detail::require_size("the model's state", n, nodes() * (compartments_ - 1));
      detail::require(options.delays.depth() == 0, "a model with delays needs Cell::level");
      evidence_.emplace(measurement_, nodes(), compartments_);
    }

    noise_ =
        options.process_noise.value_or(measurement_.noise > 0 ? measurement_.noise : small_noise)
            .expand(present_, "process_noise");
    detail::require_non_negative("process_noise", noise_);
    const double equal_chance = 1 / static_cast<double>(compartments_);
    state_ = held(options.prior.value_or(evidence_ ? equal_chance : 0).expand(present_, "prior"));
    detail::require_finite("prior", state_);
    const double largest = *std::max_element(noise_.data(), noise_.data() + present_);
    Vector deviations =
        held(options.prior_deviation.value_or(vague * largest).expand(present_, "prior_deviation"));
    noise_ = held(noise_);
    detail::require_non_negative("prior_deviation", deviations);
    for (Index i = 0; evidence_ && i < n; ++i) {
      detail::require_fraction("prior", state_[i]);
      deviations[i] = std::sqrt(std::max(doubt, state_[i] * (1 - state_[i])));
    }
    lift_anew(deviations);
  }

  void lift_anew(const Vector& deviations) {
    belief_.mean.resize(model_->size());
    std::copy_n(model_->lift(state_).data(), order(), belief_.mean.data());
    std::copy_n(state_.data(), state_size(), belief_.mean.data() + order());
    belief_.covariance = detail::zeros(model_->size(), model_->size());
    add_noise(deviations);
  }

  /// The dictionary's slope is a secant: over the process noise, or from a chance of 0 to 1.
  void add_noise(const Vector& deviations) {
    Matrix spread = detail::zeros(model_->size(), state_size());
    Vector probe = state_;
    for (Index i = 0; i < state_size(); ++i) {
      if (deviations[i] > 0) {
        const double reach = evidence_ ? 0.5 : noise_[i] > 0 ? noise_[i] : deviations[i];
        for (const double side : {-1.0, 1.0}) {
          probe[i] = (evidence_ ? 0.5 : state_[i]) + side * reach;
          detail::add_multiple(&spread(0, i), side * deviations[i] / (2 * reach),
                               model_->lift(probe).data(), order());
        }
        probe[i] = state_[i];
        spread(order() + i, i) = deviations[i];
      }
    }
    detail::add_product<D>(belief_.covariance, 1, spread, detail::ConstBlock(spread).t());
  }

  void weigh_values(const VectorView& row) {
    // What rounding leaves of a variance that earlier cells have explained.
    constexpr double rounding = 1e-12;
    const Matrix before = covariance();
    for (Index i = 0; i < row.size(); ++i) {
      if (std::isnan(row[i])) {
        continue;
      }
      double& mean = belief_.mean[order() + i];
      const double error = measurement_.variance(std::max(mean, 1.0));
      if (variance(i) > rounding * before(i, i) && variance(i) > 0) {
        const double trust = variance(i) / (variance(i) + error);
        belief_.move(order() + i, (1 - trust) * mean + trust * row[i], trust * error);
      } else if (error == 0) {
        mean = row[i];
      }
    }
  }

  /// Bayes' rule gives a node's chances, which the other entries then follow.
  void weigh_tests(const VectorView& row) {
    Matrix chances;
    evidence_->weigh(row, chances);
    for (Index node = 0; node < nodes(); ++node) {
      if (std::isnan(row[node])) {
        continue;
      }
      double rest = 1;
      for (Index c = 1; c < compartments_; ++c) {
        const double chance = belief_.mean[order() + (c - 1) * nodes() + node];
        chances(c, node) *= std::clamp(chance, doubt, 1 - doubt);
        rest -= chance;
      }
      chances(0, node) *= std::clamp(rest, doubt, 1 - doubt);
      detail::normalise(&chances(0, node), compartments_);
      for (Index c = 1; c < compartments_; ++c) {
        const Index i = (c - 1) * nodes() + node;
        if (variance(i) > doubt * doubt) {
          belief_.move(order() + i, chances(c, node), chances(c, node) * (1 - chances(c, node)));
        }
        belief_.mean[order() + i] = chances(c, node);
      }
    }
  }

  void publish() {
    state_ = part(order(), state_size());
    for (Index node = 0; evidence_ && node < nodes(); ++node) {
      double sum = 0;
      for (Index i = node; i < state_size(); i += nodes()) {
        sum += state_[i] = std::max(0.0, state_[i]);
      }
      for (Index i = node; i < state_size(); i += nodes()) {
        state_[i] /= std::max(1.0, sum);
      }
    }
  }

  std::shared_ptr<const detail::JointModel> model_;
  Measurement measurement_;
  /// Set if cells hold compartments.
  std::optional<Evidence> evidence_;
  Index compartments_;
  /// Of a delayed state: where its inputs start, the entries of one time, and what has been seen.
  Index states_end_;
  Index present_;
  Vector seen_;
  Index period_;
  Vector noise_;
  detail::LiftedGaussian<D> belief_;
  Vector state_;
  bool has_moved_ = false;
};

using KalmanFilter = BasicKalmanFilter<>;

}  // namespace kmpc
