#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/qp/detail/state.hpp"

namespace kmpc::detail::qp {

/// Gives each row the length that it has in scaled variables.
template <class Real>
void scale_rows(State<Real>& state) {
  for (Index k = state.n; k < state.constraints; ++k) {
    const Real length = state.normals[k].magnitude_times(state.scale.data());
    state.scale[k] = length > 0 ? length : 1;
  }
}

/// Units in which H has a unit diagonal: all that a definite problem needs.
template <class Real>
void scale_by_curvature(State<Real>& state) {
  for (Index j = 0; j < state.n; ++j) {
    const Real root = state.hessian.root()[j];
    state.scale[j] = root > 0 ? 1 / root : 1;
  }
  scale_rows(state);
}

/// Units for a problem whose H does not supply them.
template <class Real>
class Equilibration {
 public:
  void lay_out(Arena& arena, const State<Real>& state) {
    arena.place(state.n, sums_, cost_, first_cost_);
    arena.place(state.n + 1, parent_);
    arena.place(state.constraints, counts_);
    arena.place(2 * state.constraints, samples_);
  }

  /// Scales A, with the cost as one more row, until the nonzeros of each row and column average 1.
  /// That matrix is the same whatever units the user chose, and tiny entries hardly move it.
  /// Fails if the time is up, and then the next call carries on.
  bool apply(State<Real>& state) {
    const Index n = state.n;
    if (!is_under_way()) {
      measure_cost(state, cost_);
      count_nonzeros(state);
      std::fill_n(state.scale.data(), n, Real{1});
      cost_factor_ = 1;
    }
    for (bool moving = true; moving;) {
      for (Index j = 0; j < n; ++j) {
        sums_[j] = cost_factor_ * cost_[j];
      }
      for (Index k = n; k < state.constraints; ++k) {
        if (counts_[k] > 0) {
          const Normal<Real> row = state.normals[k];
          row.add_magnitude_to(counts_[k] / row.magnitude_times(state.scale.data()), sums_.data());
        }
      }
      moving = sweeps_ == 0;
      Real cost_sum = 0;
      Real cost_count = 0;
      for (Index j = 0; j < n; ++j) {
        const Real unit =
            sums_[j] > 0 ? clip<Real>(tethered(j, counts_[j] / sums_[j]), 1e-100, 1e100) : 1;
        moving = moving || std::abs(unit - state.scale[j]) > 0.02 * unit;
        state.scale[j] = unit;
        cost_sum += cost_[j] * state.scale[j];
        cost_count += cost_[j] != 0 ? 1 : 0;
      }
      cost_factor_ = cost_sum > 0 ? cost_count / cost_sum : 1;
      for (Index j = 0; sweeps_ == 0 && j < n; ++j) {
        first_cost_[j] = cost_factor_ * cost_[j] * state.scale[j];
      }
      moving = ++sweeps_ < most_sweeps && moving;
      if (moving && state.effort.is_overdue()) {
        return false;
      }
    }
    forget();
    scale_rows(state);
    scale_islands(state);
    return true;
  }

  bool is_under_way() const { return sweeps_ > 0; }
  void forget() { sweeps_ = 0; }

  /// Whether the units from `apply` still suit the problem: the same rows have limits, and the
  /// entries of the cost have kept their proportions roughly.
  bool still_fits(const State<Real>& state) {
    for (Index k = state.n; k < state.constraints; ++k) {
      if ((counts_[k] > 0) != (state.is_limited(k) && state.normals[k].size > 0)) {
        return false;
      }
    }
    measure_cost(state, sums_);
    Real least = infinity;
    Real most = 0;
    for (Index j = 0; j < state.n; ++j) {
      if (sums_[j] != 0 || cost_[j] != 0) {
        least = std::min(least, sums_[j] / cost_[j]);
        most = std::max(most, sums_[j] / cost_[j]);
      }
    }
    return least == infinity ? most == 0 : most < 1e4 * least;
  }

  /// A guess at the scaled size of the solution, which `fraction` of the evidence is below. That is
  /// the limits, leaving out those that may stand for zero or for none; or else the minimum along
  /// each variable; or else any limits, since they may be in very large or small units.
  Real typical_size(const State<Real>& state, double fraction = 0.25) {
    sampled_ = 0;
    sample_limits(state, 1e-13, 1e6);
    const bool limited = sampled_ > 0;
    for (Index j = 0; !limited && j < state.n; ++j) {
      if (const Real curvature = state.hessian.diagonal()[j];
          curvature > 0 && state.gradient[j] != 0) {
        sample(std::abs(state.gradient[j]) / curvature / state.scale[j]);
      }
    }
    if (sampled_ == 0) {
      sample_limits(state, 0, infinity);
    }
    return quantile_or(fraction, 1);
  }

  /// The scaled curvature that would matter as much as the cost does over a distance of `size`.
  Real typical_curvature(const State<Real>& state, Real size) {
    sampled_ = 0;
    for (Index j = 0; j < state.n; ++j) {
      const Real unit = state.scale[j];
      const Real curvature =
          (std::abs(state.gradient[j]) / size + state.hessian.diagonal()[j] * unit) * unit;
      if (curvature > 0) {
        sample(curvature);
      }
    }
    return quantile_or(0.25, 1);
  }

