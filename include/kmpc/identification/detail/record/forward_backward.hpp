#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/identification/detail/record/law.hpp"

namespace kmpc::detail::record {

/// A piece of time in which a node keeps its compartment. It may jump at the end.
struct Piece {
  size_t row = 0;
  double end = 0;
  /// The compartment in the piece: of the old path, and after the draw of the new.
  size_t state = 0;
  /// The move that the new path makes at the end.
  size_t move = none;
};

/// Draws one node's path over some rows, given all other paths, by filtering forward and sampling
/// backward. The path can jump only at the ends of the pieces that it is given.
///
///     forward    a_p(c') = sum_c a_(p-1)(c) K_p(c, c')
///     backward   P(c | c') ~ a_(p-1)(c) K_p(c, c')
///
/// K_p is the likelihood of staying or jumping in piece p, for the node and for its neighbours.
/// A `Size` other than 0 is the number both of compartments and of moves, which makes SIS faster.
template <size_t Size = 0>
class ForwardBackwardSampler {
 public:
  ForwardBackwardSampler(History<>& history, const Law<>& law,
                         const std::vector<Contagion>& contagions)
      : history_(&history),
        law_(&law),
        contagions_(&contagions),
        stepwise_(law.timing == Timing::stepwise),
        belief_(law.compartments) {}

  /// A fixed start keeps the compartment that the history has at the row.
  void begin(size_t node, size_t row, bool is_fixed) {
    node_ = node;
    free_start_ = !is_fixed;
    pieces_.clear();
    induced_jumps_.clear();
    const Stay& stay = history_->at(node, row);
    for (size_t c = 0; c < k(); ++c) {
      belief_[c] = is_fixed ? static_cast<double>(c == stay.state)
                            : law_->start_shares[row * k() + c] * law_->report(c, stay.seen);
    }
  }

  /// Filters up to the next row. `pieces` fill the time until then, and include the old jumps;
  /// their other ends were drawn with the rate `spare`.
  void extend(std::span<const Piece> pieces, double spare) {
    const size_t first = pieces_.size();
    const size_t row = pieces.front().row;
    pieces_.insert(pieces_.end(), pieces.begin(), pieces.end());
    if (sheets_.size() < pieces_.size() * sheet_size()) {
      sheets_.resize(2 * pieces_.size() * sheet_size());
      changes_.resize(2 * pieces_.size());
    }
    for (size_t p = first; p < pieces_.size(); ++p) {
      const Sheet own = sheet(p);
      for (size_t c = 0; c < k(); ++c) {
        own.cost[c] = 0;
        own.stay[c] = 1;
      }
      for (size_t m = 0; m < moves(); ++m) {
        own.hazard[m] = law_->moves[m].base;
        own.jump[m] = own.hazard[m] * (pieces_[p].end - start_of(p, first));
      }
    }
    const size_t first_induced = induced_jumps_.size();
    for (const Contagion& contagion : *contagions_) {
      add_neighbours(contagion, first);
    }
    add_induced_jumps(first_induced);
    for (size_t p = first; p < pieces_.size(); ++p) {
      weigh(p, spare);
      filter(p);
    }
    for (size_t c = 0; c < k(); ++c) {
      belief_[c] *= law_->report(c, history_->at(node_, row + 1).seen);
    }
  }

  /// Puts a new path in the history. Returns false, and keeps the old, if none is possible.
  bool finish(bool is_fixed, RandomStream& random) {
    Stay& last = history_->at(node_, pieces_.back().row + 1);
    size_t state = is_fixed ? last.state : draw_index(belief_, random);
    const bool is_possible = belief_[state] > 0;
    if (is_possible && !is_fixed) {
      last.state = static_cast<std::uint8_t>(state);
    }
    for (size_t p = pieces_.size(); is_possible && p-- > 0;) {
      Piece& piece = pieces_[p];
      piece.move = last_move(sheet(p), state, random);
      state = piece.state = piece.move == none ? state : law_->moves[piece.move].from;
    }
    for (const InducedJump& induced : induced_jumps_) {
      induced.jump->hazard += pieces_[induced.piece].state == induced.by ? induced.rate : 0;
    }
    if (is_possible) {
      write(random);
    }
    return is_possible;
  }

 private:
  /// The numbers of one piece. `before`, `stay` and `cost` have one for each compartment, the
  /// others for each move. Until it is weighed, `jump` holds the integral of the hazard.
  struct Sheet {
    double* before;
    double* stay;
    double* cost;
    double* jump;
    double* hazard;
  };

