#pragma once

#include <array>
#include <cstddef>
#include <new>
#include <utility>

#include "kmpc/core/detail/loops.hpp"
#include "kmpc/core/detail/signed_vector.hpp"
#include "kmpc/core/detail/vectors.hpp"
#include "kmpc/core/parallel.hpp"

// A network model is worked on in rows of cells: a cell is a node, or a node of one sample.

// Tells the compiler that the turns of the next loop are independent.
#if defined(__clang__) || !defined(__GNUC__)
#define KMPC_INDEPENDENT_TURNS
#elif defined(_OPENMP)
#define KMPC_INDEPENDENT_TURNS _Pragma("omp simd")
#else
#define KMPC_INDEPENDENT_TURNS _Pragma("GCC ivdep")
#endif

// For a lambda in a kernel, which would otherwise be compiled for the narrowest vectors.
#ifdef __GNUC__
#define KMPC_INLINE __attribute__((always_inline))
#else
#define KMPC_INLINE
#endif

namespace kmpc::detail {

template <class Visit, std::size_t... K>
[[gnu::always_inline]] inline void visit_each(const Visit& visit, std::index_sequence<K...> /*k*/) {
  (visit(K), ...);
}

/// Calls `visit(k)` for each k below `count`. Below -O2, a loop would keep the loop around it from
/// being vectorised.
template <std::size_t count, class Visit>
[[gnu::always_inline]] inline void unrolled(const Visit& visit) {
  visit_each(visit, std::make_index_sequence<count>());
}

/// The length of a row is a multiple of this: the floats in the widest vector.
inline constexpr Index cell_tile = 16;

inline Index padded_cells(Index cells) { return (cells + cell_tile - 1) / cell_tile * cell_tile; }

/// Starts at a cache line, since a vector that spans two loads at half the speed.
template <class T>
struct LineAllocator {
  using value_type = T;
  static constexpr std::size_t line = 64;

  LineAllocator() = default;
  template <class Other>
  LineAllocator(const LineAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t count) {
    return static_cast<T*>(::operator new(count * sizeof(T), std::align_val_t{line}));
  }
  void deallocate(T* memory, std::size_t /*count*/) {
    ::operator delete(memory, std::align_val_t{line});
  }
  bool operator==(const LineAllocator&) const = default;
};

/// Memory for rows of cells, at first zero.
template <class Real>
using Cells = SignedVector<Real, LineAllocator<Real>>;

/// Calls `body(i)` for `count` cells, in vector lanes. It must be light: see `map_cells`.
template <class Body>
[[gnu::always_inline]] inline void for_cells(Index count, const Body& body) {
#ifdef __clang__
  // Clang would unroll a short loop first, and then not check at run time that rows are apart.
  for (Index i = 0; i < count; ++i) {
    body(i);
  }
#else
  // At -O2, GCC vectorises only a loop that leaves no remainder.
  for (Index tile = 0; tile < count; tile += cell_tile) {
    KMPC_INDEPENDENT_TURNS
    for (Index lane = 0; lane < cell_tile; ++lane) {
      body(tile + lane);
    }
  }
#endif
}

/// `body(tile, lane)` returns an array for the cell `tile + lane`, whose entry k goes to `row(k)`.
/// A tile is written only once it has been read, so no compiler need fear that rows overlap.
template <class Row, class Body>
[[gnu::always_inline]] inline void map_cells(Index first, Index last, const Row& row,
                                             const Body& body) {
  using Results = decltype(body(first, first));
  constexpr std::size_t size = std::tuple_size_v<Results>;
  for (Index tile = first; tile < last; tile += cell_tile) {
    alignas(64) typename Results::value_type found[size][cell_tile];
    const auto compute = [&](Index lane) KMPC_INLINE {
      Results results = body(tile, lane);
      unrolled<size>([&](std::size_t k) KMPC_INLINE { found[k][lane] = results[k]; });
    };
    KMPC_INDEPENDENT_TURNS
    for (Index lane = 0; lane < cell_tile; ++lane) {
      compute(lane);
    }
    unrolled<size>([&](std::size_t k) KMPC_INLINE {
      for_cells(cell_tile,
                [&, to = row(static_cast<Index>(k)) + tile](Index i) { to[i] = found[k][i]; });
    });
  }
}

/// sum += a b.
template <class Real>
[[gnu::always_inline]] inline void add_cell_products(Real* sum, const Real* a, const Real* b,
                                                     Index count) {
  for_cells(count, [=](Index i) { sum[i] += a[i] * b[i]; });
}

/// sum += factor a.
template <class Real>
[[gnu::always_inline]] inline void add_cells(Real* sum, Real factor, const Real* a, Index count) {
  for_cells(count, [=](Index i) { sum[i] += factor * a[i]; });
}

/// A thread's share of a long row. It is large enough to pay for starting the threads.
inline constexpr Index range_size = 4096;

/// Calls `work(first, last)` for ranges of `range_size` items: on all threads, if there are
/// several.
template <class Work>
void for_ranges(Index size, const Work& work) {
  const Blocks ranges{0, size, range_size};
  if (ranges.count() <= 1) {
    work(Index{0}, size);
    return;
  }
  parallel_for(ranges.count(), [&](Index range) {
    work(ranges.first(range), ranges.first(range) + ranges.length(range));
  });
}

}  // namespace kmpc::detail
