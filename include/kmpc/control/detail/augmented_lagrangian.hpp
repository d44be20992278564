#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/formulation.hpp"
#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail {

/// A smooth function of the trajectory that stands for the cost and for the rows that are not
/// projected on. The multiplier of a soft row is capped at its penalty, which makes that exact.
template <class = void>
class AugmentedLagrangian {
 public:
  explicit AugmentedLagrangian(Formulation<>& formulation)
      : formulation_(formulation),
        multipliers_(filled(formulation.rows.size(), 0)),
        stiffness_(filled(formulation.rows.size(), 0)) {}

  /// Whether there is any such row.
  [[nodiscard]] bool has_rows() const {
    return largest_magnitude(stiffness_.data(), stiffness_.size()) > 0;
  }

  /// Becomes the squared distance from the hard rows. A violated row is moved inward by
  /// `overshoot` times its violation, so that descent reaches it in finitely many steps.
  void measure_infeasibility(const Iterate& iterate, double overshoot) {
    with_cost_ = false;
    const Units units = units_of(iterate);
    for (Index i = 0; i < stiffness_.size(); ++i) {
      const Row& row = formulation_.rows[i];
      stiffness_[i] = row.is_hard() ? unit_stiffness(row, units) : 0;
      multipliers_[i] = overshoot * stiffness_[i] * row.excess(level(i, iterate));
    }
  }

  /// Becomes the cost, with rows about as stiff as the cost is steep. `slopes` is scratch space.
  void measure_cost(const Iterate& iterate, Vector& slopes) {
    with_cost_ = true;
    fill(multipliers_, 0);
    if (!formulation_.has_unprojected_rows()) {
      return;
    }
    formulation_.objective.value(formulation_.layout, iterate.trajectory, &slopes);
    const Units units = units_of(iterate);
    double squared = 0;
    for (Index at = 0; at < slopes.size(); ++at) {
      squared += slopes[at] * units.at(at) * slopes[at] * units.at(at);
    }
    const double steepness = std::sqrt(squared / static_cast<double>(slopes.size()));
    constexpr double dominance = 3;
    const double common = steepness > 0 && steepness < infinity ? dominance * steepness : 1;
    for (Index i = 0; i < stiffness_.size(); ++i) {
      stiffness_[i] = common * unit_stiffness(formulation_.rows[i], units);
    }
  }

  /// With `slopes`, also its gradient in the trajectory.
  double value(const Iterate& iterate, Vector* slopes = nullptr) const {
    if (slopes != nullptr && with_cost_) {
      formulation_.objective.value(formulation_.layout, iterate.trajectory, slopes);
    } else if (slopes != nullptr) {
      fill(*slopes, 0);
    }
    double sum = with_cost_ ? iterate.objective : 0;
    for (Index i = 0; i < stiffness_.size(); ++i) {
      if (stiffness_[i] > 0) {
        // The Moreau envelope of the penalty: quadratic near the limit, and like it far from there.
        const double excess = shifted_excess(i, iterate);
        const double force = capped_force(i, excess);
        const double beyond = excess - force / stiffness_[i];
        sum += force * (excess - force / (2 * stiffness_[i])) -
               formulation_.rows[i].penalty.quadratic * beyond * beyond;
        if (slopes != nullptr) {
          formulation_.rows.add_to(formulation_.rows[i], force, *slopes);
        }
      }
    }
    return iterate.is_finite() ? sum : infinity;
  }

  /// How far the rows are from being met with complementary multipliers, on the scale of the
  /// feasibility tolerance. Beyond `tolerance`, it moves the multipliers to the rows' forces.
  double update_multipliers(const Iterate& iterate, double tolerance) {
    Vector forces = multipliers_;
    double residual = 0;
    for (Index i = 0; i < stiffness_.size(); ++i) {
      if (stiffness_[i] > 0) {
        forces[i] = capped_force(i, shifted_excess(i, iterate));
        const Row& row = formulation_.rows[i];
        const double limit = forces[i] + multipliers_[i] > 0 ? row.upper : row.lower;
        const double distance = std::abs(forces[i] - multipliers_[i]) / stiffness_[i];
        residual = std::max(residual,
                            formulation_.rows.relative(row, limit, distance, iterate.trajectory));
      }
    }
    if (residual > tolerance) {
      multipliers_ = forces;
    }
    return residual;
  }

  void stiffen(double factor) { assign(stiffness_, stiffness_, factor); }

 private:
  /// The usual size of an input and of an output. Measured in these, the units do not matter.
  struct Units {
    double input;
    double output;
    Index first_output;

    [[nodiscard]] double at(Index entry) const { return entry < first_output ? input : output; }
  };

  [[nodiscard]] Units units_of(const Iterate& iterate) const {
    const Index first = formulation_.layout.state_at(0);
    const auto size_of = [&](Index from, Index count, double otherwise) {
      const double* const values = &iterate.trajectory[from];
      const double size = std::sqrt(dot(values, values, count) / static_cast<double>(count));
      return size > 0 && size < infinity ? size : otherwise;
    };
    const double widest = formulation_.inputs.bounds().widest();
    return {size_of(0, first, widest > 0 && widest < qp::no_limit ? widest : 1),
            size_of(first, iterate.trajectory.size() - first, 1), first};
  }

  /// One over the square of the row's size. Its terms may happen to be near zero, so it is no less
  /// than a share of its limit.
  [[nodiscard]] double unit_stiffness(const Row& row, const Units& units) const {
    double squared = 0;
    for (const auto& [at, coefficient] : formulation_.rows.coefficients(row)) {
      squared += coefficient * units.at(at) * coefficient * units.at(at);
    }
    if (row.is_projected || formulation_.rows.squared_norm(row) == 0) {
      return 0;
    }
    constexpr double least_share = 0.1;
    const double least = least_share * std::min(std::abs(row.lower), std::abs(row.upper));
    squared = std::max(squared, least * least / static_cast<double>(row.count));
    // Beyond these the merit would leave the range of a double.
    constexpr double extreme = 1e200;
    return 1 / std::clamp(squared, 1 / extreme, extreme);
  }

  [[nodiscard]] double level(Index i, const Iterate& iterate) const {
    return formulation_.rows.value(formulation_.rows[i], iterate.trajectory);
  }

  [[nodiscard]] double shifted_excess(Index i, const Iterate& iterate) const {
    return formulation_.rows[i].excess(level(i, iterate) + multipliers_[i] / stiffness_[i]);
  }

  [[nodiscard]] double capped_force(Index i, double excess) const {
    const Penalty& penalty = formulation_.rows[i].penalty;
    const double cap =
        penalty.slope(std::abs(excess)) / (1 + 2 * penalty.quadratic / stiffness_[i]);
    return std::clamp(stiffness_[i] * excess, -cap, cap);
  }

  Formulation<>& formulation_;
  Vector multipliers_;
  /// Zero for a row that is left out.
  Vector stiffness_;
  bool with_cost_ = true;
};

}  // namespace kmpc::detail
