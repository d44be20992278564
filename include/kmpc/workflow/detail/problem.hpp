#pragma once

#include <algorithm>
#include <iomanip>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "kmpc/workflow/detail/tables.hpp"
#include "kmpc/workflow/problem.hpp"

namespace kmpc::workflow::detail {

struct StatedProblem {
  /// With the reference of the first period.
  ControlProblem problem{};
  /// A column for each period from the first on. The last holds for all later ones.
  Matrix reference{};
};

/// The reference over the horizon from that period.
template <class = void>
Matrix reference_from(const StatedProblem& stated, Index period) {
  const Matrix& reference = stated.reference;
  Matrix window(reference.rows(), reference.cols() == 1 ? 1 : stated.problem.horizon + 1);
  for (Index k = 0; k < window.cols(); ++k) {
    window.col(k) = reference.col(std::min(period + k, reference.cols() - 1));
  }
  return window;
}

/// What a problem assumes unless told otherwise.
struct ProblemDefaults {
  double input_min;
  double input_max;
  double state_weight;
  double state_price;
  double input_weight;
  double input_price;
};

constexpr ProblemDefaults defaults_of(Problem problem) {
  return problem == Problem::budget ? ProblemDefaults{0, 1, 0, 1, 0, 0}
         : problem == Problem::cost ? ProblemDefaults{0, 1, 1, 0.5, 0.3, 0.1}
                                    : ProblemDefaults{-infinity, infinity, 1, 0, 0, 0};
}

/// The bound from which inputs were drawn, judged by the highest of them: the number with fewest
/// digits that lies just above it, as 0.4 does above 0.39997.
template <class = void>
double bound_above(double highest) {
  // The highest of 1,000 uniform draws is this close to their bound 99 times in 100.
  constexpr double shortfall = 0.005;
  for (int digits = 1; digits <= 3; ++digits) {
    const double bound =
        io::detail::parse_any_number(join(std::setprecision(digits), highest)).value_or(highest);
    if (bound >= highest && bound <= (1 + shortfall) * highest) {
      return bound;
    }
  }
  return highest;
}

/// States the options as a ControlProblem for a model.
template <class = void>
class Statement {
 public:
  Statement(const ProblemOptions& given, const io::SavedModel& saved, const Listener& listener)
      : given_(given),
        saved_(saved),
        listener_(listener),
        // Without one of its own, each entry of a model's state is taken as a node's infection.
        process_(saved.process.value_or(Process::sis())),
        nodes_(std::ssize(nodes_of(saved))),
        kind_(given.problem.value_or(!given.budget && given.reference ? Problem::track
                                                                      : Problem::budget)),
        defaults_(defaults_of(kind_)) {
    require(kind_ != Problem::budget || given.budget, "give ", field("budget"), " B, ",
            field("problem"), " cost, or a ", field("reference"), " to track");
    require(kind_ != Problem::track || !given.minimise, field("minimise"),
            " is for an outbreak, and does not go with tracking a reference");
    require_at_least("horizon", given.horizon, 1);
    state_size_ = std::visit([](const auto& model) { return model.state_size(); }, saved.model);
    if (const auto* network = std::get_if<NetworkKoopman<>>(&saved.model);
        network != nullptr && network->nodes() == nodes_) {
      learned_ = with_learned_rates(process_, *network);
    }
    if (const auto* counts = std::get_if<CountKoopman>(&saved.model)) {
      counts_ = &counts->system();
    }
    // SIS in fractions keeps the bound of 1, on which scripts for earlier releases rely.
    const bool follows_training = given.whole || has_names(saved);
    input_max_ =
        follows_training && full_dose() > 0 ? bound_above(full_dose()) : defaults_.input_max;
  }

