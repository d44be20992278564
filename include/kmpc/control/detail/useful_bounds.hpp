#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "kmpc/control/detail/formulation.hpp"
#include "kmpc/control/detail/saturation.hpp"

// A nonlinear search takes its starts and its steps from the bounds. So it first tightens them as
// far as that loses no good plan, and all bounds beyond that point give the same result.
namespace kmpc::detail {

/// Puts other bounds in force while it lives.
template <class = void>
class BoundsInForce {
 public:
  BoundsInForce(Formulation<>& formulation, Limits bounds, const Iterate& iterate)
      : inputs_(formulation.inputs),
        other_(std::move(bounds)),
        previous_(formulation.layout.inputs) {
    std::copy_n(formulation.layout.input(iterate.trajectory, -1), previous_.size(),
                previous_.data());
    inputs_.swap_bounds(other_, previous_.data());
  }
  ~BoundsInForce() { inputs_.swap_bounds(other_, previous_.data()); }
  BoundsInForce(const BoundsInForce&) = delete;
  BoundsInForce& operator=(const BoundsInForce&) = delete;

 private:
  InputSet<>& inputs_;
  Limits other_;
  Vector previous_;
};

/// For each input, a floor and a ceiling such that moving a plan within them keeps its prediction,
/// breaks no limit and raises no cost. They start as the model's usable range, and widen for each
/// reason that a plan can have to leave it.
template <class = void>
class LosslessRange {
 public:
  LosslessRange(Formulation<>& formulation, const UsableRanges& usable, const double* previous)
      : floor(usable.lower), ceiling(usable.upper) {
    formulation.objective.find_squares();
    for (Index k = 0; k < formulation.layout.horizon; ++k) {
      allow_for_cost(formulation.objective, k);
      allow_for_changes(formulation, k, previous);
    }
    allow_for_rows(formulation);
    // A group needs the widest range of its members.
    formulation.inputs.groups.intersect(ceiling.data(), floor.data());
  }

  Vector floor;
  Vector ceiling;

 private:
  void include(Index i, double value) {
    floor[i] = std::min(floor[i], value);
    ceiling[i] = std::max(ceiling[i], value);
  }

  void give_up(Index i) {
    floor[i] = -infinity;
    ceiling[i] = infinity;
  }

  /// The diagonal of a term's weight. Gives up on the inputs that it ties to others.
  Vector own_weights(const CostTerm<>& term, Index stage) {
    Vector weights = filled(floor.size(), 0);
    Index first = -1;
    double entry = 0;
    const auto add = [&](Index i, double value) {
      if (value != 0 && first >= 0) {
        give_up(first);
        give_up(i);
      } else if (value != 0) {
        first = i;
        entry = value;
      }
    };
    term.for_each_square(stage, add, [&](double weight) {
      if (first >= 0) {
        weights[std::exchange(first, -1)] += weight * entry * entry;
      }
    });
    return weights;
  }

  /// Includes the input that costs least.
  void allow_for_cost(const Objective<>& objective, Index stage) {
    const Vector weights = own_weights(objective.term(Signal::input), stage);
    const double* const prices = objective.term(Signal::input).prices(stage);
    const double* const reference = objective.origin(Signal::input, stage);
    for (Index i = 0; i < floor.size(); ++i) {
      const double price = prices != nullptr ? prices[i] : 0;
      if (weights[i] > 0) {
        include(i, (reference != nullptr ? reference[i] : 0) - price / (2 * weights[i]));
      } else if (price != 0) {
        include(i, -price * infinity);
      }
    }
  }

