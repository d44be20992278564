#pragma once

#include <algorithm>

#include "kmpc/control/detail/formulation.hpp"

namespace kmpc::detail {

/// Linear dynamics in the form that a Riccati recursion needs: s_{k+1} = F_k w_k, with w = (v, s).
///
/// The move v has an entry for each group of inputs. The stage's state s holds z; then x, unless
/// that follows from the rest; and then the previous move, if anything reads it. All are deviations
/// from a trajectory, so s_0 is zero.
template <class = void>
class Stages {
 public:
  /// For a model that is the same at all stages. D is empty for none.
  Stages(const Formulation<>& formulation, const ConstBlock& a, const ConstBlock& b,
         const ConstBlock& c, const ConstBlock& d)
      : Stages(formulation, 0, d.rows * d.cols > 0, 1) {
    assign(writable(0).block(moves_, 0, a.cols, a.rows), a.t());
    add_by_group(writable(0).middle_cols(0, b.rows), b);
    assign(Block(output_).middle_rows(0, c.cols), c.t());
    if (d.rows * d.cols > 0) {
      add_by_group(Block(output_).middle_rows(previous_, moves_), d);
    }
  }

  /// For the linearisations of a model, which `set_derivative` fills in.
  explicit Stages(const Formulation<>& formulation)
      : Stages(formulation, formulation.layout.states, false, formulation.layout.horizon) {
    fill(Block(output_).middle_rows(layout_.lifted, layout_.states).diagonal(), 1);
  }

  /// The slopes of entry i of (z, x) at the end of a stage.
  void set_derivative(Index stage, Index i, const double* by_lifted, const double* by_input) {
    double* const column = &writable(stage)(0, i);
    groups_.gather(by_input, column);
    std::copy_n(by_lifted, layout_.lifted, column + moves_);
  }

  /// Makes entry i of z stay as it is, in a model that is the same at all stages.
  void keep_constant(Index i) {
    fill(writable(0).col(i), 0);
    writable(0)(moves_ + i, i) = 1;
  }

  [[nodiscard]] const Layout& layout() const { return layout_; }
  [[nodiscard]] Index moves() const { return moves_; }
  /// Of s, and of w.
  [[nodiscard]] Index state_size() const { return output_.rows(); }
  [[nodiscard]] Index size() const { return moves_ + state_size(); }
  /// Where the previous move lies in s. It is the size of s if there is none.
  [[nodiscard]] Index previous() const { return previous_; }

  /// The transpose of F_k.
  [[nodiscard]] ConstBlock transition(Index stage) const {
    return ConstBlock(transitions_).middle_cols(first_column(stage), state_size());
  }

  [[nodiscard]] bool is_finite() const {
    return all_finite(transitions_.data(), transitions_.size());
  }

  /// Adds `value` times the trajectory's entry `at`, as a row on that stage's w.
  void fold(Index stage, Index at, double value, double* w) const {
    double* const s = w + moves_;
    if (at >= layout_.lifted_at(stage)) {
      s[at - layout_.lifted_at(stage)] += value;
    } else if (at >= layout_.state_at(stage)) {
      const double* const output = &output_(0, at - layout_.state_at(stage));
      for (Index i = 0; i < state_size(); ++i) {
        s[i] += value * output[i];
      }
    } else if (at >= layout_.input_at(stage)) {
      w[groups_.of(at - layout_.input_at(stage))] += value;
    } else {
      s[previous_ + groups_.of(at - layout_.input_at(stage - 1))] += value;
    }
  }

  /// The same for the stage's input and outputs in a whole gradient.
  void fold(Index stage, const Vector& slopes, double* w) const {
    for (Index i = 0; stage < layout_.horizon && i < layout_.inputs; ++i) {
      w[groups_.of(i)] += layout_.input(slopes, stage)[i];
    }
    add_column_product(as_column(w + moves_, state_size()), 1, output_,
                       as_column(layout_.state(slopes, stage), layout_.states));
    if (layout_.keeps_lifted) {
      add_multiple(w + moves_, 1, layout_.lifted_state(slopes, stage), layout_.lifted);
    }
  }

  /// Writes a stage's input and outputs.
  void unfold(Index stage, const double* w, Iterate& iterate) const {
    const double* const s = w + moves_;
    if (stage < layout_.horizon) {
      groups_.spread(w, layout_.input(iterate.trajectory, stage));
    }
    for (Index i = 0; i < layout_.states; ++i) {
      layout_.state(iterate.trajectory, stage)[i] = dot(&output_(0, i), s, state_size());
    }
    std::copy_n(s, layout_.lifted, &iterate.lifted(0, stage));
    if (layout_.keeps_lifted) {
      std::copy_n(s, layout_.lifted, layout_.lifted_state(iterate.trajectory, stage));
    }
  }

  /// Writes by how much the s of one iterate exceeds that of another.
  void subtract(Index stage, const Iterate& a, const Iterate& b, double* s) const {
    for (Index i = 0; i < state_size(); ++i) {
      if (i < layout_.lifted) {
        s[i] = a.lifted(i, stage) - b.lifted(i, stage);
        continue;
      }
      const Index at = i < previous_
                           ? layout_.state_at(stage) + i - layout_.lifted
                           : layout_.input_at(stage - 1) + groups_.first_input(i - previous_);
      s[i] = a.trajectory[at] - b.trajectory[at];
    }
  }

 private:
  Stages(const Formulation<>& formulation, Index own_states, bool reads_previous, Index distinct)
      : layout_(formulation.layout),
        groups_(formulation.inputs.groups),
        moves_(groups_.count()),
        previous_(layout_.lifted + own_states) {
    const bool has_previous =
        reads_previous || formulation.inputs.blocks.ties_any() ||
        formulation.objective.is_curved_in(Signal::input_change) ||
        formulation.rows.any([](const Row& row) { return row.kind() == RowKind::input_change; });
    const Index states = previous_ + (has_previous ? moves_ : 0);
    constexpr double copies = 4;
    require_memory(
        copies * dense_bytes(moves_ + states, states * distinct + moves_ * layout_.horizon),
        "the Riccati recursion", "use a reduced model, or a shorter horizon");
    output_ = zeros(states, layout_.states);
    transitions_ = zeros(size(), states * distinct);
    for (Index k = 0; has_previous && k < distinct; ++k) {
      fill(writable(k).block(0, previous_, moves_, moves_).diagonal(), 1);
    }
  }

  [[nodiscard]] Index first_column(Index stage) const {
    return transitions_.cols() > state_size() ? stage * state_size() : 0;
  }

  Block writable(Index stage) {
    return Block(transitions_).middle_cols(first_column(stage), state_size());
  }

  /// Adds each input's column to its group's row.
  void add_by_group(const Block& rows, const ConstBlock& columns) const {
    for (Index i = 0; i < layout_.inputs; ++i) {
      add_multiple(rows.row(groups_.of(i)).t(), 1, columns.col(i));
    }
  }

  Layout layout_;
  Groups<> groups_;
  Index moves_;
  Index previous_;
  /// The transpose of the map from s to x.
  Matrix output_;
  Matrix transitions_;
};

}  // namespace kmpc::detail
