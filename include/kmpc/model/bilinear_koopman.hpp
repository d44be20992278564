#pragma once

#include <utility>
#include "kmpc/model/linear_koopman.hpp"

namespace kmpc {

/// z = psi(x), z_next = A z + B u + sum_j u_j N_j z, x_next = C z_next.
struct BilinearSystem {
  Matrix a{};
  Matrix b{};
  /// The matrices N_j side by side, one for each input.
  Matrix n{};
  Matrix c{};
};

/// A model in which the effect of the input is linear in the lifted state. It suits plants of the
/// form dx/dt = f(x) + G(x) u, whose G a linear model has to take as constant.
template <Dictionary D>
class BilinearKoopman {
 public:
  BilinearKoopman(D dictionary, BilinearSystem system)
      : dictionary_(std::move(dictionary)), system_(std::move(system)) {
    detail::require(system_.a.size() > 0 && system_.c.size() > 0, "A and C must not be empty");
    detail::require(system_.b.size() > 0, "B is empty, but a bilinear model must have an input");
    const Index order = dictionary_.size(state_size());
    detail::require_matrix("A", system_.a, order, order);
    detail::require_matrix("B", system_.b, order, input_size());
    detail::require_matrix("N", system_.n, order, order * input_size());
    detail::require_matrix("C", system_.c, state_size(), order);
  }

  [[nodiscard]] Index state_size() const { return system_.c.rows(); }
  [[nodiscard]] Index input_size() const { return system_.b.cols(); }
  [[nodiscard]] Index lifted_size() const { return system_.a.rows(); }
  // There are no members a(), b() and c(), which would make this a LinearModel.
  [[nodiscard]] const BilinearSystem& system() const { return system_; }
  [[nodiscard]] const D& dictionary() const { return dictionary_; }

  void lift(const VectorView& state, VectorRef lifted) const {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("lifted", lifted.size(), lifted_size());
    dictionary_.lift(MatrixView(state), MatrixRef(lifted));
  }

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    detail::set_product(lifted_next, system_.a, lifted);
    detail::add_product(lifted_next, 1, system_.b, input);
    for (Index j = 0; j < input_size(); ++j) {
      detail::add_product(lifted_next, input[j], coupling(j), lifted);
    }
    detail::set_product(state_next, system_.c, lifted_next);
  }

  /// Allocates one buffer the first time that a thread calls it.
  void pull_back(const VectorView& lifted, const VectorView& input,
                 const VectorView& lifted_next_gradient, const VectorView& state_next_gradient,
                 VectorRef lifted_gradient, VectorRef input_gradient) const {
    const Index order = lifted_size();
    detail::require_pull_back_sizes(*this, lifted, input, lifted_next_gradient, state_next_gradient,
                                    lifted_gradient, input_gradient);
    thread_local detail::SignedVector<double> buffer;
    const detail::Block total(buffer.claim(2 * order), order, 1, 1, 0);
    const detail::Block coupled(total.data + order, order, 1, 1, 0);
    detail::assign(total, lifted_next_gradient);
    detail::add_product(total, 1, detail::ConstBlock(system_.c).t(), state_next_gradient);
    detail::set_product(lifted_gradient, detail::ConstBlock(system_.a).t(), total);
    detail::set_product(input_gradient, detail::ConstBlock(system_.b).t(), total);
    for (Index j = 0; j < input_size(); ++j) {
      detail::set_product(coupled, coupling(j).t(), total);
      detail::add_multiple(lifted_gradient, input[j], coupled);
      input_gradient[j] += detail::dot(coupled.data, lifted.data(), order);
    }
  }

 private:
  [[nodiscard]] detail::ConstBlock coupling(Index input) const {
    return detail::ConstBlock(system_.n).middle_cols(input * lifted_size(), lifted_size());
  }

  D dictionary_;
  BilinearSystem system_;
};

}  // namespace kmpc
