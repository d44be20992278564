#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/control/detail/active_set_check.hpp"

namespace kmpc::detail {

/// Mehrotra's predictor-corrector method with Riccati recursions (Rao, Wright and Rawlings, J.
/// Optim. Theory Appl. 99, 1998). Once it can tell which sides are tight, an ActiveSetCheck ends
/// it.
///
/// Each side has excess - breach + room = 0, where the breach of a hard side is zero. The room has
/// the side's multiplier. That of the breach is what is left of the penalty's slope.
template <class = void>
class InteriorPoint {
 public:
  explicit InteriorPoint(const NewtonSystem<>& system)
      : variables_(system.sides.size()), saved_(system.point) {}

  /// Leaves its last iterate in the system. A problem that it makes no headway on, as when it is
  /// infeasible, is a `numerical_failure` after `patience` iterations.
  [[gnu::noinline]] MPCStatus run(NewtonSystem<>& system, const Iterate& start, int patience) {
    begin(system, start);
    // No minimum lies this far below the start.
    const double floor = system.cost() - 1e20 * system.scale();
    double milestone = infinity;
    double least_gap = infinity;
    for (int idle = 0, count = 0; idle < patience && count < most_iterations; ++idle, ++count) {
      set_weights(system);
      if (!system.factor()) {
        return system.effort().limit();
      }
      const double gap = gap_after(system, 0);
      aim(system, 0, false);
      const double reach = longest_step(system);
      const bool has_new_guess = guess_states(system);
      const double centring = gap > 0 ? std::pow(gap_after(system, reach) / gap, 3) : 0;
      aim(system, centring * gap / std::max(pairs_, 1.0), true);
      // Stopping short of the boundary keeps the next step from jamming.
      constexpr double most_of_the_way = 0.995;
      const double length = std::min(1.0, most_of_the_way * longest_step(system, infinity));
      if (!std::isfinite(centring * length)) {
        break;
      }
      move(system, length);
      if (system.cost() < floor && meets_sides(system)) {
        return MPCStatus::unbounded;
      }
      if (finishes(system, reach, has_new_guess)) {
        return MPCStatus::optimal;
      }
      // The gap may have to grow while the residuals fall.
      if (const double left = gap_after(system, 0);
          residual_share_ > met ? residual_share_ < milestone / 2 : left < least_gap / 2) {
        milestone = residual_share_;
        least_gap = residual_share_ > met ? infinity : left;
        idle = -1;
      }
    }
    return system.effort().is_late() ? MPCStatus::time_limit : MPCStatus::numerical_failure;
  }

 private:
  using State = Side::State;

  /// In one run, which takes 10 to 30 as a rule.
  static constexpr int most_iterations = 100;
  /// The share of the first residuals, or of a side's size, that counts as none.
  static constexpr double met = 1e-10;

  /// A variable and its multiplier, both positive, with their changes over the step.
  struct Pair {
    double value = 0;
    double price = 0;
    double value_change = 0;
    double price_change = 0;
    /// By how much the step is to raise their product.
    double shortfall = 0;

    [[nodiscard]] double product_after(double length) const {
      return (value + length * value_change) * (price + length * price_change);
    }
    /// Tapia's indicator: of the two, the one that the predictor shrinks faster goes to zero.
    [[nodiscard]] bool vanishes() const { return value_change * price < price_change * value; }
    void aim_at(double product, bool corrects) {
      shortfall = product - value * price - (corrects ? value_change * price_change : 0);
    }
  };

  struct Variables {
    Pair room;
    Pair breach;
    /// The change of the breach for each unit of the multiplier's, and apart from that.
    double give = 0;
    double drift = 0;
    State guess = State::loose;
  };

  template <class Visit>
  void for_each_side(NewtonSystem<>& system, const Visit& visit) {
    for (std::size_t i = 0; i < variables_.size(); ++i) {
      if (system.sides[i].is_on) {
        visit(system.sides[i], variables_[i]);
      }
    }
  }

  /// Starts on the central path, with a gap that is rather too large: that costs a few iterations,
  /// and one that is too small costs many.
  void begin(NewtonSystem<>& system, const Iterate& start) {
    system.start_at(start);
    system.measure(true);
    double product = system.scale();
    for_each_side(system, [&](const Side& side, Variables&) {
      product = std::max(product, side.penalty.is_hard() ? 0 : side.penalty.cost(side.terms));
    });
    pairs_ = 0;
    for_each_side(system, [&](const Side& side, Variables& own) {
      const double room = std::abs(side.excess) + side.terms;
      const double breach = std::max(side.excess, 0.0) + side.terms;
      own = {{room, product / room},
             side.penalty.is_hard() ? Pair{} : Pair{breach, product / breach}};
      pairs_ += side.penalty.is_hard() ? 1 : 2;
    });
    residual_share_ = 1;
    is_guess_tested_ = false;
  }

  void set_weights(NewtonSystem<>& system) {
    // Room below the rounding of a side's level is noise, and must not make it stiffer still.
    constexpr double rounding = 1e-14;
    for_each_side(system, [](Side& side, Variables& own) {
      own.give = side.penalty.is_hard()
                     ? 0
                     : 1 / (2 * side.penalty.quadratic + own.breach.price / own.breach.value);
      side.weight = 1 / ((own.room.value + rounding * side.size) / own.room.price + own.give);
    });
  }

