#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/identification/detail/record/sufficient_statistics.hpp"
#include "kmpc/process/detail/counts.hpp"

namespace kmpc::detail::record {

/// A step of Neal's slice sampler, for a density between two limits.
template <class LogDensity>
double slice_draw(const LogDensity& log_density, double value, double lower, double upper,
                  RandomStream& random) {
  constexpr int most_tries = 60;
  const double level = log_density(value) - random.exponential();
  for (int tries = 0; tries < most_tries; ++tries) {
    const double next = random.uniform(lower, upper);
    if (log_density(next) > level) {
      return next;
    }
    (next < value ? lower : upper) = next;
  }
  return value;
}

/// Nearer to -1, a rate would keep its distance from the mean for too long.
inline constexpr double strongest_overrelaxation = -0.9;

/// A step that keeps the gamma law of this shape, and lands on the other side of its mean. Where
/// the paths follow the rates, that makes both move twice as fast (Adler's overrelaxation).
inline double overrelax_gamma(double value, double shape, RandomStream& random,
                              double correlation = strongest_overrelaxation) {
  // From here on the cube root is all but normal. The test at the end makes up for the rest.
  constexpr double normal_from = 30;
  if (shape < normal_from) {
    return draw_gamma(shape, random);
  }
  const double mean = std::cbrt(shape - 1.0 / 3);
  const double deviation = 1 / (3 * std::sqrt(mean));
  const auto log_excess = [&](double z) {
    const double root = mean + deviation * z;
    return root > 0 ? (3 * shape - 1) * std::log(root) - root * root * root + z * z / 2 : -infinity;
  };
  const double z = (std::cbrt(value) - mean) / deviation;
  const double next = correlation * z + std::sqrt(1 - correlation * correlation) * random.normal();
  const bool is_accepted = -random.exponential() < log_excess(next) - log_excess(z);
  return is_accepted ? std::pow(mean + deviation * next, 3) : value;
}

/// The slopes that leave a rate positive at all inputs in the data, and at 0.
template <class = void>
std::array<double, 2> slope_limits(const History<>& history) {
  // The margin covers the rounding of the stored inputs.
  constexpr double margin = 1 - 1e-6;
  if (!history.inputs_vary()) {
    return {-1, 1};
  }
  return {-margin / (std::max(history.highest_input, 0.0) - history.mean_input),
          margin / (history.mean_input - std::min(history.lowest_input, 0.0))};
}

/// Draws Move::frailty_shape. Before the data, the nodes are equal nine times in ten.
template <class = void>
double draw_frailty_shape(const std::vector<NodeCount>& counts, RandomStream& random) {
  constexpr std::array<double, 10> shapes{infinity, 400, 200, 100, 50, 25, 12, 6, 3, 1.5};
  constexpr double odds_of_equal = 9 * (shapes.size() - 1);
  double best = -infinity;
  double chosen = infinity;
  for (const double shape : shapes) {
    // To add Gumbel noise and take the largest is to draw.
    double score = std::log((shape == infinity ? odds_of_equal : 1) / random.exponential());
    const double log_shape = std::log(shape);
    const double log_unit = shape == infinity ? 0 : log_gamma(shape);
    for (const NodeCount& count : counts) {
      score += log_survival(shape, count);
      if (shape != infinity && count.jumps > 0) {
        score += log_gamma(shape + count.jumps) - log_unit - count.jumps * log_shape;
      }
    }
    chosen = score > best ? shape : chosen;
    best = std::max(best, score);
  }
  return chosen;
}

/// Draws the rates, the effects of the input and the nodes' factors, given the paths. Once each
/// jump has a cause,  rate ~ Gamma(prior jumps + jumps, prior time + exposed time at risk).
template <class = void>
class RateSampler {
 public:
  /// The prior of a rate is worth half a jump, in half a period of one node that is exposed to
  /// all its neighbours. That of cases from outside is worth as much for all nodes together.
  static constexpr double prior_jumps = 0.5;
  /// No rate falls so low that it expects fewer, since a path must be possible under any arcs.
  static constexpr double least_jumps = 1e-3;

  RateSampler(const History<>& history, Law<>& law, SufficientStatistics<>& statistics)
      : history_(&history), law_(&law), statistics_(&statistics) {
    for (const WeightedArcs& arcs : law.layers) {
      strengths_.push_back(arcs.strength());
    }
  }

