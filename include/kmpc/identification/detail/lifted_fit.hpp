#pragma once

#include <optional>
#include <utility>

#include "kmpc/identification/detail/lifted_samples.hpp"
#include "kmpc/identification/edmd_options.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/identification/unidentified_inputs.hpp"

namespace kmpc::detail {

/// `add(first, last, sums)` adds a range of the samples to some sums.
using AddSamples = FunctionRef<void(Index, Index, LiftedSums&)>;
/// How a range of samples is shared out, and added to a total.
using Gather = FunctionRef<void(Index, Index, LiftedSums&, AddSamples)>;

inline constexpr auto in_one_process = [](Index begin, Index end, LiftedSums& total,
                                          AddSamples add) { add(begin, end, total); };

struct LiftedSolutions {
  LiftedSolution whole{};
  std::vector<UnidentifiedInput> unidentified_inputs{};
  /// Without the held-out samples. Empty if none was held out.
  std::optional<LiftedSolution> trial{};
  /// Empty if none was meant to be.
  std::optional<Validation> validation{};
};

template <class Later = void>
Split trial_split(const SnapshotView& source, const EDMDOptions& options) {
  return split<Later>(source.samples(), {.share = options.held_out, .most = most_trial_cases},
                      source.episodes);
}

template <class Later = void>
LiftedSolutions regress_lifted(const SnapshotView& source, Lift lift, const LiftedShape& shape,
                               const EDMDOptions& options, Gather gather) {
  validate(options);
  require_disturbances(options.disturbances, source.input_size());
  const Split parts = trial_split<Later>(source, options);
  const SnapshotView ordered = parts.order.empty() ? source : source.subset(parts.order);
  const Index kept = parts.training_rows;
  shape.require_fit_in_memory();
  const auto add = [&](Index first, Index last, LiftedSums& sums) {
    accumulate(ordered, lift, shape, first, last, sums,
               first < kept ? options.progress : ProgressCallback{});
  };
  const bool automatic = options.method == LeastSquares::automatic;
  // With so few samples the normal equations are singular, and QR is the cheaper too.
  bool square_root =
      options.method == LeastSquares::qr || (automatic && 2 * source.samples() < shape.functions);
  LiftedSolutions found;
  Vector typical;
  for (std::optional<LiftedSolution> of_whole;; square_root = true) {
    LiftedSums trial(shape, square_root);
    gather(0, kept, trial, add);
    LiftedSums whole = trial;
    gather(kept, source.samples(), whole, add);
    parallel_for(2, [&](Index task) {
      if (task == 0) {
        of_whole = whole.solve(options, automatic);
      } else if (trial.weight > 0 && whole.weight > trial.weight) {
        found.trial = trial.solve(options, false);
        typical = column_of(copy_of(trial.end_sums, 1 / trial.weight), 0);
      }
    });
    if (of_whole) {
      found.whole = std::move(*of_whole);
      break;
    }
  }
  found.unidentified_inputs =
      gather_input_moments<Later>(source, options.disturbances)
          .unidentified(options.disturbances, found.whole.statistics.regressor_moments,
                        shape.functions, source.samples());
  if (options.held_out > 0) {
    found.validation.emplace(source, found.trial ? parts : Split{}, typical, options.validation);
  }
  return found;
}
KMPC_PRECOMPILED(LiftedSolutions regress_lifted(const SnapshotView&, Lift, const LiftedShape&,
                                                const EDMDOptions&, Gather));

/// Regresses, turns the solution into a Fit with `make_fit`, and scores a trial fit made likewise.
template <Dictionary D, class MakeFit>
auto fit_lifted(const SnapshotView& source, const D& dictionary, bool bilinear,
                const EDMDOptions& options, const MakeFit& make_fit,
                Gather gather = in_one_process) {
  const LiftedShape shape{dictionary.size(source.state_size()), source.state_size(),
                          source.input_size(), bilinear};
  LiftedSolutions solutions = regress_lifted(source, lift_by(dictionary), shape, options, gather);
  auto fit = make_fit(std::move(solutions.whole));
  fit.checks.unidentified_inputs = std::move(solutions.unidentified_inputs);
  if (solutions.validation) {
    fit.held_out_error = solutions.validation->assess(
        [&] { return make_fit(std::move(*solutions.trial)).model; }, fit.model, fit.checks);
  }
  return fit;
}

}  // namespace kmpc::detail
