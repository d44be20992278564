#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <variant>

#include "kmpc/control/koopman_mpc.hpp"
#include "kmpc/workflow/control_options.hpp"
#include "kmpc/workflow/detail/observer.hpp"
#include "kmpc/workflow/detail/problem.hpp"

namespace kmpc::workflow::detail {

/// The model, if it can be trusted for control.
template <class = void>
std::shared_ptr<const io::SavedModel> open_for_control(const ModelSource& model, bool force,
                                                       const Listener& listener) {
  auto saved = open_model(model);
  const std::string name = model.name("the model");
  require(!saved->input_labels.empty(), name, " has no inputs, so it cannot be controlled");
  require(saved->checks.unidentified_inputs.empty() || force, name,
          " cannot be trusted for control: ", saved->checks.describe_inputs(saved->input_labels),
          ". Fit it to data in which the inputs vary freely, or give ", field("force"),
          " to plan anyway");
  for (const std::string& warning : saved->warnings) {
    warn(listener, warning);
  }
  return saved;
}

/// Effort has a price in the minimum-cost problem, so there an outbreak that is all but surely over
/// counts as over.
inline double negligible_chance(const ProblemOptions& options) {
  constexpr double faint_chance = 0.05;
  return options.problem == Problem::cost ? faint_chance : 0;
}

/// The inputs before each of `count` plans; empty if they are not given.
template <class = void>
Matrix previous_inputs(const io::ModelInfo& info, const ControlOptions& options, Index count,
                       const Listener& listener) {
  return options.previous_input ? load_inputs(options.previous_input, "previous_input",
                                              info.input_labels, "the model", count, listener)
                                : Matrix();
}

/// The status of a step that is not optimal, and whether its plan can be used.
template <class = void>
std::string trouble_with(const MPCStep& step) {
  return join(to_string(step.status), step.feasible
                                          ? "; its plan is feasible"
                                          : join("; a limit is passed by ", step.violation));
}

/// Plans from what an observer believes. An episode's plans start from each other.
template <class = void>
class BeliefPlanner {
 public:
  BeliefPlanner(const io::AnyModel& any, StatedProblem stated, const MPCOptions& options)
      : stated_(std::move(stated)),
        controller_(std::visit(
            [&](const auto& model) -> Controller {
              return KoopmanMPC(model, stated_.problem, options);
            },
            any)) {}

  /// `period` counts the periods since the episode's first plan, for which it is empty.
  const MPCStep& step(const AnyObserver<>& observer, const Vector& previous_input,
                      std::optional<Index> period) {
    // The filter of counts also moves the model's growth and seasons on.
    if (const auto* counts = std::get_if<CountFilter>(&observer)) {
      require(counts->recursion().has_levels(), "every count of the episode is missing");
      std::get<KoopmanMPC<CountKoopman>>(controller_).set_model(counts->model());
    }
    const Vector state =
        std::visit([](const auto& any) -> Vector { return any.state(); }, observer);
    const auto plan = [&](auto& mpc) -> const MPCStep& {
      if (!period) {
        mpc.reset();
      }
      if (previous_input.size() > 0) {
        mpc.set_previous_input(previous_input);
      }
      mpc.set_reference(reference_from(stated_, period.value_or(0)));
      return mpc.step(state);
    };
    return std::visit(plan, controller_);
  }

 private:
  template <class... Models>
  static std::variant<KoopmanMPC<Models>...> controller_for(const std::variant<Models...>&);
  using Controller = decltype(controller_for(std::declval<io::AnyModel>()));

  StatedProblem stated_;
  Controller controller_;
};

}  // namespace kmpc::workflow::detail
