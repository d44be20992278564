#pragma once

#include <concepts>

#include "kmpc/qp/problem.hpp"
#include "kmpc/qp/result.hpp"

namespace kmpc {

/// `setup` takes a new problem, of any size. `update` takes the same problem with other vectors,
/// and does not read its matrices. `solve` may start from the previous solution. A controller can
/// be copied only if its solver can.
template <class S>
concept QPSolver = std::move_constructible<S> && requires(S& solver, const QPProblem& problem) {
  solver.setup(problem);
  solver.update(problem);
  { solver.solve() } -> std::convertible_to<const QPResult&>;
};

}  // namespace kmpc
