#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/estimation/detail/joint_model.hpp"
#include "kmpc/model/linear_koopman.hpp"

namespace kmpc::detail {

/// All that an offset-free controller needs of a model, without its type.
struct ErasedModel {
  JointModel joint;
  /// Of an AffineModel. B and D have a column for each chosen input.
  LinearSystem matrices{};
  /// Of each chosen input.
  std::vector<InputRange> ranges{};
};

template <class M>
ErasedModel erased_model(const M& model) {
  ErasedModel erased{joint_model(model)};
  erased.ranges.resize(static_cast<std::size_t>(model.input_size()));
  if constexpr (AffineModel<M>) {
    erased.matrices = {copy_of(MatrixView(model.a())), copy_of(MatrixView(model.b())),
                       copy_of(MatrixView(model.c())), copy_of(MatrixView(feed_through(model)))};
  } else {
    for (Index input = 0; InputRange& range : erased.ranges) {
      range = usable_range(model, input++);
    }
  }
  return erased;
}

/// A model whose inputs are the chosen ones, the measured disturbances, and a correction of each
/// entry of the next joint vector. It is made to be wrapped in a `Disturbed` that leaves only the
/// first, so B, D and the input's gradient hold no more than those.
template <bool affine>
class CorrectedModel {
 public:
  static constexpr bool is_affine = affine;

  class Stage {
   public:
    Stage(const JointModel& joint, Index period) : joint_(&joint), period_(period) {}

    void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
                 VectorRef state_next) const {
      const double* const correction = input.data() + joint_->input_size;
      joint_->advance({period_, lifted.data(), input.data()}, lifted_next.data(),
                      state_next.data());
      add_multiple(lifted_next.data(), 1, correction, joint_->lifted_size);
      add_multiple(state_next.data(), 1, correction + joint_->lifted_size, joint_->state_size);
    }

    void pull_back(const VectorView& lifted, const VectorView& input,
                   const VectorView& by_lifted_next, const VectorView& by_state_next,
                   VectorRef by_lifted, VectorRef by_input) const
      requires(!affine)
    {
      joint_->pull_back({period_, lifted.data(), input.data()}, by_lifted_next.data(),
                        by_state_next.data(), by_lifted.data(), by_input.data());
    }

   private:
    const JointModel* joint_;
    Index period_;
  };

  explicit CorrectedModel(ErasedModel model) : model_(std::move(model)) {}

  [[nodiscard]] Index state_size() const { return model_.joint.state_size; }
  [[nodiscard]] Index input_size() const { return model_.joint.input_size + model_.joint.size(); }
  [[nodiscard]] Index lifted_size() const { return model_.joint.lifted_size; }
  [[nodiscard]] Index present_period() const { return model_.joint.present_period; }
  [[nodiscard]] Stage in_period(Index period) const { return {model_.joint, period}; }
  [[nodiscard]] InputRange usable_range(Index input) const { return model_.ranges.begin()[input]; }

  void lift(const VectorView& state, VectorRef lifted) const {
    model_.joint.lift(state.data(), lifted.data());
  }
  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    in_period(present_period()).advance(lifted, input, lifted_next, state_next);
  }

  [[nodiscard]] const Matrix& a() const { return model_.matrices.a; }
  [[nodiscard]] const Matrix& b() const { return model_.matrices.b; }
  [[nodiscard]] const Matrix& c() const { return model_.matrices.c; }
  [[nodiscard]] const Matrix& d() const { return model_.matrices.d; }

 private:
  ErasedModel model_;
};

}  // namespace kmpc::detail
