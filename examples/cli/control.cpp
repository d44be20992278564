#include "control.hpp"

#include <functional>
#include <iostream>
#include <memory>
#include <utility>
#include <variant>

#include "commands.hpp"
#include "control_report.hpp"
#include "estimate.hpp"
#include "kmpc/control/plan_each.hpp"
#include "kmpc/io/model_file.hpp"
#include "predict.hpp"

namespace kmpc::cli {
namespace control_command {

/// Steps from one belief after another. An episode's steps start from each other's plans.
class BeliefPlanner {
 public:
  BeliefPlanner(const io::AnyModel& model, StatedProblem stated, const MPCOptions& limits)
      : stated_(std::move(stated)), limits_(limits), step_(controller(model)) {}

  /// `period` counts the steps before this one in its episode.
  const MPCStep& step(const Belief& belief, const Vector& previous_input, Index period) {
    if (belief.model) {
      step_ = controller(*belief.model);
    }
    return step_(belief.state, previous_input, stated_.reference_from(period), period == 0);
  }

 private:
  using Step = std::function<const MPCStep&(const Vector& state, const Vector& previous_input,
                                            const Matrix& reference, bool is_first)>;

  [[nodiscard]] Step controller(const io::AnyModel& any) const {
    const auto make = [&](const auto& model) -> Step {
      return [mpc = KoopmanMPC(model, stated_.problem, limits_)](
                 const Vector& state, const Vector& previous_input, const Matrix& reference,
                 bool is_first) mutable -> const MPCStep& {
        if (is_first) {
          mpc.reset();
        }
        if (previous_input.size() > 0) {
          mpc.set_previous_input(previous_input);
        }
        mpc.set_reference(reference);
        return mpc.step(state);
      };
    };
    return std::visit(make, any);
  }

  StatedProblem stated_;
  MPCOptions limits_;
  Step step_;
};

struct Command {
  std::string model{};
  std::string states{};
  SeeingArguments seeing{};
  bool follow = false;
  std::string previous_input{};
  ProblemArguments problem{};
  MPCOptions limits{};
  bool force = false;
  bool json = false;

  /// The labels of a file's nodes or states, and a step for each of its rows or episodes.
  using Plans = std::pair<Labels, Steps>;

  [[nodiscard]] Matrix previous_inputs(const io::ModelInfo& info, Index count) const {
    return previous_input.empty()
               ? Matrix()
               : load_inputs(previous_input, info.input_labels, "the model", count);
  }

  /// Effort has a price in the minimum-cost problem, so an outbreak that is all but surely over
  /// counts as over.
  [[nodiscard]] SeeingArguments seeing_for_control() const {
    constexpr double faint_chance = 0.05;
    SeeingArguments own = seeing;
    own.negligible = problem.problem == "cost" ? faint_chance : 0;
    return own;
  }

  [[nodiscard]] Plans plan_from_states(const io::SavedModel& saved,
                                       const ControlProblem& stated) const {
    if (seeing.any()) {
      note("warning: --states are exact, so the options of the measurement have no effect");
    }
    if (!seeing.series.inputs.empty() && saved.delays.inputs == 0) {
      note("warning: --inputs has no effect, since the model has no delayed inputs");
    }
    StartStates starts = load_start_states(saved, states, seeing.series.inputs);
    const Matrix previous = previous_inputs(saved, starts.states.cols());
    const auto plan = [&](const auto& any) {
      return plan_each(KoopmanMPC(any, stated, limits), starts.states, previous,
                       terminal_progress());
    };
    return {std::move(starts.table.file_labels), std::visit(plan, saved.model)};
  }

  [[nodiscard]] Plans plan_from_series(const io::SavedModel& saved,
                                       const StatedProblem& stated) const {
    BeliefPlanner planner(saved.model, stated, limits);
    LastBeliefs last = last_beliefs(saved, seeing_for_control());
    const Matrix previous = previous_inputs(saved, std::ssize(last.beliefs));
    Steps steps;
    for (const Belief& belief : last.beliefs) {
      steps.push_back(planner.step(
          belief, previous.size() > 0 ? previous.col(std::ssize(steps)) : belief.previous_input,
          0));
    }
    return {std::move(last.file_labels), std::move(steps)};
  }

