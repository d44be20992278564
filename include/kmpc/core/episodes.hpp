#pragma once

#include <algorithm>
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
      data.states.middleCols(first, pairs) = episode.states.leftCols(pairs);
      data.next.middleCols(first, pairs) = episode.states.rightCols(pairs);
      if (input_size > 0) {
        data.inputs.middleCols(first, pairs) = episode.inputs.leftCols(pairs);
      }
      data.episodes.resize(static_cast<std::size_t>(first + pairs), index);
    }
    ++index;
  }
  data.validate();
  return data;
}

}  // namespace kmpc
