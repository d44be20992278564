#pragma once

#include <algorithm>
#include <bit>

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/run.hpp"

namespace kmpc::detail {

/// Rates in the leaves of a binary tree of sums. A sum is always recomputed, so none drifts.
class SumTree {
 public:
  template <class = void>
  void reset(Index size) {
    leaves_ = static_cast<Index>(std::bit_ceil(static_cast<std::size_t>(size)));
    sums_.assign(2 * leaves_, 0);
  }

  [[nodiscard]] double total() const { return sums_[1]; }

  void set(Index leaf, double rate) {
    Index at = leaves_ + leaf;
    if (sums_[at] == rate) {
      return;
    }
    sums_[at] = rate;
    for (at /= 2; at > 0; at /= 2) {
      sums_[at] = sums_[2 * at] + sums_[2 * at + 1];
    }
  }

  /// The leaf that covers `point`. Rounding never leads to a leaf of rate zero.
  [[nodiscard]] Index find(double point) const {
    Index at = 1;
    while (at < leaves_) {
      at *= 2;
      if (point >= sums_[at] && sums_[at + 1] > 0) {
        point -= sums_[at++];
      }
    }
    return at - leaves_;
  }

 private:
  Index leaves_ = 0;
  SignedVector<double> sums_;
};

/// Gillespie's direct method: O(degree x log n) an event. The plain path that the others must
/// match.
template <class = void>
class DirectMethod {
 public:
  void run(const SimulatedPopulation& population, const Matrix& rates, double end,
           RandomStream& random, Run& run) {
    const Index rules = population.rules();
    const auto rate_of = [&](Index node, Index r) {
      const Rule& rule = population.rule(r);
      const double exposure = rule.induced() ? std::max(exposure_[node * rules + r], 0.0) : 1;
      return rule.from == run.at[node] ? rates(node, r) * exposure : 0;
    };
    const auto total_of = [&](Index node) {
      double total = 0;
      for (Index r = 0; r < rules; ++r) {
        total += rate_of(node, r);
      }
      return total;
    };
    // Tells the neighbours that a node has entered a compartment (+1) or left it (-1).
    const auto spread = [&](Index node, Index compartment, int change) {
      for (Index r = 0; r < rules; ++r) {
        if (population.rule(r).by != compartment) {
          continue;
        }
        const Network& network = population.network(population.rule(r).layer);
        for (Index arc = network.first_arc(node); arc < network.first_arc(node + 1); ++arc) {
          if (const Index to = network.target(arc); network.weight(arc) > 0) {
            // The count clears the rounding that adding and subtracting weights leaves behind.
            const Index at = to * rules + r;
            sources_[at] += change;
            exposure_[at] = sources_[at] == 0 ? 0 : exposure_[at] + change * network.weight(arc);
            tree_.set(to, total_of(to));
          }
        }
      }
    };

    tree_.reset(population.nodes);
    exposure_.assign(population.nodes * rules, 0);
    sources_.assign(population.nodes * rules, 0);
    for (Index node = 0; node < population.nodes; ++node) {
      spread(node, run.at[node], 1);
      tree_.set(node, total_of(node));
    }
    while (tree_.total() > 0 && (run.time += random.exponential() / tree_.total()) < end) {
      const Index node = tree_.find(random.uniform() * tree_.total());
      double point = random.uniform() * total_of(node);
      Index chosen = 0;
      for (Index r = 0; r < rules && point >= 0; ++r) {
        const double rate = rate_of(node, r);
        chosen = rate > 0 ? r : chosen;
        point -= rate;
      }
      run.change(population, node, chosen);
      spread(node, population.rule(chosen).from, -1);
      spread(node, population.rule(chosen).to, 1);
      tree_.set(node, total_of(node));
    }
    run.time = end;
  }

 private:
  SumTree tree_;
  /// For each node and rule, the summed weight and the number of the inducing neighbours.
  SignedVector<double> exposure_;
  SignedVector<int> sources_;
};

}  // namespace kmpc::detail
