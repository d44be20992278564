#pragma once

#include <algorithm>
#include <cmath>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <limits>
#include <map>
#include <numeric>
#include <utility>
#include <vector>

#include "kmpc/core/compiled.hpp"
#include "kmpc/core/random.hpp"
#include "kmpc/core/record.hpp"

namespace kmpc {

/// Neighbouring rows of one episode are too alike to test each other, so what is held out depends
/// on how the rows are related.
enum class SplitBy : std::uint8_t {
  /// The last episodes, whole. By time, if there are none or one has nearly all the rows.
  episode,
  /// The last rows.
  time,
  /// Rows drawn at random, the same on every call. For independent samples only.
  lot,
};

struct SplitRule {
  SplitBy by = SplitBy::episode;
  /// About this share is held out, at most 0.5. Default: 0.2.
  double share = 0.2;
  /// Each part has at least this many rows. If the rows are too few for that, none is held out.
  Index least = 0;
  /// No more rows are held out, unless to complete an episode. Default: no limit.
  Index most = std::numeric_limits<Index>::max();
  /// What each row counts for in the share, as for a split by time where some rows show nothing.
  /// Default: all alike.
  Vector worth{};
};

/// The rows of some data in two parts: one to fit to, and one to score the fit on.
struct Split {
  Index training_rows = 0;
  Index held_out_rows = 0;
  /// The training rows, and then the others. Empty if the rows are in that order already.
  std::vector<Index> order{};

  [[nodiscard]] std::vector<Index> training() const { return part(0, training_rows); }
  [[nodiscard]] std::vector<Index> held_out() const { return part(training_rows, held_out_rows); }

 private:
  [[nodiscard]] std::vector<Index> part(Index first, Index count) const {
    if (!order.empty()) {
      return {order.begin() + first, order.begin() + first + count};
    }
    std::vector<Index> rows(static_cast<std::size_t>(count));
    std::iota(rows.begin(), rows.end(), first);
    return rows;
  }
};

namespace detail {

inline Index rows_to_hold_out(Index rows, const SplitRule& rule) {
  auto count = static_cast<Index>(rule.share * static_cast<double>(rows));
  if (rule.worth.size() > 0) {
    const double* worth = rule.worth.data();
    double kept = std::floor((1 - rule.share) * std::accumulate(worth, worth + rows, 0.0));
    for (count = rows; count > 0 && kept > 0; --count) {
      kept -= *worth++;
    }
  }
  return rows < 2 * rule.least
             ? 0
             : std::clamp(std::min(count, rule.most), rule.least, rows - rule.least);
}

/// Both parts are in random order.
inline Split split_by_lot(Index rows, Index count) {
  std::vector<Index> places = Split{rows}.training();
  RandomStream random(0);
  for (Index left = rows; left > 1; --left) {
    std::swap(places.begin()[left - 1], places.begin()[random.below(left)]);
  }
  Split parts{rows - count, count, places};
  for (Index row = 0; const Index place : places) {
    parts.order.begin()[(place + parts.training_rows) % rows] = row++;
  }
  return parts;
}

/// Takes episodes from the last, until they have `wanted` rows. It passes over one that would leave
/// less than a third of the rows to fit to.
template <class Later = void>
Split split_by_episode(const std::vector<Index>& episodes, Index wanted, Index least) {
  const Index rows = std::ssize(episodes);
  std::map<Late<Index, Later>, Index> lengths;
  for (const Index episode : episodes) {
    ++lengths[episode];
  }
  // From here on, only the episodes that are held out have a length.
  const Index room = std::min(2 * rows / 3, rows - least);
  Index count = 0;
  for (auto at = lengths.rbegin(); at != lengths.rend(); ++at) {
    at->second = count < wanted && count + at->second <= room ? at->second : 0;
    count += at->second;
  }
  if (4 * count < wanted || count < least) {
    return {rows - wanted, wanted};
  }
  Split parts{rows - count, count, Split{rows}.training()};
  Index kept = 0;
  Index held = parts.training_rows;
  for (Index row = 0; const Index episode : episodes) {
    parts.order.begin()[lengths[episode] > 0 ? held++ : kept++] = row++;
  }
  if (std::is_sorted(parts.order.begin(), parts.order.end())) {
    parts.order.clear();
  }
  return parts;
}

}  // namespace detail

/// Chooses which of `rows` rows to hold out. `episodes` has the episode of each, or is empty.
template <class Later = void>
Split split(Index rows, const SplitRule& rule, const std::vector<Index>& episodes = {}) {
  detail::require_at_least("rows", rows, 0);
  detail::require(rule.share >= 0 && rule.share <= 0.5, detail::field("share"), " is ", rule.share,
                  ", but must be between 0 and 0.5");
  detail::require_at_least("least", rule.least, 0);
  detail::require_at_least("most", rule.most, rule.least);
  if (rule.worth.size() > 0) {
    detail::require_size("worth", rule.worth.size(), rows);
    detail::require_non_negative("worth", rule.worth);
  }
  if (!episodes.empty()) {
    detail::require_size("episodes", std::ssize(episodes), rows);
  }
  const Index count = detail::rows_to_hold_out(rows, rule);
  if (rule.by == SplitBy::lot) {
    return detail::split_by_lot(rows, count);
  }
  return rule.by == SplitBy::episode && !episodes.empty() && count > 0
             ? detail::split_by_episode<Later>(episodes, count, rule.least)
             : Split{rows - count, count};
}
KMPC_PRECOMPILED(Split split(Index, const SplitRule&, const std::vector<Index>&));

/// The same for a record's pairs of rows, as `subset` and `validate` take them.
template <std::same_as<Record> R>
Split split(const R& record, const SplitRule& rule = {}) {
  std::vector<Index> episodes;
  for (Index e = 0; e < record.size(); ++e) {
    episodes.insert(episodes.end(), std::max<Index>(record[e].states.cols() - 1, 0), e);
  }
  return split(record.pairs(), rule, episodes);
}

}  // namespace kmpc
