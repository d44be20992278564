#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "kmpc/control/detail/limits.hpp"
#include "kmpc/core/detail/product.hpp"

namespace kmpc::detail {

/// The Euclidean projection on bounds and a budget, in time that is linear on average.
///
/// The answer is clamp(input - t prices) for the least t >= 0 that is within the budget. Spending
/// is linear in t between the breakpoints at which an entry leaves its upper or meets its lower
/// bound, and the right piece is found as quickselect finds a median.
template <class = void>
class BudgetProjection {
 public:
  explicit BudgetProjection(Index size)
      : leaves_(size),
        meets_(size),
        breakpoints_(2 * size),
        open_(static_cast<std::size_t>(size)) {}

  /// Moves `input` to the nearest point within the limits that has prices'input <= budget, or to
  /// the cheapest if none has.
  [[gnu::noinline]] void operator()(double* input, const Limits& limits, const Vector& price_list,
                                    double budget) {
    const Index size = price_list.size();
    const Terms terms{input, limits.lower.data(), limits.upper.data(), price_list.data()};
    double* const clamped = leaves_.data();
    for (Index i = 0; i < size; ++i) {
      clamped[i] = terms.at(i, 0);
    }
    constexpr double rounding = 1e-14;
    if (budget == infinity ||
        dot(clamped, terms.prices, size) <= budget + rounding * std::abs(budget)) {
      std::copy_n(clamped, size, input);
      return;
    }
    // The entries that are free on the piece from `start` share the excess. Taking it from their
    // clamped values keeps the sum exact however far outside the limits the input was.
    const double start = find_piece(terms, budget);
    double* const free_prices = breakpoints_.data();
    for (Index i = 0; i < size; ++i) {
      const bool is_spent = meets_[i] <= start;
      free_prices[i] = !is_spent && leaves_[i] <= start ? terms.prices[i] : 0;
      input[i] = is_spent ? terms.lower[i] : terms.at(i, start);
    }
    if (const double slope = dot(free_prices, free_prices, size); slope > 0) {
      const double rest = (dot(input, terms.prices, size) - budget) / slope;
      const Terms shared{input, terms.lower, terms.upper, free_prices};
      for (Index i = 0; i < size; ++i) {
        input[i] = shared.at(i, rest);
      }
    }
  }

 private:
  struct Terms {
    const double* input;
    const double* lower;
    const double* upper;
    const double* prices;

    [[nodiscard]] double at(Index i, double t) const {
      return std::min(std::max(input[i] - t * prices[i], lower[i]), upper[i]);
    }
  };

  /// The last breakpoint at which the budget is spent, or zero. The loops over entries have no
  /// branches, since no processor could predict them.
  double find_piece(const Terms& terms, double budget) {
    double* const points = breakpoints_.data();
    Index* const open = open_.data();
    Index point_count = 0;
    Index open_count = leaves_.size();
    for (Index i = 0; i < open_count; ++i) {
      const bool is_priced = terms.prices[i] > 0;
      leaves_[i] = is_priced ? (terms.input[i] - terms.upper[i]) / terms.prices[i] : infinity;
      meets_[i] = is_priced ? (terms.input[i] - terms.lower[i]) / terms.prices[i] : infinity;
      points[point_count++] = leaves_[i];
      points[point_count++] = meets_[i];
      open[i] = i;
    }
    double low = 0;
    double high = infinity;
    // What the entries spend that are at a bound throughout (low, high), and so no longer open.
    double settled = 0;
    while (true) {
      Index kept = 0;
      for (Index j = 0; j < point_count; ++j) {
        const double t = points[kept] = points[j];
        kept += Index{t > low} & Index{t < high};
      }
      point_count = kept;
      if (kept == 0) {
        return low;
      }
      const double a = points[kept / 4];
      const double b = points[kept / 2];
      const double pivot = std::max(std::min(a, b), std::min(std::max(a, b), points[3 * kept / 4]));
      double spending = 0;
      kept = 0;
      for (Index j = 0; j < open_count; ++j) {
        const Index i = open[kept] = open[j];
        const double spent = terms.prices[i] * terms.at(i, pivot);
        const Index is_open = Index{meets_[i] > low} & Index{leaves_[i] < high};
        const double still_open = static_cast<double>(is_open) * spent;
        spending += still_open;
        settled += spent - still_open;
        kept += is_open;
      }
      open_count = kept;
      (settled + spending >= budget ? low : high) = pivot;
    }
  }

  Vector leaves_;
  Vector meets_;
  Vector breakpoints_;
  std::vector<Index> open_;
};

}  // namespace kmpc::detail
