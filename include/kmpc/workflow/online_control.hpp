#pragma once

#include <cmath>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "kmpc/workflow/control.hpp"

namespace kmpc::workflow {

/// Answers rows of measurements one by one, and takes each answer as applied until the next row.
/// A copy goes on by itself. `online_control` makes one.
struct OnlineController {
  /// Those of a row's cells.
  Labels cell_labels{};
  /// The compartments whose numbers the cells hold. Empty if they hold other numbers.
  Labels compartments{};
  /// Those of the rows of a step's states, and of its inputs.
  Labels state_labels{};
  Labels input_labels{};
  /// The plan from a row. If this throws, the row does not count, and another may follow.
  std::function<MPCStep(const Row&)> answer{};
};

namespace detail {

template <class = void>
class OnlineLoop {
 public:
  OnlineLoop(std::shared_ptr<const io::SavedModel> saved, const ControlOptions& options,
             const Listener& listener)
      : saved_(std::move(saved)),
        listener_(listener),
        planner_(saved_->model, Statement<>(options.problem, *saved_, listener).state(),
                 options.solver),
        before_first_(previous_inputs(*saved_, options, 1, listener).reshaped()),
        labelled_(*saved_, options.measurement, negligible_chance(options.problem), listener),
        clock_(*saved_, options.reader, labelled_.period()) {}

  [[nodiscard]] const LabelledObserver<>& labelled() const { return labelled_; }

  MPCStep operator()(const Row& row) {
    labelled_.check(row.cells, "the row");
    RowClock<> clock = clock_;
    const Place place = clock.next(row.time, last_ && last_->episode == row.episode, listener_);
    Present now =
        place.periods ? *last_ : Present{labelled_.start(place.time), row.episode, before_first_};
    take_row(now.observer, row.cells, place.periods, now.applied);
    now.periods += place.periods.value_or(0);
    const auto period = static_cast<Index>(std::round(now.periods));
    const MPCStep& step = planner_.step(now.observer, now.applied,
                                        place.periods ? std::optional(period) : std::nullopt);
    require_bounded(step);
    if (step.status != MPCStatus::optimal) {
      note(listener_, "period ", period + 1, ": ", trouble_with(step));
    }
    now.applied = step.input;
    last_.emplace(std::move(now));
    clock_ = std::move(clock);
    return step;
  }

 private:
  /// What is known after a row.
  struct Present {
    AnyObserver<> observer;
    std::string episode;
    Vector applied;
    /// Since the episode's first row.
    double periods = 0;
  };

  std::shared_ptr<const io::SavedModel> saved_;
  Listener listener_;
  BeliefPlanner<> planner_;
  Vector before_first_;
  LabelledObserver<> labelled_;
  RowClock<> clock_;
  std::optional<Present> last_;
};

}  // namespace detail

/// The controller keeps a copy of the listener. Of `options.reader`, it heeds `day_first` and
/// `ignore_time`.
template <class = void>
OnlineController online_control(const ModelSource& model, const ControlOptions& options,
                                const Listener& listener = {}) {
  using detail::field;
  detail::require(!options.states && !options.series,
                  "an online controller takes rows, and neither ", field("states"), " nor ",
                  field("series"));
  const auto saved = detail::open_for_control(model, options.force, listener);
  detail::require(!options.inputs, field("follow"),
                  " takes each answer as applied, so it does not go with ", field("inputs"));
  auto loop =
      detail::in_problem_terms([&] { return detail::OnlineLoop<>(saved, options, listener); });
  return {loop.labelled().labels(), loop.labelled().compartments(), saved->state_labels,
          saved->input_labels, std::move(loop)};
}
KMPC_PRECOMPILED(OnlineController online_control(const ModelSource&, const ControlOptions&,
                                                 const Listener&));

}  // namespace kmpc::workflow
