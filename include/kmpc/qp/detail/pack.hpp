#pragma once

#include <cstring>
#include <type_traits>
#include <utility>

#include "kmpc/core/detail/vectors.hpp"

/// Follows the parameters of a kernel, which must become part of the function that chose its width.
#define KMPC_QP_KERNEL __attribute__((always_inline))

namespace kmpc::detail::qp {

template <class Real, int count>
struct PackLanes {
  using type = Lanes<Real, VectorWidth<count * sizeof(Real)>>;
};

template <class Real>
struct PackLanes<Real, 1> {
  using type = Real;
};

/// Sets `to` to these lanes of a and b, whose lanes are numbered in a row.
template <int... lane, class To, class From>
[[gnu::always_inline]] inline void pick_lanes(To& to, const From& a, const From& b) {
#if __has_builtin(__builtin_shufflevector)
  to = __builtin_shufflevector(a, b, lane...);
#else
  constexpr int count = sizeof(a) / sizeof(a[0]);
  to = To{(lane < count ? a : b)[lane % count]...};
#endif
}

/// `count` numbers in one register. A second operand is a Pack or a number.
template <class Real, int count>
struct Pack {
  static constexpr Index size = count;
  typename PackLanes<Real, count>::type lanes{};

  [[gnu::always_inline]] static Pack load(const Real* from) {
    Pack pack;
    std::memcpy(&pack.lanes, from, sizeof lanes);
    return pack;
  }
  [[gnu::always_inline]] static Pack lane_numbers() {
    static constexpr Real numbers[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return load(numbers);
  }
  [[gnu::always_inline]] void store(Real* to) const { std::memcpy(to, &lanes, sizeof lanes); }

  [[gnu::always_inline]] Pack operator-() const { return {-lanes}; }
  [[gnu::always_inline]] Pack operator+(const auto& b) const { return {lanes + raw(b)}; }
  [[gnu::always_inline]] Pack operator-(const auto& b) const { return {lanes - raw(b)}; }
  [[gnu::always_inline]] Pack operator*(const auto& b) const { return {lanes * raw(b)}; }
  [[gnu::always_inline]] Pack operator/(const auto& b) const { return {lanes / raw(b)}; }

  /// One expression each, since clang fuses a product and a sum only then.
  [[gnu::always_inline]] void add(const Pack& a, const auto& b) { lanes += a.lanes * raw(b); }
  [[gnu::always_inline]] void subtract(const Pack& a, const auto& b) { lanes -= a.lanes * raw(b); }

  /// In each lane, `yes` if the comparison with b holds, and otherwise `no`. Nested choices must
  /// not share an outcome: g++ would merge their conditions, and test those lane by lane.
  [[gnu::always_inline]] Pack if_below(const auto& b, const Pack& yes, const Pack& no) const {
    return {lanes < raw(b) ? yes.lanes : no.lanes};
  }
  [[gnu::always_inline]] Pack if_above(const auto& b, const Pack& yes, const Pack& no) const {
    return {lanes > raw(b) ? yes.lanes : no.lanes};
  }
  [[gnu::always_inline]] Pack if_equal(const auto& b, const Pack& yes, const Pack& no) const {
    return {lanes == raw(b) ? yes.lanes : no.lanes};
  }

  /// These keep a NaN of their own, and ignore one in b.
  [[gnu::always_inline]] Pack max(const Pack& b) const { return if_below(b, b, *this); }
  [[gnu::always_inline]] Pack min(const Pack& b) const { return if_above(b, b, *this); }
  [[gnu::always_inline]] Pack abs() const { return max(-*this); }

  [[gnu::always_inline]] Real sum() const { return fold<false>(); }
  [[gnu::always_inline]] Real largest() const { return fold<true>(); }

  template <bool take_largest>
  [[gnu::always_inline]] Real fold() const {
    if constexpr (count == 1) {
      return lanes;
    } else {
      Pack<Real, count / 2> low;
      Pack<Real, count / 2> high;
      if constexpr (count == 2) {
        low.lanes = lanes[0];
        high.lanes = lanes[1];
      } else if constexpr (count == 4) {
        pick_lanes<0, 1>(low.lanes, lanes, lanes);
        pick_lanes<2, 3>(high.lanes, lanes, lanes);
      } else {
        pick_lanes<0, 1, 2, 3>(low.lanes, lanes, lanes);
        pick_lanes<4, 5, 6, 7>(high.lanes, lanes, lanes);
      }
      return (take_largest ? low.max(high) : low + high).template fold<take_largest>();
    }
  }

  /// Lane i of the result is the sum of packs[i]. They are overwritten.
  [[gnu::always_inline]] static Pack sum_each(Pack* packs) {
    exchange_blocks<1, true>(packs, std::make_integer_sequence<int, count>{});
    return packs[0];
  }

  /// Loads a square of `count` columns, `stride` apart, so that `rows` holds its rows.
  [[gnu::always_inline]] static void load_transposed(const Real* from, Index stride, Pack* rows) {
#pragma GCC unroll 8
    for (int i = 0; i < count; ++i) {
      rows[i] = load(from + i * stride);
    }
    exchange_blocks<1, false>(rows, std::make_integer_sequence<int, count>{});
  }

 private:
  /// Exchanges the blocks of this width across the diagonal, and then the wider ones.
  /// With `add_up`, the second of each pair is then added to the first.
  template <int width, bool add_up, int... lane>
  [[gnu::always_inline]] static void exchange_blocks(
      [[maybe_unused]] Pack* rows, [[maybe_unused]] std::integer_sequence<int, lane...> all) {
    if constexpr (width < count) {
#pragma GCC unroll 8
      for (int i = 0; i < count; ++i) {
        if ((i & width) == 0) {
          const Pack a = rows[i];
          const Pack b = rows[i | width];
          pick_lanes<(lane & width ? count + lane - width : lane)...>(rows[i].lanes, a.lanes,
                                                                      b.lanes);
          pick_lanes<(lane & width ? count + lane : lane + width)...>(rows[i | width].lanes,
                                                                      a.lanes, b.lanes);
          if constexpr (add_up) {
            rows[i] = rows[i] + rows[i | width];
          }
        }
      }
      exchange_blocks<2 * width, add_up>(rows, all);
    }
  }

  [[gnu::always_inline]] static const auto& raw(const Pack& pack) { return pack.lanes; }
  [[gnu::always_inline]] static Real raw(Real number) { return number; }
};

/// Returns `kernel(zero)` for a Pack of zeros, the widest that this processor has for `Real`.
template <class Real, class Kernel>
[[gnu::noinline, gnu::flatten]] auto with_packs(const Kernel& kernel) {
  if constexpr (std::is_same_v<Real, double>) {
    return with_widest_vectors([&kernel]<class Width>(Width) KMPC_QP_KERNEL {
      // The captures of a copy stay in registers, since no store can reach them.
      const Kernel local = kernel;
      return local(Pack<Real, lane_count<Real, Width>>{});
    });
  } else {
    return kernel(Pack<Real, 1>{});
  }
}

}  // namespace kmpc::detail::qp
