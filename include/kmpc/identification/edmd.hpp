#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/core/episodes.hpp"
#include "kmpc/identification/detail/lifted_fit.hpp"
#include "kmpc/identification/edmd_options.hpp"
#include "kmpc/identification/identifier.hpp"
#include "kmpc/model/linear_koopman.hpp"

namespace kmpc {

template <Dictionary D>
using EDMDFit = Fit<LinearKoopman<D>, EDMDStatistics>;

namespace detail {

template <Dictionary D>
EDMDFit<D> to_linear_fit(const D& dictionary, LiftedSolution solution) {
  const ConstBlock dynamics = solution.dynamics;
  return {{dictionary,
           {.a = copy_of(dynamics.middle_cols(0, dynamics.rows)),
            .b = copy_of(dynamics.middle_cols(dynamics.rows, dynamics.cols - dynamics.rows)),
            .c = std::move(solution.output)}},
          std::move(solution.statistics)};
}

template <Dictionary D, class R>
auto fit_linear(const SnapshotView& source, const D& dictionary, const R& reducer,
                const EDMDOptions& options, Gather gather = in_one_process) {
  const auto make_fit = [&](LiftedSolution solution) {
    EDMDFit<D> full = to_linear_fit(dictionary, std::move(solution));
    return Fit<decltype(reducer.reduce(full)), EDMDStatistics>{reducer.reduce(full),
                                                               std::move(full.statistics)};
  };
  return fit_lifted(source, dictionary, false, options, make_fit, gather);
}

}  // namespace detail

/// About how many floating-point operations a linear fit takes. One core does 1e10 or more a
/// second.
inline double edmd_operations(Index samples, Index functions, Index inputs, bool bilinear = false) {
  const auto regressors =
      static_cast<double>(detail::LiftedShape{functions, 0, inputs, bilinear}.regressors());
  const auto count = static_cast<double>(samples);
  // Sums, solves, and the copies of dense matrices, which take as long as this many more samples.
  constexpr double copies = 500;
  return regressors * (regressors + static_cast<double>(functions)) * 2 *
         (count + 2 * std::min(count, regressors) + copies);
}

/// Extended dynamic mode decomposition with control: A and B minimise |E psi(y) - A psi(x) - B u|,
/// and C reads the state back from its lift. It reads the samples in blocks, on all threads.
class EDMD {
 public:
  explicit EDMD(EDMDOptions options = {}) : options_(std::move(options)) {}

  /// With a reducer, the model and its held-out error are those of the reduced model.
  template <SnapshotSource Source, Dictionary D, Reducer<EDMDFit<D>> R = NoReducer>
  [[nodiscard]] auto identify(const Source& source, const D& dictionary,
                              const R& reducer = {}) const {
    return detail::fit_linear(SnapshotView(source), dictionary, reducer, options_);
  }

  /// From each pair of consecutive rows.
  template <Dictionary D, Reducer<EDMDFit<D>> R = NoReducer>
  [[nodiscard]] auto identify(const Record& record, const D& dictionary,
                              const R& reducer = {}) const {
    return identify(to_snapshots<detail::Late<void, D>>(record), dictionary, reducer);
  }

 private:
  EDMDOptions options_;
};

}  // namespace kmpc