 private:
  static constexpr int most_sweeps = 200;

  /// The rows of a response that dies away, a^(i-j), are a matrix of ones in the units a^j. The
  /// sweeps would drift towards those, until the cost of most variables was lost in rounding. So
  /// they may bring a scaled cost nearer to 1, but not take it much further than the first one did.
  Real tethered(Index j, Real unit) const {
    constexpr Real slack = 100;
    if (sweeps_ == 0 || !(first_cost_[j] > 0)) {
      return unit;
    }
    const Real even = 1 / (cost_factor_ * cost_[j]);
    return clip(unit, even * std::min<Real>(first_cost_[j], 1) / slack,
                even * std::max<Real>(first_cost_[j], 1) * slack);
  }

  /// Rows without limits do not count.
  void count_nonzeros(const State<Real>& state) {
    for (Index k = 0; k < state.constraints; ++k) {
      counts_[k] = k < state.n && cost_[k] != 0 ? 1 : 0;
    }
    for (Index k = state.n; k < state.constraints; ++k) {
      const Normal<Real> row = state.normals[k];
      const bool limited = state.is_limited(k);
      for (Index e = 0; limited && e < row.size; ++e) {
        if (row.values[e] != 0) {
          ++counts_[k];
          ++counts_[row.columns[e]];
        }
      }
    }
  }

  /// How strongly the cost depends on each variable: by its slope, or its curvature if that is
  /// more.
  void measure_cost(const State<Real>& state, Column<Real>& cost) {
    const Column<Real>& root = state.hessian.root();
    sampled_ = 0;
    for (Index j = 0; j < state.n; ++j) {
      if (root[j] > 0 && state.gradient[j] != 0) {
        sample(std::abs(state.gradient[j]) / root[j]);
      }
    }
    const Real rate = quantile_or(0.75, 1);
    for (Index j = 0; j < state.n; ++j) {
      cost[j] = std::max(std::abs(state.gradient[j]), rate * root[j]);
    }
  }

  /// The last variable that rows link with variable j, or n if they link it with the cost.
  Index island(Index j) {
    while (parent_[j] != j) {
      j = parent_[j] = parent_[parent_[j]];
    }
    return j;
  }

  /// The sweeps cannot tell how an island, a set of variables that no row links with the cost,
  /// compares with the rest. Its units are chosen so that its limits force it to the typical size.
  void scale_islands(State<Real>& state) {
    const Index n = state.n;
    for (Index j = 0; j <= n; ++j) {
      parent_[j] = j < n && cost_[j] == 0 ? j : n;
    }
    if (qp::count_nonzeros(cost_.data(), n) == n) {
      return;
    }
    for (Index k = n; k < state.constraints; ++k) {
      const Normal<Real> row = state.normals[k];
      for (Index e = 1; counts_[k] > 0 && e < row.size; ++e) {
        if (row.values[e] != 0) {
          const Index a = island(row.columns[0]);
          const Index b = island(row.columns[e]);
          parent_[std::min(a, b)] = std::max(a, b);
        }
      }
    }
    Column<Real>& forced = sums_;
    forced.set_zero();
    for (Index k = 0; k < state.constraints; ++k) {
      if (const Index j = state.normals[k].size > 0 ? island(state.normals[k].columns[0]) : n;
          j < n) {
        const Real nearest = clip(Real{0}, state.lower[k], state.upper[k]);
        forced[j] = std::max(forced[j], std::abs(nearest) / state.scale[k]);
      }
    }
    const Real size = typical_size(state);
    for (Index j = 0; j < n; ++j) {
      if (const Index i = island(j); i < n && forced[i] > 0) {
        state.scale[j] = clip<Real>(state.scale[j] * forced[i] / size, 1e-100, 1e100);
      }
    }
    scale_rows(state);
  }

  /// Leaves out empty rows and islands. A definite H has no islands, and needs no `apply`.
  void sample_limits(const State<Real>& state, Real least, Real most) {
    for (Index k = 0; k < state.constraints; ++k) {
      const Normal<Real> normal = state.normals[k];
      const bool has_units =
          normal.size > 0 && (state.hessian.is_definite() || island(normal.columns[0]) == state.n);
      for (const Real limit : {std::abs(state.lower[k]), std::abs(state.upper[k])}) {
        if (limit > least && limit < most && has_units) {
          sample(limit / state.scale[k]);
        }
      }
    }
  }

  void sample(Real value) { samples_[sampled_++] = value; }

  [[gnu::noinline]] Real quantile_or(double fraction, Real fallback) {
    if (sampled_ == 0) {
      return fallback;
    }
    Real* chosen = samples_.data() + static_cast<Index>(fraction * static_cast<double>(sampled_));
    std::nth_element(samples_.data(), chosen, samples_.data() + sampled_);
    return *chosen;
  }

  Column<Real> cost_;
  /// The scaled cost after the first sweep.
  Column<Real> first_cost_;
  Column<Real> sums_;
  Column<Real> counts_;
  Column<Real> samples_;
  Column<Index> parent_;
  Index sampled_ = 0;
  Real cost_factor_ = 1;
  int sweeps_ = 0;
};

}  // namespace kmpc::detail::qp
