#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/network/arc_mixture.hpp"
#include "kmpc/identification/detail/network/refiner.hpp"

namespace kmpc::detail::netfit {

/// What a search says of the arcs that it gave an iterate.
struct FoundGraph {
  /// The F1 score that they are expected to have.
  double confidence = 0;
  /// With the doubtful ones. Weights are in the units that the iterate had when it took them.
  std::vector<LikelyArc> likely{};
};

/// Gives an iterate without arcs the graph that the data show.
template <class = void>
class GraphSearch {
 public:
  GraphSearch(const Refiner<>& refiner, Iterate& iterate)
      : refiner_(refiner), samples_(refiner.samples), iterate_(iterate) {}

  /// `proposals` is as in PairSearch.
  FoundGraph run(Index proposals) {
    // The arcs settle in two or three rounds, unless the data are too few for any number.
    constexpr int most_rounds = 5;
    // They have settled if no more change than this share, and those that are in doubt anyway.
    constexpr double settled_share = 0.05;
    start();
    ArcScreen<> screen(refiner_.shape, samples_, samples_.noise.runs == 0);
    PairSearch<> search(samples_, screen, proposals);
    std::vector<NodePair> pairs;
    bool has_together = false;
    FoundGraph found;
    for (int round = 0; round < most_rounds; ++round) {
      screen.look_at(iterate_, refiner_.progress);
      // Residuals change with the iterate, but a search of a large graph is too dear to repeat.
      if (round == 0 || (samples_.noise.runs == 0 && search.takes_all())) {
        const NoiseCorrelations<> correlations(samples_, screen.residual());
        has_together = correlations.known();
        pairs = search.find(correlations, refiner_.progress);
      }
      screen.weigh(pairs, iterate_);
      ChosenArcs chosen = ArcMixture<>(samples_.nodes, pairs, has_together).choose();
      const auto arcs = static_cast<double>(chosen.table.size());
      if (arcs == 0) {
        return iterate_.arcs.size() > 0 ? found : FoundGraph{0, chosen.likely};
      }
      const double changed =
          arcs + static_cast<double>(iterate_.arcs.size()) - 2 * inherit_weights(chosen.table);
      const double right = arcs - chosen.false_arcs;
      const double doubtful = chosen.false_arcs + chosen.missed_arcs / 2;
      const bool last =
          (round > 0 && changed <= settled_share * arcs + doubtful) || round + 1 == most_rounds;
      found = {2 * right / (arcs + right + chosen.missed_arcs), std::move(chosen.likely)};
      const double unit = adopt(std::move(chosen.table), last, chosen.missed_arcs);
      for (LikelyArc& arc : found.likely) {
        arc.weight /= unit;
      }
      if (last) {
        break;
      }
      refine(weight_passes, true);
    }
    return found;
  }

 private:
  /// Refinement stops at a pass that gains less than `gain` of the error.
  struct Passes {
    int most;
    Index samples;
    double gain;
  };
  /// Between rounds the nodes need only come close: one background each, or some ten weights.
  static constexpr Passes background_passes{4, 2000, 0.02};
  static constexpr Passes weight_passes{3, 4000, 0.01};

  /// At first every node is exposed to the mean of all, which explains most of the data and leaves
  /// residuals in which single arcs show.
  void start() {
    // The dictionary bends at an exposure of 1, so the start should be that of a usual degree.
    constexpr Index usual_degree = 8;
    iterate_.background.assign(samples_.nodes,
                               static_cast<double>(std::min(samples_.nodes - 1, usual_degree)));
    refiner_.start_shared(iterate_);
    refine(background_passes, false);
  }

  void refine(const Passes& passes, bool may_deviate) {
    const TileSpan span = samples_.training.head(passes.samples);
    for (int pass = 0;
         pass < passes.most && refiner_.refine_nodes(iterate_, span, may_deviate) >= passes.gain;
         ++pass) {
      refiner_.fit_shared(iterate_, rough_touch);
    }
  }

  /// Arcs that the iterate has keep their fitted weights. Returns how many those are.
  double inherit_weights(ArcLists& table) const {
    double kept = 0;
    for (Index node = 0; node < samples_.nodes; ++node) {
      for (Index arc = table.first(node); arc < table.first(node + 1); ++arc) {
        if (const double weight = weight_between(iterate_.arcs, node, table.far_end(arc));
            weight != 0) {
          table.weights.begin()[arc] = weight;
          kept += 1;
        }
      }
    }
    return kept;
  }

  static void scale(ArcLists& table, double factor) {
    for (double& weight : table.weights) {
      weight *= factor;
    }
  }

  /// Moves exposure between the background and the chosen arcs, whose mean strength becomes 1.
  /// Returns what it was.
  double adopt(ArcLists table, bool last, double missed_arcs) {
    // The background goes if it stands for hardly any arcs, and for little exposure.
    constexpr double few_missed = 0.02;
    constexpr double little_background = 0.2;
    // Rates that were fitted to exposures off by more than this factor are no use as a start.
    constexpr double restart_factor = 2;
    SignedVector<double>& background = iterate_.background;
    const bool is_first = iterate_.arcs.size() == 0;
    for (Index node = 0; node < samples_.nodes; ++node) {
      background[node] += iterate_.arcs.strength(node);
    }
    if (is_first && magnitude(table) > sum_of(background)) {
      // Judged one by one, arcs claim the same effect several times over.
      scale(table, sum_of(background) / magnitude(table));
    }
    const auto arcs = static_cast<double>(table.size());
    const double unit = magnitude(table) / arcs;
    for (Index node = 0; node < samples_.nodes; ++node) {
      background[node] = (background[node] - table.strength(node)) / unit;
    }
    scale(table, 1 / unit);
    iterate_.arcs = std::move(table);
    iterate_.expected_weights.assign(iterate_.arcs.size(), 1);
    if (last && missed_arcs < few_missed * arcs && sum_of(background) < little_background * arcs) {
      background.resize(0);
    }
    if (unit < 1 / restart_factor || unit > restart_factor) {
      refiner_.start_shared(iterate_);
    } else {
      refiner_.fit_shared(iterate_, rough_fit);
    }
    if (is_first) {
      try_equal_weights();
    }
    return unit;
  }

  /// The first estimates of strength can be so poor that equal ones are a better start. They are
  /// the simpler, and so win a near tie.
  void try_equal_weights() {
    constexpr double tie = 1.005;
    Iterate equal = iterate_;
    for (double& weight : equal.arcs.weights) {
      weight = std::copysign(1.0, weight);
    }
    equal.background.assign(iterate_.background.size(),
                            sum_of(iterate_.background) / static_cast<double>(samples_.nodes));
    refiner_.start_shared(equal);
    // One after the other, since every rank must add up the same thing.
    const double before = refiner_.error(iterate_);
    if (refiner_.error(equal) < tie * before) {
      iterate_ = std::move(equal);
    }
  }

  const Refiner<>& refiner_;
  const NetworkSamples& samples_;
  Iterate& iterate_;
};

}  // namespace kmpc::detail::netfit
