#include "kmpc/simulation/learned_process.hpp"

#include "kmpc/simulation/outlook.hpp"
#include "simulation/master_equation.hpp"
#include "support/catch.hpp"

namespace kmpc::learned_process_test {

using namespace testing;

/// A normal score passes this once in 100,000 trials.
constexpr double unlikely = 4.3;
constexpr Index nodes = 3;

/// SIS in which the input moves both changes, each with factors of its own, and cases come from
/// outside too. The first two nodes share an input.
Posterior unequal_nodes(Timing timing) {
  return {.process = Process::sis().with_period(0.7),
          .timing = timing,
          .nodes = nodes,
          .rates = {{.rate = {1.6}, .input = {-1}, .outside = {0.4}, .node_factors = {0.5, 1, 1.5}},
                    {.rate = {0.5}, .input = {1}, .node_factors = {1.75, 1, 0.25}}},
          .layers = {{{0, 1, 0.5}, {0, 2, 1}, {1, 2, 2}, {2, 0, 1}}},
          .inputs = 2,
          .input_of = {0, 0, 1}};
}

/// The rates of those changes under the inputs 0.8 and 1.2, worked out by hand.
struct ByHand {
  Vector input{{0.8, 1.2}};
  Vector start{{1, 0, 0}};
  Vector infection{{0.4, 0.8, 0.6}};
  Vector outside{{0.1, 0.2, 0.15}};
  Vector recovery{{2.275, 1.3, 0.425}};
};

Vector count_ends(Timing timing) {
  const ByHand hand;
  LearnedProcess learned(unequal_nodes(timing));
  RandomStream random(1);
  Vector counts = Vector::Zero(8);
  for (int run = 0; run < 12'000; ++run) {
    Vector state = hand.start;
    learned.advance(state, hand.input, random);
    ++counts[state_number(state)];
  }
  return counts;
}

TEST_CASE("A learned process keeps the factors of each transition that the input moves") {
  const ByHand hand;
  const Process written(
      {"S", "I"},
      {{"S", "I", hand.infection, "I"}, {"S", "I", hand.outside}, {"I", "S", hand.recovery}});
  const Network graph(nodes, {{0, 1, 0.5}, {0, 2, 1}, {1, 2, 2}, {2, 0, 1}}, {.directed = true});
  const JointDistribution exact(written, {{"", graph}}, Vector::Zero(nodes), hand.start, 0.7);
  CHECK(misfit(count_ends(Timing::continuous), exact.distribution) < unlikely);
  CHECK(misfit(count_ends(Timing::stepwise), exact.distribution) > unlikely);
}

TEST_CASE("A stepwise learned process changes each node by the rates at the start") {
  const ByHand hand;
  const Vector leaving{{hand.recovery[0], 0.5 * hand.infection[1] + hand.outside[1],
                        hand.infection[2] + hand.outside[2]}};
  Vector exact = Vector::Ones(8);
  for (Index end = 0; end < 8; ++end) {
    for (Index node = 0; node < nodes; ++node) {
      const double stays = std::exp(-0.7 * leaving[node]);
      exact[end] *= static_cast<double>((end >> node) & 1) == hand.start[node] ? stays : 1 - stays;
    }
  }
  CHECK(misfit(count_ends(Timing::stepwise), exact) < unlikely);
}

TEST_CASE("A replay holds each input over the periods of its gap") {
  const LearnedProcess learned(unequal_nodes(Timing::continuous));
  const Matrix codes = Matrix::Ones(nodes, 3);
  const Matrix inputs{{0, 1}, {1, 0.5}};
  const OutlookOptions few{.runs = 50};
  const Matrix expected =
      outlook(learned, Vector::Ones(nodes), Matrix{{0, 0, 1}, {1, 1, 0.5}}, few).mean;
  const Record weekly({{codes, inputs, Vector{{7, 21, 28}}}});
  CHECK(replay(learned, weekly, 0, few).mean == expected);
  CHECK(replay(learned, {codes, inputs, Vector{{0, 1.4, 2.1}}}, few).mean == expected);
  CHECK_THROWS_WITH(replay(learned, weekly, 1), mentions("no episode 1"));
  CHECK_THROWS_WITH(replay(learned, {codes}), mentions("has 0 inputs"));
  CHECK_THROWS_WITH(replay(learned, {codes.topRows(2), inputs}), mentions("has 2 nodes"));
  CHECK_THROWS_WITH(replay(learned, {codes, inputs, Vector{{2, 1, 0}}}), mentions("rise"));
}

TEST_CASE("A learned process refuses a posterior that does not fit its nodes") {
  Posterior posterior = unequal_nodes(Timing::continuous);
  posterior.input_of[2] = 2;
  CHECK_THROWS_WITH(LearnedProcess(posterior), mentions("input_of puts node 2 in group 2"));
  posterior = unequal_nodes(Timing::continuous);
  posterior.rates[0].rate_draws = {1, 2};
  CHECK_THROWS_WITH(LearnedProcess(posterior), mentions("has 2 draws"));
}

}  // namespace kmpc::learned_process_test
