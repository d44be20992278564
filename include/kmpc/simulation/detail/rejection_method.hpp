#pragma once

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstdint>
#include <memory>
#include <utility>

#include "kmpc/core/random.hpp"
#include "kmpc/simulation/detail/run.hpp"

namespace kmpc::detail {

/// Composition and rejection: O(1) an attempt, or O(log degree) with weights.
///
/// A node makes its own spontaneous changes. For each rule that it induces, it attempts each of its
/// arcs at the largest rate of any node, and the receiver accepts in proportion to its own. Nodes
/// whose attempt rates are within a factor of two form a group, and all of them attempt at the
/// group's highest rate.
template <class = void>
class RejectionMethod {
 public:
  explicit RejectionMethod(const SimulatedPopulation& population) : nodes_(population.nodes) {
    auto plan = std::make_shared<Plan>();
    for (const Network& network : population.networks) {
      plan->sums.push_back(sum_weights(network));
    }
    // The compartments that never act share the first row of attempt rates, which holds zeros.
    Index rows = 1;
    for (Index c = 0; c < population.process().size(); ++c) {
      Actor actor{.first_act = plan->acts.size()};
      for (Index r = 0; r < population.rules(); ++r) {
        if (const Rule& rule = population.rule(r); (rule.induced() ? rule.by : rule.from) == c) {
          plan->acts.push_back({r, rule.layer, rule.from});
        }
      }
      actor.end_act = plan->acts.size();
      actor.row = actor.end_act > actor.first_act ? nodes_ * rows++ : 0;
      plan->actors.push_back(actor);
    }
    plan->entries = nodes_ * rows;
    plan_ = std::move(plan);
  }

  /// Must precede the rest, whenever the rates have changed.
  void set_rates(const Matrix& rates) {
    attempt_rates_.resize(plan_->entries);
    std::fill(attempt_rates_.begin() + nodes_, attempt_rates_.end(), 0.0);
    highest_.resize(rates.cols());
    for (const Actor& actor : plan_->actors) {
      double* sums = attempt_rates_.data() + actor.row;
      for (Index a = actor.first_act; a < actor.end_act; ++a) {
        const Act& act = plan_->acts[a];
        const double* rate = &rates(0, act.rule);
        if (act.layer < 0) {
          for_each_index(nodes_, [=](Index node) { sums[node] += rate[node]; });
          continue;
        }
        const double highest = highest_[act.rule] = largest_of(rate, nodes_);
        const double* strength = plan_->sums[act.layer].of_node.data();
        for_each_index(nodes_, [=](Index node) { sums[node] += highest * strength[node]; });
      }
    }
    most_attempts_ = sum_of(attempt_rates_.data() + nodes_, plan_->entries - nodes_);
    groups_.resize(0);
  }

  /// The rate of attempts with the nodes in these compartments.
  [[nodiscard]] double attempt_rate(const SignedVector<Code>& at) const {
    const Actor* actors = plan_->actors.data();
    return sum_of(nodes_, [&](Index node) { return attempt_rates_[actors[at[node]].row + node]; });
  }

  /// No state has a higher attempt rate.
  [[nodiscard]] double most_attempts() const { return most_attempts_; }

  /// Runs until `end`, or until attempts come faster than `rate_limit`.
  void run(const SimulatedPopulation& population, const Matrix& rates, double end,
           double rate_limit, RandomStream& random, Run& run) {
    enrol_all(run);
    // A copy stays in registers.
    RandomStream stream = random;
    double total = total_rate();
    while (total <= rate_limit) {
      // The wait for several attempts at one rate is the logarithm of a product.
      double product = total > 0 ? 1 : 0;
      Change change;
      while (change.node < 0 && product > least_product) {
        product *= 1 - stream.uniform();
        const Group& group = find_group(stream.uniform() * total);
        const std::uint64_t word = stream();
        const auto members = static_cast<std::uint64_t>(group.members.size());
        // The upper half of word x members picks one, and the lower half is still uniform.
        const Index node = group.members[static_cast<Index>(multiply_high(word, members))];
        const auto share = static_cast<double>(static_cast<std::int64_t>(word * members >> 11U));
        change = attempt(population, rates, node, share * 0x1p-53 * group.rate, stream, run);
      }
      run.time += total > 0 ? -std::log(product) / total : infinity;
      if (run.time >= end) {
        run.time = end;
        break;
      }
      if (change.node >= 0) {
        withdraw(change.node, run.at[change.node]);
        run.change(population, change.node, change.rule);
        enrol(change.node, run.at[change.node]);
        total = total_rate();
      }
    }
    random = stream;
  }

 private:
  struct WeightSums {
    SignedVector<double> of_node;
    SignedVector<double> up_to_arc;
  };
  /// A rule, as seen by the node that sets it off.
  struct Act {
    Index rule;
    Index layer;
    Index from;
  };
  /// A compartment's acts, and the start of its attempt rates.
  struct Actor {
    Index first_act = 0;
    Index end_act = 0;
    Index row = 0;
  };
  struct Plan {
    SignedVector<WeightSums> sums;
    SignedVector<Act> acts;
    SignedVector<Actor> actors;
    Index entries = 0;
  };
  struct Group {
    double rate = 0;
    SignedVector<Network::Node> members{};

