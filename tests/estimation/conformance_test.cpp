#include <cmath>

#include "kmpc/dictionary/identity.hpp"
#include "kmpc/estimation/count_filter.hpp"
#include "kmpc/estimation/estimate.hpp"
#include "kmpc/estimation/kalman_filter.hpp"
#include "kmpc/estimation/network_filter.hpp"
#include "kmpc/model/linear_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "kmpc/network/network.hpp"
#include "support/catch.hpp"
#include "support/conformance.hpp"
#include "support/matrices.hpp"

namespace kmpc::observer_conformance_test {

using namespace testing;

static_assert(Smoother<NetworkFilter> && Smoother<KalmanFilter> && !Observer<int>);

/// The observer's measurement is exact, and `row` is complete and shows `state`.
template <Observer O>
void check_exact(const O& fresh, const Vector& row, const Vector& state) {
  const Vector input = Vector::Constant(fresh.input_size(), 0.25);
  const Vector unseen = Vector::Constant(row.size(), not_observed);
  CHECK_THAT(testing::listed(check_observer(fresh, row, input, strict)),
             Catch::Matchers::Equals(""));
  O observer = fresh;
  observer.correct(unseen);
  observer.correct(row);
  CHECK(max_difference(observer.state(), state) < 1e-12);
  observer.predict(input);
  CHECK(max_difference(observer.state(), state) > 0.01);

  // A record gives the same as the calls, and smoothing changes all but what is known already.
  Episode record{Matrix(row.size(), 5), input.replicate(1, 4)};
  record.states << row, unseen, row, unseen, unseen;
  const Matrix filtered = estimate(fresh, record);
  CHECK(max_difference(filtered.col(1), observer.state()) < 1e-12);
  CHECK(max_difference(filtered.col(2), state) < 1e-9);
  if constexpr (Smoother<O>) {
    const Matrix smoothed = smooth(fresh, record);
    CHECK(max_difference(smoothed.rightCols(3), filtered.rightCols(3)) < 1e-4);
    CHECK(max_difference(smoothed.col(0), state) < 1e-9);
    CHECK(max_difference(smoothed.col(1), filtered.col(1)) > 0.001);
  }
  record.inputs = input;
  CHECK_THROWS_WITH(estimate(fresh, record), mentions("inputs"));
}

NetworkKoopman<> on_a_paw(const Process& process) {
  const Network paw(4, {{0, 1}, {1, 2}, {2, 0}, {2, 3}});
  return NetworkKoopman<>(mean_field_system(process.with_period(0.3), {paw.influence()}));
}

TEST_CASE("The library's observers conform") {
  const Vector ill{{1, 0, 0, 1}};
  const Vector codes{{1, 0, 2, 1}};
  const Vector state{{1, 0, 0, 1, 0, 0, 1, 0}};
  const Measurement tests{};
  const LinearKoopman linear(
      Identity{},
      {.a = Matrix{{0.9, 0.2}, {-0.2, 0.8}}, .b = Matrix{{0}, {1}}, .c = Matrix::Identity(2, 2)});
  check_exact(NetworkFilter(on_a_paw(Process::sis())), ill, ill);
  check_exact(NetworkFilter(on_a_paw(Process::sirs())), codes, state);
  check_exact(NetworkFilter(on_a_paw(Process::sirs()), {.measurement = {.cell = Cell::level}}),
              state, state);
  check_exact(KalmanFilter(linear), Vector{{3, -1}}, Vector{{3, -1}});
  check_exact(KalmanFilter(on_a_paw(Process::sirs()), {.measurement = tests, .compartments = 3}),
              codes, state);

  CountSystem counts;
  counts.influence.resize(2, 2);
  counts.seasons = {7};
  const CountKoopman prior(counts);
  for (const CountKoopman& model : {prior, model_after(prior, {Matrix{{9, 12, 14}, {4, 3, 6}}})}) {
    CHECK_THAT(
        testing::listed(check_observer(CountFilter(model), Vector{{20, 5}}, Vector(), strict)),
        Catch::Matchers::Equals(""));
  }
}

}  // namespace kmpc::observer_conformance_test
