#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/time_axis.hpp"

namespace kmpc {

/// One run of a process, as it was recorded.
struct Episode {
  /// A column for each time. NaN is a cell that was not observed.
  Matrix states{};
  /// Column k acts between states k and k + 1, so a last column beyond that is allowed.
  /// Empty for a process without inputs.
  Matrix inputs{};
  /// The rising time of each column of `states`. Empty (the default) for one period apart.
  Vector times{};
};

/// An episode unpacks as `auto [states, inputs]`.
template <std::size_t index, class E>
  requires std::is_same_v<std::remove_cvref_t<E>, Episode>
constexpr auto&& get(E&& episode) {
  return std::get<index>(
      std::forward_as_tuple(std::forward<E>(episode).states, std::forward<E>(episode).inputs));
}

struct RecordOptions {
  /// Default: period 0 starts at the first time, and the shortest rise of the times is one period.
  std::optional<TimeAxis> axis{};
  /// One for each entry of a state, and for each input. Default: none.
  std::vector<std::string> state_labels{};
  std::vector<std::string> input_labels{};
  /// Whether inputs may go on beyond an episode's last row, as a plan. Default: no, since columns
  /// that are left over more often mean that the tables do not match.
  bool has_plan = false;
};

/// Data over time: episodes of one process on one time axis. They are checked here, once, so that
/// no identifier or observer checks shapes, or counts rows to tell the time. A row of the record
/// is a column of an episode.
class Record {
 public:
  template <class = void>
  explicit Record(std::vector<Episode> episodes, RecordOptions options = {})
      : episodes_(std::move(episodes)), options_(std::move(options)) {
    detail::require(!episodes_.empty(), detail::field("episodes"),
                    " is empty, but must hold an episode");
    for (const Episode& episode : episodes_) {
      input_size_ = input_size_ > 0 ? input_size_ : episode.inputs.rows();
      rows_ += episode.states.cols();
      pairs_ += std::max<Index>(episode.states.cols() - 1, 0);
    }
    for (Index e = 0; e < size(); ++e) {
      check_sizes(e);
      check_values(e);
    }
    if (!options_.axis) {
      options_.axis = own_axis();
    }
    axis().validate();
  }

  [[nodiscard]] const std::vector<Episode>& episodes() const { return episodes_; }
  /// The number of episodes.
  [[nodiscard]] Index size() const { return std::ssize(episodes_); }
  [[nodiscard]] const Episode& operator[](Index e) const { return episodes_.begin()[e]; }
  [[nodiscard]] const TimeAxis& axis() const { return *options_.axis; }
  [[nodiscard]] const std::vector<std::string>& state_labels() const {
    return options_.state_labels;
  }
  [[nodiscard]] const std::vector<std::string>& input_labels() const {
    return options_.input_labels;
  }

  [[nodiscard]] Index state_size() const { return episodes_.front().states.rows(); }
  [[nodiscard]] Index input_size() const { return input_size_; }
  /// Over all episodes: the rows, and the pairs of consecutive rows.
  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index pairs() const { return pairs_; }
  /// Whether any cell was not observed.
  [[nodiscard]] bool has_missing() const { return has_missing_; }

  /// The period that row t of an episode starts. An episode without times starts in period 0.
  [[nodiscard]] Index period(Index e, Index t) const {
    return (*this)[e].times.size() > 0 ? axis().period_at((*this)[e].times[t]) : t;
  }
  [[nodiscard]] Index first_period(Index e) const { return period(e, 0); }

  /// The periods from row t of an episode to the next.
  [[nodiscard]] double gap(Index e, Index t) const {
    const Vector& times = (*this)[e].times;
    return times.size() > 0 ? axis().periods_between(times[t], times[t + 1]) : 1;
  }

  /// The input that acts from row t of an episode on. Past the last one given, that one is held.
  /// Empty if the episode has none.
  template <class = void>
  [[nodiscard]] Vector input(Index e, Index t) const {
    const Matrix& inputs = (*this)[e].inputs;
    return inputs.size() > 0 ? detail::column_of(inputs, std::min(t, inputs.cols() - 1)) : Vector();
  }

  /// Whether the rows of each episode are one period apart.
  [[nodiscard]] bool is_regular() const { return !first_gap(); }

  /// Throws unless they are. `need` ends the message, as in "a model steps by one period".
  void require_regular(std::string_view need) const {
    if (const auto found = first_gap()) {
      const auto [e, t] = *found;
      detail::fail("episode ", e, " has uneven times: it goes from ", (*this)[e].times[t], " to ",
                   (*this)[e].times[t + 1], " where the step is ", axis().step, ", but ", need);
    }
  }

