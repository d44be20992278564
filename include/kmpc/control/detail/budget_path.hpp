#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/search.hpp"

namespace kmpc::detail {

/// Offers a search its starts under a budget that cannot buy every input in full.
///
/// Rationing is close to combinatorial, and descent from a feasible plan stops at a poor vertex.
/// Two continuations avoid that. Together they use at most half of the step's iterations and time.
template <class = void>
class BudgetPath {
 public:
  /// `iterate` is room to work in.
  BudgetPath(Search<>& search, Iterate& iterate) : search_(search), iterate_(iterate) {}

  void run() {
    // Annealing gains a few percent, but doubles the time, which on a large network is seconds.
    constexpr Index most_annealed_inputs = 10'000;
    const Index allowed = search_.effort.max_iterations() / 2 - search_.effort.iterations();
    const Index parts = std::min(budget_parts, allowed);
    if (lower_budget(parts) && layout_.inputs <= most_annealed_inputs &&
        parts + annealing_rounds <= allowed) {
      anneal();
    }
  }

 private:
  // Twice as many of either gain less than 1% of the infections on graphs of 100 nodes.
  static constexpr Index budget_parts = 12;
  static constexpr Index annealing_rounds = 24;

  /// From the full input everywhere, the budget falls to its true value in equal parts, with one
  /// long gradient step after each. So the inputs that matter least are given up first, and each
  /// later choice sees the earlier ones. Returns whether the gradient led all the way.
  bool lower_budget(Index parts) {
    // In ranges of an input: so long that most inputs end at a bound.
    constexpr double stride = 6;
    const Schedule& full = inputs_.bounds().upper;
    set_plan(layout_, full.table(), iterate_);
    Vector excess(layout_.horizon);
    for (Index k = 0; k < layout_.horizon; ++k) {
      excess[k] = std::max(0.0, inputs_.price_of(k, full.at(k)) - inputs_.budget(k));
    }
    Index left = parts;
    while (left > 0 && find_gradient()) {
      --left;
      for (Index k = 0; k < layout_.horizon; ++k) {
        double* const input = layout_.input(iterate_.trajectory, k);
        add_multiple(input, -stride * crossing_step(reach_, slope(k), layout_.inputs), slope(k),
                     layout_.inputs);
        inputs_.project(k, input,
                        excess[k] * static_cast<double>(left) / static_cast<double>(parts));
      }
    }
    search_.offer_plan(iterate_);
    return left == 0;
  }

  /// Deterministic annealing, which undoes early choices that later ones have made poor. Each input
  /// is set in proportion to its benefit, so the close calls get part of a dose; as the range of
  /// benefits that count as close narrows, they are decided together.
  void anneal() {
    // In mean benefits. A wider first range forgets the start, and a narrower one cannot leave it.
    constexpr double first_range = 1.4;
    constexpr double last_range = 0.28;
    // With none of the last benefits, inputs that stand in for each other would swing together.
    constexpr double memory = 0.2;
    const Index size = layout_.inputs;
    Vector benefits = filled(layout_.plan_size(), 0);
    for (Index round = 1; round <= annealing_rounds && find_gradient(); ++round) {
      const double range = first_range * std::pow(last_range / first_range,
                                                  static_cast<double>(round) / annealing_rounds);
      const double kept = round == 1 ? 0 : memory;
      for (Index k = 0; k < layout_.horizon; ++k) {
        double sum = 0;
        for (Index i = 0; i < size; ++i) {
          sum += std::abs(slope(k)[i]);
        }
        const double mean = sum / static_cast<double>(size);
        const double weight = (1 - kept) * crossing_step(1, &mean, 1);
        const Range bounds = inputs_.bounds().at(k);
        double* const benefit = &benefits[k * size];
        double* const input = layout_.input(iterate_.trajectory, k);
        for (Index i = 0; i < size; ++i) {
          benefit[i] = kept * benefit[i] - weight * slope(k)[i];
          input[i] = (bounds.lower[i] + bounds.upper[i]) / 2 + benefit[i] * (reach_ / range);
        }
        inputs_.project(k, input);
      }
    }
    search_.offer_plan(iterate_);
  }

  /// Counts an iteration. Returns whether there is time, and a gradient that tells something.
  bool find_gradient() {
    if (search_.effort.is_late(0.5) || !search_.effort.spend()) {
      return false;
    }
    search_.predict(iterate_);
    if (!iterate_.is_finite()) {
      return false;
    }
    search_.formulation.objective.value(layout_, iterate_.trajectory, &slopes_);
    return search_.plan_gradient(iterate_, slopes_, gradient_) &&
           largest_magnitude(gradient_.data(), gradient_.size()) > 0;
  }

  [[nodiscard]] const double* slope(Index stage) const {
    return gradient_.data() + stage * layout_.inputs;
  }

  Search<>& search_;
  Iterate& iterate_;
  const Layout& layout_ = search_.layout;
  InputSet<>& inputs_ = search_.formulation.inputs;
  double reach_ = inputs_.bounds().widest();
  Vector slopes_ = filled(layout_.size(), 0);
  Vector gradient_ = filled(layout_.plan_size(), 0);
};

}  // namespace kmpc::detail
