#pragma once

#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// What the answer of a LocalProblem promises.
struct Promise {
  /// With the penalties, and less the damping.
  double cost_gain = 0;
  double violation_gain = 0;
  /// Of the hard rows, for each unit of their weight.
  double largest_multiplier = 0;
  /// Of the answer d: d'd, and d'Hd with the damping.
  double squared_change = 0;
  double curvature = 0;
  /// Positive if the hard rows could not all be met: a price on violation above any cost.
  double relaxed_price = 0;
};

/// The QP that Gauss-Newton solves about a plan.
class LocalProblem {
 public:
  /// Returns whether it can go on from there.
  virtual bool linearise(const Iterate& plan) = 0;
  /// `damping` adds that multiple of half the squared change to the cost. At an optimum this writes
  /// the change of the plan and its promise.
  virtual MPCStatus solve(const Iterate& plan, double damping, Vector& move, Promise& promise) = 0;
  /// After a solve: the norm of the cost's gradient in the plan.
  [[nodiscard]] virtual double slope() const = 0;

 protected:
  ~LocalProblem() = default;
};

}  // namespace kmpc::detail
