#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "kmpc/simulation/detail/attempt_table.hpp"
#include "kmpc/simulation/detail/random_batch.hpp"

namespace kmpc::detail {

/// A rule on an arc, or a spontaneous rule on a node, in four bytes.
using Shot = Firing<std::uint16_t>;

/// Every shot of a process on a small graph without weights, if codes tell the outcome; else none.
template <class D = void>
struct ShotList {
  /// An index into a FlatTable has 15 bits, and one more for a comparison.
  static constexpr Index most_entries = 0x8000;
  /// Shots are copied this many at a time; what is too much is written over.
  static constexpr Index stride = 16;

  /// Rule after rule, and node after node. An item is a rule on a node.
  SignedVector<Shot> shots{};
  SignedVector<std::uint16_t> item_of{};
  SignedVector<std::int32_t> first_of_item{};

  ShotList(const SimulatedPopulation& population, const ArcSampler<D>& arcs,
           const Effects<D>& effects) {
    Index count = 0;
    for (const Rule& rule : population.process().rules()) {
      count += rule.induced() ? population.network(rule.layer).arcs() : population.nodes;
    }
    if (arcs.weighted || 2 * count > most_entries ||
        population.rules() * arcs.nodes > most_entries || !effects.follow_from_codes()) {
      return;
    }
    first_of_item.push_back(0);
    for (Index r = 0; r < population.rules(); ++r) {
      const Rule& rule = population.rule(r);
      for (Index node = 0; node < arcs.nodes; ++node) {
        const auto own = arcs.choices[arcs.row(rule) + node];
        for (Index arc = own.first; arc < own.first + own.count; ++arc) {
          const Index source = rule.induced() ? arcs.sources[arc] : arcs.nodes + 1 + r;
          shots.push_back({static_cast<std::uint16_t>(node), static_cast<std::uint16_t>(source)});
          item_of.push_back(static_cast<std::uint16_t>(r * arcs.nodes + node));
        }
        first_of_item.push_back(static_cast<std::int32_t>(shots.size()));
      }
    }
    shots.resize(size() + stride);
  }

  [[nodiscard]] Index size() const { return item_of.size(); }

  /// The best size of a FlatTable for so many attempts, or 0 if it would not pay.
  [[nodiscard]] Index entries_for(double attempts) const {
    // Of trying one shot for the remainders, in units of the cost of filling one entry.
    constexpr double trial_cost = 10;
    // With fewer attempts for each shot, an alias table is cheaper to set up.
    constexpr double least_uses = 0.1;
    // More entries for each shot would save few trials, and crowd the cache.
    constexpr double most_copies = 6;
    const auto count = static_cast<double>(size());
    if (size() == 0 || attempts < least_uses * count) {
      return 0;
    }
    const double balance =
        std::clamp(std::sqrt(attempts * count * trial_cost / 2), count, most_copies * count);
    return std::min<Index>(std::bit_ceil(static_cast<std::uint32_t>(balance)), most_entries);
  }
};

/// On a small graph without weights, an attempt can cost 16 random bits and one read.
///
/// The total rate is cut into as many equal quanta as the table has entries. Each shot fills an
/// entry for each whole quantum of its rate. The entries that are left stand for all the remainders
/// together: a draw that hits one is redirected to a fresh shot, which is found by trying shots
/// uniformly and accepting each in proportion to its remainder.
template <class D = void>
class FlatTable {
 public:
  /// The most attempts that one call draws.
  static constexpr Index chunk = 1024;

  /// `rates` has each item's rate for one shot, and `total` is their sum over all shots.
  void build(const ShotList<D>& list, const SignedVector<double>& rates, double total, Index size) {
    size_ = size;
    Shot* out = entries_.claim(size + static_cast<Index>(chunk + trials));
    std::uint64_t* remainders = remainders_.claim(rates.size());
    // A little less than the inverse of a quantum, so that rounding never overfills the table.
    const double per_rate = (1 - 0x1p-44) * static_cast<double>(size) / total * 0x1p47;
    const Shot* shots = list.shots.data();
    const std::int32_t* first = list.first_of_item.data();
    const double* rate = rates.data();
    for (Index item = 0, items = rates.size(); item < items; ++item) {
      const Index length = first[item + 1] - first[item];
      // In fixed point. A node without arcs may have any rate.
      const auto quanta = static_cast<std::uint64_t>(
          static_cast<std::int64_t>(length > 0 ? rate[item] * per_rate : 0));
      remainders[item] = quanta << 17U;
      out = repeat(shots + first[item], length, static_cast<Index>(quanta >> 47U), out);
    }
    filled_ = out - entries_.data();
  }

