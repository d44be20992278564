#include "kmpc/process/measurement.hpp"

#include <cmath>
#include <map>

#include "support/catch.hpp"

namespace measurement_test {

using namespace kmpc;
using testing::mentions;

TEST_CASE("a test that errs confuses the detected compartments with the first") {
  const Measurement test{.sensitivity = 0.75, .specificity = 0.875};
  CHECK(test.likelihoods(2) == Matrix{{0.875, 0.125}, {0.25, 0.75}});
  CHECK_THROWS_WITH(test.likelihoods(4), mentions("positive"));
  Measurement seir = test;
  seir.positive = {2};
  CHECK(seir != test);
  CHECK(
      seir.likelihoods(4) ==
      Matrix{{0.875, 0, 0.125, 0}, {0, 0.875, 0.125, 0}, {0.25, 0, 0.75, 0}, {0, 0, 0.125, 0.875}});
  CHECK(Measurement{}.likelihoods(3).isIdentity(0));
}

TEST_CASE("drawn reports follow the likelihoods, at the sensors alone") {
  // The test cannot tell R from S.
  const Measurement test{.share_seen = 0.5,
                         .sensors = {0, 1, 2},
                         .reports = {{0.9, 0.1, 0}, {0.3, 0.7, 0}, {0.8, 0.2, 0}}};
  const Vector state{{0, 1, 0, 1, 0, 0, 1, 0}};
  const int draws = 4000;
  RandomStream random(1);
  Matrix shares = Matrix::Zero(4, 3);
  for (int draw = 0; draw < draws; ++draw) {
    const Vector row = test.draw(state, random, 3);
    for (Index node = 0; node < 4; ++node) {
      if (!std::isnan(row[node])) {
        shares(node, static_cast<Index>(row[node])) += 1.0 / draws;
      }
    }
  }
  CHECK(shares.row(3).isZero(0));
  const double four_errors = 4 * 0.5 / std::sqrt(draws);
  CHECK((shares.topRows(3) - 0.5 * test.likelihoods(3)).cwiseAbs().maxCoeff() < four_errors);
}

TEST_CASE("counts have the negative binomial law, and are drawn from it") {
  const double dispersion = GENERATE(0.0, 0.05, 2.0);
  const double mean = GENERATE(0.7, 40.0);
  const Measurement counts{.cell = Cell::count, .dispersion = dispersion};
  const int draws = 10000;
  RandomStream random(2);
  std::map<double, double> shares;
  for (const double count : counts.draw(Vector::Constant(draws, mean), random)) {
    shares[count] += 1.0 / draws;
  }
  // The law by its recurrence, which needs no gamma function.
  double chance =
      dispersion == 0 ? std::exp(-mean) : std::pow(1 + dispersion * mean, -1 / dispersion);
  double gap = 0;
  double widest = 0;
  for (int count = 0; count < 100; ++count) {
    REQUIRE(counts.log_likelihood(count, mean) == Approx(std::log(chance)).margin(1e-10));
    gap += shares[count] - chance;
    widest = std::max(widest, std::abs(gap));
    chance *= mean * (1 + dispersion * count) / ((count + 1) * (1 + dispersion * mean));
  }
  CHECK(widest < 1.95 / std::sqrt(draws));  // Kolmogorov's bound at 0.1%
  CHECK(counts.log_likelihood(not_observed, mean) == 0);
}

TEST_CASE("a bad measurement is refused by name") {
  RandomStream random(1);
  const Vector state{{0, 1}};
  CHECK_THROWS_WITH(Measurement{.sensitivity = 80}.validate(), mentions("sensitivity"));
  CHECK_THROWS_WITH(Measurement{.noise = 1}.validate(), mentions("Cell::level"));
  CHECK_THROWS_WITH((Measurement{.reports = {{1, 1}, {0, 1}}}.validate()), mentions("sums to 2"));
  CHECK_THROWS_WITH(Measurement{.sensors = {2}}.draw(state, random), mentions("sensors"));
  CHECK_THROWS_WITH(Measurement{}.draw(state / 2, random), mentions("Cell::level"));
}

}  // namespace measurement_test
