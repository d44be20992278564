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

/// The methods that keep each node's exposure, and so its true rates.
template <class = void>
class DirectMethod {
 public:
  /// Gillespie's direct method: O(degree x log n) an event. The plain path that the others must
  /// match.
  void run(const SimulatedPopulation& population, const Matrix& rates, double end,
           RandomStream& random, Run& run) {
    const auto total_of = [&](Index node) {
      double total = 0;
      for (Index r = 0; r < population.rules(); ++r) {
        total += rate(population, rates, run, node, r);
      }
      return total;
    };
    const auto update = [&](Index node) { tree_.set(node, total_of(node)); };
    expose_all(population, run);
    tree_.reset(population.nodes);
    for (Index node = 0; node < population.nodes; ++node) {
      update(node);
    }
    while (tree_.total() > 0 && (run.time += random.exponential() / tree_.total()) < end) {
      const Index node = tree_.find(random.uniform() * tree_.total());
      double point = random.uniform() * total_of(node);
      Index chosen = 0;
      for (Index r = 0; r < population.rules() && point >= 0; ++r) {
        const double own = rate(population, rates, run, node, r);
        chosen = own > 0 ? r : chosen;
        point -= own;
      }
      run.change(population, node, chosen);
      expose(population, node, population.rule(chosen).from, -1, update);
      expose(population, node, population.rule(chosen).to, 1, update);
      update(node);
    }
    run.time = end;
  }

  /// Timing::stepwise. Each node's rules race with exponential clocks, at the rates of the start.
  /// The first to ring before the end makes the node's only change.
  void run_stepwise(const SimulatedPopulation& population, const Matrix& rates, double end,
                    RandomStream& random, Run& run) {
    expose_all(population, run);
    run.time = end;
    for (Index node = 0; node < population.nodes; ++node) {
      double first = end;
      Index winner = -1;
      for (Index r = 0; r < population.rules(); ++r) {
        const double own = rate(population, rates, run, node, r);
        if (const double time = own > 0 ? random.exponential() / own : infinity; time < first) {
          first = time;
          winner = r;
        }
      }
      if (winner >= 0) {
        run.change(population, node, winner);
      }
    }
  }

 private:
  /// Of a node to the neighbours that induce a rule. Their number clears the rounding that adding
  /// and subtracting weights leaves behind.
  struct Exposure {
    double weight = 0;
    Index sources = 0;
  };

  [[nodiscard]] double rate(const SimulatedPopulation& population, const Matrix& rates,
                            const Run& run, Index node, Index r) const {
    const Rule& rule = population.rule(r);
    const double exposure = std::max(exposures_[node * rates.cols() + r].weight, 0.0);
    return rule.from == run.at[node] ? rates(node, r) * (rule.induced() ? exposure : 1) : 0;
  }

  /// A node has entered a compartment (+1) or left it (-1). Calls `tell` with each that feels it.
  template <class Tell>
  void expose(const SimulatedPopulation& population, Index node, Index compartment, int change,
              const Tell& tell) {
    for (Index r = 0, rules = population.rules(); r < rules; ++r) {
      if (population.rule(r).by != compartment) {
        continue;
      }
      const ArcLists& arcs = population.network(population.rule(r).layer).lists();
      for (Index arc = arcs.first(node); arc < arcs.first(node + 1); ++arc) {
        if (const double weight = arcs.weight(arc); weight > 0) {
          Exposure& felt = exposures_[arcs.far_end(arc) * rules + r];
          felt.sources += change;
          felt.weight = felt.sources == 0 ? 0 : felt.weight + change * weight;
          tell(arcs.far_end(arc));
        }
      }
    }
  }

  void expose_all(const SimulatedPopulation& population, const Run& run) {
    exposures_.assign(population.nodes * population.rules(), {});
    for (Index node = 0; node < population.nodes; ++node) {
      expose(population, node, run.at[node], 1, [](Index /*neighbour*/) {});
    }
  }

  SumTree tree_;
  /// For each node and rule.
  SignedVector<Exposure> exposures_;
};

}  // namespace kmpc::detail
