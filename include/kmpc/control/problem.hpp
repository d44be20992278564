#pragma once

#include <optional>
#include <string_view>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

/// The matrix of a quadratic form: a number (times the identity), a vector (its diagonal), or a
/// positive semidefinite matrix.
class Weight {
 public:
  Weight(double value) : shared_(value), is_shared_(true) {}

  template <class Derived>
  Weight(const Eigen::DenseBase<Derived>& values) : values_(values.derived()) {}

  template <class Derived>
  Weight(const Eigen::DiagonalBase<Derived>& values) : values_(values.diagonal()) {}

  /// The diagonal as one column, or else the whole matrix. `name` is for an error message.
  [[nodiscard]] Matrix expand(Index size, std::string_view name) const {
    if (is_shared_) {
      return detail::copy_of({&shared_, size, 1, 0, 0});
    }
    if (values_.rows() == 1 || values_.cols() == 1) {
      detail::require_size(name, values_.size(), size);
      return detail::copy_of({values_.data(), size, 1, 1, 0});
    }
    detail::require_shape(name, values_, size, size);
    return values_;
  }

 private:
  Matrix values_;
  double shared_ = 0;
  bool is_shared_ = false;
};

/// v'Qv + q'v for a vector v. There is no factor of one half.
struct QuadraticCost {
  /// Q. Default: zero.
  Weight quadratic = 0.0;
  /// q. Default: zero.
  PerEntry linear = 0.0;
};

/// The cost of stage k: the sum of four terms, each zero by default.
struct StageCost {
  /// On x_k minus the reference. x_0 is the measured state, and later ones are expected states.
  QuadraticCost state{};
  /// On the lifted state z_k. A function in the dictionary becomes a nonlinear cost this way.
  QuadraticCost lifted{};
  /// On u_k. The quadratic part is on u_k minus the input reference.
  QuadraticCost input{};
  /// On u_k - u_{k-1}.
  QuadraticCost input_change{};
};

/// The cost at the end of the horizon, as in StageCost. Both terms are zero by default.
struct TerminalCost {
  QuadraticCost state{};
  QuadraticCost lifted{};
};

/// The rows lower <= state x_k + lifted z_k + input u_k <= upper.
struct Constraint {
  /// Coefficients, with a row for each constraint. Empty (the default) for zero.
  Matrix state{};
  Matrix lifted{};
  Matrix input{};
  /// Equal limits make an equality. Default: none.
  PerEntry lower = -infinity;
  PerEntry upper = infinity;
  /// The cost of each unit of violation. Infinite (the default) makes the rows hard.
  double penalty = infinity;
  /// The stages k at which the rows hold. Empty (the default) for all that a plan can affect:
  /// 0 to horizon - 1 with `input`, and 1 to horizon without.
  std::vector<Index> stages{};
  /// The cost of the square of a violation. If positive, it makes the rows soft, and adds to a
  /// finite `penalty`. Default: 0.
  double quadratic_penalty = 0;
};

/// What a controller minimises over the inputs u_0 to u_{horizon-1}, and within which limits.
struct ControlProblem {
  /// The number of periods planned. Default: 3.
  Index horizon = 3;

  /// The cost of every stage. Default: zero.
  StageCost cost{};
  /// A cost for each stage from 0 to horizon - 1, in place of `cost`. Default: empty.
  std::vector<StageCost> stage_costs{};
  /// The cost of stage `horizon`. Default: the state and lifted terms of the stage before it.
  std::optional<TerminalCost> terminal_cost{};
  /// The state to track: one column, or one for each stage from 0 to horizon. Default: zero.
  Matrix reference{};

  /// Bounds on every u_k. Default: none.
  PerEntry input_lower = -infinity;
  PerEntry input_upper = infinity;
  /// Bounds on every u_k - u_{k-1}. Default: none.
  PerEntry input_change_lower = -infinity;
  PerEntry input_change_upper = infinity;
  /// The most that prices'u_k may be at each stage. Default: no limit.
  double budget = infinity;
  /// What a unit of each input takes from the budget; not negative. Default: 1.
  PerEntry prices = 1.0;

  /// Bounds on x_1 to x_horizon. Default: none.
  PerEntry state_lower = -infinity;
  PerEntry state_upper = infinity;
  /// The cost of each unit beyond a state bound. Infinite (the default) makes the bounds hard.
  double state_penalty = infinity;
  /// The most that the mean of the entries of x_k may be, at stages 1 to horizon. Default: no cap.
  double prevalence_cap = infinity;
  /// The cost of each unit of that mean above the cap. Infinite (the default) makes the cap hard.
  double prevalence_penalty = infinity;

  /// Any other rows. Default: none.
  std::vector<Constraint> constraints{};
  /// Rows on the state at stage `horizon` alone, without `input` or `stages`. Default: none.
  std::vector<Constraint> terminal_constraints{};

  /// The group of each input, a number below that of the inputs. The inputs of a group are equal,
  /// and each still has its price, cost and limits. Empty (the default) for no groups.
  std::vector<Index> groups{};
  /// Whole doses: each input is at one of its bounds, which must be finite. Default: false.
  bool whole = false;

  /// The input to stay near: one column, or one for each stage from 0 to horizon - 1. Default:
  /// zero.
  Matrix input_reference{};
  /// Move blocking: the lengths of the runs of stages over which the input is held. The last runs
  /// to the horizon. Empty (the default) for a new input at each stage.
  std::vector<Index> blocks{};
  /// As `quadratic_penalty` of a Constraint, for the state bounds and for the cap. Default: 0.
  double state_quadratic_penalty = 0;
  double prevalence_quadratic_penalty = 0;
  /// For an AffineModel, in place of `terminal_cost`: the least cost of all later periods without
  /// limits, from the Riccati equation. The last stage's costs and references, and the next
  /// period's disturbances, hold from then on. Default: false.
  bool riccati_terminal_cost = false;
};

}  // namespace kmpc
