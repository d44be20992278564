#pragma once

#include <cstdint>
#include <limits>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/core/detail/signed_vector.hpp"

namespace kmpc::detail {

/// Builds Walker's alias table, by Vose's method: a draw picks a slot uniformly, and then the
/// slot's own item if 64 random bits are below its threshold, and otherwise its alias.
class AliasBuilder {
 public:
  /// Calls `write(slot, threshold, alias)` once for each slot below `size`. The `weight(slot)` must
  /// not all be zero.
  template <class Weight, class Write>
  void build(Index size, const Weight weight, const Write& write) {
    const double scale = static_cast<double>(size) / sum_of(size, weight);
    for_each_index(size, [=, shares = shares_.claim(size)](Index slot) {
      shares[slot] = weight(slot) * scale;
    });

    // Short slots fill the list from its start and long ones from its end, without a branch.
    order_.resize(size);
    Index short_end = 0;
    Index long_begin = size;
    for (Index slot = 0; slot < size; ++slot) {
      order_[short_end] = order_[long_begin - 1] = static_cast<std::int32_t>(slot);
      const Index is_short = shares_[slot] < 1 ? 1 : 0;
      short_end += is_short;
      long_begin -= 1 - is_short;
    }
    // A long slot that turns short is already in its place, at the end of the short ones.
    Index next = 0;
    for (; next < long_begin && long_begin < size; ++next) {
      const Index slot = order_[next];
      const Index donor = order_[long_begin];
      write(slot,
            static_cast<std::uint64_t>(static_cast<std::int64_t>(shares_[slot] * 0x1p63)) << 1U,
            donor);
      shares_[donor] = (shares_[donor] + shares_[slot]) - 1;
      long_begin += shares_[donor] < 1 ? 1 : 0;
    }
    for (; next < size; ++next) {
      write(order_[next], std::numeric_limits<std::uint64_t>::max(), order_[next]);
    }
  }

 private:
  SignedVector<double> shares_;
  SignedVector<std::int32_t> order_;
};

}  // namespace kmpc::detail
