#pragma once

#include <algorithm>
#include <type_traits>

#include "kmpc/model/detail/network_tables.hpp"
#include "kmpc/model/detail/stage.hpp"

namespace kmpc::detail {

/// One period of a model in a number of steps, forwards or backwards, on a thread's scratch memory.
///
/// A tape has a row for each entry of a node's state, which is 1 where the start was within the
/// range, and then the slopes of each stage. With it, the way back is products alone.
template <class Real>
class NetworkFlow {
 public:
  NetworkFlow(const NetworkTables<>& tables, Index steps) : tables_(tables), steps_(steps) {}

  [[nodiscard]] Index tape_size() const { return stage_offset(2 * steps_); }

  /// `tape` may be null.
  void advance(const StageRunner<Real>& run, const double* state, const double* input, double* next,
               Real* tape) const;

  /// The gradient at the end is the sum of the two that are given.
  void pull_back(const Real* tape, const double* one, const double* other, double* by_state,
                 double* by_input) const;

 private:
  [[nodiscard]] Index stage_offset(Index stage) const {
    return (plan_.states() + stage * plan_.by_input(plan_.states())) * stride_;
  }

  static Real* scratch(Index size) {
    thread_local Cells<Real> memory;
    return memory.claim(size);
  }

  /// Writes the input's row, and then a row for each compartment.
  void start(const double* state, const double* input, Real* rows, Real* tape) const {
    const NetworkSystem& system = tables_.system;
    const double factor = 1 / system.scale;
    std::fill_n(rows, (1 + plan_.compartments) * stride_, Real(0));
    tables_.input_map.spread(input, rows);
    Real* rest = rows + stride_;
    std::fill_n(rest, nodes_, Real(1));
    for (Index entry = 0; entry < plan_.states(); ++entry, state += nodes_) {
      Real* row = rest + (entry + 1) * stride_;
      for (Index i = 0; i < nodes_; ++i) {
        const double kept = keep_within(state[i], system.lower, system.upper);
        rest[i] -= row[i] = static_cast<Real>((kept - system.origin) * factor);
        if (tape != nullptr) {
          tape[entry * stride_ + i] = kept == state[i] ? 1 : 0;
        }
      }
    }
  }

  void expose(const Real* at, Real* exposure) const {
    for (const FlowPlan::Channel& channel : plan_.channels) {
      const Real* x = at + channel.by * stride_;
      tables_.incoming.begin()[channel.layer](x, exposure);
      if (const Vector& background = tables_.system.background_in(channel.layer);
          background.size() > 0) {
        const double mean = mean_of([=](Index i) { return x[i]; });
        const double* share = background.data();
        for (Index i = 0; i < nodes_; ++i) {
          exposure[i] += static_cast<Real>(mean * share[i]);
        }
      }
      exposure += stride_;
    }
  }

  /// Adds the transpose of `expose`, and `direct`, to the gradient `pull`.
  void expose_back(Index index, const Real* by_exposure, const Real* direct, Real* spread,
                   Real* pull) const {
    const Index layer = plan_.channel(index).layer;
    tables_.outgoing.begin()[layer](by_exposure, spread);
    double common = 0;
    if (const Vector& background = tables_.system.background_in(layer); background.size() > 0) {
      common =
          mean_of([=, share = background.data()](Index i) { return share[i] * by_exposure[i]; });
    }
    for (Index entry = 0; entry < plan_.states(); ++entry) {
      if (const auto sign = static_cast<Real>(plan_.share_in(index, entry)); sign != 0) {
        with_widest_vectors([&](auto /*width*/) {
          for_cells(stride_, [=, row = pull + entry * stride_, offset = static_cast<Real>(common)](
                                 Index i) { row[i] += sign * (spread[i] + direct[i] + offset); });
        });
      }
    }
  }

  template <class Term>
  [[nodiscard]] double mean_of(const Term& term) const {
    return sum_of(nodes_, term) / static_cast<double>(nodes_);
  }

