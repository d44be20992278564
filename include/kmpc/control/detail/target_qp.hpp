#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/ranked_qp.hpp"
#include "kmpc/control/detail/target_problem.hpp"
#include "kmpc/estimation/detail/filter_defaults.hpp"

namespace kmpc::detail {

/// Where the plant is thought to be.
struct PlantEstimate {
  /// The state, and the last input.
  Vector point;
  /// The constant disturbance of each entry of the state.
  Vector disturbance;
  /// 1 for each entry of the state that has a sensor, and otherwise 0.
  Vector sensors;
};

/// The best steady state of a linearised model. The entries with a sensor come as near to their
/// reference as the limits allow, then the other tracked entries, and then the inputs' costs and
/// the prices choose. Its variables are the way from the estimate, in `units`. It allocates
/// nothing.
template <class D = void>
class TargetQP {
 public:
  TargetQP(const TargetRequest& shape, Index states)
      : n_(states),
        size_(shape.reference.size()),
        qp_(size_, n_ + shape.rows.rows(), n_),
        square_(zeros(n_, n_)),
        way_(filled(size_, 0)),
        reduced_costs_(way_),
        reads_state_(filled(shape.rows.rows(), 0)) {}

  /// Whether the limits on the states could be kept.
  [[nodiscard]] bool keeps_limits() const { return keeps_limits_; }
  /// For each input of the point that is on a bound, what a unit more of it would cost once the
  /// others have made up for it. The rest are 0.
  [[nodiscard]] const Vector& reduced_costs() const { return reduced_costs_; }

  /// `map` was linearised at `point`, which becomes the target. Returns whether one was found.
  bool solve(const StateMap<D>& map, const TargetRequest& request, const PlantEstimate& estimate,
             const Vector& units, Vector& point) {
    for (Index j = 0; j < size_; ++j) {
      way_[j] = estimate.point[j] - point[j];
    }
    set_dynamics(map, estimate, units);
    set_limits(map, request, estimate, units);
    keeps_limits_ = minimise(request, estimate, units);
    if (!keeps_limits_) {
      drop_state_limits();
      if (!minimise(request, estimate, units)) {
        return false;
      }
    }
    for (Index j = 0; j < size_; ++j) {
      const double value = estimate.point[j] + units[j] * qp_.solution()[j];
      point[j] = j < n_ ? value : std::clamp(value, request.lower[j], request.upper[j]);
    }
    return true;
  }

  /// Whether the last target is on a limit of the inputs alone.
  [[nodiscard]] bool is_saturated() {
    constexpr double near = 1e-8;
    const QPProblem& qp = qp_.problem();
    const auto is_on = [](double value, double lower, double upper) {
      return lower < upper && (value < lower + near || value > upper - near);
    };
    bool found = false;
    for (Index j = n_; j < size_; ++j) {
      found =
          found || qp.lower[j] == qp.upper[j] || is_on(qp_.solution()[j], qp.lower[j], qp.upper[j]);
    }
    for (Index k = 0; k < reads_state_.size(); ++k) {
      double value = 0;
      set_product({&value, 1, 1, 1, 0}, ConstBlock(qp.rows).row(n_ + k), qp_.solution());
      found = found ||
              (reads_state_[k] == 0 && is_on(value, qp.row_lower[n_ + k], qp.row_upper[n_ + k]));
    }
    return found;
  }

 private:
  /// Anything slower than this many periods counts as an integrator.
  static constexpr double leak = 1 / 1e5;

