#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <iomanip>
#include <utility>
#include <variant>
#include <vector>

#include "commands.hpp"
#include "control.hpp"
#include "kmpc/control/process_problems.hpp"
#include "kmpc/io/keyed_table.hpp"
#include "kmpc/io/write_table.hpp"
#include "kmpc/process/states.hpp"

namespace kmpc::cli {
namespace control_problem {

/// What a problem assumes unless told otherwise.
struct Defaults {
  const char* input_min;
  const char* input_max;
  const char* state_weight;
  const char* state_price;
  const char* input_weight;
  const char* input_price;
};

constexpr Defaults budget_defaults{"0", "1", "0", "1", "0", "0"};
constexpr Defaults cost_defaults{"0", "1", "1", "0.5", "0.3", "0.1"};
constexpr Defaults track_defaults{"-inf", "inf", "1", "0", "0", "0"};

CompartmentWeight named_number(const char* option, const std::string& text) {
  const std::size_t at = text.rfind('=');
  const std::string number = at == std::string::npos ? "" : text.substr(at + 1);
  char* end = nullptr;
  const double value = std::strtod(number.c_str(), &end);
  require(at > 0 && !number.empty() && *end == '\0', option, " is '", text,
          "', but must be a compartment and a number, as in I=20");
  return {text.substr(0, at), value};
}

/// The bound from which inputs were drawn, judged by the highest of them: the number with fewest
/// digits that lies just above it, as 0.4 does above 0.39997.
std::string bound_above(double highest) {
  // The highest of 1,000 uniform draws is this close to their bound 99 times in 100.
  constexpr double shortfall = 0.005;
  for (int digits = 1; digits <= 3; ++digits) {
    const std::string text = join(std::setprecision(digits), highest);
    const double bound = std::strtod(text.c_str(), nullptr);
    if (bound >= highest && bound <= (1 + shortfall) * highest) {
      return io::format_number(bound);
    }
  }
  return io::format_number(highest);
}

class Statement {
 public:
  Statement(const ProblemArguments& given, const io::SavedModel& saved)
      : given_(given), saved_(saved), nodes_(std::ssize(nodes_of(saved))) {
    kind_ = !given.problem.empty()                      ? given.problem
            : !given.budget && !given.reference.empty() ? "track"
                                                        : "budget";
    require(kind_ != "budget" || given.budget,
            "give --budget B, --problem cost, or a --reference to track");
    require(kind_ != "track" || given.minimise.empty(),
            "--minimise is for an outbreak, and does not go with tracking a reference");
    defaults_ = kind_ == "track"  ? track_defaults
                : kind_ == "cost" ? cost_defaults
                                  : budget_defaults;
    std::visit(
        [&](const auto& model) {
          state_size_ = model.state_size();
          if constexpr (requires { model.transitions(); }) {
            if (model.nodes() == nodes_) {
              learned_ = with_learned_rates(process(), model);
            }
          }
          if constexpr (requires { model.system().input_lower; }) {
            counted_ = {model.system().input_lower, model.system().input_upper};
          }
        },
        saved.model);
    // SIS in fractions keeps the bound of 1, on which scripts for earlier releases rely.
    const bool follows_training = given.whole || (saved.process && !saved.process->is_sis());
    input_max_ =
        follows_training && full_dose() > 0 ? bound_above(full_dose()) : defaults_.input_max;
  }

  [[nodiscard]] StatedProblem state() const {
    const Vector change = of_inputs("--max-change", given_.max_change);
    require(change.minCoeff() >= 0, "--max-change is ", change.minCoeff(),
            ", but must not be negative");
    const bool keeps_to_training = counted_ && kind_ != "track";
    StatedProblem stated{
        {.horizon = given_.horizon,
         .cost = {.input = {of_inputs("--input-weight", given_.input_weight,
                                      defaults_.input_weight),
                            of_inputs("--input-price", given_.input_price, defaults_.input_price)},
                  .input_change = {of_inputs("--change-weight", given_.change_weight)}},
         .input_lower = keeps_to_training && given_.input_min.empty()
                            ? counted_->first
                            : of_inputs("--input-min", given_.input_min, defaults_.input_min),
         .input_upper = keeps_to_training && given_.input_max.empty()
                            ? counted_->second
                            : of_inputs("--input-max", given_.input_max, input_max_.c_str()),
         .input_change_lower = Vector(-change),
         .input_change_upper = change,
         .budget = given_.budget.value_or(infinity),
         .prices = of_inputs("--prices", given_.prices),
         .state_lower = padded(of_states("--state-min", given_.state_min), -infinity),
         .state_upper = padded(of_states("--state-max", given_.state_max), infinity),
         .state_penalty = given_.penalty,
         .groups = groups(),
         .whole = given_.whole},
        reference()};
    set_state_costs(stated.problem);
    add_caps(stated.problem);
    note_assumptions();
    return stated;
  }

