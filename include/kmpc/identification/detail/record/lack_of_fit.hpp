#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/identification/detail/record/distil.hpp"

namespace kmpc::detail::record {

/// Whether free rate laws, on the same graph, predict a complete record of two compartments clearly
/// better than the fitted process does: a paired test of their squared errors, on other samples
/// than the free laws are fitted to.
template <class = void>
bool lacks_fit(const NetworkResult& fitted, const Record& data,
               const NetworkIdentifierOptions& given, const ModelKind& kind) {
  constexpr Index fewest_samples = 90;
  constexpr double least_errors = 4;
  // Free laws can gain by trusting a doubtful graph too far, since it was drawn from these data.
  const double least_share = fitted.statistics.too_few_data ? 0.04 : 0.01;
  NetworkIdentifierOptions options = on_mean_graph(fitted.statistics.posterior.value(), given);
  const Split parts =
      split(data.pairs(), {.by = SplitBy::lot, .share = 0.5, .most = affordable_samples(options)});
  if (parts.held_out_rows < fewest_samples) {
    return false;
  }
  options.known_graph = options.layers.front().network;
  options.layers.clear();
  options.process.reset();
  options.max_samples = parts.held_out_rows;
  const Snapshots pairs = to_snapshots(data);
  const SnapshotView all(pairs);
  const NetworkSystem free_laws =
      netfit::regress(options, all.subset(parts.training()), kind.dictionary).system;
  const Snapshots cases = slice(all.subset(parts.held_out()), 0, parts.held_out_rows);
  const Matrix bound = kind.predict(fitted.system, cases);
  const Matrix free = kind.predict(free_laws, cases);
  double error = 0;
  double gain = 0;
  double squares = 0;
  for (Index i = 0; i < cases.samples(); ++i) {
    const double own = squared_distance(&bound(0, i), &cases.next(0, i), bound.rows());
    const double difference = own - squared_distance(&free(0, i), &cases.next(0, i), bound.rows());
    error += own;
    gain += difference;
    squares += difference * difference;
  }
  return gain > least_share * error && gain > least_errors * std::sqrt(squares);
}
KMPC_PRECOMPILED(bool lacks_fit(const NetworkResult&, const Record&,
                                const NetworkIdentifierOptions&, const ModelKind&));

}  // namespace kmpc::detail::record