  /// f(x, u) + d = x + leak (x - estimate). An integrator whose drift no input can stop has no
  /// steady state, and one that is not tracked has many; the leak gives each exactly one. It
  /// vanishes once the plant is at the target, so it leaves no offset. Other plants get none,
  /// since it would give a steady effect to an input that has only a passing one.
  void set_dynamics(const StateMap<D>& map, const PlantEstimate& estimate, const Vector& units) {
    // An entry that nothing moves stays where it is, whatever noise says of its drift.
    constexpr double unmoved = 1e-9;
    QPProblem& qp = qp_.problem();
    for (Index i = 0; i < n_; ++i) {
      double rise = map.next()[i] + estimate.disturbance[i] - estimate.point[i];
      double largest = 0;
      for (Index j = 0; j < size_; ++j) {
        const double slope = j < n_ ? map.by_state()(i, j) : map.by_input()(i, j - n_);
        rise += slope * way_[j];
        qp.rows(i, j) = ((i == j ? 1 : 0) - slope) * (units[j] / units[i]);
        largest = std::max(largest, std::abs(qp.rows(i, j)));
      }
      qp.rows(i, i) += largest > unmoved ? 0 : 1;
      qp.row_lower[i] = qp.row_upper[i] = rise / units[i];
    }
    const bool leaks = has_integrator();
    for (Index i = 0; i < n_; ++i) {
      qp.rows(i, i) += leaks ? leak : 0;
      normalise_row(i);
    }
  }

  /// Whether I - A is nearly singular.
  bool has_integrator() {
    assign(square_, ConstBlock(qp_.problem().rows).block(0, 0, n_, n_));
    for (Index k = 0; k < n_; ++k) {
      double* const column = &square_(k, k);
      const double tau = make_reflection(column, n_ - k);
      if (std::abs(column[0]) < leak) {
        return true;
      }
      reflect(Block(square_).block(k, k + 1, n_ - k, n_ - k - 1), column, tau);
    }
    return false;
  }

  void set_limits(const StateMap<D>& map, const TargetRequest& request,
                  const PlantEstimate& estimate, const Vector& units) {
    QPProblem& qp = qp_.problem();
    for (Index j = 0; j < size_; ++j) {
      qp.lower[j] = (request.lower[j] - estimate.point[j]) / units[j];
      qp.upper[j] = (request.upper[j] - estimate.point[j]) / units[j];
    }
    const ConstBlock given = request.rows;
    const ConstBlock lifted = given.middle_cols(size_, given.cols - size_);
    const Block rows = Block(qp.rows).middle_rows(n_, given.rows);
    fill(rows, 0);
    add_product_in_place(rows.middle_cols(0, n_), 1, lifted, map.lift_slopes());
    for (Index k = 0; k < given.rows; ++k) {
      double at_estimate = 0;
      set_product({&at_estimate, 1, 1, 1, 0}, lifted.row(k), map.lifted());
      reads_state_[k] = 0;
      for (Index j = 0; j < size_; ++j) {
        at_estimate += rows(k, j) * way_[j] + given(k, j) * estimate.point[j];
        rows(k, j) = (rows(k, j) + given(k, j)) * units[j];
        reads_state_[k] += j < n_ && rows(k, j) != 0 ? 1 : 0;
      }
      qp.row_lower[n_ + k] = request.row_lower[k] - at_estimate;
      qp.row_upper[n_ + k] = request.row_upper[k] - at_estimate;
      normalise_row(n_ + k);
    }
  }

  void normalise_row(Index row) {
    QPProblem& qp = qp_.problem();
    double largest = 0;
    for (Index j = 0; j < size_; ++j) {
      largest = std::max(largest, std::abs(qp.rows(row, j)));
    }
    if (largest > 0) {
      const Block entries = Block(qp.rows).row(row);
      assign(entries, entries, 1 / largest);
      qp.row_lower[row] /= largest;
      qp.row_upper[row] /= largest;
    }
  }

  void drop_state_limits() {
    QPProblem& qp = qp_.problem();
    std::fill_n(qp.lower.data(), n_, -infinity);
    std::fill_n(qp.upper.data(), n_, infinity);
    for (Index k = 0; k < reads_state_.size(); ++k) {
      if (reads_state_[k] > 0) {
        qp.row_lower[n_ + k] = -infinity;
        qp.row_upper[n_ + k] = infinity;
      }
    }
  }