  /// Shares each move's jumps evenly among its channels, and leaves a few to its base.
  void start() {
    constexpr double base_share = 0.05;
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      const double jumps = static_cast<double>(statistics_->moves[m].jumps.size()) + prior_jumps;
      const double share = move.channels.empty() ? 1 : base_share;
      move.base = share * jumps / base_time(m);
      for (const size_t c : move.channels) {
        law_->channels[c].rate =
            (1 - share) * jumps / static_cast<double>(move.channels.size()) / channel_time(c);
      }
    }
    statistics_->take_rates(*law_);
  }

  /// Each jump is put down to one of its possible causes, and then the rates have gamma laws.
  void draw_rates(RandomStream& random, double correlation = strongest_overrelaxation) {
    const auto draw = [&](double& rate, double jumps, double time) {
      rate = std::max(overrelax_gamma(rate * time, jumps, random, correlation), least_jumps) / time;
    };
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      const MoveStatistics& own = statistics_->moves[m];
      for (size_t node = 0; double& factor : move.factors) {
        const auto [jumps, expected] = own.count(node++, move.slope);
        const double shape = move.frailty_shape;
        factor = shape == infinity ? 1 : draw_gamma(shape + jumps, random) / (shape + expected);
      }
      std::vector<double> caused(move.channels.size() + 1, prior_jumps);
      for (const double& inverse : own.inverse_hazards) {
        const auto jump = static_cast<size_t>(&inverse - own.inverse_hazards.data());
        double left = move.channels.empty() ? 0 : random.uniform() / inverse;
        size_t cause = 0;
        for (const size_t c : move.channels) {
          left -= law_->channels[c].rate * statistics_->channels[c].exposures[jump];
          cause += static_cast<size_t>(left >= 0);
        }
        ++caused[cause];
      }
      draw(move.base, caused.back(), base_time(m));
      for (size_t cause = 0; const size_t c : move.channels) {
        draw(law_->channels[c].rate, caused[cause++], channel_time(c));
      }
    }
    statistics_->take_rates(*law_);
  }

  void learn_frailty_shape(RandomStream& random) {
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      std::vector<NodeCount> counts;
      counts.reserve(history_->nodes);
      for (size_t node = 0; node < history_->nodes; ++node) {
        counts.push_back(statistics_->moves[m].count(node, law_->moves[m].slope));
      }
      law_->moves[m].frailty_shape = draw_frailty_shape(counts, random);
    }
  }

  /// Before the data, any slope within its limits is as likely.
  void draw_slopes(RandomStream& random) {
    const auto [lowest, highest] = slope_limits(*history_);
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      if (Move& move = law_->moves[m]; move.has_input) {
        const Span load = weighted_sum(move, statistics_->moves[m].loads);
        const auto log_likelihood = [&](double slope) {
          LogProduct gains;
          for (const float input : statistics_->moves[m].inputs) {
            gains.times(1 + slope * input);
          }
          return gains.log() - slope * load.input;
        };
        move.slope = slice_draw(log_likelihood, move.slope, lowest, highest, random);
      }
    }
  }

  /// The jumps that a node makes in a unit of time, in the compartment that it leaves fastest.
  [[nodiscard]] double fastest_rate() const {
    double fastest = 0;
    for (const MoveStatistics& own : statistics_->moves) {
      double time = history_->mean_length;
      for (const Span& span : own.at_risk) {
        time += span.time;
      }
      fastest = std::max(fastest, (static_cast<double>(own.jumps.size()) + prior_jumps) / time);
    }
    return fastest;
  }

 private:
  static Span weighted_sum(const Move& move, const std::vector<Span>& spans) {
    Span sum;
    for (size_t node = 0; node < spans.size(); ++node) {
      sum.add(move.factors[node], spans[node]);
    }
    return sum;
  }

  /// What multiplies the rate in the exponent of its posterior.
  [[nodiscard]] double base_time(size_t m) const {
    const Move& move = law_->moves[m];
    const double nodes = move.spontaneous_rule == none ? static_cast<double>(history_->nodes) : 1;
    return prior_jumps * history_->mean_length * nodes +
           weighted_sum(move, statistics_->moves[m].at_risk).at(move.slope);
  }
  [[nodiscard]] double channel_time(size_t c) const {
    const Channel& channel = law_->channels[c];
    const Move& move = law_->moves[channel.move];
    return prior_jumps * history_->mean_length * strengths_[channel.layer] +
           weighted_sum(move, statistics_->channels[c].doses).at(move.slope);
  }

  const History<>* history_;
  Law<>* law_;
  SufficientStatistics<>* statistics_;
  /// That of each layer, at the start.
  std::vector<double> strengths_;
};

}  // namespace kmpc::detail::record
