#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/control/detail/formulation.hpp"

namespace kmpc::detail {

/// Turns a plan into one with each group of inputs at a bound: by rounding, and then by exchanges.
///
/// The gradient ranks the doses that are given, and those that are not, by their gain for their
/// price. It cannot compare the two lists, since a whole dose is no small change. So each exchange
/// between the heads of the lists is predicted, and kept only if it helps. Allocates nothing.
template <class = void>
class WholeDoses {
 public:
  /// Takes no memory unless the problem has whole doses.
  WholeDoses(const Formulation<>& formulation, const Iterate& shape) {
    if (formulation.inputs.whole) {
      const Index groups = formulation.inputs.groups.count();
      relaxed_ = trial_ = shape;
      slopes_ = shape.trajectory;
      gradient_ = filled(formulation.layout.plan_size(), 0);
      price_ = rank_ = given_ = filled(groups, 0);
      order_ = std::vector<Index>(static_cast<std::size_t>(groups));
      std::iota(order_.begin(), order_.end(), 0);
    }
  }

  /// Replaces `plan`, which has been predicted, and amends what was found of it.
  [[gnu::noinline]] void round(Predictor<>& predictor, Iterate& plan, Outcome& outcome) {
    const Formulation<>& formulation = predictor.formulation;
    const Index blocks = formulation.inputs.blocks.count();
    relaxed_ = trial_ = plan;
    // Whether half a dose does half the good depends on the model, so several thresholds are tried.
    for (bool is_first = true; const double threshold : {0.5, 1e-6, 0.25, 0.75}) {
      for (Index block = 0; block < blocks; ++block) {
        round_block(formulation, block, threshold);
      }
      predictor.predict(trial_);
      if (std::exchange(is_first, false) || trial_.beats(plan)) {
        plan = trial_;
      }
    }
    Index left = most_exchanges * blocks;
    for (Index block = 0, idle = 0; idle < blocks && left > 0;) {
      if (plan.is_finite() && !predictor.effort.is_late() && exchange(predictor, plan, block)) {
        --left;
        idle = 0;
      } else {
        ++idle;
        block = (block + 1) % blocks;
      }
    }
    // The rounded plan is itself a relaxed one, so it never loses less than nothing.
    outcome.rounding_loss = plan.cost() > relaxed_.cost() ? plan.cost() - relaxed_.cost() : 0;
    if (outcome.status == MPCStatus::optimal && !plan.is_feasible) {
      outcome.status = predictor.effort.is_late() ? MPCStatus::time_limit
                       : left == 0                ? MPCStatus::iteration_limit
                                                  : MPCStatus::infeasible;
    }
  }

 private:
  /// For each block. The first few exchanges bring nearly all the gain.
  static constexpr Index most_exchanges = 20;
  /// With so few groups every pair is tried. With more, those whose ranks add up to less than
  /// `search_depth`.
  static constexpr Index few_groups = 16;
  static constexpr Index search_depth = 5;

  [[nodiscard]] Index groups() const { return price_.size(); }

  /// Where the prices or budgets differ within the block, it takes the highest and the lowest.
  void set_prices(const InputSet<>& inputs, Index block) {
    const auto [lower, upper] = inputs.bounds().at(inputs.blocks.first(block));
    fill(price_, 0);
    allowance_ = infinity;
    for (Index k = inputs.blocks.first(block); k < inputs.blocks.end(block); ++k) {
      fill(rank_, 0);
      for (Index i = 0; i < inputs.groups.nodes(); ++i) {
        const Index group = inputs.groups.of(i);
        rank_[group] += inputs.prices(k)[i] * (upper[i] - lower[i]);
        price_[group] = std::max(price_[group], rank_[group]);
      }
      // Twenty doses of 0.4 must fit a budget of 8, although their sum is rounded up.
      constexpr double rounding = 1e-12;
      const double budget = inputs.budget(k) + rounding * std::abs(inputs.budget(k));
      allowance_ = std::min(allowance_, budget - inputs.price_of(k, lower));
    }
  }

  /// The share of its dose that a group gets; none if its bounds are equal.
  static double share(const Formulation<>& formulation, const Iterate& plan, Index stage,
                      Index group) {
    const Index i = formulation.inputs.groups.first_input(group);
    const auto [lower, upper] = formulation.inputs.bounds().at(stage);
    const double input = formulation.layout.input(plan.trajectory, stage)[i];
    return upper[i] > lower[i] ? (input - lower[i]) / (upper[i] - lower[i]) : 0;
  }

  /// The doses that are given come first. Each part is in the order of falling rank.
  [[gnu::noinline]] void sort_groups() {
    std::sort(order_.begin(), order_.end(), [&](Index a, Index b) {
      if (given_[a] != given_[b]) {
        return given_[a] > given_[b];
      }
      return rank_[a] > rank_[b] || (rank_[a] == rank_[b] && a < b);
    });
  }

  [[gnu::noinline]] void write_block(const Formulation<>& formulation, Index block) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const auto [lower, upper] = inputs.bounds().at(inputs.blocks.first(block));
    double* const input = layout.input(trial_.trajectory, inputs.blocks.first(block));
    for (Index i = 0; i < layout.inputs; ++i) {
      input[i] = given_[inputs.groups.of(i)] > 0 ? upper[i] : lower[i];
    }
    inputs.blocks.repeat(block, layout.plan(trial_.trajectory), layout.inputs);
  }

