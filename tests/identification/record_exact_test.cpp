// The samplers of the likelihood against enumeration of every joint state of a small graph.
#include <array>
#include <cmath>
#include <numeric>
#include <vector>

#include "kmpc/identification/detail/record/chain.hpp"
#include "support/catch.hpp"

namespace kmpc::record_exact_test {

using namespace detail::record;

/// A process with all its numbers. A change has the rate (1 + slope u) (base + rate x exposure).
struct Truth {
  struct Change {
    size_t from;
    size_t to;
    double base;
    double rate = 0;
    size_t by = 0;
    double slope = 0;
  };

  size_t k;
  std::vector<Change> changes;
  std::vector<Edge> arcs;
  Matrix reports;
  bool stepwise = false;
};

/// The forward algorithm on the joint states, whose digits are the nodes' compartments.
class Enumeration {
 public:
  Enumeration(Truth truth, const Episode& data) : truth_(std::move(truth)), data_(&data) {
    for (Index node = 0; node < data.states.rows(); ++node) {
      places_.push_back(places_.back() * truth_.k);
    }
  }

  /// Of the data, and of `node` being in `compartment` in `row`.
  [[nodiscard]] double chance(Index row = -1, size_t node = 0, size_t compartment = 0) const {
    std::vector<double> chances(places_.back(), 1);
    for (Index t = 0; t < data_->states.cols(); ++t) {
      if (t > 0) {
        chances = truth_.stepwise ? step(chances, t - 1) : flow(chances, t - 1);
      }
      for (size_t state = 0; state < chances.size(); ++state) {
        chances[state] *= t == row && digit(state, node) != compartment ? 0 : 1;
        for (Index i = 0; i < data_->states.rows(); ++i) {
          if (const double seen = data_->states(i, t); !std::isnan(seen)) {
            chances[state] *=
                truth_.reports(static_cast<Index>(digit(state, i)), static_cast<Index>(seen));
          }
        }
      }
    }
    return std::accumulate(chances.begin(), chances.end(), 0.0);
  }

 private:
  struct Jump {
    size_t from;
    size_t to;
    size_t node;
    double dose;
  };

  [[nodiscard]] size_t digit(size_t state, size_t node) const {
    return state / places_[node] % truth_.k;
  }

  [[nodiscard]] std::vector<Jump> jumps(Index t) const {
    std::vector<Jump> all;
    for (size_t state = 0; state < places_.back(); ++state) {
      for (size_t node = 0; node + 1 < places_.size(); ++node) {
        for (const Truth::Change& change : truth_.changes) {
          double rate = change.base;
          for (const Edge& arc : truth_.arcs) {
            rate += arc.to == static_cast<Index>(node) && digit(state, arc.from) == change.by
                        ? change.rate * arc.weight
                        : 0;
          }
          rate *= 1 + (change.slope != 0 ? change.slope * data_->inputs(static_cast<Index>(node), t)
                                         : 0);
          if (digit(state, node) == change.from) {
            all.push_back({state, state + (change.to - change.from) * places_[node], node,
                           rate * (data_->times[t + 1] - data_->times[t])});
          }
        }
      }
    }
    return all;
  }

  /// By uniformisation.
  [[nodiscard]] std::vector<double> flow(std::vector<double> term, Index t) const {
    const std::vector<Jump> all = jumps(t);
    std::vector<double> leaving(term.size());
    for (const Jump& jump : all) {
      leaving[jump.from] += jump.dose;
    }
    const double fastest = *std::max_element(leaving.begin(), leaving.end());
    std::vector<double> sum(term.size());
    double weight = std::exp(-fastest);
    for (int count = 1; count < fastest + 2 || weight > 1e-7; ++count) {
      const std::vector<double> before = term;
      for (size_t state = 0; state < sum.size(); ++state) {
        sum[state] += weight * term[state];
      }
      for (const Jump& jump : all) {
        term[jump.from] -= before[jump.from] * jump.dose / fastest;
        term[jump.to] += before[jump.from] * jump.dose / fastest;
      }
      weight *= fastest / count;
    }
    return sum;
  }

  /// Each compartment has one way out.
  [[nodiscard]] std::vector<double> step(const std::vector<double>& before, Index t) const {
    const std::vector<Jump> all = jumps(t);
    std::vector<double> after(before.size());
    for (size_t to = 0; to < after.size(); ++to) {
      std::vector<double> ways = before;
      for (const Jump& jump : all) {
        const size_t end = digit(to, jump.node);
        const double stays = std::exp(-jump.dose);
        ways[jump.from] *= end == digit(jump.from, jump.node) ? stays
                           : end == digit(jump.to, jump.node) ? 1 - stays
                                                              : 0;
      }
      after[to] = std::accumulate(ways.begin(), ways.end(), 0.0);
    }
    return after;
  }

