#pragma once

#include <array>

#include "kmpc/core/types.hpp"

// Loops and sums, in the shapes that compilers vectorise at -O2. On a small graph, those over the
// nodes are much of the cost of a run.
namespace kmpc::detail {

/// Calls `body(i)` for i from 0 to `count`. No call may depend on what another writes.
template <class Body>
[[gnu::always_inline]] inline void for_each_index(Index count, const Body body) {
  constexpr Index block = 16;
  Index first = 0;
  for (; first + block <= count; first += block) {
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC ivdep
#endif
    for (Index i = 0; i < block; ++i) {
      body(first + i);
    }
  }
  for (; first < count; ++first) {
    body(first);
  }
}

/// Combines `count` terms and any number of zeros, in several chains.
template <class Term, class Combine>
double fold(Index count, const Term term, const Combine combine) {
  constexpr Index chains = 8;
  std::array<double, chains> parts{};
  Index i = 0;
  for (; i + chains <= count; i += chains) {
#pragma GCC unroll 8
    for (Index chain = 0; chain < chains; ++chain) {
      parts.data()[chain] = combine(parts.data()[chain], term(i + chain));
    }
  }
  double result = 0;
  for (; i < count; ++i) {
    result = combine(result, term(i));
  }
#pragma GCC unroll 8
  for (const double part : parts) {
    result = combine(result, part);
  }
  return result;
}

template <class Term>
double sum_of(Index count, const Term term) {
  return fold(count, term, [](double a, double b) { return a + b; });
}

inline double sum_of(const double* values, Index count) {
  return sum_of(count, [values](Index i) { return values[i]; });
}

/// Of any container whose values lie side by side.
template <class Values>
double sum_of(const Values& values) {
  return sum_of(values.data(), static_cast<Index>(values.size()));
}

/// Of values that are not negative.
inline double largest_of(const double* values, Index count) {
  return fold(
      count, [values](Index i) { return values[i]; },
      [](double a, double b) { return a > b ? a : b; });
}

/// Scales the values to a sum of 1, and returns the sum that they had.
inline double normalise(double* values, Index count) {
  double sum = 0;
  for (Index i = 0; i < count; ++i) {
    sum += values[i];
  }
  for (Index i = 0; i < count; ++i) {
    values[i] = sum > 0 ? values[i] / sum : 1 / static_cast<double>(count);
  }
  return sum;
}

}  // namespace kmpc::detail
