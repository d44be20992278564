#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/qp/active_set.hpp"

namespace kmpc::detail {

/// Checks what a user's solver calls optimal, loosely enough for a first-order method that stops at
/// residuals of 1e-3. It tries the optimality conditions. They can fail for want of multipliers, so
/// the built-in solver has the last word. Only a problem of new sizes makes it allocate.
template <class = void>
class AnswerCheck {
 public:
  /// The problem must have all its vectors, as a controller's does.
  void set_matrices(const QPProblem& problem) {
    const Index n = problem.gradient.size();
    const Index m = problem.rows.rows();
    if (n != variables() || m != rows()) {
      for (std::vector<double>* column : {&x_, &size_, &largest_, &slope_, &terms_}) {
        column->assign(static_cast<std::size_t>(n), 0);
      }
      for (std::vector<double>* column : {&level_, &row_size_}) {
        column->assign(static_cast<std::size_t>(m), 0);
      }
      reserve_referee(n, m);
    }
    qp_ = problem;
    referee_has_matrices_ = false;
  }

  void set_vectors(const QPProblem& problem) {
    qp_.gradient = problem.gradient;
    qp_.lower = problem.lower;
    qp_.upper = problem.upper;
    qp_.row_lower = problem.row_lower;
    qp_.row_upper = problem.row_upper;
  }

  bool accepts(const QPResult& answer) {
    if (answer.x.size() != variables() ||
        !std::isfinite(qp::magnitude(answer.x.data(), variables()))) {
      return false;
    }
    std::copy_n(answer.x.data(), variables(), x_.data());
    measure_sizes();
    if (!is_feasible() || !(is_stationary(answer.row_multipliers) || is_near_optimum())) {
      return false;
    }
    for (Index j = 0; j < variables(); ++j) {
      largest_[j] = std::max(largest_[j], std::abs(answer.x[j]));
    }
    return true;
  }

 private:
  /// A value counts as at a limit within this share of its size. Solvers hold all rows to the
  /// tolerance of the largest, so it is wider than `precision`.
  static constexpr double nearness = 2e-2;
  /// The error that is allowed in a slope or a variable, as a share of its size.
  static constexpr double precision = 3e-3;
  /// The share of the optimum's gain over x = 0 that an answer may miss.
  static constexpr double shortfall = 1e-3;

  [[nodiscard]] Index variables() const { return std::ssize(x_); }
  [[nodiscard]] Index rows() const { return std::ssize(level_); }
  [[nodiscard]] double root(Index j) const {
    return qp_.hessian.size() > 0 ? std::sqrt(std::abs(qp_.hessian(j, j))) : 0;
  }
  /// Entry j of Hv.
  [[nodiscard]] double curved(Index j, const double* v) const {
    return qp_.hessian.size() > 0 ? qp::dot(&qp_.hessian(0, j), v, variables()) : 0;
  }

  /// Takes the referee's memory, which costs nothing until it is used.
  void reserve_referee(Index n, Index m) {
    QPProblem blank;
    blank.gradient.setZero(n);
    blank.rows.setZero(m, n);
    try {
      referee_.setup(blank);
      has_referee_ = true;
    } catch (const TooLarge&) {
      has_referee_ = false;
    }
  }

  static double largest_finite(double lower, double upper) {
    const auto finite = [](double v) { return std::abs(v) < qp::no_limit ? std::abs(v) : 0; };
    return std::max(finite(lower), finite(upper));
  }

  /// A value near zero takes its size from its limits, from earlier answers, or from the variables
  /// that share its cost or a row. Such a size is at most 1, since a far limit may stand for none.
  void measure_sizes() {
    const auto raise = [&](Index j, double size) {
      size_[j] = std::max(size_[j], std::min(size, 1.0));
    };
    double reach = 0;
    double spending = 0;
    for (Index j = 0; j < variables(); ++j) {
      size_[j] = std::abs(x_[j]);
      raise(j, std::max(largest_[j], largest_finite(qp_.lower[j], qp_.upper[j])));
      reach = std::max(reach, root(j) * size_[j]);
      spending = std::max(spending, std::abs(qp_.gradient[j]) * size_[j]);
    }
    for (Index i = 0; i < rows(); ++i) {
      level_[i] = 0;
      row_size_[i] = std::min(largest_finite(qp_.row_lower[i], qp_.row_upper[i]), 1.0);
    }
    for (Index j = 0; j < variables(); ++j) {
      for (Index i = 0; i < rows(); ++i) {
        level_[i] += qp_.rows(i, j) * x_[j];
        row_size_[i] += std::abs(qp_.rows(i, j)) * size_[j];
      }
    }
    for (Index j = 0; j < variables(); ++j) {
      if (qp_.upper[j] - qp_.lower[j] < qp::no_limit) {
        continue;
      }
      const double price = std::abs(qp_.gradient[j]);
      raise(j, root(j) > 0 ? reach / root(j) : price > 0 ? spending / price : 0);
      for (Index i = 0; i < rows(); ++i) {
        raise(j, qp_.rows(i, j) != 0 ? row_size_[i] / std::abs(qp_.rows(i, j)) : 0);
      }
    }
  }

