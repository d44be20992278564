#pragma once

#include <cstddef>
#include <iterator>
#include <numeric>
#include <string_view>
#include <vector>

// Algorithms on a whole range. Those of std::ranges take many times longer to compile.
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

template <class Result, class Range, class Make>
std::vector<Result> transformed(const Range& items, const Make& make) {
  std::vector<Result> results;
  results.reserve(std::size(items));
  for (const auto& item : items) {
    results.emplace_back(make(item));
  }
  return results;
}

template <class Item, class Test>
std::vector<Item> filtered(std::vector<Item> items, const Test& passes) {
  std::erase_if(items, [&](const Item& item) { return !passes(item); });
  return items;
}

/// The items at some positions.
template <class Item, class Positions>
std::vector<Item> picked(const std::vector<Item>& items, const Positions& positions) {
  return transformed<Item>(positions, [&](auto at) { return items[static_cast<std::size_t>(at)]; });
}

template <class = void>
std::vector<std::size_t> positions_up_to(std::size_t count) {
  std::vector<std::size_t> positions(count);
  std::iota(positions.begin(), positions.end(), std::size_t{0});
  return positions;
}

}  // namespace kmpc::io::detail
