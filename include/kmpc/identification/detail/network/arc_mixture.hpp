#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/network/candidates.hpp"
#include "kmpc/identification/detail/network/population.hpp"

namespace kmpc::detail::netfit {

struct ChosenArcs {
  /// Those that are more likely than not.
  ArcLists table{};
  /// Those and the doubtful ones, in the order of a table.
  std::vector<LikelyArc> likely{};
  /// The numbers of chosen arcs that are expected to be false, and of true ones left out.
  double false_arcs = 0;
  double missed_arcs = 0;
};

/// Tells arcs from their absence without a threshold or a count. Each pair of nodes is unlinked,
/// linked one way or linked both ways; how common each case is, and what its evidence looks like,
/// is estimated from all pairs by expectation-maximisation.
template <class = void>
class ArcMixture {
 public:
  ArcMixture(Index nodes, std::vector<NodePair> pairs, bool has_together)
      : nodes_(nodes), pairs_(std::move(pairs)), has_together_(has_together) {
    // It has settled once the number of links changes by less than this share. A few iterations
    // come first, since the populations move before the shares do.
    constexpr double settled = 3e-4;
    constexpr int fewest_iterations = 5;
    constexpr int most_iterations = 60;
    calibrate();
    if (!seed()) {
      return;
    }
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
      const std::array before = shares_;
      update();
      const double change = std::abs(shares_[one_way] - before[one_way]) +
                            std::abs(shares_[both_ways] - before[both_ways]);
      if (iteration >= fewest_iterations && change < settled * (1 - shares_[unlinked])) {
        break;
      }
    }
  }

  [[nodiscard]] ChosenArcs choose() const {
    // Less likely arcs are too many to list.
    constexpr double least_listed = 0.01;
    ChosenArcs chosen;
    const auto consider = [&](Index from, Index to, const ArcEvidence& arc, double chance,
                              double count) {
      const double trust = present_.variance / (present_.variance + arc.variance);
      if (chance >= least_listed) {
        chosen.likely.push_back(
            {from, to, present_.mean + trust * (arc.weight - present_.mean), chance});
      }
      chosen.false_arcs += chance > 0.5 ? 1 - chance : 0;
      chosen.missed_arcs += chance * (chance > 0.5 ? count - 1 : count);
    };
    for (const NodePair& pair : pairs_) {
      if (shares_[unlinked] < 1) {
        const Chances chances = posterior(pair);
        consider(pair.second, pair.first, pair.to_first, chances.to_first(), pair.count);
        consider(pair.first, pair.second, pair.to_second, chances.to_second(), pair.count);
      }
    }
    sort_falling(chosen.likely, [&](const LikelyArc& arc) {
      return -static_cast<double>(arc.to * nodes_ + arc.from);
    });
    auto arc = chosen.likely.begin();
    for (Index node = 0; node < nodes_; ++node) {
      for (; arc != chosen.likely.end() && arc->to == node; ++arc) {
        if (arc->probability > 0.5) {
          chosen.table.add(arc->from, arc->weight);
        }
      }
      chosen.table.end_row();
    }
    return chosen;
  }

 private:
  enum Case : unsigned char { unlinked, one_way, both_ways };

  /// The least variance of `together` within a population.
  static constexpr double least_spread = 0.25;
  /// The correlations of linked pairs spread over orders of magnitude. Beyond this many standard
  /// errors they are taken on a logarithmic scale, where they are near normal.
  static constexpr double linear_range = 3;

  struct Chances {
    double none = 0;
    double only_to_first = 0;
    double only_to_second = 0;
    double both = 0;

    [[nodiscard]] double to_first() const { return only_to_first + both; }
    [[nodiscard]] double to_second() const { return only_to_second + both; }
  };

  struct Counted {
    double value;
    double count;
  };

