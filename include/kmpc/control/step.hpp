#pragma once

#include <cstdint>
#include <optional>

#include "kmpc/core/types.hpp"
#include "kmpc/qp/result.hpp"

namespace kmpc {

/// How a step ended. With a nonlinear model, `optimal` and `infeasible` are local verdicts, and a
/// search that stalls short of either is a `numerical_failure`. Its plan may still be feasible.
using MPCStatus = QPStatus;

/// How a nonlinear model is optimised. A linear model always gives one QP.
enum class MPCMethod : std::uint8_t {
  /// Gauss-Newton for a few inputs with a quadratic state cost or constraints; else the other.
  automatic,
  /// A QP about the predicted trajectory at each iteration.
  gauss_newton,
  /// Adjoint gradients and projections. It forms no matrix, so it suits any number of inputs.
  projected_gradient,
};

/// How the QP of a linear model, or of a Gauss-Newton iteration, is solved.
enum class QPForm : std::uint8_t {
  /// Stagewise if condensing would lose accuracy, as on an unstable plant, or the horizon is long.
  automatic,
  /// The states are eliminated, and a QPSolver gets a dense problem in the inputs.
  condensed,
  /// By Riccati recursions, in time linear in the horizon and cubic in the lifted size.
  stagewise,
};

/// With a linear model the two limits go to the built-in solver. Another solver keeps its own.
struct MPCOptions {
  /// The most iterations in a step. Default: 500 for a nonlinear model, and the solver's own
  /// limit for a linear one.
  std::optional<Index> max_iterations{};
  /// The seconds after which a step starts no further iteration. Default: no limit.
  double time_limit = infinity;
  /// A nonlinear step ends when it can gain no more than this share of the cost. Default: 1e-5.
  double tolerance = 1e-5;
  /// The violation that still counts as feasible, as a share of the limit. For a limit of zero it
  /// is a share of the limited value's largest size over the horizon. Default: 1e-6.
  double feasibility_tolerance = 1e-6;
  /// Default: automatic.
  MPCMethod method = MPCMethod::automatic;
  /// Default: automatic.
  QPForm form = QPForm::automatic;
};

/// The result of one step of a controller.
struct MPCStep {
  /// The input to apply now. Whatever the status, it is finite and within its bounds, and within
  /// the other limits on inputs alone unless they conflict.
  Vector input{};
  MPCStatus status = MPCStatus::numerical_failure;
  /// Whether the plan meets every hard constraint. It may do so without being optimal.
  bool feasible = false;
  /// The plan's cost over stages 0 to horizon, with the penalties of soft constraints.
  double cost = 0;
  /// The plan's largest violation of any constraint, soft or hard, in that constraint's units.
  double violation = 0;
  /// The planned inputs, a column for each stage from 0 to horizon - 1. The first is `input`.
  Matrix inputs{};
  /// The predicted states, a column for each stage from 0 to horizon. The first is the measured.
  Matrix states{};
  /// Those of the QP solver for a linear model, and the linearisations for a nonlinear one.
  Index iterations = 0;
  /// The cost of the best plan found with fractions of doses allowed. `cost - relaxed_cost` is what
  /// whole doses give up; without them it is zero.
  double relaxed_cost = 0;
};

}  // namespace kmpc
