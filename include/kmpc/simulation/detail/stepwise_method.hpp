#pragma once

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/run.hpp"

namespace kmpc::detail {

/// Timing::stepwise. Each node's rules race with exponential clocks, at the rates of the start. The
/// first to ring before the end makes the node's only change.
template <class = void>
class StepwiseMethod {
 public:
  void run(const SimulatedPopulation& population, const Matrix& rates, double end,
           RandomStream& random, Run& run) {
    const Index nodes = population.nodes;
    exposures_.assign(rates.size(), 0);
    for (Index r = 0; r < population.rules(); ++r) {
      if (const Rule& rule = population.rule(r); rule.induced()) {
        population.network(rule.layer).for_each_arc([&](Index from, Index to, double weight) {
          exposures_[r * nodes + to] += run.at[from] == rule.by ? weight : 0;
        });
      }
    }
    run.time = end;
    for (Index node = 0; node < nodes; ++node) {
      double first = end;
      Index winner = -1;
      for (Index r = 0; r < population.rules(); ++r) {
        const Rule& rule = population.rule(r);
        const double rate = rates(node, r) * (rule.induced() ? exposures_[r * nodes + node] : 1);
        const bool is_open = run.at[node] == rule.from && rate > 0;
        if (const double time = is_open ? random.exponential() / rate : infinity; time < first) {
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
  /// For each rule and node.
  SignedVector<double> exposures_;
};

}  // namespace kmpc::detail
