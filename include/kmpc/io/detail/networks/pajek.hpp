#pragma once

#include <string>

#include "kmpc/io/detail/networks/matrix_market.hpp"
#include "kmpc/io/detail/networks/network_builder.hpp"
#include "kmpc/io/detail/text/rows.hpp"

namespace kmpc::io::detail {

/// Reads a Pajek .net file, or the first network of a .paj project.
template <class = void>
class PajekReader {
 public:
  PajekReader(Source& source, NetworkBuilder<>& builder) : source_(source), builder_(builder) {}

  void read() {
    source_.note("Pajek");
    RowSplitter reader(source_, {.for_networks = true});
    for (Row row; reader.next(row);) {
      if (!row[0].starts_with('*')) {
        read_row(row);
      } else if (!start_section(row)) {
        source_.note("only the first network was read, which ends before line ",
                     source_.line(row.offset));
        break;
      }
    }
    finish_matrix();
    if (nodes() == 0) {
      source_.fail("has no *Vertices line");
    }
    if (!has_links_ && listed_ > 0 && listed_ < nodes()) {
      source_.fail("declares ", nodes(), " vertices, but ends after ", listed_, " of them");
    }
  }

 private:
  [[nodiscard]] std::size_t nodes() const { return builder_.labels().size(); }

  /// False where the network has ended.
  bool start_section(const Row& row) {
    finish_matrix();
    section_ = lower(row[0].substr(1));
    if (is_one_of(section_, "arcs edges arcslist edgeslist matrix")) {
      if (nodes() == 0) {
        source_.fail_at(row.offset, quote(row[0]), " must come after *Vertices");
      }
      has_links_ = true;
      section_offset_ = row.offset;
      entries_ = 0;
      return true;
    }
    if (!is_one_of(section_, "network vertices partition vector permutation cluster hierarchy")) {
      source_.fail_at(row.offset, quote(row[0]), " is not a section of a Pajek network");
    }
    if (nodes() > 0) {
      return false;
    }
    if (section_ == "vertices") {
      const auto count = parse_integer(row[1]);
      if (!count) {
        source_.fail_at(row.offset, "*Vertices must be followed by their number");
      }
      builder_.declare_nodes(*count, 1, row.offset);
      first_mode_ = is_number(row[2]) ? numbered_node(source_, row, 2, nodes()) + 1 : 0;
    }
    return true;
  }

  void read_row(const Row& row) {
    if (nodes() == 0) {
      source_.fail_at(row.offset, quote(row[0]), " comes before *Vertices");
    }
    if (section_ == "matrix") {
      read_entries(row);
      return;
    }
    const std::size_t from = numbered_node(source_, row, 0, nodes());
    const Direction direction =
        section_.starts_with("arcs") ? Direction::one_way : Direction::both_ways;
    if (section_ == "vertices") {
      if (contains(row[1], "\n")) {
        source_.fail_at(row.offset, "a quotation mark is not closed on its line");
      }
      builder_.name_node(from, row[1]);
      ++listed_;
    } else if (section_.ends_with("list")) {
      for (std::size_t column = 1; column < row.width(); ++column) {
        builder_.add_edge(from, numbered_node(source_, row, column, nodes()), direction);
      }
    } else {
      builder_.add_edge(from, numbered_node(source_, row, 1, nodes()), direction);
      // Words such as "c Blue" may stand in place of the weight.
      if (row.width() > 2 && (!is_letter(row[2].empty() ? ' ' : row[2][0]) || row.width() == 3)) {
        builder_.weigh(builder_.edges() - 1, row[2], row.offset);
      }
    }
  }

  /// A two-mode matrix has a row for each node of the first mode, and a column for each other.
  [[nodiscard]] std::size_t matrix_size() const {
    return (first_mode_ > 0 ? first_mode_ : nodes()) * (nodes() - first_mode_);
  }

  void read_entries(const Row& row) {
    const std::size_t columns = nodes() - first_mode_;
    for (std::size_t column = 0; column < row.width(); ++column, ++entries_) {
      if (entries_ >= matrix_size()) {
        source_.fail_at(row.offset, "the matrix has more than its ", matrix_size(), " entries");
      }
      builder_.add_entry(entries_ / columns, first_mode_ + entries_ % columns,
                         matrix_entry(source_, row, column),
                         first_mode_ > 0 ? Direction::both_ways : Direction::entry, row.offset);
    }
  }

  void finish_matrix() const {
    if (section_ == "matrix" && entries_ != matrix_size()) {
      source_.fail_at(section_offset_, "the matrix has ", entries_, " entries, but must have ",
                      matrix_size());
    }
  }

  Source& source_;
  NetworkBuilder<>& builder_;
  std::string section_;
  std::size_t section_offset_ = 0;
  std::size_t first_mode_ = 0;
  std::size_t listed_ = 0;
  std::size_t entries_ = 0;
  bool has_links_ = false;
};

}  // namespace kmpc::io::detail
