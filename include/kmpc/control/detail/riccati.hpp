#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/control/detail/stage_cost_to_go.hpp"

namespace kmpc::detail {

/// A second derivative in the trajectory that couples only the signals of one stage.
struct Curvature {
  /// Whether it includes the Objective's.
  bool with_cost;
  /// The weight of each row's square. Empty for none.
  const Vector& of_rows;
  /// The weight of each entry's square.
  const Vector& of_entries;
};

/// Minimises a quadratic function of the trajectory, subject to the dynamics, in time linear in the
/// horizon. Every move is a feedback on its own stage, so no power of A is ever formed.
template <class = void>
class Riccati {
 public:
  Riccati(const Stages<>& stages, const Rows<>& rows)
      : stage_(stages),
        rules_(zeros(stages.size(), stages.moves() * stages.layout().horizon)),
        moves_(zeros(stages.moves(), stages.layout().horizon)),
        w_(stages.size()),
        next_(stages.size()),
        rows_by_stage_(static_cast<std::size_t>(rows.size())) {
    std::iota(rows_by_stage_.begin(), rows_by_stage_.end(), 0);
    std::sort(rows_by_stage_.begin(), rows_by_stage_.end(), [&](Index a, Index b) {
      return std::pair{rows[a].stage, a} > std::pair{rows[b].stage, b};
    });
  }

  /// `own`, if given, gets the curvature in each group's move alone, at its first input. Returns
  /// false if the time ran out, and only the later stages then have their new rule.
  [[gnu::noinline]] bool factor(const Stages<>& stages, const Formulation<>& formulation,
                                const Curvature& curvature, const Effort& effort,
                                Vector* own = nullptr) {
    // Reading the clock costs about as much as a small stage.
    constexpr Index stages_per_check = 16;
    const auto& [options, layout, objective, inputs, rows] = formulation;
    auto row = rows_by_stage_.begin();
    for (Index k = layout.horizon; k >= 0; --k) {
      if (k == layout.horizon) {
        stage_.start_last(stages, k);
      } else {
        stage_.start_earlier(stages, k, inputs.blocks.is_held(k));
        add_entries(curvature.of_entries, layout.input_at(k), layout.inputs);
      }
      add_entries(curvature.of_entries, layout.state_at(k), layout.outputs());
      if (curvature.with_cost) {
        objective.for_each_square(layout, k, stage_);
      }
      for (; row != rows_by_stage_.end() && rows[*row].stage == k; ++row) {
        if (curvature.of_rows.size() > 0 && curvature.of_rows[*row] > 0) {
          for (const auto& [at, value] : rows.coefficients(rows[*row])) {
            stage_.add(at, value);
          }
          stage_.close(curvature.of_rows[*row]);
        }
      }
      if (k < layout.horizon) {
        std::copy_n(stage_.factor().data(), stages.size() * stages.moves(),
                    &rules_(0, k * stages.moves()));
      }
      for (Index j = 0; own != nullptr && k < layout.horizon && j < stages.moves(); ++j) {
        layout.input(*own, k)[inputs.groups.first_input(j)] = stage_.curvature(j);
      }
      if (k > 0 && k % stages_per_check == 0 && effort.is_late()) {
        return false;
      }
    }
    return true;
  }

  /// Writes the step that minimises slopes'step + step'Curvature step / 2, and returns twice its
  /// gain, which is the square of the Newton decrement.
  [[gnu::noinline]] double solve(const Stages<>& stages, const MoveBlocks<>& blocks,
                                 const Vector& slopes, Iterate& step) {
    const Index horizon = stages.layout().horizon;
    const Index moves = stages.moves();
    double gain = 0;
    for (Index k = horizon; k >= 0; --k) {
      std::swap(w_, next_);
      std::fill_n(w_.data(), w_.size(), 0.0);
      stages.fold(k, slopes, w_.data());
      if (k < horizon) {
        add_column_product(w_, 1, stages.transition(k), state_of(stages, next_));
        if (blocks.is_held(k)) {
          StageCostToGo<>::hold(stages, w_.data());
        }
        gain += StageCostToGo<>::eliminate_move(rule(k), w_.data());
        std::copy_n(w_.data(), moves, &moves_(0, k));
      }
    }
    run_forward(stages, blocks, Matrix(), step);
    return gain;
  }

  /// Writes the response, under feedback alone, to a column of `pushes` that each stage adds to s.
  void respond(const Stages<>& stages, const MoveBlocks<>& blocks, const Matrix& pushes,
               Iterate& step) {
    fill(moves_, 0);
    run_forward(stages, blocks, pushes, step);
  }

