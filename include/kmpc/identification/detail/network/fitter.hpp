#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/network/arc_mixture.hpp"
#include "kmpc/identification/detail/network/local_fit.hpp"
#include "kmpc/identification/detail/network/rate_law.hpp"

namespace kmpc::detail {

/// Takes a draft from nothing to a fitted model, in steps that must each help held-out samples.
template <NodeDictionary D>
class NetworkFitter {
 public:
  NetworkFitter(const D& dictionary, const NetworkSamples& samples, ProgressCallback progress)
      : dictionary_(&dictionary), samples_(&samples), progress_(std::move(progress)) {
    draft_.influence.resize(samples.nodes, samples.nodes);
    draft_.shared = Vector::Zero(unknowns);
    draft_.allowed = independent_coefficients(dictionary).asDiagonal();
    if (samples.may_absorb() && samples.quiet_starts > 0) {
      absorbing_ = true;
      draft_.allowed = constrained(draft_.allowed, absorbing_rules(dictionary));
    }
  }

  [[nodiscard]] const NetworkDraft& draft() const { return draft_; }
  [[nodiscard]] bool absorbing() const { return absorbing_; }
  /// The F1 score that the found arcs are expected to have.
  [[nodiscard]] double confidence() const { return confidence_; }

  void fit_known(const InfluenceMatrix& influence) {
    draft_.influence = influence;
    if (const double total = draft_.weights().sum(); total > 0) {
      draft_.weights() *= static_cast<double>(draft_.arcs()) / total;
    }
    draft_.expected_weights = draft_.weights();
    start_shared(draft_);
    finish();
  }

  void fit_unknown() {
    // At first every node is exposed to the mean of all, which explains most of the data and
    // leaves residuals in which single arcs show.
    const Index n = samples_->nodes;
    if (n > 1) {
      draft_.background = Vector::Constant(n, static_cast<double>(std::min<Index>(n - 1, 8)));
    }
    start_shared(draft_);
    if (n > 1) {
      for (int pass = 0; pass < 4 && refine_nodes(samples_->training.head(250), false) > 0.02;
           ++pass) {
        fit_shared(draft_, rough, 3);
      }
      find_arcs();
    }
    finish();
  }

  /// As Fit::held_out_error.
  [[nodiscard]] std::optional<double> held_out_error() const {
    const NetworkSamples& samples = *samples_;
    const double zero = samples.scaled(0);
    double size = 0;
    for (Index tile = 0; tile < samples.held_out.count; ++tile) {
      for (Index node = 0; node < samples.nodes; ++node) {
        size += (samples.weights.col(tile).cast<double>() *
                 (samples.tile(samples.mean_next, tile).col(node).cast<double>() - zero).square())
                    .sum();
      }
    }
    if (!(size > 0)) {
      return std::nullopt;
    }
    return 100 * std::sqrt(squared_error(draft_, samples.held_out, samples.weights) / size);
  }

 private:
  static constexpr Index unknowns = rate_blocks * TileFlow<D>::terms;

