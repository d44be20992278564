#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/function_ref.hpp"
#include "kmpc/model/detail/cells.hpp"
#include "kmpc/model/detail/flow_plan.hpp"
#include "kmpc/model/network_step.hpp"

// One stage of integration for rows of cells, shared by the model and its identifier.
namespace kmpc::detail {

/// Which derivatives a stage writes: none, or those of FlowPlan with one kind of last rows.
enum class Slopes : std::uint8_t { none, with_input, with_rates };

/// The coefficients of a model's transitions, as a stage reads them: for each tile of cells, each
/// transition's `rate` and then its `rate_input`, term by term, with the cells side by side.
template <class Real>
struct CoefficientTiles {
  Cells<Real> cells{};
  /// The number of coefficients of a cell, or 0 if one tile serves all.
  Index step = 0;

  CoefficientTiles() = default;

  /// A node has `width` consecutive cells of a row of `stride`.
  CoefficientTiles(const std::vector<NetworkTransition>& transitions, Index stride, Index width) {
    const Index terms = transitions[0].rate.rows();
    const Index count = 2 * terms * std::ssize(transitions);
    for (const NetworkTransition& transition : transitions) {
      step = transition.rate.cols() > 1 || transition.rate_input.cols() > 1 ? count : step;
    }
    const Index length = step > 0 ? stride : cell_tile;
    cells.resize(length * count);
    for (Index cell = 0; cell < length; cell += width) {
      Index at = (cell - cell % cell_tile) * count + cell % cell_tile;
      for (const NetworkTransition& transition : transitions) {
        for (const Matrix* block : {&transition.rate, &transition.rate_input}) {
          const Index node = std::min(cell / width, block->cols() - 1);
          for (Index k = 0; k < block->rows() && node >= 0; ++k) {
            std::fill_n(&cells[at + k * cell_tile], width, static_cast<Real>((*block)(k, node)));
          }
          at += terms * cell_tile;
        }
      }
    }
  }
};

template <class Real>
struct FlowStage {
  const FlowPlan* plan = nullptr;
  /// As in CoefficientTiles.
  const Real* coefficients = nullptr;
  Index coefficient_step = 0;
  /// From one row to the next.
  Index stride = 0;
  const Real* input = nullptr;
  /// A row for each compartment; the pair's kernel leaves the first alone. The rates are those
  /// `at` a state, and move the `start` of the step to the `end`, which may be either of the two.
  const Real* start = nullptr;
  const Real* at = nullptr;
  Real* end = nullptr;
  /// A row for each channel.
  const Real* exposure = nullptr;
  Slopes wanted = Slopes::none;
  Real* slopes = nullptr;
  /// The length of a step, and whether the stage goes all the way or to the middle.
  Real step = 1;
  bool whole = false;
  Real lower = 0;
  Real upper = 1;

  [[nodiscard]] Real time() const { return whole ? step : step / 2; }
};

/// All of a stage in one loop, for a plan that is a pair.
template <Slopes wanted, class Real, class D>
void run_pair_stage(const D& dictionary, const FlowStage<Real>& given, Index first, Index last) {
  with_widest_vectors([&](auto /*width*/) {
    const FlowStage<Real> stage = given;
    const Index stride = stage.stride;
    const Real time = stage.time();
    const auto row = [&](Index k) {
      return k == 0 ? stage.end + stride : stage.slopes + (k - 1) * stride;
    };
    map_cells(first, last, row, [&](Index tile, Index lane) KMPC_INLINE {
      const Index i = tile + lane;
      const Real* own = stage.coefficients + tile * stage.coefficient_step + lane;
      const auto terms = dictionary(stage.at[stride + i], stage.exposure[i]);
      const auto rise = node_rate<cell_tile>(terms, own, stage.input[i]);
      const auto fall =
          node_rate<cell_tile>(terms, own + 2 * node_terms<D> * cell_tile, stage.input[i]);
      const Real start = stage.start[stride + i];
      const auto moved = exchange(1 - start, start, rise.value, fall.value, time);
      const Real end = start + moved.flow;
      const Real kept = keep_within(end, stage.lower, stage.upper);
      if constexpr (wanted == Slopes::none) {
        return std::array{kept};
      } else {
        const Real by_rise = if_equal(kept, end, moved.by_rise);
        const Real by_fall = if_equal(kept, end, moved.by_fall);
        const Real by_start = if_equal(kept, end, 1 + moved.by_second - moved.by_first);
        const Real by_state = by_rise * rise.by_state + by_fall * fall.by_state;
        const Real by_exposure = by_rise * rise.by_exposure + by_fall * fall.by_exposure;
        if constexpr (wanted == Slopes::with_input) {
          return std::array{kept, by_start, by_state, by_exposure,
                            by_rise * rise.by_input + by_fall * fall.by_input};
        } else {
          return std::array{kept, by_start, by_state, by_exposure, by_rise, by_fall};
        }
      }
    });
  });
}

/// A stage of any plan for a block of cells, in a pass for each rate and each move.
template <class Real>
class BlockStage {
 public:
  /// Few enough that the scratch rows of four compartments stay in the first cache.
  static constexpr Index most_cells = 64;

