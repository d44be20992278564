#pragma once

#include <algorithm>
#include <cmath>
#include <exception>
#include <limits>
#include <string>
#include <vector>

#include "kmpc/core/checks.hpp"
#include "kmpc/core/detail/block.hpp"
#include "kmpc/core/detail/function_ref.hpp"

namespace kmpc {

struct ConformanceOptions {
  /// Results that should be equal may differ by this, times their size if that is above 1. A policy
  /// that works in single precision needs about 1e-6. Default: 1e-10.
  double tolerance = 1e-10;
  /// Whether bad arguments must be refused with InvalidArgument, as the library's own policies do.
  /// Default: no, since a policy that does not check sizes may then write out of bounds.
  bool bad_arguments = false;
};

/// A sentence for each rule that a policy breaks.
using BrokenRules = std::vector<std::string>;

namespace detail {

/// Marks an output that has not been written.
inline constexpr double unwritten = std::numeric_limits<double>::quiet_NaN();

/// Tries rules, and keeps those that are broken.
struct RuleBook {
  ConformanceOptions options{};
  BrokenRules broken{};
  /// Whether a rule is broken that the later ones build on. They are then left out.
  bool has_stopped = false;

  /// The rule is broken if `holds()` is false, or throws.
  void check(const char* rule, FunctionRef<bool()> holds) {
    try {
      if (!has_stopped && !holds()) {
        broken.emplace_back(rule);
      }
    } catch (const std::exception& error) {
      broken.push_back(join(rule, ", but there was an exception: ", error.what()));
    }
  }

  void check_first(const char* rule, FunctionRef<bool()> holds) {
    check(rule, holds);
    has_stopped = !broken.empty();
  }

  template <class... Calls>
  void check_refusals(const char* rule, const Calls&... calls) {
    const auto is_refused = [](const auto& call) {
      try {
        call();
      } catch (const InvalidArgument&) {
        return true;
      }
      return false;
    };
    check(rule, [&] { return !options.bad_arguments || (is_refused(calls) && ...); });
  }

  /// Adds the broken rules of a model that the policy returned.
  void include(FunctionRef<BrokenRules()> check_model) {
    for (const std::string& rule : has_stopped ? BrokenRules() : check_model()) {
      broken.push_back("in the model that it returns, " + rule);
    }
  }

  [[nodiscard]] bool same(const ConstBlock& a, const ConstBlock& b) const {
    bool is_same = a.rows == b.rows && a.cols == b.cols;
    for (Index j = 0; j < a.cols && is_same; ++j) {
      for (Index i = 0; i < a.rows; ++i) {
        const double size = std::max(1.0, std::min(std::abs(a(i, j)), std::abs(b(i, j))));
        is_same = is_same && std::abs(a(i, j) - b(i, j)) <= options.tolerance * size;
      }
    }
    return is_same;
  }
};

template <class Dense>
bool is_written(const Dense& values) {
  return all_finite(values.data(), values.size());
}

/// Copies of a column, side by side.
inline Matrix repeated(const VectorView& column, Index count) {
  return copy_of({column.data(), column.size(), count, 1, 0});
}

}  // namespace detail
}  // namespace kmpc