  /// A neighbour's jump that this node may have caused.
  struct InducedJump {
    Jump* jump;
    size_t piece;
    size_t by;
    double rate;
  };

  /// What the neighbours' jumps in a piece add to its end, and to its integral.
  struct Change {
    double exposure = 0;
    double dose = 0;
    double pull = 0;
    double cost = 0;
  };

  [[nodiscard]] size_t k() const { return Size > 0 ? Size : law_->compartments; }
  [[nodiscard]] size_t moves() const { return Size > 0 ? Size : law_->moves.size(); }
  [[nodiscard]] size_t sheet_size() const { return 3 * k() + 2 * moves(); }
  Sheet sheet(size_t piece) {
    double* first = &sheets_[piece * sheet_size()];
    return {first, first + k(), first + 2 * k(), first + 3 * k(), first + 3 * k() + moves()};
  }
  [[nodiscard]] double start_of(size_t piece, size_t first) const {
    return piece == first ? 0 : pieces_[piece - 1].end;
  }
  [[nodiscard]] double gain(const Move& move, size_t row) const {
    return move.factors[node_] * (1 + move.slope * history_->at(node_, row).input);
  }

  /// The neighbours expose the node; and in the inducing compartment it pays for each moment in
  /// which a neighbour could have moved and did not.
  void add_neighbours(const Contagion& contagion, size_t first) {
    const Move& move = law_->moves[contagion.move];
    const size_t row = pieces_[first].row;
    const size_t last = pieces_.size() - 1;
    const size_t by = contagion.by;
    Jump* jumps = history_->jumps[row].data();
    std::fill_n(&changes_[first], last + 1 - first, Change{});
    double exposure = 0;
    double pull = 0;
    for (size_t l = contagion.first[node_]; l < contagion.first[node_ + 1]; ++l) {
      const Link& link = contagion.links[l];
      const Stay& stay = history_->at(link.node, row);
      const double own_pull = link.pull * (1 + move.slope * stay.input);
      exposure += link.in * static_cast<int>(stay.state == by);
      pull += own_pull * static_cast<int>(stay.state == move.from);
      for (std::int32_t j = stay.first_jump; j != no_jump; j = jumps[j].next) {
        Jump& jump = jumps[j];
        size_t p = first;
        for (size_t q = first; q < last; ++q) {
          p += static_cast<size_t>(jump.time > pieces_[q].end);
        }
        const int felt = stepwise_ ? 0 : 1;
        const double in = link.in * felt * (int{jump.to == by} - int{jump.from == by});
        const double out =
            own_pull * (felt * int{jump.to == move.from} - int{jump.from == move.from});
        const double left = pieces_[p].end - jump.time;
        Change& change = changes_[p];
        change = {change.exposure + in, change.dose + in * left, change.pull + out,
                  change.cost + out * left};
        if (jump.move == contagion.move && link.out > 0) {
          jump.hazard -= link.out * static_cast<int>(pieces_[p].state == by);
          induced_jumps_.push_back({&jump, p, by, link.out});
        }
      }
    }
    for (size_t p = first; p <= last; ++p) {
      const Sheet own = sheet(p);
      const double length = pieces_[p].end - start_of(p, first);
      own.jump[contagion.move] += exposure * length + changes_[p].dose;
      own.cost[by] += pull * length + changes_[p].cost;
      exposure += changes_[p].exposure;
      pull += changes_[p].pull;
      own.hazard[contagion.move] += std::max(exposure, 0.0);
    }
  }

  /// In the inducing compartment, the node makes its neighbours' jumps likelier.
  void add_induced_jumps(size_t first) {
    constexpr double near_overflow = 1e50;
    for (size_t v = first; v < induced_jumps_.size(); ++v) {
      const InducedJump& induced = induced_jumps_[v];
      const Sheet own = sheet(induced.piece);
      double& odds = own.stay[induced.by];
      odds *=
          1 + induced.rate / std::max(induced.jump->hazard, law_->moves[induced.jump->move].base);
      if (odds > near_overflow) {
        own.cost[induced.by] -= std::log(odds);
        odds = 1;
      }
    }
  }