  BlockStage(const FlowStage<Real>& stage, Index first, Index count, Cells<Real>& scratch)
      : stage_(stage),
        plan_(*stage.plan),
        first_(first),
        count_(count),
        causes_(plan_.states() + plan_.transitions()),
        rates_(scratch.claim(
            (rate_rows * plan_.transitions() + exchange_rows + plan_.compartments * causes_) *
            most_cells)),
        exchange_(rates_ + rate_rows * plan_.transitions() * most_cells) {}

  template <class D>
  void find_rate(const D& dictionary, Index transition) const {
    with_widest_vectors([&](auto /*width*/) {
      const Index channel = plan_.route(transition).channel;
      const Index step = stage_.coefficient_step;
      const Real* own = stage_.coefficients + first_ * step +
                        transition * 2 * static_cast<Index>(node_terms<D>) * cell_tile;
      const Real* x = row(stage_.at, plan_.channel(channel).by);
      const Real* s = row(stage_.exposure, channel);
      const Real* u = row(stage_.input, 0);
      Real* found = rate(transition, value);
      const auto part = [=](Index k) { return found + k * most_cells; };
      map_cells(0, count_, part, [&](Index tile, Index lane) KMPC_INLINE {
        const Index i = tile + lane;
        const auto one =
            node_rate<cell_tile>(dictionary(x[i], s[i]), own + tile * step + lane, u[i]);
        return std::array{one.value, one.by_state, one.by_exposure, one.by_input};
      });
    });
  }

  /// Once all rates are found.
  void finish() const {
    with_widest_vectors([&](auto /*width*/) {
      const bool sloped = stage_.wanted != Slopes::none;
      for (Index c = 0; c < plan_.compartments; ++c) {
        const Real* start = row(stage_.start, c);
        Real* end = row(stage_.end, c);
        for_cells(count_, [=](Index i) { end[i] = start[i]; });
        for (Index cause = 0; sloped && cause < causes_; ++cause) {
          const bool is_start = cause < plan_.states();
          fill(effect(c, cause), c == 0 ? -Real(is_start) : Real(cause == c - 1));
        }
      }
      for (const FlowPlan::Move& move : stage_.whole ? plan_.whole_step : plan_.half_step) {
        relax(move);
        if (sloped) {
          carry(move.link);
        }
      }
      for (Index result = 0; sloped && result < plan_.states(); ++result) {
        write_slopes(result);
      }
    });
  }

 private:
  enum RateRow : std::uint8_t { value, by_state, by_exposure, by_input, rate_rows };
  /// The last two hold the rates on the way in, and the derivatives by them on the way out.
  enum ExchangeRow : std::uint8_t { by_first, by_second, rise, fall, exchange_rows };

