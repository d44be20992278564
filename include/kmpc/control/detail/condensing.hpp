#pragma once

#include <algorithm>

#include "kmpc/control/detail/formulation.hpp"

// Eliminates the states from a function of the trajectory. Throughout, `sensitivity` is the
// derivative of the response in the plan.
namespace kmpc::detail {

inline constexpr const char* dense_alternative = "shorten the horizon, or use a network model";

/// Condensing loses twice as many digits as the response grows by over the horizon. Beyond this
/// growth, too few are left.
inline constexpr double harmful_growth = 1e3;

inline void require_sensitivity_memory(const Layout& layout) {
  require_memory(2 * dense_bytes(layout.response_size(), layout.plan_size() + layout.lifted),
                 "condensing the model", dense_alternative);
}

inline void require_qp_memory(Index variables, Index rows) {
  // A dense solver keeps a few matrices of each shape besides ours.
  constexpr double copies = 5;
  require_memory(copies * (dense_bytes(variables, variables) + dense_bytes(rows, variables)),
                 "the condensed control problem", dense_alternative);
}

inline Matrix empty_sensitivity(const Layout& layout) {
  require_sensitivity_memory(layout);
  return zeros(layout.response_size(), layout.plan_size());
}

/// Turns the gradient of a function of the trajectory into its gradient in the plan.
template <class = void>
void condense_gradient(const Layout& layout, const ConstBlock& sensitivity, const Vector& slopes,
                       Vector& gradient) {
  std::copy_n(layout.plan(slopes), layout.plan_size(), gradient.data());
  for (Index k = 0; k < layout.horizon; ++k) {
    // Input k affects only the stages after it.
    const Index first = k * layout.outputs();
    const Index later = layout.response_size() - first;
    for (Index at = k * layout.inputs; at < (k + 1) * layout.inputs; ++at) {
      gradient[at] += dot(&sensitivity(first, at), layout.response(slopes) + first, later);
    }
  }
}

/// Adds `value` times the derivative of the trajectory's entry `at` to a row in the plan.
inline void condense_entry(const Layout& layout, const ConstBlock& sensitivity, Index at,
                           double value, Vector& row) {
  if (at >= layout.state_at(1)) {
    add_multiple(row, value, sensitivity.t().col(at - layout.state_at(1)));
  } else if (at >= layout.input_at(0) && at < layout.state_at(0)) {
    row[at - layout.input_at(0)] += value;
  }
}

/// The second derivative of an Objective in the plan.
template <class = void>
class HessianCondenser {
 public:
  HessianCondenser() = default;

  explicit HessianCondenser(const Formulation<>& formulation)
      : row_(formulation.layout.plan_size()) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const Index widest = std::max(objective.is_curved_in(Signal::state) ? layout.states : 0,
                                  objective.is_curved_in(Signal::lifted) ? layout.lifted : 0);
    weighted_.resize(widest, layout.plan_size());
    transposed_.resize(layout.plan_size(), widest);
  }

  /// Adds it to the lower triangle. `in_place` is slower, but allocates nothing.
  void add_to(const Block& hessian, const Formulation<>& formulation, const ConstBlock& sensitivity,
              bool in_place) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const Index m = layout.inputs;
    for (Index k = 1; k <= layout.horizon; ++k) {
      for (const Signal signal : {Signal::state, Signal::lifted}) {
        if (const CostTerm<>& term = objective.term(signal); term.is_curved(k)) {
          // Stage k depends on the first k inputs only.
          const Index top = objective.position(layout, signal, k) - layout.state_at(1);
          add_term(hessian.block(0, 0, k * m, k * m), term, k,
                   sensitivity.block(top, 0, term.size(), k * m), in_place);
        }
      }
    }
    const CostTerm<>& change = objective.term(Signal::input_change);
    for (Index k = 0, at = 0; k < layout.horizon; ++k, at += m) {
      objective.term(Signal::input).add_to(k, hessian.block(at, at, m, m), 2);
      change.add_to(k, hessian.block(at, at, m, m), 2);
      if (k > 0) {
        change.add_to(k, hessian.block(at - m, at - m, m, m), 2);
        change.add_to(k, hessian.block(at, at - m, m, m), -2);
      }
    }
    const Matrix& roots = objective.tail.roots;
    for (Index col = 0; col < roots.cols(); ++col) {
      fill(row_, 0);
      for (Index i = 0; i < roots.rows(); ++i) {
        condense_entry(layout, sensitivity, objective.tail_position(layout, i), roots(i, col),
                       row_);
      }
      add_product_in_place(hessian, 2, row_, ConstBlock(row_).t(), Entries::lower_triangle);
    }
  }

 private:
  void add_term(const Block& hessian, const CostTerm<>& term, Index stage, const ConstBlock& slope,
                bool in_place) {
    const Block weighted = Block(weighted_).block(0, 0, slope.rows, slope.cols);
    term.apply(stage, slope, weighted);
    if (!in_place) {
      add_product(hessian, 2, slope.t(), weighted, Entries::lower_triangle);
      return;
    }
    const Block transposed = Block(transposed_).block(0, 0, slope.cols, slope.rows);
    assign(transposed, slope.t());
    add_product_in_place(hessian, 2, transposed, weighted, Entries::lower_triangle);
  }

  Matrix weighted_;
  Matrix transposed_;
  Vector row_;
};

}  // namespace kmpc::detail
