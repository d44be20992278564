#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <utility>

#include "kmpc/qp/detail/kernels.hpp"

namespace kmpc::detail::qp {

/// Puts `wanted` within the bounds, and notes which of them holds it.
template <class P, class Real>
[[gnu::always_inline]] inline P place(const P& wanted, const Real* lower, const Real* upper,
                                      Real* side) {
  const P low = P::load(lower);
  const P high = P::load(upper);
  wanted.if_above(low, wanted.if_below(high, P{}, P{} + 1), P{} - 1).store(side);
  return wanted.max(low).min(high);
}

/// Minimises sum(curvature x^2 / 2 + linear x) within bounds, under one budget that binds: a
/// continuous knapsack problem in its multiplier t. With a curvature of 1 that is a projection.
///
/// The signs are such that a rising t lowers the spending. An item stays at `rich` until t =
/// `start`, then follows offset - t slope, and is at `poor` from `end`.
template <class Real>
class Knapsack {
 public:
  void lay_out(Arena& arena, Index most_items) {
    arena.place(most_items, price_, lower_, upper_, rich_, poor_, start_, end_, offset_, slope_, x_,
                side_);
    arena.place(2 * most_items + 1, breakpoints_);
  }

  /// Where the items go before each solve. The cost waits in the columns that are computed from it.
  struct Terms {
    Real *price, *lower, *upper, *linear, *curvature;
  };
  Terms terms() {
    return {price_.data(), lower_.data(), upper_.data(), start_.data(), slope_.data()};
  }

  /// Brings price'x to `limit`, an upper one if `sign` is 1 and a lower one if it is -1, or as near
  /// as the bounds allow. Returns the multiplier. Unless `curved`, no curvature may be written.
  [[gnu::noinline]] Real solve(Index count, bool curved, Real sign, Real limit, Real guess) {
    count_ = count;
    curved_ = curved;
    list_items(sign);
    const Real t = find_multiplier(sign * limit, sign * guess);
    share_out(sign * limit, t);
    return sign * t;
  }

  /// The solution, and which bound holds each item. Neither is set for an item without a price.
  const Column<Real>& x() const { return x_; }
  const Column<Real>& side() const { return side_; }

 private:
  /// The items, as a kernel captures them. One without a price is at zero for every t.
  struct Items {
    Real *price, *lower, *upper, *rich, *poor, *start, *end, *offset, *slope;
    Index count;

    template <class P>
    [[gnu::always_inline]] P at(Index e, Real t) const {
      P moving = P::load(offset + e);
      moving.subtract(P::load(slope + e), t);
      return P::load(end + e).if_above(t, P::load(start + e).if_below(t, moving, P::load(rich + e)),
                                       P::load(poor + e));
    }
  };

  /// What the items spend, and how fast that falls with t.
  struct Spending {
    Real total;
    Real rate;
  };

  Items items() {
    return {price_.data(), lower_.data(), upper_.data(),  rich_.data(),  poor_.data(),
            start_.data(), end_.data(),   offset_.data(), slope_.data(), padded(count_)};
  }

  void list_items(Real sign) {
    std::fill(price_.data() + count_, price_.data() + padded(count_), Real{0});
    with_packs<Real>([is = items(), sign, curved = curved_]<class P>(const P& zero) KMPC_QP_KERNEL {
      for (Index e = 0; e < is.count; e += P::size) {
        const P price = P::load(is.price + e) * sign;
        const P lower = price.if_equal(0, zero, P::load(is.lower + e));
        const P upper = price.if_equal(0, zero, P::load(is.upper + e));
        const P gain = price.if_equal(0, zero, -P::load(is.start + e));
        const P divisor = price.if_equal(0, zero + 1, price);
        const P rich = price.if_above(0, upper, lower);
        const P poor = price.if_above(0, lower, upper);
        P start = gain / divisor;
        P end = start;
        if (curved) {
          const P curvature = price.if_equal(0, zero, P::load(is.slope + e));
          const P ratio = curvature / divisor;
          start = curvature.if_above(0, start - ratio * rich, start);
          end = curvature.if_above(0, end - ratio * poor, end);
          const P softness = curvature.if_above(0, (zero + 1) / curvature, zero);
          (gain * softness).store(is.offset + e);
          (price * softness).store(is.slope + e);
        }
        price.store(is.price + e);
        lower.store(is.lower + e);
        upper.store(is.upper + e);
        rich.store(is.rich + e);
        poor.store(is.poor + e);
        start.store(is.start + e);
        end.store(is.end + e);
      }
    });
  }

  Real spent_at(Real t) {
    return with_packs<Real>([is = items(), t]<class P>(const P& zero) KMPC_QP_KERNEL {
      P spent = zero;
      for (Index e = 0; e < is.count; e += P::size) {
        spent.add(P::load(is.price + e), is.template at<P>(e, t));
      }
      return spent.sum();
    });
  }

