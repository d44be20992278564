#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>
#include <vector>

#include "kmpc/identification/detail/record/smoother.hpp"

// In a long period a node and its neighbours infect each other again and again. The Smoother counts
// that twice, and its rates come out too high; the sampler of paths would need hundreds of sweeps
// to forget such a start. So the Smoother also reads records that were simulated under the present
// rates, and its score there is taken off that of the real one (indirect inference).
namespace kmpc::detail::record {

/// Simulates a Law in continuous time, with the times, inputs and holes of a History.
template <class = void>
class Rehearsal {
 public:
  Rehearsal(History<> real, const Law<>& law)
      : history_(std::move(real)), law_(&law), contagions_(contagions_of(law, history_.nodes)) {}

  History<> run(RandomStream& random) && {
    // It starts afresh from the real paths so often, lest it die out where they did not.
    constexpr size_t longest_episode = 16;
    for (size_t row = 0, age = 0; row < history_.rows; ++row) {
      if (history_.starts_episode(row)) {
        restart(row);
        age = 0;
      }
      if (++age == longest_episode) {
        history_.lengths[row] = 0;
      }
      for (size_t node = 0; node < history_.nodes; ++node) {
        Stay& stay = history_.at(node, row);
        stay.state = static_cast<std::uint8_t>(states_[node]);
        stay.seen = stay.seen == unseen ? unseen : draw_report(stay.state, random);
      }
      advance(row, random);
    }
    return std::move(history_);
  }

 private:
  void restart(size_t row) {
    states_.assign(history_.nodes, none);
    exposures_.assign(law_->moves.size() * history_.nodes, 0);
    for (size_t node = 0; node < history_.nodes; ++node) {
      put(node, history_.at(node, row).state);
    }
  }

  void put(size_t node, size_t state) {
    for (const Contagion& contagion : contagions_) {
      const int change = int{state == contagion.by} - int{states_[node] == contagion.by};
      for (size_t l = contagion.first[node]; change != 0 && l < contagion.first[node + 1]; ++l) {
        const Link& link = contagion.links[l];
        exposures_[contagion.move * history_.nodes + link.node] += change * link.out;
      }
    }
    states_[node] = state;
  }

  std::uint8_t draw_report(size_t state, RandomStream& random) const {
    std::uint8_t seen = 0;
    double left = random.uniform() - law_->report(state, seen);
    while (left >= 0 && seen + size_t{1} < law_->compartments) {
      left -= law_->report(state, ++seen);
    }
    return seen;
  }

  [[nodiscard]] double gain(const Move& move, size_t node, size_t row) const {
    return move.factors[node] * (1 + move.slope * history_.at(node, row).input);
  }

  /// By thinning: each node is asked at the rate that it would have if all moves were open to it,
  /// and all its neighbours induced them.
  void advance(size_t row, RandomStream& random) {
    std::vector<double> bounds(history_.nodes + 1);
    for (size_t node = 0; node < history_.nodes; ++node) {
      double bound = 0;
      for (const Move& move : law_->moves) {
        bound += gain(move, node, row) * move.base;
      }
      for (const Contagion& contagion : contagions_) {
        for (size_t l = contagion.first[node]; l < contagion.first[node + 1]; ++l) {
          bound += gain(law_->moves[contagion.move], node, row) * contagion.links[l].in;
        }
      }
      bounds[node + 1] = bounds[node] + bound;
    }
    double dose = bounds.back() * history_.lengths[row] - random.exponential();
    while (dose > 0) {
      const double point = random.uniform() * bounds.back();
      const auto node = static_cast<size_t>(
          std::upper_bound(bounds.begin(), bounds.end() - 1, point) - bounds.begin() - 1);
      double left = point - bounds[node];
      for (size_t m = 0; m < law_->moves.size() && left >= 0; ++m) {
        if (const Move& move = law_->moves[m]; move.from == states_[node]) {
          left -= gain(move, node, row) * (move.base + exposures_[m * history_.nodes + node]);
          if (left < 0) {
            put(node, move.to);
          }
        }
      }
      dose -= random.exponential();
    }
  }

  History<> history_;
  const Law<>* law_;
  std::vector<Contagion> contagions_;
  std::vector<size_t> states_;
  /// For each move and node, the sum of rate times weight over the neighbours that induce it now.
  std::vector<double> exposures_;
};

/// Moves the rates until the record reads as their rehearsals do.
template <class = void>
void unbias_rates(History<>& history, Law<>& law, TestSampler<>& tests, double fastest_rate,
                  RandomStream& random, const ProgressCallback& progress) {
  // A rehearsal is as noisy as the record. So the steps shrink each time that they turn round
  // (Kesten's rule), which takes the mean of the last ones.
  constexpr int most_turns = 3;
  constexpr int most_steps = 12;
  const auto log_speed = [&] {
    double sum = 0;
    for (const Move& move : law.moves) {
      sum += std::log(move.channels.empty() ? move.base : law.channels[move.channels[0]].rate);
    }
    return sum;
  };
  const auto read = [&](History<>& record, Law<>& own) {
    Smoother<> smoother(record, own, tests, none, fastest_rate);
    // The first reading only gives the presence its shape.
    smoother.read(false, progress);
    smoother.read(false, progress);
    return smoother;
  };
  double last_change = 0;
  for (int step = 0, turns = 0; step < most_steps && turns < most_turns; ++step) {
    History<> rehearsed = Rehearsal<>(history, law).run(random);
    Law<> copy = law;
    TestSampler<>::draw_starts(rehearsed, copy, random);
    const Vector bias = read(rehearsed, copy).gradient();
    const double before = log_speed();
    read(history, law).step(bias, 1.0 / (1 + turns));
    const double change = log_speed() - before;
    turns += static_cast<int>(change * last_change < 0);
    last_change = change;
  }
}

}  // namespace kmpc::detail::record
