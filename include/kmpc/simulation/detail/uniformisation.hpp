#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <utility>

#include "kmpc/process/detail/counts.hpp"
#include "kmpc/process/states.hpp"
#include "kmpc/simulation/detail/attempt_table.hpp"
#include "kmpc/simulation/detail/edge_table.hpp"
#include "kmpc/simulation/detail/flat_table.hpp"
#include "kmpc/simulation/detail/random_batch.hpp"

namespace kmpc::detail {

/// Uniformisation. Every rule fires on every node and arc at its own rate whatever the state, and
/// has no effect unless the state allows it. So the number of attempts in a given time is Poisson,
/// the attempts are independent draws from one table, and the loop has no branch, logarithm or
/// update. A rule is left out for the nodes that can never return to its compartment.
template <class D = void>
class Uniformisation {
 public:
  explicit Uniformisation(const SimulatedPopulation& population)
      : plan_(std::make_shared<Plan>(population)) {}

  [[nodiscard]] static bool can_run(const SimulatedPopulation& population) {
    return population.rules() <= AttemptTable<D>::most_rules;
  }

  /// Whether the table depends on the state, since some rule can end for good.
  [[nodiscard]] bool follows_state() const { return plan_->can_end; }

  /// Must precede the rest, whenever the rates have changed or a run starts from a state that does
  /// not follow from `at`. The table is to serve for about `time` in all.
  void set_rates(const SimulatedPopulation& population, const Matrix& rates,
                 const SignedVector<Code>& at, double time) {
    // A flat table has the cheapest attempts, if there are enough of them to fill it well.
    constexpr double uses_to_beat_edges = 2;
    if (const auto shots = static_cast<double>(plan_->shots.size());
        plan_->edges.suits(rates) &&
        (shots == 0 || plan_->edges.attempt_rate(rates) * time < uses_to_beat_edges * shots)) {
      source_ = Source::edges;
      total_rate_ = plan_->edges.attempt_rate(rates);
      return;
    }
    choose_table(sum_rates(population, rates, at), time);
  }

  /// Leaves out what can no longer happen, if that saves enough to pay for a new table. Returns
  /// whether it did.
  bool narrow(const SimulatedPopulation& population, const Matrix& rates,
              const SignedVector<Code>& at, double time) {
    constexpr double worth_a_table = 0.5;
    const double total = sum_rates(population, rates, at);
    if (has_table_ && total > worth_a_table * total_rate_) {
      return false;
    }
    choose_table(total, time);
    return true;
  }

  /// From now on, nothing depends on the random streams of earlier runs.
  void forget_randomness() { is_seeded_ = false; }

  /// Of a unit of time, where an attempt from the alias table costs 1.
  [[nodiscard]] double cost() const { return total_rate_ * (source_ == Source::alias ? 1 : 0.4); }

  /// Runs until `end`. Transitions are sure to be counted only if `counting`.
  void run(const SimulatedPopulation& population, const Matrix& rates, double end, bool counting,
           RandomStream& random, Run& run) {
    const double mean = total_rate_ * (end - run.time);
    run.time = end;
    auto left = static_cast<Index>(mean > 0 ? draw_poisson(mean, random) : 0);
    if (left == 0) {
      return;
    }
    if (!has_table_ && source_ != Source::edges) {
      source_ == Source::flat ? flat_.build(plan_->shots, rates_, total_rate_, flat_size_)
                              : table_.build(population, plan_->arcs, rates_);
      has_table_ = true;
    }
    const Index most = source_ == Source::flat ? FlatTable<D>::chunk : chunk;
    if (!std::exchange(is_seeded_, true)) {
      batch_.seed(random);
    }
    if (!plan_->is_binary) {
      for (; left > 0; left -= most) {
        run_general(std::min(left, most), run);
      }
      return;
    }
    // The number of changes and the growth of the number infected give both counts.
    const Index before = counting ? count_infected(run) : 0;
    Index changes = 0;
    for (; left > 0; left -= most) {
      changes += run_binary(rates, std::min(left, most), counting, run.at.data());
    }
    if (counting) {
      const Index growth = count_infected(run) - before;
      run.transitions.infections += (changes + growth) / 2;
      run.transitions.recoveries += (changes - growth) / 2;
    }
  }

 private:
  static constexpr Index chunk = 256;

  /// Where attempts come from. The alias table serves any process, and the others are faster.
  enum class Source : std::uint8_t { alias, flat, edges };