 private:
  [[nodiscard]] bool is_epidemic() const { return saved_.process || learned_ || counted_; }
  /// The highest input of an epidemic's training, or 0 if none applies.
  [[nodiscard]] double full_dose() const {
    return is_epidemic() && kind_ != "track" ? saved_.highest_input.value_or(0) : 0;
  }

  [[nodiscard]] Vector of_inputs(const char* option, const std::string& text,
                                 const char* otherwise = "") const {
    return per_label(option, text.empty() ? otherwise : text, saved_.input_labels);
  }

  [[nodiscard]] Vector of_states(const char* option, const std::string& text,
                                 const char* otherwise = "") const {
    return per_label(option, text.empty() ? otherwise : text, saved_.state_labels);
  }

  /// The delayed part of a state has no cost and no limit.
  [[nodiscard]] Matrix padded(const Matrix& present, double delayed = 0) const {
    Matrix values = Matrix::Constant(state_size_, present.cols(), delayed);
    values.topRows(present.rows()) = present;
    return values;
  }

  /// Without one of its own, each entry of a model's state is taken as a node's infection.
  [[nodiscard]] Process process() const { return saved_.process.value_or(Process::sis()); }

  [[nodiscard]] Matrix reference() const {
    if (!std::filesystem::exists(given_.reference)) {
      return padded(of_states("--reference", given_.reference, "0"));
    }
    const Matrix rows = load_matched(given_.reference, saved_.state_labels, "--reference").values;
    require(rows.cols() > 0, given_.reference, " has no row, but --reference needs at least one");
    if (rows.cols() != given_.horizon) {
      return padded(rows);
    }
    // A row for each planned period, and none for the present, which no plan can change.
    Matrix with_present(rows.rows(), rows.cols() + 1);
    with_present << rows.col(0), rows;
    return padded(with_present);
  }

  void set_state_costs(ControlProblem& problem) const {
    Vector quadratic = of_states("--state-weight", given_.state_weight, defaults_.state_weight);
    Vector stage = of_states("--state-price", given_.state_price, defaults_.state_price);
    Vector terminal = stage;
    if (kind_ != "track" && !counted_) {
      OutbreakOptions options;
      if (!given_.minimise.empty()) {
        options.aim = given_.minimise == "infections" ? Aim::infections : Aim::prevalence;
      }
      const ControlProblem aim = outbreak_problem(learned_.value_or(process()), nodes_, options);
      quadratic = quadratic.cwiseProduct(infected_entries(process(), nodes_));
      stage = stage.cwiseProduct(aim.cost.state.linear.expand(stage.size(), ""));
      terminal = terminal.cwiseProduct(aim.terminal_cost->state.linear.expand(stage.size(), ""));
    }
    std::vector<CompartmentWeight> weights;
    for (const std::string& text : given_.weights) {
      weights.push_back(named_number("--weigh", text));
    }
    const Vector weighed = compartment_weights(process(), nodes_, weights);
    problem.cost.state = {padded(quadratic), padded(stage + weighed)};
    problem.terminal_cost = TerminalCost{{padded(quadratic), padded(terminal + weighed)}};
  }

