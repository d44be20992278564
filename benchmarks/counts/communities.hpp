#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <utility>
#include <vector>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/core/detail/sort.hpp"
#include "kmpc/identification/count_identifier.hpp"
#include "kmpc/simulation/gillespie.hpp"
#include "kmpc/simulation/group_view.hpp"

// Control of communities that are seen only by their counts, for the study and the tests.
namespace kmpc::count_cases {

/// Twenty communities of a hundred nodes, with 8 contacts a node inside and 0.4 outside. Infection
/// has the rate 0.25 - u, recovery has 1, and a period is 1.
class Communities {
 public:
  static constexpr Index groups = 20;
  static constexpr Index group_size = 100;
  static constexpr double most_input = 0.25;

  /// Gives the next inputs from the last counts.
  using Policy = std::function<Vector(const Vector&)>;

  Communities(const Process& process, std::uint64_t seed) : view_(make_view(process, seed)) {}

  /// Five outbreaks, which start in 4, 8, ..., 20 groups, under inputs that are drawn anew for each
  /// group and period.
  CountFit learn(std::uint64_t seed) {
    std::vector<Episode> episodes;
    RandomStream random(seed, 1);
    for (Index outbreak = 1; outbreak <= 5; ++outbreak) {
      episodes.push_back(run(4 * outbreak, random, [&](const Vector& /*counts*/) {
        return Vector::NullaryExpr(groups, [&] { return random.uniform(0, most_input); }).eval();
      }));
    }
    return CountIdentifier({.seasons = std::vector<double>{}}).identify(episodes);
  }

  /// An outbreak from a tenth of the nodes of `seeded` groups. Its first period has no input, and
  /// gives the first counts; 20 periods under the policy follow.
  Episode run(Index seeded, RandomStream& random, const Policy& policy) {
    constexpr Index periods = 20;
    Vector nodes = Vector::Zero(view_.simulator().state_size());
    for (Index group = 0; group < seeded; ++group) {
      nodes.segment(group * group_size, group_size / 10).setOnes();
    }
    Vector state = view_.start(nodes);
    Vector input = Vector::Zero(groups);
    Episode episode{Matrix(groups, periods + 1), Matrix(groups, periods + 1)};
    for (Index t = 0; t <= periods; ++t) {
      view_.advance(state, input, random);
      episode.states.col(t) = view_.counts(state);
      episode.inputs.col(t) = input = policy(view_.counts(state));
    }
    return episode;
  }

  /// The mean of the new infections under a fresh copy of the policy in each outbreak.
  double infections(const Policy& policy, Index seeded, Index outbreaks, std::uint64_t seed) {
    double sum = 0;
    for (Index outbreak = 0; outbreak < outbreaks; ++outbreak) {
      RandomStream random(seed, static_cast<std::uint64_t>(2 + outbreak));
      const Matrix counts = run(seeded, random, Policy(policy)).states;
      sum += counts.sum() - counts.col(0).sum();
    }
    return sum / static_cast<double>(outbreaks);
  }

  static Policy uniform(double budget) {
    return
        [=](const Vector& /*counts*/) { return Vector::Constant(groups, budget / groups).eval(); };
  }

  /// What a group cannot take goes to the others, and in the end evenly to those without a case.
  static Policy proportional(double budget) {
    return [=](const Vector& counts) {
      const Vector weights = counts.array() + 1e-6;
      const std::vector<Index> order = detail::rising_order(-weights);
      Vector input(groups);
      double left = budget;
      double weight = weights.sum();
      for (const Index group : order) {
        left -= input[group] = std::clamp(left * weights[group] / weight, 0.0, most_input);
        weight -= weights[group];
      }
      return input;
    };
  }

  /// Full protection for the groups with the most cases.
  static Policy worst_first(double budget) {
    return [=](const Vector& counts) {
      Vector input(groups);
      double left = budget;
      for (const Index group : detail::rising_order(-counts)) {
        left -= input[group] = std::min(left, most_input);
      }
      return input;
    };
  }

  static Policy mpc(const CountKoopman& model, double budget) {
    // Row 0 starts a new outbreak, not the next row of the training record.
    return [filter = CountFilter(model, 0), budget](const Vector& counts) mutable {
      filter.correct(counts);
      KoopmanMPC controller(filter.model(),
                            budget_problem({.budget = budget, .input_upper = most_input}));
      Vector input = controller.step(filter.state()).input;
      filter.predict(input);
      return input;
    };
  }

 private:
  static GroupView<Gillespie> make_view(const Process& process, std::uint64_t seed) {
    constexpr Index nodes = groups * group_size;
    RandomStream random(seed);
    std::vector<Edge> edges;
    std::vector<Index> group_of_node;
    for (Index node = 0; node < nodes; ++node) {
      group_of_node.push_back(node / group_size);
      for (int contact = 0; contact < 4; ++contact) {
        edges.push_back({node, node - node % group_size + random.below(group_size)});
      }
      if (random.uniform() < 0.2) {
        edges.push_back({node, random.below(nodes)});
      }
    }
    return {Gillespie(process, Network(nodes, edges)), group_of_node};
  }

  GroupView<Gillespie> view_;
};

}  // namespace kmpc::count_cases