  /// Throws unless the record has a model's inputs. Single rows need none.
  void require_inputs(Index inputs) const {
    detail::require(input_size_ == inputs || (input_size_ == 0 && pairs_ == 0), "the record has ",
                    input_size_, ' ', detail::field("inputs"), ", but the model has ", inputs);
  }

 private:
  void check_sizes(Index e) {
    using detail::require;
    Episode& episode = episodes_.begin()[e];
    const Index length = episode.states.cols();
    require(state_size() > 0, "the record has no states");
    if (length <= 1 && episode.inputs.size() == 0) {
      episode.inputs.resize(input_size_, 0);
    }
    require(episode.states.rows() == state_size() && episode.inputs.rows() == input_size_,
            "episode ", e, " has ", episode.states.rows(), " states and ", episode.inputs.rows(),
            " inputs, but the record has ", state_size(), " and ", input_size_);
    const Index steps = episode.inputs.cols();
    require(input_size_ == 0 || (steps >= length - 1 && (steps <= length || options_.has_plan)),
            "episode ", e, " has inputs at ", steps, " times, but its ", length, " states need ",
            length - 1, " or ", length);
    require(episode.times.size() == 0 || episode.times.size() == length, "episode ", e, " has ",
            episode.times.size(), ' ', detail::field("times"), ", but ", length, " states");
    if (!state_labels().empty()) {
      detail::require_size("state_labels", std::ssize(state_labels()), state_size());
    }
    if (!input_labels().empty()) {
      detail::require_size("input_labels", std::ssize(input_labels()), input_size_);
    }
  }

  void check_values(Index e) {
    using detail::require;
    const Episode& episode = (*this)[e];
    for (Index t = 0; t < episode.states.cols(); ++t) {
      for (Index i = 0; i < state_size(); ++i) {
        has_missing_ = has_missing_ || std::isnan(episode.states(i, t));
        require(!std::isinf(episode.states(i, t)), "state ", i, " of episode ", e,
                " is infinite in column ", t);
      }
      // The last row's input acts on nothing that was seen, so it may be missing.
      for (Index j = 0; j < input_size_ && t + 1 < episode.states.cols(); ++j) {
        require(std::isfinite(episode.inputs(j, t)), "input ", j, " of episode ", e,
                " is not finite in column ", t);
      }
    }
    const Vector& times = episode.times;
    for (Index t = 0; t < times.size(); ++t) {
      require(std::isfinite(times[t]) && (t == 0 || times[t] > times[t - 1]), "the ",
              detail::field("times"), " of episode ", e, " must be finite and rise, but column ", t,
              " has ", times[t]);
    }
  }

  /// The step is the mean of the rises that are the shortest but for rounding.
  [[nodiscard]] TimeAxis own_axis() const {
    const auto for_each_rise = [&](const auto& visit) {
      for (const Episode& episode : episodes_) {
        for (Index t = 1; t < episode.times.size(); ++t) {
          visit(episode.times[t] - episode.times[t - 1]);
        }
      }
    };
    double shortest = infinity;
    for_each_rise([&](double rise) { shortest = std::min(shortest, rise); });
    TimeAxis own{.origin = (*this)[0].times.size() > 0 ? (*this)[0].times[0] : 0};
    double count = 0;
    for_each_rise([&](double rise) {
      if (rise <= shortest * (1 + TimeAxis::rounding)) {
        own.step = ++count == 1 ? rise : own.step + (rise - own.step) / count;
      }
    });
    return own;
  }

  /// The episode and the row after which the first gap is other than one period.
  [[nodiscard]] std::optional<std::pair<Index, Index>> first_gap() const {
    for (Index e = 0; e < size(); ++e) {
      for (Index t = 0; t + 1 < (*this)[e].times.size(); ++t) {
        if (gap(e, t) != 1) {
          return std::pair(e, t);
        }
      }
    }
    return std::nullopt;
  }

  std::vector<Episode> episodes_;
  RecordOptions options_;
  Index input_size_ = 0;
  Index rows_ = 0;
  Index pairs_ = 0;
  bool has_missing_ = false;
};

}  // namespace kmpc

template <>
struct std::tuple_size<kmpc::Episode> : std::integral_constant<std::size_t, 2> {};

template <std::size_t index>
struct std::tuple_element<index, kmpc::Episode> : std::type_identity<kmpc::Matrix> {};