  struct Plan {
    ArcSampler<D> arcs;
    Effects<D> effects;
    /// For each rule and compartment, 1 if a node can get from there to where the rule starts.
    SignedVector<double> is_open{};
    bool can_end = false;
    /// Whether there is only infection by neighbours and spontaneous recovery.
    bool is_binary;
    EdgeTable<D> edges;
    ShotList<D> shots;

    explicit Plan(const SimulatedPopulation& population)
        : arcs(population),
          effects(population),
          is_binary(only_infects_and_recovers(population.process())),
          edges(population, is_binary),
          shots(population, arcs, effects) {
      const auto leads = reachable(population.process());
      for (const Rule& rule : population.process().rules()) {
        for (Index c = 0; c < leads.rows(); ++c) {
          is_open.push_back(leads(c, rule.from) ? 1 : 0);
          can_end = can_end || !leads(c, rule.from);
        }
      }
    }
  };

  static bool only_infects_and_recovers(const Process& process) {
    bool holds = process.size() == 2 && process.is_infected(1);
    for (const Rule& rule : process.rules()) {
      holds = holds && rule.by == (rule.from == 0 ? 1 : -1);
    }
    return holds;
  }

  static Index count_infected(const Run& run) {
    unsigned count = 0;
    for_each_index(run.at.size(),
                   [&count, at = run.at.data()](Index i) { count += at[i] == 1 ? 1 : 0; });
    return count;
  }

  /// Sets rates_, and returns the total.
  double sum_rates(const SimulatedPopulation& population, const Matrix& rates,
                   const SignedVector<Code>& at) {
    const Index nodes = population.nodes;
    rates_.resize(rates.size());
    double total = 0;
    for (Index r = 0; r < population.rules(); ++r) {
      const double* rate = &rates(0, r);
      double* open = rates_.data() + r * nodes;
      if (follows_state()) {
        const double* is_open = plan_->is_open.data() + r * population.process().size();
        const Code* codes = at.data();
#pragma GCC unroll 4
        for (Index node = 0; node < nodes; ++node) {
          open[node] = rate[node] * is_open[codes[node]];
        }
      } else {
        std::copy_n(rate, nodes, open);
      }
      const double* strength = plan_->arcs.strength.data() + plan_->arcs.row(population.rule(r));
      total += sum_of(nodes, [=](Index node) { return open[node] * strength[node]; });
    }
    return total;
  }

  void choose_table(double total, double time) {
    total_rate_ = total;
    flat_size_ = plan_->shots.entries_for(total * time);
    source_ = flat_size_ > 0 ? Source::flat : Source::alias;
    has_table_ = false;
  }

  void draw(Index count, std::uint8_t* rules) {
    batch_.fill(words_.data(), static_cast<std::size_t>(count));
    table_.draw(plan_->arcs, words_.data(), count, attempts_.data(), rules);
  }

  /// Draws `count` attempts from the flat table, and returns the way to them.
  auto draw_flat(Index count) {
    flat_.draw(plan_->shots, count, batch_);
    return [entries = flat_.entries(), positions = flat_.positions()](Index i) {
      return entries + positions[i];
    };
  }

  void run_general(Index count, Run& run) {
    if (source_ == Source::flat) {
      plan_->effects.fire_by_codes(count, draw_flat(count), run);
    } else {
      draw(count, rules_.data());
      plan_->effects.fire_by_rules(count, attempts_.data(), rules_.data(), run);
    }
  }

  /// Makes `count` attempts, and returns the number of changes if `counting`.
  Index run_binary(const Matrix& rates, Index count, bool counting, Code* infected) {
    const auto fire = [&](const auto firing_at) {
      return counting ? fire_binary<true>(count, infected, firing_at)
                      : fire_binary<false>(count, infected, firing_at);
    };
    if (source_ == Source::edges) {
      batch_.fill(words_.data(), static_cast<std::size_t>(count));
      return plan_->edges.apply(rates, words_.data(), count, infected);
    }
    if (source_ == Source::flat) {
      return fire(draw_flat(count));
    }
    draw(count, nullptr);
    return fire([attempts = attempts_.data()](Index i) { return attempts + i; });
  }

  std::shared_ptr<const Plan> plan_;
  /// For each rule and node; 0 where it can no longer happen.
  SignedVector<double> rates_;
  double total_rate_ = 0;
  Source source_ = Source::alias;
  Index flat_size_ = 0;
  bool has_table_ = false;
  bool is_seeded_ = false;
  AttemptTable<D> table_;
  FlatTable<D> flat_;
  RandomBatch batch_;
  std::array<std::uint64_t, chunk> words_{};
  std::array<Attempt, chunk> attempts_{};
  std::array<std::uint8_t, chunk> rules_{};
};

}  // namespace kmpc::detail
