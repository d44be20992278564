#pragma once

#include <cmath>
#include <cstddef>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/process/detail/names.hpp"
#include "kmpc/process/transition.hpp"

namespace kmpc {

/// A compartment model on a network with layers: the generalised epidemic model of Sahneh, Scoglio
/// and Van Mieghem (2013), with an input for each node. It is a value, and knows no graph.
///
///     Process({"S", "I", "R"}, {{.from = "S", .to = "I", .rate = 0.4, .by = "I", .input = -1},
///                               {.from = "I", .to = "R", .rate = 1.0}});
///
/// A transition is named `A:B`; `A:B/C` and `A:B@layer` tell apart those that share their ends.
class Process {
 public:
  /// A simulator keeps a node's compartment in a byte.
  static constexpr Index most_compartments = 255;

  /// SIS, with the rates 1 and 2.
  Process() : Process(sis()) {}

  Process(std::vector<std::string> compartments, std::vector<Transition> transitions,
          ProcessOptions options = {})
      : compartments_(std::move(compartments)),
        transitions_(std::move(transitions)),
        options_(std::move(options)) {
    detail::require(size() >= 2 && size() <= most_compartments, "the process has ", size(),
                    " compartments, but must have from 2 to ", most_compartments);
    detail::require(!transitions_.empty(), "the process has no transition, but must have one");
    detail::require_positive("period", options_.period);
    detail::require_compartment_names(compartments_);
    for (const Transition& transition : transitions_) {
      add_rule(transition);
    }
    mark_infected();
  }

  // In the ready processes I infects S, and the input lowers that rate.
  static Process si(double infection = 1) { return chain("si", "SI", {infection}); }
  static Process sis(double infection = 1, double recovery = 2) {
    return chain("sis", "SI", {infection, recovery});
  }
  static Process sir(double infection = 1, double recovery = 1) {
    return chain("sir", "SIR", {infection, recovery});
  }
  static Process sirs(double infection = 1, double recovery = 2, double waning = 0.5) {
    return chain("sirs", "SIR", {infection, recovery, waning});
  }
  static Process seir(double infection = 1, double onset = 2, double recovery = 1) {
    return chain("seir", "SEIR", {infection, onset, recovery});
  }
  static Process seirs(double infection = 1, double onset = 2, double recovery = 1,
                       double waning = 0.5) {
    return chain("seirs", "SEIR", {infection, onset, recovery, waning});
  }
  static std::vector<std::string> ready_names() {
    return {"si", "sis", "sir", "sirs", "seir", "seirs"};
  }
  /// The ready process of that name, with its default rates.
  static Process named(std::string_view name) {
    for (const Process& process : {si(), sis(), sir(), sirs(), seir(), seirs()}) {
      if (process.name() == name) {
        return process;
      }
    }
    detail::fail("there is no process '", name, "'; the ready ones are ",
                 detail::list_names(ready_names()));
  }

  /// The number of compartments.
  [[nodiscard]] Index size() const { return std::ssize(compartments_); }
  /// A state has an entry for each node and each compartment but the first (see states.hpp).
  [[nodiscard]] Index state_size(Index nodes) const { return nodes * (size() - 1); }
  /// One input for each node, or none if the input moves no rate.
  [[nodiscard]] Index input_size(Index nodes) const { return has_input_ ? nodes : 0; }
  [[nodiscard]] double period() const { return options_.period; }
  [[nodiscard]] const std::string& name() const { return options_.name; }
  [[nodiscard]] const ProcessOptions& options() const { return options_; }
  [[nodiscard]] const std::vector<std::string>& compartments() const { return compartments_; }
  [[nodiscard]] const std::vector<Transition>& transitions() const { return transitions_; }
  /// The transitions in numbers, in the same order.
  [[nodiscard]] const std::vector<Rule>& rules() const { return rules_; }
  /// The layers that the transitions use, in order of first use. The plain network is "".
  [[nodiscard]] const std::vector<std::string>& layers() const { return layers_; }

