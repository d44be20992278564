#include "kmpc/simulation/gillespie_sis.hpp"

#include <boost/graph/adjacency_list.hpp>

#include "kmpc/evaluation/summary.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/samplers.hpp"
#include "simulation/master_equation.hpp"
#include "support/catch.hpp"

namespace kmpc::gillespie_sis_test {

using namespace testing;

constexpr std::array methods{SISMethod::automatic, SISMethod::direct, SISMethod::rejection,
                             SISMethod::uniformisation};
/// A normal score passes this once in 100,000 trials.
constexpr double unlikely = 4.3;

/// A random directed graph of five nodes with unequal rates, some of them zero.
struct SmallProcess {
  std::vector<Edge> arcs;
  Vector beta0 = Vector(5);
  Vector delta = Vector(5);
  Vector input = Vector(5);
  Vector start = Vector{{1, 0, 0, 1, 0}};
  SISInput effect;
  double period;

  explicit SmallProcess(std::uint64_t seed)
      : effect(seed % 3 == 0 ? SISInput::treatment : SISInput::prevention),
        period(seed % 2 == 0 ? 0.4 : 1.1) {
    RandomStream random(seed);
    for (Index from = 0; from < 5; ++from) {
      for (Index to = 0; to < 5; ++to) {
        if (from != to && random.uniform() < 0.6) {
          arcs.push_back({from, to, seed == 1 ? 1 : 0.6 * static_cast<double>(random.below(5))});
        }
      }
    }
    uniform_between(0.3, 2.0)(random, beta0);
    uniform_between(0.2, 2.5)(random, delta);
    uniform_between(0.0, beta0)(random, input);
    input[3] = beta0[3];
    delta[1] = seed == 2 ? 0 : delta[1];
  }

  [[nodiscard]] GillespieSIS simulator(SISMethod method) const {
    return GillespieSIS(Network(5, arcs, {.directed = true}),
                        {beta0, delta, period, effect, method});
  }

