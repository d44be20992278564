#include <cmath>
#include <utility>
#include <vector>

#include "kmpc/core/random.hpp"
#include "kmpc/model/network_koopman.hpp"
#include "kmpc/model/process_system.hpp"
#include "support/catch.hpp"
#include "support/matrices.hpp"
#include "support/vector_widths.hpp"

namespace kmpc::network_compartments_test {

using testing::max_difference;
using testing::mentions;

Matrix uniform(Index rows, Index cols, double lower, double upper, RandomStream& random) {
  Matrix values(rows, cols);
  for (Index at = 0; at < values.size(); ++at) {
    values(at) = random.uniform(lower, upper);
  }
  return values;
}

/// About `degree` arcs lead to each node.
InfluenceMatrix random_layer(Index n, double degree, RandomStream& random) {
  InfluenceMatrix layer(n, n);
  for (Index at = 0; at < n * n; ++at) {
    if (random.uniform() * static_cast<double>(n) < degree) {
      layer.insert(at / n, at % n) = random.uniform(0.1, 2 / degree);
    }
  }
  return layer;
}

/// Four compartments on two layers, with inputs by group. Two transitions share their ends, one
/// goes back, and one is induced by the first compartment.
NetworkSystem tangle(Index n, RandomStream& random) {
  NetworkSystem system{
      .influence = random_layer(n, 8, random),
      .background = uniform(n, 1, 0, 1, random),
      .inputs = 3,
      .period = 0.4,
      .compartments = 4,
      .transitions =
          {{0, 1, 2, 0}, {0, 1, 2, 1}, {1, 2, 2, 0}, {2, 1, 3, 1}, {2, 3, 0, 0}, {3, 0, 2, 0}},
      .further_layers = {{random_layer(n, 3, random)}}};
  for (NetworkTransition& transition : system.transitions) {
    transition.rate = uniform(6, transition.from == 2 ? n : 1, 0, 0.5, random);
    transition.rate_input = uniform(transition.from == 1 ? 0 : 6, 1, 0, 0.5, random);
  }
  for (Index node = 0; node < n; ++node) {
    system.groups.push_back(node % 3);
  }
  return system;
}

NetworkSystem pair(Index n, RandomStream& random) {
  return {.influence = random_layer(n, 8, random),
          .background = uniform(n, 1, 0, 1, random),
          .rise = uniform(6, n, 0, 0.5, random),
          .fall = uniform(6, 1, 0, 0.5, random),
          .rise_input = uniform(6, 1, 0, 0.5, random),
          .fall_input = uniform(6, n, 0, 0.5, random),
          .inputs = n};
}

Vector next(const NetworkKoopman<>& model, const Vector& state, const Vector& input) {
  Vector lifted(state.size());
  Vector result(state.size());
  model.advance(state, input, lifted, result);
  return result;
}

/// The gradient of `pull` times the next state: by the state, and then by the input.
Vector gradient(const NetworkKoopman<>& model, const Vector& state, const Vector& input,
                const Vector& pull) {
  Vector both(state.size() + input.size());
  model.pull_back(state, input, pull, Vector::Zero(pull.size()), both.head(state.size()),
                  both.tail(input.size()));
  return both;
}

/// The differential equation as NetworkTransition states it.
Vector slope(const NetworkSystem& system, const Vector& state, const Vector& input) {
  const Index n = system.nodes();
  Vector chances(n + state.size());
  for (Index i = 0; i < n; ++i) {
    chances[i] = 1;
    for (Index at = i; at < state.size(); at += n) {
      chances[i] -= chances[n + at] = state[at];
    }
  }
  Vector change = Vector::Zero(chances.size());
  for (const NetworkTransition& t : system.transitions) {
    const Vector x = chances.segment(t.by * n, n);
    Vector s = system.influence_in(t.layer) * x;
    if (system.background_in(t.layer).size() > 0) {
      s += x.mean() * system.background_in(t.layer);
    }
    for (Index i = 0; i < n; ++i) {
      Index k = 0;
      const auto at = [&](const Matrix& m) { return m.size() == 0 ? 0 : m(k, i % m.cols()); };
      for (const auto& term : SaturatingNodeDictionary{}(x[i], s[i])) {
        const double rate = term.value * (at(t.rate) + input[i % 3] * at(t.rate_input));
        change[t.from * n + i] -= rate * chances[t.from * n + i];
        change[t.to * n + i] += rate * chances[t.from * n + i];
        ++k;
      }
    }
  }
  return change.tail(state.size());
}

TEST_CASE("A network model of several compartments and layers converges at second order") {
  RandomStream random(1);
  NetworkSystem system = tangle(11, random);
  const Vector state = uniform(33, 1, 0, 0.33, random);
  const Vector input = uniform(3, 1, 0, 1, random);
  Vector exact = state;
  const double h = system.period / 100;
  for (int step = 0; step < 100; ++step) {
    const Vector a = slope(system, exact, input);
    const Vector b = slope(system, exact + h / 2 * a, input);
    const Vector c = slope(system, exact + h / 2 * b, input);
    exact += h / 6 * (a + 2 * b + 2 * c + slope(system, exact + h * c, input));
  }
  const auto error = [&](Index steps) {
    system.steps = steps;
    return max_difference(next(NetworkKoopman(system), state, input), exact);
  };
  CHECK(error(32) < 1e-4);
  CHECK(error(32) / error(64) == Approx(4).margin(0.3));
}

TEST_CASE("A network model of several compartments pulls back as finite differences do") {
  RandomStream random(2);
  for (const double lowest : {0.0, -2.0}) {
    NetworkSystem system = tangle(5, random);
    // Negative rates drive some compartments to their limits.
    system.transitions[4].rate = uniform(6, 5, lowest, 0.5, random);
    const NetworkKoopman model(system);
    const Vector point = uniform(18, 1, 0.01, 0.33, random);
    const Vector pull = uniform(15, 1, -1, 1, random);
    const Vector found = gradient(model, point.head(15), point.tail(3), pull);
    const auto value = [&](Index k, double step) {
      Vector at = point;
      at[k] += step;
      return pull.dot(next(model, at.head(15), at.tail(3)));
    };
    for (Index k = 0; k < 18; ++k) {
      CHECK(found[k] == Approx((value(k, 1e-6) - value(k, -1e-6)) / 2e-6).margin(1e-7));
    }
  }
}

TEST_CASE("The kernel for a rise and a fall agrees with the general one") {
  RandomStream random(3);
  const NetworkSystem fast = pair(70, random);
  const std::vector<NetworkTransition> both = fast.all_transitions();
  const NetworkKoopman general({.influence = fast.influence,
                                .background = fast.background,
                                .inputs = 70,
                                .transitions = {both[1], both[0]}});
  const Vector x = uniform(70, 1, 0, 1, random);
  const Vector u = uniform(70, 1, 0, 1, random);
  CHECK(max_difference(next(NetworkKoopman(fast), x, u), next(general, x, u)) < 1e-13);
  CHECK(max_difference(gradient(NetworkKoopman(fast), x, u, x), gradient(general, x, u, x)) <
        1e-12);
}

TEST_CASE("A sketch is the model in fewer steps, at every width of vector") {
  RandomStream random(4);
  for (NetworkSystem system : {pair(70, random), tangle(70, random)}) {
    system.steps = 4;
    const NetworkKoopman coarse(system);
    const Vector x = uniform(coarse.state_size(), 1, 0, 0.33, random);
    const Vector u = uniform(coarse.input_size(), 1, 0, 1, random);
    const Vector expected = next(coarse, x, u);
    const Vector slopes = gradient(coarse, x, u, x);
    system.steps = 7;
    testing::at_each_width([&] {
      const NetworkKoopman model(system);
      Vector lifted = x;
      Vector end = x;
      Vector found = slopes;
      std::vector<float> tape;
      model.sketch(x, u, lifted, end, 2, tape);
      model.pull_back_sketch(std::vector(tape), x / 2, x / 2, found.head(x.size()),
                             found.tail(u.size()));
      CHECK(max_difference(end, expected) < 1e-5);
      CHECK(max_difference(found, slopes) < 1e-5);
      CHECK(max_difference(next(coarse, x, u), expected) < 1e-13);
      tape.pop_back();
      CHECK_THROWS_WITH(model.pull_back_sketch(tape, x, x, lifted, found.tail(u.size())),
                        mentions("tape was not written"));
    });
  }
}

TEST_CASE("The mean field of SIR keeps its invariant, and its chances in range when stiff") {
  const InfluenceMatrix all = (Matrix::Ones(5, 5) - Matrix::Identity(5, 5)).sparseView();
  const NetworkKoopman model(mean_field_system(Process::sir(1, 1.5), {all}));
  const Vector start{{0.1, 0.1, 0.1, 0.1, 0.1, 0, 0, 0, 0, 0}};
  const Vector end = next(model, start, Vector::Constant(5, 0.25));
  // Kermack and McKendrick: S = S0 exp(-R degree beta / gamma).
  CHECK(1 - end[0] - end[5] == Approx(0.9 * std::exp(-end[5] * 4 * 0.75 / 1.5)).margin(3e-3));
  CHECK(end[5] > 0.2);
  CHECK(model.rate(0, 2, 0.3, 2, 0.25).value == 1.5);
  CHECK(model.rate(0, 2, 0.3, 2, 0.25).by_exposure == 0.75);
  CHECK(model.rate(1, 2, 0.3, 2, 0.25).value == 1.5);

  const NetworkKoopman stiff(mean_field_system(Process::sir(1e20, 1.5), {all}));
  Vector lifted = start;
  Vector rough = start;
  std::vector<float> tape;
  stiff.sketch(start, Vector::Zero(5), lifted, rough, 1, tape);
  for (const Vector& all_hit : {next(stiff, start, Vector::Zero(5)), rough}) {
    CHECK(all_hit[0] == Approx(std::exp(-1.5)).margin(1e-3));
    CHECK(all_hit[0] + all_hit[5] == Approx(1));
  }
  CHECK(mean_field_system(Process::sis(), {all}).fall(0, 0) == 2);
}

TEST_CASE("The network model names what is wrong with its compartments, layers and groups") {
  const auto refuses = [](const char* text, void (*spoil)(NetworkSystem&)) {
    RandomStream random(5);
    NetworkSystem system = tangle(4, random);
    spoil(system);
    CHECK_THROWS_WITH(NetworkKoopman(system), mentions(text));
  };
  refuses("compartments is 1", [](NetworkSystem& s) { s.compartments = 1; });
  refuses("transitions is empty", [](NetworkSystem& s) { s.transitions.clear(); });
  refuses("transitions[2].to is 4", [](NetworkSystem& s) { s.transitions[2].to = 4; });
  refuses("must differ", [](NetworkSystem& s) { s.transitions[2].to = 1; });
  refuses("transitions[1].layer is 1", [](NetworkSystem& s) { s.further_layers.clear(); });
  refuses("further_layers[0].influence is 0", [](NetworkSystem& s) { s.further_layers[0] = {}; });
  refuses("transitions[0].rate is 0", [](NetworkSystem& s) { s.transitions[0].rate = Matrix(); });
  refuses("there are transitions", [](NetworkSystem& s) { s.rise.setZero(6, 1); });
  refuses("puts node 1 in group 3", [](NetworkSystem& s) { s.groups[1] = 3; });
  refuses("groups has 3", [](NetworkSystem& s) { s.groups.pop_back(); });
  refuses("holds chances", [](NetworkSystem& s) { s.upper = 2; });
  CHECK_THROWS_WITH(mean_field_system(Process::sir(), {}), mentions("layers has 0"));
}

}  // namespace kmpc::network_compartments_test