  Truth truth_;
  const Episode* data_;
  std::vector<size_t> places_{1};
};

/// From a string of digits for each node; a dot is not observed. The inputs have the mean 0.
Episode episode_of(const std::vector<std::string>& cells) {
  const Index rows = std::ssize(cells.front());
  Episode data{Matrix(std::ssize(cells), rows), Matrix(std::ssize(cells), rows - 1), Vector(rows)};
  for (Index t = 0; t < rows; ++t) {
    data.times[t] = 0.5 * static_cast<double>(t) + (t % 3 == 1 ? 0.2 : 0);
    for (Index node = 0; const std::string& own : cells) {
      data.states(node, t) = own[t] == '.' ? not_observed : own[t] - '0';
      if (t + 1 < rows) {
        data.inputs(node, t) = (node + t) % 2 == 0 ? 0.5 : -0.5;
      }
      ++node;
    }
  }
  return data;
}

Record record_of(const std::vector<Episode>& episodes) {
  return Record(episodes, {.axis = TimeAxis{}});
}

void give(const Truth& truth, Chain<>& chain) {
  for (size_t m = 0; const Truth::Change& change : truth.changes) {
    chain.law.moves[m].base = change.base;
    chain.law.moves[m++].slope = change.slope;
  }
  chain.law.channels[0].rate = truth.changes[0].rate;
  chain.law.start_shares.assign(chain.law.start_shares.size(), 1);
  chain.statistics.count(chain.history, chain.law);
}

void draw_paths(Chain<>& chain) {
  chain.statistics.write_hazards();
  redraw_paths<0>(chain.history, chain.law, 2, chain.random());
  chain.statistics.count(chain.history, chain.law);
}

// The chains below are worth over 2,000 independent draws, so a chance is right to within 0.011.
constexpr int sweeps = 30'000;
constexpr double three_errors = 0.033;

TEST_CASE("Hidden compartments have their exact chances", "[slow]") {
  const bool stepwise = GENERATE(false, true);
  const std::vector<Episode> record{episode_of({"2.3..01", "0..2.3.", "..1.2.."})};
  const std::vector<Edge> arcs{{0, 1, 1.5}, {1, 2, 0.7}, {2, 0, 1}, {0, 2, 2}};
  const NetworkIdentifierOptions options{
      .process = Process::seirs(),
      .layers = {{"", Network(3, arcs, {.directed = true})}},
      .likelihood = {.measurement = {.sensitivity = 0.8, .specificity = 0.9},
                     .timing = stepwise ? Timing::stepwise : Timing::continuous}};
  Chain<> chain(record_of(record), Problem(record_of(record), options), options.likelihood);
  const Truth truth{4,
                    {{0, 1, 0.1, 1.2, 2, -0.8}, {1, 2, 1.5}, {2, 3, 0.8, 0, 0, 1}, {3, 0, 1}},
                    arcs,
                    chain.law.reports,
                    stepwise};
  give(truth, chain);
  std::vector<std::array<double, 4>> shares(chain.history.stays.size());
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    draw_paths(chain);
    for (size_t cell = 0; cell < shares.size(); ++cell) {
      shares[cell][chain.history.stays[cell].state] += 1.0 / sweeps;
    }
  }
  const Enumeration exact(truth, record[0]);
  const double total = exact.chance();
  for (size_t cell = 0; cell < shares.size(); ++cell) {
    for (size_t c = 1; c < 4; ++c) {
      CAPTURE(stepwise, cell, c);
      CHECK(shares[cell][c] ==
            Approx(exact.chance(static_cast<Index>(cell % 7), cell / 7, c) / total)
                .margin(three_errors));
    }
  }
}

/// The prior chance of each graph on three nodes, from draws of GraphPrior's model. Pair p lacks
/// node p, and its outcome is digit p of the graph's number, in base 4.
std::array<double, 64> prior_of_graphs() {
  constexpr int draws = 100'000;
  RandomStream random(5);
  const auto gamma = [&](double shape) { return detail::draw_gamma(shape, random); };
  std::array<double, 64> chances{};
  for (int draw = 0; draw < draws; ++draw) {
    const double concentration = 3 * random.exponential();
    std::array<size_t, 3> blocks{};
    for (size_t node = 0; node < 3; ++node) {
      const double seat = random.uniform() * (static_cast<double>(node) + concentration);
      blocks[node] = seat < static_cast<double>(node) ? blocks[static_cast<size_t>(seat)] : node;
    }
    // Unlinked, one-way and mutual.
    const std::array<double, 3> within{gamma(1), gamma(0.2), gamma(4)};
    const std::array<double, 3> between{gamma(1), gamma(0.2), gamma(1)};
    size_t graph = 0;
    for (size_t pair = 0; pair < 3; ++pair) {
      const auto [unlinked, one_way, mutual] =
          blocks[(pair + 1) % 3] == blocks[(pair + 2) % 3] ? within : between;
      graph += draw_index(std::array{unlinked, one_way / 2, one_way / 2, mutual}, random)
               << (2 * pair);
    }
    chances[graph] += 1.0 / draws;
  }
  return chances;
}