  /// Cutting a plan off at a constant makes no change larger, if it leaves alone the previous input
  /// and the values that the bounds force.
  void allow_for_changes(const Formulation<>& formulation, Index stage, const double* previous) {
    const CostTerm<>& term = formulation.objective.term(Signal::input_change);
    const Vector weights = own_weights(term, stage);
    const double* const prices = term.prices(stage);
    const Range change = formulation.inputs.changes().at(stage);
    const Range viable = formulation.inputs.viable(stage);
    const bool has_cost = formulation.objective.is_curved_in(Signal::input_change);
    for (Index i = 0; i < floor.size(); ++i) {
      if (change.lower[i] > 0 || change.upper[i] < 0 || (prices != nullptr && prices[i] != 0)) {
        give_up(i);
      } else if (has_cost) {
        include(i, previous[i]);
        floor[i] = std::min(floor[i], viable.upper[i]);
        ceiling[i] = std::max(ceiling[i], viable.lower[i]);
      }
    }
  }

  /// A row may ask for more of an input, or for less.
  void allow_for_rows(const Formulation<>& formulation) {
    const Layout& layout = formulation.layout;
    for (const Row& row : formulation.rows) {
      if (row.kind() != RowKind::general && row.kind() != RowKind::budget) {
        continue;
      }
      for (const auto& [at, value] : formulation.rows.coefficients(row)) {
        if (at < layout.state_at(0) && value != 0) {
          const Index i = at - layout.input_at(row.stage);
          if (std::isfinite(value > 0 ? row.lower : row.upper)) {
            ceiling[i] = infinity;
          }
          if (std::isfinite(value > 0 ? row.upper : row.lower)) {
            floor[i] = -infinity;
          }
        }
      }
    }
  }
};

/// Lowers each upper bound of a stage to what its whole budget can buy.
template <class = void>
void keep_to_budget(const InputSet<>& inputs, Index stage, const double* lower, double* upper) {
  const double* const prices = inputs.prices(stage);
  Vector group_prices(inputs.groups.count());
  inputs.groups.gather(prices, group_prices.data());
  double left = inputs.budget(stage);
  for (Index i = 0; i < inputs.groups.nodes(); ++i) {
    left -= prices[i] > 0 ? prices[i] * lower[i] : 0;
  }
  for (Index i = 0; left < infinity && i < inputs.groups.nodes(); ++i) {
    if (const double price = group_prices[inputs.groups.of(i)]; price > 0) {
      upper[i] = std::min(upper[i], lower[i] + std::max(left, 0.0) / price);
    }
  }
}

/// The bounds without what the rates cannot reach, the budget cannot buy or the model cannot use.
/// Whole doses keep theirs, since those say what a dose is.
template <class = void>
Limits useful_bounds(Formulation<>& formulation, const UsableRanges& usable,
                     const Iterate& iterate) {
  const InputSet<>& inputs = formulation.inputs;
  const Layout& layout = formulation.layout;
  Limits bounds = inputs.bounds();
  if (inputs.whole) {
    return bounds;
  }
  bounds.separate();
  for (Index k = 0; k < layout.horizon; ++k) {
    std::copy_n(inputs.viable(k).lower, layout.inputs, bounds.lower.at(k));
    std::copy_n(inputs.viable(k).upper, layout.inputs, bounds.upper.at(k));
  }
  if (!usable.contain(bounds)) {
    const LosslessRange<> range(formulation, usable, layout.input(iterate.trajectory, -1));
    for (Index k = 0; k < layout.horizon; ++k) {
      const auto [lower, upper] = inputs.viable(k);
      for (Index i = 0; i < layout.inputs; ++i) {
        bounds.lower.at(k)[i] = qp::clip(range.floor[i], lower[i], upper[i]);
        bounds.upper.at(k)[i] = qp::clip(range.ceiling[i], lower[i], upper[i]);
      }
    }
  }
  for (Index k = 0; k < layout.horizon; ++k) {
    if (inputs.budget(k) < infinity) {
      keep_to_budget(inputs, k, bounds.lower.at(k), bounds.upper.at(k));
    }
  }
  inputs.blocks.intersect(bounds, layout.inputs);
  return bounds;
}

}  // namespace kmpc::detail
