#pragma once

#include <utility>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/product.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/dictionary/dictionary.hpp"
#include "kmpc/model/model.hpp"

namespace kmpc {

/// z = P psi(x), z_next = A z + B u, x_next = C z_next + D u.
struct LinearSystem {
  Matrix a{};
  /// Empty for a process without inputs.
  Matrix b{};
  Matrix c{};
  /// The direct effect of a period's input on the state at its end. Empty (the default) for none.
  Matrix d{};
  /// P, which a reduced model applies to the dictionary. Empty (the default) for the identity.
  Matrix projection{};
};

/// A linear model on the lifted state, full or reduced.
template <Dictionary D>
class LinearKoopman {
 public:
  LinearKoopman(D dictionary, LinearSystem system)
      : dictionary_(std::move(dictionary)), system_(std::move(system)) {
    detail::require(system_.a.size() > 0 && system_.c.size() > 0, "A and C must not be empty");
    if (system_.b.size() == 0) {
      system_.b.resize(lifted_size(), 0);
    }
    const Index functions = dictionary_.size(state_size());
    if (is_reduced()) {
      detail::require_matrix("the projection", system_.projection, lifted_size(), functions);
    }
    const Index order = is_reduced() ? lifted_size() : functions;
    detail::require_matrix("A", system_.a, order, order);
    detail::require_matrix("B", system_.b, order, input_size());
    detail::require_matrix("C", system_.c, state_size(), order);
    if (system_.d.size() > 0) {
      detail::require_matrix("D", system_.d, state_size(), input_size());
    }
  }

  [[nodiscard]] Index state_size() const { return system_.c.rows(); }
  [[nodiscard]] Index input_size() const { return system_.b.cols(); }
  [[nodiscard]] Index lifted_size() const { return system_.a.rows(); }
  [[nodiscard]] bool is_reduced() const { return system_.projection.size() > 0; }

  [[nodiscard]] const Matrix& a() const { return system_.a; }
  [[nodiscard]] const Matrix& b() const { return system_.b; }
  [[nodiscard]] const Matrix& c() const { return system_.c; }
  [[nodiscard]] const Matrix& d() const { return system_.d; }
  [[nodiscard]] const LinearSystem& system() const { return system_; }
  [[nodiscard]] const D& dictionary() const { return dictionary_; }

  /// A reduced model allocates one buffer the first time that a thread calls this.
  void lift(const VectorView& state, VectorRef lifted) const {
    detail::require_size("state", state.size(), state_size());
    detail::require_size("lifted", lifted.size(), lifted_size());
    if (!is_reduced()) {
      dictionary_.lift(MatrixView(state), MatrixRef(lifted));
      return;
    }
    const Index functions = system_.projection.cols();
    thread_local detail::SignedVector<double> buffer;
    Eigen::Map<Matrix> values(buffer.claim(functions), functions, 1);
    dictionary_.lift(MatrixView(state), MatrixRef(values));
    detail::set_product(lifted, system_.projection, values);
  }

  void advance(const VectorView& lifted, const VectorView& input, VectorRef lifted_next,
               VectorRef state_next) const {
    detail::require_advance_sizes(*this, lifted, input, lifted_next, state_next);
    detail::set_product(lifted_next, system_.a, lifted);
    detail::add_product(lifted_next, 1, system_.b, input);
    detail::set_product(state_next, system_.c, lifted_next);
    if (system_.d.size() > 0) {
      detail::add_product(state_next, 1, system_.d, input);
    }
  }

 private:
  D dictionary_;
  LinearSystem system_;
};

}  // namespace kmpc
