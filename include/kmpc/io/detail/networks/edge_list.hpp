#pragma once

#include <algorithm>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "kmpc/io/detail/networks/edge_attributes.hpp"
#include "kmpc/io/detail/networks/edge_columns.hpp"

namespace kmpc::io::detail {

/// Reads edge lists and contact lists.
class EdgeListReader {
 public:
  /// `rows` are the first records below any title.
  EdgeListReader(Source& source, NetworkBuilder& builder, const Dialect& dialect,
                 std::span<const Record> rows)
      : source_(source),
        builder_(builder),
        dialect_(dialect),
        rows_(rows),
        attributes_(source, builder),
        numbers_(dialect.separator) {}

  /// Returns the format that was read: edges or contacts.
  NetworkFormat read(NetworkFormat format) {
    read_declarations();
    read_header();
    if (konect_ && format == NetworkFormat::automatic) {
      format = NetworkFormat::edges;
    }
    const bool by_name = header_.filled() > 1 && !header_.all_numbers();
    columns_ = by_name ? columns_by_name(source_, header_, format)
               : header_.width() > 2 && header_[0].empty()
                   ? EdgeColumns{1, 2}
                   : columns_by_content(source_, dialect_, rows_, format);
    if (format == NetworkFormat::automatic) {
      format = columns_.time == none ? NetworkFormat::edges : NetworkFormat::contacts;
    }
    const bool contacts = format == NetworkFormat::contacts;
    source_.note(
        contacts ? "a contact list" : "an edge list", " separated by ",
        separator_name(dialect_.separator), ", with nodes in ", column_name(columns_.from), " and ",
        column_name(columns_.to),
        contacts && columns_.time != none ? " and times in " + column_name(columns_.time) : "");
    if (builder_.weighted()) {
      find_weights(by_name, contacts);
    }
    read_rows();
    builder_.sort_numbered_nodes();
    note_near_twins();
    return format;
  }

 private:
  [[nodiscard]] std::string column_name(std::size_t column) const {
    return "column " +
           (header_[column].empty() ? std::to_string(column + 1) : quote(header_[column]));
  }

  /// The comments with which SNAP and KONECT start a file.
  void read_declarations() {
    const std::string comments = lower(source_.text().substr(0, rows_[0].offset));
    const auto says = [&](std::string_view words) {
      return comments.starts_with(words) || contains(comments, '\n' + std::string(words));
    };
    two_kinds_ = says("% bip ");
    konect_ = two_kinds_ || says("% sym ") || says("% asym ");
    if (says("% asym ") || says("# directed graph") || says("# directed network")) {
      direction_ = Direction::one_way;
    } else if (konect_ || says("# undirected graph") || says("# undirected network")) {
      direction_ = Direction::both_ways;
    }
    if (two_kinds_) {
      source_.note("the network is bipartite, so labels start with L or R for their column");
    }
  }

  void read_header() {
    if (starts_with_header(source_, dialect_, rows_)) {
      RecordReader(source_, dialect_, rows_[0].offset).next(header_);
      rows_ = rows_.subspan(1);
      header_in_rows_ = true;
      if (rows_.empty()) {
        source_.fail_at(header_.offset, "there is a header, but no edge below it");
      }
      if (header_.quoted && header_.width() + 1 == rows_[0].width() && !header_[0].empty()) {
        header_.cells.insert(header_.cells.begin(), "");  // R's row names.
      }
    } else if (Record comment = split_comment(source_, dialect_, rows_[0]);
               names_both_ends(comment) && comment.width() == rows_[0].width()) {
      header_ = std::move(comment);
    } else if (!rows_[0].all_numbers() && rows_.size() > 2 &&
               !ends_recur(source_, dialect_, rows_[0])) {
      source_.note("line ", source_.line(rows_[0].offset), " was read as an edge; if it is a ",
                   "header, name its columns source and target");
    }
    type_ = find_column(header_, [](std::string_view name) { return is_named(name, "type"); });
  }

  void find_weights(bool by_name, bool contacts) {
    numbers_ = detect_numbers(source_, dialect_, rows_[0].offset);
    const std::size_t next = std::max(columns_.from, columns_.to) + 1;
    if (rows_[0][next].starts_with('{')) {
      dictionary_ = next;
      return;
    }
    const std::vector<CellKind> kinds = column_kinds(rows_);
    std::vector<std::size_t> others;
    std::vector<std::string> names;
    std::vector<bool> numeric;
    for (std::size_t column = 0; by_name && column < header_.width(); ++column) {
      if (column != columns_.from && column != columns_.to && column != columns_.time) {
        others.push_back(column);
        names.emplace_back(header_[column]);
        numeric.push_back(!contacts && column < kinds.size() && kinds[column] == CellKind::number);
      }
    }
    if (const std::size_t chosen =
            choose_weights(source_, builder_.weight_attribute(), names, numeric);
        chosen != none) {
      weight_ = others[chosen];
    } else if (contacts) {
      source_.note("an edge's weight is its number of contacts");
    } else if (!by_name && next < kinds.size()) {
      weight_ = next;
      source_.note("weights are from ", column_name(next));
    }
  }

