#pragma once

#include <cmath>
#include <utility>

#include "kmpc/core/detail/dense.hpp"
#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/core/detail/newton.hpp"
#include "kmpc/core/parallel.hpp"

namespace kmpc::detail {

/// A log-likelihood that is a sum of many terms, with independent normal priors.
struct ScoringProblem {
  /// Adds the terms at a point to the entries of an array, in any fixed way. It is called from
  /// several threads at once.
  FunctionRef<void(const Vector&, double*)> add_terms;
  Index entries;
  Vector prior_mean;
  Vector prior_spread;
  /// The search ends when a step promises less than this.
  double tolerance;
};

/// Minus the log of the posterior at a point, and the terms of the likelihood there.
struct PosteriorValue {
  Vector point{};
  Vector terms{};
  double value = infinity;
};

template <class = void>
PosteriorValue posterior_value(const ScoringProblem& problem, Vector point) {
  PosteriorValue at{std::move(point), filled(problem.entries, 0), 0};
  problem.add_terms(at.point, at.terms.data());
  for (Index k = 0; k < problem.entries; ++k) {
    at.value -= at.terms[k];
  }
  for (Index j = 0; j < at.point.size(); ++j) {
    const double z = (at.point[j] - problem.prior_mean[j]) / problem.prior_spread[j];
    at.value += z * z / 2;
  }
  return at;
}

/// The mode of the posterior, by the method of Berndt, Hall, Hall and Hausman: the outer products
/// of the terms' slopes stand in for the curvature. Slopes are finite differences.
template <class = void>
Minimum posterior_mode(const ScoringProblem& problem, const Vector& start,
                       const ProgressCallback& progress) {
  constexpr double difference = 1e-5;
  // The entries are logs, so no parameter changes more than about sevenfold in a step.
  const NewtonOptions options{
      .most_iterations = 60, .tolerance = problem.tolerance, .longest_step = 2};
  // The search expands at the best point that it has tried, so the terms there are kept.
  PosteriorValue best = posterior_value(problem, start);
  const auto value = [&](const Vector& point) {
    PosteriorValue trial = posterior_value(problem, point);
    const double found = trial.value;
    if (found < best.value && std::isfinite(found)) {
      best = std::move(trial);
    }
    return found;
  };
  Matrix slopes(problem.entries, start.size());
  Quadratic model{.gradient = Vector(start.size())};
  const auto expand = [&](const Vector& point) {
    model.value = best.value;
    const auto differentiate = [&](Index j) {
      Vector moved = point;
      moved[j] += difference;
      const PosteriorValue trial = posterior_value(problem, std::move(moved));
      model.gradient[j] = (trial.value - best.value) / difference;
      for (Index k = 0; k < problem.entries; ++k) {
        slopes(k, j) = (trial.terms[k] - best.terms[k]) / difference;
      }
    };
    parallel_for(point.size(), differentiate, progress, "fitting the counts");
    model.curvature = times(ConstBlock(slopes).t(), slopes);
    for (Index j = 0; j < point.size(); ++j) {
      model.curvature(j, j) += std::pow(problem.prior_spread[j], -2);
    }
    return model;
  };
  Minimum mode = minimise({value, expand}, start, options);
  // Outer products are so rough a curvature that the last small gains often do not come. Where
  // the gradient promises less than this, the search is at the mode all the same: at the least
  // tolerance, within one standard error of it.
  const double reached = 10 * problem.tolerance;
  if (mode.status == NewtonStatus::stalled &&
      std::pow(standard_error(model.curvature, model.gradient), 2) / 2 <= reached) {
    mode.status = NewtonStatus::converged;
  }
  return mode;
}

}  // namespace kmpc::detail
