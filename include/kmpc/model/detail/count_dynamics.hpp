#pragma once

#include <algorithm>
#include <cmath>
#include <numbers>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/model/count_system.hpp"

// The expected step of a model for counts, which the model and its filter share.
namespace kmpc::detail {

/// No factor on a row's cases goes beyond e to this, whatever the inputs or the horizon.
inline constexpr double largest_log_factor = 30;
/// The prior standard deviation of the rate of growth in the first row.
inline constexpr double first_growth_spread = 0.15;

inline double bounded_exp(double x) {
  return std::exp(std::clamp(x, -largest_log_factor, largest_log_factor));
}

inline Vector levels_of(const CountBelief& belief) {
  Vector levels(std::ssize(belief.regions));
  for (Index i = 0; const RegionBelief& region : belief.regions) {
    levels[i++] = region.level;
  }
  return levels;
}

/// Calls `visit(entry, season, harmonic)` with the cosine's entry in CountBelief::common. The
/// sine's is the next.
template <class Visit>
void for_each_harmonic(const CountSystem& system, const Visit& visit) {
  Index entry = first_season_entry;
  for (const double season : system.seasons) {
    for (Index harmonic = 1; harmonic <= harmonics_of(season); ++harmonic, entry += 2) {
      visit(entry, season, static_cast<double>(harmonic));
    }
  }
}

inline double season_angle(double season, double harmonic, double row) {
  return 2 * std::numbers::pi * harmonic * row / season;
}

/// Higher harmonics are smaller, as those of a curve with sharp edges are.
inline double harmonic_variance(const CountParameters& parameters, double season, double harmonic) {
  const double size = is_cycle(season) ? parameters.cycle_size : parameters.season_size;
  return size * size / (harmonic * harmonic);
}

/// The log of the seasons' factor on the cases of a row.
inline double log_season(const CountSystem& system, const CountBelief& belief, double row) {
  double sum = 0;
  for_each_harmonic(system, [&](Index entry, double season, double harmonic) {
    const double angle = season_angle(season, harmonic, row);
    sum += belief.common[entry] * std::cos(angle) + belief.common[entry + 1] * std::sin(angle);
  });
  return sum;
}

/// The belief before any row.
template <class = void>
CountBelief prior_belief(const CountSystem& system) {
  const Index size = common_size(system);
  const Index cycle = cycle_rows(system);
  const Matrix sums = zeros(cycle, cycle > 0 ? system.regions() : 0);
  CountBelief belief{
      .regions = std::vector<RegionBelief>(static_cast<std::size_t>(system.regions())),
      .common = filled(size, 0),
      .common_covariance = zeros(size, size),
      .cycle_reported = sums,
      .cycle_expected = sums};
  Matrix& covariance = belief.common_covariance;
  covariance(growth_entry, growth_entry) = first_growth_spread * first_growth_spread;
  for_each_harmonic(system, [&](Index entry, double season, double harmonic) {
    covariance(entry, entry) = covariance(entry + 1, entry + 1) =
        harmonic_variance(system.parameters, season, harmonic);
  });
  return belief;
}

/// What all regions share in the step that ends `steps` rows after the present.
struct CommonStep {
  /// The factor on the cases that are passed on.
  double growth;
  /// The endemic cases of all regions together.
  double endemic;

  CommonStep(const CountSystem& system, const CountBelief& belief, double steps) {
    const CountParameters& p = system.parameters;
    const double row = static_cast<double>(belief.row) + steps;
    const double season = log_season(system, belief, row);
    growth = bounded_exp(belief.common[growth_entry] * std::pow(p.growth_persistence, steps) -
                         p.decline + season - log_season(system, belief, row - 1));
    endemic = p.endemic * bounded_exp(season) * static_cast<double>(system.regions());
  }
};

/// The log of the factor by which one input scales transmission, and its derivative.
struct InputResponse {
  double value = 0;
  double slope = 0;