  const NetworkTables<>& tables_;
  const FlowPlan& plan_ = tables_.plan;
  Index steps_;
  Index nodes_ = tables_.system.nodes();
  Index stride_ = tables_.stride;
};

template <class Real>
void NetworkFlow<Real>::advance(const StageRunner<Real>& run, const double* state,
                                const double* input, double* next, Real* tape) const {
  const FlushToZero flush;
  const NetworkSystem& system = tables_.system;
  Real* rows = scratch((1 + 2 * plan_.compartments + plan_.exposures()) * stride_);
  Real* now = rows + stride_;
  Real* middle = now + plan_.compartments * stride_;
  Real* exposure = middle + plan_.compartments * stride_;
  start(state, input, rows, tape);
  std::fill_n(exposure, plan_.exposures() * stride_, Real(0));
  FlowStage<Real> stage{
      .plan = &plan_,
      .coefficient_step = tables_.coefficients.step,
      .stride = stride_,
      .input = rows,
      .start = now,
      .exposure = exposure,
      .wanted = tape != nullptr ? Slopes::with_input : Slopes::none,
      .step = static_cast<Real>(system.period / static_cast<double>(steps_)),
      .lower = static_cast<Real>((system.lower - system.origin) * (1 / system.scale)),
      .upper = static_cast<Real>((system.upper - system.origin) * (1 / system.scale))};
  if constexpr (std::is_same_v<Real, float>) {
    stage.coefficients = tables_.rough_coefficients.cells.data();
  } else {
    stage.coefficients = tables_.coefficients.cells.data();
  }
  for (Index index = 0; index < 2 * steps_; ++index) {
    stage.whole = index % 2 == 1;
    stage.at = stage.whole ? middle : now;
    stage.end = stage.whole ? now : middle;
    stage.slopes = tape != nullptr ? tape + stage_offset(index) : nullptr;
    expose(stage.at, exposure);
    for_ranges(stride_, [&](Index first, Index last) { run(stage, first, last); });
  }
  for (Index entry = 0; entry < plan_.states(); ++entry, next += nodes_) {
    const Real* row = now + (entry + 1) * stride_;
    for (Index i = 0; i < nodes_; ++i) {
      next[i] = keep_within(system.origin + system.scale * row[i], system.lower, system.upper);
    }
  }
}

template <class Real>
void NetworkFlow<Real>::pull_back(const Real* tape, const double* one, const double* other,
                                  double* by_state, double* by_input) const {
  const FlushToZero flush;
  const NetworkSystem& system = tables_.system;
  const Index entries = plan_.states() * stride_;
  const Index channels = plan_.exposures() * stride_;
  const Index size = 2 * (entries + channels + stride_);
  Real* spread = scratch(size);
  std::fill_n(spread, size, Real(0));
  // Gradients, by what StageAdjoint calls so.
  Real* input = spread + stride_;
  Real* result = input + stride_;
  Real* state = result + 2 * entries;
  Real* exposure = state + channels;
  for (Index entry = 0, at = 0; entry < plan_.states(); ++entry) {
    for (Index i = 0; i < nodes_; ++i, ++at) {
      result[entry * stride_ + i] = static_cast<Real>(one[at] + other[at]);
    }
  }
  for (Index index = 2 * steps_ - 1; index >= 0; --index) {
    for_ranges(stride_, [&](Index first, Index last) {
      with_widest_vectors([&](auto /*width*/) {
        const Real* slopes = tape + stage_offset(index) + first;
        const StageAdjoint<Real> back{plan_,          last - first,  slopes,           stride_,
                                      result + first, state + first, exposure + first, stride_};
        back.pass(input + first, true, [&](Index entry) { return plan_.by_input(entry); });
        back.step_back(index % 2 == 0);
      });
    });
    for (Index channel = 0; channel < plan_.exposures(); ++channel) {
      expose_back(channel, exposure + channel * stride_, state + channel * stride_, spread, result);
    }
  }
  for (Index at = 0; at < entries; at += stride_) {
    for (Index i = 0; i < nodes_; ++i) {
      *by_state++ = tape[at + i] * result[at + i];
    }
  }
  tables_.input_map.gather(input, by_input, system.scale);
}

KMPC_PRECOMPILED(class NetworkFlow<double>);
KMPC_PRECOMPILED(class NetworkFlow<float>);

}  // namespace kmpc::detail