    [[nodiscard]] double total() const { return rate * static_cast<double>(members.size()); }
  };
  struct Change {
    Index node = -1;
    Index rule = 0;
  };

  /// Slower nodes share the last group, where they waste attempts but cost no search.
  static constexpr std::uint64_t most_halvings = 40;
  static constexpr std::uint8_t no_group = 255;
  /// The clock is read after about seven attempts at most, so that few are made beyond the end.
  static constexpr double least_product = 1e-3;

  static WeightSums sum_weights(const Network& network) {
    WeightSums sums;
    sums.of_node.assign(network.nodes(), 0);
    sums.up_to_arc.resize(network.weighted() ? network.arcs() : 0);
    Index arc = 0;
    network.for_each_arc([&](Index from, Index /*to*/, double weight) {
      sums.of_node[from] += weight;
      if (network.weighted()) {
        sums.up_to_arc[arc++] = sums.of_node[from];
      }
    });
    return sums;
  }

  /// The change, if any, that a node makes at `point` of its attempt rate.
  [[gnu::always_inline]] Change attempt(const SimulatedPopulation& population, const Matrix& rates,
                                        Index node, double point, RandomStream& random,
                                        const Run& run) const {
    const Actor& actor = plan_->actors[run.at[node]];
    for (Index a = actor.first_act; a < actor.end_act; ++a) {
      const Act& act = plan_->acts[a];
      if (act.layer < 0) {
        point -= rates(node, act.rule);
        if (point < 0) {
          return {node, act.rule};
        }
        continue;
      }
      const WeightSums& sums = plan_->sums[act.layer];
      const double highest = highest_[act.rule];
      if (const double share = highest * sums.of_node[node]; point >= share) {
        point -= share;
        continue;
      }
      const Index to = receiver(population.network(act.layer), sums, node, point / highest);
      if (run.at[to] == act.from && random.uniform() * highest < rates(to, act.rule)) {
        return {to, act.rule};
      }
      break;
    }
    return {};
  }

  /// The neighbour whose share of the node's weight covers `point`.
  [[gnu::always_inline]] static Index receiver(const Network& network, const WeightSums& sums,
                                               Index node, double point) {
    const Index first = network.first_arc(node);
    const Index last = network.first_arc(node + 1) - 1;
    if (!network.weighted()) {
      return network.target(std::min(first + static_cast<Index>(point), last));
    }
    const double* partial = sums.up_to_arc.data();
    return network.target(std::upper_bound(partial + first, partial + last, point) - partial);
  }

  void form_groups() {
    constexpr unsigned mantissa_bits = 52;
    const auto highest =
        std::bit_cast<std::uint64_t>(largest_of(attempt_rates_.data(), plan_->entries));
    group_of_.assign(plan_->entries, no_group);
    slot_of_.resize(nodes_);
    for (Index entry = nodes_; entry < plan_->entries; ++entry) {
      if (const double rate = attempt_rates_[entry]; rate > 0) {
        // The difference of the bits is the whole part of log2(highest / rate).
        const auto group = static_cast<std::uint8_t>(std::min(
            (highest - std::bit_cast<std::uint64_t>(rate)) >> mantissa_bits, most_halvings));
        if (group >= groups_.size()) {
          groups_.resize(group + 1);
        }
        groups_[group].rate = std::max(groups_[group].rate, rate);
        group_of_[entry] = group;
      }
    }
  }

  [[gnu::always_inline]] void enrol(Index node, Code at) {
    if (const std::uint8_t group = group_of_[plan_->actors[at].row + node]; group != no_group) {
      slot_of_[node] = static_cast<Network::Node>(groups_[group].members.size());
      groups_[group].members.push_back(static_cast<Network::Node>(node));
    }
  }

  [[gnu::always_inline]] void withdraw(Index node, Code at) {
    if (const std::uint8_t group = group_of_[plan_->actors[at].row + node]; group != no_group) {
      SignedVector<Network::Node>& members = groups_[group].members;
      const Network::Node last = members[members.size() - 1];
      members[slot_of_[last] = slot_of_[node]] = last;
      members.pop_back();
    }
  }

  void enrol_all(const Run& run) {
    if (groups_.empty()) {
      form_groups();
    }
    for (Group& group : groups_) {
      group.members.resize(0);
    }
    for (Index node = 0; node < nodes_; ++node) {
      enrol(node, run.at[node]);
    }
  }

  [[nodiscard]] double total_rate() const {
    double total = 0;
    for (const Group& group : groups_) {
      total += group.total();
    }
    return total;
  }

  [[nodiscard]] const Group& find_group(double point) const {
    // Sums in the order of total_rate, so that the last partial sum is the total exactly.
    auto group = groups_.begin();
    for (double sum = group->total(); sum <= point && group + 1 != groups_.end();) {
      sum += (++group)->total();
    }
    return *group;
  }

  Index nodes_;
  std::shared_ptr<const Plan> plan_;
  /// For each induced rule, its largest rate.
  SignedVector<double> highest_;
  /// For each acting compartment and node.
  SignedVector<double> attempt_rates_;
  SignedVector<std::uint8_t> group_of_;
  double most_attempts_ = 0;
  SignedVector<Group> groups_;
  /// Each node's place in its group.
  SignedVector<Network::Node> slot_of_;
};

}  // namespace kmpc::detail
