#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/identification/detail/record/law.hpp"
#include "kmpc/process/detail/counts.hpp"

// The prior over graphs is a stochastic block model. The nodes fall into blocks, by the Chinese
// restaurant process. A pair of nodes is of one kind: listed in the prior graph, one way or both,
// or else within a block or between two. Given their kinds, the pairs' arcs are independent:
//
//     P(outcome | kind) = shares[kind][outcome],     shares[kind] ~ Dirichlet.
//
// The blocks and the shares are learned, and with them the density, the clustering, whether the
// graph is directed, and how far the prior graph can be trusted. Without blocks, a tight cluster
// would get too few arcs, since the data say little about each one, and the rate would make up for
// them.
namespace kmpc::detail::record {

/// Two nodes, between which there may be arcs. Both arcs share the factor on their weights.
struct Pair {
  std::array<Index, 2> arcs{ArcLists::none, ArcLists::none};
  std::array<std::uint32_t, 2> nodes{};
  /// The log of that factor, in standard deviations.
  double deviate = 0;
  /// How many of its arcs the prior graph lists. A single one is the first.
  std::uint8_t listed = 0;
  /// Bit 0 is set for the first arc, and bit 1 for the second.
  std::uint8_t outcome = 0;
  /// A recent mean of the chance that the outcome changes.
  float change_rate = 1;
};

template <class = void>
class GraphPrior {
 public:
  static constexpr size_t outcomes = 4;
  using Shares = std::array<double, outcomes>;

  /// At first each node is a block of its own.
  explicit GraphPrior(size_t nodes) : blocks_(nodes), concentration_(static_cast<double>(nodes)) {
    std::iota(blocks_.begin(), blocks_.end(), size_t{0});
  }

  [[nodiscard]] const Shares& shares(const Pair& pair) const { return shares_[kind(pair)]; }

  /// A Gibbs sweep over its own unknowns. `pairs` holds every pair.
  void draw(const std::vector<Pair>& pairs, RandomStream& random) {
    draw_shares(pairs, random);
    draw_blocks(pairs, random);
  }

 private:
  /// A gamma draw of a small shape may round to 0.
  static constexpr double tiny = 1e-100;
  /// The kinds of pair. The third is that which is listed both ways.
  static constexpr size_t between = 0;
  static constexpr size_t one_listed = 1;
  static constexpr size_t within = 3;

  [[nodiscard]] size_t kind(const Pair& pair) const {
    return pair.listed == 0 && blocks_[pair.nodes[0]] == blocks_[pair.nodes[1]] ? within
                                                                                : pair.listed;
  }

  void draw_shares(const std::vector<Pair>& pairs, RandomStream& random) {
    // Before the data, a node has about five neighbours outside its block, most contacts are
    // mutual, and four pairs in five are as the prior graph lists them, or as their block suggests.
    const double unlinked = std::max(1.0, static_cast<double>(blocks_.size()) / 5);
    shares_ = {{{unlinked, 0.1, 0.1, 1}, {0.5, 4, 0.1, 0.5}, {1, 0.1, 0.1, 4}, {1, 0.1, 0.1, 4}}};
    for (const Pair& pair : pairs) {
      ++shares_[kind(pair)][pair.outcome];
    }
    for (size_t own = 0; Shares& row : shares_) {
      // Unless one arc is listed, the two are alike, and so share their count.
      const bool is_symmetric = own++ != one_listed;
      row[1] += is_symmetric ? row[2] : 0;
      for (double& count : row) {
        count = draw_gamma(count, random) + tiny;
      }
      if (is_symmetric) {
        row[1] = row[2] = row[1] / 2;
      }
      normalise(row.data(), outcomes);
    }
  }

  /// A node joins a block with the odds of its size times the likelihood, and starts one with those
  /// of the concentration.
  void draw_blocks(const std::vector<Pair>& pairs, RandomStream& random) {
    const size_t nodes = blocks_.size();
    Shares gains{};
    for (size_t outcome = 0; outcome < outcomes; ++outcome) {
      gains[outcome] = std::log(shares_[within][outcome] / shares_[between][outcome]);
    }
    // What the log-likelihood gains if two nodes share a block.
    std::vector<float> bonds(nodes * nodes);
    for (const Pair& pair : pairs) {
      const auto [a, b] = pair.nodes;
      bonds[a * nodes + b] = bonds[b * nodes + a] =
          pair.listed == 0 ? static_cast<float>(gains[pair.outcome]) : 0;
    }
    std::vector<double> sizes(nodes);
    for (const size_t block : blocks_) {
      ++sizes[block];
    }
    std::vector<double> odds;
    for (size_t node = 0; node < nodes; ++node) {
      --sizes[blocks_[node]];
      odds.assign(nodes, 0);
      for (size_t other = 0; other < nodes; ++other) {
        odds[blocks_[other]] += bonds[node * nodes + other];
      }
      const double best = *std::max_element(odds.begin(), odds.end());
      for (size_t block = 0; block < nodes; ++block) {
        odds[block] = sizes[block] > 0 ? sizes[block] * std::exp(odds[block] - best) : 0;
      }
      odds.begin()[std::find(sizes.begin(), sizes.end(), 0.0) - sizes.begin()] =
          concentration_ * std::exp(-best);
      ++sizes[blocks_[node] = draw_index(odds, random)];
    }
    // Escobar and West's draw, under an exponential prior whose mean is the number of nodes.
    const auto count = static_cast<double>(nodes);
    const double used = count - static_cast<double>(std::count(sizes.begin(), sizes.end(), 0.0));
    const double ratio = draw_gamma(count, random) / (draw_gamma(concentration_, random) + tiny);
    concentration_ = draw_gamma(1 + used, random) / (1 / count + std::log1p(ratio));
  }

  std::vector<size_t> blocks_;
  double concentration_;
  std::array<Shares, 4> shares_{};
};

}  // namespace kmpc::detail::record