  /// Turns the sums of a piece into the weights of staying and of each jump.
  void weigh(size_t p, double spare) {
    // No compartment is ruled out by underflow, since a later row may demand it.
    constexpr double most_cost = 200;
    const Sheet own = sheet(p);
    const Piece& piece = pieces_[p];
    double* leaving = own.before;
    std::fill_n(leaving, k(), 0.0);
    for (size_t m = 0; m < moves(); ++m) {
      const Move& move = law_->moves[m];
      const double own_gain = gain(move, piece.row);
      (stepwise_ ? leaving : own.cost)[move.from] += own_gain * own.jump[m];
      own.jump[m] = own_gain * (stepwise_ ? own.jump[m] : own.hazard[m]);
    }
    const double least = *std::min_element(own.cost, own.cost + k());
    for (size_t c = 0; c < k(); ++c) {
      own.stay[c] *= own.cost[c] > least ? std::exp(std::max(least - own.cost[c], -most_cost)) : 1;
    }
    const bool is_last = p + 1 == pieces_.size();
    for (size_t m = 0; m < moves(); ++m) {
      const size_t from = law_->moves[m].from;
      const double dose = leaving[from];
      const double share = stepwise_ ? -std::expm1(-dose) / dose : is_last ? 0 : 1 / spare;
      own.jump[m] *= own.stay[from] * share;
    }
    for (size_t c = 0; stepwise_ && c < k(); ++c) {
      own.stay[c] *= std::exp(-std::min(leaving[c], most_cost));
      own.cost[c] = leaving[c];
    }
  }

  void filter(size_t p) {
    const Sheet own = sheet(p);
    double total = 0;
    for (size_t c = 0; c < k(); ++c) {
      total += belief_[c];
    }
    const double unit = total > 0 ? 1 / total : 0;
    for (size_t c = 0; c < k(); ++c) {
      own.before[c] = belief_[c] * unit;
      belief_[c] = own.before[c] * own.stay[c];
    }
    for (size_t m = 0; m < moves(); ++m) {
      own.jump[m] *= own.before[law_->moves[m].from];
      belief_[law_->moves[m].to] += own.jump[m];
    }
  }

  /// Draws how the node came to be in `state` at the end of a piece.
  size_t last_move(const Sheet& own, size_t state, RandomStream& random) const {
    double total = own.before[state] * own.stay[state];
    size_t chosen = none;
    for (size_t m = 0; m < moves(); ++m) {
      if (law_->moves[m].to == state && own.jump[m] > 0) {
        total += own.jump[m];
        chosen = random.uniform() * total < own.jump[m] ? m : chosen;
      }
    }
    return chosen;
  }

  void write(RandomStream& random) {
    std::int32_t previous = no_jump;
    for (size_t p = 0; p < pieces_.size(); ++p) {
      const Piece& piece = pieces_[p];
      Stay& stay = history_->at(node_, piece.row);
      std::vector<Jump>& jumps = history_->jumps[piece.row];
      if (p == 0 || piece.row != pieces_[p - 1].row) {
        for (; stay.first_jump != no_jump; stay.first_jump = jumps[stay.first_jump].next) {
          jumps[stay.first_jump].to = jumps[stay.first_jump].from;
        }
        if (p > 0 || free_start_) {
          stay.state = static_cast<std::uint8_t>(piece.state);
        }
        previous = no_jump;
      }
      if (piece.move != none) {
        // A stepwise move gets the time at which its clock rang, so that the rates see both
        // timings alike.
        const double dose = sheet(p).cost[piece.state];
        const double share =
            stepwise_ ? -std::log1p(random.uniform() * std::expm1(-dose)) / dose : 1;
        const auto position = static_cast<std::int32_t>(jumps.size());
        (previous == no_jump ? stay.first_jump : jumps[previous].next) = position;
        previous = position;
        jumps.push_back({.time = piece.end * share,
                         .hazard = sheet(p).hazard[piece.move],
                         .node = static_cast<std::uint32_t>(node_),
                         .move = static_cast<std::uint16_t>(piece.move),
                         .from = static_cast<std::uint8_t>(piece.state),
                         .to = static_cast<std::uint8_t>(law_->moves[piece.move].to)});
      }
    }
  }

  History<>* history_;
  const Law<>* law_;
  const std::vector<Contagion>* contagions_;
  bool stepwise_;
  size_t node_ = 0;
  bool free_start_ = false;
  std::vector<double> belief_;
  std::vector<Piece> pieces_;
  std::vector<double> sheets_;
  std::vector<Change> changes_;
  std::vector<InducedJump> induced_jumps_;
};

}  // namespace kmpc::detail::record