  /// The value below which this share of the values lie.
  static double quantile(std::vector<Counted> values, double share) {
    sort_falling(values, [](const Counted& item) { return -item.value; });
    double left = 0;
    for (const Counted& item : values) {
      left += share * item.count;
    }
    for (const Counted& item : values) {
      left -= item.count;
      if (left < 0) {
        return item.value;
      }
    }
    return 0;
  }

  [[nodiscard]] double all_pairs() const { return static_cast<double>(nodes_ * (nodes_ - 1)) / 2; }

  /// The iterate's errors widen the scores of absent arcs, and noise that all nodes share shifts
  /// the correlations. Both are measured on the pairs that look unlinked.
  void calibrate() {
    // Links hardly reach down to the lower quartile, which for a standard normal lies here.
    constexpr double normal_quartile = -0.674;
    // Nor do they lie near zero, where this share of a standard normal lies within this reach.
    constexpr double central_share = 0.3;
    constexpr double central_reach = 0.385;
    // Most unlinked pairs, and few linked ones, are less correlated than this.
    constexpr double looks_unlinked = 1.5;
    constexpr std::size_t enough_values = 50;
    std::vector<Counted> values;
    if (has_together_) {
      for (const NodePair& pair : pairs_) {
        values.push_back({pair.together, pair.count});
      }
      const double shift = std::clamp(quantile(values, 0.25) - normal_quartile, 0.0, linear_range);
      for (NodePair& pair : pairs_) {
        pair.together = linear_range * std::asinh((pair.together - shift) / linear_range);
      }
      values.clear();
    }
    for (const NodePair& pair : pairs_) {
      for (const ArcEvidence& arc : {pair.to_first, pair.to_second}) {
        if (arc.variance < infinity && std::abs(pair.together) < looks_unlinked &&
            !std::isnan(arc.score())) {
          values.push_back({std::abs(arc.score()), pair.count});
        }
      }
    }
    if (values.size() >= enough_values) {
      const double width = std::max(1.0, quantile(values, central_share) / central_reach);
      for (NodePair& pair : pairs_) {
        pair.to_first.variance *= width * width;
        pair.to_second.variance *= width * width;
      }
    }
  }

  /// Starts from the pairs that stand out beyond doubt. False if there are none.
  bool seed() {
    // Chance takes hardly one of four tests on each pair this far.
    constexpr double least_clear = 3.5;
    const double clear = std::max(least_clear, std::sqrt(2 * std::log(1 + 4 * all_pairs())));
    double count = 0;
    double precision = 0;
    double sum = 0;
    double squares = 0;
    double together = 0;
    for (const NodePair& pair : pairs_) {
      if (std::max(prominence(pair.to_first.score(), pair.to_second.score(), pair.together),
                   std::abs(linear_range * std::sinh(pair.together / linear_range))) < clear) {
        continue;
      }
      count += pair.count;
      together += pair.count * pair.together;
      for (const ArcEvidence& arc : {pair.to_first, pair.to_second}) {
        precision += pair.count / arc.variance;
        sum += pair.count * arc.weight / arc.variance;
        squares += pair.count * arc.score() * arc.score();
      }
    }
    if (!(precision > 0)) {
      return false;
    }
    // First guesses: at most half the pairs are linked, most of them both ways, with weights that
    // differ by half their size; and both kinds of pair are correlated about as noise would be.
    constexpr double most_linked = 0.5;
    constexpr double mutual = 0.9;
    constexpr double relative_variance = 0.25;
    const double share = std::min(count / all_pairs(), most_linked);
    shares_ = {1 - share, (1 - mutual) * share, mutual * share};
    present_ = {sum / precision, relative_variance * squares / precision};
    linked_ = {together / count, 1};
    apart_ = {0, 1 - least_spread};
    return true;
  }

  /// The logarithm of how much better an arc explains its evidence than none does.
  [[nodiscard]] double support(const ArcEvidence& arc) const {
    return arc.variance < infinity ? present_.wide_log_density(arc.weight, arc.variance) -
                                         absent_.wide_log_density(arc.weight, arc.variance)
                                   : 0;
  }

