#pragma once

#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/estimation/detail/counts/recursion.hpp"
#include "kmpc/estimation/detail/counts/rows.hpp"
#include "kmpc/model/count_koopman.hpp"

namespace kmpc {

/// The new cases in each column of `counts`, where the rows `running_totals` hold running totals.
/// A cell whose cases cannot be told is NaN.
template <class = void>
Matrix new_cases(Matrix counts, const std::vector<Index>& running_totals) {
  for (const Index region : running_totals) {
    detail::require(region >= 0 && region < counts.rows(), detail::field("running_totals"),
                    " holds ", region, ", but there are ", counts.rows(), " regions");
  }
  detail::TotalDifferences<> differences(running_totals);
  for (Index t = 0; t < counts.cols(); ++t) {
    differences.apply(counts.data() + t * counts.rows());
  }
  return counts;
}

/// The Observer of a CountKoopman. It follows each region's level, and with it the rate of growth,
/// the seasons, the regions' shares and their gaps in reporting, in O(regions + edges) a row.
///
/// A count that is NaN or negative is missing. The first counts set the levels.
template <class = void>
class BasicCountFilter {
 public:
  /// The first counts will be those of the row after the model's present.
  explicit BasicCountFilter(const CountKoopman& model)
      : BasicCountFilter(model, model.system().present.row + 1) {}

  /// The first counts will be those of `row`, which is counted from the model's first time.
  BasicCountFilter(const CountKoopman& model, Index row)
      : recursion_(model.system()), differences_(model.system().running_totals) {
    recursion_.restart(row);
  }

  [[nodiscard]] Index state_size() const { return recursion_.system().regions(); }
  [[nodiscard]] Index input_size() const { return recursion_.system().inputs(); }
  /// The model at the present row. Plan or predict with it, from its `state()`.
  [[nodiscard]] CountKoopman model() const { return CountKoopman(recursion_.system()); }
  [[nodiscard]] Vector state() const { return detail::levels_of(recursion_.system().present); }
  /// The log of the chance of all counts so far, given the first.
  [[nodiscard]] double log_likelihood() const { return log_likelihood_; }

  void predict(const VectorView& input) {
    detail::require_size("input", input.size(), input_size());
    detail::require_finite("input", input);
    recursion_.predict(input.data());
  }

  void correct(const VectorView& counts) {
    detail::require_size("counts", counts.size(), state_size());
    detail::require_counts(counts);
    Vector cases = counts;
    differences_.apply(cases.data());
    recursion_.correct(cases.data(), [&](double term) { log_likelihood_ += term; });
  }

 private:
  detail::CountRecursion<> recursion_;
  detail::TotalDifferences<> differences_;
  double log_likelihood_ = 0;
};

using CountFilter = BasicCountFilter<>;

namespace detail {

/// Calls `visit(t, recursion)` after each column t of the episode. One that starts right after the
/// model's present goes on from there; any other starts afresh.
template <class Visit>
void follow_counts(const CountKoopman& model, const Episode& episode, const Visit& visit) {
  const CountSystem& system = model.system();
  const Index first = first_row_of(system, episode);
  const Matrix cases = new_cases(episode.states, system.running_totals);
  CountRecursion<Late<void, Visit>> recursion(system);
  if (first == system.present.row + 1) {
    recursion.predict(system.input_usual.data());
  } else {
    recursion.restart(first);
  }
  for (Index t = 0; t < cases.cols(); ++t) {
    if (t > 0) {
      recursion.predict(inputs_after(system, episode, t - 1));
    }
    recursion.correct(cases.data() + t * cases.rows(), [](double /*term*/) {});
    visit(t, recursion);
  }
}

}  // namespace detail

/// The model at the last row of an episode, whose `states` has a row for each region. Without
/// `times`, the episode starts where the model's training did.
template <class = void>
CountKoopman model_after(const CountKoopman& model, const Episode& episode) {
  CountSystem system;
  detail::follow_counts(model, episode, [&](Index t, const auto& recursion) {
    if (t + 1 == episode.states.cols()) {
      detail::require(recursion.has_levels(), "every count of the episode is missing");
      system = recursion.system();
    }
  });
  return CountKoopman(std::move(system));
}
KMPC_PRECOMPILED(CountKoopman model_after(const CountKoopman&, const Episode&));

}  // namespace kmpc
