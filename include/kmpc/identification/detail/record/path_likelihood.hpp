#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

#include "kmpc/identification/detail/record/sufficient_statistics.hpp"

namespace kmpc::detail::record {

/// The exact likelihood of one layer's arcs, given the paths, as ArcSampler needs it.
template <class = void>
class PathLikelihood {
 public:
  PathLikelihood(Law<>& law, SufficientStatistics<>& statistics, size_t layer)
      : law_(&law), statistics_(&statistics), layer_(layer) {
    for (size_t m = 0; m < law.moves.size(); ++m) {
      const std::vector<size_t>& own = law.moves[m].channels;
      if (std::any_of(own.begin(), own.end(), [&](size_t c) { return is_mine(c); })) {
        moves_.push_back(m);
      }
    }
  }

  WeightedArcs& arcs() { return law_->layers[layer_]; }
  static void fetch(Index /*arc*/) {}
  [[nodiscard]] static double mutual(Index /*arc*/) { return 0; }

  void refresh() {
    statistics_->take_weights(*law_, layer_);
    statistics_->take_rates(*law_);
  }

  [[nodiscard]] double log_likelihood() const {
    double sum = 0;
    LogProduct inverses;
    for (const size_t m : moves_) {
      const MoveStatistics& own = statistics_->moves[m];
      for (const double inverse : own.inverse_hazards) {
        inverses.times(inverse);
      }
      for (size_t node = 0; node < own.loads.size(); ++node) {
        sum += log_survival(law_->moves[m].frailty_shape, own.count(node, law_->moves[m].slope));
      }
    }
    return sum - inverses.log();
  }

  double gain(Index arc, double new_weight) {
    const double change = new_weight - arcs().weights[arc];
    const size_t node = arcs().target(arc);
    double sum = 0;
    LogProduct odds;
    for (const size_t m : moves_) {
      const Move& move = law_->moves[m];
      const MoveStatistics& own = statistics_->moves[m];
      Span load = own.loads[node];
      for (const size_t c : move.channels) {
        if (is_mine(c)) {
          const double step = change * law_->channels[c].rate;
          load.add(step, statistics_->channels[c].contacts[arc]);
          statistics_->for_each_word(*law_, c, arc, [&](size_t first, std::uint64_t word) {
            const double* inverses = &own.inverse_hazards[first];
            double product = 1;
            for (; word != 0; word &= word - 1) {
              product *= 1 + step * inverses[std::countr_zero(word)];
            }
            odds.times(product);
          });
        }
      }
      const NodeCount count = own.count(node, move.slope);
      sum += log_survival(move.frailty_shape, {count.jumps, load.at(move.slope)}) -
             log_survival(move.frailty_shape, count);
    }
    return sum + odds.log();
  }

  void set(Index arc, double new_weight) {
    const double change = new_weight - arcs().weights[arc];
    arcs().weights[arc] = new_weight;
    for (size_t c = 0; c < law_->channels.size() && change != 0; ++c) {
      if (const Channel& channel = law_->channels[c]; is_mine(c)) {
        MoveStatistics& own = statistics_->moves[channel.move];
        const double step = change * channel.rate;
        const double base = law_->moves[channel.move].base;
        own.loads[arcs().target(arc)].add(step, statistics_->channels[c].contacts[arc]);
        statistics_->for_each_exposed(*law_, c, arc, [&](size_t jump) {
          own.inverse_hazards[jump] = 1 / std::max(base, 1 / own.inverse_hazards[jump] + step);
        });
      }
    }
  }

 private:
  [[nodiscard]] bool is_mine(size_t channel) const {
    return law_->channels[channel].layer == layer_;
  }

  Law<>* law_;
  SufficientStatistics<>* statistics_;
  size_t layer_;
  /// The moves that the layer acts on.
  std::vector<size_t> moves_;
};

}  // namespace kmpc::detail::record
