#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "kmpc/io/detail/text/numbers.hpp"
#include "kmpc/io/detail/text/text.hpp"

namespace kmpc::io::detail {

struct TextHash {
  using is_transparent = void;  // NOLINT(readability-identifier-naming): the standard's name.
  std::size_t operator()(std::string_view text) const {
    return std::hash<std::string_view>{}(text);
  }
};

/// Positions by text. A look-up takes a string_view without copying it.
using TextMap = std::unordered_map<std::string, std::size_t, TextHash, std::equal_to<>>;

/// The labels that occur more than once, each named once.
inline std::vector<std::string> repeated_labels(const std::vector<std::string>& labels) {
  TextMap counts;
  std::vector<std::string> repeated;
  for (const std::string& label : labels) {
    if (++counts[label] == 2) {
      repeated.push_back(label);
    }
  }
  return repeated;
}

/// Finds a label exactly or else, if only one fits, despite what programs do to labels: another
/// letter case, padding, 12.0 for 12, or R's X12.
class LabelFinder {
 public:
  explicit LabelFinder(const std::vector<std::string>& labels) {
    for (std::size_t i = 0; i < labels.size(); ++i) {
      exact_.emplace(labels[i], i);
      if (const auto [entry, added] = loose_.emplace(loosen(labels[i]), i); !added) {
        entry->second = none;
      }
    }
  }

  /// The label's position, or `none`.
  [[nodiscard]] std::size_t find(std::string_view label) const {
    if (const auto entry = exact_.find(label); entry != exact_.end()) {
      return entry->second;
    }
    const auto entry = loose_.find(loosen(label));
    return entry == loose_.end() ? none : entry->second;
  }

 private:
  static std::string loosen(std::string_view label) {
    label = trim(label);
    if (label.starts_with('X') && all_digits(label.substr(1))) {
      label.remove_prefix(1);
    }
    const auto integer = parse_integral(label);
    return integer ? std::to_string(*integer) : lower(label);
  }

  TextMap exact_;
  TextMap loose_;
};

/// The names that pandas and R give a column of row numbers.
inline bool is_unnamed(std::string_view label) {
  return label.empty() || label.starts_with("Unnamed: ") || label == "...1";
}

inline bool is_index_name(std::string_view label) {
  return label == "X" || label == "#" || is_named(label, "index idx id row rowid sample no level0");
}

}  // namespace kmpc::io::detail
