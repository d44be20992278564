#pragma once

#include <utility>

#include "kmpc/core/episodes.hpp"
#include "kmpc/identification/detail/lifted_fit.hpp"
#include "kmpc/model/bilinear_koopman.hpp"

namespace kmpc {

/// In its statistics, the regressors f are psi(x), u, and u_j psi(x) for each j.
template <Dictionary D>
using BilinearFit = Fit<BilinearKoopman<D>, EDMDStatistics>;

/// EDMD with the products of each input and the lifted state as further regressors. There are
/// (inputs + 1) times as many, so it suits plants with few inputs.
class BilinearEDMD {
 public:
  explicit BilinearEDMD(EDMDOptions options = {}) : options_(std::move(options)) {}

  template <SnapshotSource Source, Dictionary D>
  [[nodiscard]] BilinearFit<D> identify(const Source& source, const D& dictionary) const {
    const Index inputs = source.input_size();
    detail::require(inputs > 0, "the snapshots have no inputs, but a bilinear model needs one");
    return detail::fit_lifted(
        SnapshotView(source), dictionary, true, options_, [&](detail::LiftedSolution found) {
          const Index order = found.dynamics.rows();
          const auto columns = [&](Index first, Index count) {
            return detail::copy_of(detail::ConstBlock(found.dynamics).middle_cols(first, count));
          };
          return BilinearFit<D>{{dictionary,
                                 {.a = columns(0, order),
                                  .b = columns(order, inputs),
                                  .n = columns(order + inputs, order * inputs),
                                  .c = std::move(found.output)}},
                                std::move(found.statistics)};
        });
  }

  /// From each pair of consecutive rows.
  template <Dictionary D>
  [[nodiscard]] BilinearFit<D> identify(const Record& record, const D& dictionary) const {
    return identify(to_snapshots<detail::Late<void, D>>(record), dictionary);
  }

  [[nodiscard]] Index disturbances() const { return options_.disturbances; }

 private:
  EDMDOptions options_;
};

}  // namespace kmpc