  /// The same for a link, from how the pair moves together. A standard error beyond either mean it
  /// stops changing, since out there the wider population would always win.
  [[nodiscard]] double joint_support(double together) const {
    if (!has_together_) {
      return 0;
    }
    const double value = std::clamp(together, std::min(apart_.mean, linked_.mean) - 1,
                                    std::max(apart_.mean, linked_.mean) + 1);
    return linked_.log_density(value, least_spread) - apart_.log_density(value, least_spread);
  }

  [[nodiscard]] Chances posterior(const NodePair& pair) const {
    // Smaller odds vanish in a sum, and are slow to compute.
    constexpr double least_exponent = -40;
    const double joint = joint_support(pair.together);
    const double forward = support(pair.to_first);
    const double backward = support(pair.to_second);
    const double top = std::max(0.0, joint + std::max({forward, backward, forward + backward}));
    const auto odds = [&](double exponent) {
      return exponent - top < least_exponent ? 0 : std::exp(exponent - top);
    };
    const Chances raw{shares_[unlinked] * odds(0), shares_[one_way] / 2 * odds(joint + forward),
                      shares_[one_way] / 2 * odds(joint + backward),
                      shares_[both_ways] * odds(joint + forward + backward)};
    const double total = raw.none + raw.only_to_first + raw.only_to_second + raw.both;
    return {raw.none / total, raw.only_to_first / total, raw.only_to_second / total,
            raw.both / total};
  }

  void update() {
    // Keeps every case possible.
    constexpr double prior_count = 0.1;
    PopulationUpdate present(present_);
    PopulationUpdate absent(absent_);
    PopulationUpdate linked(linked_);
    PopulationUpdate apart(apart_);
    std::array counts{prior_count, prior_count, prior_count};
    for (const NodePair& pair : pairs_) {
      const Chances chances = posterior(pair);
      counts[unlinked] += pair.count * chances.none;
      counts[one_way] += pair.count * (chances.only_to_first + chances.only_to_second);
      counts[both_ways] += pair.count * chances.both;
      const auto add_arc = [&](const ArcEvidence& arc, double chance) {
        if (arc.variance < infinity) {
          present.add(pair.count * chance, arc.weight, arc.variance);
          absent.add(pair.count * (1 - chance), arc.weight, arc.variance);
        }
      };
      add_arc(pair.to_first, chances.to_first());
      add_arc(pair.to_second, chances.to_second());
      if (has_together_) {
        linked.add(pair.count * (1 - chances.none), pair.together, least_spread);
        apart.add(pair.count * chances.none, pair.together, least_spread);
      }
    }
    for (const Case kind : {unlinked, one_way, both_ways}) {
      shares_[kind] = counts[kind] / (all_pairs() + 3 * prior_count);
    }
    present_ = present.result();
    linked_ = linked.result();
    apart_ = apart.result();
    // An imperfect model gives absent arcs from 5% to 20% of a real weight, and real ones differ
    // by at least 10%. Unlinked pairs vary nearly as much as noise does.
    constexpr ValueRange absent_variance{0.0025, 0.04};
    constexpr double least_present_variance = 0.01;
    constexpr double least_apart_variance = 0.5;
    const double square = present_.mean * present_.mean + present_.variance;
    absent_.variance = std::clamp(absent.result().variance, absent_variance.lower * square,
                                  absent_variance.upper * square);
    present_.variance = std::max(present_.variance, least_present_variance * square);
    apart_.variance = std::max(apart_.variance, least_apart_variance);
  }

  Index nodes_;
  std::vector<NodePair> pairs_;
  bool has_together_;
  std::array<double, 3> shares_{1, 0, 0};
  /// The weights of arcs that are there, and of those that are not.
  Population present_;
  Population absent_;
  /// How linked and unlinked pairs move together.
  Population linked_;
  Population apart_;
};

}  // namespace kmpc::detail::netfit
