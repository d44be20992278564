#pragma once

#include <vector>

#include "kmpc/core/memory.hpp"
#include "kmpc/identification/detail/network/plan.hpp"
#include "kmpc/identification/detail/record/law.hpp"

namespace kmpc::detail::record {

/// What is to be learned from a record. Only the open layer's weights are learned.
struct Problem : NetworkPlan {
  static_assert(no_layer == none);

  template <class = void>
  Problem(const Record& data, const NetworkIdentifierOptions& options)
      : NetworkPlan(options, data.state_size(), data.input_size()) {
    require(!networks.empty(), "no transition of the ", field("process"),
            " is induced by neighbours, so there is no network to learn");
    const auto rows = static_cast<double>(data.rows());
    double arcs = search ? static_cast<double>(nodes) * static_cast<double>(nodes) : 0;
    for (const Network& network : networks) {
      arcs += static_cast<double>(network.arcs());
    }
    // Each cell, with up to two jumps; each arc, with a bit for each jump of its target.
    require_memory(rows * static_cast<double>(nodes) * 120 + arcs * (160 + rows / 8),
                   join("learning from ", rows, " rows of ", nodes, " nodes"),
                   search ? "give the graph" : "use fewer rows");
  }

  /// The arcs that the open layer may hold.
  template <class = void>
  [[nodiscard]] Network candidates() const {
    std::vector<Edge> pairs;
    for (Index from = 0; from < nodes && search; ++from) {
      for (Index to = from + 1; to < nodes; ++to) {
        pairs.push_back({from, to});
      }
    }
    return search ? Network(nodes, pairs) : networks[open_layer];
  }
};

}  // namespace kmpc::detail::record
