#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "kmpc/core/detail/product.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc::detail {

/// A model without its type. A joint vector is the lifted state, followed by the state.
struct JointModel {
  Index lifted_size = 0;
  Index state_size = 0;
  Index input_size = 0;
  std::function<Vector(const Vector& state)> lift{};
  /// The joint vector after a period.
  std::function<Vector(Index period, const Vector& lifted, const Vector& input)> advance{};
  /// The derivative of `advance` by the lifted state, transposed.
  std::function<Matrix(Index period, const Vector& lifted, const Vector& input)> slopes{};
  std::optional<TimeAxis> axis{};

  [[nodiscard]] Index size() const { return lifted_size + state_size; }
};

template <class M>
JointModel joint_model(const M& model) {
  const Index order = model.lifted_size();
  const Index n = model.state_size();
  JointModel joint{order, n, model.input_size()};
  joint.axis = time_axis_of(model);
  joint.lift = [model, order](const Vector& state) {
    Vector lifted(order);
    lift_into(model, state, lifted);
    return lifted;
  };
  joint.advance = [model, order, n](Index period, const Vector& lifted, const Vector& input) {
    Vector next(order + n);
    model_in(model, period).advance(lifted, input, next.head(order), next.tail(n));
    return next;
  };
  if constexpr (LinearModel<M>) {
    const Matrix a = MatrixView(model.a());
    Matrix slopes(order, order + n);
    assign(Block(slopes).middle_cols(0, order).t(), a);
    set_product(Block(slopes).middle_cols(order, n).t(), MatrixView(model.c()), a);
    joint.slopes = [slopes](Index, const Vector&, const Vector&) { return slopes; };
  } else {
    joint.slopes = [model, order, n](Index period, const Vector& lifted, const Vector& input) {
      Matrix slopes(order, order + n);
      Vector unit = zeros(order + n, 1);
      Vector by_input(input.size());
      for (Index entry = 0; entry < unit.size(); ++entry) {
        unit[entry] = 1;
        model_in(model, period)
            .pull_back(lifted, input, unit.head(order), unit.tail(n), slopes.col(entry),
                       VectorRef(by_input));
        unit[entry] = 0;
      }
      return slopes;
    };
  }
  return joint;
}

/// The mean and covariance of a joint vector, with what smoothing needs to know of the last row.
template <class = void>
struct LiftedGaussian {
  struct Update {
    Index entry;
    double pull;
    Vector gain;
  };

  Vector mean{};
  Matrix covariance{};
  std::vector<Update> updates{};
  /// After smoothing, the mean has moved by the covariance times this. Empty before.
  Vector adjoint{};

  /// Gives an entry of positive variance a new mean and variance. The others follow by regression.
  void move(Index entry, double new_mean, double new_variance) {
    const double variance = covariance(entry, entry);
    const Vector column = copy_of(ConstBlock(covariance).col(entry));
    Update& update =
        updates.emplace_back(Update{entry, (new_mean - mean[entry]) / variance,
                                    copy_of(column, (1 - new_variance / variance) / variance)});
    add_multiple(mean, update.pull, column);
    for (Index col = 0; col < column.size(); ++col) {
      add_multiple(Block(covariance).col(col), -column[col], update.gain);
    }
    mean[entry] = new_mean;
    covariance(entry, entry) = new_variance;
  }

  /// The smoother of Bryson and Frazier, which inverts no covariance: ours are singular.
  void look_back(const LiftedGaussian& later, const Matrix& slopes) {
    Vector pulled = later.adjoint.size() > 0 ? later.adjoint : Vector(zeros(mean.size(), 1));
    for (auto update = later.updates.rbegin(); update != later.updates.rend(); ++update) {
      pulled[update->entry] += update->pull - dot(update->gain.data(), pulled.data(), mean.size());
    }
    adjoint = zeros(mean.size(), 1);
    add_product(Block(adjoint).middle_rows(0, slopes.rows()), 1, slopes, pulled);
    add_product(mean, 1, covariance, adjoint);
  }
};

}  // namespace kmpc::detail
