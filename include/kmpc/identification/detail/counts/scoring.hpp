#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/core/detail/dense.hpp"
#include "kmpc/core/detail/function_ref.hpp"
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
  /// The search ends when a step gains less than this.
  double tolerance;
};

/// Finds the mode of the posterior by the method of Berndt, Hall, Hall and Hausman: the outer
/// products of the terms' slopes stand in for the curvature. Slopes are finite differences.
template <class = void>
class Scoring {
 public:
  Scoring(const ScoringProblem& problem, Vector start, const ProgressCallback& progress)
      : problem_(problem),
        best_(evaluate(std::move(start))),
        slopes_(problem.entries, best_.point.size()) {
    constexpr int most_steps = 60;
    for (int step = 0; step < most_steps && !converged_; ++step) {
      const double before = best_.value;
      search(newton_step(progress));
      converged_ = !(best_.value - before >= problem.tolerance);
    }
  }

  [[nodiscard]] const Vector& mode() const { return best_.point; }
  [[nodiscard]] bool converged() const { return converged_ && std::isfinite(best_.value); }

  /// The posterior standard deviation of an entry of the point.
  [[nodiscard]] double spread(Index entry) const {
    Matrix unit = zeros(1, mode().size());
    unit(0, entry) = 1;
    divide_by_cholesky(unit, factor_);
    return std::sqrt(unit(0, entry));
  }

 private:
  struct Trial {
    Vector point;
    Vector terms{};
    double value = 0;
  };

  [[nodiscard]] Trial evaluate(Vector point) const {
    Trial trial{std::move(point), Vector(problem_.entries)};
    fill(trial.terms, 0);
    problem_.add_terms(trial.point, trial.terms.data());
    for (Index k = 0; k < problem_.entries; ++k) {
      trial.value += trial.terms[k];
    }
    for (Index j = 0; j < trial.point.size(); ++j) {
      const double z = (trial.point[j] - problem_.prior_mean[j]) / problem_.prior_spread[j];
      trial.value -= z * z / 2;
    }
    return trial;
  }

  Vector newton_step(const ProgressCallback& progress) {
    constexpr double difference = 1e-5;
    const Index size = mode().size();
    Vector step(size);
    parallel_for(
        size,
        [&](Index j) {
          Vector moved = mode();
          moved[j] += difference;
          const Trial trial = evaluate(std::move(moved));
          step[j] = (trial.value - best_.value) / difference;
          for (Index k = 0; k < problem_.entries; ++k) {
            slopes_(k, j) = (trial.terms[k] - best_.terms[k]) / difference;
          }
        },
        progress, "fitting the counts");
    factor_ = times(ConstBlock(slopes_).t(), slopes_);
    for (Index j = 0; j < size; ++j) {
      // The relative part outweighs the rounding of the sums.
      factor_(j, j) = factor_(j, j) * (1 + 1e-10) + std::pow(problem_.prior_spread[j], -2);
    }
    require(factor_cholesky(factor_), "the likelihood of the counts is not finite");
    divide_by_cholesky(Block(step).t(), factor_);
    return step;
  }

  /// Halves a step until it gains. One that gains at once is doubled while it does, since the
  /// outer products overstate the curvature far from the mode.
  void search(const Vector& step) {
    constexpr double longest_move = 1.5;
    constexpr int most_changes = 8;
    double longest = 0;
    for (const double change : step) {
      longest = std::max(longest, std::abs(change));
    }
    const Vector start = mode();
    const auto gains = [&](double length) {
      Vector point = start;
      add_multiple(point, length, step);
      Trial trial = evaluate(std::move(point));
      const bool better = trial.value > best_.value;
      if (better) {
        best_ = std::move(trial);
      }
      return better;
    };
    double length = longest_move / std::max(longest, longest_move);
    const bool grows = gains(length);
    for (int change = 0; change < most_changes; ++change) {
      length *= grows ? 2 : 0.5;
      if (length * longest > 2 * longest_move || gains(length) != grows) {
        break;
      }
    }
  }

  const ScoringProblem& problem_;
  Trial best_;
  Matrix slopes_;
  /// Of the curvature before the last step.
  Matrix factor_;
  bool converged_ = false;
};

}  // namespace kmpc::detail
