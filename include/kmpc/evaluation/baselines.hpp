#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/sort.hpp"
#include "kmpc/core/per_entry.hpp"
#include "kmpc/network/centrality.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc {

/// What a baseline policy may spend in each period.
struct Allowance {
  /// The largest sum of the input. Default: 0.
  double budget = 0;
  /// The largest input of a node. Default: 1.
  PerEntry upper = 1.0;
};

/// The policy that gives the same input whatever the state.
struct ConstantPolicy {
  Vector input{};

  const Vector& operator()(const VectorView& /*state*/) const { return input; }
};

namespace detail {

template <class = void>
Vector checked_upper(const Allowance& allowance, Index nodes) {
  require_at_least("nodes", nodes, 1);
  require_non_negative("budget", allowance.budget);
  Vector upper = allowance.upper.expand(nodes, "upper");
  require_non_negative("upper", upper);
  return upper;
}

template <class = void>
Vector share_equally(Vector upper, double budget) {
  for (Index left = upper.size(); const Index node : rising_order(upper)) {
    upper[node] = std::min(upper[node], budget / static_cast<double>(left--));
    budget -= upper[node];
  }
  return upper;
}

template <class = void>
Vector share_by_score(Vector upper, double budget, Vector scores) {
  assign(scores, scores, -1);
  for (const Index node : rising_order(scores)) {
    upper[node] = std::min(upper[node], budget);
    budget -= upper[node];
  }
  return upper;
}

}  // namespace detail

/// Shares the budget equally. What a node cannot take goes to the others.
template <class = void>
ConstantPolicy uniform_policy(Index nodes, const Allowance& allowance) {
  return {detail::share_equally(detail::checked_upper(allowance, nodes), allowance.budget)};
}

/// Gives each node all that it can take, in the order of falling score, until the budget is spent.
template <class = void>
ConstantPolicy ranked_policy(const VectorView& scores, const Allowance& allowance) {
  detail::require_finite("scores", scores);
  return {detail::share_by_score(detail::checked_upper(allowance, scores.size()), allowance.budget,
                                 scores)};
}

template <class = void>
ConstantPolicy degree_policy(const Network& network, const Allowance& allowance) {
  return ranked_policy(degree_centrality(network), allowance);
}

template <class = void>
ConstantPolicy katz_policy(const Network& network, const Allowance& allowance) {
  return ranked_policy(katz_centrality(network), allowance);
}

/// How a ReactivePolicy chooses among the nodes that the input can help. Neighbours count by the
/// weights of their edges.
enum class Reaction : std::uint8_t {
  /// All get an equal share.
  even_split,
  /// The highest degree first.
  degree,
  /// The most infectious neighbours first.
  exposure,
  /// By infectious neighbours x (1 + susceptible neighbours): likely to catch it and pass it on.
  frontier,
  /// By susceptible less infectious neighbours: the largest reduction in infectious edges, of
  /// Scaman, Kalogeratos and Vayatis (ICTAI 2015). A rule for treatment.
  lrie,
};

/// A rule of thumb that knows the graph and the state. It spends only on nodes in a compartment
/// that the input acts on: the susceptible under protection or vaccination, and the infectious
/// under treatment. Given chances, it takes those that are there with a chance of at least a half.
template <class = void>
class ReactivePolicy {
 public:
  ReactivePolicy(Network network, Process process, const Allowance& allowance, Reaction reaction)
      : network_(std::move(network)),
        process_(std::move(process)),
        upper_(detail::checked_upper(allowance, network_.nodes())),
        budget_(allowance.budget),
        reaction_(reaction) {
    detail::require(process_.input_size(network_.nodes()) > 0,
                    "the input moves no rate of the process, so no policy can help");
  }

  Vector operator()(const VectorView& state) const {
    const Index nodes = network_.nodes();
    detail::require_size("state", state.size(), process_.state_size(nodes));
    detail::require_finite("state", state);
    const Matrix chances = states_to_chances(process_, state);
    const Vector helped = chance(chances, [](const Rule& r) { return r.input != 0 ? r.from : -1; });
    Vector upper = upper_;
    for (Index node = 0; node < nodes; ++node) {
      upper[node] = helped[node] >= 0.5 ? upper[node] : 0;
    }
    if (reaction_ == Reaction::even_split) {
      return detail::share_equally(std::move(upper), budget_);
    }
    return detail::share_by_score(
        std::move(upper), budget_,
        reaction_ == Reaction::degree ? degree_centrality(network_) : scores(chances));
  }

 private:
  /// Each node's chance of being in a compartment that `pick` returns for some rule.
  [[nodiscard]] Vector chance(const Matrix& chances, Index (*pick)(const Rule&)) const {
    Vector sum(network_.nodes());
    detail::fill(sum, 0);
    for (Index c = 0; c < process_.size(); ++c) {
      bool is_picked = false;
      for (const Rule& rule : process_.rules()) {
        is_picked |= pick(rule) == c;
      }
      for (Index node = 0; is_picked && node < sum.size(); ++node) {
        sum[node] += chances(c * sum.size() + node, 0);
      }
    }
    return sum;
  }

  [[nodiscard]] Vector scores(const Matrix& chances) const {
    const Vector infectious = chance(chances, [](const Rule& r) { return r.infects ? r.by : -1; });
    const Vector open = chance(chances, [](const Rule& r) { return r.infects ? r.from : -1; });
    // A node's infectious neighbours, and the susceptible ones that it could infect.
    Matrix counts = detail::zeros(2, network_.nodes());
    network_.for_each_arc([&](Index from, Index to, double weight) {
      counts(0, to) += weight * infectious[from];
      counts(1, from) += weight * open[to];
    });
    Vector result(network_.nodes());
    for (Index node = 0; node < result.size(); ++node) {
      const double sources = counts(0, node);
      const double targets = counts(1, node);
      result[node] = reaction_ == Reaction::lrie       ? targets - sources
                     : reaction_ == Reaction::frontier ? sources * (1 + targets)
                                                       : sources;
    }
    return result;
  }

  Network network_;
  Process process_;
  Vector upper_;
  double budget_;
  Reaction reaction_;
};

/// Whether the input acts on infected nodes alone. Such control is scored by infected node-periods,
/// since a count of new infections would reward leaving nodes ill.
inline bool is_treatment(const Process& process) {
  bool treats = false;
  for (const Rule& rule : process.rules()) {
    if (rule.input != 0 && !process.is_infected(rule.from)) {
      return false;
    }
    treats |= rule.input != 0;
  }
  return treats;
}

template <class D = void>
struct NamedPolicy {
  std::string name;
  ReactivePolicy<D> policy;
};

/// The reactive rules that suit what the input does, with the strongest last.
template <class D = void>
std::vector<NamedPolicy<D>> baseline_rules(const Network& network, const Process& process,
                                           const Allowance& allowance) {
  const auto rule = [&](const char* name, Reaction reaction) {
    return NamedPolicy<D>{name, {network, process, allowance, reaction}};
  };
  if (is_treatment(process)) {
    return {rule("even-split", Reaction::even_split), rule("degree-infected", Reaction::degree),
            rule("lrie", Reaction::lrie)};
  }
  return {rule("degree-susceptible", Reaction::degree), rule("exposed", Reaction::exposure),
          rule("frontier", Reaction::frontier)};
}

}  // namespace kmpc
