#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <utility>

#include "kmpc/process/detail/counts.hpp"
#include "kmpc/process/states.hpp"
#include "kmpc/simulation/detail/attempt_table.hpp"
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
  explicit Uniformisation(const Population& population)
      : plan_(std::make_shared<Plan>(population)) {}

  [[nodiscard]] static bool can_run(const Population& population) {
    return population.rules() <= AttemptTable<D>::most_rules;
  }

  /// Whether the table depends on the state, since some rule can end for good.
  [[nodiscard]] bool follows_state() const { return plan_->can_end; }

  /// Must precede the rest, whenever the rates have changed or a run starts from a state that does
  /// not follow from `at`. The table is to serve for about `time` in all.
  void set_rates(const Population& population, const Matrix& rates, const SignedVector<Code>& at,
                 double time) {
    const Index nodes = population.nodes;
    rates_.resize(rates.size());
    for (Index r = 0; r < population.rules(); ++r) {
      const double* rate = &rates(0, r);
      double* summed = rates_.data() + r * nodes;
      if (const Index layer = population.rule(r).layer; layer < 0) {
        std::copy_n(rate, nodes, summed);
      } else {
        const double* strength = plan_->arcs.strength.data() + layer * nodes;
        for (Index node = 0; node < nodes; ++node) {
          summed[node] = rate[node] * strength[node];
        }
      }
      if (follows_state()) {
        const double* is_open = plan_->is_open.data() + r * population.process().size();
        for (Index node = 0; node < nodes; ++node) {
          summed[node] *= is_open[at[node]];
        }
      }
    }
    total_rate_ = sum_of(rates_.size(), [&](Index i) { return rates_[i]; });
    flat_size_ =
        plan_->is_binary ? FlatTable<D>::size_for(population, plan_->arcs, total_rate_ * time) : 0;
    has_table_ = false;
  }

  [[nodiscard]] double attempt_rate() const { return total_rate_; }
  [[nodiscard]] bool is_flat() const { return flat_size_ > 0; }

  /// Runs until `end`. Transitions are sure to be counted only if `counting`.
  void run(const Population& population, const Matrix& rates, double end, bool counting,
           RandomStream& random, Run& run) {
    const double mean = total_rate_ * (end - run.time);
    run.time = end;
    if (mean <= 0) {
      return;
    }
    if (!has_table_) {
      if (is_flat()) {
        flat_.build(population, plan_->arcs, rates, rates_, total_rate_, flat_size_);
      }
      table_.build(population, plan_->arcs, rates_);
      has_table_ = true;
    }
    batch_.seed(random);
    for (auto left = static_cast<Index>(draw_poisson(mean, random)); left > 0;) {
      const Index count = std::min(left, is_flat() ? FlatTable<D>::chunk : chunk);
      left -= count;
      if (is_flat()) {
        draw_flat(count);
        const auto* entries = flat_.entries();
        const std::uint16_t* positions = flat_.positions();
        apply_binary(count, counting, run, [=](Index i) { return entries[positions[i]]; });
      } else if (plan_->is_binary) {
        draw(count, nullptr);
        const Attempt* attempts = attempts_.data();
        apply_binary(count, counting, run, [=](Index i) { return attempts[i]; });
      } else {
        draw(count, rules_.data());
        apply(count, run);
      }
    }
  }

 private:
  static constexpr Index chunk = 256;

  /// What a rule does, without a branch.
  struct Effect {
    /// The node's compartment in the low byte, and the source's in the next.
    std::uint64_t needs;
    /// The bits to flip in the lowest of four 16-bit fields, and a 1 in the field of its count.
    std::uint64_t gain;
  };

  struct Plan {
    Incoming<D> arcs;
    SignedVector<Effect> effects{};
    /// For each rule and compartment, 1 if a node can get from there to where the rule starts.
    SignedVector<double> is_open{};
    bool can_end = false;
    /// Whether there is only infection by neighbours and spontaneous recovery.
    bool is_binary;

    explicit Plan(const Population& population)
        : arcs(population), is_binary(population.process().size() == 2) {
      const auto leads = reachable(population.process());
      for (const Rule& rule : population.process().rules()) {
        const auto count = population.count_of(rule);
        const unsigned field = count == &Transitions::infections   ? 1
                               : count == &Transitions::recoveries ? 2
                                                                   : 3;
        effects.push_back(
            {static_cast<std::uint64_t>(rule.from + 256 * (rule.induced() ? rule.by : nowhere)),
             static_cast<std::uint64_t>(rule.from ^ rule.to) | std::uint64_t{1} << (16 * field)});
        is_binary = is_binary &&
                    (rule.from == 0 ? rule.by == 1 && field == 1 : !rule.induced() && field == 2);
        for (Index c = 0; c < leads.rows(); ++c) {
          is_open.push_back(leads(c, rule.from) ? 1 : 0);
          can_end = can_end || !leads(c, rule.from);
        }
      }
    }
  };

  void draw(Index count, std::uint8_t* rules) {
    batch_.fill(words_.data(), static_cast<std::size_t>(count));
    table_.draw(plan_->arcs, words_.data(), count, attempts_.data(), rules);
  }

  void draw_flat(Index count) {
    constexpr Index block = FlatTable<D>::block_words;
    constexpr Index per_block = block * FlatTable<D>::indices_per_word;
    batch_.fill(words_.data(),
                static_cast<std::size_t>((count + per_block - 1) / per_block * block));
    const Index redirected = flat_.draw(words_.data(), count);
    draw(redirected, nullptr);
    flat_.redirect(attempts_.data(), redirected);
  }

  void apply(Index count, Run& run) const {
    Code* at = run.at.data();
    const Effect* effects = plan_->effects.data();
    const Attempt* attempts = attempts_.data();
    const std::uint8_t* rules = rules_.data();
    std::uint64_t gains = 0;
    for (Index i = 0; i < count; ++i) {
      const Attempt attempt = attempts[i];
      const Effect effect = effects[rules[i]];
      const std::uint64_t before = at[attempt.node];
      const bool fires = before + std::uint64_t{256} * at[attempt.source] == effect.needs;
      const std::uint64_t gain = effect.gain & (0 - static_cast<std::uint64_t>(fires));
      at[attempt.node] = static_cast<Code>(before ^ gain);
      gains += gain;
    }
    constexpr std::uint64_t field = 0xffff;
    run.transitions.infections += static_cast<Index>(gains >> 16U & field);
    run.transitions.recoveries += static_cast<Index>(gains >> 32U & field);
    run.transitions.others += static_cast<Index>(gains >> 48U);
  }

  template <class AttemptAt>
  static void apply_binary(Index count, bool counting, Run& run, const AttemptAt attempt_at) {
    counting ? apply_binary<true>(count, run, attempt_at)
             : apply_binary<false>(count, run, attempt_at);
  }

  /// The source of a recovery is the spare entry, so one rule serves both: the node ends infected
  /// if (its state | the source's state) == 1.
  template <bool counting, class AttemptAt>
  static void apply_binary(Index count, Run& run, const AttemptAt attempt_at) {
    Code* infected = run.at.data();
    Index infections = 0;
    Index growth = 0;
    const auto fire = [&](const auto attempt) {
      const Code before = infected[attempt.node];
      const Code after = static_cast<Code>(before | infected[attempt.source]) == 1 ? 1 : 0;
      infected[attempt.node] = after;
      if constexpr (counting) {
        infections += after > before ? 1 : 0;
        growth += after - before;
      }
    };
    // Four attempts are read before any state is written, since a read may wait for earlier writes.
    Index i = 0;
    for (; i + 4 <= count; i += 4) {
      const auto first = attempt_at(i);
      const auto second = attempt_at(i + 1);
      const auto third = attempt_at(i + 2);
      const auto fourth = attempt_at(i + 3);
      fire(first);
      fire(second);
      fire(third);
      fire(fourth);
    }
    for (; i < count; ++i) {
      fire(attempt_at(i));
    }
    run.transitions.infections += infections;
    run.transitions.recoveries += infections - growth;
  }

  std::shared_ptr<const Plan> plan_;
  /// For each rule and node, summed over the node's arcs.
  SignedVector<double> rates_;
  double total_rate_ = 0;
  Index flat_size_ = 0;
  bool has_table_ = false;
  AttemptTable<D> table_;
  FlatTable<D> flat_;
  RandomBatch batch_;
  std::array<std::uint64_t, FlatTable<D>::chunk> words_{};
  std::array<Attempt, FlatTable<D>::chunk> attempts_{};
  std::array<std::uint8_t, chunk> rules_{};
};

}  // namespace kmpc::detail
