#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/core/detail/sort.hpp"
#include "kmpc/model/detail/cells.hpp"
#include "kmpc/model/network_system.hpp"

namespace kmpc::detail {

/// A sparse matrix laid out for products with a vector.
///
/// Rows of about the same length form a slice, and their entries alternate, so that their sums
/// overlap and the loop's end is predictable. Equal weights are not stored: a large graph's product
/// is limited by the bytes that it reads.
template <class = void>
class SlicedMatrix {
 public:
  SlicedMatrix() = default;

  /// `matrix` is compressed.
  explicit SlicedMatrix(const InfluenceMatrix& matrix) : rows_(matrix.rows()) {
    const double* values = matrix.valuePtr();
    const Index arcs = matrix.outerIndexPtr()[rows_];
    for (Index arc = 0; arc < arcs; ++arc) {
      equal_ = equal_ && values[arc] == values[0];
    }
    factor_ = equal_ && arcs > 0 ? values[0] : 1;
    columns_.reserve(static_cast<std::size_t>(arcs));
    const auto length = [&](Index row) {
      return matrix.outerIndexPtr()[row + 1] - matrix.outerIndexPtr()[row];
    };
    Vector lengths;
    for (Index first = 0; first < rows_; first += range_size) {
      lengths.resize(std::min(range_size, rows_ - first));
      for (Index row = 0; row < lengths.size(); ++row) {
        lengths[row] = length(first + row);
      }
      const std::vector<Index> order = rising_order(lengths);
      range_starts_.push_back(columns_.size());
      for (std::size_t at = 0; at < order.size(); at += height) {
        Slice slice{.count = std::min(height, order.size() - at)};
        slice.shared = slice.count == height ? length(first + order[at]) : 0;
        for (std::size_t lane = 0; lane < slice.count; ++lane) {
          slice.rows[lane] = static_cast<Entry>(first + order[at + lane]);
          slice.rests[lane] = length(first + order[at + lane]) - slice.shared;
        }
        append(slice, matrix);
      }
    }
  }

  template <class Real>
  void multiply(const Real* x, Real* product) const {
    for_ranges(rows_, [&](Index first, Index last) {
      const FlushToZero flush;
      equal_ ? multiply_range<true>(first, last, x, product)
             : multiply_range<false>(first, last, x, product);
    });
  }

 private:
  using Entry = InfluenceMatrix::StorageIndex;
  static constexpr std::size_t height = 4;

  /// The first `shared` entries of its rows alternate. The rest of each row follows in turn.
  struct Slice {
    std::size_t count = 0;
    Entry shared = 0;
    std::array<Entry, height> rows{};
    std::array<Entry, height> rests{};
  };

  void append(const Slice& slice, const InfluenceMatrix& matrix) {
    const auto add = [&](Entry row, Entry position) {
      const Entry entry = matrix.outerIndexPtr()[row] + position;
      columns_.push_back(matrix.innerIndexPtr()[entry]);
      if (!equal_) {
        weights_.push_back(matrix.valuePtr()[entry]);
        rough_weights_.push_back(static_cast<float>(weights_.back()));
      }
    };
    for (Entry position = 0; position < slice.shared; ++position) {
      for (const Entry row : slice.rows) {
        add(row, position);
      }
    }
    for (std::size_t lane = 0; lane < slice.count; ++lane) {
      for (Entry position = 0; position < slice.rests[lane]; ++position) {
        add(slice.rows[lane], slice.shared + position);
      }
    }
    slices_.push_back(slice);
  }

  [[nodiscard]] const double* weights_for(const double* /*x*/) const { return weights_.data(); }
  [[nodiscard]] const float* weights_for(const float* /*x*/) const { return rough_weights_.data(); }

  template <bool equal, class Real>
  void multiply_range(Index first, Index last, const Real* x, Real* product) const {
    const Entry* columns = columns_.data();
    const Real* weights = weights_for(x);
    const auto factor = static_cast<Real>(factor_);
    const auto term = [=](std::size_t entry) {
      return (equal ? 1 : weights[entry]) * x[columns[entry]];
    };
    std::size_t entry = range_starts_[static_cast<std::size_t>(first / range_size)];
    for (auto row = static_cast<std::size_t>(first); std::cmp_less(row, last); row += height) {
      const Slice& slice = slices_[row / height];
      Real a = 0;
      Real b = 0;
      Real c = 0;
      Real d = 0;
      for (Entry left = slice.shared; left > 0; --left, entry += height) {
        a += term(entry);
        b += term(entry + 1);
        c += term(entry + 2);
        d += term(entry + 3);
      }
      const auto finish = [&](std::size_t lane, Real sum) {
        for (Entry left = slice.rests[lane]; left > 0; --left) {
          sum += term(entry++);
        }
        if (lane < slice.count) {
          product[slice.rows[lane]] = factor * sum;
        }
      };
      finish(0, a);
      finish(1, b);
      finish(2, c);
      finish(3, d);
    }
  }

  Index rows_ = 0;
  bool equal_ = true;
  double factor_ = 1;
  std::vector<Slice> slices_;
  std::vector<std::size_t> range_starts_;
  std::vector<Entry> columns_;
  std::vector<double> weights_;
  std::vector<float> rough_weights_;
};

}  // namespace kmpc::detail
