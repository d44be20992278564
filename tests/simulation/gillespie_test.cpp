#include "kmpc/simulation/gillespie.hpp"

#include <boost/graph/adjacency_list.hpp>

#include "kmpc/evaluation/summary.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/samplers.hpp"
#include "simulation/master_equation.hpp"
#include "support/catch.hpp"

namespace kmpc::gillespie_test {

using namespace testing;

constexpr std::array methods{SimulationMethod::automatic, SimulationMethod::direct,
                             SimulationMethod::rejection, SimulationMethod::uniformisation};
/// A normal score passes this once in 100,000 trials.
constexpr double unlikely = 4.3;
constexpr Index nodes = 4;

/// A process on random directed graphs of four nodes, with unequal rates and inputs.
struct SmallCase {
  Process process;
  std::vector<Layer> layers{};
  Vector codes;
  Vector input = Vector(nodes);

  SmallCase(const Process& plain, Vector start, bool weighted) : codes(std::move(start)) {
    RandomStream random(static_cast<std::uint64_t>(plain.size()));
    std::vector<Transition> transitions = plain.transitions();
    for (Transition& transition : transitions) {
      Vector rates(nodes);
      uniform_between(0.5, 2.0)(random, rates);
      transition.rate = rates;
    }
    process = plain.with_transitions(transitions);
    for (const std::string& name : process.layers()) {
      std::vector<Edge> arcs;
      for (Index pair = 0; pair < nodes * nodes; ++pair) {
        if (random.uniform() < 0.7) {
          arcs.push_back({pair / nodes, pair % nodes,
                          weighted ? 0.6 * static_cast<double>(random.below(4)) : 1});
        }
      }
      layers.push_back({name, Network(nodes, arcs, {.directed = true})});
    }
    uniform_between(0.0, 0.4)(random, input);
  }

