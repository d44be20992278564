#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "kmpc/core/detail/columns.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/record/node_filter.hpp"
#include "kmpc/identification/detail/record/rate_sampler.hpp"
#include "kmpc/identification/detail/record/test_sampler.hpp"

namespace kmpc::detail::record {

/// Reads the record with the paths integrated out: each node's cells are weighed against the
/// others' marginals. With the score g of each cell, a step of Fisher's scoring is
///
///     (sum g g' + prior precision)^-1 (sum g + prior score).
///
/// That finds the rates in a few readings, where a sampler of paths would creep towards them for
/// hundreds of sweeps if most jumps are hidden.
template <class = void>
class Smoother {
 public:
  LinearisationPoint point;
  Marginals<> marginals;
  /// After a reading that builds them: each node's surrogate, and the self-feedback of each cell.
  std::vector<NodeSurrogate<>> surrogates;
  std::vector<float> feedback;

  Smoother(History<>& history, Law<>& law, TestSampler<>& tests, size_t searched_layer,
           double fastest_rate)
      : point{.open_layer = searched_layer, .is_open = std::vector<char>(law.moves.size())},
        marginals(history, law, fastest_rate),
        history_(&history),
        law_(&law),
        tests_(&tests),
        parameters_(law.parameters()),
        scores_(history.nodes),
        at_risk_(history.nodes),
        fastest_rate_(fastest_rate) {
    for (const Channel& channel : law.channels) {
      point.is_open[channel.move] |= static_cast<char>(channel.layer == searched_layer);
    }
  }

  void take_mean_graph(const WeightedArcs& arcs, const std::vector<double>& weights) {
    point.weights.assign(history_->nodes * marginals.stride, 0);
    for (Index arc = 0; arc < arcs.arcs(); ++arc) {
      point.weights[arcs.target(arc) * marginals.stride + arcs.source(arc)] =
          static_cast<float>(weights[arc]);
    }
  }

  /// From now on, reads the rows that were hidden too.
  void reveal() {
    marginals.copy_paths(*history_, *law_, std::max<size_t>(history_->first_hidden_row, 1) - 1);
    history_->first_hidden_row = none;
  }

  void read(bool builds_surrogates, const ProgressCallback& progress) {
    point.report_slopes = tests_->report_slopes();
    surrogates.resize(builds_surrogates ? history_->nodes : 0);
    feedback.assign(builds_surrogates ? (history_->rows + 1) * marginals.stride : 0, 0);
    std::vector<float> smoothed(marginals.chances.size());
    parallel_for_with(
        static_cast<Index>(history_->nodes),
        [&] { return NodeFilter<>(*history_, *law_, point, marginals, builds_surrogates); },
        [&](NodeFilter<>& filter, Index task) {
          const auto node = static_cast<size_t>(task);
          filter.run(node, builds_surrogates ? &feedback[node] : nullptr);
          filter.forward.smooth(*history_, *law_, node, marginals, smoothed);
          scores_[node] = filter.score;
          at_risk_[node] = filter.at_risk;
          if (builds_surrogates) {
            surrogates[node] = std::move(filter.surrogate);
          }
        },
        progress, "reading the record");
    marginals.chances = std::move(smoothed);
    measure_rates();
  }

  /// As RateSampler::fastest_rate, by the last reading. It counts the jumps that undo each other,
  /// which the first paths lack.
  [[nodiscard]] double fastest_rate() const { return fastest_rate_; }
  [[nodiscard]] double jumps_in_period() const { return fastest_rate_ * history_->mean_length; }
  /// Whether the mean field is biased, and a sampler of paths slow.
  [[nodiscard]] bool has_long_period() const {
    return law_->timing == Timing::continuous && jumps_in_period() > 1;
  }

  /// Starts again with finer steps, if the rates of the last reading need them. Returns whether so.
  bool refine_steps() {
    const bool is_coarse = marginals.is_coarse(*history_, *law_, fastest_rate_);
    if (is_coarse) {
      marginals = Marginals<>(*history_, *law_, fastest_rate_);
    }
    return is_coarse;
  }

  /// From now on, a long period may not get much longer. On a sharp graph it would without end.
  void hold_speed() {
    constexpr double room = 1.1;
    const double slowest = *std::min_element(rates_.begin(), rates_.end());
    most_jumps_ = std::clamp(room * slowest * history_->mean_length, 1.0, most_jumps_);
  }

