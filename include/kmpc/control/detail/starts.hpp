#pragma once

#include <algorithm>

#include "kmpc/control/detail/budget_path.hpp"
#include "kmpc/control/detail/full_input.hpp"
#include "kmpc/control/detail/useful_bounds.hpp"

namespace kmpc::detail {

/// Offers a search the starts that owe nothing to the last step: the full input, those of the
/// budget's path, and rest.
template <class = void>
class Starts {
 public:
  /// `shape` has the step's state and previous input.
  Starts(Search<>& search, const Iterate& shape, bool follows_budget_path)
      : search_(search), rest_(shape), start_(shape), follows_budget_path_(follows_budget_path) {}

  /// `knows_full` says that the upper bounds have the size of an input that matters.
  void offer(bool knows_full) {
    std::fill_n(layout_.plan(rest_.trajectory), layout_.plan_size(), 0.0);
    search_.formulation.repair(rest_.trajectory);
    search_.predict(rest_);
    if (knows_full) {
      offer_from_upper_bounds();
    } else {
      offer_from_levels();
    }
    // Rest comes last and so wins ties: no effort that buys nothing.
    search_.keep_if_best(rest_);
  }

 private:
  void offer_upper_bounds() {
    set_plan(layout_, inputs_.bounds().upper.table(), start_);
    if (largest_magnitude(layout_.plan(start_.trajectory), layout_.plan_size()) < qp::no_limit) {
      search_.offer_plan(start_);
    }
  }

  /// Returns whether it followed the budget's path.
  bool offer_from_upper_bounds() {
    offer_upper_bounds();
    const bool follows_path = follows_budget_path_ && inputs_.is_rationed();
    if (follows_path) {
      BudgetPath<>(search_, start_).run();
    }
    return follows_path;
  }

  void offer_from_levels() {
    // The level is chosen by cost alone, and may be too low to meet the limits.
    if (!rest_.is_feasible) {
      offer_upper_bounds();
    }
    FullInput<> full(search_, rest_);
    double level = full.find_level();
    // Well before an input saturates, a budget may do more in smaller doses.
    const bool saturates = level < inputs_.bounds().widest();
    for (double least = infinity;; level /= 2) {
      const BoundsInForce<> lowered(search_.formulation, full.bounds_at(level), rest_);
      if (!offer_from_upper_bounds() || !saturates || !(start_.cost() < least) ||
          search_.effort.is_late(0.5)) {
        return;
      }
      least = start_.cost();
    }
  }

  Search<>& search_;
  const Layout& layout_ = search_.layout;
  const InputSet<>& inputs_ = search_.formulation.inputs;
  Iterate rest_;
  Iterate start_;
  bool follows_budget_path_;
};

}  // namespace kmpc::detail
