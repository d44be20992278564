#pragma once

#include <string_view>
#include <type_traits>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/per_entry.hpp"

namespace kmpc {

/// An argument of a controller's setter: a number for all entries and stages, a vector with a value
/// for each entry, or a matrix with a column for each stage. If there is one entry, a vector has a
/// value for each stage.
///
/// It refers to a stored matrix or block without a copy, so do not keep it beyond the call.
class PerStage {
 public:
  PerStage(double value) : number_(value), is_number_(true) {}

  PerStage(const PerEntry& values)
      : view_(values.values().data(), std::ssize(values.values()), 1, 1, 0),
        number_(values.is_shared() ? values.values()[0] : 0),
        is_number_(values.is_shared()) {}

  template <class Derived>
  PerStage(const Eigen::DenseBase<Derived>& values) {
    if constexpr ((Derived::Flags & Eigen::DirectAccessBit) != 0 &&
                  std::is_same_v<typename Derived::Scalar, double>) {
      view_ = values.derived();
    } else {
      evaluated_ = values.derived();
    }
  }

  /// With a row for each entry and a column for each stage. The column step is zero if all stages
  /// are alike. `name` is for an error message.
  [[nodiscard]] detail::ConstBlock table(Index entries, Index stages, std::string_view name) const {
    if (is_number_) {
      return {&number_, entries, stages, 0, 0};
    }
    const detail::ConstBlock given = evaluated_.size() > 0 ? evaluated_ : view_;
    if (given.rows == 1 || given.cols == 1) {
      const detail::ConstBlock column = given.cols == 1 ? given : given.t();
      if (column.rows == entries) {
        return {column.data, entries, stages, column.row_step, 0};
      }
      detail::require(entries == 1 && column.rows == stages, detail::field(name), " has ",
                      column.rows, " entries, but must have ", entries, ", or be ", entries, " x ",
                      stages, " with a column for each stage");
      return column.t();
    }
    detail::require(given.rows == entries && given.cols == stages, detail::field(name), " is ",
                    given.rows, " x ", given.cols, ", but must have ", entries,
                    " rows, and one column or ", stages, ", one for each stage");
    return given;
  }

 private:
  detail::ConstBlock view_{nullptr, 0, 0, 1, 0};
  Matrix evaluated_;
  double number_ = 0;
  bool is_number_ = false;
};

}  // namespace kmpc
