#pragma once

#include <algorithm>
#include <cmath>

#include "kmpc/control/detail/condensing.hpp"

namespace kmpc::detail {

/// The matrices of an AffineModel. D is empty for none.
struct LinearMatrices {
  ConstBlock a;
  ConstBlock b;
  ConstBlock c;
  ConstBlock d;
  /// Whether the periods add terms of their own.
  bool has_offsets;
  /// For the Riccati terminal cost: the lifts of two states that have no entry in common.
  ConstBlock lifts;
};

/// The outputs of a linear model at stages 1 to H, after a first lifted state or a first input.
template <class = void>
class LinearResponse {
 public:
  LinearResponse(const Layout& layout, const LinearMatrices& model) : layout_(layout) {
    const Index p = layout.outputs();
    require_memory(2 * dense_bytes(layout.response_size(), layout.inputs + layout.lifted),
                   "the model's response over this horizon", dense_alternative);
    impulse_ = zeros(layout.response_size(), layout.inputs);
    free_ = zeros(layout.response_size(), layout.lifted);
    output_ = zeros(p, layout.lifted);
    assign(Block(output_).middle_rows(0, layout.states), model.c);
    for (Index i = layout.states; i < p; ++i) {
      output_(i, i - layout.states) = 1;
    }
    // `reader` is the map from z to a stage's output, times A^k.
    ConstBlock reader = output_;
    for (Index k = 0; k < layout.horizon; ++k) {
      const Block next = Block(free_).middle_rows(k * p, p);
      add_product(Block(impulse_).middle_rows(k * p, p), 1, reader, model.b);
      add_product(next, 1, reader, model.a);
      reader = next;
    }
    if (model.d.rows * model.d.cols > 0) {
      add_multiple(Block(impulse_).middle_rows(0, layout.states), 1, model.d);
    }
    last_stage_.resize(p, layout.plan_size());
    for (Index k = 0; k < layout.horizon; ++k) {
      assign(
          Block(last_stage_).middle_cols((layout.horizon - 1 - k) * layout.inputs, layout.inputs),
          Block(impulse_).middle_rows(k * p, p));
    }
  }

  /// Whether the first so many stages are finite.
  [[nodiscard]] bool is_finite(Index stages) const {
    const Index rows = std::min(stages, layout_.horizon) * layout_.outputs();
    for (const Matrix* part : {&impulse_, &free_}) {
      for (Index col = 0; col < part->cols(); ++col) {
        if (!all_finite(&(*part)(0, col), rows)) {
          return false;
        }
      }
    }
    return true;
  }

  [[nodiscard]] Sensitivity<> sensitivity() const { return {layout_, impulse_, last_stage_}; }

  /// The largest effect of each input on each output, within the first so many stages.
  [[nodiscard]] Matrix gains(Index stages) const { return peaks(impulse_, stages); }

  /// The largest factor by which an output's response grows over the horizon.
  [[nodiscard]] double growth() const {
    const Index horizon = layout_.horizon;
    if (!is_finite(horizon)) {
      return infinity;
    }
    // An input may act late, but every effect has shown after as many stages as there are lifted
    // states. In a large model those outlast the horizon. There the response to the first state
    // tells, by its growth over the second half.
    Matrix first_half = peaks(free_, (horizon + 1) / 2);
    for (Index at = 0; at < first_half.size(); ++at) {
      first_half.data()[at] = std::max(first_half.data()[at], std::abs(output_.data()[at]));
    }
    const double by_state = largest_ratio(peaks(free_, horizon), first_half);
    return std::max(by_state * by_state, largest_ratio(gains(horizon), gains(layout_.lifted)));
  }

  /// Writes the response to no input.
  void predict_free(Iterate& iterate) const {
    const Block response = as_column(layout_.response(iterate.trajectory), free_.rows());
    std::fill_n(response.data, response.rows, 0.0);
    add_product(response, 1, free_, ConstBlock(iterate.lifted).col(0));
  }

  /// Adds the response to the plan.
  [[gnu::noinline]] void add_forced(Vector& trajectory) const {
    for (Index k = 1; k <= layout_.horizon; ++k) {
      const ConstBlock effect = sensitivity().of_stage(k);
      add_product(as_column(layout_.state(trajectory, k), effect.rows), 1, effect,
                  as_column(layout_.plan(trajectory), effect.cols));
    }
  }

 private:
  [[nodiscard]] Matrix peaks(const Matrix& response, Index stages) const {
    Matrix largest = zeros(layout_.outputs(), response.cols());
    for (Index j = 0; j < largest.cols(); ++j) {
      double* const peak = &largest(0, j);
      for (Index k = 0; k < std::min(stages, layout_.horizon); ++k) {
        const double* const values = &response(k * largest.rows(), j);
        for (Index i = 0; i < largest.rows(); ++i) {
          peak[i] = std::max(peak[i], std::abs(values[i]));
        }
      }
    }
    return largest;
  }

  /// Over the rows: of the largest entry in one matrix to that in the other.
  static double largest_ratio(const Matrix& later, const Matrix& early) {
    Matrix tops = zeros(early.rows(), 2);
    for (Index j = 0; j < early.cols(); ++j) {
      for (Index i = 0; i < early.rows(); ++i) {
        tops(i, 0) = std::max(tops(i, 0), early(i, j));
        tops(i, 1) = std::max(tops(i, 1), later(i, j));
      }
    }
    double largest = 1;
    for (Index i = 0; i < tops.rows(); ++i) {
      largest = std::max(largest, tops(i, 0) > 0 ? tops(i, 1) / tops(i, 0) : 1);
    }
    return largest;
  }

  Layout layout_;
  /// The map from z to the outputs.
  Matrix output_;
  Matrix impulse_;
  /// The same blocks side by side, in reverse.
  Matrix last_stage_;
  Matrix free_;
};

/// Rows on states of like size count alike when they cannot all be met. This raises the weight of a
/// row that the inputs move far less than others, so that small units do not get it ignored.
template <class = void>
void weigh_rows(const Layout& layout, const LinearResponse<>& response, Rows<>& rows) {
  if (!rows.any([](const Row& row) { return row.is_hard() && row.reads_state; })) {
    return;
  }
  constexpr double like_size = 100;
  const Matrix gains = transposed(response.gains(layout.lifted));
  const auto norm = [&](const Row& row) {
    double sum = 0;
    for (const auto& [at, value] : rows.coefficients(row)) {
      const Index output = (at - layout.state_at(0)) % layout.outputs();
      sum += std::abs(value) *
             (at < layout.state_at(0) ? 1 : largest_magnitude(&gains(0, output), gains.rows()));
    }
    return row.reads_state && std::isfinite(sum) ? sum : 0;
  };
  double largest = 0;
  for (const Row& row : rows) {
    largest = std::max(largest, norm(row));
  }
  for (Row& row : rows) {
    if (const double own = norm(row); own > 0) {
      row.weight = std::max(1.0, largest / (like_size * own));
    }
  }
}

}  // namespace kmpc::detail
