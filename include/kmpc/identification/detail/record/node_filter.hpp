#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "kmpc/identification/detail/record/clues.hpp"

namespace kmpc::detail::record {

/// Every node's chance of each inducing compartment in each step of time, given its own cells.
struct Presence {
  /// The steps after row r are those from first_step[r] up to first_step[r + 1].
  std::vector<size_t> first_step{};
  /// The table of each compartment, or `none`.
  std::vector<size_t> tables{};
  size_t stride = 0;
  std::vector<float> chances{};

  [[nodiscard]] size_t offset(size_t compartment, size_t step) const {
    return (tables[compartment] * first_step.back() + step) * stride;
  }
};

/// The rates at which a NodeFilter works.
struct Anchor {
  size_t open_layer = 0;
  /// The moves that the open layer acts on.
  std::vector<char> is_open{};
  /// Each channel of the open layer has `strength` times its share for a rate. The base and the
  /// other channels of an open move have `others` times theirs. For other moves these are rates.
  std::vector<double> channel_shares{};
  std::vector<double> base_shares{};
  double strength = 0;
  double others = 0;
  /// The mean graph: a row of `Presence::stride` for each target.
  std::vector<float> weights{};
};

/// Follows one node's chances through the record, exposed to the Presence of the others, and with
/// them their derivatives by the rate of every arc into the node.
template <class = void>
class NodeFilter {
 public:
  NodeFilter(const History<>& history, const Law<>& law, const Anchor& anchor,
             const Presence& presence)
      : history_(&history),
        law_(&law),
        anchor_(&anchor),
        presence_(&presence),
        k_(law.compartments),
        stride_(static_cast<Index>(presence.stride)),
        stepwise_(law.timing == Timing::stepwise),
        certain_(law.certain_compartments()),
        chances_(2 * k_),
        slopes_(static_cast<Index>(2 * k_ + 2) * stride_) {
    // Half steps of the other moves around a whole one of the first are exact to second order.
    for (size_t m = law.moves.size(); m-- > 0;) {
      flows_.push_back({m, m == 0 || stepwise_ ? 1 : 0.5});
    }
    for (size_t m = 1; m < law.moves.size() && !stepwise_; ++m) {
      flows_.push_back({m, 0.5});
    }
    shares_.resize(presence.first_step.back() * flows_.size());
    filtered_.resize(presence.first_step.back() * 2 * k_);
  }

  /// `echoes` gets, for each row, the slope of the node's cell by an arc from the node itself.
  Clues<> run(size_t node, float* echoes) {
    const FlushToZero flush;
    node_ = node;
    clues_ = {.contacts = std::vector<double>(history_->nodes)};
    for (size_t row = 0; row < history_->rows; ++row) {
      if (history_->starts_episode(row)) {
        for (size_t c = 0; c < k_; ++c) {
          chances_[c] = {law_->start_shares[c] * law_->report(c, history_->at(node, row).seen)};
        }
        normalise(true);
      } else {
        echoes[row * presence_->stride] = observe(history_->at(node, row).seen);
      }
      for (size_t step = presence_->first_step[row]; step < presence_->first_step[row + 1]; ++step) {
        advance(row, step);
      }
      // Single precision is enough for the sum of a few rows.
      if (constexpr size_t few = 256; row % few == 0 || row + 1 == history_->rows) {
        for (size_t source = 0; source < history_->nodes; ++source) {
          clues_.contacts[source] -= std::exchange(slopes_of(2 * k_ + 1)[source], 0.0F);
        }
      }
    }
    clues_.finish(history_->nodes, presence_->stride);
    return std::move(clues_);
  }

  /// After `run`, goes back through the record, and writes the node's part of a new Presence.
  void smooth(std::vector<float>& chances) const {
    std::vector<double> later(k_);
    std::vector<double> before(k_);
    std::vector<double> mean(k_);
    for (size_t row = history_->rows; row-- > 0;) {
      for (size_t step = presence_->first_step[row + 1]; step-- > presence_->first_step[row];) {
        std::fill(mean.begin(), mean.end(), 0.0);
        add_smoothed(mean, &filtered_[(2 * step + 1) * k_], later, stepwise_ ? 0 : 0.5);
        before = later;
        for (size_t f = flows_.size(); f-- > 0;) {
          const Move& move = law_->moves[flows_[f].move];
          const std::vector<double>& source = stepwise_ ? before : later;
          later[move.from] +=
              shares_[step * flows_.size() + f] * (source[move.to] - source[move.from]);
        }
        add_smoothed(mean, &filtered_[2 * step * k_], later, stepwise_ ? 1 : 0.5);
        for (size_t c = 0; c < k_; ++c) {
          if (presence_->tables[c] != none) {
            chances[presence_->offset(c, step) + node_] = static_cast<float>(mean[c]);
          }
        }
      }
      const double largest = *std::max_element(later.begin(), later.end());
      for (size_t c = 0; c < k_; ++c) {
        const bool is_last = history_->lengths[row] == 0 || !(largest > 0);
        later[c] = (is_last ? 1 : later[c] / largest) * law_->report(c, history_->at(node_, row).seen);
      }
    }
  }

