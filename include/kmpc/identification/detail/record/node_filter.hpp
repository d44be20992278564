#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/core/detail/newton.hpp"
#include "kmpc/identification/detail/record/marginals.hpp"
#include "kmpc/identification/detail/record/node_surrogate.hpp"

namespace kmpc::detail::record {

/// With the Law, the point at which a NodeFilter takes its derivatives.
struct LinearisationPoint {
  /// The layer that is searched, or `none`, and the moves that it acts on.
  size_t open_layer = none;
  std::vector<char> is_open{};
  /// Its mean graph: a row of `Marginals::stride` for each target.
  std::vector<float> weights{};
  /// The derivatives of Law::reports by the two parameters of the test. Empty if both are given.
  std::vector<Matrix> report_slopes{};
};

/// The jumps that a move is expected to make, and the time at risk in which it does.
struct JumpsAtRisk {
  double jumps = 0;
  double time = 0;
};

/// The forward algorithm for one node's chances p, in the mean field of the others' Marginals m:
///
///     dp/dt = p Q(sum_j w_j m_j)  between rows,     p <- p report(cell) / P(cell)  at a row.
///
/// With them go their derivatives by the Parameters and, for a NodeSurrogate, by the weight w_j of
/// every arc into the node.
template <class = void>
class NodeFilter {
 public:
  ForwardPass<> forward;
  /// The gradient of minus the log-likelihood, and the sum of the outer products of its terms.
  Quadratic score;
  NodeSurrogate<> surrogate;
  /// One for each move.
  std::vector<JumpsAtRisk> at_risk;

  NodeFilter(const History<>& history, const Law<>& law, const LinearisationPoint& point,
             const Marginals<>& marginals, bool builds_surrogate)
      : forward(law, marginals.first_step.back()),
        history_(&history),
        law_(&law),
        point_(&point),
        marginals_(&marginals),
        k_(law.compartments),
        parameters_(law.parameters()),
        head_(padded_cells(parameters_.size())),
        sources_(builds_surrogate ? static_cast<Index>(marginals.stride) : 0),
        certain_(law.certain_compartments()),
        chances_(2 * k_),
        slopes_(static_cast<Index>(2 * k_ + 2) * (head_ + sources_)),
        products_(parameters_.size() * head_) {}

  /// For a surrogate, `feedback` gets the slope of each of the node's cells by an arc from the node
  /// itself, a row of the marginals apart.
  void run(size_t node, float* feedback) {
    // Single precision is enough for the sum of this many rows.
    constexpr size_t few_rows = 256;
    const FlushToZero flush;
    node_ = node;
    score = {0, filled(parameters_.size(), 0), zeros(parameters_.size(), parameters_.size())};
    at_risk.assign(law_->moves.size(), {});
    surrogate = {.contacts = std::vector<double>(sources_ > 0 ? history_->nodes : 0)};
    for (size_t row = 0; row < history_->rows; ++row) {
      const std::uint8_t seen = history_->seen(node, row);
      if (history_->starts_episode(row)) {
        restart(&law_->start_shares[row * k_], seen);
      } else if (seen != unseen) {
        const float own = observe(seen);
        if (sources_ > 0) {
          feedback[row * marginals_->stride] = own;
        }
      }
      for (size_t step = marginals_->first_step[row]; step < marginals_->first_step[row + 1];
           ++step) {
        advance(row, step);
      }
      if (row % few_rows == 0 || row + 1 == history_->rows) {
        empty_sums();
      }
    }
    surrogate.finish(surrogate.contacts.size(), marginals_->stride);
  }

 private:
  /// A chance, and its derivatives by the log of all causes of the open moves, by the log of their
  /// other causes, and by an arc from the part of the node's own marginal that was not foreseen.
  using Chance = std::array<double, 4>;
  enum Part : std::uint8_t { value, by_all, by_others, by_feedback };

  /// Rows 0 to k - 1 are the derivatives of the chances. Then come their copies at the start of a
  /// step, the slopes of a cell, and the sum of the slopes that no case carries. A row has `head_`
  /// entries for the parameters, and then the sources.
  float* slopes_of(size_t row) {
    return slopes_.data() + static_cast<Index>(row) * (head_ + sources_);
  }

  static void add(Chance& sum, double times, const Chance& other) {
    for (size_t part = 0; part < sum.size(); ++part) {
      sum[part] += times * other[part];
    }
  }

  void empty_sums() {
    float* sums = slopes_of(2 * k_ + 1);
    for (size_t source = 0; source < surrogate.contacts.size(); ++source) {
      surrogate.contacts[source] -= std::exchange((sums + head_)[source], 0.0F);
    }
    for (Index a = 0; a < score.gradient.size(); ++a) {
      score.gradient[a] -= std::exchange(sums[a], 0.0F);
      for (Index b = 0; b < score.gradient.size(); ++b) {
        score.curvature(b, a) += std::exchange(products_[a * head_ + b], 0.0F);
      }
    }
  }

