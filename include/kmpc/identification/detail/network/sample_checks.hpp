#pragma once

#include "kmpc/core/snapshots.hpp"
#include "kmpc/identification/network_fit.hpp"
#include "kmpc/model/detail/cells.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::detail::netfit {

/// Checks that the samples of a block hold chances, and only changes that a process can make.
template <class = void>
class SampleChecker {
 public:
  SampleChecker(const Process& process, Index nodes)
      : process_(process), nodes_(nodes), leads_(reachable(process)) {}

  /// `sample` is the number in the source of the block's sample k.
  void check(const Snapshots& block, Index k, Index sample) const {
    const Index runs = block.runs();
    Cells<Index> codes(2 * nodes_);
    Index* from = codes.data();
    Index* to = from + nodes_;
    find_compartments(&block.states(0, k), sample, from);
    for (Index run = 0; run < runs; ++run) {
      find_compartments(&block.next(0, k * runs + run), sample, to);
      for (Index node = 0; node < nodes_; ++node) {
        if ((from[node] | to[node]) >= 0 && !leads_(from[node], to[node])) {
          refuse({node, sample * runs + run, from[node], to[node]}, sample);
        }
      }
    }
  }

 private:
  /// Files keep about six digits of a chance.
  static constexpr double rounding = 1e-4;

  /// -1 for a node that may be in several. Only a fault branches, since data are random.
  void find_compartments(const double* state, Index sample, Index* found) const {
    const Index size = process_.state_size(nodes_);
    for (Index node = 0; node < nodes_; ++node) {
      Index code = 0;
      double total = 0;
      bool is_negative = false;
      for (Index c = 1, at = node; at < size; ++c, at += nodes_) {
        code += (c + 1) * Index{state[at] >= 1};
        total += state[at];
        is_negative |= state[at] < -rounding;
      }
      require(!is_negative && total <= 1 + rounding, "in row ", sample + 1,
              " of the snapshots, node ", node,
              is_negative ? " has a negative chance" : " has chances that add up to over 1",
              ", but a state must hold its chance of each compartment except the first");
      found[node] = code + Index{total <= 0} - 1;
    }
  }

  [[noreturn]] void refuse(const ForbiddenChange& found, Index sample) const {
    const auto names = process_.compartments().begin();
    throw ImpossibleChange(
        join("in row ", sample + 1, " of the states (row ", found.column + 1,
             " of the end states), node ", found.node, " goes from ", names[found.from], " to ",
             names[found.to], ", but no transitions of the process lead there"),
        found, sample);
  }

  const Process& process_;
  Index nodes_;
  Eigen::Matrix<bool, Eigen::Dynamic, Eigen::Dynamic> leads_;
};

}  // namespace kmpc::detail::netfit
