#pragma once

#include <cmath>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "kmpc/core/episodes.hpp"
#include "kmpc/estimation/observer.hpp"

namespace kmpc {

/// An Observer that can learn from later rows. `look_back(later, input)` takes in all that `later`
/// knows, which is one period on.
template <class O>
concept Smoother = Observer<O> && requires(O& observer, const O& later, const VectorView& input) {
  observer.look_back(later, input);
};

namespace detail {

/// An observer that moves by any length of time, with `predict(input, periods)`.
template <class O>
concept Continuous = requires(O& observer, const VectorView& input) {
  observer.period();
  observer.predict(input, 1.0);
};

inline Index whole_periods(double periods) {
  // A longer gap is a mistyped time, and crossing it would look like a hang.
  constexpr double longest_gap = 1e6;
  require(periods >= 1 && periods <= longest_gap && periods == std::floor(periods), "two rows are ",
          periods, " periods apart, but this observer moves by whole periods, and at most ",
          longest_gap);
  return static_cast<Index>(periods);
}

inline Vector empty_row(Index cells) {
  return filled(cells, std::numeric_limits<double>::quiet_NaN());
}

template <Observer O>
std::optional<TimeAxis> axis_of([[maybe_unused]] const O& observer) {
  if constexpr (requires { std::optional<TimeAxis>(observer.time_axis()); }) {
    return observer.time_axis();
  } else {
    return std::nullopt;
  }
}

/// An episode as a record on the observer's axis, if it has one.
template <Observer O>
Record record_for(const O& observer, const Episode& episode) {
  std::optional<TimeAxis> axis = axis_of(observer);
  if constexpr (Continuous<O>) {
    axis = axis.value_or(TimeAxis{.step = observer.period()});
  }
  return Record({episode}, {.axis = axis});
}

}  // namespace detail

/// Tells an observer the time of its first row. Only one whose model varies with time needs it.
template <Observer O>
void start_at(O& observer, double time) {
  if constexpr (requires { observer.start_at(time); }) {
    observer.start_at(time);
  }
}

/// Moves an observer on by a number of periods, under an input that is held, and weighs the row of
/// that time. The number must be whole, unless the observer has `predict(input, periods)`.
template <Observer O>
void move_on(O& observer, const Vector& input, double periods, const VectorView& row) {
  if constexpr (detail::Continuous<O>) {
    observer.predict(input, periods);
  } else {
    for (Index left = detail::whole_periods(periods); left > 1; --left) {
      observer.predict(input);
      observer.correct(detail::empty_row(row.size()));
    }
    observer.predict(input);
  }
  observer.correct(row);
}

namespace detail {

/// Brings the observer from the row before to row t of episode e.
template <Observer O>
void take_row(O& observer, const Record& record, Index e, Index t) {
  const Episode& episode = record[e];
  const Vector row = column_of(episode.states, t);
  if (t > 0) {
    move_on(observer, record.input(e, t - 1), record.gap(e, t - 1), row);
    return;
  }
  record.require_inputs(observer.input_size());
  if (episode.times.size() > 0) {
    const TimeAxis own = axis_of(observer).value_or(record.axis());
    require(record.pairs() == 0 || own.periods_between(0, record.axis().step) == 1,
            "the record has a step of ", record.axis().step, ", but the model has one of ",
            own.step);
    kmpc::start_at(observer, episode.times[0]);
  }
  observer.correct(row);
}

/// Takes what `later` knows back over a gap, to the observer of the row before it.
template <Smoother O>
void look_back(O& observer, const O& later, const Vector& input, double periods, Index cells) {
  if constexpr (Continuous<O>) {
    observer.look_back(later, input, periods);
  } else if (whole_periods(periods) == 1) {
    observer.look_back(later, input);
  } else {
    // Halving the gap keeps few beliefs in memory at once.
    const double half = std::floor(periods / 2);
    O middle = observer;
    move_on(middle, input, half, empty_row(cells));
    look_back(middle, later, input, periods - half, cells);
    look_back(observer, middle, input, half, cells);
  }
}

inline void require_episode(const Record& record, Index e) {
  require(e >= 0 && e < record.size(), field("episode"), " is ", e, ", but the record has ",
          record.size());
}

}  // namespace detail

/// Leads the observer through an episode, whose `states` hold the rows of data, and returns the
/// expected state at each time, given the rows up to it. The observer ends at the last row. The
/// step of the record's axis must be the period of the observer's model.
template <Observer O>
Matrix follow(O& observer, const Record& record, Index episode = 0) {
  detail::require_episode(record, episode);
  Matrix states(observer.state_size(), record[episode].states.cols());
  for (Index t = 0; t < states.cols(); ++t) {
    detail::take_row(observer, record, episode, t);
    states.col(t) = observer.state();
  }
  return states;
}

/// The same from a copy of the observer.
template <Observer O>
Matrix estimate(O observer, const Record& record, Index episode = 0) {
  return follow(observer, record, episode);
}

/// The expected state at each time, given the whole episode. Of T times, it holds the beliefs of
/// about 2 sqrt(T), and finds the others again.
template <Smoother O>
Matrix smooth(O observer, const Record& record, Index episode = 0) {
  detail::require_episode(record, episode);
  const Index times = record[episode].states.cols();
  const auto stretch = static_cast<Index>(std::ceil(std::sqrt(static_cast<double>(times))));
  std::vector<O> marks;
  for (Index time = 0; time < times; ++time) {
    detail::take_row(observer, record, episode, time);
    if (time % stretch == 0) {
      marks.push_back(observer);
    }
  }
  Matrix states(observer.state_size(), times);
  std::optional<O> later;
  for (Index time = times - 1; !marks.empty(); marks.pop_back()) {
    std::vector<O> filtered{marks.back()};
    for (Index next = time - time % stretch + 1; next <= time; ++next) {
      filtered.push_back(O(filtered.back()));
      detail::take_row(filtered.back(), record, episode, next);
    }
    for (; !filtered.empty(); filtered.pop_back(), --time) {
      if (later) {
        detail::look_back(filtered.back(), *later, record.input(episode, time),
                          record.gap(episode, time), record.state_size());
      }
      states.col(time) = later.emplace(std::move(filtered.back())).state();
    }
  }
  return states;
}

// The same for an episode alone. Its times are in the unit of the observer's `time_axis()` or
// `period()`. If the observer has neither, their shortest rise is one period.

template <Observer O>
Matrix follow(O& observer, const Episode& episode) {
  return follow(observer, detail::record_for(observer, episode));
}

template <Observer O>
Matrix estimate(O observer, const Episode& episode) {
  return follow(observer, episode);
}

template <Smoother O>
Matrix smooth(O observer, const Episode& episode) {
  const Record record = detail::record_for(observer, episode);
  return smooth(std::move(observer), record);
}

}  // namespace kmpc
