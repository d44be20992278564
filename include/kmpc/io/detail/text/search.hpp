#pragma once

#include <cstddef>
#include <string_view>

// Searches over a whole range. Those of std::ranges take many times longer to compile.
namespace kmpc::io::detail {

inline constexpr std::size_t none = std::string_view::npos;

/// The position of the first item that passes, or `none`.
template <class Range, class Test>
constexpr std::size_t position_if(const Range& items, const Test& passes) {
  std::size_t position = 0;
  for (const auto& item : items) {
    if (passes(item)) {
      return position;
    }
    ++position;
  }
  return none;
}

template <class Range, class Item>
constexpr bool has(const Range& items, const Item& wanted) {
  return position_if(items, [&](const auto& item) { return item == wanted; }) != none;
}

template <class Range, class Test>
constexpr bool any_of(const Range& items, const Test& passes) {
  return position_if(items, passes) != none;
}

template <class Range, class Test>
constexpr bool none_of(const Range& items, const Test& passes) {
  return position_if(items, passes) == none;
}

template <class Range, class Test>
constexpr bool all_of(const Range& items, const Test& passes) {
  return none_of(items, [&](const auto& item) { return !passes(item); });
}

template <class Range, class Test>
constexpr std::size_t count_if(const Range& items, const Test& passes) {
  std::size_t count = 0;
  for (const auto& item : items) {
    count += passes(item) ? 1 : 0;
  }
  return count;
}

}  // namespace kmpc::io::detail