  /// From the position `first` in the order on, gives each dose above the rank that still fits.
  void give_while_affordable(Index first, double least_rank, double left) {
    for (Index at = first; at < groups() && rank_[order_[at]] > least_rank; ++at) {
      if (const Index group = order_[at]; given_[group] == 0 && price_[group] <= left) {
        given_[group] = 1;
        left -= price_[group];
      }
    }
  }

  void round_block(const Formulation<>& formulation, Index block, double threshold) {
    set_prices(formulation.inputs, block);
    for (Index group = 0; group < groups(); ++group) {
      rank_[group] = share(formulation, relaxed_, formulation.inputs.blocks.first(block), group);
      given_[group] = 0;
    }
    sort_groups();
    give_while_affordable(0, threshold, allowance_);
    write_block(formulation, block);
  }

  /// Ranks by the gain in feasibility if the plan lacks that, and else by the gain in cost.
  bool rank_groups(Predictor<>& predictor, const Iterate& plan, Index block) {
    auto& [options, layout, objective, inputs, rows] = predictor.formulation;
    const Vector& trajectory = plan.trajectory;
    objective.value(layout, trajectory, &slopes_);
    if (!plan.is_feasible) {
      fill(slopes_, 0);
    }
    for (const Row& row : rows) {
      const double excess = row.excess(rows.value(row, trajectory));
      if (excess != 0 && row.is_hard() != plan.is_feasible) {
        const double slope = plan.is_feasible ? row.penalty.slope(std::abs(excess)) : row.weight;
        rows.add_to(row, std::copysign(slope, excess), slopes_);
      }
    }
    if (!predictor.plan_gradient(plan, slopes_, gradient_)) {
      return false;
    }
    set_prices(inputs, block);
    fill(rank_, 0);
    for (Index k = inputs.blocks.first(block); k < inputs.blocks.end(block); ++k) {
      const auto [lower, upper] = inputs.bounds().at(k);
      for (Index i = 0; i < layout.inputs; ++i) {
        rank_[inputs.groups.of(i)] -= gradient_[k * layout.inputs + i] * (upper[i] - lower[i]);
      }
    }
    for (Index group = 0; group < groups(); ++group) {
      if (allowance_ < infinity && rank_[group] != 0) {
        rank_[group] = price_[group] > 0 ? rank_[group] / price_[group] : rank_[group] * infinity;
      }
      given_[group] = share(predictor.formulation, plan, inputs.blocks.first(block), group);
    }
    sort_groups();
    return true;
  }

  /// Sets `given_` to the first `count` doses of the order, with the `adds`-th best of the others
  /// and without the `drops`-th worst of these; zero stands for none. More doses are dropped to
  /// pay for an exchange, and others take up what it saves. Returns whether that is a new plan.
  bool propose(Index count, Index adds, Index drops) {
    for (Index at = 0; at < groups(); ++at) {
      given_[order_[at]] =
          (at < count && at != count - drops) || (adds > 0 && at == count + adds - 1);
    }
    double left = allowance_ - dot(price_.data(), given_.data(), groups());
    for (Index at = count - 1; at >= 0 && drops > 0 && left < 0; --at) {
      if (const Index group = order_[at]; price_[group] > 0) {
        left += price_[group] * std::exchange(given_[group], 0);
      }
    }
    if (adds > 0 && drops > 0) {
      give_while_affordable(count, 0, left);
    }
    return left >= 0 && adds + drops > 0;
  }

  /// Makes the first exchange within the block that helps, if there is one.
  bool exchange(Predictor<>& predictor, Iterate& plan, Index block) {
    if (!rank_groups(predictor, plan, block)) {
      return false;
    }
    const auto count = static_cast<Index>(dot(given_.data(), given_.data(), groups()));
    // A margin above rounding, so that two plans of equal cost never take turns.
    constexpr double least_share = 1e-12;
    const double margin = std::max(predictor.tolerance, least_share) * std::abs(plan.cost()) +
                          std::numeric_limits<double>::min();
    trial_ = plan;
    const Index depth = groups() <= few_groups ? groups() : search_depth;
    for (Index ranks = 1; ranks <= depth && !predictor.effort.is_late(); ++ranks) {
      for (Index adds = std::max<Index>(0, ranks - count); adds <= ranks; ++adds) {
        if (adds > groups() - count || !propose(count, adds, ranks - adds)) {
          continue;
        }
        write_block(predictor.formulation, block);
        predictor.predict(trial_);
        if (trial_.beats(plan, margin)) {
          std::swap(plan, trial_);
          return true;
        }
      }
    }
    return false;
  }

  Iterate relaxed_;
  Iterate trial_;
  Vector slopes_;
  Vector gradient_;
  /// For each group: the price of its dose, its rank, and 1 if it is given or else 0.
  Vector price_;
  Vector rank_;
  Vector given_;
  std::vector<Index> order_;
  /// The budget that the lower bounds leave.
  double allowance_ = 0;
};

}  // namespace kmpc::detail