  void answer_rows(const io::SavedModel& saved, const StatedProblem& stated) const {
    require(seeing.series.inputs.empty(),
            "--follow takes each answer as applied, so it does not go with --inputs");
    BeliefPlanner planner(saved.model, stated, limits);
    const Vector before_first =
        previous_input.empty() ? Vector() : Vector(previous_inputs(saved, 1));
    std::optional<PlanPrinter> printer;
    Index next_period = 0;
    const auto start = [&](const Labels& file_labels) {
      printer.emplace(saved, file_labels);
      if (!json) {
        printer->print_header();
      }
    };
    follow_rows(saved, seeing_for_control(), start, [&](const Belief& belief) {
      const bool is_first = belief.previous_input.size() == 0;
      const Index period = is_first ? 0 : next_period;
      const MPCStep& step =
          planner.step(belief, is_first ? before_first : belief.previous_input, period);
      require_bounded(step);
      if (step.status != MPCStatus::optimal) {
        note(join("period ", period + 1, ": ", trouble_with(step)));
      }
      json ? printer->print_json({step}) : printer->print_row(step);
      next_period = period + 1;
      return step.input;
    });
  }

  void check_model(const io::ModelInfo& info) const {
    require(!info.input_labels.empty(), model, " has no inputs, so it cannot be controlled");
    const bool is_identified = info.checks.unidentified_inputs.empty();
    require(is_identified || force, model,
            " cannot be trusted for control: ", info.checks.describe_inputs(info.input_labels),
            ". Fit it to data in which the inputs vary freely, or give --force to plan anyway");
    for (const std::string& warning : info.warnings) {
      note(join("warning: ", warning));
    }
  }

  void operator()() const {
    require(!states.empty() || !seeing.series.empty() || follow,
            "give --states, --series or --follow");
    const io::SavedModel saved = io::load_model(model);
    check_model(saved);
    const StatedProblem stated = state_problem(problem, saved);
    if (follow) {
      answer_rows(saved, stated);
      return;
    }
    if (stated.reference.cols() > problem.horizon + 1) {
      note(
          join("the horizon reaches only the first ", problem.horizon + 1, " rows of --reference"));
    }
    const auto [file_labels, steps] =
        states.empty() ? plan_from_series(saved, stated) : plan_from_states(saved, stated.problem);
    const PlanPrinter printer(saved, file_labels);
    if (json) {
      printer.print_json(steps);
    } else {
      printer.print_header();
      for (const MPCStep& step : steps) {
        printer.print_row(step);
      }
    }
    std::cout.flush();
    if (problem.whole) {
      note_gap(steps);
    }
    judge(steps);
  }
};

}  // namespace control_command

void add_control_command(CLI::App& app) {
  auto& command = *app.add_subcommand("control", "Choose inputs by MPC, from states or from tests");
  const auto options = std::make_shared<control_command::Command>();
  command.add_option("model", options->model, "A model file")->required();
  auto* states = command.add_option("--states", options->states,
                                    "Table of exact states: plans from each row on its own");
  auto* series = add_seeing_options(command, options->seeing)->excludes(states);
  command
      .add_flag("--follow", options->follow,
                "Read a header and rows of measurements from standard input, and answer each row")
      ->excludes(states, series);
  command.add_option("--inputs", options->seeing.series.inputs,
                     "Table of the inputs after each row of --series, or of a delay model's past");
  command.add_option("--previous-input", options->previous_input,
                     "Table of the inputs applied last, which changes are measured from");
  add_count_option(command, "--max-iterations", options->limits.max_iterations, "For each plan");
  command.add_option("--time-limit", options->limits.time_limit, "Seconds for each plan");
  command.add_flag("--force", options->force,
                   "Plan even with an input whose effect the data could not show");
  command.add_flag("--json", options->json, "Print statuses, plans and predictions as JSON");
  add_threads_option(command);
  add_problem_options(command, options->problem);
  command.callback([options] { (*options)(); });
}

}  // namespace kmpc::cli
