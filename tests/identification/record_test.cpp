#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "kmpc/evaluation/edge_recovery.hpp"
#include "kmpc/evaluation/test_cases.hpp"
#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/network/generators.hpp"
#include "kmpc/simulation/outlook.hpp"
#include "kmpc/simulation/trajectories.hpp"
#include "support/catch.hpp"

namespace kmpc::record_test {

using testing::mentions;

static_assert(Simulator<LearnedProcess>);

const Network graph = erdos_renyi({.nodes = 16, .edges = 32, .seed = 3});
const Process sis = Process::sis(1, 1).with_period(0.25);

/// Outbreaks of 20 periods, as the test sees them.
template <Simulator S>
std::vector<Episode> observe(const S& plant, const Process& process, Index episodes,
                             const Measurement& test = {}) {
  std::vector<Episode> record =
      collect_episodes(plant, {episodes, 20, outbreak_of(process, 0.3), uniform_between(0.0, 1.0)});
  RandomStream random(2);
  for (Episode& episode : record) {
    Matrix cells(episode.states.rows() / (process.size() - 1), episode.states.cols());
    for (Index t = 0; t < cells.cols(); ++t) {
      cells.col(t) = test.draw(episode.states.col(t), random, process.size());
    }
    episode.states = cells;
  }
  return record;
}

/// Without the model, which takes longest.
Posterior posterior_of(const std::vector<Episode>& episodes, NetworkIdentifierOptions options) {
  const Record record(episodes);
  options.likelihood.sweeps = 40;
  const detail::record::Problem problem(record, options);
  return detail::record::infer(record, problem, options.likelihood, {}).posterior;
}

/// The truth lies in the 99% interval, whose sides are 1.57 times as long as those of 90%.
void check_holds(const Estimate& estimate, double truth, double widest) {
  CAPTURE(estimate.mean, estimate.lower, estimate.upper, truth);
  CHECK(truth >= std::lerp(estimate.mean, estimate.lower, 1.57));
  CHECK(truth <= std::lerp(estimate.mean, estimate.upper, 1.57));
  CHECK(estimate.upper - estimate.lower < widest);
}

double score(const Posterior& posterior, const Network& truth) {
  std::vector<Edge> edges;
  for (const LikelyArc& arc : posterior.layers[0]) {
    edges.push_back({arc.from, arc.to, arc.probability > 0.5 ? 1.0 : 0.0});
  }
  return edge_recovery(edges, truth).f1;
}

/// One node of a lone pair recovers at the rate 1, and never infects the other.
Posterior lone_recovery(Timing timing) {
  return {.process = Process::sis(0, 1).without_input(),
          .timing = timing,
          .nodes = 2,
          .rates = {{}, {.rate = {1, 1, 1}}},
          .layers = {{}}};
}

TEST_CASE("A record gives the graph, the rates and a model that predicts", "[slow]") {
  const Gillespie plant(sis, graph);
  const auto fit = NetworkIdentifier({.period = 0.25, .likelihood = {.sweeps = 40}})
                       .identify(observe(plant, sis, 100));
  REQUIRE(fit.statistics.method == NetworkMethod::likelihood);
  const Posterior& posterior = fit.statistics.posterior.value();
  CHECK(posterior.timing == Timing::continuous);
  CHECK(edge_recovery(fit.statistics.edges, graph).f1 > 0.95);
  check_holds(posterior.rates[0].rate, 1, 0.25);
  check_holds(posterior.rates[0].input, -1, 0.3);
  check_holds(posterior.rates[1].rate, 1, 0.15);
  CHECK(posterior.rates[1].input == Estimate{});
  CHECK(fit.checks.skill.value() > 0);
  // The cases themselves hold about 1.5 points of noise.
  CHECK(prediction_error(fit.model, make_test_cases(plant, {.cases = 30, .runs = 2000})) < 4);
}

TEST_CASE("Short outbreaks give a directed graph and the rates of SIR", "[slow]") {
  const Network directed(16, erdos_renyi({.nodes = 16, .edges = 40}).edge_list(),
                         {.directed = true});
  const Process sir = Process::sir(2, 0.7).with_period(0.25);
  const Posterior posterior =
      posterior_of(observe(Gillespie(sir, directed), sir, 300), {.period = 0.25, .process = sir});
  CHECK(score(posterior, directed) > 0.9);
  check_holds(posterior.rates[0].rate, 2, 0.7);
  check_holds(posterior.rates[1].rate, 0.7, 0.1);
}

TEST_CASE("Missing cells and a test of unknown quality leave the rates right", "[slow]") {
  const auto record = observe(Gillespie(sis, graph), sis, 100,
                              {.sensitivity = 0.8, .specificity = 0.95, .share_seen = 0.7});
  const Posterior posterior =
      posterior_of(record, {.known_graph = graph,
                            .period = 0.25,
                            .likelihood = {.learn_sensitivity = true, .learn_specificity = true}});
  check_holds(posterior.rates[0].rate, 1, 0.5);
  check_holds(posterior.rates[1].rate, 1, 0.4);
  check_holds(posterior.sensitivity, 0.8, 0.12);
  check_holds(posterior.specificity, 0.95, 0.06);
}

TEST_CASE("Stepwise moves, treatment by group and unequal nodes are found", "[slow]") {
  Posterior truth{.process = sis,
                  .timing = Timing::stepwise,
                  .nodes = 16,
                  .rates = {{.rate = {0.6}}, {.rate = {0.5}, .input = {2}}},
                  .layers = {detail::record::certain_arcs(graph)},
                  .inputs = 4};
  for (Index node = 0; node < 16; ++node) {
    truth.input_of.push_back(node % 4);
    truth.rates[1].node_factors.push_back(node < 8 ? 0.6 : 1.4);
  }
  std::vector<Episode> record = observe(LearnedProcess(truth), sis, 100);
  NetworkIdentifierOptions options{.known_graph = graph, .period = 0.25, .groups = truth.input_of};
  options.likelihood.timing = Timing::stepwise;
  const Posterior posterior = posterior_of(record, options);
  check_holds(posterior.rates[0].input, 0, 0.2);
  check_holds(posterior.rates[1].input, 2, 0.5);
  REQUIRE(posterior.rates[1].node_factors.size() == 16);
  CHECK(posterior.rates[1].node_factors[0] == Approx(0.6).margin(0.2));
  CHECK(posterior.rates[1].node_factors[15] == Approx(1.4).margin(0.3));

  truth.rates[1] = {.rate = {1}};
  CHECK(posterior_of(observe(LearnedProcess(truth), sis, 100),
                     {.known_graph = graph, .period = 0.25, .groups = truth.input_of})
            .timing == Timing::stepwise);
}

TEST_CASE("A prior graph helps where data are few, on any number of threads", "[slow]") {
  const auto record = observe(Gillespie(sis, graph), sis, 8, {.share_seen = 0.9});
  std::vector<Edge> survey = graph.edge_list();
  survey.resize(26);
  const auto fit_on = [&](int threads) {
    const ThreadLimit limit(threads);
    return posterior_of(record,
                        {.period = 0.25, .likelihood = {.prior_graph = Network(16, survey)}});
  };
  const Posterior posterior = fit_on(1);
  CHECK(score(posterior, graph) > score(posterior_of(record, {.period = 0.25}), graph) + 0.15);
  CHECK(posterior == fit_on(3));
}

TEST_CASE("A period longer than an illness leaves the rates right", "[slow]") {
  const Process fast = Process::sis(2, 2);
  const auto record = collect_episodes(Gillespie(fast, graph),
                                       {1000, 1, random_outbreak(), uniform_between(0.0, 2.0)});
  const Posterior posterior = posterior_of(record, {.known_graph = graph});
  check_holds(posterior.rates[0].rate, 2, 0.8);
  check_holds(posterior.rates[1].rate, 2, 0.8);
  CHECK(posterior.rates[1].input == Estimate{});
}

TEST_CASE("A simulated history follows the law, and keeps the holes of the record") {
  using namespace detail::record;
  // Node 0 stays infected, since its factor is 0, and node 1 is a chain of two states.
  constexpr int episodes = 4000;
  const Record record(std::vector<Episode>(episodes, {Matrix{{1, not_observed}, {0, 0}}}));
  const NetworkIdentifierOptions options{.layers = {{"", Network(2, {{0, 1}})}}};
  Chain<> chain(record, Problem(record, options), options.likelihood);
  chain.law.channels[0].rate = 1;
  chain.law.moves[0].base = 0.5;
  chain.law.moves[1].base = 1;
  chain.law.moves[1].factors = {0, 0.5};
  const History<> simulated =
      simulate_history(Process::sis(), chain.law, chain.history, chain.random());
  double infected = 0;
  for (size_t row = 1; row < simulated.rows; row += 2) {
    infected += simulated.at(1, row).seen;
  }
  // Three standard errors.
  CHECK(infected / episodes == Approx(0.75 * (1 - std::exp(-2))).margin(0.023));
  CHECK(simulated.at(0, 1).seen == unseen);
}

TEST_CASE("A surrogate that rewards a rate without end cannot make it run away") {
  using namespace detail::record;
  const Record record(observe(Gillespie(sis, graph), sis, 4));
  const NetworkIdentifierOptions options{.period = 0.25};
  const Problem problem(record, options);
  Chain<> chain(record, problem, options.likelihood);
  Search<> search(chain, problem, std::nullopt, {});
  detail::record::Smoother<> smoother(chain.history, chain.law, chain.tests, 0,
                                      chain.fastest_rate());
  search.approach(smoother);
  smoother.read(true, {});
  smoother.feedback.assign(smoother.feedback.size(), 0);
  for (NodeSurrogate<>& surrogate : smoother.surrogates) {
    surrogate.contacts.assign(surrogate.contacts.size(), -1);
  }
  SurrogateLikelihood<>& likelihood = search.sampler.likelihood;
  likelihood.take_surrogates(smoother, chain.law, 0.25);
  for (int draw = 0; draw < 200; ++draw) {
    likelihood.draw_rates(chain.random());
  }
  CHECK(likelihood.strength() > 0.9 * SurrogateLikelihood<>::trusted_factor);
  CHECK(likelihood.strength() <= SurrogateLikelihood<>::trusted_factor);
}

/// A node is adopted only while at least two of its neighbours are active.
struct NeedsTwo {
  [[nodiscard]] static Index state_size() { return 16; }
  [[nodiscard]] static Index input_size() { return 0; }
  static void advance(VectorRef state, const VectorView& /*input*/, RandomStream& random) {
    std::vector<double> active(16);
    graph.for_each_arc([&](Index from, Index to, double) { active.begin()[to] += state[from]; });
    for (Index node = 0; const double count : active) {
      state[node] = random.uniform() < (state[node] == 1 ? (count >= 2 ? 0.9 : 0.3)
                                        : count >= 2     ? 0.6
                                                         : 0.02)
                        ? 1
                        : 0;
      ++node;
    }
  }
};

TEST_CASE("A record that breaks the laws of SIS goes to the regression", "[slow]") {
  const auto known = GENERATE(std::optional<Network>(graph), std::optional<Network>());
  const auto fit = NetworkIdentifier({.known_graph = known, .likelihood = {.sweeps = 10}})
                       .identify(observe(NeedsTwo{}, sis, 40));
  CHECK(fit.statistics.method == NetworkMethod::regression);
  CHECK_THAT(fit.statistics.reason, mentions("do not follow"));
}

TEST_CASE("A poor record says what could not be learned", "[slow]") {
  const NetworkIdentifier identifier(
      {.likelihood = {.sweeps = 50, .node_labels = {"a", "b", "c"}}});
  const auto single = identifier.identify({Episode{Matrix{{1}, {0}, {0}}}});
  CHECK(single.statistics.too_few_data);
  CHECK_THAT(single.statistics.message, mentions("no episode has two rows"));

  const double x = not_observed;
  const auto brief =
      identifier.identify({Episode{Matrix{{1, 1, 0, 0}, {0, 0, 0, 0}, {x, x, x, x}}}});
  const std::vector<std::string>& warnings = brief.statistics.warnings;
  REQUIRE(warnings.size() >= 3);
  CHECK_THAT(warnings[0], mentions("'c' is never observed"));
  CHECK_THAT(warnings[1], mentions("'b' is never seen to change"));
  CHECK_THAT(warnings[2], mentions("too few to learn that rate"));
  CHECK(predict(brief.model, Vector::Ones(3), Matrix()).allFinite());
}

TEST_CASE("The identifier names what is wrong with a record") {
  const Episode good{Matrix{{1, 2, 0}, {0, not_observed, 1}}};
  const auto refuses = [](const char* text, const NetworkIdentifierOptions& options,
                          const Episode& episode) {
    CHECK_THROWS_WITH(NetworkIdentifier(options).identify({episode}), mentions(text));
  };
  refuses("node 0 has gone from R to S", {.process = Process::sir()}, good);
  refuses("whole number from 0 to 1", {}, good);
  refuses("cells are missing", {.process = Process::sirs(), .method = NetworkMethod::regression},
          good);
  refuses("must be finite and rise", {}, {good.states, {}, Vector{{0, 1, 1}}});
  refuses("has inputs at 1 times", {}, {good.states, Matrix::Zero(2, 1)});
  refuses("known_graph has 16 nodes", {.known_graph = graph, .process = Process::sirs()}, good);
  const auto cancel = [](const Progress& progress) {
    return progress.stage != "weighing the arcs";
  };
  CHECK_THROWS_AS(
      NetworkIdentifier({.progress = cancel, .process = Process::sirs()}).identify({good}),
      Cancelled);
}

TEST_CASE("An outlook gives the chance of dying out") {
  const LearnedProcess learned(lone_recovery(GENERATE(Timing::continuous, Timing::stepwise)));
  const Outlook found = outlook(learned, Vector{{1, 0.5}}, Matrix(0, 2), {.runs = 4000});
  for (const Index t : {0, 1, 2}) {
    // Three standard errors of 4,000 runs.
    const double lasts = std::exp(-static_cast<double>(t));
    CHECK(found.died_out[t] == Approx((1 - lasts) * (1 - lasts / 2)).margin(0.024));
    CHECK(found.mean(1, t) == Approx(1.5 * lasts).margin(0.035));
  }
  CHECK(found.lower(1, 1) == 0);
  CHECK(found.upper(1, 1) == 2);
}

TEST_CASE("Observed counts undo missing cells and wrong tests") {
  Posterior posterior = lone_recovery(Timing::continuous);
  posterior.measurement = {.sensitivity = 0.8, .specificity = 0.9};
  Matrix codes = Matrix::Constant(200, 1, not_observed);
  for (Index node = 0; node < 100; ++node) {
    codes(node) = node < 45 ? 1 : 0;
  }
  // With half infected, 0.5 x 0.8 + 0.5 x 0.1 of the tests are positive.
  CHECK(observed_counts(posterior, codes)(1, 0) == Approx(100).margin(0.01));
}

}  // namespace kmpc::record_test