  /// Also tells of the defaults that may not suit the model, and the options that have no effect.
  [[nodiscard]] StatedProblem state() const {
    const Vector change = of_inputs("max_change", given_.max_change, infinity);
    require(change.minCoeff() >= 0, field("max_change"), " is ", change.minCoeff(),
            ", but must not be negative");
    const bool keeps_to_training = counts_ != nullptr && kind_ != Problem::track;
    StatedProblem stated{
        {.horizon = given_.horizon,
         .cost = {.input = {of_inputs("input_weight", given_.input_weight, defaults_.input_weight),
                            of_inputs("input_price", given_.input_price, defaults_.input_price)},
                  .input_change = {of_inputs("change_weight", given_.change_weight, 0)}},
         .input_lower = keeps_to_training && !given_.input_min
                            ? counts_->input_lower
                            : of_inputs("input_min", given_.input_min, defaults_.input_min),
         .input_upper = keeps_to_training && !given_.input_max
                            ? counts_->input_upper
                            : of_inputs("input_max", given_.input_max, input_max_),
         .input_change_lower = Vector(-change),
         .input_change_upper = change,
         .budget = given_.budget.value_or(infinity),
         .prices = of_inputs("prices", given_.prices, 1),
         .state_lower = padded(of_states("state_min", given_.state_min, -infinity), -infinity),
         .state_upper = padded(of_states("state_max", given_.state_max, infinity), infinity),
         .state_penalty = given_.penalty,
         .groups = groups(),
         .whole = given_.whole},
        reference()};
    stated.problem.reference = reference_from(stated, 0);
    set_state_costs(stated.problem);
    add_caps(stated.problem);
    warn_of_idle_options();
    note_defaults();
    return stated;
  }

 private:
  [[nodiscard]] bool is_epidemic() const {
    return saved_.process || learned_ || counts_ != nullptr;
  }
  /// The highest input of an epidemic's training, or 0 if none applies.
  [[nodiscard]] double full_dose() const {
    return is_epidemic() && kind_ != Problem::track ? saved_.highest_input.value_or(0) : 0;
  }

  [[nodiscard]] Vector of_inputs(const char* option, const PerLabel& given, double usual) const {
    return per_label(given ? given : usual, option, saved_.input_labels, listener_);
  }

  [[nodiscard]] Vector of_states(const char* option, const PerLabel& given, double usual) const {
    return per_label(given ? given : usual, option, saved_.state_labels, listener_);
  }

  /// The delayed part of a state has no cost and no limit.
  [[nodiscard]] Matrix padded(const Matrix& present, double delayed = 0) const {
    Matrix values = Matrix::Constant(state_size_, present.cols(), delayed);
    values.topRows(present.rows()) = present;
    return values;
  }

  [[nodiscard]] Matrix reference() const {
    const PerLabel& given = given_.reference;
    const Matrix rows =
        load_values(given ? given : 0.0, "reference", saved_.state_labels, listener_);
    require(rows.cols() > 0, given.table().name("the table"), " has no row, but ",
            field("reference"), " needs at least one");
    if (!given.table() || rows.cols() != given_.horizon) {
      return padded(rows);
    }
    // A row for each planned period, and none for the present, which no plan can change.
    Matrix with_present(rows.rows(), rows.cols() + 1);
    with_present << rows.col(0), rows;
    return padded(with_present);
  }

  void set_state_costs(ControlProblem& problem) const {
    Vector quadratic = of_states("state_weight", given_.state_weight, defaults_.state_weight);
    Vector stage = of_states("state_price", given_.state_price, defaults_.state_price);
    Vector terminal = stage;
    if (kind_ != Problem::track && counts_ == nullptr) {
      const ControlProblem aim =
          outbreak_problem(learned_.value_or(process_), nodes_, {.aim = given_.minimise});
      quadratic = quadratic.cwiseProduct(infected_entries(process_, nodes_));
      stage = stage.cwiseProduct(aim.cost.state.linear.expand(stage.size(), ""));
      terminal = terminal.cwiseProduct(aim.terminal_cost->state.linear.expand(stage.size(), ""));
    }
    const Vector weighed = compartment_weights(process_, nodes_, given_.weigh);
    problem.cost.state = {padded(quadratic), padded(stage + weighed)};
    problem.terminal_cost = TerminalCost{{padded(quadratic), padded(terminal + weighed)}};
  }

  void add_caps(ControlProblem& problem) const {
    if (state_size_ == nodes_) {
      problem.prevalence_cap = given_.max_prevalence;
      problem.prevalence_penalty = given_.penalty;
    } else if (given_.max_prevalence != infinity) {
      require(given_.max_prevalence > -infinity, field("max_prevalence"), " must be a number");
      const Matrix shares = infected_entries(process_, nodes_) / static_cast<double>(nodes_);
      problem.constraints.push_back({.state = padded(shares).transpose(),
                                     .upper = given_.max_prevalence,
                                     .penalty = given_.penalty});
    }
    for (const CompartmentCap& given : given_.cap) {
      Constraint cap =
          compartment_cap(process_, nodes_, given.compartment, given.most, given_.penalty);
      cap.state = padded(cap.state.transpose()).transpose();
      problem.constraints.push_back(std::move(cap));
    }
  }

