#pragma once

#include <cmath>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/control/detail/layout.hpp"
#include "kmpc/control/problem.hpp"
#include "kmpc/core/compiled.hpp"
#include "kmpc/process/process.hpp"

// Costs and limits in terms of compartments, for any model whose state has a Process's layout.
namespace kmpc {

/// What the control of an outbreak minimises.
enum class Aim : std::uint8_t {
  /// The expected number of infected nodes, summed over the ends of the periods.
  prevalence,
  /// The expected number of new infections.
  infections,
};

/// Prevalence for SIS, and infections for any other process.
inline Aim default_aim(const Process& process) {
  return process.is_sis() ? Aim::prevalence : Aim::infections;
}

/// What a node in a compartment costs in each period.
struct CompartmentWeight {
  std::string compartment{};
  double weight = 1;
};

/// The linear cost of a state that gives the compartments these weights, and the others none. The
/// first compartment is not in the state, so its weight holds only up to a constant.
template <class = void>
Vector compartment_weights(const Process& process, Index nodes,
                           const std::vector<CompartmentWeight>& weights) {
  detail::require_at_least("nodes", nodes, 1);
  Vector linear = detail::filled(process.state_size(nodes), 0);
  for (const auto& [name, weight] : weights) {
    detail::require(std::isfinite(weight), "the weight of ", name, " is ", weight,
                    ", but must be finite");
    const Index compartment = process.compartment(name);
    for (Index at = 0; at < linear.size(); ++at) {
      linear[at] += compartment == 0 ? -weight : at / nodes + 1 == compartment ? weight : 0;
    }
  }
  return linear;
}

/// A limit on the expected number of nodes in a compartment, such as hospital beds, at the end of
/// each planned period. A finite penalty, for each node too many, makes it soft.
template <class = void>
Constraint compartment_cap(const Process& process, Index nodes, std::string_view compartment,
                           double most, double penalty = infinity) {
  detail::require(most >= 0, "the cap on ", compartment, " is ", most,
                  ", but must not be negative");
  const Vector members = compartment_weights(process, nodes, {{std::string(compartment)}});
  return {.state = detail::transposed(members),
          .upper = most - static_cast<double>(process.compartment(compartment) == 0 ? nodes : 0),
          .penalty = penalty};
}

/// Expected new infections as a linear function of the states at the ends of a run of periods:
/// start'x_0 + between'(x_1 + ... + x_{H-1}) + end'x_H.
struct InfectionCount {
  Vector start{};
  Vector between{};
  Vector end{};
};

namespace detail {

/// Marks the compartments that only infection leads to: the infected ones, and those that cannot be
/// infected and are entered only from marked ones.
template <class = void>
Vector past_infection(const Process& process) {
  Vector marks = filled(process.size(), 1);
  marks[0] = 0;
  for (Index round = 0; round < process.size(); ++round) {
    for (const Rule& rule : process.rules()) {
      if (rule.infects) {
        marks[rule.from] = 0;
      } else if (marks[rule.from] == 0 && !process.is_infected(rule.to)) {
        marks[rule.to] = 0;
      }
    }
  }
  return marks;
}

/// The weight of a period's end in the mean of a share over that period, if nodes enter at a steady
/// rate and each leaves `turnover` times a period. It is a half for a slow turnover.
inline double end_weight(double turnover) {
  constexpr double slow = 1e-4;
  return turnover < slow ? 0.5 : -1 / std::expm1(-turnover) - 1 / turnover;
}

}  // namespace detail

/// Infections are the rise in the number of nodes that are infected or past infection, plus those
/// that have left that set. Where none leave it, as in SIR and SEIR, the count is exact. Otherwise
/// those that leave are reckoned from the process's spontaneous rates without input.
template <class = void>
InfectionCount infection_count(const Process& process, Index nodes) {
  detail::require_at_least("nodes", nodes, 1);
  const Vector past = detail::past_infection(process);
  const Matrix rates = process.rates(nodes);
  const Vector none = detail::filled(process.state_size(nodes), 0);
  InfectionCount count{none, none, none};
  for (Index r = 0; const Rule& rule : process.rules()) {
    const bool leaves = past[rule.from] > past[rule.to] && !rule.induced();
    for (Index node = 0; leaves && node < nodes; ++node) {
      count.between[(rule.from - 1) * nodes + node] += rates(node, r) * process.period();
    }
    ++r;
  }
  for (Index at = 0; at < none.size(); ++at) {
    const double turnover = count.between[at];
    count.end[at] = past[at / nodes + 1] + turnover * detail::end_weight(turnover);
    count.start[at] = turnover - count.end[at];
  }
  return count;
}

/// The process with the period of a network model of it, and each node's spontaneous rates as that
/// model has learned them. A node that recovers fast can be infected more often.
template <class NetworkModel>
Process with_learned_rates(const Process& process, const NetworkModel& model) {
  std::vector<Transition> transitions = process.transitions();
  for (std::size_t r = 0; r < transitions.size(); ++r) {
    const Rule& rule = process.rules()[r];
    for (Index t = 0; const auto& learned : model.transitions()) {
      if (!rule.induced() && learned.from == rule.from && learned.to == rule.to) {
        Vector rates(model.nodes());
        for (Index node = 0; node < rates.size(); ++node) {
          rates[node] = std::fmax(0.0, model.rate(t, node, 0, 0).value);
        }
        transitions[r].rate = rates;
        break;
      }
      ++t;
    }
  }
  return process.with_transitions(std::move(transitions)).with_period(model.system().period);
}

struct OutbreakOptions {
  /// Default: `default_aim` of the process.
  std::optional<Aim> aim{};
  /// The most that prices'u may be in each period. Default: no limit.
  double budget = infinity;
  /// What a unit of each input takes from the budget. Default: 1.
  PerEntry prices = 1.0;
  /// The number of periods planned. Default: 3.
  Index horizon = 3;
  /// Bounds on the input. Default: 0 and 1.
  PerEntry input_lower = 0.0;
  PerEntry input_upper = 1.0;
  /// As in ControlProblem. Default: no groups, and any fraction of a dose.
  std::vector<Index> groups{};
  bool whole = false;
  /// When infections are minimised: how many more each node that is infected at the end of the
  /// horizon is taken to cause. Default: 1, which is what keeps an outbreak level.
  double aftermath = 1;
  /// Costs of compartments in each period, beside the aim. Default: none.
  std::vector<CompartmentWeight> weights{};
};

/// The least prevalence or the fewest infections that a budget can buy, on so many nodes.
template <class = void>
ControlProblem outbreak_problem(const Process& process, Index nodes,
                                const OutbreakOptions& options = {}) {
  detail::require_non_negative("aftermath", options.aftermath);
  const bool counts = options.aim.value_or(default_aim(process)) == Aim::infections;
  const InfectionCount count = infection_count(process, nodes);
  Vector stage = compartment_weights(process, nodes, options.weights);
  Vector terminal = stage;
  for (Index at = 0; at < stage.size(); ++at) {
    const double infected = process.is_infected(at / nodes + 1) ? 1 : 0;
    stage[at] += counts ? count.between[at] : infected;
    terminal[at] += counts ? count.end[at] + options.aftermath * infected : infected;
  }
  return {.horizon = options.horizon,
          .cost = {.state = {.linear = stage}},
          .terminal_cost = TerminalCost{.state = {.linear = terminal}},
          .input_lower = options.input_lower,
          .input_upper = options.input_upper,
          .budget = options.budget,
          .prices = options.prices,
          .groups = options.groups,
          .whole = options.whole};
}
KMPC_PRECOMPILED(ControlProblem outbreak_problem(const Process&, Index, const OutbreakOptions&));

}  // namespace kmpc