  [[nodiscard]] MasterEquation exact() const {
    const bool treats = effect == SISInput::treatment;
    return {arcs, treats ? beta0 : beta0 - input, treats ? delta + input : delta,
            state_number(start), period};
  }
};

TEST_CASE("Every method gives the joint distribution of the master equation") {
  const SmallProcess process(GENERATE(1U, 2U, 3U, 4U));
  const MasterEquation exact = process.exact();
  for (const SISMethod method : methods) {
    CAPTURE(method);
    GillespieSIS simulator = process.simulator(method);
    RandomStream random(7);
    Matrix ends(5, 12'000);
    simulator.sample(process.start, process.input, random, ends);
    Vector counts = Vector::Zero(32);
    for (const auto& end : ends.colwise()) {
      ++counts[state_number(end)];
    }
    CHECK(misfit(counts, exact.distribution) < unlikely);
    // The test has power: it tells this process from one that runs a fifth longer.
    SmallProcess longer = process;
    longer.period *= 1.2;
    CHECK(misfit(counts, longer.exact().distribution) > unlikely);
  }
}

TEST_CASE("Every method counts the transitions of the master equation") {
  const SmallProcess process(GENERATE(2U, 3U));
  for (const SISMethod method : methods) {
    GillespieSIS simulator = process.simulator(method);
    RandomStream random(8);
    Vector infections(4000);
    bool balanced = true;
    for (double& count : infections) {
      Vector state = process.start;
      const Transitions seen = simulator.advance(state, process.input, random);
      count = static_cast<double>(seen.infections);
      balanced = balanced && state.sum() == 2 + count - static_cast<double>(seen.recoveries);
    }
    CHECK(balanced);
    const Summary found = summarise(infections);
    CHECK(std::abs(found.mean - process.exact().expected_infections) <
          unlikely * found.standard_error);
  }
}

TEST_CASE("Runs that share a set-up are independent") {
  const SmallProcess process(4);
  const Vector single = process.exact().distribution;
  GillespieSIS simulator = process.simulator(SISMethod::uniformisation);
  RandomStream random(9);
  Matrix ends(5, 2);
  Matrix counts = Matrix::Zero(32, 32);
  for (int pair = 0; pair < 10'000; ++pair) {
    simulator.sample(process.start, process.input, random, ends);
    ++counts(state_number(ends.col(0)), state_number(ends.col(1)));
  }
  CHECK(misfit(counts.reshaped(), (single * single.transpose()).reshaped()) < unlikely);
}

TEST_CASE("Switching methods within a run keeps the distribution") {
  // Idle pairs of nodes make uniformisation wasteful until the five-node process has grown.
  SmallProcess process(4);
  process.start = Vector::Unit(5, 0);
  std::vector<Edge> arcs = process.arcs;
  arcs.push_back({5, 6, 60});
  const auto padded = [](const Vector& values, double rest) {
    return (Vector(7) << values, rest, rest).finished();
  };
  GillespieSIS simulator(
      Network(7, arcs, {.directed = true}),
      {padded(process.beta0, 1), padded(process.delta, 20), process.period, process.effect});
  RandomStream random(10);
  Matrix ends(7, 12'000);
  simulator.sample(padded(process.start, 0), padded(process.input, 0), random, ends);
  Vector counts = Vector::Zero(32);
  for (const auto& end : ends.colwise()) {
    ++counts[state_number(end)];
  }
  CHECK(misfit(counts, process.exact().distribution) < unlikely);
}

TEST_CASE("Fast methods agree with the direct one as an outbreak grows") {
  const Network network = erdos_renyi({.nodes = 60, .edges = 240});
  const auto infected = [&](SISMethod method) {
    GillespieSIS simulator(network, {.beta0 = 0.6, .period = 2, .method = method});
    RandomStream random(11, static_cast<std::uint64_t>(method));
    Matrix ends(60, 500);
    simulator.sample(Vector::Unit(60, 0), Vector::Zero(60), random, ends);
    return summarise(ends.colwise().sum());
  };
  const Summary plain = infected(SISMethod::direct);
  for (const SISMethod method : {SISMethod::automatic, SISMethod::rejection}) {
    const Summary fast = infected(method);
    CHECK(std::abs(fast.mean - plain.mean) <
          unlikely * std::hypot(fast.standard_error, plain.standard_error));
  }
}

TEST_CASE("Events replay to the end state and obey the graph") {
  const Network network = erdos_renyi({.nodes = 30, .edges = 90});
  for (const SISMethod method : methods) {
    GillespieSIS simulator(network, {.method = method});
    RandomStream random(12);
    Vector state(30);
    outbreak_of(0.5)(random, state);
    Vector replayed = state;
    std::vector<SISEvent> events;
    const Transitions seen = simulator.advance(state, Vector::Constant(30, 0.3), random, events);
    REQUIRE(std::ssize(events) == seen.infections + seen.recoveries);
    CHECK(seen.infections > 0);
    CHECK(std::ranges::is_sorted(events, {}, &SISEvent::time));
    CHECK((events.front().time > 0 && events.back().time < 1));
    for (const SISEvent& event : events) {
      REQUIRE(replayed[event.node] == (event.infection ? 0 : 1));
      REQUIRE((!event.infection || (network.influence() * replayed)[event.node] > 0));
      replayed[event.node] = event.infection ? 1 : 0;
    }
    CHECK(replayed == state);
  }
}

TEST_CASE("Isolated nodes and extinct outbreaks and extreme rates are ordinary") {
  boost::adjacency_list<boost::vecS, boost::vecS, boost::undirectedS> graph(3);
  add_edge(0, 1, graph);
  RandomStream random(13);
  const auto end_of = [&](const SISOptions& options, Vector state) {
    GillespieSIS(graph, options).advance(state, Vector::Zero(3), random);
    return state;
  };
  for (const SISMethod method : methods) {
    CHECK(end_of({.method = method}, Vector::Zero(3)).isZero(0));
    CHECK(end_of({0.0, 0.0, 1, {}, method}, Vector{{1, 0, 1}}) == Vector{{1, 0, 1}});
    CHECK(end_of({50.0, 0.0, 1, {}, method}, Vector{{1, 0, 0}}) == Vector{{1, 1, 0}});
  }
  CHECK(end_of({.beta0 = 1e15}, Vector{{1, 0, 0}}) == Vector{{1, 1, 0}});
  CHECK(end_of({.delta = 1e15}, Vector::Ones(3)).isZero(0));
  CHECK(end_of({.period = 1e15}, Vector::Ones(3)).isZero(0));
  CHECK(end_of({.delta = Vector{{1e14, 0, 0}}}, Vector{{1, 0, 1}}) == Vector{{0, 0, 1}});
}

TEST_CASE("Bad SIS arguments are refused by name") {
  const Network network(2, {{0, 1}});
  CHECK_THROWS_WITH(GillespieSIS(network, {.beta0 = -1.0}), mentions("beta0[0] is -1"));
  CHECK_THROWS_WITH(GillespieSIS(network, {.delta = Vector::Ones(3)}), mentions("delta has 3"));
  CHECK_THROWS_WITH(GillespieSIS(network, {.period = 0}), mentions("period is 0"));
  const auto advance = [&](Vector state, const Vector& input, double beta0 = 1) {
    RandomStream random(1);
    GillespieSIS(network, {.beta0 = beta0}).advance(state, input, random);
  };
  const Vector zero = Vector::Zero(2);
  CHECK_THROWS_WITH(advance(Vector::Zero(3), zero), mentions("state has 3"));
  CHECK_THROWS_WITH(advance(zero, Vector::Zero(1)), mentions("input has 1"));
  CHECK_THROWS_WITH(advance(Vector{{0, 0.5}}, zero), mentions("state[1] is 0.5"));
  CHECK_THROWS_WITH(advance(Vector{{std::nan(""), 0}}, zero), mentions("state[0] is nan"));
  CHECK_THROWS_WITH(advance(zero, Vector{{0, 1.5}}), mentions("must not exceed beta0 = 1"));
  CHECK_THROWS_WITH(advance(zero, Vector{{-0.1, 0}}), mentions("not negative"));
  CHECK_THROWS_WITH(advance(zero, Vector{{std::nan(""), 0}}), mentions("finite"));
  CHECK_THROWS_WITH(advance(zero, zero, 1.7e308), mentions("overflows"));
}

TEST_CASE("An alias table holds exactly the given probabilities") {
  RandomStream random(14);
  for (Index size = 1; size < 40; ++size) {
    Vector weights =
        Vector::NullaryExpr(size, [&] { return std::floor(random.exponential() * 2); });
    weights[0] += 1;
    Vector mass = Vector::Zero(size);
    const auto weight = [&](Index slot) { return weights[slot]; };
    detail::AliasBuilder().build(weights.size(), weight,
                                 [&](Index slot, std::uint64_t threshold, Index alias) {
                                   mass[slot] += static_cast<double>(threshold) * 0x1p-64;
                                   mass[alias] += 1 - static_cast<double>(threshold) * 0x1p-64;
                                 });
    CHECK((mass / static_cast<double>(size) - weights / weights.sum()).norm() < 1e-14);
    CHECK(((weights.array() == 0) == (mass.array() == 0)).all());
  }
}

}  // namespace kmpc::gillespie_sis_test
