#pragma once

#include <mpi.h>

#include <limits>
#include <utility>

#include "kmpc/identification/mpi.hpp"
#include "kmpc/identification/network_regression.hpp"

namespace kmpc {

/// NetworkRegression, with the samples shared out over MPI ranks. Every rank
/// calls `identify` with the same arguments, reads and keeps its own share of the source, and
/// returns the whole fit: that of one process, up to rounding.
class DistributedNetworkIdentifier {
 public:
  explicit DistributedNetworkIdentifier(MPI_Comm communicator,
                                        NetworkIdentifierOptions options = {})
      : communicator_(communicator), options_(std::move(options)) {}

  template <SnapshotSource Source, NodeDictionary D = SaturatingNodeDictionary>
  [[nodiscard]] Fit<NetworkKoopman<D>, NetworkStatistics> identify(const Source& source,
                                                                   const D& dictionary = {}) const {
    const detail::MPITeam team(communicator_);
    return team.together([&] {
      detail::check_options(options_);
      detail::require_regression(options_);
      if constexpr (requires { source.validate(); }) {
        source.validate();
      }
      require_agreement(team, SnapshotView(source), detail::node_terms<D>);
      const detail::Ranks ranks{team.rank(), team.size(),
                                [&](double* values, Index size) { add_up(team, values, size); }};
      return detail::fit_with(dictionary, [&](const detail::ModelKind& kind) {
        return detail::ByRegression::fit(options_, SnapshotView(source), kind, ranks);
      });
    });
  }

 private:
  /// In pieces, since MPI counts with an int. One rank adds and tells the rest, because ranks that
  /// rounded a sum differently could take different decisions.
  static void add_up(const detail::MPITeam& team, double* values, Index size) {
    team.meet();
    const detail::Blocks pieces{0, size, std::numeric_limits<int>::max() / 2};
    for (Index index = 0; index < pieces.count(); ++index) {
      double* piece = values + pieces.first(index);
      const auto count = static_cast<int>(pieces.length(index));
      MPI_Reduce(team.rank() == 0 ? MPI_IN_PLACE : piece, piece, count, MPI_DOUBLE, MPI_SUM, 0,
                 team.communicator());
      MPI_Bcast(piece, count, MPI_DOUBLE, 0, team.communicator());
    }
  }

  /// On the sizes that decide what the ranks exchange.
  void require_agreement(const detail::MPITeam& team, const SnapshotView& source,
                         Index terms) const {
    Index arcs = options_.known_graph ? 1 + options_.known_graph->arcs() : 0;
    for (const Layer& layer : options_.layers) {
      arcs += 1 + layer.network.arcs();
    }
    const Process process = options_.process.value_or(Process());
    Snapshots first;
    detail::read_checked(source, 0, 1, first);
    team.require_agreement(source, first.states, terms, arcs, options_.period, options_.max_samples,
                           process.size(), process.rules().size(), options_.groups.size(),
                           options_.keep_weights, source.episodes.size());
  }

  MPI_Comm communicator_;
  NetworkIdentifierOptions options_;
};

}  // namespace kmpc