  InputResponse(const CountSystem& system, Index j, double input) {
    const double span = system.input_upper[j] - system.input_lower[j];
    if (span > 0) {
      // A parabola that rises from 0 to 1 over the range, and goes on straight beyond it.
      const double bend = 2 * system.parameters.input_bend - 1;
      const auto curve = [&](double u) {
        const double v = (u - system.input_lower[j]) / span;
        const double within = std::clamp(v, 0.0, 1.0);
        const double rise = 1 + bend * (2 * within - 1);
        return std::pair(within + bend * within * (within - 1) + rise * (v - within), rise);
      };
      const auto [height, rise] = curve(input);
      value = system.input_effect[j] * (curve(system.input_usual[j]).first - height);
      slope = -system.input_effect[j] * rise / span;
    }
  }
};

/// The log of f_i(u) for each region.
class InputFactors {
 public:
  InputFactors(const CountSystem& system, const double* input) : system_(&system), input_(input) {
    for (Index j = 0; j < system.inputs() && !system.regional_inputs; ++j) {
      shared_ += InputResponse(system, j, input[j]).value;
    }
  }

  [[nodiscard]] double log_factor(Index region) const {
    return system_->regional_inputs ? InputResponse(*system_, region, input_[region]).value
                                    : shared_;
  }

 private:
  const CountSystem* system_;
  const double* input_;
  double shared_ = 0;
};

/// The positive, sparse matrix K that passes cases on between regions. It keeps levels that are in
/// proportion to the shares as they are, so that small and large regions can be neighbours.
class CountMixing {
 public:
  /// Takes the shares from a belief.
  void update(const CountSystem& system, const CountBelief& belief) {
    const CountParameters& p = system.parameters;
    const Index n = system.regions();
    shares_.resize(n);
    from_neighbours_.resize(n);
    from_all_.resize(n);
    double people = 0;
    for (const double inhabitants : system.population) {
      people += inhabitants;
    }
    const double prior = p.share_prior * (people > 0 ? static_cast<double>(n) / people : 1);
    double total = 0;
    for (Index i = 0; const RegionBelief& region : belief.regions) {
      total += shares_[i] = region.cases + prior * (people > 0 ? system.population[i] : 1);
      ++i;
    }
    assign(shares_, shares_, 1 / total);
    own_ = 1 / (1 + p.neighbour_weight + p.mean_weight);
    for (Index i = 0; i < n; ++i) {
      // A region without neighbours takes all regions for them.
      const double around = p.neighbour_weight > 0 ? neighbour_sum(system, i, shares_.data()) : 0;
      from_neighbours_[i] = around > 0 ? own_ * shares_[i] * p.neighbour_weight / around : 0;
      from_all_[i] = own_ * shares_[i] * (p.mean_weight + (around > 0 ? 0 : p.neighbour_weight));
    }
  }

  [[nodiscard]] double own() const { return own_; }
  [[nodiscard]] double share(Index region) const { return shares_[region]; }

  /// Calls `take(i, (K levels)_i)` for each region.
  template <class Take>
  void multiply(const CountSystem& system, const double* levels, const Take& take) const {
    double total = 0;
    for (Index i = 0; i < shares_.size(); ++i) {
      total += levels[i];
    }
    for (Index i = 0; i < shares_.size(); ++i) {
      const double around = from_neighbours_[i] > 0 ? neighbour_sum(system, i, levels) : 0;
      take(i, own_ * levels[i] + from_neighbours_[i] * around + from_all_[i] * total);
    }
  }

  /// Sets `result` to K' v, where `entry(i)` is v_i and is called once for each region.
  template <class Entry>
  void multiply_transposed(const CountSystem& system, const Entry& entry, double* result) const {
    const auto& w = system.influence;
    std::fill_n(result, shares_.size(), 0.0);
    double to_all = 0;
    for (Index i = 0; i < shares_.size(); ++i) {
      const double value = entry(i);
      result[i] += own_ * value;
      to_all += from_all_[i] * value;
      for (Index arc = w.outerIndexPtr()[i]; arc < w.outerIndexPtr()[i + 1]; ++arc) {
        result[w.innerIndexPtr()[arc]] += w.valuePtr()[arc] * from_neighbours_[i] * value;
      }
    }
    for (Index i = 0; i < shares_.size(); ++i) {
      result[i] += to_all;
    }
  }

 private:
  static double neighbour_sum(const CountSystem& system, Index region, const double* values) {
    const auto& w = system.influence;
    double sum = 0;
    for (Index arc = w.outerIndexPtr()[region]; arc < w.outerIndexPtr()[region + 1]; ++arc) {
      sum += w.valuePtr()[arc] * values[w.innerIndexPtr()[arc]];
    }
    return sum;
  }

  Vector shares_;
  Vector from_neighbours_;
  Vector from_all_;
  double own_ = 1;
};

}  // namespace kmpc::detail
