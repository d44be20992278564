#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "kmpc/core/record.hpp"
#include "kmpc/core/snapshots.hpp"

namespace kmpc {

namespace detail {

/// Every pair of consecutive rows, whatever its gap, and with its missing cells.
template <class = void>
Snapshots pairs_of(const Record& record) {
  Snapshots data{.states = Matrix(record.state_size(), record.pairs()),
                 .inputs = Matrix(record.input_size(), record.pairs()),
                 .next = Matrix(record.state_size(), record.pairs())};
  for (Index index = 0; const Episode& episode : record.episodes()) {
    const Index first = std::ssize(data.episodes);
    const Index pairs = std::max<Index>(episode.states.cols() - 1, 0);
    const auto place = [&](Matrix& to, const Matrix& from, Index offset) {
      assign(Block(to).middle_cols(first, pairs), ConstBlock(from).middle_cols(offset, pairs));
    };
    place(data.states, episode.states, 0);
    place(data.next, episode.states, 1);
    place(data.inputs, episode.inputs, 0);
    data.episodes.resize(static_cast<std::size_t>(first + pairs), index++);
  }
  return data;
}

}  // namespace detail

/// Some of a record's pairs of rows, which are numbered through its episodes. Each unbroken stretch
/// of them is an episode.
template <class = void>
Record subset(const Record& record, std::vector<Index> pairs) {
  std::sort(pairs.begin(), pairs.end());
  detail::require(!pairs.empty() && pairs.front() >= 0 && pairs.back() < record.pairs(),
                  detail::field("pairs"), " must hold numbers from 0 to ", record.pairs() - 1);
  pairs.push_back(record.pairs());
  const Index* next = pairs.data();
  std::vector<Episode> parts;
  for (Index end = 0; const Episode& episode : record.episodes()) {
    const Index first = std::exchange(end, end + std::max<Index>(episode.states.cols() - 1, 0));
    while (*next < end) {
      const Index t = *next - first;
      Index count = 0;
      for (; *next < end && *next == first + t + count; ++next) {
        ++count;
      }
      Episode& part = parts.emplace_back();
      detail::copy_columns(episode.states, t, count + 1, part.states);
      detail::copy_columns(episode.inputs, t, count, part.inputs);
      if (episode.times.size() > 0) {
        part.times = detail::column_of({&episode.times[t], count + 1, 1, 1, 0}, 0);
      }
    }
  }
  return Record(std::move(parts), {record.axis(), record.state_labels(), record.input_labels()});
}

/// Every pair of consecutive states as a sample. No pair spans two episodes.
template <class Later = void>
Snapshots to_snapshots(const Record& record) {
  record.require_regular("snapshots are all one period long");
  detail::require(record.pairs() > 0,
                  "no episode has two states, so there is no pair to learn from");
  Snapshots data = detail::pairs_of<Later>(record);
  data.validate();
  return data;
}

template <class = void>
Snapshots to_snapshots(const std::vector<Episode>& episodes) {
  return to_snapshots(Record(episodes));
}

}  // namespace kmpc
