#pragma once

#include <algorithm>
#include <cmath>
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

/// Calls `move(input)` for the way from one column of a record to the next, or, if the record has
/// times, `move(input, periods)`.
template <class O, class Move>
void cross_gap(const O& observer, const Episode& record, Index from, const Move& move) {
  const Vector input = record.inputs.rows() == 0 ? Vector() : Vector(record.inputs.col(from));
  if (record.times.size() == 0) {
    move(input);
  } else if constexpr (requires { observer.period(); }) {
    const double gap = record.times[from + 1] - record.times[from];
    require(gap > 0, field("times"), " must rise, but ", record.times[from + 1], " follows ",
            record.times[from]);
    move(input, gap / observer.period());
  } else {
    fail("the record has uneven times, but this observer moves by whole periods only");
  }
}

inline void require_record(const Episode& record, Index inputs) {
  const Index rows = record.states.cols();
  require(record.times.size() == 0 || record.times.size() == rows, field("times"), " has ",
          record.times.size(), " entries, but the record has ", rows, " columns");
  const Index steps = record.inputs.cols();
  require(rows <= 1 || (record.inputs.rows() == inputs &&
                        (inputs == 0 || steps == rows || steps == rows - 1)),
          field("inputs"), " is ", record.inputs.rows(), " x ", steps, ", but must have ", inputs,
          " rows, and ", rows - 1, " or ", rows, " columns");
}

template <class O>
void take_column(O& observer, const Episode& record, Index column) {
  if (column > 0) {
    cross_gap(observer, record, column - 1, [&](const auto&... way) { observer.predict(way...); });
  }
  observer.correct(record.states.col(column));
}

}  // namespace detail

/// Leads the observer through a record, whose `states` hold the rows of data, and returns the
/// expected state at each time, given the rows up to it. The observer ends at the last row.
///
/// A record with `times` needs an observer with `period()` and `predict(input, periods)`.
template <Observer O>
Matrix follow(O& observer, const Episode& record) {
  detail::require_record(record, observer.input_size());
  Matrix states(observer.state_size(), record.states.cols());
  for (Index time = 0; time < states.cols(); ++time) {
    detail::take_column(observer, record, time);
    states.col(time) = observer.state();
  }
  return states;
}

/// The same from a copy of the observer.
template <Observer O>
Matrix estimate(O observer, const Episode& record) {
  return follow(observer, record);
}

/// The expected state at each time, given the whole record. Of T times, it holds the beliefs of
/// about 2 sqrt(T), and finds the others again.
template <Smoother O>
Matrix smooth(O observer, const Episode& record) {
  detail::require_record(record, observer.input_size());
  const Index times = record.states.cols();
  const auto stretch = static_cast<Index>(std::ceil(std::sqrt(static_cast<double>(times))));
  std::vector<O> marks;
  for (Index time = 0; time < times; ++time) {
    detail::take_column(observer, record, time);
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
      detail::take_column(filtered.back(), record, next);
    }
    for (; !filtered.empty(); filtered.pop_back(), --time) {
      if (later) {
        detail::cross_gap(observer, record, time,
                          [&](const auto&... way) { filtered.back().look_back(*later, way...); });
      }
      states.col(time) = later.emplace(std::move(filtered.back())).state();
    }
  }
  return states;
}

}  // namespace kmpc
