#pragma once

#include <string>

#include "kmpc/evaluation/conformance.hpp"

namespace kmpc::testing {

/// What the library's own policies are held to.
inline constexpr ConformanceOptions strict{.tolerance = 1e-13, .bad_arguments = true};

/// A line for each rule.
inline std::string listed(const BrokenRules& rules) {
  std::string text;
  for (const std::string& rule : rules) {
    text += rule + '\n';
  }
  return text;
}

}  // namespace kmpc::testing
