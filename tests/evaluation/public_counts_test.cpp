#include "../../benchmarks/counts/public_sets.hpp"
#include "kmpc/evaluation/forecast_scores.hpp"
#include "kmpc/identification/count_identifier.hpp"
#include "support/catch.hpp"
#include "support/public_data.hpp"

namespace kmpc::public_counts_test {

TEST_CASE("forecasts of public counts beat hhh4 and the published baseline", "[data][slow]") {
  const auto folder = testing::public_data("regions");
  if (!folder) {
    return;
  }
  for (const count_cases::PublicSet& set : count_cases::public_sets()) {
    // The two larger sets take seconds, and are left to the study.
    if (set.name != "measles" && set.name != "spain") {
      continue;
    }
    const count_cases::LoadedSet data = load(set, folder->parent_path());
    const CountKoopman model = CountIdentifier(data.options).identify({data.training}).model;
    const ForecastOptions options{set.yardsticks.back().horizon, set.training_rows - 1};
    const Matrix& counts = data.whole.states;
    const auto ours = score_forecasts(forecast_counts(model, data.whole, options), counts);
    const auto naive =
        score_forecasts(naive_forecasts(counts, naive_window(model), options), counts);
    for (const count_cases::Yardstick& yardstick : set.yardsticks) {
      INFO(set.name << ", horizon " << yardstick.horizon);
      const auto at = static_cast<std::size_t>(yardstick.horizon - 1);
      CHECK(naive[at].interval_score == Approx(yardstick.naive).epsilon(0.005));
      CHECK(ours[at].interval_score <= std::min(yardstick.hhh4, yardstick.naive));
      CHECK(ours[at].coverage >= 0.85);
    }
  }
}

}  // namespace kmpc::public_counts_test