  /// Forgets the past. Without a `prior`, all compartments are as likely.
  void restart(const double* prior, std::uint8_t seen) {
    double total = 0;
    for (size_t c = 0; c < k_; ++c) {
      total += (prior == nullptr ? 1 : prior[c]) * law_->report(c, seen);
    }
    for (size_t c = 0; c < k_; ++c) {
      chances_[c] = {(prior == nullptr ? 1 : prior[c]) * law_->report(c, seen) / total};
    }
    std::fill(slopes_of(0), slopes_of(k_), 0.0F);
    is_clear_ = true;
  }

  [[nodiscard]] double exposure(const Channel& channel, const float* present) const {
    if (channel.layer == point_->open_layer) {
      return dot_cells(&point_->weights[node_ * marginals_->stride], present,
                       static_cast<Index>(marginals_->stride));
    }
    const WeightedArcs& arcs = law_->layers[channel.layer];
    double sum = 0;
    const auto node = static_cast<Index>(node_);
    for (const Adjacency::Node* source = arcs.sources(node).data();
         const Index arc : arcs.in(node)) {
      sum += arcs.weights[arc] * present[*source++];
    }
    return sum;
  }

  void advance(size_t row, size_t step) {
    const size_t steps = marginals_->first_step[row + 1] - marginals_->first_step[row];
    const double length = history_->lengths[row] / static_cast<double>(steps);
    for (size_t c = 0; c < k_; ++c) {
      forward.filtered[2 * step * k_ + c] = chances_[c][value];
      chances_[k_ + c] = chances_[c];
    }
    if (law_->timing == Timing::stepwise) {
      std::copy(slopes_of(0), slopes_of(k_), slopes_of(k_));
    }
    for (size_t f = step * forward.flows.size(); const auto& [move, fraction] : forward.flows) {
      forward.shares[f++] = flow(move, step, length * fraction, history_->at(node_, row).input);
    }
    for (size_t c = 0; c < k_; ++c) {
      // Stepwise moves that compete can together take more than there is.
      chances_[c][value] = std::max(chances_[c][value], 0.0);
      forward.filtered[(2 * step + 1) * k_ + c] = chances_[c][value];
    }
  }

  /// Makes one move for a time. Returns the share of its compartment that leaves.
  double flow(size_t m, size_t step, double length, double input) {
    const Move& move = law_->moves[m];
    const double gain = 1 + move.slope * input;
    const double time = length * gain * move.factors[node_];
    double others = move.base;
    double open = 0;
    double feedback = 0;
    causes_.resize(law_->channels.size());
    for (const size_t c : move.channels) {
      const Channel& channel = law_->channels[c];
      const float* present = &marginals_->chances[marginals_->offset(channel.by, step)];
      const bool is_searched = channel.layer == point_->open_layer;
      (is_searched ? open : others) += causes_[c] = channel.rate * exposure(channel, present);
      feedback +=
          is_searched ? channel.rate * (present[node_] - chances_[k_ + channel.by][value]) : 0;
    }
    const double dose = (open + others) * time;
    const double growth = dose * (1 + dose * (1.0 / 2 + dose * (1.0 / 6 + dose * (1.0 / 24))));
    const double share = growth / (1 + growth);
    const size_t source = law_->timing == Timing::stepwise ? k_ + move.from : move.from;
    const double push = chances_[source][value] * (1 - share) * time;
    at_risk[m].jumps += chances_[source][value] * dose;
    at_risk[m].time += chances_[source][value] * length;
    Chance moved{};
    add(moved, point_->is_open[m] != 0 ? push : 0, {0, open + others, others, feedback});
    add(moved, share, chances_[source]);
    add(chances_[move.from], -1, moved);
    add(chances_[move.to], 1, moved);

    float* old = slopes_of(source);
    float* from = slopes_of(move.from);
    float* to = slopes_of(move.to);
    const auto carried = static_cast<float>(share);
    move_cells(from, to, carried, old, is_clear_ ? head_ : head_ + sources_);
    if (push > 0) {
      const auto push_parameter = [&](Index parameter, double cause) {
        from[parameter] -= static_cast<float>(push * cause);
        to[parameter] += static_cast<float>(push * cause);
      };
      push_parameter(Parameters::base(m), move.base);
      push_parameter(Parameters::slope(m), (open + others) * input / gain);
      for (const size_t c : move.channels) {
        push_parameter(parameters_.rate(c), causes_[c]);
        if (const Channel& channel = law_->channels[c]; channel.layer == point_->open_layer) {
          is_clear_ = false;
          move_cells(from + head_, to + head_, static_cast<float>(push * channel.rate),
                     &marginals_->chances[marginals_->offset(channel.by, step)], sources_);
        }
      }
    }
    return share;
  }