  /// The spending from `below` to the next breakpoint, as total - t rate.
  Spending line_after(Real below) {
    return with_packs<Real>([is = items(), below]<class P>(const P& zero) KMPC_QP_KERNEL {
      P total = zero;
      P rate = zero;
      for (Index e = 0; e < is.count; e += P::size) {
        const P start = P::load(is.start + e);
        const P end = P::load(is.end + e);
        const P early = start.if_above(below, P::load(is.rich + e), P::load(is.offset + e));
        const P slope = start.if_above(below, zero, P::load(is.slope + e));
        total.add(P::load(is.price + e), end.if_above(below, early, P::load(is.poor + e)));
        rate.add(end.if_above(below, P::load(is.price + e), zero), slope);
      }
      return Spending{total.sum(), rate.sum()};
    });
  }

  /// Narrows a bracket until no breakpoint lies inside. There the spending is linear in t.
  Real find_multiplier(Real budget, Real guess) {
    Real below = -1;
    Real above = infinity;
    bool is_exact = false;
    const auto probe = [&](Real t) {
      const Real spent = spent_at(t);
      (spent > budget ? below : above) = t;
      is_exact = is_exact || spent == budget;
    };
    bool closed = false;
    if (guess > 0 && guess < infinity) {
      probe(guess);
      if (above == guess && !curved_) {
        probe(std::nextafter(guess, Real{0}));
        closed = above == guess;
      }
    }
    Index count = 0;
    const auto keep = [&](Real t) {
      breakpoints_[count] = t;
      count += static_cast<int>(t > std::max<Real>(below, 0)) & static_cast<int>(t < above);
    };
    for (Index e = 0; !closed && e < count_; ++e) {
      keep(end_[e]);
      if (curved_) {
        keep(start_[e]);
      }
    }
    // As in quickselect, scattered choices need about 2 ln(count) rounds, in any order of items.
    for (std::uint32_t scatter = 0; count > 0;) {
      constexpr std::uint32_t golden_ratio = 0x9e3779b9;
      scatter += golden_ratio;
      probe(breakpoints_[static_cast<Index>(scatter * static_cast<std::uint64_t>(count) >> 32)]);
      for (Index b = 0, before = std::exchange(count, 0); b < before; ++b) {
        keep(breakpoints_[b]);
      }
    }
    if (below < 0) {
      probe(0);
      below = 0;
    }
    // A budget that is met at a vertex must not leave rounding errors in the items.
    const Spending line = curved_ && !is_exact ? line_after(below) : Spending{0, 0};
    if (line.rate > 0) {
      return clip((line.total - budget) / line.rate, below, above);
    }
    return above < infinity ? above : below;
  }

  /// Places the items for t, with the indifferent ones as near zero as they can be.
  /// The rate is that of the free items.
  Spending place_items(Real t) {
    return with_packs<Real>([is = items(), t, x = x_.data(),
                             side = side_.data()]<class P>(const P& zero) KMPC_QP_KERNEL {
      P total = zero;
      P rate = zero;
      for (Index e = 0; e < is.count; e += P::size) {
        const P value = is.template at<P>(e, t);
        const P wanted =
            P::load(is.start + e).if_equal(t, P::load(is.end + e).if_above(t, value, zero), value);
        const P placed = place(wanted, is.lower + e, is.upper + e, side + e);
        placed.store(x + e);
        total.add(P::load(is.price + e), placed);
        rate.add(P::load(is.price + e), P::load(side + e).if_equal(0, P::load(is.slope + e), zero));
      }
      return Spending{total.sum(), rate.sum()};
    });
  }

  /// Items without curvature whose breakpoint is t are indifferent, and take what is left in turn.
  void share_out(Real budget, Real t) {
    const Spending placed = place_items(t);
    Real left = budget - placed.total;
    Index marginal = -1;
    for (Index e = 0; e < count_; ++e) {
      if (end_[e] == t || (curved_ && start_[e] == t)) [[unlikely]] {
        marginal = price_[e] != 0 ? e : marginal;
        if (marginal == e && start_[e] == end_[e] && left != 0) {
          const Real before = x_[e];
          const Pack<Real, 1> wanted{before + left / price_[e]};
          x_[e] = place(wanted, &lower_[e], &upper_[e], &side_[e]).lanes;
          left = side_[e] == 0 ? 0 : left - price_[e] * (x_[e] - before);
        }
      }
    }
    // Small curvatures magnify the rounding error of t, so the free items make up for it.
    for (Index e = 0; placed.rate > 0 && e < count_; ++e) {
      x_[e] += side_[e] == 0 ? left / placed.rate * slope_[e] : 0;
    }
    // The budget is independent of the held bounds only if one of its variables is free.
    if (marginal >= 0 && magnitude(side_.data(), count_) == static_cast<Real>(count_)) {
      side_[marginal] = 0;
    }
  }

  Column<Real> price_;
  Column<Real> lower_;
  Column<Real> upper_;
  Column<Real> rich_;
  Column<Real> poor_;
  Column<Real> start_;
  Column<Real> end_;
  Column<Real> offset_;
  Column<Real> slope_;
  Column<Real> x_;
  Column<Real> side_;
  Column<Real> breakpoints_;
  Index count_ = 0;
  /// Whether any variable has curvature. If not, the offsets and slopes stay zero.
  bool curved_ = false;
};

}  // namespace kmpc::detail::qp