  void add_caps(ControlProblem& problem) const {
    if (state_size_ == nodes_) {
      problem.prevalence_cap = given_.max_prevalence;
      problem.prevalence_penalty = given_.penalty;
    } else if (given_.max_prevalence != infinity) {
      require(given_.max_prevalence > -infinity, "--max-prevalence must be a number");
      const Matrix shares = infected_entries(process(), nodes_) / static_cast<double>(nodes_);
      problem.constraints.push_back({.state = padded(shares).transpose(),
                                     .upper = given_.max_prevalence,
                                     .penalty = given_.penalty});
    }
    for (const std::string& text : given_.caps) {
      const auto [compartment, most] = named_number("--cap", text);
      Constraint cap = compartment_cap(process(), nodes_, compartment, most, given_.penalty);
      cap.state = padded(cap.state.transpose()).transpose();
      problem.constraints.push_back(std::move(cap));
    }
  }

  /// The table has a row for each node. A model that was fitted by groups has fewer inputs.
  [[nodiscard]] std::vector<Index> groups() const {
    if (given_.groups.empty()) {
      return {};
    }
    const std::vector<Index>& input_of_node = saved_.group_of_node;
    const Labels labels = input_of_node.empty() ? saved_.input_labels : nodes_of(saved_);
    const io::Groups table = io::read_groups(given_.groups, labels);
    print_notes(given_.groups, table.notes);
    if (input_of_node.empty()) {
      return table.of_node;
    }
    std::vector<Index> of_input(saved_.input_labels.size(), -1);
    for (std::size_t node = 0; node < labels.size(); ++node) {
      const auto input = static_cast<std::size_t>(input_of_node[node]);
      require(of_input[input] < 0 || of_input[input] == table.of_node[node], given_.groups,
              " splits the group '", saved_.input_labels[input], "' at node '", labels[node],
              "', but the model has only one input for that group");
      of_input[input] = table.of_node[node];
    }
    return of_input;
  }

  void note_assumptions() const {
    const auto warn_unless = [](bool is_fine, const std::string& text) {
      if (!is_fine) {
        note(join("warning: ", text));
      }
    };
    warn_unless(given_.budget || given_.prices == "1", "--prices has no effect without --budget");
    warn_unless(given_.penalty == infinity || given_.max_prevalence != infinity ||
                    !given_.caps.empty() || given_.state_min != "-inf" || given_.state_max != "inf",
                "--penalty has no effect without a limit on the states");
    warn_unless(is_epidemic() || given_.minimise != "infections",
                "the model names no process, so infections are counted as in SIS with 2 "
                "recoveries a period");
    if (given_.input_max.empty() && input_max_ != defaults_.input_max) {
      note(join("taking --input-max ", input_max_, ", the highest input in training"));
    } else if (given_.input_max.empty() && !counted_ && full_dose() > 0) {
      // A few draws from 0 to 1 may well end below 1, but seldom below this.
      constexpr double nearly_one = 0.9;
      warn_unless(
          full_dose() >= nearly_one,
          "--input-max is 1, but no input in training was above " + bound_above(full_dose()));
    }
    if (is_epidemic() || kind_ == "track") {
      return;
    }
    std::string assumed;
    const auto add = [&](const char* option, const std::string& text, const char* otherwise) {
      assumed += text.empty() ? join(' ', option, ' ', otherwise) : "";
    };
    add("--input-min", given_.input_min, defaults_.input_min);
    add("--input-max", given_.input_max, defaults_.input_max);
    add("--state-price", given_.state_price, defaults_.state_price);
    if (kind_ == "cost") {
      add("--input-price", given_.input_price, defaults_.input_price);
    }
    if (!assumed.empty()) {
      note(join("taking an epidemic's defaults:", assumed,
                "; for an ordinary plant use --problem track, which has no bounds or prices"));
    }
  }

