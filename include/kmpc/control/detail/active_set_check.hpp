#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/newton_system.hpp"

namespace kmpc::detail {

/// Tests a guess of each side's state. It solves the QP with the tight sides as equalities, by the
/// method of multipliers, and then checks the optimality conditions of the whole problem. Sides
/// that fail them change their state for the next round (the primal-dual active-set method).
template <class = void>
class ActiveSetCheck {
 public:
  explicit ActiveSetCheck(NewtonSystem<>& system) : system_(system) {}

  /// Returns whether the system's point is now optimal.
  bool run(const Iterate& start, int rounds) {
    for (int round = 0; round < rounds; ++round) {
      system_.start_at(start);
      if (system_.effort().is_spent()) {
        return false;
      }
      system_.measure();
      set_weights();
      if (!system_.factor()) {
        return false;
      }
      const bool is_solved = solve_equalities();
      if (!revise_states()) {
        return is_solved;
      }
    }
    return false;
  }

 private:
  using State = Side::State;

  /// As shares of a side's size: what a loose side may be broken by, and a tight one be off by.
  static constexpr double loose_tolerance = 1e-10;
  static constexpr double tight_tolerance = 5e-10;

  void set_weights() {
    // Each pass gains this factor on a tight side's residual, and its rounding costs the
    // multipliers as much.
    constexpr double stiffness = 1e10;
    for (Side& side : system_.sides) {
      if (side.is_equality) {
        side.state = side.sign > 0 ? State::tight : State::loose;
      } else if (!side.is_on || (side.state == State::broken && side.penalty.is_hard())) {
        side.state = State::loose;
      }
      side.multiplier = side.state == State::tight ? side.multiplier : 0;
      side.weight = side.state == State::broken ? 2 * side.penalty.quadratic : 0;
      if (side.state == State::tight) {
        const double scale = std::max(system_.scale(), std::abs(side.multiplier) * side.size);
        side.weight = stiffness * scale / (side.size * side.size);
      }
    }
  }

  bool solve_equalities() {
    constexpr int most_passes = 6;
    // Of the cost's scale. The step that is then still taken leaves far less.
    constexpr double negligible_gain = 1e-16;
    for (int pass = 0; pass < most_passes && !system_.effort().is_late(); ++pass) {
      for (Side& side : system_.sides) {
        side.force = side.state == State::broken ? side.penalty.slope(side.excess)
                                                 : side.multiplier + side.weight * side.excess;
      }
      const double gain = system_.solve();
      const bool has_settled = update_multipliers();
      system_.move(1);
      if (pass == 0) {
        system_.measure();
      } else if (has_settled && gain <= negligible_gain * system_.scale() &&
                 std::isfinite(system_.scale()) && are_tight()) {
        return true;
      }
    }
    return false;
  }

  /// Returns whether each has kept enough digits to trust its sign.
  bool update_multipliers() {
    constexpr double most_cancellation = 1e12;
    bool has_settled = true;
    for (Side& side : system_.sides) {
      if (side.state == State::tight) {
        side.multiplier = side.force + side.weight * side.change;
        has_settled = has_settled && (side.multiplier == 0 ||
                                      std::abs(side.force / side.multiplier) <= most_cancellation);
      }
    }
    return has_settled;
  }

  [[nodiscard]] bool are_tight() const {
    return std::all_of(system_.sides.begin(), system_.sides.end(), [](const Side& side) {
      return side.state != State::tight || std::abs(side.excess) <= tight_tolerance * side.size;
    });
  }

  /// Returns whether any side failed the conditions.
  bool revise_states() {
    bool is_revised = false;
    for (Side& side : system_.sides) {
      if (!side.is_on || side.is_equality) {
        continue;
      }
      const State before = side.state;
      const double tolerance = loose_tolerance * side.size;
      // A penalty without a linear part has no kink to rest in.
      const bool has_kink = side.penalty.linear > 0;
      if (before == State::loose && !(side.excess <= tolerance)) {
        side.state = has_kink ? State::tight : State::broken;
      } else if (before == State::broken && side.excess < -tolerance) {
        side.state = has_kink ? State::tight : State::loose;
        side.multiplier = side.penalty.linear;
      } else if (before == State::tight && !(side.multiplier >= 0)) {
        side.state = State::loose;
      } else if (before == State::tight && side.multiplier > side.penalty.linear) {
        side.state = State::broken;
      }
      is_revised |= side.state != before;
    }
    return is_revised;
  }

  NewtonSystem<>& system_;
};

}  // namespace kmpc::detail