  /// The table has a row for each node. A model that was fitted by groups has fewer inputs.
  [[nodiscard]] std::vector<Index> groups() const {
    if (!given_.groups) {
      return {};
    }
    const std::vector<Index>& input_of_node = saved_.group_of_node;
    const Labels labels = input_of_node.empty() ? saved_.input_labels : nodes_of(saved_);
    const io::Groups table = load_groups(given_.groups, labels, listener_);
    if (input_of_node.empty()) {
      return table.of_node;
    }
    std::vector<Index> of_input(saved_.input_labels.size(), -1);
    for (std::size_t node = 0; node < labels.size(); ++node) {
      const auto input = static_cast<std::size_t>(input_of_node[node]);
      require(of_input[input] < 0 || of_input[input] == table.of_node[node],
              given_.groups.name("groups"), " splits the group '", saved_.input_labels[input],
              "' at node '", labels[node], "', but the model has only one input for that group");
      of_input[input] = table.of_node[node];
    }
    return of_input;
  }

  void warn_of_idle_options() const {
    const auto differs = [](const PerLabel& given, double usual) {
      return given && given.number() != usual;
    };
    if (!given_.budget && differs(given_.prices, 1)) {
      warn(listener_, field("prices"), " has no effect without ", field("budget"));
    }
    if (given_.penalty != infinity && given_.max_prevalence == infinity && given_.cap.empty() &&
        !differs(given_.state_min, -infinity) && !differs(given_.state_max, infinity)) {
      warn(listener_, field("penalty"), " has no effect without a limit on the states");
    }
  }

  void note_defaults() const {
    // A few draws from 0 to 1 may well end below 1, but seldom below this.
    constexpr double nearly_one = 0.9;
    if (!is_epidemic() && given_.minimise == Aim::infections) {
      warn(listener_,
           "the model names no process, so infections are counted as in SIS with 2 recoveries a "
           "period");
    }
    if (!given_.input_max && input_max_ != defaults_.input_max) {
      note(listener_, "taking ", field("input_max"), ' ', io::format_number(input_max_),
           ", the highest input in training");
    } else if (!given_.input_max && counts_ == nullptr && full_dose() > 0 &&
               full_dose() < nearly_one) {
      warn(listener_, field("input_max"), " is 1, but no input in training was above ",
           io::format_number(bound_above(full_dose())));
    }
    if (is_epidemic() || kind_ == Problem::track) {
      return;
    }
    Note assumed;
    assumed.add("taking an epidemic's defaults:");
    bool assumes = false;
    const auto add = [&](const char* option, bool is_taken, double usual) {
      if (is_taken) {
        assumed.add(' ', field(option), ' ', usual);
        assumes = true;
      }
    };
    add("input_min", !given_.input_min, defaults_.input_min);
    add("input_max", !given_.input_max, defaults_.input_max);
    add("state_price", !given_.state_price, defaults_.state_price);
    add("input_price", !given_.input_price && kind_ == Problem::cost, defaults_.input_price);
    if (assumes) {
      tell(listener_, assumed.add("; for an ordinary plant use ", field("problem"),
                                  " track, which has no bounds or prices"));
    }
  }

  const ProblemOptions& given_;
  const io::SavedModel& saved_;
  const Listener& listener_;
  Process process_;
  Index nodes_;
  Problem kind_;
  ProblemDefaults defaults_;
  Index state_size_ = 0;
  /// The default of `input_max`.
  double input_max_ = 0;
  /// For a network model: its process, with the rates that it has learned.
  std::optional<Process> learned_;
  /// For a model of counts, whose training bounds the inputs.
  const CountSystem* counts_ = nullptr;
};

/// Runs `work`, and lets complaints about a ControlProblem name the fields of ProblemOptions.
template <class Work>
auto in_problem_terms(const Work& work) {
  return in_own_terms({{"cost.state.quadratic", "state_weight"},
                       {"cost.state.linear", "state_price"},
                       {"cost.input.quadratic", "input_weight"},
                       {"cost.input.linear", "input_price"},
                       {"cost.input_change.quadratic", "change_weight"},
                       {"input_lower", "input_min"},
                       {"input_upper", "input_max"},
                       {"input_change_upper", "max_change"},
                       {"state_lower", "state_min"},
                       {"state_upper", "state_max"},
                       {"state_penalty", "penalty"},
                       {"prevalence_cap", "max_prevalence"}},
                      work);
}

}  // namespace kmpc::workflow::detail