  [[nodiscard]] Chance chance_of(size_t seen) const {
    Chance cell{};
    for (size_t c = 0; c < k_; ++c) {
      add(cell, law_->report(c, static_cast<std::uint8_t>(seen)), chances_[c]);
    }
    return cell;
  }

  /// Weighs a cell, and returns its self-feedback.
  float observe(std::uint8_t seen) {
    // A cell that the steps are too coarse for, or that the rates all but rule out, is left out.
    constexpr double least_chance = 1e-12;
    const Chance cell = chance_of(seen);
    if (!(cell[value] > least_chance)) {
      restart(nullptr, seen);
      return 0;
    }
    const double unit = 1 / cell[value];
    weigh_slopes(seen, unit);
    if (sources_ > 0) {
      add_to_surrogate(cell, unit);
    }
    with_widest_vectors([size = parameters_.size(), head = head_, count = head_ + sources_,
                         slopes = slopes_of(2 * k_), sums = slopes_of(2 * k_ + 1),
                         products = products_.data()](auto /*width*/) {
      add_cells(sums, 1.0F, slopes, count);
      for (Index a = 0; a < size; ++a) {
        add_cells(products + a * head, slopes[a], slopes, head);
      }
    });
    if (certain_[seen] != unseen) {
      restart(nullptr, seen);
    }
    for (size_t c = 0; c < k_ && certain_[seen] == unseen; ++c) {
      Chance given{};
      add(given, law_->report(c, seen) * unit, chances_[c]);
      add(given, -given[value] * unit, {0, cell[by_all], cell[by_others], cell[by_feedback]});
      chances_[c] = given;
    }
    return static_cast<float>(cell[by_feedback] * unit);
  }

  /// Finds the slopes of the cell's log-likelihood, and those of the chances given the cell.
  void weigh_slopes(std::uint8_t seen, double unit) {
    const bool is_certain = certain_[seen] != unseen;
    with_widest_vectors([&, count = head_ + sources_, slopes = slopes_of(2 * k_)](auto /*width*/) {
      for_cells(count, [=](Index j) { slopes[j] = 0; });
      for (size_t c = 0; c < k_; ++c) {
        float* own = slopes_of(c);
        if (const auto weight = static_cast<float>(law_->report(c, seen) * unit);
            weight > 0 || !is_certain) {
          for_cells(count, [=](Index j) { slopes[j] += own[j] *= weight; });
        }
        for (size_t kind = 0; kind < point_->report_slopes.size(); ++kind) {
          const double slope = point_->report_slopes[kind](static_cast<Index>(c), seen);
          own[parameters_.test(kind)] += static_cast<float>(slope * chances_[c][value] * unit);
          slopes[parameters_.test(kind)] += static_cast<float>(slope * chances_[c][value] * unit);
        }
      }
      for (size_t c = 0; c < k_ && !is_certain; ++c) {
        const double chance = law_->report(c, seen) * unit * chances_[c][value];
        add_cells(slopes_of(c), static_cast<float>(-chance), slopes, count);
      }
    });
  }

  void add_to_surrogate(const Chance& cell, double unit) {
    // The curvature of a case goes with the square of its elasticity, so little is lost below this.
    constexpr double least_elasticity = 0.2;
    constexpr double least_opposite = 0.05;
    float* slopes = slopes_of(2 * k_) + head_;
    slopes[node_] = 0;
    surrogate.other_time -= cell[by_others] * unit;
    if (const double slope = cell[by_all] * unit; slope > 0) {
      // The cases alone are curved, and so must hold the information of the other outcomes too.
      double opposite = 0;
      for (size_t other = 0; other < k_; ++other) {
        const Chance outcome = chance_of(other);
        opposite += outcome[by_all] < 0 ? outcome[value] : 0;
      }
      const double elasticity =
          std::min(1.0, slope / std::sqrt(std::max(opposite, least_opposite)));
      if (elasticity > least_elasticity) {
        surrogate.add_case(slopes, sources_, cell[by_others] * unit, slope, elasticity);
      }
    }
  }

  const History<>* history_;
  const Law<>* law_;
  const LinearisationPoint* point_;
  const Marginals<>* marginals_;
  size_t k_;
  Parameters parameters_;
  Index head_;
  Index sources_;
  std::vector<std::uint8_t> certain_;
  size_t node_ = 0;
  /// Those of now, then those at the start of the step.
  std::vector<Chance> chances_;
  std::vector<double> causes_;
  Cells<float> slopes_;
  Cells<float> products_;
  /// Whether the derivatives of the chances by the arcs are all zero.
  bool is_clear_ = true;
};

}  // namespace kmpc::detail::record
