#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "kmpc/control/detail/any_solver.hpp"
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

  LinearPlanner(const LinearMatrices& model, Formulation<>& formulation, const MPCOptions& options,
                AnySolver solver, const Iterate& shape)
      : options_(options),
        solver_(limited(std::move(solver), options)),
        response_(formulation.layout, model),
        programs_(formulation, response_, solver_),
        whole_doses_(formulation, shape),
        last_plan_(formulation.layout.plan_size()) {}

  /// For the same problem with more rows.
  void set_up(Formulation<>& formulation) { programs_ = Programs(formulation, response_, solver_); }

  [[nodiscard]] const QPProblem* qp() const { return &programs_.strict.qp.problem(); }

  void reset() {
    programs_.strict.reset();
    if (programs_.elastic) {
      programs_.elastic->reset();
    }
  }

  /// Replaces the plan in `iterate`, which is the fallback, and predicts its response.
  Outcome plan(const Dynamics* /*model*/, Formulation<>& formulation, Iterate& iterate) {
    const Deadline deadline(options_.time_limit);
    const Layout& layout = formulation.layout;
    Vector& trajectory = iterate.trajectory;
    std::copy_n(layout.plan(trajectory), layout.plan_size(), last_plan_.data());
    std::fill_n(layout.plan(trajectory), layout.plan_size(), 0.0);
    response_.predict_free(layout, iterate);

    Outcome outcome = programs_.strict.solve(formulation, response_, trajectory, last_plan_);
    if (outcome.status == MPCStatus::infeasible && programs_.elastic) {
      outcome.iterations +=
          programs_.elastic->solve(formulation, response_, trajectory, last_plan_).iterations;
    }
    std::copy_n(last_plan_.data(), layout.plan_size(), layout.plan(trajectory));
    formulation.repair(trajectory);
    response_.add_forced(layout, trajectory);
    formulation.assess(iterate);
    if (formulation.inputs.whole) {
      LinearPredictor predictor(response_, formulation);
      whole_doses_.round(predictor, formulation, options_, deadline, iterate);
      outcome.status = WholeDoses<>::status_of(iterate, outcome.status, options_);
      outcome.rounding_loss = whole_doses_.loss(iterate);
    }
    return outcome;
  }

 private:
  struct LinearPredictor final : Predictor {
    LinearPredictor(const LinearResponse<>& model, Formulation<>& problem)
        : response(model), formulation(problem) {}

    void predict(Iterate& iterate) override {
      response.predict_free(formulation.layout, iterate);
      response.add_forced(formulation.layout, iterate.trajectory);
      formulation.assess(iterate);
    }

    bool plan_gradient(const Iterate& /*iterate*/, const Vector& slopes,
                       Vector& gradient) override {
      condense_gradient(formulation.layout, response.sensitivity, slopes, gradient);
      return all_finite(gradient.data(), gradient.size());
    }

    const LinearResponse<>& response;
    Formulation<>& formulation;
  };

  struct Program {
    [[gnu::noinline]] Program(Formulation<>& formulation, const LinearResponse<>& response,
                              bool elastic, AnySolver prototype)
        : qp(formulation, elastic), solver(std::move(prototype)) {
      qp.set_matrices(formulation, response.sensitivity, 0);
      const bool is_finite = qp.set_vectors(formulation, response.sensitivity,
                                            filled_vector(formulation.layout.size()));
      require(is_finite && qp.has_finite_matrices() &&
                  all_finite(response.free.data(), response.free.size()),
              "the model's predictions or their cost overflow within a horizon of ",
              formulation.layout.horizon, "; shorten it, or use a stable model");
      reset();
    }

    void reset() { solver->setup(qp.problem()); }

    /// Leaves `plan` as it is if the solver has no point to offer.
    [[gnu::noinline]] Outcome solve(Formulation<>& formulation, const LinearResponse<>& response,
                                    const Vector& trajectory, Vector& plan) {
      if (!qp.set_vectors(formulation, response.sensitivity, trajectory)) {
        return {};
      }
      solver->update(qp.problem());
      const QPResult& result = solver->solve();
      if (!qp.read_change(result, plan.data()) && result.status == QPStatus::optimal) {
        return {MPCStatus::numerical_failure, result.iterations};
      }
      return {result.status, result.iterations};
    }

    CondensedQP<> qp;
    AnySolver solver;
  };

  struct Programs {
    [[gnu::noinline]] Programs(Formulation<>& formulation, const LinearResponse<>& response,
                               const AnySolver& solver)
        : strict(formulation, response, false, solver) {
      if (formulation.has_hard_state_rows()) {
        elastic.emplace(formulation, response, true, solver);
      }
    }

    Program strict;
    /// Finds the plan of least violation when the strict QP has none.
    std::optional<Program> elastic;
  };

  static AnySolver limited(AnySolver solver, const MPCOptions& options) {
    solver->limit(options);
    return solver;
  }

  MPCOptions options_;
  /// Without a problem: each set-up starts from a copy.
  AnySolver solver_;
  LinearResponse<> response_;
  Programs programs_;
  WholeDoses<> whole_doses_;
  Vector last_plan_;
};

}  // namespace kmpc::detail