  /// Draws `count` attempts, which `entries()[positions()[i]]` then gives.
  void draw(const ShotList<D>& list, Index count, RandomBatch& batch) {
    const Index blocks = (count + block - 1) / block;
    batch.fill(words_.data(), static_cast<std::size_t>(blocks * block_words));
    const Index redirected = place(blocks);

    const Shot* shots = list.shots.data();
    const std::uint16_t* item_of = list.item_of.data();
    const std::uint64_t* remainders = remainders_.data();
    const auto size = static_cast<std::uint64_t>(list.size());
    Shot* out = entries_.data() + size_;
    for (const Shot* end = out + redirected; out < end;) {
      batch.fill(words_.data(), trials);
#pragma GCC unroll 4
      for (std::size_t trial = 0; trial < trials; ++trial) {
        const std::uint64_t word = words_[trial];
        // The upper half of word x size picks a shot, and the lower half is still uniform.
        const std::uint64_t shot = multiply_high(word, size);
        *out = shots[shot];
        out += word * size < remainders[item_of[shot]] ? 1 : 0;
      }
    }
  }

  [[nodiscard]] const Shot* entries() const { return entries_.data(); }
  [[nodiscard]] const std::uint16_t* positions() const { return positions_.data(); }

 private:
  static constexpr Index stride = ShotList<D>::stride;
  /// A word has four positions, and a block has one for each bit of a word.
  static constexpr Index block = 64;
  static constexpr Index block_words = 16;
  static constexpr std::size_t trials = 32;

  static Shot* repeat(const Shot* shots, Index length, Index copies, Shot* out) {
    if (length == 1) {
      using Four = Lanes<std::uint32_t, VectorWidth<16>>;
      const Four four = Four{} + std::bit_cast<std::uint32_t>(*shots);
      Index done = 0;
      do {
#pragma GCC unroll 4
        for (Index at = 0; at < stride; at += lane_count<std::uint32_t, VectorWidth<16>>) {
          store_lanes(out + done + at, four);
        }
      } while ((done += stride) < copies);
      return out + copies;
    }
    if (length <= stride) {
      for (; copies > 0; --copies, out += length) {
        std::memcpy(out, shots, stride * sizeof(Shot));
      }
    }
    for (; copies > 0; --copies) {
      out = std::copy_n(shots, length, out);
    }
    return out;
  }

  /// Turns the random words into positions. Those beyond the filled entries are sent to
  /// consecutive places after the table; returns their number.
  Index place(Index blocks) {
    constexpr std::uint64_t each = 0x0001000100010001U;
    const std::uint64_t mask = each * static_cast<std::uint64_t>(size_ - 1);
    // Adding this sets the top bit of each position that is beyond the filled entries.
    const std::uint64_t lift = each * static_cast<std::uint64_t>(0x8000 - filled_);
    // The widest vectors of all would slow the clock for the scalar work around them.
    using Width = VectorWidth<std::min(FlagsWidth::bytes, 32)>;
    using Words = Lanes<std::uint64_t, Width>;
    constexpr Index lanes = lane_count<std::uint64_t, Width>;
    auto next = static_cast<std::uint16_t>(size_);
    for (Index b = 0; b < blocks; ++b) {
      std::uint16_t* positions = positions_.data() + b * block;
      Words marks{};
#pragma GCC unroll 16
      for (Index w = 0; w < block_words; w += lanes) {
        Words four{};
        load_lanes(four, words_.data() + b * block_words + w);
        four &= mask;
        store_lanes(positions + 4 * w, four);
        marks = marks >> lanes | ((four + lift) & each << 15U);
      }
      std::array<std::uint64_t, lanes> of_lane{};
      store_lanes(of_lane.data(), marks);
      // Bit 16 q + w stands for quarter q of word w.
      std::uint64_t beyond = 0;
#pragma GCC unroll 8
      for (const std::uint64_t lane : of_lane) {
        beyond = beyond >> 1U | lane;
      }
      for (; beyond != 0; beyond &= beyond - 1) {
        positions[position_of_bit[static_cast<std::size_t>(std::countr_zero(beyond))]] = next++;
      }
    }
    return next - size_;
  }

  static constexpr std::array<std::uint8_t, block> position_of_bit = [] {
    std::array<std::uint8_t, block> table{};
    for (unsigned bit = 0; bit < block; ++bit) {
      const unsigned quarter = std::endian::native == std::endian::big ? 3 - bit / 16 : bit / 16;
      table[bit] = static_cast<std::uint8_t>(4 * (bit % 16) + quarter);
    }
    return table;
  }();

  SignedVector<Shot> entries_;
  /// For each item, the part of a quantum that is left, times 2^64.
  SignedVector<std::uint64_t> remainders_;
  Index size_ = 0;
  Index filled_ = 0;
  std::array<std::uint64_t, chunk / 4> words_{};
  std::array<std::uint16_t, chunk> positions_{};
};

}  // namespace kmpc::detail