  [[nodiscard]] Vector start() const { return codes_to_states(process, codes); }
  [[nodiscard]] JointDistribution exact(double time) const {
    return {process, layers, input, codes, time};
  }
};

SmallCase small_case(const std::string& name) {
  const Process sais({"S", "A", "I"}, {{"S", "I", 1.0, "I", "contact", -1},
                                       {"A", "I", 1.0, "I", "contact", -0.5},
                                       {"S", "A", 1.0, "I", "news"},
                                       {"A", "S", 1.0, "S", "news"},
                                       {"I", "S", 1.0, "", "", 2}});
  const Process vaccinated = Process::sir().with({.from = "S", .to = "R", .input = 1});
  if (name == "seirs") {
    return {Process::seirs(), Vector{{2, 0, 1, 3}}, true};
  }
  if (name == "sais on two layers") {
    return {sais, Vector{{2, 0, 1, 0}}, true};
  }
  if (name == "sir with vaccination") {
    return {vaccinated, Vector{{1, 0, 0, 2}}, false};
  }
  if (name == "seirs without weights") {
    return {Process::seirs(), Vector{{2, 0, 1, 3}}, false};
  }
  if (name == "sais without weights") {
    return {sais, Vector{{2, 0, 1, 0}}, false};
  }
  const Process binary = name == "si on two layers" ? Process::si() : Process::sis();
  return {on_layers(binary, std::vector<std::string>{"a", "b"}).with_period(0.3),
          Vector{{1, 0, 0, 0}}, false};
}

Vector count_ends(const Process& process, const Matrix& ends) {
  const Matrix codes = states_to_codes(process, ends);
  Vector counts = Vector::Zero(joint_states(process, nodes));
  for (Index run = 0; run < codes.cols(); ++run) {
    ++counts[state_number(codes.col(run), process.size())];
  }
  return counts;
}

TEST_CASE("Every method gives the master equation's joint distribution for any process") {
  const std::string name =
      GENERATE("seirs", "sais on two layers", "sir with vaccination", "sis on two layers",
               "si on two layers", "seirs without weights", "sais without weights");
  const SmallCase small = small_case(name);
  const double period = small.process.period();
  const Vector exact = small.exact(period).distribution;
  const Vector later = small.exact(1.2 * period).distribution;
  for (const SimulationMethod method : methods) {
    CAPTURE(name, method);
    RandomStream random(7);
    Matrix ends(small.process.state_size(nodes), 12'000);
    Gillespie(small.process, small.layers, {method})
        .sample(small.start(), small.input, random, ends);
    const Vector counts = count_ends(small.process, ends);
    CHECK(misfit(counts, exact) < unlikely);
    CHECK(misfit(counts, later) > unlikely);
  }
}

TEST_CASE("Every method runs for any duration, which may change from call to call") {
  const SmallCase small = small_case(GENERATE("seirs", "sais without weights"));
  const Vector exact = small.exact(0.45).distribution;
  const LayeredProcess placed = on_layers(small.process, small.layers);
  for (const SimulationMethod method : methods) {
    CAPTURE(method);
    Gillespie simulator(RateLaw(placed.process, nodes), placed.networks, {method});
    RandomStream random(11);
    Matrix ends = small.start().replicate(1, 6000);
    for (Index run = 0; run < ends.cols(); ++run) {
      for (const double duration : {0.1, 0.0, 0.35}) {
        simulator.advance(ends.col(run), small.input, random, duration);
      }
    }
    CHECK(misfit(count_ends(small.process, ends), exact) < unlikely);
    CHECK_THROWS_WITH(simulator.advance(ends.col(0), small.input, random, -1),
                      mentions("duration is -1"));
  }
  const RateLaw law(Process::sis(), nodes);
  CHECK_THROWS_WITH(Gillespie(law, {}), mentions("networks has 0 entries"));
  CHECK_THROWS_WITH(Gillespie(law, {Network(2, {})}), mentions("has 2 nodes"));
}

TEST_CASE("In one step, competing changes share a node by their rates, and none follows another") {
  const Process process = Process::sir(2, 5).with({.from = "S", .to = "R", .rate = 1.0});
  Gillespie simulator(process.without_input(), Network(nodes, {{0, 1, 1.5}, {1, 2, 9}}));
  RandomStream random(12);
  Vector counts = Vector::Zero(3);
  bool is_consistent = true;
  for (int run = 0; run < 6000; ++run) {
    Vector state = codes_to_states(process, Vector{{1, 0, 0, 2}});
    const Transitions seen = simulator.advance(state, Vector(), random, 0.3, Timing::stepwise);
    const Vector codes = states_to_codes(process, state);
    ++counts[static_cast<Index>(codes[1])];
    is_consistent &= codes[2] != 1 && seen.infections == (codes[1] == 1 ? 1 : 0) &&
                     seen.recoveries == (codes[0] == 2 ? 1 : 0);
  }
  CHECK(is_consistent);
  const double leaves = 1 - std::exp(-0.3 * 4);
  CHECK(misfit(counts, Vector{{1 - leaves, 0.75 * leaves, 0.25 * leaves}}) < unlikely);
}

TEST_CASE("Every method counts the infections of any process") {
  const SmallCase small = small_case(GENERATE("seirs", "sais on two layers", "sis on two layers"));
  const double expected = small.exact(small.process.period()).expected_infections;
  const Vector start = small.start();
  const Vector is_infected = infected_entries(small.process, nodes);
  for (const SimulationMethod method : methods) {
    Gillespie simulator(small.process, small.layers, {method});
    RandomStream random(8);
    Vector infections(3000);
    bool balanced = true;
    for (double& count : infections) {
      Vector state = start;
      const Transitions seen = simulator.advance(state, small.input, random);
      count = static_cast<double>(seen.infections);
      balanced &= is_infected.dot(state - start) == count - static_cast<double>(seen.recoveries);
    }
    CHECK(balanced);
    const Summary found = summarise(infections);
    CHECK(std::abs(found.mean - expected) < unlikely * found.standard_error);
  }
}

TEST_CASE("SIS with equal rates, where one clock serves both directions of an edge, is exact") {
  const Process process = Process::sis(1.3, 1.1).with_period(0.8);
  const std::vector<Layer> layers{{"", Network(nodes, {{0, 1}, {1, 2}, {2, 0}, {2, 3}})}};
  const Vector input = Vector::Constant(nodes, 0.2);
  const Vector start = Vector::Unit(nodes, 3);
  const JointDistribution exact(process, layers, input, start, 0.8);
  Gillespie simulator(process, layers, {SimulationMethod::uniformisation});
  RandomStream random(9);
  Matrix ends = start.replicate(1, 12'000);
  Vector infections(ends.cols());
  for (Index run = 0; run < ends.cols(); ++run) {
    infections[run] =
        static_cast<double>(simulator.advance(ends.col(run), input, random).infections);
  }
  CHECK(misfit(count_ends(process, ends), exact.distribution) < unlikely);
  const Summary found = summarise(infections);
  CHECK(std::abs(found.mean - exact.expected_infections) < unlikely * found.standard_error);
}

TEST_CASE("A flat table draws each shot in proportion to its rate") {
  // So small a table leaves much to the remainders, and a hub has more arcs than are copied at
  // once.
  std::vector<Edge> edges{{1, 2}};
  for (Index leaf = 1; leaf < 20; ++leaf) {
    edges.push_back({0, leaf});
  }
  const detail::SimulatedPopulation population(
      on_layers(Process::sis(), std::vector<Layer>{{"", Network(21, edges)}}));
  const detail::ShotList<> list(population, detail::ArcSampler<>(population),
                                detail::Effects<>(population));
  RandomStream random(10);
  detail::SignedVector<double> rates;
  for (Index item = 0; item < 42; ++item) {
    rates.push_back(item % 7 == 6 ? 0 : random.exponential());
  }
  Matrix chances = Matrix::Zero(21, 24);
  for (Index shot = 0; shot < list.size(); ++shot) {
    chances(list.shots[shot].node, list.shots[shot].source) = rates[list.item_of[shot]];
  }
  detail::FlatTable<> table;
  table.build(list, rates, chances.sum(), GENERATE(64, 1024));
  detail::RandomBatch batch;
  batch.seed(random);
  Matrix counts = Matrix::Zero(21, 24);
  for (int chunk = 0; chunk < 200; ++chunk) {
    table.draw(list, 1000, batch);
    for (Index i = 0; i < 1000; ++i) {
      const detail::Shot shot = table.entries()[table.positions()[i]];
      ++counts(shot.node, shot.source);
    }
  }
  CHECK(misfit(counts.reshaped(), chances.reshaped() / chances.sum()) < unlikely);
}

TEST_CASE("Dropping finished nodes within a run keeps the distribution", "[slow]") {
  // A long outbreak takes several stretches of uniformisation, and rejection at both ends.
  const Network network = erdos_renyi({.nodes = 60, .edges = 300});
  const Process process = Process::seir(0.5).with_period(6);
  const auto recovered = [&](SimulationMethod method) {
    RandomStream random(11, static_cast<std::uint64_t>(method));
    Matrix ends(180, 1000);
    Gillespie(process, network, {method})
        .sample(Vector::Unit(180, 60), Vector::Zero(60), random, ends);
    return summarise(60 * compartment_shares(process, ends).row(3));
  };
  const Summary plain = recovered(SimulationMethod::direct);
  const Summary fast = recovered(SimulationMethod::automatic);
  CHECK(std::abs(fast.mean - plain.mean) <
        unlikely * std::hypot(fast.standard_error, plain.standard_error));
}

TEST_CASE("The events of any process replay to the end state") {
  const Process process = Process::seirs();
  for (const SimulationMethod method : methods) {
    Gillespie simulator(process, erdos_renyi({.nodes = 30, .edges = 90}), {method});
    RandomStream random(12);
    Vector state(90);
    outbreak_of(process, 0.5)(random, state);
    Matrix codes = states_to_codes(process, state);
    std::vector<Event> events;
    const Transitions seen = simulator.advance(state, Vector::Zero(30), random, events);
    CHECK((seen.infections > 0 && seen.recoveries > 0));
    CHECK(std::ssize(events) > seen.infections + seen.recoveries);
    double time = 0;
    for (const Event& event : events) {
      const Rule& rule = process.rules()[static_cast<std::size_t>(event.rule)];
      REQUIRE((event.time > time && codes(event.node) == static_cast<double>(rule.from)));
      codes(event.node) = static_cast<double>(rule.to);
      time = event.time;
    }
    CHECK(codes == states_to_codes(process, state));
  }
}

TEST_CASE("A process runs on a Boost graph, and bad arguments are refused by name") {
  boost::adjacency_list<boost::vecS, boost::vecS, boost::undirectedS> graph(3);
  add_edge(0, 1, graph);
  const auto end_of = [&](const Process& process, Vector state, const Vector& input) {
    RandomStream random(1);
    Gillespie(process, graph).advance(state, input, random);
    return state;
  };
  const Process sir = Process::sir();
  const Vector start{{1, 0, 0, 0, 0, 0}};
  const Vector none = Vector::Zero(3);
  CHECK(end_of(Process::sir(1e15).with_period(1e15), start, none) == Vector{{0, 0, 0, 1, 1, 0}});
  CHECK(end_of(sir.without_input().with_period(1e15), start, Vector())[3] == 1);
  CHECK_THROWS_WITH(end_of(sir, Vector{{1, 0, 0, 1, 0, 0}}, none), mentions("node 0 in 2"));
  CHECK_THROWS_WITH(end_of(sir, none, none), mentions("state has 3"));
  CHECK_THROWS_WITH(end_of(sir.with_input("I:R", -2), start, Vector{{0, 0.75, 0}}),
                    mentions("must not exceed 0.5, at which the rate of I:R is 0"));
  CHECK_THROWS_WITH(Gillespie(small_case("sais on two layers").process, graph),
                    mentions("needs the layer 'contact'"));
}

TEST_CASE("Random compartments have flat Dirichlet shares") {
  const Process process = Process::sir();
  RandomStream random(3);
  Matrix states(2 * 3, 5000);
  for (Index i = 0; i < states.cols(); ++i) {
    random_compartments(process)(random, states.col(i));
  }
  // Under a flat Dirichlet law, every split of three nodes among the compartments is as likely.
  const Matrix shares = compartment_shares(process, states);
  Vector counts = Vector::Zero(16);
  Vector chances = Vector::Zero(16);
  for (Index i = 0; i < shares.cols(); ++i) {
    const Index split = std::lround(3 * shares(1, i)) + 4 * std::lround(3 * shares(2, i));
    ++counts[split];
    chances[split] = 0.1;
  }
  CHECK(chances.sum() == Approx(1));
  CHECK(misfit(counts, chances) < unlikely);
}

}  // namespace kmpc::gillespie_test
