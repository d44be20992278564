#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "kmpc/identification/detail/network/screening.hpp"

namespace kmpc::detail {

/// A normal population, seen through measurements with errors of known variance.
struct Population {
  double mean = 0;
  double variance = 0;

  [[nodiscard]] double log_density(double value, double error) const {
    const double total = variance + error;
    return -0.5 * ((value - mean) * (value - mean) / total + std::log(total));
  }

  /// With Student's tails (8 degrees of freedom), so that no single measurement decides.
  [[nodiscard]] double wide_log_density(double value, double error) const {
    const double total = variance + error;
    const double excess = 1 + (value - mean) * (value - mean) / (8 * total);
    const double cube = excess * excess * excess;
    return -0.5 * std::log(cube * cube * cube * total);
  }
};

/// The value below which this share of the values lie.
inline double order_statistic(std::vector<double> values, double share) {
  const auto place =
      values.begin() + static_cast<Index>(share * static_cast<double>(values.size()));
  std::ranges::nth_element(values, place);
  return place == values.end() ? 0 : *place;
}

/// One step of Fisher scoring for a Population, from measurements that belong to it in part.
class PopulationUpdate {
 public:
  explicit PopulationUpdate(Population old) : old_(old) {}

  void add(double share, double value, double error) {
    const double precision = 1 / (old_.variance + error);
    const double offset = value - old_.mean;
    weight_ += share * precision;
    offset_ += share * precision * offset;
    square_weight_ += share * precision * precision;
    excess_ += share * precision * precision * (offset * offset - error);
  }

  [[nodiscard]] Population result() const {
    if (!(square_weight_ > 0)) {
      return old_;
    }
    return {old_.mean + offset_ / weight_, std::max(0.0, excess_ / square_weight_)};
  }

 private:
  Population old_;
  double weight_ = 0;
  double offset_ = 0;
  double square_weight_ = 0;
  double excess_ = 0;
};

/// The arcs that are more likely than not.
struct ChosenArcs {
  InfluenceMatrix influence{};
  /// The numbers of chosen arcs that are expected to be false, and of true ones left out.
  double false_arcs = 0;
  double missed_arcs = 0;
};

/// Tells arcs from their absence without a threshold or a count. Each pair of nodes is unlinked,
/// linked one way or linked both ways; how common each case is, and what its evidence looks like,
/// is estimated from all pairs by expectation-maximisation.
class ArcMixture {
 public:
  explicit ArcMixture(ArcEvidence evidence) : evidence_(std::move(evidence)) {
    calibrate();
    if (!seed()) {
      return;
    }
    for (int iteration = 0; iteration < 60; ++iteration) {
      const std::array before = shares_;
      update();
      const double change = std::abs(shares_[one_way] - before[one_way]) +
                            std::abs(shares_[both_ways] - before[both_ways]);
      if (iteration >= 5 && change < 3e-4 * (1 - shares_[unlinked])) {
        break;
      }
    }
  }

  [[nodiscard]] ChosenArcs choose() const {
    ChosenArcs chosen{.influence = InfluenceMatrix(nodes(), nodes())};
    for (Index i = 0; i < nodes(); ++i) {
      chosen.influence.startVec(i);
      for (Index j = 0; j < nodes() && shares_[unlinked] < 1; ++j) {
        const double chance = i == j ? 0 : posterior(i, j).forward();
        if (chance > 0.5) {
          const double trust = present_.variance / (present_.variance + evidence_.variance(i, j));
          chosen.influence.insertBack(i, j) =
              present_.mean + trust * (evidence_.weight(i, j) - present_.mean);
          chosen.false_arcs += 1 - chance;
        } else {
          chosen.missed_arcs += chance;
        }
      }
    }
    chosen.influence.finalize();
    return chosen;
  }

 private:
  enum Case : unsigned char { unlinked, one_way, both_ways };

  /// The least variance of `together` within a population.
  static constexpr double least_spread = 0.25;

  /// The chances for a pair (i, j); forward is j acting on i.
  struct Chances {
    double none = 0;
    double only_forward = 0;
    double only_backward = 0;
    double both = 0;

    [[nodiscard]] double forward() const { return only_forward + both; }
    [[nodiscard]] double backward() const { return only_backward + both; }
  };

  [[nodiscard]] Index nodes() const { return evidence_.weight.rows(); }
  [[nodiscard]] double pairs() const { return static_cast<double>(nodes() * (nodes() - 1)) / 2; }
  [[nodiscard]] bool has_together() const { return evidence_.together.size() > 0; }
  [[nodiscard]] double score(Index i, Index j) const {
    return evidence_.weight(i, j) / std::sqrt(evidence_.variance(i, j));
  }

  /// The draft's errors widen the scores of absent arcs, and noise that all nodes share shifts the
  /// partial correlations. Both are measured on the pairs that look unlinked.
  void calibrate() {
    std::vector<double> values;
    if (has_together()) {
      for (Index j = 0; j < nodes(); ++j) {
        for (Index i = j + 1; i < nodes(); ++i) {
          values.push_back(evidence_.together(i, j));
        }
      }
      // The lower quartile of a standard normal is -0.674; links hardly reach down there.
      const double shift = std::clamp(order_statistic(values, 0.25) + 0.674, 0.0, 3.0);
      // Linked pairs spread over orders of magnitude; on this scale they are near normal.
      evidence_.together = evidence_.together.unaryExpr(
          [&](double score) { return 3 * std::asinh((score - shift) / 3); });
      values.clear();
    }
    for (Index j = 0; j < nodes(); ++j) {
      for (Index i = 0; i < nodes(); ++i) {
        if (i != j && evidence_.variance(i, j) < infinity &&
            (!has_together() || std::abs(evidence_.together(i, j)) < 1.5)) {
          values.push_back(std::abs(score(i, j)));
        }
      }
    }
    if (constexpr std::size_t enough = 50; values.size() >= enough) {
      // 30% of a standard normal lie within 0.385 of zero.
      evidence_.variance *= std::max(1.0, std::pow(order_statistic(values, 0.3) / 0.385, 2));
    }
  }