TEST_CASE("Arcs have their exact probabilities", "[slow]") {
  const std::vector<Episode> record{
      episode_of({"1110.00111.10", "0011.100.1110", "000000.100000"})};
  const NetworkIdentifierOptions options{.likelihood = {.timing = Timing::continuous}};
  const Problem problem(record_of(record), options);
  Chain<> chain(record_of(record), problem, options.likelihood);
  Truth truth{2, {{0, 1, 0.2, 1.5, 1, -1}, {1, 0, 0.8}}, {}, chain.law.reports};
  chain.law.layers[0] = WeightedArcs(problem.candidates());
  ArcSampler sampler(PathLikelihood<>(chain.law, chain.statistics, 0), true, std::nullopt);
  sampler.start(false, chain.random());
  give(truth, chain);
  std::array<double, 6> sampled{};
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    draw_paths(chain);
    sampler.draw_arcs(false, chain.random());
    for (size_t arc = 0; arc < sampled.size(); ++arc) {
      sampled[arc] += sampler.chances()[arc] / sweeps;
    }
  }

  const std::array<double, 64> prior = prior_of_graphs();
  const std::vector<Edge> all{{0, 1}, {0, 2}, {1, 0}, {1, 2}, {2, 0}, {2, 1}};
  std::array<double, 6> exact{};
  double total = 0;
  for (unsigned graph = 0; graph < 64; ++graph) {
    const auto holds = [&](size_t arc) { return (graph >> arc) & 1U; };
    double weight = prior[holds(3) + 2 * holds(5) + 4 * holds(1) + 8 * holds(4) + 16 * holds(0) +
                          32 * holds(2)];
    truth.arcs.clear();
    for (size_t arc = 0; arc < all.size(); ++arc) {
      truth.arcs.push_back({all[arc].from, all[arc].to, static_cast<double>(holds(arc))});
    }
    total += weight *= Enumeration(truth, record[0]).chance();
    for (size_t arc = 0; arc < all.size(); ++arc) {
      exact[arc] += weight * holds(arc);
    }
  }
  for (size_t arc = 0; arc < all.size(); ++arc) {
    CAPTURE(arc);
    CHECK(sampled[arc] == Approx(exact[arc] / total).margin(three_errors));
  }
}

TEST_CASE("Rates have their exact posterior means", "[slow]") {
  std::vector<Episode> record{
      episode_of({"11100.011", "0111.1001", "00.111100", "0001.0110", "00000.111"})};
  record[0].inputs.resize(0, 0);
  const Network graph(5, {{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}});
  const NetworkIdentifierOptions options{.layers = {{"", graph}},
                                         .likelihood = {.timing = Timing::continuous}};
  Chain<> chain(record_of(record), Problem(record_of(record), options), options.likelihood);
  RateSampler<> rates(chain.history, chain.law, chain.statistics);
  std::array<double, 2> sampled{};
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    draw_paths(chain);
    rates.draw_rates(chain.random());
    sampled[0] += chain.law.channels[0].rate / sweeps;
    sampled[1] += chain.law.moves[1].base / sweeps;
  }

  // The priors are half normal in the roots of the rates, so the midpoint rule converges quickly.
  std::vector<Edge> arcs;
  graph.for_each_arc([&](Index from, Index to, double) { arcs.push_back({from, to}); });
  const auto rate = [](int point, double step) { return std::pow(step * (point + 0.5), 2); };
  std::array<double, 2> exact{};
  double total = 0;
  for (int point = 0; point < 9 * 9 * 4; ++point) {
    const double infection = rate(point % 9, 0.26);
    const double recovery = rate(point / 9 % 9, 0.26);
    const double outside = rate(point / 81, 0.35);
    const Truth truth{
        2, {{0, 1, outside, infection, 1}, {1, 0, recovery}}, arcs, chain.law.reports};
    const double prior =
        std::exp(-0.5 * chain.history.mean_length * (2 * infection + recovery + 5 * outside));
    const double weight = prior * Enumeration(truth, record[0]).chance();
    total += weight;
    exact = {exact[0] + weight * infection, exact[1] + weight * recovery};
  }
  // Either rate has a standard deviation near 0.6.
  CHECK(sampled[0] == Approx(exact[0] / total).margin(0.05));
  CHECK(sampled[1] == Approx(exact[1] / total).margin(0.05));
}

TEST_CASE("Overrelaxation keeps a gamma law") {
  constexpr double shape = 40;
  constexpr int draws = 40'000;
  RandomStream random(1);
  double value = shape;
  std::array<double, 2> moments{};
  for (int draw = 0; draw < draws; ++draw) {
    value = overrelax_gamma(value, shape, random);
    moments = {moments[0] + value / draws, moments[1] + (value - shape) * (value - shape) / draws};
  }
  // The squares are correlated by 0.81, so their mean has a standard error of 2.2%.
  CHECK(moments[0] == Approx(shape).margin(0.05));
  CHECK(moments[1] == Approx(shape).epsilon(0.08));
}

}  // namespace kmpc::record_exact_test
