#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/record/estimates.hpp"
#include "kmpc/identification/detail/record/law.hpp"
#include "kmpc/identification/network_fit.hpp"

namespace kmpc::detail::record {

template <class = void>
std::vector<LikelyArc> certain_arcs(const Network& network) {
  std::vector<LikelyArc> arcs;
  network.for_each_arc(
      [&](Index from, Index to, double weight) { arcs.push_back({from, to, weight}); });
  return arcs;
}

/// Gathers the states of an ArcSampler.
template <class = void>
class ArcSummary {
 public:
  /// `add` is to be called `sweeps` times.
  ArcSummary(const Network& candidates, size_t sweeps)
      : candidates_(candidates), sweeps_(sweeps), sums_(static_cast<size_t>(candidates.arcs())) {}

  /// Returns the unit of the weights.
  template <class Sampler>
  double add(Sampler& sampler) {
    const std::vector<double>& weights = sampler.arcs().weights;
    const double unit = sampler.arcs().unit();
    std::uint32_t draws = 0;
    for (size_t draw = 0; draw < Posterior::draws; ++draw) {
      draws |= sweep_of(draw, sweeps_) == added_ ? std::uint32_t{1} << draw : 0;
    }
    for (size_t arc = 0; Sums& sums : sums_) {
      sums.chance += sampler.chances()[arc];
      if (const double weight = weights[arc++]; weight > 0) {
        sums = {sums.chance, sums.weight + weight / unit, sums.present + 1, sums.draws | draws};
      }
    }
    spread_ += sampler.spread();
    ++added_;
    return unit;
  }

  /// Each candidate's probability times its weight.
  [[nodiscard]] std::vector<double> mean_weights() const {
    std::vector<double> means;
    means.reserve(sums_.size());
    for (size_t arc = 0; arc < sums_.size(); ++arc) {
      means.push_back(probability(arc) * weight(arc));
    }
    return means;
  }

  /// The share of one draw's arcs that another is expected to lack.
  [[nodiscard]] double share_in_doubt() const {
    double arcs = 0;
    double doubt = 0;
    for (size_t arc = 0; arc < sums_.size(); ++arc) {
      arcs += probability(arc);
      doubt += probability(arc) * (1 - probability(arc));
    }
    return arcs > 0 ? doubt / arcs : 0;
  }

  [[nodiscard]] std::vector<LikelyArc> likely_arcs() const {
    // Together, the arcs into a node that are left out carry about a hundredth of an arc.
    const double least = std::min(0.002, 0.2 / static_cast<double>(candidates_.nodes()));
    std::vector<LikelyArc> list;
    size_t arc = 0;
    candidates_.for_each_arc([&](Index from, Index to, double given) {
      if (given > 0 && probability(arc) >= least) {
        list.push_back({from, to, weight(arc), probability(arc), sums_[arc].draws});
      }
      ++arc;
    });
    sort_falling(list, [](const LikelyArc& likely) { return likely.probability; });
    return list;
  }

 private:
  struct Sums {
    double chance = 0;
    double weight = 0;
    double present = 0;
    std::uint32_t draws = 0;
  };

  [[nodiscard]] double probability(size_t arc) const {
    return std::min(1.0, sums_[arc].chance / static_cast<double>(added_));
  }

  [[nodiscard]] double weight(size_t arc) const {
    // Weights that spread less than this differ by the sampler's noise alone.
    constexpr double least_spread = 0.15;
    const double given = candidates_.weight(static_cast<Index>(arc));
    return spread_ > least_spread * static_cast<double>(added_)
               ? (sums_[arc].weight + given) / (sums_[arc].present + 1)
               : given;
  }

  Network candidates_;
  size_t sweeps_;
  size_t added_ = 0;
  std::vector<Sums> sums_;
  double spread_ = 0;
};

}  // namespace kmpc::detail::record
