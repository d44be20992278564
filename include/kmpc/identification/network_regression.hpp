#pragma once

#include <utility>

#include "kmpc/dictionary/standardised.hpp"
#include "kmpc/identification/detail/network/regression.hpp"

// The regression minimises, over the arcs W and the coefficients c of a NetworkKoopman model F,
//
//     sum over samples of weight |mean end state - F(state, input; W, c)|^2.
//
// Score tests against the residuals propose arcs, a mixture model chooses among them, and
// Levenberg-Marquardt fits the coefficients. docs/network-model.md has the steps.
namespace kmpc {
namespace detail {

/// Throws if the options or the record ask for what only the likelihood does.
inline void require_regression(const NetworkIdentifierOptions& options,
                               const Record* record = nullptr) {
  require(options.method != NetworkMethod::likelihood, field("method"),
          " is likelihood, but this identifier runs only the regression");
  require(!options.known_graph || options.layers.empty(), field("known_graph"), " and ",
          field("layers"), " are both given, but the layers must hold all that is known");
  if (const char* need = need_for_likelihood(options, record)) {
    fail(need, ", so the ", field("method"), " must be the likelihood");
  }
}

struct ByRegression {
  /// The regression holds out samples at random, whose neighbours in time would flatter it. So for
  /// a series, a second fit does without the end, and is scored there.
  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const SnapshotView& source,
                           const ModelKind& kind, const Ranks& ranks = {}) {
    require_regression(options);
    NetworkResult result = netfit::regress(options, source, kind.dictionary, ranks);
    result.statistics.reason = was_asked_for;
    if (source.episodes.empty()) {
      return result;
    }
    result.held_out_error.reset();
    result.checks = {.unidentified_inputs = std::move(result.checks.unidentified_inputs)};
    const Split parts = split(source.samples(), {.most = most_trial_cases}, source.episodes);
    const SnapshotView training = source.subset(parts.training());
    Vector typical;
    try {
      typical = summarise_states(training).mean;
    } catch (const InvalidArgument& error) {
      // All the weight may lie on the held-out samples.
      result.checks.shortfall = join("a trial fit failed: ", error.what());
      return result;
    }
    const Validation held(source, parts, typical, options.validation);
    const NetworkSystem trial = netfit::regress(options, training, kind.dictionary, ranks).system;
    result.held_out_error =
        held.report(kind.scores(trial, held, RunLength::horizon), result.checks);
    result.checks.explodes_after =
        explosion_in(kind.scores(result.system, held, RunLength::extended));
    return result;
  }

  template <class = void>
  static NetworkResult fit(const NetworkIdentifierOptions& options, const Record& record,
                           const ModelKind& kind) {
    require_regression(options, &record);
    const Snapshots pairs = to_snapshots(as_states(record, options.process));
    return fit(options, SnapshotView(pairs), kind);
  }
};

}  // namespace detail

/// Learns a NetworkKoopman model by least squares on pairs of complete states. It needs no rate
/// law, but many data. `identify` takes snapshots, episodes or a Record, and a node dictionary. It
/// reads no sample twice, unless the samples are a series.
class NetworkRegression : public detail::NetworkPolicy<detail::ByRegression> {
 public:
  explicit NetworkRegression(NetworkIdentifierOptions options = {})
      : NetworkPolicy(std::move(options)) {}
};

}  // namespace kmpc
