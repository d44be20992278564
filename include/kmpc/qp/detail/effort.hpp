#pragma once

#include "kmpc/core/detail/clock.hpp"
#include "kmpc/qp/result.hpp"

namespace kmpc::detail {

/// Counts the iterations and the time of one solve, or of one step of a controller, from now on.
class Effort {
 public:
  Effort() = default;
  Effort(Index max_iterations, double time_limit)
      : max_iterations_(max_iterations),
        time_limit_(time_limit),
        start_(time_limit < infinity ? steady_seconds() : 0) {}

  /// Takes one iteration, unless a limit is reached.
  bool spend() {
    iterations_ += is_spent() ? 0 : 1;
    return !exhausted_;
  }

  /// Whether a limit rules out another iteration. If so, the effort is exhausted.
  bool is_spent() { return exhausted_ = iterations_ >= max_iterations_ || is_late(); }

  /// Whether the time is up, in the middle of an iteration. If so, the effort is exhausted. Long
  /// work asks between its parts, and keeps those that it has done for the next solve.
  bool is_overdue() { return is_late() && (exhausted_ = true); }

  /// Whether that share of the time has passed.
  bool is_late(double share = 1) const {
    return time_limit_ < infinity && steady_seconds() - start_ >= share * time_limit_;
  }

  double seconds_left() const {
    return time_limit_ < infinity ? time_limit_ - (steady_seconds() - start_) : infinity;
  }

  Index iterations() const { return iterations_; }
  Index max_iterations() const { return max_iterations_; }
  bool exhausted() const { return exhausted_; }
  /// The limit that was reached.
  QPStatus limit() const {
    return iterations_ >= max_iterations_ ? QPStatus::iteration_limit : QPStatus::time_limit;
  }

 private:
  Index max_iterations_ = 0;
  double time_limit_ = infinity;
  double start_ = 0;
  Index iterations_ = 0;
  bool exhausted_ = false;
};

}  // namespace kmpc::detail