  void read_rows() {
    // Programs that hold identifiers as reals write 12 as 12.0 or 1.2e+01.
    whole_numbers_ = all_of(rows_, [&](const Record& row) {
      return parse_integral(row[columns_.from]) && parse_integral(row[columns_.to]);
    });
    numbered_ = is_number(rows_.back()[columns_.from]) && is_number(rows_.back()[columns_.to]);
    RecordReader reader(source_, dialect_, rows_[0].offset);
    for (Record row; reader.next(row);) {
      if (row.cells == header_.cells) {
        continue;  // Files that were joined end to end.
      }
      check_width(row);
      const std::size_t from = node(row, columns_.from);
      const std::size_t to = node(row, columns_.to);
      const bool back = columns_.to == 2 && is_one_of(row[1], "<- <-- <=");
      const bool arrow = back || (columns_.to == 2 && is_one_of(row[1], "-> --> =>"));
      builder_.add_edge(back ? to : from, back ? from : to,
                        arrow || is_one_of(row[type_], "directed") ? Direction::one_way
                        : is_one_of(row[type_], "undirected")      ? Direction::both_ways
                                                                   : direction_);
      if (dictionary_ != none) {
        read_dictionary(row);
      } else if (weight_ != none) {
        read_weight(row);
      }
    }
    if (dictionary_ != none) {
      attributes_.apply();
    }
    const bool below_header = header_in_rows_ && !rows_[0].comment.empty();
    if (const std::size_t comments = reader.comments() + (below_header ? 1 : 0); comments > 0) {
      source_.note("skipped ", counted(comments, "comment line"), " among the edges");
    }
  }

  /// In a typed list, "Bob" and "bob" are two nodes, but may have been meant as one.
  void note_near_twins() {
    const std::vector<std::string>& labels = builder_.labels();
    TextMap seen;
    for (std::size_t i = 0; i < labels.size() && !numbered_; ++i) {
      const std::string_view label = labels[i];
      const auto [twin, added] =
          seen.emplace(lower(label.substr(0, label.find_last_not_of('.') + 1)), i);
      if (!added) {
        source_.note(quote(labels[twin->second]), " and ", quote(label), " are different nodes");
        return;
      }
    }
  }

  /// Rows of many lengths are lists of neighbours, or hold labels with the separator in them.
  void check_width(const Record& row) const {
    const bool headed = !header_.cells.empty();
    const std::size_t usual = headed ? header_.width() : rows_[0].cells.size();
    const bool optional_weight = !headed && usual <= 3 && row.width() <= 3 &&
                                 (row.width() < 3 || is_number(row[2])) &&
                                 (rows_[0].width() < 3 || is_number(rows_[0][2]));
    const bool too_short = dialect_.separator == spaces && row.width() < usual && !headed;
    if ((row.width() > usual || too_short) && !optional_weight) {
      source_.fail_at(row.offset, "the row has ", counted(row.width(), "cell"), ", but the ",
                      headed ? "header" : "first row", " has ", usual, " (separated by ",
                      separator_name(dialect_.separator), "); each row must hold one edge");
    }
  }

  /// Drops a comment that follows a number, as in "1,2 # note".
  static std::string_view without_comment(std::string_view cell) {
    const std::size_t mark = cell.find('#');
    const bool comment =
        mark != none && mark > 0 && is_space(cell[mark - 1]) && is_number(cell.substr(0, mark));
    return trim(comment ? cell.substr(0, mark) : cell);
  }

  std::size_t node(const Record& row, std::size_t column) {
    const std::string_view label = unguard(without_comment(row[column]));
    if (label.empty() || (numbered_ && !is_digit(label[0]) && is_missing(label))) {
      source_.fail_at(row.offset, "the node in ", column_name(column), " is missing (cells are ",
                      "separated by ", separator_name(dialect_.separator), ')');
    }
    if (contains(label, "\n")) {
      source_.fail_at(row.offset, "a quotation mark is not closed on its line");
    }
    if (two_kinds_) {
      return builder_.node((column == columns_.from ? 'L' : 'R') + std::string(label));
    }
    const auto number =
        whole_numbers_ && contains(label, ".") ? parse_integral(label) : std::nullopt;
    return number ? builder_.node(std::to_string(*number)) : builder_.node(label);
  }

  void read_weight(const Record& row) {
    if (header_.cells.empty() && row.cells.size() <= weight_) {
      return;  // A weight is optional in a plain list.
    }
    const auto weight = numbers_.read(without_comment(row[weight_]), source_, row.offset);
    if (!weight) {
      source_.fail_at(row.offset, "the weight ", quote(row[weight_]), " in ", column_name(weight_),
                      " is not a finite number");
    }
    builder_.weigh(builder_.edges() - 1, *weight, row.offset);
  }

  /// {'weight': 2, 'kind': 'work'}, as networkx writes it.
  void read_dictionary(const Record& row) {
    // A cell that was unescaped does not outlive its row.
    std::string_view rest = row.unescaped.empty() ? row[dictionary_] : std::string_view();
    for (std::size_t close = 0; (close = rest.find("': ")) != none;) {
      const std::string_view before = rest.substr(0, close);
      rest.remove_prefix(close + 3);
      std::string_view value = rest.substr(0, rest.find_first_of(",}:"));
      if (value.starts_with("np.") && value.ends_with(')') && contains(value, "(")) {
        value = value.substr(0, value.size() - 1).substr(value.find('(') + 1);
      }
      attributes_.add(before.substr(before.rfind('\'') + 1), value, row.offset);
    }
  }

  Source& source_;
  NetworkBuilder& builder_;
  Dialect dialect_;
  std::span<const Record> rows_;
  EdgeAttributes attributes_;
  NumberReader numbers_;
  Record header_;
  EdgeColumns columns_;
  std::size_t weight_ = none;
  std::size_t dictionary_ = none;
  std::size_t type_ = none;
  Direction direction_ = Direction::unstated;
  bool header_in_rows_ = false;
  bool konect_ = false;
  bool two_kinds_ = false;
  bool whole_numbers_ = false;
  /// Among numbers, "NA" is a missing node; among names, it may be one.
  bool numbered_ = false;
};

}  // namespace kmpc::io::detail
