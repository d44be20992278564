#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "kmpc/core/parallel.hpp"
#include "kmpc/identification/detail/record/node_filter.hpp"
#include "kmpc/identification/detail/record/rate_sampler.hpp"
#include "kmpc/identification/detail/record/test_sampler.hpp"

namespace kmpc::detail::record {

/// Reads the record with the paths integrated out: each node's cells are weighed against the
/// others' expected presence. Fisher's scoring then finds the rates in a few readings, where a
/// sampler of paths would creep towards them for hundreds of sweeps if most jumps are hidden.
template <class = void>
class Smoother {
 public:
  Anchor anchor;
  Presence<> presence;
  /// After a reading for clues: those of each node, and a row of echoes for each row.
  std::vector<Clues<>> clues;
  std::vector<float> echoes;

  Smoother(History<>& history, Law<>& law, TestSampler<>& tests, size_t searched_layer,
           double fastest_rate)
      : anchor{.open_layer = searched_layer, .is_open = std::vector<char>(law.moves.size())},
        presence(history, law, fastest_rate),
        history_(&history),
        law_(&law),
        tests_(&tests),
        parameters_{law.moves.size(), law.channels.size()},
        scores_(history.nodes),
        jumps_in_period_(fastest_rate * history.mean_length) {
    for (const Channel& channel : law.channels) {
      anchor.is_open[channel.move] |= static_cast<char>(channel.layer == searched_layer);
    }
  }

  void take_mean_graph(const Arcs<>& arcs, const std::vector<double>& weights) {
    anchor.weights.assign(history_->nodes * presence.stride, 0);
    for (size_t arc = 0; arc < arcs.size(); ++arc) {
      anchor.weights[arcs.target(arc) * presence.stride + arcs.source(arc)] =
          static_cast<float>(weights[arc]);
    }
  }

  /// From now on, reads the rows that were hidden too.
  void reveal() {
    presence.copy_paths(*history_, *law_, std::max<size_t>(history_->first_hidden_row, 1) - 1);
    history_->first_hidden_row = none;
  }

  void read(bool seeks_clues, const ProgressCallback& progress) {
    anchor.report_slopes = tests_->report_slopes();
    clues.resize(seeks_clues ? history_->nodes : 0);
    echoes.assign(seeks_clues ? (history_->rows + 1) * presence.stride : 0, 0);
    std::vector<float> smoothed(presence.chances.size());
    parallel_for_with(
        static_cast<Index>(history_->nodes),
        [&] { return NodeFilter<>(*history_, *law_, anchor, presence, seeks_clues); },
        [&](NodeFilter<>& filter, Index task) {
          const auto node = static_cast<size_t>(task);
          filter.run(node, seeks_clues ? &echoes[node] : nullptr);
          filter.track.smooth(*history_, *law_, node, presence, smoothed);
          scores_[node] = filter.score;
          if (seeks_clues) {
            clues[node] = std::move(filter.clues);
          }
        },
        progress, "reading the record");
    presence.chances = std::move(smoothed);
  }

