#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <iterator>
#include <vector>

#include "kmpc/io/detail/text/search.hpp"

namespace kmpc::io::detail {

using IntegerRow = std::array<std::int64_t, 3>;

enum class IntegerRows : std::uint8_t { edges, contacts, either };

template <class = void>
std::vector<std::int64_t> distinct_values(const std::vector<IntegerRow>& rows, std::size_t column) {
  auto values = transformed<std::int64_t>(rows, [&](const IntegerRow& row) { return row[column]; });
  std::sort(values.begin(), values.end());
  values.erase(std::unique(values.begin(), values.end()), values.end());
  return values;
}

/// The Jaccard index of two sorted sets.
template <class = void>
double overlap(const std::vector<std::int64_t>& a, const std::vector<std::int64_t>& b) {
  std::vector<std::int64_t> shared;
  std::set_intersection(a.begin(), a.end(), b.begin(), b.end(), std::back_inserter(shared));
  return static_cast<double>(shared.size()) /
         static_cast<double>(a.size() + b.size() - shared.size());
}

/// Tells `u v w` from `t i j`. The two columns of nodes share their values and are seldom equal in
/// one row. Times rise, and an edge list seldom repeats a pair.
template <class = void>
IntegerRows judge_integer_rows(std::vector<IntegerRow> rows) {
  const auto firsts = distinct_values(rows, 0);
  const auto seconds = distinct_values(rows, 1);
  const double as_edges = overlap(firsts, seconds);
  const double as_contacts = overlap(seconds, distinct_values(rows, 2));
  std::size_t edge_loops = 0;
  std::size_t contact_loops = 0;
  bool rising = true;
  bool lower_node_first = true;
  bool lower_contact_first = true;
  for (std::size_t i = 0; i < rows.size(); ++i) {
    edge_loops += rows[i][0] == rows[i][1] ? 1 : 0;
    contact_loops += rows[i][1] == rows[i][2] ? 1 : 0;
    rising = rising && (i == 0 || rows[i - 1][0] <= rows[i][0]);
    lower_node_first = lower_node_first && rows[i][0] < rows[i][1];
    lower_contact_first = lower_contact_first && rows[i][1] < rows[i][2];
  }

  std::sort(rows.begin(), rows.end());
  const auto same_pair = [](const auto& a, const auto& b) { return a[0] == b[0] && a[1] == b[1]; };
  const bool simple =
      edge_loops == 0 && std::adjacent_find(rows.begin(), rows.end(), same_pair) == rows.end();
  const bool favours_contacts = as_contacts > 2 * as_edges;
  if (contact_loops > edge_loops && !(favours_contacts && 20 * contact_loops <= rows.size())) {
    return IntegerRows::edges;
  }
  if (favours_contacts && rising && firsts.size() > 1 && (as_edges == 0 || !simple)) {
    return IntegerRows::contacts;
  }
  if (as_contacts > 0 && lower_contact_first && rows.size() > 3) {
    return IntegerRows::either;
  }
  if ((simple || contact_loops > 0 ? 2 : 8) * as_contacts < as_edges) {
    return IntegerRows::edges;
  }
  const bool like_edges = as_edges > 0 ? lower_node_first || (!rising && !favours_contacts)
                                       : lower_node_first && firsts.size() == 1;
  return simple && like_edges ? IntegerRows::edges : IntegerRows::either;
}

}  // namespace kmpc::io::detail
