// The regression and the likelihood as policies, and the plan that they share.
#include <algorithm>
#include <vector>

#include "kmpc/identification/network_identifier.hpp"
#include "kmpc/simulation/trajectories.hpp"
#include "support/catch.hpp"

namespace kmpc::network_policy_test {

using testing::mentions;

static_assert(Identifier<NetworkRegression, SaturatingNodeDictionary>);
static_assert(Identifier<NetworkLikelihood, AffineNodeDictionary>);

const Network ring(5, {{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}});
const Network chords(5, {{0, 2}, {1, 3}});

std::vector<Episode> outbreaks(Index episodes, double recovery = 0.5) {
  const Process sis = Process::sis(0.5, recovery);
  return collect_episodes(Gillespie(sis, ring),
                          {episodes, 10, outbreak_of(sis, 0.6), uniform_between(0.0, 0.5)});
}

TEST_CASE("Either policy gives what NetworkIdentifier gives by its method", "[slow]") {
  const std::vector<Episode> episodes = outbreaks(10);
  // The same rows, dated a week apart.
  std::vector<Episode> weekly = episodes;
  for (Episode& episode : weekly) {
    episode.times = Vector::LinSpaced(11, 0, 70);
  }
  const auto check = [&]<class Policy>(NetworkMethod method) {
    NetworkIdentifierOptions options{.known_graph = ring, .likelihood = {.sweeps = 5}};
    const Policy policy(options);
    options.method = method;
    const auto expected = NetworkIdentifier(options).identify(episodes);
    CHECK(expected.statistics.method == method);
    for (const auto& fit : {policy.identify(episodes), policy.identify(Record(weekly)),
                            policy.identify(to_snapshots(episodes))}) {
      CHECK(fit.statistics.method == method);
      CHECK(fit.held_out_error.value() == Approx(expected.held_out_error.value()));
      CHECK(fit.model.system().fall(0, 0) == Approx(expected.model.system().fall(0, 0)));
    }
  };
  check.operator()<NetworkRegression>(NetworkMethod::regression);
  check.operator()<NetworkLikelihood>(NetworkMethod::likelihood);
}

TEST_CASE("Either policy validates a long record by free runs", "[slow]") {
  std::vector<Edge> edges;
  edges.reserve(40);
  for (Index node = 0; node < 40; ++node) {
    edges.push_back({node / 2, (node / 2 + 1 + node % 2) % 20});
  }
  const Network graph(20, edges);
  const Process sis = Process::sis(0.25, 0.3);
  std::vector<Episode> episodes = collect_episodes(
      Gillespie(sis, graph), {1, 600, outbreak_of(sis, 0.6), uniform_between(0.0, 0.05)});
  NetworkIdentifierOptions options{.known_graph = graph, .likelihood = {.sweeps = 5}};
  // The outbreak is endemic and soon forgets its start, so a right model comes to tie with the
  // mean.
  const auto check = [](const FitChecks& checks) {
    CHECK(checks.horizon_errors.at(0).skill() > 0.1);
    CHECK(checks.horizon_errors.back().periods == 20);
    CHECK(checks.horizon_errors.back().skill() == Approx(0).margin(0.15));
    CHECK(checks.warnings().empty());
  };
  check(NetworkRegression(options).identify(episodes).checks);
  check(NetworkLikelihood(options).identify(episodes).checks);
  for (Index cell = 0; cell < episodes[0].states.size(); cell += 11) {
    episodes[0].states(cell) = not_observed;
  }
  check(NetworkLikelihood(options).identify(episodes).checks);
  options.likelihood.measurement.sensitivity = 0.9;
  CHECK_THAT(NetworkLikelihood(options).identify(episodes).checks.describe_horizon(),
             mentions("not validated") && mentions("the tests err"));
}

TEST_CASE("A policy refuses what only the other can do") {
  const Snapshots data = to_snapshots(outbreaks(2));
  const auto regression_refuses = [&](const char* text, const LikelihoodOptions& likelihood) {
    CHECK_THROWS_WITH(NetworkRegression({.likelihood = likelihood}).identify(data), mentions(text));
  };
  regression_refuses("the tests err", {.measurement = {.sensitivity = 0.8}});
  regression_refuses("the tests err", {.learn_specificity = true});
  regression_refuses("a prior graph is given", {.prior_graph = ring});
  regression_refuses("the timing is given", {.timing = Timing::stepwise});
  CHECK_THROWS_WITH(NetworkRegression({.method = NetworkMethod::likelihood}).identify(data),
                    mentions("runs only the regression"));
  CHECK_THROWS_WITH(NetworkLikelihood({.method = NetworkMethod::regression}).identify(data),
                    mentions("runs only the likelihood"));
  Snapshots weighted = data;
  weighted.weights = Vector::Constant(data.samples(), 2);
  CHECK_THROWS_WITH(NetworkLikelihood().identify(weighted), mentions("have weights"));
}

TEST_CASE("Beside layers, a known graph is the plain network", "[slow]") {
  const auto method = NetworkMethod::likelihood;
  NetworkIdentifierOptions options{.known_graph = ring,
                                   .layers = {{"work", chords}},
                                   .method = method,
                                   .likelihood = {.sweeps = 5}};
  const NetworkStatistics both = NetworkIdentifier(options).identify(outbreaks(10)).statistics;
  CHECK(both.process.value().layers() == std::vector<std::string>{"", "work"});
  CHECK(both.arcs.at(0).size() == 10);
  CHECK(both.arcs.at(1).size() == 4);

  // Alone, it is the process's only layer, whatever its name.
  options.layers.clear();
  options.process = on_layers(Process::sis(), std::vector<std::string>{"home"});
  CHECK(NetworkIdentifier(options).identify(outbreaks(10)).statistics.arcs.at(0).size() == 10);
}

TEST_CASE("The likelihood spreads max_samples over the data", "[slow]") {
  // Nobody recovers in the first half.
  std::vector<Episode> episodes = outbreaks(40, 0);
  for (const Episode& episode : outbreaks(40)) {
    episodes.push_back(episode);
  }
  const NetworkLikelihood likelihood(
      {.known_graph = ring, .max_samples = 160, .likelihood = {.sweeps = 10}});
  for (const auto& fit :
       {likelihood.identify(episodes), likelihood.identify(to_snapshots(episodes))}) {
    CHECK(fit.statistics.samples == 160);
    CHECK(fit.statistics.posterior.value().rates[1].events > 10);
  }
}

TEST_CASE("A thinned record keeps each row with its time and input") {
  std::vector<Episode> episodes;
  for (Index first = 0; const Index rows : {70, 1, 0, 45, 2, 90}) {
    const Vector numbers = Vector::LinSpaced(rows, 0, static_cast<double>(rows - 1)).array() +
                           static_cast<double>(first);
    episodes.push_back({numbers.transpose(), numbers.transpose(), numbers});
    first += 100;
  }
  const Index count = GENERATE(1, 7, 100, 202);
  const Record whole(episodes);
  const Record part = subset(
      whole, detail::spread_evenly(whole.pairs(), {0, count, detail::spread_block_length(count)}));
  CHECK(part.pairs() == count);
  CHECK(part.is_regular());
  for (const Episode& episode : part.episodes()) {
    CHECK(episode.states.row(0) == episode.times.transpose());
    CHECK(episode.inputs == episode.states.leftCols(episode.inputs.cols()));
  }
  CHECK((part.episodes().back().times[0] >= 500) == (count > 1));
}

TEST_CASE("The likelihood names the row of a forbidden change among all snapshots") {
  Snapshots data{.states = Matrix::Zero(2, 64), .next = Matrix::Zero(2, 64)};
  data.states.row(1).tail(32).setOnes();
  CHECK_THROWS_WITH(
      NetworkLikelihood({.max_samples = 16, .process = Process::sir()}).identify(data),
      mentions("in row 33 of the states"));
}

TEST_CASE("The regression scores snapshots of a series on their end") {
  // One node keeps 80% of its state, and in the last fifth 40%. A fit to the rest is 100% off.
  Snapshots data{.states = Matrix::Ones(1, 200), .next = Matrix::Constant(1, 200, 0.8)};
  data.next.rightCols(40).setConstant(0.4);
  data.episodes.assign(200, 0);
  CHECK(NetworkRegression().identify(data).held_out_error.value() == Approx(100).margin(1));
  CHECK(NetworkIdentifier().identify(data).held_out_error.value() == Approx(100).margin(1));
  data.episodes.clear();
  CHECK(NetworkRegression().identify(data).held_out_error.value() < 50);
}

}  // namespace kmpc::network_policy_test