  [[nodiscard]] Index compartment(std::string_view name) const {
    const Index found = detail::position_of(compartments_, name);
    if (found < 0) {
      detail::fail("there is no compartment '", name, "'; the process has ",
                   detail::list_names(compartments_));
    }
    return found;
  }
  [[nodiscard]] bool is_infected(Index compartment) const {
    return infected_[static_cast<std::size_t>(compartment)] != 0;
  }
  /// Whether nodes in the compartment infect their neighbours.
  [[nodiscard]] bool is_infectious(Index compartment) const {
    bool found = false;
    for (const Rule& rule : rules_) {
      found = found || (rule.infects && rule.by == compartment);
    }
    return found;
  }
  /// The compartment in which an outbreak starts: I in the ready processes.
  [[nodiscard]] Index first_infectious() const {
    for (Index c = 1; c < size(); ++c) {
      if (is_infectious(c)) {
        return c;
      }
    }
    return 1;
  }
  /// Whether infection by neighbours and spontaneous recovery, between S and I, are all there is.
  [[nodiscard]] bool is_sis() const {
    bool infects = false;
    bool recovers = false;
    for (const Rule& rule : rules_) {
      if (rule.by != (rule.from == 0 ? 1 : -1)) {
        return false;
      }
      (rule.from == 0 ? infects : recovers) = true;
    }
    return infects && recovers && compartments_ == std::vector<std::string>{"S", "I"};
  }

  /// The shortest name that tells the transition from the others.
  [[nodiscard]] std::string transition_name(Index rule) const {
    const Transition& own = transitions_[static_cast<std::size_t>(rule)];
    bool needs_inducer = false;
    for (const Transition& other : transitions_) {
      needs_inducer |= other.from == own.from && other.to == own.to && other.by != own.by;
    }
    return detail::transition_name(own, needs_inducer);
  }
  /// The positions of the transitions that a name covers; there is at least one.
  [[nodiscard]] std::vector<Index> find(std::string_view name) const {
    std::vector<Index> found;
    std::vector<std::string> names;
    for (Index rule = 0; const Transition& transition : transitions_) {
      names.push_back(transition_name(rule));
      if (detail::names_transition(name, transition)) {
        found.push_back(rule);
      }
      ++rule;
    }
    if (found.empty()) {
      detail::fail("there is no transition '", name, "'; the process has ",
                   detail::list_names(names));
    }
    return found;
  }

  /// The rates without input: a row for each node, and a column for each rule.
  [[nodiscard]] Matrix rates(Index nodes) const {
    Matrix table(nodes, std::ssize(rules_));
    for (Index rule = 0; const Transition& transition : transitions_) {
      const Vector column = transition.rate.expand(nodes, "the rate of " + transition_name(rule));
      for (Index node = 0; node < nodes; ++node) {
        table(node, rule) = column[node];
      }
      ++rule;
    }
    return table;
  }
  /// The largest input of each node that leaves no rate negative; infinite if it lowers none.
  [[nodiscard]] Vector input_limits(Index nodes) const {
    const Matrix passive = rates(nodes);
    Vector limits(input_size(nodes));
    for (Index node = 0; node < limits.size(); ++node) {
      limits[node] = infinity;
      for (Index r = 0; const Rule& rule : rules_) {
        if (rule.input < 0) {
          limits[node] = std::fmin(limits[node], passive(node, r) / -rule.input);
        }
        ++r;
      }
    }
    return limits;
  }

  // Changed copies. A name may cover several transitions.
  [[nodiscard]] Process with_rate(std::string_view name, const PerEntry& rate) const {
    std::vector<Transition> changed = transitions_;
    for (const Index rule : find(name)) {
      changed[static_cast<std::size_t>(rule)].rate = rate;
    }
    return with_transitions(std::move(changed));
  }
  /// Sets how far a unit of input moves a rate (see Transition::input).
  [[nodiscard]] Process with_input(std::string_view name, double effect) const {
    std::vector<Transition> changed = transitions_;
    for (const Index rule : find(name)) {
      changed[static_cast<std::size_t>(rule)].input = effect;
    }
    return with_transitions(std::move(changed));
  }
  [[nodiscard]] Process without_input() const {
    std::vector<Transition> changed = transitions_;
    for (Transition& transition : changed) {
      transition.input = 0;
    }
    return with_transitions(std::move(changed));
  }
  /// The input adds to the rate of leaving each infectious compartment, and does nothing else.
  [[nodiscard]] Process with_treatment() const {
    std::vector<Transition> changed = transitions_;
    for (std::size_t r = 0; r < rules_.size(); ++r) {
      const Rule& rule = rules_[r];
      changed[r].input = !rule.induced() && is_infectious(rule.from) ? 1 : 0;
    }
    Process treated = with_transitions(std::move(changed));
    detail::require(treated.has_input_,
                    "treatment speeds up recovery, but no node recovers in this process");
    return treated;
  }
  [[nodiscard]] Process with(Transition transition) const {
    std::vector<Transition> changed = transitions_;
    changed.push_back(std::move(transition));
    return with_transitions(std::move(changed));
  }
  [[nodiscard]] Process with_transitions(std::vector<Transition> transitions) const {
    return {compartments_, std::move(transitions), options_};
  }
  [[nodiscard]] Process with_period(double period) const {
    return {compartments_, transitions_, {options_.infected, period, options_.name}};
  }

