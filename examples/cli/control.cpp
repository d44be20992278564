#include <algorithm>
#include <iostream>
#include <memory>
#include <nlohmann/json.hpp>
#include <optional>
#include <string_view>
#include <utility>
#include <variant>

#include "commands.hpp"
#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/core/parallel.hpp"
#include "kmpc/io/model_file.hpp"
#include "kmpc/io/write_table.hpp"
#include "predict.hpp"

namespace kmpc::cli {
namespace {

using Steps = std::vector<MPCStep>;

/// Each start is a problem of its own, so that no row depends on the rows before it.
template <Model M>
Steps plan_each(const M& model, const ControlProblem& problem, const MPCOptions& options,
                const Matrix& starts, const Matrix& previous_inputs) {
  const KoopmanMPC<M> prepared(model, problem, options);
  Steps steps(static_cast<std::size_t>(starts.cols()));
  detail::parallel_for(
      starts.cols(),
      [&](Index row) {
        KoopmanMPC<M> mpc = prepared;
        if (previous_inputs.size() > 0) {
          mpc.set_previous_input(previous_inputs.col(row));
        }
        steps[static_cast<std::size_t>(row)] = mpc.step(starts.col(row));
      },
      terminal_progress(), "planning");
  return steps;
}

/// Names the rows that are not optimal, and throws if one has no feasible plan.
void judge(const Steps& steps) {
  constexpr Index most_named = 10;
  Index named = 0;
  for (Index row = 1; const MPCStep& step : steps) {
    if (step.status != MPCStatus::optimal && named++ < most_named) {
      note(join("row ", row, ": ", to_string(step.status),
                step.feasible ? "; its plan is feasible"
                              : join("; a limit is passed by ", step.violation)));
    }
    ++row;
  }
  if (const auto count = std::ranges::count(steps, MPCStatus::infeasible, &MPCStep::status)) {
    throw Failure(join("the problem is infeasible for ", count, " of ", steps.size(),
                       " rows; their inputs do not meet every limit"),
                  exit_infeasible);
  }
  require(std::ranges::count(steps, MPCStatus::unbounded, &MPCStep::status) == 0,
          "the cost has no lower limit; bound the inputs, or give them a weight");
  if (const auto count = std::ranges::count(steps, false, &MPCStep::feasible)) {
    throw Failure(join("no feasible plan was found for ", count, " rows"), 1);
  }
}

struct ControlCommand {
  std::string model{};
  std::string states{};
  std::string past_inputs{};
  std::string previous_input{};
  std::string problem = "budget";
  std::optional<double> budget{};
  Index horizon = 3;
  std::string prices = "1";
  std::string input_min = "0";
  std::string input_max = "1";
  std::string max_change = "inf";
  std::string state_min = "-inf";
  std::string state_max = "inf";
  double cap = infinity;
  double penalty = infinity;
  // An empty weight has the default of the problem.
  std::string state_weight{};
  std::string state_price{};
  std::string input_weight{};
  std::string input_price{};
  std::string change_weight = "0";
  std::string reference = "0";
  MPCOptions limits{};
  bool json = false;

  [[nodiscard]] ControlProblem formulate(const io::ModelInfo& info, Index state_size) const {
    const bool is_cost = problem == "cost";
    require(is_cost || budget, "give --budget B, or --problem cost");
    const auto of_inputs = [&](const char* option, const std::string& text) {
      return per_label(option, text, info.input_labels);
    };
    // The delayed part of a state has no cost and no limit.
    const auto of_states = [&](const char* option, const std::string& text, double delayed = 0) {
      Vector values = Vector::Constant(state_size, delayed);
      values.head(std::ssize(info.state_labels)) = per_label(option, text, info.state_labels);
      return values;
    };
    const auto weight = [&](const std::string& given, const char* for_cost,
                            const char* for_budget) {
      return !given.empty() ? given : std::string(is_cost ? for_cost : for_budget);
    };
    const Vector change = of_inputs("--max-change", max_change);
    require(change.minCoeff() >= 0, "--max-change is ", change.minCoeff(),
            ", but must not be negative");
    ControlProblem made{
        .horizon = horizon,
        .cost = {.state = {of_states("--state-weight", weight(state_weight, "1", "0")),
                           of_states("--state-price", weight(state_price, "0.5", "1"))},
                 .input = {of_inputs("--input-weight", weight(input_weight, "0.3", "0")),
                           of_inputs("--input-price", weight(input_price, "0.1", "0"))},
                 .input_change = {of_inputs("--change-weight", change_weight)}},
        .reference = of_states("--reference", reference),
        .input_lower = of_inputs("--input-min", input_min),
        .input_upper = of_inputs("--input-max", input_max),
        .input_change_lower = -change,
        .input_change_upper = change,
        .budget = budget.value_or(infinity),
        .prices = of_inputs("--prices", prices),
        .state_lower = of_states("--state-min", state_min, -infinity),
        .state_upper = of_states("--state-max", state_max, infinity),
        .state_penalty = penalty};
    if (info.delays.depth() == 0) {
      made.prevalence_cap = cap;
      made.prevalence_penalty = penalty;
    } else if (cap != infinity) {
      const Vector present = of_states("", "1");
      made.constraints = {
          {.state = present.transpose() / present.sum(), .upper = cap, .penalty = penalty}};
    }
    return made;
  }