  /// Moves the rates by the last reading. Returns the largest change of a log that counts.
  double step() {
    // The quadratic model of the log-likelihood is not trusted farther. A base may fall faster,
    // since cases from outside are mostly rare.
    constexpr double reach = 0.6;
    constexpr double fall = 1.5;
    constexpr double towards_limit = 0.9;
    const Score score = total_score();
    std::vector<std::array<double, 2>> limits(parameters_.size(), {-reach, reach});
    const auto [lowest, highest] = slope_limits(*history_);
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      const Move& move = law_->moves[m];
      limits[Parameters::base(m)][0] = move.channels.empty() ? -reach : -fall;
      limits[Parameters::slope(m)] = {towards_limit * (lowest - move.slope),
                                      towards_limit * (highest - move.slope)};
    }
    const std::vector<double> step = scoring_step(score, limits);
    double largest = 0;
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      move.base *= std::exp(step[Parameters::base(m)]);
      move.slope += step[Parameters::slope(m)];
      double change = 0;
      double information = 0;
      for (const size_t a : rates_of(m)) {
        change += score.at(a, a) * std::abs(step[a]);
        information += score.at(a, a);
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

  /// Takes the input off each move that was not said to have it, unless the data insist.
  void drop_weak_effects() {
    constexpr double least_errors = 3;
    // A node infects its neighbours, and they infect it again. This reading misses that, so in a
    // long period an effect on one move shows, up to this share, in another.
    constexpr double leak = 0.35;
    const Score score = total_score();
    double strongest = 0;
    for (const Move& move : law_->moves) {
      strongest = std::max(strongest, std::abs(move.slope));
    }
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      Move& move = law_->moves[m];
      std::vector<double> unit(parameters_.size());
      unit[Parameters::slope(m)] = 1;
      divide_by_information(score, unit);
      const double doubt = least_errors * std::sqrt(unit[Parameters::slope(m)]) +
                           leak * std::min(1.0, jumps_in_period_) * strongest;
      if (!move.expects_input && std::abs(move.slope) <= doubt) {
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
    for (size_t m = 0; m < law_->moves.size() && jumps_in_period_ < short_period; ++m) {
      if (Move& move = law_->moves[m]; move.channels.empty()) {
        const size_t a = Parameters::base(m);
        std::vector<NodeCount> counts;
        for (size_t node = 0; const Score& own : scores_) {
          const double jumps = own.at(a, a);
          counts.push_back(
              {jumps, std::max(jumps / 4, jumps - own.gradient[a]) / move.factors[node++]});
        }
        const double shape = move.likeness = draw_likeness(counts, random);
        for (size_t node = 0; const NodeCount& count : counts) {
          move.factors[node++] =
              shape == infinity ? 1 : (shape + count.jumps) / (shape + count.expected);
        }
      }
    }
  }

 private:
  [[nodiscard]] std::vector<size_t> rates_of(size_t m) const {
    std::vector<size_t> rates{Parameters::base(m)};
    for (const size_t c : law_->moves[m].channels) {
      rates.push_back(parameters_.rate(c));
    }
    return rates;
  }

  /// With the priors of RateSampler, near enough, which keep a rate that the data leave open.
  [[nodiscard]] Score total_score() const {
    Score score(parameters_.size());
    for (const Score& own : scores_) {
      score.add(own);
    }
    const auto add_prior = [&](size_t a, double rate) {
      score.gradient[a] += RateSampler<>::prior_jumps * (1 - rate * history_->mean_length);
      score.at(a, a) += 1 + rate * history_->mean_length;
    };
    const auto [lowest, highest] = slope_limits(*history_);
    for (size_t m = 0; m < law_->moves.size(); ++m) {
      add_prior(Parameters::base(m), law_->moves[m].base);
      constexpr double precision_of_uniform = 12;
      const double precision = precision_of_uniform / ((highest - lowest) * (highest - lowest));
      score.gradient[Parameters::slope(m)] -= precision * law_->moves[m].slope;
      score.at(Parameters::slope(m), Parameters::slope(m)) += precision;
      if (!law_->moves[m].has_input) {
        score.hold(Parameters::slope(m));
      }
    }
    for (size_t c = 0; c < law_->channels.size(); ++c) {
      add_prior(parameters_.rate(c), law_->channels[c].rate);
    }
    for (size_t kind = 0; kind < 2; ++kind) {
      score.at(parameters_.test(kind), parameters_.test(kind)) += 1;
    }
    return score;
  }

  History<>* history_;
  Law<>* law_;
  TestSampler<>* tests_;
  Parameters parameters_;
  std::vector<Score> scores_;
  double jumps_in_period_;
};

/// Reads the record and moves the rates, until they rest.
template <class = void>
void score_rates(Smoother<>& smoother, const ProgressCallback& progress) {
  // The step after one of this size is far smaller, and the samplers do the rest.
  constexpr double small_step = 0.15;
  constexpr int most_readings = 10;
  for (int reading = 0; reading < most_readings; ++reading) {
    smoother.read(false, progress);
    if (smoother.step() < small_step) {
      break;
    }
  }
}

}  // namespace kmpc::detail::record
