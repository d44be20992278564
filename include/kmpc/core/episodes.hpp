#pragma once

#include <algorithm>
#include <cmath>
#include <tuple>
#include <type_traits>
#include <utility>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/snapshots.hpp"

namespace kmpc {

/// One unbroken trajectory.
struct Episode {
  /// A column for each time.
  Matrix states{};
  /// Column k acts between states k and k + 1, so a last column beyond that is allowed and unused.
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

namespace detail {

inline bool is_evenly_timed(const Episode& episode) {
  // Times in a file are rounded.
  constexpr double tolerance = 1e-3;
  const Vector& times = episode.times;
  for (Index k = 2; k < times.size(); ++k) {
    if (std::abs((times[k] - times[k - 1]) / (times[1] - times[0]) - 1) > tolerance) {
      return false;
    }
  }
  return true;
}

}  // namespace detail

/// Every pair of consecutive states as a sample. No pair spans two episodes.
inline Snapshots to_snapshots(const std::vector<Episode>& episodes) {
  detail::require(!episodes.empty(), "episodes is empty, but must hold an episode");
  const Index state_size = episodes.front().states.rows();
  const Index input_size = episodes.front().inputs.rows();
  Index samples = 0;
  for (Index index = 0; const Episode& episode : episodes) {
    const Index length = episode.states.cols();
    detail::require(episode.states.rows() == state_size && episode.inputs.rows() == input_size,
                    "episode ", index, " has ", episode.states.rows(), " states and ",
                    episode.inputs.rows(), " inputs, but episode 0 has ", state_size, " and ",
                    input_size);
    const Index steps = episode.inputs.cols();
    detail::require(input_size == 0 || steps == length || steps == length - 1, "episode ", index,
                    " has inputs at ", steps, " times, but its ", length, " states need ",
                    length - 1, " or ", length);
    detail::require(detail::is_evenly_timed(episode), "episode ", index,
                    " has uneven times, but snapshots are all one period long");
    samples += std::max<Index>(length - 1, 0);
    ++index;
  }
  detail::require(samples > 0, "no episode has two states, so there is no pair to learn from");

  Snapshots data{.states = Matrix(state_size, samples),
                 .inputs = Matrix(input_size, samples),
                 .next = Matrix(state_size, samples)};
  for (Index index = 0; const Episode& episode : episodes) {
    const Index first = std::ssize(data.episodes);
    if (const Index pairs = episode.states.cols() - 1; pairs > 0) {
      const auto place = [&](Matrix& to, const Matrix& from, Index offset) {
        detail::assign(detail::Block(to).middle_cols(first, pairs),
                       detail::ConstBlock(from).middle_cols(offset, pairs));
      };
      place(data.states, episode.states, 0);
      place(data.next, episode.states, 1);
      place(data.inputs, episode.inputs, 0);
      data.episodes.resize(static_cast<std::size_t>(first + pairs), index);
    }
    ++index;
  }
  data.validate();
  return data;
}

}  // namespace kmpc

template <>
struct std::tuple_size<kmpc::Episode> : std::integral_constant<std::size_t, 2> {};

template <std::size_t index>
struct std::tuple_element<index, kmpc::Episode> : std::type_identity<kmpc::Matrix> {};
