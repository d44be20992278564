#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/types.hpp"

namespace kmpc {

/// An option that is either one number for all entries (nodes, inputs) or a vector with one each.
class PerEntry {
 public:
  PerEntry(double value) : shared_(value) {}

  template <class Derived>
  PerEntry(const Eigen::DenseBase<Derived>& values)
      : values_(values.derived().reshaped()), is_shared_(false) {}

  /// The values as a vector of `size` entries. `name` is the option's name in an error message.
  [[nodiscard]] Vector expand(Index size, std::string_view name) const {
    if (is_shared_) {
      return detail::filled(size, shared_);
    }
    detail::require_size(name, values_.size(), size);
    return values_;
  }

  [[nodiscard]] bool is_shared() const { return is_shared_; }
  /// The values as given: one if they are shared.
  [[nodiscard]] std::span<const double> values() const {
    return {is_shared_ ? &shared_ : values_.data(),
            static_cast<std::size_t>(is_shared_ ? 1 : values_.size())};
  }

 private:
  Vector values_;
  double shared_ = 0;
  bool is_shared_ = true;
};

}  // namespace kmpc