  /// A lower rank that fails, as an unbounded price does, leaves the answer of the one before.
  bool minimise(const TargetRequest& request, const PlantEstimate& estimate, const Vector& units) {
    qp_.start();
    weigh(request, units, 0, n_);
    const bool has_hidden = eliminate_hidden(estimate.sensors, request, units);
    if (!minimise_rank(0, request, estimate, units)) {
      return false;
    }
    if (has_hidden) {
      weigh(request, units, 0, n_);
      minimise_rank(1, request, estimate, units);
    }
    weigh(request, units, n_, size_);
    QPProblem& qp = qp_.problem();
    for (Index j = 0; j < size_; ++j) {
      qp.gradient[j] = request.prices[j] * units[j] / 2;
    }
    // An input that costs nothing stays near its reference, as far as that costs next to nothing.
    constexpr double slight = 1e-6;
    const double size = cost_size();
    for (Index j = n_; j < size_; ++j) {
      qp.hessian(j, j) += qp.hessian(j, j) > 0 || qp.gradient[j] != 0 ? 0 : slight * size;
    }
    const double scale = 2 * cost_size();
    const bool is_found = minimise_rank(2, request, estimate, units);
    for (Index j = n_; j < size_; ++j) {
      reduced_costs_[j] = is_found ? -scale * qp_.multipliers()[j] / units[j] : 0;
    }
    return true;
  }

  /// Makes the cost the weights of the entries from `first` to `last`.
  void weigh(const TargetRequest& request, const Vector& units, Index first, Index last) {
    QPProblem& qp = qp_.problem();
    fill(qp.hessian, 0);
    fill(qp.gradient, 0);
    for (Index j = first; j < last; ++j) {
      for (Index i = first; i < last; ++i) {
        qp.hessian(i, j) = request.weights(i, j) * (units[i] * units[j]);
      }
    }
  }

  /// Leaves the least that the cost can be for given entries with a sensor: the Schur complement.
  /// Returns whether any other entry had a weight.
  bool eliminate_hidden(const Vector& sensors, const TargetRequest& request, const Vector& units) {
    constexpr double rounding = 1e-10;
    const Block h = Block(qp_.problem().hessian).block(0, 0, n_, n_);
    const auto is_left = [&](Index k) {
      return h(k, k) > rounding * request.weights(k, k) * units[k] * units[k];
    };
    bool found = false;
    for (Index k = 0; k < n_; ++k) {
      if (sensors[k] == 0 && is_left(k)) {
        found = true;
        for (Index j = 0; j < n_; ++j) {
          for (Index i = 0; j != k && i < n_; ++i) {
            h(i, j) -= i != k ? h(i, k) * h(j, k) / h(k, k) : 0;
          }
        }
        fill(h.col(k), 0);
        fill(h.row(k), 0);
      }
    }
    for (Index k = 0; k < n_; ++k) {
      if (!is_left(k)) {
        fill(h.col(k), 0);
        fill(h.row(k), 0);
      }
    }
    return found;
  }

  [[nodiscard]] double cost_size() {
    const QPProblem& qp = qp_.problem();
    const double size = std::max(largest_magnitude(qp.hessian.data(), qp.hessian.size()),
                                 largest_magnitude(qp.gradient.data(), size_));
    return size > 0 ? size : 1;
  }

  /// Centres the quadratic cost on the reference, and scales the whole to a size of 1.
  bool minimise_rank(Index rank, const TargetRequest& request, const PlantEstimate& estimate,
                     const Vector& units) {
    QPProblem& qp = qp_.problem();
    const double factor = 1 / cost_size();
    assign(qp.hessian, qp.hessian, factor);
    assign(qp.gradient, qp.gradient, factor);
    for (Index j = 0; j < size_; ++j) {
      add_multiple(qp.gradient.data(), (estimate.point[j] - request.reference[j]) / units[j],
                   &qp.hessian(0, j), size_);
    }
    return qp_.minimise(rank);
  }

  Index n_;
  Index size_;
  RankedQP<D> qp_;
  Matrix square_;
  /// From the point of the linearisation to the estimate.
  Vector way_;
  Vector reduced_costs_;
  /// Positive for a row of the request that reads the state.
  Vector reads_state_;
  bool keeps_limits_ = true;
};

}  // namespace kmpc::detail
