#pragma once

#include <algorithm>
#include <utility>

#include "kmpc/identification/detail/balancing.hpp"

namespace kmpc {

/// Reduces the path from state to state, and keeps the direct effect of the input whole.
///
/// The r modes are the combinations of the dictionary's functions that best predict the next few
/// states over the training data. The matrix D then restores the full model's response to the
/// input over one period, so that many inputs need not pass through few modes.
class FeedThroughReducer {
 public:
  explicit FeedThroughReducer(const ReducerOptions& options = {}) : options_(options) {}

  template <LinearFitWithStatistics F>
  [[nodiscard]] auto reduce(const F& fit) const {
    const auto full = detail::full_model(fit.model);
    const Index size = full.lifted_size();
    const Matrix next_output = detail::times(full.c(), full.a());
    // Each period shows at most as many modes as the state has entries.
    const Index periods = std::clamp<Index>(options_.rank, 3, std::max<Index>(size, 3));
    const detail::Projection projection = detail::balance(
        detail::regressor_moments(fit).block(0, 0, size, size),
        detail::gramian(detail::transposed(detail::without_growth(full)),
                        detail::times(detail::transposed(next_output), next_output), periods),
        options_, "the path from state to state");
    LinearSystem system = detail::project(full.system(), projection);

    // C A_r = (C A)_r, since C acts on the next reduced state. Then C B_r + D = (C B) of the full.
    const Matrix wanted = detail::transposed(detail::times(next_output, projection.expand));
    system.c = detail::solve_root({detail::transposed(system.a), wanted}, 0).coefficients;
    system.d = detail::times(full.c(), full.b());
    detail::add_product(system.d, -1, system.c, system.b);
    if (full.d().size() > 0) {
      detail::add_multiple(system.d, 1, full.d());
    }
    return LinearKoopman(full.dictionary(), std::move(system));
  }

 private:
  ReducerOptions options_;
};

}  // namespace kmpc
