#pragma once

#include <algorithm>
#include <limits>
#include <numeric>
#include <optional>

#include "kmpc/identification/linear_fit.hpp"

namespace kmpc {

/// The order r of a reduced model.
struct ReducerOptions {
  /// Default: 5.
  Index rank = 5;
  /// If given, r is instead the fewest modes that hold this share of the sum of squared singular
  /// values. Default: not given.
  std::optional<double> energy{};
};

namespace detail {

/// The order that `options` ask for. `energies` are squared singular values, in falling order, that
/// were found as eigenvalues. `what` names the matrix that they belong to.
inline Index choose_rank(const Vector& energies, const ReducerOptions& options, const char* what) {
  const double noise =
      energies[0] * static_cast<double>(energies.size()) * std::numeric_limits<double>::epsilon();
  const Index available = std::count_if(energies.data(), energies.data() + energies.size(),
                                        [&](double energy) { return energy > noise; });
  Index rank = options.rank;
  if (options.energy) {
    require(*options.energy > 0 && *options.energy <= 1, field("energy"), " is ", *options.energy,
            ", but must be above 0 and at most 1");
    double left =
        *options.energy * std::accumulate(energies.data(), energies.data() + available, 0.0);
    for (rank = 1; rank < available && (left -= energies[rank - 1]) > 0;) {
      ++rank;
    }
  }
  require_at_least("rank", rank, 1);
  require(rank <= available, field("rank"), " is ", rank, ", but must not exceed ", available,
          ", the numerical rank of ", what);
  return rank;
}

/// The eigenvectors of a positive semidefinite matrix with the largest eigenvalues. The largest
/// entry of each is positive, so that the result does not depend on the solver's choice of sign.
template <class = void>
Matrix leading_modes(const Matrix& moments, const ReducerOptions& options, const char* what) {
  require_finite(what, moments);
  const SymmetricEigen eigen = symmetric_eigen(moments);
  Matrix modes(moments.rows(), choose_rank(eigen.values, options, what));
  for (Index k = 0; k < modes.cols(); ++k) {
    const double* mode = &eigen.vectors(0, k);
    const auto extremes = std::minmax_element(mode, mode + modes.rows());
    assign(Block(modes).col(k), ConstBlock(eigen.vectors).col(k),
           *extremes.second >= -*extremes.first ? 1 : -1);
  }
  return modes;
}
KMPC_PRECOMPILED(Matrix leading_modes(const Matrix&, const ReducerOptions&, const char*));

/// The reduced state is `reduce` z, and z is about `expand` times that.
struct Projection {
  Matrix reduce{};
  Matrix expand{};
};

template <class = void>
LinearSystem project(const LinearSystem& full, const Projection& projection) {
  return {.a = times(times(projection.reduce, full.a), projection.expand),
          .b = times(projection.reduce, full.b),
          .c = times(full.c, projection.expand),
          .d = full.d,
          .projection = projection.reduce};
}
KMPC_PRECOMPILED(LinearSystem project(const LinearSystem&, const Projection&));

template <LinearModel M>
auto full_model(const M& model) {
  auto full = to_linear_koopman(model);
  require(!full.is_reduced(), "the model is reduced already; a reducer needs the full one");
  return full;
}

/// One matrix of a fit's statistics, once it is known to suit the model.
inline ConstBlock checked_moments(const char* name, const Matrix& moments, Index size) {
  require(moments.size() > 0, field(name), " is empty, but this reducer reads it; ",
          "with_statistics(model, data) gives a fit that has it");
  require_shape(name, moments, size, size);
  return moments;
}

template <LinearFitWithStatistics F>
ConstBlock regressor_moments(const F& fit) {
  return checked_moments("statistics.regressor_moments", fit.statistics.regressor_moments,
                         fit.model.lifted_size() + fit.model.input_size());
}

}  // namespace detail

/// Algorithm 1 of the paper: projects the model on the r leading left singular vectors U of the
/// mean lifted end states. These are eigenvectors of the statistics, so no sample is read again.
class SVDReducer {
 public:
  explicit SVDReducer(const ReducerOptions& options = {}) : options_(options) {}

  template <LinearFitWithStatistics F>
  [[nodiscard]] auto reduce(const F& fit) const {
    const auto full = detail::full_model(fit.model);
    const Matrix modes = detail::leading_modes(
        detail::copy_of(detail::checked_moments("statistics.target_moments",
                                                fit.statistics.target_moments, full.lifted_size())),
        options_, "the lifted end states");
    return LinearKoopman(full.dictionary(),
                         detail::project(full.system(), {detail::transposed(modes), modes}));
  }

 private:
  ReducerOptions options_;
};

}  // namespace kmpc