  /// The change of each group's move that answers the iterate's deviation from a guide.
  const double* feedback(const Stages<>& stages, Index stage, const Iterate& iterate,
                         const Iterate& guide) {
    std::fill_n(w_.data(), stages.moves(), 0.0);
    stages.subtract(stage, iterate, guide, &w_[stages.moves()]);
    StageCostToGo<>::choose_move(rule(stage), w_.data());
    return w_.data();
  }

 private:
  [[nodiscard]] ConstBlock rule(Index stage) const {
    return ConstBlock(rules_).middle_cols(stage * moves_.rows(), moves_.rows());
  }

  static Block state_of(const Stages<>& stages, Vector& w) {
    return as_column(&w[stages.moves()], stages.state_size());
  }

  void run_forward(const Stages<>& stages, const MoveBlocks<>& blocks, const Matrix& pushes,
                   Iterate& step) {
    const Index moves = stages.moves();
    std::fill_n(w_.data(), w_.size(), 0.0);
    for (Index k = 0; k < moves_.cols(); ++k) {
      std::copy_n(blocks.is_held(k) ? &w_[moves + stages.previous()] : &moves_(0, k), moves,
                  w_.data());
      StageCostToGo<>::choose_move(rule(k), w_.data());
      stages.unfold(k, w_.data(), step);
      std::fill_n(next_.data(), next_.size(), 0.0);
      if (pushes.size() > 0) {
        std::copy_n(&pushes(0, k), pushes.rows(), &next_[moves]);
      }
      add_column_product(state_of(stages, next_), 1, stages.transition(k).t(), w_);
      std::swap(w_, next_);
    }
    stages.unfold(moves_.cols(), w_.data(), step);
  }

  void add_entries(const Vector& weights, Index first, Index count) {
    for (Index at = first; at < first + count; ++at) {
      if (weights[at] > 0) {
        stage_.add(at, 1);
        stage_.close(weights[at]);
      }
    }
  }

  StageCostToGo<> stage_;
  Matrix rules_;
  Matrix moves_;
  Vector w_;
  Vector next_;
  /// From the last stage to the first.
  std::vector<Index> rows_by_stage_;
};

/// Writes the best trajectory without limits, given one that obeys the linear dynamics and the
/// gains that are best without limits. `slopes` is scratch space.
template <class = void>
void regulate(const Iterate& start, Riccati<>& gains, const Stages<>& stages,
              Formulation<>& formulation, Vector& slopes, Iterate& result) {
  const Layout& layout = formulation.layout;
  formulation.objective.value(layout, start.trajectory, &slopes);
  gains.solve(stages, formulation.inputs.blocks, slopes, result);
  std::fill_n(layout.input(result.trajectory, -1), layout.inputs, 0.0);
  add_multiple(result.trajectory, 1, start.trajectory);
  add_multiple(result.lifted, 1, start.lifted);
}

/// Which limits on inputs a rollout keeps to.
enum class Following : std::uint8_t {
  freely,
  within_limits,
  /// Within the limits, and an input that the guide has at a bound stays there.
  at_bounds,
};

/// Predicts `result` from its stage 0, with the guide's inputs and feedback on the deviation from
/// its states. Without feedback, an unstable plant leaves any guide, if only by rounding.
template <class = void>
void follow_guide(const Iterate& guide, Following how, Riccati<>& gains, const Stages<>& stages,
                  const Dynamics& model, Formulation<>& formulation, Iterate& result) {
  const Layout& layout = formulation.layout;
  InputSet<>& inputs = formulation.inputs;
  const auto choose_input = [&](Index k) {
    const double* const planned = layout.input(guide.trajectory, k);
    const double* const change = gains.feedback(stages, k, result, guide);
    const auto [lower, upper] = inputs.bounds().at(k);
    double* const input = layout.input(result.trajectory, k);
    for (Index i = 0; i < layout.inputs; ++i) {
      const Index group = inputs.groups.of(i);
      const double own = planned[inputs.groups.first_input(group)];
      const bool stays = how == Following::at_bounds && (own == lower[i] || own == upper[i]);
      const double wanted = stays ? own : own + change[group];
      input[i] =
          inputs.blocks.is_held(k) || !std::isfinite(wanted) ? input[i - layout.inputs] : wanted;
    }
    if (how != Following::freely) {
      inputs.project_next(k, input);
    }
    return period_of(layout, result, k);
  };
  // If the prediction overflows, the later stages keep this.
  hold_previous_input(layout, result);
  result.mark_not_finite();
  if (roll_out(model, layout, result, choose_input)) {
    formulation.assess(result);
  } else {
    inputs.project_in_turn(layout, result.trajectory);
  }
}

}  // namespace kmpc::detail
