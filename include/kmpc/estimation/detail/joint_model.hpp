#pragma once

#include <functional>
#include <memory>
#include <optional>

#include "kmpc/core/detail/product.hpp"
#include "kmpc/model/disturbed.hpp"

namespace kmpc::detail {

/// Where a model is evaluated.
struct ModelPoint {
  Index period;
  const double* lifted;
  const double* input;
};

/// A model without its type. A joint vector is the lifted state, followed by the state. The inputs
/// end with the measured disturbances.
struct JointModel {
  Index lifted_size = 0;
  Index state_size = 0;
  Index input_size = 0;
  std::function<void(const double* state, double* lifted)> lift{};
  std::function<void(const ModelPoint&, double* lifted_next, double* state_next)> advance{};
  /// The derivatives of the next joint vector's last entries, as many as `by_lifted` has rows.
  /// `by_input` may have none.
  std::function<void(const ModelPoint&, const Block& by_lifted, const Block& by_input)> slopes{};
  /// As a DifferentiableModel's. Empty for an AffineModel.
  std::function<void(const ModelPoint&, const double* by_lifted_next, const double* by_state_next,
                     double* by_lifted, double* by_input)>
      pull_back{};
  /// Empty for a model that ignores time, apart from its measured disturbances.
  std::optional<TimeAxis> axis{};
  Index present_period = 0;
  DisturbanceForecast forecast{};

  [[nodiscard]] Index size() const { return lifted_size + state_size; }
  [[nodiscard]] Index chosen_inputs() const { return input_size - forecast.count(); }
};

/// The derivatives of the next joint vector of an AffineModel, by the lifted state and the input.
template <class = void>
Matrix joint_slopes(const MatrixView& a, const MatrixView& b, const MatrixView& c,
                    const MatrixView& d) {
  const Index order = a.rows();
  const Index inputs = b.size() > 0 ? b.cols() : 0;
  Matrix slopes = zeros(order + c.rows(), order + inputs);
  const Block top = Block(slopes).middle_rows(0, order);
  const Block bottom = Block(slopes).middle_rows(order, c.rows());
  assign(top.middle_cols(0, order), a);
  assign(top.middle_cols(order, inputs), b);
  assign(bottom.middle_cols(order, d.size() > 0 ? inputs : 0), d);
  add_product(bottom, 1, c, top);
  return slopes;
}

/// A JointModel's `slopes`, from its `pull_back`.
template <class = void>
void slopes_by_rows(const JointModel& model, const ModelPoint& at, const Block& by_lifted,
                    const Block& by_input) {
  Vector unit = filled(model.size(), 0);
  Vector of_lifted(model.lifted_size);
  Vector of_input(model.input_size);
  for (Index row = 0; row < by_lifted.rows; ++row) {
    double& entry = unit[model.size() - by_lifted.rows + row];
    entry = 1;
    model.pull_back(at, unit.data(), unit.data() + model.lifted_size, of_lifted.data(),
                    of_input.data());
    entry = 0;
    assign(by_lifted.row(row).t(), of_lifted);
    if (by_input.rows > 0) {
      assign(by_input.row(row).t(), of_input);
    }
  }
}

/// Hands a model views of plain memory. Its copies share the model.
template <class M>
struct SharedModel {
  std::shared_ptr<const M> model;

  void lift(const double* state, double* lifted) const {
    lift_into(*model, in(state, model->state_size()), out(lifted, model->lifted_size()));
  }

  void advance(const ModelPoint& at, double* lifted_next, double* state_next) const {
    const Index order = model->lifted_size();
    model_in(*model, at.period)
        .advance(in(at.lifted, order), in(at.input, model->input_size()), out(lifted_next, order),
                 out(state_next, model->state_size()));
  }

  static Late<VectorView, M> in(const double* first, Index size) {
    return Eigen::Map<const Late<Vector, M>>(first, size);
  }
  static Late<VectorRef, M> out(double* first, Index size) {
    Eigen::Map<Late<Vector, M>> entries(first, size);
    return entries;
  }
};

template <class M>
JointModel joint_model(const M& model) {
  const SharedModel<M> shared{std::make_shared<const M>(model)};
  const Index order = model.lifted_size();
  const Index n = model.state_size();
  const Index m = model.input_size();
  JointModel joint{order, n, m};
  if constexpr (AffineModel<M>) {
    const auto all = std::make_shared<const Matrix>(
        joint_slopes(model.a(), model.b(), model.c(), feed_through(model)));
    joint.slopes = [all, order, m](const ModelPoint&, const Block& by_z, const Block& by_u) {
      const ConstBlock rows = ConstBlock(*all).middle_rows(all->rows() - by_z.rows, by_z.rows);
      assign(by_z, rows.middle_cols(0, order));
      assign(by_u, rows.middle_cols(order, m));
    };
  } else {
    joint.pull_back = [shared, order, n, m](const ModelPoint& at, const double* by_z_next,
                                            const double* by_x_next, double* by_z, double* by_u) {
      model_in(*shared.model, at.period)
          .pull_back(shared.in(at.lifted, order), shared.in(at.input, m),
                     shared.in(by_z_next, order), shared.in(by_x_next, n), shared.out(by_z, order),
                     shared.out(by_u, m));
    };
    joint.slopes = [joint](const ModelPoint& at, const Block& by_z, const Block& by_u) {
      slopes_by_rows(joint, at, by_z, by_u);
    };
  }
  joint.lift = [shared](const double* state, double* lifted) { shared.lift(state, lifted); };
  joint.advance = [shared](const ModelPoint& at, double* lifted_next, double* state_next) {
    shared.advance(at, lifted_next, state_next);
  };
  joint.axis = time_axis_of(model);
  joint.present_period = present_period(model);
  return joint;
}

/// The forecast is taken out of the model, so that it can change while the model is shared.
template <class M>
JointModel joint_model(const Disturbed<M>& model) {
  JointModel joint = joint_model(model.model());
  if (joint.forecast.count() > 0) {
    fail("a Disturbed model wraps another; wrap the innermost once, with all its disturbances");
  }
  joint.present_period = model.present_period();
  joint.forecast = model.forecast();
  return joint;
}

}  // namespace kmpc::detail
