#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/dictionary/recipe.hpp"
#include "kmpc/identification/balanced_truncation.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "kmpc/identification/feed_through_reducer.hpp"
#include "kmpc/identification/residuals.hpp"
#include "kmpc/identification/selection.hpp"
#include "kmpc/identification/spectral_radius_limit.hpp"
#include "kmpc/workflow/detail/dictionary_search.hpp"

// The methods edmd, reduced and bilinear.
namespace kmpc::workflow::detail {

/// The reducer and the limit that the options name, as one type.
template <class = void>
struct ChosenReducer {
  std::optional<ReducerKind> kind;
  ReducerOptions options;
  std::optional<double> max_radius;

  [[nodiscard]] LinearKoopman<RuntimeDictionary> reduce(
      const EDMDFit<RuntimeDictionary>& fit) const {
    if (max_radius) {
      return SpectralRadiusLimit(*max_radius, ChosenReducer{kind, options, {}}).reduce(fit);
    }
    return !kind                           ? fit.model
           : kind == ReducerKind::svd      ? SVDReducer(options).reduce(fit)
           : kind == ReducerKind::balanced ? BalancedTruncation(options).reduce(fit)
                                           : FeedThroughReducer(options).reduce(fit);
  }
};

template <class M>
io::ModelInfo describe_fit(const Fit<M, EDMDStatistics>& fit, const FitData& data) {
  // Beyond this size, the eigenvectors would take longer than the fit.
  constexpr Index most_modes = 600;
  io::ModelInfo info = data.info;
  info.samples = data.view.samples();
  info.held_out_error = fit.held_out_error;
  info.checks = fit.checks;
  if (const Index unknowns = fit.statistics.regressor_moments.rows(); info.samples < unknowns) {
    info.warnings.push_back(
        join(info.samples, " samples are too few to determine ", unknowns,
             " coefficients for each function; collect more, or use a smaller dictionary"));
  }
  if (fit.model.lifted_size() <= most_modes) {
    const Spectrum found = spectrum(fit.model);
    const Vector residuals = eigenpair_residuals(fit, found);
    for (Index j = 0; j < residuals.size(); ++j) {
      info.residuals.push_back({found.values[j], residuals[j]});
    }
  }
  return info;
}

/// `identify(snapshots, dictionary, regression, rank)` returns a Fit.
template <class Identify>
FitResult search_and_fit(const FitOptions& options, const Listener& listener,
                         const Identify& identify) {
  const FitData data = load_fit_data(options, listener);
  const DictionarySearch<> search(options, data, listener);
  const SelectionOptions& grid = search.grid();
  bool has_told_cost = false;
  const auto fit_to = [&](const SnapshotView& snapshots, const Settings& settings, double held_out,
                          const ProgressCallback& progress) {
    const RuntimeDictionary functions = search.dictionary(snapshots, settings);
    if (!std::exchange(has_told_cost, true)) {
      search.note_cost(functions.size(snapshots.state_size()), listener);
    }
    return identify(snapshots.discounted(options.edmd.forgetting), functions,
                    EDMDOptions{.ridge = settings.ridge,
                                .method = options.edmd.solver,
                                .held_out = held_out,
                                .progress = progress},
                    settings.rank);
  };
  const auto try_out = [&](const SnapshotView& part, const Settings& tried) {
    return fit_to(part, tried, 0, {}).model;
  };
  Trial best{{grid.sizes[0], grid.widths[0], grid.ridges[0], grid.ranks[0]}};
  std::optional<HoldOut> parts;
  // EDMD's own trial would score centres that have seen its samples.
  const bool own_trial = search.has_choice() || options.series || options.edmd.forgetting < 1;
  if (search.has_choice() || (own_trial && data.view.samples() >= HoldOut::fewest_samples)) {
    parts.emplace(data.view);
    if (search.has_choice()) {
      best = select_settings(*parts, grid, try_out).best;
    } else {
      const auto only = [&](const SnapshotView& part) { return try_out(part, best.settings); };
      best.error = parts->trial_error(only).value_or(infinity);
    }
  }
  auto fit =
      fit_to(data.view, best.settings, own_trial ? 0 : EDMDOptions{}.held_out, listener.progress);
  if (best.error < infinity) {
    fit.held_out_error = best.error;
    parts->check(best.error, fit.checks);
  }
  io::ModelInfo info = describe_fit(fit, data);
  return {{std::move(info), std::move(fit.model)}, search.selected(best.settings)};
}

template <class = void>
FitResult fit_on_dictionary(const FitOptions& options, const Listener& listener) {
  if (options.method == Method::bilinear) {
    return search_and_fit(options, listener,
                          [](const SnapshotView& snapshots, const RuntimeDictionary& dictionary,
                             const EDMDOptions& regression, Index /*rank*/) {
                            return BilinearEDMD(regression).identify(snapshots, dictionary);
                          });
  }
  const DictionaryFitOptions& own = options.edmd;
  const auto kind = options.method == Method::reduced ? std::optional(own.reducer) : std::nullopt;
  return search_and_fit(options, listener,
                        [&](const SnapshotView& snapshots, const RuntimeDictionary& dictionary,
                            const EDMDOptions& regression, Index rank) {
                          const ChosenReducer<> reducer{
                              kind, {.rank = rank, .energy = own.energy}, own.max_radius};
                          return EDMD(regression).identify(snapshots, dictionary, reducer);
                        });
}

}  // namespace kmpc::workflow::detail
