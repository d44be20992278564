#include "kmpc/evaluation/forecast_scores.hpp"

#include "support/catch.hpp"

namespace kmpc::forecast_scores_test {

TEST_CASE("the weighted interval score is the weighted mean of the intervals' scores") {
  const Vector quantiles = Vector::LinSpaced(23, 2, 46);
  const Matrix counts{{0, 0, 40}, {0, 0, 1}, {0, 0, NAN}, {0, 0, -3}};
  double expected = 0;
  for (const double count : {40.0, 1.0}) {
    expected += std::abs(count - quantiles[11]) / 2;
    for (Index k = 0; k < 11; ++k) {
      const double alpha = 2 * forecast_levels.at(static_cast<std::size_t>(k));
      const double lower = quantiles[k];
      const double upper = quantiles[22 - k];
      expected += alpha / 2 * (upper - lower) + std::max({lower - count, count - upper, 0.0});
    }
  }
  const Matrix all = quantiles.replicate(1, 4);
  const auto scores = score_forecasts({{.origin = 0, .horizon = 2, .quantiles = all},
                                       {.origin = 1, .horizon = 2, .quantiles = all}},
                                      counts);
  REQUIRE(scores.size() == 2);
  CHECK(scores[0].cells == 0);
  CHECK(scores[1].cells == 2);
  CHECK(scores[1].interval_score == Approx(expected / 11.5 / 2));
  CHECK(scores[1].absolute_error == (16 + 23) / 2.0);
  CHECK(scores[1].coverage == 0.5);
}

TEST_CASE("the naive baseline is the mean of what was seen in its window") {
  const auto forecasts = naive_forecasts(Matrix{{2, NAN, 6, -1, NAN, 9}}, 2, {.from = 1});
  for (std::size_t k = 0; const double mean : {2.1, 6.1, 6.1, 6.1, 9.1}) {
    CHECK(forecasts.at(k++).mean[0] == Approx(mean));
  }
}

}  // namespace kmpc::forecast_scores_test
