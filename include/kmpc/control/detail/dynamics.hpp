#pragma once

#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc::detail {

/// What a sketch of one period keeps for its adjoint.
using Tape = std::vector<float>;

/// A Model that can also advance roughly and fast, as NetworkKoopman can.
template <class M>
concept SketchingModel =
    Model<M> && requires(const M& model, const VectorView& in, VectorRef out, Tape& tape) {
      model_in(model, 0).sketch(in, in, out, out, Index{1}, tape);
      model_in(model, 0).pull_back_sketch(tape, in, in, out, out);
    };

/// The arguments of `advance` for a stage of the horizon, or those of `sketch` if there is a tape.
struct Period {
  Index stage;
  const double* lifted;
  const double* input;
  double* lifted_next = nullptr;
  double* state_next = nullptr;
  Tape* tape = nullptr;
  Index coarseness = 0;
};

/// The gradients that `pull_back` takes and gives.
struct PeriodGradients {
  const double* by_lifted_next;
  const double* by_state_next;
  double* by_lifted;
  double* by_input;
};

/// A Model with its type erased, so that the optimisers are compiled once for all models.
class Dynamics {
 public:
  [[nodiscard]] virtual bool can_sketch() const = 0;
  [[nodiscard]] virtual InputRange usable_range(Index /*input*/) const { return {}; }
  virtual void advance(const Period& period) const = 0;
  /// Returns false if the model has no derivative.
  virtual bool pull_back(const Period& period, const PeriodGradients& gradients) const = 0;

 protected:
  ~Dynamics() = default;
};

/// Refers to the model. Stage 0 is `first_period`.
template <Model M>
class DynamicsOf final : public Dynamics {
 public:
  DynamicsOf(const M& model, Index first_period)
      : model_(model),
        first_period_(first_period),
        states_(model.state_size()),
        inputs_(model.input_size()),
        lifted_(model.lifted_size()) {}

  [[nodiscard]] bool can_sketch() const override { return SketchingModel<M>; }
  [[nodiscard]] InputRange usable_range(Index input) const override {
    return kmpc::usable_range(model_, input);
  }

  void advance(const Period& p) const override {
    auto lifted_next = out(p.lifted_next, lifted_);
    auto state_next = out(p.state_next, states_);
    if (p.tape == nullptr) {
      at(p).advance(in(p.lifted, lifted_), in(p.input, inputs_), lifted_next, state_next);
    } else if constexpr (SketchingModel<M>) {
      at(p).sketch(in(p.lifted, lifted_), in(p.input, inputs_), lifted_next, state_next,
                   p.coarseness, *p.tape);
    }
  }

  bool pull_back(const Period& p, const PeriodGradients& g) const override {
    [[maybe_unused]] auto by_lifted = out(g.by_lifted, lifted_);
    [[maybe_unused]] auto by_input = out(g.by_input, inputs_);
    if (p.tape == nullptr) {
      if constexpr (DifferentiableModel<M>) {
        at(p).pull_back(in(p.lifted, lifted_), in(p.input, inputs_), in(g.by_lifted_next, lifted_),
                        in(g.by_state_next, states_), by_lifted, by_input);
      }
    } else if constexpr (SketchingModel<M>) {
      at(p).pull_back_sketch(*p.tape, in(g.by_lifted_next, lifted_), in(g.by_state_next, states_),
                             by_lifted, by_input);
    }
    return DifferentiableModel<M> || p.tape != nullptr;
  }

 private:
  [[nodiscard]] decltype(auto) at(const Period& period) const {
    return model_in(model_, first_period_ + period.stage);
  }

  static Late<VectorView, M> in(const double* first, Index size) {
    return Eigen::Map<const Late<Vector, M>>(first, size);
  }
  static Late<VectorRef, M> out(double* first, Index size) {
    Eigen::Map<Late<Vector, M>> entries(first, size);
    return entries;
  }

  const M& model_;
  Index first_period_;
  Index states_;
  Index inputs_;
  Index lifted_;
};

}  // namespace kmpc::detail
