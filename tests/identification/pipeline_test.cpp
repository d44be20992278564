#include <optional>

#include "kmpc/dictionary/delays.hpp"
#include "kmpc/identification/balanced_truncation.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "kmpc/identification/count_identifier.hpp"
#include "kmpc/identification/feed_through_reducer.hpp"
#include "kmpc/identification/identify.hpp"
#include "kmpc/identification/spectral_radius_limit.hpp"
#include "support/catch.hpp"
#include "support/linear_plant.hpp"

namespace kmpc::pipeline_test {

using testing::max_difference;
using testing::mentions;

/// A user's linear model, which shares no type with the library's.
struct Plain {
  LinearSystem system;

  [[nodiscard]] Index state_size() const { return system.c.rows(); }
  [[nodiscard]] Index input_size() const { return system.b.cols(); }
  [[nodiscard]] Index lifted_size() const { return system.a.rows(); }
  [[nodiscard]] const Matrix& a() const { return system.a; }
  [[nodiscard]] const Matrix& b() const { return system.b; }
  [[nodiscard]] const Matrix& c() const { return system.c; }
  static void lift(const VectorView& state, VectorRef lifted) { lifted = state; }
  void advance(const VectorView& lifted, const VectorView& input, VectorRef next,
               VectorRef state) const {
    detail::set_product(next, a(), lifted);
    detail::add_product(next, 1, b(), input);
    detail::set_product(state, c(), next);
  }
};

struct OnlyModel {
  Plain model;
};

struct Bare {
  static OnlyModel identify(const Snapshots& data, const RuntimeDictionary& dictionary) {
    return {{testing::fit_linear(data, dictionary).model.system()}};
  }
};

struct WithoutStatistics {
  static EDMDFit<RuntimeDictionary> identify(const Snapshots& data,
                                             const RuntimeDictionary& dictionary) {
    return {testing::fit_linear(data, dictionary).model, {}};
  }
};

static_assert(Identifier<Bare, RuntimeDictionary> && Identifier<CountIdentifier, CountDictionary>);
static_assert(!Identifier<CountIdentifier, Identity> && !Identifier<int, Identity>);
static_assert(Reducer<NoReducer, OnlyModel> && !Reducer<SVDReducer, OnlyModel>);
static_assert(!Reducer<SVDReducer, BilinearFit<Identity>> &&
              !Reducer<FeedThroughReducer, BilinearFit<Identity>> &&
              !Reducer<BalancedTruncation, BilinearFit<Identity>> &&
              !Reducer<SpectralRadiusLimit<>, BilinearFit<Identity>>);

Snapshots plant_samples() {
  return testing::linear_samples(Matrix{{0.5, 0.3, 0}, {-0.3, 0.5, 0.1}, {0, 0.2, -0.7}},
                                 Matrix{{1}, {0}, {0.5}}, 100, 0.1);
}

TEST_CASE("a user's identifier works with every reducer as the library's does") {
  const Snapshots data = plant_samples();
  const RuntimeDictionary functions(Identity{});
  const auto check = [&](const auto& reducer) {
    const auto model = reducer.reduce(testing::fit_linear(data));
    const Matrix expected = predict(model, data.states, data.inputs);
    const auto fit = identify(Bare{}, data, functions, reducer);
    CHECK(max_difference(predict(fit.model, data.states, data.inputs), expected) < 1e-9);
    // The error is that of the reduced model, from a fit to the first four fifths.
    const auto trial = reducer.reduce(testing::fit_linear(slice(data, 0, 80)));
    CHECK(fit.held_out_error.value_or(0) == Approx(prediction_error(trial, slice(data, 80, 20))));
    CHECK(fit.checks.skill);
  };
  check(NoReducer{});
  check(SVDReducer({.rank = 2}));
  check(FeedThroughReducer({.rank = 2}));
  check(BalancedTruncation({.rank = 2}));
  check(SpectralRadiusLimit(0.6));

  const SVDReducer svd({.rank = 2});
  const auto ours = identify(EDMD(), data, functions, svd);
  const auto theirs = identify(WithoutStatistics{}, SnapshotView(data), functions, svd);
  CHECK(max_difference(theirs.model.a(), ours.model.a()) < 1e-9);
  const auto blank = WithoutStatistics::identify(data, functions);
  CHECK_THROWS_WITH(svd.reduce(blank), mentions("with_statistics"));
  const BalancedTruncation textbook({.rank = 2}, {.as_trained = false});
  CHECK(max_difference(textbook.reduce(blank).a(),
                       textbook.reduce(Bare::identify(data, functions).model).a()) < 1e-12);
}

TEST_CASE("identifiers of snapshots take a record") {
  RandomStream random(1);
  const Record record(
      {{testing::normal_matrix(2, 40, random), testing::normal_matrix(1, 39, random)}});
  const Snapshots pairs = to_snapshots(record);
  const RuntimeDictionary functions(Identity{});
  const Matrix a = testing::fit_linear(pairs).model.a();
  CHECK(EDMD().identify(record, functions).model.a() == a);
  CHECK(identify(Bare{}, record, functions).model.a() == a);
  CHECK(identify(BilinearEDMD(), record, functions).model.system().n ==
        BilinearEDMD().identify(pairs, functions).model.system().n);
}

TEST_CASE("copies of the past do not count towards a model's skill") {
  RandomStream random(2);
  const Snapshots noise =
      to_snapshots(Record({{testing::normal_matrix(1, 3000, random)}}), {.states = 10});
  const RuntimeDictionary functions(Identity{});
  // No model of white noise can beat its mean. With the copies, the skill would be 10/11.
  const auto fit = testing::fit_linear(noise);
  CHECK(fit.checks.skill.value_or(1) == Approx(0).margin(0.05));
  CHECK(HoldOut(noise).error(fit.model) == Approx(100).margin(2));
  CHECK(HoldOut(noise, {.scored_states = 11}).error(fit.model) < 40);
  CHECK(identify(Bare{}, noise, functions).checks.skill.value_or(1) == Approx(0).margin(0.05));
  const SnapshotView part = SnapshotView(noise).discounted(0.99).subset({5, 3});
  CHECK(slice(part, 0, 2).past_entries == 10);
}

TEST_CASE("a linear fit holds out whole episodes even if their samples are mixed") {
  // The second episode alone has another gain, which the trial must not have seen.
  Snapshots data = testing::linear_samples(Matrix{{1}}, Matrix(1, 0), 100);
  for (Index i = 0; i < 100; ++i) {
    data.episodes.push_back(i % 5 == 0 ? 1 : 0);
    data.next(i) *= i % 5 == 0 ? 2 : 1;
  }
  CHECK(testing::fit_linear(data).held_out_error.value_or(0) == Approx(50));
}

}  // namespace kmpc::pipeline_test
