#pragma once

#include <algorithm>
#include <cstdint>

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/attempt_table.hpp"

namespace kmpc::detail {

/// SIS with equal rates on an undirected graph without weights. At most one direction of an edge
/// can have an effect at a time, so one clock serves both: when it rings, both ends are infected if
/// either is. That halves the attempts, and each is one read from a table that no rate changes.
template <class = void>
class EdgeTable {
 public:
  /// Empty unless the process, which must be one of infection and recovery, can suit.
  EdgeTable(const SimulatedPopulation& population, bool is_binary) {
    if (!is_binary || population.rules() != 2 || !population.rule(0).induced() ||
        population.rule(1).induced() || population.network(0).directed() ||
        population.network(0).weighted() || !are_equal(population.law.passive())) {
      return;
    }
    const auto add = [&](Index one, Index other) {
      ends_.push_back({static_cast<std::uint32_t>(one), static_cast<std::uint32_t>(other)});
    };
    population.network(0).for_each_arc([&](Index from, Index to, double /*weight*/) {
      if (from < to) {
        add(from, to);
      }
    });
    edges_ = ends_.size();
    // A recovery has the same node at both ends.
    for (Index node = 0; node < population.nodes; ++node) {
      add(node, node);
    }
  }

  [[nodiscard]] bool suits(const Matrix& rates) const { return edges_ > 0 && are_equal(rates); }

  [[nodiscard]] double attempt_rate(const Matrix& rates) const {
    return rates(0, 0) * static_cast<double>(edges_) +
           rates(0, 1) * static_cast<double>(rates.rows());
  }

  /// Makes an attempt for each random word, and returns the number of changes.
  Index apply(const Matrix& rates, std::uint64_t* words, Index count, Code* infected) const {
    const double edge_share = rates(0, 0) * static_cast<double>(edges_) / attempt_rate(rates);
    const auto cut = static_cast<std::uint64_t>(edge_share * 0x1p63);
    const auto edges = static_cast<std::uint64_t>(edges_);
    const auto nodes = static_cast<std::uint64_t>(rates.rows());
    const Attempt* ends = ends_.data();
    for (Index i = 0; i < count; ++i) {
      // See AttemptTable for why the multiple serves as a second word.
      const std::uint64_t recovers = 0 - static_cast<std::uint64_t>(words[i] >> 1U >= cut);
      words[i] = (edges & recovers) +
                 multiply_high(words[i] * golden_ratio, edges + ((nodes - edges) & recovers));
      prefetch(ends + words[i]);
    }
    Index changes = 0;
    for (Index i = 0; i < count; ++i) {
      const Attempt pair = ends[words[i]];
      const unsigned one = infected[pair.node];
      const unsigned other = infected[pair.source];
      const unsigned after = (one | other) & static_cast<unsigned>(pair.node != pair.source);
      infected[pair.node] = infected[pair.source] = static_cast<Code>(after);
      changes += after ^ (one & other);
    }
    return changes;
  }

 private:
  static bool are_equal(const Matrix& rates) {
    const double* beta = rates.data();
    const double* delta = beta + rates.rows();
    return std::equal(beta + 1, delta, beta) && std::equal(delta + 1, delta + rates.rows(), delta);
  }

  SignedVector<Attempt> ends_;
  Index edges_ = 0;
};

}  // namespace kmpc::detail