  void print(const io::ModelInfo& info, const MatchedTable& table, const Steps& steps) const {
    // Where each node has an input, the inputs follow the column order of the states.
    const bool per_node = std::ranges::is_permutation(info.input_labels, info.state_labels);
    const Labels& labels = per_node ? table.file_labels : info.input_labels;
    const io::ColumnOrder order = io::match_columns({.labels = labels}, info.input_labels);
    if (!json) {
      Matrix inputs(std::ssize(labels), std::ssize(steps));
      for (Index row = 0; const MPCStep& step : steps) {
        inputs.col(row++) = step.input;
      }
      io::write_csv(std::cout, labels, order.to_file(inputs));
      return;
    }
    const auto by_time = [](const Matrix& values) {
      std::vector<std::vector<double>> times;
      for (const auto& time : values.colwise()) {
        times.emplace_back(time.begin(), time.end());
      }
      return times;
    };
    nlohmann::ordered_json result{{"state_labels", table.file_labels}, {"input_labels", labels}};
    for (const MPCStep& step : steps) {
      const auto plan = by_time(order.to_file(step.inputs));
      result["rows"].push_back(
          {{"status", to_string(step.status)},
           {"feasible", step.feasible},
           {"cost", step.cost},
           {"violation", step.violation},
           {"iterations", step.iterations},
           {"input", plan.front()},
           {"planned_inputs", plan},
           {"predicted_states",
            by_time(table.order.to_file(step.states.topRows(table.values.rows())))}});
    }
    std::cout << result.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace) << '\n';
  }

  void note_idle_options(const io::ModelInfo& info) const {
    const auto unless = [](bool matters, const char* text) {
      if (!matters) {
        note(join("warning: ", text));
      }
    };
    unless(budget || prices == "1", "--prices has no effect without --budget");
    unless(penalty == infinity || cap != infinity || state_min != "-inf" || state_max != "inf",
           "--penalty has no effect without a limit on the states");
    unless(past_inputs.empty() || info.delays.inputs > 0,
           "--inputs has no effect, since the model has no delayed inputs");
  }

  void operator()() const {
    const io::SavedModel saved = io::load_model(model);
    require(!saved.input_labels.empty(), model, " has no inputs, so it cannot be controlled");
    const StartStates starts = load_start_states(saved, states, past_inputs);
    const ControlProblem formulated = formulate(saved, starts.states.rows());
    note_idle_options(saved);
    const Matrix previous = previous_input.empty() ? Matrix()
                                                   : load_inputs(previous_input, saved.input_labels,
                                                                 "the model", starts.states.cols());
    const auto plan = [&](const auto& any) {
      return plan_each(any, formulated, limits, starts.states, previous);
    };
    const Steps steps = std::visit(plan, saved.model);
    print(saved, starts.table, steps);
    std::cout.flush();
    judge(steps);
  }
};

}  // namespace

void add_control_command(CLI::App& app) {
  auto& command = *app.add_subcommand("control", "Choose an input for each state, by MPC");
  const auto options = std::make_shared<ControlCommand>();
  command.add_option("model", options->model, "A model file")->required();
  command.add_option("--states", options->states, "Table of measured states")->required();
  command.add_option("--problem", options->problem, "Limited budget, or minimum cost")
      ->check(CLI::IsMember({"budget", "cost"}))
      ->capture_default_str();
  command.add_option("--budget", options->budget, "Most to spend in a period, at --prices");
  add_count_option(command, "--horizon", options->horizon, "Periods to plan");
  command.add_option("--previous-input", options->previous_input,
                     "Table of the inputs applied last, which changes are measured from");
  command.add_option("--inputs", options->past_inputs, "Table of past inputs, for a delay model");
  add_count_option(command, "--max-iterations", options->limits.max_iterations, "For each state");
  command.add_option("--time-limit", options->limits.time_limit, "Seconds for each state");
  command.add_flag("--json", options->json, "Print statuses, plans and predictions as JSON");
  add_threads_option(command);

  std::string group = "Limits (a VALUE is a number, or a table with a value for each label)";
  const auto add_value = [&](const char* name, std::string& text, const char* help) {
    command.add_option(name, text, help)->type_name("VALUE")->capture_default_str()->group(group);
  };
  add_value("--prices", options->prices, "What a unit of input takes from the budget");
  add_value("--input-min", options->input_min, "Lowest input");
  add_value("--input-max", options->input_max, "Highest input");
  add_value("--max-change", options->max_change, "Largest change of an input in a period");
  add_value("--state-min", options->state_min, "Lowest expected state");
  add_value("--state-max", options->state_max, "Highest expected state");
  command.add_option("--max-prevalence", options->cap, "Cap on the mean expected state")
      ->group(group);
  command.add_option("--penalty", options->penalty, "Soften the limits on states, at this price")
      ->group(group);
  group = "Cost of a period: e'Qe + q'e + u'Ru + r'u, where e = x - reference";
  add_value("--state-weight", options->state_weight, "Diagonal of Q (default: 0; cost: 1)");
  add_value("--state-price", options->state_price, "q (default: 1; cost: 0.5)");
  add_value("--input-weight", options->input_weight, "Diagonal of R (default: 0; cost: 0.3)");
  add_value("--input-price", options->input_price, "r (default: 0; cost: 0.1)");
  add_value("--change-weight", options->change_weight, "Weight of the squared change of input");
  add_value("--reference", options->reference, "The state to track");
  name_fields({{"cost.state.quadratic", "--state-weight"},
               {"cost.state.linear", "--state-price"},
               {"cost.input.quadratic", "--input-weight"},
               {"cost.input.linear", "--input-price"},
               {"cost.input_change.quadratic", "--change-weight"},
               {"input_lower", "--input-min"},
               {"input_upper", "--input-max"},
               {"state_lower", "--state-min"},
               {"state_upper", "--state-max"},
               {"state_penalty", "--penalty"},
               {"prevalence_cap", "--max-prevalence"}});
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
