#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/networks/network_builder.hpp"
#include "kmpc/io/detail/text/dialect.hpp"

namespace kmpc::io::detail {

/// Reads an adjacency list: rows of a node and then its neighbours, as "a b c" or "a: b, c".
template <class = void>
class NeighbourListReader {
 public:
  NeighbourListReader(Source& source, const Dialect& dialect) : source_(source), dialect_(dialect) {
    // Where most rows are a lone node, no separator has been found.
    if (dialect.separator == spaces &&
        all_of(sample_rows(source, dialect), [](const Row& row) { return row.width() == 1; })) {
      dialect_.separator = ',';
    }
    sample_ = sample_rows(source, dialect_);
    headed_ =
        !sample_.empty() && is_named(sample_[0][1], "neighbours neighbors adjacent adjacency");
    colons_ = all_of(
        sample_, [](const Row& row) { return row[0].ends_with(':') || contains(row[0], ": "); });
  }

  /// Whether the rows cannot well be edges with a weight or a time. In an adjacency list each node
  /// starts one row, and is not twice in any.
  [[nodiscard]] bool likely() const {
    const std::string name = lower(source_.name());
    if (name.ends_with(".adjlist") || name.ends_with(".adjlist.gz") || headed_ ||
        (colons_ && sample_.size() > 1)) {
      return true;
    }
    const bool words =
        any_of(sample_, [](const Row& row) { return row.width() > 2 && !is_number(row[2]); });
    const bool wide = any_of(sample_, [](const Row& row) { return row.width() > 3; });
    const bool lone = any_of(sample_, [](const Row& row) { return row.width() == 1; });
    const bool long_rows = any_of(sample_, [](const Row& row) { return row.width() > 2; });
    return long_rows && (words || wide || lone) && neighbours_start_rows();
  }

  void read(NetworkBuilder<>& builder) const {
    source_.note("an adjacency list separated by ", separator_name(dialect_.separator),
                 ", with a node and then its neighbours in each row");
    RowSplitter reader(source_, dialect_);
    Row row;
    if (headed_) {
      reader.next(row);
    }
    while (reader.next(row)) {
      const std::vector<std::string_view> labels = labels_of(row);
      if (labels[0].empty()) {
        source_.fail_at(row.offset, "the row must start with a node");
      }
      const std::size_t from = builder.node(unguard(labels[0]));
      for (const std::string_view label : std::span(labels).subspan(1)) {
        if (label.starts_with('{')) {
          source_.fail_at(row.offset,
                          "an adjacency list cannot hold attributes; save an edge list");
        }
        builder.add_edge(from, builder.node(unguard(label)), Direction::unstated);
      }
    }
    builder.sort_numbered_nodes();
  }

 private:
  /// The node, and then the neighbours that are not empty.
  [[nodiscard]] std::vector<std::string_view> labels_of(const Row& row) const {
    const std::size_t colon = !colons_                ? none
                              : row[0].ends_with(':') ? row[0].size() - 1
                                                      : row[0].find(": ");
    std::vector<std::string_view> labels{trim(row[0].substr(0, colon))};
    for (std::size_t column = colon == none ? 1 : 0; column < row.cells.size(); ++column) {
      // Below a header, one cell may hold all the neighbours.
      std::string_view rest = row[column].substr(column == 0 ? colon + 1 : 0);
      const std::string_view marks = !headed_ && !colons_                           ? ""
                                     : rest.find_first_of(",;|") == none && headed_ ? " "
                                                                                    : ",;|";
      while (!rest.empty()) {
        const std::string_view label = rest.substr(0, rest.find_first_of(marks));
        if (!trim(label).empty()) {
          labels.push_back(trim(label));
        }
        rest.remove_prefix(std::min(label.size() + 1, rest.size()));
      }
    }
    return labels;
  }

  [[nodiscard]] bool neighbours_start_rows() const {
    Numbering nodes;
    std::vector<std::size_t> last_row;
    std::vector<bool> starts_row;
    RowSplitter reader(source_, dialect_);
    for (Row row; reader.next(row);) {
      for (std::size_t column = 0; column < row.width(); ++column) {
        const std::size_t node = nodes(row[column]);
        last_row.resize(nodes.texts.size(), none);
        starts_row.resize(nodes.texts.size());
        if (column == 0 ? bool{starts_row[node]} : last_row[node] == row.offset) {
          return false;
        }
        starts_row[node] = starts_row[node] || column == 0;
        last_row[node] = column == 0 ? last_row[node] : row.offset;
      }
    }
    return starts_row.size() > 2 && !has(starts_row, false);
  }

  Source& source_;
  Dialect dialect_;
  std::vector<Row> sample_;
  bool headed_ = false;
  bool colons_ = false;
};

}  // namespace kmpc::io::detail