  /// Starts from the pairs that stand out beyond doubt. False if there are none.
  bool seed() {
    const double clear = std::max(3.5, std::sqrt(2 * std::log(1 + 4 * pairs())));
    double count = 0;
    double precision = 0;
    double sum = 0;
    double squares = 0;
    double together = 0;
    for (Index j = 0; j < nodes(); ++j) {
      for (Index i = j + 1; i < nodes(); ++i) {
        const double joint = has_together() ? evidence_.together(i, j) : 0;
        const double both = score(i, j) + score(j, i);
        if (std::max({std::abs(score(i, j)), std::abs(score(j, i)), std::abs(both) / std::sqrt(2),
                      std::abs(3 * std::sinh(joint / 3)), (both + 2 * joint) / std::sqrt(6)}) <
            clear) {
          continue;
        }
        count += 1;
        together += joint;
        for (const auto& [to, from] : {std::pair(i, j), std::pair(j, i)}) {
          precision += 1 / evidence_.variance(to, from);
          sum += evidence_.weight(to, from) / evidence_.variance(to, from);
          squares += score(to, from) * score(to, from);
        }
      }
    }
    if (!(precision > 0)) {
      return false;
    }
    const double share = std::min(count / pairs(), 0.5);
    shares_ = {1 - share, 0.1 * share, 0.9 * share};
    present_ = {sum / precision, 0.25 * squares / precision};
    linked_ = {together / count, 1};
    apart_ = {0, 0.75};
    return true;
  }

  /// The logarithm of how much better an arc explains its evidence than none does.
  [[nodiscard]] double support(Index i, Index j) const {
    const double error = evidence_.variance(i, j);
    const double weight = evidence_.weight(i, j);
    return error < infinity
               ? present_.wide_log_density(weight, error) - absent_.wide_log_density(weight, error)
               : 0;
  }

  /// The same for a link, from how the pair moves together. Beyond either mean it stops changing,
  /// since out there the wider population would always win.
  [[nodiscard]] double joint_support(Index i, Index j) const {
    if (!has_together()) {
      return 0;
    }
    const double value =
        std::clamp(evidence_.together(i, j), std::min(apart_.mean, linked_.mean) - 1,
                   std::max(apart_.mean, linked_.mean) + 1);
    return linked_.log_density(value, least_spread) - apart_.log_density(value, least_spread);
  }

  [[nodiscard]] Chances posterior(Index i, Index j) const {
    const double joint = joint_support(i, j);
    const double forward = support(i, j);
    const double backward = support(j, i);
    const double top = std::max(0.0, joint + std::max({forward, backward, forward + backward}));
    const auto odds = [&](double exponent) {
      return exponent - top < -40 ? 0 : std::exp(exponent - top);
    };
    const Chances raw{shares_[unlinked] * odds(0), shares_[one_way] / 2 * odds(joint + forward),
                      shares_[one_way] / 2 * odds(joint + backward),
                      shares_[both_ways] * odds(joint + forward + backward)};
    const double total = raw.none + raw.only_forward + raw.only_backward + raw.both;
    return {raw.none / total, raw.only_forward / total, raw.only_backward / total,
            raw.both / total};
  }

  void update() {
    PopulationUpdate present(present_);
    PopulationUpdate absent(absent_);
    PopulationUpdate linked(linked_);
    PopulationUpdate apart(apart_);
    // The small start keeps every case possible.
    std::array counts{0.1, 0.1, 0.1};
    const auto add_arc = [&](Index i, Index j, double chance) {
      if (const double error = evidence_.variance(i, j); error < infinity) {
        present.add(chance, evidence_.weight(i, j), error);
        absent.add(1 - chance, evidence_.weight(i, j), error);
      }
    };
    for (Index j = 0; j < nodes(); ++j) {
      for (Index i = j + 1; i < nodes(); ++i) {
        const Chances chances = posterior(i, j);
        counts[unlinked] += chances.none;
        counts[one_way] += chances.only_forward + chances.only_backward;
        counts[both_ways] += chances.both;
        add_arc(i, j, chances.forward());
        add_arc(j, i, chances.backward());
        if (has_together()) {
          linked.add(1 - chances.none, evidence_.together(i, j), least_spread);
          apart.add(chances.none, evidence_.together(i, j), least_spread);
        }
      }
    }
    std::ranges::transform(counts, shares_.begin(), [&](double c) { return c / (pairs() + 0.3); });
    present_ = present.result();
    linked_ = linked.result();
    apart_ = apart.result();
    // An imperfect model gives absent arcs small weights, but never ones like those of real arcs.
    const double square = present_.mean * present_.mean + present_.variance;
    absent_.variance = std::clamp(absent.result().variance, 0.0025 * square, 0.04 * square);
    present_.variance = std::max(present_.variance, 0.01 * square);
    apart_.variance = std::max(apart_.variance, 0.5);
  }

  ArcEvidence evidence_;
  std::array<double, 3> shares_{1, 0, 0};
  /// The weights of arcs that are there, and of those that are not.
  Population present_;
  Population absent_;
  /// How linked and unlinked pairs move together.
  Population linked_;
  Population apart_;
};

}  // namespace kmpc::detail
