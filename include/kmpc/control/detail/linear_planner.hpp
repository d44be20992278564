#pragma once

#include <algorithm>
#include <utility>
#include <vector>

#include "kmpc/control/detail/condensed_qp.hpp"
#include "kmpc/control/detail/dynamics.hpp"
#include "kmpc/control/detail/whole_doses.hpp"

namespace kmpc::detail {

/// The matrices of a LinearModel. D is empty for none.
struct LinearMatrices {
  const MatrixView& a;
  const MatrixView& b;
  const MatrixView& c;
  const MatrixView& d;
};

/// The response of a linear model over the horizon: free z_0 + sensitivity plan.
template <class = void>
struct LinearResponse {
  LinearResponse(const Layout& layout, const LinearMatrices& model)
      : sensitivity(empty_sensitivity(layout)), free(zeros(layout.response_size(), layout.lifted)) {
    require_shape("A", model.a, layout.lifted, layout.lifted);
    require_shape("B", model.b, layout.lifted, layout.inputs);
    require_shape("C", model.c, layout.states, layout.lifted);
    const Index p = layout.outputs();
    const Index m = layout.inputs;
    const Block by_plan = sensitivity;
    Matrix output = zeros(p, layout.lifted);
    assign(Block(output).middle_rows(0, layout.states), model.c);
    for (Index i = layout.states; i < p; ++i) {
      output(i, i - layout.states) = 1;
    }
    // `reader` is the map from z to a stage's output, times A^k.
    ConstBlock reader = output;
    for (Index k = 0; k < layout.horizon; ++k) {
      const Block next = Block(free).middle_rows(k * p, p);
      add_product(by_plan.block(k * p, 0, p, m), 1, reader, model.b);
      add_product(next, 1, reader, model.a);
      reader = next;
    }
    if (model.d.size() > 0) {
      require_shape("D", model.d, layout.states, m);
      add_multiple(by_plan.block(0, 0, layout.states, m), 1, model.d);
    }
    // A later input has the same effect as the first, delayed.
    for (Index k = 1; k < layout.horizon; ++k) {
      const Index later = (layout.horizon - k) * p;
      assign(by_plan.block(k * p, k * m, later, m), by_plan.block(0, 0, later, m));
    }
  }

  /// Writes the response to no input.
  void predict_free(const Layout& layout, Iterate& iterate) const {
    std::fill_n(layout.response(iterate.trajectory), layout.response_size(), 0.0);
    add_product(as_column(layout.response(iterate.trajectory), layout.response_size()), 1, free,
                ConstBlock(iterate.lifted).col(0));
  }

  /// Adds the response to the plan.
  [[gnu::noinline]] void add_forced(const Layout& layout, Vector& trajectory) const {
    for (Index k = 0; k < layout.horizon; ++k) {
      const Index later = (layout.horizon - k) * layout.outputs();
      add_product(as_column(layout.state(trajectory, k + 1), later), 1,
                  ConstBlock(sensitivity).block(0, 0, later, layout.inputs),
                  as_column(layout.input(trajectory, k), layout.inputs));
    }
  }

  Matrix sensitivity;
  Matrix free;
};

/// Plans for a linear model by one QP, whose matrices are set up once.
template <class = void>
class LinearPlanner {
 public:
  static constexpr bool lifts_every_stage = false;

  LinearPlanner(const LinearMatrices& model, Formulation<>& formulation, AnySolver solver,
                const Iterate& shape)
      : solver_(std::move(solver)),
        response_(formulation.layout, model),
        whole_doses_(formulation, shape),
        plan_(formulation.layout.plan_size()) {
    solver_->limit(formulation.options);
    set_up(formulation);
  }

  /// Also for the same problem with more rows. On an exception nothing has changed.
  [[gnu::noinline]] void set_up(Formulation<>& formulation) {
    std::vector<CondensedQP<>> programs;
    programs.emplace_back(formulation, false, solver_);
    if (formulation.has_hard_state_rows()) {
      programs.emplace_back(formulation, true, solver_);
    }
    const Vector origin = filled(formulation.layout.size(), 0);
    for (CondensedQP<>& program : programs) {
      require(program.set_matrices(formulation, response_.sensitivity, 0) &&
                  program.set_vectors(formulation, response_.sensitivity, origin) &&
                  all_finite(response_.free.data(), response_.free.size()),
              "the model's predictions or their cost overflow within a horizon of ",
              formulation.layout.horizon, "; shorten it, or use a stable model");
      program.set_up();
    }
    programs_ = std::move(programs);
  }

  [[nodiscard]] const QPProblem* qp() const { return &programs_.front().problem(); }

  void reset() {
    for (CondensedQP<>& program : programs_) {
      program.set_up();
    }
  }

  /// Replaces the plan in `iterate`, which is the fallback, and predicts its response.
  Outcome plan(const Dynamics* /*model*/, Formulation<>& formulation, Iterate& iterate) {
    LinearPredictor predictor(response_, formulation);
    const Layout& layout = formulation.layout;
    Vector& trajectory = iterate.trajectory;
    std::copy_n(layout.plan(trajectory), layout.plan_size(), plan_.data());
    std::fill_n(layout.plan(trajectory), layout.plan_size(), 0.0);
    response_.predict_free(layout, iterate);

    const auto solve = [&](CondensedQP<>& program) {
      const QPResult& result = program.solve(formulation, response_.sensitivity, trajectory, plan_);
      return Outcome{result.status, result.iterations};
    };
    Outcome outcome = solve(programs_.front());
    if (outcome.status == MPCStatus::infeasible && programs_.size() > 1) {
      outcome.iterations += solve(programs_.back()).iterations;
    }
    std::copy_n(plan_.data(), layout.plan_size(), layout.plan(trajectory));
    formulation.repair(trajectory);
    response_.add_forced(layout, trajectory);
    formulation.assess(iterate);
    if (formulation.inputs.whole) {
      whole_doses_.round(predictor, iterate, outcome);
    }
    return outcome;
  }

 private:
  struct LinearPredictor final : Predictor<> {
    LinearPredictor(const LinearResponse<>& model, Formulation<>& problem)
        : Predictor(problem), response(model) {}

    void predict(Iterate& iterate) override {
      response.predict_free(layout, iterate);
      response.add_forced(layout, iterate.trajectory);
      formulation.assess(iterate);
    }

    bool plan_gradient(const Iterate& /*iterate*/, const Vector& slopes,
                       Vector& gradient) override {
      condense_gradient(layout, response.sensitivity, slopes, gradient);
      return all_finite(gradient.data(), gradient.size());
    }

    const LinearResponse<>& response;
  };

  /// Without a problem: each set-up starts from a copy.
  AnySolver solver_;
  LinearResponse<> response_;
  /// The strict QP. If it can fail on the state's account, an elastic one finds the least
  /// violation.
  std::vector<CondensedQP<>> programs_;
  WholeDoses<> whole_doses_;
  Vector plan_;
};

}  // namespace kmpc::detail
