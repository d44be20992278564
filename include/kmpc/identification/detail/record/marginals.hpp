#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "kmpc/identification/detail/record/law.hpp"
#include "kmpc/model/detail/cells.hpp"

namespace kmpc::detail::record {

/// Every node's chance of each inducing compartment in each step of time, given its own cells.
template <class = void>
struct Marginals {
  /// The steps after row r are those from first_step[r] up to first_step[r + 1].
  std::vector<size_t> first_step;
  /// The table of each compartment, or `none`. It has a row of `stride` for each step.
  std::vector<size_t> tables;
  size_t stride;
  std::vector<float> chances;

  Marginals(const History<>& history, const Law<>& law, double fastest_rate)
      : first_step(steps_for(history, law, fastest_rate)),
        tables(law.compartments, none),
        stride(static_cast<size_t>(padded_cells(static_cast<Index>(history.nodes)))) {
    size_t count = 0;
    for (const Channel& channel : law.channels) {
      tables[channel.by] = tables[channel.by] == none ? count++ : tables[channel.by];
    }
    chances.resize(count * first_step.back() * stride);
    copy_paths(history, law, 0);
  }

  /// Whether this rate needs so many more steps that they are worth another reading.
  [[nodiscard]] bool is_coarse(const History<>& history, const Law<>& law, double rate) const {
    constexpr double least_growth = 1.3;
    return static_cast<double>(steps_for(history, law, rate).back()) >
           least_growth * static_cast<double>(first_step.back());
  }

  /// Takes the compartments that the paths have at the rows.
  void copy_paths(const History<>& history, const Law<>& law, size_t first_row) {
    const bool stepwise = law.timing == Timing::stepwise;
    for (size_t row = first_row; row < history.rows; ++row) {
      for (size_t step = first_step[row]; step < first_step[row + 1]; ++step) {
        for (size_t c = 0; c < law.compartments; ++c) {
          for (size_t node = 0; node < history.nodes && tables[c] != none; ++node) {
            const Stay* stay = &history.at(node, row);
            const int ends = int{stay[0].state == c} + int{stay[stepwise ? 0 : 1].state == c};
            chances[offset(c, step) + node] = static_cast<float>(ends) / 2;
          }
        }
      }
    }
  }

  [[nodiscard]] size_t offset(size_t compartment, size_t step) const {
    return (tables[compartment] * first_step.back() + step) * stride;
  }

 private:
  static std::vector<size_t> steps_for(const History<>& history, const Law<>& law,
                                       double fastest_rate) {
    // The chances change little enough in a step for their mean to be that of its ends.
    constexpr double jumps_in_step = 0.3;
    const double most_steps = law.timing == Timing::stepwise ? 1 : 24;
    std::vector<size_t> first{0};
    first.reserve(history.rows + 1);
    for (const double length : history.lengths) {
      const double steps = std::min(most_steps, std::ceil(fastest_rate * length / jumps_in_step));
      first.push_back(first.back() + static_cast<size_t>(steps));
    }
    return first;
  }
};

/// What a NodeFilter leaves behind, from which the node's Marginals follow.
template <class = void>
struct ForwardPass {
  /// One move, for a fraction of a step.
  struct Flow {
    size_t move;
    double fraction;
  };

  /// Those of a step, in order.
  std::vector<Flow> flows;
  /// For each step: the share that each flow took, and the chances at its start and at its end.
  std::vector<double> shares;
  std::vector<double> filtered;

  ForwardPass(const Law<>& law, size_t steps) : filtered(steps * 2 * law.compartments) {
    // Half steps of the other moves around a whole one of the first are exact to second order.
    const bool stepwise = law.timing == Timing::stepwise;
    for (size_t m = law.moves.size(); m-- > 0;) {
      flows.push_back({m, m == 0 || stepwise ? 1 : 0.5});
    }
    for (size_t m = 1; m < law.moves.size() && !stepwise; ++m) {
      flows.push_back({m, 0.5});
    }
    shares.resize(steps * flows.size());
  }

  /// Goes back through the record, and writes the node's part of `chances`, laid out as
  /// `marginals`.
  void smooth(const History<>& history, const Law<>& law, size_t node, const Marginals<>& marginals,
              std::vector<float>& chances) const {
    const size_t k = law.compartments;
    const bool stepwise = law.timing == Timing::stepwise;
    std::vector<double> scratch(3 * k);
    // The likelihood of the later cells in each compartment: now, and at the end of the step.
    double* later = scratch.data();
    double* at_end = later + k;
    for (size_t row = history.rows; row-- > 0;) {
      for (size_t step = marginals.first_step[row + 1]; step-- > marginals.first_step[row];) {
        for (size_t c = 0; c < k; ++c) {
          at_end[c] = later[c];
        }
        const double* source = stepwise ? at_end : later;
        for (size_t f = flows.size(); f-- > 0;) {
          const Move& move = law.moves[flows[f].move];
          later[move.from] +=
              shares[step * flows.size() + f] * (source[move.to] - source[move.from]);
        }
        const double* start = &filtered[2 * step * k];
        const double total = std::inner_product(later, later + k, start, 0.0);
        for (size_t c = 0; c < k; ++c) {
          if (marginals.tables[c] != none) {
            const double first = start[c] * later[c];
            const double mean = stepwise ? first : (first + start[k + c] * at_end[c]) / 2;
            chances[marginals.offset(c, step) + node] =
                static_cast<float>(std::clamp(total > 0 ? mean / total : start[c], 0.0, 1.0));
          }
        }
      }
      const double largest = *std::max_element(later, later + k);
      const bool is_last = history.lengths[row] == 0 || !(largest > 0);
      for (size_t c = 0; c < k; ++c) {
        later[c] = (is_last ? 1 : later[c] / largest) * law.report(c, history.seen(node, row));
      }
    }
  }
};

}  // namespace kmpc::detail::record