  [[nodiscard]] bool is_feasible() const {
    bool feasible = true;
    for (Index j = 0; j < variables(); ++j) {
      feasible =
          feasible && std::max(qp_.lower[j] - x_[j], x_[j] - qp_.upper[j]) <= nearness * size_[j];
    }
    for (Index i = 0; i < rows(); ++i) {
      feasible = feasible && std::max(qp_.row_lower[i] - level_[i], level_[i] - qp_.row_upper[i]) <=
                                 nearness * row_size_[i];
    }
    return feasible;
  }

  /// With the given multipliers of the rows that are at the matching limit, and any for the bounds.
  bool is_stationary(const Vector& multipliers) {
    for (Index j = 0; j < variables(); ++j) {
      const double curve = curved(j, x_.data());
      slope_[j] = qp_.gradient[j] + curve;
      terms_[j] = std::max(std::abs(qp_.gradient[j]), std::abs(curve));
    }
    for (Index i = 0; multipliers.size() == rows() && i < rows(); ++i) {
      const double y = multipliers[i];
      const double room = y > 0 ? qp_.row_upper[i] - level_[i] : level_[i] - qp_.row_lower[i];
      for (Index j = 0; y != 0 && room <= precision * row_size_[i] && j < variables(); ++j) {
        slope_[j] += y * qp_.rows(i, j);
      }
    }
    // Errors spread among the free variables, in units that give H a unit diagonal.
    double shared = 0;
    for (Index j = 0; j < variables(); ++j) {
      const double room = slope_[j] < 0 ? qp_.upper[j] - x_[j] : x_[j] - qp_.lower[j];
      if (room <= precision * size_[j] && std::isfinite(slope_[j])) {
        slope_[j] = 0;
      } else if (root(j) > 0) {
        shared = std::max(shared, terms_[j] / root(j));
      }
    }
    bool stationary = true;
    for (Index j = 0; j < variables(); ++j) {
      stationary =
          stationary && std::abs(slope_[j]) <= precision * std::max(terms_[j], shared * root(j));
    }
    return stationary;
  }

  /// Compares the cost with the built-in solver's, forgiving small errors in x.
  bool is_near_optimum() {
    if (!has_referee_) {
      return true;
    }
    std::exchange(referee_has_matrices_, true) ? referee_.update(qp_)
                                               : referee_.update_matrices(qp_);
    const QPResult& best = referee_.solve();
    if (best.status != QPStatus::optimal) {
      // Limits that conflict by less than the user's tolerance leave no optimum to compare with.
      return best.status == QPStatus::infeasible;
    }
    // At a distance d from the optimum the cost is higher by d'Hd / 2, and by each multiplier times
    // the room that is left at its limit.
    double loss = 0;
    double gain = 0;
    const auto weigh = [&](double y, double value, double size, double lower, double upper) {
      if (y != 0) {
        const double limit = y > 0 ? upper : lower;
        loss += std::max(y * (limit - value) - std::abs(y) * nearness * size, 0.0);
        gain += std::abs(y * limit);
      }
    };
    for (Index i = 0; i < rows(); ++i) {
      weigh(best.row_multipliers[i], level_[i], row_size_[i], qp_.row_lower[i], qp_.row_upper[i]);
    }
    std::vector<double>& distance = slope_;
    double blur = 0;
    for (Index j = 0; j < variables(); ++j) {
      weigh(best.bound_multipliers[j], x_[j], size_[j], qp_.lower[j], qp_.upper[j]);
      distance[j] = x_[j] - best.x[j];
      blur += std::pow(precision * size_[j] * root(j), 2);
    }
    for (Index j = 0; j < variables(); ++j) {
      loss += distance[j] * curved(j, distance.data()) / 2;
      gain += best.x[j] * curved(j, best.x.data()) / 2;
    }
    return loss <= shortfall * gain + blur;
  }

  QPProblem qp_;
  ActiveSetQP<> referee_;
  /// Of each variable: the answer, its size, the largest answer so far, its slope and that one's
  /// terms.
  std::vector<double> x_, size_, largest_, slope_, terms_;
  /// Of each row: its value and its size.
  std::vector<double> level_, row_size_;
  /// A problem that is too large for the referee is checked for feasibility alone.
  bool has_referee_ = false;
  bool referee_has_matrices_ = false;
};

}  // namespace kmpc::detail
