#pragma once

#include <algorithm>
#include <cmath>
#include <string>
#include <string_view>

#include "kmpc/control/per_stage.hpp"
#include "kmpc/core/detail/signed_vector.hpp"

namespace kmpc::detail {

/// The columns of a table from PerStage that may differ.
inline Index distinct_columns(const ConstBlock& table) {
  return table.col_step == 0 ? std::min<Index>(1, table.cols) : table.cols;
}

/// Names an entry of such a table in a message.
[[gnu::noinline]] inline std::string entry_name(const ConstBlock& table, Index i, Index k) {
  return distinct_columns(table) > 1 ? join('(', i, ", ", k, ')') : join('[', i, ']');
}

/// Throws unless every entry `holds`. The message ends with `rule`.
[[gnu::noinline]] inline void require_each(std::string_view name, const ConstBlock& table,
                                           bool (*holds)(double), const char* rule) {
  for (Index k = 0; k < distinct_columns(table); ++k) {
    for (Index i = 0; i < (table.row_step == 0 ? std::min<Index>(1, table.rows) : table.rows);
         ++i) {
      if (!holds(table(i, k))) {
        const bool is_single = table.rows * distinct_columns(table) == 1 && table.row_step == 0;
        fail(field(name), is_single ? "" : entry_name(table, i, k), " is ", table(i, k),
             ", but must be ", rule);
      }
    }
  }
}

inline ConstBlock finite_table(const PerStage& values, Index entries, Index stages,
                               std::string_view name) {
  const ConstBlock table = values.table(entries, stages, name);
  require_each(name, table, [](double value) { return std::isfinite(value); }, "finite");
  return table;
}

inline ConstBlock non_negative_table(const PerStage& values, Index entries, Index stages,
                                     std::string_view name) {
  const ConstBlock table = values.table(entries, stages, name);
  require_each(
      name, table, [](double value) { return value >= 0 && value < infinity; },
      "finite and not negative");
  return table;
}

inline bool any_nonzero(const ConstBlock& table) {
  for (Index k = 0; k < distinct_columns(table); ++k) {
    for (Index i = 0; i < table.rows; ++i) {
      if (table(i, k) != 0) {
        return true;
      }
    }
  }
  return false;
}

/// A vector for each stage. While all stages are alike it holds only one, since a large network has
/// a million entries.
class Schedule {
 public:
  Schedule() = default;
  Schedule(Index entries, Index stages) : entries_(entries), stages_(stages) {}

  /// Whether it has no values yet.
  [[nodiscard]] bool is_empty() const { return distinct_ == 0; }
  /// The number of stages from the first on that may differ.
  [[nodiscard]] Index distinct() const { return distinct_; }
  [[nodiscard]] const double* at(Index stage) const { return values_.data() + offset(stage); }
  [[nodiscard]] double* at(Index stage) { return values_.data() + offset(stage); }
  [[nodiscard]] ConstBlock table() const {
    return {values_.data(), entries_, stages_, 1, offset(1)};
  }

  /// After this, nothing allocates.
  void reserve() { make_room(stages_); }

  [[gnu::noinline]] void set(const ConstBlock& table) {
    make_room(distinct_ = distinct_columns(table));
    assign({values_.data(), entries_, distinct_, 1, entries_}, table);
  }

  /// Gives each stage a vector of its own, which is zero if there was none.
  [[gnu::noinline]] void separate() {
    reserve();
    if (is_empty()) {
      std::fill_n(values_.data(), entries_, 0.0);
    }
    for (Index k = std::max<Index>(1, distinct_); k < stages_; ++k) {
      std::copy_n(values_.data(), entries_, values_.data() + k * entries_);
    }
    distinct_ = stages_;
  }

 private:
  [[nodiscard]] Index offset(Index stage) const { return distinct_ > 1 ? stage * entries_ : 0; }
  void make_room(Index stages) { values_.resize(std::max(values_.size(), stages * entries_)); }

  SignedVector<double> values_;
  Index entries_ = 0;
  Index stages_ = 0;
  Index distinct_ = 0;
};

}  // namespace kmpc::detail
