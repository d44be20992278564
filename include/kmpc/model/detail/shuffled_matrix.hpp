#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "kmpc/model/detail/cells.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

/// A small sparse matrix laid out for rough products, a whole vector of rows at a time.
///
/// The matrix is cut into squares as wide as a vector. A square is a few terms, each of which has
/// at most one entry for each row, and so is a shuffle of one vector of x, times a vector of
/// weights. The last bits of a weight say which lane it wants; that costs 2e-6 of its precision.
template <class = void>
class ShuffledMatrix {
 public:
  ShuffledMatrix() = default;

  /// `matrix` is square and compressed.
  explicit ShuffledMatrix(const InfluenceMatrix& matrix) {
    // A term costs as much as this many entries do one by one.
    constexpr Index entries_per_term = 2;
    // Narrower vectors have no shuffle of floats by a variable.
    constexpr int least_bytes = 32;
    const int bytes = with_widest_vectors([](auto width) { return decltype(width)::bytes; });
    const Index lanes = bytes / Index{sizeof(float)};
    const Index rows = matrix.rows();
    if (bytes < least_bytes || rows > range_size) {
      return;
    }
    const Index most_terms = matrix.outerIndexPtr()[rows] / entries_per_term;
    std::vector<float> weights;
    for (Index first = 0; first < rows; first += lanes) {
      append_rows(matrix, first, lanes, weights);
      if (std::ssize(sources_) > most_terms) {
        *this = {};
        return;
      }
    }
    weights_ = Cells<float>(std::ssize(weights));
    std::copy(weights.begin(), weights.end(), weights_.data());
    bytes_ = bytes;
  }

  /// Both are padded rows of cells. Returns false, having done nothing, if the layout does not pay
  /// for this matrix, or was made for vectors of another width.
  [[nodiscard]] bool multiply(const float* x, float* product) const {
    return with_widest_vectors([&](auto width) {
      if (decltype(width)::bytes != bytes_) {
        return false;
      }
      using V = Lanes<float, decltype(width)>;
      constexpr Index lanes = lane_count<float, decltype(width)>;
      const std::int32_t* sources = sources_.data();
      const float* weights = weights_.data();
      const auto add = [&](V& sum, Index term) KMPC_INLINE {
        V weight, values;
        Lanes<std::int32_t, decltype(width)> wanted;
        load_lanes(weight, weights + term * lanes);
        load_lanes(wanted, weights + term * lanes);
        load_lanes(values, x + sources[term]);
#if defined(__GNUC__) && !defined(__clang__)
        sum += weight * __builtin_shuffle(values, wanted);
#else
        V shuffled;
        wanted &= std::int32_t{lanes - 1};
        for (Index lane = 0; lane < lanes; ++lane) {
          shuffled[lane] = values[wanted[lane]];
        }
        sum += weight * shuffled;
#endif
      };
      Index term = 0;
      float* to = product;
      for (const Index end : ends_) {
        V even{}, odd{};
        for (; term < end; term += 2) {
          add(even, term);
          add(odd, term + 1);
        }
        even += odd;
        store_lanes(to, even);
        to += lanes;
      }
      return true;
    });
  }

 private:
  void append_rows(const InfluenceMatrix& matrix, Index first, Index lanes,
                   std::vector<float>& weights) {
    const auto add_term = [&](Index source) {
      sources_.push_back(static_cast<std::int32_t>(source));
      weights.resize(weights.size() + static_cast<std::size_t>(lanes));
    };
    const Index count = std::min(lanes, matrix.rows() - first);
    const auto* starts = matrix.outerIndexPtr() + first;
    std::vector<Index> next(starts, starts + count);
    for (Index source = 0; source < matrix.cols(); source += lanes) {
      const Index first_term = std::ssize(sources_);
      for (Index lane = 0; lane < count; ++lane) {
        Index& arc = next.begin()[lane];
        for (Index term = first_term; arc < starts[lane + 1]; ++term, ++arc) {
          const Index wanted = matrix.innerIndexPtr()[arc] - source;
          if (wanted >= lanes) {
            break;
          }
          if (term == std::ssize(sources_)) {
            add_term(source);
          }
          const auto bits = std::bit_cast<std::int32_t>(static_cast<float>(matrix.valuePtr()[arc]));
          weights.begin()[term * lanes + lane] =
              std::bit_cast<float>(static_cast<std::int32_t>((bits & -lanes) | wanted));
        }
      }
    }
    if (sources_.size() % 2 != 0) {
      add_term(0);
    }
    ends_.push_back(std::ssize(sources_));
  }

  int bytes_ = 0;
  Cells<float> weights_;
  /// For each term, where its vector of x starts.
  std::vector<std::int32_t> sources_;
  /// For each vector of rows, where its terms end.
  std::vector<Index> ends_;
};

}  // namespace kmpc::detail