  /// Whether all but the names of the two processes agree.
  bool operator==(const Process& other) const {
    bool same = compartments_ == other.compartments_ && rules_ == other.rules_ &&
                layers_ == other.layers_ && infected_ == other.infected_ &&
                period() == other.period();
    for (std::size_t r = 0; same && r < rules_.size(); ++r) {
      same = detail::same_rates(transitions_[r].rate, other.transitions_[r].rate);
    }
    return same;
  }

 private:
  /// Each letter leads to the next, and the last to the first if there is a rate left for it.
  static Process chain(std::string name, std::string_view letters,
                       const std::vector<double>& rates) {
    std::vector<std::string> compartments;
    for (const char letter : letters) {
      compartments.emplace_back(1, letter);
    }
    std::vector<Transition> transitions;
    transitions.reserve(rates.size());
    for (std::size_t c = 0; c < rates.size(); ++c) {
      transitions.push_back({compartments[c], compartments[(c + 1) % letters.size()], rates[c]});
    }
    transitions[0].by = std::string(1, 'I');
    transitions[0].input = -1;
    return {std::move(compartments), std::move(transitions), {.name = std::move(name)}};
  }

  void add_rule(const Transition& transition) {
    const std::string name = detail::transition_name(transition, true);
    const auto resolve = [&](const std::string& part, std::string_view role) {
      const Index found = detail::position_of(compartments_, part);
      if (found < 0) {
        detail::fail("the transition ", name, role, " '", part, "', but the compartments are ",
                     detail::list_names(compartments_));
      }
      return found;
    };
    Rule rule{.from = resolve(transition.from, " starts from"),
              .to = resolve(transition.to, " leads to"),
              .input = transition.input};
    detail::require(rule.from != rule.to, "the transition ", name, " must change the compartment");
    detail::require(!transition.by.empty() || transition.layer.empty(), "the transition ", name,
                    " has a layer, so it must name the compartment by which it is induced");
    if (!transition.by.empty()) {
      rule.by = resolve(transition.by, " is induced by");
      if (detail::position_of(layers_, transition.layer) < 0) {
        layers_.push_back(transition.layer);
      }
      rule.layer = detail::position_of(layers_, transition.layer);
    }
    for (const Rule& other : rules_) {
      detail::require(other.from != rule.from || other.to != rule.to || other.by != rule.by ||
                          other.layer != rule.layer,
                      "the transition ", name, " is given twice");
    }
    for (const double rate : transition.rate.values()) {
      detail::require(std::isfinite(rate) && rate >= 0, "the rate of ",
                      detail::transition_name(transition, false), " is ", rate,
                      ", but must be finite and not negative");
    }
    detail::require(std::isfinite(rule.input), "the effect of the input on ", name, " is ",
                    rule.input, ", but must be finite");
    has_input_ = has_input_ || rule.input != 0;
    rules_.push_back(rule);
  }

  void mark_infected() {
    infected_.assign(compartments_.size(), 0);
    for (const std::string& name : options_.infected) {
      infected_[static_cast<std::size_t>(compartment(name))] = 1;
    }
    if (options_.infected.empty()) {
      infected_ = detail::infected_by_default(size(), rules_);
    }
    detail::require(infected_[0] == 0, "the first compartment, ", compartments_[0],
                    ", is that of a node which nothing has happened to, and cannot be infected");
    for (Rule& rule : rules_) {
      rule.infects = !is_infected(rule.from) && is_infected(rule.to);
    }
  }

  std::vector<std::string> compartments_;
  std::vector<Transition> transitions_;
  ProcessOptions options_;
  std::vector<Rule> rules_;
  std::vector<std::string> layers_;
  std::vector<char> infected_;
  bool has_input_ = false;
};

}  // namespace kmpc
