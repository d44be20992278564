#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/identification/detail/network/correlations.hpp"
#include "kmpc/identification/detail/network/screening.hpp"
#include "kmpc/identification/network_fit.hpp"

namespace kmpc::detail::netfit {

/// How far a pair stands out from the noise, in standard errors, by the likeliest of: one arc, two,
/// and two whose nodes also move together. A correlation is worth about two scores.
inline double prominence(double forward, double backward, double together) {
  const double both = forward + backward;
  return std::max({std::abs(forward), std::abs(backward), std::abs(both) / std::sqrt(2.0),
                   (both + 2 * together) / std::sqrt(6.0)});
}

/// How many partners each node proposes: all of them on up to 500 nodes, and on a large graph still
/// several times the usual degree. A hub keeps more, since its partners propose it.
inline Index proposals_per_node(Index nodes) {
  constexpr Index affordable_pairs = 250'000;
  constexpr Index fewest = 32;
  return std::max(fewest, affordable_pairs / nodes);
}

/// Finds the pairs that deserve a full test, in memory that grows with the nodes alone. A random
/// sample of the other pairs stands for them all, so that the mixture still sees what is usual.
template <class = void>
class PairSearch {
 public:
  PairSearch(const NetworkSamples& samples, const ArcScreen<>& screen, Index proposals)
      : samples_(samples), screen_(screen), nodes_(samples.nodes), proposals_(proposals) {}

  [[nodiscard]] bool takes_all() const { return proposals_ >= nodes_ - 1; }

  /// In the order of their first nodes, and then of their second. The screen has looked at an
  /// iterate.
  [[nodiscard]] std::vector<NodePair> find(const NoiseCorrelations<>& correlations,
                                           const ProgressCallback& progress) {
    const Blocks bands{0, nodes_, band_nodes};
    if (!takes_all()) {
      prepare();
    }
    std::vector<NodePair> pairs;
    for (Index index = 0; index < bands.count(); ++index) {
      // The work of a band grows with its number.
      report(progress, "screening pairs", index * index, bands.count() * bands.count());
      const Index first = bands.first(index);
      Matrix together(first + bands.length(index), bands.length(index));
      correlations.write(together);
      for (Index own = first; own < together.rows(); ++own) {
        for (Index other = 0; other < own; ++other) {
          if (takes_all() || random_.below(nodes_) < 2 * controls_per_node) {
            pairs.push_back(pair_of(own, other, together(other, own - first)));
          }
        }
      }
      if (!takes_all()) {
        propose(together);
      }
    }
    report(progress, "screening pairs", 1, 1);
    return takes_all() ? pairs : merged_with_proposals(pairs);
  }

 private:
  /// Enough to tell the spread of unlinked pairs to a few percent, even on 500 nodes.
  static constexpr Index controls_per_node = 8;

  struct Proposal {
    float prominence;
    float together;
    std::int32_t partner;
  };
  /// A node's best proposals, and some more. None below the `bar` can be among the best.
  struct Shortlist {
    std::vector<Proposal> proposals{};
    float bar = -1;
  };

  static NodePair pair_of(Index one, Index other, double together) {
    return {.first = static_cast<std::int32_t>(std::max(one, other)),
            .second = static_cast<std::int32_t>(std::min(one, other)),
            .together = together};
  }

  /// The score of an arc is taken as the correlation of two rows, times the root of their length.
  void prepare() {
    lists_.assign(nodes_, {});
    pull_units_ = row_squares(screen_.pull(), nodes_);
    activity_units_ = row_squares(screen_.activity(), nodes_);
    for (Vector* units : {&pull_units_, &activity_units_}) {
      samples_.ranks.sum(units->data(), nodes_);
      invert_roots(*units);
    }
    assign(pull_units_, pull_units_, std::sqrt(samples_.size(samples_.training)));
  }

  void propose(const Matrix& together) {
    const Index first = together.rows() - together.cols();
    Matrix to_own = zeros(together.rows(), together.cols());
    Matrix to_other = to_own;
    add_band_products(to_own, 1, screen_.pull(), screen_.activity());
    add_band_products(to_other, 1, screen_.activity(), screen_.pull());
    samples_.ranks.sum(to_own.data(), to_own.size());
    samples_.ranks.sum(to_other.data(), to_other.size());
    for (Index own = first; own < together.rows(); ++own) {
      for (Index other = 0, col = own - first; other < own; ++other) {
        const auto value = static_cast<float>(
            prominence(to_own(other, col) * pull_units_[own] * activity_units_[other],
                       to_other(other, col) * pull_units_[other] * activity_units_[own],
                       together(other, col)));
        const auto joint = static_cast<float>(together(other, col));
        offer(lists_[own], {value, joint, static_cast<std::int32_t>(other)});
        offer(lists_[other], {value, joint, static_cast<std::int32_t>(own)});
      }
    }
  }

  void offer(Shortlist& list, const Proposal& proposal) const {
    if (proposal.prominence > list.bar) {
      list.proposals.push_back(proposal);
      if (std::ssize(list.proposals) == 2 * proposals_) {
        shorten(list);
      }
    }
  }

  void shorten(Shortlist& list) const {
    sort_falling(list.proposals, [](const Proposal& proposal) { return proposal.prominence; });
    if (std::ssize(list.proposals) > proposals_) {
      list.proposals.resize(static_cast<std::size_t>(proposals_));
      list.bar = list.proposals.back().prominence;
    }
  }

  std::vector<NodePair> merged_with_proposals(const std::vector<NodePair>& controls) {
    std::vector<NodePair> all;
    for (Index node = 0; Shortlist& list : lists_) {
      shorten(list);
      for (const Proposal& proposal : list.proposals) {
        all.push_back(pair_of(node, proposal.partner, proposal.together));
      }
      ++node;
    }
    // A control that was also proposed comes second, and is dropped as a repeat.
    for (NodePair control : controls) {
      control.count = 0;
      all.push_back(control);
    }
    const auto n = static_cast<double>(nodes_);
    sort_falling(all, [&](const NodePair& pair) { return -(n * pair.first + pair.second); });
    const auto is_repeat = [](const NodePair& one, const NodePair& other) {
      return one.first == other.first && one.second == other.second;
    };
    all.erase(std::unique(all.begin(), all.end(), is_repeat), all.end());
    const double proposed =
        sum_of(std::ssize(all), [&](Index at) { return all.begin()[at].count; });
    const double drawn = static_cast<double>(all.size()) - proposed;
    for (NodePair& pair : all) {
      pair.count = pair.count > 0 ? 1 : (n * (n - 1) / 2 - proposed) / drawn;
    }
    return all;
  }

  const NetworkSamples& samples_;
  const ArcScreen<>& screen_;
  Index nodes_;
  Index proposals_;
  RandomStream random_{0};
  Vector pull_units_;
  Vector activity_units_;
  SignedVector<Shortlist> lists_;
};

}  // namespace kmpc::detail::netfit
