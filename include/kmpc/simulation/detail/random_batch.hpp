#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "kmpc/core/detail/vectors.hpp"
#include "kmpc/core/random.hpp"

namespace kmpc::detail {

/// Several xoshiro256++ streams side by side, in vector registers where the compiler has them.
class RandomBatch {
 public:
  static constexpr std::size_t lanes = 4;

  void seed(RandomStream& random) {
    for (auto& word : state_) {
      for (auto& lane : word) {
        lane = scramble(random());
      }
    }
  }

  /// Writes `count` words, rounded up to a multiple of `lanes`.
  template <class = void>
  void fill(std::uint64_t* words, std::size_t count) {
    with_widest_vectors([&]<class Width>(Width /*width*/) {
      using Words = Lanes<std::uint64_t, VectorWidth<std::min<int>(Width::bytes, 8 * lanes)>>;
      for (std::size_t lane = 0; lane < lanes; lane += sizeof(Words) / sizeof(*words)) {
        Words a{};
        Words b{};
        Words c{};
        Words d{};
        load_lanes(a, &state_[0][lane]);
        load_lanes(b, &state_[1][lane]);
        load_lanes(c, &state_[2][lane]);
        load_lanes(d, &state_[3][lane]);
        std::uint64_t* out = words + lane;
        for (std::size_t at = 0, end = count; at < end; at += lanes) {
          Words result{};
          xoshiro_step(a, b, c, d, result);
          store_lanes(out + at, result);
        }
        store_lanes(&state_[0][lane], a);
        store_lanes(&state_[1][lane], b);
        store_lanes(&state_[2][lane], c);
        store_lanes(&state_[3][lane], d);
      }
    });
  }

 private:
  std::array<std::array<std::uint64_t, lanes>, 4> state_{};
};

}  // namespace kmpc::detail
