#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "kmpc/simulation/detail/attempt_table.hpp"

namespace kmpc::detail {

/// On a small graph without weights, an attempt can cost 16 random bits and one read.
///
/// The total rate is cut into as many equal quanta as the table has entries. Each arc fills an
/// entry for each whole quantum of its rate. The entries that are left stand for all the remainders
/// together: a draw that hits one is redirected to a fresh attempt from the remainders.
template <class D = void>
class FlatTable {
 public:
  struct Pair {
    std::uint16_t node;
    std::uint16_t source;
  };

  /// The most attempts that one call draws.
  static constexpr Index chunk = 1024;
  /// Random words that a draw reads come in whole blocks of this many.
  static constexpr Index block_words = 16;
  static constexpr Index indices_per_word = 4;

  /// The best size for so many attempts, or 0 if the table would not pay.
  static Index size_for(const Population& population, const Incoming<D>& arcs, double attempts) {
    double pairs = 0;
    for (const Rule& rule : population.process().rules()) {
      pairs += static_cast<double>(rule.induced() ? population.network(rule.layer).arcs()
                                                  : population.nodes);
    }
    // Half an entry for each pair is left over. That balances against the cost of filling at:
    const double balance = std::sqrt(attempts * pairs * redirection_cost / 2);
    const auto size = static_cast<Index>(
        std::bit_ceil(static_cast<std::uint32_t>(std::min<double>(balance, most_entries))));
    const bool pays = attempts >= least_uses * pairs && static_cast<double>(size) >= 2 * pairs;
    return pays && !arcs.weighted ? size : 0;
  }

  /// `rates` has the summed rate of each rule and node. They are replaced by the remainders.
  void build(const Population& population, const Incoming<D>& arcs, const Matrix& arc_rates,
             SignedVector<double>& rates, double total, Index size) {
    if (pairs_.size() == 0) {
      list_pairs(arcs);
    }
    size_ = size;
    entries_.resize(size + std::max(chunk, stride));
    const double quantum = total / static_cast<double>(size);
    // A little less than the inverse, so that rounding never fills more than the table.
    const double per_rate = (1 - 0x1p-40) / quantum;
    Pair* out = entries_.data();
    for (Index r = 0; r < population.rules(); ++r) {
      const Index layer = population.rule(r).layer;
      double* rest = rates.data() + r * arcs.nodes;
      for (Index node = 0; node < arcs.nodes; ++node) {
        if (rest[node] == 0) {
          continue;
        }
        const auto copies = static_cast<Index>(arc_rates(node, r) * per_rate);
        const double remainder = arc_rates(node, r) - static_cast<double>(copies) * quantum;
        if (layer < 0) {
          out = repeat_one(pairs_.data() + arcs.spare_arc() + node * stride, copies, out);
          rest[node] = remainder;
        } else {
          const std::uint32_t* first = arcs.first.data() + layer * arcs.nodes + node;
          out = repeat(pairs_.data() + first[0], first[1] - first[0], copies, out);
          rest[node] = remainder * (first[1] - first[0]);
        }
      }
    }
    filled_ = out - entries_.data();
  }

  /// Turns random words into `count` positions in the table, and returns how many need a fresh
  /// attempt from the remainders.
  Index draw(const std::uint64_t* words, Index count) {
    constexpr std::uint64_t each = 0x0001000100010001U;
    constexpr int turn = std::endian::native == std::endian::big ? 3 : 0;
    const std::uint64_t mask = each * static_cast<std::uint64_t>(size_ - 1);
    // Adding this sets the top bit of each index that is beyond the filled entries.
    const std::uint64_t lift = each * static_cast<std::uint64_t>(0x8000 - filled_);
    std::uint16_t* positions = positions_.data();
    Index redirected = 0;
    for (Index begin = 0; begin < count; begin += block_words * indices_per_word) {
      std::uint64_t beyond = 0;
#pragma GCC unroll 16
      for (Index w = 0; w < block_words; ++w) {
        const std::uint64_t four = *words++ & mask;
        std::memcpy(positions + begin + indices_per_word * w, &four, sizeof(four));
        beyond |= ((four + lift) & (each << 15U)) >> static_cast<unsigned>(15 - w);
      }
      for (; beyond != 0; beyond &= beyond - 1) {
        const int bit = std::countr_zero(beyond);
        positions[begin + indices_per_word * (bit & 15) + ((bit >> 4) ^ turn)] =
            static_cast<std::uint16_t>(size_ + redirected++);
      }
    }
    return redirected;
  }

  void redirect(const Attempt* attempts, Index count) {
    Pair* spare = entries_.data() + size_;
    for (Index i = 0; i < count; ++i) {
      spare[i] = {static_cast<std::uint16_t>(attempts[i].node),
                  static_cast<std::uint16_t>(attempts[i].source)};
    }
  }

  [[nodiscard]] const Pair* entries() const { return entries_.data(); }
  [[nodiscard]] const std::uint16_t* positions() const { return positions_.data(); }

 private:
  /// An index has 15 bits, and one more for the comparison.
  static constexpr Index most_entries = 0x8000;
  /// Of one redirected attempt, in units of the cost of filling one entry.
  static constexpr double redirection_cost = 8;
  /// With fewer attempts for each pair, filling costs more than it saves.
  static constexpr double least_uses = 2;
  /// Entries are copied this many at a time; what is too much is written over.
  static constexpr Index stride = 16;

  /// Each arc, and then a stride of each node's spontaneous attempt.
  void list_pairs(const Incoming<D>& arcs) {
    const auto pair = [](Index node, Index source) {
      return Pair{static_cast<std::uint16_t>(node), static_cast<std::uint16_t>(source)};
    };
    for (Index row = 0; row + 1 < arcs.first.size(); ++row) {
      for (Index arc = arcs.first[row]; arc < arcs.first[row + 1]; ++arc) {
        pairs_.push_back(pair(row % arcs.nodes, arcs.sources[arc]));
      }
    }
    for (Index i = 0; i < arcs.nodes * stride; ++i) {
      pairs_.push_back(pair(i / stride, arcs.nodes));
    }
  }

  static Pair* repeat_one(const Pair* run, Index copies, Pair* out) {
    for (Index done = 0; done < copies; done += stride) {
      std::memcpy(out + done, run, stride * sizeof(Pair));
    }
    return out + copies;
  }

  static Pair* repeat(const Pair* list, Index length, Index copies, Pair* out) {
    if (length <= stride) {
      for (; copies > 0; --copies, out += length) {
        std::memcpy(out, list, stride * sizeof(Pair));
      }
    }
    for (; copies > 0; --copies) {
      out = std::copy_n(list, length, out);
    }
    return out;
  }

  SignedVector<Pair> pairs_;
  SignedVector<Pair> entries_;
  Index size_ = 0;
  Index filled_ = 0;
  std::array<std::uint16_t, chunk> positions_{};
};

}  // namespace kmpc::detail
