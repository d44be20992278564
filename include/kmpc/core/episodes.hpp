#pragma once

#include <cstddef>
#include <vector>

#include "kmpc/core/record.hpp"
#include "kmpc/core/snapshots.hpp"

namespace kmpc {

/// Every pair of consecutive states as a sample. No pair spans two episodes.
template <class = void>
Snapshots to_snapshots(const Record& record) {
  record.require_regular("snapshots are all one period long");
  detail::require(record.pairs() > 0,
                  "no episode has two states, so there is no pair to learn from");
  Snapshots data{.states = Matrix(record.state_size(), record.pairs()),
                 .inputs = Matrix(record.input_size(), record.pairs()),
                 .next = Matrix(record.state_size(), record.pairs())};
  for (Index index = 0; const Episode& episode : record.episodes()) {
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

template <class = void>
Snapshots to_snapshots(const std::vector<Episode>& episodes) {
  return to_snapshots(Record(episodes));
}

}  // namespace kmpc
