#include "kmpc/identification/network_identifier.hpp"

#include <algorithm>
#include <vector>

#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/collect.hpp"
#include "kmpc/simulation/gillespie_sis.hpp"
#include "kmpc/simulation/mean_field.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"

namespace kmpc::network_identifier_test {

using testing::max_difference;
using testing::mentions;

static_assert(Identifier<NetworkIdentifier, SaturatingNodeDictionary>);
static_assert(NodeDictionary<AffineNodeDictionary>);

const Network ring(6, {{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 5}, {5, 0}});

Snapshots ring_data(Index samples = 200) {
  return collect_snapshots(GillespieSIS(ring, {.period = 0.5}), {.samples = samples});
}

Matrix predictions(const NetworkKoopman<>& model, const Snapshots& data) {
  return predict(model, data.states, data.inputs);
}

/// dx/dt = -x + 0.4 W x + u on a directed graph with signed weights, by the exponential series.
Snapshots linear_data(const Matrix& influence, Index inputs, double size, Index samples) {
  const Index n = influence.rows();
  RandomStream random(3);
  Snapshots data{.states = size * testing::normal_matrix(n, samples, random),
                 .inputs = size * testing::normal_matrix(inputs, samples, random)};
  const Matrix generator = 0.4 * influence - Matrix::Identity(n, n);
  Matrix term = generator * data.states;
  if (inputs > 0) {
    term += data.inputs.replicate(n / inputs, 1);
  }
  data.next = data.states;
  for (int order = 2; order < 30; ++order) {
    data.next += term;
    term = generator * term / order;
  }
  return data;
}

TEST_CASE("The network identifier finds the graph and the mean of an epidemic", "[slow]") {
  const Network graph = erdos_renyi({.nodes = 40, .edges = 140, .seed = 11});
  const GillespieSIS plant(graph);
  const auto fit = NetworkIdentifier().identify(collect_snapshots(plant, {.samples = 6000}));
  CHECK(edge_recovery(fit.statistics.edges, graph).f1 >= 0.95);
  CHECK(!fit.statistics.too_few_data);
  CHECK(fit.statistics.message.empty());
  // The cases themselves hold about 2.5 points of noise.
  CHECK(prediction_error(fit.model, make_test_cases(plant, {.cases = 40, .runs = 2000})) < 5);
  const Snapshots noisy = collect_snapshots(plant, {.samples = 1000, .seed = 2});
  CHECK(fit.held_out_error.value() == Approx(prediction_error(fit.model, noisy)).epsilon(0.1));

  // At the corners where a controller works: nothing comes from nothing, and with full
  // protection a node decays at the rate of recovery whatever its neighbours do.
  CHECK(fit.statistics.absorbing);
  CHECK(predict(fit.model, Vector::Zero(40), Vector::Zero(40)).isZero(0));
  CHECK(max_difference(predict(fit.model, Vector::Ones(40), Vector::Ones(40)),
                       Vector::Constant(40, std::exp(-2))) < 0.04);
}

TEST_CASE("The network identifier finds directions and unequal rates", "[slow]") {
  RandomStream random(5);
  std::vector<Edge> arcs(100);
  for (Edge& arc : arcs) {
    arc = {random.below(25), random.below(25), random.uniform(1, 2)};
  }
  const Network graph(25, arcs, {.directed = true});
  const GillespieSIS plant(graph, {.delta = Vector::LinSpaced(25, 1, 3)});
  const auto fit = NetworkIdentifier().identify(collect_snapshots(plant, {.samples = 10'000}));
  CHECK(edge_recovery(fit.statistics.edges, graph).f1 >= 0.95);
  CHECK(fit.model.system().fall.cols() == 25);
  CHECK(prediction_error(fit.model, make_test_cases(plant, {.cases = 40, .runs = 2000})) < 6);
}

TEST_CASE("The network identifier fits a large known graph from a few samples", "[slow]") {
  const Network graph = erdos_renyi({.nodes = 5000, .edges = 25'000, .connected = false});
  const GillespieSIS plant(graph);
  const auto fit = NetworkIdentifier({.known_graph = graph, .max_samples = 48})
                       .identify(SimulatedSnapshots(plant));
  const Snapshots cases = make_test_cases(plant, {.cases = 4, .runs = 500});
  CHECK(prediction_error(fit.model, cases) < prediction_error(MeanFieldSIS(graph), cases));
  CHECK(max_difference(predict(fit.model, Vector::Ones(5000), Vector::Ones(5000)),
                       Vector::Constant(5000, std::exp(-2))) < 0.04);
}

TEST_CASE("The network identifier recovers a linear system in any units", "[slow]") {
  Matrix influence = Matrix::Zero(8, 8);
  std::vector<Edge> arcs;
  for (Index i = 0; i < 8; ++i) {
    influence(i, (i + 1) % 8) = i % 3 == 0 ? -1 : 1;
    arcs.push_back({(i + 1) % 8, i});
  }
  for (const auto& [inputs, size] : {std::pair(8, 1e6), {1, 1e-6}, {0, 1.0}}) {
    CAPTURE(inputs);
    const Snapshots data = linear_data(influence, inputs, size, 600);
    const auto fit = NetworkIdentifier().identify(data);
    CHECK(fit.model.input_size() == inputs);
    CHECK(prediction_error(fit.model, data) < 1);
    CHECK(edge_recovery(fit.statistics.edges, Network(8, arcs, {.directed = true})).f1 == 1);
  }
}

TEST_CASE("The network identifier gives rates in the unit of the period") {
  const GillespieSIS plant(Network(4, {}), {.delta = 0.3, .period = 2});
  const auto fit =
      NetworkIdentifier({.known_graph = plant.network(), .period = 2})
          .identify(collect_snapshots(plant, {.samples = 300}), AffineNodeDictionary{});
  // 6,000 survivals with a chance of 0.55 give the rate to within 0.006.
  CHECK(fit.model.system().fall(0, 0) == Approx(0.3).margin(0.025));
  CHECK(fit.statistics.edges.empty());
}

TEST_CASE("The network identifier does not depend on threads or on samples without weight") {
  Snapshots data = ring_data();
  data.weights = Vector::LinSpaced(data.samples(), 0, 1e-20);
  const auto fit_on = [&](int threads) {
    const ThreadLimit limit(threads);
    return NetworkIdentifier().identify(data).model;
  };
  const Matrix expected = predictions(fit_on(1), data);
  data.next.leftCols(data.runs()).setConstant(1e6);
  CHECK(max_difference(predictions(fit_on(3), data), expected) < 1e-4);
}

TEST_CASE("The network identifier weighs samples") {
  // One node that keeps 80% of its state in even samples, and 20% in odd ones.
  Snapshots data{.states = Matrix::Ones(1, 400), .next = Matrix(1, 400), .weights = Vector(400)};
  for (Index k = 0; k < 400; ++k) {
    data.next(0, k) = k % 2 == 0 ? 0.8 : 0.2;
    data.weights[k] = k % 2 == 0 ? 5 : 1;
  }
  const auto fit = NetworkIdentifier().identify(data);
  CHECK(predict(fit.model, Vector::Ones(1), Matrix())(0) == Approx(0.7).margin(0.015));
}

TEST_CASE("The network identifier copes with constant inputs and nodes that never change") {
  const GillespieSIS plant(Network(4, {{0, 1}, {1, 2}}), {.delta = Vector{{2, 2, 2, 0}}});
  const Snapshots data =
      collect_snapshots(plant, {.samples = 200, .inputs = uniform_between(0.5, 0.5)});
  const auto fit = NetworkIdentifier().identify(data);
  CHECK(max_difference(predictions(fit.model, data).row(3), data.states.row(3)) == 0);
  CHECK(fit.model.system().rise_input.isZero(1e-9));
  CHECK(fit.model.system().fall_input.isZero(1e-9));
}

TEST_CASE("The network identifier lets a process start by itself if the data do") {
  Snapshots data = ring_data();
  RandomStream random(1);
  data.next = data.next.unaryExpr([&](double x) { return random.uniform() < 0.2 ? 1 : x; });
  const auto fit = NetworkIdentifier({.known_graph = ring}).identify(data);
  CHECK(!fit.statistics.absorbing);
  CHECK(predict(fit.model, Vector::Zero(6), Vector::Constant(6, 0.5)).mean() ==
        Approx(0.2).margin(0.04));
}

TEST_CASE("A lone case recovers in the model of a dense graph where samples show few", "[slow]") {
  for (std::uint64_t seed = 1; seed <= 6; ++seed) {
    const GillespieSIS plant(erdos_renyi({.nodes = 50, .edges = 500, .seed = seed}));
    const auto fit = NetworkIdentifier().identify(SimulatedSnapshots(plant, {.seed = seed}));
    // With every node protected, the case lasts a period with the probability exp(-delta).
    const Matrix end = predict(fit.model, Vector::Unit(50, 0), Vector::Ones(50));
    CAPTURE(seed);
    CHECK(end(0, 0) == Approx(std::exp(-2)).margin(0.05));
  }
}

TEST_CASE("Unequal recovery is not mistaken for negative infection", "[slow]") {
  RandomStream random(4);
  std::vector<Edge> arcs(1000);
  for (Edge& arc : arcs) {
    arc = {random.below(100), random.below(100), random.uniform(0.5, 1.5)};
  }
  Vector recovery(100);
  for (double& rate : recovery) {
    rate = random.uniform(1, 3);
  }
  const GillespieSIS plant(Network(100, arcs, {.directed = true}), {.delta = recovery});
  const auto model = NetworkIdentifier().identify(SimulatedSnapshots(plant, {.seed = 4})).model;
  for (Index node = 0; node < 100; ++node) {
    // Under full protection the true rate is 0; without any, it is about 2 at this exposure.
    CHECK(model.rate(0, node, 0.5, 2, 1).value == Approx(0).margin(0.2));
  }
}

TEST_CASE("The network identifier says when the data are too few", "[slow]") {
  const GillespieSIS plant(erdos_renyi({.nodes = 12, .edges = 30}));
  for (const Index samples : {1, 7, 40}) {
    const Snapshots data = collect_snapshots(plant, {.samples = samples, .runs = 1});
    const auto fit = NetworkIdentifier().identify(data);
    CHECK(fit.statistics.too_few_data);
    CHECK_THAT(fit.statistics.message, mentions("too few"));
    CHECK(fit.held_out_error.has_value() == (samples > 1));
  }
  const Snapshots still{.states = Matrix::Zero(3, 20), .next = Matrix::Zero(3, 20)};
  CHECK(predictions(NetworkIdentifier().identify(still).model, still).isZero(0));
}

/// Counts how often each sample is read. Threads share no counter unless they read one twice.
struct CountingSource {
  Snapshots data{};
  mutable std::vector<int> reads{};

  [[nodiscard]] Index state_size() const { return data.state_size(); }
  [[nodiscard]] Index input_size() const { return data.input_size(); }
  [[nodiscard]] Index samples() const { return data.samples(); }
  [[nodiscard]] Index runs() const { return data.runs(); }
  void read(Index first, Index count, Snapshots& block) const {
    data.read(first, count, block);
    std::for_each_n(reads.begin() + first, count, [](int& times) { ++times; });
  }
};

TEST_CASE("The network identifier reads no sample twice and no more than it may") {
  const CountingSource source{ring_data(), std::vector<int>(200)};
  const auto fit = NetworkIdentifier({.known_graph = ring, .max_samples = 50}).identify(source);
  CHECK(fit.statistics.samples == 50);
  CHECK(std::ranges::count(source.reads, 1) == 50);
  CHECK(std::ranges::count(source.reads, 0) == 150);
  CHECK(std::count(source.reads.begin(), source.reads.begin() + 100, 1) < 35);
  CHECK(edge_recovery(fit.statistics.edges, ring).f1 == 1);
}

TEST_CASE("The network identifier names what is wrong") {
  const auto refuses = [](const char* text, void (*spoil)(Snapshots&)) {
    Snapshots data = ring_data(20);
    spoil(data);
    CHECK_THROWS_WITH(NetworkIdentifier().identify(data), mentions(text));
  };
  refuses("is empty", [](Snapshots& data) { data = {}; });
  refuses("there are 2 inputs", [](Snapshots& data) { data.inputs.setZero(2, 20); });
  refuses("must be finite", [](Snapshots& data) { data.next(1, 150) = infinity; });
  refuses("all zero", [](Snapshots& data) { data.weights.setZero(20); });
  refuses("span a range", [](Snapshots& data) { data.states *= 1e200; });
  const Snapshots data = ring_data(20);
  CHECK_THROWS_WITH(NetworkIdentifier({.period = 0}), mentions("period is 0"));
  CHECK_THROWS_WITH(NetworkIdentifier({.max_samples = -1}), mentions("max_samples is -1"));
  CHECK_THROWS_WITH(NetworkIdentifier({.known_graph = Network(3, {})}).identify(data),
                    mentions("known_graph has 3 nodes"));
  const auto cancel = [](const Progress& progress) {
    return progress.stage != "fitting the rates";
  };
  CHECK_THROWS_AS(NetworkIdentifier({.progress = cancel}).identify(data), Cancelled);
  const auto wrong = [](double /*x*/, double s) { return std::array{NodeTerm<>{s * s, 0, s}}; };
  CHECK_THROWS_WITH(detail::netfit::check_node_terms(detail::netfit::FitDictionary::of(wrong)),
                    mentions("by_exposure of term 0"));
}

}  // namespace kmpc::network_identifier_test