  /// Of minus the log-likelihood, by the last reading.
  [[nodiscard]] Vector gradient() const { return data_score().gradient; }
  /// Fisher's information on the Parameters, with that of their priors, by the last reading.
  [[nodiscard]] Matrix information() const { return total_score().curvature; }

  /// Moves the rates by the last reading. Returns the largest change of a log that counts.
  /// A `bias` is taken off the gradient, and a `gain` shortens the step.
  double step(const Vector& bias = {}, double gain = 1) {
    // The quadratic model of the log-likelihood is not trusted farther. A base may fall faster,
    // since cases from outside are mostly rare.
    constexpr double reach = 0.6;
    constexpr double fall = 1.5;
    constexpr double towards_limit = 0.9;
    Quadratic score = total_score();
    for (Index a = 0; a < bias.size(); ++a) {
      score.gradient[a] = gain * (score.gradient[a] - bias[a]);
    }
    Vector lower = filled(parameters_.size(), -reach);
    Vector upper = filled(parameters_.size(), reach);
    const auto [lowest, highest] = slope_limits(*history_);
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      const Move& move = law_->moves[m];
      lower[Parameters::base(m)] = move.channels.empty() ? -reach : -fall;
      lower[Parameters::slope(m)] = move.has_input ? towards_limit * (lowest - move.slope) : 0;
      upper[Parameters::slope(m)] = move.has_input ? towards_limit * (highest - move.slope) : 0;
    }
    Vector step = newton_step(score, lower, upper).value_or(filled(parameters_.size(), 0));
    if (bias.size() == 0) {
      limit_speed(step);
    }
    double largest = 0;
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      move.base *= std::exp(step[Parameters::base(m)]);
      move.slope += step[Parameters::slope(m)];
      double change = 0;
      double information = 0;
      for (const Index a : rates_of(m)) {
        change += score.curvature(a, a) * std::abs(step[a]);
        information += score.curvature(a, a);
      }
      largest = std::max({largest, change / information,
                          std::abs(step[Parameters::slope(m)]) / (highest - lowest)});
    }
    for (size_t c = 0; c < law_->channels.size(); ++c) {
      law_->channels[c].rate *= std::exp(step[parameters_.rate(c)]);
    }
    tests_->shift({step[parameters_.test(0)], step[parameters_.test(1)]}, *law_);
    return largest;
  }

  /// Takes the input off each move that was not said to have it, unless its slope a passes a
  /// minimum-effect test:  |a| > 3 standard errors + 0.2 min(1, jumps in a period) max |a|.
  void select_effects() {
    constexpr double least_errors = 3;
    // A node infects its neighbours, and they infect it again. The mean field misses that, so in a
    // long period an effect on one move shows, up to this share, in another.
    constexpr double leak = 0.2;
    double strongest = 0;
    for (const Move& move : law_->moves) {
      strongest = std::max(strongest, std::abs(move.slope));
    }
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      const Vector slope = column_of(identity(parameters_.size()), Parameters::slope(m));
      const double margin = least_errors * standard_error(information(), slope) +
                            leak * std::min(1.0, jumps_in_period()) * strongest;
      if (!move.expects_input && std::abs(move.slope) <= margin) {
        move.has_input = false;
        move.slope = 0;
      }
    }
  }

  /// Gives the nodes factors of their own on the spontaneous moves, if the last reading asks for
  /// it.
  void learn_factors(RandomStream& random) {
    // In a longer period, a node's neighbours keep it infected in a way that looks like its own.
    constexpr double short_period = 0.6;
    for (size_t m = 0; m < law_->moves.size() && jumps_in_period() < short_period; ++m) {
      if (Move& move = law_->moves[m]; move.channels.empty()) {
        const Index a = Parameters::base(m);
        std::vector<NodeCount> counts;
        for (size_t node = 0; const Quadratic& own : scores_) {
          const double jumps = own.curvature(a, a);
          counts.push_back(
              {jumps, std::max(jumps / 4, jumps + own.gradient[a]) / move.factors[node++]});
        }
        const double shape = move.frailty_shape = draw_frailty_shape(counts, random);
        for (size_t node = 0; const NodeCount& count : counts) {
          move.factors[node++] =
              shape == infinity ? 1 : (shape + count.jumps) / (shape + count.expected);
        }
      }
    }
  }

 private:
  void measure_rates() {
    rates_.resize(law_->moves.size());
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      JumpsAtRisk sum{RateSampler<>::prior_jumps, history_->mean_length};
      for (const std::vector<JumpsAtRisk>& own : at_risk_) {
        sum = {sum.jumps + own[m].jumps, sum.time + own[m].time};
      }
      rates_[m] = sum.jumps / sum.time;
    }
    fastest_rate_ = *std::max_element(rates_.begin(), rates_.end());
  }

  /// Slows all moves alike, so that the slowest stays within `most_jumps_`.
  void limit_speed(Vector& step) const {
    double least = infinity;
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      const std::vector<size_t>& channels = law_->moves[m].channels;
      const Index a = channels.empty() ? Parameters::base(m) : parameters_.rate(channels.front());
      least = std::min(least, std::log(rates_[m] * history_->mean_length / most_jumps_) + step[a]);
    }
    for (size_t m = 0; m < law_->moves.size() && least > 0; ++m) {
      for (const Index a : rates_of(m)) {
        step[a] -= least;
      }
    }
  }

  [[nodiscard]] Quadratic data_score() const {
    Quadratic score{0, filled(parameters_.size(), 0),
                    zeros(parameters_.size(), parameters_.size())};
    for (const Quadratic& own : scores_) {
      add_multiple(score.gradient, 1, own.gradient);
      add_multiple(score.curvature, 1, own.curvature);
    }
    return score;
  }

  [[nodiscard]] std::vector<Index> rates_of(size_t m) const {
    std::vector<Index> rates{Parameters::base(m)};
    for (const size_t c : law_->moves[m].channels) {
      rates.push_back(parameters_.rate(c));
    }
    return rates;
  }

  /// With the priors of RateSampler, near enough, which keep a rate that the data leave open.
  [[nodiscard]] Quadratic total_score() const {
    Quadratic score = data_score();
    const auto add_prior = [&](Index a, double rate) {
      score.gradient[a] -= RateSampler<>::prior_jumps * (1 - rate * history_->mean_length);
      score.curvature(a, a) += 1 + rate * history_->mean_length;
    };
    const auto [lowest, highest] = slope_limits(*history_);
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      add_prior(Parameters::base(m), law_->moves[m].base);
      constexpr double precision_of_uniform = 12;
      const double precision = precision_of_uniform / ((highest - lowest) * (highest - lowest));
      const Index slope = Parameters::slope(m);
      if (!law_->moves[m].has_input) {
        // It is held at 0, and so adds nothing to the others' errors.
        fill(Block(score.curvature).row(slope), 0);
        fill(Block(score.curvature).col(slope), 0);
      }
      score.gradient[slope] += precision * law_->moves[m].slope;
      score.curvature(slope, slope) += precision;
    }
    for (size_t c = 0; c < law_->channels.size(); ++c) {
      const Channel& channel = law_->channels[c];
      const bool is_searched = channel.layer == point.open_layer;
      add_prior(parameters_.rate(c),
                channel.rate * (is_searched ? 1 : law_->layers[channel.layer].strength()));
    }
    for (size_t kind = 0; kind < 2; ++kind) {
      score.curvature(parameters_.test(kind), parameters_.test(kind)) += 1;
    }
    return score;
  }

  History<>* history_;
  Law<>* law_;
  TestSampler<>* tests_;
  Parameters parameters_;
  std::vector<Quadratic> scores_;
  std::vector<std::vector<JumpsAtRisk>> at_risk_;
  double fastest_rate_;
  /// For each move, its jumps in a unit of time at risk.
  std::vector<double> rates_;
  /// In a period, of the slowest move. Beyond this a row has forgotten the one before, and faster
  /// rates seem to fit better only because two neighbours explain each other.
  double most_jumps_ = 2.5;
};

/// Reads the record and moves the rates, until they rest. This is a fixed-point iteration, and no
/// case for `minimise`: each reading changes the marginals, so no two readings have one objective.
template <class = void>
void score_rates(Smoother<>& smoother, const ProgressCallback& progress) {
  // The step after one of this size is far smaller, and the samplers do the rest.
  constexpr double small_step = 0.15;
  constexpr int most_readings = 12;
  for (int reading = 0; reading < most_readings; ++reading) {
    smoother.read(false, progress);
    const double change = smoother.step();
    if (!smoother.refine_steps() && change < small_step) {
      break;
    }
  }
}

}  // namespace kmpc::detail::record
