#pragma once

#include <algorithm>

#include "kmpc/control/detail/formulation.hpp"

// Eliminates the states from a function of the trajectory.
namespace kmpc::detail {

inline constexpr const char* dense_alternative = "shorten the horizon, or use a network model";

/// Condensing loses twice as many digits as the response grows by over the horizon. Beyond this
/// growth, too few are left.
inline constexpr double harmful_growth = 1e3;
/// Between this growth and the harmful one, it depends on the QP.
inline constexpr double harmless_growth = 30;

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

/// A view of the derivative of the response in the plan, without the parts that must be zero.
template <class = void>
class Sensitivity {
 public:
  Sensitivity(const Layout& layout, const Matrix& whole)
      : layout_(layout), by_input_(whole), by_stage_(whole) {}

  /// For a model in which a later input acts as the first does, delayed. The first matrix is the
  /// columns of the first input, and the second the rows of the last stage.
  Sensitivity(const Layout& layout, const Matrix& first_input, const Matrix& last_stage)
      : layout_(layout), by_input_(first_input), by_stage_(last_stage), is_delayed_(true) {}

  /// Of the outputs of all later stages, in one stage's input.
  [[nodiscard]] ConstBlock to_input(Index stage) const {
    const Index skipped = is_delayed_ ? 0 : stage;
    return by_input_.block(skipped * layout_.outputs(), skipped * layout_.inputs,
                           (layout_.horizon - stage) * layout_.outputs(), layout_.inputs);
  }

  /// Of one stage's outputs, in the inputs of all earlier stages.
  [[nodiscard]] ConstBlock of_stage(Index stage) const {
    return by_stage_.block(is_delayed_ ? 0 : (stage - 1) * layout_.outputs(),
                           is_delayed_ ? (layout_.horizon - stage) * layout_.inputs : 0,
                           layout_.outputs(), stage * layout_.inputs);
  }

  /// Turns the gradient of a function of the trajectory into its gradient in the plan.
  [[gnu::noinline]] void condense(const Vector& slopes, Vector& gradient) const {
    std::copy_n(layout_.plan(slopes), layout_.plan_size(), gradient.data());
    // A bill for the inputs alone needs no pass over the sensitivity.
    const double* const response = layout_.response(slopes);
    if (std::all_of(response, response + layout_.response_size(),
                    [](double slope) { return slope == 0; })) {
      return;
    }
    for (Index k = 0, at = 0; k < layout_.horizon; ++k) {
      const ConstBlock effect = to_input(k);
      for (Index i = 0; i < effect.cols; ++i) {
        gradient[at++] += dot(&effect(0, i), layout_.state(slopes, k + 1), effect.rows);
      }
    }
  }

  /// Adds `value` times the derivative of the trajectory's entry `at` to a row in the plan.
  [[gnu::noinline]] void condense(Index at, double value, Vector& row) const {
    if (const Index from_start = at - layout_.state_at(0); from_start >= layout_.outputs()) {
      const ConstBlock effect = of_stage(from_start / layout_.outputs()).t();
      add_multiple(as_column(row.data(), effect.rows), value,
                   effect.col(from_start % layout_.outputs()));
    } else if (at >= layout_.input_at(0) && from_start < 0) {
      row[at - layout_.input_at(0)] += value;
    }
  }

 private:
  Layout layout_;
  ConstBlock by_input_;
  ConstBlock by_stage_;
  bool is_delayed_ = false;
};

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
  void add_to(const Block& hessian, const Formulation<>& formulation,
              const Sensitivity<>& sensitivity, bool in_place) {
    const auto& [options, layout, objective, inputs, rows] = formulation;
    const Index m = layout.inputs;
    for (Index k = 1; k <= layout.horizon; ++k) {
      for (const Signal signal : {Signal::state, Signal::lifted}) {
        if (const CostTerm<>& term = objective.term(signal); term.is_curved(k)) {
          const Index top = objective.position(layout, signal, k) - layout.state_at(k);
          add_term(hessian.block(0, 0, k * m, k * m), term, k,
                   sensitivity.of_stage(k).middle_rows(top, term.size()), in_place);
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
        sensitivity.condense(objective.tail_position(layout, i), roots(i, col), row_);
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
