#pragma once

#include <cmath>
#include <iomanip>
#include <utility>
#include <variant>
#include <vector>

#include "kmpc/control/plan_each.hpp"
#include "kmpc/workflow/control_options.hpp"
#include "kmpc/workflow/detail/planner.hpp"
#include "kmpc/workflow/detail/start_states.hpp"

namespace kmpc::workflow {

/// The plans with their states, or their inputs, in the order of `labels`, where these are theirs.
/// The delayed part of a state is left out.
template <class = void>
Plans in_order(Plans plans, const Labels& labels) {
  const auto reorder = [&](Labels& own) {
    const Labels before = std::exchange(own, detail::in_order_of(labels, own));
    return io::match_columns({.labels = own}, before);
  };
  const io::ColumnOrder states = reorder(plans.state_labels);
  const io::ColumnOrder inputs = reorder(plans.input_labels);
  for (MPCStep& step : plans.steps) {
    step.input = inputs.to_file(step.input);
    step.inputs = inputs.to_file(step.inputs);
    step.states = states.to_file(step.states.topRows(std::ssize(plans.state_labels)));
  }
  return plans;
}
KMPC_PRECOMPILED(Plans in_order(Plans, const Labels&));

/// Throws if the problem was stated so that no plan is best.
inline void require_bounded(const MPCStep& step) {
  detail::require(step.status != MPCStatus::unbounded,
                  "the cost has no lower limit; bound the inputs, or give them a weight");
}

namespace detail {

template <class = void>
Plans plan_from_states(const io::SavedModel& saved, const StatedProblem& stated,
                       const ControlOptions& options, const Listener& listener) {
  if (options.measurement.any()) {
    warn(listener, field("states"), " are exact, so the options of the measurement have no effect");
  }
  if (options.inputs && saved.delays.inputs == 0) {
    warn(listener, field("inputs"), " has no effect, since the model has no delayed inputs");
  }
  const io::StateTable starts = load_start_states(saved, options.states, options.inputs, listener);
  const Matrix previous = previous_inputs(saved, options, starts.states.cols(), listener);
  const auto plan = [&](const auto& model) {
    return plan_each(KoopmanMPC(model, stated.problem, options.solver), starts.states, previous,
                     listener.progress);
  };
  return in_order({saved.state_labels, saved.input_labels, std::visit(plan, saved.model)},
                  starts.file_nodes);
}

template <class = void>
Plans plan_from_series(const io::SavedModel& saved, const StatedProblem& stated,
                       const ControlOptions& options, const Listener& listener) {
  BeliefPlanner<> planner(saved.model, stated, options.solver);
  const LabelledObserver<> observer(saved, options.measurement, negligible_chance(options.problem),
                                    listener);
  const PlacedSeries placed =
      observer.load({options.series, options.inputs, options.reader}, listener);
  const Record& record = placed.record;
  const Matrix previous = previous_inputs(saved, options, record.size(), listener);
  Plans plans{saved.state_labels, saved.input_labels};
  for (Index e = 0; e < record.size(); ++e) {
    plans.steps.push_back(
        planner.step(follow_rows(observer, record, e, [](Index, const auto&) {}),
                     previous.size() > 0 ? previous.col(e) : last_input(record, e), std::nullopt));
    kmpc::detail::report(listener.progress, "planning", e + 1, record.size());
  }
  return in_order(std::move(plans), observer.labels_as_in(placed.series));
}

/// Tells what whole doses cost beyond the relaxed plans.
template <class = void>
void note_gap(const std::vector<MPCStep>& steps, const Listener& listener) {
  double whole = 0;
  double relaxed = 0;
  for (const MPCStep& step : steps) {
    whole += step.cost;
    relaxed += step.relaxed_cost;
  }
  if (std::isfinite(whole)) {
    note(listener, std::setprecision(5), "whole doses cost ", whole, ", and the relaxed plan ",
         relaxed, ": a gap of ",
         relaxed != 0 ? join(std::setprecision(2), 100 * (whole - relaxed) / std::abs(relaxed), '%')
                      : join(whole - relaxed),
         steps.size() > 1 ? " over all rows" : "");
  }
}

}  // namespace detail

/// Chooses inputs by MPC, from exact states or from measurements. Where each node has a state or an
/// input, it keeps its place among the columns that were given.
template <class = void>
Plans control(const ModelSource& model, const ControlOptions& options,
              const Listener& listener = {}) {
  using detail::field;
  detail::require(bool{options.states} != bool{options.series}, "give ", field("states"), " or ",
                  field("series"));
  const auto saved = detail::open_for_control(model, options.force, listener);
  Plans plans = detail::in_problem_terms([&] {
    const detail::StatedProblem stated =
        detail::Statement<>(options.problem, *saved, listener).state();
    if (const Index reach = options.problem.horizon + 1; stated.reference.cols() > reach) {
      detail::note(listener, "the horizon reaches only the first ", reach, " rows of ",
                   field("reference"));
    }
    return options.states ? detail::plan_from_states(*saved, stated, options, listener)
                          : detail::plan_from_series(*saved, stated, options, listener);
  });
  if (options.problem.whole) {
    detail::note_gap(plans.steps, listener);
  }
  constexpr Index most_named = 10;
  for (Index row = 0, named = 0; row < std::ssize(plans.steps) && named < most_named; ++row) {
    if (const MPCStep& step = plans.steps.begin()[row]; step.status != MPCStatus::optimal) {
      detail::note(listener, "row ", row + 1, ": ", detail::trouble_with(step));
      ++named;
    }
  }
  return plans;
}
KMPC_PRECOMPILED(Plans control(const ModelSource&, const ControlOptions&, const Listener&));

}  // namespace kmpc::workflow
