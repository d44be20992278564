#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/core/parallel.hpp"
#include "kmpc/core/snapshot_view.hpp"
#include "kmpc/dictionary/dictionary.hpp"
#include "kmpc/identification/detail/lifted_sums.hpp"

namespace kmpc::detail {

/// A dictionary's `lift`. It is called for blocks of samples, so the indirection costs nothing.
using Lift = FunctionRef<void(const MatrixView&, MatrixRef)>;

template <Dictionary D>
auto lift_by(const D& dictionary) {
  return [&dictionary](const MatrixView& states, MatrixRef lifted) {
    dictionary.lift(states, lifted);
  };
}

/// Turns blocks of snapshots into weighted regression samples. One thread's scratch memory.
template <class Later = void>
class SampleLifter {
 public:
  explicit SampleLifter(const LiftedShape& shape) : shape_(shape) {}

  /// Adds `count` samples from `first` on to `sums`.
  void add(const SnapshotView& source, Lift lift, Index first, Index count, LiftedSums& sums) {
    samples_.resize(shape_.rows(), count);
    Vector roots(count);
    // Small blocks keep the end states and their lifts in the cache.
    const Blocks blocks{first, first + count, std::max<Index>(1, 256 / source.runs())};
    for (Index index = 0; index < blocks.count(); ++index) {
      read_checked(source, blocks.first(index), blocks.length(index), block_);
      const Index at = blocks.first(index) - first;
      lifted_ends_.resize(shape_.functions, block_.next.cols());
      lift(block_.states, samples_.block(0, at, shape_.functions, block_.samples()));
      lift(block_.next, lifted_ends_);
      for (Index i = 0; i < block_.samples(); ++i) {
        roots[at + i] = complete(&samples_(0, at + i), i);
        require(all_finite(&samples_(0, at + i), shape_.rows()),
                "the dictionary gave NaN or infinity for sample ", blocks.first(index) + i,
                ", but its values must be finite");
      }
    }
    sums.add(samples_, roots);
  }

 private:
  /// Fills the rows below psi(x) from sample i of the block, and returns the root of its weight.
  double complete(double* sample, Index i) const {
    const Index functions = shape_.functions;
    const Index size = shape_.state_size;
    const Block rows(sample, shape_.rows(), 1, 1, 0);
    assign(rows.middle_rows(functions, shape_.input_size), ConstBlock(block_.inputs).col(i));
    for (Index j = 0; j < shape_.input_size && shape_.bilinear; ++j) {
      assign(rows.middle_rows(shape_.input_size + (j + 1) * functions, functions),
             rows.middle_rows(0, functions), block_.inputs(j, i));
    }
    std::copy_n(&block_.states(0, i), size, sample + shape_.regressors());
    const Index runs = block_.runs();
    const double share = 1 / static_cast<double>(runs);
    const ConstBlock shares(&share, runs, 1, 0, 0);
    double* means = sample + shape_.regressors() + size;
    std::fill_n(means, functions + size, 0.0);
    add_columns(means, 1, ConstBlock(lifted_ends_).middle_cols(i * runs, runs), shares);
    add_columns(means + functions, 1, ConstBlock(block_.next).middle_cols(i * runs, runs), shares);
    const double root = block_.weights.size() > 0 ? std::sqrt(block_.weights[i]) : 1;
    if (root != 1) {
      assign(rows, rows, root);
    }
    return root;
  }

  LiftedShape shape_;
  Snapshots block_;
  Matrix lifted_ends_;
  Late<Matrix, Later> samples_;
};

/// Adds the samples from `begin` to `end` to `total`. Blocks are merged in their own order, so that
/// the sums are the same on any number of threads.
template <class Later = void>
void accumulate(const SnapshotView& source, Lift lift, const LiftedShape& shape, Index begin,
                Index end, LiftedSums& total, const ProgressCallback& progress) {
  struct Worker {
    SampleLifter<Later> lifter;
    LiftedSums part;
  };
  const bool square_root = total.starts.is_square_root();
  // A merge of factors costs a QR of its own, so those blocks are longer.
  const Blocks blocks{begin, end, square_root ? 2000 : 500};
  parallel_for_in_order(
      blocks.count(),
      [&] { return Worker{SampleLifter<Later>(shape), LiftedSums(shape, square_root)}; },
      [&](Worker& worker, Index block) {
        worker.part.clear();
        worker.lifter.add(source, lift, blocks.first(block), blocks.length(block), worker.part);
      },
      [&](Worker& worker, Index /*block*/) { total.merge(worker.part); }, progress, "fitting");
}
KMPC_PRECOMPILED(void accumulate(const SnapshotView&, Lift, const LiftedShape&, Index, Index,
                                 LiftedSums&, const ProgressCallback&));

}  // namespace kmpc::detail
