#pragma once

#include <algorithm>
#include <numeric>
#include <tuple>
#include <utility>
#include <vector>

#include "kmpc/control/detail/interior_point.hpp"
#include "kmpc/core/detail/function_ref.hpp"

namespace kmpc::detail {

/// The control problem for linear dynamics, solved without eliminating the states. After set-up it
/// allocates nothing.
///
/// It first tries the limits that were tight at its last solution, and then the interior-point
/// method. If that makes no headway, it finds the least violation of the rows that may conflict,
/// widens each by its part of that, and minimises the cost within those limits.
template <class = void>
class StagewiseQP {
 public:
  /// Makes another start when it is needed, or returns null.
  using OtherStart = FunctionRef<const Iterate*()>;

  StagewiseQP(const Stages<>& stages, Formulation<>& formulation, const Iterate& shape)
      : system_(stages, formulation, shape), interior_point_(system_), kept_(shape) {
    formulation.objective.find_squares();
    find_successors(formulation);
  }

  /// After a change of these or of the weights, call `calibrate`.
  [[nodiscard]] Stages<>& stages() { return system_.stages; }
  void calibrate(const Formulation<>& formulation) { system_.calibrate(formulation); }

  /// The last iterate, and the feedback that goes with it.
  [[nodiscard]] const Iterate& point() const { return system_.point; }
  [[nodiscard]] Riccati<>& gains() { return system_.riccati; }
  [[nodiscard]] const std::vector<Side>& sides() const { return system_.sides; }
  /// Whether the last solve ended at an optimum, perhaps of the widened problem.
  [[nodiscard]] bool is_solved() const { return is_solved_; }

  void forget() {
    for (Side& side : system_.sides) {
      side.state = Side::State::loose;
      side.multiplier = 0;
    }
  }

  /// Moves the warm start on by one period.
  void shift() {
    for (const auto& [side, successor] : successors_) {
      system_.sides[side].state = system_.sides[successor].state;
      system_.sides[side].multiplier = system_.sides[successor].multiplier;
    }
  }

  /// Both starts obey the dynamics. `limited` also keeps to the limits on inputs: if the plant is
  /// beyond saving, only it has the size of the solution. `damping` is on the move from `start`.
  [[gnu::noinline]] MPCStatus solve(Formulation<>& formulation, Effort& effort,
                                    const Iterate& start, OtherStart limited, double damping = 0) {
    constexpr int warm_rounds = 4;
    system_.attach(formulation, effort, damping, start.trajectory);
    system_.pose(Relaxation::none);
    is_in_conflict_ = false;
    MPCStatus status = ActiveSetCheck<>(system_).run(start, warm_rounds)
                           ? MPCStatus::optimal
                           : solve_cold(start, limited);
    is_solved_ = status == MPCStatus::optimal;
    if (is_solved_) {
      put_on_bounds();
    } else if (status == MPCStatus::numerical_failure || status == MPCStatus::unbounded) {
      forget();
    }
    if (status == MPCStatus::unbounded) {
      system_.start_at(start);
    }
    return is_in_conflict_ ? MPCStatus::infeasible : status;
  }

 private:
  /// The iterations without headway after which another way is tried, or none is left.
  static constexpr int little_patience = 6;
  static constexpr int much_patience = 25;

  MPCStatus solve_cold(const Iterate& start, OtherStart limited) {
    if (system_.effort().is_spent()) {
      return system_.effort().limit();
    }
    const Formulation<>& formulation = system_.formulation();
    if (!formulation.may_conflict()) {
      return minimise(start, limited);
    }
    if (const MPCStatus status = interior_point_.run(system_, start, little_patience);
        status != MPCStatus::numerical_failure) {
      return status;
    }
    for (const Relaxation relaxation : {Relaxation::all, Relaxation::states}) {
      if (relaxation == Relaxation::states || formulation.has_general_input_limits()) {
        system_.pose(relaxation);
        if (const MPCStatus status = minimise(start, limited); status != MPCStatus::optimal) {
          return status;
        }
        widen();
      }
    }
    kept_ = system_.point;
    system_.pose(Relaxation::none);
    const MPCStatus status = interior_point_.run(system_, kept_, much_patience);
    if (status != MPCStatus::optimal) {
      system_.start_at(kept_);
    }
    return status;
  }

  MPCStatus minimise(const Iterate& start, OtherStart limited) {
    const Iterate* const other = limited();
    const bool has_other = other != nullptr && other->is_finite();
    MPCStatus status =
        interior_point_.run(system_, start, has_other ? little_patience : much_patience);
    for (const Iterate* next : {other, &start}) {
      if (status == MPCStatus::numerical_failure && has_other) {
        status = interior_point_.run(system_, *next, much_patience);
      }
    }
    return status;
  }

  /// Widens the rows that were relaxed so that the point meets them.
  void widen() {
    // Of a side's size. It leaves an interior, and is well within any tolerance on feasibility.
    constexpr double margin = 1e-10;
    const auto& [options, layout, objective, inputs, rows] = system_.formulation();
    for (Side& side : system_.sides) {
      if (side.is_on && !side.penalty.is_hard() && side.excess > 0) {
        side.widening = side.excess + margin * side.size;
        is_in_conflict_ |= rows.relative(rows[side.row], side.limit, side.excess,
                                         system_.point.trajectory) > options.feasibility_tolerance;
      }
    }
  }

  /// So that a saturated input is its bound, to the last digit.
  void put_on_bounds() {
    // Of a side's size. The interior-point method's guess may be wrong about a side farther off.
    constexpr double near = 1e-9;
    for (const Side& side : system_.sides) {
      if (side.row < 0 && side.is_on && side.state == Side::State::tight &&
          side.excess >= -near * side.size) {
        system_.point.trajectory[side.at] = side.limit;
      }
    }
  }

  /// Pairs each side with the same one a stage later, earlier stages first.
  void find_successors(const Formulation<>& formulation) {
    const auto key = [&](std::size_t i) {
      const Side& side = system_.sides[i];
      const Index inputs = formulation.layout.inputs;
      const Row row = side.row >= 0 ? formulation.rows[side.row]
                                    : Row{.family = {.constraint = -1},
                                          .entry = side.at % inputs,
                                          .stage = side.at / inputs};
      return std::pair{std::tuple{row.kind(), row.family.constraint, row.entry, side.sign},
                       row.stage};
    };
    std::vector<std::size_t> order(system_.sides.size());
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [&](auto a, auto b) { return key(a) < key(b); });
    for (std::size_t i = 1; i < order.size(); ++i) {
      const auto [side, stage] = key(order[i - 1]);
      if (key(order[i]) == std::pair{side, stage + 1}) {
        successors_.emplace_back(order[i - 1], order[i]);
      }
    }
  }

  NewtonSystem<> system_;
  InteriorPoint<> interior_point_;
  Iterate kept_;
  std::vector<std::pair<std::size_t, std::size_t>> successors_;
  bool is_solved_ = false;
  bool is_in_conflict_ = false;
};

}  // namespace kmpc::detail