  /// The Newton step towards that product in each pair.
  void aim(NewtonSystem<>& system, double product, bool corrects) {
    for_each_side(system, [&](Side& side, Variables& own) {
      auto& [room, breach, give, drift, guess] = own;
      room.aim_at(product, corrects);
      if (!side.penalty.is_hard()) {
        breach.aim_at(product, corrects);
        drift = give * (breach.shortfall / breach.value - side.penalty.slope(breach.value) +
                        room.price + breach.price);
      }
      const double residual = side.excess - breach.value + room.value;
      room.price_change = side.weight * (residual + room.shortfall / room.price - drift);
      side.force = room.price + room.price_change;
    });
    gain_ = system.solve();
    for_each_side(system, [](const Side& side, Variables& own) {
      auto& [room, breach, give, drift, guess] = own;
      room.price_change += side.weight * side.change;
      room.value_change = (room.shortfall - room.value * room.price_change) / room.price;
      if (!side.penalty.is_hard()) {
        breach.value_change = give * room.price_change + drift;
        breach.price_change =
            (breach.shortfall - breach.price * breach.value_change) / breach.value;
      }
    });
  }

  /// The share of the step, up to `most`, that keeps all variables positive.
  double longest_step(NewtonSystem<>& system, double most = 1) {
    double steepest = 1 / most;
    for_each_side(system, [&](const Side&, const Variables& own) {
      for (const Pair* pair : {&own.room, &own.breach}) {
        if (pair->value > 0) {
          steepest = std::max(
              {steepest, -pair->value_change / pair->value, -pair->price_change / pair->price});
        }
      }
    });
    return 1 / steepest;
  }

  double gap_after(NewtonSystem<>& system, double length) {
    double gap = 0;
    for_each_side(system, [&](const Side&, const Variables& own) {
      gap += own.room.product_after(length) + own.breach.product_after(length);
    });
    return gap;
  }

  void move(NewtonSystem<>& system, double length) {
    for_each_side(system, [&](const Side&, Variables& own) {
      for (Pair* pair : {&own.room, &own.breach}) {
        pair->value += length * pair->value_change;
        pair->price += length * pair->price_change;
      }
    });
    residual_share_ *= 1 - length;
    system.move(length);
    system.measure();
  }

  /// From the predictor. Returns whether the guess has changed.
  bool guess_states(NewtonSystem<>& system) {
    bool is_new = false;
    for_each_side(system, [&](const Side& side, Variables& own) {
      const bool may_break =
          !side.penalty.is_hard() && (side.penalty.linear == 0 || !own.breach.vanishes());
      const State guess = !own.room.vanishes() ? State::loose
                          : may_break          ? State::broken
                                               : State::tight;
      is_new |= std::exchange(own.guess, guess) != guess;
    });
    return is_new;
  }

  /// Whether the point is optimal, or a check of the guess has found one that is.
  bool finishes(NewtonSystem<>& system, double reach, bool has_new_guess) {
    // Of the cost's scale: the gap from which a guess is worth a check, and one that is rounding.
    constexpr double promising = 1e-5;
    constexpr double negligible = 1e-14;
    const double gap = gap_after(system, 0) / system.scale();
    is_guess_tested_ = is_guess_tested_ && !has_new_guess;
    const bool is_promising =
        gap <= negligible || (gap <= promising && reach > 0.5) || (!has_new_guess && reach > 0.95);
    if (is_promising && (!is_guess_tested_ || gap < tested_gap_ * promising)) {
      tested_gap_ = gap;
      is_guess_tested_ = true;
      if (check_guess(system)) {
        return true;
      }
    }
    // With more tight sides than moves, the check can fail on multipliers that are not unique. The
    // iterate is then optimal by its own residuals. The last step's gain bounds that of
    // stationarity.
    constexpr double negligible_gain = 1e-10;
    const bool is_optimal = gap <= negligible && residual_share_ <= met &&
                            gain_ <= negligible_gain * system.scale() && meets_sides(system);
    if (is_optimal) {
      take_guess(system);
    }
    return is_optimal;
  }

  bool meets_sides(NewtonSystem<>& system) {
    bool meets = true;
    for_each_side(system, [&](const Side& side, const Variables& own) {
      meets = meets && side.excess - own.breach.value <= met * side.size;
    });
    return meets;
  }

  void take_guess(NewtonSystem<>& system) {
    double lower = 0;
    for_each_side(system, [&](Side& side, const Variables& own) {
      side.state = own.guess;
      side.multiplier = own.room.price - (side.is_equality && side.sign > 0 ? lower : 0);
      lower = own.room.price;
    });
  }

  bool check_guess(NewtonSystem<>& system) {
    constexpr int rounds = 2;
    take_guess(system);
    saved_ = system.point;
    if (ActiveSetCheck<>(system).run(saved_, rounds)) {
      return true;
    }
    system.start_at(saved_);
    system.measure();
    return false;
  }

  std::vector<Variables> variables_;
  Iterate saved_;
  double pairs_ = 0;
  /// Of the last step.
  double gain_ = 0;
  /// What the steps have left of the first residuals.
  double residual_share_ = 1;
  bool is_guess_tested_ = false;
  double tested_gap_ = 0;
};

}  // namespace kmpc::detail