  /// How hard a fit of the shared coefficients tries.
  struct Effort {
    /// It looks at this many residuals, but at no fewer samples, which cover all levels of
    /// activity.
    Index residuals;
    Index samples;
    double reluctance;
    /// From this many nodes on, it makes do with approximate derivatives.
    Index well_mixed_from;
  };
  static constexpr Effort first_guess{12'000, 8, 3e-4, 5000};
  static constexpr Effort rough{25'000, 128, 3e-4, 5000};
  static constexpr Effort fine{150'000, 512, 3e-5, std::numeric_limits<Index>::max()};

  [[nodiscard]] double squared_error(const NetworkDraft& draft, TileSpan span,
                                     const TileArray& weights) const {
    Vector sums = Vector::Zero(span.count);
    for_each_flow(*dictionary_, *samples_, draft, span, [&](const TileFlow<D>& flow, Index index) {
      for (Index node = 0; node < flow.nodes(); ++node) {
        sums[index] += (weights.col(span.first + index) * flow.residual(node).square()).sum();
      }
    });
    return sums.sum();
  }

  /// Without held-out samples, the training samples have to judge.
  [[nodiscard]] double error(const NetworkDraft& draft) const {
    const bool any = samples_->size(samples_->held_out) > 0;
    return squared_error(draft, any ? samples_->held_out : samples_->training, samples_->emphasis);
  }

  [[nodiscard]] SharedFit<D> shared_fit(const Effort& effort) const {
    // On a very large graph, the nodes of a few samples already cover all levels of exposure.
    const Index most = std::max<Index>(2 * sample_lanes, 1'600'000 / samples_->nodes);
    const Index count =
        std::min(most, std::max(effort.samples, effort.residuals / samples_->nodes));
    return {*dictionary_, *samples_, samples_->training.head(count / sample_lanes),
            effort.reluctance, samples_->nodes >= effort.well_mixed_from};
  }

  void fit_shared(NetworkDraft& draft, const Effort& effort, int iterations) const {
    shared_fit(effort).improve(draft, iterations, progress_);
  }

  void start_shared(NetworkDraft& draft) const {
    draft.shared.setZero();
    draft.deviations.resize(0, 0);
    fit_shared(draft, first_guess, 30);
    fit_shared(draft, rough, 10);
  }

  /// The best of the points from `trial` back towards the draft, and its error.
  [[nodiscard]] std::pair<NetworkDraft, double> search_line(NetworkDraft trial) const {
    if (draft_.arcs() == 0) {
      // Rates saturate with the exposure, so a linear step overshoots on the way down.
      trial.background = trial.background.cwiseMax(0.3 * draft_.background);
    }
    std::pair best(trial, error(trial));
    for (int halving = 0; halving < 3; ++halving) {
      trial.go_half_way_to(draft_);
      const double value = error(trial);
      if (!(value < 0.9999 * best.second)) {
        break;
      }
      best = {trial, value};
    }
    return best;
  }

  /// Fits each node's own unknowns, and returns the share by which the error fell. Nodes get
  /// coefficients of their own only if little else is left to gain, and they predict better.
  double refine_nodes(TileSpan span, bool may_deviate = true) {
    const LocalUnknowns own(draft_);
    const LocalStep step(draft_, own,
                         local_equations(*dictionary_, *samples_, draft_, own, span, progress_),
                         samples_->size(span) * samples_->moving.sum());
    const double before = error(draft_);
    const bool have_deviations = draft_.deviations.size() > 0;
    auto best = search_line(step.take(have_deviations));
    if (!have_deviations && may_deviate && best.second > 0.99 * before) {
      if (auto other = search_line(step.take(true));
          other.second < 0.9995 * std::min(before, best.second)) {
        best = std::move(other);
      }
    }
    if (!(best.second < before)) {
      return 0;
    }
    draft_ = std::move(best.first);
    return 1 - best.second / before;
  }

  void find_arcs() {
    const Matrix together = partial_correlation_scores(samples_->scatter, samples_->scatter_terms);
    constexpr int most_rounds = 5;
    for (int round = 0; round < most_rounds; ++round) {
      ArcEvidence evidence =
          screen_arcs(*dictionary_, *samples_, draft_, together.size() == 0, progress_);
      if (together.size() > 0) {
        evidence.together = together;
      }
      const ChosenArcs chosen = ArcMixture(std::move(evidence)).choose();
      const auto arcs = static_cast<double>(chosen.influence.nonZeros());
      if (arcs == 0) {
        break;
      }
      const double kept = static_cast<double>(
          InfluenceMatrix(chosen.influence.cwiseProduct(draft_.influence)).nonZeros());
      const double changed = arcs + static_cast<double>(draft_.arcs()) - 2 * kept;
      const double right = arcs - chosen.false_arcs;
      confidence_ = 2 * right / (arcs + right + chosen.missed_arcs);
      const bool last =
          (round > 0 && changed <= 0.05 * arcs + chosen.false_arcs + chosen.missed_arcs / 2) ||
          round + 1 == most_rounds;
      adopt(chosen, last);
      if (last) {
        break;
      }
      for (int pass = 0; pass < 3; ++pass) {
        const double gain = refine_nodes(samples_->training.head(500));
        if (gain < 0.01) {
          break;
        }
        fit_shared(draft_, rough, 3);
      }
    }
  }

  /// Moves exposure between the background and the chosen arcs, whose mean strength becomes 1.
  void adopt(const ChosenArcs& chosen, bool last) {
    const Vector ones = Vector::Ones(samples_->nodes);
    const Vector total = draft_.influence * ones + draft_.background;
    const InfluenceMatrix fitted = std::exchange(draft_.influence, chosen.influence);
    for (Index node = 0; node < samples_->nodes; ++node) {
      for (Index arc = draft_.first_arc(node); arc < draft_.first_arc(node + 1); ++arc) {
        if (const double weight = fitted.coeff(node, draft_.source(arc)); weight != 0) {
          draft_.weights()[arc] = weight;
        }
      }
    }
    const double traced = draft_.weights().cwiseAbs().sum();
    if (fitted.nonZeros() == 0 && traced > total.sum()) {
      // Judged one by one, arcs claim the same effect several times over.
      draft_.weights() *= total.sum() / traced;
    }
    const double unit = draft_.weights().cwiseAbs().mean();
    draft_.background = (total - draft_.influence * ones) / unit;
    draft_.weights() /= unit;
    draft_.expected_weights = Vector::Ones(draft_.arcs());
    const auto arcs = static_cast<double>(draft_.arcs());
    if (last && chosen.missed_arcs < 0.02 * arcs && draft_.background.sum() < 0.2 * arcs) {
      draft_.background.resize(0);
    }
    if (unit < 0.5 || unit > 2) {
      start_shared(draft_);
    } else {
      fit_shared(draft_, rough, 10);
    }
    if (fitted.nonZeros() == 0) {
      // The first estimates of strength can be so poor that equal ones are a better start.
      NetworkDraft equal = draft_;
      equal.weights() = equal.weights().cwiseSign();
      equal.background.setConstant(equal.background.mean());
      start_shared(equal);
      if (error(equal) < 1.005 * error(draft_)) {
        draft_ = std::move(equal);
      }
    }
  }

  /// Takes more integration steps for as long as that predicts better.
  void refine_steps() {
    constexpr Index most_node_steps = 1'500'000;
    while (draft_.steps < 48 && 2 * draft_.steps * samples_->nodes <= most_node_steps) {
      NetworkDraft trial = draft_;
      trial.steps *= 2;
      const double before = error(draft_);
      if (std::abs(error(trial) - before) <= 0.02 * before) {
        return;
      }
      fit_shared(trial, fine, 5);
      if (!(error(trial) < 0.98 * before)) {
        return;
      }
      draft_ = std::move(trial);
    }
  }

  /// Whether there are enough samples to tell nodes apart, and memory for each node's equations.
  [[nodiscard]] bool can_refine_nodes() const {
    const LocalUnknowns own(draft_);
    double bytes = 0;
    for (Index node = 0; node < samples_->nodes; ++node) {
      bytes += dense_bytes(own.size(node), own.size(node));
    }
    return samples_->size(samples_->training) >= 100 && bytes <= 5e8;
  }

  void choose_rate_law() {
    const SharedFit<D> fit = shared_fit(fine);
    const NormalEquations normal = fit.linearise(draft_);
    RateLawSearch search(draft_, normal, fit.residuals(), fit.ridge(normal));
    // Where no sample began at the origin, it absorbs unless that clearly fits worse.
    const bool absorbs = absorbing_ || (samples_->may_absorb() &&
                                        search.accept(absorbing_rules(*dictionary_), 5e-3));
    search.simplify();
    NetworkDraft trial = draft_;
    search.apply(trial);
    fit_shared(trial, fine, 5);
    if (error(trial) <= 1.05 * error(draft_) || samples_->size(samples_->held_out) < sample_lanes) {
      draft_ = std::move(trial);
      absorbing_ = absorbs;
    }
  }

  void finish() {
    fit_shared(draft_, fine, 2);
    choose_rate_law();
    // A part of the samples shows whether nodes differ at all.
    TileSpan span = samples_->training.head(600);
    for (int pass = 0; pass < 8 && can_refine_nodes(); ++pass) {
      const double gain = refine_nodes(span);
      if (gain > 0.002) {
        fit_shared(draft_, fine, 3);
      }
      if (gain < (span.count < samples_->training.count ? 0.001 : 0.005)) {
        break;
      }
      span = samples_->training;
    }
    refine_steps();
  }

  const D* dictionary_;
  const NetworkSamples* samples_;
  ProgressCallback progress_;
  NetworkDraft draft_;
  bool absorbing_ = false;
  double confidence_ = 0;
};

}  // namespace kmpc::detail
