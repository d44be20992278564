#pragma once

#include <cmath>
#include <vector>

#include "kmpc/network/network.hpp"
#include "kmpc/process/layers.hpp"

namespace kmpc::testing {

/// The SIS process on all 2^n states, integrated by Runge-Kutta steps. Bit i of a state is node i.
struct MasterEquation {
  Vector distribution;
  double expected_infections = 0;

  MasterEquation(const std::vector<Edge>& arcs, const Vector& beta, const Vector& delta,
                 Index start, double time) {
    // One more entry adds up the infections.
    const Index states = Index{1} << beta.size();
    Matrix generator = Matrix::Zero(states + 1, states + 1);
    for (Index state = 0; state < states; ++state) {
      const auto is_infected = [&](Index node) { return ((state >> node) & 1) == 1; };
      const auto flip = [&](Index node, double rate) {
        generator(state ^ (Index{1} << node), state) += rate;
        generator(state, state) -= rate;
      };
      for (Index node = 0; node < beta.size(); ++node) {
        flip(node, is_infected(node) ? delta[node] : 0);
      }
      for (const Edge& arc : arcs) {
        if (is_infected(arc.from) && !is_infected(arc.to)) {
          flip(arc.to, beta[arc.to] * arc.weight);
          generator(states, state) += beta[arc.to] * arc.weight;
        }
      }
    }
    const auto steps = static_cast<int>(std::ceil(-4 * time * generator.minCoeff())) + 50;
    generator *= time / steps;
    Vector p = Vector::Unit(states + 1, start);
    for (int step = 0; step < steps; ++step) {
      p += generator * (p + generator * (p + generator * (p + generator * p / 4) / 3) / 2);
    }
    distribution = p.head(states);
    expected_infections = p[states];
  }
};

/// Digit i, in the base of the number of compartments, is node i's compartment.
inline Index state_number(const VectorView& codes, Index base = 2) {
  Index number = 0;
  for (Index node = codes.size() - 1; node >= 0; --node) {
    number = number * base + static_cast<Index>(codes[node]);
  }
  return number;
}

inline Index joint_states(const Process& process, Index nodes) {
  return std::lround(std::pow(process.size(), nodes));
}

/// Any process on all k^n states, by small Taylor steps. It reads the transitions as they were
/// written, and shares no code with the simulator.
struct JointDistribution {
  Vector distribution;
  double expected_infections = 0;

  JointDistribution(const Process& process, const std::vector<Layer>& layers, const Vector& input,
                    const Vector& start, double time) {
    const Index nodes = start.size();
    const Index states = joint_states(process, nodes);
    // The arcs of this graph are flows between states. One more state adds up the infections.
    std::vector<Edge> flows;
    double fastest = 0;
    for (Index state = 0; state < states; ++state) {
      const auto at = [&](Index node) {
        return state / joint_states(process, node) % process.size();
      };
      double leaving = 0;
      for (const Transition& transition : process.transitions()) {
        const Index from = process.compartment(transition.from);
        const Index to = process.compartment(transition.to);
        const auto flow = [&](Index node, double weight) {
          if (at(node) == from) {
            const double rate = weight * (transition.rate.expand(nodes, "rate")[node] +
                                          transition.input * input[node]);
            flows.push_back({state, state + (to - from) * joint_states(process, node), rate});
            if (process.is_infected(to) && !process.is_infected(from)) {
              flows.push_back({state, states, rate});
            }
            leaving += rate;
          }
        };
        for (Index node = 0; node < nodes && transition.by.empty(); ++node) {
          flow(node, 1);
        }
        for (const Layer& layer : layers) {
          if (!transition.by.empty() && layer.name == transition.layer) {
            layer.network.for_each_arc([&](Index source, Index node, double weight) {
              flow(node, at(source) == process.compartment(transition.by) ? weight : 0);
            });
          }
        }
      }
      flows.push_back({state, state, -leaving});
      fastest = std::max(fastest, leaving);
    }
    const auto steps = static_cast<int>(std::ceil(2 * time * fastest)) + 1;
    Vector p = Vector::Unit(states + 1, state_number(start, process.size()));
    for (int step = 0; step < steps; ++step) {
      Vector term = p;
      for (int order = 1; order <= 8; ++order) {
        Vector next = Vector::Zero(states + 1);
        for (const Edge& flow : flows) {
          next[flow.to] += term[flow.from] * flow.weight * time / (steps * order);
        }
        p += term = next;
      }
    }
    distribution = p.head(states);
    expected_infections = p[states];
  }
};

/// Pearson's statistic as a standard normal score (Wilson and Hilferty). Cells that expect fewer
/// than 10 are pooled, and a count in an impossible cell gives infinity.
inline double misfit(const Vector& counts, const Vector& probabilities) {
  const Vector expected = probabilities * counts.sum();
  double chi_square = 0;
  double freedom = -1;
  double rare_count = 0;
  double rare_expected = 0;
  for (Index cell = 0; cell < counts.size(); ++cell) {
    if (expected[cell] == 0 && counts[cell] > 0) {
      return infinity;
    }
    if (expected[cell] < 10) {
      rare_count += counts[cell];
      rare_expected += expected[cell];
    } else {
      chi_square += std::pow(counts[cell] - expected[cell], 2) / expected[cell];
      ++freedom;
    }
  }
  if (rare_expected > 0) {
    chi_square += std::pow(rare_count - rare_expected, 2) / std::max(rare_expected, 10.0);
    ++freedom;
  }
  const double variance = 2 / (9 * freedom);
  return (std::cbrt(chi_square / freedom) - 1 + variance) / std::sqrt(variance);
}

}  // namespace kmpc::testing