 private:
  /// A chance, and its derivatives by the log of all causes of the open moves, by the other causes
  /// alone, and by an arc from the part of the node's own presence that was not foreseen.
  using Chance = std::array<double, 4>;
  enum Part : std::uint8_t { value, by_all, by_others, by_echo };

  struct Flow {
    size_t move;
    double fraction;
  };

  /// Rows 0 to k - 1 are the derivatives of the chances. Then come their copies at the start of a
  /// step, the slopes of a cell, and the sum of the slopes that no case carries.
  float* slopes_of(size_t row) { return slopes_.data() + static_cast<Index>(row) * stride_; }

  static void add(Chance& sum, double times, const Chance& other) {
    for (size_t part = 0; part < sum.size(); ++part) {
      sum[part] += times * other[part];
    }
  }

  void add_smoothed(std::vector<double>& mean, const double* filtered,
                    const std::vector<double>& later, double weight) const {
    const double total = std::inner_product(later.begin(), later.end(), filtered, 0.0);
    for (size_t c = 0; c < k_; ++c) {
      mean[c] += weight * (total > 0 ? filtered[c] * later[c] / total : filtered[c]);
    }
  }

  void normalise(bool forget) {
    double total = 0;
    for (size_t c = 0; c < k_; ++c) {
      total += chances_[c][value];
    }
    for (size_t c = 0; c < k_; ++c) {
      chances_[c] = {total > 0 ? chances_[c][value] / total : 1 / static_cast<double>(k_)};
    }
    if (forget && !is_clear_) {
      std::fill_n(slopes_of(0), static_cast<Index>(k_) * stride_, 0.0F);
      is_clear_ = true;
    }
  }

  [[nodiscard]] double exposure(const Channel& channel, const float* present) const {
    if (channel.layer != anchor_->open_layer) {
      const Arcs<>& arcs = law_->layers[channel.layer];
      double sum = 0;
      for (size_t place = arcs.first_in[node_]; place < arcs.first_in[node_ + 1]; ++place) {
        sum += arcs.weights[arcs.arcs_in[place]] * present[arcs.sources[place]];
      }
      return sum;
    }
    const float* weights = &anchor_->weights[node_ * presence_->stride];
    return with_widest_vectors([=, count = stride_](auto /*width*/) {
      std::array<float, cell_tile> lanes{};
      float* sum = lanes.data();
      for_tiled_cells(0, count, [=](Index tile, Index lane) {
        sum[lane] += weights[tile + lane] * present[tile + lane];
      });
      const auto four = [=](Index i) { return (sum[i] + sum[i + 4]) + (sum[i + 8] + sum[i + 12]); };
      return (four(0) + four(1)) + (four(2) + four(3));
    });
  }

  void advance(size_t row, size_t step) {
    const double length =
        history_->lengths[row] /
        static_cast<double>(presence_->first_step[row + 1] - presence_->first_step[row]);
    for (size_t c = 0; c < k_; ++c) {
      filtered_[2 * step * k_ + c] = chances_[c][value];
      chances_[k_ + c] = chances_[c];
    }
    if (stepwise_) {
      std::copy(slopes_of(0), slopes_of(k_), slopes_of(k_));
    }
    for (size_t f = 0; f < flows_.size(); ++f) {
      const Move& move = law_->moves[flows_[f].move];
      const double gain = (1 + move.slope * history_->at(node_, row).input) *
                          (anchor_->is_open[flows_[f].move] != 0 ? 1 : move.factors[node_]);
      shares_[step * flows_.size() + f] = flow(flows_[f].move, step, length * flows_[f].fraction * gain);
    }
    for (size_t c = 0; c < k_; ++c) {
      // Stepwise moves that compete can together take more than there is.
      chances_[c][value] = std::max(chances_[c][value], 0.0);
      filtered_[(2 * step + 1) * k_ + c] = chances_[c][value];
    }
  }

  /// Makes one move for a time. Returns the share of its compartment that leaves.
  double flow(size_t m, size_t step, double time) {
    const Move& move = law_->moves[m];
    const bool is_open = anchor_->is_open[m] != 0;
    double others = anchor_->base_shares[m];
    double open = 0;
    double echo = 0;
    for (const size_t c : move.channels) {
      const Channel& channel = law_->channels[c];
      const float* present = &presence_->chances[presence_->offset(channel.by, step)];
      const bool is_searched = channel.layer == anchor_->open_layer;
      (is_searched ? open : others) += anchor_->channel_shares[c] * exposure(channel, present);
      echo += is_searched ? anchor_->channel_shares[c] * (present[node_] - chances_[k_ + channel.by][value]) : 0;
    }
    const double hazard = is_open ? anchor_->others * others + anchor_->strength * open : others;
    const double dose = hazard * time;
    const double growth = dose * (1 + dose * (1.0 / 2 + dose * (1.0 / 6 + dose / 24)));
    const double share = growth / (1 + growth);
    const size_t source = stepwise_ ? k_ + move.from : move.from;
    const double push = is_open ? chances_[source][value] * (1 - share) * time : 0;
    Chance moved{0, push * hazard, push * others, push * echo};
    add(moved, share, chances_[source]);
    add(chances_[move.from], -1, moved);
    add(chances_[move.to], 1, moved);

    float carried = is_clear_ ? 0 : static_cast<float>(share);
    for (const size_t c : move.channels) {
      if (const Channel& channel = law_->channels[c]; channel.layer == anchor_->open_layer && push > 0) {
        move_slopes(move, source, std::exchange(carried, 0.0F),
                    static_cast<float>(push * anchor_->channel_shares[c]),
                    &presence_->chances[presence_->offset(channel.by, step)]);
      }
    }
    if (carried > 0) {
      move_slopes(move, source, carried, 0, slopes_of(2 * k_));
    }
    return share;
  }