  const ProblemArguments& given_;
  const io::SavedModel& saved_;
  Index nodes_;
  Index state_size_ = 0;
  std::string kind_;
  Defaults defaults_{};
  /// The default of --input-max.
  std::string input_max_;
  /// For a network model: its process, with the rates that it has learned.
  std::optional<Process> learned_;
  /// For a model of counts: the lowest and highest inputs of its training.
  std::optional<std::pair<Vector, Vector>> counted_;
};

}  // namespace control_problem

Labels nodes_of(const io::ModelInfo& info) {
  return info.process ? node_labels(*info.process, info.state_labels) : info.state_labels;
}

Matrix StatedProblem::reference_from(Index period) const {
  Matrix window(reference.rows(), reference.cols() == 1 ? 1 : problem.horizon + 1);
  for (Index k = 0; k < window.cols(); ++k) {
    window.col(k) = reference.col(std::min(period + k, reference.cols() - 1));
  }
  return window;
}

StatedProblem state_problem(const ProblemArguments& arguments, const io::SavedModel& saved) {
  StatedProblem stated = control_problem::Statement(arguments, saved).state();
  stated.problem.reference = stated.reference_from(0);
  return stated;
}

void add_problem_options(CLI::App& command, ProblemArguments& arguments) {
  std::string group = "Problem";
  const auto add = [&](const char* name, auto& value, const char* help) {
    return command.add_option(name, value, help)->group(group);
  };
  const auto add_value = [&](const char* name, std::string& text, const char* help) {
    add(name, text, help)->type_name("VALUE")->capture_default_str();
  };
  add("--problem", arguments.problem,
      "Limited budget (the default), minimum cost, or tracking --reference with any plant")
      ->check(CLI::IsMember({"budget", "cost", "track"}));
  add("--budget", arguments.budget, "Most to spend in a period, at --prices");
  add("--minimise,--minimize", arguments.minimise,
      "Default: prevalence for SIS, and infections for other processes")
      ->check(CLI::IsMember({"prevalence", "infections"}));
  add_count_option(command, "--horizon", arguments.horizon, "Periods to plan")->group(group);
  add("--groups", arguments.groups, "Table node,group: the nodes of a group get one input")
      ->type_name("FILE");
  command.add_flag("--whole", arguments.whole, "Put each input at one of its bounds")->group(group);

  group = "Limits (a VALUE is a number, or a table with a value for each label)";
  add_value("--prices", arguments.prices, "What a unit of input takes from the budget");
  add_value("--input-min", arguments.input_min, "Lowest input (default: 0; track: none)");
  add_value("--input-max", arguments.input_max,
            "Highest input (default: 1; with --whole or beyond SIS, as in training; track: none)");
  add_value("--max-change", arguments.max_change, "Largest change of an input in a period");
  add_value("--state-min", arguments.state_min, "Lowest expected state");
  add_value("--state-max", arguments.state_max, "Highest expected state");
  add("--max-prevalence", arguments.max_prevalence,
      "Cap on the expected share of infected nodes, or on the mean state");
  add("--cap", arguments.caps, "Cap on the expected number of nodes in a compartment")
      ->type_name("C=N")
      ->allow_extra_args(false);
  add("--penalty", arguments.penalty, "Soften the limits on states, at this price");

  group = "Cost of a period: e'Qe + q'e + u'Ru + r'u, where e = x - reference";
  add_value("--state-weight", arguments.state_weight, "Diagonal of Q (default: 0; cost, track: 1)");
  add_value("--state-price", arguments.state_price,
            "q, times the weights of --minimise (default: 1; cost: 0.5; track: 0)");
  add("--weigh", arguments.weights, "Adds W to q for each node in a compartment")
      ->type_name("C=W")
      ->allow_extra_args(false);
  add_value("--input-weight", arguments.input_weight, "Diagonal of R (default: 0; cost: 0.3)");
  add_value("--input-price", arguments.input_price, "r (default: 0; cost: 0.1)");
  add_value("--change-weight", arguments.change_weight, "Weight of the squared change of input");
  add_value("--reference", arguments.reference,
            "The state to track (default: 0); a table may have a row for each period from now on");
  name_fields({{"cost.state.quadratic", "--state-weight"},
               {"cost.state.linear", "--state-price"},
               {"cost.input.quadratic", "--input-weight"},
               {"cost.input.linear", "--input-price"},
               {"cost.input_change.quadratic", "--change-weight"},
               {"input_lower", "--input-min"},
               {"input_upper", "--input-max"},
               {"input_change_upper", "--max-change"},
               {"state_lower", "--state-min"},
               {"state_upper", "--state-max"},
               {"state_penalty", "--penalty"},
               {"prevalence_cap", "--max-prevalence"}});
}

}  // namespace kmpc::cli
