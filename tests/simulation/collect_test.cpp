#include "kmpc/simulation/collect.hpp"

#include "kmpc/model/predict.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"
#include "kmpc/simulation/mean_field.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::collect_test {

using namespace testing;

static_assert(SnapshotSource<SimulatedSnapshots<GillespieSIS>>);

TEST_CASE("A seed gives the same snapshots on any threads and in any blocks") {
  const GillespieSIS plant(erdos_renyi({.nodes = 12, .edges = 30}));
  const SamplingOptions options{.samples = 150, .runs = 3, .seed = 5};
  const auto collect = [&](int threads) {
    const ThreadLimit limit(threads);
    return collect_snapshots(plant, options);
  };
  const Snapshots alone = collect(1);
  const Snapshots shared = collect(3);
  CHECK((alone.states == shared.states && alone.inputs == shared.inputs));
  CHECK(alone.next == shared.next);
  const SimulatedSnapshots lazy(plant, options);
  CHECK(slice(lazy, 41, 7).next == slice(alone, 41, 7).next);
  Matrix states;
  lazy.read_states(41, 7, states);
  CHECK(states == alone.states.middleCols(41, 7));
  CHECK(collect_snapshots(plant, {.samples = 150, .runs = 3, .seed = 6}).next != alone.next);
}

/// x + u, whose end states say which sample they belong to.
struct Adder {
  static Index state_size() { return 2; }
  static Index input_size() { return 1; }
  static void advance(VectorRef state, const VectorView& input, RandomStream& /*random*/) {
    state.array() += input[0];
  }
};

TEST_CASE("Collection takes any simulator and keeps a sample's runs together") {
  const Snapshots data =
      collect_snapshots(Adder{}, {.samples = 70, .runs = 2, .inputs = uniform_between(0.3, 0.8)});
  CHECK((data.inputs.minCoeff() >= 0.3 && data.inputs.maxCoeff() <= 0.8));
  CHECK(data.mean_next() == data.states + data.inputs.replicate(2, 1));
  CHECK(simulate_end_states(Adder{}, data.states, data.inputs, {.runs = 2}) == data.next);
}

TEST_CASE("Bad sampling is refused by name") {
  const GillespieSIS plant(Network(2, {{0, 1}}));
  CHECK_THROWS_WITH(collect_snapshots(plant, {.samples = 0}), mentions("samples is 0"));
  CHECK_THROWS_WITH(collect_snapshots(plant, {.inputs = uniform_between(0.0, 2.0)}),
                    mentions("must not exceed beta0"));
  CHECK_THROWS_WITH(collect_snapshots(plant, {.inputs = uniform_between(1.0, 0.0)}),
                    mentions("lower <= upper"));
  CHECK_THROWS_AS(collect_snapshots(plant, {.samples = 1'000'000'000'000}), TooLarge);
  CHECK_THROWS_AS(collect_snapshots(plant, {}, [](const Progress&) { return false; }), Cancelled);
  CHECK_THROWS_WITH(simulate_end_states(plant, Matrix{{0, 0}, {0, 2}}, Matrix::Zero(2, 2)),
                    mentions("sample 1: state[1] is 2"));
}

TEST_CASE("Random outbreaks have their stated distributions") {
  RandomStream random(2);
  constexpr int draws = 4000;
  Vector state(4);
  Vector sizes = Vector::Zero(5);
  Vector hits = Vector::Zero(4);
  for (int draw = 0; draw < draws; ++draw) {
    random_outbreak()(random, state);
    ++sizes[static_cast<Index>(state.sum())];
    outbreak_of(0.7)(random, state);
    REQUIRE(state.sum() == 3);
    hits += state;
  }
  // A uniform prevalence makes every number of infected nodes equally likely.
  CHECK(max_difference(sizes / draws, Vector::Constant(5, 0.2)) < 4.5 * std::sqrt(0.16 / draws));
  CHECK(max_difference(hits / draws, Vector::Constant(4, 0.75)) < 4.5 * std::sqrt(0.1875 / draws));
}

TEST_CASE("The mean field follows the logistic curve on a regular graph") {
  const MeanFieldSIS model(watts_strogatz({.nodes = 20, .edges = 60}, 0), {.period = 0.7});
  const double growth = 0.8 * 6 - 2;
  const double limit = growth / (0.8 * 6);
  const Matrix found =
      predict_trajectory(model, Vector::Constant(20, 0.1), Matrix::Constant(20, 2, 0.2));
  for (Index period = 1; period <= 2; ++period) {
    const double time = 0.7 * static_cast<double>(period);
    const double exact = limit / (1 + (limit / 0.1 - 1) * std::exp(-growth * time));
    CHECK(max_difference(found.col(period - 1), Vector::Constant(20, exact)) < 5e-4);
  }
}

TEST_CASE("The mean field follows the direction of an arc and stays in range") {
  const MeanFieldSIS model(Network(3, {{0, 1, 1e9}, {2, 0, 1}}, {.directed = true}),
                           {.delta = Vector{{0, 1, 0}}});
  CHECK(max_difference(predict(model, Vector::Unit(3, 0), Vector::Zero(3)), Vector{{1, 1, 0}}) <
        1e-8);
}

TEST_CASE("The mean field of SIR on a regular graph keeps Kermack and McKendrick's invariant") {
  // Two layers of degree 4 and 2 act as one of strength 0.5 x 4 + 0.25 x 2. Then S = S0 exp(-2.5
  // R).
  const std::vector<Layer> layers{{"near", watts_strogatz({.nodes = 10, .edges = 20}, 0)},
                                  {"ring", watts_strogatz({.nodes = 10, .edges = 10}, 0)}};
  const Process process = on_layers(Process::sir(0.5), layers).process.with_rate("S:I@ring", 0.25);
  Vector start = Vector::Zero(20);
  start.head(10).setConstant(0.1);
  const Matrix shares = compartment_shares(
      process, predict_trajectory(mean_field_model(process, layers), start, Matrix::Zero(10, 3)));
  CHECK(shares(2, 2) > 0.5);
  for (Index period = 0; period < 3; ++period) {
    CHECK(shares(0, period) == Approx(0.9 * std::exp(-2.5 * shares(2, period))).margin(5e-4));
  }
  const Network contacts = contact_network(on_layers(process, layers));
  CHECK(contacts.edge_list().front() == Edge{0, 1, 1.5});
  CHECK(contacts.edges() == 20);
}

TEST_CASE("Snapshots of a process have random compartments by default") {
  const Gillespie plant(Process::seir(), erdos_renyi({.nodes = 10, .edges = 20}));
  const Snapshots data = collect_snapshots(plant, {.samples = 300, .runs = 1});
  const Matrix shares = compartment_shares(plant.process(), data.states);
  // The variance of a share is at most 1/4.
  CHECK(max_difference(shares.rowwise().mean(), Vector::Constant(4, 0.25)) < 4.5 * 0.5 / 17);
  CHECK(infectious_chances(plant.process(), data.next) == data.next.middleRows(10, 10));
}

}  // namespace kmpc::collect_test