  void move_slopes(const Move& move, size_t source, float share, float push, const float* present) {
    is_clear_ = false;
    with_widest_vectors([=, count = stride_, old = slopes_of(source), from = slopes_of(move.from),
                         to = slopes_of(move.to)](auto /*width*/) {
      for_cells(count, [=](Index j) {
        const float moved = share * old[j] + push * present[j];
        from[j] -= moved;
        to[j] += moved;
      });
    });
  }

  /// Weighs a cell, and returns its echo.
  float observe(std::uint8_t seen) {
    // A cell that the steps are too coarse for, or that the anchor all but rules out, is no clue.
    constexpr double least_chance = 1e-12;
    if (seen == unseen) {
      return 0;
    }
    const Chance cell = chance_of(seen);
    const double unit = cell[value] > least_chance ? 1 / cell[value] : 0;
    if (!is_clear_ && unit > 0) {
      add_clue(seen, cell, unit);
    }
    if (certain_[seen] != unseen || unit == 0) {
      for (size_t c = 0; c < k_; ++c) {
        chances_[c] = {law_->report(c, seen)};
      }
      normalise(true);
    } else {
      for (size_t c = 0; c < k_; ++c) {
        Chance given{};
        add(given, law_->report(c, seen) * unit, chances_[c]);
        add(given, -given[value] * unit, {0, cell[by_all], cell[by_others], cell[by_echo]});
        chances_[c] = given;
      }
    }
    return static_cast<float>(cell[by_echo] * unit);
  }

  [[nodiscard]] Chance chance_of(size_t seen) const {
    Chance cell{};
    for (size_t c = 0; c < k_; ++c) {
      add(cell, law_->report(c, static_cast<std::uint8_t>(seen)), chances_[c]);
    }
    return cell;
  }

  void add_clue(std::uint8_t seen, const Chance& cell, double unit) {
    // The curvature of a case goes with the square of its elasticity, so little is lost below this.
    const double least_elasticity = TUNE("elast", 0.2);
    float* slopes = slopes_of(2 * k_);
    float* rest = slopes_of(2 * k_ + 1);
    with_widest_vectors([&, count = stride_](auto /*width*/) {
      for_cells(count, [=](Index j) { slopes[j] = 0; });
      for (size_t c = 0; c < k_; ++c) {
        if (const auto weight = static_cast<float>(law_->report(c, seen) * unit); weight > 0) {
          add_cells(slopes, weight, slopes_of(c), count);
        }
      }
      for (size_t c = 0; c < k_ && certain_[seen] == unseen; ++c) {
        const auto weight = static_cast<float>(law_->report(c, seen) * unit);
        const auto chance = weight * static_cast<float>(chances_[c][value]);
        for_cells(count, [=, own = slopes_of(c)](Index j) { own[j] = weight * own[j] - chance * slopes[j]; });
      }
    });
    slopes[node_] = 0;
    clues_.other_time -= cell[by_others] * unit;
    if (const double slope = cell[by_all] * unit; slope > 0) {
      // The cases alone are curved, and so must hold the information of the other outcomes too.
      double opposite = 0;
      for (size_t other = 0; other < k_; ++other) {
        const Chance outcome = chance_of(other);
        opposite += outcome[by_all] < 0 ? outcome[value] : 0;
      }
      const double elasticity = std::min(1.0, slope / std::sqrt(std::max(opposite, 0.05)));
      if (elasticity > least_elasticity) {
        clues_.add_case(slopes, stride_, cell[by_others] * unit, slope, elasticity);
      }
    }
    with_widest_vectors([=, count = stride_](auto /*width*/) { add_cells(rest, 1.0F, slopes, count); });
  }

  const History<>* history_;
  const Law<>* law_;
  const Anchor* anchor_;
  const Presence* presence_;
  size_t k_;
  Index stride_;
  bool stepwise_;
  std::vector<std::uint8_t> certain_;
  std::vector<Flow> flows_;
  size_t node_ = 0;
  /// Those of now, then those at the start of the step.
  std::vector<Chance> chances_;
  Cells<float> slopes_;
  /// Whether the derivatives of the chances are all zero.
  bool is_clear_ = true;
  /// For each step, the share of each flow, and the chances at its start and at its end.
  std::vector<double> shares_;
  std::vector<double> filtered_;
  Clues<> clues_;
};

}  // namespace kmpc::detail::record
