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
    Matrix output = zeros(p, layout.lifted);
    assign(Block(output).middle_rows(0, layout.states), model.c);
    for (Index i = layout.states; i < p; ++i) {
      output(i, i - layout.states) = 1;
    }
    // `reader` is the map from z to a stage's output, times A^k.
    ConstBlock reader = output;
    for (Index k = 0; k < layout.horizon; ++k) {
      const Block next = Block(free_).middle_rows(k * p, p);
      add_product(Block(impulse_).middle_rows(k * p, p), 1, reader, model.b);
      add_product(next, 1, reader, model.a);
      reader = next;
    }
    if (model.d.rows * model.d.cols > 0) {
      add_multiple(Block(impulse_).middle_rows(0, layout.states), 1, model.d);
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

  /// The derivative of the response in the plan. A later input acts as the first does, delayed.
  [[nodiscard]] Matrix sensitivity() const {
    Matrix all = empty_sensitivity(layout_);
    for (Index k = 0; k < layout_.horizon; ++k) {
      const ConstBlock later = delayed(k);
      assign(Block(all).block(k * layout_.outputs(), k * later.cols, later.rows, later.cols),
             later);
    }
    return all;
  }

  /// The largest effect of each input on each output, within the first so many stages.
  [[nodiscard]] Matrix gains(Index stages) const {
    Matrix largest = zeros(layout_.outputs(), layout_.inputs);
    for (Index j = 0; j < largest.cols(); ++j) {
      for (Index k = 0, row = 0; k < std::min(stages, layout_.horizon); ++k) {
        for (Index i = 0; i < largest.rows(); ++i) {
          largest(i, j) = std::max(largest(i, j), std::abs(impulse_(row++, j)));
        }
      }
    }
    return largest;
  }

  /// The largest factor by which an output's response to the inputs grows after the first stages.
  /// Every effect has shown itself after as many of those as there are lifted states.
  [[nodiscard]] double growth() const {
    if (!is_finite(layout_.horizon)) {
      return infinity;
    }
    const Matrix early = transposed(gains(std::min(layout_.lifted, (layout_.horizon + 1) / 2)));
    const Matrix all = transposed(gains(layout_.horizon));
    double largest = 1;
    for (Index i = 0; i < all.cols(); ++i) {
      const double first = largest_magnitude(&early(0, i), early.rows());
      const double later = largest_magnitude(&all(0, i), all.rows());
      largest = std::max(largest, first > 0 ? later / first : 1);
    }
    return largest;
  }

  /// Writes the response to no input.
  void predict_free(Iterate& iterate) const {
    const Block response = as_column(layout_.response(iterate.trajectory), free_.rows());
    std::fill_n(response.data, response.rows, 0.0);
    add_product(response, 1, free_, ConstBlock(iterate.lifted).col(0));
  }

  /// Adds the response to the plan.
  [[gnu::noinline]] void add_forced(Vector& trajectory) const {
    for (Index k = 0; k < layout_.horizon; ++k) {
      const ConstBlock later = delayed(k);
      add_product(as_column(layout_.state(trajectory, k + 1), later.rows), 1, later,
                  as_column(layout_.input(trajectory, k), layout_.inputs));
    }
  }

 private:
  /// The effect of a stage's input on the stages after it.
  [[nodiscard]] ConstBlock delayed(Index stage) const {
    return ConstBlock(impulse_).middle_rows(0, (layout_.horizon - stage) * layout_.outputs());
  }

  Layout layout_;
  Matrix impulse_;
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