  template <class Pointer>
  [[nodiscard]] Pointer row(Pointer rows, Index index) const {
    return rows + index * stage_.stride + first_;
  }
  [[nodiscard]] Real* rate(Index transition, RateRow part) const {
    return rates_ + (transition * rate_rows + part) * most_cells;
  }
  [[nodiscard]] Real* exchanged(ExchangeRow part) const { return exchange_ + part * most_cells; }
  /// The derivative of a compartment by a cause: an entry of the start, or else a rate.
  [[nodiscard]] Real* effect(Index compartment, Index cause) const {
    return exchange_ + (exchange_rows + compartment * causes_ + cause) * most_cells;
  }
  void fill(Real* cells, Real with) const {
    for_cells(count_, [=](Index i) { cells[i] = with; });
  }

  [[gnu::always_inline]] void relax(const FlowPlan::Move& move) const {
    fill(exchanged(rise), 0);
    fill(exchanged(fall), 0);
    for (Index t = 0; t < plan_.transitions(); ++t) {
      if (const auto& route = plan_.route(t); route.link == move.link) {
        add_cells(exchanged(route.falls ? fall : rise), Real(1), rate(t, value), count_);
      }
    }
    const FlowPlan::Link link = plan_.links.begin()[move.link];
    Real* first = row(stage_.end, link.first);
    Real* second = row(stage_.end, link.second);
    Real* parts = exchange_;
    const Real time = static_cast<Real>(move.share) * stage_.time();
    const Real lower = stage_.lower;
    const Real beyond_one = stage_.upper - 1;
    // A flow that only rounding takes past a limit keeps its derivatives.
    constexpr Real slack = 4 * std::numeric_limits<Real>::epsilon();
    const auto written = [=](Index k) {
      return k < exchange_rows ? parts + k * most_cells : k == exchange_rows ? first : second;
    };
    map_cells(0, count_, written, [=](Index tile, Index lane) KMPC_INLINE {
      const Index i = tile + lane;
      const auto moved = exchange(first[i], second[i], parts[rise * most_cells + i],
                                  parts[fall * most_cells + i], time);
      const Real flow = keep_within(moved.flow, lower - second[i], first[i] + beyond_one);
      const Real below = if_less(moved.flow + slack, flow, Real(1));
      const Real above = if_less(flow, moved.flow - slack, Real(1));
      const Real within = 1 - below - above;
      return std::array{within * moved.by_first + above,
                        within * moved.by_second - below,
                        within * moved.by_rise,
                        within * moved.by_fall,
                        first[i] - flow,
                        second[i] + flow};
    });
  }

  /// Takes the derivatives through the last move.
  [[gnu::always_inline]] void carry(Index moved) const {
    const FlowPlan::Link link = plan_.links.begin()[moved];
    const Real* from_first = exchanged(by_first);
    const Real* from_second = exchanged(by_second);
    for (Index cause = 0; cause < causes_; ++cause) {
      const Index t = cause - plan_.states();
      const bool is_own = t >= 0 && plan_.route(t).link == moved;
      const Real* direct = exchanged(is_own && plan_.route(t).falls ? fall : rise);
      const Real share = is_own ? 1 : 0;
      Real* first = effect(link.first, cause);
      Real* second = effect(link.second, cause);
      for_cells(count_, [=](Index i) {
        const Real flow = from_first[i] * first[i] + from_second[i] * second[i] + share * direct[i];
        first[i] -= flow;
        second[i] += flow;
      });
    }
  }

  [[gnu::always_inline]] void write_slopes(Index result) const {
    const auto slope = [&](Index index) { return row(stage_.slopes, index); };
    const auto copy = [&](Index cause, Real* to) {
      const Real* from = effect(result + 1, cause);
      for_cells(count_, [=](Index i) { to[i] = from[i]; });
    };
    for (Index entry = 0; entry < plan_.states(); ++entry) {
      copy(entry, slope(plan_.by_start(result, entry)));
    }
    for (Index channel = 0; channel < plan_.exposures(); ++channel) {
      fill(slope(plan_.by_state(result, channel)), 0);
      fill(slope(plan_.by_exposure(result, channel)), 0);
    }
    if (stage_.wanted == Slopes::with_input) {
      fill(slope(plan_.by_input(result)), 0);
    }
    for (Index t = 0; t < plan_.transitions(); ++t) {
      const auto add = [&](Index index, RateRow part) {
        add_cell_products(slope(index), effect(result + 1, plan_.states() + t), rate(t, part),
                          count_);
      };
      add(plan_.by_state(result, plan_.route(t).channel), by_state);
      add(plan_.by_exposure(result, plan_.route(t).channel), by_exposure);
      if (stage_.wanted == Slopes::with_input) {
        add(plan_.by_input(result), by_input);
      } else {
        copy(plan_.states() + t, slope(plan_.by_rate(result, t)));
      }
    }
  }

