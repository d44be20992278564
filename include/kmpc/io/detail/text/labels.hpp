#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#include "kmpc/io/detail/text/column_names.hpp"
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

/// Numbers texts in order of first appearance.
template <class = void>
class BasicNumbering {
 public:
  std::size_t operator()(std::string_view text) {
    if (const auto entry = numbers_.find(text); entry != numbers_.end()) {
      return entry->second;
    }
    texts.emplace_back(text);
    return numbers_[texts.back()] = texts.size() - 1;
  }

  std::vector<std::string> texts;

 private:
  TextMap numbers_;
};

using Numbering = BasicNumbering<>;

/// The labels that occur more than once, each named once.
template <class = void>
std::vector<std::string> repeated_labels(const std::vector<std::string>& labels) {
  TextMap counts;
  std::vector<std::string> repeated;
  for (const std::string& label : labels) {
    if (++counts[label] == 2) {
      repeated.push_back(label);
    }
  }
  return repeated;
}

/// In a typed list, "Bob" and "bob" are two `things`, but may have been meant as one.
template <class = void>
void note_near_twins(Source& source, const std::vector<std::string>& labels,
                     std::string_view things) {
  TextMap seen;
  for (std::size_t i = 0; i < labels.size(); ++i) {
    const std::string_view label = labels[i];
    const auto [twin, added] =
        seen.emplace(lower(label.substr(0, label.find_last_not_of('.') + 1)), i);
    if (!added) {
      source.note(quote(labels[twin->second]), " and ", quote(label), " are different ", things);
      return;
    }
  }
}

/// Puts labels in rising order if all are integers. Returns the new place of each, or nothing.
template <class = void>
std::vector<std::size_t> sort_if_numbered(std::vector<std::string>& labels) {
  std::vector<std::pair<std::int64_t, std::size_t>> order;
  for (const std::string& label : labels) {
    const auto number = parse_integer(label);
    if (!number) {
      return {};
    }
    order.emplace_back(*number, order.size());
  }
  std::sort(order.begin(), order.end());
  std::vector<std::size_t> ranks(order.size());
  std::vector<std::string> sorted;
  sorted.reserve(order.size());
  for (const auto& [number, old] : order) {
    ranks[old] = sorted.size();
    sorted.push_back(std::move(labels[old]));
  }
  labels = std::move(sorted);
  return ranks;
}

/// Finds a label exactly or else, if only one fits, despite what programs do to labels: another
/// letter case, padding, 12.0 for 12, or R's X12.
template <class = void>
class BasicLabelFinder {
 public:
  explicit BasicLabelFinder(const std::vector<std::string>& labels) {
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

using LabelFinder = BasicLabelFinder<>;

}  // namespace kmpc::io::detail
