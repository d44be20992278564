#include <cmath>

#include "kmpc/identification/balanced_truncation.hpp"
#include "kmpc/identification/bilinear_edmd.hpp"
#include "kmpc/identification/count_identifier.hpp"
#include "kmpc/identification/feed_through_reducer.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/identification/spectral_radius_limit.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"
#include "support/catch.hpp"
#include "support/conformance.hpp"
#include "support/linear_plant.hpp"

namespace kmpc::identification_conformance_test {

using testing::max_difference;
using testing::mentions;

/// What every Identifier must do, on an epidemic of four nodes.
template <class D, Identifier<D> I>
void check_on_epidemic(const char* name, const I& identifier, const D& dictionary) {
  INFO(name);
  const GillespieSIS epidemic(Network(4, {{0, 1}, {1, 2}, {2, 3}, {0, 2}}), {.period = 0.5});
  Snapshots data = collect_snapshots(epidemic, {.samples = 300});
  const Snapshots cases = collect_snapshots(epidemic, {.samples = 30, .runs = 500, .seed = 2});
  const Vector state{{0.9, 0.2, 0.4, 0.7}};
  const Vector input = Vector::Constant(4, 0.3);
  CHECK_THAT(
      testing::listed(check_identifier(identifier, data, dictionary, state, input, {1e-9, true})),
      Catch::Matchers::Equals(""));
  const auto fit = identifier.identify(data, dictionary);
  const Matrix predicted = predict(fit.model, cases.states, cases.inputs);
  CHECK(relative_error(predicted, cases.mean_next()) <
        relative_error(cases.states, cases.mean_next()) / 5);
  // The held-out error includes the noise of ten runs, as the error on the training data does.
  CHECK(fit.held_out_error.value_or(0) == Approx(prediction_error(fit.model, data)).epsilon(0.3));
  data.next = data.states.leftCols(299);
  CHECK_THROWS_WITH(identifier.identify(data, dictionary), mentions("next"));
}

TEST_CASE("every identifier conforms") {
  const RuntimeDictionary affine(Monomials(1));
  check_on_epidemic("EDMD", EDMD(), affine);
  check_on_epidemic("EDMD by QR", EDMD({.method = LeastSquares::qr}), affine);
  check_on_epidemic("bilinear", BilinearEDMD(), affine);
  check_on_epidemic("network", NetworkIdentifier(), SaturatingNodeDictionary{});
  check_on_epidemic("regression", NetworkRegression(), SaturatingNodeDictionary{});

  const Record outbreak(
      {{Matrix{{1, 1, 1, 0, 0, 1, 1, 0}, {0, 1, 1, 1, 1, 1, 0, 0}, {0, 0, 1, 1, 0, 0, 1, 1}}}});
  CHECK(check_identifier(NetworkLikelihood(), outbreak, SaturatingNodeDictionary{},
                         Vector{{0.9, 0.2, 0.4}}, Vector(), {1e-9, true})
            .empty());
  const Record counts({{Matrix{{9, 12, 14, 11, 17, 15}, {4, 3, 6, 8, 5, 9}}}});
  CHECK_THAT(testing::listed(check_identifier(CountIdentifier(), counts, CountDictionary{},
                                              Vector{{10, 5}}, Vector(), testing::strict)),
             Catch::Matchers::Equals(""));
}

/// What every Reducer must do. `make(rank)` gives one, and `reduces` says if it heeds the rank.
template <class Make>
void check_on_rotation(const char* name, bool reduces, const Make& make) {
  INFO(name);
  static_assert(Reducer<decltype(make(1)), EDMDFit<RuntimeDictionary>>);
  const Matrix a{{0.5, 0.3, 0}, {-0.3, 0.5, 0.1}, {0, 0.2, -0.7}};
  for (const Matrix& b : {Matrix{{1, 0}, {0, 0}, {0.5, 1}}, Matrix(3, 0)}) {
    const Snapshots data = testing::linear_samples(a, b, 50);
    // The state occurs twice among the functions, so three modes hold everything.
    const auto fit =
        testing::fit_linear(data, RuntimeDictionary(concatenate(Identity{}, Identity{})));
    CHECK_THAT(testing::listed(check_reducer(make(3), fit, data.states.col(0), data.inputs.col(0),
                                             testing::strict)),
               Catch::Matchers::Equals(""));
    const auto model = make(3).reduce(fit);
    CHECK(model.lifted_size() == (reduces ? 3 : 6));
    CHECK(max_difference(predict(model, data.states, data.inputs, {.periods = 4}),
                         predict(fit.model, data.states, data.inputs, {.periods = 4})) < 1e-9);
    if (reduces) {
      CHECK(make(2).reduce(fit).lifted_size() == 2);
      CHECK_THROWS_WITH(make(4).reduce(fit), mentions("rank is 4"));
      CHECK_THROWS_WITH(make(0).reduce(fit), mentions("rank is 0"));
      CHECK_THROWS_WITH(make(2).reduce(EDMDFit<RuntimeDictionary>{model, fit.statistics}),
                        mentions("reduced already"));
    }
  }
}

TEST_CASE("every reducer conforms") {
  check_on_rotation("none", false, [](Index) { return NoReducer{}; });
  check_on_rotation("SVD", true, [](Index r) { return SVDReducer({.rank = r}); });
  check_on_rotation("feed-through", true, [](Index r) { return FeedThroughReducer({.rank = r}); });
  check_on_rotation("balanced", true, [](Index r) { return BalancedTruncation({.rank = r}); });
  check_on_rotation("limit", true,
                    [](Index r) { return SpectralRadiusLimit(1, SVDReducer({.rank = r})); });
}

}  // namespace kmpc::identification_conformance_test
