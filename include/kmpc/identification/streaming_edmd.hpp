#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/identification/edmd.hpp"
#include "kmpc/identification/snapshot_view.hpp"

namespace kmpc {

struct StreamingOptions {
  /// Each new sample multiplies the weight of all earlier ones by this, so the model remembers
  /// about 1 / (1 - forgetting) of them. Default: 1, which forgets nothing.
  double forgetting = 1;
  /// As for a batch fit, except that nothing is held out. The ridge does not fade.
  EDMDOptions regression{};
};

/// EDMD on samples that arrive over time, in memory that does not grow with their number.
template <Dictionary D>
class StreamingEDMD {
 public:
  StreamingEDMD(D dictionary, Index state_size, Index input_size, StreamingOptions options = {})
      : dictionary_(std::move(dictionary)),
        options_(std::move(options)),
        shape_(checked_shape(state_size, input_size)),
        totals_{{shape_, options_.regression.method != LeastSquares::normal_equations},
                {state_size, input_size}},
        waiting_{.states = Matrix(state_size, batch),
                 .inputs = Matrix(input_size, batch),
                 .next = Matrix(state_size, batch),
                 .weights = Vector(batch)} {}

  /// Adds samples, oldest first. After an exception, none of them has been added.
  template <SnapshotSource Source>
  void add(const Source& source) {
    require_sizes("the snapshots have ", source.state_size(), source.input_size());
    Totals totals = all_totals();
    absorb(SnapshotView(source), totals, options_.regression.progress);
    replace_totals(std::move(totals));
    samples_ += source.samples();
  }

  /// Adds one sample. On average this takes time in proportion to the size of A.
  void add(const VectorView& state, const VectorView& input, const VectorView& next,
           double weight = 1) {
    require_sizes("the sample has ", state.size(), input.size());
    detail::require_size("next", next.size(), shape_.state_size);
    detail::require_finite("input", input);
    detail::require_non_negative("weight", weight);
    // A sample that the dictionary cannot lift is refused now, not when its batch is full.
    detail::require_finite("the lifted state", lift(dictionary_, state));
    detail::require_finite("the lifted next state", lift(dictionary_, next));
    if (waiting_count_ == batch) {
      replace_totals(all_totals());
    }
    detail::assign(detail::Block(waiting_.states).col(waiting_count_), state);
    detail::assign(detail::Block(waiting_.inputs).col(waiting_count_), input);
    detail::assign(detail::Block(waiting_.next).col(waiting_count_), next);
    waiting_.weights[waiting_count_++] = weight;
    ++samples_;
  }

  /// Adds the samples of a stream that ran beside this one, with the weights that they have there.
  /// Both must have the same dictionary.
  void merge(const StreamingEDMD& other) {
    require_sizes("the other stream has ", other.shape_.state_size, other.shape_.input_size);
    Totals totals = all_totals();
    const Totals theirs = other.all_totals();
    totals.sums.merge(theirs.sums);
    totals.inputs.merge(theirs.inputs);
    replace_totals(std::move(totals));
    samples_ += other.samples_;
  }

  /// The fit to the samples so far, which a Reducer accepts. More can be added afterwards.
  [[nodiscard]] EDMDFit<D> fit() const {
    const Totals totals = all_totals();
    EDMDFit<D> result =
        detail::to_linear_fit(dictionary_, *totals.sums.solve(options_.regression, false));
    // Under forgetting, the moments are those of the samples that are still remembered.
    const double remembered =
        std::min(static_cast<double>(samples_), 1 / (1 - options_.forgetting));
    result.checks.unidentified_inputs = totals.inputs.unidentified(
        options_.regression.disturbances, result.statistics.regressor_moments, shape_.functions,
        static_cast<Index>(remembered));
    return result;
  }

  /// The number of samples that were added.
  [[nodiscard]] Index samples() const { return samples_; }

 private:
  /// Single samples wait until there are this many, since a QR update has a large fixed cost.
  static constexpr Index batch = 256;

  struct Totals {
    detail::Late<detail::LiftedSums, D> sums;
    detail::InputMoments<detail::Late<void, D>> inputs;
  };

  [[nodiscard]] detail::LiftedShape checked_shape(Index state_size, Index input_size) const {
    detail::require_at_least("state_size", state_size, 1);
    detail::require_at_least("input_size", input_size, 0);
    detail::require_forgetting(options_.forgetting);
    detail::validate(options_.regression);
    detail::require_disturbances(options_.regression.disturbances, input_size);
    const detail::LiftedShape shape{dictionary_.size(state_size), state_size, input_size};
    shape.require_fit_in_memory();
    return shape;
  }

  void require_sizes(const char* subject, Index state_size, Index input_size) const {
    detail::require(state_size == shape_.state_size && input_size == shape_.input_size, subject,
                    state_size, " states and ", input_size, " inputs, but the stream has ",
                    shape_.state_size, " and ", shape_.input_size);
  }

  void absorb(const SnapshotView& view, Totals& totals, const ProgressCallback& progress) const {
    totals.sums.scale_weights(std::pow(options_.forgetting, static_cast<double>(view.samples())));
    detail::accumulate(view.discounted(options_.forgetting), detail::lift_by(dictionary_), shape_,
                       0, view.samples(), totals.sums, progress);
    totals.inputs.merge(detail::gather_input_moments<detail::Late<void, D>>(
        view, options_.regression.disturbances));
  }

  [[nodiscard]] Totals all_totals() const {
    Totals totals = totals_;
    if (waiting_count_ > 0) {
      const Snapshots waiting = slice(waiting_, 0, waiting_count_);
      absorb(SnapshotView(waiting), totals, {});
    }
    return totals;
  }

  void replace_totals(Totals totals) {
    totals_ = std::move(totals);
    waiting_count_ = 0;
  }

  D dictionary_;
  StreamingOptions options_;
  detail::LiftedShape shape_;
  Totals totals_;
  Snapshots waiting_;
  Index waiting_count_ = 0;
  Index samples_ = 0;
};

}  // namespace kmpc