  const FlowStage<Real>& stage_;
  const FlowPlan& plan_;
  Index first_;
  Index count_;
  Index causes_;
  Real* rates_;
  Real* exchange_;
};

/// Runs a stage for the cells from `first` to `last`, with no slopes or those of the kind `sloped`.
template <Slopes sloped, class Real, class D>
void run_stage(const D& terms, const FlowStage<Real>& stage, Index first, Index last) {
  const FlushToZero flush;

  if (stage.plan->is_pair()) {
    stage.wanted == Slopes::none ? run_pair_stage<Slopes::none>(terms, stage, first, last)
                                 : run_pair_stage<sloped>(terms, stage, first, last);
    return;
  }
  thread_local Cells<Real> scratch;
  constexpr Index most = BlockStage<Real>::most_cells;
  for (; first < last; first += most) {
    const BlockStage<Real> block(stage, first, std::min(most, last - first), scratch);
    for (Index t = 0; t < stage.plan->transitions(); ++t) {
      block.find_rate(terms, t);
    }
    block.finish();
  }
}
KMPC_PRECOMPILED(void run_stage<Slopes::with_input>(const SaturatingNodeDictionary&,
                                                    const FlowStage<double>&, Index, Index));
KMPC_PRECOMPILED(void run_stage<Slopes::with_input>(const SaturatingNodeDictionary&,
                                                    const FlowStage<float>&, Index, Index));
KMPC_PRECOMPILED(void run_stage<Slopes::with_rates>(const SaturatingNodeDictionary&,
                                                    const FlowStage<float>&, Index, Index));

/// `run_stage` with its dictionary.
template <class Real>
using StageRunner = FunctionRef<void(const FlowStage<Real>&, Index first, Index last)>;

/// The gradient of one number on its way back through a stage, within each of `count` cells.
template <class Real>
struct StageAdjoint {
  const FlowPlan& plan;
  Index count;
  const Real* slopes;
  Index slope_stride;
  /// Rows that lie `stride` apart: by each entry of the stage's result, and after those, of the
  /// step's start; by each channel's compartment, through the rates; and by each exposure.
  Real* result;
  Real* state;
  Real* exposure;
  Index stride;

  /// Sets the gradient by a cause, or adds to it. `row(entry)` numbers that entry's slope by it.
  template <class Row>
  [[gnu::always_inline]] void pass(Real* cause, bool adds, const Row& row) const {
    for (Index entry = 0; entry < plan.states(); ++entry) {
      const Real* pull = result + entry * stride;
      const Real* slope = slopes + row(entry) * slope_stride;
      adds || entry > 0 ? add_cell_products(cause, pull, slope, count)
                        : for_cells(count, [=](Index i) { cause[i] = pull[i] * slope[i]; });
    }
  }

  /// Passes the gradient by the result on to the channels and the start. It leaves in its place
  /// that by the start if the stage is the first of its step, and otherwise zero.
  [[gnu::always_inline]] void step_back(bool is_first) const {
    Real* start = result + plan.states() * stride;
    for (Index c = 0; c < plan.exposures(); ++c) {
      pass(state + c * stride, false, [&](Index entry) { return plan.by_state(entry, c); });
      pass(exposure + c * stride, false, [&](Index entry) { return plan.by_exposure(entry, c); });
    }
    for (Index e = 0; e < plan.states(); ++e) {
      pass(start + e * stride, is_first, [&](Index entry) { return plan.by_start(entry, e); });
    }
    for (Index at = 0; at < plan.states() * stride; at += stride) {
      for_cells(count, [to = result + at, from = start + at, share = Real(is_first)](Index i) {
        to[i] = share * from[i];
      });
    }
  }
};

}  // namespace kmpc::detail
